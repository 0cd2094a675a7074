//! Estimates the state from the measured block, and rolls it across the latency.
//!
//! One history holds measured displacement up to the end of the measured block and predicted
//! displacement after it, so a law reads the best value for any instant from one place.
//!
//! Behind a signal path the reading is not the displacement. An emulated cut acts on the modes, so
//! there the history holds the estimate. A real cut's force is unknown, so there it holds readings.

use sim_core::history::History;
use sim_core::path::{self, PathState};
use sim_core::structure::Motion;
use sim_core::{Axis, Vec3};

use super::zero::Zero;
use crate::Coefficients;
use crate::io::{LATENCY_CYCLES, MAX_SAMPLES, Reading};
use crate::record::Sample;
use crate::settings::{MAX_DELAY_SAMPLES, MAX_EXTRA_LATENCY};
use crate::time::Samples;

/// The structure as predicted for the instant at which a force will act.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The time since the first sample, in s.
    pub time: f64,
    /// The displacement, in m.
    pub position: Vec3,
    /// The velocity, in m/s.
    pub velocity: Vec3,
}

/// Room for every force from those still in the signal path to the end of the planned block.
pub(super) const QUEUE: usize =
    (path::MAX_DELAY_SAMPLES + 2 + (LATENCY_CYCLES + 1) * MAX_SAMPLES + MAX_EXTRA_LATENCY)
        .next_power_of_two();

/// The force for one sample.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Planned {
    pub force: Vec3,
    /// The support's part of it.
    pub support: f64,
    /// The modes' part of the reading that was expected when it was computed.
    pub predicted: Vec3,
}

pub(super) struct Predictor {
    latency: Samples,
    /// The state expected at the first sample of the next measured block.
    estimate: Motion,
    /// The signal path at that sample.
    path: PathState,
    zero: Option<Zero>,
    /// The state at the next sample to be planned.
    ahead: Motion,
    history: History<Box<[Vec3]>>,
    /// The force sensor's samples, along x, if there is one.
    sensed_force: Option<History<Box<[Vec3]>>>,
    newest_measured: Samples,
    queue: Box<[Planned]>,
    /// Consecutive blocks that did not reach the terminals.
    undelivered: u32,
}

impl Predictor {
    pub fn new(coefficients: &Coefficients) -> Self {
        let history = || History::with_capacity(MAX_DELAY_SAMPLES + QUEUE);
        Self {
            latency: coefficients.latency().samples,
            estimate: Motion::default(),
            path: PathState::default(),
            zero: (coefficients.additions.zeroes_sensor).then(|| Zero::new(&coefficients.settings)),
            ahead: Motion::default(),
            history: history(),
            // A sensor at a robot's tip does not measure the spring.
            sensed_force: (coefficients.settings.force_sensor)
                .filter(|_| coefficients.additions.force_loop.is_none())
                .map(|_| history()),
            newest_measured: Samples(-1),
            queue: vec![Planned::default(); QUEUE].into(),
            undelivered: 0,
        }
    }

    pub fn latency(&self) -> Samples {
        self.latency
    }

    pub fn history(&self) -> &History<Box<[Vec3]>> {
        &self.history
    }

    pub fn newest_measured(&self) -> Samples {
        self.newest_measured
    }

    /// What the sensors read of the structure at rest, in m.
    pub fn zero(&self) -> Vec3 {
        self.zero.as_ref().map_or(Vec3::ZERO, Zero::value)
    }

    /// Takes the `readings` of the block that starts at `first` into the zero, if the structure
    /// is `undisturbed` by anything but the commanded force, and that is zero.
    pub fn follow_zero(&mut self, first: Samples, readings: &[Reading], undisturbed: bool) {
        let mut block = first.until(first + readings.len() as i64);
        let unforced = block.all(|index| self.planned(index).force == Vec3::ZERO);
        let Some(zero) = &mut self.zero else { return };
        if unforced && (undisturbed || zero.is_unknown()) {
            readings
                .iter()
                .for_each(|reading| zero.take(reading.position));
        } else {
            zero.disturb();
        }
    }

    /// The state at the sample that is being planned.
    pub fn motion(&self) -> &Motion {
        &self.ahead
    }

    #[inline]
    pub fn position(&self, index: Samples) -> Vec3 {
        self.history.get(index.0)
    }

    #[inline]
    pub fn planned(&self, index: Samples) -> &Planned {
        &self.queue[index.0 as usize % QUEUE]
    }

    pub fn prediction(&self, coefficients: &Coefficients, index: Samples) -> Prediction {
        Prediction {
            time: index.as_f64() * coefficients.dynamics.step(),
            position: self.position(index),
            velocity: coefficients.dynamics.velocity(&self.ahead),
        }
    }

