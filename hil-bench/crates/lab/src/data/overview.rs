//! What `inspect` shows of a file.

use std::fmt;
use std::path::PathBuf;

use formats::{Channel, Content, Dataset, Domain, Entry};
use plot::{Axis, Figure, Layer, Marker, Panel};
use serde::Serialize;
use units::significant;

use super::results::titled;
use crate::output::write_columns;

/// The most channels in the plot, and in the printed table.
const MAX_PLOTTED: usize = 8;
const MAX_PRINTED: usize = 200;
/// The most entries of a container that are printed.
const MOST_ENTRIES: usize = 40;
/// A longer channel is drawn as the extremes of this many stretches.
const STRETCHES: usize = 2000;

/// The summary of a file.
#[derive(Serialize)]
pub struct Overview<'a> {
    version: u32,
    file: String,
    format: &'a str,
    channels: Vec<Summary<'a>>,
    text_columns: Vec<&'a str>,
    /// Everything in a container, as the file names it.
    contents: &'a [Entry],
    notes: &'a [String],
    warnings: &'a [String],
    plot: String,
}

/// One channel. Its values are in the file's own unit.
#[derive(Serialize)]
struct Summary<'a> {
    name: &'a str,
    unit: &'a str,
    si_unit: Option<String>,
    to_si: Option<f64>,
    content: Content,
    complex: bool,
    segment: usize,
    points: usize,
    missing: usize,
    sum_abs: f64,
    sum: f64,
    /// The real and the imaginary part.
    first: [f64; 2],
    last: [f64; 2],
    min: f64,
    max: f64,
    /// The axis is in s or Hz, as its domain says.
    axis: Domain,
    axis_first: f64,
    axis_last: f64,
    axis_step: Option<f64>,
    sample_rate_hz: Option<f64>,
}

impl<'a> Overview<'a> {
    /// Summarises `dataset`, whose figure is at `plot`.
    pub fn new(dataset: &'a Dataset, plot: PathBuf) -> Self {
        Self {
            version: 1,
            file: dataset.path.display().to_string(),
            format: &dataset.format,
            channels: dataset.channels.iter().map(Summary::new).collect(),
            text_columns: dataset
                .text_columns
                .iter()
                .map(|column| column.name.as_str())
                .collect(),
            contents: &dataset.contents,
            notes: &dataset.notes,
            warnings: &dataset.warnings,
            plot: plot.display().to_string(),
        }
    }
}

impl<'a> Summary<'a> {
    fn new(channel: &'a Channel) -> Self {
        let last = channel.values.len().saturating_sub(1);
        let value = |point: usize| {
            let imaginary = channel
                .imaginary
                .as_ref()
                .and_then(|parts| parts.get(point));
            [
                channel.values.get(point).copied().unwrap_or(f64::NAN),
                imaginary.copied().unwrap_or(0.0),
            ]
        };
        let shown = || (0..channel.values.len()).map(|point| shown(channel, point));
        let step = channel.step();
        Self {
            name: &channel.name,
            unit: &channel.unit,
            si_unit: channel.dimension().map(|dimension| dimension.symbol()),
            to_si: channel.scale.map(|scale| scale.si),
            content: channel.content,
            complex: channel.imaginary.is_some(),
            segment: channel.segment,
            points: channel.values.len(),
            missing: channel.values.iter().filter(|value| value.is_nan()).count(),
            sum_abs: channel
                .magnitudes()
                .filter(|value| !value.is_nan())
                .fold(0.0, |sum, value| sum + value),
            sum: channel
                .values
                .iter()
                .filter(|value| !value.is_nan())
                .fold(0.0, |sum, value| sum + value),
            first: value(0),
            last: value(last),
            min: shown().fold(f64::NAN, f64::min),
            max: shown().fold(f64::NAN, f64::max),
            axis: channel.abscissa.domain,
            axis_first: channel.position(0),
            axis_last: channel.position(last),
            axis_step: step,
            sample_rate_hz: step
                .filter(|_| channel.abscissa.domain == Domain::Time)
                .map(f64::recip),
        }
    }

