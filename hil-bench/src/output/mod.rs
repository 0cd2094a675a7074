//! Where results go: standard output, result files and the progress bar.

mod files;
mod progress;
mod table;

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

pub use files::Files;
pub use progress::Progress;
pub use table::{Cell, Csv};

use crate::error::{Error, Result};

/// The flags of every command that leaves results. Use with `#[command(flatten)]`.
#[derive(Debug, Clone, clap::Args)]
pub struct OutputArgs {
    /// Print one JSON object, in SI units, instead of the summary
    #[arg(long)]
    pub json: bool,
    /// Folder for result files
    #[arg(long, value_name = "DIR", default_value = "results")]
    pub out: PathBuf,
    /// Replace an earlier result instead of taking the next free name
    #[arg(long)]
    pub overwrite: bool,
}

impl OutputArgs {
    /// Claims a name for this command's result files: `stem`, or else `stem-2`, `stem-3` and so
    /// on. Call it before long work, so that a folder that cannot be written is found early.
    pub fn files(&self, stem: &str) -> Result<Files> {
        Files::claim(&self.out, stem, self.overwrite)
    }

    /// As [`files`](Self::files), for the `work` done on a file: `tap.lvm` gives `tap-modes`.
    pub fn files_after(&self, input: &Path, work: &str) -> Result<Files> {
        let stem = input.file_stem().unwrap_or_default().to_string_lossy();
        self.files(&format!("{stem}-{work}"))
    }

    /// Prints `result` if `--json` was given, and `summary` otherwise.
    pub fn report(&self, result: &impl Serialize, summary: impl Display) -> Result<()> {
        if self.json {
            print_json(result)
        } else {
            print(summary)
        }
    }
}

/// Prints one JSON object on standard output. A number that is not finite becomes `null`.
pub fn print_json(result: &impl Serialize) -> Result<()> {
    print(serde_json::to_string_pretty(result).map_err(Error::input)?)
}

/// Prints text on standard output and ends the line. A reader that has left, as `head` does, is
/// not an error.
pub fn print(text: impl Display) -> Result<()> {
    let text = text.to_string();
    let mut stdout = std::io::stdout().lock();
    match writeln!(stdout, "{}", text.trim_end_matches('\n')).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::input(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Logs each of `warnings` on standard error.
pub fn log_warnings(warnings: &[String]) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
}
