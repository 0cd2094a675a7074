//! The sampled force control of Toth and Stepan (2023), which supports the workpiece.

use serde::{Deserialize, Serialize};

use crate::Axis;

/// What the support measures.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SupportSensor {
    /// The displacement x, which the law multiplies by the model's static stiffness k.
    #[default]
    Position,
    /// The elastic force k x itself.
    Force,
}

/// The law `Q = k x − P (k x − Fd)`: sampled every period, and held for one period after a delay.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Support {
    /// P. At 1 there is no feedback; the static stiffness falls to P k.
    pub gain: f64,
    /// h, in s.
    pub period: f64,
    /// From a sample to the start of its force, in s. The period, as in the paper, unless
    /// uncompensated latency makes it longer. Not a setting: it follows from the loop's timing.
    pub delay: f64,
    /// The desired force Fd, in N. Default 0.
    pub force: f64,
    /// The axis along which it measures and pushes. Default x.
    pub direction: Axis,
    /// What it measures. Default position.
    pub sensor: SupportSensor,
}

impl Support {
    /// The paper's law along x, with `gain` P and `period` h in s.
    pub fn new(gain: f64, period: f64) -> Self {
        Self {
            gain,
            period,
            delay: period,
            force: 0.0,
            direction: Axis::X,
            sensor: SupportSensor::Position,
        }
    }
}

/// The force Q for the sampled `elastic` force k x, the `gain` P and the `desired` force Fd.
#[inline]
pub fn support_force(elastic: f64, gain: f64, desired: f64) -> f64 {
    elastic - gain * (elastic - desired)
}
