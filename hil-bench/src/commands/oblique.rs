//! `hil-bench oblique`.

use crate::config::Document;
use crate::data::ReadArgs;
use crate::error::{Exit, Result};
use crate::face_milling::oblique::{Report, Settings};
use crate::output::OutputArgs;

/// Set up an inclined-edge cutter for a convex profile
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    hil-bench oblique --diameter \"30 mm\" --inclination \"19 deg\" --tilt \"0 deg\"\n  \
    hil-bench oblique gear-flank --scallop \"2 um\"\n  \
    hil-bench oblique --diameter \"30 mm\" --profile cam.csv")]
pub struct Args {
    /// A TOML file or a preset with the same keys as the flags, which override it
    config: Option<String>,
    /// Override a setting of the file; an empty value removes the key
    #[arg(long, value_name = "KEY=VALUE", requires = "config")]
    set: Vec<String>,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    reading: ReadArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let (settings, stem) = match &args.config {
        Some(config) => {
            let document = Document::open(config)?.overridden(&args.set)?;
            (args.settings.over(&document)?, document.name())
        }
        None => (args.settings, "oblique".to_owned()),
    };
    let mut report = Report::new(&settings.study(&args.reading)?)?;
    report.write(&args.output.files(&stem)?)?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
