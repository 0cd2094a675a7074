//! The structure under its support, without a cut.

use nalgebra::DMatrix;

use super::Refusal;
use super::flow::Flow;
use crate::linalg::{Complex, eigenvalues};
use crate::structure::Structure;
use crate::support::{Support, SupportSensor};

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
        Some(own - (1.0 - support.gain) * self.delivered_gain * self.law_stiffness(support))
    }

    /// The multipliers over one support period, largest first, of the modes that the support
    /// moves. For one mode and the paper's timing they are the eigenvalues of Toth and Stepan's
    /// eq. 7. Empty without a support.
    pub fn control_multipliers(&self) -> Result<Vec<Complex>, Refusal> {
        let Some(support) = &self.support else {
            return Ok(Vec::new());
        };
        Flow::new(self, &[support.direction])?.multipliers(support.period)
    }
}

impl Flow {
    /// Without a support, the direction of the largest multiplier over `period`.
    pub(super) fn slowest_free_multiplier(&self, period: f64) -> Complex {
        let slowest = self
            .oscillators
            .iter()
            .min_by(|a, b| a.decay_rate().total_cmp(&b.decay_rate()));
        Complex::cis(slowest.map_or(0.0, |mode| {
            mode.omega * (1.0 - mode.zeta * mode.zeta).max(0.0).sqrt() * period
        }))
    }

    /// The multipliers without a cut over `period`, which is the support's if there is one.
    pub(super) fn multipliers(&self, period: f64) -> Result<Vec<Complex>, Refusal> {
        let fraction = self.feedback.map_or(0.0, |it| it.fraction);
        let parts = [(0.0, fraction), (fraction, 1.0)].map(|(from, to)| {
            (
                self.feedback.map_or(0, |it| it.acting(from)),
                self.span((to - from) * period),
            )
        });
        let size = self.states();
        let mut map = DMatrix::zeros(size, size);
        let mut state = vec![0.0; size + 1];
        for column in 0..size {
            state.fill(0.0);
            state[column] = 1.0;
            self.sample(&mut state);
            for (acting, span) in &parts {
                let inputs = self.inputs(&state, *acting);
                span.advance(&mut state, inputs);
            }
            map.column_mut(column).copy_from_slice(&state[..size]);
        }
        let mut multipliers = eigenvalues(&map).ok_or(Refusal::Unresolved { depth: 0.0 })?;
        multipliers.sort_by(|a, b| {
            b.norm_sqr()
                .total_cmp(&a.norm_sqr())
                .then(b.im.total_cmp(&a.im))
        });
        Ok(multipliers)
    }
}
