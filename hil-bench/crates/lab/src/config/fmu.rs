//! The FMU that a set-up names as its plant. Nothing but a simulated rig ever opens the file.

use std::any::Any;
use std::sync::Arc;

use controller::Settings;
use controller::plant::{External, SimulatedActuator, SimulatedRig, SimulatedSensor};
use rig::fmu::{Fmu, FmuError, Signal, Wiring};
use serde::Deserialize;
use sim_core::magnet::Coils;
use sim_core::support::SupportSensor;

use super::check::{Checked, require};
use super::tables::FmuTable;
use super::{Runnable, Setup};
use crate::error::{Error, Result};

impl Setup {
    /// Whether the simulated plant is an FMU.
    pub fn has_fmu(&self) -> bool {
        self.document().get("simulation.fmu").is_some()
    }

    /// The keys of `[simulation]` that are written, and describe what the FMU holds itself.
    pub(super) fn replaced_by_fmu(&self) -> Vec<&'static str> {
        let (rig, document) = (self.simulation(), self.document());
        let is_filtered =
            |sensor: &SimulatedSensor| sensor.delay > 0.0 || sensor.low_pass.is_some();
        let keys = [
            (
                "simulation.extra_latency",
                rig.extra_latency.is_some_and(|latency| latency > 0.0),
            ),
            (
                "simulation.actuator",
                rig.actuators != <[SimulatedActuator; 3]>::default(),
            ),
            ("simulation.sensor", rig.sensors.iter().any(is_filtered)),
            ("simulation.force_bandwidth", rig.force_bandwidth.is_some()),
            ("simulation.warming", rig.warming != Default::default()),
            ("simulation.robot", rig.robot.is_some()),
        ];
        let replaced = keys
            .into_iter()
            .filter(|(key, acts)| *acts && self.has_fmu() && document.get(key).is_some());
        replaced.map(|(key, _)| key).collect()
    }

    /// The simulated rig for a run with `settings`, with the plant of `[simulation.fmu]` if there is one.
    pub(super) fn simulated_rig(&self, settings: &Settings) -> Checked<SimulatedRig> {
        #[derive(Deserialize)]
        struct Tables {
            simulation: Simulation,
        }
        #[derive(Deserialize)]
        struct Simulation {
            fmu: FmuTable,
        }
        let mut rig = self.simulation().clone();
        if !self.has_fmu() {
            return Ok(rig);
        }
        let written = self.document().deserialize::<Tables>()?.simulation.fmu;
        // A file may have been written for the built-in plant, but a flag is meant for this run.
        for key in self.replaced_by_fmu() {
            require(
                !self.document().is_overridden(key),
                key,
                "the FMU is the plant with all its delays, filters and changes, so this belongs in its model",
            )?;
        }
        (rig.actuators, rig.warming) = Default::default();
        (rig.extra_latency, rig.force_bandwidth, rig.robot) = (None, None, None);
        (rig.accelerometer, rig.proof_mass) = (rig.accelerometer.map(|_| Default::default()), None);
        for sensor in &mut rig.sensors {
            (sensor.delay, sensor.low_pass) = (0.0, None);
        }
        let mut wiring = needed(&written.check()?, settings, rig.accelerometer.is_some())?;
        wiring.file = self.document().path(wiring.file);
        rig.external = Some(External::new(Arc::new(Fmu::new(wiring))));
        Ok(rig)
    }
}

impl Runnable {
    /// The FMU that is the simulated plant, if there is one.
    pub fn fmu(&self) -> Option<&Fmu> {
        let model: &dyn Any = self.simulation.external.as_ref()?.model();
        model.downcast_ref()
    }

    /// Refuses an FMU that does not fit `setup` or this machine. None of its code runs.
    pub fn check_fmu(&self, setup: &Setup) -> Result<()> {
        let Some(fmu) = self.fmu() else { return Ok(()) };
        fmu.check().map_err(|error| explain(setup, fmu, error))
    }

    /// Reports why the FMU did not start or has stopped. The loop saw only a sensor out of range.
    pub fn fmu_outcome(&self, setup: &Setup) -> Result<()> {
        match self.fmu().and_then(|fmu| Some((fmu, fmu.take_failure()?))) {
            Some((fmu, hint @ FmuError::Still(_))) => {
                tracing::warn!("{}", explain(setup, fmu, hint))
            }
            Some((fmu, error)) => return Err(explain(setup, fmu, error)),
            None => {}
        }
        Ok(())
    }
}

fn explain(setup: &Setup, fmu: &Fmu, error: FmuError) -> Error {
    match error {
        FmuError::Variable { key, problem } => setup.document().error(
            format!("simulation.fmu.{key}"),
            format!("{}: {problem}", fmu.file().display()),
        ),
        FmuError::Failed { .. } => Error::rig(Error::file(fmu.file(), error)),
        _ => Error::file(fmu.file(), error),
    }
}

/// The part of `wiring` that a run with `settings` uses, with an `accelerometer` or without.
/// Keys are named from the top of the file.
fn needed(wiring: &Wiring, settings: &Settings, accelerometer: bool) -> Checked<Wiring> {
    let axes = settings.structure.axes();
    let pressing = settings.robot.and(settings.support);
    let is_needed = |signal: &Signal| match (*signal, settings.magnet) {
        (Signal::Position(axis), _) => axes.contains(&axis) && !accelerometer,
        (Signal::Acceleration(axis), _) => axes.contains(&axis) && accelerometer,
        (Signal::Force(axis), None) => {
            pressing.map_or(axes.contains(&axis), |support| support.direction == axis)
        }
        (Signal::Current(axis, coil), Some(magnet)) => {
            axes.contains(&axis) && (coil == 0 || magnet.coils != Coils::Single)
        }
        // One at a robot's tip belongs to the simulated robot.
        (Signal::ForceSensor, _) => {
            settings.force_sensor.is_some()
                && pressing.is_none_or(|support| support.sensor == SupportSensor::Force)
        }
        (Signal::Cutting, _) => !settings.emulate && settings.cut.is_some(),
        _ => false,
    };
    for signal in Signal::all().filter(is_needed) {
        let purpose = match signal {
            Signal::Cutting => "in a real cut it tells the FMU when to feed",
            Signal::Position(_) => {
                "this set-up needs that signal, unless sensor.quantity is \"acceleration\""
            }
            _ => "this set-up needs that signal",
        };
        require(
            wiring.signals.iter().any(|(wired, _)| *wired == signal),
            &format!("simulation.fmu.{}", signal.key()),
            format_args!("is missing, and {purpose}; name the FMU's variable for it"),
        )?;
    }
    // As on a bus, an input that is not needed stays at zero.
    let mut wiring = wiring.clone();
    wiring.signals.retain(|(signal, _)| {
        signal.is_input()
            || is_needed(signal)
            || matches!(signal, Signal::FeedPosition | Signal::SpindleAngle)
    });
    Ok(wiring)
}
