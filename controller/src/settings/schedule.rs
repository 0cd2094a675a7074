//! When a force can follow its sample, and what that allows a support.

use std::ops::Deref;

use sim_core::law::Law;
use sim_core::stability::System;
use sim_core::support::Support;

use serde::{Deserialize, Serialize};

use super::Refusal;
use super::refusal::micros;
use super::require;
use crate::io::LATENCY_CYCLES;
use crate::time::{Cycles, Samples};

/// The longest delay, in samples, that the loop remembers: a tooth period or a support's delay.
pub const MAX_DELAY_SAMPLES: usize = 60_000;

/// The loop's timing: `[loop]`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    /// One bus cycle, in s, from 1 µs to 100 ms.
    pub period: f64,
    /// I/O samples a cycle, from 1 to [`MAX_SAMPLES`](crate::io::MAX_SAMPLES). Default 1.
    pub samples: usize,
    /// Whether to predict across the latency. Default true.
    pub compensate: bool,
    /// Delay of converters, filters and amplifier on top of the bus's cycles, in s. It is
    /// rounded to whole samples. Default 0.
    pub extra_latency: f64,
    /// How fast the estimator follows the sensor, as a multiple of the natural frequency, from 1
    /// to 100. Higher trusts the sensor more and the model less. Default 7.
    pub estimator_bandwidth: f64,
    /// The amplitude of the tap that a run gives the structure, in m; 0 for no tap. Default
    /// none: a tenth of what the limits and the feed leave room for.
    pub disturbance: Option<f64>,
}

impl Timing {
    /// The default timing for a `period` in s of `samples` samples.
    pub fn new(period: f64, samples: usize) -> Self {
        Self {
            period,
            samples,
            compensate: true,
            extra_latency: 0.0,
            estimator_bandwidth: 7.0,
            disturbance: None,
        }
    }

    /// The time between samples, in s.
    pub fn sample_period(&self) -> f64 {
        self.period / self.samples as f64
    }

    /// The whole number of samples nearest to `time` seconds.
    pub fn whole_samples(&self, time: f64) -> usize {
        (time / self.sample_period()).round() as usize
    }

    /// [`Self::whole_samples`], typed.
    pub(crate) fn span(&self, time: f64) -> Samples {
        Samples(self.whole_samples(time) as i64)
    }

    /// The number of cycles that start before `time` seconds.
    pub fn cycles(&self, time: f64) -> u64 {
        (time / self.period - 1e-6).ceil() as u64
    }

    /// Samples from a measurement to the earliest force that can always depend on it, with the
    /// default latency. [`Specification::schedule`] has the one in force.
    pub fn latency_samples(&self) -> usize {
        Schedule::new(*self, false).latency_samples()
    }

    /// [`Self::latency_samples`] in s.
    pub fn latency(&self) -> f64 {
        Schedule::new(*self, false).latency()
    }

    /// The [`Support::delay`] with which this loop executes a support of `period` seconds.
    pub fn support_delay(&self, period: f64) -> f64 {
        Schedule::new(*self, false).support_delay(period)
    }
}

/// A [`Timing`], to which it dereferences, with the bus's latency. The methods that both have
/// count that latency here, and three cycles there.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Schedule {
    timing: Timing,
    cycles: Cycles,
}

impl Deref for Schedule {
    type Target = Timing;

    fn deref(&self) -> &Timing {
        &self.timing
    }
}

impl Schedule {
    /// With `two_frames` in each cycle, one for inputs and one for outputs, the bus's latency is
    /// two cycles in place of three.
    pub fn new(timing: Timing, two_frames: bool) -> Self {
        let cycles = Cycles(LATENCY_CYCLES as u64 - u64::from(two_frames));
        Self { timing, cycles }
    }

    /// Whether inputs and outputs have a frame each.
    pub fn has_two_frames(&self) -> bool {
        self.cycles < Cycles(LATENCY_CYCLES as u64)
    }

    /// The bus's part of the latency.
    pub fn latency_cycles(&self) -> Cycles {
        self.cycles
    }

    /// Samples from a measurement to the earliest force that can always depend on it.
    pub fn latency_samples(&self) -> usize {
        self.cycles.0 as usize * self.samples + self.whole_samples(self.extra_latency)
    }

    /// [`Self::latency_samples`] in s.
    pub fn latency(&self) -> f64 {
        self.latency_samples() as f64 * self.sample_period()
    }

    /// The [`Support::delay`] with which this loop executes a P law of `period` seconds.
    pub fn support_delay(&self, period: f64) -> f64 {
        if self.compensate {
            period
        } else {
            period.max(self.latency())
        }
    }

    /// The [`Support::delay`] with which this loop executes `law` every `period` seconds. Any but
    /// the P law reads only measured samples, so an emulated cut shows what a real one will.
    pub fn law_delay(&self, law: &Law, period: f64) -> f64 {
        match law {
            Law::Proportional => self.support_delay(period),
            _ => self.latency(),
        }
    }

    /// The shortest period, in s, at which this loop can run the law of `system`. In a `real` cut
    /// the P law's force must follow its sample within a period, signal path and all.
    pub fn shortest_support_period(&self, system: &System, real: bool) -> f64 {
        let waits = real && system.law.is_none();
        let samples = (system.path_delay() / self.sample_period()).round();
        let samples = self.latency_samples() as f64 + samples.max(0.0);
        self.sample_period() * if waits { samples } else { 1.0 }
    }

    /// Checks that this loop can run the support of `system` at its period, in a `real` cut or an
    /// emulated one.
    pub fn check_support_period(&self, system: &System, real: bool) -> Result<(), Refusal> {
        let Some(Support { period, .. }) = system.supported.support else {
            return Ok(());
        };
        let (sample, shortest) = (
            self.sample_period(),
            self.shortest_support_period(system, real),
        );
        let samples = period / sample;
        require(
            shortest == sample || period > shortest - sample / 2.0,
            "support.period",
            || {
                format!(
                    "{} is shorter than the bus allows with a real cut. A force can follow its sample \
                 no sooner than {} ({} cycles, any extra latency and the signal \
                 path), and the P law does not predict across a real cutting force. Lengthen \
                 support.period to at least that, shorten loop.period, or use a law that predicts: \
                 `hil-bench tune --law damper`",
                    micros(period),
                    micros(shortest),
                    self.cycles.0
                )
            },
        )?;
        require(
            samples.round() >= 1.0 && (samples - samples.round()).abs() < 1e-6,
            "support.period",
            || {
                format!(
                    "{} is not a whole number of samples of {}; use {} or change loop.period. A tuned law must then be tuned again",
                    micros(period),
                    micros(sample),
                    micros(samples.round().max(1.0) * sample)
                )
            },
        )?;
        require(
            samples <= (MAX_DELAY_SAMPLES / 2) as f64,
            "support.period",
            || format!("can be at most {} samples", MAX_DELAY_SAMPLES / 2),
        )
    }
}
