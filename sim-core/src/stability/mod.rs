//! Chatter prediction: whether a small vibration grows from tooth to tooth, and from what depth.
//!
//! A [`Solver`] answers for one [`Supported`] structure and one cut at one spindle speed. The
//! *modulus* is the factor by which the slowest vibration grows in a tooth period, and the
//! *critical depth* is the lowest at which it exceeds 1.
//!
//! ```
//! use sim_core::Axis;
//! use sim_core::cutting::{Cut, Interrupted, Process};
//! use sim_core::stability::{Options, Solver, Supported};
//! use sim_core::structure::{Mode, Structure};
//!
//! let mode = Mode { mass: 0.005, damping: 4.0, stiffness: 2e6, shape: Axis::X.unit() };
//! let tool = Supported::alone(Structure::new(&[mode]).unwrap());
//! let process = Process::Interrupted(Interrupted {
//!     contact_ratio: 0.08,
//!     coefficient: 2.5e8,
//!     steady_force: 0.0,
//!     direction: Axis::X,
//!     loss_of_contact: false,
//! });
//! let speed = 30_000.0 * std::f64::consts::TAU / 60.0;
//! let cut = Cut { teeth: 4, speed, depth: 0.01, process };
//! let limit = Solver::new(&tool, &cut, Options::default())?.critical_depth()?.unwrap();
//! assert!((limit.depth - 8.2596e-3).abs() < 1e-6);
//! # Ok::<(), sim_core::stability::Refusal>(())
//! ```

mod control;
mod coupling;
mod design;
mod effort;
mod equivalent;
mod floquet;
mod flow;
mod fractions;
mod harmonic;
mod idle;
mod margins;
mod nyquist;
mod oscillator;
mod ratio;
mod response;
mod scan;
mod solver;
mod steady;
mod system;
pub mod tracking;
pub mod tuning;
mod uncertainty;

use serde::{Deserialize, Serialize};

pub use control::Supported;
pub use effort::{SteadyCut, Swing};
pub use equivalent::{Equivalent, EquivalentKind};
pub use margins::{Margins, UnknownMode};
pub use nyquist::{Closure, MeasuredRig};
pub use ratio::SamplingRatio;
pub use response::Response;
pub use solver::Solver;
pub use steady::SteadyMotion;
pub use system::System;

/// The model of the cut.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// Floquet multipliers of the periodic delay equation, with the sampled support.
    #[default]
    FiniteContact,
    /// Each tooth's pass as one impulse, with the sampled support (Toth and Stepan, section 4.1).
    Impact,
    /// Impulses on a continuous substitute for the supported structure (their section 4.2).
    Equivalent,
}

/// How to solve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Options {
    /// The model of the cut.
    pub method: Method,
    /// The relative error allowed in a modulus or a depth, from 1e-8 to 0.1. Default 1e-4, which
    /// also replaces a looser one at a crawling speed.
    pub tolerance: f64,
    /// The deepest cut searched, in m. Default 1.
    pub max_depth: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::FiniteContact,
            tolerance: 1e-4,
            max_depth: 1.0,
        }
    }
}

/// How a vibration repeats from tooth to tooth.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// At a frequency of its own: a complex pair of multipliers.
    Hopf,
    /// With the opposite sign: a negative multiplier, or period doubling.
    Flip,
    /// With the same sign: a positive multiplier, as when a supported structure creeps back.
    Fold,
}

impl Kind {
    /// The kind of a multiplier over one tooth period.
    pub(crate) fn of(multiplier: crate::linalg::Complex) -> Self {
        if multiplier.im.abs() > 1e-7 * multiplier.re.abs() {
            Self::Hopf
        } else if multiplier.re < 0.0 {
            Self::Flip
        } else {
            Self::Fold
        }
    }

    /// The name in lower case, as it is stored.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hopf => "hopf",
            Self::Flip => "flip",
            Self::Fold => "fold",
        }
    }
}

/// The dominant Floquet multiplier.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Multiplier {
    /// The growth in one mean tooth period.
    pub modulus: f64,
    /// How the vibration repeats.
    pub kind: Kind,
}

/// A depth at which stability is lost.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limit {
    /// In m. Zero if any cut at all is unstable.
    pub depth: f64,
    /// How it is lost.
    pub kind: Kind,
}

/// A range of unstable depths at one speed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    /// Where stability is lost.
    pub from: Limit,
    /// Where it returns, in m, if it does: the band is then a slice of an island or an overhang.
    pub to: Option<f64>,
}

/// Why there is no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// A setting is outside its range.
    #[error("{0}")]
    Invalid(&'static str),
    /// The cut cannot make the structure vibrate.
    #[error("no mode moves in a direction that changes the chip, so this cut cannot chatter")]
    NothingRegenerates,
    /// The period holds too many vibrations or samples.
    #[error(
        "a tooth period holds {waves:.0} vibrations of the fastest mode and {samples:.0} support \
         samples, which is too many to resolve: raise the speed, leave out the fastest modes, or \
         lower the depth"
    )]
    TooLarge {
        /// Vibrations in a tooth period.
        waves: f64,
        /// Support samples in a tooth period.
        samples: f64,
    },
    /// Free vibration decays between two teeth by more than floating point can hold.
    #[error(
        "between two teeth a vibration shrinks by a factor of 1e{decades:.0}, which is too much to \
         follow: raise the speed"
    )]
    DiesOut {
        /// The decimal logarithm of that factor.
        decades: f64,
    },
    /// Refining did not settle the answer, or rounding hides it.
    #[error(
        "the multipliers at a depth of {:.3} mm do not settle to the tolerance, as happens when a \
         tooth cuts through a hundred vibrations or more: raise the speed, or leave out the \
         fastest modes",
        depth * 1e3
    )]
    Unresolved {
        /// In m.
        depth: f64,
    },
    /// No motion repeats with the teeth.
    #[error(
        "there is no steady cut at a depth of {:.3} mm: no motion was found that repeats with the \
         teeth, so the cut chatters",
        depth * 1e3
    )]
    NoSteadyCut {
        /// In m.
        depth: f64,
    },
    /// The caller asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// No continuous oscillator stands for the supported structure.
    #[error("no equivalent oscillator holds: {0}; use the impact or the finite-contact method")]
    NoEquivalent(&'static str),
}
