//! A guarded real-time loop that emulates cutting forces and supports a workpiece over EtherCAT.
//!
//! ```text
//! wait -> exchange I/O -> check inputs -> estimate and predict -> laws -> guard -> telemetry
//! ```
//!
//! A [`Specification`], which is [`Settings`] and what is added to them, is compiled into
//! [`Coefficients`] off the loop thread. A [`Controller`] is the step from inputs to outputs: a
//! pure function of its state, its inputs and its [`Command`]s. [`runner`] paces it against an
//! [`io::Io`], which is the software [`plant`] or an [`ethercat`] bus.

pub mod clock;
mod coefficients;
mod command;
mod correction;
pub mod ethercat;
mod fault;
mod guard;
pub mod io;
pub mod plant;
pub mod preflight;
pub mod record;
mod robot;
mod robot_phase;
pub mod runner;
mod sample;
pub mod settings;
mod step;
mod tap;
pub mod time;

pub use coefficients::Coefficients;
pub use command::{Chirp, Command};
pub use correction::Correction;
pub use fault::{Fault, Loss};
pub use guard::State;
pub use robot_phase::RobotPhase;
pub use settings::{Settings, Specification};
pub use step::{Controller, ForceLaw, Prediction, law_inputs};
