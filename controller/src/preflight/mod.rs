//! The pre-flight check: does the rig answer a small force as its model does?
//!
//! ```text
//! listening -> (a robot touches) -> pulses along each axis -> (a probe -> its ruling)
//!           -> (the robot retracts) -> resting
//! ```
//!
//! A pulse is slow against every mode, so it measures the static gain from command to reading
//! and leaves nothing ringing. The first is tiny. They grow only until two in a row, one each
//! way, agree. Every one passes through the guard. [`Command::Check`](crate::Command::Check)
//! starts the check, and a rig that fails it latches [`Fault::Preflight`](crate::Fault::Preflight).
//! [`Command::Probe`](crate::Command::Probe) adds the measurement of the support's loop.

mod finding;
mod probe;
mod pulses;

use serde::Serialize;
use sim_core::{Axis, Bounded, Vec3};

pub use finding::{Gain, Measurements, Mismatch, Scrutiny, Symptom};
pub use probe::{Probe, Probing, Ruling};

use crate::settings::Settings;
use crate::time::Samples;
use crate::{Coefficients, RobotPhase};
pub(crate) use pulses::Cycle;
use pulses::Pulses;

/// How long the sensors are read before any force, in s: three waves of mains hum.
const LISTENING: f64 = 60e-3;
/// How long a robot's drives are given to leave operation before they are enabled again, in s.
const PARKING: f64 = 50e-3;

/// How far the check has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Progress {
    /// It has not passed since the start or the last fault.
    #[default]
    Unchecked,
    /// It is under way.
    Checking,
    /// It has passed.
    Passed,
    /// It was turned off, and the sensors have been read at rest.
    Off,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Unchecked,
    Listening {
        until: Samples,
    },
    /// A robot approaches, and presses lightly.
    Touching,
    /// Along the axis with this place in the list.
    Pulsing(usize),
    /// A probe has been asked for later, perhaps just after a cut.
    Resuming,
    /// The probe's records begin at sample `start`. A robot presses with its working force.
    Probing {
        start: Samples,
    },
    Waiting,
    /// The ruling has come, and takes effect in this cycle.
    Ruled,
    /// A robot lets go and retracts.
    Leaving,
    Resting {
        until: Samples,
    },
    Passed,
}

/// A force that moves smoothly from one level to another.
#[derive(Default)]
struct Bias {
    levels: [Vec3; 2],
    start: Samples,
    length: Samples,
}

impl Bias {
    fn aim(&mut self, level: Vec3, start: Samples, length: Samples) {
        *self = Self {
            levels: [self.levels[1], level],
            start,
            length,
        };
    }

    fn force(&self, index: Samples) -> Vec3 {
        let part = ((index - self.start).as_f64() / self.length.as_f64().max(1.0)).clamp(0.0, 1.0);
        self.levels[0] + (self.levels[1] - self.levels[0]) * (part * part * (3.0 - 2.0 * part))
    }
}

#[derive(Default)]
pub(crate) struct Preflight {
    stage: Stage,
    began: Samples,
    axes: Bounded<Axis, 3>,
    pulses: Pulses,
    probe: Option<Probe>,
    ruling: Option<Ruling>,
    /// The steady force under a probe.
    bias: Bias,
    measurements: Measurements,
}

impl Preflight {
    pub fn progress(&self) -> Progress {
        match self.stage {
            Stage::Unchecked => Progress::Unchecked,
            Stage::Passed if self.measurements.scrutiny == Some(Scrutiny::Off) => Progress::Off,
            Stage::Passed => Progress::Passed,
            _ => Progress::Checking,
        }
    }

    pub fn is_checking(&self) -> bool {
        self.progress() == Progress::Checking
    }

    pub fn measurements(&self) -> &Measurements {
        &self.measurements
    }

    /// Whether the readings are on trial, so that no output may depend on them.
    pub fn is_open_loop(&self) -> bool {
        self.is_checking()
            && !self.is_probing()
            && self.measurements.scrutiny != Some(Scrutiny::Off)
    }

