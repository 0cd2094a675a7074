//! Where results go: result files, progress and warnings.

mod columns;
mod files;
mod progress;
mod table;

use std::path::{Path, PathBuf};

pub(crate) use columns::{write_columns, write_figures};
pub use files::Files;
pub use progress::{Meter, Progress, show_progress_with};
pub use table::{Cell, Csv};

use crate::error::{Error, Result};

/// The folder for result files.
#[derive(Debug, Clone)]
pub struct Folder {
    /// Where it is, or is to be made.
    pub path: PathBuf,
    /// Whether to replace an earlier result instead of taking the next free name.
    pub overwrite: bool,
}

impl Default for Folder {
    fn default() -> Self {
        Self {
            path: "results".into(),
            overwrite: false,
        }
    }
}

impl Folder {
    /// Claims a name for an experiment's result files: `stem`, or else `stem-2`, `stem-3` and so
    /// on. Call it before long work, so that a folder that cannot be written is found early.
    pub fn files(&self, stem: &str) -> Result<Files> {
        Files::claim(&self.path, stem, self.overwrite)
    }

    /// As [`files`](Self::files), for the `work` done on a file: `tap.lvm` gives `tap-modes`.
    pub fn files_after(&self, input: &Path, work: &str) -> Result<Files> {
        let stem = input.file_stem().unwrap_or_default().to_string_lossy();
        self.files(&format!("{stem}-{work}"))
    }
}

/// The result of work on a rig. It is known even if the disk is full.
#[derive(Debug)]
pub struct Finished<Report> {
    /// What was found.
    pub report: Report,
    /// What ended the work early or kept its files from being written, other than a fault.
    pub error: Option<Error>,
}

/// Logs each of `warnings` on standard error.
pub fn log_warnings(warnings: &[String]) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
}