    /// The elastic force k x along `axis` at `index`. With a force sensor it is the measured
    /// one, carried forward by the predicted motion where the instant is not measured yet.
    #[inline]
    pub fn elastic_force(&self, index: Samples, axis: Axis, stiffness: f64) -> f64 {
        let spring = |index| stiffness * self.position(index)[axis];
        match &self.sensed_force {
            None => spring(index),
            Some(sensed) => {
                let known = index.min(self.newest_measured);
                sensed.get(known.0)[Axis::X] + (spring(index) - spring(known))
            }
        }
    }

    /// Takes in the block that starts at `first`, on the model alone if there are no `readings`,
    /// fills `samples`, and predicts up to the planned block.
    pub fn observe(
        &mut self,
        coefficients: &Coefficients,
        first: Samples,
        readings: Option<&[Reading]>,
        delivered: bool,
        samples: &mut [Sample],
    ) {
        let Coefficients {
            dynamics, settings, ..
        } = coefficients;
        let block = Samples(samples.len() as i64);
        self.undelivered = if delivered {
            0
        } else {
            self.undelivered.saturating_add(1)
        };
        if !delivered {
            // The terminals hold the last value of the block before, until their watchdog trips.
            let holds = self.undelivered < settings.limits.watchdog_cycles;
            for index in (first + self.latency - block).until(first + self.latency) {
                self.queue[index.0 as usize % QUEUE] = if holds {
                    *self.planned(index - 1)
                } else {
                    Planned::default()
                };
            }
        }

        let missing = Reading::default();
        let mut expected = dynamics.position(&self.estimate);
        for (offset, sample) in samples.iter_mut().enumerate() {
            let index = first + offset as i64;
            let reading = readings.map(|readings| &readings[offset]);
            let position = self.correct(coefficients, reading.map(|it| it.position), expected);
            self.history.set(index.0, position);
            if let Some(sensed) = &mut self.sensed_force {
                sensed.set(
                    index.0,
                    reading.map_or(sensed.get(index.0 - 1), |reading| {
                        Axis::X.unit() * reading.force
                    }),
                );
            }
            let Planned {
                force,
                support,
                predicted,
            } = *self.planned(index);
            *sample = Sample {
                reading: *reading.unwrap_or(&missing),
                force,
                support,
                predicted: predicted + self.path.remainder() + self.zero(),
            };
            expected = dynamics.advance(&mut self.estimate, force, Vec3::ZERO);
            if let Some(sensing) = &coefficients.sensing {
                let command =
                    |age: usize| self.queue[(index - age as i64).0 as usize % QUEUE].force;
                sensing.advance(&mut self.path, command);
            }
        }
        if !(expected + self.path.remainder()).is_finite() {
            self.path = PathState::default();
            (self.estimate, expected) = (Motion::default(), Vec3::ZERO);
        }
        self.newest_measured = first + block - 1;

        self.ahead = self.estimate;
        self.history.set((first + block).0, expected);
        for index in (first + block).until(first + self.latency) {
            let force = self.planned(index).force;
            self.history.set(
                index.0 + 1,
                dynamics.advance(&mut self.ahead, force, Vec3::ZERO),
            );
        }
    }

    /// Corrects the estimate, whose displacement is `expected`, with a `reading` if there is one.
    /// Returns the displacement to remember.
    #[inline(always)]
    fn correct(
        &mut self,
        coefficients: &Coefficients,
        reading: Option<Vec3>,
        expected: Vec3,
    ) -> Vec3 {
        let Coefficients {
            dynamics,
            estimator,
            sensing,
            settings,
            ..
        } = coefficients;
        let expected = sensing.as_ref().map_or(expected, |sensing| {
            sensing.modal(&self.estimate) + self.path.remainder()
        });
        let zeroed = reading.map(|it| it - self.zero());
        if let Some(zeroed) = zeroed {
            estimator.correct(&mut self.estimate, zeroed - expected);
        }
        if sensing.is_some() && settings.emulate && settings.timing.compensate {
            dynamics.position(&self.estimate)
        } else {
            zeroed.unwrap_or(expected)
        }
    }

    /// Queues the force for sample `index`, and predicts the sample after.
    #[inline(always)]
    pub fn commit(&mut self, coefficients: &Coefficients, index: Samples, planned: Planned) {
        let sensing = coefficients.sensing.as_ref();
        self.queue[index.0 as usize % QUEUE] = Planned {
            predicted: sensing.map_or(self.position(index), |sensing| sensing.modal(&self.ahead)),
            ..planned
        };
        let next = coefficients
            .dynamics
            .advance(&mut self.ahead, planned.force, Vec3::ZERO);
        self.history.set(index.0 + 1, next);
    }

    /// Takes back `count` forces from `first`, which the guard did not pass.
    pub fn withdraw(&mut self, first: Samples, count: Samples) {
        for index in first.until(first + count) {
            self.queue[index.0 as usize % QUEUE] = Planned::default();
        }
    }
}
