//! The `hil-bench` program. Its interface is the command line: the modules are public only for
//! this workspace's tests and benchmarks. To embed the loop, use the `controller` crate.

#[doc(hidden)]
pub mod bus;
mod commands;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod dashboard;
#[doc(hidden)]
pub mod data;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub mod experiment;
#[doc(hidden)]
pub mod face_milling;
#[doc(hidden)]
pub mod interrupt;
#[doc(hidden)]
pub mod output;
#[doc(hidden)]
pub mod plot;
#[doc(hidden)]
pub mod prediction;
#[doc(hidden)]
pub mod recording;
#[doc(hidden)]
pub mod rig;
#[doc(hidden)]
pub mod session;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod units;

pub use commands::main;
