//! The choice of rig, and the consent that a real one needs.

use controller::io::Io;
use controller::plant::SoftwarePlant;

use super::Conduct;
use crate::config::{Runnable, Setup};
use crate::error::{Error, Result};

/// What the loop talks to.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum IoKind {
    /// The virtual EtherCAT rig, in memory
    #[default]
    Virtual,
    /// The software plant, without a bus
    Plant,
    /// EtherCAT on a network interface: real hardware, or `hil-bench rig`
    Ethercat,
}

/// The flags of every command that runs the loop. Use with `#[command(flatten)]`.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct RigArgs {
    /// What the loop talks to
    #[arg(long, value_enum, default_value_t)]
    pub io: IoKind,
    /// The network interface, for --io ethercat
    #[arg(long, value_name = "NAME", required_if_eq("io", "ethercat"))]
    pub interface: Option<String>,
    /// Let a simulated rig follow the wall clock, so that a late cycle has consequences
    #[arg(long)]
    pub free_running: bool,
    /// Allow force without asking. A real interface needs this, or an answer at the terminal
    #[arg(long)]
    pub arm: bool,
    /// The CPU for the loop thread in real time [default: the last one]
    #[arg(long, value_name = "NUMBER")]
    pub cpu: Option<usize>,
}

impl RigArgs {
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
            IoKind::Ethercat => format!("EtherCAT on {}", self.interface.as_deref().unwrap_or("?")),
        }
    }

    pub(super) fn check(
        &self,
        _setup: &Setup,
        _runnable: &Runnable,
        _conduct: Conduct,
    ) -> Result<()> {
        if self.interface.is_some() && self.io != IoKind::Ethercat {
            return Err(Error::input(
                "--interface goes with --io ethercat; add that, or leave it out",
            ));
        }
        Ok(())
    }

    /// The rig, ready for cycle 0, and the names of its devices.
    pub(super) fn connect(
        &self,
        _setup: &Setup,
        runnable: &Runnable,
    ) -> Result<(Box<dyn Io>, Vec<String>)> {
        if self.io != IoKind::Plant {
            return Err(Error::input("only --io plant is available yet"));
        }
        let plant = SoftwarePlant::new(&runnable.settings, &runnable.simulation);
        Ok((
            Box::new(if self.free_running {
                plant.free_running()
            } else {
                plant
            }),
            Vec::new(),
        ))
    }
}
