//! The robust law: a bank of filters whose gains `tune` finds.

use serde::{Deserialize, Serialize};

use super::MAX_DIRECTIONS;
use crate::Bounded;

/// The most resonators in a [`FilterBank`], along all directions together.
pub const MAX_RESONATORS: usize = 14;

/// Two gains for each resonator, in N/m: that of its low-pass and that of its band-pass.
pub type BankGains = Bounded<f64, { 2 * MAX_RESONATORS }>;

/// Along each direction, the force for a displacement is
///
/// ```text
/// s / (s + w) × Σ (low ω² + band ω s) / (s² + 2 ζ ω s + ω²)
/// ```
///
/// made discrete by Tustin's rule. It has no static gain, and rolls off to nothing at half the
/// law's rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FilterBank {
    /// w / 2π, in Hz. Slower motion counts as a steady load.
    pub washout: f64,
    /// ω / 2π of each resonator, in Hz.
    pub frequencies: Bounded<f64, MAX_RESONATORS>,
    /// ζ.
    pub damping_ratio: f64,
    /// `low` and `band` of each resonator along the first direction, then along any second.
    pub gains: BankGains,
}

impl FilterBank {
    /// Along how many directions it acts, if its parts fit each other.
    pub fn directions(&self) -> Option<usize> {
        let mut rates = self
            .frequencies
            .iter()
            .chain([&self.washout, &self.damping_ratio]);
        let sound = rates.all(|rate| rate.is_finite() && *rate > 0.0) && !self.gains.is_empty();
        (1..=MAX_DIRECTIONS)
            .find(|count| sound && self.gains.len() == 2 * count * self.frequencies.len())
    }
}
