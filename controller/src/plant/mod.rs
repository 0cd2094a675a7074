//! The software plant: the physical world behind the terminals.

mod simulation;
mod world;

pub use simulation::{FaultKind, InjectedFault, Simulation, Stage};
pub use world::World;
