//! `hil-bench completions`.

use lab::error::Result;

use crate::output;
use crate::output::Exit;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    hil-bench completions bash > ~/.local/share/bash-completion/completions/hil-bench")]
pub struct Args {
    /// The shell to write for
    shell: clap_complete::Shell,
}

pub fn execute(args: Args, mut program: clap::Command) -> Result<Exit> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut program, "hil-bench", &mut script);
    output::print(String::from_utf8_lossy(&script))?;
    Ok(Exit::Done)
}
