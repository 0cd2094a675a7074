//! A whole sweep, from its options to its result.

use std::path::PathBuf;

use controller::preflight::Scrutiny;
use sim_core::cutting::Cut;
use sim_core::stability::{Method, Options};
use units::{Length, Range, Ratio, Speed, Time};

use super::chart;
use super::journal::{Earlier, Heading};
use super::measure::{Sweep, check};
use super::plane::{LobesPlane, Plane};
use super::report::SweepReport;
use crate::config::Setup;
use crate::error::{Error, Result};
use crate::experiment::calibration;
use crate::output::{Finished, Folder, log_warnings};
use crate::prediction::{Prediction, SolverOptions};
use crate::session::{AnyView, RigOptions};

/// The most speeds or periods.
const MAX_COLUMNS: usize = 2000;
/// The most depths or gains in a grid.
const MAX_LEVELS: usize = 200;

/// What a sweep covers, and how.
#[derive(Debug, Clone)]
pub struct SweepOptions {
    /// Rising spindle speeds. Default: 40 from half to twice cut.speed.
    pub speeds: Option<Vec<Speed>>,
    /// Try all these depths at each speed, which finds islands, and go no deeper.
    pub depths: Option<Range<Length>>,
    /// How near a stable and an unstable depth must be to end the search, from 0.1% to 50%.
    pub resolution: Ratio,
    /// Measure each speed without the support too.
    pub baseline: bool,
    /// Also find from what depth a knock of this size turns a stable cut to chatter.
    pub knock: Option<Length>,
    /// Sweep the support alone, over these periods, in place of a cut.
    pub periods: Option<Range<Time>>,
    /// The gains for --periods.
    pub gains: Option<Range<Ratio>>,
    /// Identify the structure first, and sweep with that model.
    pub calibrate: bool,
    /// Keep the trials in this journal (.jsonl), left by the same command, and run the rest.
    pub resume: Option<PathBuf>,
    /// How to solve.
    pub solver: SolverOptions,
    /// Draw this method's lobes too.
    pub compare: Vec<Method>,
}

impl Default for SweepOptions {
    fn default() -> Self {
        Self {
            speeds: None,
            depths: None,
            resolution: Ratio(0.02),
            baseline: false,
            knock: None,
            periods: None,
            gains: None,
            calibrate: false,
            resume: None,
            solver: SolverOptions::default(),
            compare: Vec::new(),
        }
    }
}

impl SweepOptions {
    /// Sweeps `setup` on `rig`, and leaves the journal, the chart and the result in `folder`.
    /// `open_view` is given the first trial's set-up, and the span of the speeds in rad/s.
    pub fn run(
        &self,
        setup: &Setup,
        rig: &RigOptions,
        folder: &Folder,
        open_view: impl FnOnce(&Setup, (f64, f64)) -> Result<Option<Box<AnyView>>>,
    ) -> Result<Finished<SweepReport>> {
        let solver = self.solver()?;
        let mut setup = match self.calibrate {
            true => setup.clone(),
            false => rig.modelled(setup)?,
        };
        if setup.later_models().next().is_some() {
            tracing::warn!("a sweep uses the settings at the start, and leaves out the timeline");
            setup = setup.without_events();
        }
        if setup.model().travels {
            tracing::warn!("a sweep keeps the tool at plant.position, and does not travel");
            setup = setup.with("plant.travel", false)?;
        }
        let plane = &self.plane(&setup, solver)?;
        check(&setup, plane, rig)?;
        let heading = Heading::new(&setup, plane, rig, self.calibrate);
        let earlier = self
            .resume
            .as_deref()
            .map(|path| Earlier::read(path, &heading));
        let earlier = earlier.transpose()?.unwrap_or_default();
        let files = folder.files(&format!("{}-sweep", setup.document().name()))?;
        if self.calibrate {
            setup = calibration::calibrated(&setup, rig, &files)?;
        }

        let speeds = match plane {
            Plane::Lobes(plane) => plane.speeds_rpm.first().zip(plane.speeds_rpm.last()),
            Plane::Support { .. } => None,
        };
        let speeds =
            speeds.map(|(from, to)| (Speed::from_rpm(*from).si(), Speed::from_rpm(*to).si()));
        let mut view = open_view(&plane.opening(&setup)?, speeds.unwrap_or_default())?;
        let sweep = Sweep {
            setup: &setup,
            plane,
            rig,
            scrutiny: if self.calibrate {
                Scrutiny::Sign
            } else {
                Scrutiny::Full
            },
            solver,
        };
        let measured =
            sweep.measure(&files.path("jsonl"), &heading, earlier, view.as_deref_mut())?;
        drop(view);

        let report = SweepReport::new(&sweep, &measured, self.calibrate, &files)?;
        let saved = report
            .write(&files)
            .and_then(|()| files.svg("svg", &chart::figure(&report, &sweep, &self.compare)?));
        log_warnings(&report.warnings);
        Ok(Finished {
            report,
            error: measured.error.or(saved.err()),
        })
    }

