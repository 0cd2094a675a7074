//! The FMU that a set-up names as its plant. Nothing but a simulated rig ever opens the file.

use std::any::Any;
use std::sync::Arc;

use controller::Settings;
use controller::plant::{External, SimulatedRig};
use rig::fmu::{Fmu, FmuError, Signal, Wiring};
use serde::Deserialize;
use sim_core::magnet::Coils;

use super::check::{Checked, require, unused};
use super::tables::FmuTable;
use super::{Runnable, Setup};
use crate::error::{Error, Result};

impl Setup {
    /// Whether the simulated plant is an FMU.
    pub fn has_fmu(&self) -> bool {
        self.document().get("simulation.fmu").is_some()
    }

    /// The plant of `[simulation.fmu]` for a run with `settings`, if there is one.
    pub(super) fn external(&self, settings: &Settings) -> Checked<Option<External>> {
        #[derive(Deserialize)]
        struct Tables {
            simulation: Simulation,
        }
        #[derive(Deserialize)]
        struct Simulation {
            fmu: FmuTable,
        }
        if !self.has_fmu() {
            return Ok(None);
        }
        let written = self.document().deserialize::<Tables>()?.simulation.fmu;
        let mut wiring = needed(&written.check()?, settings, self.simulation())?;
        wiring.file = self.document().path(wiring.file);
        Ok(Some(External::new(Arc::new(Fmu::new(wiring)))))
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

/// The part of `wiring` that a run with `settings` needs, if an FMU can stand in for that rig.
/// Keys are named from the top of the file.
fn needed(wiring: &Wiring, settings: &Settings, simulation: &SimulatedRig) -> Checked<Wiring> {
    require(
        settings.emulate && settings.robot.is_none(),
        "simulation.fmu",
        "an FMU takes only the actuator's commands, so it cannot play a real cut or a robot; \
         emulate the cut, or remove this table",
    )?;
    let filters = simulation
        .sensors
        .iter()
        .any(|sensor| sensor.delay > 0.0 || sensor.low_pass.is_some());
    unused(
        &[
            (
                "simulation.extra_latency",
                simulation.extra_latency.is_some_and(|it| it > 0.0),
            ),
            (
                "simulation.actuator",
                simulation
                    .actuators
                    .iter()
                    .any(|actuator| *actuator != Default::default()),
            ),
            ("simulation.sensor", filters),
            (
                "simulation.force_bandwidth",
                simulation.force_bandwidth.is_some(),
            ),
            (
                "simulation.warming",
                simulation.warming != Default::default(),
            ),
        ],
        "the FMU is the plant with all its delays, filters and changes, so this belongs in its model",
    )?;
    let axes = settings.structure.axes();
    let is_needed = |signal: &Signal| match (*signal, settings.magnet) {
        (Signal::Position(axis), _) | (Signal::Force(axis), None) => axes.contains(&axis),
        (Signal::Current(axis, coil), Some(magnet)) => {
            axes.contains(&axis) && (coil == 0 || magnet.coils != Coils::Single)
        }
        (Signal::ForceSensor, _) => settings.force_sensor.is_some(),
        (Signal::Force(_) | Signal::Current(..), _) => false,
    };
    for signal in Signal::all().filter(is_needed) {
        require(
            wiring.signals.iter().any(|it| it.0 == signal),
            &format!("simulation.fmu.{}", signal.key()),
            "is missing, and this set-up needs that signal; name the FMU's variable for it",
        )?;
    }
    // As on a bus, an input that is not needed stays at zero.
    let mut wiring = wiring.clone();
    wiring
        .signals
        .retain(|(signal, _)| signal.is_input() || is_needed(signal));
    Ok(wiring)
}
