//! `[simulation]`.

mod accelerometer;
mod fmu;
mod robot;
mod signal_path;

use controller::plant::{SimulatedRig, Simulation, Warming};
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::Axis;
use sim_core::part::Part;
use sim_core::structure::{MAX_MODES, Mode, Structure};
use units::{Force, Frequency, Length, Ratio, Time};

pub use self::accelerometer::AccelerometerTable;
pub use self::fmu::FmuTable;
use self::robot::SimulatedRobotTable;
use self::signal_path::{SimulatedActuatorTable, SimulatedSensorTable};
use super::actuation::ProofMassTable;
use super::path::PathTable;
use super::plant::ModeTable;
use crate::config::Problem;
use crate::config::check::{
    Checked, above, not_negative, optional, positive, require, signed, within,
};

/// A mode, with its shapes at the support and at the sensor over that at the cut.
type Placed = (Mode, [f64; 2]);

/// How the software plant differs from the model. The default is ideal.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SimulationTable {
    /// The seed of the noise. Default 1.
    seed: Option<u64>,
    /// The standard deviation of the displacement sensor's noise.
    noise: Option<Length>,
    /// The displacement sensor's step. A terminal adds its own.
    resolution: Option<Length>,
    /// The displacement sensor's range. Default 1.25 times limits.displacement.
    range: Option<Length>,
    /// The standard deviation of the force sensor's noise.
    force_noise: Option<Force>,
    /// What the force sensor reads without a force.
    force_offset: Option<Force>,
    /// The bandwidth of the force sensor's first-order filter.
    force_bandwidth: Option<Frequency>,
    /// The plant's own modes, to which the errors apply. Default: those of the model.
    #[serde(default)]
    mode: Vec<ModeTable>,
    /// The plant's own modes along the part. With it or with `mode`, none of the model's count.
    path: Option<PathTable>,
    /// The relative error of every natural frequency. The masses stay.
    frequency_error: Option<Ratio>,
    /// The relative error of every damping ratio.
    damping_error: Option<Ratio>,
    /// The relative error of the actuator's gain.
    gain_error: Option<Ratio>,
    /// The true delay on top of the bus's, which is not rounded to samples. Default: loop.extra_latency.
    extra_latency: Option<Time>,
    /// The relative error of the spindle's speed at the start, from −0.5 to 0.5.
    speed_error: Option<Ratio>,
    /// How much that error grows each second, from −1 to 1.
    speed_drift: Option<Ratio>,
    /// The relative error of the machine's feed in a real cut, as from its override.
    feed_error: Option<Ratio>,
    /// How far the robot's end-effector starts from the workpiece. Default 1 mm.
    robot_gap: Option<Length>,
    /// For how long the rig has been on when it starts. Warming and drift go on from there.
    elapsed: Option<Time>,
    #[serde(default)]
    actuator: SimulatedActuatorTable,
    #[serde(default)]
    sensor: SimulatedSensorTable,
    #[serde(default)]
    pub accelerometer: AccelerometerTable,
    /// What differs from actuator.proof_mass. Its stroke is where the end stops are.
    pub proof_mass: Option<ProofMassTable>,
    warming: Option<WarmingTable>,
    robot: Option<SimulatedRobotTable>,
    fmu: Option<FmuTable>,
}

/// A change of every mode that levels off, as when the rig warms.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WarmingTable {
    /// The relative change of the natural frequencies in the end, within ±50%.
    frequency: Option<Ratio>,
    /// The relative change of the damping ratios in the end, from −1 to 10.
    damping: Option<Ratio>,
    /// The time in which 63% of the change comes about. With 0 it is a step.
    time_constant: Time,
    /// When it begins, counted from when the rig was switched on. Default 0.
    start: Option<Time>,
}

impl WarmingTable {
    fn check(&self) -> Checked<Warming> {
        let mut it = Warming::default();
        it.frequency = within("frequency", self.frequency.unwrap_or_default(), -0.5..=0.5)?;
        it.damping = within("damping", self.damping.unwrap_or_default(), -1.0..=10.0)?;
        it.time_constant = not_negative("time_constant", self.time_constant)?;
        it.start = not_negative("start", self.start.unwrap_or_default())?;
        Ok(it)
    }
}

