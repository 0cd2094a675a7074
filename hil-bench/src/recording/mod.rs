//! Recordings of runs.
