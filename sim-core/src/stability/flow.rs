//! The structure and its support between cutting forces, solved exactly.
//!
//! Every entry of the state is a length, so that norms mean something: each mode's coordinate and
//! its velocity over ωn; then, with a support, the actuator's force (if it lags) and the queue of
//! commands, newest first, all over the stiffness in the support law.

use super::{Refusal, Supported};
use crate::structure::Mode;
use crate::{Axis, Vec3};

/// The most commands that can wait between their sample and the actuator.
const MAX_QUEUE: f64 = 128.0;

/// A mode, with a shape of unit length.
#[derive(Debug, Clone, Copy)]
pub(super) struct Oscillator {
    pub omega: f64,
    pub zeta: f64,
    pub mass: f64,
    pub shape: Vec3,
    /// The static coordinate under a unit command.
    drive: f64,
}

/// What some time does to one oscillator. Each row multiplies its two states, the held command,
/// and the actuator's distance from that command at the start.
pub(super) type Drift = [[f64; 4]; 2];

impl Oscillator {
    pub fn new(mode: &Mode) -> Self {
        let square = mode.shape.dot(mode.shape);
        Self {
            omega: mode.angular_frequency(),
            zeta: mode.damping_ratio(),
            mass: mode.mass / square,
            shape: mode.shape * square.sqrt().recip(),
            drive: 0.0,
        }
    }

    pub fn stiffness(&self) -> f64 {
        self.mass * self.omega * self.omega
    }

    /// The magnitude of the faster root, in 1/s.
    pub fn fastest_rate(&self) -> f64 {
        self.omega * (self.zeta + (self.zeta * self.zeta - 1.0).max(0.0).sqrt()).max(1.0)
    }

    /// The decay rate of the slower root, in 1/s.
    pub fn decay_rate(&self) -> f64 {
        if self.zeta < 1.0 {
            self.zeta * self.omega
        } else {
            self.omega * self.omega / self.fastest_rate()
        }
    }

    /// The free response over `time`, by rows.
    pub fn free(&self, time: f64) -> [[f64; 2]; 2] {
        let (phase, zeta) = (self.omega * time, self.zeta);
        let root = (1.0 - zeta * zeta).abs().sqrt();
        let envelope = (-self.decay_rate() * time).exp();
        let (sine, cosine) = if root == 0.0 {
            (phase, 1.0)
        } else if zeta < 1.0 {
            let (sine, cosine) = (root * phase).sin_cos();
            (sine / root, cosine)
        } else {
            // The hyperbolic pair over the slower exponential, so that nothing overflows.
            let gap = -(-2.0 * root * phase).exp_m1() / 2.0;
            (gap / root, 1.0 - gap)
        };
        let (sine, cosine) = (sine * envelope, cosine * envelope);
        [[cosine + zeta * sine, sine], [-sine, cosine - zeta * sine]]
    }

    /// The response over `time`, with an actuator `lag` in s.
    pub fn drift(&self, time: f64, lag: f64) -> Drift {
        let [top, bottom] = self.free(time);
        let mut fading = [0.0; 2];
        if lag > 0.0 {
            let residue = |rate: f64| rate * rate - 2.0 * self.zeta * rate + 1.0;
            let mut rate = 1.0 / (lag * self.omega);
            if residue(rate).abs() < 1e-10 {
                // The lag is a root of an overdamped mode, where this formula is singular.
                rate *= 1.0 + 3e-5;
            }
            let (size, left) = (
                self.drive / residue(rate),
                (-rate * self.omega * time).exp(),
            );
            fading = [
                size * (left - top[0] + rate * top[1]),
                size * (-rate * left - bottom[0] + rate * bottom[1]),
            ];
        }
        [
            [top[0], top[1], self.drive * (1.0 - top[0]), fading[0]],
            [bottom[0], bottom[1], -self.drive * bottom[0], fading[1]],
        ]
    }
}

/// The support's timing and law.
#[derive(Debug, Clone, Copy)]
pub(super) struct Feedback {
    axis: Axis,
    /// 1 − P, as delivered.
    gain: f64,
    pub period: f64,
    /// The delay in whole periods, and what is left of it as a share of a period.
    whole: usize,
    pub fraction: f64,
}

impl Feedback {
    /// The place in the queue of the command that acts at `phase`, a share of the period.
    pub fn acting(&self, phase: f64) -> usize {
        self.whole + usize::from(phase < self.fraction)
    }
}

