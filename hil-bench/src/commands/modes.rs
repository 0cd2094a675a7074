//! `hil-bench modes`.

use crate::data::FilesArgs;
use crate::data::modal::ModalArgs;
use crate::error::{Exit, Result};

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
    files: FilesArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let report = args.modal.run(&args.files)?;
    args.files.conclude(&report, report.has_modes())
}
