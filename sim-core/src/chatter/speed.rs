//! Follows a wandering spindle through a record.
//!
//! Each stretch of the record gives every speed a score: how much likelier its lines are at that
//! speed than by chance. A line is explained as a harmonic, or as a sideband of the loudest line
//! that is none, since the teeth modulate chatter too. Otherwise loud chatter, whose sidebands are
//! as evenly spaced as harmonics, would pass for the harmonics of a slightly different speed.

use std::f64::consts::TAU;

use super::angle::ByAngle;
use crate::spectrum::{Line, lines};
use crate::statistics::median;

/// The lines that take part: the most in a stretch, and their least prominence.
const MOST_LINES: usize = 60;
const PROMINENCE: f64 = 12.0;
/// The chances that a line is a harmonic of the teeth, one of the spindle, or neither.
const OF_TEETH: f64 = 0.45;
const OF_SPINDLE: f64 = 0.35;
const STRAY: f64 = 0.2;
/// The multiples of a chatter frequency around which there are sidebands, and the chance of each
/// beside that of a harmonic.
const CARRIERS: [(f64, f64); 4] = [(1.0, 0.7), (-1.0, 0.5), (2.0, 0.4), (3.0, 0.3)];
/// What the score pays for each per cent by which the speed changes, or differs from the last
/// guess in one stretch.
const PER_CHANGE: f64 = 30.0;
const PER_OFFSET: f64 = 0.05;
/// Few spindles are off by more than so many per cent, so each further one costs more.
const USUAL_OFFSET: f64 = 3.2;
const PER_UNUSUAL_OFFSET: f64 = 3.0;

/// One search: how far from the last guess it looks, and how steady it takes the speed to be
/// within a stretch. Both are relative.
#[derive(Clone, Copy)]
pub(super) struct SpeedGrid {
    pub tolerance: f64,
    pub steadiness: f64,
}

/// The speed through a record.
pub(super) struct Track {
    /// Times in s, and turns a second.
    pub speeds: Vec<(f64, f64)>,
    /// By how much the speed outscores the others where the record is clearest, as a logarithm.
    pub evidence: f64,
}

impl SpeedGrid {
    /// Corrects the speeds by which `record` was resampled, from stretches of so many `turns`.
    /// `None` if `go_on` says to stop.
    pub fn track(
        self,
        record: &ByAngle,
        (teeth, turns): (usize, usize),
        go_on: &dyn Fn(f64) -> bool,
    ) -> Option<Track> {
        let reach = (2.0 * self.tolerance / self.steadiness).ceil();
        let step = self.tolerance / reach;
        let ratios: Vec<f64> = (0..=2 * reach as usize)
            .map(|index| 1.0 + (index as f64 - reach) * step)
            .collect();
        let frames = record.frames(turns);
        let mut scores: Vec<Vec<f32>> = Vec::new();
        for frame in &frames {
            go_on(scores.len() as f64 / frames.len() as f64).then_some(())?;
            let (values, band) = (&record.values[frame.clone()], [1.0, record.highest_order]);
            let lines = lines(values, record.step(), band, PROMINENCE, MOST_LINES);
            let bin = record.per_turn as f64 / values.len() as f64;
            let score = |&ratio: &f64| {
                let offset = 100.0 * (ratio - 1.0).abs();
                let unusual = PER_UNUSUAL_OFFSET * (offset - USUAL_OFFSET).max(0.0);
                self.score(&lines, bin, ratio, teeth) - PER_OFFSET * offset - unusual
            };
            scores.push(ratios.iter().map(|ratio| score(ratio) as f32).collect());
        }
        let path = best_path(&scores, (PER_CHANGE * 100.0 * step) as f32);
        let margins = scores.iter().zip(&path).map(|(scores, &chosen)| {
            f64::from(scores[chosen]) - median(scores.iter().map(|&score| score.into()))
        });
        let mut margins: Vec<f64> = margins.collect();
        margins.sort_by(|a, b| b.total_cmp(a));
        let speeds = frames.iter().zip(path).map(|(frame, chosen)| {
            let middle = record.time(frame.start + frame.len() / 2);
            (middle, record.speed(frame) * ratios[chosen])
        });
        Some(Track {
            speeds: speeds.collect(),
            evidence: margins[(margins.len() / 4).min(12)],
        })
    }

