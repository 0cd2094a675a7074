//! `[plant]` and its modes.

use std::f64::consts::TAU;

use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::face_milling;
use sim_core::part::Part;
use sim_core::structure::{MAX_MODES, Mode};
use sim_core::{Axis, Vec3};
use units::{Damping, Frequency, Length, Mass, Ratio, Stiffness, Time};

use super::PathTable;
use super::choice::Choice;
use crate::config::Problem;
use crate::config::check::{
    Checked, not_negative, optional, positive, present, require, signed, unused, within,
};

/// The model of the structure at the cutting point.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PlantTable {
    /// Modes that are the same everywhere. There are at most 32, with those of the path.
    #[serde(default)]
    mode: Vec<ModeTable>,
    path: Option<PathTable>,
    /// Where the tool is along the path of a long part.
    position: Option<Length>,
    /// Whether the tool moves on from there while a real cut feeds. Default false.
    #[serde(default)]
    pub travel: bool,
    /// How far the modes' stiffness may be off, as `calibrate` writes it. It marks the model as
    /// calibrated, so that a sweep follows the rig's drift.
    stiffness_uncertainty: Option<Ratio>,
}

impl PlantTable {
    pub fn stiffness_uncertainty(&self) -> Checked<Option<f64>> {
        optional(
            "stiffness_uncertainty",
            self.stiffness_uncertainty,
            not_negative,
        )
    }

    /// The part, and the tool's position on it in m.
    pub fn check(&self) -> Checked<(Part, f64)> {
        require(
            !self.mode.is_empty() || self.path.is_some(),
            "mode",
            "the plant needs at least one [[plant.mode]]",
        )?;
        let path = self.path.as_ref().map(PathTable::check).transpose();
        let path = path.map_err(|problem| problem.within("path"))?;
        let position = match &path {
            Some(path) => on_path(Some(path), "position", present("position", self.position)?)?,
            None => {
                let keys = [
                    ("position", self.position.is_some()),
                    ("travel", self.travel),
                ];
                unused(&keys, "only a plant with [plant.path] has this key").map(|()| 0.0)?
            }
        };
        let modes = self.mode.iter().enumerate().map(|(index, mode)| {
            let keys = [("appears", mode.appears.is_some())];
            unused(&keys, "only a [[simulation.mode]] has this key")
                .and_then(|()| mode.placed())
                .map_err(|problem| problem.within(format_args!("mode.{index}")))
        });
        let part = Part::new(path, modes.collect::<Checked<_>>()?).ok_or_else(|| {
            let message = format!("a plant has at most {MAX_MODES} modes; keep the most flexible");
            Problem::new("mode", message)
        })?;
        let moves = !part.at(position).0.axes().is_empty();
        require(
            moves,
            "position",
            "no mode moves here; choose a place off the nodes",
        )?;
        Ok((part, position))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Problem> {
        self.mode.iter().enumerate().filter_map(|(index, mode)| {
            let ratio = mode.damping_ratio.filter(|ratio| ratio.0 >= 1.0)?;
            let message =
                format!("at {ratio} the mode cannot vibrate; for per cent, write \"{ratio} %\"");
            Some(Problem::new(
                format_args!("mode.{index}.damping_ratio"),
                message,
            ))
        })
    }
}

/// The `position` of a key in m, which must lie on the `path`.
pub fn on_path(
    path: Option<&face_milling::ModeTable>,
    key: &str,
    position: Length,
) -> Checked<f64> {
    let remedy = "needs [plant.path]; without one, give each mode at_support and at_sensor";
    let (path, position) = (
        path.ok_or_else(|| Problem::new(key, remedy))?,
        signed(key, position)?,
    );
    path.check_covers(position)
        .map_err(|error| Problem::new(key, error))?;
    Ok(position)
}

/// One mode: two of mass, stiffness and frequency, and one of damping and damping_ratio.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ModeTable {
    /// x along the feed (the default), y across it, or z along the tool.
    direction: Option<Choice<Axis>>,
    /// In place of a direction: how the mode moves the cutting point along x, y and z.
    shape: Option<Vec<Ratio>>,
    /// The modal mass.
    mass: Option<Mass>,
    /// The modal stiffness.
    stiffness: Option<Stiffness>,
    /// The undamped natural frequency.
    frequency: Option<Frequency>,
    /// The viscous damping coefficient.
    damping: Option<Damping>,
    /// The damping as a fraction of critical damping.
    damping_ratio: Option<Ratio>,
    /// The mode's shape where the support pushes, over that at the cut. Default 1.
    at_support: Option<Ratio>,
    /// Its shape where the sensor reads, over that at the cut. Default 1.
    at_sensor: Option<Ratio>,
    /// Only in [[simulation.mode]]: when the mode appears, counted as the time of an event is.
    pub(super) appears: Option<Time>,
}

