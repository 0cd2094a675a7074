//! The structure with its sensors, actuator, spindle and stop button.

use std::f64::consts::TAU;
use std::ops::Range;

use sim_core::cutting::{Cut, Process};
use sim_core::history::History;
use sim_core::plant::Plant;
use sim_core::sensor::{Noise, Sensor};
use sim_core::structure::{Place, Structure};
use sim_core::support::SupportSensor;
use sim_core::{Axis, Bounded, Vec3};

use super::actuators::Actuators;
use super::filter::Filter;
use super::proof_mass::ProofMasses;
use super::robot::Robot;
use super::sensors::Sensors;
use super::{ExternalPlant, FaultKind, SimulatedRig, Simulation, Workpiece};
use crate::io::{Actuation, Controls, Reading, SUPPORT_DRIVE, Status};
use crate::settings::{MAX_DELAY_SAMPLES, Settings, Spindle};
use crate::time::Origin;

/// The share of a turn for which the spindle's pulse is high.
const PULSE_WIDTH: f64 = 0.5;
/// A changing structure is brought up to date once in this many samples.
const WARMING_INTERVAL: u64 = 128;
/// The same for one along which the tool travels. The shapes then move in steps that no sensor sees.
const TRAVEL_INTERVAL: u64 = 8;

/// Everything behind the terminals, advanced one sample at a time from sample 0.
///
/// For each sample, call [`World::sense`] once and then [`World::advance`]. At the first sample
/// of a cycle, call [`World::status`] and [`World::control`] before that. Nothing here allocates.
pub struct World {
    settings: Settings,
    simulation: SimulatedRig,
    /// The model of the structure that is in force, to which the errors apply.
    model: Structure,
    /// The true structure at the support.
    supported: Structure,
    plant: Plant<Box<[Vec3]>>,
    /// What stands in for `plant`, once it has been started.
    external: Option<Box<dyn ExternalPlant>>,
    /// Steps of the plant in each sample.
    substeps: usize,
    index: u64,
    axes: Bounded<Axis, 3>,
    actuators: Actuators,
    proof_masses: Option<ProofMasses>,
    /// What comes ahead of `sensor`, unless that is ideal.
    sensors: Option<Sensors>,
    sensor: Sensor,
    force_sensor: Sensor,
    force_filter: Option<Filter>,
    /// What has reached the force sensor through that filter, in N.
    felt_force: f64,
    /// The true static stiffness behind the force sensor, along its axis.
    force_per_metre: Vec3,
    noise: Noise,
    last_reading: Reading,
    /// Actuations on their way through converter and amplifier.
    delay_line: Box<[Actuation]>,
    force: Vec3,
    controls: Controls,
    robot: Option<Robot>,
    /// The displacement one substep ago.
    last_position: Vec3,
    /// Where a robot's tip meets an external plant, in m.
    surface: Vec3,
    /// Whether the sensor is where the support is, all along the part.
    senses_support: bool,
    cut: Option<Cut>,
    /// Turns of the spindle since the start.
    turns: f64,
    /// How far the machine has fed, in m.
    fed: f64,
    /// That and the travel of a robot's feed axis, when the structure was last renewed.
    renewed_at: [f64; 2],
    next_stage: usize,
    origin: Origin,
    /// The samples during which each fault is present.
    faults: Box<[(FaultKind, Range<u64>)]>,
}

impl World {
    /// A world at rest.
    pub fn new(settings: &Settings, simulation: &Simulation) -> Self {
        Self::of(settings, &simulation.clone().into())
    }

    /// The same for any simulated rig.
    pub fn of(settings: &Settings, simulation: &SimulatedRig) -> Self {
        let mut world = Self::switched_off(settings, simulation);
        world.switch_on();
        world
    }

    /// Puts the world back to rest before sample 0, and ends its external plant. This allocates.
    pub fn switch_off(&mut self) {
        *self = Self::switched_off(&self.settings, &self.simulation);
    }

    /// Starts the external plant, if there is one and it is not running. This allocates.
    pub fn switch_on(&mut self) {
        if let (Some(external), None) = (&self.simulation.external, &self.external) {
            let sample = self.settings.timing.sample_period();
            self.external = external.model().start(sample, self.simulation.elapsed);
            self.follow_external();
        }
    }