    /// Whether the pulses have passed, and the support's loop is being measured or judged.
    pub fn is_probing(&self) -> bool {
        matches!(
            self.stage,
            Stage::Resuming | Stage::Probing { .. } | Stage::Waiting | Stage::Ruled
        )
    }

    /// Where that stands for the block that begins at sample `measured`.
    pub fn probing(&self, measured: Samples) -> Probing {
        match self.stage {
            Stage::Probing { start } if measured >= start => {
                Probing::Recording((measured - start).0 as usize)
            }
            Stage::Waiting => Probing::Waiting,
            _ => Probing::Idle,
        }
    }

    /// Adds `probe` to a check that has not come to one. Without a robot, one that has passed its
    /// pulses goes on with it from sample `measured`.
    pub fn add_probe(&mut self, probe: &Probe, settings: &Settings, measured: Samples) {
        match self.stage {
            Stage::Listening { .. } | Stage::Touching | Stage::Pulsing(_) => {
                self.probe = Some(*probe)
            }
            Stage::Resting { .. } | Stage::Passed if settings.robot.is_none() => {
                (self.stage, self.probe) = (Stage::Resuming, Some(*probe));
                self.began = measured - settings.timing.span(self.measurements.duration);
            }
            _ => {}
        }
    }

    /// Takes the `ruling`, if it waits for one.
    pub fn rule(&mut self, ruling: &Ruling) {
        if self.stage == Stage::Waiting {
            (self.stage, self.ruling) = (Stage::Ruled, Some(*ruling));
        }
    }

    /// What it means that a value stands still, if a pulse should have moved it.
    pub fn explain_stillness(&self) -> Option<Mismatch> {
        let Stage::Pulsing(place) = self.stage else {
            return None;
        };
        Some(Mismatch {
            axis: self.axes[place],
            symptom: Symptom::NoAnswer,
        })
    }

    /// Whether a robot must stay where it is, with its drives off.
    pub fn parks_robot(&self) -> bool {
        matches!(self.stage, Stage::Listening { .. } | Stage::Resting { .. })
    }

    /// Whether a robot must touch the workpiece lightly.
    pub fn needs_touch(&self) -> bool {
        self.stage == Stage::Touching
    }

    /// Whether a robot must let go and retract, without ending the run.
    pub fn needs_retraction(&self) -> bool {
        self.stage == Stage::Leaving
    }

    /// Begins at sample `measured`.
    pub fn start(&mut self, coefficients: &Coefficients, scrutiny: Scrutiny, measured: Samples) {
        let (settings, pulses) = (&coefficients.settings, Pulses::new(coefficients, measured));
        let mut listening = settings.timing.span(LISTENING);
        if scrutiny != Scrutiny::Off && settings.robot.is_none() {
            listening = listening.max(pulses.baseline());
        }
        *self = Self {
            stage: Stage::Listening {
                until: measured + listening,
            },
            began: measured,
            axes: match settings.robot.and(settings.support) {
                Some(support) => [support.direction].into_iter().collect(),
                None => settings.structure.axes(),
            },
            pulses,
            measurements: Measurements {
                scrutiny: Some(scrutiny),
                ..Measurements::default()
            },
            ..Self::default()
        };
    }

    /// Gives up a check that is under way, and after a `fault` forgets one that has passed.
    pub fn cancel(&mut self, fault: bool) {
        if fault || self.is_checking() {
            self.stage = Stage::Unchecked;
        }
    }

    /// The force for sample `index`.
    #[inline]
    pub fn force(&self, index: Samples) -> Vec3 {
        match self.stage {
            Stage::Pulsing(_) => self.pulses.force(index),
            Stage::Probing { start } => {
                let place = usize::try_from((index - start).0).ok();
                let chirp = self
                    .probe
                    .as_ref()
                    .zip(place)
                    .map(|(probe, place)| probe.force(place));
                self.bias.force(index) + chirp.unwrap_or_default()
            }
            Stage::Waiting | Stage::Resting { .. } => self.bias.force(index),
            _ => Vec3::ZERO,
        }
    }

