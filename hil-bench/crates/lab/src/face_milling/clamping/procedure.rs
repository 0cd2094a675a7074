//! Calibrates the force, then simulates the candidates in parallel.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rayon::prelude::*;
use sim_core::face_milling::clamping::{self, Assessment, Calibration, Model};

use super::measurement::MeasuredPass;
use super::{Candidate, Study};
use crate::error::{Error, Result};
use crate::output::Progress;

/// A progress bar over a number of steps that is only known roughly beforehand.
struct Watcher<'a> {
    progress: Progress,
    expected: u64,
    done: AtomicU64,
    stop: &'a AtomicBool,
}

impl<'a> Watcher<'a> {
    fn new(label: &str, expected: f64, stop: &'a AtomicBool) -> Self {
        let expected = expected as u64 + 1;
        Self {
            progress: Progress::new(label, expected),
            expected,
            done: AtomicU64::new(0),
            stop,
        }
    }

    fn watch(&self, steps: u64) -> bool {
        let done = self.done.fetch_add(steps, Ordering::Relaxed) + steps;
        self.progress.set(done.min(self.expected - 1));
        !self.stop.load(Ordering::Relaxed)
    }
}

/// The steps until the axis reaches `position`.
fn steps_to(model: &Model, position: f64) -> f64 {
    model.operation.time_at(position) / model.operation.tooth_period()
        * model.steps_per_tooth() as f64
}

pub(super) fn calibrate(
    study: &Study,
    measured: &MeasuredPass,
    stop: &AtomicBool,
) -> Result<Calibration> {
    let model = &study.clampings[measured.clamping].model;
    let end = measured
        .readings
        .iter()
        .map(|reading| reading.gauge.zone[1])
        .fold(0.0, f64::max);
    let passes = 3.0 + 2.0 * measured.free.len() as f64;
    let watcher = Watcher::new("Calibrating", passes * steps_to(model, end), stop);
    clamping::calibrate(model, &measured.readings, &measured.free, &|steps| {
        watcher.watch(steps)
    })
    .map_err(|error| match error {
        clamping::Error::Interrupted => {
            Error::input("interrupted during calibration; there is no result yet")
        }
        _ => study.document.error("calibration", error),
    })
}

/// The candidates that were finished before `stop` was raised, with their assessments.
pub(super) fn assess(
    study: &Study,
    candidates: Vec<Candidate>,
    stop: &AtomicBool,
) -> Result<Vec<(Candidate, Assessment)>> {
    let zones: Vec<[f64; 2]> = study
        .zones
        .iter()
        .map(|zone| [zone.from_m, zone.to_m])
        .collect();
    let end = zones.iter().map(|zone| zone[1]).fold(0.0, f64::max);
    let coarse = if study.uncertainty.frequency > 0.0 {
        3.0
    } else {
        1.0
    };
    let steps = |model: &Model| {
        coarse * steps_to(model, end) + 2.0 * steps_to(model, model.operation.length)
    };
    let watcher = Watcher::new(
        "Simulating",
        candidates
            .iter()
            .map(|candidate| steps(&candidate.model))
            .sum(),
        stop,
    );
    let outcomes = candidates
        .into_par_iter()
        .with_max_len(1)
        .filter_map(|candidate| {
            let watch = |steps| watcher.watch(steps);
            if !watch(0) {
                return None;
            }
            match clamping::assess(
                &candidate.model,
                &zones,
                study.direction,
                study.uncertainty,
                &watch,
            ) {
                Ok(assessment) => Some(Ok((candidate, assessment))),
                Err(clamping::Error::Interrupted) => None,
                Err(error) => Some(Err(format!("{}: {error}", candidate.name))),
            }
        });
    let finished = outcomes
        .collect::<std::result::Result<Vec<_>, _>>()
        .map_err(Error::input)?;
    if finished.is_empty() {
        return Err(Error::input(
            "interrupted before any pass was finished; there is no result yet",
        ));
    }
    Ok(finished)
}