    fn switched_off(settings: &Settings, simulation: &SimulatedRig) -> Self {
        let timing = &settings.timing;
        let structure = simulation.structure_at(&settings.structure, 0.0);
        let sample = timing.sample_period();
        let substeps = simulation.substeps(settings);
        let step = sample / substeps as f64;
        let remembered = if settings.emulate {
            0
        } else {
            (MAX_DELAY_SAMPLES + 1024) * substeps
        };
        let axes = structure.axes();
        let actuators = Actuators::new(settings, simulation, axes, step);
        let range = simulation.range.unwrap_or(match simulation.accelerometer {
            Some(_) => settings.accelerometer_range(),
            None => settings.limits.sensor_range(),
        });
        let delay = simulation.extra_samples(timing) as usize;
        let in_samples = |cycle: u64| cycle.saturating_mul(timing.samples as u64);
        let faults = simulation.faults.iter().map(|fault| {
            let cycles = fault.cycles(timing);
            (fault.kind, in_samples(cycles.start)..in_samples(cycles.end))
        });
        let mut world = Self {
            settings: *settings,
            simulation: simulation.clone(),
            model: settings.structure,
            supported: structure,
            plant: Plant::new(
                &structure,
                step,
                actuators.remaining_lag(),
                History::with_capacity(remembered),
            ),
            external: None,
            substeps,
            index: 0,
            axes,
            actuators,
            proof_masses: (simulation.proof_mass.as_ref())
                .map(|described| ProofMasses::new(described, step)),
            sensors: Sensors::new(simulation, axes, range, step),
            sensor: Sensor {
                noise: simulation.noise,
                resolution: simulation.resolution,
                range: Some(range),
            },
            force_sensor: Sensor {
                noise: simulation.force_noise,
                ..Sensor::default()
            },
            force_filter: (simulation.force_bandwidth).map(|it| Filter::butterworth(it, 1, step)),
            felt_force: 0.0,
            force_per_metre: Vec3::ZERO,
            noise: Noise::new(simulation.seed),
            last_reading: Reading::default(),
            delay_line: vec![Actuation::default(); delay].into(),
            force: Vec3::ZERO,
            controls: Controls::default(),
            robot: Robot::new(settings, simulation, step),
            last_position: Vec3::ZERO,
            surface: Vec3::ZERO,
            senses_support: simulation
                .workpiece
                .as_ref()
                .is_none_or(Workpiece::senses_support),
            cut: settings.cut,
            turns: 0.0,
            fed: 0.0,
            renewed_at: [0.0; 2],
            next_stage: 0,
            origin: Origin::default(),
            faults: faults.collect(),
        };
        world.renew_structure();
        world
    }

    /// Counts the timeline from `cycle` and not from 0. With `u64::MAX` it waits.
    pub fn count_timeline_from(&mut self, cycle: u64) {
        if Origin::at(cycle) != std::mem::replace(&mut self.origin, Origin::at(cycle)) {
            self.restart_noise();
        }
    }

    /// The samples since the timeline began, if it has.
    fn since_origin(&self) -> Option<u64> {
        self.origin
            .samples_to(self.index, self.settings.timing.samples)
    }

    /// Gives the timeline the noise of its seed, whatever came before it.
    fn restart_noise(&mut self) {
        let Some(sensed) = self.since_origin() else {
            return;
        };
        self.noise = Noise::new(self.simulation.seed);
        for _ in 0..sensed {
            self.measure(Vec3::ZERO, 0.0);
        }
    }

    /// Adds the noise and the steps of the sensors to what they see.
    fn measure(&mut self, position: Vec3, force: f64) -> Reading {
        let mut reading = Reading::default();
        for axis in self.axes {
            reading.position[axis] = self.sensor.read(position[axis], &mut self.noise);
        }
        if self.settings.force_sensor.is_some() {
            reading.force = self.force_sensor.read(force, &mut self.noise);
        }
        reading
    }

