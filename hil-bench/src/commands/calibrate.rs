//! `hil-bench calibrate`.

use lab::error::Result;
use lab::experiment::calibration::{AVERAGES, Known, Request, calibrate};
use lab::options::{AVERAGE_COUNTS, KNOWN};
use units::{Force, Frequency, Length, Range};

use crate::flags::{ConfigArgs, RigArgs, choice};
use crate::output::{Exit, OutputArgs};

/// Shake the structure, identify its modes and the signal path, and write a set-up with them
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench calibrate dummy-tool --set simulation.frequency_error=0.02\n  \
    hil-bench run results/dummy-tool-calibrated.toml"
)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    request: RequestArgs,
    #[command(flatten)]
    rig: RigArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Debug, Clone, clap::Args)]
struct RequestArgs {
    /// The frequencies to search, in Hz [default: all that the sampling allows]
    #[arg(long, value_name = "FROM:TO", value_parser = Range::<Frequency>::interval)]
    band: Option<Range<Frequency>>,
    /// The largest force of the chirp [default: half of limits.force]
    #[arg(long)]
    force: Option<Force>,
    /// Chirps to average along each axis
    #[arg(long, value_name = "COUNT", default_value_t = AVERAGES, value_parser = clap::value_parser!(u32).range(AVERAGE_COUNTS))]
    averages: u32,
    /// What is known already [default: force-sensor if there is one, else gain]
    #[arg(long, value_parser = choice(KNOWN))]
    known: Option<Known>,
    /// Then measure with the support on, and plot that over the bare response and the prediction
    #[arg(long)]
    supported: bool,
    /// Walk the robot along the part, as in "0:400 mm:9", and write its path [default: along
    /// plant.path, if there is one]
    #[arg(long, value_name = "FROM:TO:COUNT", allow_hyphen_values = true)]
    positions: Option<Range<Length>>,
}

impl From<RequestArgs> for Request {
    fn from(args: RequestArgs) -> Self {
        Self {
            band: args.band,
            force: args.force,
            averages: args.averages,
            known: args.known,
            supported: args.supported,
            positions: args.positions,
        }
    }
}

pub fn execute(args: Args) -> Result<Exit> {
    let setup = args.config.setup()?;
    let files = args
        .output
        .files(&format!("{}-calibrated", setup.document().name()))?;
    let (report, _) = calibrate(&setup, &args.rig.into(), &args.request.into(), &files, "")?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
