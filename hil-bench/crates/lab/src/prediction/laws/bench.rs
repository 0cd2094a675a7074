//! The search for each law's best settings.

use rayon::prelude::*;
use sim_core::law::{Damper, FilterBank, MAX_ECHOES};
use sim_core::stability::System;
use sim_core::stability::tuning::{Goal, Room, Search, Setting, Tuner, idle_bank};
use sim_core::structure::Mode;
use toml::Value;
use units::significant;

use super::rewrite::{self, Keys};
use crate::config::{LawName, Setup};
use crate::error::Result;
use crate::prediction::tuning::best_of;
use crate::prediction::{Bounds, Watch};

/// The stretches of a pass. A mode of three half waves has four to each.
const STRETCHES: u8 = 12;
/// The periods at which the P law is tried.
pub const P_PERIODS: u8 = 6;
/// The samples in a wave of the fastest mode that matters. More gain little, and delayed feedback
/// pays for each with a state of the solver.
const DAMPER_SAMPLES: f64 = 24.0;
const DELAYED_SAMPLES: f64 = 16.0;

/// What to compare.
pub struct Request<'a> {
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
pub enum Stiffness {
    Share(f64),
    Absolute(f64),
}

/// The set-up that each law's keys are added to, and what follows from it.
pub struct Bench<'a> {
    pub request: &'a Request<'a>,
    /// With a support that is on and does nothing.
    pub base: Setup,
    pub tuner: Tuner,
    pub search: Search,
    pub sample: f64,
    /// The P law's shortest period, in s.
    pub shortest: f64,
    /// None unless the tool travels.
    pub stretches: Vec<Stretch>,
    /// What the searches are held to.
    pub coarse: Goal,
    pub room: Room,
}

/// A stretch of a pass, which has a robust law of its own.
pub struct Stretch {
    /// With the tool just within its start, at its middle, and just within its end.
    pub setups: [Setup; 3],
}

impl Stretch {
    /// Those of the pass of `setup`.
    pub fn all(setup: &Setup) -> Result<Vec<Self>> {
        let Some(pass) = setup.model().pass() else {
            return Ok(Vec::new());
        };
        let length = (pass.end - pass.start) / f64::from(STRETCHES);
        let stretch = |index: u8| {
            let at = |share: f64| setup.at(pass.start + (f64::from(index) + share) * length);
            Ok(Self {
                setups: [at(1e-3)?, at(0.5)?, at(1.0 - 1e-3)?],
            })
        };
        (0..STRETCHES).map(stretch).collect()
    }
}

impl Bench<'_> {
    /// The least static stiffness in N/m that a structure with its `own` must keep.
    pub fn least_stiffness(&self, own: f64) -> f64 {
        match self.request.least_stiffness {
            Stiffness::Share(share) => share * own,
            Stiffness::Absolute(stiffness) => stiffness,
        }
    }

    /// The keys of the best settings of `law`, if any is stable.
    pub fn tune(&self, law: LawName, watch: Watch<'_>) -> Option<Keys> {
        let looks_back = law
            .of_damper()
            .is_some_and(|kind| kind(Damper::default()).looks_back());
        let mut model = self.idle();
        let latency = self.base.model().timing?.latency();
        let samples = if looks_back {
            DELAYED_SAMPLES
        } else {
            DAMPER_SAMPLES
        };
        let period = self.period(&model, latency, samples, looks_back);
        let support = model.supported.support.as_mut()?;
        (support.period, support.delay) = (period, latency);
        let mut keys = vec![("period", rewrite::period(period))];
        match law {
            LawName::Proportional => return self.tune_gain(watch),
            LawName::StateSpace => {
                // The matrices keep the period that they are made for, whatever the P law gets.
                let (document, key) = (self.request.setup.document(), "support.state_space.period");
                let period = document.get(key).or(document.get("support.period"));
                let own = document.get("support.state_space").and(period);
                return Some(Vec::from_iter(
                    own.map(|period| (key.into(), period.clone())),
                ));
            }
            LawName::Robust => {
                let (bank, gains) = self.shape(&model, watch)?;
                let hertz = |frequency: &f64| Value::from(format!("{frequency} Hz"));
                keys.extend([
                    ("washout", hertz(&bank.washout)),
                    (
                        "frequencies",
                        Value::Array(bank.frequencies.iter().map(hertz).collect()),
                    ),
                    ("damping_ratio", bank.damping_ratio.into()),
                    gains,
                ]);
            }
            _ => {
                let (damper, _) = self.search.best_damper(&model, law.of_damper()?, watch)?;
                let values = Damper::RANGES.into_iter().zip(damper.values());
                keys.extend(values.map(|((key, ..), value)| (key, value.into())));
            }
        }
        let within = |(key, value)| (format!("support.{}.{key}", law.name()), value);
        Some(keys.into_iter().map(within).collect())
    }

    /// The resonators of the robust law for the timing of `model`, and the key with their gains.
    fn shape(
        &self,
        model: &System,
        watch: Watch<'_>,
    ) -> Option<(FilterBank, (&'static str, Value))> {
        if self.stretches.is_empty() {
            let (bank, _) = self
                .search
                .best_bank(&[*model], &idle_bank(&[*model])?, watch)?;
            return Some((bank, ("gains", bank.gains.to_vec().into())));
        }
        let models = |stretch: &Stretch| {
            stretch
                .setups
                .each_ref()
                .map(|setup| setup.model().under(model.supported.support))
        };
        let models: Vec<_> = self.stretches.iter().map(models).collect();
        let idle = idle_bank(models.as_flattened())?;
        let shaped = |(stretch, models): (&Stretch, &[System; 3])| {
            let tuner = Tuner::new(&models[1], self.tuner.tunable.least_delay, 0.0);
            let search = Search::new(&tuner, self.shortest, &self.coarse, self.room);
            // Where no law keeps its margins, none is better than an unsafe one.
            let bank = search
                .best_bank(models, &idle, watch)
                .map_or(idle, |(bank, _)| bank);
            let position = format!(
                "{} mm",
                significant(1e3 * stretch.setups[1].model().position, 7)
            );
            let keys = [
                ("position", position.into()),
                ("gains", bank.gains.to_vec().into()),
            ];
            Value::Table(
                keys.into_iter()
                    .map(|(key, value)| (key.to_owned(), value))
                    .collect(),
            )
        };
        let along = self
            .stretches
            .par_iter()
            .zip(&models)
            .with_max_len(1)
            .map(shaped)
            .collect();
        (!crate::interrupt::requested()).then_some((idle, ("along", Value::Array(along))))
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
        let periods = runnable.periods_within((from, to), P_PERIODS);
        let best_at = |period| Ok(self.search.best_gain(&self.tuner, period, gains));
        let periods = if gains.0 <= gains.1 {
            &periods[..]
        } else {
            &[]
        };
        let (best, _) = best_of(periods, None, watch, &best_at).ok()??;
        let gain = ((best.gain * 1e3).round() / 1e3).clamp(gains.0, gains.1);
        Some(vec![
            ("support.gain".into(), gain.into()),
            ("support.period".into(), rewrite::period(best.period)),
        ])
    }
}
