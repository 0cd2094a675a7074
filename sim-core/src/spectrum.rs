//! Fourier transforms of real signals, their window, and the lines of a spectrum.

use std::cell::RefCell;
use std::f64::consts::TAU;
use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::linalg::Complex;
use crate::statistics::median;

// A plan costs as much as several transforms, and a record has hundreds of one size.
thread_local!(static PLANNER: RefCell<RealFftPlanner<f64>> = RefCell::default());

pub(crate) fn forward_plan(length: usize) -> Arc<dyn RealToComplex<f64>> {
    PLANNER.with_borrow_mut(|planner| planner.plan_fft_forward(length))
}

pub(crate) fn inverse_plan(length: usize) -> Arc<dyn ComplexToReal<f64>> {
    PLANNER.with_borrow_mut(|planner| planner.plan_fft_inverse(length))
}

/// The unscaled Fourier transform of `signal`, cut or padded with zeros to `length` samples, from
/// zero to half the sampling rate.
pub fn transform(mut signal: Vec<f64>, length: usize) -> Vec<Complex> {
    signal.resize(length, 0.0);
    let plan = forward_plan(length);
    let mut lines = plan.make_output_vec();
    plan.process(&mut signal, &mut lines)
        .expect("both buffers have the planned length");
    lines
}

/// The weight of sample `index` in a Hann window of `length` samples, whose mean is 1.
pub fn hann(index: usize, length: usize) -> f64 {
    hann_at(index as f64 + 0.5, length)
}

/// The same window, `place` samples from its edge.
pub(crate) fn hann_at(place: f64, length: usize) -> f64 {
    1.0 - (TAU * place / length as f64).cos()
}

/// The half width of a line under a Hann window, with a margin, in bins.
pub(crate) const LINE_WIDTH: f64 = 3.0;

/// Subtracts the straight line that fits best under a Hann window.
pub(crate) fn remove_drift(signal: &mut [f64]) {
    let length = signal.len();
    let time = |index: usize| index as f64 - (length as f64 - 1.0) / 2.0;
    let [mut total, mut mean, mut moment, mut spread] = [0.0; 4];
    for (index, value) in signal.iter().enumerate() {
        let weight = hann(index, length);
        total += weight;
        mean += weight * value;
        moment += weight * value * time(index);
        spread += weight * time(index).powi(2);
    }
    let slope = if spread > 0.0 { moment / spread } else { 0.0 };
    for (index, value) in signal.iter_mut().enumerate() {
        *value -= mean / total + slope * time(index);
    }
}

/// A narrow peak of a spectrum.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Line {
    /// In Hz.
    pub frequency: f64,
    /// Its squared amplitude.
    pub power: f64,
    /// That over the power around it.
    pub prominence: f64,
}

/// The `most` strongest lines of `signal` below `highest` Hz that have at least this `prominence`,
/// strongest first. Lines that belong together are about `gap` Hz apart.
pub(crate) fn lines(
    signal: &[f64],
    sample_period: f64,
    [gap, highest]: [f64; 2],
    prominence: f64,
    most: usize,
) -> Vec<Line> {
    let Some(spectrum) = Spectrum::new(signal, sample_period) else {
        return Vec::new();
    };
    let places = spectrum.prominence(gap).into_iter().enumerate();
    // What is left of a drift fills the lowest bins.
    let places = places.skip((LINE_WIDTH * spectrum.bin) as usize);
    let peaks = places.filter(|it| it.1 >= prominence).filter_map(|it| {
        let (place, power) = spectrum.peak(it.0)?;
        Some(Line {
            frequency: place * spectrum.spacing,
            power,
            prominence: it.1,
        })
    });
    let mut peaks: Vec<Line> = peaks.filter(|line| line.frequency < highest).collect();
    peaks.sort_by(|a, b| b.power.total_cmp(&a.power));
    let mut lines: Vec<Line> = Vec::new();
    for peak in peaks {
        // The window's side lobes fall with the cube of the distance.
        let is_lobe_of = |line: &Line| {
            let bins = (line.frequency - peak.frequency).abs() / (spectrum.bin * spectrum.spacing);
            peak.power * (bins * (bins * bins - 1.0)).powi(2) < line.power
        };
        if lines.len() < most && !lines.iter().any(is_lobe_of) {
            lines.push(peak);
        }
    }
    lines
}

/// The squared amplitude by frequency, at several places a bin.
pub(crate) struct Spectrum {
    pub power: Vec<f64>,
    /// From one place to the next, in Hz.
    pub spacing: f64,
    /// The places in a bin, which is one over the signal's length.
    pub bin: f64,
}

impl Spectrum {
    /// `None` if the signal is very short, constant or not finite.
    pub fn new(signal: &[f64], sample_period: f64) -> Option<Self> {
        let length = Some(signal.len()).filter(|it| *it >= 8)?;
        let size = (3 * length).next_power_of_two();
        let mut padded = signal.to_vec();
        remove_drift(&mut padded);
        for (index, value) in padded.iter_mut().enumerate() {
            *value *= 2.0 * hann(index, length) / length as f64;
        }
        let lines = transform(padded, size);
        let power: Vec<f64> = lines.iter().map(Complex::norm_sqr).collect();
        power.iter().sum::<f64>().is_normal().then(|| Self {
            power,
            spacing: 1.0 / (size as f64 * sample_period),
            bin: size as f64 / length as f64,
        })
    }

    /// The power at each place over that around it, for lines that are `gap` Hz apart.
    pub fn prominence(&self, gap: f64) -> Vec<f64> {
        let width = (gap / self.spacing).clamp(32.0 * self.bin, 256.0 * self.bin) as usize;
        let rounding = 1e-14 * self.power.iter().copied().fold(0.0, f64::max);
        let blocks = self.power.chunks(width);
        let floors: Vec<f64> = blocks
            .map(|block| median(block.to_vec()).max(rounding))
            .collect();
        let aside = ((LINE_WIDTH + 1.0) * self.bin) as usize;
        let of = |(place, power): (usize, &f64)| {
            // A slope or the broad hump of a mode is no line.
            let [below, above] = [place.abs_diff(aside), place + aside]
                .map(|side| self.power.get(side).copied().unwrap_or(f64::INFINITY));
            power / floors[place / width].max(below.min(above))
        };
        self.power.iter().enumerate().map(of).collect()
    }

    /// The places within so many `bins` of `place`.
    pub fn around(&self, place: f64, bins: f64) -> std::ops::RangeInclusive<usize> {
        let reach = bins * self.bin;
        (place - reach).ceil() as usize..=((place + reach) as usize).min(self.power.len() - 1)
    }

    /// Where exactly a peak at `place` is, and its power, if there is one.
    pub fn peak(&self, place: usize) -> Option<(f64, f64)> {
        let &[below, top, above] = self.power.get(place.checked_sub(1)?..place + 2)? else {
            return None;
        };
        (top > below && top >= above && below.min(above) > 0.0).then(|| {
            let (left, right) = ((top / below).ln(), (top / above).ln());
            let shift = (left - right) / (2.0 * (left + right));
            (
                place as f64 + shift,
                top * (shift * (left - right) / 4.0).exp(),
            )
        })
    }
}
