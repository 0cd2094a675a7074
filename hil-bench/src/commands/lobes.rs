//! `hil-bench lobes`.

use sim_core::stability::Method;

use crate::config::ConfigArgs;
use crate::error::{Error, Exit, Result};
use crate::output::OutputArgs;
use crate::prediction::{LobesReport, Prediction, SolverArgs, Subject, method_parser, watched};
use crate::units::{Length, Range, Speed};

/// The most points in a map.
const MAX_MAP: usize = 4_000_000;
const DEFAULT_DEPTHS: usize = 200;

/// Draw the stability lobes, with and without the support
#[derive(clap::Args)]
#[command(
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
    #[arg(long, value_name = "METHOD", value_parser = method_parser())]
    compare: Vec<Method>,
    /// Also give the modulus on a grid of speeds and depths
    #[arg(long)]
    map: bool,
    /// The depths of the map, which this implies [default: 200, from 0 to the top of the chart]
    #[arg(long, value_name = "FROM:TO:COUNT")]
    depths: Option<Range<Length>>,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = args.solver.options()?;
    let setup = args.config.setup()?;
    let prediction = Prediction::of(&setup, options)?;
    let speeds = prediction.speeds_or_around(args.speeds, 400)?;
    let map = args.map || args.depths.is_some();
    let points = speeds.len() * args.depths.map_or(DEFAULT_DEPTHS, |depths| depths.count);
    if map && points > MAX_MAP {
        return Err(Error::input(format!(
            "a map has at most {MAX_MAP} points, not {points}; use fewer --speeds or --depths"
        )));
    }
    if args
        .depths
        .is_some_and(|depths| depths.from.si() < 0.0 || depths.to.si() > 100.0)
    {
        return Err(Error::input("--depths must lie between 0 and 100 m"));
    }
    let files = args
        .output
        .files(&format!("{}-lobes", setup.document().name()))?;

    let top = args.solver.max_depth.map(Length::si);
    let mut report = LobesReport::new(&prediction, &speeds, &args.compare, top)
        .map_err(|reason| Error::input(format!("{}: {reason}", setup.document().label())))?;
    if map {
        let depths = args.depths.unwrap_or(Range {
            from: Length(0.0),
            to: Length(report.top()),
            count: DEFAULT_DEPTHS,
        });
        report.add_map(watched("Map", speeds.len() as u64, |watch| {
            prediction.map(&speeds, &depths.si(), watch)
        }));
    }
    let subject = Subject {
        system: &prediction.system,
        method: options.method,
        speeds: &speeds,
        depths: &report.depths(),
    };
    report.warnings.extend(subject.warnings(&setup));
    report.write(&files, &setup.document().name())?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