impl ModeTable {
    /// The mode, with its shapes at the support and at the sensor over that at the cut.
    pub(super) fn placed(&self) -> Checked<(Mode, [f64; 2])> {
        let ratio =
            |key, ratio: Option<Ratio>| within(key, ratio.unwrap_or(Ratio(1.0)), -1e3..=1e3);
        Ok((
            self.check()?,
            [
                ratio("at_support", self.at_support)?,
                ratio("at_sensor", self.at_sensor)?,
            ],
        ))
    }

    fn check(&self) -> Checked<Mode> {
        let omega =
            optional("frequency", self.frequency, positive)?.map(|frequency| TAU * frequency);
        let stiffness = optional("stiffness", self.stiffness, positive)?;
        let (mass, stiffness) = match (optional("mass", self.mass, positive)?, stiffness, omega) {
            (Some(mass), Some(stiffness), None) => (mass, stiffness),
            (Some(mass), None, Some(omega)) => (mass, mass * omega * omega),
            (None, Some(stiffness), Some(omega)) => (stiffness / (omega * omega), stiffness),
            (Some(_), Some(_), Some(_)) => {
                return Err(Problem::new(
                    "frequency",
                    "mass and stiffness already fix it; remove one of the three",
                ));
            }
            _ => {
                return Err(Problem::new(
                    "",
                    "a mode needs two of `mass`, `stiffness` and `frequency`",
                ));
            }
        };
        let damping = match (self.damping, self.damping_ratio) {
            (Some(damping), None) => not_negative("damping", damping)?,
            (None, Some(ratio)) => {
                2.0 * not_negative("damping_ratio", ratio)? * (mass * stiffness).sqrt()
            }
            (None, None) => {
                return Err(Problem::new(
                    "",
                    "a mode needs `damping` or `damping_ratio`",
                ));
            }
            _ => {
                return Err(Problem::new(
                    "damping_ratio",
                    "`damping` already fixes it; remove one of the two",
                ));
            }
        };
        let mode = Mode {
            mass,
            damping,
            stiffness,
            shape: self.shape()?,
        };
        let frequency = Frequency(mode.frequency());
        require(
            (1e-3..=1e7).contains(&frequency.0),
            "",
            format_args!(
                "its natural frequency, {frequency}, is outside 1 mHz to 10 MHz; check the units"
            ),
        )?;
        Ok(mode)
    }

    fn shape(&self) -> Checked<Vec3> {
        match (self.direction, self.shape.as_deref()) {
            (direction, None) => Ok(direction.unwrap_or_default().0.unit()),
            (None, Some(&[x, y, z])) => {
                let shape = Vec3([
                    signed("shape", x)?,
                    signed("shape", y)?,
                    signed("shape", z)?,
                ]);
                require(
                    shape != Vec3::ZERO,
                    "shape",
                    "this mode does not move the cutting point; remove it",
                )?;
                Ok(shape)
            }
            (None, Some(_)) => Err(Problem::new("shape", "expected three numbers, [x, y, z]")),
            _ => Err(Problem::new(
                "shape",
                "`direction` already fixes it; remove one of the two",
            )),
        }
    }
}
