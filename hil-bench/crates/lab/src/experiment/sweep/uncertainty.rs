//! How far a measured critical depth may be from the structure's true one, and why.
//!
//! Each cause gives a relative bound at about 95%. They are independent, so they add in squares.

use std::f64::consts::TAU;

use serde::Serialize;
use sim_core::boundary::Side;
use sim_core::cutting::{Cut, Process};
use sim_core::linalg::Complex;
use sim_core::stability::{Options, Solver};
use sim_core::structure::Mode;
use sim_core::verdict::Verdict;
use units::{Speed, significant};

use super::plane::Column;
use super::trial::Trial;
use crate::config::Model;
use crate::experiment::tracking::ModelError;
use crate::prediction::Prediction;

/// The changes of frequency and damping by which the boundary's slopes are found.
const DETUNING: f64 = 2e-3;
const MORE_DAMPING: f64 = 0.05;
/// The same for the slope of the growth.
const DEEPER: f64 = 0.02;
/// The share of the bracket by which a straight line between two trials may miss a bent curve.
const BEND: f64 = 0.15;
/// The uncertainty of a boundary that rests on no measured growth at all.
const UNCONFIRMED: f64 = 0.5;
/// An undecided modulus this near to 1 is that of a vibration that holds its level.
const HELD: f64 = 0.005;
/// A point that may be off by more than this earns a warning.
const ACCURATE: f64 = 0.05;

/// Why a point is uncertain.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Cause {
    Search,
    Sampling,
    Calibration,
    Modes,
    SignalPath,
    Unexplained,
    Gain,
    Drift,
}

impl Cause {
    const ALL: [Self; 8] = [
        Self::Search,
        Self::Sampling,
        Self::Calibration,
        Self::Modes,
        Self::SignalPath,
        Self::Unexplained,
        Self::Gain,
        Self::Drift,
    ];

    fn explanation(self, calibrated: bool) -> &'static str {
        match (self, calibrated) {
            (Self::Search, _) => {
                "the trials place the boundary only roughly; lower --resolution, or raise loop.disturbance against noise"
            }
            (Self::Sampling, _) => {
                "the samples are too far apart for the vibration; raise loop.samples or shorten loop.period"
            }
            (Self::Calibration, _) => {
                "the calibration could not tell the modes' stiffness from the signal path; look at its plot"
            }
            (Self::Modes, false) => "the rig's modes are not the model's; add --calibrate",
            (Self::Modes, true) => {
                "the rig's modes change faster than the sweep can follow; let it warm up first"
            }
            (Self::SignalPath, false) => {
                "the rig has a delay or a filter that the model lacks; add --calibrate"
            }
            (Self::SignalPath, true) => {
                "the signal path is not as it was calibrated, or depends on the force; calibrate again"
            }
            (Self::Unexplained, false) => {
                "the rig has a mode or a distortion that the model lacks; add --calibrate"
            }
            (Self::Unexplained, true) => {
                "part of the vibration follows no linear model; look for clipping, play or cross-talk"
            }
            (Self::Gain, _) => {
                "the rig's gain over mass is not the model's, and either may be the one that differs; see `calibrate --known`"
            }
            (Self::Drift, _) => {
                "the rig drifted during the sweep, and each point shows it as it was then; let it warm up first"
            }
        }
    }
}

/// The uncertainty of one point.
#[derive(Debug, Clone, Copy)]
pub(super) struct Uncertainty {
    /// Relative, at about 95%.
    pub total: f64,
    pub largest: Cause,
}

/// All that the loop believes. The simulated truth plays no part in an uncertainty.
pub(super) struct Budget<'a> {
    pub model: &'a Model,
    pub solver: Options,
}

