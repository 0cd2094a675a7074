//! A structure and the support that holds it.

use crate::structure::Structure;
use crate::support::{Support, SupportSensor, support_force};

/// A structure and the support that holds it, if any.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Supported {
    /// The structure as it really is.
    pub structure: Structure,
    /// The support.
    pub support: Option<Support>,
    /// The time constant of the actuator that delivers the support's force, in s.
    pub lag: f64,
    /// The k in the support law, in N/m, where the controller's model differs from `structure`.
    /// A support with a force sensor has no use for it.
    pub assumed_stiffness: Option<f64>,
    /// Newtons that arrive per newton that the support law asks for. Ideally 1.
    pub delivered_gain: f64,
}

impl Supported {
    /// A structure with no support.
    pub fn alone(structure: Structure) -> Self {
        Self {
            structure,
            support: None,
            lag: 0.0,
            assumed_stiffness: None,
            delivered_gain: 1.0,
        }
    }

    /// A structure with a `support` that knows its stiffness, through an ideal actuator.
    pub fn new(structure: Structure, support: Support) -> Self {
        Self {
            support: Some(support),
            ..Self::alone(structure)
        }
    }

    /// The support, unless it does nothing: a gain of 1 is no feedback.
    pub fn active_support(&self) -> Option<&Support> {
        self.support.as_ref().filter(|support| support.gain != 1.0)
    }

    /// The same support law on a structure with relative errors in frequency and damping ratio.
    pub fn detuned(&self, frequency_error: f64, damping_error: f64) -> Self {
        Self {
            structure: self.structure.detuned(frequency_error, damping_error),
            assumed_stiffness: self
                .support
                .as_ref()
                .map(|support| self.law_stiffness(support)),
            ..*self
        }
    }

    pub(super) fn law_stiffness(&self, support: &Support) -> f64 {
        match (support.sensor, self.assumed_stiffness) {
            (SupportSensor::Position, Some(assumed)) => assumed,
            _ => self.structure.static_stiffness(support.direction),
        }
    }

    /// The static stiffness along the support, in N/m: P k, if the law knows k.
    pub fn static_stiffness(&self) -> Option<f64> {
        let support = self.support.as_ref()?;
        let own = self.structure.static_stiffness(support.direction);
        Some(
            own - self.delivered_gain
                * support_force(self.law_stiffness(support), support.gain, 0.0),
        )
    }
}