/// The oscillators and their support.
#[derive(Debug, Clone)]
pub(super) struct Flow {
    pub oscillators: Vec<Oscillator>,
    pub feedback: Option<Feedback>,
    /// The actuator's time constant; zero without a support.
    pub lag: f64,
}

impl Flow {
    /// The modes of `system` that move along one of `axes`, or along the support.
    pub fn new(system: &Supported, axes: &[Axis]) -> Result<Self, Refusal> {
        let support = system.active_support();
        let matters = |mode: &&Mode| {
            let along = |axis: Axis| mode.shape[axis] != 0.0;
            axes.iter().any(|axis| along(*axis)) || support.is_some_and(|it| along(it.direction))
        };
        let modes = system.structure.modes.iter().filter(matters);
        let mut oscillators: Vec<_> = modes.map(Oscillator::new).collect();
        let sound =
            |it: &Oscillator| it.omega > 0.0 && it.zeta >= 0.0 && it.fastest_rate().is_finite();
        if !oscillators.iter().all(sound) {
            return Err(Refusal::Invalid(
                "a mode needs a positive mass and stiffness, and no negative damping",
            ));
        }
        let Some(support) = support else {
            return Ok(Self {
                oscillators,
                feedback: None,
                lag: 0.0,
            });
        };
        let stiffness = system.law_stiffness(support);
        if !stiffness.is_finite() {
            return Err(Refusal::Invalid(
                "no mode moves along the support's direction",
            ));
        }
        let periods = support.delay / support.period;
        if !(support.period > 0.0 && (0.0..=MAX_QUEUE).contains(&periods)) {
            return Err(Refusal::Invalid(
                "the support needs a positive period, and a delay of at most 128 periods",
            ));
        }
        for each in &mut oscillators {
            each.drive = each.shape[support.direction] * stiffness / each.stiffness();
        }
        let whole = (periods + 1e-9).floor();
        let feedback = Feedback {
            axis: support.direction,
            gain: (1.0 - support.gain) * system.delivered_gain,
            period: support.period,
            whole: whole as usize,
            fraction: if periods - whole > 1e-9 {
                periods - whole
            } else {
                0.0
            },
        };
        Ok(Self {
            oscillators,
            feedback: Some(feedback),
            lag: system.lag,
        })
    }

    fn queue_start(&self) -> usize {
        2 * self.oscillators.len() + usize::from(self.lag > 0.0)
    }

    /// The size of the state just before a sample. A working state needs one entry more.
    pub fn states(&self) -> usize {
        self.queue_start() + self.feedback.map_or(0, |it| it.acting(0.0))
    }

    /// Takes a sample and queues its command.
    #[inline]
    pub fn sample(&self, state: &mut [f64]) {
        let Some(feedback) = &self.feedback else {
            return;
        };
        let parts = self.oscillators.iter().zip(state.chunks_exact(2));
        let position: f64 = parts
            .map(|(each, state)| each.shape[feedback.axis] * state[0])
            .sum();
        let mut carried = feedback.gain * position;
        for slot in &mut state[self.queue_start()..] {
            carried = std::mem::replace(slot, carried);
        }
    }

    /// The command at place `acting` in the queue, and the actuator's distance from it.
    #[inline]
    pub fn inputs(&self, state: &[f64], acting: usize) -> [f64; 2] {
        if self.feedback.is_none() {
            return [0.0; 2];
        }
        let start = self.queue_start();
        let held = state[start + acting];
        [
            held,
            if self.lag > 0.0 {
                state[start - 1] - held
            } else {
                0.0
            },
        ]
    }

    /// What `time` seconds do.
    pub fn span(&self, time: f64) -> Span {
        Span {
            drifts: self
                .oscillators
                .iter()
                .map(|each| each.drift(time, self.lag))
                .collect(),
            retention: (self.lag > 0.0).then(|| (-time / self.lag).exp()),
        }
    }
}

/// What some time does to the whole state.
#[derive(Debug, Clone)]
pub(super) struct Span {
    drifts: Vec<Drift>,
    retention: Option<f64>,
}

impl Span {
    /// Moves `state` to the end of the span, under [`Flow::inputs`].
    #[inline]
    pub fn advance(&self, state: &mut [f64], [held, fading]: [f64; 2]) {
        for (drift, state) in self.drifts.iter().zip(state.chunks_exact_mut(2)) {
            let next = drift.map(|row| {
                (row[0] * state[0] + row[1] * state[1]) + (row[2] * held + row[3] * fading)
            });
            state.copy_from_slice(&next);
        }
        if let Some(retention) = self.retention {
            state[2 * self.drifts.len()] = held + fading * retention;
        }
    }
}
