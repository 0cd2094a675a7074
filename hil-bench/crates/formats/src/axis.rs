//! Which column is the time or the frequency of the others.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use units::Dimension;

use crate::channel::{Abscissa, Channel, Domain, Positions, even_step, key};

const TIME: &[&str] = &[
    "time",
    "t",
    "timestamp",
    "xvalue",
    "seconds",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "czas",
    "čas",
    "idő",
    "время",
    "时间",
    "時間",
];
const FREQUENCY: &[&str] = &[
    "frequency",
    "freq",
    "f",
    "hz",
    "frequenz",
    "fréquence",
    "frecuencia",
    "частота",
];
/// The names of a frequency in rad/s.
const ANGULAR: &[&str] = &[
    "omega",
    "w",
    "ω",
    "angularfrequency",
    "circularfrequency",
    "kreisfrequenz",
];
/// A table with fewer rows is more likely a list of runs than a record.
pub(crate) const FEWEST_SAMPLES: usize = 50;

fn is_named(column: &Channel, names: &[&str]) -> bool {
    names.iter().any(|name| column.is_named(name))
}

/// What a column would measure as an axis. Only the `first` column is one by its unit alone.
pub(crate) fn domain(column: &Channel, first: bool) -> Option<Domain> {
    let named = |names| is_named(column, names);
    let rises = || column.values.is_sorted_by(|a, b| a < b);
    // `t`, `f` and `w` are also a depth, a feed and a width.
    let telling = || column.unit.is_empty() && (key(&column.name).len() > 1 || (first && rises()));
    // A spindle's speed has the same dimension, and is also called omega.
    let is_sweep = || first && column.values.len() >= FEWEST_SAMPLES && rises();
    let scale = column.scale.map_or(1.0, |scale| scale.si);
    match column.dimension() {
        Some(Dimension::TIME) if first || named(TIME) => Some(Domain::Time),
        // A first column in 1/min is a spindle speed.
        Some(Dimension::FREQUENCY) if scale < 1.0 => None,
        Some(Dimension::FREQUENCY) if first || named(FREQUENCY) => Some(Domain::Frequency),
        Some(Dimension::SPEED) if scale == 1.0 && (named(FREQUENCY) || is_sweep()) => {
            Some(Domain::Frequency)
        }
        None if named(TIME) && telling() => Some(Domain::Time),
        None if named(FREQUENCY) && telling() => Some(Domain::Frequency),
        None if named(ANGULAR) && telling() && is_sweep() => Some(Domain::Frequency),
        _ => None,
    }
}

/// What a rising variable of a script would measure as an axis: `tout`, `Freq_domain`, `wvec`.
pub(crate) fn domain_of_variable(variable: &Channel) -> Option<Domain> {
    let name = key(&variable.name);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_like = |letter: &str, words: &[&str]| {
        let ends = ["", "vec", "vector", "out", "axis", "data", "exp", letter];
        (stem.strip_prefix(letter)).is_some_and(|end| ends.contains(&end))
            || words.iter().any(|word| name.contains(word))
    };
    let count = variable.values.len();
    if count < FEWEST_SAMPLES && name.len() == 1 && variable.unit.is_empty() {
        return None;
    }
    domain(variable, true).or(match () {
        _ if !variable.unit.is_empty() || count < FEWEST_SAMPLES => None,
        _ if is_like("t", &["time"]) => Some(Domain::Time),
        _ if is_like("f", &["freq", "frq", "hz"]) || is_like("w", &["omega"]) => {
            Some(Domain::Frequency)
        }
        _ => None,
    })
}

/// Turns a column into an axis in s or Hz, and says so if its unit has to be assumed.
pub(crate) fn from_column(
    mut column: Channel,
    domain: Domain,
    warnings: &mut Vec<String>,
) -> Abscissa {
    let name = key(&column.name);
    let is_angular = domain == Domain::Frequency
        && (is_named(&column, ANGULAR) || name.starts_with('w') || name.contains("omega"));
    let factor = match column.scale {
        Some(scale) if scale.dimension == Dimension::SPEED => scale.si / TAU,
        Some(scale) => scale.si,
        None => {
            let (unit, factor) = match domain {
                Domain::Time => ("s", 1.0),
                _ if is_angular => ("rad/s", TAU.recip()),
                _ => ("Hz", 1.0),
            };
            let name = &column.name;
            warnings.push(format!(
                "`{name}` has no unit and is taken as an axis in {unit}; if it is not, give \
                 --unit \"{name}=UNIT\""
            ));
            factor
        }
    };
    column.values.iter_mut().for_each(|value| *value *= factor);
    Abscissa {
        domain,
        positions: Positions::Listed(Arc::new(column.values)),
    }
}

