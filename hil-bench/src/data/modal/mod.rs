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

pub use report::Report;
pub use stored::{ShapeEntry, Stored, StoredMode};

use self::group::Group;
use self::measured::{Link, Measurements};
use super::{Destination, ReadArgs};
use crate::error::{Error, Result};
use crate::output::OutputArgs;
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
    #[arg(long, default_value_t = 80, value_parser = clap::value_parser!(u16).range(8..=240))]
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
    pub fn run(
        &self,
        read: &ReadArgs,
        destination: &Destination,
        output: &OutputArgs,
    ) -> Result<Report> {
        if self.block.is_some_and(|block| block.si() <= 0.0) {
            return Err(Error::input("--block must be positive"));
        }
        let Measurements {
            curves,
            mut warnings,
            synthetic,
        } = Measurements::gather(self, read)?;
        let groups = group::connected(curves)
            .into_iter()
            .map(|curves| Group::fit(curves, self, &mut warnings));
        let groups: Vec<Group> = groups.collect::<Result<_>>()?;
        let plant = plant::Plant::new(&groups, self.at.as_deref(), &mut warnings)?;

        let stem = self.files[0]
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let files = output.files(&format!("{stem}-modes"))?;
        let settings = plant.as_ref().map(|plant| {
            destination.write(
                &files,
                "plant",
                &plant.to_toml(&self.files, synthetic),
                &mut warnings,
            )
        });
        let written = report::Written {
            settings: settings.transpose()?.map(|path| path.display().to_string()),
            plot: files
                .svg("svg", &figure::fit(&groups, plant.as_ref(), synthetic))?
                .display()
                .to_string(),
            stabilisation: files
                .svg(
                    "stabilisation.svg",
                    &figure::stabilisation(&groups, synthetic),
                )?
                .display()
                .to_string(),
            curves: report::write_curves(&files, &groups)?.display().to_string(),
            result: files.path("json").display().to_string(),
        };
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        let report = Report::new(&groups, plant, synthetic, warnings, written);
        files.json("json", &report)?;
        Ok(report)
    }
}
