//! Calibration, sweeps and scenarios.