    /// The log-likelihood of `lines`, in orders with bins `bin` wide, at `ratio` times the speed.
    fn score(self, lines: &[Line], bin: f64, ratio: f64, teeth: usize) -> f64 {
        // How much likelier a place is within a comb than anywhere.
        let in_comb = |order: f64, scatter: f64| {
            let (nearest, drift) = ((order.abs() + 0.5) as usize, self.steadiness * order);
            let variance = (scatter * scatter + drift * drift).min(0.1);
            let miss = (order.abs() - nearest as f64).powi(2) / variance;
            if miss > 20.0 {
                return 0.0;
            }
            let of_teeth = f64::from(nearest.is_multiple_of(teeth)) * OF_TEETH * teeth as f64;
            (of_teeth + OF_SPINDLE) * (-0.5 * miss).exp() / (TAU * variance).sqrt()
        };
        let (mut score, mut chatter) = (0.0, None::<(f64, f64)>);
        for (rank, line) in lines.iter().enumerate() {
            let order = line.frequency / ratio;
            let scatter = bin * (0.04 + 0.7 / line.prominence.sqrt());
            let mut likelihood = in_comb(order, scatter);
            match chatter {
                None if likelihood < STRAY => chatter = Some((order, scatter)),
                None => {}
                Some((carrier, own)) => {
                    for (multiple, chance) in CARRIERS {
                        let scatter = scatter.max(multiple.abs() * own) * 1.3;
                        let sideband = chance * in_comb(order - multiple * carrier, scatter);
                        likelihood = sideband.max(likelihood);
                    }
                }
            }
            if likelihood > 0.0 {
                // A faint line may be noise.
                let weight = 0.3 + 0.7 * (line.prominence / (10.0 * PROMINENCE)).min(1.0);
                // Some speed in the range has a high harmonic on any one line, so the loudest,
                // which is there in every stretch, must not decide alone.
                let fits_anyway = 2.0 * self.tolerance * order / teeth as f64;
                let news = if rank == 0 {
                    (1.0 - fits_anyway).max(0.15)
                } else {
                    1.0
                };
                score += news * weight * (1.0 + likelihood / STRAY).ln();
            }
        }
        score
    }
}

/// The choice in each row whose `scores` add up to the most, less a `cost` for each step aside.
fn best_path(scores: &[Vec<f32>], cost: f32) -> Vec<usize> {
    let mut totals = vec![0.0; scores[0].len()];
    let mut origins: Vec<Vec<u16>> = Vec::new();
    for row in scores {
        let mut origin: Vec<u16> = (0..totals.len() as u16).collect();
        let upwards = (1..totals.len()).map(|to| (to - 1, to));
        for (from, to) in upwards.clone().chain(upwards.rev().map(|(a, b)| (b, a))) {
            if totals[from] - cost > totals[to] {
                (totals[to], origin[to]) = (totals[from] - cost, origin[from]);
            }
        }
        let best = totals.iter().copied().fold(f32::MIN, f32::max);
        (totals.iter_mut().zip(row)).for_each(|(total, score)| *total += score - best);
        origins.push(origin);
    }
    let last = (0..totals.len()).max_by(|&a, &b| totals[a].total_cmp(&totals[b]));
    let mut chosen = last.unwrap_or(0);
    let back = origins.iter().rev().map(|origin| {
        let from = origin[chosen].into();
        std::mem::replace(&mut chosen, from)
    });
    let mut path: Vec<usize> = back.collect();
    path.reverse();
    path
}
