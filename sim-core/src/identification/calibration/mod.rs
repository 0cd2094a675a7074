//! Identifies a rig from its own actuator and sensor: the modes, and the signal path behind them.
//!
//! A measured response is `hold × path × modes`, sampled. The modes are real and lightly damped,
//! and the path is smooth with a static gain of 1; that is all that tells them apart.
//!
//! 1. Thousands of spectral lines are thinned to a few hundred, each with its noise.
//! 2. A rational function of free form shows where the lightly damped poles are.
//! 3. The path grows by one section at a time, for as long as that explains more than noise.
//! 4. Axes that answer each other get their mode shapes.
//!
//! [`Model::check`] later compares a model with any record of force and reading, and
//! [`Model::estimator_bandwidth`] weighs the model against the sensor.

mod bandwidth;
mod candidate;
mod check;
mod coupling;
mod identify;
mod lines;
mod model;
mod places;
mod poles;
mod refine;
mod search;

pub use check::Check;
pub use identify::{AxisFit, Failure, Identified, identify};
pub use lines::{Line, Response};
pub use model::Model;
pub use places::PlaceFit;

#[cfg(test)]
mod tests;
