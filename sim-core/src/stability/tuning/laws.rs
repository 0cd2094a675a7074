//! Choosing any law's settings for the deepest cut that the actuator can carry.

use super::goal::{Corner, Goal, SEARCH_TOLERANCE};
use super::robust::{Shaping, rounded};
use super::simplex::climb;
use super::surrogate::{Demands, Surrogate};
use super::transients::{is_stable_at_any_speed, overshoot};
use super::{Setting, Tuner, maximise, spread};
use crate::cutting::{Cut, Process};
use crate::law::{Damper, FilterBank, Forces, Law};
use crate::stability::{Options, Refusal, SteadyCut, Supported, Swing, System};

/// Noise is taken to reach this many standard deviations.
const NOISE_PEAK: f64 = 4.0;
/// The largest share of the room that those peaks may take.
const NOISE_SHARE: f64 = 0.25;
/// Without a cut, a law must stay stable with this much more gain, and with this share of a wave
/// more or less delay. The wave is the shortest of the three weakest modes'.
const GAIN_MARGIN: f64 = 1.3;
const DELAY_MARGIN: f64 = 0.02;
/// Where the actuator runs out before the cut chatters, the score falls by this power of the share
/// of the depth that it carries.
const FORCE_WEIGHT: f64 = 0.15;
/// The score falls once a law's gain for noise nears this many times the structure's stiffness. So
/// bold a law leans on the model far above its modes, where no model is true.
const BOLD: f64 = 4.0;
/// The score falls where a sudden load deflects the part more than so many times as far as
/// a steady one. A slow washout would otherwise buy depth with stiffness for all but lasting loads.
const OVERSHOOT: f64 = 2.0;
/// A critical depth is ample at so many times that of the P law with this gain, and at that of the
/// structure alone with this much more damping ratio.
const AMPLE_TIMES: f64 = 3.6;
const AMPLE_GAIN: f64 = 0.7;
const AMPLE_DAMPING: f64 = 0.3;
/// An unknown mode that is this many times as stiff as the softest known one should be harmless.
const UNKNOWN_MODE: f64 = 25.0;
/// What the swing of the force counts for in each search of a bank, against the critical depth.
const FORCE_SHARES: [f64; 3] = [0.9, 0.6, 0.35];
/// The most banks that one search tries.
pub const BANK_TRIALS: usize = FORCE_SHARES.len();
/// The most settings that one search of a damper tries.
pub const DAMPER_TRIALS: usize = 210;
/// Dampers from bold to gentle, so that some are stable however long the latency, and from how many
/// of the best the search climbs. The margins can wall in a single one.
const STARTS: [[f64; 4]; 12] = [
    [1.5, 0.0, 3.0, 0.4],
    [2.8, 3.0, 2.0, 0.1],
    [2.0, 1.0, 2.5, 1.0],
    [2.0, 0.0, 2.0, 1.5],
    [1.0, 0.0, 2.0, 0.15],
    [1.2, 0.0, 1.2, 0.5],
    [0.6, 0.0, 1.6, 0.3],
    [0.3, 0.0, 3.0, 0.5],
    [0.2, 0.0, 1.5, 0.5],
    [0.06, 0.0, 1.0, 0.5],
    [0.02, 0.0, 0.5, 0.3],
    [0.003, 0.0, 0.2, 0.1],
];
const CLIMBS: usize = 3;

/// What the actuator leaves a law, about the desired force. The default is no limit.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Room {
    /// The least force along each direction, in N. Negative.
    pub lowest: Forces,
    /// The greatest, in N. Positive.
    pub highest: Forces,
    /// The largest change of force from one of the law's periods to the next, in N.
    pub step: f64,
    /// The standard deviation of the sensor's noise, in m.
    pub noise: f64,
}

impl Default for Room {
    fn default() -> Self {
        Self {
            lowest: [f64::NEG_INFINITY; 2],
            highest: [f64::INFINITY; 2],
            step: f64::INFINITY,
            noise: 0.0,
        }
    }
}

/// The force that a law takes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Effort {
    /// In the steady cut at its own depth, at the worst speed and error.
    pub swing: Swing,
    /// The standard deviation of the force from the sensor's noise, in N.
    pub noise: f64,
    /// The same over the sensor's noise, in N/m.
    pub noise_gain: f64,
    /// How many times that swing fits into the room that the noise leaves.
    pub fit: f64,
    /// The depth in m at which the swing fills that room, if it grows with the depth.
    pub deepest: Option<f64>,
}

