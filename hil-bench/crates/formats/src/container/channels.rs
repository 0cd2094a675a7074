//! From the arrays of a container to channels with units and axes.
//!
//! A vector is a channel, and so is each line of a matrix along its longest side. What describes
//! it is looked for in its own attributes, then in each group around it.

use std::collections::HashMap;

use units::significant;

use super::tree::{Array, Item, JOINT, Place, Tree, Value};
use crate::channel::{Abscissa, Channel, Domain, key, scale_of};
use crate::dataset::{Dataset, Entry};
use crate::error::Problem;
use crate::options::ReadOptions;
use crate::{MAX_CHANNELS, MAX_COLUMNS, axis, heading, room_for};

/// The names of single numbers that give an axis, as [`key`] reduces them.
#[rustfmt::skip]
const RATE: &[&str] = &[
    "fs", "fshz", "samplerate", "sampleratehz", "samplingrate", "samplingratehz", "samplefrequency",
    "samplingfrequency", "samplingfrequencyhz", "samplingfreq", "fsample", "fsamp", "srate", "sr",
    "timesamplerate", "rate",
];
#[rustfmt::skip]
const PERIOD: &[&str] = &[
    "dt", "deltat", "sampleinterval", "samplinginterval", "sampleperiod", "samplingperiod",
    "sampletime", "timestep", "tinterval", "xincrement", "xinc", "ts",
];
const START: &[&str] = &["t0", "tstart", "xorigin", "xorg"];
#[rustfmt::skip]
const STEP: &[&str] = &[
    "df", "dfhz", "deltaf", "fstep", "freqstep", "frequencystep", "frequencyresolution",
];
const LOWEST: &[&str] = &["fstart", "fmin", "freqstart", "startfrequency"];
const HIGHEST: &[&str] = &["fend", "fmax", "fstop"];
#[rustfmt::skip]
const UNIT: &[&str] = &[
    "unit", "units", "unitstring", "niunitdescription", "yunit", "yunits", "verticalunits",
];
/// An array of such a name is the content of its group, whose name and unit it takes.
const CONTENT: &[&str] = &["data", "values", "value"];
const LABEL: &[&str] = &["name", "label", "waveformsource"];
/// A smaller matrix is no record, however its first column rises.
const FEWEST_ROWS: usize = 8;
/// The most entries that are listed beside the channels.
const MAX_ENTRIES: usize = 1000;

/// The single numbers and the texts of a file, by their group and the key of their name.
struct Facts {
    numbers: HashMap<(String, String), (f64, Place)>,
    texts: HashMap<(String, String), String>,
}

impl Facts {
    fn new(items: &[Item]) -> Self {
        let (mut numbers, mut texts) = (HashMap::new(), HashMap::new());
        for Item { place, value, .. } in items {
            let (group, name) = place.group_and_name();
            let key = (group.to_owned(), key(name));
            match value {
                Value::Numbers(Array { real, .. }) if real.len() == 1 && real[0].is_finite() => {
                    numbers.insert(key, (real[0], place.clone()));
                }
                Value::Text(text) if !text.is_empty() => drop(texts.insert(key, text.clone())),
                _ => {}
            }
        }
        Self { numbers, texts }
    }

    fn text(&self, group: &str, names: &[&str]) -> Option<&str> {
        let find = |name: &&str| self.texts.get(&(group.to_owned(), (*name).to_owned()));
        names.iter().find_map(find).map(String::as_str)
    }

    /// A number of `group`, in SI units if it has a unit.
    fn number(&self, group: &str, names: &[&str]) -> Option<f64> {
        let find = |name: &&str| self.numbers.get(&(group.to_owned(), (*name).to_owned()));
        let (value, place) = names.iter().find_map(find)?;
        let scale = self.text(&place.0, UNIT).and_then(scale_of);
        Some(value * scale.map_or(1.0, |scale| scale.si))
    }

