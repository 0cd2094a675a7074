//! The tables of the printed reports.

use std::fmt;

/// Flush left, a longer cell sticks out of its column, and does not widen it.
const MAX_WIDTH: usize = 60;

/// Writes `rows` with every column flush left.
pub fn write_columns(f: &mut impl fmt::Write, rows: &[impl AsRef<[String]>]) -> fmt::Result {
    lay_out(f, rows, false)
}

/// Writes `rows` indented, with their labels flush left and the figures after them flush right.
pub fn write_figures(f: &mut impl fmt::Write, rows: &[impl AsRef<[String]>]) -> fmt::Result {
    lay_out(f, rows, true)
}

fn lay_out(f: &mut impl fmt::Write, rows: &[impl AsRef<[String]>], figures: bool) -> fmt::Result {
    let rows = || rows.iter().map(AsRef::as_ref);
    let mut widths = vec![0; rows().map(<[_]>::len).max().unwrap_or(0)];
    let (indent, limit) = if figures {
        ("  ", usize::MAX)
    } else {
        ("", MAX_WIDTH)
    };
    for (column, cell) in rows().flat_map(|row| row.iter().enumerate()) {
        widths[column] = cell.chars().count().min(limit).max(widths[column]);
    }
    rows().try_for_each(|row| {
        let cells =
            row.iter()
                .zip(&widths)
                .enumerate()
                .map(|(column, (cell, &width))| match figures && column > 0 {
                    true => format!("{cell:>width$}"),
                    false => format!("{cell:width$}"),
                });
        let line = indent.to_owned() + &Vec::from_iter(cells).join("  ");
        writeln!(f, "{}", line.trim_end())
    })
}
