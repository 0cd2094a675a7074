//! The software plant: the physical world behind the terminals.

mod actuators;
mod drive;
mod effector;
mod external;
mod filter;
mod proof_mass;
mod robot;
mod sensors;
mod simulated_rig;
mod simulation;
mod software;
mod world;

pub use effector::SimulatedRobot;
pub use external::{External, ExternalModel, ExternalPlant};
pub use simulated_rig::{
    LowPass, SimulatedAccelerometer, SimulatedActuator, SimulatedRig, SimulatedSensor, Warming,
    Workpiece,
};
pub use simulation::{FaultKind, InjectedFault, Simulation, Stage};
pub use software::SoftwarePlant;
pub use world::World;
