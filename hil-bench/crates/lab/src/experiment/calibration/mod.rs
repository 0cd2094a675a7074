//! Identifies the structure, the signal path, the actuator's gain and the latency on the rig itself.

mod along;
mod bands;
mod chart;
mod excite;
mod fit;
mod report;
mod rewrite;
mod supported;
mod walk;

use std::path::{Path, PathBuf};

use controller::Settings;
use sim_core::structure::Mode;
use sim_core::support::SupportSensor;
use units::{Force, Frequency, Length, Range};

pub use report::Report;

pub use fit::Known;

use super::operator::{Operated, Operator, StepResult, operate};
use crate::config::Setup;
use crate::config::check::within;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::output::{Files, log_warnings};
use crate::session::RigOptions;
use along::Along;
use bands::Bands;
use excite::Measured;
use supported::Supported;
use walk::{Walk, Walked};

/// The highest frequency of a band, as a share of the sample rate.
const HIGHEST: f64 = 0.42;
/// How many chirps are averaged by default.
pub const AVERAGES: u32 = 4;
const MAX_PASSES: u32 = 6;

/// How to calibrate.
#[derive(Debug, Clone)]
pub struct Request {
    /// The frequencies to search, in Hz. Default: all that the sampling allows.
    pub band: Option<Range<Frequency>>,
    /// The largest force of the chirp. Default: half of limits.force.
    pub force: Option<Force>,
    /// Chirps to average along each axis.
    pub averages: u32,
    /// What is known already. Default: force-sensor if there is one, else gain.
    pub known: Option<Known>,
    /// Whether to measure once more, with the support on.
    pub supported: bool,
    /// Where a robot measures along the part. Default: along `[plant.path]`, if there is one.
    pub positions: Option<Range<Length>>,
}

impl Default for Request {
    fn default() -> Self {
        Self {
            band: None,
            force: None,
            averages: AVERAGES,
            known: None,
            supported: false,
            positions: None,
        }
    }
}

impl Request {
    fn band(&self, specification: &controller::Specification) -> Result<(f64, f64)> {
        let highest = HIGHEST / specification.settings.timing.sample_period();
        let Some(band) = self.band else {
            // Near a high-pass, the fit would take each error of it for a mode or a filter.
            let resonance = specification
                .proof_mass()
                .map_or(0.0, |proof_mass| proof_mass.frequency);
            let corner = specification.integration_corner().unwrap_or_default();
            let lowest = specification.settings.structure.frequency_range().0;
            return Ok(((3.0 * corner.max(resonance)).min(0.7 * lowest), highest));
        };
        let [from, to] = [band.from, band.to]
            .map(|it| within("--band", it, 0.1..=highest).map_err(Error::input));
        Ok((from?, to?))
    }

    fn known(&self, setup: &Setup) -> Result<Known> {
        // A sensor at a robot's tip does not measure the structure's spring.
        let support = setup.model().described_support;
        match (
            self.known,
            support.filter(|it| it.sensor == SupportSensor::Force),
        ) {
            (Some(Known::ForceSensor), None) => Err(Error::input(
                "--known force-sensor needs support.sensor = \"force\"",
            )),
            (Some(Known::ForceSensor), _) if setup.model().part.path().is_some() => {
                Err(Error::input(
                    "--known force-sensor holds at one place only; along a path, use --known gain",
                ))
            }
            (Some(known), _) => Ok(known),
            (None, _) if setup.model().part.path().is_some() => Ok(Known::Gain),
            (None, Some(_)) => Ok(Known::ForceSensor),
            (None, None) => Ok(Known::Gain),
        }
    }
}

