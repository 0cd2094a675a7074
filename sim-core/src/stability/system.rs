//! A structure with any support: any law, two directions, and the signal path in its loop.

use super::Supported;
use super::fractions::Roots;
use crate::cutting::ProcessDamping;
use crate::law::{LinearLaw, MAX_DIRECTIONS};
use crate::linalg::Complex;
use crate::path::{Filter, SignalPath};
use crate::structure::{Mode, Place, Places};
use crate::support::{Support, SupportSensor};
use crate::{Axis, Bounded, Vec3};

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
    /// The modes' shapes at the support and at the sensor, unless both are at the cut.
    pub places: Option<Places>,
}

impl From<Supported> for System {
    fn from(supported: Supported) -> Self {
        Self {
            supported,
            second_direction: None,
            law: None,
            path: SignalPath::default(),
            process_damping: None,
            places: None,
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

    /// With the support and the sensor at these `places`, which the law knows. Set the support and
    /// its second direction first.
    #[must_use]
    pub fn with_places(mut self, places: Option<Places>) -> Self {
        self.places = places;
        if let Some((places, support)) = places.zip(self.supported.support) {
            let along = |axis| places.law_stiffness(&self.supported.structure, axis);
            self.second_direction = self.second_direction.map(|(axis, _)| (axis, along(axis)));
            self.supported.assumed_stiffness = Some(along(support.direction));
        }
        self
    }

    /// Each mode, with its shape at the support and at the sensor.
    pub fn placed_modes(&self) -> impl Iterator<Item = (&Mode, Vec3, Vec3)> {
        let places = self.places.iter();
        let mut shapes = places.flat_map(|places| {
            places
                .shapes(Place::Support)
                .zip(places.shapes(Place::Sensor))
        });
        self.supported.structure.modes.iter().map(move |mode| {
            let (support, sensor) = shapes.next().unwrap_or((mode.shape, mode.shape));
            (mode, support, sensor)
        })
    }

    /// Whether the sensor is at the support, so that it sees every mode with the same sign.
    pub fn senses_at_support(&self) -> bool {
        self.places
            .is_none_or(|places| places.coincide(Place::Support, Place::Sensor))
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
    /// direction where that is most. The lead of a high-pass does not count.
    pub fn path_delay(&self) -> f64 {
        let omega = std::f64::consts::TAU * self.supported.structure.frequency_range().0;
        let along = |(axis, _)| {
            let filters = self.path_along(axis);
            let sections = filters.iter().flat_map(Filter::sections);
            let phase: f64 = sections
                .filter(|section| !section.is_high_pass())
                .map(|section| section.response(Complex::I * omega).arg())
                .sum();
            filters[0].delay() + filters[1].delay() - phase / omega
        };
        self.directions().into_iter().map(along).fold(0.0, f64::max)
    }
}
