//! What the controller believes. Nothing here depends on `[simulation]`.

use std::ops::Range;

use controller::settings::Schedule;
use sim_core::Axis;
use sim_core::actuator::{Actuator, ProofMass};
use sim_core::cutting::{Cut, ProcessDamping};
use sim_core::law::{Law, LinearLaw};
use sim_core::part::Part;
use sim_core::path::SignalPath;
use sim_core::stability::{Supported, System};
use sim_core::structure::{Places, Structure};
use sim_core::support::{Support, SupportSensor};

/// The rig and the experiment as the controller believes them to be, in SI units.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    /// `[plant]`, with the places of the support and of the sensor.
    pub part: Part,
    /// Where the tool is along its path, in m.
    pub position: f64,
    /// Whether the tool moves on from there while it feeds.
    pub travels: bool,
    /// The travel for a count of the machine's feed scale, in m, if that tells where the tool is.
    pub feed_resolution: Option<f64>,
    /// The structure that the tool meets there. A support with a position sensor takes its k from it.
    pub structure: Structure,
    /// Its shapes at the support and at the sensor, unless both are at the cut.
    pub places: Option<Places>,
    /// How far its stiffness may be off, relative, if it comes from a calibration.
    pub stiffness_uncertainty: Option<f64>,
    /// The signal path, less the whole samples of delay that `timing` counts as latency.
    pub path: SignalPath,
    /// The corner of the loop's integration in Hz, if the sensors are accelerometers. `path` holds it.
    pub integration_corner: Option<f64>,
    /// The mass that each actuator pushes against, if any. `path` holds its filter.
    pub proof_mass: Option<ProofMass>,
    /// `[actuator]`. The controller divides by its gain.
    pub actuator: Actuator,
    /// The cut, if there is one and it is enabled.
    pub cut: Option<Cut>,
    /// Whether the cut is emulated rather than real.
    pub emulate: bool,
    /// The support, if there is one and it is enabled, with the delay that the loop plans.
    pub support: Option<Support>,
    /// The cut, enabled or not.
    pub described_cut: Option<Cut>,
    /// The damping that this cut adds.
    pub process_damping: Option<ProcessDamping>,
    /// The support, enabled or not.
    pub described_support: Option<Support>,
    /// The support's law, enabled or not.
    pub law: Law,
    /// That law as it is designed for the structure, unless it is the P law.
    pub(crate) linear_law: Option<Box<LinearLaw>>,
    /// The support's second direction, if it has one.
    pub second_direction: Option<Axis>,
    /// Whether a run follows the frequencies.
    pub tracks: bool,
    /// The RMS force of its dither in N, if the set-up gives one.
    pub track_force: Option<f64>,
    /// `[loop]`, if there is one.
    pub timing: Option<Schedule>,
}

impl Model {
    /// The stretch of the part that the tool travels along, in m, if it does.
    pub fn pass(&self) -> Option<Range<f64>> {
        let pass = self.position..self.part.end()?;
        (self.travels && !pass.is_empty()).then_some(pass)
    }

    /// The structure under the support, if that is enabled, as a run would execute it.
    pub fn system(&self) -> System {
        let mut system = self.under(self.support);
        system.law = self.support.and(self.linear_law.as_deref().copied());
        system
    }

    /// The structure under the P law with the timing of `support`.
    pub fn under(&self, support: Option<Support>) -> System {
        let system = System::from(Supported {
            support,
            lag: self.actuator.lag,
            assumed_stiffness: support
                .filter(|support| support.sensor == SupportSensor::Position)
                .map(|support| self.structure.static_stiffness(support.direction)),
            ..Supported::alone(self.structure)
        });
        let system = system
            .with_second_direction(self.second_direction)
            .with_places(self.places)
            .with_process_damping(self.process_damping);
        // In an emulated cut the laws act on the estimated modes, ahead of the whole path.
        match self.emulate {
            true => system,
            false => system.with_path(&self.path),
        }
    }
}