    /// Takes a cycle's measured block, before its forces are planned.
    pub fn advance(&mut self, cycle: &Cycle<'_>) -> Result<(), Mismatch> {
        let timing = &cycle.settings.timing;
        let scrutiny = self.measurements.scrutiny.unwrap_or_default();
        self.measurements.duration =
            (cycle.measured - self.began).as_f64() * timing.sample_period();
        if matches!(self.stage, Stage::Listening { .. } | Stage::Pulsing(_)) {
            self.pulses.take(cycle);
        }
        let rested = cycle.planned + self.pulses.rest();
        self.stage = match self.stage {
            Stage::Listening { until } | Stage::Resting { until } if cycle.measured < until => {
                self.stage
            }
            Stage::Listening { .. } if scrutiny == Scrutiny::Off => Stage::Passed,
            Stage::Listening { .. } if cycle.robot.is_some() => Stage::Touching,
            Stage::Listening { .. } => self.pulse_along(0, cycle, cycle.planned),
            Stage::Touching if cycle.robot == Some(RobotPhase::Holding) => {
                // The preload is the new rest, once it has arrived.
                self.pulses = Pulses::new(cycle.coefficients, rested);
                self.pulse_along(0, cycle, rested + self.pulses.baseline())
            }
            Stage::Pulsing(place) => {
                match self.pulses.advance(cycle, scrutiny, &mut self.measurements) {
                    None => self.stage,
                    Some(Err(symptom)) => {
                        return Err(Mismatch {
                            axis: self.axes[place],
                            symptom,
                        });
                    }
                    Some(Ok(())) if place + 1 < self.axes.len() => {
                        self.pulse_along(place + 1, cycle, rested)
                    }
                    Some(Ok(())) => {
                        let pressing = cycle.settings.robot.map_or(0.0, |robot| robot.ramp_time);
                        self.play(self.probe, cycle, timing.span(pressing))
                    }
                }
            }
            Stage::Probing { start }
                if cycle.measured
                    >= start + self.probe.map_or(0, |probe| probe.samples() as i64) =>
            {
                Stage::Waiting
            }
            Stage::Resuming => {
                let ringing = self.probe.map_or(0, |probe| probe.record() / 2);
                self.play(self.probe, cycle, Samples(ringing as i64))
            }
            Stage::Ruled => match self.ruling {
                Some(Ruling::Refused(mismatch)) => return Err(mismatch),
                Some(Ruling::Again(probe)) => self.play(Some(probe), cycle, Samples(0)),
                _ => self.play(None, cycle, Samples(0)),
            },
            Stage::Leaving if cycle.robot == Some(RobotPhase::Off) => Stage::Resting {
                until: rested + timing.span(PARKING),
            },
            Stage::Resting { .. } => Stage::Passed,
            stage => stage,
        };
        self.measurements.passed = self.stage == Stage::Passed;
        Ok(())
    }

    /// Plays `probe` after a `wait` and a rest, or without one ends the check.
    fn play(&mut self, probe: Option<Probe>, cycle: &Cycle<'_>, wait: Samples) -> Stage {
        let (rest, block) = (self.pulses.rest(), cycle.samples.len() as i64);
        self.probe = probe;
        self.bias.aim(
            probe.map_or(Vec3::ZERO, |probe| probe.bias()),
            cycle.planned,
            rest,
        );
        let until = cycle.planned + wait + rest;
        match probe {
            Some(_) => Stage::Probing {
                start: (until / block + 1) * block,
            },
            None if cycle.robot.is_some() => Stage::Leaving,
            // What a bias leaves needs a rest of its own.
            None if self.bias.levels[0] != Vec3::ZERO => Stage::Resting {
                until: until + rest,
            },
            None => Stage::Resting { until },
        }
    }

    fn pulse_along(&mut self, place: usize, cycle: &Cycle<'_>, start: Samples) -> Stage {
        self.pulses
            .begin(cycle.coefficients, self.axes[place], start);
        Stage::Pulsing(place)
    }
}
