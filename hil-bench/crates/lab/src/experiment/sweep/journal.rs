//! The file that holds each trial as soon as it is over: JSON, one object a line.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use formats::text;
use serde::{Deserialize, Serialize};

use super::plane::Plane;
use super::trial::Trial;
use crate::config::Setup;
use crate::error::{Error, Result};
use crate::session::RigOptions;

const VERSION: u32 = 1;
/// Room for the most trials that a sweep can have.
const MAX_SIZE: u64 = 512 * text::MIB;

/// The first line: all that must be the same for two sweeps to be one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Heading {
    version: u32,
    rig: String,
    calibrate: bool,
    setup: String,
    #[serde(rename = "plan")]
    plane: Plane,
}

impl Heading {
    /// For a sweep of `setup` as it was written, before any calibration.
    pub fn new(setup: &Setup, plane: &Plane, rig: &RigOptions, calibrate: bool) -> Self {
        Self {
            version: VERSION,
            rig: rig.describe(),
            calibrate,
            setup: setup.document().to_toml(),
            plane: plane.clone(),
        }
    }

    fn difference(&self, other: &Self) -> Option<String> {
        // Comments and layout may change.
        let [table, other_table] = [self, other].map(|it| it.setup.parse::<toml::Table>().ok());
        match () {
            () if self.rig != other.rig => Some(format!("another rig: {:?}", self.rig)),
            () if self.calibrate != other.calibrate => Some("another choice of --calibrate".into()),
            () if self.plane != other.plane => Some("other ranges or search options".into()),
            () if table != other_table => Some("other settings".into()),
            () => None,
        }
    }
}

/// The trials of an earlier sweep.
#[derive(Debug, Default)]
pub struct Earlier(pub(super) Vec<Trial>);

impl Earlier {
    /// Reads the journal at `path`, which must be of the sweep that `heading` describes.
    pub fn read(path: &Path, heading: &Heading) -> Result<Self> {
        Self::parse(&text::read(path, MAX_SIZE)?, heading).map_err(|error| Error::file(path, error))
    }

    fn parse(text: &str, heading: &Heading) -> std::result::Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let foreign = |_| "not the journal of a sweep; give the .jsonl file that one left";
        let mut lines = (1..).zip(text.lines()).filter(|it| !it.1.trim().is_empty());
        let (_, first) = lines.next().unwrap_or_default();
        let Versioned { version } = serde_json::from_str(first).map_err(foreign)?;
        if version != VERSION {
            return Err(format!(
                "a journal of version {version}, and this program reads version {VERSION}; use the program that wrote it"
            ));
        }
        let stored: Heading = serde_json::from_str(first).map_err(foreign)?;
        if let Some(difference) = stored.difference(heading) {
            return Err(format!(
                "that sweep had {difference}; repeat its command (the first line has the settings), or leave out --resume"
            ));
        }
        let mut trials = Vec::new();
        let mut lines = lines.peekable();
        while let Some((number, line)) = lines.next() {
            match serde_json::from_str::<Trial>(line) {
                Ok(trial) => trials.push(trial),
                // A kill or a full disk can cut off the last line. That trial is run again.
                Err(error) if error.is_eof() && lines.peek().is_none() => {}
                Err(_) => {
                    return Err(format!(
                        "line {number} is not a trial; delete it, and that trial is run again"
                    ));
                }
            }
        }
        Ok(Self(trials))
    }
}

/// A journal that is being written.
pub(super) struct Journal {
    path: PathBuf,
    file: File,
}

impl Journal {
    /// Starts a journal with the `earlier` trials. It may replace the one that they came from.
    pub fn create(path: &Path, heading: &Heading, earlier: &[Trial]) -> Result<Self> {
        let draft = path.with_extension("jsonl.new");
        let mut journal = Self {
            path: path.to_owned(),
            file: File::create(&draft).map_err(|error| Error::file(&draft, error))?,
        };
        journal.add(heading)?;
        earlier.iter().try_for_each(|trial| journal.add(trial))?;
        std::fs::rename(&draft, path).map_err(|error| Error::file(path, error))?;
        Ok(journal)
    }

    /// Hands a line to the operating system.
    pub fn add(&mut self, entry: &impl Serialize) -> Result<()> {
        let line = serde_json::to_string(entry).map_err(Error::input)? + "\n";
        self.file
            .write_all(line.as_bytes())
            .map_err(|error| Error::file(&self.path, error))
    }
}
