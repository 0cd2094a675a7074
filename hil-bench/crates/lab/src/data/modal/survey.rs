//! The modes along a part, from those at its points.
//!
//! Curves that share a reference give whole shapes. A tap beside the sensor at each
//! point instead gives every point a list of poles of its own. Those are matched here by frequency.

use std::collections::BTreeSet;

use sim_core::face_milling::{ModeTable, TabulatedMode};
use sim_core::identification::smoothest_shape;
use sim_core::{Axis, Vec3};

use super::stored::{Stored, StoredMode};

/// Poles of different points are one mode if they differ by less than the damping ratio, or this.
const SAME_FREQUENCY: f64 = 0.005;

/// Modes along a part, and what must be known of them.
pub(crate) struct Survey {
    pub table: ModeTable,
    pub warnings: Vec<&'static str>,
}

/// What to make of the signs that driving points do not show.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Signs {
    /// All are positive, as for a few points that lie far apart.
    Positive,
    /// Those of the shape that bends least.
    Smoothest,
}

/// A pole that was seen at one point only.
struct Tap<'a> {
    mode: &'a StoredMode,
    point: usize,
    axis: Axis,
    value: f64,
}

/// The `stored` shapes at `points`, which lie at `positions`, or what is wrong with them.
pub(crate) fn survey(
    stored: &Stored,
    points: &[String],
    positions: Vec<f64>,
    extrapolate: bool,
    signs: Signs,
) -> Result<Survey, String> {
    let entries = stored.modes.iter().flat_map(|mode| &mode.shape);
    let nodes: BTreeSet<&str> = entries.map(|entry| entry.node.as_str()).collect();
    // With no shapes at all, the lack of a scale is the better message.
    let unmeasured = points.iter().find(|point| !nodes.contains(point.as_str()));
    if let Some(point) = unmeasured.filter(|_| !nodes.is_empty() || stored.modes.is_empty()) {
        let problem = format!(
            "no mode was measured at point `{point}`; the file has `{}`",
            Vec::from_iter(nodes).join("`, `")
        );
        return Err(problem);
    }
    let (mut modes, mut taps) = (Vec::new(), Vec::new());

    for mode in &stored.modes {
        let refuse = |problem: &str| format!("the mode at {:.1} Hz {problem}", mode.frequency_hz);
        if mode.shape.is_empty() {
            return Err(refuse(
                "has no scale; give `modes` a driving point, its --points and the units",
            ));
        }
        let entries = mode.shape.iter().filter_map(|entry| {
            let point = points.iter().position(|name| *name == entry.node)?;
            Some((point, entry.direction, entry.value_per_sqrt_kg))
        });
        let entries: Vec<_> = entries.collect();
        let mut shapes = vec![Vec3::ZERO; points.len()];
        for &(point, axis, value) in &entries {
            shapes[point][axis] = value;
        }
        let whole = |axis| entries.iter().filter(|entry| entry.1 == axis).count() == points.len();
        match entries[..] {
            [] => {}
            [(point, axis, value)] if mode.shape.len() == 1 => taps.push(Tap {
                mode,
                point,
                axis,
                value,
            }),
            _ if entries.iter().all(|entry| whole(entry.1)) => modes.push(TabulatedMode {
                frequency: mode.frequency_hz,
                damping_ratio: mode.damping_ratio,
                shapes,
            }),
            _ => {
                return Err(refuse(
                    "is known at only some of the points; measure the same directions at each",
                ));
            }
        }
    }
    let mut warnings = Vec::new();
    if stored.synthetic {
        warnings.push("its modes come from synthetic data");
    }
    if !taps.is_empty() && signs == Signs::Smoothest {
        warnings.push(
            "driving points alone give no signs, so each shape is taken to be the smoothest; that needs \
             three points from one node to the next, or else measure the points against one reference",
        );
    } else if !taps.is_empty() {
        warnings.push(
            "driving points alone give no signs, so a node between two points is missed; measure the \
             points against one reference to find it",
        );
    }
    for (axis, mut mode) in matched(taps, points.len()) {
        if signs == Signs::Smoothest {
            let sizes: Vec<f64> = mode.shapes.iter().map(|shape| shape[axis]).collect();
            mode.shapes = smoothest_shape(&positions, &sizes)
                .into_iter()
                .map(|value| axis.unit() * value)
                .collect();
        }
        modes.push(mode);
    }
    if signs == Signs::Smoothest {
        modes.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
    }
    let table = ModeTable::new(positions, modes, extrapolate).map_err(|error| error.to_string())?;
    Ok(Survey { table, warnings })
}

/// Gathers single taps into modes. A point that does not show a mode is taken to lie on its node.
fn matched(mut taps: Vec<Tap>, points: usize) -> Vec<(Axis, TabulatedMode)> {
    // The strongest view of a mode has the best pole, so it goes first and speaks for the rest.
    taps.sort_by(|a, b| b.value.abs().total_cmp(&a.value.abs()));
    let mut modes: Vec<(Axis, TabulatedMode)> = Vec::new();
    for Tap {
        mode,
        point,
        axis,
        value,
    } in taps
    {
        let apart = |known: &TabulatedMode| (mode.frequency_hz / known.frequency - 1.0).abs();
        let nearest = (modes.iter_mut())
            .filter(|(along, known)| *along == axis && known.shapes[point] == Vec3::ZERO)
            .map(|(_, known)| known)
            .filter(|known| apart(known) < known.damping_ratio.max(SAME_FREQUENCY))
            .min_by(|a, b| apart(a).total_cmp(&apart(b)));
        let shape = axis.unit() * value.abs();
        if let Some(known) = nearest {
            known.shapes[point] = shape;
        } else {
            let mut shapes = vec![Vec3::ZERO; points];
            shapes[point] = shape;
            let (frequency, damping_ratio) = (mode.frequency_hz, mode.damping_ratio);
            modes.push((
                axis,
                TabulatedMode {
                    frequency,
                    damping_ratio,
                    shapes,
                },
            ));
        }
    }
    modes
}
