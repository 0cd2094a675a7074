//! The part of a signal that repeats with the spindle, and the spindle's true speed.
//!
//! Teeth and runout force a vibration at whole multiples of the spindle's frequency, so its
//! spectrum is a *comb* of lines. Chatter lies between them. A spindle seldom turns at exactly the
//! speed that was asked for, so the comb is first looked for, with [`true_frequency`], and then
//! taken out, with [`separate`].

use crate::linalg::Complex;
use crate::spectrum::{LINE_WIDTH, Spectrum, hann, inverse_plan, remove_drift, transform};
use crate::statistics::median;

/// The fewest turns in which a comb is looked for.
pub const MIN_TURNS: f64 = 4.0;
/// The highest multiple of the spindle's frequency that the search looks at.
const MAX_HARMONIC: usize = 512;
/// A line counts towards a comb from this many times the power around it. One in sixteen lines of
/// white noise does.
const FAINT_LINE: f64 = 4.0;
/// A line is clear from this many times the power around it. One in a million of white noise is.
const CLEAR_LINE: f64 = 20.0;
/// A comb that is less clear than this is one of several that fit.
const LEAST_CLARITY: f64 = 0.15;

/// The lines of a turning spindle.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Comb {
    /// Turns a second, in Hz.
    pub frequency: f64,
    /// About a 95% bound on the error of that, in Hz.
    pub uncertainty: f64,
    /// How many of its lines stand clear of the spectrum around them.
    pub lines: usize,
    /// From 0 to 1: by what share it fits better than the best comb of the lines that it leaves.
    pub clarity: f64,
}

/// A signal in two parts, which add up to it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Separation {
    /// What repeats with each turn, with the offset and a steady drift.
    pub forced: Vec<f64>,
    /// Everything else: free vibration, chatter and noise.
    pub rest: Vec<f64>,
}

/// A sine.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Tone {
    /// In Hz.
    pub frequency: f64,
    /// Its peak, in the unit of the signal.
    pub amplitude: f64,
}

/// Finds the spindle of a cutter with so many `teeth` in `signal`, within a relative `tolerance`
/// of its `nominal` frequency in Hz. The speed must be steady to about one turn in the signal's
/// length, over the number of the highest harmonic that matters.
///
/// Lines count by how far they stand above their surroundings and hardly by their size, so many
/// weak harmonics outvote one loud chatter tone. It is `None` if no comb stands out, or if the
/// signal has fewer than [`MIN_TURNS`].
pub fn true_frequency(
    signal: &[f64],
    sample_period: f64,
    nominal: f64,
    teeth: usize,
    tolerance: f64,
) -> Option<Comb> {
    let turns = signal.len() as f64 * sample_period * nominal;
    if !(turns >= MIN_TURNS && (0.0..0.5).contains(&tolerance) && teeth > 0) {
        return None;
    }
    let spectrum = Spectrum::new(signal, sample_period)?;
    let prominence = spectrum.prominence(nominal * teeth as f64);
    let mut votes: Vec<f64> = prominence
        .iter()
        .map(|it| (it / FAINT_LINE).max(1.0).ln().sqrt())
        .collect();

    // From here on, frequencies are in places of the spectrum.
    let centre = nominal / spectrum.spacing;
    let range = [1.0 - tolerance, 1.0 + tolerance].map(|it| it * centre);
    let count = (((votes.len() - 2) as f64 / range[1]) as usize).min(MAX_HARMONIC);
    let (rough, score) = best_comb(&votes, range, count, teeth)?;

    let mut lines = Vec::new();
    for harmonic in 1..=count {
        let expected = rough * harmonic as f64;
        let around = spectrum.around(expected, 1.0);
        let top = around.max_by(|a, b| spectrum.power[*a].total_cmp(&spectrum.power[*b]))?;
        if let Some((place, _)) = spectrum.peak(top).filter(|_| prominence[top] > CLEAR_LINE) {
            let error = spectrum.bin * (0.5 / prominence[top].sqrt() + 1e-3);
            lines.push((harmonic, [place, error].map(|it| it / harmonic as f64)));
        }
        votes[spectrum.around(expected, LINE_WIDTH)].fill(0.0);
    }
    let rival = best_comb(&votes, range, count, teeth).map_or(0.0, |it| it.1);
    let clarity = 1.0 - rival / score;
    // Some speed in the range has a high harmonic on any lone tone.
    let enough = match lines[..] {
        [] => false,
        [(harmonic, _)] => harmonic == 1 || harmonic == teeth,
        _ => clarity >= LEAST_CLARITY,
    };
    let readings: Vec<[f64; 2]> = lines.iter().map(|line| line.1).collect();
    enough.then(|| {
        let [place, error] = consensus(&readings);
        Comb {
            frequency: place * spectrum.spacing,
            uncertainty: 2.0 * error * spectrum.spacing,
            lines: lines.len(),
            clarity: clarity.max(0.0),
        }
    })
}

