//! `hil-bench stability`.

use std::path::PathBuf;

use lab::error::Result;
use lab::prediction::StabilityReport;

use crate::flags::{ConfigArgs, SolverArgs};
use crate::output::{Exit, OutputArgs};

/// Predict whether a cut chatters, and from what depth
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench stability robot-assisted --set \"cut.depth=20 mm\"")]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    solver: SolverArgs,
    /// Print one JSON object, in SI units, instead of the summary
    #[arg(long)]
    json: bool,
    /// Also write that object into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier result instead of taking the next free name
    #[arg(long)]
    overwrite: bool,
}

pub fn execute(args: Args) -> Result<Exit> {
    let keep = args.out.is_some();
    let output = OutputArgs {
        json: args.json,
        out: args.out.unwrap_or_default(),
        overwrite: args.overwrite,
    };
    let folder = keep.then(|| output.folder());
    let report = StabilityReport::new(&args.config.setup()?, args.solver.into(), folder.as_ref())?;
    output.report(&report, &report)?;
    Ok(Exit::Done)
}
