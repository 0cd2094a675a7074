//! Whether one cut chatters, and from what depth.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;
use sim_core::stability::Method;

use super::margins::MarginReport;
use super::{ControlReport, PointReport, Prediction, RESULT_VERSION, SolverOptions, Subject};
use crate::config::Setup;
use crate::error::Result;
use crate::output::Folder;

/// The prediction for a set-up's own cut and support. docs/stability.md describes each key.
#[derive(Serialize)]
pub struct StabilityReport {
    version: u32,
    method: Method,
    tolerance: f64,
    #[serde(flatten)]
    cut: Option<PointReport>,
    support: Option<ControlReport>,
    margins: Option<MarginReport>,
    warnings: Vec<String>,
    files: Vec<PathBuf>,
}

impl StabilityReport {
    /// Solves for `setup`, and leaves the result in `folder` if there is one.
    pub fn new(setup: &Setup, solver: SolverOptions, folder: Option<&Folder>) -> Result<Self> {
        let options = solver.options()?;
        let refused = |refusal| setup.document().unsolvable(refusal);
        let system = setup.truth().under(&setup.model().system());
        let described = setup.model().described_cut;
        let tooth_period = described.map(|cut| cut.tooth_period());
        let support = ControlReport::new(&system, tooth_period).map_err(refused)?;
        let margins = MarginReport::new(&system, tooth_period).map_err(refused)?;
        // A support can be judged without a cut.
        let cut = match Prediction::of(setup, options) {
            Err(_) if support.is_some() => None,
            prediction => Some(prediction?.point().map_err(refused)?),
        };
        let subject = Subject {
            system: &system,
            method: options.method,
            speeds: &Vec::from_iter(described.map(|it| it.speed)),
            depths: &Vec::from_iter(cut.as_ref().and_then(|cut| cut.critical_depth_m)),
        };
        let warnings = subject.warnings(setup);
        let mut report = Self {
            version: RESULT_VERSION,
            method: options.method,
            tolerance: options.tolerance,
            cut,
            support,
            margins,
            warnings,
            files: Vec::new(),
        };
        if let Some(folder) = folder {
            let files = folder.files(&format!("{}-stability", setup.document().name()))?;
            if let Some(margins) = margins {
                let title = format!("The support's loop: {}", setup.document().name());
                report
                    .files
                    .push(files.svg("loop.svg", &margins.figure(title, &system, tooth_period))?);
            }
            report.files.push(files.path("json"));
            files.json("json", &report)?;
        }
        Ok(report)
    }
}

impl fmt::Display for StabilityReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(cut) = &self.cut {
            writeln!(
                f,
                "{cut}  method          {}",
                super::method_name(self.method)
            )?;
        }
        if let Some(support) = &self.support {
            write!(f, "The support alone ({})\n{support}", support.setting())?;
        }
        self.margins.iter().try_for_each(|margins| margins.fmt(f))?;
        super::write_footer(f, &self.warnings, &self.files)
    }
}
