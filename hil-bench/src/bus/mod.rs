//! Device profiles and the wiring of a bus.
