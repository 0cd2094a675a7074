//! What is done with a set-up: predictions, and work on a rig.

use lab::config::LawName;
use lab::error::Result;
use lab::experiment::calibration::{self, Request};
use lab::experiment::sweep::SweepOptions;
use lab::options::{AVERAGE_COUNTS, KNOWN, RIGS};
use lab::output::Finished;
use lab::prediction::{LobesOptions, METHODS, SolverOptions, StabilityReport, TuneOptions};
use lab::session::RigOptions;
use pyo3::prelude::*;
use sim_core::stability::Method;
use units::Range;

use crate::call::{Outcome, Shown, Stopping, call, call_until, shown};
use crate::keywords::{Given, Keywords, choice, fill};
use crate::setup::Setup;

fn method(name: &str) -> std::result::Result<Method, String> {
    choice(&METHODS)(name)
}

fn solver(keywords: &mut Keywords) -> Result<SolverOptions> {
    let mut options = SolverOptions::default();
    options.method = keywords.one_by("method", method)?.unwrap_or(options.method);
    fill!(keywords => options: tolerance; optional: max_depth);
    Ok(options)
}

/// Nobody is asked for consent, so a real interface is armed only by `arm=True`.
fn rig(keywords: &mut Keywords) -> Result<RigOptions> {
    let mut options = RigOptions {
        io: keywords.one_by("io", choice(RIGS))?.unwrap_or_default(),
        free_running: keywords.flag("free_running")?,
        arm: keywords.flag("arm")?,
        ..RigOptions::default()
    };
    fill!(keywords => options: ; optional: interface, cpu, capture);
    Ok(options)
}

/// Runs the loop.
#[pyfunction]
pub fn run(setup: &Setup, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let (setup, mut keywords) = (setup.0.clone(), Keywords::new("run", given));
    call_until(Stopping::Awaited, watch, move || {
        let (rig, folder) = (rig(&mut keywords)?, keywords.folder()?);
        keywords.finish()?;
        let Finished { report, error } =
            lab::experiment::run::run(&setup, &rig, &folder, || Ok(None))?;
        Ok(Finished {
            report: shown(&report)?,
            error,
        })
    })
}

/// Predicts the cut as it is set.
#[pyfunction]
pub fn stability(setup: &Setup, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let (setup, mut keywords) = (setup.0.clone(), Keywords::new("stability", given));
    call(watch, move || {
        let solver = solver(&mut keywords)?;
        let folder = Some(keywords.folder()?).filter(|_| keywords.has("out"));
        keywords.finish()?;
        shown(&StabilityReport::new(&setup, solver, folder.as_ref())?)
    })
}

/// Predicts the lobes.
#[pyfunction]
pub fn lobes(setup: &Setup, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let (setup, mut keywords) = (setup.0.clone(), Keywords::new("lobes", given));
    call(watch, move || {
        let mut options = LobesOptions {
            speeds: keywords.values("speeds")?,
            solver: solver(&mut keywords)?,
            compare: keywords.all_by("compare", method)?,
            map: keywords.flag("map")?,
            ..LobesOptions::default()
        };
        fill!(keywords => options: frequency_uncertainty, damping_uncertainty, coefficient_uncertainty;
            optional: depths, max_form_error);
        let folder = keywords.folder()?;
        keywords.finish()?;
        shown(&options.run(&setup, &folder)?)
    })
}

/// Tunes the support.
#[pyfunction]
pub fn tune(setup: &Setup, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let (setup, mut keywords) = (setup.0.clone(), Keywords::new("tune", given));
    call(watch, move || {
        let mut options = TuneOptions {
            law: keywords.one_by("law", choice(&LawName::ALL.map(|it| (it.0, it.1, ""))))?,
            speeds: keywords.values("speeds")?,
            solver: solver(&mut keywords)?,
            ..TuneOptions::default()
        };
        fill!(keywords => options: min_gain, max_gain, damping_uncertainty;
            optional: min_stiffness, min_period, max_period, max_deflection, load, frequency_uncertainty);
        let folder = keywords.folder()?;
        keywords.finish()?;
        shown(&options.run(&setup, &folder)?)
    })
}

/// Identifies the rig.
#[pyfunction]
pub fn calibrate(setup: &Setup, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let (setup, mut keywords) = (setup.0.clone(), Keywords::new("calibrate", given));
    call_until(Stopping::Awaited, watch, move || {
        let mut request = Request {
            band: keywords.one_by("band", Range::interval)?,
            force: keywords.one("force")?,
            known: keywords.one_by("known", choice(KNOWN))?,
            supported: keywords.flag("supported")?,
            positions: keywords.one("positions")?,
            ..Request::default()
        };
        request.averages = keywords
            .count("averages", AVERAGE_COUNTS)?
            .unwrap_or(request.averages);
        let (rig, folder) = (rig(&mut keywords)?, keywords.folder()?);
        keywords.finish()?;
        let files = folder.files(&format!("{}-calibrated", setup.document().name()))?;
        let (report, _) = calibration::calibrate(&setup, &rig, &request, &files, "")?;
        Ok(Finished {
            report: shown(&report)?,
            error: None,
        })
    })
}

/// Measures a stability chart.
#[pyfunction]
pub fn sweep(setup: &Setup, given: Given, watch: &Bound<'_, PyAny>) -> Outcome<Shown> {
    let (setup, mut keywords) = (setup.0.clone(), Keywords::new("sweep", given));
    call_until(Stopping::Awaited, watch, move || {
        let mut options = SweepOptions {
            speeds: keywords.values("speeds")?,
            baseline: keywords.flag("baseline")?,
            calibrate: keywords.flag("calibrate")?,
            solver: solver(&mut keywords)?,
            compare: keywords.all_by("compare", method)?,
            ..SweepOptions::default()
        };
        fill!(keywords => options: resolution; optional: depths, knock, periods, gains, resume);
        let (rig, folder) = (rig(&mut keywords)?, keywords.folder()?);
        keywords.finish()?;
        let Finished { report, error } = options.run(&setup, &rig, &folder, |_, _| Ok(None))?;
        Ok(Finished {
            report: shown(&report)?,
            error,
        })
    })
}
