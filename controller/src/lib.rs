//! A guarded real-time loop that emulates cutting forces and supports a workpiece over EtherCAT.

pub mod clock;
pub mod ethercat;
mod fault;
pub mod io;
pub mod plant;
pub mod settings;

pub use fault::Fault;
pub use settings::Settings;
