//! The software plant: the physical world behind the terminals.

mod drive;
mod simulation;
mod software;
mod world;

pub use simulation::{FaultKind, InjectedFault, Simulation, Stage};
pub use software::SoftwarePlant;
pub use world::World;
