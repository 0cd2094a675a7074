//! What the command's flags and Python's keywords share: choices, ranges, and the rules between
//! options. An option is named as its keyword is.

use std::ops::RangeInclusive;

use formats::{Decimal, Separator};
use sim_core::cutting::MAX_TEETH;

use crate::data::cutting::{Direction, Law};
use crate::experiment::calibration::Known;
use crate::session::IoKind;

/// The values of an option, each with its name and its help. A name may be followed by `|alias`.
pub type Choices<T> = &'static [(T, &'static str, &'static str)];
/// What `io` chooses from.
pub const RIGS: Choices<IoKind> = &[
    (
        IoKind::Virtual,
        "virtual",
        "The virtual EtherCAT rig, in memory",
    ),
    (IoKind::Plant, "plant", "The software plant, without a bus"),
    (
        IoKind::Ethercat,
        "ethercat",
        "EtherCAT on a network interface: real hardware, or `hil-bench rig`",
    ),
];
/// What may part the cells of a table.
pub const SEPARATORS: Choices<Separator> = &[
    (Separator::Tab, "tab", ""),
    (Separator::Semicolon, "semicolon", ""),
    (Separator::Bar, "bar", ""),
    (Separator::Comma, "comma", ""),
    (Separator::Space, "space", ""),
];
/// The decimal marks.
pub const DECIMALS: Choices<Decimal> =
    &[(Decimal::Point, "point", ""), (Decimal::Comma, "comma", "")];
/// What a calibration may take as known.
pub const KNOWN: Choices<Known> = &[
    (
        Known::Gain,
        "gain",
        "actuator.gain is right: find the modal masses",
    ),
    (
        Known::Mass,
        "mass",
        "The modal masses of [plant] are right: find the gain",
    ),
    (
        Known::ForceSensor,
        "force-sensor",
        "The support's force sensor is right: find both",
    ),
];
/// The cutting-force laws that can be fitted.
pub const LAWS: Choices<Law> = &[
    (
        Law::Power,
        "power",
        "F = C t^x s^y V^z, from the peak force of each tooth",
    ),
    (
        Law::Linear,
        "linear",
        "Cutting and edge coefficients, from mean forces at several feeds",
    ),
];
/// The milling directions.
pub const DIRECTIONS: Choices<Direction> = &[
    (Direction::Up, "up", ""),
    (Direction::Down, "down", ""),
    (Direction::Centred, "centred|centered", ""),
];

/// How many chirps a calibration may average.
pub const AVERAGE_COUNTS: RangeInclusive<i64> = 2..=1000;
/// What the highest order of a modal fit may be.
pub const MODEL_ORDERS: RangeInclusive<i64> = 8..=240;
/// How many teeth a cutter may have.
pub const TOOTH_COUNTS: RangeInclusive<i64> = 1..=MAX_TEETH as i64;

/// What an option demands of the others.
#[derive(Debug, Clone, Copy)]
pub enum Rule {
    /// If it is given, this one must be too.
    Needs(&'static str),
    /// It cannot go with any of these.
    Excludes(&'static [&'static str]),
    /// Exactly one of it and this one must be given.
    Or(&'static str),
    /// It must be given if this option has this value.
    NeededFor(&'static str, &'static str),
}

/// The rules for the options of `command`. One about an option that it lacks does not apply.
pub fn rules(command: &str) -> impl Iterator<Item = (&'static str, Rule)> + use<> {
    use Rule::{Excludes, NeededFor, Needs, Or};
    let shared = &[
        ("frequency_start", Needs("frequency_step")),
        ("continuous", Excludes(&["keep_flawed"])),
    ];
    let own: &[_] = match command {
        "stability" => &[("overwrite", Needs("out"))],
        "tune" => &[
            ("load", Needs("max_deflection")),
            ("max_deflection", Needs("load")),
        ],
        "sweep" => &[
            ("depths", Excludes(&["max_depth"])),
            ("periods", Needs("gains")),
            ("gains", Needs("periods")),
            (
                "gains",
                Excludes(&["speeds", "depths", "resolution", "baseline", "knock"]),
            ),
            (
                "periods",
                Excludes(&["speeds", "depths", "resolution", "baseline", "knock"]),
            ),
            ("periods", Excludes(&["compare", "max_depth", "method"])),
        ],
        "fit" => &[("width", Or("radial_immersion"))],
        _ => &[],
    };
    // These name an interface without choosing among rigs.
    let has_rig = !["scan", "doctor", "rig"].contains(&command);
    let rig = has_rig.then_some(("interface", NeededFor("io", "ethercat")));
    shared.iter().chain(own).copied().chain(rig)
}
