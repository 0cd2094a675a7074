//! A frequency response with its uncertainty, from one rising chirp.
//!
//! The record starts with a quiet part and ends with the ringing, so it runs from rest to rest and
//! the peaks keep their width. Each octave uses only the stretch in which it can still ring, which
//! leaves out most of the noise.

use std::f64::consts::{LN_2, PI, TAU};

use crate::linalg::Complex;
use crate::spectrum::{hann, lines, transform};
use crate::statistics::median;

/// An octave is heard for five decay times of a mode with 0.5% damping: so many of its periods.
const RINGING_PERIODS: f64 = 5.0 / (0.005 * TAU);
/// Lines are this close, in their logarithm. Straight steps then follow such a mode within 0.5%.
const SPACING: f64 = 7e-4;
/// A stretch is padded to so many times its length for the same reason, up to so many samples.
const PADDING: (usize, usize) = (8, 1 << 20);
/// White noise exceeds this multiple of its mean power in one bin of 3,000.
const PROMINENT: f64 = 8.0;
/// The most steady tones that are taken out.
const TONES: usize = 8;
/// The noise is taken as even over so many bins.
const NOISE_BINS: usize = 32;

/// When and what a chirp played.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    step: f64,
    quiet: usize,
    band: [f64; 3],
    passes: &'a dyn Fn(f64) -> f64,
}

/// Motion over force, with the variance of its error.
#[derive(Debug, Clone, Default)]
pub struct SweptResponse {
    /// At rising frequencies in Hz.
    lines: Vec<(f64, Complex, f64)>,
}

impl<'a> Sweep<'a> {
    /// For a record with a sample every `step` seconds, whose first `quiet` samples have no chirp.
    /// `band` has the lowest frequency in Hz, that at which the octaves begin, and the highest.
    /// `passes` gives the time in the record, in s, at which the chirp has a frequency.
    pub fn new(step: f64, quiet: usize, band: [f64; 3], passes: &'a dyn Fn(f64) -> f64) -> Self {
        Self {
            step,
            quiet,
            band,
            passes,
        }
    }

    /// The response of `motion` to `force`. `variances` has, for each sample of the motion, the
    /// variance of any error that the quiet part does not show, such as that of a filled gap.
    pub fn response(&self, force: &[f64], motion: &[f64], variances: &[f64]) -> SweptResponse {
        let (length, [lowest, mut high, highest]) = (motion.len(), self.band);
        let (force, mut motion) = (self.levelled(force), self.levelled(motion));
        self.remove_tones(&mut motion);
        let noise = self.noise(&motion);
        let taper = (self.quiet / 2).max(1);
        let sample = |time: f64| ((time / self.step) as usize).min(length);
        let (mut low, mut lines) = (lowest, Vec::<(f64, Complex, f64)>::new());
        while low < highest {
            let from = sample((self.passes)(low / 2.0)).saturating_sub(taper);
            let to = (sample((self.passes)(high) + RINGING_PERIODS / low) + taper).min(length);
            let weight = |index: usize| {
                let edge = (index - from).min(to - 1 - index) as f64 + 0.5;
                (PI / 2.0 * (edge / taper as f64).min(1.0)).sin().powi(2)
            };
            let weights: Vec<f64> = (from..to).map(weight).collect();
            let size = (PADDING.0 * weights.len())
                .min(PADDING.1)
                .max(weights.len())
                .next_power_of_two();
            let [force, motion] = [&force, &motion].map(|signal| {
                let weighted = signal[from..]
                    .iter()
                    .zip(&weights)
                    .map(|(value, weight)| value * weight);
                transform(weighted.collect(), size)
            });
            let squares = weights.iter().map(|weight| weight * weight);
            let heard: f64 = squares.clone().sum();
            let stated: f64 = squares
                .zip(&variances[from..])
                .map(|(square, variance)| square * variance)
                .sum();
            let spacing = (size as f64 * self.step).recip();
            for line in
                (low / spacing).ceil() as usize..(high.min(highest) / spacing).ceil() as usize
            {
                let frequency = line as f64 * spacing;
                if lines
                    .last()
                    .is_none_or(|last| frequency + spacing > last.0 * (1.0 + SPACING))
                {
                    let bin = (frequency * self.quiet as f64 * self.step).round() as usize;
                    let variance = noise[bin.min(noise.len() - 1)] * heard + stated;
                    lines.push((
                        frequency,
                        motion[line] / force[line],
                        variance / force[line].norm_sqr(),
                    ));
                }
            }
            (low, high) = (high, 2.0 * high);
        }
        SweptResponse { lines }
    }

