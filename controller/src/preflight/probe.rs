//! The chirp that measures the support's loop before it is closed.
//!
//! ```text
//! | quiet | chirp, from 0 Hz upwards | ringing |      one such record for each axis
//! ```
//!
//! The step only plays it. Whoever reads the records judges the laws, and answers with a [`Ruling`].

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};
use sim_core::magnet::Coils;
use sim_core::structure::Mode;
use sim_core::{Axis, Vec3};

use super::Mismatch;
use crate::settings::Settings;

/// The quiet part and the chirp, in periods of the lowest mode.
const QUIET: f64 = 16.0;
const CHIRP: f64 = 36.0;
/// The ringing for one axis and for more, likewise. It is lengthened to so many decay times of the
/// model, up to a bound.
const RINGING: [f64; 2] = [64.0, 40.0];
const DECAYS: (f64, f64) = (4.0, 120.0);
/// A faster mode counts as having this period, in s, since a shorter record is noisier.
const SHORTEST_PERIOD: f64 = 2.5e-3;
/// The most samples in a record.
const LONGEST: f64 = (1 << 20) as f64;
/// The first chirp's share of the force, displacement and slew limits, and of a robot's preload.
const FORCE_SHARE: f64 = 0.05;
const DISPLACEMENT_SHARE: f64 = 0.1;
const SLEW_SHARE: f64 = 0.15;
const PRELOAD_SHARE: f64 = 0.2;
/// The chirp fades out over this share of its length.
const FADE: f64 = 0.01;

/// What the supervisor has found in the records of a [`Probe`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ruling {
    /// Every law is stable, and the check goes on to its end.
    Stable,
    /// The records cannot tell, so this probe is played.
    Again(Probe),
    /// The check fails.
    Refused(Mismatch),
}

/// Where the measurement of the loop stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Probing {
    /// It is not under way.
    #[default]
    Idle,
    /// The cycle's first sample has this place in the probe's records, which follow each other.
    Recording(usize),
    /// The records are complete, and the step waits for a [`Ruling`].
    Waiting,
}

/// A faint chirp along each axis on which a support may act.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Probe {
    /// Along each axis that has a chirp: its force up to the `knee`, in N.
    gentle: [Option<f64>; 3],
    /// Above this frequency in Hz the model hardly moves, so the force grows with its square.
    knee: f64,
    /// The most force in N, and its fastest change in N/s.
    strongest: f64,
    fastest: Option<f64>,
    /// Whether the actuator can only pull, so that the chirp needs a steady force under it.
    biased: bool,
    /// The model's lowest natural frequency and the chirp's last one, in Hz.
    lowest: f64,
    top: f64,
    /// The samples' period in s, and the samples in a cycle.
    step: f64,
    block: usize,
    /// The quiet part, the chirp and the ringing, in s.
    times: [f64; 3],
}

impl Probe {
    /// One along `axes`, for laws whose shortest `period` is so many seconds.
    pub fn new(settings: &Settings, axes: &[Axis], period: f64) -> Self {
        let Settings {
            timing,
            limits,
            structure,
            ..
        } = settings;
        let ((lowest, highest), step) = (structure.frequency_range(), timing.sample_period());
        let unit = lowest.recip().max(SHORTEST_PERIOD);
        let decay = |mode: &Mode| mode.damping_ratio() * mode.angular_frequency();
        let slowest = structure
            .modes
            .iter()
            .map(decay)
            .fold(f64::INFINITY, f64::min);
        let ringing = (DECAYS.0 / slowest)
            .clamp(RINGING[usize::from(axes.len() > 1)] * unit, DECAYS.1 * unit);
        let preload = settings
            .robot
            .and(settings.support)
            .map(|support| support.force.abs());
        let mut probe = Self {
            gentle: [None; 3],
            knee: 1.5 * highest,
            strongest: (FORCE_SHARE * limits.force)
                .min(0.2 * settings.actuator.saturation.unwrap_or(f64::INFINITY))
                .min(preload.map_or(f64::INFINITY, |force| {
                    PRELOAD_SHARE * force.min(limits.force - force)
                })),
            fastest: limits.slew.map(|slew| SLEW_SHARE * slew),
            biased: settings
                .magnet
                .is_some_and(|magnet| magnet.coils == Coils::Single),
            lowest,
            // The law's hold hides what lies far above its rate.
            top: (2.0 / period).max(8.0 * highest).min(0.5 / step),
            step,
            block: timing.samples,
            times: [QUIET * unit, CHIRP * unit, ringing],
        }
        .stretched(1.0);
        for &axis in axes {
            let swing = |mode: &Mode| {
                // A chirp passes a sharp resonance before that has built up.
                let rate = probe.growth() * (mode.frequency() + probe.bend());
                let magnified =
                    (1.2 * PI * mode.frequency() / rate.sqrt()).min(0.5 / mode.damping_ratio());
                magnified.max(1.0) * mode.shape[axis].abs() * mode.shape.peak() / mode.stiffness
            };
            let gentle = DISPLACEMENT_SHARE * limits.displacement
                / structure.modes.iter().map(swing).sum::<f64>();
            probe.gentle[axis as usize] = Some(gentle.min(probe.strongest));
        }
        probe
    }

