//! Settings files made from measurements.

use std::path::PathBuf;

use crate::config::{Document, Setup};
use crate::error::Result;
use crate::output::Files;
use crate::units::significant;

/// The flag that turns measured tables into a whole set-up. Use with `#[command(flatten)]`.
#[derive(Debug, Clone, clap::Args)]
pub struct IntoArgs {
    /// Write the result into a copy of this file or preset, ready for `run` and `lobes`
    #[arg(long, value_name = "CONFIG")]
    into: Option<String>,
}

/// Where measured tables go: into a copy of a set-up, or into a file of their own.
pub struct Destination(Option<Document>);

impl IntoArgs {
    /// Opens the set-up, so that a wrong name is found before the work.
    pub fn open(&self) -> Result<Destination> {
        Ok(Destination(
            self.into.as_ref().map(Document::open).transpose()?,
        ))
    }
}

impl Destination {
    /// Writes `tables` in place of the top-level table `key`.
    pub(super) fn write(
        &self,
        files: &Files,
        key: &str,
        tables: &str,
        warnings: &mut Vec<String>,
    ) -> Result<PathBuf> {
        let Some(mut base) = self.0.clone() else {
            // A `version` key would fall into the last table of a file that this one is added to.
            return files.write(
                "toml",
                format!("# Tables for a set-up of version 1.\n{tables}"),
            );
        };
        base.remove(key);
        let text = format!("{}\n{tables}", base.to_toml());
        let path = files.write("toml", &text)?;
        if let Err(error) = Document::from_text(&path, text).and_then(Setup::new) {
            warnings.push(format!(
                "the set-up needs editing before it can run: {error}"
            ));
        }
        Ok(path)
    }
}

/// A number for a settings file.
pub(super) fn number(value: f64) -> String {
    significant(value, 6)
}

/// A comment line, whatever the text holds.
pub(super) fn comment(text: &str) -> String {
    format!("# {}\n", super::printable(text))
}
