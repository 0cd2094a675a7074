//! The modes that a fit has found, and the curves that they give.

use std::f64::consts::TAU;
use std::ops::Range;

use super::{DiagramPole, Pole, ResponseKind};
use crate::linalg::Complex;

/// A real mode, which adds A / (ωn² − ω² + 2iζωnω) to each receptance.
#[derive(Debug, Clone, PartialEq)]
pub struct FittedMode {
    /// Its frequency and damping.
    pub pole: Pole,
    /// The modal constant A on each curve, 1/kg. At a driving point it is one over the modal mass.
    pub constants: Vec<f64>,
    /// The mean coherence over its peak, on the best curve that has one.
    pub coherence: Option<f64>,
}

/// What the modes outside the band add to a receptance: flexibility − inverse_mass / ω².
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Residuals {
    /// From the modes below, 1/kg.
    pub inverse_mass: f64,
    /// From the modes above, m/N.
    pub flexibility: f64,
}

/// The modes of a set of curves. Errors are root mean squares relative to the data, with the
/// fit's weights.
#[derive(Debug, Clone, PartialEq)]
pub struct ModalFit {
    /// The trustworthy modes in the band, by rising frequency. There may be none.
    pub modes: Vec<FittedMode>,
    /// Poles that the fit needs but that are no findings: faint, outside the band, too damped or
    /// incoherent.
    pub background: Vec<FittedMode>,
    /// The residual terms of each curve.
    pub residuals: Vec<Residuals>,
    /// The stabilisation diagram.
    pub diagram: Vec<DiagramPole>,
    /// The lines of the curves that were fitted.
    pub lines: Range<usize>,
    /// The frequencies of single lines that stood out, as mains hum does, and were left out, Hz.
    pub spikes: Vec<f64>,
    /// The error of [`Self::rebuild`].
    pub error: f64,
    /// The error with complex residues. If only this one is small, the poles are right but the
    /// phase is not that of real modes.
    pub complex_error: f64,
    /// The kind of response for which real modes fit best, and the error then.
    pub likeliest_kind: (ResponseKind, f64),
    /// How many references the estimator used together.
    pub(super) references: usize,
    pub(super) links: Vec<(usize, usize)>,
    pub(super) kind: ResponseKind,
    pub(super) window_decay: f64,
}

impl ModalFit {
    /// What the real modes and the residual terms give for a curve at `frequency` Hz: the same
    /// kind of response as was measured, through the same window.
    pub fn rebuild(&self, curve: usize, frequency: f64) -> Complex {
        let s = Complex::new(self.window_decay, TAU * frequency);
        let modal = self
            .modes
            .iter()
            .chain(&self.background)
            .map(|mode| receptance(&mode.pole, s) * mode.constants[curve]);
        let Residuals {
            inverse_mass,
            flexibility,
        } = self.residuals[curve];
        (modal.sum::<Complex>() + s.powi(-2) * inverse_mass + flexibility)
            * s.powi(self.kind.derivatives())
    }
}

/// The receptance of a mode of unit mass.
pub(super) fn receptance(pole: &Pole, s: Complex) -> Complex {
    pole.amplification(s / TAU) / (TAU * pole.frequency).powi(2)
}
