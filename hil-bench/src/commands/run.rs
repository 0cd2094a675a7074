//! `hil-bench run`.

use crate::config::ConfigArgs;
use crate::error::{Exit, Result};
use crate::output::{OutputArgs, Progress};
use crate::session::{self, Chart, Options, Report, RigArgs};

/// Run the loop: emulate the cut, support the workpiece, and say whether it chatters
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench run robot-assisted --set \"cut.depth=9 mm\"")]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    rig: RigArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let setup = args.config.setup()?;
    let runnable = setup.runnable()?;
    let name = setup.document().name();
    let files = args.output.files(&name)?;
    let options = Options {
        rig: args.rig,
        ..Options::default()
    };
    let mut chart = Chart::new(&runnable.settings);

    let ((), ending) = session::run(&setup, &options, |session| {
        let progress = Progress::new("cycles", runnable.settings.timing.cycles(runnable.duration));
        while let Some(batch) = session.next() {
            chart.take(&batch, session.analysis().coefficients().settings());
            progress.set(session.cycles());
        }
        Ok(())
    })?;

    let mut report = Report::new(name, &options.rig, &ending);
    report.plot = Some(files.svg("svg", &chart.figure(&report))?);
    files.json("json", &report)?;
    for warning in &report.warnings {
        tracing::warn!("{warning}");
    }
    args.output.report(&report, &report)?;
    Ok(if report.fault.is_some() {
        Exit::RigFault
    } else {
        Exit::Done
    })
}
