//! The FMU's variables.

use std::f64::consts::TAU;

/// Each variable's name, causality, unit and start value. Its place is its value reference.
pub const VARIABLES: &[(&str, &str, &str, f64)] = &[
    ("u", "input", "N", 0.0),
    ("u_y", "input", "N", 0.0),
    ("y", "output", "m", 0.0),
    ("y_y", "output", "m", 0.0),
    // The coils of a magnet along x.
    ("i_positive", "input", "A", 0.0),
    ("i_negative", "input", "A", 0.0),
    ("magnet_constant", "parameter", "", 5e-7),
    ("gap", "parameter", "m", 0.5e-3),
    ("frequency", "parameter", "", 20_000.0 / TAU),
    ("frequency_y", "parameter", "", 0.0),
    ("damping_ratio", "parameter", "", 0.02),
    ("mass", "parameter", "", 5e-3),
    ("second_frequency", "parameter", "", 0.0),
    ("second_damping_ratio", "parameter", "", 0.02),
    ("second_stiffness", "parameter", "", 1e7),
    ("delay", "parameter", "", 0.0),
    ("lag", "parameter", "", 0.0),
    ("eddy_frequency", "parameter", "", 0.0),
    ("sensor_bandwidth", "parameter", "", 15e3),
    ("sensor_order", "parameter", "", 0.0),
    ("offset", "parameter", "m", 0.0),
    ("hum", "parameter", "m", 0.0),
    ("noise", "parameter", "m", 0.0),
    ("resolution", "parameter", "m", 0.0),
    ("seed", "parameter", "", 1.0),
    // From the time `change_at` the first modes' frequencies are higher by this share.
    ("frequency_change", "parameter", "", 0.0),
    ("change_at", "parameter", "", 1e9),
    // It renews its outputs only at every so many steps.
    ("hold", "parameter", "", 1.0),
    ("fail_at", "parameter", "", 1e9),
    ("diverge_at", "parameter", "", 1e9),
    // It fails if it is not the only instance that its library has ever had.
    ("alone", "parameter", "", 0.0),
    // With a `depth` it is the wall, whose force is `u_y` and whose displacement is `y_y`.
    ("cutting", "input", "", 0.0),
    ("feeding", "input", "", 0.0),
    ("a", "output", "m/s2", 0.0),
    ("feed", "output", "m", 0.0),
    ("angle", "output", "rad", 0.0),
    ("depth", "parameter", "m", 0.0),
    ("rpm", "parameter", "", 6000.0),
    ("feed_per_tooth", "parameter", "m", 0.08e-3),
    // Where the tool starts, and the share by which the frequencies fall over the whole wall.
    ("start", "parameter", "m", 0.0),
    ("fall", "parameter", "", 0.12),
    // Where the support and the sensor stand. At a negative position they follow the tool.
    ("support_at", "parameter", "m", -1.0),
    ("sensor_at", "parameter", "m", -1.0),
];

/// The variables that are integers.
pub const INTEGERS: [&str; 2] = ["sensor_order", "seed"];

/// The variable that is a Boolean.
pub const BOOLEAN: &str = "feeding";

pub struct Values(pub Vec<f64>);

impl Values {
    pub fn place(name: &str) -> usize {
        VARIABLES
            .iter()
            .position(|variable| variable.0 == name)
            .expect("a variable's name")
    }

    pub fn get(&self, name: &str) -> f64 {
        self.0[Self::place(name)]
    }
}
