//! A guarded real-time loop that emulates cutting forces and supports a workpiece over EtherCAT.

pub mod ethercat;
