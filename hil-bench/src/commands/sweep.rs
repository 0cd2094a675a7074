//! `hil-bench sweep`.

use std::path::PathBuf;

use sim_core::stability::{Method, Options};

use crate::config::{ConfigArgs, Setup};
use crate::dashboard::{DashboardArgs, Role};
use crate::error::{Error, Exit, Result};
use crate::experiment::calibration;
use crate::experiment::sweep::{self, Earlier, Heading, LobesPlan, Plan, Sweep, SweepReport};
use crate::output::{OutputArgs, log_warnings};
use crate::prediction::{Prediction, SolverArgs, method_parser};
use crate::session::RigArgs;
use crate::units::{Length, Range, Ratio, Speed, Time};

/// The most speeds or periods.
const MAX_COLUMNS: usize = 2000;
/// The most depths or gains in a grid.
const MAX_LEVELS: usize = 200;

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
    #[arg(long, value_name = "FROM:TO:COUNT", conflicts_with = "max_depth")]
    depths: Option<Range<Length>>,
    /// How near a stable and an unstable depth must be to end the search, from 0.1% to 50%
    #[arg(long, value_name = "RATIO", default_value = "2%")]
    resolution: Ratio,
    /// Measure each speed without the support too
    #[arg(long)]
    baseline: bool,
    /// Sweep the support alone, over these periods, in place of a cut
    #[arg(long, value_name = "FROM:TO:COUNT", requires = "gains")]
    #[arg(conflicts_with_all = ["speeds", "depths", "resolution", "baseline", "compare", "max_depth", "method"])]
    periods: Option<Range<Time>>,
    /// The gains for --periods
    #[arg(
        long,
        value_name = "FROM:TO:COUNT",
        requires = "periods",
        allow_hyphen_values = true
    )]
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
    #[arg(long, value_name = "METHOD", value_parser = method_parser())]
    compare: Vec<Method>,
    #[command(flatten)]
    rig: RigArgs,
    #[command(flatten)]
    dashboard: DashboardArgs,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    fn solver(&self) -> Result<Options> {
        let mut options = self.solver.options()?;
        if let Some(depths) = self.depths {
            if depths.from.si() < 0.0 || !(1e-9..=100.0).contains(&depths.to.si()) {
                return Err(Error::input(
                    "--depths must lie between 0 and 100 m, and end above 0",
                ));
            }
            options.max_depth = depths.to.si();
        }
        Ok(options)
    }

    fn plan(&self, setup: &Setup, solver: Options) -> Result<Plan> {
        let counts = [
            ("--speeds", self.speeds.map(|it| it.count), MAX_COLUMNS),
            ("--periods", self.periods.map(|it| it.count), MAX_COLUMNS),
            ("--depths", self.depths.map(|it| it.count), MAX_LEVELS),
            ("--gains", self.gains.map(|it| it.count), MAX_LEVELS),
        ];
        if let Some((flag, _, most)) = counts.iter().find(|it| it.1 > Some(it.2)) {
            return Err(Error::input(format!(
                "a sweep has at most {most} {flag}; lower COUNT"
            )));
        }
        if let Some((periods, gains)) = self.periods.zip(self.gains) {
            return Ok(Plan::Support {
                periods_s: periods.si(),
                gains: gains.si(),
            });
        }
        if !(1e-3..=0.5).contains(&self.resolution.si()) {
            return Err(Error::input("--resolution must be from 0.1% to 50%"));
        }
        let theory = Prediction::of(setup, solver)?;
        if self.baseline && theory.without_support().is_none() {
            return Err(setup.document().error(
                "support",
                "--baseline needs a support that acts; add or enable one, or leave the flag out",
            ));
        }
        let speeds = theory.speeds_or_around(self.speeds, 40)?;
        Ok(Plan::Lobes(LobesPlan {
            speeds_rpm: speeds.into_iter().map(|it| Speed(it).rpm()).collect(),
            depths_m: self.depths.map(|it| it.si()).unwrap_or_default(),
            max_depth_m: solver.max_depth,
            resolution: self.resolution.si(),
            baseline: self.baseline,
        }))
    }
}

pub fn execute(args: Args) -> Result<Exit> {
    let solver = args.solver()?;
    let mut setup = args.config.setup()?;
    if setup.later_physics().next().is_some() {
        tracing::warn!("a sweep uses the settings at the start, and leaves out the timeline");
        setup = setup.without_events();
    }
    let (plan, rig) = (&args.plan(&setup, solver)?, &args.rig);
    sweep::check(&setup, plan, rig)?;
    let heading = Heading::new(&setup, plan, rig, args.calibrate);
    let earlier = args
        .resume
        .as_deref()
        .map(|path| Earlier::read(path, &heading));
    let earlier = earlier.transpose()?.unwrap_or_default();
    let files = args
        .output
        .files(&format!("{}-sweep", setup.document().name()))?;
    if args.calibrate {
        setup = calibration::calibrated(&setup, rig, &files)?;
    }

    let speeds = match plan {
        Plan::Lobes(plan) => plan.speeds_rpm.first().zip(plan.speeds_rpm.last()),
        Plan::Support { .. } => None,
    };
    let speeds = speeds.map(|(from, to)| (Speed::from_rpm(*from).si(), Speed::from_rpm(*to).si()));
    let role = Role::Sweep {
        speeds: speeds.unwrap_or_default(),
    };
    let mut page = args.dashboard.open(&plan.opening(&setup)?, rig, role)?;
    let sweep = Sweep {
        setup: &setup,
        plan,
        rig,
        solver,
    };
    let measured = sweep.measure(&files.path("jsonl"), &heading, earlier, page.as_mut())?;
    drop(page);

    let report = SweepReport::new(&sweep, &measured, args.calibrate, &files)?;
    // The result is printed even if the disk is full.
    let saved = report.write(&sweep, &args.compare, &files);
    log_warnings(&report.warnings);
    args.output.report(&report, &report)?;
    match measured.error.map_or(saved, Err) {
        Err(error) if report.fault.is_some() => Err(Error::rig(error)),
        _ if report.fault.is_some() => Ok(Exit::RigFault),
        saved => saved.map(|()| Exit::Done),
    }
}
