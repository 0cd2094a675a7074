//! `hil-bench clamp`.

use lab::error::Result;
use lab::face_milling::clamping::{Report, Study, figure};
use units::{Range, Speed};

use crate::flags::ConfigArgs;
use crate::flags::ReadArgs;
use crate::output::Exit;
use crate::output::OutputArgs;

/// Rank the clampings of a long part, or spindle speeds, by simulated vibration
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench clamp clamping\n  \
    hil-bench clamp clamping --only \"90 Nm\" --speeds 1100:1500:9")]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Rank each clamping at each of these speeds, in rpm, at the study's feed per tooth
    #[arg(long, value_name = "FROM:TO:COUNT")]
    speeds: Option<Range<Speed>>,
    /// Rank only the clamping with this name; may be repeated
    #[arg(long, value_name = "NAME")]
    only: Vec<String>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    reading: ReadArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let document = args.config.document()?;
    let study = Study::read(&document, &args.reading.into())?;
    let speeds = args.speeds.map(|range| range.si());
    let candidates = study.candidates(&args.only, speeds.as_deref())?;
    let files = args.output.files(&document.name())?;
    let mut report = Report::simulate(&study, candidates, lab::interrupt::catch())?;
    report.write(&files, &figure(&report))?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
