//! The sampled support: when its law samples, what it holds, and the fade from one law to another.

use sim_core::law::{Forces, Layout, LinearLaw, MAX_DIRECTIONS, MAX_MEMORY, MAX_TOOTH_SAMPLES};
use sim_core::ramp::{CHANGE_TIME, Ramp};
use sim_core::support::support_force;
use sim_core::{Axis, Bounded, Vec3};

use super::predictor::{Predictor, QUEUE};
use crate::Coefficients;
use crate::settings::Settings;
use crate::time::Samples;

/// The time constant with which the offset of the predictions is learnt, in natural periods.
const OFFSET_PERIODS: f64 = 20.0;

/// What the support needs to know of the sample that is being planned.
pub(super) struct Moment<'a, D> {
    pub coefficients: &'a Coefficients,
    pub predictor: &'a Predictor,
    pub index: Samples,
    /// The spindle's speed, in rad/s.
    pub speed: f64,
    /// The part of a force that the actuator can deliver.
    pub deliverable: D,
}

#[derive(Default)]
pub(super) struct SupportLaw {
    /// The law in force, and the one that fades out. They trade places without moving.
    stages: [Box<Stage>; 2],
    /// A sample instant; the others are whole periods from it.
    origin: Samples,
    desired: Ramp,
    /// The samples of the fade that are left, and all of them.
    fade: (u32, u32),
    /// Whether another law waits for the fade to end.
    waiting: bool,
}

/// One law under way.
#[derive(Default)]
struct Stage {
    /// The P law's is kept after the support is switched off, while its force fades.
    sampling: Option<Sampling>,
    next_update: Samples,
    held: Vec3,
    proportional: Proportional,
    /// Any other law.
    law: Option<LinearLaw>,
    memory: Memory,
}

#[derive(Clone, Copy, PartialEq)]
struct Sampling {
    /// Each with the model's static stiffness. The desired force acts along the first.
    directions: Bounded<(Axis, f64), MAX_DIRECTIONS>,
    period: Samples,
    delay: Samples,
    /// The share of each error that goes into the P law's offset.
    learning: f64,
}

/// The P law has no memory, so it needs no fade: its gain moves instead.
#[derive(Default)]
struct Proportional {
    gain: Ramp,
    /// Predicted samples of k x that the law has used, until their instants are measured.
    unchecked: heapless::Deque<(Samples, Forces), QUEUE>,
    /// By how much those were too high, on average. A wrong stiffness or a sensor's offset biases
    /// every prediction, and the structure would settle at the wrong force. With a true model
    /// this stays zero, so it does not change the dynamics.
    offset: Forces,
}

struct Memory {
    values: [f64; MAX_MEMORY],
    layout: Layout,
    /// Whether the law has taken every sample since it settled.
    current: bool,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            values: [0.0; MAX_MEMORY],
            layout: Layout::default(),
            current: false,
        }
    }
}

impl SupportLaw {
    /// Starts afresh at sample `planned`, sampling in step with sample `origin`.
    pub fn start(&mut self, coefficients: &Coefficients, origin: Samples, planned: Samples) {
        let settings = &coefficients.settings;
        let (_, desired) = targets(coefficients);
        (self.origin, self.desired) = (origin, Ramp::at(desired));
        (self.fade, self.waiting) = ((0, 0), false);
        // A robot is already pressing with the desired force.
        let pressing = settings.robot.and(settings.support);
        let held = pressing.map_or(Vec3::ZERO, |pressing| pressing.direction.unit() * desired);
        self.stages[0].start(coefficients, held);
        self.stages[0].change(coefficients, origin, planned);
    }

    /// Carries on with other coefficients from sample `planned`.
    pub fn change(&mut self, coefficients: &Coefficients, planned: Samples) {
        let settings = &coefficients.settings;
        let (_, desired) = targets(coefficients);
        self.desired.aim(desired, settings.timing.sample_period());
        let another = !self.stages[0].can_follow(coefficients);
        self.waiting = another && self.fade.0 > 0;
        if self.waiting {
            return;
        }
        if another {
            let samples = settings.timing.whole_samples(fade_time(settings)).max(1) as u32;
            let held = settings.support.map_or(Vec3::ZERO, |_| self.stages[0].held);
            self.fade = (samples, samples);
            self.stages.swap(0, 1);
            self.stages[0].start(coefficients, held);
        }
        self.stages[0].change(coefficients, self.origin, planned);
    }