/// The spacing within `range` whose first `count` multiples gather the most `votes`, and those.
fn best_comb(votes: &[f64], range: [f64; 2], count: usize, teeth: usize) -> Option<(f64, f64)> {
    // The teeth's harmonics are always there, the lowest above all. The others need runout.
    let weight = |harmonic: usize| match harmonic % teeth {
        0 => 1.0 + teeth as f64 / harmonic as f64,
        _ => 0.5,
    };
    let steps = ((range[1] - range[0]) * count as f64).ceil().max(1.0);
    let spacing = |step: usize| range[0] + (range[1] - range[0]) * step as f64 / steps;
    let mut scores = vec![0.0; steps as usize + 1];
    for harmonic in 1..=count {
        let weight = weight(harmonic);
        for (step, score) in scores.iter_mut().enumerate() {
            let place = spacing(step) * harmonic as f64;
            let (below, part) = (place as usize, place - (place as usize) as f64);
            *score += weight * (votes[below] + part * (votes[below + 1] - votes[below]));
        }
    }
    // What any spacing gathers by chance does not count.
    let chance = scores.iter().copied().fold(f64::INFINITY, f64::min);
    let (step, score) = scores
        .iter()
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(b.1))?;
    (*score > chance).then(|| (spacing(step), score - chance))
}

/// The value that `readings` with their errors agree on, and its error. A reading far from the
/// others, as when chatter lies beside a harmonic, counts for little.
fn consensus(readings: &[[f64; 2]]) -> [f64; 2] {
    let mut value = median(readings.iter().map(|reading| reading[0]));
    let mut total = 0.0;
    for _ in 0..8 {
        let weight =
            |[reading, error]: &[f64; 2]| (error.powi(2) + (reading - value).powi(2)).recip();
        total = readings.iter().map(weight).sum();
        value = readings
            .iter()
            .map(|reading| weight(reading) * reading[0])
            .sum::<f64>()
            / total;
    }
    [value, total.sqrt().recip()]
}

/// Splits `signal` into what repeats at a spindle `frequency` in Hz and the rest. The harmonics are
/// fitted by least squares under a Hann window, so the signal needs a few turns; with fewer than
/// two, only its offset and drift count as forced.
pub fn separate(signal: &[f64], sample_period: f64, frequency: f64) -> Separation {
    let mut rest = signal.to_vec();
    let step = frequency * sample_period;
    // A harmonic at half the sampling rate cannot be told from its own mirror image.
    let count = ((0.5 - 1.0 / signal.len() as f64) / step) as usize;
    let periodic = step * signal.len() as f64 >= 2.0 && count > 0;
    // The harmonics and the drift are nearly independent, so fitting each in turn soon settles.
    for _ in 0..3 {
        remove_drift(&mut rest);
        if periodic {
            remove_harmonics(&mut rest, step, count);
        }
    }
    let forced = signal.iter().zip(&rest).map(|(all, rest)| all - rest);
    Separation {
        forced: forced.collect(),
        rest,
    }
}

