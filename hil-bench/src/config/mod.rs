//! Configuration files.
//!
//! A [`Document`] is any TOML file or preset with its `--set` overrides. It reads into any serde
//! type, and turns a complaint about a key into an error that points at the line.
//!
//! A [`Setup`] is the validated description of an experiment, which most commands share. It has
//! two views: [`Physics`] for prediction, and [`Runnable`] for the loop.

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

use crate::error::Result;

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

    /// Reads the document as the set-up of an experiment, and logs its warnings.
    pub fn setup(&self) -> Result<Setup> {
        let setup = Setup::new(self.document()?)?;
        for warning in setup.warnings() {
            tracing::warn!("{warning}");
        }
        Ok(setup)
    }
}

#[cfg(test)]
mod tests;