    /// The even axis of `count` points that the numbers nearest to `place` give.
    fn axis(
        &self,
        place: &Place,
        (domain, count): (Domain, usize),
        warnings: &mut Vec<String>,
    ) -> Option<Abscissa> {
        place.outwards().find_map(|group| {
            let positive = |names| self.number(group, names).filter(|value| *value > 0.0);
            if domain == Domain::Time {
                let (period, by_rate) = (positive(PERIOD), positive(RATE).map(f64::recip));
                let step = by_rate.or(period)?;
                if period.is_some_and(|period| (period / step - 1.0).abs() > 1e-3) {
                    warnings.push(format!(
                        "the file's sample rate and its time step disagree, and {} Hz is taken; \
                         if that is wrong, give --rate",
                        significant(step.recip(), 6)
                    ));
                }
                let first = self.number(group, START).unwrap_or(0.0);
                return Some(Abscissa::even(domain, first, step));
            }
            let (step, first) = (positive(STEP)?, self.number(group, LOWEST).unwrap_or(0.0));
            let last = first + step * (count - 1) as f64;
            if let Some(stated) = positive(HIGHEST).filter(|it| (it - last).abs() > 1.5 * step) {
                warnings.push(format!(
                    "the file's frequency step ends its lines at {} Hz, not at the {} Hz that it \
                     states; if it is wrong, give --frequency-step",
                    significant(last, 6),
                    significant(stated, 6)
                ));
            }
            Some(Abscissa::even(domain, first, step))
        })
    }

    /// An empty channel with the name and the unit of the array at `place`.
    fn channel(&self, place: &Place, joint: &str) -> Channel {
        let (mut group, mut name) = place.group_and_name();
        let beside = [format!("{}unit", key(name)), format!("{}units", key(name))];
        let mut unit = (self.text(&place.0, UNIT))
            .or_else(|| self.text(group, &beside.each_ref().map(String::as_str)));
        if CONTENT.contains(&key(name).as_str()) {
            unit = unit.or(self.text(group, UNIT));
            name = self.text(group, LABEL).unwrap_or(name);
            // dSPACE keeps the time in `X.Data`, beside the signals in `Y`.
            if let Some((outer, "X")) = group.rsplit_once(JOINT) {
                (group, name) = (outer, "time");
            }
        }
        Channel {
            group: group.replace(JOINT, joint),
            ..heading::channel(name, unit.unwrap_or(""))
        }
    }
}

/// The channels of one array.
struct Variable {
    place: Place,
    columns: Vec<Channel>,
    /// Whether nothing says what its columns are.
    unnamed: bool,
}

impl Variable {
    fn len(&self) -> usize {
        self.columns[0].values.len()
    }

    fn is_complex(&self) -> bool {
        self.columns[0].imaginary.is_some()
    }

    /// What it would measure as an axis.
    fn domain(&self) -> Option<Domain> {
        let [only] = &self.columns[..] else {
            return None;
        };
        let rises = only.values.is_sorted() && only.values.first() < only.values.last();
        (rises && !self.is_complex())
            .then(|| axis::domain_of_variable(only))
            .flatten()
    }
}

/// The vectors that are the axes of other arrays, each made when it is first needed.
struct Axes {
    vectors: Vec<(Option<Channel>, Option<Abscissa>)>,
    /// By the group, or `None` for the whole file; then by the domain and the length.
    index: HashMap<(Option<String>, bool, usize), Vec<usize>>,
}

impl Axes {
    fn new(candidates: Vec<(Variable, Domain)>) -> Self {
        let (mut vectors, mut index) = (Vec::new(), HashMap::<_, Vec<usize>>::new());
        for (mut variable, domain) in candidates {
            for group in [Some(variable.place.group_and_name().0.to_owned()), None] {
                let key = (group, domain == Domain::Time, variable.len());
                index.entry(key).or_default().push(vectors.len());
            }
            vectors.push((variable.columns.pop(), None));
        }
        Self { vectors, index }
    }