    /// The same for a law that is the present one at another place, and so takes over its state.
    pub fn follow(&mut self, coefficients: &Coefficients, planned: Samples) {
        let was_fading = self.fade.0 > 0;
        self.change(coefficients, planned);
        let [new, old] = &mut self.stages;
        let layout = new
            .law
            .as_ref()
            .map(|law| law.layout(MAX_TOOTH_SAMPLES as f64));
        let fits = layout == Some(old.memory.layout) && new.next_update == old.next_update;
        if let Some((now, then)) = new
            .sampling
            .zip(old.sampling)
            .filter(|_| fits && self.fade.0 > 0 && !was_fading)
        {
            let (layout, scale) = (
                old.memory.layout,
                now.directions[0].1 / then.directions[0].1,
            );
            new.memory.values[..layout.total()]
                .copy_from_slice(&old.memory.values[..layout.total()]);
            // The states go with the law's input, which is the reading times this stiffness.
            new.memory.values[..layout.states]
                .iter_mut()
                .for_each(|state| *state *= scale);
            (new.memory.layout, new.memory.current) = (layout, old.memory.current);
        }
    }

    /// The force for the sample, and its part along the support's first direction.
    #[inline(always)]
    pub fn force(&mut self, now: &Moment<'_, impl Fn(Vec3) -> Vec3>) -> (Vec3, f64) {
        if self.fade.0 > 0 {
            return self.fading_force(now);
        }
        let stage = &mut *self.stages[0];
        let Some(axis) = stage.axis() else {
            return (Vec3::ZERO, 0.0);
        };
        stage.advance(now, self.desired.advance(), |force| force);
        (stage.held, stage.held[axis])
    }

    #[cold]
    fn fading_force(&mut self, now: &Moment<'_, impl Fn(Vec3) -> Vec3>) -> (Vec3, f64) {
        self.fade.0 -= 1;
        let (share, desired) = (
            f64::from(self.fade.0) / f64::from(self.fade.1),
            self.desired.advance(),
        );
        let blend = |new: Vec3, old: Vec3| new + (old - new) * share;
        let [new, old] = &mut self.stages;
        old.advance(now, desired, |force| blend(new.held, force));
        new.advance(now, desired, |force| blend(force, old.held));
        let force = blend(new.held, old.held);
        let axis = new.axis().or(old.axis()).unwrap_or_default();
        if self.fade.0 == 0 && self.waiting {
            self.change(now.coefficients, now.index + 1);
        }
        (force, force[axis])
    }
}

impl Stage {
    fn start(&mut self, coefficients: &Coefficients, held: Vec3) {
        (self.sampling, self.held) = (None, held);
        self.law.clone_from(&coefficients.linear_law);
        self.memory.current = false;
        self.proportional.gain = Ramp::at(targets(coefficients).0);
        self.proportional.offset = Forces::default();
        self.proportional.unchecked.clear();
    }

    fn axis(&self) -> Option<Axis> {
        self.sampling
            .as_ref()
            .map(|sampling| sampling.directions[0].0)
    }

    /// Whether it can go on under `coefficients` with no jump in its force.
    fn can_follow(&self, coefficients: &Coefficients) -> bool {
        let second = |it: Sampling| it.directions.get(1).map(|(axis, _)| *axis);
        let next = Sampling::of(coefficients);
        self.law == coefficients.linear_law
            && match self.sampling.zip(next) {
                Some((now, next)) if self.law.is_none() => second(now) == second(next),
                Some((now, next)) => now == next,
                None => true,
            }
    }

    fn change(&mut self, coefficients: &Coefficients, origin: Samples, planned: Samples) {
        let step = coefficients.settings.timing.sample_period();
        self.proportional.gain.aim(targets(coefficients).0, step);
        if let Some(sampling) = Sampling::of(coefficients) {
            let ahead = (origin + sampling.delay - planned).0;
            let next_update = planned + ahead.rem_euclid(sampling.period.0);
            // An update that an outage has made overdue is lost here.
            self.memory.current &= next_update == self.next_update;
            if let Some(axis) = self.axis().filter(|_| sampling.directions.len() == 1) {
                self.held = sampling.vector([self.held[axis], 0.0]);
            }
            (self.sampling, self.next_update) = (Some(sampling), next_update);
        }
    }

