//! The CSV files of Tektronix's oscilloscopes. The older ones have their settings beside the data,
//! and the newer ones above it. Either may repeat its columns for each channel.
//!
//! ```text
//! Record Length,2500,,-0.0100,0.12,        Sample Interval,1e-4
//! Sample Interval,1e-4,,-0.0099,0.24,      Vertical Units,V,A
//! Vertical Units,V,,-0.0098,0.36,          TIME,CH1,CH2
//! ```

use super::export::{Axis, Export, Row, Trace, notes, number};
use crate::Parsed;
use crate::channel::Channel;

const FORMAT: &str = "Tektronix export";

pub(super) fn export(rows: &[Row]) -> Option<Parsed<Export>> {
    let labelled = |label| rows.iter().position(|row| row.has(0, label));
    let length = labelled("recordlength")?;
    labelled("sampleinterval").or(labelled("horizontalunits"))?;
    let export = above(rows).or_else(|| beside(rows, length))?;
    Some(export.map(|export| Export {
        promised: rows[length].number(1),
        ..export
    }))
}

fn beside(rows: &[Row], first: usize) -> Option<Parsed<Export>> {
    let top = &rows[first];
    top.number(3).and(top.number(4))?;
    let blocks = top.columns_of("recordlength");
    let trace = |(index, &block): (usize, &usize)| {
        let setting = |label| {
            let row = rows.iter().find(|row| row.has(block, label));
            row.map_or("", |row| row.cell(block + 1))
        };
        let (step, name) = (number(setting("sampleinterval"), None), setting("source"));
        let numbered = format!("channel {}", index + 1);
        Ok(Trace {
            channel: Channel::new(
                if name.is_empty() { &numbered } else { name },
                setting("verticalunits"),
            ),
            column: block + 4,
            axis: Axis::in_column(block + 3, setting("horizontalunits"), step)?,
        })
    };
    let traces: Parsed<_> = blocks.iter().enumerate().map(trace).collect();
    Some(traces.map(|traces| Export {
        format: FORMAT,
        traces,
        first_line: top.line,
        notes: notes(rows, 2),
        ..Export::default()
    }))
}

fn above(rows: &[Row]) -> Option<Parsed<Export>> {
    let is_axis = |row: &Row, column| row.has(column, "time") || row.has(column, "frequency");
    let at = rows
        .iter()
        .position(|row| is_axis(row, 0) && row.cells.len() > 1)?;
    let (settings, names) = (&rows[..at], &rows[at]);
    let columns = (0..names.cells.len()).filter(|&it| !is_axis(names, it));
    let columns: Vec<usize> = columns.filter(|&it| !names.cell(it).is_empty()).collect();
    let trace = |(index, &column): (usize, &usize)| {
        let setting = |label| {
            let Some(row) = settings.iter().find(|row| row.has(0, label)) else {
                return "";
            };
            // Each channel has a label of its own, or a cell of its own, or shares one on its left.
            match row.columns_of(label) {
                labels if labels.len() == columns.len() => row.cell(labels[index] + 1),
                _ => {
                    let mut cells = (1..=column).rev().filter(|&it| !row.has(it, label));
                    let filled = cells.find(|&it| !row.cell(it).is_empty());
                    filled.map_or("", |filled| row.cell(filled))
                }
            }
        };
        let axis = (0..column).rfind(|&it| is_axis(names, it)).unwrap_or(0);
        let unit = match setting("horizontalunits") {
            "" if names.has(axis, "frequency") => "Hz",
            unit => unit,
        };
        Ok(Trace {
            channel: Channel::new(names.cell(column), setting("verticalunits")),
            column,
            axis: Axis::in_column(axis, unit, number(setting("sampleinterval"), None))?,
        })
    };
    let traces: Parsed<_> = columns.iter().enumerate().map(trace).collect();
    Some(traces.map(|traces| Export {
        format: FORMAT,
        traces,
        first_line: names.line + 1,
        notes: notes(settings, 5),
        ..Export::default()
    }))
}
