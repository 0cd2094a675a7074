//! The tuning of a set-up's support, from the options to the result.

use sim_core::stability::Method;
use sim_core::stability::tuning::{Goal, Setting, Tuner};
use sim_core::support::Support;
use units::{Force, Length, Ratio, Speed, Time, significant};

use super::gain_report::GainReport;
use super::laws::{Comparison, Request, Stiffness};
use super::{Bounds, Prediction, SolverOptions, Subject, TuneReport, tuner};
use crate::config::{LawName, Model, Setup};
use crate::error::{Result, require};
use crate::output::Folder;

/// How many speeds count by default, at one place and along a pass.
const SPEEDS: usize = 61;
const PASS_SPEEDS: usize = 13;
/// The most speeds to optimise over.
const MAX_SPEEDS: usize = 2000;
/// Unless told otherwise, a law is tuned for this error in the natural frequencies, and keeps this
/// share of the static stiffness.
const USUAL_UNCERTAINTY: f64 = 0.05;
const USUAL_STIFFNESS: f64 = 0.5;

/// Over what to tune the support.
#[derive(Debug, Clone)]
pub struct TuneOptions {
    /// The law to tune. Default: all, to compare them.
    pub law: Option<LawName>,
    /// The least share of the static stiffness that the recommended law keeps. Default: what
    /// `max_deflection` needs, or else half.
    pub min_stiffness: Option<Ratio>,
    /// Rising speeds over which the worst critical depth counts. Default: 61 from half to twice cut.speed.
    pub speeds: Option<Vec<Speed>>,
    /// The shortest period. Default: what the loop can run.
    pub min_period: Option<Time>,
    /// The longest period. Default: the longest natural period.
    pub max_period: Option<Time>,
    /// The least gain.
    pub min_gain: Ratio,
    /// The greatest gain.
    pub max_gain: Ratio,
    /// The largest static deflection under `load`.
    pub max_deflection: Option<Length>,
    /// The steady force along the support for `max_deflection`.
    pub load: Option<Force>,
    /// How far the natural frequencies may be off, either way. Default: 5% for the laws, and none
    /// for the P law's own optima.
    pub frequency_uncertainty: Option<Ratio>,
    /// How far the damping ratios may be off, either way.
    pub damping_uncertainty: Ratio,
    /// Named settings to mark on the chart.
    pub mark: Vec<(String, Setting)>,
    /// How to solve.
    pub solver: SolverOptions,
}

impl Default for TuneOptions {
    fn default() -> Self {
        Self {
            law: None,
            min_stiffness: None,
            speeds: None,
            min_period: None,
            max_period: None,
            min_gain: Ratio(0.02),
            max_gain: Ratio(2.0),
            max_deflection: None,
            load: None,
            frequency_uncertainty: None,
            damping_uncertainty: Ratio(0.0),
            mark: Vec::new(),
            solver: SolverOptions::default(),
        }
    }
}

impl TuneOptions {
    /// Tunes the support of `setup`, and leaves the charts, the tables and the tuned set-up in
    /// `folder`.
    pub fn run(&self, setup: &Setup, folder: &Folder) -> Result<TuneReport> {
        let options = self.solver.options()?;
        require(
            (0.0..=0.5).contains(&self.frequency_error()),
            "--frequency-uncertainty must be from 0 to 50%; write 2% or 0.02",
        )?;
        require(
            (0.0..=1.0).contains(&self.damping_uncertainty.si()),
            "--damping-uncertainty must be from 0 to 100%; write 20% or 0.2",
        )?;
        require(
            self.min_stiffness
                .is_none_or(|it| (0.0..=1.0).contains(&it.si())),
            "--min-stiffness must be from 0 to 100% of the structure's own; write 30% or 0.3",
        )?;
        let tuner = tuner(setup.model(), Some(setup.truth()));
        let travels = setup.model().pass().is_some();
        let charts_gain = !travels && self.law.is_none_or(|law| law == LawName::Proportional);
        let (free, executable) = self.bounds(setup.model(), &tuner, charts_gain)?;
        let prediction = match Prediction::of(setup, options) {
            Err(_) if self.speeds.is_none() && charts_gain => None,
            prediction => Some(prediction?),
        };
        let goal = prediction
            .map(|prediction| self.goal(&prediction, if travels { PASS_SPEEDS } else { SPEEDS }))
            .transpose()?;
        let name = setup.document().name();
        let files = folder.files(&format!("{name}-tune"))?;

        let mut warnings = Vec::new();
        let laws = match goal.as_ref().map(|goal| self.compare(setup, goal, free)) {
            // The P law's optima need no rig, so they stand without the comparison.
            Some(Err(error)) if self.law.is_none() && charts_gain => {
                warnings.push(format!("The laws are not compared. {}", error.first_line()));
                None
            }
            laws => laws.transpose()?,
        };
        if !charts_gain {
            return TuneReport::write(laws, None, setup.warnings(), (&files, &name));
        }

        let mut marks = self.mark.clone();
        let model = setup.model();
        let configured = model
            .described_support
            .filter(|_| model.law.is_proportional());
        marks.extend(
            configured.map(|Support { gain, period, .. }| {
                ("as set".to_owned(), Setting { gain, period })
            }),
        );
        let gains = GainReport::new(&tuner, free, executable, goal.as_ref(), &marks)
            .map_err(|refusal| setup.document().unsolvable(refusal))?;
        let deepest = gains.deepest();
        if deepest.is_some() && self.frequency_error() == 0.0 {
            warnings.push("For the P law at any cost, the natural frequencies are taken as exact; --frequency-uncertainty allows for error in them.".to_owned());
        }
        let subject = Subject {
            system: &deepest.map_or_else(
                || {
                    setup
                        .truth()
                        .under(&model.under(tuner.tunable.system.support))
                },
                |(setting, _)| tuner.with(setting),
            ),
            method: options.method,
            speeds: deepest.and(goal.as_ref()).map_or(&[], |goal| &goal.speeds),
            depths: &Vec::from_iter(deepest.and_then(|(_, depth)| depth)),
        };
        warnings.extend(subject.warnings(setup));
        TuneReport::write(laws, Some(gains), warnings, (&files, &name))
    }

