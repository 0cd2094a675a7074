//! The lobes of a set-up, from the options to the result.

use sim_core::stability::Method;
use units::{Length, Range, Ratio, Speed};

use super::band::Uncertainties;
use super::lobes::Demands;

use super::pass::PassReport;
use super::{LobesReport, Prediction, SolverOptions, Subject, watched};
use crate::config::Setup;
use crate::error::{Error, Result};
use crate::output::Folder;

/// The most points in a map.
const MAX_MAP: usize = 4_000_000;
const DEFAULT_DEPTHS: usize = 200;

/// Which lobes to draw.
#[derive(Debug, Clone, Default)]
pub struct LobesOptions {
    /// Rising spindle speeds. Default: 400 from half to twice cut.speed.
    pub speeds: Option<Vec<Speed>>,
    /// How to solve.
    pub solver: SolverOptions,
    /// Draw this method's lobes too.
    pub compare: Vec<Method>,
    /// Also give the modulus on a grid of speeds and depths.
    pub map: bool,
    /// The depths of the map, which this implies. Default: 200, from 0 to the top of the chart.
    pub depths: Option<Range<Length>>,
    /// How far the natural frequencies may be off, either way.
    pub frequency_uncertainty: Ratio,
    /// How far the damping ratios may be off, either way.
    pub damping_uncertainty: Ratio,
    /// How far the cutting coefficients may be off, either way.
    pub coefficient_uncertainty: Ratio,
    /// Hold the best speeds to this error of the wall, either way.
    pub max_form_error: Option<Length>,
}

impl LobesOptions {
    /// Solves for the lobes of `setup`, and leaves the chart and the tables in `folder`.
    pub fn run(&self, setup: &Setup, folder: &Folder) -> Result<LobesReport> {
        let options = self.solver.options()?;
        let prediction = Prediction::of(setup, options)?;
        let speeds = prediction.speeds_or_around(self.speeds.as_deref(), 400)?;
        let map = self.map || self.depths.is_some();
        let points = speeds.len() * self.depths.map_or(DEFAULT_DEPTHS, |depths| depths.count);
        if map && points > MAX_MAP {
            return Err(Error::input(format!(
                "a map has at most {MAX_MAP} points, not {points}; use fewer --speeds or --depths"
            )));
        }
        if self
            .depths
            .is_some_and(|depths| depths.from.si() < 0.0 || depths.to.si() > 100.0)
        {
            return Err(Error::input("--depths must lie between 0 and 100 m"));
        }
        if self.max_form_error.is_some_and(|it| it.si() <= 0.0) {
            return Err(Error::input("--max-form-error must be positive"));
        }
        let demands = Demands {
            uncertainties: Uncertainties::new(
                self.frequency_uncertainty,
                self.damping_uncertainty,
                self.coefficient_uncertainty,
            )?,
            max_form_error_m: self.max_form_error.map(Length::si),
        };
        let files = folder.files(&format!("{}-lobes", setup.document().name()))?;

        let top = self.solver.max_depth.map(Length::si);
        let mut report = LobesReport::new(&prediction, &speeds, demands, &self.compare, top)
            .map_err(|reason| Error::input(format!("{}: {reason}", setup.document().label())))?;
        if map {
            let depths = self.depths.unwrap_or(Range {
                from: Length(0.0),
                to: Length(report.top()),
                count: DEFAULT_DEPTHS,
            });
            report.add_map(watched("Map", speeds.len() as u64, |watch| {
                prediction.map(&speeds, &depths.si(), watch)
            }));
        }
        report.pass = PassReport::new(setup, &speeds, options)?;
        let subject = Subject {
            system: &prediction.system,
            method: options.method,
            speeds: &speeds,
            depths: &report.depths(),
        };
        report.warnings.extend(subject.warnings(setup));
        report.write(&files, &setup.document().name())?;
        Ok(report)
    }
}
