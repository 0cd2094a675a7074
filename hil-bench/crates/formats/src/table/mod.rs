//! Text tables: CSV, TSV, columns of text and Kistler DynoWare exports.

pub(crate) mod cells;
mod commas;
mod layout;

use std::borrow::Cow;

use units::{Dimension, Value};

pub(crate) use layout::{has_numbers, is_comment};

use self::commas::Reading;
use self::layout::Layout;
use super::channel::key;
use super::options::Decimal;
use super::{
    Abscissa, Channel, Dataset, Domain, MAX_VALUES, Parsed, ReadOptions, TextColumn, axis, excerpt,
    heading, plausible, printable, room_for,
};

pub(super) fn read(text: &str, args: &ReadOptions) -> Parsed<Dataset> {
    let layout = Layout::of(text, args)?;
    let mut body = Body::new(&layout, text)?;
    body.read(text)?;
    let Body {
        mut columns,
        text_columns,
        mut warnings,
        rows,
        ..
    } = body;

    let promised = layout
        .noted(&["samplesperchannel"])
        .map(|count| plausible(count as u64))
        .transpose()?;
    if let Some(promised) = promised.filter(|&promised| promised > rows) {
        warnings.push(format!(
            "the header promises {promised} samples, and there are {rows}"
        ));
    }
    let places = (0..layout.numeric.len()).filter(|&index| !layout.numeric[index]);
    for (column, index) in text_columns.iter().zip(places) {
        let has_unit = layout
            .channel(index)
            .scale
            .is_some_and(|scale| scale.dimension != Dimension::NONE);
        let is_quantity = |cell: &&str| {
            (has_unit && cell.contains(|c: char| c.is_ascii_digit()))
                || cells::is_number(cell)
                || cell.parse::<Value>().is_ok()
        };
        if let Some(cell) = column.cells().take(1000).find(is_quantity) {
            warnings.push(format!(
                "`{}` is read as text, although it holds `{}`; a column of numbers has its unit \
                 in the heading and nothing else in its cells",
                column.name,
                excerpt(cell)
            ));
        }
    }
    columns.retain(|column| {
        !column.name.is_empty() || column.values.iter().any(|value| !value.is_nan())
    });
    for (index, column) in columns.iter_mut().enumerate() {
        if column.name.is_empty() {
            column.name = format!("column {}", index + 1);
        }
    }
    let bare = !args.name_columns(&mut columns) && layout.names.is_empty();
    columns.iter_mut().for_each(|column| args.name_unit(column));
    let rate = layout.noted(&["samplingratehz", "sampleratehz"]);
    let noted = rate.map(|rate| Abscissa::even(Domain::Time, 0.0, rate.recip()));
    let channels = axis::attach(columns, bare, noted, &mut warnings);
    let has_axis = |channel: &Channel| channel.abscissa.domain != Domain::Other;
    let clock = text_columns
        .iter()
        .find(|column| key(&column.name).contains("time"));
    if let Some(clock) = clock.filter(|_| rows >= axis::FEWEST_SAMPLES)
        && !channels.iter().any(has_axis)
        && args.rate.is_none()
    {
        warnings.push(format!(
            "`{}` holds text, so it is not taken as the axis; give the sample rate with --rate",
            clock.name
        ));
    }
    if channels.is_empty() {
        return Err(
            "the table has an axis but no column of values; it may need --separator".into(),
        );
    }
    let is_dynoware = layout.notes.iter().any(|note| note.starts_with("DynoWare"));
    let kind = if is_dynoware {
        "DynoWare export"
    } else {
        "text table"
    };
    let marks = format!(
        "separator {:?}, decimal {:?}",
        layout.separator, layout.decimal
    );
    let format = format!("{kind}, {}", marks.to_lowercase());
    Ok(Dataset {
        format,
        channels,
        text_columns,
        notes: layout.notes,
        bare,
        warnings,
        ..Dataset::default()
    })
}

impl Layout {
    /// An empty channel with the name and the unit of a column.
    fn channel(&self, column: usize) -> Channel {
        let [name, unit] =
            [&self.names, &self.units].map(|row| row.get(column).map_or("", String::as_str));
        heading::channel(name, unit)
    }

    /// The number that ends a note with one of these labels: `Sampling rate [Hz]: 10000`.
    fn noted(&self, labels: &[&str]) -> Option<f64> {
        self.notes.iter().find_map(|note| {
            let (label, value) = note.rsplit_once([':', '='])?;
            let value = value.trim().parse().ok().filter(|value: &f64| *value > 0.0);
            value.filter(|_| labels.contains(&key(label).as_str()))
        })
    }
}

/// The rows of data, as they are gathered.
struct Body<'a> {
    layout: &'a Layout,
    columns: Vec<Channel>,
    text_columns: Vec<TextColumn>,
    rows: usize,
    warnings: Vec<String>,
}

impl<'a> Body<'a> {
    fn new(layout: &'a Layout, text: &str) -> Parsed<Self> {
        let lines = text.split('\n').filter(|line| !line.is_empty()).count();
        if lines.saturating_mul(layout.numeric.len()) > MAX_VALUES {
            return Err(format!(
                "a table is limited to {MAX_VALUES} cells; split the record"
            ));
        }
        let (mut columns, mut text_columns) = (Vec::new(), Vec::new());
        for (index, &numeric) in layout.numeric.iter().enumerate() {
            if numeric {
                columns.push(Channel {
                    values: room_for(lines)?,
                    ..layout.channel(index)
                });
            } else {
                text_columns.push(TextColumn {
                    name: printable(layout.names.get(index).map_or("", String::as_str)),
                    ..TextColumn::default()
                });
            }
        }
        Ok(Self {
            layout,
            columns,
            text_columns,
            rows: 0,
            warnings: Vec::new(),
        })
    }

