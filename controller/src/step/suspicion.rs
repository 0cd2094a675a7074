//! Whether a vibration may be the support's own: it is large, it grows, and either the support
//! feeds it or no cut could drive it.
//!
//! Every signal is taken less its value one period of the forced vibration earlier. That leaves
//! out the steady cut, on which a good law may well do work.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use sim_core::history::History;
use sim_core::linalg::Complex;
use sim_core::structure::{Mode, Place};
use sim_core::{Axis, Vec3};

use super::predictor::{Predictor, QUEUE};
use crate::Coefficients;
use crate::record::Sample;
use crate::settings::MAX_DELAY_SAMPLES;
use crate::time::Samples;

/// A vibration has grown when it is this many times its least envelope, which keeps this share of
/// itself from one window to the next. The peaks of noise stay below that.
const GROWN: f64 = 3.0;
const ENVELOPE: f64 = 0.8;
/// A force whose aperiodic part is a smaller share is steady, as it is to the watch for chatter.
const STEADY: f64 = 0.05;
/// An emulated cut that is predicted within this share moves as its model does, whose support is
/// stable. It is a quarter of the misfit that a run warns of.
const PREDICTED: f64 = 0.005;

/// Sums of products along each axis, which forget within the longest natural period.
#[derive(Default)]
struct Sums {
    /// Of the displacement with itself, of its change in a sample with itself, and of the two, in m².
    motion: Vec3,
    travel: Vec3,
    swell: Vec3,
    /// Of the force with itself, in N².
    force: Vec3,
    /// Of the force with the displacement, and with its change, in J.
    spring: Vec3,
    work: Vec3,
    /// Of the error of prediction with itself, in m².
    misfit: f64,
}

pub(super) struct Suspicion {
    /// The support's force about its preload, and the aperiodic part of that.
    forces: History<Box<[Vec3]>>,
    aperiodic: History<Box<[Vec3]>>,
    /// The sample at which the laws started, and the first that no change of theirs has touched.
    start: Samples,
    sound_from: Samples,
    /// The aperiodic force behind the actuator's lag, and the aperiodic displacement.
    arriving: Vec3,
    position: Vec3,
    sums: Sums,
    /// The peak of the force in this window and in the last one.
    swings: [f64; 2],
    /// The same of the aperiodic force, its envelope, and the least envelope so far.
    peaks: [f64; 2],
    envelope: f64,
    least: f64,
    window_start: Samples,
    /// The newest measured sample when the sums were last judged. That is done once a cycle.
    judged: Samples,
    /// The share of the sums that a sample keeps.
    memory: f64,
}

impl Default for Suspicion {
    fn default() -> Self {
        Self {
            forces: History::with_capacity(MAX_DELAY_SAMPLES + QUEUE),
            aperiodic: History::with_capacity(QUEUE),
            start: Samples(0),
            sound_from: Samples(0),
            arriving: Vec3::ZERO,
            position: Vec3::ZERO,
            sums: Sums::default(),
            swings: [0.0; 2],
            peaks: [0.0; 2],
            envelope: 0.0,
            least: f64::INFINITY,
            window_start: Samples(0),
            judged: Samples(-1),
            memory: 0.0,
        }
    }
}

/// How sure it is that a vibration grows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Evidence {
    Grown,
    /// The cut has never been steady. Near a tooth harmonic, growth then looks like its entry.
    Unsettled,
}

/// The sample that is being planned.
pub(super) struct Now<'a> {
    pub coefficients: &'a Coefficients,
    pub predictor: &'a Predictor,
    pub index: Samples,
    /// The period of the forced vibration at the spindle's true speed, in samples.
    pub lag: f64,
    /// The first sample after the cut's entry and its tap.
    pub settled: Samples,
}

impl Suspicion {
    /// Starts afresh at sample `planned`, before which the support gave only its preload.
    pub fn start(&mut self, coefficients: &Coefficients, planned: Samples) {
        self.restart(coefficients, planned);
        (self.start, self.swings) = (planned, [0.0; 2]);
        for index in (planned - QUEUE as i64).until(planned) {
            self.forces.set(index.0, Vec3::ZERO);
            self.aperiodic.set(index.0, Vec3::ZERO);
        }
    }

