//! Checks the model against a run or each trial of a sweep, and follows a rig that drifts.
//!
//! A trial's own forces and readings show the structure at that very moment, so the check takes
//! no time on the rig.

use controller::settings::Specification;
use serde::{Deserialize, Serialize};
use sim_core::Vec3;
use sim_core::identification::calibration::Model;
use sim_core::path::MAX_DELAY_SAMPLES;
use sim_core::structure::Structure;

use crate::session::Batch;

/// A record holds so many decay times of the slowest mode, within these numbers of samples.
const DECAY_TIMES: f64 = 16.0;
const FEWEST_SAMPLES: usize = 2000;
const MAX_SAMPLES: usize = 40_000;
/// The modes are fitted again when they turn or scale the predicted motion by this share.
const FOLLOW: f64 = 5e-3;
/// A trial that ran with this much error is run again.
const REPEAT: f64 = 1e-2;
/// A run warns of a larger error of phase, in rad. It moves a critical depth by a few per cent.
const LATE: f64 = 0.03;
/// If more than this share of a record is unexplained, its modes cannot be trusted either.
const TRUSTED: f64 = 0.1;

/// How the rig differed from the model in one trial.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct ModelError {
    /// The relative error of the predicted motion that the modes' errors cause.
    pub prediction: f64,
    /// The error of the phase from command to reading, in rad.
    pub phase: f64,
    /// The share of the vibration that no mode of the model explains.
    pub unexplained: f64,
    /// The relative change of gain over mass since the model was made.
    pub gain: f64,
    /// Since the first trial: the relative change of frequency, and that of the damping ratio.
    pub frequency_drift: f64,
    pub damping_drift: f64,
    /// The place among the modes of the one that vibrated most.
    pub mode: usize,
    /// Whether the modes were fitted again, before or after it.
    pub recalibrated: bool,
}

/// The commands and readings of a trial, from its last stretch of rest up to the first gap.
pub(super) struct Record {
    samples: Vec<(Vec3, Vec3)>,
    room: usize,
    next_cycle: Option<u64>,
}

impl Record {
    /// An empty record. It stays so where other forces than the commanded ones act.
    pub fn new(specification: &Specification) -> Self {
        let settings = &specification.settings;
        let decay_times = settings
            .structure
            .modes
            .iter()
            .map(|mode| 2.0 * mode.mass / mode.damping);
        let samples = settings
            .timing
            .whole_samples(DECAY_TIMES * decay_times.fold(0.0, f64::max));
        let is_known = settings.emulate && settings.robot.is_none();
        let room = if is_known {
            samples.clamp(FEWEST_SAMPLES, MAX_SAMPLES)
        } else {
            0
        };
        Self {
            samples: Vec::new(),
            room,
            next_cycle: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.samples.is_empty()
    }

    /// Forgets all so far.
    pub fn restart(&mut self) {
        self.samples.clear();
        self.next_cycle = None;
    }

    /// Forgets the last forces, and the samples in which they were still on their way.
    pub fn keep_rest(&mut self) {
        let forced = self
            .samples
            .iter()
            .rposition(|sample| sample.0 != Vec3::ZERO);
        let stale = forced.map_or(0, |forced| forced + 2 * MAX_DELAY_SAMPLES);
        self.samples.drain(..stale.min(self.samples.len()));
    }

    pub fn take(&mut self, batch: &Batch) {
        for (cycle, samples) in batch.blocks() {
            let follows = self
                .next_cycle
                .is_none_or(|next_cycle| next_cycle == cycle.cycle);
            if self.samples.len() >= self.room || !follows || cycle.trouble.is_some() {
                return;
            }
            self.next_cycle = Some(cycle.cycle + 1);
            self.samples.extend(
                samples
                    .iter()
                    .map(|sample| (sample.force, sample.reading.position)),
            );
        }
    }
}

/// The modes that the trials on one rig run with.
pub(super) struct Tracker {
    /// Whether the modes may change.
    follows: bool,
    /// As they were last fitted, if they were.
    fitted: Option<Structure>,
    /// As the first trial showed them.
    first: Option<Structure>,
}

impl Tracker {
    pub fn new(follows: bool) -> Self {
        Self {
            follows,
            fitted: None,
            first: None,
        }
    }

    /// `written` with the modes as they are now.
    pub fn specification(&self, written: &Specification) -> Specification {
        let mut now = *written;
        now.settings.structure = self.fitted.unwrap_or(written.settings.structure);
        now
    }

    /// Checks the `record` of a trial that ran with [`Self::specification`] of `written`, and fits
    /// the modes again if they have drifted.
    pub fn check(&mut self, written: &Specification, record: &Record) -> Option<ModelError> {
        let ran = self.specification(written);
        let settings = &ran.settings;
        let model = Model::new(
            settings.structure,
            *ran.path(),
            settings.timing.sample_period(),
            settings.actuator.lag,
        );
        let check = (record.samples.len() >= FEWEST_SAMPLES / 2)
            .then(|| model.check(&record.samples))??;
        let mode = check.dominant_mode;
        let (now, omega) = (
            check.structure.modes[mode],
            settings.structure.modes[mode].angular_frequency(),
        );
        // A pole's error grows across the latency and the estimator's memory. An error of gain
        // touches only the part of the motion that the forces within that time have caused.
        let horizon = ran.latency().seconds + 2.0 / (settings.timing.estimator_bandwidth * omega);
        let recent = (2.0 * now.damping_ratio() * omega * horizon).min(1.0);
        let prediction = (check.pole_error * horizon).hypot(check.gain_error * recent);

        let trusted = self.follows && check.unexplained < TRUSTED;
        let first = if trusted {
            self.first.get_or_insert(check.structure).modes[mode]
        } else {
            now
        };
        let recalibrated = trusted && prediction > FOLLOW;
        if recalibrated {
            self.fitted = Some(check.structure);
        }
        Some(ModelError {
            prediction,
            phase: check.phase_error,
            unexplained: check.unexplained,
            gain: written.settings.structure.modes[mode].mass / now.mass - 1.0,
            frequency_drift: now.frequency() / first.frequency() - 1.0,
            damping_drift: now.damping_ratio() - first.damping_ratio(),
            mode,
            recalibrated,
        })
    }
}

impl ModelError {
    /// The warning for a run whose forces came earlier or later than the model says. Its
    /// predictions can be good all the same.
    pub fn warning(&self) -> Option<String> {
        (self.phase > LATE).then(|| format!(
            "the rig has a delay or a filter that the model lacks: the emulated forces are about {:.0} deg off in phase. Run `hil-bench calibrate`.",
            self.phase.to_degrees()
        ))
    }

    /// Whether the trial would come out better with the modes that were fitted to it.
    pub fn is_worth_repeating(&self) -> bool {
        self.recalibrated && self.prediction > REPEAT
    }
}
