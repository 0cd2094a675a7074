//! Works out from its first lines how a table is written.

use std::borrow::Cow;

use super::cells::{self, is_missing, is_number, number};
use super::{commas, heading};
use crate::data::options::{Decimal, Separator};
use crate::data::{MAX_COLUMNS, Parsed, ReadArgs, excerpt, printable};

/// How many lines that are not blank are looked at.
const SAMPLE: usize = 500;

/// How a table is written.
pub(super) struct Layout {
    pub separator: Separator,
    pub decimal: Decimal,
    /// Whether the comma is the separator and, without quotes, the decimal mark as well.
    pub shared_comma: bool,
    /// The line of the first row of data.
    pub first_line: usize,
    /// For each column, whether it holds numbers rather than text.
    pub numeric: Vec<bool>,
    /// The headings and the units. Either may be short or empty.
    pub names: Vec<String>,
    pub units: Vec<String>,
    /// The lines above them.
    pub notes: Vec<String>,
}

struct Row<'a> {
    line: usize,
    text: &'a str,
    cells: Vec<Cow<'a, str>>,
    numbers: usize,
}

impl Row<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

fn sample(text: &str, separator: Separator) -> Vec<Row<'_>> {
    let rows = cells::records(text).filter_map(|(line, text)| {
        let mut cells = Vec::new();
        separator.split(text, &mut cells);
        let numbers = if is_comment(text) {
            0
        } else {
            cells.iter().filter(|cell| is_number(cell)).count()
        };
        (!cells.is_empty()).then_some(Row {
            line,
            text,
            cells,
            numbers,
        })
    });
    rows.take(SAMPLE).collect()
}

pub(super) fn is_comment(line: &str) -> bool {
    line.starts_with(['#', '%']) && !line.starts_with("#N/A")
}

/// Whether tab-separated text has two rows with numbers.
pub fn has_numbers(text: &str) -> bool {
    sample(text, Separator::Tab)
        .iter()
        .filter(|row| row.numbers > 0)
        .count()
        > 1
}

/// The separator that makes rows of numbers of the most lines.
fn separator(text: &str) -> Separator {
    let score = |separator| {
        let rows = sample(text, separator);
        let numeric = rows.iter().filter(|row| {
            row.numbers > 0 && (row.cells.len() > 1 || row.text.trim() != row.cells[0])
        });
        // Tabs and semicolons are never part of a number, as commas and spaces can be.
        let sure = !matches!(separator, Separator::Comma | Separator::Space);
        numeric
            .map(|row| {
                if sure {
                    1.0
                } else {
                    row.numbers as f64 / row.filled() as f64
                }
            })
            .sum::<f64>()
    };
    let single = sample(text, Separator::Tab)
        .iter()
        .filter(|row| {
            number(row.text.trim(), Decimal::Point).is_some() && !row.text.contains([',', ' '])
        })
        .count();
    let candidates = [
        Separator::Tab,
        Separator::Semicolon,
        Separator::Bar,
        Separator::Comma,
        Separator::Space,
    ];
    let mut best = (Separator::Tab, 0.5 * single as f64);
    for candidate in candidates {
        let score = score(candidate);
        if score > 1.2 * best.1 {
            best = (candidate, score);
        }
    }
    best.0
}

