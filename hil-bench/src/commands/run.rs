//! `hil-bench run`.

use crate::config::ConfigArgs;
use crate::dashboard::{DashboardArgs, Role};
use crate::error::{Error, Exit, Result};
use crate::output::{OutputArgs, Progress, log_warnings};
use crate::recording::{Header, Recorder};
use crate::session::{self, Chart, Conduct, Options, Report, RigArgs};
use crate::units::Time;

/// A run shorter than this, in s, is over before anyone has turned a knob.
const BRIEF: f64 = 10.0;

/// Run the loop: emulate the cut, support the workpiece, and say whether it chatters
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench run robot-assisted --set \"cut.depth=9 mm\"")]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    rig: RigArgs,
    #[command(flatten)]
    dashboard: DashboardArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let setup = args.config.setup()?;
    let runnable = setup.runnable()?;
    let name = setup.document().name();
    let files = args.output.files(&name)?;
    let mut page = args.dashboard.open(&setup, &args.rig, Role::Run)?;
    if page.is_some() && runnable.duration < BRIEF {
        tracing::warn!(
            "the run ends {} after the cut starts; for time to tune, add --set \"loop.duration=10 min\"",
            Time(runnable.duration)
        );
    }
    let options = Options {
        rig: args.rig,
        conduct: match page {
            Some(_) => Conduct::Attended,
            None => Conduct::Automatic,
        },
        paced: page.is_some(),
    };
    let mut chart = Chart::new(&runnable.settings);

    let (recorder, mut ending) = session::run(&setup, &options, |session| {
        let header = Header::new(
            &setup,
            session.analysis().coefficients(),
            &options.rig,
            session.devices(),
        );
        let mut recorder = Recorder::create(&files.path("mcap"), header, session.is_lock_step())?;
        let cycles = runnable.settings.timing.cycles(runnable.duration);
        // An attended run waits to be armed, so nobody knows how many cycles it will have.
        let progress = page.is_none().then(|| Progress::new("cycles", cycles));
        while let Some(batch) = session.next() {
            if let Some(page) = &mut page {
                page.update(&batch, session);
            }
            if !recorder.record(&batch) {
                // An experiment that cannot be kept is not worth going on with.
                session.finish();
            }
            chart.take(&batch, session.analysis().coefficients().settings());
            progress.iter().for_each(|it| it.set(session.cycles()));
        }
        Ok(recorder)
    })?;
    if let Some(page) = &mut page {
        page.end();
    }

    ending.dropped_cycles += recorder.dropped_cycles();
    let mut report = Report::new(name, &options.rig, &ending);
    report.recording = Some(files.path("mcap"));
    report.plot = files
        .svg("svg", &chart.figure(&report))
        .inspect_err(|error| tracing::warn!("{error}"))
        .ok();
    // The result is printed even if the disk is full.
    let saved = recorder.finish(&report).and(files.json("json", &report));
    log_warnings(&report.warnings);
    args.output.report(&report, &report)?;
    match saved {
        Err(error) if report.fault.is_some() => Err(Error::rig(error)),
        _ if report.fault.is_some() => Ok(Exit::RigFault),
        saved => saved.map(|_| Exit::Done),
    }
}
