//! `hil-bench modes`.

use crate::data::modal::ModalArgs;
use crate::data::{IntoArgs, ReadArgs};
use crate::error::{Exit, Result};
use crate::output::OutputArgs;

/// Identify modes from hammer hits or frequency responses, and write them as a plant
///
/// Masses need a driving point, where force and response were measured together, and known units.
/// The exit status is 1 if no pole can be trusted.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench modes tap-x.lvm tap-y.lvm --points x,y --band 200:3000"
)]
pub struct Args {
    #[command(flatten)]
    modal: ModalArgs,
    #[command(flatten)]
    into: IntoArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let report = args
        .modal
        .run(&args.read, &args.into.open()?, &args.output)?;
    args.output.report(&report, &report)?;
    Ok(if report.has_modes() {
        Exit::Done
    } else {
        Exit::CheckFailed
    })
}
