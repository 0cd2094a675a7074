//! Modes whose shapes change along a part, as they are written in a file.

use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::face_milling::{ModeTable, TableError, TabulatedMode};

use sim_core::{Axis, Vec3};
use units::{Frequency, Length, Ratio, significant};

use crate::config::Problem;
use crate::config::check::{Checked, require, signed, within};

/// Modes of a long part, with shapes that are linear between measured positions.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PathTable {
    /// Where along the part the shapes were measured, in rising order.
    positions: Vec<Length>,
    /// Whether the shapes run on straight beyond the first and last position. Default false.
    #[serde(default)]
    extrapolate: bool,
    /// From 1 to 32 modes.
    mode: Vec<PathMode>,
}

/// One mode. Its shape is mass-normalised, in 1/√kg, with one number for each position.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PathMode {
    /// The undamped natural frequency.
    frequency: Frequency,
    /// That frequency with the tool at the last position. It moves there evenly. Default: it stays.
    end_frequency: Option<Frequency>,
    /// The damping as a fraction of critical damping.
    damping_ratio: Ratio,
    /// The shape along the feed. Default 0.
    x: Option<Vec<f64>>,
    /// The shape across the feed. Default 0.
    y: Option<Vec<f64>>,
    /// The shape along the tool. Default 0.
    z: Option<Vec<f64>>,
}

impl PathTable {
    /// The modes along the path.
    pub fn check(&self) -> Checked<ModeTable> {
        let steady: Vec<_> = self
            .mode
            .iter()
            .map(|mode| PathMode {
                end_frequency: None,
                ..mode.clone()
            })
            .collect();
        let table = mode_table(positions(&self.positions)?, &steady, self.extrapolate)?;
        let change = |(index, mode): (usize, &PathMode)| {
            let (key, start) = (format!("mode.{index}.end_frequency"), mode.frequency.si());
            let end = mode.end_frequency.unwrap_or(mode.frequency);
            Ok(within(&key, end, 0.25 * start..=4.0 * start)? / start - 1.0)
        };
        let changes: Vec<_> = self
            .mode
            .iter()
            .enumerate()
            .map(change)
            .collect::<Checked<_>>()?;
        Ok(table.with_changes(changes))
    }
}

/// Checks the key `positions`.
pub(crate) fn positions(written: &[Length]) -> Checked<Vec<f64>> {
    let rising = written.len() >= 2 && written.windows(2).all(|pair| pair[1] > pair[0]);
    require(rising, "positions", TableError::Positions)?;
    written.iter().map(|it| signed("positions", *it)).collect()
}

/// Checks the list `mode`.
pub(crate) fn mode_table(
    positions: Vec<f64>,
    modes: &[PathMode],
    extrapolate: bool,
) -> Checked<ModeTable> {
    let mut tabulated = Vec::new();
    for (index, mode) in modes.iter().enumerate() {
        require(
            mode.end_frequency.is_none(),
            &format!("mode.{index}.end_frequency"),
            "a study takes each frequency as constant; remove it",
        )?;
        let mut shapes = vec![Vec3::ZERO; positions.len()];
        for (axis, values) in Axis::ALL.into_iter().zip([&mode.x, &mode.y, &mode.z]) {
            let Some(values) = values else { continue };
            require(
                values.len() == positions.len(),
                &format!("mode.{index}.{axis}"),
                format_args!(
                    "has {} values for {} positions",
                    values.len(),
                    positions.len()
                ),
            )?;
            for (shape, value) in shapes.iter_mut().zip(values) {
                shape[axis] = *value;
            }
        }
        tabulated.push(TabulatedMode {
            frequency: mode.frequency.si(),
            damping_ratio: mode.damping_ratio.si(),
            shapes,
        });
    }
    ModeTable::new(positions, tabulated, extrapolate).map_err(|error| match error {
        TableError::Mode(index, problem) => Problem::new(format_args!("mode.{index}"), problem),
        _ => Problem::new("mode", error),
    })
}

/// `table` as the `[plant]` of a set-up, with a tool at `position` in m that `travels` or not.
pub(crate) fn as_plant(table: &ModeTable, position: f64, travels: bool) -> String {
    let length = |it: f64| format!("\"{}\"", Length(it).exact());
    let positions: Vec<String> = table.positions().iter().copied().map(length).collect();
    let mut text = format!(
        "[plant]\nposition = {}\n{}\n[plant.path]\npositions = [{}]\nextrapolate = {}\n",
        length(position),
        if travels { "travel = true\n" } else { "" },
        positions.join(", "),
        table.check_covers(f64::MAX).is_ok()
    );
    for (mode, change) in table.modes().iter().zip(table.changes()) {
        let (frequency, damping) = (Frequency(mode.frequency).exact(), mode.damping_ratio);
        text += &format!(
            "\n[[plant.path.mode]]\nfrequency = \"{frequency}\"\ndamping_ratio = {damping:?}\n"
        );
        if *change != 0.0 {
            text += &format!(
                "end_frequency = \"{} Hz\"\n",
                significant(mode.frequency * (1.0 + change), 7)
            );
        }
        for axis in Axis::ALL {
            let shape: Vec<f64> = mode.shapes.iter().map(|shape| shape[axis]).collect();
            if shape.iter().any(|value| *value != 0.0) {
                text += &format!("{axis} = {shape:?}\n");
            }
        }
    }
    text
}
