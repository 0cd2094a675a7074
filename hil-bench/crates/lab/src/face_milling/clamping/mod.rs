//! `clamp`: its study file, the procedure, its result and its charts.

mod chart;

mod measurement;
mod procedure;
mod report;
mod study;
mod summary;
mod tables;

pub use chart::figure;
pub use report::Report;
pub use study::{Candidate, Study};
