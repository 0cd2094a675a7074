//! Measured data on its way in, from a file or from arrays, and on its way out to NumPy.

use std::path::PathBuf;
use std::sync::Arc;

use formats::{Channel, Positions, ReadOptions};
use lab::error::Result;
use lab::options::{DECIMALS, SEPARATORS};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde_json::{Value, json};

use crate::call::{Outcome, call};
use crate::error::no_channel;
use crate::keywords::{Given, Keywords, choice, fill};

/// What was read. It never changes, so NumPy may look at its numbers for as long as it lives.
#[pyclass(frozen, module = "hil_bench._native")]
pub struct Dataset(Arc<formats::Dataset>);

/// A heading, and the real and imaginary parts as doubles in the machine's byte order.
type Column = (String, PyBackedBytes, Option<PyBackedBytes>);

/// Where measured data comes from.
#[derive(FromPyObject)]
pub enum Source {
    /// An earlier call of [`read`].
    Read(Py<Dataset>),
    /// Arrays, and what messages call them.
    Columns(String, Vec<Column>),
    /// A file.
    File(PathBuf),
}

impl Source {
    /// Its data, with `options` applied.
    pub fn load(self, options: &ReadOptions) -> Result<formats::Dataset> {
        let doubles = |bytes: PyBackedBytes| {
            let chunks = bytes.as_chunks().0.iter();
            chunks.map(|chunk| f64::from_ne_bytes(*chunk)).collect()
        };
        match self {
            Self::File(path) => lab::data::read(&path, options),
            Self::Read(dataset) => {
                let dataset = &*dataset.get().0;
                Ok(options.adopt(&dataset.path, dataset.clone())?)
            }
            Self::Columns(name, columns) => {
                let channel = |(heading, real, imaginary): Column| Channel {
                    values: doubles(real),
                    imaginary: imaginary.map(doubles),
                    ..Channel::headed(&heading)
                };
                let dataset = options.table(&name, columns.into_iter().map(channel).collect())?;
                for warning in &dataset.warnings {
                    lab::output::log_warnings(&[format!("{name}: {warning}")]);
                }
                Ok(dataset)
            }
        }
    }
}

/// The keywords that say how to read.
pub fn read_options(keywords: &mut Keywords) -> Result<ReadOptions> {
    let mut options = ReadOptions {
        unit: keywords.all("unit")?,
        sensitivity: keywords.all("sensitivity")?,
        separator: keywords.one_by("separator", choice(SEPARATORS))?,
        decimal: keywords.one_by("decimal", choice(DECIMALS))?,
        columns: keywords.one("columns")?.unwrap_or_default(),
        ..ReadOptions::default()
    };
    fill!(keywords => options: ; optional: rate, frequency_step, frequency_start, sheet);
    Ok(options)
}

/// Reads a measurement or a recording.
#[pyfunction]
pub fn read(source: Source, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Dataset> {
    let mut keywords = Keywords::new("read", given);
    call(watch, move || {
        let options = read_options(&mut keywords)?;
        keywords.finish()?;
        let dataset = source.load(&options)?;
        options.check_names()?;
        Ok(Dataset(Arc::new(dataset)))
    })
}

/// The address and the length of `values`.
fn place(values: &[f64]) -> Value {
    json!([values.as_ptr().expose_provenance(), values.len()])
}

fn describe(channel: &Channel) -> Value {
    let (even, listed) = match &channel.abscissa.positions {
        Positions::Even(first, step) => (Some([first, step]), None),
        Positions::Listed(all) => (
            None,
            Some(place(&all[..all.len().min(channel.values.len())])),
        ),
    };
    json!({
        "name": channel.name,
        "group": channel.group,
        "segment": channel.segment,
        "unit": channel.scale.map_or_else(|| channel.unit.clone(), |scale| scale.dimension.symbol()),
        "scale": channel.scale.map(|it| it.si),
        "real": place(&channel.values),
        "imaginary": channel.imaginary.as_deref().map(place),
        "domain": channel.abscissa.domain,
        "even": even,
        "listed": listed,
    })
}

#[pymethods]
impl Dataset {
    /// All but its numbers, and where in memory those are, as JSON.
    fn describe(&self) -> String {
        let dataset = &self.0;
        let text = |it: &formats::TextColumn| json!([it.name, Vec::from_iter(it.cells())]);
        let description = json!({
            "name": dataset.path.to_string_lossy(),
            "format": dataset.format,
            "notes": dataset.notes,
            "warnings": dataset.warnings,
            "channels": Vec::from_iter(dataset.channels.iter().map(describe)),
            "text": Vec::from_iter(dataset.text_columns.iter().map(text)),
        });
        description.to_string()
    }

    /// The place among its channels of the one that the command would take for `name`.
    fn index(&self, name: &str) -> PyResult<usize> {
        let found = self.0.channel(name).map_err(|error| no_channel(&error))?;
        let before = self
            .0
            .channels
            .iter()
            .take_while(|channel| !std::ptr::eq(*channel, found));
        Ok(before.count())
    }

    /// The plot that `inspect` draws.
    fn svg(&self, py: Python<'_>) -> String {
        py.detach(|| lab::data::overview::figure(&self.0).to_svg())
    }
}
