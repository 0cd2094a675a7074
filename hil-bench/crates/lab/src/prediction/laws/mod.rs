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

use bench::{Bench, P_PERIODS, Stretch};
pub(super) use bench::{Request, Stiffness};
pub use report::Comparison;
use report::Outcome;
pub(crate) use room::room;

use super::watched;
use crate::config::LawName;
use crate::error::Result;

/// The most speeds on which settings are compared. The best is then solved at all of them.
const SEARCH_SPEEDS: usize = 31;
/// The same at each place of a pass.
const PASS_SPEEDS: usize = 5;
impl Request<'_> {
    /// Tunes and compares, with progress, until done or interrupted.
    pub fn compare(&self) -> Result<Comparison> {
        let (base, shared) = rewrite::with_idle_support(self.setup)?;
        let stretches = Stretch::all(&base)?;
        // A law that is the same all along is tuned where the part is softest.
        let peak = |stretch: &&Stretch| {
            let modes = stretch.setups[1].model().structure.modes.iter();
            modes
                .map(|mode| mode.shape.dot(mode.shape) / mode.stiffness)
                .sum::<f64>()
        };
        let softest = stretches.iter().max_by(|a, b| peak(a).total_cmp(&peak(b)));
        let base = softest.map_or(base, |stretch| stretch.setups[1].clone());
        let specification = base.runnable()?.specification;
        let (settings, timing) = (&specification.settings, specification.schedule());
        let model = base.model().under(settings.support);
        let (room, mut warnings) = room::room(&specification, &self.goal, base.simulation());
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
        let count = if stretches.is_empty() {
            SEARCH_SPEEDS
        } else {
            PASS_SPEEDS
        };
        let coarse = Goal {
            speeds: super::at_most(count, &self.goal.speeds),
            ..self.goal.clone()
        };
        let bench = Bench {
            request: self,
            search: Search::new(&tuner, shortest, &coarse, room),
            sample: timing.sample_period(),
            shortest,
            tuner,
            base,
            stretches,
            coarse,
            room,
        };

        let has_own = self.setup.document().get("support.state_space").is_some();
        let applies = |law: &LawName| {
            let by_default = match law.of_damper() {
                Some(_) => bench.stretches.is_empty(),
                None => has_own || *law != LawName::StateSpace,
            };
            self.law.map_or(by_default, |asked| asked == *law)
        };
        let laws: Vec<_> = LawName::ALL.iter().map(|it| it.0).filter(applies).collect();
        let trials = |law: &LawName| match law {
            LawName::Proportional => usize::from(P_PERIODS),
            LawName::StateSpace => 0,
            LawName::Robust => BANK_TRIALS * bench.stretches.len().max(1),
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
