//! `hil-bench inspect`.

use std::path::PathBuf;

use crate::data::{ReadArgs, overview};
use crate::error::{Exit, Result};
use crate::output::OutputArgs;

/// Show what is read from a measurement file: channels, units, rate and a plot
///
/// Reads UFF 58 and 58b, LabVIEW .lvm, Kistler DynoWare exports, CSV and other text tables, .xlsx
/// and hil-bench recordings.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench inspect hits.lvm --sensitivity \"hammer=2.25 mV/N\"")]
pub struct Args {
    /// The file; its content tells the format
    file: PathBuf,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let dataset = args.read.read(&args.file)?;
    args.read.check_names()?;
    let files = args.output.files_after(&args.file, "inspect")?;
    let plot = files.svg("svg", &overview::figure(&dataset))?;
    let overview = overview::Overview::new(&dataset, plot);
    args.output.report(&overview, &overview)?;
    Ok(Exit::Done)
}