    /// The vector nearest to `place`, or without a place the only one in the file.
    fn find(
        &mut self,
        place: Option<&Place>,
        (domain, count): (Domain, usize),
        warnings: &mut Vec<String>,
    ) -> Option<Abscissa> {
        let within = |group| self.index.get(&(group, domain == Domain::Time, count));
        let found = match place {
            Some(place) => place.outwards().find_map(|it| within(Some(it.to_owned()))),
            None => within(None).filter(|found| found.len() == 1),
        }?;
        if let Some(column) = self.vectors[found[0]].0.take() {
            let name = column.name.clone();
            let mut others = found.iter().filter_map(|&it| self.vectors[it].0.as_ref());
            // The same frequencies in Hz and in rad/s are no doubt.
            let ends = |it: &Channel| (it.values[count - 1] - it.values[0]).abs();
            let differs = |other: &&Channel| {
                let ratio = (ends(other) / ends(&column)).ln().abs();
                ratio > 1e-6 && (ratio - std::f64::consts::TAU.ln()).abs() > 1e-6
            };
            warnings.extend(others.find(differs).map(|other| {
                format!(
                    "both `{name}` and `{}` could be the axis, and `{name}` is taken for all \
                     arrays of their length",
                    other.name
                )
            }));
            self.vectors[found[0]].1 = Some(axis::from_column(column, domain, warnings));
        }
        self.vectors[found[0]].1.clone()
    }
}

pub(super) fn dataset(tree: Tree, joint: &str, options: &ReadOptions) -> Result<Dataset, Problem> {
    let facts = Facts::new(&tree.items);
    let mut dataset = Dataset {
        warnings: tree.warnings,
        ..Dataset::default()
    };
    let (mut variables, mut candidates, mut count) = (Vec::new(), Vec::new(), 0);
    for item in tree.items {
        let name = item.place.0.replace(JOINT, joint);
        let holds = describe(&item.value);
        let unread = match item.value {
            _ if item.is_attribute => None,
            Value::Numbers(array) if array.real.len() > 1 && width(&array) > MAX_COLUMNS => {
                Some(format!("more than {MAX_COLUMNS} columns"))
            }
            Value::Numbers(array) if array.real.len() > 1 => {
                let mut columns = columns(array, facts.channel(&item.place, joint))?;
                let is_table = columns.len() > 1;
                let unnamed = is_table && !options.name_columns(&mut columns);
                columns
                    .iter_mut()
                    .for_each(|column| options.name_unit(column));
                count += columns.len();
                let variable = Variable {
                    place: item.place,
                    columns,
                    unnamed,
                };
                match variable.domain() {
                    Some(domain) => candidates.push((variable, domain)),
                    None => variables.push(variable),
                }
                None
            }
            Value::Unread(what) => Some(what),
            _ => None,
        };
        if count > MAX_CHANNELS {
            let (limit, of) = (MAX_CHANNELS as u64, "channels");
            return Err(Problem::TooLarge { limit, of });
        }
        (dataset.warnings).extend(unread.map(|what| format!("`{name}` is not read: {what}")));
        if dataset.contents.len() < MAX_ENTRIES {
            dataset.contents.push(Entry {
                name,
                holds,
                is_attribute: item.is_attribute,
            });
        }
    }
    let mut axes = Axes::new(candidates);
    let complex = variables.iter().filter(|variable| variable.is_complex());
    let spectra: std::collections::HashSet<usize> = complex.map(Variable::len).collect();
    for variable in variables {
        let warnings = &mut dataset.warnings;
        let abscissa = abscissa(
            &variable,
            spectra.contains(&variable.len()),
            &facts,
            &mut axes,
            warnings,
        );
        let Variable {
            columns, unnamed, ..
        } = variable;
        // A vector of the right length is the axis, whatever the first column looks like.
        let is_listed = abscissa.as_ref().is_some_and(Abscissa::is_listed);
        let may_hold_axis = unnamed && !is_listed && columns[0].values.len() >= FEWEST_ROWS;
        let channels = axis::attach(columns, may_hold_axis, abscissa, warnings);
        dataset.channels.extend(channels);
    }
    (dataset.channels).extend(axes.vectors.into_iter().filter_map(|(unused, _)| unused));
    if dataset.channels.is_empty() {
        return Err(Problem::Content(nothing_in(&dataset.contents)));
    }
    tell_apart(&mut dataset.channels, joint);
    Ok(dataset)
}

