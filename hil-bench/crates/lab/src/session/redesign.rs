//! A law for the part as it is expected to be, and the check that it must pass before it is used.

use sim_core::law::{FilterBank, Law};
use sim_core::stability::tuning::{Goal, Search, Tuner};
use sim_core::stability::{Options, System, tracking};

use crate::config::{Model, Setup};
use crate::prediction::laws::room;

/// Critical depths are compared up to so many times the cut's, to this relative tolerance.
const AMPLE: f64 = 2.0;
const TOLERANCE: f64 = 1e-2;

/// What a design is asked for.
pub(super) struct Brief {
    pub setup: Setup,
    /// At the start, the middle and the end of the design's time: where the tool is in m, and each
    /// frequency over the set-up's.
    pub stages: [(f64, Vec<f64>); 3],
    /// How far each frequency may be off, relative.
    pub uncertainty: f64,
    /// The spindle's true speed over the set-up's.
    pub speed_ratio: f64,
    /// The gains in force, unless they are the set-up's.
    pub bank: Option<FilterBank>,
}

/// A law that has passed its check.
pub(super) struct Checked {
    /// That of a robust law. A damper follows from the model.
    pub bank: Option<FilterBank>,
    /// Its worst critical depth, in m.
    pub depth: f64,
}

/// The model of `setup` with a travelling tool at `position` in m, and its frequencies times `ratios`.
pub(super) fn model_at(setup: &Setup, position: f64, ratios: &[f64]) -> Option<Model> {
    let mut model = match setup.model().travels {
        true => setup.at(position).ok()?.model().clone(),
        false => setup.model().clone(),
    };
    tracking::retune(&mut model.structure, ratios);
    Some(model)
}

impl Brief {
    /// The new law, unless it lacks its margins without a cut, or would chatter and is no better than
    /// the gains that there are.
    pub fn design(&self) -> Option<Checked> {
        let models = self
            .stages
            .iter()
            .map(|(position, ratios)| model_at(&self.setup, *position, ratios));
        let models: Vec<Model> = models.collect::<Option<_>>()?;
        let plants: Vec<System> = models
            .iter()
            .map(|model| model.under(model.support))
            .collect();
        let (middle, mut cut) = (&models[1], models[1].cut?);
        cut.speed *= self.speed_ratio;
        let goal = Goal {
            cut,
            speeds: vec![cut.speed],
            frequency_uncertainty: self.uncertainty,
            damping_uncertainty: 0.0,
            options: Options {
                tolerance: TOLERANCE,
                max_depth: AMPLE * cut.depth,
                ..Options::default()
            },
        };
        let depth_under = |law: &Law| {
            let systems = plants.iter().map(|plant| plant.with_law(law).ok());
            let systems: Vec<System> = systems.collect::<Option<_>>()?;
            let is_safe =
                |system: &System| system.tolerates(goal.stable_range(), Some(cut.tooth_period()));
            let worst = systems
                .iter()
                .all(is_safe)
                .then(|| goal.worst_along(&systems))?;
            Some(
                worst
                    .ok()?
                    .map_or(goal.options.max_depth, |(depth, ..)| depth),
            )
        };
        let Law::Robust(written) = middle.law else {
            return depth_under(&middle.law).map(|depth| Checked { bank: None, depth });
        };
        let judged = |bank: FilterBank| Some((bank, depth_under(&Law::Robust(bank))?));
        let starts = self.bank.into_iter().chain([written]).filter_map(&judged);
        let known = starts.max_by(|a, b| a.1.total_cmp(&b.1));
        let mut idle = written;
        idle.gains.as_mut_slice().fill(0.0);

        let (runnable, timing) = (self.setup.runnable().ok()?, middle.timing?);
        let (room, _) = room(&runnable.specification, &goal, &runnable.simulation);
        let tuner = Tuner::new(&plants[1], timing.support_delay(0.0), 0.0);
        let search = Search::new(
            &tuner,
            timing.shortest_support_period(&plants[1], true),
            &goal,
            room,
        );
        let start = known.map_or(idle, |(bank, _)| bank);
        let (bank, _) = search.best_bank(&plants, &start, &|| !crate::interrupt::requested())?;
        let (bank, depth) = judged(bank)?;
        let is_better = depth > cut.depth || known.is_none_or(|(_, known)| depth >= known);
        is_better.then_some(Checked {
            bank: Some(bank),
            depth,
        })
    }
}