    /// The complex amplitudes at `frequency` in the quiet part, and in as many samples at the end.
    fn at_the_ends(&self, signal: &[f64], frequency: f64) -> [Complex; 2] {
        [0, signal.len() - self.quiet].map(|first| {
            let each = (first..first + self.quiet).map(|index| {
                let turned = Complex::cis(-TAU * frequency * index as f64 * self.step);
                turned * signal[index] * hann(index - first, self.quiet)
            });
            each.sum::<Complex>() / self.quiet as f64
        })
    }

    /// `signal` less the straight line through its levels at both ends.
    fn levelled(&self, signal: &[f64]) -> Vec<f64> {
        let [first, last] = self.at_the_ends(signal, 0.0).map(|level| level.re);
        let slope = (last - first) / (signal.len() - self.quiet) as f64;
        let level = |index: usize| first + slope * (index as f64 - (self.quiet - 1) as f64 / 2.0);
        (signal.iter().enumerate())
            .map(|(index, value)| value - level(index))
            .collect()
    }

    /// Subtracts hum and runout: the tones of the quiet part that are still there at the end.
    fn remove_tones(&self, motion: &mut [f64]) {
        let apart = (motion.len() - self.quiet) as f64 * self.step;
        for tone in lines(
            &motion[..self.quiet],
            self.step,
            [0.0, self.band[2]],
            2.0 * PROMINENT,
            TONES,
        ) {
            let [before, after] = self.at_the_ends(motion, tone.frequency);
            if !(0.5..2.0).contains(&(after / before).norm()) {
                continue;
            }
            let frequency = tone.frequency + (after / before).arg() / (TAU * apart);
            let amplitude: Complex = self.at_the_ends(motion, frequency).iter().sum();
            for (index, value) in motion.iter_mut().enumerate() {
                *value -= (amplitude * Complex::cis(TAU * frequency * index as f64 * self.step)).re;
            }
        }
    }

    /// For each bin of the quiet part, the variance of white noise that is as strong. What stands
    /// out at the record's end counts too: it is ringing that was cut short, or an unsteady tone.
    fn noise(&self, motion: &[f64]) -> Vec<f64> {
        let [before, after] = [0, motion.len() - self.quiet].map(|first| {
            let windowed =
                (0..self.quiet).map(|index| motion[first + index] * hann(index, self.quiet));
            let bins = transform(windowed.collect(), self.quiet);
            bins.iter()
                .map(|bin| bin.norm_sqr() / (1.5 * self.quiet as f64))
                .collect::<Vec<_>>()
        });
        let of = |(bin, &left): (usize, &f64)| {
            let around =
                bin.saturating_sub(NOISE_BINS / 2)..(bin + NOISE_BINS / 2).min(after.len());
            let both = before[around.clone()].iter().chain(&after[around]);
            let floor = median(both.copied()) / LN_2;
            floor + (left - PROMINENT * floor).max(0.0)
        };
        after.iter().enumerate().map(of).collect()
    }
}

impl SweptResponse {
    /// The frequencies that were measured, in Hz.
    pub fn frequencies(&self) -> impl Iterator<Item = f64> {
        self.lines.iter().map(|line| line.0)
    }

    /// The response at `frequency` in Hz, and its variance. Towards rest it becomes real, and above
    /// the band it is taken as zero.
    pub fn at(&self, frequency: f64) -> (Complex, f64) {
        let place = self.lines.partition_point(|line| line.0 < frequency);
        let Some(&above) = self.lines.get(place) else {
            return Default::default();
        };
        let below = place
            .checked_sub(1)
            .map_or((0.0, above.1.re.into(), above.2), |place| self.lines[place]);
        let share = (frequency - below.0) / (above.0 - below.0);
        (below.1 + (above.1 - below.1) * share, below.2.max(above.2))
    }
}
