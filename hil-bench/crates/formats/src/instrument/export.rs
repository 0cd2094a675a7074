//! What a dialect's header says of the columns, and the reading of the rows below it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::channel::{Abscissa, Channel, Domain, Positions, key};
use crate::dataset::Dataset;
use crate::options::{Decimal, ReadOptions, Separator};
use crate::table::{cells, is_comment};
use crate::{MAX_COLUMNS, MAX_VALUES, Parsed, excerpt, printable};

/// A line of the file that is not empty.
pub(super) struct Row<'a> {
    pub line: usize,
    pub cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    pub fn number(&self, column: usize) -> Option<f64> {
        number(self.cell(column), None)
    }

    /// Whether a cell is the `label`, which is given as [`key`] reduces it.
    pub fn has(&self, column: usize, label: &str) -> bool {
        self.cell(column).len() < 64 && key(self.cell(column)) == label
    }

    /// The columns that hold the `label`.
    pub fn columns_of(&self, label: &str) -> Vec<usize> {
        let columns = 0..self.cells.len();
        columns.filter(|&column| self.has(column, label)).collect()
    }

    pub fn is_numeric(&self) -> bool {
        let mut filled = self.cells.iter().filter(|cell| !cells::is_missing(cell));
        filled.clone().next().is_some() && filled.all(|cell| cells::is_number(cell))
    }
}

/// Instruments write no thousands separators, so a lone comma is a decimal mark.
pub(super) fn number(cell: &str, decimal: Option<Decimal>) -> Option<f64> {
    let with = |decimal| cells::number(cell, decimal);
    match decimal {
        Some(decimal) => with(decimal),
        None if cell.contains(',') => with(Decimal::Comma).or_else(|| with(Decimal::Point)),
        None => with(Decimal::Point),
    }
}

/// The axis of a trace: `origin` plus `factor` times a column, or times the row's number from 0.
#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    pub domain: Domain,
    pub column: Option<usize>,
    pub origin: f64,
    pub factor: f64,
    /// The step that the header states, which has more digits than the column.
    pub step: Option<f64>,
}

impl Axis {
    /// A column of times, or of frequencies if its `unit` says so. Without one it is in s.
    pub fn in_column(column: usize, unit: &str, step: Option<f64>) -> Parsed<Self> {
        let scale = crate::channel::scale_of(if unit.is_empty() { "s" } else { unit });
        let (domain, factor) = match scale.map(|scale| (scale.dimension, scale.si)) {
            Some((units::Dimension::TIME, factor)) => (Domain::Time, factor),
            Some((units::Dimension::FREQUENCY, factor)) => (Domain::Frequency, factor),
            Some((units::Dimension::SPEED, factor)) => {
                (Domain::Frequency, factor / std::f64::consts::TAU)
            }
            _ => {
                return Err(format!(
                    "the axis is in `{}`, which is no time or frequency; export the waveform over \
                     time",
                    excerpt(unit)
                ));
            }
        };
        Ok(Self {
            domain,
            column: Some(column),
            origin: 0.0,
            factor,
            step: step.map(|step| step * factor),
        })
    }

    /// A time that follows from the number in a `column`, or from that of the row.
    pub fn counted(column: Option<usize>, origin: f64, step: f64) -> Self {
        Self {
            domain: Domain::Time,
            column,
            origin,
            factor: step,
            step: Some(step),
        }
    }

    fn abscissa(&self, listed: Option<&[f64]>) -> Abscissa {
        let at = |value: &f64| self.origin + self.factor * value;
        let Some(listed @ [first, .., last]) = listed else {
            let first = listed.and_then(<[f64]>::first).map_or(self.origin, at);
            return Abscissa::even(self.domain, first, self.step.unwrap_or(self.factor));
        };
        let (first, rounding) = (at(first), 1e-6 * at(first).abs().max(at(last).abs()));
        let fits = |step: &f64| {
            let mut points = listed.iter().enumerate();
            points.all(|(point, value)| {
                (at(value) - first - step * point as f64).abs() < 0.5 * step + rounding
            })
        };
        match self.step.filter(fits) {
            Some(step) => Abscissa::even(self.domain, first, step),
            None => Abscissa {
                domain: self.domain,
                positions: Positions::Listed(Arc::new(listed.iter().map(at).collect())),
            },
        }
    }
}

/// A channel, as yet empty, and where its values are.
pub(super) struct Trace {
    pub channel: Channel,
    pub column: usize,
    pub axis: Axis,
}

