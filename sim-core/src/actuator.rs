//! A linear force actuator.

use serde::{Deserialize, Serialize};

use crate::Vec3;

/// An actuator with a gain, a first-order lag and saturation. The default is ideal.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Actuator {
    /// Newtons delivered per newton commanded. The controller divides by it. Positive; default 1.
    pub gain: f64,
    /// The time constant of the force (of the current, for a magnet), in s. Default 0.
    pub lag: f64,
    /// The largest force it can deliver along an axis, in N. Default none.
    pub saturation: Option<f64>,
}

impl Default for Actuator {
    fn default() -> Self {
        Self {
            gain: 1.0,
            lag: 0.0,
            saturation: None,
        }
    }
}

impl Actuator {
    /// The part of `force` that the actuator can deliver.
    #[inline]
    pub fn saturate(&self, force: Vec3) -> Vec3 {
        match self.saturation {
            Some(limit) => force.map(|component| component.clamp(-limit, limit)),
            None => force,
        }
    }
}
