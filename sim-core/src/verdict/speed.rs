//! Follows a spindle that has no encoder, by the vibration that it forces.

use super::snapshot::Series;
use crate::Vec3;
use crate::harmonics::true_frequency;

/// How far the spindle may be off its nominal speed, with a margin.
const TOLERANCE: f64 = 0.055;
/// The speed is taken to be steady for so many turns.
const BLOCK_TURNS: f64 = 24.0;
/// The most samples that wait for their speed.
const MAX_BLOCK: usize = 1 << 19;

/// Holds samples back until their speed is known.
#[derive(Clone)]
pub(super) struct SpeedFollower {
    teeth: usize,
    block: usize,
    /// Each with whether it is sound.
    pending: Vec<(Vec3, bool)>,
    /// Whether a whole block has been seen.
    started: bool,
}

impl SpeedFollower {
    pub fn new(series: &Series, teeth: usize) -> Self {
        let turn = series.rhythm.period * teeth as f64 / series.sample_period;
        Self {
            teeth,
            block: ((BLOCK_TURNS * turn) as usize).min(MAX_BLOCK),
            pending: Vec::new(),
            started: false,
        }
    }

    #[inline]
    pub fn push(&mut self, series: &mut Series, position: Vec3, sound: bool) {
        self.pending.push((position, sound));
        if self.pending.len() >= self.block {
            self.flush(series);
        }
    }

    /// Hands the samples on, at their own speed if they are enough to tell it better.
    pub fn flush(&mut self, series: &mut Series) {
        if self.pending.is_empty() {
            return;
        }
        if !self.started || 2 * self.pending.len() >= self.block {
            self.adjust(series);
        }
        self.started = true;
        for (position, sound) in self.pending.drain(..) {
            series.push(position, sound);
        }
    }

    fn adjust(&self, series: &mut Series) {
        let nominal = 1.0 / (series.rhythm.period * self.teeth as f64);
        let combs = series.axes.iter().filter_map(|axis| {
            // A missing sample reads zero, which would be a knock.
            let held = self.pending.iter().scan(0.0, |last, (position, sound)| {
                *last = if *sound { position[*axis] } else { *last };
                Some(*last)
            });
            let signal: Vec<f64> = held.collect();
            true_frequency(
                &signal,
                series.sample_period,
                nominal,
                self.teeth,
                TOLERANCE,
            )
        });
        let Some(comb) = combs.min_by(|a, b| a.uncertainty.total_cmp(&b.uncertainty)) else {
            return;
        };
        if (comb.frequency - nominal / series.stretch).abs() > 1.5 * comb.uncertainty {
            series.stretch = nominal / comb.frequency;
            // What is left of the error in speed makes the forced vibration drift.
            series.rhythm.drifts |= !self.started;
        }
    }
}
