//! `hil-bench fit`.

use std::path::PathBuf;

use lab::data::cutting::{Axes, Direction, FitOptions, Law};
use lab::error::Result;
use lab::options::{DIRECTIONS, LAWS, TOOTH_COUNTS};
use units::{Length, Ratio, Speed};

use crate::flags::{FilesArgs, choice};
use crate::output::Exit;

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
    /// The table of runs
    #[arg(value_name = "RUNS")]
    table: PathBuf,
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    files: FilesArgs,
}

#[derive(Debug, clap::Args)]
struct FitArgs {
    /// The law to fit
    #[arg(long, value_parser = choice(LAWS))]
    law: Law,
    /// The milling direction; if the table has a `direction` column, the rows to take
    #[arg(long, value_parser = choice(DIRECTIONS))]
    direction: Direction,
    /// The number of teeth
    #[arg(long, value_parser = clap::value_parser!(u8).range(TOOTH_COUNTS))]
    teeth: u8,
    /// The cutter's diameter
    #[arg(long, value_name = "LENGTH")]
    diameter: Length,
    /// The width of cut
    #[arg(long, value_name = "LENGTH")]
    width: Option<Length>,
    /// The width of cut over the diameter
    #[arg(long, value_name = "RATIO")]
    radial_immersion: Option<Ratio>,
    /// The depth of all runs, if the table has no such column
    #[arg(long, value_name = "LENGTH")]
    depth: Option<Length>,
    /// The spindle speed of all runs, if the table has no such column
    #[arg(long)]
    speed: Option<Speed>,
    /// The channels that give the force on the tool along the feed, across it and along the tool;
    /// a minus turns one round [default: Fx,Fy,Fz]
    #[arg(long, value_name = "X,Y[,Z]", allow_hyphen_values = true)]
    axes: Option<Axes>,
}

impl From<FitArgs> for FitOptions {
    fn from(args: FitArgs) -> Self {
        Self {
            law: args.law,
            direction: args.direction,
            teeth: args.teeth,
            diameter: args.diameter,
            width: args.width,
            radial_immersion: args.radial_immersion,
            depth: args.depth,
            speed: args.speed,
            axes: args.axes,
        }
    }
}

pub fn execute(args: Args) -> Result<Exit> {
    let report = FitOptions::from(args.fit).run(&args.table, &args.files.options())?;
    args.files.output.report(&report, &report)?;
    Ok(Exit::checked(report.is_usable()))
}
