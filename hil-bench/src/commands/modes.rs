//! `hil-bench modes`.

use std::path::PathBuf;

use lab::data::modal::{CurveOptions, Link, ModalOptions};
use lab::error::Result;
use lab::options::MODEL_ORDERS;
use sim_core::identification::Search;
use units::{Frequency, Length, Range, Time};

use crate::flags::FilesArgs;
use crate::output::Exit;

/// Identify modes from hammer hits or frequency responses, and write them as a plant
///
/// Masses need a driving point, where force and response were measured together, and known units.
/// The exit status is 1 if no pole can be trusted.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench modes tap-x.lvm tap-y.lvm --points x,y --band 200:3000"
)]
pub struct Args {
    /// Frequency responses, or records of force and response
    #[arg(required = true, value_name = "FILE")]
    paths: Vec<PathBuf>,
    /// The point that cuts, for which the plant is written [default: the first driving point]
    #[arg(long, value_name = "POINT")]
    at: Option<String>,
    /// Write a path: where the points lie along the part, as FROM:TO:COUNT or a list
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    positions: Vec<Range<Length>>,
    /// The highest model order; raise it for more than about twenty modes
    #[arg(
        long,
        default_value_t = Search::ORDER as u16,
        value_parser = clap::value_parser!(u16).range(MODEL_ORDERS)
    )]
    order: u16,
    #[command(flatten)]
    curves: CurveArgs,
    #[command(flatten)]
    files: FilesArgs,
}

/// The flags that make frequency responses of files.
#[derive(Debug, clap::Args)]
pub struct CurveArgs {
    /// The band to use, in Hz [default: what the measurement covers]
    #[arg(long, value_name = "FROM:TO", value_parser = Range::<Frequency>::interval)]
    band: Option<Range<Frequency>>,
    /// Where each curve was measured, in order: `x` or `2z` for a driving point, `2z/1z` for
    /// response/force
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    points: Vec<Link>,
    /// How far the response's channel lags the force's, to be taken out
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    delay: Option<Time>,
    /// The force channel of a record, by name or number [default: the one in newtons]
    #[arg(long, value_name = "CHANNEL")]
    force: Option<String>,
    /// A response channel of a record, or one curve of several; may be repeated [default: all
    /// that measure motion]
    #[arg(long, value_name = "CHANNEL")]
    response: Vec<String>,
    /// The longest stretch of a record in one average [default: chosen from the record]
    #[arg(long, value_name = "TIME")]
    block: Option<Time>,
    /// Average double, overloaded and cut-off hits too
    #[arg(long)]
    keep_flawed: bool,
    /// The force is continuous, as from a shaker: average overlapping Hann windows
    #[arg(long)]
    continuous: bool,
}

impl From<CurveArgs> for CurveOptions {
    fn from(args: CurveArgs) -> Self {
        Self {
            band: args.band,
            points: args.points,
            delay: args.delay,
            force: args.force,
            response: args.response,
            block: args.block,
            keep_flawed: args.keep_flawed,
            continuous: args.continuous,
        }
    }
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = ModalOptions {
        curves: args.curves.into(),
        at: args.at,
        positions: args.positions,
        order: args.order,
    };
    let report = options.run(&args.paths, &args.files.options())?;
    args.files.output.report(&report, &report)?;
    Ok(Exit::checked(report.summary.has_modes()))
}