    fn read(&mut self, text: &str) -> Parsed<()> {
        let layout = self.layout;
        let (mut cells, mut numbers) = (Vec::new(), Vec::new());
        // Words after the last row are a footer. Before another row they are an error.
        let mut footer: Option<(usize, String)> = None;
        let (mut guessed, mut widths, mut last_line) = (Vec::new(), [0, 0], 0);
        for (line, record) in cells::records(text).skip_while(|(line, _)| *line < layout.first_line)
        {
            let width = layout.separator.split(record, &mut cells);
            let repeats = |row: &[String]| {
                cells.len() == row.len() && cells.iter().zip(row).all(|(a, b)| a == b)
            };
            if cells.is_empty()
                || layout::is_comment(record)
                || repeats(&layout.names)
                || repeats(&layout.units)
            {
                continue;
            }
            let outcome = if layout.shared_comma {
                self.join(&cells, &mut numbers)
                    .map(|certain| guessed.extend((!certain).then_some(line)))
            } else {
                self.numbers(&cells, &mut numbers)
            };
            match (outcome, &footer) {
                (Ok(()), None) => {
                    self.push(&cells, &numbers);
                    (widths, last_line) = ([widths[1], width], line);
                }
                (Ok(()), Some((line, problem))) => return Err(format!("line {line}: {problem}")),
                (Err(problem), None) if cells::is_number(&cells[0]) => {
                    return Err(format!("line {line}: {problem}"));
                }
                (Err(problem), _) => drop(footer.get_or_insert((line, problem))),
            }
        }
        let full = if layout.shared_comma {
            0
        } else {
            widths[0].min(layout.numeric.len())
        };
        if widths[1] < full && footer.is_none() && !text.ends_with('\n') {
            return Err(format!(
                "line {last_line}: the file is cut off in the middle of a row; copy it again, \
                 or remove that line"
            ));
        }
        match footer {
            Some((line, problem)) if self.rows == 0 => {
                return Err(format!("line {line}: {problem}"));
            }
            Some((line, problem)) => self.warnings.push(format!(
                "left out everything from line {line}, where {problem}"
            )),
            None => {}
        }
        if let Some(line) = guessed.first() {
            self.warnings.push(format!(
                "the comma is both separator and decimal mark, and {} rows from line {line} can \
                 be read in several ways; each was read as the nearest to the row before. Export \
                 with another separator to be sure",
                guessed.len()
            ));
        }
        Ok(())
    }

    /// Replaces the previous row's `numbers`, and says whether there was only one way to.
    fn join(&self, pieces: &[Cow<str>], numbers: &mut Vec<f64>) -> Parsed<bool> {
        let (row, certain) = match commas::join(pieces, self.columns.len(), numbers) {
            Reading::Certain(row) => (row, true),
            Reading::Nearest(row) => (row, false),
            Reading::Impossible => {
                return Err(format!(
                    "the comma is both separator and decimal mark, and this row does not make {} \
                     numbers in one way; it may be cut off, or need exporting with another separator",
                    self.columns.len()
                ));
            }
        };
        *numbers = row;
        Ok(certain)
    }

    fn numbers(&self, cells: &[Cow<str>], numbers: &mut Vec<f64>) -> Parsed<()> {
        let Layout {
            numeric, decimal, ..
        } = self.layout;
        if cells.len() > numeric.len() {
            return Err(format!(
                "the row has {} cells and the table {} columns; check it, or give --separator",
                cells.len(),
                numeric.len()
            ));
        }
        numbers.clear();
        for (index, _) in numeric.iter().enumerate().filter(|(_, numeric)| **numeric) {
            let cell = cells.get(index).map_or("", |cell| cell);
            numbers.push(match cells::number(cell, *decimal) {
                Some(number) => number,
                None if cells::is_missing(cell) => f64::NAN,
                None => {
                    let remedy = match (cells::is_number(cell), decimal) {
                        (true, Decimal::Point) => {
                            " with a decimal point, as those above are; use one mark throughout"
                        }
                        (true, Decimal::Comma) => {
                            " with a decimal comma, as those above are; use one mark throughout"
                        }
                        (false, _) => "; correct or empty the cell",
                    };
                    return Err(format!(
                        "`{}` in column {} is not a number{remedy}",
                        excerpt(cell),
                        index + 1
                    ));
                }
            });
        }
        Ok(())
    }

    fn push(&mut self, cells: &[Cow<str>], numbers: &[f64]) {
        for (column, number) in self.columns.iter_mut().zip(numbers) {
            column.values.push(*number);
        }
        let places = self
            .layout
            .numeric
            .iter()
            .enumerate()
            .filter(|(_, numeric)| !**numeric);
        for (column, (index, _)) in self.text_columns.iter_mut().zip(places) {
            column.lines.extend(
                cells
                    .get(index)
                    .map_or("", |cell| cell)
                    .chars()
                    .map(|c| if c == '\n' { ' ' } else { c }),
            );
            column.lines.push('\n');
        }
        self.rows += 1;
    }
}
