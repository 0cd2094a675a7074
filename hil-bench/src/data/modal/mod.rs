//! Modal identification from files: the work of `modes`.
//!
//! Files give measured curves, directly or from hammer hits. Curves that share a point are fitted
//! together. Only a driving point with known units gives masses, and so a plant.

mod doubts;
mod figure;
mod group;
mod measured;
mod plant;
mod records;
mod report;
mod spectra;
mod stored;

use std::path::PathBuf;

use sim_core::identification::Search;

pub use report::Report;
pub use stored::{ShapeEntry, Stored, StoredMode};

use self::group::Group;
use self::measured::{Link, Measurements};
use super::FilesArgs;
use super::results::shown;
use crate::error::{Error, Result};
use crate::output::log_warnings;
use crate::units::{Frequency, Range, Time};

/// Coherence below this is marked and warned of.
const GOOD_COHERENCE: f64 = 0.9;

/// What to identify modes from, and how.
#[derive(Debug, clap::Args)]
pub struct ModalArgs {
    /// Frequency responses, or records of force and response
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The band to fit, in Hz [default: what the measurement covers]
    #[arg(long, value_name = "FROM:TO", value_parser = Range::<Frequency>::interval)]
    band: Option<Range<Frequency>>,
    /// Where each curve was measured, in order: `x` or `2z` for a driving point, `2z/1z` for
    /// response/force
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    points: Vec<Link>,
    /// The point that cuts, for which the plant is written [default: the first driving point]
    #[arg(long, value_name = "POINT")]
    at: Option<String>,
    /// The highest model order; raise it for more than about twenty modes
    #[arg(
        long,
        default_value_t = Search::ORDER as u16,
        value_parser = clap::value_parser!(u16).range(8..=240)
    )]
    order: u16,
    /// How far the response's channel lags the force's, to be taken out
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    delay: Option<Time>,
    /// The force channel of a record, by name or number [default: the one in newtons]
    #[arg(long, value_name = "CHANNEL")]
    force: Option<String>,
    /// A response channel of a record; may be repeated [default: all that measure motion]
    #[arg(long, value_name = "CHANNEL")]
    response: Vec<String>,
    /// The longest stretch of a record in one average [default: chosen from the record]
    #[arg(long, value_name = "TIME")]
    block: Option<Time>,
    /// Average double, overloaded and cut-off hits too
    #[arg(long)]
    keep_flawed: bool,
    /// The force is continuous, as from a shaker: average overlapping Hann windows
    #[arg(long, conflicts_with = "keep_flawed")]
    continuous: bool,
}

impl ModalArgs {
    /// Identifies the modes and writes the result files.
    pub fn run(&self, args: &FilesArgs) -> Result<Report> {
        let destination = args.destination()?;
        if self.block.is_some_and(|block| block.si() <= 0.0) {
            return Err(Error::input("--block must be positive"));
        }
        let Measurements {
            curves,
            mut warnings,
            synthetic,
        } = Measurements::gather(self, &args.read)?;
        let groups = group::connected(curves)
            .into_iter()
            .map(|curves| Group::fit(curves, self, &mut warnings));
        let groups: Vec<Group> = groups.collect::<Result<_>>()?;
        let plant = plant::Plant::new(&groups, self.at.as_deref(), &mut warnings)?;

        let files = args.output.files_after(&self.files[0], "modes")?;
        let tables = (plant.as_ref()).map(|plant| plant.to_toml(&self.files, synthetic));
        let diagram = figure::stabilisation(&groups, synthetic);
        let written = report::Written {
            settings: (destination.write(&files, "plant", tables, &mut warnings)?).map(shown),
            plot: shown(files.svg("svg", &figure::fit(&groups, plant.as_ref(), synthetic))?),
            stabilisation: shown(files.svg("stabilisation.svg", &diagram)?),
            curves: shown(report::write_curves(&files, &groups)?),
            result: shown(files.path("json")),
        };
        log_warnings(&warnings);
        let report = Report::new(&groups, plant, synthetic, warnings, written);
        files.json("json", &report)?;
        Ok(report)
    }
}