/// What a header says.
#[derive(Default)]
pub(super) struct Export {
    pub format: &'static str,
    pub traces: Vec<Trace>,
    /// The line of the first row of data.
    pub first_line: usize,
    /// How many rows there should be.
    pub promised: Option<f64>,
    /// Whether other tables may follow the data.
    pub has_appendix: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// The first `rows` as notes.
pub(super) fn notes(rows: &[Row], width: usize) -> Vec<String> {
    let note = |row: &Row| printable(&row.cells[..row.cells.len().min(width)].join(" "));
    let notes = rows.iter().map(note).filter(|note| !note.is_empty());
    notes.take(40).collect()
}

impl Export {
    pub fn read(
        mut self,
        text: &str,
        separator: Separator,
        options: &ReadOptions,
    ) -> Parsed<Dataset> {
        if self.traces.is_empty() || self.traces.len() > MAX_COLUMNS {
            return Err(format!(
                "the {} must name from 1 to {MAX_COLUMNS} channels",
                self.format
            ));
        }
        let mut columns = self.columns(text, separator, options.decimal)?;
        let mut channels = Vec::new();
        let mut axes: BTreeMap<Option<usize>, Abscissa> = BTreeMap::new();
        for Trace {
            channel,
            column,
            axis,
        } in self.traces
        {
            let mut values = columns.remove(&column).unwrap_or_default();
            // A slower channel ends in an earlier row than a faster one.
            let listed = axis
                .column
                .and_then(|column| columns.get(&column))
                .map(|listed| {
                    let last = listed.iter().rposition(|value| !value.is_nan());
                    &listed[..last.map_or(0, |last| last + 1)]
                });
            values.truncate(listed.map_or(usize::MAX, <[f64]>::len));
            let abscissa = axes
                .entry(axis.column)
                .or_insert_with(|| axis.abscissa(listed));
            channels.extend((!values.is_empty()).then(|| Channel {
                values,
                abscissa: abscissa.clone(),
                ..channel
            }));
        }
        let rows = channels.iter().map(|channel| channel.values.len()).max();
        let rows = rows.ok_or_else(|| format!("the {} has no rows of data", self.format))?;
        if let Some(promised) = self.promised.filter(|&promised| promised > rows as f64) {
            self.warnings.push(format!(
                "the header promises {promised} samples, and there are {rows}"
            ));
        }
        Ok(Dataset {
            format: self.format.into(),
            channels,
            notes: self.notes,
            warnings: self.warnings,
            ..Dataset::default()
        })
    }

    /// The numbers of each column that a trace needs.
    fn columns(
        &mut self,
        text: &str,
        separator: Separator,
        decimal: Option<Decimal>,
    ) -> Parsed<BTreeMap<usize, Vec<f64>>> {
        let axes: Vec<usize> = self
            .traces
            .iter()
            .filter_map(|trace| trace.axis.column)
            .collect();
        let wanted = self
            .traces
            .iter()
            .map(|trace| trace.column)
            .chain(axes.clone());
        let mut columns: BTreeMap<usize, Vec<f64>> = wanted.map(|it| (it, Vec::new())).collect();
        let is_axis: Vec<bool> = columns.keys().map(|column| axes.contains(column)).collect();
        let width = columns.keys().last().map_or(0, |last| last + 1);
        let (mut cells, mut row, mut clock) = (Vec::new(), Vec::new(), Clock::default());
        let (mut footer, mut rows, mut last) = (None::<String>, 0, (0, width));
        let records = cells::records(text).skip_while(|(line, _)| *line < self.first_line);
        for (line, record) in records.filter(|(_, record)| !is_comment(record)) {
            let count = separator.split(record, &mut cells);
            if cells.first().is_some_and(|cell| cell == "EOF") {
                break;
            }
            row.clear();
            let problem = columns
                .keys()
                .zip(&is_axis)
                .find_map(|(&column, &is_axis)| {
                    let cell = cells.get(column).map_or("", |cell| cell);
                    let value = (is_axis.then(|| clock.milliseconds(cell)).flatten())
                        .or_else(|| number(cell, decimal))
                        .or_else(|| cells::is_missing(cell).then_some(f64::NAN));
                    row.extend(value);
                    value.is_none().then(|| {
                        let (cell, column) = (excerpt(cell), column + 1);
                        format!("line {line}: `{cell}` in column {column} is not a number")
                    })
                });
            match (problem, &footer) {
                (Some(problem), _) if !self.has_appendix => drop(footer.get_or_insert(problem)),
                (Some(problem), _) => {
                    footer = Some(problem);
                    break;
                }
                (None, _) if row.iter().all(|value| value.is_nan()) => {}
                (None, Some(problem)) => {
                    return Err(format!("{problem}; correct or empty the cell"));
                }
                (None, None) if cells.iter().skip(width).any(|cell| cells::is_number(cell)) => {
                    return Err(format!(
                        "line {line}: the row has more numbers than the header has columns; if \
                         the comma is also the decimal mark, export with another separator"
                    ));
                }
                (None, None) => {
                    (rows, last) = (rows + 1, (line, count));
                    if rows * row.len() > MAX_VALUES {
                        return Err(format!(
                            "a table is limited to {MAX_VALUES} cells; split the record"
                        ));
                    }
                    (columns.values_mut().zip(&row)).for_each(|(all, value)| all.push(*value));
                }
            }
        }
        match footer {
            Some(problem) if rows == 0 => return Err(problem),
            Some(problem) => self
                .warnings
                .push(format!("left out everything from {problem}")),
            None if last.1 < width && !text.ends_with(['\n', 'F']) && !self.has_appendix => {
                return Err(format!(
                    "line {}: the file is cut off in the middle of a row; copy it again, or \
                     remove that line",
                    last.0
                ));
            }
            None => {}
        }
        Ok(columns)
    }
}

/// Turns the time stamps of Windows, in steps of 100 ns since 1601, into the time since the first.
/// They have more digits than a floating-point number keeps.
#[derive(Default)]
struct Clock(Option<i64>);

impl Clock {
    fn milliseconds(&mut self, cell: &str) -> Option<f64> {
        let stamp: i64 = Some(cell).filter(|cell| cell.len() == 18)?.parse().ok()?;
        Some((stamp - *self.0.get_or_insert(stamp)) as f64 / 1e4)
    }
}
