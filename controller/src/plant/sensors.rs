//! The simulated way from the motion to a sensor's output, before its noise and its steps.

use std::f64::consts::TAU;

use sim_core::{Axis, Bounded, Vec3};

use super::filter::{Delay, Filter};
use super::{SimulatedRig, SimulatedSensor};

struct Channel {
    axis: Axis,
    described: SimulatedSensor,
    /// What it sees of a displacement along each axis.
    view: Vec3,
    filter: Option<Filter>,
    /// The slow part, which an accelerometer takes away.
    slow: Option<Filter>,
    delay: Option<Delay>,
    /// What has come through both.
    seen: f64,
}

/// The displacement sensor of each axis along which the structure moves.
pub(super) struct Sensors {
    channels: Box<[Channel]>,
    range: f64,
    /// The mains' phase when the rig was switched on, in turns.
    hum_phase: f64,
}

impl Sensors {
    /// Sensors along `axes` with a `range` in m, for steps of `step` seconds; `None` if ideal.
    pub fn new(rig: &SimulatedRig, axes: Bounded<Axis, 3>, range: f64, step: f64) -> Option<Self> {
        let high_pass = rig
            .accelerometer
            .and_then(|accelerometer| accelerometer.high_pass);
        let channel = |axis: Axis| {
            let described = rig.sensors[axis as usize];
            let mut view = Vec3([described.cross_talk; 3]);
            view[described.measures.unwrap_or(axis)] = 1.0;
            Channel {
                axis,
                described,
                view,
                filter: (described.low_pass)
                    .map(|it| Filter::butterworth(it.bandwidth, it.order, step)),
                slow: high_pass.map(|corner| Filter::butterworth(corner, 1, step)),
                delay: (described.delay > 0.0).then(|| Delay::new(described.delay / step)),
                seen: 0.0,
            }
        };
        (rig.sensors != <[SimulatedSensor; 3]>::default() || rig.accelerometer.is_some()).then(
            || Self {
                channels: axes.into_iter().map(channel).collect(),
                range,
                hum_phase: (rig.seed % 1000) as f64 * 0.618,
            },
        )
    }

    /// Takes the displacement at the end of a step, or for an accelerometer the step's mean acceleration.
    #[inline]
    pub fn follow(&mut self, position: Vec3) {
        for channel in &mut self.channels {
            channel.seen = channel.view.dot(position);
            if let Some(slow) = &mut channel.slow {
                channel.seen -= slow.pass(channel.seen);
            }
            if let Some(filter) = &mut channel.filter {
                channel.seen = filter.pass(channel.seen);
            }
            if let Some(delay) = &mut channel.delay {
                channel.seen = delay.pass(channel.seen);
            }
        }
    }

    /// Their outputs, in m, when the rig has been on for `age` seconds and the spindle has made
    /// `turns`.
    pub fn outputs(&self, age: f64, turns: f64) -> Vec3 {
        let wave = |amplitude: f64, turns: f64| match amplitude {
            0.0 => 0.0,
            _ => amplitude * libm::cos(TAU * (turns - turns as i64 as f64)),
        };
        let mut outputs = Vec3::ZERO;
        for channel in &self.channels {
            let sensor = &channel.described;
            let behind = if channel.axis == Axis::Y { 0.25 } else { 0.0 };
            let seen = channel.seen + wave(sensor.runout, turns - behind);
            let load = (seen / sensor.full_scale.unwrap_or(self.range)).clamp(-1.0, 1.0);
            outputs[channel.axis] = sensor.gain * seen * (1.0 + sensor.nonlinearity * load)
                + sensor.offset
                + sensor.drift * age
                + wave(sensor.hum, sensor.hum_frequency * age + self.hum_phase);
        }
        outputs
    }
}
