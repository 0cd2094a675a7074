//! `hil-bench tune`.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use lab::config::LawName;
use lab::error::Result;
use lab::prediction::TuneOptions;
use sim_core::stability::tuning::Setting;
use units::{Force, Length, Range, Ratio, Speed, Time};

use crate::flags::{ConfigArgs, SolverArgs};
use crate::output::{Exit, OutputArgs};

/// Compare the support's laws, and write a set-up with the best one tuned
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench tune robot-wall --law damper\n  hil-bench tune robot-assisted --speeds 15000:40000:60 --frequency-uncertainty 2% \\\n    \
    --load \"20 N\" --max-deflection \"30 um\""
)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Tune only this law [default: compare them all]
    #[arg(long, value_name = "NAME", value_parser = law())]
    law: Option<LawName>,
    /// The least share of the static stiffness that the recommended law keeps [default: 50%]
    #[arg(long, value_name = "RATIO")]
    min_stiffness: Option<Ratio>,
    /// Speeds over which the worst critical depth counts, in rpm [default: 61 from half to twice cut.speed]
    #[arg(long, value_name = "FROM:TO:COUNT")]
    speeds: Option<Range<Speed>>,
    /// The shortest period [default: what the loop can run]
    #[arg(long, value_name = "TIME")]
    min_period: Option<Time>,
    /// The longest period [default: the longest natural period]
    #[arg(long, value_name = "TIME")]
    max_period: Option<Time>,
    /// The least gain of the P law
    #[arg(long, value_name = "GAIN", default_value = "0.02")]
    min_gain: Ratio,
    /// The greatest gain of the P law
    #[arg(long, value_name = "GAIN", default_value = "2")]
    max_gain: Ratio,
    /// The largest static deflection under --load
    #[arg(long, value_name = "LENGTH")]
    max_deflection: Option<Length>,
    /// The steady force along the support for --max-deflection
    #[arg(long, value_name = "FORCE", allow_hyphen_values = true)]
    load: Option<Force>,
    /// How far each natural frequency may be off by itself; without a cut the law stays stable further [default: 5%, and stable to 10%; 0 for the P law at any cost]
    #[arg(long, value_name = "RATIO")]
    frequency_uncertainty: Option<Ratio>,
    /// How far the damping ratios may be off, either way
    #[arg(long, value_name = "RATIO", default_value = "0")]
    damping_uncertainty: Ratio,
    /// Mark a setting on the chart, as in --mark "A=20 us,0.8"
    #[arg(long, value_name = "NAME=PERIOD,GAIN", value_parser = mark)]
    mark: Vec<(String, Setting)>,
    #[command(flatten)]
    solver: SolverArgs,
    #[command(flatten)]
    output: OutputArgs,
}

fn law() -> impl TypedValueParser<Value = LawName> {
    let named = |name: String| LawName::ALL.iter().find(|it| it.1 == name).map(|it| it.0);
    let names = LawName::ALL.map(|(_, name, help)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(names).map(move |name| named(name).unwrap_or_default())
}

fn mark(text: &str) -> std::result::Result<(String, Setting), String> {
    let parts = text
        .rsplit_once('=')
        .and_then(|(name, rest)| Some((name, rest.split_once(',')?)));
    let (name, (period, gain)) = parts.ok_or("expected NAME=PERIOD,GAIN")?;
    let period = period
        .parse::<Time>()
        .map_err(|error| error.to_string())?
        .si();
    let gain = gain
        .parse::<Ratio>()
        .map_err(|error| error.to_string())?
        .si();
    (period > 0.0)
        .then(|| (name.to_owned(), Setting { gain, period }))
        .ok_or("the period must be positive".to_owned())
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = TuneOptions {
        law: args.law,
        min_stiffness: args.min_stiffness,
        speeds: args.speeds.map(|speed| speed.values()),
        min_period: args.min_period,
        max_period: args.max_period,
        min_gain: args.min_gain,
        max_gain: args.max_gain,
        max_deflection: args.max_deflection,
        load: args.load,
        frequency_uncertainty: args.frequency_uncertainty,
        damping_uncertainty: args.damping_uncertainty,
        mark: args.mark,
        solver: args.solver.into(),
    };
    let report = options.run(&args.config.setup()?, &args.output.folder())?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
