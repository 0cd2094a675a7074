//! A structure with any support: any law, two directions, and the signal path in its loop.

use nalgebra::DMatrix;

use super::flow::Flow;
use super::fractions::Roots;
use super::{Refusal, Supported};
use crate::cutting::ProcessDamping;
use crate::law::{LinearLaw, MAX_DIRECTIONS};
use crate::linalg::{Complex, eigenvalues};
use crate::path::{Filter, SignalPath};
use crate::support::{Support, SupportSensor};
use crate::{Axis, Bounded};

/// A [`Supported`] structure, and all that this has no field for. Make one with `into`, and add
/// to it with the `with_…` methods.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct System {
    /// The structure, the actuator, and the support's timing and first direction.
    pub supported: Supported,
    /// The support's second direction, and the k in N/m by which the law multiplies the
    /// displacement along it.
    pub second_direction: Option<(Axis, f64)>,
    /// The law, if it is not the P law. The support's gain then plays no part.
    pub law: Option<LinearLaw>,
    /// The filters between the law and the structure. A force sensor is not behind those of the
    /// displacement sensor.
    pub path: SignalPath,
    /// The damping that a cut adds, if any.
    pub process_damping: Option<ProcessDamping>,
}

impl From<Supported> for System {
    fn from(supported: Supported) -> Self {
        Self {
            supported,
            second_direction: None,
            law: None,
            path: SignalPath::default(),
            process_damping: None,
        }
    }
}

impl System {
    /// With the support acting along `axis` too, knowing the structure's present stiffness there.
    #[must_use]
    pub fn with_second_direction(mut self, axis: Option<Axis>) -> Self {
        let structure = &self.supported.structure;
        self.second_direction = axis.map(|axis| (axis, structure.static_stiffness(axis)));
        self
    }

    /// With `path` in the support's loop, on top of the support's own delay.
    #[must_use]
    pub fn with_path(mut self, path: &SignalPath) -> Self {
        self.path = *path;
        self
    }

    /// With process `damping` in the cut, or without any.
    #[must_use]
    pub fn with_process_damping(mut self, damping: Option<ProcessDamping>) -> Self {
        self.process_damping = damping;
        self
    }

    /// The same law on a structure with relative errors in frequency and damping ratio.
    #[must_use]
    pub fn detuned(mut self, frequency_error: f64, damping_error: f64) -> Self {
        self.supported = self.supported.detuned(frequency_error, damping_error);
        self
    }

    /// The support, unless it does nothing.
    pub fn active_support(&self) -> Option<&Support> {
        match self.law {
            Some(_) => self.supported.support.as_ref(),
            None => self.supported.active_support(),
        }
    }

    /// The support's directions, each with the k in N/m that turns displacement into the law's
    /// input.
    pub fn directions(&self) -> Bounded<(Axis, f64), MAX_DIRECTIONS> {
        let Some(support) = &self.supported.support else {
            return Bounded::default();
        };
        let first = (support.direction, self.supported.law_stiffness(support));
        [first].into_iter().chain(self.second_direction).collect()
    }

    pub(super) fn linear_law(&self, support: &Support) -> LinearLaw {
        let proportional = || LinearLaw::proportional(support.gain, self.directions().len());
        self.law.unwrap_or_else(proportional)
    }

    /// The actuator's and the sensor's filter along `axis`.
    fn path_along(&self, axis: Axis) -> [Filter; 2] {
        let path = &self.path[axis];
        match self.supported.support.map(|it| it.sensor) {
            Some(SupportSensor::Force) => [path.actuator, Filter::default()],
            _ => [path.actuator, path.sensor],
        }
    }

    /// The same by their roots, with the actuator's lag.
    pub(super) fn filters(&self, axis: Axis) -> [Roots; 2] {
        let [actuator, sensor] = self.path_along(axis);
        [
            Roots::new(&actuator, self.supported.lag),
            Roots::new(&sensor, 0.0),
        ]
    }

    /// By how much the signal path delays a vibration of the slowest mode, in s, along the
    /// direction where that is most.
    pub fn path_delay(&self) -> f64 {
        let omega = std::f64::consts::TAU * self.supported.structure.frequency_range().0;
        let along = |(axis, _)| {
            let filters = self.path_along(axis);
            let sections = filters.iter().flat_map(Filter::sections);
            let phase: f64 = sections
                .map(|section| section.response(Complex::I * omega).arg())
                .sum();
            filters[0].delay() + filters[1].delay() - phase / omega
        };
        self.directions().into_iter().map(along).fold(0.0, f64::max)
    }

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
