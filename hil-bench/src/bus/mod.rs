//! The EtherCAT bus of a set-up.

mod table;

pub use table::{Binding, BusTable, DeviceTable, DriveBinding, StartupTable};
