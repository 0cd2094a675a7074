//! What the loop can be told. A command takes effect at a cycle boundary.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use sim_core::{Axis, Vec3};

use crate::preflight::{Probe, Ruling, Scrutiny};
use crate::{Coefficients, Fault};

/// A command. One that does not fit the guard's [`State`](crate::State) does nothing.
///
/// Coefficients are held in place, since a box would be freed on the loop thread.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Command {
    /// From idle: enables the actuator. A robot approaches and presses.
    Arm,
    /// When armed or running: starts the cut and the support afresh, and taps the structure.
    Start,
    /// Stops the laws, and stays armed.
    Pause,
    /// Back to idle in good order. A robot lets go and retracts first.
    Disarm,
    /// Back to idle at once. A robot stops where it is.
    Halt,
    /// From a fault to idle. A cause that persists latches again.
    Reset,
    /// Changes the cut, the support or the model. Depth, speed, gain and desired force move
    /// without a jump. Coefficients for other limits, timing or hardware are ignored.
    Apply(Coefficients),
    /// When armed: plays a chirp through the actuator, once.
    Excite(Chirp),
    /// Just after arming: runs the [pre-flight check](crate::preflight), unless one has passed
    /// since the last fault. A start waits for it.
    Check(Scrutiny),
    /// Latches a fault that was found outside the step.
    Trip(Fault),
    /// When armed, after [`Command::Check`]: once its pulses have passed, the check plays this probe,
    /// and then waits for [`Command::Rule`]. With a robot it must come before that.
    Probe(Probe),
    /// Answers a check that waits.
    Rule(Ruling),
    /// When armed: lets the support act alone, with no cut and no tap, while the machine is held.
    /// Chirps add to it. A pause ends it, and so does a swing near the limit.
    Support,
    /// Takes the model and the law for where the tool now is, with no new segment and no tap. The
    /// law keeps its state. Coefficients that differ in anything else are ignored.
    Follow(Coefficients),
    /// When armed: a robot that follows the tool lets go, retracts, moves its feed axis to so many
    /// metres from where it was enabled, and presses again. It reports
    /// [`Retracting`](crate::RobotPhase::Retracting) on the way. A place beyond its `feed_travel`
    /// is a fault.
    Move(f64),
    /// Latches a fault in good order. The feed is held at once, and the support's force is bounded
    /// while the machine stops. Then only its preload is left, and that fades too.
    Retreat(Fault),
}

impl Command {
    /// The coefficients that it carries, if any.
    pub fn coefficients(&self) -> Option<&Coefficients> {
        match self {
            Self::Apply(next) | Self::Follow(next) => Some(next),
            _ => None,
        }
    }

    /// The coefficients that it puts in the place of those `in_force`, if it does.
    pub fn replacing(&self, in_force: &Coefficients) -> Option<&Coefficients> {
        match self {
            Self::Apply(next) => in_force.can_change_to(next).then_some(next),
            Self::Follow(next) => in_force
                .specification()
                .can_move_to(&next.specification())
                .then_some(next),
            _ => None,
        }
    }
}

/// A sine whose frequency sweeps linearly, faded in and out over a twentieth of its length.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Chirp {
    /// The axis of the force.
    pub axis: Axis,
    /// The peak force, in N.
    pub amplitude: f64,
    /// The first frequency, in Hz.
    pub from: f64,
    /// The last frequency, in Hz.
    pub to: f64,
    /// The length, in s.
    pub duration: f64,
}

impl Chirp {
    /// The force `time` seconds after the start, or `None` once it is over.
    pub(crate) fn force(&self, time: f64) -> Option<Vec3> {
        let part = time / self.duration;
        (part < 1.0).then(|| {
            let turns = time * (self.from + (self.to - self.from) * part / 2.0);
            let fade = (20.0 * part.min(1.0 - part)).min(1.0);
            self.axis.unit() * (self.amplitude * fade * libm::sin(TAU * turns))
        })
    }
}
