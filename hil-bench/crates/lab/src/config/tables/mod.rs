//! The tables of a set-up as they are written, and their checks.
//!
//! The doc comments of the fields are the descriptions in the JSON Schema. A table's checks name
//! keys from within that table.

mod actuation;
mod bus;
mod choice;
mod cut;
mod cut_laws;
mod event;
pub(crate) mod path;
mod plant;
mod rig;
mod signal_path;
mod simulation;
mod state_space;
mod support;

pub use bus::{Binding, BusTable, DeviceTable, DriveBinding, TrueWiring};
pub use path::PathTable;
pub(super) use simulation::FmuTable;

use schemars::{JsonSchema, Schema, json_schema};
use serde::Deserialize;

pub(super) use event::{Action, Assignments, EventTable};
pub(super) use plant::on_path;
pub(super) use signal_path::count_as_latency;
pub(super) use state_space::read_law_file;
pub use support::LawName;

/// The set-up of an experiment.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "hil-bench set-up")]
pub(super) struct Tables {
    #[serde(rename = "loop")]
    pub timing: Option<rig::LoopTable>,
    pub limits: Option<rig::LimitsTable>,
    pub plant: plant::PlantTable,
    pub cut: Option<cut::CutTable>,
    pub support: Option<support::SupportTable>,
    pub actuator: Option<actuation::ActuatorTable>,
    pub sensor: Option<signal_path::SensorTable>,
    pub magnet: Option<actuation::MagnetTable>,
    pub robot: Option<actuation::RobotTable>,
    pub spindle: Option<rig::SpindleTable>,
    pub simulation: Option<simulation::SimulationTable>,
    #[expect(dead_code, reason = "the bus plan reads it from the document")]
    bus: Option<BusTable>,
    /// The timeline.
    #[serde(default)]
    pub event: Vec<EventTable>,
}

/// The JSON Schema of a set-up.
pub fn schema() -> Schema {
    let mut schema = schemars::schema_for!(Tables);
    if let Some(keys) = schema
        .get_mut("properties")
        .and_then(|keys| keys.as_object_mut())
    {
        let version =
            json_schema!({ "description": "The version of the file format.", "const": 1 });
        keys.insert("version".to_owned(), version.into());
    }
    schema
}
