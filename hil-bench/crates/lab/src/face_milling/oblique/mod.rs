//! `oblique`: its settings, its result and its charts.

mod chart;
mod report;
mod settings;

pub use chart::figure;
pub use report::Report;
pub use settings::{Settings, Side, Study};
