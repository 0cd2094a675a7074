//! One recorded run of a set-up and its timeline.

use rayon::prelude::*;
use sim_core::{Vec3, stability};
use units::{Length, Speed, Time};

use super::tracking::{Record, Tracker};
use crate::config::{Model, Runnable, Setup};
use crate::error::Result;
use crate::output::{Finished, Folder, Progress, log_warnings};
use crate::prediction::Prediction;
use crate::recording::{Header, Recorder};
use crate::session::{self, AnyView, Chart, Operation, Options, Report, RigOptions};

/// A run shorter than this, in s, is over before anyone has turned a knob.
const BRIEF: f64 = 10.0;
/// So many different stages of a timeline are solved before arming.
const SOLVED_STAGES: usize = 32;
/// The relative error allowed in their growth.
const TOLERANCE: f64 = 1e-3;

/// Runs `setup` on `rig`, and leaves the recording, the chart and the result in `folder`. If
/// `open_view` gives a view, the run waits to be armed from there.
pub fn run(
    setup: &Setup,
    rig: &RigOptions,
    folder: &Folder,
    open_view: impl FnOnce() -> Result<Option<Box<AnyView>>>,
) -> Result<Finished<Report>> {
    let setup = &rig.modelled(setup)?;
    let runnable = setup.runnable()?;
    let name = setup.document().name();
    let files = folder.files(&name)?;
    let harms = harms_of_support(setup, &runnable);
    log_warnings(&harms);
    let mut view = open_view()?;
    if view.is_some() && runnable.duration < BRIEF {
        tracing::warn!(
            "the run ends {} after the cut starts; for time to tune, add --set \"loop.duration=10 min\"",
            Time(runnable.duration)
        );
    }
    let operation = match view {
        Some(_) => Operation::Attended,
        None => Operation::Automatic,
    };
    let options = Options::new(rig, operation, view.as_deref());
    let mut chart = Chart::new(&runnable.settings);
    let mut record = Record::new(&runnable.specification);

    let (recorder, mut ending) = session::run(setup, &options, |session| {
        let header = Header::new(
            setup,
            session.analysis().coefficients(),
            &options.rig,
            session.devices(),
        );
        let mut recorder = Recorder::create(&files.path("mcap"), header, session.is_lock_step())?;
        let cycles = runnable.settings.timing.cycles(runnable.duration);
        // An attended run waits to be armed, so nobody knows how many cycles it will have.
        let progress = view.is_none().then(|| Progress::new("cycles", cycles));
        while let Some(batch) = session.next_batch() {
            if let Some(view) = &mut view {
                view.update(&batch, session);
            }
            if !recorder.record(&batch) {
                // An experiment that cannot be kept is not worth going on with.
                session.finish();
            }
            let model = &session.analysis().coefficients().settings().structure;
            let forced = batch
                .samples
                .iter()
                .any(|sample| sample.force != Vec3::ZERO);
            if *model == runnable.settings.structure && (forced || !record.is_empty()) {
                record.take(&batch);
            }
            chart.take(&batch, session.analysis().coefficients().settings());
            progress.iter().for_each(|it| it.set(session.cycles()));
        }
        Ok(recorder)
    })?;
    if let Some(view) = &mut view {
        view.end();
    }

    ending.dropped_cycles += recorder.dropped_cycles();
    let mut report = Report::new(name, &options.rig, &ending);
    report.warnings.extend_from_slice(&harms);
    if report.fault.is_none() && runnable.settings.timing.compensate {
        let checked = Tracker::new(false).check(&runnable.specification, &record);
        report
            .warnings
            .extend(checked.and_then(|checked| checked.warning()));
    }
    report.recording = Some(files.path("mcap"));
    report.plot = files
        .svg("svg", &chart.figure(&report))
        .inspect_err(|error| tracing::warn!("{error}"))
        .ok();
    let saved = recorder.finish(&report).and(files.json("json", &report));
    // On an interface, those of the bus were logged before arming.
    let mut unlogged = report.warnings.clone();
    unlogged.retain(|warning| options.rig.is_simulated() || !ending.warnings.contains(warning));
    unlogged.retain(|warning| !harms.contains(warning));
    log_warnings(&unlogged);
    Ok(Finished {
        report,
        error: saved.err(),
    })
}

/// A warning for each stage whose cut, by the model, chatters more with its support than without,
/// and one for a sensor that sees too little.
fn harms_of_support(setup: &Setup, runnable: &Runnable) -> Vec<String> {
    let later = runnable
        .changes
        .iter()
        .map(|change| change.at)
        .zip(setup.later_models());
    let mut stages: Vec<(f64, &Model)> = Vec::new();
    for (at, model) in [(0.0, setup.model())].into_iter().chain(later) {
        let is_new = stages.iter().all(|(_, known)| *known != model);
        if model.cut.is_some() && model.support.is_some() && is_new && stages.len() < SOLVED_STAGES
        {
            stages.push((at, model));
        }
    }
    stages
        .par_iter()
        .filter_map(|(at, model)| harm(*at, model))
        .chain(short_sight(setup))
        .collect()
}

/// A sensor sees too little of a mode that moves so many times as far at the cut.
const SHORT_SIGHT: f64 = 2.0;

/// A warning if the part may move much further at the cut than the sensor shows.
fn short_sight(setup: &Setup) -> Option<String> {
    let (start, model) = (setup.without_events(), setup.model());
    let most = |model: &Model| crate::session::magnification(model.places.as_ref())[1];
    let along = model.pass().into_iter().flat_map(|pass| {
        (1..=16).map(move |place| pass.start + (pass.end - pass.start) * f64::from(place) / 16.0)
    });
    let there = along.filter_map(|position| start.at(position).ok());
    let factor = (there.map(|there| most(there.model()))).fold(most(model), f64::max);
    (factor > SHORT_SIGHT).then(|| {
        let ratio = match factor < 100.0 {
            true => format!("up to {factor:.1}"),
            false => "over 100".to_owned(),
        };
        format!(
            "a mode moves {ratio} times as far at the cut as at the sensor. limits.displacement \
             holds only at the sensor, and the verdict may stay undecided. Move the sensor, or lower the limit"
        )
    })
}

/// The warning for the stage that starts `at` a time in s, if it earns one and can be solved.
fn harm(at: f64, model: &Model) -> Option<String> {
    let options = stability::Options {
        tolerance: TOLERANCE,
        ..Default::default()
    };
    let supported = Prediction::new(model, None, options)?;
    let (speed, depth) = (supported.cut.speed, supported.cut.depth);
    let growth = |prediction: Prediction| {
        let multiplier = prediction.solver(speed).ok()?.multiplier(depth).ok()?;
        Some(multiplier.modulus)
    };
    let bare = supported.without_support()?;
    let with = growth(supported).filter(|with| *with > 1.0)?;
    let without = growth(bare).filter(|without| without * (1.0 + TOLERANCE) < with)?;
    let when = if at > 0.0 {
        format!("from {}, ", Time(at))
    } else {
        String::new()
    };
    Some(format!(
        "{when}the support makes this cut worse than none: at {} and {} the model's vibration changes \
         {with:.3} times a tooth with it, and {without:.3} times without. Run `hil-bench tune`, or set \
         support.enabled = false",
        Speed(speed),
        Length(depth)
    ))
}