impl Layout {
    pub fn of(text: &str, args: &ReadArgs) -> Parsed<Self> {
        let separator = args.separator.unwrap_or_else(|| separator(text));
        let rows = sample(text, separator);
        let most = rows
            .iter()
            .map(|row| row.numbers)
            .max()
            .ok_or("the file is empty")?;
        let rich: Vec<&Row> = rows.iter().filter(|row| 2 * row.numbers > most).collect();
        let width = rich.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        if width > MAX_COLUMNS {
            return Err(format!(
                "a table is limited to {MAX_COLUMNS} columns, with a row for each sample"
            ));
        }
        let mut numeric: Vec<bool> = (0..width)
            .map(|column| {
                let cells = rich
                    .iter()
                    .filter_map(|row| row.cells.get(column))
                    .filter(|cell| !is_missing(cell));
                2 * cells.clone().filter(|cell| is_number(cell)).count() >= cells.count()
            })
            .collect();
        let is_data = |row: &Row| {
            let fits = row
                .cells
                .iter()
                .zip(&numeric)
                .all(|(cell, numeric)| !numeric || is_missing(cell) || is_number(cell));
            fits && row.numbers > 0
        };
        let no_table = || {
            format!(
                "no table of numbers starts in the first {SAMPLE} lines; this may be no data file, or it may need --separator"
            )
        };
        let mut first = rows
            .iter()
            .position(|row| is_data(row) && 2 * row.numbers > most)
            .ok_or_else(no_table)?;
        // Rows with gaps or a bad cell are still data, if they stand under a heading.
        let doubtful = rows[..first]
            .iter()
            .rev()
            .take_while(|row| {
                row.numbers > 0
                    && (is_data(row) || 2 * row.numbers >= most && row.cells.len() == width)
            })
            .count();
        if doubtful < first && 2 * rows[first - doubtful - 1].filled() >= most.max(3).min(2 * width)
        {
            first -= doubtful;
        }

        let (above, data) = rows.split_at(first);
        let filled = data.iter().take(20).map(Row::filled).max().unwrap_or(0);
        let mut headings: Vec<Vec<String>> = above
            .iter()
            .rev()
            .take(2)
            .map(|row| headings(row, separator, width))
            .collect();
        let count = |cells: &[String]| cells.iter().filter(|cell| !cell.is_empty()).count();
        let has_units = matches!(&headings[..], [units, names]
            if 2 * units.iter().filter(|cell| heading::is_unit(cell)).count() > count(units) && count(names) >= count(units) && 2 * count(names) >= filled);
        let units = if has_units {
            headings.remove(0)
        } else {
            Vec::new()
        };
        let mut names = headings.into_iter().next().unwrap_or_default();

        let is_split = |row: &&Row| {
            (names.len() + 1..=2 * names.len()).contains(&row.cells.len())
                && row.numbers == row.cells.len()
        };
        let pointless = separator == Separator::Comma
            && !data
                .iter()
                .any(|row| row.numbers > 1 && row.text.contains(['.', '"']));
        let shared_comma = pointless
            && args.decimal != Some(Decimal::Point)
            && 2 * data.iter().filter(is_split).count() > data.len();
        if shared_comma {
            if names.len() > commas::MOST_COLUMNS {
                return Err(
                    "the comma is both separator and decimal mark; export with another separator"
                        .into(),
                );
            }
            numeric = vec![true; names.len()];
        } else if 2 * count(&names) <= filled && !(filled == 2 && names.len() == 2)
            || (separator == Separator::Space && names.len() != width)
        {
            names.clear();
        }
        if pointless
            && !shared_comma
            && args.decimal.is_none()
            && names.is_empty()
            && let Some(row) = data.iter().find(|row| {
                row.cells
                    .iter()
                    .any(|cell| cell.len() > 1 && cell.starts_with('0') || cell == "-0")
            })
        {
            return Err(format!(
                "line {}: the commas in `{}` may be decimal marks; add a line of column names, or give --decimal point",
                row.line,
                excerpt(row.text)
            ));
        }
        numeric.resize(numeric.len().max(names.len().min(MAX_COLUMNS)), true);
        let heading_rows = usize::from(!names.is_empty()) + usize::from(has_units);
        let notes = above[..above.len().saturating_sub(heading_rows)].iter();
        Ok(Self {
            separator,
            decimal: match args.decimal {
                _ if shared_comma => Decimal::Comma,
                Some(decimal) => decimal,
                None => decimal(text, separator, data[0].line, &numeric)?,
            },
            shared_comma,
            first_line: rows[first].line,
            numeric,
            notes: notes.map(|row| printable(&row.cells.join(" "))).collect(),
            names,
            units,
        })
    }
}

/// The cells of a row of headings, without a comment sign.
fn headings(row: &Row, separator: Separator, width: usize) -> Vec<String> {
    let text = if is_comment(row.text) {
        row.text.trim_start_matches(['#', '%'])
    } else {
        row.text
    };
    let mut cells = Vec::new();
    separator.split(text, &mut cells);
    let mut names: Vec<String> = Vec::new();
    for cell in cells {
        // `Time [s]` is one heading, though a space parts it.
        let trailing = separator == Separator::Space && cell.starts_with(['[', '(']);
        match names
            .last_mut()
            .filter(|name| trailing && !name.ends_with([']', ')']))
        {
            Some(name) => *name = format!("{name} {cell}"),
            None => names.push(cell.into_owned()),
        }
    }
    if separator == Separator::Space && names.len() != width {
        let spaced = text
            .split("  ")
            .map(str::trim)
            .filter(|name| !name.is_empty());
        return spaced.map(str::to_owned).collect();
    }
    names
}

/// The decimal mark, from the first number that only one of the two can explain.
fn decimal(
    text: &str,
    separator: Separator,
    first_line: usize,
    numeric: &[bool],
) -> Parsed<Decimal> {
    if !text.contains(',') {
        return Ok(Decimal::Point);
    }
    let (mut cells, mut doubt) = (Vec::new(), None);
    for (line, record) in
        cells::records(text).filter(|(line, record)| *line >= first_line && !is_comment(record))
    {
        separator.split(record, &mut cells);
        for (cell, _) in cells.iter().zip(numeric).filter(|(_, numeric)| **numeric) {
            match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
                (Some(_), None) => return Ok(Decimal::Point),
                (None, Some(_)) => return Ok(Decimal::Comma),
                (Some(a), Some(b)) if a != b && cell.contains(',') => {
                    doubt.get_or_insert_with(|| (line, excerpt(cell)));
                }
                _ => {}
            }
        }
    }
    match doubt {
        Some((line, cell)) => Err(format!(
            "line {line}: the comma in `{cell}` may be a decimal mark or a thousands separator; give --decimal comma or --decimal point"
        )),
        None => Ok(Decimal::Point),
    }
}
