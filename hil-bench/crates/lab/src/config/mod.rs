//! Configuration files.
//!
//! A [`Document`] is any TOML file or preset with its `--set` overrides. It reads into any serde
//! type, and turns a complaint about a key into an error that points at the line.
//!
//! A [`Setup`] is the validated description of an experiment, which most commands share. It has
//! three views: the [`Model`] that the controller believes, the [`Truth`] of a simulated rig, and
//! [`Runnable`] for the loop.

mod base;
pub mod check;
mod describe;
mod document;
mod fmu;
mod key;
mod message;
mod model;
pub mod presets;
mod reader;
mod runnable;
mod setup;
mod source;
mod tables;
mod truth;

pub use crate::error::Problem;
pub use document::Document;
pub use message::nearest;
pub use model::Model;
pub use runnable::{Change, Runnable};
pub use setup::Setup;
pub(crate) use tables::{Binding, BusTable, DeviceTable, DriveBinding, TrueWiring, path};
pub use tables::{LawName, schema};
pub use truth::Truth;

use crate::error::{Error, Result};
use crate::output::log_warnings;

/// Keys that mark the other kinds of file, which the list of presets holds too.
const FOREIGN: [(&str, &str); 3] = [
    ("clamping", "a study for `hil-bench clamp`"),
    ("machine", "a study for `hil-bench deflection`"),
    ("diameter", "a study for `hil-bench oblique`"),
];

impl Setup {
    /// Opens the file or preset `config` with `overrides` such as `cut.depth=9 mm`, and logs its
    /// warnings. A scenario's expectations are left out.
    pub fn open(config: &str, overrides: &[String]) -> Result<Self> {
        let mut document = Document::open(config)?.with_base()?.overridden(overrides)?;
        document.remove("expect");
        let foreign = FOREIGN.iter().find(|(key, _)| document.get(key).is_some());
        // With a plant, such a key is more likely a slip than the mark of another kind of file.
        if let Some((_, kind)) = foreign.filter(|_| document.get("plant").is_none()) {
            return Err(Error::input(format!(
                "{}: this is no set-up but {kind}",
                document.label()
            )));
        }
        let setup = Self::new(document)?;
        log_warnings(&setup.warnings());
        Ok(setup)
    }
}

#[cfg(test)]
mod tests;