/// A search for the settings that best meet a [`Goal`] within a [`Room`].
#[derive(Debug, Clone)]
pub struct Search {
    goal: Goal,
    room: Room,
    /// The cut at each speed and at its own, at `depth`.
    cuts: Vec<SteadyCut>,
    depth: f64,
    /// Critical depth beyond what the actuator carries still serves a lighter feed, and is a
    /// margin. It counts up to this depth, in m.
    ample: f64,
}

impl Search {
    /// A search on the structure of `tuner`, whose P law can run at `period` s. The depth of the
    /// goal's cut is that at which the force must fit.
    pub fn new(tuner: &Tuner, period: f64, goal: &Goal, room: Room) -> Self {
        let structure = tuner.tunable.system.structure;
        let depth = if goal.cut.depth > 0.0 {
            goal.cut.depth
        } else {
            1e-6
        };
        let steady = |&speed: &f64| {
            SteadyCut::new(
                &Cut {
                    speed,
                    depth,
                    ..goal.cut
                },
                &structure,
            )
        };
        let mut search = Self {
            cuts: goal
                .speeds
                .iter()
                .chain([&goal.cut.speed])
                .map(steady)
                .collect(),
            goal: goal.clone(),
            room,
            depth,
            ample: 0.0,
        };
        let mut damped = structure;
        for mode in &mut damped.modes {
            mode.damping += 2.0 * AMPLE_DAMPING * mode.mass * mode.angular_frequency();
        }
        let worst = |system: System| {
            let options = search.options(f64::INFINITY);
            let found = goal.worst_above(
                &system,
                &mut search.cases(&system, period),
                options,
                0.0,
                true,
            );
            found.unwrap_or(0.0)
        };
        let proportional = worst(tuner.with(Setting {
            gain: AMPLE_GAIN,
            period,
        }));
        search.ample = (AMPLE_TIMES * proportional).max(worst(Supported::alone(damped).into()));
        search
    }

    fn options(&self, max_depth: f64) -> Options {
        Options {
            tolerance: self.goal.options.tolerance.max(SEARCH_TOLERANCE),
            max_depth: self.goal.options.max_depth.min(max_depth),
            ..self.goal.options
        }
    }

    /// The force that the law of `system` takes.
    pub fn effort(&self, system: &System) -> Effort {
        let (room, error) = (&self.room, self.goal.frequency_uncertainty);
        let mut swing = Swing::default();
        for error in &[0.0, -error, error][..if error > 0.0 { 3 } else { 1 }] {
            let detuned = system.detuned(*error, 0.0);
            let swings = self.cuts.iter().map(|cut| detuned.swing(cut));
            swing = swings.fold(swing, Swing::or);
        }
        let noise_gain = system.noise_gain(Some(self.goal.cut.tooth_period()));
        let noise = room.noise * noise_gain;
        let sides = (0..system.directions().len()).flat_map(|it| {
            [
                (-room.lowest[it], -swing.lowest[it], 1.0),
                (room.highest[it], swing.highest[it], 1.0),
            ]
        });
        let fits =
            sides
                .chain([(room.step, swing.step, 2.0_f64.sqrt())])
                .map(|(room, swing, factor)| {
                    let peak = NOISE_PEAK * factor * noise;
                    match peak > NOISE_SHARE * room {
                        // Below 1, and the lower the noisier, which leads a search back.
                        true => (NOISE_SHARE * room / peak).powi(4).min(room / swing.abs()),
                        false => (room - peak) / swing.abs(),
                    }
                });
        let fit = fits.fold(f64::INFINITY, f64::min).max(0.0);
        let grows = matches!(self.goal.cut.process, Process::Milling(_)) && fit.is_finite();
        Effort {
            swing,
            noise,
            noise_gain,
            fit,
            deepest: grows.then_some(fit * self.depth),
        }
    }

    /// Whether `system` is stable without a cut on plants some way beyond those of the goal.
    fn has_margins(&self, system: &System) -> bool {
        let tooth_period = Some(self.goal.cut.tooth_period());
        let weakest = system.weakest_modes().into_iter().take(3);
        let period = weakest
            .map(|it| it.frequency().recip())
            .reduce(f64::min)
            .unwrap_or(0.0);
        let stressed = |late: f64| {
            let mut plant = *system;
            plant.supported.delivered_gain *= GAIN_MARGIN;
            if let Some(support) = &mut plant.supported.support {
                support.delay = (support.delay + late * period).max(0.0);
            }
            plant.is_stable(tooth_period) == Ok(true)
        };
        stressed(DELAY_MARGIN)
            && stressed(-DELAY_MARGIN)
            && system.tolerates(self.goal.stable_range(), tooth_period)
    }

