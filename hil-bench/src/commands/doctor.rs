//! `hil-bench doctor`.

use crate::error::{Error, Exit, Result};

/// Not available yet
#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<Exit> {
    Err(Error::input("`doctor` is not available yet"))
}
