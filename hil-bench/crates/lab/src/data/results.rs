//! What the results of `inspect`, `modes` and `fit` have in common.

use std::path::PathBuf;

use formats::ReadOptions;
use plot::Figure;

use super::destination::Destination;
use crate::error::Result;
use crate::output::Folder;

/// How to read measurements, and where the settings made from them go.
#[derive(Debug, Clone, Default)]
pub struct FileOptions {
    /// A file or preset, into a copy of which the result is written.
    pub into: Option<String>,
    /// Where the result files go.
    pub output: Folder,
    /// How to read.
    pub read: ReadOptions,
}

impl FileOptions {
    pub(super) fn destination(&self) -> Result<Destination> {
        Destination::open(self.into.as_deref())
    }
}

/// A path for a report. JSON cannot hold one that is not UTF-8.
pub(super) fn shown(path: PathBuf) -> String {
    path.display().to_string()
}

/// An empty figure, which says so if its data are synthetic.
pub(super) fn titled(title: &str, synthetic: bool) -> Figure {
    let figure = Figure::new(title);
    if synthetic {
        figure.note("From synthetic data.")
    } else {
        figure
    }
}
