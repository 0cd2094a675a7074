//! How much each candidate vibrates, how sure that is, and which is quietest.

use super::{Error, Gauge, Level, Model, Signal, Watch, simulate};
use crate::Axis;

/// The step is halved until no zone's RMS changes by more than this share.
pub const STEP_TOLERANCE: f64 = 0.01;
const MAX_HALVINGS: u32 = 3;
const TRACE_POINTS: f64 = 200.0;

/// What is in doubt in a model, as relative errors.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Uncertainty {
    /// Of the part's natural frequencies. The pass is repeated with all of them this much lower
    /// and higher, since a mode near a tooth harmonic makes the RMS very sensitive.
    pub frequency: f64,
    /// Of the RMS, for everything else.
    pub rms: f64,
}

/// An RMS and the range in which it may lie, in m.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    /// As simulated.
    pub level: Level,
    /// The low end.
    pub low: f64,
    /// The high end.
    pub high: f64,
}

/// One candidate's vibration between tool and part.
#[derive(Debug, Clone, PartialEq)]
pub struct Assessment {
    /// One for each zone.
    pub zones: Vec<Estimate>,
    /// Positions along the whole pass in m, with the level about each.
    pub trace: Vec<(f64, Level)>,
    /// The steps in a tooth period that gave these results.
    pub steps_per_tooth: usize,
    /// The largest relative change from twice that step, in the zones without chatter.
    pub step_change: f64,
}

impl Assessment {
    /// The zones taken together: as bad as the worst.
    pub fn overall(&self) -> Estimate {
        let largest = |of: fn(&Estimate) -> f64| self.zones.iter().map(of).fold(0.0, f64::max);
        let worst = self
            .zones
            .iter()
            .max_by(|a, b| a.level.rms.total_cmp(&b.level.rms));
        Estimate {
            level: Level {
                rms: largest(|zone| zone.level.rms),
                mean: worst.map_or(0.0, |zone| zone.level.mean),
                chatter: self.zones.iter().any(|zone| zone.level.chatter),
            },
            low: largest(|zone| zone.low),
            high: largest(|zone| zone.high),
        }
    }
}

/// Simulates `model` and takes the RMS along `axis` in each of the `zones`.
pub fn assess(
    model: &Model,
    zones: &[[f64; 2]],
    axis: Axis,
    uncertainty: Uncertainty,
    watch: Watch,
) -> Result<Assessment, Error> {
    let operation = &model.operation;
    let start = -operation.diameter / 2.0;
    let width = (operation.length - start) / TRACE_POINTS;
    let bins =
        (0..TRACE_POINTS as u32).map(|bin| [bin, bin + 1].map(|it| start + width * f64::from(it)));
    let signal = Signal::Relative(axis);
    let gauges: Vec<Gauge> = zones
        .iter()
        .copied()
        .chain(bins)
        .map(|zone| Gauge { zone, signal })
        .collect();
    let zoned = &gauges[..zones.len()];

    let first_steps = model.steps_per_tooth();
    model.check(first_steps.saturating_mul(2))?;
    let first = simulate(model, zoned, first_steps, watch)?.levels;
    let (mut steps, mut levels, mut step_change) = (first_steps, first.clone(), 0.0);
    for _ in 0..MAX_HALVINGS {
        steps *= 2;
        let finer = simulate(model, &gauges, steps, watch)?.levels;
        step_change = levels[..zones.len()]
            .iter()
            .zip(&finer)
            .filter(|(coarse, fine)| !(coarse.chatter && fine.chatter))
            .map(|(coarse, fine)| (coarse.rms / fine.rms - 1.0).abs())
            .fold(0.0, f64::max);
        levels = finer;
        if step_change <= STEP_TOLERANCE || model.check(2 * steps).is_err() {
            break;
        }
    }

    // The detuned passes take the first step, and are compared with the pass that did too.
    let mut ratios = vec![(1.0_f64, 1.0_f64); zones.len()];
    for error in [-uncertainty.frequency, uncertainty.frequency] {
        if error != 0.0 {
            let detuned = Model {
                workpiece: model.workpiece.detuned(error),
                ..model.clone()
            };
            let other = simulate(&detuned, zoned, first_steps, watch)?.levels;
            for ((range, other), first) in ratios.iter_mut().zip(other).zip(&first) {
                let ratio = other.rms / first.rms;
                *range = (range.0.min(ratio), range.1.max(ratio));
            }
        }
    }
    let slack = 1.0 + uncertainty.rms + step_change.min(1.0);
    let estimates = levels
        .iter()
        .zip(ratios)
        .map(|(&level, (low, high))| Estimate {
            level,
            low: level.rms * low / slack,
            high: level.rms * high * slack,
        });
    let trace = gauges.iter().zip(&levels).skip(zones.len());
    Ok(Assessment {
        zones: estimates.collect(),
        trace: trace
            .map(|(gauge, level)| (gauge.zone[0] + width / 2.0, *level))
            .collect(),
        steps_per_tooth: steps,
        step_change,
    })
}

/// A candidate's place in a ranking.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    /// Its index among the estimates.
    pub candidate: usize,
    /// The candidates that it cannot be told from, because their ranges overlap its own.
    pub too_close_to: Vec<usize>,
}

/// Ranks candidates from the quietest. Any stable cut comes before any that chatters.
pub fn rank(estimates: &[Estimate]) -> Vec<Place> {
    let mut order: Vec<usize> = (0..estimates.len()).collect();
    order.sort_by(|&a, &b| {
        let (a, b) = (estimates[a].level, estimates[b].level);
        a.chatter.cmp(&b.chatter).then(a.rms.total_cmp(&b.rms))
    });
    let overlap = |a: &Estimate, b: &Estimate| {
        a.level.chatter == b.level.chatter && a.low <= b.high && b.low <= a.high
    };
    let place = |&candidate: &usize| Place {
        candidate,
        too_close_to: (order.iter().copied())
            .filter(|&other| {
                other != candidate && overlap(&estimates[candidate], &estimates[other])
            })
            .collect(),
    };
    order.iter().map(place).collect()
}
