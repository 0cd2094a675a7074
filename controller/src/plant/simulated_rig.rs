//! A [`Simulation`], and all that it has no field for.

use std::ops::{Deref, DerefMut};

use sim_core::Axis;
use sim_core::actuator::ProofMass;
use sim_core::cutting::ProcessDamping;
use sim_core::part::Part;
use sim_core::structure::{Place, Structure};

use super::{External, SimulatedRobot, Simulation};
use crate::settings::{Settings, Timing};

const MAX_SUBSTEPS: usize = 16;

/// Everything that is true of a simulated rig. The controller never sees any of it.
///
/// Convert a [`Simulation`] into one and set its fields. The defaults are ideal.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SimulatedRig {
    /// The structure's errors, the noise and the timeline. It also dereferences to these.
    pub simulation: Simulation,
    /// What stands between the command and the force, along x, y and z.
    pub actuators: [SimulatedActuator; 3],
    /// What stands between the displacement and its reading, along x, y and z.
    pub sensors: [SimulatedSensor; 3],
    /// Makes the sensors accelerometers. Their noise, step, range, offset, drift and hum are then
    /// in m/s² in place of m, and so is what an external plant senses.
    pub accelerometer: Option<SimulatedAccelerometer>,
    /// The mass that each actuator pushes against, unless it stands on the ground.
    pub proof_mass: Option<ProofMass>,
    /// The part, where its modes depend on more than one place. It takes the place of the structure.
    pub workpiece: Option<Workpiece>,
    /// How the structure changes with time.
    pub warming: Warming,
    /// When each of the structure's last modes appears, in rising order, in s on the timeline.
    /// The modes before them are there from the start.
    pub appearances: Vec<f64>,
    /// The damping that a real cut adds. Default none.
    pub process_damping: Option<ProcessDamping>,
    /// For how long the rig has been on at the first sample, in s. Warming, drift and hum go on
    /// from there.
    pub elapsed: f64,
    /// The force sensor's offset, in N.
    pub force_offset: f64,
    /// The bandwidth of the force sensor's first-order filter, in Hz.
    pub force_bandwidth: Option<f64>,
    /// The robot's mechanics. Without them its force arrives as commanded.
    pub robot: Option<SimulatedRobot>,
    /// The relative error of the machine's feed, −1 or more, as from its override.
    pub feed_error: f64,
    /// The travel for a count of the machine's feed scale, in m, if that is wired to the counter.
    pub feed_resolution: Option<f64>,
    /// A plant that stands in for the structure, the actuators and the sensors' delays and
    /// filters. It makes any real cut, and a robot presses on it.
    pub external: Option<External>,
}

impl From<Simulation> for SimulatedRig {
    fn from(simulation: Simulation) -> Self {
        Self {
            simulation,
            ..Self::default()
        }
    }
}

impl Deref for SimulatedRig {
    type Target = Simulation;

    fn deref(&self) -> &Simulation {
        &self.simulation
    }
}

impl DerefMut for SimulatedRig {
    fn deref_mut(&mut self) -> &mut Simulation {
        &mut self.simulation
    }
}

impl SimulatedRig {
    /// The structure that is really there `time` seconds after the first sample, when the
    /// controller's model is `model` and the timeline starts with that sample.
    pub fn structure_at(&self, model: &Structure, time: f64) -> Structure {
        self.structure_on_timeline(&self.simulation.structure.unwrap_or(*model), time, time)
    }

    /// The same from the rig's `own` modes, where the timeline has come to `reached`, in s.
    pub(super) fn structure_on_timeline(
        &self,
        own: &Structure,
        time: f64,
        reached: f64,
    ) -> Structure {
        let all = self.all_modes_at(own, time);
        let to_come = self.appearances.iter().filter(|at| **at > reached);
        let present = all.modes.len().saturating_sub(to_come.count());
        Structure::new(&all.modes[..present]).unwrap_or(all)
    }

    /// The same with the modes that have yet to appear.
    fn all_modes_at(&self, own: &Structure, time: f64) -> Structure {
        let share = self.warming.share(self.elapsed + time);
        own.detuned(self.frequency_error, self.damping_error)
            .detuned(self.warming.frequency * share, self.warming.damping * share)
    }

