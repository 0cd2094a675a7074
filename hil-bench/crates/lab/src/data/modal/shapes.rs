//! Modes along a part, as a result shows them.

use std::fmt;

use plot::{Color, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::Axis;
use sim_core::face_milling::ModeTable;
use units::{Frequency, Length, Mass, significant};

/// The modes of a written `[plant.path]`.
#[derive(Debug, Clone, Serialize)]
pub struct Shapes {
    positions_m: Vec<f64>,
    modes: Vec<Shape>,
}

#[derive(Debug, Clone, Serialize)]
struct Shape {
    frequency_hz: f64,
    end_frequency_hz: f64,
    damping_ratio: f64,
    direction: Axis,
    shape_per_sqrt_kg: Vec<f64>,
}

impl Shapes {
    /// One entry for each mode of `table` and each axis along which it moves.
    pub(crate) fn new(table: &ModeTable) -> Self {
        let modes = table
            .modes()
            .iter()
            .zip(table.changes())
            .flat_map(|(mode, change)| {
                Axis::ALL.map(|direction| Shape {
                    frequency_hz: mode.frequency,
                    end_frequency_hz: mode.frequency * (1.0 + change),
                    damping_ratio: mode.damping_ratio,
                    direction,
                    shape_per_sqrt_kg: mode.shapes.iter().map(|shape| shape[direction]).collect(),
                })
            });
        Self {
            positions_m: table.positions().to_vec(),
            modes: modes
                .filter(|mode| mode.shape_per_sqrt_kg.iter().any(|value| *value != 0.0))
                .collect(),
        }
    }

    /// Each shape over the position.
    pub(crate) fn panel(&self) -> Panel {
        let mut panel = Panel::new(
            plot::Axis::new("Position", "mm").scaled(1e3),
            plot::Axis::new("Shape", "1/√kg").including(0.0),
        )
        .title("The modes along the part")
        .height(220);
        for (index, mode) in self.modes.iter().enumerate() {
            let points = self
                .positions_m
                .iter()
                .copied()
                .zip(mode.shape_per_sqrt_kg.iter().copied());
            let label = format!("{} along {}", Frequency(mode.frequency_hz), mode.direction);
            panel.push(
                Layer::line(points.clone())
                    .color(Color::nth(index))
                    .label(label),
            );
            panel.push(Layer::markers(points, Marker::Dot).color(Color::nth(index)));
        }
        panel
    }
}

impl fmt::Display for Shapes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = &self.positions_m;
        writeln!(
            out,
            "Part       {} places from {} to {}",
            places.len(),
            Length(places[0]),
            Length(places[places.len() - 1])
        )?;
        for mode in &self.modes {
            let values = mode.shape_per_sqrt_kg.iter().zip(places);
            let (peak, place) = values.fold((0.0, 0.0), |most, (value, place)| {
                if value.abs() > most.0 {
                    (value.abs(), *place)
                } else {
                    most
                }
            });
            let end = match mode.end_frequency_hz == mode.frequency_hz {
                true => String::new(),
                false => format!(" to {}", significant(mode.end_frequency_hz, 5)),
            };
            writeln!(
                out,
                "Mode       {}{end} Hz along {}, {}% damping, {} at {}, where it moves most",
                significant(mode.frequency_hz, 5),
                mode.direction,
                significant(100.0 * mode.damping_ratio, 3),
                Mass(peak.powi(-2)),
                Length(place)
            )?;
        }
        Ok(())
    }
}
