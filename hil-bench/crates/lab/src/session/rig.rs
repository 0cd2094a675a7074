//! The choice of rig, and the consent that a real one needs.

use std::path::PathBuf;

use controller::ethercat::{RawSocket, exposure};
use controller::io::Io;
use controller::plant::SoftwarePlant;

use super::Operation;
use crate::bus::{self, Target};
use crate::config::{Runnable, Setup};
use crate::error::{Error, Result, require};
use crate::output::log_warnings;

/// What the loop talks to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum IoKind {
    /// The virtual EtherCAT rig, in memory.
    #[default]
    Virtual,
    /// The software plant, without a bus.
    Plant,
    /// EtherCAT on a network interface: real hardware, or `hil-bench rig`.
    Ethercat,
}

/// Which rig to run on, and how.
#[derive(Debug, Clone, Default)]
pub struct RigOptions {
    /// What the loop talks to.
    pub io: IoKind,
    /// The network interface, for [`IoKind::Ethercat`].
    pub interface: Option<String>,
    /// Whether a simulated rig follows the wall clock, so that a late cycle has consequences.
    pub free_running: bool,
    /// Whether force is allowed without asking. A real interface needs this, or consent.
    pub arm: bool,
    /// Puts a warning to the operator, and says whether they consent to arming.
    pub consent: Option<fn(&str) -> bool>,
    /// The CPU for the loop thread in real time. Default: the last one.
    pub cpu: Option<usize>,
    /// Where to write the frames of the bring-up, as pcapng.
    pub capture: Option<PathBuf>,
}

impl RigOptions {
    /// Whether the loop keeps deadlines, rather than running in lock-step with the rig.
    pub fn is_real_time(&self) -> bool {
        self.free_running || self.io == IoKind::Ethercat
    }

    /// Whether the rig is known to be simulated. On an interface, the loop cannot tell.
    pub fn is_simulated(&self) -> bool {
        self.io != IoKind::Ethercat
    }

    /// The rig in a few words.
    pub fn describe(&self) -> String {
        let time = if self.free_running {
            "free-running"
        } else {
            "lock-step"
        };
        match self.io {
            IoKind::Virtual => format!("virtual EtherCAT rig, {time} (simulated)"),
            IoKind::Plant => format!("software plant, {time} (simulated)"),
            IoKind::Ethercat => format!(
                "EtherCAT interface {}",
                self.interface.as_deref().unwrap_or("?")
            ),
        }
    }

    /// `setup` with what is known of this rig's converters in its model.
    pub fn modelled(&self, setup: &Setup) -> Result<Setup> {
        match self.io {
            IoKind::Plant => Ok(setup.clone()),
            IoKind::Virtual | IoKind::Ethercat => bus::with_converters(setup),
        }
    }

    /// Checks the flags and the bus, and gets consent for a real rig.
    pub(super) fn prepare(
        &self,
        setup: &Setup,
        runnable: &Runnable,
        operation: Operation,
    ) -> Result<Option<bus::BusPlan>> {
        if self.interface.is_some() && self.io != IoKind::Ethercat {
            return Err(Error::input(
                "--interface goes with --io ethercat; add that, or leave it out",
            ));
        }
        if self.cpu.is_some() && !self.is_real_time() {
            return Err(Error::input(
                "--cpu goes with --free-running or --io ethercat; add one, or leave it out",
            ));
        }
        if self.is_simulated() {
            runnable.check_fmu(setup)?;
        }
        if self.io == IoKind::Plant {
            let problem = "--capture needs a bus, and --io plant has none; leave one of them out";
            return require(self.capture.is_none(), problem).map(|()| None);
        }
        let mut plan =
            bus::BusPlan::new(setup.document(), &runnable.settings, &runnable.simulation)?;
        plan.capture.clone_from(&self.capture);
        plan.two_frames = runnable.specification.schedule().has_two_frames();
        if let Some(interface) = &self.interface {
            // A wrong name, a missing privilege or another controller is a better message than a
            // missing --arm.
            RawSocket::claim(interface).map_err(Error::input)?;
            plan.scales
                .iter()
                .for_each(|scale| tracing::info!("{scale}"));
            log_warnings(&plan.warnings);
            // An attended session starts idle, and is armed from its page.
            if !self.arm && operation != Operation::Attended {
                ask_to_arm(self.consent, interface, &plan)?;
            }
        }
        Ok(Some(plan))
    }

    /// The rig, ready for cycle 0, and the names of its devices.
    pub(super) fn connect(
        &self,
        bus: Option<&bus::BusPlan>,
        runnable: &Runnable,
    ) -> Result<(Box<dyn Io>, Vec<String>)> {
        let Some(bus) = bus else {
            let plant = SoftwarePlant::of(&runnable.settings, &runnable.simulation);
            return Ok((
                Box::new(if self.free_running {
                    plant.free_running()
                } else {
                    plant
                }),
                Vec::new(),
            ));
        };
        let target = match &self.interface {
            Some(name) => Target::Interface(name.clone()),
            None if self.free_running => Target::FreeRunning,
            None => Target::LockStep,
        };
        let names = bus
            .rig
            .layout
            .devices()
            .iter()
            .map(|device| device.name.clone());
        Ok((bus.connect(&target)?, names.collect()))
    }
}

/// Gets consent, unless `interface` cannot reach real hardware.
fn ask_to_arm(
    consent: Option<fn(&str) -> bool>,
    interface: &str,
    plan: &bus::BusPlan,
) -> Result<()> {
    let Some(reason) = exposure(interface) else {
        return Ok(());
    };
    let lines = plan.scales.iter().chain(&plan.warnings);
    let lines: String = lines.map(|line| format!("  {line}\n")).collect();
    let force = plan.rig.settings.limits.force;
    let warning = format!(
        "{interface} may drive real hardware with up to {force} N, if these scales are right:\n\
         {lines}Make the rig safe to move."
    );
    require(
        consent.is_some_and(|ask| ask(&warning)),
        format_args!(
            "{interface} was not armed, and {reason}; make the rig safe to move, then add --arm"
        ),
    )
}
