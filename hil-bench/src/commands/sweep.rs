//! `hil-bench sweep`.

use std::path::PathBuf;

use lab::error::Result;
use lab::experiment::sweep::SweepOptions;
use lab::prediction::METHODS;
use sim_core::stability::Method;
use units::{Length, Range, Ratio, Speed, Time};

use crate::dashboard::{DashboardArgs, Role};
use crate::flags::{ConfigArgs, RigArgs, SolverArgs, choice};
use crate::output::{Exit, OutputArgs};

/// Measure a stability chart on the rig, and draw it over the prediction
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench sweep toth-stepan/point-a --speeds 15000:40000:51 --baseline\n  \
    hil-bench sweep toth-stepan/point-a --periods \"10:300 us:30\" --gains 0.05:1.95:20"
)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Spindle speeds, in rpm [default: 40 from half to twice cut.speed]
    #[arg(long, value_name = "FROM:TO:COUNT")]
    speeds: Option<Range<Speed>>,
    /// Try all these depths at each speed, which finds islands, and go no deeper
    #[arg(long, value_name = "FROM:TO:COUNT")]
    depths: Option<Range<Length>>,
    /// How near a stable and an unstable depth must be to end the search, from 0.1% to 50%
    #[arg(long, value_name = "RATIO", default_value = "2%")]
    resolution: Ratio,
    /// Measure each speed without the support too
    #[arg(long)]
    baseline: bool,
    /// Also find from what depth a knock of this size turns a stable cut to chatter
    #[arg(long, value_name = "LENGTH")]
    knock: Option<Length>,
    /// Sweep the support alone, over these periods, in place of a cut
    #[arg(long, value_name = "FROM:TO:COUNT")]
    periods: Option<Range<Time>>,
    /// The gains for --periods
    #[arg(long, value_name = "FROM:TO:COUNT", allow_hyphen_values = true)]
    gains: Option<Range<Ratio>>,
    /// Identify the structure first, and sweep with that model
    #[arg(long)]
    calibrate: bool,
    /// Keep the trials in this journal (.jsonl), left by the same command, and run the rest
    #[arg(long, value_name = "JOURNAL")]
    resume: Option<PathBuf>,
    #[command(flatten)]
    solver: SolverArgs,
    /// Draw this method's lobes too
    #[arg(long, value_name = "METHOD", value_parser = choice(&METHODS))]
    compare: Vec<Method>,
    #[command(flatten)]
    rig: RigArgs,
    #[command(flatten)]
    dashboard: DashboardArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = SweepOptions {
        speeds: args.speeds.map(|speed| speed.values()),
        depths: args.depths,
        resolution: args.resolution,
        baseline: args.baseline,
        knock: args.knock,
        periods: args.periods,
        gains: args.gains,
        calibrate: args.calibrate,
        resume: args.resume,
        solver: args.solver.into(),
        compare: args.compare,
    };
    let (setup, rig) = (args.config.setup()?, args.rig.into());
    let open = |opening: &_, speeds| args.dashboard.open(opening, &rig, Role::Sweep { speeds });
    let finished = options.run(&setup, &rig, &args.output.folder(), open)?;
    args.output.report(&finished.report, &finished.report)?;
    Exit::after_run(finished.report.fault.is_some(), finished.error)
}
