//! `deflection`: its study file, its result and its chart.

mod chart;
mod report;
mod study;

pub use chart::figure;
pub use report::Report;
pub use study::Study;
