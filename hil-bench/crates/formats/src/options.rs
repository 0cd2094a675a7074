//! The options that settle what a file leaves open.

use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use units::{Dimension, Frequency, Unit, Value};

use super::channel::scale_of;
use super::{Abscissa, Channel, Dataset, Domain, Parsed, heading};
use crate::axis::FEWEST_SAMPLES;

/// How to read measured data.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The unit of a channel; without a name, of every channel.
    pub unit: Vec<GivenUnit>,
    /// The sensitivity of a channel recorded in volts, such as "hammer=2.25 mV/N".
    pub sensitivity: Vec<Sensitivity>,
    /// The sample rate, where the file has none or a rounded one.
    pub rate: Option<Frequency>,
    /// The step between the lines of a spectrum, where the file has none.
    pub frequency_step: Option<Frequency>,
    /// The frequency of its first line. Default: 0 Hz.
    pub frequency_start: Option<Frequency>,
    /// The headings, such as `real [m/N]`, of a table or a matrix with as many columns of numbers.
    pub columns: Columns,
    /// What separates the cells of a text table. Default: detected.
    pub separator: Option<Separator>,
    /// The decimal mark of a text table. Default: detected.
    pub decimal: Option<Decimal>,
    /// The sheet of a workbook.
    pub sheet: Option<String>,
}

/// What separates the cells of a text table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is named for its character")]
pub enum Separator {
    Tab,
    Semicolon,
    Bar,
    Comma,
    Space,
}

impl Separator {
    /// All, with those first that are never part of a number.
    pub(crate) const ALL: [Self; 5] = [
        Self::Tab,
        Self::Semicolon,
        Self::Bar,
        Self::Comma,
        Self::Space,
    ];
}

/// The headings of columns, written with commas between them.
#[derive(Debug, Clone, Default)]
pub struct Columns {
    headings: Vec<String>,
    found: Arc<AtomicBool>,
}

impl FromStr for Columns {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self {
            headings: text.split(',').map(|it| it.trim().to_owned()).collect(),
            found: Arc::default(),
        })
    }
}

/// The decimal mark of a text table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is named for its character")]
pub enum Decimal {
    Point,
    Comma,
}

/// An option that is about channels which no file has.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum UnknownChannel {
    /// The name in a unit or a sensitivity.
    #[error(
        "--unit or --sensitivity names `{0}`, but no channel has that name; \
         `hil-bench inspect FILE` lists them"
    )]
    Name(String),
    /// The number of headings.
    #[error(
        "--columns has {0} headings, but no table or matrix has that many columns of numbers, \
         its axis included"
    )]
    Columns(usize),
}

/// The name of a channel in a flag, which remembers whether any file had it.
#[derive(Debug, Clone)]
struct Name {
    text: String,
    found: Arc<AtomicBool>,
}

impl Name {
    fn new(text: &str) -> Self {
        Self {
            text: text.trim().to_owned(),
            found: Arc::default(),
        }
    }

    fn names(&self, channel: &Channel) -> bool {
        let names = channel.is_named(&self.text);
        self.found.fetch_or(names, Ordering::Relaxed);
        names
    }
}

/// The unit of one channel or of all, written `[NAME=]UNIT`.
#[derive(Debug, Clone)]
pub struct GivenUnit {
    channel: Option<Name>,
    unit: String,
}

impl GivenUnit {
    /// A force for all channels, or for `Fz`, is not meant for the motion beside it or the feed `fz`.
    fn spares(&self, channel: &Channel) -> bool {
        let is_force = scale_of(&self.unit).is_some_and(|it| it.dimension == Dimension::FORCE);
        let exact = (self.channel.as_ref()).is_some_and(|name| name.text == channel.name);
        let could_be_force = matches!(
            channel.dimension(),
            None | Some(Dimension::FORCE | Dimension::VOLTAGE | Dimension::MASS | Dimension::NONE)
        );
        // A phase keeps its degrees.
        let is_phase = self.channel.is_none() && channel.dimension() == Some(Dimension::ANGLE);
        is_phase || (is_force && !could_be_force && !exact)
    }
}

impl FromStr for GivenUnit {
    type Err = String;

    fn from_str(text: &str) -> Parsed<Self> {
        let (channel, unit) = text
            .rsplit_once('=')
            .map_or((None, text), |(name, unit)| (Some(Name::new(name)), unit));
        if scale_of(unit).is_none() {
            return Err(Unit::of_signal(unit)
                .map_or_else(|error| error.to_string(), |_| "the unit is empty".into()));
        }
        Ok(Self {
            channel,
            unit: unit.to_owned(),
        })
    }
}

/// A sensor's figure, turned into the measured quantity per volt.
#[derive(Debug, Clone)]
pub struct Sensitivity {
    channel: Name,
    per_volt: Value,
}

impl FromStr for Sensitivity {
    type Err = String;

    fn from_str(text: &str) -> Parsed<Self> {
        let parse = || {
            let (channel, figure) = text.rsplit_once('=')?;
            let figure = figure.trim();
            let (number, unit) = figure
                .split_at(figure.find(|c: char| !c.is_ascii_digit() && !"+-.eE".contains(c))?);
            let number = number
                .parse::<f64>()
                .ok()
                .filter(|number| number.is_normal())?;
            // Data sheets write mV/m/s² for mV/(m/s²).
            let (above, below) = unit.split_once('/')?;
            let per_volt = match (scale_of(above)?, scale_of(below)?) {
                (volts, quantity) if volts.dimension == Dimension::VOLTAGE => Value {
                    si: quantity.si / (number * volts.si),
                    dimension: quantity.dimension,
                },
                _ => {
                    let (quantity, volts) = unit.rsplit_once('/')?;
                    let (quantity, volts) = (
                        scale_of(quantity)?,
                        scale_of(volts)?.expect(Dimension::VOLTAGE).ok()?,
                    );
                    Value {
                        si: number * quantity.si / volts,
                        dimension: quantity.dimension,
                    }
                }
            };
            Some(Self {
                channel: Name::new(channel),
                per_volt,
            })
        };
        parse().ok_or_else(|| "write it like \"hammer=2.25 mV/N\" or \"probe=50 um/V\"".into())
    }
}

