//! Calibration, sweeps and scenarios.

pub mod calibration;
pub mod scenario;
pub mod sweep;