    /// Where the timeline counts from.
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// Reads the sensors at the present sample.
    pub fn sense(&mut self) -> Reading {
        let truth = self.truth();
        let (position, force) = truth.unwrap_or_default();
        let seen = self.sensors.as_ref().map_or(position, |sensors| {
            sensors.outputs(self.simulation.elapsed + self.time(), self.turns)
        });
        if self.since_origin() == Some(0) {
            self.restart_noise();
        }
        let mut reading = self.measure(seen, force + self.simulation.force_offset);
        if let Spindle::Pulse { offset } = self.settings.spindle {
            reading.pulse = (self.turns + offset / TAU).rem_euclid(1.0) < PULSE_WIDTH;
        }
        if self.has(FaultKind::SensorStuck) || self.has(FaultKind::SensorFrozen) {
            reading.position = self.last_reading.position;
        } else if self.has(FaultKind::SensorOverrange) || truth.is_none() {
            reading.position[self.axes[0]] = self.sensor_range();
        }
        self.last_reading = reading;
        reading
    }

    /// The range of the displacement sensor, in m. A reading this large is out of range.
    pub fn sensor_range(&self) -> f64 {
        self.sensor.range.unwrap_or(f64::INFINITY)
    }

    /// Reads the inputs that are not oversampled.
    pub fn status(&self) -> Status {
        let spindle_count = match self.settings.spindle {
            Spindle::Encoder { counts_per_turn } => {
                (self.turns * f64::from(counts_per_turn)).floor() as i64 as u16
            }
            _ => (self.simulation.feed_resolution).map_or(0, |resolution| {
                (self.fed / resolution).floor() as i64 as u16
            }),
        };
        Status {
            emergency_stop: self.has(FaultKind::EmergencyStop),
            spindle_count,
            drives: self.robot.as_ref().map(Robot::status).unwrap_or_default(),
        }
    }

    /// Sets the outputs that are not oversampled. Pass true for a line that is not wired, and
    /// the default for a device whose watchdog has tripped.
    pub fn control(&mut self, controls: &Controls) {
        let feed_changed = controls.cutting != self.controls.cutting;
        self.controls = *controls;
        let tripped = self.has(FaultKind::DriveFault);
        if let Some(robot) = &mut self.robot {
            robot.control(controls, tripped);
        }
        if feed_changed {
            self.feed();
        }
    }

    /// Advances one sample with `actuation` at the output terminals.
    pub fn advance(&mut self, actuation: &Actuation) {
        let travels = self
            .simulation
            .workpiece
            .as_ref()
            .is_some_and(|workpiece| workpiece.travels);
        if (travels
            && self.index.is_multiple_of(TRAVEL_INTERVAL)
            && (self.simulation.structure_changes() || self.travels() != self.renewed_at))
            || (self.simulation.structure_changes() && self.index.is_multiple_of(WARMING_INTERVAL))
        {
            self.renew_structure();
        }
        let time = self
            .since_origin()
            .map(|it| it as f64 * self.settings.timing.sample_period());
        if let Some(time) = time {
            self.follow_timeline(time);
        }
        let error = self.simulation.speed_error + self.simulation.speed_drift * time.unwrap_or(0.0);
        let speed = self
            .cut
            .as_ref()
            .map_or(0.0, |cut| cut.speed * (1.0 + error).clamp(0.1, 2.0));
        self.plant.set_speed(speed);
        self.turns += speed * self.settings.timing.sample_period() / TAU;

        let mut actuation = *actuation;
        if self.settings.robot.is_some() {
            // The drive's torque takes the same delay as an amplifier's command.
            actuation.force = Axis::X.unit() * self.controls.drives[SUPPORT_DRIVE].force;
        }
        if !self.delay_line.is_empty() {
            let slot = (self.index % self.delay_line.len() as u64) as usize;
            std::mem::swap(&mut actuation, &mut self.delay_line[slot]);
        }
        if let Some(robot) = &mut self.robot {
            robot.set_torque(actuation.force[Axis::X]);
        }
        if let Some(cut) = self.cut.as_ref().filter(|_| self.controls.cutting) {
            let time = self.settings.timing.sample_period() * speed / cut.speed;
            self.fed += cut.feed_rate() * time * (1.0 + self.simulation.feed_error);
        }
        if !self.controls.enable {
            actuation = Actuation::default();
        }
        if self.simulation.external.is_some() {
            self.advance_external(actuation);
        } else {
            self.advance_structure(actuation);
        }
        self.index += 1;
    }