    fn cells(&self, number: usize) -> [String; 6] {
        let short = |number| significant(number, 6);
        let span = format!("{} to {}", short(self.axis_first), short(self.axis_last));
        let axis = match (self.axis, self.axis_step) {
            (Domain::Time, Some(step)) => format!("{span} s at {} Hz", short(step.recip())),
            (Domain::Time, None) => format!("{span} s, uneven"),
            (Domain::Frequency, Some(step)) => format!("{span} Hz by {} Hz", short(step)),
            (Domain::Frequency, None) => format!("{span} Hz, uneven"),
            (Domain::Other, _) => "none".to_owned(),
        };
        let unit = match (self.unit, self.to_si) {
            ("", _) => "none".to_owned(),
            (unit, None) => format!("{unit} (unknown)"),
            (unit, Some(_)) => unit.to_owned(),
        };
        let points = match self.missing {
            0 => self.points.to_string(),
            missing => format!("{} ({missing} empty)", self.points),
        };
        let values = match (self.min.is_nan(), self.complex) {
            (true, _) => "none".to_owned(),
            (_, complex) => format!(
                "{} to {}{}",
                significant(self.min, 4),
                significant(self.max, 4),
                if complex { " in magnitude" } else { "" }
            ),
        };
        [
            number.to_string(),
            self.name.to_owned(),
            unit,
            points,
            axis,
            values,
        ]
    }
}

impl fmt::Display for Overview<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}\n", self.file, self.format)?;
        let heading = ["", "Channel", "Unit", "Points", "Axis", "Values"].map(str::to_owned);
        let rows = (1..)
            .zip(&self.channels)
            .take(MAX_PRINTED)
            .map(|(number, channel)| channel.cells(number));
        write_columns(f, &[heading].into_iter().chain(rows).collect::<Vec<_>>())?;
        if self.channels.len() > MAX_PRINTED {
            writeln!(
                f,
                "and {} more; --json lists them all",
                self.channels.len() - MAX_PRINTED
            )?;
        }
        if !self.text_columns.is_empty() {
            writeln!(f, "\nColumns of text: {}", self.text_columns.join(", "))?;
        }
        let (attributes, listed): (Vec<&Entry>, _) =
            self.contents.iter().partition(|entry| entry.is_attribute);
        if listed.len() > 1 {
            writeln!(f, "\nThe file holds:")?;
            let row = |entry: &&Entry| [String::new(), entry.name.clone(), entry.holds.clone()];
            let rows: Vec<_> = listed.iter().take(MOST_ENTRIES).map(row).collect();
            write_columns(f, &rows)?;
        }
        let more = listed.len().saturating_sub(MOST_ENTRIES) + attributes.len();
        if more > 0 {
            writeln!(f, "\n--json lists {more} more attributes or entries.")?;
        }
        writeln!(f, "\nPlot: {}", self.plot)
    }
}

/// A point's value, or its magnitude if it is complex.
fn shown(channel: &Channel, point: usize) -> f64 {
    let value = channel.values[point];
    channel
        .imaginary
        .as_ref()
        .map_or(value, |imaginary| value.hypot(imaginary[point]))
}

/// A line through `count` points that keeps their extremes but not their bulk.
fn trace(count: usize, point: impl Fn(usize) -> (f64, f64)) -> Layer {
    let stretch = count.div_ceil(STRETCHES).max(1);
    let extremes = (0..count).step_by(stretch).flat_map(|start| {
        let (mut low, mut high) = (point(start), point(start));
        for next in (start + 1..count.min(start + stretch)).map(&point) {
            low = if next.1 < low.1 || low.1.is_nan() {
                next
            } else {
                low
            };
            high = if next.1 > high.1 || high.1.is_nan() {
                next
            } else {
                high
            };
        }
        if low.0 <= high.0 {
            [low, high]
        } else {
            [high, low]
        }
    });
    Layer::line(extremes).width(1.0)
}

/// A panel for each of the first channels that hold values.
pub fn figure(dataset: &Dataset) -> Figure {
    let name = dataset.path.file_name().unwrap_or_default();
    let mut figure = titled(&name.to_string_lossy(), dataset.is_synthetic());
    let filled: Vec<&Channel> = dataset
        .channels
        .iter()
        .filter(|channel| channel.values.iter().any(|value| !value.is_nan()))
        .collect();
    if filled.len() > MAX_PLOTTED {
        figure = figure.note(format!(
            "The first {MAX_PLOTTED} of {} channels.",
            filled.len()
        ));
    }
    for channel in filled.into_iter().take(MAX_PLOTTED) {
        let x = match channel.abscissa.domain {
            Domain::Time => Axis::si("Time", "s"),
            Domain::Frequency => Axis::new("Frequency", "Hz"),
            Domain::Other => Axis::new("Row", ""),
        };
        let y = match channel.imaginary {
            Some(_) => Axis::new("Magnitude", &channel.unit).log(),
            None => Axis::new("Value", &channel.unit),
        };
        let (count, point) = (channel.values.len(), |point| {
            (channel.position(point), shown(channel, point))
        });
        let layer = if count < 50 {
            Layer::markers((0..count).map(point), Marker::Circle)
        } else {
            trace(count, point)
        };
        figure = figure.panel(
            Panel::new(x, y)
                .title(&channel.name)
                .height(170)
                .with(layer),
        );
    }
    figure
}