impl Budget<'_> {
    /// The uncertainty of the critical `depth` in m, which lies between the `upper` trial and the
    /// last of those `below` it.
    pub fn of(&self, depth: f64, below: &[Trial], upper: &Trial) -> Uncertainty {
        let (lower, slope) = (below.last(), self.usual_slope(upper));
        let local = self.model_slope(upper.column).filter(|it| *it > 0.0);
        let placing = search(depth, lower, upper, local.unwrap_or(slope))
            .max(unconfirmed(lower, upper, slope))
            .max(plateau(depth, below));
        let mut parts = vec![(Cause::Search, placing)];
        let cut = self.model.described_cut.map(|cut| Cut {
            depth,
            speed: Speed::from_rpm(upper.column.abscissa()).si(),
            ..cut
        });
        if let Some((cut, timing)) = cut.zip(self.model.timing).filter(|_| self.model.emulate) {
            let chatter = [Some(upper), lower]
                .into_iter()
                .flatten()
                .find_map(|it| it.finding.frequency);
            // A force that is averaged over a sample and then held loses this much of a sine.
            let fastest = (TAU * chatter.unwrap_or(self.model.structure.frequency_range().0))
                .max(cut.contact_frequency(&self.model.structure));
            parts.push((
                Cause::Sampling,
                (fastest * timing.sample_period()).powi(2) / 12.0,
            ));
            parts.push((
                Cause::Calibration,
                self.model.stiffness_uncertainty.unwrap_or(0.0),
            ));
            let checks: Vec<&ModelError> = [Some(upper), lower]
                .into_iter()
                .flatten()
                .filter_map(|it| it.model_error.as_ref())
                .collect();
            parts.extend(self.of_model(upper.column, &cut, chatter, &checks));
        }
        let largest = parts.iter().max_by(|a, b| a.1.total_cmp(&b.1));
        Uncertainty {
            total: parts.iter().map(|part| part.1 * part.1).sum::<f64>().sqrt(),
            largest: largest.map_or(Cause::Search, |largest| largest.0),
        }
    }

    /// The usual rise of the growth per tooth with the relative depth, at the speed of `trial`. From
    /// no depth to the critical one, growth rises by what the bare structure loses.
    fn usual_slope(&self, trial: &Trial) -> f64 {
        let speed = Speed::from_rpm(trial.column.abscissa()).si();
        let modes = self.model.structure.modes.iter();
        let slowest = modes
            .map(|mode| mode.damping / (2.0 * mode.mass))
            .reduce(f64::min);
        let period = (self.model.described_cut).map(|cut| Cut { speed, ..cut }.tooth_period());
        slowest
            .zip(period)
            .map_or(f64::INFINITY, |(rate, time)| rate * time)
    }

    /// The same at the model's own critical depth in `column`.
    fn model_slope(&self, column: Column) -> Option<f64> {
        let mut solver = solver(self.model, self.solver, column)?;
        let depth = solver.critical_depth().ok()??.depth;
        let deeper = solver.multiplier(depth * (1.0 + DEEPER)).ok()?;
        Some(deeper.modulus.ln() / DEEPER)
    }

    /// What the `checks` of the trials at the boundary mean for its depth.
    fn of_model(
        &self,
        column: Column,
        cut: &Cut,
        chatter: Option<f64>,
        checks: &[&ModelError],
    ) -> Vec<(Cause, f64)> {
        let Some(mode) = checks
            .first()
            .and_then(|it| self.model.structure.modes.get(it.mode))
        else {
            return Vec::new();
        };
        let [by_frequency, by_damping] = self.slopes(column, mode);
        // A force that is off by a share ε acts as a spring and a damper of ε times its own
        // stiffness. At the boundary the support's is what the mode lacks for the chatter.
        let supported = self.model.support.is_some() && matches!(column, Column::SpeedRpm(_));
        let ratio = chatter.map_or(1.0, |chatter| chatter / mode.frequency());
        let support = Complex::new(1.0 - ratio * ratio, 2.0 * mode.damping_ratio() * ratio).norm();
        let stiffness = mean_stiffness(cut) * mode.shape.dot(mode.shape) / mode.stiffness
            + if supported { support.min(1.0) } else { 0.0 };
        let per_error = stiffness / 2.0 * by_frequency.hypot(by_damping);
        let worst = |error: &dyn Fn(&ModelError) -> f64| {
            checks
                .iter()
                .map(|check| error(check).abs())
                .fold(0.0, f64::max)
        };
        vec![
            (Cause::Modes, per_error * worst(&|it| it.prediction)),
            (
                Cause::SignalPath,
                per_error.max(1.0) * worst(&|it| it.phase),
            ),
            (
                Cause::Unexplained,
                per_error.max(1.0) * worst(&|it| it.unexplained),
            ),
            (Cause::Gain, worst(&|it| it.gain)),
            (
                Cause::Drift,
                worst(&|it| {
                    (by_frequency * it.frequency_drift).hypot(by_damping * it.damping_drift)
                }),
            ),
        ]
    }

    /// The relative change of the model's critical depth per relative change of frequency, and
    /// per change of the damping ratio of `mode`.
    fn slopes(&self, column: Column, mode: &Mode) -> [f64; 2] {
        let depth = |frequency: f64, damping: f64| {
            let mut prediction = prediction(self.model, self.solver, column)?;
            prediction.system = prediction.system.detuned(frequency, damping);
            let mut solver = prediction
                .solver(Speed::from_rpm(column.abscissa()).si())
                .ok()?;
            Some(solver.critical_depth().ok()??.depth)
        };
        let zeta = mode.damping_ratio().max(1e-3);
        // Without an answer from theory, a lobe's floor is the guide: there depth goes with damping.
        let Some(own) = depth(0.0, 0.0).filter(|it| *it > 0.0) else {
            return [1.0 / zeta; 2];
        };
        let change =
            |other: Option<f64>| other.map_or(1.0, |other| (other / own - 1.0).abs().min(1.0));
        let by_frequency =
            change(depth(DETUNING, 0.0)).max(change(depth(-DETUNING, 0.0))) / DETUNING;
        [
            by_frequency,
            change(depth(0.0, MORE_DAMPING)) / (MORE_DAMPING * zeta),
        ]
    }
}

