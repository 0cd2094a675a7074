//! Each law of the support tuned for one set-up, and compared with the others.
//!
//! The search knows only the model, as the loop does, and how far that may be off. `[simulation]`
//! gives it the sensor's noise, and the plant on which the written set-up is tried.

mod bench;
mod report;
mod rewrite;
mod room;

use rayon::prelude::*;
use sim_core::stability::tuning::{BANK_TRIALS, DAMPER_TRIALS, Goal, Search, Tuner};
use sim_core::structure::Mode;
use units::Frequency;

use bench::{Bench, P_PERIODS};
pub(super) use bench::{Request, Stiffness};
pub use report::Comparison;
use report::Outcome;

use super::watched;
use crate::config::LawName;
use crate::error::Result;

/// The most speeds on which settings are compared. The best is then solved at all of them.
const SEARCH_SPEEDS: usize = 31;
impl Request<'_> {
    /// Tunes and compares, with progress, until done or interrupted.
    pub fn compare(&self) -> Result<Comparison> {
        let (base, shared) = rewrite::with_idle_support(self.setup)?;
        let specification = base.runnable()?.specification;
        let (settings, timing) = (&specification.settings, specification.schedule());
        let model = base.model().under(settings.support);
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
            LawName::Robust => BANK_TRIALS,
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
                Some(Err(error)) => warnings.push(format!("The {} law is left out. {}", law.name(), error.first_line())),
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