    fn advance_structure(&mut self, actuation: Actuation) {
        let in_reach = self.robot.is_some() && !self.has(FaultKind::ContactLoss);
        for _ in 0..self.substeps {
            let middle = self.middle_position();
            let (command, direct) = match &mut self.robot {
                Some(robot) => robot.advance(
                    self.plant.position_at(Place::Support),
                    in_reach,
                    &mut self.actuators,
                ),
                None => (self.actuators.force(&actuation, middle), Vec3::ZERO),
            };
            self.move_structure(command, direct);
            if self.settings.force_sensor.is_some() {
                let force = self.force_at_sensor();
                self.felt_force = self
                    .force_filter
                    .as_mut()
                    .map_or(force, |force_filter| force_filter.pass(force));
            }
        }
        let lagged = self.plant.motion().actuator;
        self.force = self
            .robot
            .as_ref()
            .map_or(lagged, |robot| robot.actuator_force(lagged));
    }

    /// Advances one substep under an actuator's `command` and a `direct` force, and lets the sensors follow.
    fn move_structure(&mut self, mut command: Vec3, direct: Vec3) {
        let plant = &mut self.plant;
        if let Some(masses) = &mut self.proof_masses {
            command = masses.advance(
                command,
                plant.position_at(Place::Support),
                plant.velocity_at(Place::Support),
            );
        }
        let before = (self.simulation.accelerometer).map(|_| plant.velocity_at(Place::Sensor));
        plant.advance(command, direct);
        if let Some(sensors) = &mut self.sensors {
            let rate = self.substeps as f64 / self.settings.timing.sample_period();
            sensors.follow(match before {
                Some(before) => (plant.velocity_at(Place::Sensor) - before) * rate,
                None => plant.position_at(Place::Sensor),
            });
        }
    }

    /// The furthest that a proof mass has travelled, in m. For tests: no controller can see it.
    pub fn peak_travel(&self) -> Option<f64> {
        self.proof_masses.as_ref().map(|masses| masses.peak_travel)
    }

    /// The support's own sensor carries the workpiece's spring. Any other is at a robot's tip.
    fn senses_tip(&self) -> bool {
        let support = self.settings.robot.and(self.settings.support);
        support.is_some_and(|support| support.sensor != SupportSensor::Force)
    }

    fn force_at_sensor(&self) -> f64 {
        match &self.robot {
            Some(robot) if self.senses_tip() => robot.contact_force(self.plant.motion().actuator),
            _ => self.force_per_metre.dot(self.plant.position()),
        }
    }

    fn advance_external(&mut self, mut actuation: Actuation) {
        if self.robot.is_some() {
            self.force = self.press_external();
            actuation.force = self.force;
        } else {
            // Its true force is its own secret. This is what the model makes of its inputs.
            self.force = self.actuators.force(&actuation, Vec3::ZERO);
            actuation.force = actuation.force * (1.0 + self.simulation.gain_error);
        }
        if let Some(plant) = &mut self.external {
            plant.set_cutting(self.controls.cutting && !self.settings.emulate);
            plant.advance(&actuation);
        }
        self.follow_external();
    }

    /// Advances the robot by a sample against the external plant, and gives its mean force on that.
    ///
    /// The plant shows its surface only through a displacement sensor at the support. Without one,
    /// the tip meets a surface that gives way by the static compliance, and does not vibrate.
    fn press_external(&mut self) -> Vec3 {
        let in_reach = !self.has(FaultKind::ContactLoss);
        let Some(robot) = &mut self.robot else {
            return Vec3::ZERO;
        };
        let shown = self
            .external
            .as_ref()
            .filter(|_| self.senses_support)
            .and_then(|plant| plant.displacement());
        let share = (self.substeps as f64).recip();
        let change = match shown {
            Some(now) => {
                self.surface = now;
                now - std::mem::replace(&mut self.last_position, now)
            }
            None => {
                let turn =
                    TAU * self.supported.frequency_range().0 * self.settings.timing.sample_period();
                (self.supported.deflection(self.force) - self.surface) * turn.min(0.25)
            }
        };
        let mut mean = Vec3::ZERO;
        for _ in 0..self.substeps {
            let (command, direct) = robot.advance(self.surface, in_reach, &mut self.actuators);
            self.surface += change * share;
            self.felt_force = robot.contact_force(command);
            mean += (command + direct) * share;
        }
        mean
    }

    fn follow_external(&mut self) {
        if let Some(plant) = &self.external {
            self.fed = plant.feed_travel().unwrap_or(self.fed);
            if let Some(turns) = plant.spindle_angle().map(|angle| angle / TAU) {
                self.turns = turns + (self.turns - turns).round();
            }
        }
        let position = self.true_position();
        if let Some(sensors) = &mut self.sensors {
            // An accelerometer's high-pass counts in substeps.
            (0..self.substeps).for_each(|_| sensors.follow(position));
        }
    }