/// Subtracts the first `count` harmonics of a turn of which each sample is the share `step`. The
/// samples are folded onto one turn, so that one transform gives them all.
fn remove_harmonics(signal: &mut [f64], step: f64, count: usize) {
    let size = (24 * count).next_power_of_two();
    let stencil = |index: usize| {
        let place = (index as f64 * step).fract() * size as f64;
        let (first, u) = (place as usize + size - 1, place.fract());
        let (outer, inner) = (u * (u - 1.0) / 6.0, (u + 1.0) * (u - 2.0) / 2.0);
        let weights = [
            outer * (2.0 - u),
            inner * (u - 1.0),
            -inner * u,
            outer * (u + 1.0),
        ];
        (0..4).map(move |point| ((first + point) & (size - 1), weights[point]))
    };
    let mut turn = vec![0.0; size];
    for (index, value) in signal.iter().enumerate() {
        let share = value * hann(index, signal.len()) / signal.len() as f64;
        stencil(index).for_each(|(place, weight)| turn[place] += weight * share);
    }
    let mut lines = transform(turn.clone(), size);
    lines[count + 1..].fill(Complex::default());
    if inverse_plan(size).process(&mut lines, &mut turn).is_ok() {
        for (index, value) in signal.iter_mut().enumerate() {
            stencil(index).for_each(|(place, weight)| *value -= weight * turn[place]);
        }
    }
}

/// The strongest sine in `signal`, apart from its offset and drift.
pub fn strongest_tone(signal: &[f64], sample_period: f64) -> Option<Tone> {
    let spectrum = Spectrum::new(signal, sample_period)?;
    let peaks = (0..spectrum.power.len()).filter_map(|place| spectrum.peak(place));
    let (place, power) = peaks.max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(Tone {
        frequency: place * spectrum.spacing,
        amplitude: power.sqrt(),
    })
}

/// The squared amplitude of `signal` at equal steps of frequency from zero, and that step in Hz.
pub fn power_spectrum(signal: &[f64], sample_period: f64) -> Option<(Vec<f64>, f64)> {
    Spectrum::new(signal, sample_period).map(|spectrum| (spectrum.power, spectrum.spacing))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::sensor::Noise;

    const STEP: f64 = 1.0 / 44_100.0;

    /// Half a second of `tones`, each a frequency and an amplitude, with noise and a drift.
    fn sound(tones: &[(f64, f64)], noise: f64) -> Vec<f64> {
        let mut random = Noise::new(3);
        let at = |index: i32| {
            let time = f64::from(index) * STEP;
            let wave =
                |(frequency, size): &(f64, f64)| size * (TAU * frequency * time + frequency).sin();
            tones.iter().map(wave).sum::<f64>() + 4.0 - time + noise * random.sample()
        };
        (0..22_050).map(at).collect()
    }

    #[test]
    fn high_harmonics_give_the_speed_under_a_chatter_tone_ten_times_as_loud() {
        for spindle in [95.3, 98.85, 100.0, 104.7] {
            let mut tones: Vec<_> = (11..15)
                .map(|k| (3.0 * f64::from(k) * spindle, 0.1))
                .collect();
            tones.extend([(3732.0, 1.0), (3732.0 + 3.0 * spindle, 0.1)]);
            let comb = true_frequency(&sound(&tones, 0.1), STEP, 100.0, 3, 0.05).unwrap();
            assert!(comb.uncertainty < 0.01, "{comb:?}");
            assert!(
                (comb.frequency - spindle).abs() < comb.uncertainty,
                "{comb:?}"
            );
        }
    }

    #[test]
    fn noise_a_lone_tone_and_silence_have_no_comb() {
        for signal in [
            sound(&[], 1.0),
            sound(&[(3732.0, 1.0)], 0.1),
            vec![0.0; 9000],
        ] {
            assert_eq!(true_frequency(&signal, STEP, 100.0, 3, 0.05), None);
        }
    }

    #[test]
    fn separation_leaves_the_tone_between_the_harmonics() {
        let mut tones: Vec<_> = (1..200)
            .map(|k| (98.85 * f64::from(k), 1.0 / f64::from(k)))
            .collect();
        tones.push((1432.0, 0.01));
        let rest = separate(&sound(&tones, 0.0), STEP, 98.85).rest;
        let wanted = |index: usize| 0.01 * (TAU * 1432.0 * index as f64 * STEP + 1432.0).sin();
        assert!((0..rest.len()).all(|index| (rest[index] - wanted(index)).abs() < 1e-4));
        let tone = strongest_tone(&rest, STEP).unwrap();
        assert!((tone.frequency - 1432.0).abs() < 0.01 && (tone.amplitude - 0.01).abs() < 1e-5);
    }
}
