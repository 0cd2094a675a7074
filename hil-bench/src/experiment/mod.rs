//! Calibration, sweeps and scenarios.

pub mod calibration;
mod operator;
pub mod scenario;
pub mod sweep;
