//! [`Io`](crate::io::Io) over EtherCAT.
//!
//! A [`Layout`] says which devices to expect, each by its [`Profile`], and which [`Signal`] is on
//! which channel. [`Bus::open`] brings them up through ethercrab over a [`Link`], on the calling
//! thread, with no executor. A cycle is then one frame of three datagrams: the reference clock's
//! time, the process data, and the state of all devices.
//!
//! All devices start their cycles together, and the frame passes a quarter of a period later.
//! Devices are counted from 0 along the bus.

mod bring_up;
mod bus;
mod clocks;
mod coe;
mod eeprom;
mod error;
mod field;
mod follower;
pub mod frame;
mod image;
mod layout;
mod link;
mod main_device;
pub mod profile;
mod pump;
pub mod register;
mod signal;
mod socket;
mod survey;

pub use bus::Bus;
pub use error::{BusError, describe_state};
pub use layout::{Layout, MAX_DEVICES, Wire};
pub use link::Link;
pub use profile::Profile;
pub use signal::{DriveObject, Signal};
pub use socket::{RawSocket, driver, is_veth, receive_coalescing};
pub use survey::{Found, Identity, survey};