    fn solver(&self) -> Result<Options> {
        let mut options = self.solver.options()?;
        if let Some(depths) = self.depths {
            if depths.from.si() < 0.0 || !(1e-9..=100.0).contains(&depths.to.si()) {
                return Err(Error::input(
                    "--depths must lie between 0 and 100 m, and end above 0",
                ));
            }
            options.max_depth = depths.to.si();
        }
        Ok(options)
    }

    fn plane(&self, setup: &Setup, solver: Options) -> Result<Plane> {
        let counts = [
            ("--speeds", self.speeds.as_ref().map(Vec::len), MAX_COLUMNS),
            (
                "--periods",
                self.periods.map(|period| period.count),
                MAX_COLUMNS,
            ),
            ("--depths", self.depths.map(|depth| depth.count), MAX_LEVELS),
            ("--gains", self.gains.map(|gain| gain.count), MAX_LEVELS),
        ];
        if let Some((flag, _, most)) = counts.iter().find(|count| count.1 > Some(count.2)) {
            return Err(Error::input(format!(
                "a sweep has at most {most} {flag}; lower COUNT"
            )));
        }
        if let Some((periods, gains)) = self.periods.zip(self.gains) {
            return Ok(Plane::Support {
                periods_s: periods.si(),
                gains: gains.si(),
            });
        }
        if !(1e-3..=0.5).contains(&self.resolution.si()) {
            return Err(Error::input("--resolution must be from 0.1% to 50%"));
        }
        let theory = Prediction::on(setup, None, solver)?;
        if self.baseline && theory.without_support().is_none() {
            return Err(setup.document().error(
                "support",
                "--baseline needs a support that acts; add or enable one, or leave the flag out",
            ));
        }
        if let Some(knock) = self.knock {
            let most = setup
                .limits()
                .map_or(f64::INFINITY, |it| it.displacement / 2.0);
            if !(knock.si() > 0.0 && knock.si() <= most) {
                return Err(Error::input(
                    "--knock must be positive, and at most half of limits.displacement",
                ));
            }
            if (Cut {
                depth: 1.0,
                ..theory.cut
            })
            .contact_margin()
            .is_none()
            {
                return Err(setup.document().error(
                    "cut.loss_of_contact",
                    "a linear cut answers a hard knock as it does a soft one; set this to true, or leave out --knock",
                ));
            }
        }
        let speeds = theory.speeds_or_around(self.speeds.as_deref(), 40)?;
        Ok(Plane::Lobes(LobesPlane {
            speeds_rpm: speeds.into_iter().map(|speed| Speed(speed).rpm()).collect(),
            depths_m: self.depths.map(|depth| depth.si()).unwrap_or_default(),
            max_depth_m: solver.max_depth,
            resolution: self.resolution.si(),
            baseline: self.baseline,
            knock_m: self.knock.map(Length::si),
        }))
    }
}
