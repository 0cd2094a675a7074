//! What one pulse says about the way from the command to the reading.

use std::fmt;

use serde::{Deserialize, Serialize};
use sim_core::structure::Compliance;
use sim_core::{Axis, Vec3};

use crate::Coefficients;

/// What the check asks of the rig.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scrutiny {
    /// Nothing. The sensors are only read at rest.
    Off,
    /// A live chain of the right sign, for a model that is yet to be measured.
    Sign,
    /// That, and a gain near the model's.
    #[default]
    Full,
}

/// What the latest check measured.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Measurements {
    /// What it asked for; `None` before any check.
    pub scrutiny: Option<Scrutiny>,
    /// Whether it passed. Unlike [`Progress`], this outlasts a later fault.
    pub passed: bool,
    /// The gain of the last pulse along each axis that had one.
    pub gains: [Option<Gain>; 3],
    /// The strongest pulse, in N.
    pub peak_force: f64,
    /// How long it took, in s.
    pub duration: f64,
}

/// The largest factor by which the gain may differ from the model's. It is short of 2 by what a
/// signal path and the noise may hide.
const MAX_FACTOR: f64 = 1.8;
/// A smaller gain is crosstalk, and no live chain.
const MIN_GAIN: f64 = 0.005;
/// A static reading below this share of the direct compliance is too unsure to divide by.
const LEAST_SHARE: f64 = 0.25;
/// The share of its worst case that an error is taken to have, once no stronger pulse can tell.
const LIKELY: f64 = 0.4;

/// Why the pre-flight check failed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mismatch {
    /// The axis of the force.
    pub axis: Axis,
    /// What the sensors did.
    pub symptom: Symptom,
}

/// What the sensors did instead of following the model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Symptom {
    /// Nothing, where the model's answer would have been seen.
    NoAnswer,
    /// Their noise would hide even the model's answer.
    Noisy,
    /// The reading along this axis went the wrong way.
    Reversed(Axis),
    /// The reading along this other axis moved instead.
    Swapped(Axis),
    /// The reading was this multiple of the model's.
    Gain(f64),
    /// On the measured response, a law of the support would let a motion of this frequency in Hz grow.
    Unstable(f64),
    /// At this frequency in Hz the response is too uncertain to tell whether it would.
    Unclear(f64),
}

/// The reading for a force, as a multiple of the model's.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Gain {
    /// 1 for a true model.
    pub value: f64,
    /// How far that can be off at most.
    pub bound: f64,
}

/// What the model's sensor reads of a steady newton along one axis, at the support.
pub(super) struct Expected {
    /// In m.
    reading: Vec3,
    /// Along each axis the geometric mean of the compliances at the support and at the sensor, in
    /// m/N. No reading can be larger, and the model's errors go with this.
    direct: Vec3,
    /// The gain is `base` plus the reading times `scale`, in N/m.
    base: f64,
    scale: f64,
}

impl Expected {
    pub fn new(coefficients: &Coefficients, axis: Axis) -> Self {
        let structure = &coefficients.settings.structure;
        let places = coefficients.additions.places.as_ref();
        let stiffness = |axis| {
            places.map_or(structure.static_stiffness(axis), |places| {
                places.law_stiffness(structure, axis)
            })
        };
        let reading = coefficients.static_reading(axis.unit());
        let share = reading[axis] * stiffness(axis);
        let (base, scale) = match places {
            None => (0.0, stiffness(axis)),
            Some(_) if share.abs() >= LEAST_SHARE => (0.0, reading[axis].recip()),
            // The modes all but cancel, so it is the difference from the model that counts.
            Some(_) => (1.0 - share.abs(), stiffness(axis).copysign(share)),
        };
        Self {
            reading,
            direct: Vec3(Axis::ALL.map(|axis| stiffness(axis).recip())),
            base,
            scale,
        }
    }
}

impl Gain {
    pub(super) fn of(measured: &Compliance, model: &Expected, axis: Axis) -> Self {
        Self {
            value: model.base + measured.value[axis] * model.scale,
            bound: measured.bound[axis] * model.scale.abs(),
        }
    }

    /// Whether it is wrong, or nothing, even if its error is the worst.
    pub(super) fn is_surely_outside(&self, scrutiny: Scrutiny) -> bool {
        let (low, high) = accepted(scrutiny);
        self.value + self.bound < low || self.value - self.bound > high
    }
}

/// The lowest and the highest gain that passes.
fn accepted(scrutiny: Scrutiny) -> (f64, f64) {
    match scrutiny {
        Scrutiny::Full => (1.0 / MAX_FACTOR, MAX_FACTOR),
        _ => (MIN_GAIN, f64::INFINITY),
    }
}

