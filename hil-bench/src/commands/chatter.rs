//! `hil-bench chatter`.

use std::path::PathBuf;

use lab::config::Setup;
use lab::data::chatter::ChatterOptions;
use lab::error::Result;
use lab::options::TOOTH_COUNTS;
use units::{Range, Speed, Time};

use crate::flags::ReadArgs;
use crate::output::{Exit, OutputArgs};

/// Tell from the sound, acceleration or force of a real cut whether it chatters
///
/// Without --speed, or with --lobes, FILE is a list of records: a table with the columns `file`,
/// `depth` and `speed`. The exit status is then 1 if a record had to be left out.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  hil-bench chatter cut.wav --teeth 3 --speed \"6000 rpm\"\n  \
    hil-bench chatter cuts.csv --teeth 3 --lobes tool.toml"
)]
pub struct Args {
    /// A record in any format that `inspect` reads, or a list of records
    file: PathBuf,
    /// The number of teeth
    #[arg(long, value_parser = clap::value_parser!(u8).range(TOOTH_COUNTS))]
    teeth: u8,
    /// The programmed spindle speed; the true one is found within 5% of it
    #[arg(long)]
    speed: Option<Speed>,
    /// The channel, by name or number [default: the most telling one]
    #[arg(long)]
    channel: Option<String>,
    /// The part of the record to judge, such as "2:6 s" [default: all]
    #[arg(long, value_name = "FROM:TO", allow_hyphen_values = true, value_parser = Range::<Time>::interval)]
    time: Option<Range<Time>>,
    /// Draw the verdicts of a list over the lobes of this file or preset
    #[arg(long, value_name = "CONFIG")]
    lobes: Option<String>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = ChatterOptions {
        teeth: args.teeth.into(),
        speed: args.speed,
        channel: args.channel,
        time: args.time,
    };
    let (read, folder) = (args.read.into(), args.output.folder());
    if args.speed.is_some() && args.lobes.is_none() {
        let report = options.run(&args.file, &read, &folder)?;
        args.output.report(&report, &report)?;
        return Ok(Exit::Done);
    }
    let setup = (args.lobes.as_ref()).map(|config| Setup::open(config, &[]));
    let report = options.run_list((&args.file, &read), setup.transpose()?.as_ref(), &folder)?;
    args.output.report(&report, &report)?;
    Ok(Exit::checked(report.complete))
}
