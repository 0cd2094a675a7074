//! `hil-bench oblique`.

use std::path::PathBuf;

use lab::config::Document;
use lab::error::Result;
use lab::face_milling::oblique::{Report, Settings, Side, figure};
use units::{Angle, Length};

use crate::flags::{ReadArgs, choice};
use crate::output::{Exit, OutputArgs};
use lab::options::Choices;

const SIDES: Choices<Side> = &[
    (Side::Below, "below", ""),
    (Side::Above, "above", ""),
    (Side::Left, "left", ""),
    (Side::Right, "right", ""),
];

/// Set up an inclined-edge cutter for a convex profile
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    hil-bench oblique --diameter \"30 mm\" --inclination \"19 deg\" --tilt \"0 deg\"\n  \
    hil-bench oblique gear-flank --scallop \"2 um\"\n  \
    hil-bench oblique --diameter \"30 mm\" --profile cam.csv")]
pub struct Args {
    /// A TOML file or a preset with the same keys as the flags, which override it
    config: Option<String>,
    /// Override a setting of the file; an empty value removes the key
    #[arg(long, value_name = "KEY=VALUE", requires = "config")]
    set: Vec<String>,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    reading: ReadArgs,
}

/// Each flag is also a key of a file.
#[derive(Debug, Clone, clap::Args)]
struct SettingsArgs {
    /// The cutter's diameter at mid-edge
    #[arg(long, value_name = "LENGTH", allow_hyphen_values = true)]
    diameter: Option<Length>,
    /// The inclination of the edge [default: the best for the profile]
    #[arg(long, value_name = "ANGLE", allow_hyphen_values = true)]
    inclination: Option<Angle>,
    /// The tilt of the axis towards the feed, without a profile [default: 0]
    #[arg(long, value_name = "ANGLE", allow_hyphen_values = true)]
    tilt: Option<Angle>,
    /// The lead angle; at 90 deg the edge runs along the axis [default: 90 deg]
    #[arg(long, value_name = "ANGLE", allow_hyphen_values = true)]
    lead_angle: Option<Angle>,
    /// The length of the edge [default: 12 mm]
    #[arg(long, value_name = "LENGTH", allow_hyphen_values = true)]
    edge_length: Option<Length>,
    /// The point of the edge that touches the part, from mid-edge [default: 0]
    #[arg(long, value_name = "LENGTH", allow_hyphen_values = true)]
    edge_point: Option<Length>,
    /// Plan an involute flank with this base radius
    #[arg(long, value_name = "LENGTH", conflicts_with = "profile")]
    base_radius: Option<Length>,
    /// The involute's roll angle at the root [default: 0]
    #[arg(long, value_name = "ANGLE")]
    roll_from: Option<Angle>,
    /// The involute's roll angle at the tip
    #[arg(long, value_name = "ANGLE")]
    roll_to: Option<Angle>,
    /// Plan the profile in this table, with columns x and y in order along it
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// The side of the table's curve on which the metal lies [default: below]
    #[arg(long, value_name = "SIDE", value_parser = choice(SIDES))]
    metal: Option<Side>,
    /// How far the table's points may be from the true curve [default: 1 um]
    #[arg(long, value_name = "LENGTH")]
    accuracy: Option<Length>,
    /// The highest ridge allowed between passes [default: 5 um]
    #[arg(long, value_name = "LENGTH", allow_hyphen_values = true)]
    scallop: Option<Length>,
}

impl From<SettingsArgs> for Settings {
    fn from(args: SettingsArgs) -> Self {
        Self {
            diameter: args.diameter,
            inclination: args.inclination,
            tilt: args.tilt,
            lead_angle: args.lead_angle,
            edge_length: args.edge_length,
            edge_point: args.edge_point,
            base_radius: args.base_radius,
            roll_from: args.roll_from,
            roll_to: args.roll_to,
            profile: args.profile,
            metal: args.metal,
            accuracy: args.accuracy,
            scallop: args.scallop,
        }
    }
}

pub fn execute(args: Args) -> Result<Exit> {
    let flags = Settings::from(args.settings);
    let (settings, stem) = match &args.config {
        Some(config) => {
            let document = Document::open(config)?.overridden(&args.set)?;
            (flags.over(&document)?, document.name())
        }
        None => (flags, "oblique".to_owned()),
    };
    let mut report = Report::new(&settings.study(&args.reading.into())?)?;
    report.write(&args.output.files(&stem)?, &figure(&report))?;
    args.output.report(&report, &report)?;
    Ok(Exit::Done)
}
