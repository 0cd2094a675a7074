//! Works out from its first lines how a table is written.

use std::borrow::Cow;

use super::cells::{self, is_missing, is_number, number};
use super::commas;
use crate::heading;
use crate::options::{Decimal, Separator};
use crate::{MAX_COLUMNS, Parsed, ReadOptions, excerpt, printable};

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
        filled(&self.cells)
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

pub(crate) fn is_comment(line: &str) -> bool {
    // A spreadsheet's errors and a run's number are cells.
    let cells = ["N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"];
    let is_cell = |rest: &str| {
        rest.starts_with(|c: char| c.is_ascii_digit())
            || cells.iter().any(|cell| rest.starts_with(cell))
    };
    line.strip_prefix(['#', '%'])
        .is_some_and(|rest| !is_cell(rest))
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
    let mut best = (Separator::Tab, 0.5 * single as f64);
    for candidate in Separator::ALL {
        let score = score(candidate);
        if score > 1.2 * best.1 {
            best = (candidate, score);
        }
    }
    best.0
}

/// For each column, whether it holds numbers, going by the rows with over half of `most` numbers.
fn numeric_columns(rows: &[Row], most: usize) -> Vec<bool> {
    let rich = || rows.iter().filter(|row| 2 * row.numbers > most);
    let width = rich().map(|row| row.cells.len()).max().unwrap_or(0);
    let holds_numbers = |column: usize| {
        let cells = rich()
            .filter_map(|row| row.cells.get(column))
            .filter(|cell| !is_missing(cell));
        2 * cells.clone().filter(|cell| is_number(cell)).count() >= cells.count()
    };
    (0..width).map(holds_numbers).collect()
}

/// Where the data start among `rows`, and which of their columns hold numbers.
fn find_data(rows: &[Row]) -> Option<(usize, Vec<bool>)> {
    // Titles have numbers too, so the later lines say what a row looks like.
    let with_numbers: Vec<usize> = rows
        .iter()
        .map(|row| row.numbers)
        .filter(|&numbers| numbers > 0)
        .collect();
    let most = *with_numbers[with_numbers.len() / 2..].iter().max()?;
    let numeric = numeric_columns(rows, most);
    let is_data = |row: &Row| {
        let mut cells = row.cells.iter().zip(&numeric);
        row.numbers > 0
            && cells.all(|(cell, numeric)| !numeric || is_missing(cell) || is_number(cell))
    };
    let first = rows
        .iter()
        .position(|row| is_data(row) && 2 * row.numbers > most)?;
    let numeric = numeric_columns(&rows[first..], most);
    // Rows with gaps or a bad cell are still data, if they stand under a heading.
    let is_doubtful =
        |row: &&Row| is_data(row) || (2 * row.numbers >= most && row.cells.len() == numeric.len());
    let start = first - rows[..first].iter().rev().take_while(is_doubtful).count();
    let heading = rows[..start]
        .last()
        .filter(|row| row.numbers == 0 && row.filled() >= most);
    Some((if heading.is_some() { start } else { first }, numeric))
}

/// The last row above the data, or the last two if they are names and units.
fn names_and_units(
    above: &[Row],
    separator: Separator,
    width: usize,
) -> (Vec<String>, Vec<String>) {
    let mut rows = above
        .iter()
        .rev()
        .map(|row| headings(row, separator, width));
    let (last, before) = (
        rows.next().unwrap_or_default(),
        rows.next().unwrap_or_default(),
    );
    let units = last.iter().filter(|cell| heading::is_unit(cell)).count();
    // The column of times may have a unit but no name.
    let unnamed = usize::from(before.len() > 1 && before[0].is_empty());
    if 2 * units > filled(&last) && filled(&before) + unnamed >= filled(&last) {
        (before, last)
    } else {
        (last, Vec::new())
    }
}

fn filled(cells: &[impl AsRef<str>]) -> usize {
    cells
        .iter()
        .filter(|cell| !cell.as_ref().is_empty())
        .count()
}

