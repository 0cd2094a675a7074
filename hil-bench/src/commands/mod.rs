//! The command line. Each command is one thin module with an `Args` and an `execute`.

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, FromArgMatches, Parser};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::console::{self, Console};
use crate::output::Exit;

mod calibrate;
mod chatter;
mod clamp;
mod completions;
mod deflection;
mod doctor;
mod export;
mod fit;
mod help;
mod init;
mod inspect;
mod lobes;
mod modes;
mod oblique;
mod replay;
mod rig;
mod run;
mod scan;
mod schema;
mod stability;
mod sweep;
mod test;
mod tune;
mod view;

/// Hardware-in-the-loop experiments in machining dynamics
#[derive(Parser)]
#[command(
    name = "hil-bench",
    version,
    after_help = "Example:\n  hil-bench run robot-assisted\n\n\
        `hil-bench help COMMAND` gives a command's options and an example.\n\
        Exit status: 0 done, 1 a check failed, 2 bad input, 3 the rig faulted."
)]
struct Program {
    /// Log each step of bring-up, each trial and each fault; RUST_LOG chooses in more detail
    #[arg(short, long, global = true, display_order = 900)]
    verbose: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Init(init::Args),
    Run(run::Args),
    Stability(stability::Args),
    Lobes(lobes::Args),
    Tune(tune::Args),
    Calibrate(calibrate::Args),
    Sweep(sweep::Args),
    Test(test::Args),
    Replay(replay::Args),
    Export(export::Args),
    View(view::Args),
    Inspect(inspect::Args),
    Modes(modes::Args),
    Fit(fit::Args),
    Chatter(chatter::Args),
    Clamp(clamp::Args),
    Deflection(deflection::Args),
    Oblique(oblique::Args),
    Scan(scan::Args),
    Doctor(doctor::Args),
    Rig(rig::Args),
    Schema(schema::Args),
    Completions(completions::Args),
}

fn program() -> clap::Command {
    Program::command().mut_subcommands(crate::flags::with_rules)
}

/// Runs the command given on the command line.
pub fn main() -> ExitCode {
    ExitCode::from(execute(std::env::args_os()))
}

/// Runs the command that `arguments` give after the program's name, and returns its exit status.
/// It takes over the process's signals, and ends the process if it cannot read the arguments.
pub fn execute(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let matches = help::grouped(program()).get_matches_from(arguments);
    let Program { verbose, command } =
        Program::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    log_to_standard_error(verbose);
    crate::progress::show();
    let result = match command {
        Command::Init(args) => init::execute(args),
        Command::Run(args) => run::execute(args),
        Command::Stability(args) => stability::execute(args),
        Command::Lobes(args) => lobes::execute(args),
        Command::Tune(args) => tune::execute(args),
        Command::Calibrate(args) => calibrate::execute(args),
        Command::Sweep(args) => sweep::execute(args),
        Command::Test(args) => test::execute(args),
        Command::Replay(args) => replay::execute(args),
        Command::Export(args) => export::execute(args),
        Command::View(args) => view::execute(args),
        Command::Inspect(args) => inspect::execute(args),
        Command::Modes(args) => modes::execute(args),
        Command::Fit(args) => fit::execute(args),
        Command::Chatter(args) => chatter::execute(args),
        Command::Clamp(args) => clamp::execute(args),
        Command::Deflection(args) => deflection::execute(args),
        Command::Oblique(args) => oblique::execute(args),
        Command::Scan(args) => scan::execute(args),
        Command::Doctor(args) => doctor::execute(args),
        Command::Rig(args) => rig::execute(args),
        Command::Schema(args) => schema::execute(args),
        Command::Completions(args) => completions::execute(args, program()),
    };
    console::drain(Duration::from_secs(5));
    let exit = result.unwrap_or_else(|error| {
        // Nothing is armed any more, so this may wait for the terminal.
        let _ = lab::interrupt::fatal_during(|| writeln!(std::io::stderr(), "error: {error}"));
        Exit::of(&error)
    });
    exit as u8
}

/// `RUST_LOG`, such as `warn,hil_bench_lab=debug`, overrides `verbose` unless it cannot be read.
fn log_to_standard_error(verbose: bool) {
    let level = if verbose {
        LevelFilter::DEBUG
    } else {
        LevelFilter::INFO
    };
    let chosen = std::env::var("RUST_LOG").ok().filter(|it| !it.is_empty());
    let chosen = chosen.and_then(|chosen| chosen.parse::<Targets>().ok());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| Console)
        .without_time()
        .with_target(false);
    // A program that embeds this one may have a log already.
    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(chosen.unwrap_or(Targets::new().with_default(level)))
        .try_init();
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_rule_names_flags_that_its_command_has() {
        super::program().debug_assert();
    }
}
