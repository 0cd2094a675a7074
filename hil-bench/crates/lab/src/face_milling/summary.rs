//! What the three summaries share.

use std::fmt::{self, Formatter};
use std::path::PathBuf;

/// A row of headings, which are separated by `|`.
pub(super) fn headings(line: &str) -> Vec<String> {
    line.split('|').map(str::to_owned).collect()
}

pub(super) fn written(f: &mut Formatter<'_>, files: &[PathBuf]) -> fmt::Result {
    writeln!(f)?;
    files
        .iter()
        .try_for_each(|path| writeln!(f, "Wrote {}", path.display()))
}
