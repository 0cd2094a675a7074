//! What the results of `inspect`, `modes` and `fit` have in common.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use super::ReadArgs;
use super::destination::Destination;
use crate::error::{Exit, Result};
use crate::output::OutputArgs;
use crate::plot::Figure;

/// The flags of a command that makes settings from measurements. Use with `#[command(flatten)]`.
#[derive(Debug, clap::Args)]
pub struct FilesArgs {
    /// Write the result into a copy of this file or preset, ready for `run` and `lobes`
    #[arg(long, value_name = "CONFIG")]
    into: Option<String>,
    #[command(flatten)]
    pub(super) output: OutputArgs,
    #[command(flatten)]
    pub(super) read: ReadArgs,
}

impl FilesArgs {
    pub(super) fn destination(&self) -> Result<Destination> {
        Destination::open(self.into.as_deref())
    }

    /// Prints a report, and gives the exit status for one that did or did not succeed.
    pub fn conclude(
        &self,
        report: &(impl Serialize + fmt::Display),
        succeeded: bool,
    ) -> Result<Exit> {
        self.output.report(report, report)?;
        Ok(if succeeded {
            Exit::Done
        } else {
            Exit::CheckFailed
        })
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

/// Writes rows with their columns aligned.
pub(super) fn write_columns<const N: usize>(
    f: &mut impl fmt::Write,
    rows: &[[String; N]],
) -> fmt::Result {
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count().min(60))
            .max()
            .unwrap_or(0)
    });
    rows.iter().try_for_each(|row| {
        let cells: Vec<String> = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        writeln!(f, "{}", cells.join("  ").trim_end())
    })
}
