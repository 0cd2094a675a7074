//! A plant from a Functional Mock-up Unit (FMU): a model that Simulink, a Modelica tool or the like
//! has exported for co-simulation in FMI 2 or 3.
//!
//! An FMU is native code. An [`Fmu`] holds only a path until a simulated rig is to run with it.
//!
//! The `fmi` crate generates its bindings with bindgen, so every build of hil-bench would need a C
//! compiler and libclang. Co-simulation takes few functions, which are declared here.

mod archive;
mod description;
mod error;
mod hold;
mod library;
mod package;
mod plant;
mod wiring;

use std::path::Path;
use std::sync::Arc;

use controller::plant::{ExternalModel, ExternalPlant};

pub use error::FmuError;
pub use wiring::{Signal, Wiring};

use error::FailureSlot;
use package::Package;
use plant::FmuPlant;
use wiring::Ports;

/// An FMU as a set-up names it.
#[derive(Debug)]
pub struct Fmu {
    wiring: Wiring,
    failure: FailureSlot,
}

impl Fmu {
    /// This reads nothing yet.
    pub fn new(wiring: Wiring) -> Self {
        Self {
            wiring,
            failure: FailureSlot::default(),
        }
    }

    /// The `.fmu` file.
    pub fn file(&self) -> &Path {
        &self.wiring.file
    }

    /// Checks that it fits the wiring and this machine. None of its code runs.
    pub fn check(&self) -> Result<(), FmuError> {
        self.open().map(drop)
    }

    /// Whether a process may have only one instance of it at a time.
    pub fn is_single(&self) -> bool {
        Package::open(self.file()).is_ok_and(|it| it.description.is_single)
    }

    /// Why an instance could not be made or has stopped, if one has since the last call.
    pub fn take_failure(&self) -> Option<FmuError> {
        self.failure.take()
    }

    fn open(&self) -> Result<(Arc<Package>, Ports), FmuError> {
        let package = Package::open(self.file())?;
        let ports = self.wiring.ports(&package.description)?;
        package.binary()?;
        Ok((package, ports))
    }
}

impl PartialEq for Fmu {
    fn eq(&self, other: &Self) -> bool {
        self.wiring == other.wiring
    }
}

impl ExternalModel for Fmu {
    fn start(&self, sample_period: f64, elapsed: f64) -> Option<Box<dyn ExternalPlant>> {
        let started = self.open().and_then(|(package, ports)| {
            FmuPlant::new(
                &package,
                &ports,
                (elapsed, sample_period),
                self.failure.clone(),
            )
        });
        let plant = started.map_err(|error| self.failure.keep(error)).ok()?;
        Some(Box::new(plant))
    }
}
