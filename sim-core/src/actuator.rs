//! A linear force actuator, and the proof mass that it may push against.

use serde::{Deserialize, Serialize};

use crate::Vec3;
use crate::path::Section;
use crate::structure::Mode;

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

/// A mass on a spring that rides on the structure. The actuator pushes between the two, so only what
/// accelerates the mass acts on the structure.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProofMass {
    /// The moving mass, in kg.
    pub mass: f64,
    /// Its natural frequency on a rigid base, in Hz.
    pub frequency: f64,
    /// Its damping ratio there.
    pub damping_ratio: f64,
    /// How far it can move either way from rest, in m.
    pub stroke: f64,
}

impl ProofMass {
    /// One with these fields, which must all be positive.
    pub fn new(mass: f64, frequency: f64, damping_ratio: f64, stroke: f64) -> Self {
        Self {
            mass,
            frequency,
            damping_ratio,
            stroke,
        }
    }

    /// The mass with its spring and its damper.
    pub fn oscillator(&self) -> Mode {
        Mode::from_frequency(
            self.frequency,
            self.damping_ratio,
            self.mass,
            crate::Axis::X.unit(),
        )
    }

    /// From the actuator's force to that on a rigid base.
    pub fn section(&self) -> Section {
        Section::SecondOrderHighPass {
            frequency: self.frequency,
            damping_ratio: self.damping_ratio,
        }
    }

    /// The amplitude in N of a force that takes the whole stroke, at the worst frequency from
    /// `lowest` Hz upwards. That counts the swing that would follow if the force were dropped.
    pub fn force_within_stroke(&self, lowest: f64) -> f64 {
        let ratio = (lowest / self.frequency).max(1.0);
        let resistance = libm::hypot(ratio - ratio.recip(), 2.0 * self.damping_ratio);
        self.stroke * self.oscillator().stiffness * resistance.min(1.0)
    }
}
