//! The laws by which a support turns sampled motion into a held force.
//!
//! A [`Law`] is what a user chooses. Each becomes a [`LinearLaw`], whose one step function both
//! the loop and the stability solver call, so the two cannot disagree about a law.

mod bank;
mod linear;

use serde::{Deserialize, Serialize};

pub use bank::{BankGains, FilterBank, MAX_RESONATORS};
#[cfg(feature = "std")]
pub(crate) use linear::taps;
pub use linear::{
    Forces, Layout, LinearLaw, MAX_ECHOES, MAX_MEMORY, MAX_STATES, MAX_TOOTH_SAMPLES,
};

use crate::Bounded;

/// The most directions along which a support acts at once.
pub const MAX_DIRECTIONS: usize = 2;

/// The most states of a [`StateSpace`].
pub const MAX_OWN_STATES: usize = 20;

const OWN_ENTRIES: usize = (MAX_OWN_STATES + MAX_DIRECTIONS).pow(2);

/// A law of the support. Its period, directions and desired force are those of the
/// [`Support`](crate::support::Support).
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(clippy::large_enum_variant, reason = "the loop needs it to be `Copy`")]
#[non_exhaustive]
pub enum Law {
    /// The P law of Toth and Stepan, with the support's gain.
    #[default]
    Proportional,
    /// Opposes the velocity that is predicted for the time at which the force will act.
    Damper(Damper),
    /// The damper's force less that of one tooth period ago. It leaves alone any vibration that
    /// repeats with the teeth, and so takes no force in a steady cut.
    Delayed(Damper),
    /// Matrices of the user's own.
    StateSpace(StateSpace),
    /// A bank of filters that is shaped for modes that are uncertain or unknown.
    Robust(FilterBank),
}

impl Law {
    /// The name, as a set-up spells it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Proportional => "proportional",
            Self::Damper(_) => "damper",
            Self::Delayed(_) => "delayed",
            Self::StateSpace(_) => "state-space",
            Self::Robust(_) => "robust",
        }
    }

    /// The settings of a law that is built on the damper.
    pub fn damper(&self) -> Option<&Damper> {
        match self {
            Self::Damper(damper) | Self::Delayed(damper) => Some(damper),
            _ => None,
        }
    }

    /// Whether it needs the tooth period, to look one tooth back.
    pub fn looks_back(&self) -> bool {
        matches!(self, Self::Delayed(_))
    }

    /// Whether it is the P law.
    pub fn is_proportional(&self) -> bool {
        matches!(self, Self::Proportional)
    }
}

/// What a predicting damper is designed for. The *weakest* mode is the one with the highest
/// resonance along the support.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Damper {
    /// The damping ratio that it would add to the weakest mode on an ideal loop, from 0 to 10.
    /// Latency and a slow estimator leave less. Default 0.2.
    pub damping_ratio: f64,
    /// The stiffness that it adds against vibration, as a share of the weakest mode's, from −0.9
    /// to 10. The static stiffness does not change. Default 0.
    pub stiffness_ratio: f64,
    /// How fast its estimator follows the sensor, as a multiple of the weakest mode's frequency,
    /// from 0.05 to 20. Higher trusts the model less and passes more noise. Default 1.5.
    pub bandwidth: f64,
    /// Motion slower than this share of the lowest natural frequency counts as a steady load, and
    /// draws no force. From 0.01 to 5; default 0.5.
    pub washout: f64,
}

impl Default for Damper {
    fn default() -> Self {
        Self {
            damping_ratio: 0.2,
            stiffness_ratio: 0.0,
            bandwidth: 1.5,
            washout: 0.5,
        }
    }
}

impl Damper {
    /// The name and the range of each of [`Self::values`].
    pub const RANGES: [(&'static str, f64, f64); 4] = [
        ("damping_ratio", 0.0, 10.0),
        ("stiffness_ratio", -0.9, 10.0),
        ("bandwidth", 0.05, 20.0),
        ("washout", 0.01, 5.0),
    ];

    /// The damper with these [`Self::values`].
    pub fn from_values([damping_ratio, stiffness_ratio, bandwidth, washout]: [f64; 4]) -> Self {
        Self {
            damping_ratio,
            stiffness_ratio,
            bandwidth,
            washout,
        }
    }

    /// The fields, in order.
    pub fn values(&self) -> [f64; 4] {
        [
            self.damping_ratio,
            self.stiffness_ratio,
            self.bandwidth,
            self.washout,
        ]
    }
}

/// The discrete system `z[k+1] = A z[k] + B y[k]`, `u[k] = C z[k] + D y[k]`, from what the sensor
/// reads along each direction (m, or N from a force sensor) to the force along it (N).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct StateSpace {
    states: usize,
    directions: usize,
    /// `[A B; C D]` by rows.
    entries: Bounded<f64, OWN_ENTRIES>,
}

impl StateSpace {
    /// The system whose block matrix `[A B; C D]` has `entry(row, column)`, or `None` if it is
    /// too large or not finite.
    pub fn new(
        states: usize,
        directions: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Option<Self> {
        if states > MAX_OWN_STATES || !(1..=MAX_DIRECTIONS).contains(&directions) {
            return None;
        }
        let size = states + directions;
        let entries: Bounded<f64, OWN_ENTRIES> = (0..size * size)
            .map(|place| entry(place / size, place % size))
            .collect();
        entries
            .iter()
            .all(|entry| entry.is_finite())
            .then_some(Self {
                states,
                directions,
                entries,
            })
    }

    /// The size of A.
    pub fn states(&self) -> usize {
        self.states
    }

    /// The size of D.
    pub fn directions(&self) -> usize {
        self.directions
    }

    /// An entry of `[A B; C D]`; zero outside it.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        let size = self.states + self.directions;
        let found = self.entries.get(row * size + column);
        found.filter(|_| column < size).copied().unwrap_or(0.0)
    }
}
