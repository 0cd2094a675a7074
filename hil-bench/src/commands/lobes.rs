//! `hil-bench lobes`.

use std::path::PathBuf;

use lab::data::lobes::MeasuredLobesOptions;
use lab::error::Result;
use lab::prediction::{LobesOptions, METHODS};
use sim_core::stability::Method;
use units::{Length, Range, Ratio, Speed};

use super::modes::CurveArgs;
use crate::flags::{ConfigArgs, ReadArgs, SolverArgs, choice};
use crate::output::{Exit, OutputArgs};

/// Draw the stability lobes, with and without the support
#[derive(clap::Args)]
#[command(
    mut_group("CurveArgs", |group| group.requires("frf")),
    mut_group("ReadArgs", |group| group.requires("frf")),
    after_help = "Example:\n  hil-bench lobes milling --speeds 5000:25000:400 --max-depth \"10 mm\" --map"
)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Spindle speeds, in rpm [default: 400 from half to twice cut.speed]
    #[arg(long, value_name = "FROM:TO:COUNT")]
    speeds: Option<Range<Speed>>,
    #[command(flatten)]
    solver: SolverArgs,
    /// Draw this method's lobes too
    #[arg(long, value_name = "METHOD", value_parser = choice(&METHODS))]
    compare: Vec<Method>,
    /// Also give the modulus on a grid of speeds and depths
    #[arg(long)]
    map: bool,
    /// The depths of the map, which this implies [default: 200, from 0 to the top of the chart]
    #[arg(long, value_name = "FROM:TO:COUNT")]
    depths: Option<Range<Length>>,
    /// How far the natural frequencies may be off, either way
    #[arg(long, value_name = "RATIO", default_value = "0")]
    frequency_uncertainty: Ratio,
    /// How far the damping ratios may be off, either way
    #[arg(long, value_name = "RATIO", default_value = "0")]
    damping_uncertainty: Ratio,
    /// How far the cutting coefficients may be off, either way
    #[arg(long, value_name = "RATIO", default_value = "0")]
    coefficient_uncertainty: Ratio,
    /// Hold the best speeds to this error of the wall, either way
    #[arg(long, value_name = "LENGTH")]
    max_form_error: Option<Length>,
    #[command(flatten)]
    output: OutputArgs,
    /// Draw the lobes of these measured curves or hammer hits instead, beside those of the modes
    #[arg(
        long,
        value_name = "FILE",
        num_args = 1..,
        conflicts_with_all = ["compare", "map", "depths", "frequency_uncertainty", "damping_uncertainty", "coefficient_uncertainty", "max_form_error"],
        help_heading = "Measured curves"
    )]
    frf: Vec<PathBuf>,
    #[command(flatten, next_help_heading = "Measured curves")]
    curves: CurveArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    if !args.frf.is_empty() {
        let options = MeasuredLobesOptions {
            curves: args.curves.into(),
            speeds: args.speeds.map(|speed| speed.values()),
            solver: args.solver.into(),
        };
        let curves = (&args.frf[..], &args.read.into());
        let report = options.run(args.config.document()?, curves, &args.output.folder())?;
        args.output.report(&report, &report)?;
        return Ok(Exit::Done);
    }
    let options = LobesOptions {
        speeds: args.speeds.map(|speed| speed.values()),
        solver: args.solver.into(),
        compare: args.compare,
        map: args.map,
        depths: args.depths,
        frequency_uncertainty: args.frequency_uncertainty,
        damping_uncertainty: args.damping_uncertainty,
        coefficient_uncertainty: args.coefficient_uncertainty,
        max_form_error: args.max_form_error,
    };
    let report = options.run(&args.config.setup()?, &args.output.folder())?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
