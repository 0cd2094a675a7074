//! Each law of the support tuned for one set-up, and compared with the others.
//!
//! The search knows only the model, as the loop does, and how far that may be off. `[simulation]`
//! gives it the sensor's noise, and the plant on which the written set-up is tried.

mod report;
mod rewrite;
mod room;

use rayon::prelude::*;
use sim_core::law::{Damper, Law, MAX_ECHOES};
use sim_core::stability::System;
use sim_core::stability::tuning::{DAMPER_TRIALS, Goal, Search, Setting, Tuner};
use sim_core::structure::Mode;
use toml::Value;
use units::Frequency;

pub use report::Comparison;
use report::Outcome;

use super::tune_options::first_line;
use super::{Bounds, Watch, watched};
use crate::config::{LawName, Setup};
use crate::error::Result;

/// The most speeds on which settings are compared. The best is then solved at all of them.
const SEARCH_SPEEDS: usize = 31;
/// The periods at which the P law is tried.
const P_PERIODS: u8 = 6;
/// The samples in a wave of the fastest mode that matters. More gain little, and delayed feedback
/// pays for each with a state of the solver.
const DAMPER_SAMPLES: f64 = 24.0;
const DELAYED_SAMPLES: f64 = 16.0;

/// Dotted keys of a set-up with their new values.
type Keys = Vec<(String, Value)>;

/// What to compare.
pub(super) struct Request<'a> {
    /// One law, or else all that apply.
    pub law: Option<LawName>,
    pub goal: Goal,
    /// What the user allows of the P law's gains, and of every law's period.
    pub bounds: Bounds,
    /// The least static stiffness: a share of the structure's own, or so many N/m.
    pub least_stiffness: Stiffness,
    pub setup: &'a Setup,
}

#[derive(Clone, Copy)]
pub(super) enum Stiffness {
    Share(f64),
    Absolute(f64),
}

/// The set-up that each law's keys are added to, and what follows from it.
struct Bench<'a> {
    request: &'a Request<'a>,
    /// With a support that is on and does nothing.
    base: Setup,
    tuner: Tuner,
    search: Search,
    sample: f64,
    /// The P law's shortest period, in s.
    shortest: f64,
}

impl Request<'_> {
    /// Tunes and compares, with progress, until done or interrupted.
    pub fn compare(&self) -> Result<Comparison> {
        let (base, shared) = rewrite::with_idle_support(self.setup)?;
        let specification = base.runnable()?.specification;
        let (settings, timing) = (&specification.settings, specification.schedule());
        let model = base.physics().model_system(settings.support);
        let (room, mut warnings) = room::room(settings, base.simulation());
        let directions = model.directions();
        let reached = |mode: &&Mode| directions.iter().any(|(axis, _)| mode.shape[*axis] != 0.0);
        if let Some(mode) = settings.structure.modes.iter().find(|mode| !reached(mode)) {
            warnings.push(format!(
                "The mode at {} does not move along the support, so no law can damp it, and it may set the limit.",
                Frequency(mode.frequency())
            ));
        }
        let tuner = Tuner::new(&model, timing.support_delay(0.0), 0.0);
        let shortest = timing.shortest_support_period(&model, !settings.emulate);
        let (all, count) = (&self.goal.speeds, self.goal.speeds.len().min(SEARCH_SPEEDS));
        let spaced = (0..count).map(|it| all[it * (all.len() - 1) / (count - 1).max(1)]);
        let coarse = Goal {
            speeds: spaced.collect(),
            ..self.goal.clone()
        };
        let bench = Bench {
            request: self,
            search: Search::new(&tuner, shortest, &coarse, room),
            sample: timing.sample_period(),
            shortest,
            tuner,
            base,
        };

        let has_own = self.setup.document().get("support.state_space").is_some();
        let applies = |law: &LawName| {
            self.law
                .map_or(has_own || *law != LawName::StateSpace, |it| it == *law)
        };
        let laws: Vec<_> = LawName::ALL.iter().map(|it| it.0).filter(applies).collect();
        let trials = |law: &LawName| match law {
            LawName::Proportional => usize::from(P_PERIODS),
            LawName::StateSpace => 0,
            _ => DAMPER_TRIALS,
        };
        let steps = laws.iter().map(trials).sum::<usize>() as u64;
        let tuned: Vec<_> = watched("Laws", steps, |watch| {
            let each = laws.par_iter().with_max_len(1);
            each.map(|law| (*law, bench.tune(*law, watch))).collect()
        });

        let mut outcomes = vec![Outcome::new(&bench, None, Vec::new())?];
        for (law, keys) in tuned {
            match keys.map(|keys| Outcome::new(&bench, Some(law), keys)) {
                Some(Ok(outcome)) => outcomes.push(outcome),
                Some(Err(error)) if self.law.is_some() => return Err(error),
                Some(Err(error)) => warnings.push(format!("The {} law is left out. {}", law.name(), first_line(&error))),
                None if crate::interrupt::requested() => {}
                None => warnings.push(format!(
                    "No {} law was found that is stable with a margin and fits the actuator's range.",
                    law.name()
                )),
            }
        }
        Comparison::new(&bench, shared, outcomes, warnings)
    }
}