/// Whether rows that are split at commas have more pieces than there are `columns`, because
/// their decimal mark is a comma too.
fn shares_comma(data: &[Row], columns: usize) -> Parsed<bool> {
    if data
        .iter()
        .any(|row| row.numbers > 1 && row.text.contains(['.', '"']))
    {
        return Ok(false);
    }
    let is_split = |row: &&Row| {
        (columns + 1..=2 * columns).contains(&row.cells.len()) && row.numbers == row.cells.len()
    };
    let shared = 2 * data.iter().filter(is_split).count() > data.len();
    if shared && columns > commas::MAX_COLUMNS {
        return Err(
            "the comma is both separator and decimal mark; export with another separator".into(),
        );
    }
    let is_fraction = |cell: &Cow<str>| (cell.len() > 1 && cell.starts_with('0')) || cell == "-0";
    let unexplained = |row: &&Row| row.numbers > columns && row.cells.iter().any(is_fraction);
    match data.iter().find(unexplained).filter(|_| !shared) {
        Some(row) => Err(format!(
            "line {}: the commas in `{}` may be decimal marks; add a line of column names, or \
             give --decimal point",
            row.line,
            excerpt(row.text)
        )),
        None => Ok(shared),
    }
}

impl Layout {
    pub fn of(text: &str, args: &ReadOptions) -> Parsed<Self> {
        let separator = args.separator.unwrap_or_else(|| separator(text));
        let rows = sample(text, separator);
        if rows.is_empty() {
            return Err("the file is empty".into());
        }
        let (first, mut numeric) = find_data(&rows).ok_or_else(|| {
            format!(
                "no table of numbers starts in the first {SAMPLE} lines; this may be no \
                     data file, or it may need --separator"
            )
        })?;
        let (above, data) = rows.split_at(first);
        let (mut names, mut units) = names_and_units(above, separator, numeric.len());
        if numeric.len().max(names.len()) > MAX_COLUMNS {
            return Err(format!(
                "a table is limited to {MAX_COLUMNS} columns, with a row for each sample"
            ));
        }
        let shared_comma = separator == Separator::Comma
            && args.decimal != Some(Decimal::Point)
            && shares_comma(data, names.len())?;
        let is_title = match separator {
            Separator::Space => names.len() != numeric.len(),
            _ => {
                2 * filled(&names) <= data.iter().map(Row::filled).max().unwrap_or(0)
                    && names.len() < numeric.len()
            }
        };
        if shared_comma {
            numeric = vec![true; names.len()];
        } else if is_title {
            (names, units) = Default::default();
        }
        numeric.resize(numeric.len().max(names.len()), true);
        let notes =
            &above[..first - usize::from(!names.is_empty()) - usize::from(!units.is_empty())];
        Ok(Self {
            separator,
            decimal: match args.decimal {
                _ if shared_comma => Decimal::Comma,
                Some(decimal) => decimal,
                None => decimal(text, separator, data[0].line, &numeric)?,
            },
            shared_comma,
            first_line: data[0].line,
            numeric,
            notes: notes
                .iter()
                .map(|row| printable(&row.cells.join(" ")))
                .collect(),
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
    let (mut cells, mut ambiguous) = (Vec::new(), None);
    for (line, record) in
        cells::records(text).filter(|(line, record)| *line >= first_line && !is_comment(record))
    {
        separator.split(record, &mut cells);
        for (cell, _) in cells.iter().zip(numeric).filter(|(_, numeric)| **numeric) {
            match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
                (Some(_), None) => return Ok(Decimal::Point),
                (None, Some(_)) => return Ok(Decimal::Comma),
                (Some(a), Some(b)) if a != b && cell.contains(',') => {
                    ambiguous.get_or_insert_with(|| (line, excerpt(cell)));
                }
                _ => {}
            }
        }
    }
    match ambiguous {
        Some((line, cell)) => Err(format!(
            "line {line}: the comma in `{cell}` may be a decimal mark or a thousands separator; \
             give --decimal comma or --decimal point"
        )),
        None => Ok(Decimal::Point),
    }
}
