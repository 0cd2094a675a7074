//! Measured stability charts: many short trials on one rig, beside the prediction.
//!
//! A [`Plan`] is a list of *columns*, each a speed or a support period, and a column is a series
//! of *trials* at different depths or gains. [`Sweep::measure`] runs them, and [`SweepReport`]
//! compares them with theory.

mod chart;
mod journal;
mod lobes;
mod measure;
mod plan;
mod report;
mod search;
mod support;
mod trial;

pub use journal::{Earlier, Heading};
pub use measure::{Sweep, check};
pub use plan::{LobesPlan, Plan};
pub use report::SweepReport;