impl ReadOptions {
    /// Refuses an option whose channels were in none of the files read so far.
    pub fn check_names(&self) -> Result<(), UnknownChannel> {
        let units = self.unit.iter().filter_map(|given| given.channel.as_ref());
        let mut names = units.chain(self.sensitivity.iter().map(|sensor| &sensor.channel));
        let Columns { headings, found } = &self.columns;
        match names.find(|name| !name.found.load(Ordering::Relaxed)) {
            Some(Name { text, .. }) => Err(UnknownChannel::Name(text.clone())),
            None if headings.is_empty() || found.load(Ordering::Relaxed) => Ok(()),
            None => Err(UnknownChannel::Columns(headings.len())),
        }
    }

    /// Gives `columns` the headings of the options if there are as many, and says whether it did.
    pub(crate) fn name_columns(&self, columns: &mut [Channel]) -> bool {
        let Columns { headings, found } = &self.columns;
        let fits = !headings.is_empty() && headings.len() == columns.len();
        for (column, heading) in columns.iter_mut().zip(headings).filter(|_| fits) {
            let named = heading::channel(heading, "");
            column.name = named.name;
            if !named.unit.is_empty() {
                column.set_unit(&named.unit);
            }
        }
        found.fetch_or(fits, Ordering::Relaxed);
        fits
    }

    /// Gives a column the unit that was named for it. Tables ask before they choose their axis.
    pub(super) fn name_unit(&self, channel: &mut Channel) {
        for given in &self.unit {
            let name = given.channel.as_ref().filter(|_| !given.spares(channel));
            if name.is_some_and(|name| name.names(channel)) {
                channel.set_unit(&given.unit);
            }
        }
    }

    pub(super) fn apply(&self, dataset: &mut Dataset) -> Parsed<()> {
        if self.rate.is_some_and(|rate| rate.si() <= 0.0) {
            return Err("--rate must be positive".into());
        }
        self.apply_frequencies(&mut dataset.channels)?;
        for channel in &mut dataset.channels {
            let for_all = self.unit.iter().rfind(|given| given.channel.is_none());
            if let Some(given) = for_all.filter(|given| !given.spares(channel)) {
                channel.set_unit(&given.unit);
            }
            self.name_unit(channel);
            if let Some(sensor) = self
                .sensitivity
                .iter()
                .rfind(|sensor| sensor.channel.names(channel))
            {
                let volts = match channel.scale {
                    None if channel.unit.is_empty() => Some(1.0),
                    scale => scale.and_then(|scale| scale.expect(Dimension::VOLTAGE).ok()),
                };
                let volts = volts.ok_or_else(|| {
                    format!(
                        "`{}` is in {}, not in volts, so --sensitivity does not apply; see --unit",
                        channel.name, channel.unit
                    )
                })?;
                let scale = Value {
                    si: volts * sensor.per_volt.si,
                    ..sensor.per_volt
                };
                (channel.unit, channel.scale) = (scale.to_string(), Some(scale));
            }
            if let Some(rate) = self
                .rate
                .filter(|_| channel.abscissa.domain != Domain::Frequency)
            {
                let first = if channel.abscissa.domain == Domain::Time {
                    channel.position(0)
                } else {
                    0.0
                };
                channel.abscissa = Abscissa::even(Domain::Time, first, rate.si().recip());
            }
        }
        let is_record = |channel: &&Channel| {
            channel.abscissa.domain == Domain::Other && channel.values.len() >= FEWEST_SAMPLES
        };
        let mut lost = dataset.channels.iter().filter(is_record);
        if let Some(channel) = lost.next().filter(|_| !dataset.contents.is_empty()) {
            let others = match lost.count() {
                0 => String::new(),
                count => format!(", nor for {count} more"),
            };
            dataset.warnings.push(format!(
                "the file has no time or frequency for `{}`{others}; give --rate for a record, or \
                 --frequency-step for a spectrum",
                channel.name
            ));
        }
        Ok(())
    }

    /// Puts the spectra on the given lines: those that the file shows to be spectra, or else all
    /// channels without an axis.
    fn apply_frequencies(&self, channels: &mut [Channel]) -> Parsed<()> {
        let Some(step) = self.frequency_step.map(Frequency::si) else {
            return Ok(());
        };
        let first = self.frequency_start.map_or(0.0, Frequency::si);
        if step <= 0.0 || first < 0.0 {
            return Err(
                "--frequency-step must be positive, and --frequency-start not negative".into(),
            );
        }
        let is_spectrum =
            |it: &&Channel| it.abscissa.domain == Domain::Frequency || it.imaginary.is_some();
        let spectra = channels.iter().filter(is_spectrum);
        let lengths: std::collections::HashSet<usize> =
            spectra.map(|spectrum| spectrum.values.len()).collect();
        for channel in channels {
            let fits = lengths.is_empty() || lengths.contains(&channel.values.len());
            if fits && channel.abscissa.domain != Domain::Time {
                channel.abscissa = Abscissa::even(Domain::Frequency, first, step);
            }
        }
        Ok(())
    }
}
