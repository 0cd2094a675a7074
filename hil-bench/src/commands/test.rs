//! `hil-bench test`.

use crate::error::{Error, Exit, Result};

/// Not available yet
#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<Exit> {
    Err(Error::input("`test` is not available yet"))
}
