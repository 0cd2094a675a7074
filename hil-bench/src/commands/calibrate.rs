//! `hil-bench calibrate`.

use crate::config::ConfigArgs;
use crate::error::{Exit, Result};
use crate::experiment::calibration::{Request, calibrate};
use crate::output::OutputArgs;
use crate::session::RigArgs;

/// Shake the structure, identify its modes and the loop's latency, and write a set-up with them
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench calibrate dummy-tool --set simulation.frequency_error=0.02\n  \
    hil-bench run results/dummy-tool-calibrated.toml"
)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    request: Request,
    #[command(flatten)]
    rig: RigArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let setup = args.config.setup()?;
    let files = args
        .output
        .files(&format!("{}-calibrated", setup.document().name()))?;
    let (report, _) = calibrate(&setup, &args.rig, &args.request, &files, "")?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