    /// The displacement and the force that the sensors face. `None` if an external plant has failed.
    fn truth(&self) -> Option<(Vec3, f64)> {
        if self.simulation.external.is_some() {
            let (seen, force) = self.external.as_ref()?.sense()?;
            return Some((
                seen,
                if self.senses_tip() {
                    self.felt_force
                } else {
                    force
                },
            ));
        }
        Some((self.plant.position_at(Place::Sensor), self.felt_force))
    }

    /// The force that the actuator really exerts, in N. For tests: no controller can see it.
    pub fn actuator_force(&self) -> Vec3 {
        self.force
    }

    /// The true displacement at the sensor, in m. For tests: no controller can see it.
    pub fn true_position(&self) -> Vec3 {
        self.truth().unwrap_or_default().0
    }

    /// The number of the present sample.
    pub fn sample(&self) -> u64 {
        self.index
    }

    /// The displacement in the middle of the coming substep, for a magnet's gap. With the gap at
    /// either end, the magnet would seem to damp, or to answer early.
    fn middle_position(&mut self) -> Vec3 {
        if self.settings.magnet.is_none() {
            return Vec3::ZERO;
        }
        let now = self.plant.position_at(Place::Support);
        now + (now - std::mem::replace(&mut self.last_position, now)) * 0.5
    }

    /// The time since the first sample, in s.
    fn time(&self) -> f64 {
        self.index as f64 * self.settings.timing.sample_period()
    }

    fn follow_timeline(&mut self, time: f64) {
        while let Some(stage) = self
            .simulation
            .stages
            .get(self.next_stage)
            .filter(|it| it.at <= time)
        {
            (self.model, self.cut) = (stage.structure, stage.cut);
            self.next_stage += 1;
            self.renew_structure();
            self.feed();
        }
    }

    /// How far the machine has fed and a robot's feed axis has moved, in m.
    fn travels(&self) -> [f64; 2] {
        [
            self.fed,
            self.robot.as_ref().map_or(0.0, Robot::feed_travel),
        ]
    }

    fn renew_structure(&mut self) {
        self.renewed_at = self.travels();
        let reached =
            self.since_origin().unwrap_or(0) as f64 * self.settings.timing.sample_period();
        let (own, places) = match &self.simulation.workpiece {
            None => (self.simulation.structure.unwrap_or(self.model), None),
            Some(workpiece) => {
                // A robot that follows the tool carries the support to where it really is.
                let robot = self
                    .robot
                    .as_ref()
                    .filter(|_| workpiece.part.standing()[0].is_none());
                let [tool, carried] = [self.fed, robot.map_or(self.fed, Robot::feed_travel)]
                    .map(|travel| workpiece.start + if workpiece.travels { travel } else { 0.0 });
                let (own, places) = workpiece.part.followed_at(tool, carried);
                (own, Some(places))
            }
        };
        let structure = self
            .simulation
            .structure_on_timeline(&own, self.time(), reached);
        self.plant.set_placed(&structure, places);
        self.supported = places.map_or(structure, |places| {
            places.seen_at(Place::Support, &structure)
        });
        self.mount_force_sensor(&structure);
    }

    fn feed(&mut self) {
        let feeding = self.controls.cutting && !self.settings.emulate;
        let mut cut = self.cut.filter(|_| feeding);
        if let Some(Process::Milling(milling)) = cut.as_mut().map(|cut| &mut cut.process) {
            milling.feed_per_tooth *= 1.0 + self.simulation.feed_error;
        }
        self.plant
            .set_process_damping(self.simulation.process_damping);
        self.plant.set_cut(cut.as_ref());
    }

    fn mount_force_sensor(&mut self, structure: &Structure) {
        let axis = self.settings.force_sensor.unwrap_or(self.axes[0]);
        self.force_per_metre = axis.unit() * structure.static_stiffness(axis);
    }

    fn has(&self, kind: FaultKind) -> bool {
        let since = self.since_origin();
        let present = |(fault, samples): &(FaultKind, Range<u64>)| {
            *fault == kind && since.is_some_and(|since| samples.contains(&since))
        };
        self.faults.iter().any(present)
    }
}
