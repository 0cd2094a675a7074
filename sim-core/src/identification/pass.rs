//! One pass of a cutter over a dynamometer: its steady part, and the peak of each tooth.

use std::ops::Range;

use super::IdentificationError;
use crate::linalg::Complex;
use crate::statistics::{argmax, mean, median, quantile, spread, variance};

/// A steady revolution lies within this share of the usual level, or within the scatter.
const STEADY: f64 = 0.04;
/// A revolution whose force varies by less than this share of the cut's is in the air.
const IDLE: f64 = 0.25;

/// The steady part of a pass.
#[derive(Debug, Clone, PartialEq)]
pub struct Pass {
    /// Its samples, a whole number of revolutions.
    pub steady: Range<usize>,
    /// The sample at which each tooth's force in the plane is greatest.
    pub peaks: Vec<usize>,
    /// The revolutions in the air before and after the cut; either may be empty.
    idle: [Range<usize>; 2],
}

impl Pass {
    /// Finds the steady part in finite forces along `x` and `y`, with `tooth_period` in samples.
    pub fn find(
        x: &[f64],
        y: &[f64],
        tooth_period: f64,
        teeth: usize,
    ) -> Result<Self, IdentificationError> {
        if tooth_period.is_nan() || tooth_period < 8.0 {
            return Err(IdentificationError::TooFewSamples(tooth_period));
        }
        let revolution = tooth_period * teeth.max(1) as f64;
        let count = (x.len().min(y.len()) as f64 / revolution) as usize;
        let samples = |turns: Range<usize>| {
            (turns.start as f64 * revolution) as usize..(turns.end as f64 * revolution) as usize
        };
        let each_turn = |measure: &dyn Fn(Range<usize>) -> f64| -> Vec<f64> {
            (0..count)
                .map(|turn| measure(samples(turn..turn + 1)))
                .collect()
        };

        let means = |x: &[f64], y: &[f64]| -> Vec<Complex> {
            let turns = (0..count).map(|turn| samples(turn..turn + 1));
            turns
                .map(|turn| Complex::new(mean(&x[turn.clone()]), mean(&y[turn])))
                .collect()
        };

        // The ripple tells cutting from air whatever the amplifier's offset.
        let ripple = each_turn(&|turn| (variance(&x[turn.clone()]) + variance(&y[turn])).sqrt());
        let [before, after] = in_the_air(&ripple, &means(x, y));
        // The revolution next to the cut may already touch it.
        let idle = [
            samples(0..before.saturating_sub(1)),
            samples(count - after.saturating_sub(1)..count),
        ];
        let mut pass = Self {
            steady: 0..0,
            peaks: Vec::new(),
            idle,
        };

        let (x, y) = (pass.zeroed(x), pass.zeroed(y));
        let force: Vec<f64> = x.iter().zip(&y).map(|(x, y)| x.hypot(*y)).collect();
        // Four teeth in a slot, or a filtered record, give a force with no ripple.
        let pushes: Vec<f64> = means(&x, &y).iter().map(|mean| mean.norm()).collect();
        let (rough, hard) = (IDLE * sustained(&ripple), 0.5 * sustained(&pushes));
        let in_cut = |turn: usize| ripple[turn] > rough || (pass.has_zero() && pushes[turn] > hard);
        let turns = plateau(&each_turn(&|turn| mean(&force[turn])), in_cut)
            .ok_or(IdentificationError::NoSteadyPart)?;
        pass.steady = samples(turns);

        // Each search starts from the last peak, so a spindle off its nominal speed is followed.
        let mut window = pass.steady.start..pass.steady.start + tooth_period.ceil() as usize;
        while window.end <= pass.steady.end {
            let peak = window.start + argmax(force[window].iter().copied());
            pass.peaks.push(peak);
            window =
                peak + (0.6 * tooth_period) as usize..peak + (1.4 * tooth_period).ceil() as usize;
        }
        // The first window may have opened on the tail of a tooth.
        pass.peaks.remove(0);
        Ok(pass)
    }

    /// Whether the record has a stretch in the air that gives its zero.
    pub fn has_zero(&self) -> bool {
        self.idle.iter().any(|idle| !idle.is_empty())
    }

    /// How far a channel's level in the air moves from before the cut to after it; zero unless the
    /// record has both.
    pub fn drift(&self, channel: &[f64]) -> f64 {
        let [before, after] = self.idle.clone();
        if before.is_empty() || after.is_empty() {
            return 0.0;
        }
        mean(&channel[after]) - mean(&channel[before])
    }