impl Bench<'_> {
    /// The least static stiffness in N/m that a structure with its `own` must keep.
    fn least_stiffness(&self, own: f64) -> f64 {
        match self.request.least_stiffness {
            Stiffness::Share(share) => share * own,
            Stiffness::Absolute(stiffness) => stiffness,
        }
    }

    /// The keys of the best settings of `law`, if any is stable.
    fn tune(&self, law: LawName, watch: Watch<'_>) -> Option<Keys> {
        let (table, kind, samples): (_, fn(Damper) -> Law, _) = match law {
            LawName::Proportional => return self.tune_gain(watch),
            LawName::StateSpace => {
                // The matrices keep the period that they are made for, whatever the P law gets.
                let (document, key) = (self.request.setup.document(), "support.state_space.period");
                let period = document.get(key).or(document.get("support.period"));
                let has_own = document.get("support.state_space").is_some();
                return Some(Vec::from_iter(
                    period
                        .filter(|_| has_own)
                        .map(|it| (key.into(), it.clone())),
                ));
            }
            LawName::Damper => ("damper", Law::Damper, DAMPER_SAMPLES),
            LawName::Delayed => ("delayed", Law::Delayed, DELAYED_SAMPLES),
        };
        let (physics, mut model) = (self.base.physics(), self.idle());
        let latency = physics.timing?.latency();
        let period = self.period(&model, latency, samples, law == LawName::Delayed);
        let support = model.supported.support.as_mut()?;
        (support.period, support.delay) = (period, latency);
        let (damper, _) = self.search.best_damper(&model, kind, watch)?;
        let values = Damper::RANGES.into_iter().zip(damper.values());
        let values = values.map(|((key, ..), value)| (key, value.into()));
        let keys = [("period", rewrite::period(period))]
            .into_iter()
            .chain(values);
        Some(
            keys.map(|(key, value)| (format!("support.{table}.{key}"), value))
                .collect(),
        )
    }

    fn idle(&self) -> System {
        self.tuner.with(Setting {
            gain: 1.0,
            period: self.shortest,
        })
    }

    /// The period in s of a predicting law with so many `samples` in a wave.
    fn period(&self, model: &System, latency: f64, samples: f64, looks_back: bool) -> f64 {
        let modes = model.weakest_modes();
        let height = |mode: &Mode| {
            mode.shape.dot(mode.shape) / (mode.stiffness * mode.damping_ratio().max(1e-4))
        };
        let matter = modes
            .iter()
            .filter(|mode| height(mode) > 0.1 * height(&modes[0]));
        let wave = 1.0 / matter.map(|it| it.frequency()).fold(0.0, f64::max) / self.sample;
        let delay = (latency + model.path_delay()) / self.sample;
        let goal = &self.request.goal;
        let slowest = goal
            .speeds
            .iter()
            .fold(goal.cut.speed, |slowest, it| slowest.min(*it));
        let tooth = goal.cut.tooth_period() * goal.cut.speed / slowest / self.sample;
        let fewest = [
            (wave / samples).floor(),
            // Each period within the delay is a state too.
            (delay / samples.min(16.0)).ceil().min((wave / 8.0).floor()),
            (1.2 * delay / MAX_ECHOES as f64).ceil(),
            if looks_back {
                (tooth / 200.0).ceil()
            } else {
                1.0
            },
        ];
        let (least, most) = self.request.bounds.periods;
        let wanted = fewest
            .into_iter()
            .fold((least / self.sample - 1e-6).ceil(), f64::max);
        wanted.min((most / self.sample + 1e-6).floor()).max(1.0) * self.sample
    }

    fn tune_gain(&self, watch: Watch<'_>) -> Option<Keys> {
        let (Request { goal, bounds, .. }, model) = (self.request, self.idle());
        let error = goal.frequency_uncertainty;
        let own = model.directions().first()?.1 * (1.0 - error).powi(2);
        let least = self
            .tuner
            .tunable
            .least_gain(self.least_stiffness(own), error);
        let gains = (
            (least.max(bounds.gains.0) * 1e3 - 1e-6).ceil() / 1e3,
            bounds.gains.1,
        );
        let runnable = Bounds {
            periods: (bounds.periods.0.max(self.shortest), bounds.periods.1),
            sample: Some(self.sample),
            ..*bounds
        };
        // The law damps best where its force comes about a quarter of a wave late.
        let wave = model.weakest_modes().first()?.frequency().recip();
        let from = runnable.periods.0.max(wave / 24.0).min(runnable.periods.1);
        let to = (wave / 4.0).max(2.0 * from).min(runnable.periods.1);
        let periods = runnable.periods_within((from, to), P_PERIODS).into_iter();
        let tried = periods.filter(|_| gains.0 <= gains.1 && watch());
        let scored = tried.map(|period| self.search.best_gain(&self.tuner, period, gains));
        let (best, _) = scored
            .filter(|it| it.1 > 0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let gain = ((best.gain * 1e3).round() / 1e3).clamp(gains.0, gains.1);
        Some(vec![
            ("support.gain".into(), gain.into()),
            ("support.period".into(), rewrite::period(best.period)),
        ])
    }
}