    /// The stiffness in N/m from which an unknown mode should be harmless to a law on `system`.
    pub fn harmless_stiffness(system: &System) -> f64 {
        UNKNOWN_MODE * system.softest_mode()
    }

    /// How good `system` is, in m: its worst critical depth, less where the actuator runs out
    /// first. It need not be exact below `floor`.
    fn score(&self, system: &System, cases: &mut [Corner], floor: f64) -> f64 {
        if !self.has_margins(system) {
            return 0.0;
        }
        let effort = self.effort(system);
        let carried = effort.deepest.unwrap_or(f64::INFINITY);
        let (useful, mut worth) = match effort.fit < 1.0 {
            // The cut as set would overload the actuator, so only the depth that fits counts.
            true => (carried.min(effort.fit * self.depth), 0.5),
            false => (carried.max(self.ample), 1.0),
        };
        worth *= (carried / useful).min(1.0).powf(FORCE_WEIGHT);
        let stiffnesses = system.directions().into_iter().map(|direction| direction.1);
        let boldness = effort.noise_gain / (BOLD * stiffnesses.fold(f64::INFINITY, f64::min));
        worth /= (1.0 + boldness.powi(4)).powf(0.25);
        if system.law.is_some() {
            let sudden = overshoot(system, self.goal.cut.tooth_period()).unwrap_or(0.0);
            worth /= (sudden / OVERSHOOT).max(1.0);
        }
        if worth * useful <= floor.max(1e-12) {
            return worth * useful;
        }
        let depth = self
            .goal
            .worst_above(system, cases, self.options(useful), floor / worth, true);
        worth * depth.unwrap_or(0.0)
    }

    /// The goal's corners, each speed moved to where a few teeth take a whole number of the law's
    /// periods. Those solve many times faster.
    fn cases(&self, system: &System, period: f64) -> Vec<Corner> {
        let mut goal = self.goal.clone();
        for speed in &mut goal.speeds {
            let samples = goal.cut.tooth_period() * goal.cut.speed / (*speed * period);
            let teeth = (24.0 / samples).ceil();
            *speed *= samples * teeth / (samples * teeth).round();
        }
        goal.speeds.dedup_by(|a, b| (*a / *b - 1.0).abs() < 1e-9);
        goal.corners(system)
    }

    /// The best P gain within `gains` at `period`, with its score in m.
    pub fn best_gain(&self, tuner: &Tuner, period: f64, gains: (f64, f64)) -> (Setting, f64) {
        let mut cases = self.cases(&tuner.system, period);
        let mut score = |gain, floor: f64| {
            let system = tuner.with(Setting { gain, period });
            Ok(self.score(&system, &mut cases, floor.max(0.0)))
        };
        let found: Result<_, Refusal> = maximise(&spread(gains, 12), 6, &mut score);
        let (gain, score) = found.unwrap_or((1.0, 0.0));
        (Setting { gain, period }, score)
    }

    /// The best settings for `law`, which is [`Law::Damper`] or [`Law::Delayed`], at the period of
    /// the support of `model`, with their score in m. `go_on` is asked before each trial.
    pub fn best_damper(
        &self,
        model: &System,
        law: fn(Damper) -> Law,
        go_on: &dyn Fn() -> bool,
    ) -> Option<(Damper, f64)> {
        let mut cases = self.cases(model, model.supported.support?.period);
        let error = self.goal.frequency_uncertainty;
        let holds_between_speeds = |damper: Damper| {
            let stable = |it: System| {
                [0.0, -error, error]
                    .iter()
                    .all(|error| is_stable_at_any_speed(&it.detuned(*error, 0.0)))
            };
            model.with_law(&Law::Damper(damper)).is_ok_and(stable)
        };
        let mut score = |place: &[f64; 4], floor: f64| {
            let law = go_on().then(|| law(damper_at(place)))?;
            if law.looks_back() && !holds_between_speeds(damper_at(place)) {
                return Some(0.0);
            }
            let system = model.with_law(&law);
            Some(system.map_or(0.0, |system| self.score(&system, &mut cases, floor)))
        };
        let mut starts: Vec<([f64; 4], f64)> = Vec::new();
        for [damping, stiffness, bandwidth, washout] in STARTS {
            let place = [damping, 1.0 + stiffness, bandwidth, washout].map(f64::ln);
            let second_best = starts.get(CLIMBS - 1).map_or(0.0, |it| it.1);
            starts.extend(score(&place, second_best).map(|height| (place, height)));
            starts.sort_by(|a, b| b.1.total_cmp(&a.1));
        }
        let trials = (DAMPER_TRIALS - STARTS.len()) / CLIMBS;
        let stable = starts
            .into_iter()
            .filter(|start| start.1 > 0.0)
            .take(CLIMBS);
        let tops = stable.map(|start| climb(start, [0.5, 0.2, 0.4, 0.6], trials, &mut score));
        let (place, height) = tops.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((damper_at(&place), height))
    }