    /// Brings the held force up to date. `total` gives the support's force from this law's.
    #[inline(always)]
    fn advance(
        &mut self,
        now: &Moment<'_, impl Fn(Vec3) -> Vec3>,
        desired: f64,
        total: impl Fn(Vec3) -> Vec3,
    ) {
        let Some(sampling) = &self.sampling else {
            return;
        };
        let gain = self.proportional.gain.advance();
        if now.index < self.next_update {
            return;
        }
        // After an outage, several updates may have gone by.
        let late = if now.index == self.next_update {
            Samples(0)
        } else {
            self.memory.current = false;
            (now.index - self.next_update) % sampling.period
        };
        self.next_update = now.index - late + sampling.period;
        let instant = now.index - late - sampling.delay;
        let (desired, seen_short) = (
            [desired, 0.0],
            0.0 - desired * now.coefficients.unseen_preload,
        );
        let Some(law) = &self.law else {
            let mut elastic = self.proportional.elastic(sampling, now.predictor, instant);
            elastic[0] -= seen_short;
            let force = |place: usize| support_force(elastic[place], gain, desired[place]);
            self.held = sampling.vector([force(0), force(1)]);
            return;
        };

        // Like the P law, each acts on the departure from the desired force's own deflection.
        let mut elastic = sampling.elastic(now.predictor, instant);
        elastic[0] -= desired[0] + seen_short;
        let memory = &mut self.memory;
        if !std::mem::replace(&mut memory.current, true) {
            memory.layout = law.layout(MAX_TOOTH_SAMPLES as f64);
            law.settle(&mut memory.values[..memory.layout.total()], elastic);
        }
        let teeth = now
            .coefficients
            .settings
            .cut
            .as_ref()
            .map_or(1, |cut| cut.teeth);
        let period = sampling.period.as_f64() * now.coefficients.dynamics.step();
        let tooth_samples = std::f64::consts::TAU / (now.speed * teeth as f64 * period);
        let values = &mut memory.values[..memory.layout.total()];
        law.step((values, memory.layout), elastic, tooth_samples, |wanted| {
            self.held = sampling.vector([wanted[0] + desired[0], wanted[1]]);
            let acting = (now.deliverable)(total(self.held));
            sampling.each(|place, axis, _| acting[axis] - desired[place])
        });
    }
}

impl Proportional {
    /// The elastic forces at `instant`, which may be predicted ones.
    #[inline(always)]
    fn elastic(&mut self, sampling: &Sampling, predictor: &Predictor, instant: Samples) -> Forces {
        let newest = predictor.newest_measured();
        while let Some(&(then, used)) = self.unchecked.front().filter(|(then, _)| *then <= newest) {
            let measured = sampling.elastic(predictor, then);
            for place in 0..MAX_DIRECTIONS {
                self.offset[place] += sampling.learning * (used[place] - measured[place]);
            }
            self.unchecked.pop_front();
        }
        let mut elastic = sampling.elastic(predictor, instant);
        if instant > newest {
            elastic = [elastic[0] - self.offset[0], elastic[1] - self.offset[1]];
            // There is room for the whole latency.
            let _ = self.unchecked.push_back((instant, elastic));
        }
        elastic
    }
}

impl Sampling {
    fn of(coefficients: &Coefficients) -> Option<Self> {
        let Coefficients {
            settings,
            additions,
            ..
        } = coefficients;
        let (support, timing, structure) =
            (settings.support?, &settings.timing, &settings.structure);
        let schedule = coefficients.specification().schedule();
        let first = (support.direction, coefficients.support_stiffness);
        let second = (additions.second_direction).map(|axis| {
            let placed = additions
                .places
                .map(|places| places.law_stiffness(structure, axis));
            (axis, placed.unwrap_or(structure.static_stiffness(axis)))
        });
        Some(Self {
            directions: [first].into_iter().chain(second).collect(),
            period: timing.span(support.period),
            delay: timing.span(schedule.law_delay(&additions.law, support.period)),
            learning: (support.period * structure.frequency_range().0 / OFFSET_PERIODS).min(0.1),
        })
    }

    /// `value` of each direction's place, axis and stiffness.
    #[inline(always)]
    fn each(&self, value: impl Fn(usize, Axis, f64) -> f64) -> Forces {
        let of = |place: usize| {
            let direction = self.directions.get(place);
            direction.map_or(0.0, |&(axis, stiffness)| value(place, axis, stiffness))
        };
        [of(0), of(1)]
    }

    #[inline(always)]
    fn elastic(&self, predictor: &Predictor, instant: Samples) -> Forces {
        self.each(|_, axis, stiffness| predictor.elastic_force(instant, axis, stiffness))
    }

    #[inline(always)]
    fn vector(&self, forces: Forces) -> Vec3 {
        let first = self.directions[0].0.unit() * forces[0];
        let second = self.directions.get(1);
        second.map_or(first, |(axis, _)| first + axis.unit() * forces[1])
    }
}

/// The P law's gain and the desired force. Without a support they are those that give no force.
fn targets(coefficients: &Coefficients) -> (f64, f64) {
    coefficients
        .settings
        .support
        .map_or((1.0, 0.0), |support| (support.gain, support.force))
}

/// The time in which one law fades into another, in s. The new one's estimator needs about a swing
/// to find the motion.
pub(super) fn fade_time(settings: &Settings) -> f64 {
    CHANGE_TIME.max(settings.structure.frequency_range().0.recip())
}