impl SimulationTable {
    pub fn check(&self, has_magnet: bool) -> Checked<SimulatedRig> {
        let mut rig = SimulatedRig::from(self.simulation()?);
        let times = self.modes()?.into_iter().map(|(at, _)| at);
        rig.appearances = times.filter(|at| *at > 0.0).collect();
        rig.elapsed = within("elapsed", self.elapsed.unwrap_or_default(), 0.0..=1e8)?;
        rig.actuators =
            (self.actuator.check(has_magnet)).map_err(|error| error.within("actuator"))?;
        rig.sensors = self
            .sensor
            .check()
            .map_err(|error| error.within("sensor"))?;
        if let Some(warming) = &self.warming {
            rig.warming = warming.check().map_err(|error| error.within("warming"))?;
        }
        rig.force_offset = signed("force_offset", self.force_offset.unwrap_or_default())?;
        rig.force_bandwidth = optional("force_bandwidth", self.force_bandwidth, positive)?;
        rig.feed_error = above(
            "feed_error",
            self.feed_error.unwrap_or_default(),
            -1.0,
            10.0,
        )?;
        if let Some(robot) = &self.robot {
            rig.robot = Some(robot.check().map_err(|error| error.within("robot"))?);
        }
        if let Some(fmu) = &self.fmu {
            fmu.check().map_err(|error| error.within("fmu"))?;
        }
        Ok(rig)
    }

    /// The plant's own part, unless it is the model's.
    pub fn part(&self) -> Checked<Option<Part>> {
        let path = self.path.as_ref().map(PathTable::check).transpose();
        let path = path.map_err(|problem| problem.within("path"))?;
        let is_own = path.is_some() || !self.mode.is_empty();
        let part = Part::new(
            path,
            self.modes()?.into_iter().map(|(_, mode)| mode).collect(),
        );
        require(
            part.is_some() == is_own,
            "mode",
            format_args!("a plant has at most {MAX_MODES} modes"),
        )?;
        Ok(part)
    }

    /// The modes in the order of their appearance, each with its time in s.
    fn modes(&self) -> Checked<Vec<(f64, Placed)>> {
        let timed = |mode: &ModeTable| -> Checked<_> {
            Ok((
                not_negative("appears", mode.appears.unwrap_or_default())?,
                mode.placed()?,
            ))
        };
        let modes = self.mode.iter().enumerate().map(|(index, mode)| {
            timed(mode).map_err(|problem| problem.within(format_args!("mode.{index}")))
        });
        let mut modes = modes.collect::<Checked<Vec<_>>>()?;
        modes.sort_by(|left, right| left.0.total_cmp(&right.0));
        let moved = |axis: Axis, latest: f64| {
            modes
                .iter()
                .any(|(at, (mode, _))| *at <= latest && mode.shape[axis] != 0.0)
        };
        require(
            self.path.is_some()
                || Axis::ALL
                    .into_iter()
                    .all(|axis| moved(axis, 0.0) == moved(axis, f64::INFINITY)),
            "mode",
            "along each axis one mode must be there from the start; list the others too, without `appears`",
        )?;
        Ok(modes)
    }

    fn simulation(&self) -> Checked<Simulation> {
        let default = Simulation::default();
        let modes: Vec<_> = self
            .modes()?
            .into_iter()
            .map(|(_, (mode, _))| mode)
            .collect();
        let structure = Structure::new(&modes).ok_or_else(|| {
            Problem::new("mode", format!("a plant has at most {MAX_MODES} modes"))
        })?;
        Ok(Simulation {
            structure: (!self.mode.is_empty()).then_some(structure),
            seed: self.seed.unwrap_or(default.seed),
            noise: not_negative("noise", self.noise.unwrap_or_default())?,
            resolution: not_negative("resolution", self.resolution.unwrap_or_default())?,
            range: optional("range", self.range, positive)?,
            force_noise: not_negative("force_noise", self.force_noise.unwrap_or_default())?,
            frequency_error: above(
                "frequency_error",
                self.frequency_error.unwrap_or_default(),
                -1.0,
                10.0,
            )?,
            damping_error: within(
                "damping_error",
                self.damping_error.unwrap_or_default(),
                -1.0..=1e3,
            )?,
            gain_error: above(
                "gain_error",
                self.gain_error.unwrap_or_default(),
                -1.0,
                10.0,
            )?,
            extra_latency: optional("extra_latency", self.extra_latency, |key, time| {
                within(key, time, 0.0..=1.0)
            })?,
            speed_error: within(
                "speed_error",
                self.speed_error.unwrap_or_default(),
                -0.5..=0.5,
            )?,
            speed_drift: within(
                "speed_drift",
                self.speed_drift.unwrap_or_default(),
                -1.0..=1.0,
            )?,
            robot_gap: not_negative(
                "robot_gap",
                self.robot_gap.unwrap_or(Length(default.robot_gap)),
            )?,
            ..default
        })
    }
}