    /// Forgets what it has seen, and looks again from sample `sound_from`.
    pub fn restart(&mut self, coefficients: &Coefficients, sound_from: Samples) {
        let lowest = coefficients.settings.structure.frequency_range().0;
        self.memory = (1.0 - lowest * coefficients.dynamics.step()).max(0.0);
        (self.sound_from, self.window_start) = (sound_from, sound_from);
        (self.peaks, self.envelope, self.least) = ([0.0; 2], 0.0, f64::INFINITY);
        (self.sums, self.arriving) = (Sums::default(), Vec3::ZERO);
    }

    /// Takes a measured block, with what was predicted of it.
    pub fn take_errors(&mut self, samples: &[Sample]) {
        for sample in samples {
            let error = sample.reading.position - sample.predicted;
            self.sums.misfit =
                self.sums.misfit * self.memory + error.dot(error) + f64::MIN_POSITIVE;
        }
    }

    /// Takes the support's `force` about its preload.
    #[inline(always)]
    pub fn take(&mut self, now: &Now<'_>, force: Vec3) {
        let Now {
            coefficients,
            predictor,
            index,
            lag,
            ..
        } = *now;
        self.forces.set(index.0, force);
        self.swings[0] = self.swings[0].max(force.peak());
        let aperiodic = match (index - self.start).as_f64() > lag {
            true => force - self.forces.before(index.0, lag),
            false => force,
        };
        self.aperiodic.set(index.0, aperiodic);
        let measured = index - predictor.latency();
        let position = predictor.position(measured) - predictor.history().before(measured.0, lag);
        let before = std::mem::replace(&mut self.position, position);
        if index <= self.sound_from {
            return;
        }

        // The force that was held while the structure went from `before` to `position`.
        let (held, earlier) = (self.aperiodic.get(measured.0 - 1), self.arriving);
        let retention = coefficients.dynamics.retention();
        self.arriving = held + (earlier - held) * retention;
        let acting = if retention > 0.0 {
            (earlier + self.arriving) * 0.5
        } else {
            held
        };
        let (middle, travel) = ((position + before) * 0.5, position - before);
        let sums = &mut self.sums;
        for (sum, left, right) in [
            (&mut sums.motion, middle, middle),
            (&mut sums.travel, travel, travel),
            (&mut sums.swell, middle, travel),
            (&mut sums.force, acting, acting),
            (&mut sums.spring, acting, middle),
            (&mut sums.work, acting, travel),
        ] {
            // The last term keeps a sum from becoming subnormal and slow.
            *sum = Vec3(std::array::from_fn(|axis| {
                sum.0[axis] * self.memory + left.0[axis] * right.0[axis] + f64::MIN_POSITIVE
            }));
        }

        self.peaks[0] = self.peaks[0].max(aperiodic.peak());
        let elapsed = (index - self.window_start).as_f64();
        if elapsed * coefficients.dynamics.step() >= coefficients.rhythm.window {
            if self.window_start >= now.settled {
                self.envelope = self.peaks[0].max(ENVELOPE * self.envelope);
                self.least = self.least.min(self.envelope);
            }
            self.swings = [0.0, self.swings[0]];
            (self.peaks, self.window_start) = ([0.0, self.peaks[0]], index);
        }
    }

    /// The latest peak of the force, in N.
    pub fn swing(&self) -> f64 {
        self.swings[0].max(self.swings[1])
    }

    /// What a `force` in N, which has reached the watch's `level`, shows of a growing vibration.
    #[inline(always)]
    pub fn evidence(&self, force: f64, level: f64) -> Option<Evidence> {
        let aperiodic = self.peaks[0].max(self.peaks[1]);
        if aperiodic >= (GROWN * self.least).max(STEADY * force).min(level) {
            Some(Evidence::Grown)
        } else {
            (self.least.is_infinite() && aperiodic >= STEADY * force).then_some(Evidence::Unsettled)
        }
    }