/// The critical depth of `model` in `column`, in m.
pub(super) fn critical_depth(model: &Model, options: Options, column: Column) -> Option<f64> {
    Some(
        solver(model, options, column)?
            .critical_depth()
            .ok()??
            .depth,
    )
}

fn solver(model: &Model, options: Options, column: Column) -> Option<Solver> {
    let speed = Speed::from_rpm(column.abscissa()).si();
    prediction(model, options, column)?.solver(speed).ok()
}

fn prediction(model: &Model, options: Options, column: Column) -> Option<Prediction> {
    let prediction = Prediction::new(model, None, options)?;
    match column {
        Column::SpeedRpm(_) => Some(prediction),
        Column::UnsupportedRpm(_) => prediction.without_support(),
        Column::PeriodS(_) => None,
    }
}

/// The cut's stiffness over a whole tooth period, in N/m.
fn mean_stiffness(cut: &Cut) -> f64 {
    cut.peak_stiffness()
        * match &cut.process {
            Process::Interrupted(it) => it.contact_ratio,
            Process::Milling(it) => {
                let (entry, exit) = it.engagement();
                (cut.teeth as f64 * (exit - entry) / TAU).min(1.0) / 2.0
            }
        }
}

/// Chatter that was neither measured nor stopped as it grew may be noise that the cut amplifies.
/// Then only the trial below tells how near the boundary is, by the usual `slope`. So it does where
/// that trial seemed to grow, and was taken for a steady tone.
fn unconfirmed(lower: Option<&Trial>, upper: &Trial, slope: f64) -> f64 {
    let unmeasured = upper.finding.modulus.is_none() && upper.stop.is_none();
    let doubted = lower.is_some_and(|lower| lower.outcome().side() == Side::Unstable);
    if !unmeasured && !doubted {
        return 0.0;
    }
    let known = lower.and_then(|lower| lower.finding.modulus.zip(lower.finding.uncertainty));
    known.map_or(UNCONFIRMED, |(modulus, uncertainty)| {
        ((modulus.ln().abs() + uncertainty) / slope).min(1.0)
    })
}

/// A vibration that holds its level over a range of depths `below` the limit is a steady tone, or
/// else chatter that loss of contact keeps small. The limit may then be where that range begins.
fn plateau(depth: f64, below: &[Trial]) -> f64 {
    let is_held = |it: &Trial| {
        it.finding.verdict == Verdict::Undecided
            && (it.finding.modulus).is_some_and(|it| (it - 1.0).abs() < HELD)
    };
    let first = below
        .iter()
        .rposition(|it| !is_held(it))
        .map_or(0, |it| it + 1);
    match &below[first..] {
        [lowest, .., _] if lowest.level < (1.0 - ACCURATE) * depth => {
            let before = below[..first].last().map_or(0.0, |it| it.level);
            1.0 - (before + lowest.level) / 2.0 / depth
        }
        _ => 0.0,
    }
}

/// How well two trials place the `depth` between them at which the growth is zero. Where they are
/// too unsure to give the growth's slope, the `expected` one stands in.
fn search(depth: f64, lower: Option<&Trial>, upper: &Trial, expected: f64) -> f64 {
    let Some(lower) = lower.filter(|_| depth > 0.0) else {
        return 1.0;
    };
    let width = upper.level - lower.level;
    let within_bracket = (depth - lower.level).max(upper.level - depth);
    let growth = |it: &Trial| it.outcome().growth().zip(it.finding.uncertainty);
    let error = match growth(lower).filter(|it| it.0 <= 0.0).zip(growth(upper)) {
        Some(((from, one), (to, other))) => {
            let part = from / (from - to);
            let rise = (to - from - one.hypot(other)).max(expected * width / depth);
            let noise = ((1.0 - part) * one).hypot(part * other) * width / rise.min(to - from);
            let is_sure = -from > one && to > other;
            noise.hypot(BEND * width).min(if is_sure {
                within_bracket
            } else {
                f64::INFINITY
            })
        }
        None => within_bracket,
    };
    (error / depth).min(1.0)
}

/// A warning for each cause that makes some of `points` inaccurate.
pub(super) fn warnings(points: &[Uncertainty], calibrated: bool) -> Vec<String> {
    let warning = |cause: Cause| {
        let inaccurate = points
            .iter()
            .filter(|point| point.largest == cause && point.total > ACCURATE);
        let worst = inaccurate.clone().map(|it| it.total).reduce(f64::max)?;
        Some(format!(
            "{} of {} points of the boundary may be off by over {:.0}%, up to {}%: {}",
            inaccurate.count(),
            points.len(),
            100.0 * ACCURATE,
            significant(100.0 * worst, 2),
            cause.explanation(calibrated)
        ))
    };
    Cause::ALL.into_iter().filter_map(warning).collect()
}
