//! Recordings of runs, as MCAP files. docs/recordings.md describes the format.
//!
//! Messages stand one after another, without chunks, so a file that was cut off anywhere is
//! whole up to its last complete batch.

mod columns;
mod export;
mod format;
mod pre_trigger;
mod reader;
mod recorder;
mod replay;
mod scan;

pub use columns::Channel;
pub use export::{Selection, export_csv, export_matlab};
pub use format::Header;
pub use pre_trigger::PreTrigger;
pub use reader::Recording;
pub use recorder::Recorder;
pub use replay::{Replay, replay};

#[cfg(test)]
mod tests;
