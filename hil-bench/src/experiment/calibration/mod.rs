//! Identification of the rig through its own actuator.
