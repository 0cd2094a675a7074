//! Settings files made from measurements.

use std::path::PathBuf;

use units::significant;

use crate::config::{Document, Setup};
use crate::error::Result;
use crate::output::Files;

/// The keys of `[cut]` that say what the rig does with a cut, which no measurement changes.
const CONDUCT: [&str; 3] = ["emulate", "enabled", "on_chatter"];

/// Where measured tables go: into a copy of a set-up, or into a file of their own.
pub(super) struct Destination(Option<Document>);

impl Destination {
    /// Opens the set-up, so that a wrong name is found before the work.
    pub fn open(into: Option<&str>) -> Result<Self> {
        let base = into.map(Document::open).transpose()?;
        Ok(Self(base.map(Document::with_absolute_paths)))
    }

    /// The lines of the set-up's `[cut]` that a fitted one keeps. Without them, a real cut would
    /// become one that the actuator makes.
    pub fn cut_keys(&self) -> String {
        let line = |key: &&str| {
            let value = self.0.as_ref()?.get(&format!("cut.{key}"))?;
            Some(format!("{key} = {value}\n"))
        };
        CONDUCT.iter().filter_map(line).collect()
    }

    /// Writes `tables` in place of the top-level table `key`, if there are any.
    pub fn write(
        &self,
        files: &Files,
        key: &str,
        tables: Option<String>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<PathBuf>> {
        let Some(tables) = tables else {
            let stale = Some(files.path("toml")).filter(|path| path.exists());
            warnings.extend(
                stale.map(|path| format!("{} is left from an earlier result", path.display())),
            );
            return Ok(None);
        };
        let Some(mut base) = self.0.clone() else {
            // A `version` key would fall into the last table of a file that this one is added to.
            let text = format!("# Tables for a set-up of version 1.\n{tables}");
            return files.write("toml", text).map(Some);
        };
        base.remove(key);
        for (own, name) in [
            ("simulation.mode", "[[simulation.mode]]"),
            ("simulation.path", "[simulation.path]"),
        ] {
            if key == "plant" && base.remove(own).is_some() {
                warnings.push(format!(
                    "the {name} tables of {} are left out, since predictions and \
                     simulated runs would use them in place of the new modes",
                    base.label()
                ));
            }
        }
        let text = format!("{}\n{tables}", base.to_toml());
        let path = files.write("toml", &text)?;
        let setup = Document::from_text(&path, text).and_then(Setup::new);
        let problem = match setup {
            Ok(setup) if setup.is_meant_to_run() => setup.runnable().err(),
            setup => setup.err(),
        };
        warnings.extend(
            problem.map(|error| format!("the set-up needs editing before it can run: {error}")),
        );
        Ok(Some(path))
    }
}

/// A number for a settings file.
pub(super) fn number(value: f64) -> String {
    significant(value, 6)
}

/// A comment line, whatever the text holds.
pub(super) fn comment(text: &str) -> String {
    format!("# {}\n", formats::printable(text))
}
