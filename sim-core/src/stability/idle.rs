//! Whether a supported structure is stable without a cut.

use nalgebra::DMatrix;

use super::flow::Flow;
use super::{Refusal, Supported, System};
use crate::linalg::{Complex, eigenvalues};

impl Supported {
    /// The multipliers over one support period, largest first, of the modes that the support
    /// moves. For one mode and the paper's timing they are the eigenvalues of Toth and Stepan's
    /// eq. 7. Empty without a support.
    pub fn control_multipliers(&self) -> Result<Vec<Complex>, Refusal> {
        System::from(*self).control_multipliers(None)
    }
}

impl System {
    /// The multipliers without a cut over one support period, largest first, of the modes that the
    /// support moves. Empty without a support. Delayed feedback needs the `tooth_period` in s.
    pub fn control_multipliers(&self, tooth_period: Option<f64>) -> Result<Vec<Complex>, Refusal> {
        let Some(support) = &self.supported.support else {
            return Ok(Vec::new());
        };
        let axes: Vec<_> = self.directions().iter().map(|(axis, _)| *axis).collect();
        Flow::new(self, &axes, tooth_period)?.multipliers(support.period)
    }

    /// Whether no motion grows without a cut. Delayed feedback needs the `tooth_period` in s.
    pub fn is_stable(&self, tooth_period: Option<f64>) -> Result<bool, Refusal> {
        let multipliers = self.control_multipliers(tooth_period)?;
        Ok(multipliers
            .first()
            .is_none_or(|it| it.norm() <= 1.0 + 1e-10))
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

    /// The map of the working state over `period`, which is the support's if there is one. It
    /// starts with a sample, or just after one.
    pub(super) fn map(&self, period: f64, samples: bool) -> DMatrix<f64> {
        let (size, parts) = (self.working_states(), self.period(period));
        let mut map = DMatrix::identity(size, size);
        let mut inputs = vec![0.0; self.input_count()];
        for state in map.as_mut_slice().chunks_exact_mut(size.max(1)) {
            if samples {
                self.sample(state);
            }
            for (acting, span) in &parts {
                self.inputs(state, *acting, &mut inputs);
                span.advance(state, &inputs);
            }
        }
        map
    }

    /// The multipliers without a cut over `period`, which is the support's if there is one.
    pub(super) fn multipliers(&self, period: f64) -> Result<Vec<Complex>, Refusal> {
        let map = (self.map(period, true)).resize(self.states(), self.states(), 0.0);
        let mut multipliers = eigenvalues(&map).ok_or(Refusal::Unresolved { depth: 0.0 })?;
        multipliers.sort_by(|a, b| {
            b.norm_sqr()
                .total_cmp(&a.norm_sqr())
                .then(b.im.total_cmp(&a.im))
        });
        Ok(multipliers)
    }
}
