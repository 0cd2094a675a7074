//! Modal identification: the work of `modes`.
//!
//! Datasets give measured curves, directly or from hammer hits. Curves that share a point are
//! fitted together. Only a driving point with known units gives masses, and so a plant.

mod figure;
mod fitting;
mod gather;
mod group;
mod measured;
mod options;
mod path;
mod plant;
mod receptances;
mod records;
mod report;
mod shapes;
mod spectra;
mod stored;
mod summary;
mod survey;
mod warnings;

use std::path::PathBuf;

use formats::Dataset;
use plot::Figure;
use sim_core::face_milling::ModeTable;
use sim_core::structure::Mode;

pub use measured::Link;
pub use options::{CurveOptions, ModalOptions};
pub use report::{Report, Written};
pub use shapes::Shapes;
pub use stored::{ShapeEntry, Stored, StoredMode};
pub use summary::{CurveSummary, DepthError, PlantMode, PlantSummary, Summary};
pub(crate) use survey::{Signs, survey};

use self::group::Group;
use self::plant::Plant;
use super::destination::comment;
use super::results::{FileOptions, shown};
use crate::config::path::as_plant;
use crate::error::Result;
use crate::output::log_warnings;

/// Identified modes, with the curves that they came from.
pub struct Identified {
    groups: Vec<Group>,
    plant: Option<Plant>,
    /// In its place: the modes along a part, and where the tool starts in m.
    path: Option<(ModeTable, f64)>,
    sources: Vec<PathBuf>,
    synthetic: bool,
    warnings: Vec<String>,
}

impl ModalOptions {
    /// Identifies the modes in `datasets`: frequency responses, or records of force and response.
    pub fn identify(&self, datasets: &[Dataset]) -> Result<Identified> {
        let mut warnings = Vec::new();
        let curves = gather::curves(datasets, &self.curves, &mut warnings)?;
        let groups = group::connected(curves).into_iter();
        let groups = groups.map(|curves| Group::fit(curves, self, &mut warnings));
        let groups: Vec<Group> = groups.collect::<Result<_>>()?;
        let (plant, path) = if self.positions.is_empty() {
            (
                Plant::new(&groups, self.at.as_deref(), &mut warnings)?,
                None,
            )
        } else {
            let stored = Summary::new(&groups, None, false, Vec::new()).stored;
            (None, path::path(&groups, stored, self, &mut warnings)?)
        };
        Ok(Identified {
            plant,
            path,
            groups,
            sources: datasets
                .iter()
                .map(|dataset| dataset.path.clone())
                .collect(),
            synthetic: datasets.iter().any(Dataset::is_synthetic),
            warnings,
        })
    }

    /// Identifies the modes in the files at `paths`, and writes the result files.
    pub fn run(&self, paths: &[PathBuf], options: &FileOptions) -> Result<Report> {
        // A wrong set-up is found before the files are read.
        options.destination()?;
        self.run_on(&super::read::all(paths, &options.read)?, options)
    }

    /// As [`run`](Self::run), for `datasets` that are read already.
    pub fn run_on(&self, datasets: &[Dataset], options: &FileOptions) -> Result<Report> {
        let destination = options.destination()?;
        let mut found = self.identify(datasets)?;
        let files = options.output.files_after(&found.sources[0], "modes")?;
        let settings = destination.write(&files, "plant", found.to_toml(), &mut found.warnings)?;
        let curves = report::write_curves(&files, &found.groups, found.plant.as_ref())?;
        let written = Written {
            settings: settings.map(shown),
            plot: shown(files.svg("svg", &found.figure())?),
            stabilisation: shown(files.svg("stabilisation.svg", &found.stabilisation())?),
            curves: shown(curves),
            result: shown(files.path("json")),
        };
        log_warnings(&found.warnings);
        let report = Report {
            summary: found.summary(),
            files: written,
        };
        files.json("json", &report)?;
        Ok(report)
    }
}

impl Identified {
    /// The poles, the plant, and how well they fit.
    pub fn summary(&self) -> Summary {
        let (plant, warnings) = (self.plant.as_ref(), self.warnings.clone());
        Summary {
            part: self.path.as_ref().map(|(table, _)| Shapes::new(table)),
            ..Summary::new(&self.groups, plant, self.synthetic, warnings)
        }
    }

    /// The modes of the plant; `None` if no mode has a mass.
    pub fn plant(&self) -> Option<&[Mode]> {
        Some(&self.plant.as_ref()?.modes)
    }

    /// The plant as the tables of a set-up.
    pub fn to_toml(&self) -> Option<String> {
        if let Some((table, start)) = &self.path {
            let origin = if self.synthetic {
                "synthetic data in "
            } else {
                ""
            };
            let title = format!(
                "Modes along a part, identified from {origin}{}. Add each end_frequency that you know.",
                self.sources[0].display()
            );
            return Some(comment(&title) + &as_plant(table, *start, true));
        }
        Some(self.plant.as_ref()?.to_toml(&self.sources, self.synthetic))
    }

    /// The plant, or else the fit, over each curve.
    pub fn figure(&self) -> Figure {
        let fits = figure::fit(&self.groups, self.plant.as_ref(), self.synthetic);
        self.path
            .iter()
            .map(|(table, _)| Shapes::new(table).panel())
            .fold(fits, Figure::panel)
    }

    /// The poles of each model order.
    pub fn stabilisation(&self) -> Figure {
        figure::stabilisation(&self.groups, self.synthetic)
    }
}