    /// The true delay on top of the bus's, in samples, without those of actuators and sensors.
    pub fn extra_samples(&self, timing: &Timing) -> f64 {
        let own = self.external.as_ref().map(|_| 0.0);
        let Some(latency) = own.or(self.extra_latency) else {
            return timing.whole_samples(timing.extra_latency) as f64;
        };
        let samples = latency / timing.sample_period();
        let is_whole = (samples - samples.round()).abs() < 1e-6;
        if is_whole { samples.round() } else { samples }
    }

    /// The steps of the plant in each sample. One is exact for held forces and an ideal sensor.
    pub(super) fn substeps(&self, settings: &Settings) -> usize {
        let is_dynamic = |it: &SimulatedSensor| it.delay > 0.0 || it.low_pass.is_some();
        let has_filters = self.has_own_actuators(settings) || self.sensors.iter().any(is_dynamic);
        let is_real = !settings.emulate || settings.robot.is_some();
        // The steps in a period of the highest mode.
        let steps = match (is_real, has_filters, settings.magnet) {
            _ if self.robot.is_some()
                || self.accelerometer.is_some()
                || self.proof_mass.is_some() =>
            {
                return MAX_SUBSTEPS;
            }
            (false, false, None) => return 1,
            (false, true, _) => 50.0,
            _ => 200.0,
        };
        let (_, highest) = self
            .all_modes_at(&self.structure.unwrap_or(settings.structure), 0.0)
            .frequency_range();
        ((steps * highest * settings.timing.sample_period()).ceil() as usize).clamp(4, MAX_SUBSTEPS)
    }

    /// Whether the actuators are more than the model's gain, saturation and lag.
    pub(super) fn has_own_actuators(&self, settings: &Settings) -> bool {
        self.actuators != <[SimulatedActuator; 3]>::default()
            || self.robot.is_some()
            || self.proof_mass.is_some()
            || self.extra_samples(&settings.timing).fract() > 0.0
    }

    /// Whether the plant's steps are short enough for the robot's mechanics.
    pub fn resolves_robot(&self, settings: &Settings) -> bool {
        let modes = self.true_structure(&settings.structure).modes;
        let mobility: f64 = modes
            .iter()
            .map(|mode| mode.shape.dot(mode.shape) / mode.mass)
            .sum();
        let step = settings.timing.sample_period() / MAX_SUBSTEPS as f64;
        (self.robot).is_none_or(|robot| robot.fastest_rate(mobility.recip()) * step < 0.5)
    }

    /// Whether any actuator or sensor is not ideal.
    pub fn has_signal_path(&self) -> bool {
        self.actuators != <[SimulatedActuator; 3]>::default()
            || self.sensors != <[SimulatedSensor; 3]>::default()
    }

    pub(super) fn structure_changes(&self) -> bool {
        self.warming.is_present() || !self.appearances.is_empty()
    }

    /// Whether it changes with time, so that it matters when an experiment meets it.
    pub fn drifts(&self) -> bool {
        self.structure_changes() || self.sensors.iter().any(|sensor| sensor.drift != 0.0)
    }
}

/// A part, and the tool's way along it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Workpiece {
    /// Its modes, to which the errors apply.
    pub part: Part,
    /// Where the tool starts, in m.
    pub start: f64,
    /// Whether the tool moves on from there while the machine feeds.
    pub travels: bool,
}

impl Workpiece {
    /// Whether the sensor is where the support is, from the start to the end.
    pub(super) fn senses_support(&self) -> bool {
        let [support, sensor] = self.part.standing();
        let places = self.part.at(self.start).1;
        support == sensor
            && places.is_none_or(|places| places.coincide(Place::Support, Place::Sensor))
    }

    /// `part`, with a tool that starts at `start` in m and `travels` or not.
    pub fn new(part: Part, start: f64, travels: bool) -> Self {
        Self {
            part,
            start,
            travels,
        }
    }
}