/// The axis that the rest of the file gives a variable, which may be `like_spectrum` in length.
fn abscissa(
    variable: &Variable,
    like_spectrum: bool,
    facts: &Facts,
    axes: &mut Axes,
    warnings: &mut Vec<String>,
) -> Option<Abscissa> {
    let [time, frequency] = [Domain::Time, Domain::Frequency].map(|it| (it, variable.len()));
    let place = &variable.place;
    let name = variable.columns[0].name.to_lowercase();
    let mut words = name.split(|c: char| !c.is_alphabetic());
    let is_part = words.any(|word| ["re", "im", "real", "imag", "imaginary"].contains(&word));
    let order = match like_spectrum || is_part {
        true => [frequency, time],
        false => [time, frequency],
    };
    // A spectrum is often saved beside the rate and the times of the record that it came from.
    let wanted = &order[..if variable.is_complex() { 1 } else { 2 }];
    let near = (wanted.iter()).find_map(|&it| axes.find(Some(place), it, warnings));
    near.or_else(|| (wanted.iter()).find_map(|&it| facts.axis(place, it, warnings)))
        .or_else(|| order.iter().find_map(|&it| axes.find(None, it, warnings)))
}

/// How many channels an array makes.
fn width(array: &Array) -> usize {
    array.real.len() / array.shape.iter().copied().max().unwrap_or(1).max(1)
}

/// The lines of an array along its longest side, each like `model`.
fn columns(array: Array, mut model: Channel) -> Result<Vec<Channel>, Problem> {
    let count = width(&array);
    if count == 1 {
        if model.name.is_empty() {
            model.name = "column 1".into();
        }
        return Ok(vec![Channel {
            values: array.real,
            imaginary: array.imaginary,
            ..model
        }]);
    }
    // The length of each side, and how far apart its elements are stored.
    let mut sides: Vec<(usize, usize)> = (0..array.shape.len())
        .map(|side| match array.column_major {
            true => (array.shape[side], array.shape[..side].iter().product()),
            false => (array.shape[side], array.shape[side + 1..].iter().product()),
        })
        .filter(|(length, _)| *length > 1)
        .collect();
    let longest = sides
        .iter()
        .position(|side| side.0 * count == array.real.len());
    let (length, stride) = sides.remove(longest.unwrap_or(0));
    let stem = Some(model.name.as_str()).filter(|it| !it.is_empty());
    let column = |mut index: usize| {
        let (mut first, mut numbers) = (0, Vec::new());
        for (length, stride) in sides.iter().rev() {
            first += index % length * stride;
            numbers.insert(0, (index % length + 1).to_string());
            index /= length;
        }
        let line = |all: &Vec<f64>| {
            let mut line = room_for(length)?;
            line.extend(all[first..].iter().step_by(stride).take(length));
            Ok::<_, Problem>(line)
        };
        Ok(Channel {
            name: format!("{} {}", stem.unwrap_or("column"), numbers.join(",")),
            values: line(&array.real)?,
            imaginary: array.imaginary.as_ref().map(line).transpose()?,
            ..model.clone()
        })
    };
    (0..count).map(column).collect()
}

/// Puts the group before each name that several channels have.
fn tell_apart(channels: &mut [Channel], joint: &str) {
    let mut counts: HashMap<String, usize> = HashMap::new();
    for channel in channels.iter() {
        *counts.entry(channel.name.clone()).or_default() += 1;
    }
    for channel in channels {
        if counts[&channel.name] > 1 && !channel.group.is_empty() {
            channel.name = format!("{}{joint}{}", channel.group, channel.name);
        }
    }
}

fn describe(value: &Value) -> String {
    match value {
        Value::Text(text) => format!("\"{text}\""),
        Value::Unread(what) => format!("{what}, not read"),
        Value::Numbers(array) => match (&array.real[..], &array.imaginary) {
            ([], _) => "nothing".into(),
            ([only], None) => significant(*only, 8),
            (_, imaginary) => {
                let sides: Vec<String> = array.shape.iter().map(usize::to_string).collect();
                let kind = imaginary.as_ref().map_or("", |_| " complex");
                format!("{}{kind} numbers", sides.join(" × "))
            }
        },
    }
}

fn nothing_in(contents: &[Entry]) -> String {
    let shown = contents
        .iter()
        .filter(|content| !content.is_attribute)
        .take(12);
    let listed: Vec<String> = shown
        .map(|entry| format!("`{}` ({})", entry.name, entry.holds))
        .collect();
    match listed.is_empty() {
        true => "the file holds no arrays".into(),
        false => format!(
            "the file holds no array of numbers that can be read, only {}; save the signals as \
             plain vectors",
            listed.join(", ")
        ),
    }
}
