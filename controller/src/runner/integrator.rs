//! Turns an accelerometer's samples into displacement, ahead of the step.
//!
//! The filter is `s / ((s + ω)(s² + ω s + ω²))`, so what leaves it is the displacement through
//! [`Filter::integration`](sim_core::path::Filter::integration). The first factor follows Tustin's
//! rule. The second has Numerov's weights, which add no delay and are off by (Ω h)⁴ / 240 for a
//! vibration at Ω and samples h apart. Recordings hold its output, so a replay does without it.

use std::f64::consts::TAU;

use sim_core::Axis;

use crate::Specification;
use crate::io::Inputs;

/// A straight line bridges a gap of up to this share of the shortest natural period, and so many samples.
const BRIDGED: (f64, f64) = (0.33, 1000.0);
/// A value is frozen once it has come so many times again, after changes of so many smallest steps.
const REPEATS: u32 = 3;
const ABRUPT: f64 = 16.0;

/// The double integration of each axis.
#[derive(Debug, Clone)]
pub struct Integrator {
    step: f64,
    /// ω h.
    turn: f64,
    /// The samples that were missed since the last one, and the most that are bridged.
    gap: usize,
    longest_gap: usize,
    channels: [Channel; 3],
}

#[derive(Debug, Clone, Copy, Default)]
struct Channel {
    /// The last sample, in m/s², and its last two changes that were not zero.
    last: Option<f64>,
    changes: [f64; 2],
    smallest_change: Option<f64>,
    repeats: u32,
    /// The slow part of the samples, and the last two of what that leaves, in m/s².
    offset: f64,
    accelerations: [f64; 2],
    /// In m, and its last change.
    position: f64,
    stride: f64,
}

impl Integrator {
    /// That of `specification`, if its sensors give acceleration.
    pub fn new(specification: &Specification) -> Option<Self> {
        let settings = &specification.settings;
        let (step, highest) = (
            settings.timing.sample_period(),
            settings.structure.frequency_range().1,
        );
        Some(Self {
            step,
            turn: TAU * specification.integration_corner()? * step,
            gap: 0,
            longest_gap: ((BRIDGED.0 / (highest * step)).min(BRIDGED.1) as usize)
                .max(settings.timing.samples),
            channels: Default::default(),
        })
    }

    /// Replaces each acceleration in `inputs` by the displacement. Call it once in every cycle.
    pub fn integrate(&mut self, inputs: &mut Inputs) {
        // The guard must see what is not a number, and the filter must not.
        if inputs.trouble.is_some()
            || !inputs
                .samples
                .iter()
                .all(|sample| sample.position.is_finite())
        {
            self.gap = self.gap.saturating_add(inputs.samples.len());
            return;
        }
        for sample in &mut inputs.samples {
            let gap = std::mem::take(&mut self.gap);
            for (axis, channel) in Axis::ALL.into_iter().zip(&mut self.channels) {
                let value = sample.position[axis];
                if channel.last.is_none() {
                    channel.offset = value;
                }
                let last = channel.last.replace(value).unwrap_or(value);
                if !channel.is_frozen(value - last) {
                    let missed = if gap > self.longest_gap {
                        // The velocity is lost. Zero is a better guess than a line through a vibration.
                        (channel.position, channel.stride, channel.accelerations) =
                            (0.0, 0.0, [0.0; 2]);
                        0
                    } else {
                        gap
                    };
                    for left in (0..=missed).rev() {
                        let between = value + (last - value) * (left as f64 / (missed + 1) as f64);
                        channel.advance(between, self.step, self.turn);
                    }
                }
                sample.position[axis] = channel.position;
            }
        }
    }
}

impl Channel {
    /// Whether the sensor has stopped dead, after this `change`. The displacement then stands still
    /// too, for the guard to see. Filtered, it would fade like a vibration that has died.
    fn is_frozen(&mut self, change: f64) -> bool {
        if change != 0.0 {
            (self.changes, self.repeats) = ([change.abs(), self.changes[0]], 0);
            self.smallest_change = Some(
                change
                    .abs()
                    .min(self.smallest_change.unwrap_or(f64::INFINITY)),
            );
            return false;
        }
        self.repeats = self.repeats.saturating_add(1);
        let speed = (self.changes[0] + self.changes[1]) / 2.0;
        self.repeats >= REPEATS
            && self
                .smallest_change
                .is_some_and(|smallest| speed > ABRUPT * smallest)
    }

    fn advance(&mut self, value: f64, step: f64, turn: f64) {
        let [before, earlier] = self.accelerations;
        let now = (value - self.offset - before * turn / 2.0) / (1.0 + turn / 2.0);
        self.offset += (now + before) * turn / 2.0;
        self.accelerations = [now, before];
        let pushed = (now + 10.0 * before + earlier) * (step * step / 12.0);
        let (inertia, damping) = (1.0 + turn * turn / 12.0, turn / 2.0);
        self.stride = (pushed - turn * turn * self.position + (inertia - damping) * self.stride)
            / (inertia + damping);
        self.position += self.stride;
        // A dying value must not become subnormal and slow.
        if self.position.abs() + self.stride.abs() + now.abs() < 1e-100 {
            (self.position, self.stride, self.accelerations, self.offset) =
                (0.0, 0.0, [0.0; 2], value);
        }
    }
}
