//! The numbers that a recording holds for each sample and for each cycle.

use controller::Settings;
use controller::record::{CycleRecord, Sample};
use controller::runner::Durations;
use controller::settings::Spindle;
use sim_core::Axis;

use serde::{Deserialize, Serialize};

/// One named number of a `T`.
pub(super) struct Column<T> {
    pub name: &'static str,
    pub unit: &'static str,
    /// Whether a run with these settings has it.
    pub used: fn(&Settings) -> bool,
    /// Whether it comes from a sensor, and so is missing in a cycle with trouble.
    pub measured: bool,
    pub get: fn(&T) -> f64,
    pub set: fn(&mut T, f64),
}

impl<T> Column<T> {
    pub fn channel(&self) -> Channel {
        Channel {
            name: self.name.into(),
            unit: self.unit.into(),
        }
    }
}

macro_rules! column {
    ($name:literal, $unit:literal, $measured:literal, $used:expr, $($field:tt)+) => {
        Column { name: $name, unit: $unit, measured: $measured, used: $used, get: |it| it$($field)+.into(), set: |it, value| it$($field)+ = value as _ }
    };
}

pub(super) static SAMPLES: [Column<Sample>; 9] = [
    column!("displacement_x", "m", true, |it| it.structure.moves_along(Axis::X), .reading.position.0[0]),
    column!("displacement_y", "m", true, |it| it.structure.moves_along(Axis::Y), .reading.position.0[1]),
    column!("displacement_z", "m", true, |it| it.structure.moves_along(Axis::Z), .reading.position.0[2]),
    column!("force_x", "N", false, |it| it.structure.moves_along(Axis::X), .force.0[0]),
    column!("force_y", "N", false, |it| it.structure.moves_along(Axis::Y), .force.0[1]),
    column!("force_z", "N", false, |it| it.structure.moves_along(Axis::Z), .force.0[2]),
    column!("support_force", "N", false, |_| true, .support),
    column!("sensed_force", "N", true, |it| it.force_sensor.is_some(), .reading.force),
    Column {
        name: "spindle_pulse",
        unit: "",
        measured: true,
        used: |it| matches!(it.spindle, Spindle::Pulse { .. }),
        get: |it| f64::from(it.reading.pulse),
        set: |it, value| it.reading.pulse = value != 0.0,
    },
];

fn robot(settings: &Settings) -> bool {
    settings.robot.is_some()
}

/// What changes in every cycle. The rest of a record is stored only when it changes.
pub(super) static CYCLES: [Column<(CycleRecord, Durations)>; 15] = [
    column!("wake_up", "ns", false, |_| true, .1.wake),
    column!("exchange", "ns", false, |_| true, .1.exchange),
    column!("compute", "ns", false, |_| true, .1.compute),
    column!("spindle_angle", "rad", false, |_| true, .0.spindle_angle),
    column!("spindle_speed", "rad/s", false, |_| true, .0.spindle_speed),
    column!("clipped", "", false, |_| true, .0.clipped),
    column!("spindle_count", "", false, |it| matches!(it.spindle, Spindle::Encoder { .. }), .0.status.spindle_count),
    column!("feed_count", "", false, |it| robot(it) && !matches!(it.spindle, Spindle::Encoder { .. }), .0.status.spindle_count),
    column!("support_drive_position", "m", false, robot, .0.status.drives[0].position),
    column!("support_drive_force", "N", false, robot, .0.status.drives[0].force),
    column!("support_drive_target_position", "m", false, robot, .0.controls.drives[0].position),
    column!("support_drive_target_force", "N", false, robot, .0.controls.drives[0].force),
    column!("feed_drive_position", "m", false, robot, .0.status.drives[1].position),
    column!("feed_drive_force", "N", false, robot, .0.status.drives[1].force),
    column!("feed_drive_target_position", "m", false, robot, .0.controls.drives[1].position),
];

/// The columns of `all` that a run with `settings` has.
pub(super) fn used<T>(all: &'static [Column<T>], settings: &Settings) -> Vec<&'static Column<T>> {
    all.iter()
        .filter(|column| (column.used)(settings))
        .collect()
}

/// Sets the columns that are called `channels` in `rows`, from `values` column by column.
pub(super) fn fill<T>(
    all: &[Column<T>],
    channels: &[Channel],
    values: &[Vec<f64>],
    rows: &mut [T],
) {
    for (channel, values) in channels.iter().zip(values) {
        if let Some(column) = all.iter().find(|column| column.name == channel.name) {
            rows.iter_mut()
                .zip(values)
                .for_each(|(row, value)| (column.set)(row, *value));
        }
    }
}

/// A recorded signal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    /// Its name, such as `displacement_x`.
    pub name: String,
    /// Its unit; empty for a plain number.
    pub unit: String,
}
