//! The groups of flags that several commands share, and the options of `lab` that they make.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use formats::{Columns, Decimal, GivenUnit, ReadOptions, Sensitivity, Separator};
use lab::config::{Document, Setup};
use lab::data::FileOptions;
use lab::error::Result;
use lab::options::{Choices, DECIMALS, RIGS, Rule, SEPARATORS, rules};
use lab::prediction::{METHODS, SolverOptions};
use lab::session::{IoKind, RigOptions};
use sim_core::stability::Method;
use units::{Frequency, Length, Ratio};

use crate::output::OutputArgs;

/// `command`, with the rules between its options.
pub fn with_rules(command: clap::Command) -> clap::Command {
    rules(command.get_name()).fold(command, |command, (name, rule)| match rule {
        Rule::Or(other) => command.group(
            clap::ArgGroup::new("either")
                .args([name, other])
                .required(true),
        ),
        // Unlike `mut_arg`, this keeps the flags in their order.
        _ => command.mut_args(|flag| match (flag.get_id() == name).then_some(rule) {
            Some(Rule::Needs(other)) => flag.requires(other),
            Some(Rule::Excludes(others)) => flag.conflicts_with_all(others),
            Some(Rule::NeededFor(other, value)) => flag.required_if_eq(other, value),
            Some(Rule::Or(_)) | None => flag,
        }),
    })
}

/// Reads the name of one of `choices`.
pub fn choice<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let values = choices.iter().map(|&(_, names, help)| {
        let mut names = names.split('|');
        let value = PossibleValue::new(names.next().unwrap_or_default()).aliases(names);
        if help.is_empty() {
            value
        } else {
            value.help(help)
        }
    });
    PossibleValuesParser::new(values).try_map(|name| {
        let chosen = choices
            .iter()
            .find(|it| it.1.split('|').any(|it| it == name));
        chosen.map(|it| it.0).ok_or("no such choice")
    })
}

/// The arguments of every command that reads a configuration.
#[derive(Debug, Clone, clap::Args)]
pub struct ConfigArgs {
    /// A TOML file, or the name of a preset (`hil-bench init` lists them)
    config: String,
    /// Override a setting, as in --set "cut.depth=9 mm"; an empty value removes the key
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ConfigArgs {
    /// Opens the file or preset and applies the overrides.
    pub fn document(&self) -> Result<Document> {
        Document::open(&self.config)?.overridden(&self.set)
    }

    /// The same, as the set-up of an experiment.
    pub fn setup(&self) -> Result<Setup> {
        Setup::open(&self.config, &self.set)
    }
}

/// The flags of every command that runs the loop.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct RigArgs {
    /// What the loop talks to
    #[arg(long, default_value = "virtual", value_parser = choice(RIGS))]
    io: IoKind,
    /// The network interface, for --io ethercat
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// Let a simulated rig follow the wall clock, so that a late cycle has consequences
    #[arg(long)]
    free_running: bool,
    /// Allow force without asking. A real interface needs this, or an answer at the terminal
    #[arg(long)]
    arm: bool,
    /// The CPU for the loop thread in real time [default: the last one]
    #[arg(long, value_name = "NUMBER")]
    cpu: Option<usize>,
    /// Write the frames of the bus's bring-up, with a report of its devices, as pcapng
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
}

impl From<RigArgs> for RigOptions {
    fn from(args: RigArgs) -> Self {
        Self {
            io: args.io,
            interface: args.interface,
            free_running: args.free_running,
            arm: args.arm,
            consent: Some(ask_at_terminal),
            cpu: args.cpu,
            capture: args.capture,
        }
    }
}

fn ask_at_terminal(warning: &str) -> bool {
    let mut answer = String::new();
    std::io::stdin().is_terminal() && {
        eprint!("{warning} Type `arm` to go on: ");
        std::io::stdin().read_line(&mut answer).is_ok() && answer.trim() == "arm"
    }
}

/// The flags of every command that predicts.
#[derive(Debug, Clone, clap::Args)]
pub struct SolverArgs {
    /// The model of the cut
    #[arg(long, default_value = "finite-contact", value_parser = choice(&METHODS))]
    method: Method,
    /// Relative error allowed in a modulus or a depth, from 1e-8 to 0.1
    #[arg(long, default_value = "1e-4")]
    tolerance: Ratio,
    /// The deepest cut searched [default: 1 m]
    #[arg(long, value_name = "LENGTH")]
    max_depth: Option<Length>,
}

impl From<SolverArgs> for SolverOptions {
    fn from(args: SolverArgs) -> Self {
        Self {
            method: args.method,
            tolerance: args.tolerance,
            max_depth: args.max_depth,
        }
    }
}

/// The flags of every command that reads measured data.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading files")]
pub struct ReadArgs {
    /// The unit of a channel; without a name, of every channel
    #[arg(long, value_name = "[NAME=]UNIT")]
    unit: Vec<GivenUnit>,
    /// The sensitivity of a channel recorded in volts, such as "hammer=2.25 mV/N"
    #[arg(long, value_name = "NAME=VALUE")]
    sensitivity: Vec<Sensitivity>,
    /// The sample rate, where the file has none or a rounded one
    #[arg(long, value_name = "FREQUENCY")]
    rate: Option<Frequency>,
    /// The step between the lines of a spectrum, where the file has none
    #[arg(long, value_name = "FREQUENCY")]
    frequency_step: Option<Frequency>,
    /// The frequency of its first line [default: 0 Hz]
    #[arg(long, value_name = "FREQUENCY")]
    frequency_start: Option<Frequency>,
    /// The headings of a table or a matrix, such as "frequency [Hz],real [m/N],imaginary [m/N]"
    #[arg(long, value_name = "LIST")]
    columns: Option<Columns>,
    /// What separates the cells of a text table [default: detected]
    #[arg(long, value_parser = choice(SEPARATORS))]
    separator: Option<Separator>,
    /// The decimal mark of a text table [default: detected]
    #[arg(long, value_parser = choice(DECIMALS))]
    decimal: Option<Decimal>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl From<ReadArgs> for ReadOptions {
    fn from(args: ReadArgs) -> Self {
        Self {
            unit: args.unit,
            sensitivity: args.sensitivity,
            rate: args.rate,
            frequency_step: args.frequency_step,
            frequency_start: args.frequency_start,
            columns: args.columns.unwrap_or_default(),
            separator: args.separator,
            decimal: args.decimal,
            sheet: args.sheet,
        }
    }
}

/// The flags of a command that makes settings from measurements.
#[derive(Debug, Clone, clap::Args)]
pub struct FilesArgs {
    /// Write the result into a copy of this file or preset, ready for `run` and `lobes`
    #[arg(long, value_name = "CONFIG")]
    into: Option<String>,
    #[command(flatten)]
    pub output: OutputArgs,
    #[command(flatten)]
    read: ReadArgs,
}

impl FilesArgs {
    /// How to read, and where to write.
    pub fn options(&self) -> FileOptions {
        FileOptions {
            into: self.into.clone(),
            output: self.output.folder(),
            read: self.read.clone().into(),
        }
    }
}
