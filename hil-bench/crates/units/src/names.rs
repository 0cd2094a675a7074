//! The names of units and their prefixes.

use std::f64::consts::{PI, TAU};

use super::{Dimension as D, Unit};

pub(super) const STANDARD_GRAVITY: f64 = 9.80665;
const POUND: f64 = 0.453_592_37;
const INCH: f64 = 0.0254;
const POUND_FORCE: f64 = POUND * STANDARD_GRAVITY;
const RESISTANCE: D = D::VOLTAGE.per(D::CURRENT);

const GRAVITY: Unit = Unit::new(STANDARD_GRAVITY, 0, D::ACCELERATION);

/// The micro sign and the Greek mu look alike, and keyboards differ in which they give.
const PREFIXES: &[(&str, i32)] = &[
    ("", 0),
    ("p", -12),
    ("n", -9),
    ("u", -6),
    ("\u{b5}", -6),
    ("\u{3bc}", -6),
    ("m", -3),
    ("c", -2),
    ("da", 1),
    ("k", 3),
    ("M", 6),
    ("G", 9),
];

/// Units that take a prefix.
const METRIC: &[(&str, Unit)] = &[
    ("m", Unit::si(D::LENGTH)),
    ("g", Unit::new(1.0, -3, D::MASS)),
    ("s", Unit::si(D::TIME)),
    ("sec", Unit::si(D::TIME)),
    ("A", Unit::si(D::CURRENT)),
    ("rad", Unit::si(D::ANGLE)),
    ("Hz", Unit::si(D::FREQUENCY)),
    ("N", Unit::si(D::FORCE)),
    ("Nm", Unit::si(D::TORQUE)),
    ("Ns", Unit::si(D::FORCE.times(D::TIME))),
    ("Pa", Unit::si(D::PRESSURE)),
    ("J", Unit::si(D::TORQUE)),
    ("W", Unit::si(D::POWER)),
    ("V", Unit::si(D::VOLTAGE)),
    ("ohm", Unit::si(RESISTANCE)),
    ("\u{3a9}", Unit::si(RESISTANCE)),
    ("H", Unit::si(RESISTANCE.times(D::TIME))),
];

/// Units that take no prefix, each with all its spellings.
const OTHER: &[(&[&str], Unit)] = &[
    (&["second", "seconds"], Unit::si(D::TIME)),
    (&["min", "minute", "minutes"], Unit::new(60.0, 0, D::TIME)),
    (&["h", "hour", "hours"], Unit::new(3600.0, 0, D::TIME)),
    (
        &["deg", "°", "º", "degree", "degrees"],
        Unit::new(PI / 180.0, 0, D::ANGLE),
    ),
    (&["arcmin"], Unit::new(PI / 10_800.0, 0, D::ANGLE)),
    (&["arcsec"], Unit::new(PI / 648_000.0, 0, D::ANGLE)),
    (&["rev", "r", "turn"], Unit::new(TAU, 0, D::ANGLE)),
    (&["rpm", "RPM"], Unit::new(TAU / 60.0, 0, D::SPEED)),
    (&["krpm"], Unit::new(TAU / 60.0, 3, D::SPEED)),
    (&["meter", "meters", "metre", "metres"], Unit::si(D::LENGTH)),
    (&["micron", "microns"], Unit::new(1.0, -6, D::LENGTH)),
    (&["in", "inch"], Unit::new(INCH, 0, D::LENGTH)),
    (&["mil", "thou"], Unit::new(INCH, -3, D::LENGTH)),
    (&["ft"], Unit::new(12.0 * INCH, 0, D::LENGTH)),
    (&["lb", "lbm"], Unit::new(POUND, 0, D::MASS)),
    (
        &["newton", "newtons", "Newton", "Newtons"],
        Unit::si(D::FORCE),
    ),
    (&["lbf"], Unit::new(POUND_FORCE, 0, D::FORCE)),
    (&["kgf"], Unit::new(STANDARD_GRAVITY, 0, D::FORCE)),
    (
        &["psi"],
        Unit::new(POUND_FORCE / (INCH * INCH), 0, D::PRESSURE),
    ),
    (
        &["ksi"],
        Unit::new(POUND_FORCE / (INCH * INCH), 3, D::PRESSURE),
    ),
    (&["bar"], Unit::new(1.0, 5, D::PRESSURE)),
    (&["volt", "volts", "Volt", "Volts"], Unit::si(D::VOLTAGE)),
    (&["gn"], GRAVITY),
    (&["%"], Unit::new(1.0, -2, D::NONE)),
    (&["ppm"], Unit::new(1.0, -6, D::NONE)),
    (&["tooth", "count", "counts"], Unit::si(D::NONE)),
];

/// Proper names that are only ever a slip of the shift key here, and then wrong by a factor of 10⁹.
const SLIPS: &[&str] = &["Mm", "Ms", "Msec", "MA", "MV", "mPa"];

/// The unit with exactly this name.
pub(super) fn find(name: &str) -> Option<Unit> {
    if SLIPS.contains(&name) {
        return None;
    }
    if let Some((_, unit)) = OTHER.iter().find(|(names, _)| names.contains(&name)) {
        return Some(*unit);
    }
    PREFIXES.iter().find_map(|&(prefix, decade)| {
        let base = name.strip_prefix(prefix)?;
        let (_, unit) = METRIC.iter().find(|(symbol, _)| *symbol == base)?;
        Some(unit.times(Unit::new(1.0, decade, D::NONE)))
    })
}

/// Metric names that keep their meaning in any case. `NM` and `MN` do not.
const CASELESS: &[&str] = &[
    "m", "cm", "mm", "um", "s", "ms", "us", "sec", "msec", "N", "daN", "kN", "V", "mV", "uV", "mA",
    "Hz", "kHz", "Pa", "kPa", "MPa", "GPa", "kg", "rad", "mrad",
];

/// The unit that an instrument or a spreadsheet means by `name`, which may have lost its case.
///
/// No signal is a mass, so `g` is gravity and a pound is a force.
pub(super) fn of_signal(name: &str) -> Option<Unit> {
    let lower = name.to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u");
    match lower.as_str() {
        "g" => return Some(GRAVITY),
        "mg" => return Some(GRAVITY.times(Unit::new(1.0, -3, D::NONE))),
        "lb" | "lbs" => return find("lbf"),
        // Millinewtons in capitals, or meganewtons.
        "mn" if name != "mN" => return None,
        // A radius, a tangential force, and a microphone's unit.
        _ if matches!(name, "R" | "Ft" | "mPa") => return None,
        _ if find(name).is_some() => return find(name),
        _ => {}
    }
    let others = OTHER.iter().flat_map(|(names, _)| *names);
    let mut known = CASELESS.iter().chain(others);
    find(known.find(|known| known.eq_ignore_ascii_case(&lower))?)
}

/// The known names that differ from `name` only in case. There can be two: nm and Nm.
pub(super) fn in_other_case(name: &str) -> Vec<String> {
    let metric = METRIC.iter().flat_map(|(symbol, _)| {
        PREFIXES
            .iter()
            .map(move |(prefix, _)| format!("{prefix}{symbol}"))
    });
    let other = OTHER
        .iter()
        .flat_map(|(names, _)| names.iter().map(|&name| name.to_owned()));
    metric
        .chain(other)
        .filter(|known| known != name && known.eq_ignore_ascii_case(name))
        .filter(|known| find(known).is_some())
        .collect()
}
