//! `hil-bench export`.

use std::path::PathBuf;

use lab::error::{Error, Result};
use lab::recording::{Recording, Selection, export_csv, export_matlab};
use serde_json::json;
use units::Time;

use crate::output::Exit;
use crate::output::OutputArgs;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// A row for each sample
    Csv,
    /// A MATLAB file with a vector for each channel
    Mat,
    /// The whole recording, repaired, for other MCAP readers
    Mcap,
}

/// Write a recording's samples as CSV or for MATLAB, or repair it
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench export results/robot-assisted.mcap --format mat --from \"30 ms\""
)]
pub struct Args {
    /// The .mcap file of a run
    recording: PathBuf,
    /// What to write
    #[arg(long, value_enum, default_value = "csv")]
    format: Format,
    /// Channels to write, such as displacement_x,force_x [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    channels: Vec<String>,
    /// The time of the first sample, such as "30 ms"
    #[arg(long, value_name = "TIME")]
    from: Option<Time>,
    /// The time before which to end
    #[arg(long, value_name = "TIME")]
    to: Option<Time>,
    /// Write the pre-flight check before the run, and not the run
    #[arg(long)]
    preflight: bool,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let mut recording = Recording::open(&args.recording)?;
    if args.preflight {
        recording = recording.into_preflight()?;
    }
    let (from, to) = (
        args.from.map_or(0.0, Time::si),
        args.to.map_or(f64::INFINITY, Time::si),
    );
    let selection = Selection::new(&recording, &args.channels, from, to)?;
    let files = args
        .output
        .folder()
        .files_after(&args.recording, "export")?;
    let (file, exported) = match args.format {
        Format::Csv => (
            files.path("csv"),
            Some(export_csv(&recording, &selection, &files.path("csv"))?),
        ),
        Format::Mat => (
            files.path("mat"),
            Some(export_matlab(&recording, &selection, &files.path("mat"))?),
        ),
        Format::Mcap
            if args.preflight
                || args.from.is_some()
                || args.to.is_some()
                || !args.channels.is_empty() =>
        {
            return Err(Error::input(
                "--format mcap copies the whole recording; leave out --channels, --from, --to and --preflight",
            ));
        }
        Format::Mcap => {
            recording.write_repaired(&files.path("mcap"))?;
            (files.path("mcap"), None)
        }
    };

    let header = recording.header();
    let time = |cycle: u64| cycle as f64 * header.period_s;
    let gaps: Vec<_> = recording
        .gaps()
        .iter()
        .map(|gap| json!({"from_s": time(gap.start), "to_s": time(gap.end)}))
        .collect();
    let summary = match &exported {
        Some(it) => format!(
            "{} samples of {} are in {}",
            it.rows,
            it.columns.join(", "),
            file.display()
        ),
        None => format!("The recording is in {}", file.display()),
    };
    let result = json!({
        "version": 1,
        "file": file.display().to_string(),
        "rows": exported.as_ref().map(|exported| exported.rows),
        "columns": exported.as_ref().map(|exported| &exported.columns),
        "complete": recording.is_complete(),
        "gaps": gaps,
        "rig": header.rig,
    });
    args.output.report(&result, summary)?;
    Ok(Exit::Done)
}