/// Excites the structure, fits it, and writes the results with `prefix` before each suffix.
/// Returns the report and the calibrated set-up.
pub fn calibrate(
    setup: &Setup,
    rig: &RigOptions,
    request: &Request,
    files: &Files,
    prefix: &str,
) -> Result<(Report, Setup)> {
    let (walk, walking) = Walk::plan(setup, request.positions, rig)?.unzip();
    let setup = walking.as_ref().unwrap_or(setup);
    if request.supported && setup.model().support.is_none() {
        return Err(Error::input(
            "--supported needs a [support] that is enabled; add one, or leave the flag out",
        ));
    }
    let passive = rewrite::without_feedback(setup)?;
    let specification = passive.runnable()?.specification;
    let written = specification.settings;
    let (band, known) = (request.band(&specification)?, request.known(setup)?);
    let most = request
        .force
        .map(|it| within("--force", it, 1e-9..=written.limits.force));
    let most = most.transpose().map_err(Error::input)?;
    let bands = Bands::new(&written, band, most)?.within_stroke(specification.proof_mass());
    let bands = match &walk {
        Some(walk) => bands.brief(walk.sensor.is_some()),
        None => bands,
    };
    let on_fault = files.path(&format!("{prefix}fault.mcap"));

    let (mut calibrated, mut rig) = (passive.clone(), rig.clone());
    let (mut passes, mut rig_time) = (0, 0.0);
    let (mut walked, mut unfinished) = (Walked::default(), None);
    let (settings, measured, identified, along, responses) = loop {
        let used = calibrated.runnable()?.specification;
        let (mut measured, model, responses) = if let Some(walk) = &walk {
            walked = Walked::default();
            let ended = drive(&calibrated, &rig, &on_fault, |operator| {
                walk.follow(operator, &bands, request.averages, &mut walked)
            });
            let responses;
            (responses, unfinished) = keep(walk, &mut walked, ended.err(), files, prefix)?;
            (
                walk.pooled(&mut walked),
                along::pooled_model(setup.model(), walk, &walked),
                responses,
            )
        } else {
            let measured = measure(&calibrated, &rig, &bands, request.averages, &on_fault)?;
            let responses = report::write_responses(files, prefix, &[(None, &measured)])?;
            (measured, setup.model().clone(), responses)
        };
        (passes, rig_time) = (passes + 1, rig_time + measured.rig_time);
        let go_on = || unfinished.is_some() || !interrupt::requested();
        let cause = unfinished
            .as_ref()
            .map_or(String::new(), |cause| format!("{cause}. The rest of the "));
        let identified =
            fit::identify(&used, &model, &measured, band, known, &go_on).map_err(|problem| {
                Error::rig(format!(
                    "{cause}calibration failed: {problem}. The measured response is in {}",
                    responses.display()
                ))
            })?;
        let along = walk
            .as_ref()
            .map(|walk| Along::new(setup, &model, walk, &walked, &identified))
            .transpose()?;
        let path = along.as_ref().map(|along| &along.table);
        calibrated = rewrite::calibrated(&calibrated, &identified, path, &rig)?;
        // A magnet's currents allow for the predicted air gap, so a wrong model colours the
        // measurement. Each pass with a better one colours it less.
        let settled =
            written.magnet.is_none() || is_same(&used.settings, &calibrated.runnable()?.settings);
        if settled || passes == MAX_PASSES || unfinished.is_some() {
            (measured.rig_time, measured.unsettled) = (rig_time, !settled);
            // The result is compared with the modes as they were written, whatever the pass.
            let settings = Settings {
                structure: if walk.is_some() {
                    model.structure
                } else {
                    written.structure
                },
                ..used.settings
            };
            break (settings, measured, identified, along, responses);
        }
        // Consent was given for the whole command.
        rig.arm = true;
    };
    let mut report = Report::new(&passive, &rig, &settings, &measured, &identified);
    if let Some(along) = along {
        report.part = Some(along.write(&setup.document().name(), files, prefix)?);
        report.warnings.extend(along.warnings);
    }
    match rewrite::with_laws(&calibrated, setup) {
        Ok(whole) => calibrated = whole,
        Err(error) => report.warnings.push(format!(
            "the support cannot run on the calibrated model, so the written set-up has no timeline and no \
             feedback (the P law at gain 1); run `hil-bench tune` on it. The reason: {error}"
        )),
    }
    let calibrated = rewrite::titled(&calibrated, &rig)?;
    report.warnings.extend(
        unfinished
            .iter()
            .map(|_| "The walk was not finished, so the path may not cover the part.".to_owned()),
    );
    if request.supported && unfinished.is_none() {
        rig.arm = true;
        let at_start = walk.map_or(&measured, |walk| Walk::at(&walked, walk.start));
        let bare = (at_start, identified.gain);
        match with_support(&calibrated, &rig, request, bare, files, prefix) {
            Ok(supported) => report.supported = Some(supported),
            Err(error) => report.warnings.push(format!(
                "the response with the support on was not measured: {error}"
            )),
        }
    }
    report.write(
        files,
        prefix,
        &calibrated.document().to_toml(),
        responses,
        &identified,
    )?;
    log_warnings(&report.warnings);
    match unfinished.zip(walked.places.last()) {
        None => Ok((report, calibrated)),
        Some((cause, (last, _))) => Err(Error::rig(format!(
            "{cause}. The path up to {} is in {}",
            Length(*last),
            files.path(&format!("{prefix}toml")).display()
        ))),
    }
}

