//! `hil-bench fit`.

use crate::data::FilesArgs;
use crate::data::cutting::FitArgs;
use crate::error::{Exit, Result};

/// Fit a cutting-force law to dynamometer runs, and write it as a cut
///
/// RUNS has a row for each run, with the columns `depth`, `feed` and `speed`, and either `file`
/// (a dynamometer record) or the forces themselves: `Fx`, `Fy` and `Fz`, or `Ft` and `Fr`.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench fit runs.csv --law power --direction down --teeth 2 \\\n    \
    --diameter \"50 mm\" --width \"8 mm\" --axes=-Fx,-Fy"
)]
pub struct Args {
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    files: FilesArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let report = args.fit.run(&args.files)?;
    args.files.conclude(&report, report.is_usable())
}