    /// The same with twice the force. Once is as much as the limits leave room for.
    #[must_use]
    pub fn stronger(self) -> Self {
        Self {
            gentle: self.gentle.map(|force| force.map(|force| 2.0 * force)),
            strongest: 2.0 * self.strongest,
            fastest: self.fastest.map(|slew| 2.0 * slew),
            ..self
        }
    }

    /// The same, `factor` times as long, as far as a record may be.
    #[must_use]
    pub fn stretched(self, factor: f64) -> Self {
        let factor = factor.min(LONGEST * self.step / self.times.iter().sum::<f64>());
        Self {
            times: self.times.map(|time| factor * time),
            ..self
        }
    }

    /// The axes, in the order of their records.
    pub fn axes(&self) -> impl Iterator<Item = Axis> {
        Axis::ALL
            .into_iter()
            .filter(|axis| self.gentle[*axis as usize].is_some())
    }

    /// The samples in one record, which are whole cycles.
    pub fn record(&self) -> usize {
        ((self.times.iter().sum::<f64>() / self.step) as usize).next_multiple_of(self.block.max(1))
    }

    /// The samples in all records.
    pub fn samples(&self) -> usize {
        self.record() * self.axes().count()
    }

    /// The samples of a record before its chirp.
    pub fn quiet(&self) -> usize {
        (self.times[0] / self.step) as usize
    }

    /// In Hz: the lowest frequency that a record tells of, twice the model's lowest, and the highest.
    pub fn band(&self) -> [f64; 3] {
        [
            self.bend() / 2.0,
            2.0 * self.lowest,
            self.top * (1.0 - FADE * self.growth() * self.times[1]),
        ]
    }

    /// The time in a record, in s, at which the chirp passes `frequency` in Hz.
    pub fn passes(&self, frequency: f64) -> f64 {
        self.times[0] + libm::log1p(frequency / self.bend()) / self.growth()
    }

    /// Below this frequency in Hz the chirp rises evenly, and above it by equal ratios.
    fn bend(&self) -> f64 {
        self.lowest / 5.0
    }

    /// The rate of that rise, in 1/s.
    fn growth(&self) -> f64 {
        libm::log1p(self.top / self.bend()) / self.times[1]
    }

    /// The steady force under the chirps.
    pub(super) fn bias(&self) -> Vec3 {
        let size = if self.biased { self.strongest } else { 0.0 };
        self.axes()
            .fold(Vec3::ZERO, |sum, axis| sum + axis.unit() * size)
    }

    /// The chirp's force at this `place` in the records.
    pub(super) fn force(&self, place: usize) -> Vec3 {
        let record = self.record().max(1);
        let time = (place % record) as f64 * self.step - self.times[0];
        let part = time / self.times[1];
        let Some(axis) = self
            .axes()
            .nth(place / record)
            .filter(|_| (0.0..1.0).contains(&part))
        else {
            return Vec3::ZERO;
        };
        let growth = self.growth();
        let frequency = self.bend() * libm::expm1(growth * time);
        let above = (frequency / self.knee).max(1.0);
        let size = (self.gentle[axis as usize].unwrap_or_default() * above * above)
            .min(self.strongest)
            .min(self.fastest.unwrap_or(f64::INFINITY) / (TAU * frequency));
        let turns = frequency / growth - self.bend() * time;
        axis.unit() * (size * ((1.0 - part) / FADE).min(1.0) * libm::sin(TAU * turns))
    }
}
