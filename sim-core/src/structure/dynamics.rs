//! Exact integration of the modes over one step.
//!
//! The command to the actuator is held for the step, and the actuator's force approaches it with
//! a first-order lag. Both inputs have closed solutions, so the step has no truncation error at
//! any length or damping.

use nalgebra::Matrix4;
use serde::{Deserialize, Serialize};

use super::{MAX_MODES, Mode, Structure};
use crate::{Bounded, Vec3};

/// What one step does to one mode's coordinate and velocity.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Transition {
    /// The free response, by rows.
    pub free: [[f64; 2]; 2],
    /// The response to a unit modal force held for the step.
    pub held: [f64; 2],
    /// The response to a unit modal force that fades with the actuator's lag.
    pub fading: [f64; 2],
}

impl Transition {
    /// The transition of `mode` over `step` seconds, for an actuator `lag` in seconds.
    pub fn new(mode: &Mode, step: f64, lag: f64) -> Self {
        // In units of the step and the mass, all entries are of comparable size.
        let spring = mode.stiffness / mode.mass * step * step;
        let damper = mode.damping / mode.mass * step;
        let (coupling, fade) = if lag > 0.0 {
            (1.0, step / lag)
        } else {
            (0.0, 0.0)
        };
        let flow = exponential(Matrix4::from_rows(&[
            [0.0, 1.0, 0.0, 0.0].into(),
            [-spring, -damper, 1.0, coupling].into(),
            [0.0; 4].into(),
            [0.0, 0.0, 0.0, -fade].into(),
        ]));
        let push = step / mode.mass;
        let forced = |column| [flow[(0, column)] * push * step, flow[(1, column)] * push];
        Self {
            free: [
                [flow[(0, 0)], flow[(0, 1)] * step],
                [flow[(1, 0)] / step, flow[(1, 1)]],
            ],
            held: forced(2),
            fading: forced(3),
        }
    }

    /// The state one step later, under the `held` and `fading` modal forces.
    #[inline]
    pub fn apply(&self, [q, v]: [f64; 2], held: f64, fading: f64) -> [f64; 2] {
        let row = |i: usize| {
            (self.free[i][0] * q + self.free[i][1] * v)
                + (self.held[i] * held + self.fading[i] * fading)
        };
        [row(0), row(1)]
    }
}

/// The matrix exponential, by scaling, a Taylor series and squaring.
fn exponential(matrix: Matrix4<f64>) -> Matrix4<f64> {
    let squarings = (libm::ilogb(matrix.amax()).saturating_add(4)).clamp(0, 1100);
    let scaled = matrix * libm::scalbn(1.0, -squarings);
    // Kept as the excess over the identity, so that squaring does not round small terms away.
    let mut excess = Matrix4::zeros();
    for order in (1..=16).rev() {
        excess = (scaled + scaled * excess) / f64::from(order);
    }
    for _ in 0..squarings {
        excess = excess * 2.0 + excess * excess;
    }
    excess + Matrix4::identity()
}

/// The state of a structure and of the actuator that drives it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Motion {
    /// Each mode's coordinate in m and velocity in m/s.
    pub modes: [[f64; 2]; MAX_MODES],
    /// The actuator's present force, in N.
    pub actuator: Vec3,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct SteppedMode {
    mode: Mode,
    inverse_mass: f64,
    inverse_frequency: f64,
    transition: Transition,
}

/// A structure and an actuator's lag, compiled for one step length.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Dynamics {
    modes: Bounded<SteppedMode, MAX_MODES>,
    step: f64,
    retention: f64,
    /// Each mode's shape where the actuator pushes, unless that is its own.
    #[serde(default)]
    pushed: Option<Bounded<Vec3, MAX_MODES>>,
}

impl Dynamics {
    /// Compiles `structure` for steps of `step` seconds and an actuator `lag` in seconds.
    pub fn new(structure: &Structure, step: f64, lag: f64) -> Self {
        let stepped = |mode: &Mode| SteppedMode {
            mode: *mode,
            inverse_mass: 1.0 / mode.mass,
            inverse_frequency: 1.0 / mode.angular_frequency(),
            transition: Transition::new(mode, step, lag),
        };
        Self {
            modes: structure.modes.iter().map(stepped).collect(),
            pushed: None,
            step,
            retention: if lag > 0.0 {
                libm::exp(-step / lag)
            } else {
                0.0
            },
        }
    }

    /// With the actuator pushing where the modes have these `shapes`.
    #[must_use]
    pub fn pushed_at(self, shapes: impl Iterator<Item = Vec3>) -> Self {
        Self {
            pushed: Some(shapes.take(MAX_MODES).collect()),
            ..self
        }
    }

    /// The length of a step, in s.
    #[inline]
    pub fn step(&self) -> f64 {
        self.step
    }

