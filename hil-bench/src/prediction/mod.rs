//! Stability charts and their reports.
