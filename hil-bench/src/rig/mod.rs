//! The virtual EtherCAT rig.