    /// The best gains for the resonators of `start`, for one law that must serve each of `models`,
    /// with its worst score in m. The models are neighbours along a part, in order, and have the
    /// law's period. `go_on` is asked before each trial.
    pub fn best_bank(
        &self,
        models: &[System],
        start: &FilterBank,
        go_on: &dyn Fn() -> bool,
    ) -> Option<(FilterBank, f64)> {
        let (middle, room) = (models.get(models.len() / 2)?, &self.room);
        let (period, directions) = (middle.supported.support?.period, middle.directions());
        let mut shapings = Vec::new();
        for (place, gains) in start.gains.chunks(2 * start.frequencies.len()).enumerate() {
            let (axis, stiffness) = *directions.get(place)?;
            // Two directions are shaped apart, each as if the other did its work.
            let other = directions.iter().find(|other| other.0 != axis);
            let helped: Vec<_> = models
                .iter()
                .map(|model| {
                    let mut model = *model;
                    for mode in &mut model.supported.structure.modes {
                        let share = other.map_or(0.0, |other| {
                            mode.shape[other.0].powi(2) / mode.shape.dot(mode.shape).max(1e-300)
                        });
                        mode.damping += 2.0
                            * AMPLE_DAMPING
                            * share
                            * share
                            * mode.mass
                            * mode.angular_frequency();
                    }
                    model
                })
                .collect();
            let range = room.highest[place].min(-room.lowest[place]).max(1e-9);
            let quiet = NOISE_SHARE * range.min(room.step / 2.0) / (NOISE_PEAK * room.noise);
            let harmless = models
                .iter()
                .map(Self::harmless_stiffness)
                .fold(f64::INFINITY, f64::min);
            let demands = Demands {
                force: FORCE_SHARES[0] / range,
                // The penalties let a bound be passed a little.
                unknown_mode: 0.93 * harmless,
                gain: (BOLD * stiffness).min(quiet),
                doublings: 3,
            };
            let mut shaping = Shaping::new(
                Surrogate::new(&helped, axis, &self.goal)?,
                start,
                period,
                stiffness,
            )?;
            if gains.iter().any(|gain| *gain != 0.0) {
                shaping.start_from(gains, &demands);
            } else {
                // A low norm is smooth enough to leave the bare structure's sharp peaks behind.
                shaping.improve(&demands);
            }
            shapings.push((
                shaping,
                Demands {
                    doublings: 5,
                    ..demands
                },
                range,
            ));
        }
        let mut cases: Vec<_> = models
            .iter()
            .map(|model| self.cases(model, period))
            .collect();
        let mut best = None::<(FilterBank, f64)>;
        for share in FORCE_SHARES.into_iter().take_while(|_| go_on()) {
            let gains = shapings.iter_mut().flat_map(|(shaping, demands, range)| {
                shaping.improve(&Demands {
                    force: share / *range,
                    ..*demands
                })
            });
            let bank = FilterBank {
                gains: gains.collect(),
                ..*start
            };
            let (floor, mut score, mut carried) = (
                best.map_or(0.0, |(_, score)| score),
                f64::INFINITY,
                f64::INFINITY,
            );
            for (model, cases) in models.iter().zip(&mut cases) {
                let system = model.with_law(&Law::Robust(bank)).ok()?;
                score = score.min(self.score(&system, cases, floor));
                carried = carried.min(self.effort(&system).fit * self.depth);
                if score <= floor {
                    break;
                }
            }
            if score > floor {
                best = Some((bank, score));
            }
            // Either the force does not set the limit, or less weight on it has gained nothing.
            if score > 0.0 && (score < 0.55 * share * carried || score < 1.02 * floor) {
                break;
            }
        }
        best
    }
}

/// The damper at a `place` of the search, whose coordinates are logarithms. Its values have three
/// digits, so that what is scored is what a set-up will say.
fn damper_at(place: &[f64; 4]) -> Damper {
    let mut values = place.map(f64::exp);
    values[1] = ((values[1] - 1.0) * 1e3).round() / 1e3 + 0.0;
    for (value, (_, least, most)) in values.iter_mut().zip(Damper::RANGES) {
        *value = rounded(*value, 3).clamp(least, most);
    }
    Damper::from_values(values)
}