/// Writes what a walk has measured. If an `error` ended it, this gives the words for that, or
/// fails with them if too little was measured for a path.
fn keep(
    walk: &Walk,
    walked: &mut Walked,
    error: Option<Error>,
    files: &Files,
    prefix: &str,
) -> Result<(PathBuf, Option<String>)> {
    let error = match error {
        Some(error) if walked.places.is_empty() => return Err(error),
        error => error,
    };
    let places: Vec<_> = walked
        .places
        .iter()
        .map(|(at, place)| (Some(*at), place))
        .collect();
    let responses = report::write_responses(files, prefix, &places)?;
    let cause = error.map(|error| {
        format!(
            "{error}. The robot has stopped about {:.0} mm along the feed from where it began; bring it back before the next command",
            1e3 * walked.away
        )
    });
    match cause {
        Some(cause) if !walk.keep_whole_stretch(walked) => Err(Error::rig(format!(
            "{cause}. What was measured is in {}",
            responses.display()
        ))),
        cause => Ok((responses, cause)),
    }
}

/// The set-up after a default calibration, whose results go among another command's `files`. A
/// simulated plant stays as it was.
pub fn calibrated(setup: &Setup, rig: &RigOptions, files: &Files) -> Result<Setup> {
    if setup.model().part.path().is_some() {
        return Err(setup.document().error("plant.path", "needs a calibration of its own; run `hil-bench calibrate` first, and use the set-up that it writes"));
    }
    let (_, setup) = calibrate(setup, rig, &Request::default(), files, "calibration.")?;
    Ok(setup)
}

/// Measures the `calibrated` set-up with its support on. The `bare` measurement comes with the
/// factor by which the actuator's gain has been corrected since.
fn with_support(
    calibrated: &Setup,
    rig: &RigOptions,
    request: &Request,
    bare: (&Measured, f64),
    files: &Files,
    prefix: &str,
) -> Result<Supported> {
    let specification = calibrated.runnable()?.specification;
    let settings = &specification.settings;
    let system = specification.system().map_err(Error::input)?;
    let support = system
        .active_support()
        .ok_or_else(|| Error::input("the support has no feedback"))?;
    specification.check_stability().map_err(Error::input)?;
    let bands = Bands::new(
        settings,
        request.band(&specification)?,
        request.force.map(|force| force.0),
    )?;
    let on_fault = files.path(&format!("{prefix}fault.mcap"));
    let measured = measure(
        calibrated,
        rig,
        &bands
            .within_stroke(specification.proof_mass())
            .under_support(support.direction),
        request.averages,
        &on_fault,
    )?;
    Supported::write(
        &calibrated.document().name(),
        &specification,
        &measured,
        bare,
        files,
        prefix,
    )
}

fn measure(
    setup: &Setup,
    rig: &RigOptions,
    bands: &Bands,
    averages: u32,
    on_fault: &Path,
) -> Result<Measured> {
    drive(setup, rig, on_fault, |operator| {
        excite::measure(operator, bands, averages, None, "Calibration")
    })
}

/// Follows `script` on the rig, and words any other end than its own.
fn drive<T>(
    setup: &Setup,
    rig: &RigOptions,
    on_fault: &Path,
    script: impl FnOnce(&mut Operator<'_, '_>) -> StepResult<T>,
) -> Result<T> {
    match operate(
        &setup.without_events(),
        rig,
        controller::preflight::Scrutiny::Sign,
        None,
        script,
    )? {
        Operated::Done(measured) => Ok(measured),
        Operated::Stopped => Err(Error::rig("calibration was interrupted")),
        Operated::Faulted(fault) => {
            let kept = match fault.record(on_fault) {
                Ok(()) => format!("The moments before it are in {}", on_fault.display()),
                Err(error) => error.to_string(),
            };
            Err(Error::rig(format!(
                "calibration ended in the fault {}: {}. {} {kept}",
                fault.name, fault.cause, fault.remedy
            )))
        }
    }
}

/// Whether two models have poles within 1% of a peak's half width.
fn is_same(one: &Settings, other: &Settings) -> bool {
    let (these, those) = (&one.structure.modes, &other.structure.modes);
    let near = |(a, b): (&Mode, &Mode)| {
        let shift =
            (a.frequency() / b.frequency() - 1.0).hypot(a.damping_ratio() - b.damping_ratio());
        shift < 0.01 * b.damping_ratio()
    };
    these.len() == those.len() && these.iter().zip(those).all(near)
}
