//! A flexible structure as a sum of modes.

mod compliance_fit;
mod dynamics;
mod places;

use core::f64::consts::TAU;

use serde::{Deserialize, Serialize};

pub use compliance_fit::{Compliance, ComplianceFit};
pub use dynamics::{Dynamics, Motion, Transition};

pub use places::{Place, Places};

use crate::{Axis, Bounded, Vec3};

/// The most modes a structure can have.
pub const MAX_MODES: usize = 32;

/// One mode: `m q'' + c q' + k q = shape · F`, which adds `shape q` to the displacement.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Mode {
    /// m, in kg. Positive.
    pub mass: f64,
    /// c, in N s/m. Zero or more.
    pub damping: f64,
    /// k, in N/m. Positive.
    pub stiffness: f64,
    /// How the mode moves the cutting point: [`Axis::unit`] for a mode along one axis.
    pub shape: Vec3,
}

impl Mode {
    /// A mode of natural `frequency` in Hz and modal `mass` in kg.
    pub fn from_frequency(frequency: f64, damping_ratio: f64, mass: f64, shape: Vec3) -> Self {
        let omega = TAU * frequency;
        Self {
            mass,
            damping: 2.0 * damping_ratio * mass * omega,
            stiffness: mass * omega * omega,
            shape,
        }
    }

    /// The undamped natural frequency ωn, in rad/s.
    pub fn angular_frequency(&self) -> f64 {
        libm::sqrt(self.stiffness / self.mass)
    }

    /// The undamped natural frequency, in Hz.
    pub fn frequency(&self) -> f64 {
        self.angular_frequency() / TAU
    }

    /// The damping ratio ζ.
    pub fn damping_ratio(&self) -> f64 {
        self.damping / (2.0 * self.mass * self.angular_frequency())
    }
}

/// The modes seen at the cutting point.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Structure {
    /// The modes.
    pub modes: Bounded<Mode, MAX_MODES>,
}

impl Structure {
    /// A structure of these modes, or `None` if there are more than [`MAX_MODES`].
    pub fn new(modes: &[Mode]) -> Option<Self> {
        Bounded::try_from(modes).ok().map(|modes| Self { modes })
    }

    /// Whether any mode moves along `axis`.
    pub fn moves_along(&self, axis: Axis) -> bool {
        self.modes.iter().any(|mode| mode.shape[axis] != 0.0)
    }

    /// The axes along which the structure moves.
    pub fn axes(&self) -> Bounded<Axis, 3> {
        let moving = |axis: &Axis| self.moves_along(*axis);
        Axis::ALL.into_iter().filter(moving).collect()
    }

    /// The static stiffness along `axis`, in N/m; infinite if nothing moves along it.
    pub fn static_stiffness(&self, axis: Axis) -> f64 {
        let compliance = |mode: &Mode| mode.shape[axis] * mode.shape[axis] / mode.stiffness;
        1.0 / self.modes.iter().map(compliance).sum::<f64>()
    }

    /// The static deflection under `force` in N, in m.
    pub fn deflection(&self, force: Vec3) -> Vec3 {
        let share = |mode: &Mode| mode.shape * (mode.shape.dot(force) / mode.stiffness);
        self.modes
            .iter()
            .map(share)
            .fold(Vec3::ZERO, |sum, it| sum + it)
    }

    /// The lowest and the highest natural frequency, in Hz.
    pub fn frequency_range(&self) -> (f64, f64) {
        let frequencies = self.modes.iter().map(Mode::frequency);
        frequencies.fold((f64::INFINITY, 0.0), |(low, high), frequency| {
            (low.min(frequency), high.max(frequency))
        })
    }

    /// This structure with relative errors in every frequency and damping ratio. Masses stay.
    pub fn detuned(mut self, frequency_error: f64, damping_error: f64) -> Self {
        let ratio = 1.0 + frequency_error;
        for mode in &mut self.modes {
            mode.stiffness *= ratio * ratio;
            mode.damping *= ratio * (1.0 + damping_error);
        }
        self
    }
}

#[cfg(test)]
mod tests;
