//! Modes and cutting coefficients from measurements.