/// Judges the answer to a pulse along `axis`. `None` means that a stronger one must tell, which
/// is never so for the `strongest`.
pub(super) fn judge(
    measured: &Compliance,
    model: &Expected,
    axis: Axis,
    scrutiny: Scrutiny,
    strongest: bool,
) -> Option<Result<(), Symptom>> {
    let Gain { value, bound } = Gain::of(measured, model, axis);
    let (low, high) = accepted(scrutiny);
    let likely = LIKELY * bound;
    let seen = value.abs() > likely;
    let crossed = Axis::ALL
        .into_iter()
        .filter(|other| *other != axis && model.direct[*other] > 0.0);
    let crossed = crossed
        .filter_map(|other| cross_symptom(measured, model, axis, other))
        .next();
    let symptom = match crossed {
        Some(symptom @ Symptom::Swapped(_)) if value + bound < 1.0 / MAX_FACTOR => symptom,
        _ if value + bound < -MIN_GAIN => Symptom::Reversed(axis),
        Some(symptom @ Symptom::Reversed(_)) if scrutiny == Scrutiny::Full => symptom,
        _ if value - bound > high => Symptom::Gain(value),
        _ if value - bound >= low && value + bound <= high => return Some(Ok(())),
        // Too small an answer may yet grow out of a dead band, or a converter's step.
        _ if !strongest => return None,
        _ if !seen && value.abs() + likely >= 1.0 / MAX_FACTOR => Symptom::Noisy,
        _ if !seen || value.abs() < MIN_GAIN => Symptom::NoAnswer,
        _ if value < 0.0 => Symptom::Reversed(axis),
        _ if value + likely < low || value - likely > high => Symptom::Gain(value),
        _ => return Some(Ok(())),
    };
    Some(Err(symptom))
}

/// What is plainly wrong with the reading along `other`, for a force along `axis`.
fn cross_symptom(
    measured: &Compliance,
    model: &Expected,
    axis: Axis,
    other: Axis,
) -> Option<Symptom> {
    let expected = model.reading[other];
    let direct = [model.direct[axis], model.direct[other]];
    let (value, bound) = (measured.value[other], measured.bound[other]);
    let own = measured.value[axis].abs() + measured.bound[axis];
    let surely = value.abs() - bound;
    let unexpected = (value.abs() - expected.abs()).abs() - bound > expected.abs() / 2.0;
    if unexpected && surely > (2.0 * own).max(0.3 * direct[0].min(direct[1])) {
        return Some(Symptom::Swapped(other));
    }
    // Only a strong coupling in the model is sure of its sign.
    let coupled = expected * expected > 0.25 * direct[0] * direct[1];
    (coupled && value * expected < 0.0 && surely > expected.abs() / 2.0)
        .then_some(Symptom::Reversed(other))
}

impl Mismatch {
    /// A `symptom` for a force along `axis`.
    pub fn new(axis: Axis, symptom: Symptom) -> Self {
        Self { axis, symptom }
    }

    /// The likely cause, and the key to correct.
    pub fn remedy(&self) -> &'static str {
        match self.symptom {
            Symptom::NoAnswer => {
                "The sensor is dead or gives only noise, or the amplifier is off. Check their supplies, cables and enable line, and each signal's device and channel in [bus]."
            }
            Symptom::Noisy => {
                "The sensor gives only noise, or the limits leave too little force to see. Check its cable and stand-off, and that the amplifier is on; or raise limits.force."
            }
            Symptom::Reversed(_) => {
                "The sign of the sensor or of the actuator is reversed. Set sign = -1 on that signal in [bus], or swap its leads."
            }
            Symptom::Swapped(_) => {
                "Two sensors or two actuators are swapped. Correct their channel in [bus], or exchange the cables."
            }
            Symptom::Unstable(_) => {
                "The rig has a mode or a delay that the model lacks. Run `hil-bench calibrate`, then `hil-bench tune` on the set-up that it writes."
            }
            Symptom::Unclear(_) => {
                "The sensor is too noisy for this law, cycles were lost, or the law is on the edge of stability. Run `hil-bench calibrate`, then `hil-bench tune` on the set-up that it writes."
            }
            Symptom::Gain(_) => {
                "A gain is wrong: correct the scale of the sensor or of the output in [bus], actuator.gain, or the stiffness in [[plant.mode]]. If the scales are right, run `hil-bench calibrate`."
            }
        }
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let axis = self.axis;
        write!(out, "in the pre-flight check, ")?;
        if !matches!(self.symptom, Symptom::Unstable(_) | Symptom::Unclear(_)) {
            write!(out, "for a force along {axis}, ")?;
        }
        match self.symptom {
            Symptom::Unstable(0.0) => write!(
                out,
                "the rig's measured response shows that the support would take away all its stiffness"
            ),
            Symptom::Unstable(frequency) => write!(
                out,
                "the rig's measured response shows that the support would be unstable at {frequency:.0} Hz"
            ),
            Symptom::Unclear(frequency) => write!(
                out,
                "the rig's response was too noisy to tell whether the support would be stable at {frequency:.0} Hz"
            ),
            Symptom::NoAnswer => write!(out, "position_{axis} gave no response"),
            Symptom::Noisy => write!(out, "position_{axis} showed nothing but noise"),
            Symptom::Reversed(read) => write!(out, "position_{read} moved the wrong way"),
            Symptom::Swapped(read) => {
                write!(out, "position_{read} moved instead of position_{axis}")
            }
            Symptom::Gain(gain) => {
                let digits = (2.0 - gain.log10().floor()).clamp(0.0, 6.0) as usize;
                write!(
                    out,
                    "position_{axis} read {gain:.digits$} times the model's deflection"
                )
            }
        }
    }
}