/// An amplifier with its actuator: `[simulation.actuator]`. The fields act in this order. With a
/// magnet, all up to the eddy currents act on each coil's current.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct SimulatedActuator {
    /// A pure delay, in s.
    pub delay: f64,
    /// The time constant of a first-order lag, in s. Default: that of the model's actuator.
    pub lag: Option<f64>,
    /// The amplifier's bandwidth.
    pub low_pass: Option<LowPass>,
    /// The amplifier's fastest change, in N/s, or in A/s with a magnet.
    pub slew: Option<f64>,
    /// The frequency f in Hz of the eddy currents' roll-off, `1 / (1 + √(s / 2πf))`.
    pub eddy_frequency: Option<f64>,
    /// The share of the force that is lost at full scale, up to 0.3. It goes with the square of
    /// the force.
    pub nonlinearity: f64,
    /// That full scale, in N. Default: the force limit.
    pub full_scale: Option<f64>,
    /// The share of this axis's force that also acts along each other axis.
    pub cross_talk: f64,
}

/// A displacement sensor: `[simulation.sensor]`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SimulatedSensor {
    /// A pure delay, in s.
    pub delay: f64,
    /// Its filter.
    pub low_pass: Option<LowPass>,
    /// The axis that it really measures, as after swapped cables. Default: its own.
    pub measures: Option<Axis>,
    /// The share of each other axis's displacement that it sees too.
    pub cross_talk: f64,
    /// The amplitude of what it sees once in each turn of the spindle, in m.
    pub runout: f64,
    /// The error at full scale as a share of that, within ±0.3. It goes with the square of the
    /// displacement.
    pub nonlinearity: f64,
    /// That full scale, in m. Default: the sensor's range.
    pub full_scale: Option<f64>,
    /// Metres read for each metre. Default 1.
    pub gain: f64,
    /// What it reads at rest when the rig is switched on, in m.
    pub offset: f64,
    /// How fast that grows, in m/s.
    pub drift: f64,
    /// The amplitude of the mains' hum, in m.
    pub hum: f64,
    /// The mains' frequency, in Hz. Default 50.
    pub hum_frequency: f64,
}

impl Default for SimulatedSensor {
    fn default() -> Self {
        Self {
            delay: 0.0,
            low_pass: None,
            measures: None,
            cross_talk: 0.0,
            runout: 0.0,
            nonlinearity: 0.0,
            full_scale: None,
            gain: 1.0,
            offset: 0.0,
            drift: 0.0,
            hum: 0.0,
            hum_frequency: 50.0,
        }
    }
}

/// What an accelerometer has beyond any [`SimulatedSensor`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct SimulatedAccelerometer {
    /// The corner of its first-order high-pass, in Hz.
    pub high_pass: Option<f64>,
}

/// A Butterworth low-pass.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct LowPass {
    /// Where it is 3 dB down, in Hz.
    pub bandwidth: f64,
    /// From 1 to 8.
    pub order: usize,
}

impl LowPass {
    /// One of `bandwidth` in Hz.
    pub fn new(bandwidth: f64, order: usize) -> Self {
        Self { bandwidth, order }
    }
}

/// A change of every mode that levels off, as when a rig warms: `[simulation.warming]`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Warming {
    /// The relative change of the natural frequencies in the end, above −1. The masses stay.
    pub frequency: f64,
    /// The relative change of the damping ratios in the end, −1 or more.
    pub damping: f64,
    /// The time in which 63% of the change comes about, in s. With 0 it is a step.
    pub time_constant: f64,
    /// When it begins, in s since the rig was switched on.
    pub start: f64,
}

impl Warming {
    pub(super) fn is_present(&self) -> bool {
        self.frequency != 0.0 || self.damping != 0.0
    }

    /// How much of the change has come about when the rig has been on for `age` seconds.
    pub(super) fn share(&self, age: f64) -> f64 {
        match age - self.start {
            ..0.0 => 0.0,
            _ if self.time_constant == 0.0 => 1.0,
            time => -libm::expm1(-time / self.time_constant),
        }
    }
}
