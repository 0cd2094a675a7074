//! The set-up, runs, recordings and each experiment: typed options in, typed results out.
//!
//! Nothing here prints. Warnings go to `tracing`, and progress to [`output::show_progress_with`].
//!
//! The Rust items of this crate are internal to hil-bench, and may change in any release.

pub mod bus;
pub mod config;
pub mod data;
pub mod error;
pub mod experiment;
pub mod face_milling;
pub mod interrupt;
pub mod options;
pub mod output;
pub mod percentiles;
pub mod prediction;
pub mod recording;
pub mod session;
