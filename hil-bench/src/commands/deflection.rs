//! `hil-bench deflection`.

use lab::error::Result;
use lab::face_milling::deflection::{Report, Study, figure};

use crate::flags::ConfigArgs;
use crate::output::Exit;
use crate::output::OutputArgs;

/// Predict how far a face mill deflects as it wears, and the offset that compensates
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench deflection wear-deflection\n  \
    hil-bench deflection wear-deflection --set \"tolerance=5 um\"")]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let document = args.config.document()?;
    let mut report = Report::new(&Study::read(&document)?);
    report.write(&args.output.files(&document.name())?, &figure(&report))?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
