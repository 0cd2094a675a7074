//! What stands between the command and the structure, and between the structure and the reading.
//!
//! ```text
//! command -> actuator filter -> force -> modes -> displacement -> sensor filter -> reading
//! ```

mod eddy;
mod filter;
mod high_pass;
mod sensing;

use core::ops::{Index, IndexMut};

use nalgebra::Complex;
use serde::{Deserialize, Serialize};

pub use filter::{Filter, MAX_SECTIONS, Section};
pub use high_pass::HighPass;
pub use sensing::{MAX_DELAY_SAMPLES, MAX_POLES, PathState, Sensing};

use crate::Axis;

/// The signal path along one axis. The default is ideal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Path {
    /// From the command to the force: converter, amplifier and eddy currents.
    pub actuator: Filter,
    /// From the displacement to the reading.
    pub sensor: Filter,
}

impl Path {
    /// The path through `actuator` and `sensor`.
    pub fn new(actuator: Filter, sensor: Filter) -> Self {
        Self { actuator, sensor }
    }

    /// The transfer function of both filters at `s`, in rad/s.
    pub fn response(&self, s: Complex<f64>) -> Complex<f64> {
        self.actuator.response(s) * self.sensor.response(s)
    }

    /// The pure delay of both filters, in s.
    pub fn delay(&self) -> f64 {
        self.actuator.delay() + self.sensor.delay()
    }

    /// By how much a slow signal comes late through both filters, in s.
    pub fn mean_delay(&self) -> f64 {
        self.actuator.mean_delay() + self.sensor.mean_delay()
    }

    /// Whether a steady command gives no reading.
    pub fn is_blind(&self) -> bool {
        self.actuator.is_blind() || self.sensor.is_blind()
    }

    /// Whether both filters pass a signal as it is.
    pub fn is_ideal(&self) -> bool {
        self.actuator.is_ideal() && self.sensor.is_ideal()
    }
}

/// The signal path along each [`Axis`]. It comes on top of the loop's latency.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct SignalPath([Path; 3]);

impl SignalPath {
    /// Whether it is ideal along every axis.
    pub fn is_ideal(&self) -> bool {
        self.0.iter().all(Path::is_ideal)
    }

    /// Whether every filter is stable and causal.
    pub fn is_valid(&self) -> bool {
        self.0
            .iter()
            .all(|it| it.actuator.is_valid() && it.sensor.is_valid())
    }
}

impl Index<Axis> for SignalPath {
    type Output = Path;

    fn index(&self, axis: Axis) -> &Path {
        &self.0[axis as usize]
    }
}

impl IndexMut<Axis> for SignalPath {
    fn index_mut(&mut self, axis: Axis) -> &mut Path {
        &mut self.0[axis as usize]
    }
}
