//! A faint sum of sines that a support adds to its force, so that the part can be measured in a cut.

use core::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use crate::Bounded;
use crate::cutting::Cut;

/// The most lines, and the most for one mode.
const MAX_LINES: usize = 18;
const MODE_LINES: usize = 9;
/// The lines of a mode are this share of its frequency apart.
const SPACING: f64 = 0.06;
/// A period holds at least so many repeats of the teeth's pattern, and lasts at least so long, in s.
const PATTERNS: f64 = 96.0;
const SHORTEST: f64 = 0.4;
/// A line keeps so many bins from the spindle's harmonics, whose forced vibration is far larger.
const CLEARANCE: u32 = 4;

/// Sines at whole multiples of one frequency, which are its *bins*.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Dither {
    /// In Hz.
    base: f64,
    /// Each with its bin, and its amplitude in N.
    lines: Bounded<(u32, f64), MAX_LINES>,
}

impl Dither {
    /// Lines around `modes` and below `top`, in Hz, with an RMS `force` in N. Earlier modes choose first.
    ///
    /// The teeth of `cut` copy each line to both sides of each of their harmonics. No copy comes
    /// within two bins of a line, which is as far as a Hann window spreads it.
    pub fn new(cut: &Cut, modes: &[f64], top: f64, force: f64) -> Self {
        let (spindle, repeats) = (cut.speed / TAU, (cut.teeth / cut.pattern()) as u32);
        let turns = (PATTERNS / f64::from(repeats)).max(SHORTEST * spindle);
        let turns = (libm::ceil(turns) as u32).clamp(4 * CLEARANCE, 1 << 16);
        let (base, pattern) = (spindle / f64::from(turns), turns * repeats);
        let folded = |bin: u32, period: u32| (bin % period).min(period - bin % period);
        let mut lines = Bounded::<(u32, f64), MAX_LINES>::default();
        let wanted = (0..MODE_LINES).flat_map(|rank| {
            let side = if rank % 2 == 0 { 1.0 } else { -1.0 };
            let ratio = 1.0 + side * SPACING * rank.div_ceil(2) as f64;
            modes.iter().map(move |mode| (mode * ratio / base) as u32)
        });
        for wanted in wanted.take(MAX_LINES) {
            let is_free = |bin: &u32| {
                let place = folded(*bin, pattern);
                let is_apart = |line: &(u32, f64)| folded(line.0, pattern).abs_diff(place) >= 2;
                folded(*bin, turns) >= CLEARANCE
                    && pattern - 2 * place >= 2
                    && f64::from(*bin) * base < top
                    && lines.iter().all(is_apart)
            };
            let mut nearest = (0..pattern)
                .flat_map(|away| [wanted.saturating_sub(away), wanted.saturating_add(away)]);
            // Higher modes are stiffer, and get more of the force.
            let line = nearest
                .find(is_free)
                .map(|bin| (bin, libm::sqrt(f64::from(bin))));
            lines.extend(line);
        }
        let power: f64 = lines.iter().map(|line| line.1 * line.1 / 2.0).sum();
        lines
            .iter_mut()
            .for_each(|line| line.1 *= force / libm::sqrt(power));
        Self { base, lines }
    }

    /// The same for a spindle that turns `ratio` times as fast.
    #[must_use]
    pub fn faster(mut self, ratio: f64) -> Self {
        self.base *= ratio;
        self
    }

    /// The time after which it repeats, in s.
    pub fn period(&self) -> f64 {
        self.base.recip()
    }

    /// Those of its lines, in Hz.
    pub fn frequencies(&self) -> impl Iterator<Item = f64> {
        self.lines.iter().map(|line| f64::from(line.0) * self.base)
    }

    /// The force in N at a `share` of its period. Quadratic phases keep the lines from peaking together.
    pub fn force(&self, share: f64) -> f64 {
        let each = self
            .lines
            .iter()
            .enumerate()
            .map(|(rank, (bin, amplitude))| {
                let phase = PI * (rank * rank) as f64 / MAX_LINES as f64;
                amplitude * libm::sin(TAU * f64::from(*bin) * share + phase)
            });
        each.sum()
    }
}
