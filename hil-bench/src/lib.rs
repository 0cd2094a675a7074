//! The `hil-bench` program. Its interface is the command line. To embed the loop, use the
//! `controller` crate.

mod bus;
mod commands;
mod config;
mod dashboard;
mod data;
mod error;
mod experiment;
mod face_milling;
mod interrupt;
mod output;
mod plot;
mod prediction;
mod recording;
mod rig;
mod session;
mod text;
mod units;

pub use commands::main;

/// What this workspace's tests and benchmarks reach for. It may change in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::bus::{Plan, Target, built_in};
    pub use crate::config::{Document, Setup};
    pub use crate::data::modal::Stored;
    pub use crate::data::overview::Overview;
    pub use crate::data::{Dataset, Domain, ReadArgs};
    pub use crate::error::Result;
    pub use crate::face_milling::clamping::Study;
    pub use crate::recording::Recording;
    pub use crate::rig::{MemoryLink, Model, Rig, Twin};
    pub use crate::session::run;
    pub use crate::units::Dimension;
}
