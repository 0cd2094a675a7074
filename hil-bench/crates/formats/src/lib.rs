//! Readers and writers of other programs' files: bytes in, channels out.
//!
//! [`ReadOptions::read`] tells the format from the content and gives a [`Dataset`] of
//! [`Channel`]s. Values stay as the file has them; [`Dataset::si`] converts them and checks the
//! dimension.
//!
//! The Rust items of this crate are internal to hil-bench, and may change in any release.

mod arrays;
mod axis;
mod binary;
mod channel;
mod container;
mod dataset;
mod error;
mod foreign;
mod heading;
mod instrument;
mod lvm;
pub mod matlab;
mod options;
mod read;
mod table;
pub mod text;
mod uff;
mod wave;
mod workbook;

pub use channel::{Abscissa, Channel, Content, Domain, Point, Positions};
pub use container::{Matrix, read_matrices};
pub use dataset::{Dataset, Entry, TextColumn};
pub use error::{Cause, FileError, Problem, Result};
pub use options::{
    Columns, Decimal, GivenUnit, ReadOptions, Sensitivity, Separator, UnknownChannel,
};

/// The largest file, and the most that one may unpack to, in bytes.
const MAX_BYTES: u64 = 2 << 30;
/// The most numbers in a file.
pub const MAX_VALUES: usize = 250_000_000;
/// The most columns in a table.
const MAX_COLUMNS: usize = 1024;
/// The most channels in a file.
const MAX_CHANNELS: usize = 100_000;

/// What a reader of text gives: its error names the place and the remedy, but not the file.
type Parsed<T> = std::result::Result<T, String>;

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
pub fn room_for(count: usize) -> Parsed<Vec<f64>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(count)
        .map_err(|_| "too large for the free memory; split the record")?;
    Ok(values)
}

/// The start of a user's text, safe to print.
pub fn excerpt(text: &str) -> String {
    let mut short = printable(&text.chars().take(40).collect::<String>());
    if text.chars().nth(40).is_some() {
        short.push('…');
    }
    short
}

/// A name on one line, without control characters or doubled spaces.
pub fn printable(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || c.is_control());
    words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}
