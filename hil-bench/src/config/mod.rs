//! Configuration files.
//!
//! A [`Document`] is any TOML file or preset with its `--set` overrides. It reads into any serde
//! type, and turns a complaint about a key into an error that points at the line.
//!
//! A [`Setup`] is the validated description of an experiment, which most commands share. It has
//! two views: [`Physics`] for prediction, and [`Runnable`] for the loop.

mod base;
pub mod check;
mod describe;
mod document;
mod key;
mod message;
pub mod presets;
mod runnable;
mod setup;
mod source;
mod tables;

pub use document::Document;
pub use message::{Problem, nearest};
pub use runnable::{Change, Runnable};
pub use setup::{Physics, Setup};
pub use tables::schema;

use crate::error::{Error, Result};
use crate::output::log_warnings;

/// Keys that mark the other kinds of file, which the list of presets holds too.
const FOREIGN: [(&str, &str); 3] = [
    ("clamping", "a study for `hil-bench clamp`"),
    ("machine", "a study for `hil-bench deflection`"),
    ("diameter", "a study for `hil-bench oblique`"),
];

/// The arguments of every command that reads a configuration. Use with `#[command(flatten)]`.
#[derive(Debug, Clone, clap::Args)]
pub struct ConfigArgs {
    /// A TOML file, or the name of a preset (`hil-bench init` lists them)
    pub config: String,
    /// Override a setting, as in --set "cut.depth=9 mm"; an empty value removes the key
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl ConfigArgs {
    /// Opens the file or preset and applies the overrides.
    pub fn document(&self) -> Result<Document> {
        Document::open(&self.config)?.overridden(&self.set)
    }

    /// Reads the document as the set-up of an experiment, and logs its warnings. A scenario's
    /// expectations are left out.
    pub fn setup(&self) -> Result<Setup> {
        let document = Document::open(&self.config)?.with_base()?;
        let mut document = document.overridden(&self.set)?;
        document.remove("expect");
        let foreign = FOREIGN.iter().find(|(key, _)| document.get(key).is_some());
        // With a plant, such a key is more likely a slip than the mark of another kind of file.
        if let Some((_, kind)) = foreign.filter(|_| document.get("plant").is_none()) {
            return Err(Error::input(format!(
                "{}: this is no set-up but {kind}",
                document.label()
            )));
        }
        let setup = Setup::new(document)?;
        log_warnings(&setup.warnings());
        Ok(setup)
    }
}

#[cfg(test)]
mod tests;