/// Takes the time and frequency columns out, each as the axis of the columns to its right. The
/// first also serves any to its left. Without one, the columns get `otherwise`.
///
/// Columns that are `unnamed` have only their numbers to go by.
pub(crate) fn attach(
    mut columns: Vec<Channel>,
    unnamed: bool,
    otherwise: Option<Abscissa>,
    warnings: &mut Vec<String>,
) -> Vec<Channel> {
    let leading = match &mut columns[..] {
        [first, rest @ ..] if !rest.is_empty() => leading_domain(first, rest, unnamed, warnings),
        _ => None,
    };
    // Beside a time, an omega is a spindle's speed.
    let is_axis = |(index, column)| domain(column, index == 0).is_some();
    let angular = (leading.is_none() && !columns.iter().enumerate().any(is_axis))
        .then(|| columns.iter().position(|column| is_named(column, ANGULAR)));
    let first = angular.flatten().unwrap_or(0);
    let (alone, mut seen, mut axis) = (columns.len() == 1, false, otherwise);
    let mut channels: Vec<Channel> = Vec::new();
    for (index, mut column) in columns.into_iter().enumerate() {
        let domain = domain(&column, index == first).or(leading.filter(|_| index == 0));
        let Some(domain) = domain.filter(|_| !alone) else {
            column.abscissa = axis.clone().unwrap_or_default();
            channels.push(column);
            continue;
        };
        let found = from_column(column, domain, warnings);
        if !std::mem::replace(&mut seen, true) {
            channels
                .iter_mut()
                .for_each(|channel| channel.abscissa = found.clone());
        }
        axis = Some(found);
    }
    let is_ramp = |it: &&Channel| {
        it.scale.is_none() && it.values.len() >= FEWEST_SAMPLES && even_step(&it.values).is_some()
    };
    if let Some(ramp) = channels.iter().find(is_ramp)
        && axis.is_none()
        && !alone
    {
        let name = &ramp.name;
        warnings.push(format!(
            "`{name}` rises evenly, but is not taken as the axis; if it is one, name it `time` or \
             `frequency` with --columns, or give --rate"
        ));
    }
    channels
}

/// What a `first` column measures where its heading does not say. The columns of a frequency
/// response get their names.
fn leading_domain(
    first: &Channel,
    rest: &mut [Channel],
    unnamed: bool,
    warnings: &mut Vec<String>,
) -> Option<Domain> {
    let may_be_frequency = first.unit.is_empty() || domain(first, true) == Some(Domain::Frequency);
    if unnamed && may_be_frequency && is_response(first, rest) {
        for (column, name) in rest.iter_mut().zip(["real", "imaginary", "coherence"]) {
            column.name = name.into();
        }
        warnings.push(
            "the columns have no headings, and are taken as frequency, real and imaginary part; \
             if they are not, name them with --columns"
                .into(),
        );
        return Some(Domain::Frequency);
    }
    if !first.unit.is_empty() || first.values.len() <= 2 {
        return None;
    }
    // Rigol's oscilloscopes call their time X.
    let is_scope = first.is_named("x") && key(&rest[0].name).starts_with("ch");
    let is_real = |column: &Channel| column.imaginary.iter().flatten().all(|part| *part == 0.0);
    let is_ramp = (unnamed || is_scope) && is_real(first) && even_step(&first.values).is_some();
    is_ramp.then(|| match rest.iter().all(is_real) {
        true => Domain::Time,
        false => Domain::Frequency,
    })
}

/// Whether the columns are a frequency, a real part, an imaginary part and perhaps a coherence.
///
/// Each resonance then draws a clockwise circle about as wide as the largest value. The axis must
/// also be too coarse to be the time of a vibration.
fn is_response(axis: &Channel, rest: &[Channel]) -> bool {
    let ([real, imaginary, extra @ ..], [lowest, .., highest]) = (rest, &axis.values[..]) else {
        return false;
    };
    let is_coherence = |column: &Channel| {
        column
            .values
            .iter()
            .all(|value| !(*value < 0.0 || *value > 1.01))
    };
    let count = axis.values.len();
    let points = real.values.iter().zip(&imaginary.values);
    let points = points.filter(|(x, y)| x.is_finite() && y.is_finite());
    let peak = (points.clone()).fold(0.0, |peak: f64, (x, y)| peak.max(x.hypot(*y)));
    let steps = points.clone().zip(points.clone().skip(1));
    let area: f64 = steps.map(|((x, y), (u, v))| (u * y - x * v) / 2.0).sum();
    let is_polar = points
        .clone()
        .all(|(x, y)| *x >= 0.0 && y.abs() <= PI + 0.01)
        && peak > 1.0;
    extra.len() <= 1
        && extra.iter().all(is_coherence)
        && count >= FEWEST_SAMPLES
        && *lowest >= 0.0
        && *highest >= (0.01 * count as f64).max(10.0)
        && axis.values.is_sorted_by(|a, b| a < b)
        && (0.2..30.0).contains(&(area / (peak * peak)))
        && !is_polar
}
