//! What is found in measured data: modes, a cutting law, and chatter.

use formats::{Dataset, ReadOptions};
use lab::data::FileOptions;
use lab::data::chatter::ChatterOptions;
use lab::data::cutting::{Direction, FitOptions};
use lab::data::modal::{CurveOptions, ModalOptions};
use lab::error::Result;
use lab::options::{LAWS, MODEL_ORDERS, TOOTH_COUNTS};
use pyo3::prelude::*;
use units::Range;

use crate::call::{Outcome, Shown, call, shown};
use crate::dataset::{Source, read_options};
use crate::keywords::{Given, Keywords, choice, fill};

fn file_options(keywords: &mut Keywords) -> Result<FileOptions> {
    Ok(FileOptions {
        into: keywords.one("into")?,
        output: keywords.folder()?,
        read: read_options(keywords)?,
    })
}

fn teeth(keywords: &mut Keywords) -> Result<u8> {
    Keywords::required("teeth", keywords.count("teeth", TOOTH_COUNTS)?)
}

fn load(sources: Vec<Source>, options: &ReadOptions) -> Result<Vec<Dataset>> {
    sources
        .into_iter()
        .map(|source| source.load(options))
        .collect()
}

/// Identifies modes.
#[pyfunction]
pub fn modes(sources: Vec<Source>, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let mut keywords = Keywords::new("modes", given);
    call(watch, move || {
        let points = keywords.all_by("points", |list| list.split(',').map(str::parse).collect())?;
        let mut curves = CurveOptions {
            band: keywords.one_by("band", Range::interval)?,
            points: points.into_iter().flat_map(|it: Vec<_>| it).collect(),
            response: keywords.all("response")?,
            keep_flawed: keywords.flag("keep_flawed")?,
            continuous: keywords.flag("continuous")?,
            ..CurveOptions::default()
        };
        fill!(keywords => curves: ; optional: delay, force, block);
        let mut options = ModalOptions {
            curves,
            at: keywords.one("at")?,
            positions: keywords.all("positions")?,
            ..ModalOptions::default()
        };
        options.order = keywords
            .count("order", MODEL_ORDERS)?
            .unwrap_or(options.order);
        let files = file_options(&mut keywords)?;
        keywords.finish()?;
        let datasets = load(sources, &files.read)?;
        files.read.check_names()?;
        shown(&options.run_on(&datasets, &files)?)
    })
}

/// Fits a cutting law.
#[pyfunction]
pub fn fit(
    table: Source,
    records: Vec<Source>,
    given: Given,
    watch: &Bound<'_, PyAny>,
) -> Outcome<Shown> {
    let mut keywords = Keywords::new("fit", given);
    call(watch, move || {
        let direction = keywords.one_by("direction", |text| {
            Direction::named(text).ok_or("expected up, down or centred")
        })?;
        let options = FitOptions {
            law: Keywords::required("law", keywords.one_by("law", choice(LAWS))?)?,
            direction: Keywords::required("direction", direction)?,
            teeth: teeth(&mut keywords)?,
            diameter: Keywords::required("diameter", keywords.one("diameter")?)?,
            width: keywords.one("width")?,
            radial_immersion: keywords.one("radial_immersion")?,
            depth: keywords.one("depth")?,
            speed: keywords.one("speed")?,
            axes: keywords.one("axes")?,
        };
        let files = file_options(&mut keywords)?;
        keywords.finish()?;
        let (table, records) = (table.load(&files.read)?, load(records, &files.read)?);
        shown(&options.run_on(&table, &records, &files)?)
    })
}

/// Judges a record of a real cut.
#[pyfunction]
pub fn chatter(source: Source, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let mut keywords = Keywords::new("chatter", given);
    call(watch, move || {
        let mut options = ChatterOptions {
            teeth: teeth(&mut keywords)?.into(),
            time: keywords.one_by("time", Range::interval)?,
            ..ChatterOptions::default()
        };
        fill!(keywords => options: ; optional: speed, channel);
        let (read, folder) = (read_options(&mut keywords)?, keywords.folder()?);
        keywords.finish()?;
        let dataset = source.load(&read)?;
        read.check_names()?;
        shown(&options.run_on(&dataset, &folder)?)
    })
}