    /// The share of the actuator's distance from its command that is left after a step.
    #[inline]
    pub fn retention(&self) -> f64 {
        self.retention
    }

    /// Each mode with its transition.
    pub fn modes(&self) -> impl ExactSizeIterator<Item = (&Mode, &Transition)> {
        self.modes.iter().map(|each| (&each.mode, &each.transition))
    }

    /// Advances one step, with `command` sent to the actuator and `direct` acting without lag,
    /// both in N. Returns the new displacement.
    // Always inlined, as is the rest of the per-sample path: a vector that passes through memory
    // stalls the load that reads it back.
    #[inline(always)]
    pub fn advance(&self, motion: &mut Motion, command: Vec3, direct: Vec3) -> Vec3 {
        if self.pushed.is_some() {
            return self.advance_loaded(motion, command, direct, Vec3::ZERO);
        }
        let held = command + direct;
        let fading = motion.actuator - command;
        let mut position = Vec3::ZERO;
        for (each, state) in self.modes.iter().zip(&mut motion.modes) {
            let shape = each.mode.shape;
            let [q, v] = each
                .transition
                .apply(*state, shape.dot(held), shape.dot(fading));
            // A motion that has died would sink into subnormal numbers, which are very slow.
            *state = if q.abs() + v.abs() < NEGLIGIBLE {
                [0.0; 2]
            } else {
                [q, v]
            };
            position += shape * state[0];
        }
        self.follow_command(motion, command);
        position
    }

    /// The same with a `load` in N too, which acts where the displacement is taken. The other two
    /// forces act where the actuator pushes.
    pub fn advance_loaded(
        &self,
        motion: &mut Motion,
        command: Vec3,
        direct: Vec3,
        load: Vec3,
    ) -> Vec3 {
        let fading = motion.actuator - command;
        for (place, (each, state)) in self.modes.iter().zip(&mut motion.modes).enumerate() {
            let pushed = self.pushed.as_ref().and_then(|shapes| shapes.get(place));
            let pushed = *pushed.unwrap_or(&each.mode.shape);
            let held = pushed.dot(command + direct) + each.mode.shape.dot(load);
            let [q, v] = each.transition.apply(*state, held, pushed.dot(fading));
            *state = if q.abs() + v.abs() < NEGLIGIBLE {
                [0.0; 2]
            } else {
                [q, v]
            };
        }
        self.follow_command(motion, command);
        self.position(motion)
    }

    #[inline(always)]
    fn follow_command(&self, motion: &mut Motion, command: Vec3) {
        let fading = motion.actuator - command;
        motion.actuator = if self.retention == 0.0 || fading.peak() < NEGLIGIBLE {
            command
        } else {
            command + fading * self.retention
        };
    }

    /// The displacement, in m.
    #[inline(always)]
    pub fn position(&self, motion: &Motion) -> Vec3 {
        self.sum(motion, |_, [q, _]| q)
    }

    /// The velocity, in m/s.
    #[inline]
    pub fn velocity(&self, motion: &Motion) -> Vec3 {
        self.sum(motion, |_, [_, v]| v)
    }

    /// The acceleration under a total `force`, in m/s².
    #[inline]
    pub fn acceleration(&self, motion: &Motion, force: Vec3) -> Vec3 {
        self.sum(motion, |each, [q, v]| {
            let mode = &each.mode;
            (mode.shape.dot(force) - mode.damping * v - mode.stiffness * q) * each.inverse_mass
        })
    }

    /// The rate of change of the acceleration if no force acts, in m/s³.
    #[inline]
    pub fn free_jerk(&self, motion: &Motion) -> Vec3 {
        self.sum(motion, |each, [q, v]| {
            let Mode {
                damping, stiffness, ..
            } = each.mode;
            let acceleration = -(damping * v + stiffness * q) * each.inverse_mass;
            -(damping * acceleration + stiffness * v) * each.inverse_mass
        })
    }

    /// How far the velocity that one more step of `force` leaves would carry the structure, in m.
    #[inline(always)]
    pub fn swing(&self, motion: &Motion, force: Vec3) -> Vec3 {
        self.sum(motion, |each, [_, v]| {
            (v + each.mode.shape.dot(force) * each.transition.held[1]).abs()
                * each.inverse_frequency
        })
    }

    #[inline(always)]
    fn sum(&self, motion: &Motion, modal: impl Fn(&SteppedMode, [f64; 2]) -> f64) -> Vec3 {
        let mut sum = Vec3::ZERO;
        for (each, state) in self.modes.iter().zip(&motion.modes) {
            sum += each.mode.shape * modal(each, *state);
        }
        sum
    }
}

const NEGLIGIBLE: f64 = 1e-100;