    /// The frequency in Hz of a vibration that may be the support's, unless that is `cleared`.
    #[cold]
    pub fn suspect(
        &mut self,
        now: &Now<'_>,
        evidence: Evidence,
        cleared: &RangeInclusive<f64>,
    ) -> Option<f64> {
        let newest = now.predictor.newest_measured();
        // Over less than a wave, the energy that a spring stores would pass for work.
        let is_early = self.sound_from > self.start
            && (now.index - self.sound_from).as_f64() * (1.0 - self.memory) < 1.0;
        if is_early || std::mem::replace(&mut self.judged, newest) == newest {
            return None;
        }
        let Coefficients {
            settings,
            additions,
            dynamics,
            ..
        } = now.coefficients;
        let sums = &self.sums;
        let total = |sum: Vec3| sum.0.iter().sum::<f64>();
        if settings.emulate && sums.misfit < PREDICTED * PREDICTED * total(sums.motion) {
            return None;
        }
        // Behind a path, the history of an emulated cut is of the modes themselves.
        let is_ahead = settings.emulate && settings.timing.compensate;
        let (ratio, omega) = self.tone(dynamics.step());
        let axis = self.loudest();
        if cleared.contains(&(omega / TAU)) {
            return None;
        }
        let path = |axis: Axis| match is_ahead {
            true => Complex::from(1.0),
            false => additions.path[axis].response(Complex::new(0.0, omega)),
        };
        // What a spring stores and gives back within a wave is no work, unless the part only creeps away.
        let creeps = sums.swell[axis] > libm::sqrt(0.5 * sums.motion[axis] * sums.travel[axis]);
        let work = |axis: Axis| {
            let stored = if creeps {
                0.0
            } else {
                sums.spring[axis] * (sums.swell[axis] / sums.motion[axis])
            };
            let path = path(axis);
            (sums.work[axis] - stored) * path.re + sums.spring[axis] * ratio * path.im
        };
        let receptance = |mode: &Mode| {
            libm::hypot(
                mode.stiffness - mode.mass * omega * omega,
                mode.damping * omega,
            )
            .recip()
        };
        let modes = &settings.structure.modes;
        // The support moves with the sensor or against it, as the mode that rings most has it.
        let sign = additions.places.as_ref().map_or(1.0, |places| {
            let shapes = places.shapes(Place::Sensor).zip(modes.iter());
            let shares =
                shapes.map(|(seen, mode)| seen[axis] * mode.shape[axis] * receptance(mode));
            shares
                .max_by(|left, right| left.abs().total_cmp(&right.abs()))
                .map_or(1.0, f64::signum)
        });
        let feeds = sign * Axis::ALL.into_iter().map(work).sum::<f64>() > 0.0;

        // This needs no sign, so it holds where force times the sensor's velocity is not the work.
        let compliance = |(index, mode): (usize, &Mode)| {
            let elsewhere = additions.places.iter().flat_map(|places| {
                [Place::Cut, Place::Sensor].map(|place| places.shapes(place).nth(index))
            });
            let squares = elsewhere.flatten().map(|shape| shape.dot(shape));
            squares.fold(mode.shape.dot(mode.shape), f64::max) * receptance(mode)
        };
        let compliance: f64 = modes.iter().enumerate().map(compliance).sum();
        // A cut feels twice the vibration when successive teeth are in opposite phase.
        let cutting = (settings.cut.as_ref()).map_or(0.0, |cut| 2.0 * cut.peak_stiffness());
        let gain = libm::hypot(path(axis).re, path(axis).im);
        let support = gain * libm::sqrt(total(sums.force) / total(sums.motion));
        let unexplained = compliance * (support + cutting) < 1.0;
        (unexplained || (feeds && evidence == Evidence::Grown)).then_some(omega / TAU)
    }
}

impl Suspicion {
    /// The frequency of the vibration in Hz, from samples that are `step` s apart.
    pub fn frequency(&self, step: f64) -> f64 {
        (self.tone(step).1 / TAU).max(0.0)
    }

    /// The axis along which the support pushes hardest.
    fn loudest(&self) -> Axis {
        let force = self.sums.force;
        let louder = |left: &Axis, right: &Axis| force[*left].total_cmp(&force[*right]);
        Axis::ALL.into_iter().max_by(louder).unwrap_or(Axis::X)
    }

    /// The travel in a sample over the motion along that axis, and its frequency in rad/s.
    fn tone(&self, step: f64) -> (f64, f64) {
        let axis = self.loudest();
        let ratio = libm::sqrt(self.sums.travel[axis] / self.sums.motion[axis]);
        (ratio, 2.0 * libm::atan(0.5 * ratio) / step)
    }
}
