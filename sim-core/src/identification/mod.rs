//! From measurements to models.
//!
//! - A record of force and motion gives a [`FrequencyResponse`]: [`Averager`] for blocks that hold
//!   a whole transient or period, [`welch`] for random excitation, [`hammer`] for hits,
//!   [`Sweep`] for a single chirp.
//! - Frequency responses give modes: [`identify`], then [`ModalFit::shapes`].
//! - Modes give a plant with the lobes of the curves: [`refit`], checked by [`Receptance`].
//! - A rig's own actuator and sensor give its modes and its signal path: [`calibration`].
//! - Dynamometer records give cutting laws: [`pass`], then [`force_law`].

pub mod calibration;
mod close_modes;
mod error;
pub mod force_law;
pub mod hammer;
mod lscf;
mod modal_fit;
mod modal_model;
pub mod pass;
mod pole_fit;
mod receptance;
mod refit;
mod regression;
mod response;
mod shapes;
mod swept;
mod weighting;

pub use error::IdentificationError;
pub use lscf::DiagramPole;
pub use modal_fit::{Search, identify, identify_with_progress};
pub use modal_model::{FittedMode, ModalFit, Residuals};
pub use pole_fit::Pole;
pub use receptance::{DepthError, Receptance};
pub use refit::{Role, refit};
pub use regression::Estimate;
pub use response::{Averager, Curve, FrequencyResponse, ResponseKind, welch};
pub use shapes::{NormalisedMode, smoothest_shape};
pub use swept::{Sweep, SweptResponse};

#[cfg(test)]
mod tests;
