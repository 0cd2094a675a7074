//! A mode's shape at each of three places: the cut, the support and the sensor.

use serde::{Deserialize, Serialize};

use super::{MAX_MODES, Structure};
use crate::{Axis, Bounded, Vec3};

/// A point of the structure that matters to a support.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// Where the tool cuts.
    Cut,
    /// Where the support pushes.
    Support,
    /// Where the sensor reads.
    Sensor,
}

/// The shapes of a structure's modes at each [`Place`], in the order of the modes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Places(Bounded<[Vec3; 3], MAX_MODES>);

impl FromIterator<[Vec3; 3]> for Places {
    /// From each mode's shape at the cut, at the support and at the sensor. Modes beyond
    /// [`MAX_MODES`] are left out.
    fn from_iter<I: IntoIterator<Item = [Vec3; 3]>>(shapes: I) -> Self {
        Self(shapes.into_iter().take(MAX_MODES).collect())
    }
}

impl Places {
    /// Each mode's shape at `place`.
    pub fn shapes(&self, place: Place) -> impl ExactSizeIterator<Item = Vec3> {
        self.0.iter().map(move |shapes| shapes[place as usize])
    }

    /// Whether every mode has the same shape at both places.
    pub fn coincide(&self, one: Place, other: Place) -> bool {
        self.shapes(one).eq(self.shapes(other))
    }

    /// The modes of `structure` as they are seen at `place`.
    pub fn seen_at(&self, place: Place, structure: &Structure) -> Structure {
        let mut seen = *structure;
        for (mode, shape) in seen.modes.iter_mut().zip(self.shapes(place)) {
            mode.shape = shape;
        }
        seen
    }

    /// The static deflection of `structure` at the sensor, in m, under a `force` in N at the support.
    pub fn reading(&self, structure: &Structure, force: Vec3) -> Vec3 {
        let each = structure.modes.iter().zip(&self.0);
        each.fold(Vec3::ZERO, |sum, (mode, [_, support, sensor])| {
            sum + *sensor * (support.dot(force) / mode.stiffness)
        })
    }

    /// The k in N/m by which a law multiplies the reading along `axis`: the geometric mean of the
    /// static stiffnesses at the support and at the sensor.
    pub fn law_stiffness(&self, structure: &Structure, axis: Axis) -> f64 {
        let at = |place| self.seen_at(place, structure).static_stiffness(axis);
        libm::sqrt(at(Place::Support) * at(Place::Sensor))
    }
}
