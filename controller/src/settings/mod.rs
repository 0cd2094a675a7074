//! What the user asked for, in SI units.

mod check;
mod refusal;
pub(crate) mod robot;
mod schedule;
mod specification;
mod support;

use serde::{Deserialize, Serialize};
use sim_core::Axis;
use sim_core::actuator::Actuator;
use sim_core::cutting::Cut;
use sim_core::magnet::Magnet;
use sim_core::structure::Structure;
use sim_core::support::Support;

pub use refusal::Refusal;
pub(crate) use refusal::require;
pub use schedule::{MAX_DELAY_SAMPLES, Schedule, Timing};
pub(crate) use specification::Additions;
pub use specification::Specification;

/// The most that [`Timing::extra_latency`] can be, in samples.
pub const MAX_EXTRA_LATENCY: usize = 400;

/// What the guard enforces: `[limits]`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    /// The largest force along an axis, in N. Positive.
    pub force: f64,
    /// The largest displacement along an axis, in m. Positive.
    pub displacement: f64,
    /// The fastest change of force, in N/s. Default none.
    pub slew: Option<f64>,
    /// How long inputs may be missing before a fault latches, in s, up to 10 s. The force is
    /// dropped much sooner. A single cycle is always ridden through. Default 20 ms.
    pub outage: f64,
    /// After this many cycles without a frame the devices drop their outputs, from 2 to 100.
    /// Default 4.
    pub watchdog_cycles: u32,
}

impl Limits {
    /// The default limits for a `force` in N and a `displacement` in m.
    pub fn new(force: f64, displacement: f64) -> Self {
        Self {
            force,
            displacement,
            slew: None,
            outage: 20e-3,
            watchdog_cycles: 4,
        }
    }

    /// The range of a displacement sensor that nobody has specified, in m. The headroom lets
    /// the limit trip before the sensor saturates.
    pub fn sensor_range(&self) -> f64 {
        1.25 * self.displacement
    }
}

/// What happens when a growing vibration nears a limit: `cut.on_chatter`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnChatter {
    /// The cut ends. The next change of settings starts it again. The default.
    #[default]
    Stop,
    /// The cut goes on, until a limit trips if it must.
    Continue,
}

/// Where the tooth phase comes from: `[spindle]`, with `source = "nominal" | "encoder" | "pulse"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Spindle {
    /// From `cut.speed` and the clock. The default.
    #[default]
    Nominal,
    /// From an incremental encoder. The first tooth enters where the spindle was at the start.
    Encoder {
        /// Counts in one turn, after quadrature. At least 4.
        counts_per_turn: u32,
    },
    /// From a pulse that rises once a turn.
    Pulse {
        /// The angle from the pulse's rise to the first tooth's entry, in rad. Default 0.
        offset: f64,
    },
}

/// An end-effector on two CiA 402 drives, which executes the support: `[robot]`. All positive.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Robot {
    /// The speed of approach and retraction, in m/s. Default 5 mm/s.
    pub approach_speed: f64,
    /// How far it may travel to find the workpiece, in m. Default 5 mm.
    pub max_travel: f64,
    /// The force that counts as contact, in N. Default 2 N.
    pub contact_force: f64,
    /// The time from contact to the desired force, and back, in s. Default 100 ms.
    pub ramp_time: f64,
    /// How far it may part from the workpiece before contact counts as lost, in m. Default 0.3 mm.
    pub contact_tolerance: f64,
    /// How far the second axis may follow the tool, in m. Default 500 mm.
    pub feed_travel: f64,
}

impl Default for Robot {
    fn default() -> Self {
        Self {
            approach_speed: 5e-3,
            max_travel: 5e-3,
            contact_force: 2.0,
            ramp_time: 0.1,
            contact_tolerance: 0.3e-3,
            feed_travel: 0.5,
        }
    }
}

/// The core of what the controller is told. A [`Specification`] adds the rest.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// The loop's timing.
    pub timing: Timing,
    /// The guard's limits.
    pub limits: Limits,
    /// The model of the structure. It has a sensor and an actuator on each axis that it moves in.
    pub structure: Structure,
    /// The model of the actuator: `[actuator]`.
    pub actuator: Actuator,
    /// The electromagnet, if the outputs are coil currents: `[magnet]`.
    pub magnet: Option<Magnet>,
    /// The robot, if the outputs go to drives.
    pub robot: Option<Robot>,
    /// Where the tooth phase comes from.
    pub spindle: Spindle,
    /// The cut; `None` without one or while `cut.enabled` is false.
    pub cut: Option<Cut>,
    /// Whether the controller emulates the cut. Default true. It holds for a whole run, and is
    /// false for a real cut even while that is not enabled.
    pub emulate: bool,
    /// What happens on chatter.
    pub on_chatter: OnChatter,
    /// The support; `None` without one or while `support.enabled` is false.
    pub support: Option<Support>,
    /// The axis of the force sensor, if `support.sensor = "force"`, even while not enabled.
    pub force_sensor: Option<Axis>,
}

impl Settings {
    /// An ideal actuator on `structure`, with no cut and no support.
    pub fn new(timing: Timing, limits: Limits, structure: Structure) -> Self {
        Self {
            timing,
            limits,
            structure,
            actuator: Actuator::default(),
            magnet: None,
            robot: None,
            spindle: Spindle::Nominal,
            cut: None,
            emulate: true,
            on_chatter: OnChatter::Stop,
            support: None,
            force_sensor: None,
        }
    }

    /// The range of an accelerometer that nobody has specified, in m/s². No mode can saturate it
    /// within the displacement limit.
    pub fn accelerometer_range(&self) -> f64 {
        self.limits.sensor_range()
            * (std::f64::consts::TAU * self.structure.frequency_range().1).powi(2)
    }

    /// Whether an emulated cut is so stiff that a force held for a sample follows it only
    /// roughly. Its growth can then be off by several per cent.
    pub fn cut_outruns_samples(&self) -> bool {
        /// On the dummy tool at 10 µs, this is a depth of 50 mm.
        const MAX_PER_SAMPLE: f64 = 0.5;
        let swing = |cut: Cut| cut.contact_frequency(&self.structure) * self.timing.sample_period();
        self.emulate && self.cut.is_some_and(|cut| swing(cut) > MAX_PER_SAMPLE)
    }
}