    /// A channel of the record without its offset and drift: less the line through its levels in
    /// the air before and after the cut.
    pub fn zeroed(&self, channel: &[f64]) -> Vec<f64> {
        let levels: Vec<(f64, f64)> = (self.idle.iter().filter(|idle| !idle.is_empty()))
            .map(|idle| {
                (
                    0.5 * (idle.start + idle.end - 1) as f64,
                    mean(&channel[idle.clone()]),
                )
            })
            .collect();
        let zero = |sample: f64| match levels[..] {
            [(start, first), (end, last)] if end > start => {
                first + (last - first) * (sample - start) / (end - start)
            }
            [(_, level), ..] => level,
            [] => 0.0,
        };
        channel
            .iter()
            .enumerate()
            .map(|(sample, value)| value - zero(sample as f64))
            .collect()
    }

    /// A channel's mean over the steady part, above its zero.
    pub fn mean(&self, channel: &[f64]) -> f64 {
        mean(&self.zeroed(channel)[self.steady.clone()])
    }

    /// A channel's mean at the peaks, above its zero.
    pub fn mean_peak(&self, channel: &[f64]) -> f64 {
        let zeroed = self.zeroed(channel);
        mean(
            &self
                .peaks
                .iter()
                .map(|&peak| zeroed[peak])
                .collect::<Vec<_>>(),
        )
    }

    /// Whether most peaks follow each other at `tooth_period` samples, within `tolerance` of it.
    pub fn is_regular(&self, tooth_period: f64, tolerance: f64) -> bool {
        let slips = self
            .peaks
            .windows(2)
            .map(|pair| ((pair[1] - pair[0]) as f64 - tooth_period).abs());
        median(slips) <= tolerance * tooth_period + 1.0
    }

    /// The mean distance between peaks, in samples: the tooth period that was measured.
    pub fn tooth_period(&self) -> f64 {
        match self.peaks[..] {
            [first, .., last] => (last - first) as f64 / (self.peaks.len() - 1) as f64,
            _ => f64::NAN,
        }
    }
}

/// How many revolutions at the start and at the end are in the air, from the ripple and the mean
/// force in the plane of each.
fn in_the_air(ripple: &[f64], means: &[Complex]) -> [usize; 2] {
    let [first, .., last] = *means else {
        return [0; 2];
    };
    let chord = |turn: usize| first + (last - first) * (turn as f64 / (means.len() - 1) as f64);
    let bulge: Vec<f64> = (0..means.len())
        .map(|turn| (means[turn] - chord(turn)).norm())
        .collect();
    let cutting = sustained(ripple).max(sustained(&bulge));
    let quietest = quantile(ripple.iter().copied(), 0.02);
    let is_idle = |turn: usize, end: Complex| {
        ripple[turn] < (IDLE * cutting).min(1.5 * quietest + 0.005 * cutting)
            && (means[turn] - end).norm() < quietest + 0.02 * cutting
    };
    let turns = 0..means.len();
    [
        turns
            .clone()
            .take_while(|&turn| is_idle(turn, first))
            .count(),
        turns.rev().take_while(|&turn| is_idle(turn, last)).count(),
    ]
}

/// The highest level that lasts three revolutions, so that one knock does not set it.
fn sustained(levels: &[f64]) -> f64 {
    levels
        .windows(3)
        .map(|turns| turns[0].min(turns[1]).min(turns[2]))
        .fold(0.0, f64::max)
}

/// The longest run of revolutions at the usual level of those that cut.
fn plateau(levels: &[f64], in_cut: impl Fn(usize) -> bool) -> Option<Range<usize>> {
    let cut: Vec<f64> = (0..levels.len())
        .filter(|&turn| in_cut(turn))
        .map(|turn| levels[turn])
        .collect();
    let steps: Vec<f64> = cut.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let tolerance = |level: f64| (STEADY * level).max(3.0 * spread(&steps));
    // Entry and exit may outlast the steady part, so the usual level is the most crowded one.
    let around = |level: f64| {
        let tolerance = tolerance(level);
        cut.iter()
            .copied()
            .filter(move |other| (other - level).abs() <= tolerance)
    };
    let trials: Vec<f64> = (1..=40)
        .map(|step| quantile(cut.iter().copied(), f64::from(step) / 40.0))
        .collect();
    let level = median(around(
        trials[argmax(trials.iter().map(|&level| around(level).sum()))],
    ));
    let tolerance = tolerance(level);
    let is_steady = |turn: usize| in_cut(turn) && (levels[turn] - level).abs() <= tolerance;
    let turns: Vec<usize> = (0..levels.len()).filter(|&turn| is_steady(turn)).collect();
    // One stray revolution, such as a recut chip, does not end the run.
    let run = turns
        .chunk_by(|a, b| b - a <= 2)
        .max_by_key(|run| run.len())?;
    // The ends of the run are still the last few percent of the ramps.
    let trim = run.len() / 10;
    (run.len() >= 3).then(|| run[trim]..run[run.len() - 1 - trim] + 1)
}
