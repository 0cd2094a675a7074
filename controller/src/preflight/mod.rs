//! The pre-flight check: does the rig answer a small force as its model does?
//!
//! ```text
//! listening -> (a robot touches) -> pulses along each axis -> (it retracts) -> resting
//! ```
//!
//! A pulse is slow against every mode, so it measures the static gain from command to reading
//! and leaves nothing ringing. The first is tiny. They grow only until two in a row, one each
//! way, agree. Every one passes through the guard. [`Command::Check`](crate::Command::Check)
//! starts the check, and a rig that fails it latches [`Fault::Preflight`](crate::Fault::Preflight).

mod finding;
mod pulses;

use serde::Serialize;
use sim_core::{Axis, Bounded, Vec3};

pub use finding::{Gain, Measurements, Mismatch, Scrutiny, Symptom};

use crate::RobotPhase;
use crate::settings::Settings;
use crate::time::Samples;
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
    /// A robot lets go and retracts.
    Leaving,
    Resting {
        until: Samples,
    },
    Passed,
}

#[derive(Default)]
pub(crate) struct Preflight {
    stage: Stage,
    began: Samples,
    axes: Bounded<Axis, 3>,
    pulses: Pulses,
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
        self.is_checking() && self.measurements.scrutiny != Some(Scrutiny::Off)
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
    pub fn start(&mut self, settings: &Settings, scrutiny: Scrutiny, measured: Samples) {
        let pulses = Pulses::new(settings, measured);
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
                self.pulses = Pulses::new(cycle.settings, rested);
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
                    Some(Ok(())) if cycle.robot.is_some() => Stage::Leaving,
                    Some(Ok(())) => Stage::Resting { until: rested },
                }
            }
            Stage::Leaving if cycle.robot == Some(RobotPhase::Off) => Stage::Resting {
                until: rested + timing.span(PARKING),
            },
            Stage::Resting { .. } => Stage::Passed,
            stage => stage,
        };
        self.measurements.passed = self.stage == Stage::Passed;
        Ok(())
    }

    fn pulse_along(&mut self, place: usize, cycle: &Cycle<'_>, start: Samples) -> Stage {
        self.pulses.begin(cycle.settings, self.axes[place], start);
        Stage::Pulsing(place)
    }
}