    fn frequency_error(&self) -> f64 {
        self.frequency_uncertainty.map_or(0.0, Ratio::si)
    }

    fn compare(&self, setup: &Setup, goal: &Goal, bounds: Bounds) -> Result<Comparison> {
        require(
            goal.options.method != Method::Equivalent,
            "--method equivalent stands only for the P law; leave it out to tune or compare laws",
        )?;
        let needed = self.load.zip(self.max_deflection);
        let least_stiffness = match (self.min_stiffness, needed) {
            (None, Some((load, deflection))) => {
                Stiffness::Absolute(load.si().abs() / deflection.si())
            }
            (share, _) => Stiffness::Share(share.map_or(USUAL_STIFFNESS, Ratio::si)),
        };
        let request = Request {
            law: self.law,
            goal: Goal {
                frequency_uncertainty: self
                    .frequency_uncertainty
                    .map_or(USUAL_UNCERTAINTY, Ratio::si),
                ..goal.clone()
            },
            bounds,
            least_stiffness,
            setup,
        };
        request.compare()
    }

    /// The settings that the flags allow, and those of them that the loop can run.
    fn bounds(
        &self,
        model: &Model,
        tuner: &Tuner,
        is_proportional: bool,
    ) -> Result<(Bounds, Bounds)> {
        let tunable = &tuner.tunable;
        let (lowest, highest) = tunable.system.structure.frequency_range();
        // Many periods within the delay add states to the model and nothing to the support.
        let floor = (tunable.least_delay + tunable.extra_delay.max(0.0)) / 32.0;
        let shortest = self.min_period.map_or(0.01 / highest, Time::si);
        require(
            (1e-8..=10.0).contains(&shortest),
            "--min-period must be from 10 ns to 10 s",
        )?;
        let shortest = shortest.max(floor);
        let believed = model.under(tunable.system.support);
        let runnable = (model.timing).map_or(0.0, |it| {
            it.shortest_support_period(&believed, is_proportional && !model.emulate)
        });
        let longest = self
            .max_period
            .map_or(lowest.recip().max(2.0 * shortest.max(runnable)), Time::si);
        require(longest <= 20.0, "--max-period must be at most 20 s")?;

        let mut gains = (self.min_gain.si(), self.max_gain.si());
        require(
            0.0 <= gains.0 && gains.0 <= gains.1 && gains.1 <= 1e3,
            "the gains must rise from --min-gain to --max-gain, within 0 to 1000",
        )?;
        if let Some((load, deflection)) = self.load.zip(self.max_deflection) {
            require(deflection.si() > 0.0, "--max-deflection must be positive")?;
            let least =
                tunable.least_gain(load.si().abs() / deflection.si(), self.frequency_error());
            let message = format!(
                "holding {load} within {deflection} needs a gain of {}, above --max-gain; allow more deflection",
                significant(least, 3)
            );
            require(least <= gains.1 || !is_proportional, message)?;
            gains.0 = gains.0.max(least);
        }
        let free = Bounds {
            periods: (shortest, longest),
            gains,
            sample: None,
        };
        let sample = model.timing.map(|timing| timing.sample_period());
        let executable = Bounds {
            periods: (shortest.max(runnable), longest),
            sample,
            ..free
        };
        let whole = sample.map_or(String::new(), |sample| {
            format!(
                " is a whole number of the loop's samples of {}",
                Time(sample)
            )
        });
        let message = format!(
            "no period from {} up to {}{whole}; change --min-period or --max-period",
            Time(executable.periods.0),
            Time(longest)
        );
        require(executable.has_periods(), message)?;
        Ok((free, executable))
    }

    fn goal(&self, prediction: &Prediction, count: usize) -> Result<Goal> {
        let speeds = prediction.speeds_or_around(self.speeds.as_deref(), count)?;
        require(
            speeds.len() <= MAX_SPEEDS,
            format_args!("--speeds can have at most {MAX_SPEEDS} values"),
        )?;
        Ok(Goal {
            cut: prediction.cut,
            speeds,
            frequency_uncertainty: self.frequency_error(),
            damping_uncertainty: self.damping_uncertainty.si(),
            options: prediction.options,
        })
    }
}
