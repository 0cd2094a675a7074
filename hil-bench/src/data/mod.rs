//! Measured data: one reading layer for every command.
//!
//! [`ReadArgs::read`] tells the format from the content and gives a [`Dataset`] of [`Channel`]s.
//! Values stay as the file has them; [`Dataset::si`] converts them and checks the dimension.

mod channel;
pub mod cutting;
mod dataset;
mod destination;
mod lvm;
pub mod modal;
mod options;
pub mod overview;
mod recording;
mod results;
mod table;
mod uff;
mod workbook;

use std::path::Path;

pub use channel::{Abscissa, Channel, Content, Domain, Point, Positions};
pub use dataset::{Dataset, TextColumn};
pub use options::ReadArgs;
pub use results::FilesArgs;

use crate::error::{Error, Result};
use crate::text::{self, MIB};

/// The largest file, in bytes.
const MAX_BYTES: u64 = 2048 * MIB;
/// The most numbers in a file.
const MAX_VALUES: usize = 250_000_000;
/// The most columns in a table.
const MAX_COLUMNS: usize = 1024;
/// The most channels in a file.
const MAX_CHANNELS: usize = 100_000;

/// What a reader gives: its error names the place and the remedy, but not the file.
type Parsed<T> = std::result::Result<T, String>;

impl ReadArgs {
    /// Reads a file, and logs its warnings.
    pub fn read(&self, path: &Path) -> Result<Dataset> {
        let dataset = if recording::recognises(path) {
            self.finish(path, Ok(recording::read(path)?))?
        } else {
            self.parse(path, text::read_bytes(path, MAX_BYTES)?)?
        };
        for warning in &dataset.warnings {
            tracing::warn!("{}: {warning}", path.display());
        }
        Ok(dataset)
    }

    /// Reads the content of any file but a recording. `path` only names it in messages.
    pub fn parse(&self, path: &Path, bytes: Vec<u8>) -> Result<Dataset> {
        self.finish(path, self.by_format(bytes))
    }

    fn finish(&self, path: &Path, read: Parsed<Dataset>) -> Result<Dataset> {
        let mut dataset = read.map_err(|problem| Error::file(path, problem))?;
        dataset.path = path.to_owned();
        self.apply(&mut dataset)
            .map_err(|problem| Error::file(path, problem))?;
        dataset.limit_warnings();
        Ok(dataset)
    }

    fn by_format(&self, bytes: Vec<u8>) -> Parsed<Dataset> {
        if bytes.starts_with(b"PK\x03\x04") {
            return workbook::read(bytes, self);
        }
        if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err("this is an old or encrypted Excel file; save it as .xlsx or CSV".into());
        }
        if bytes.starts_with(b"TDSm") {
            return Err("TDMS is not read; save the record as .lvm or CSV".into());
        }
        if uff::recognises(&bytes) {
            return uff::read(&bytes);
        }
        let text = &text::decode(bytes).map_err(|_| NOT_DATA)?;
        if uff::recognises(text.as_bytes()) {
            uff::read(text.as_bytes())
        } else if lvm::recognises(text) {
            lvm::read(text)
        } else {
            table::read(text, self)
        }
    }
}

const NOT_DATA: &str = "this is no UFF, .lvm, text table, .xlsx or recording, or it is damaged";

/// Refuses a count in a header that no file within the limits could hold.
fn plausible(count: u64) -> Parsed<usize> {
    usize::try_from(count)
        .ok()
        .filter(|&count| count <= MAX_VALUES)
        .ok_or_else(|| {
            format!(
                "the header claims {count} points and the limit is {MAX_VALUES}; if it is \
                 damaged, export the file again"
            )
        })
}

/// Room for `count` numbers, or an error instead of an abort.
fn room_for(count: usize) -> Parsed<Vec<f64>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(count)
        .map_err(|_| "too large for the free memory; split the record")?;
    Ok(values)
}

/// The start of a user's text, safe to print.
fn excerpt(text: &str) -> String {
    let mut short = printable(&text.chars().take(40).collect::<String>());
    if text.chars().nth(40).is_some() {
        short.push('…');
    }
    short
}

/// A name on one line, without control characters or doubled spaces.
fn printable(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || c.is_control());
    words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}
