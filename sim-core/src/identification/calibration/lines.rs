//! A measured response with its noise, and the same in few lines.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::Axis;
use crate::identification::FrequencyResponse;
use crate::linalg::Complex;

/// No line is trusted beyond this share of its value, whatever its noise.
pub(super) const PRECISION: f64 = 3e-4;
/// A line must stand this many times above its noise to be fitted.
const AUDIBLE: f64 = 5.0;
/// Lines are merged over at most this share of their frequency, so that a faint peak keeps its shape.
const WIDEST: f64 = 0.025;
/// The fewest lines that are merged.
const FEWEST: usize = 6;

/// A response at one frequency.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Line {
    /// In Hz.
    pub frequency: f64,
    /// In m/N.
    pub value: Complex,
    /// The root mean square of the noise in `value`.
    pub noise: f64,
}

impl Line {
    pub(super) fn is_audible(&self) -> bool {
        self.value.norm() > AUDIBLE * self.noise
    }

    /// The relative error to be expected of it.
    pub(super) fn relative_error(&self) -> f64 {
        (self.noise / self.value.norm()).hypot(PRECISION)
    }
}

/// The reading along one axis over the command along another.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// The sensor's axis.
    pub output: Axis,
    /// The actuator's axis.
    pub input: Axis,
    /// In rising frequency.
    pub lines: Vec<Line>,
}

impl Response {
    /// From the H1 estimate of so many `records`, at least two. Its coherence gives the noise.
    pub fn new(output: Axis, input: Axis, estimate: &FrequencyResponse, records: usize) -> Self {
        let coherence = estimate.coherence.iter().flatten();
        let lines = estimate
            .frequencies
            .iter()
            .zip(&estimate.values)
            .zip(coherence);
        let line = |((&frequency, &value), &coherence): ((&f64, &Complex), &f64)| Line {
            frequency,
            value,
            noise: value.norm()
                * ((1.0 - coherence) / (coherence.max(1e-12) * (records.max(2) - 1) as f64)).sqrt(),
        };
        Self {
            output,
            input,
            lines: lines.map(line).collect(),
        }
    }

    /// By what share `other`, on the same lines, differs from this within `band` in Hz, beyond
    /// what noise explains.
    pub fn difference(&self, other: &Self, band: Range<f64>) -> f64 {
        let (mut off, mut scatter, mut size) = (0.0, 0.0, 0.0);
        let pairs = self.lines.iter().zip(&other.lines);
        for (own, other) in pairs.filter(|it| band.contains(&it.0.frequency) && it.0.is_audible()) {
            let weight = (16.0 * own.noise * own.noise + 1e-3 * own.value.norm_sqr()).recip();
            let noise = own.noise * own.noise + other.noise * other.noise;
            off += weight * ((own.value - other.value).norm_sqr() - noise);
            scatter += (weight * noise).powi(2);
            size += weight * own.value.norm_sqr();
        }
        ((off - 4.0 * scatter.sqrt()).max(0.0) / size.max(f64::MIN_POSITIVE)).sqrt()
    }

    /// The delay within `range`, in s, that best explains how the phase falls over the band.
    ///
    /// Away from its peaks a structure's phase is 0 or π. Doubling the phase hides which, and
    /// leaves a steady fall that no mode and no reversed sign can imitate.
    pub(super) fn bulk_delay(&self, range: &Range<f64>, step: f64) -> f64 {
        let spacing = step / 4.0;
        let mut sums = vec![Complex::default(); ((range.end - range.start) / spacing) as usize + 1];
        for line in self
            .lines
            .iter()
            .step_by(self.lines.len().div_ceil(8000).max(1))
        {
            let power = line.value.norm_sqr();
            if power > 4.0 * line.noise * line.noise {
                let weight = power / (power + 16.0 * line.noise * line.noise);
                let turn = |delay: f64| Complex::cis(2.0 * TAU * line.frequency * delay);
                let mut term = line.value * line.value * (weight / power) * turn(range.start);
                let turn = turn(spacing);
                for sum in &mut sums {
                    *sum += term;
                    term *= turn;
                }
            }
        }
        let best =
            (0..sums.len()).max_by(|a, b| sums[*a].norm_sqr().total_cmp(&sums[*b].norm_sqr()));
        range.start + spacing * best.unwrap_or(0) as f64
    }

    /// The same with neighbours merged wherever a parabola follows them within their noise, once
    /// `delay` seconds are taken out. Peaks keep their lines, and a faint skirt gains in precision.
    pub(super) fn thinned(&self, delay: f64) -> Self {
        let turned = |line: &Line, delay: f64| Line {
            value: line.value * Complex::cis(TAU * line.frequency * delay),
            ..*line
        };
        let advanced: Vec<Line> = self.lines.iter().map(|line| turned(line, delay)).collect();
        let mut lines = Vec::new();
        thin(&advanced, &mut lines);
        lines
            .iter_mut()
            .for_each(|line| *line = turned(line, -delay));
        Self { lines, ..*self }
    }
}

/// How far `lines` lie from the value that is `fitted` to each, beyond their noise and as a share.
pub(super) fn misfit(lines: &[Line], fitted: impl Fn(usize) -> Complex) -> f64 {
    let (mut off, mut size) = (0.0, 0.0);
    for (index, [line, next]) in lines.array_windows().enumerate() {
        let fitted = fitted(index);
        // A line counts less as its noise nears a thirtieth of it, as that of hum or runout does.
        let (power, noise) = (fitted.norm_sqr(), line.noise * line.noise);
        let weight = (next.frequency - line.frequency) * (power / (power + 900.0 * noise)).powi(2);
        off += weight * ((line.value - fitted).norm_sqr() - noise);
        size += weight * line.value.norm_sqr();
    }
    (off.max(0.0) / size.max(f64::MIN_POSITIVE)).sqrt()
}

fn thin(lines: &[Line], kept: &mut Vec<Line>) {
    if lines.len() < FEWEST {
        return kept.extend(lines);
    }
    let (low, high) = (lines[0].frequency, lines[lines.len() - 1].frequency);
    match (high - low <= WIDEST * high)
        .then(|| merged(lines))
        .flatten()
    {
        Some(line) => kept.push(line),
        None => {
            let (lower, upper) = lines.split_at(lines.len() / 2);
            thin(lower, kept);
            thin(upper, kept);
        }
    }
}

/// The middle of the parabola through evenly spaced `lines`, if that follows them.
fn merged(lines: &[Line]) -> Option<Line> {
    let count = lines.len() as f64;
    let place = |index: usize| index as f64 - (count - 1.0) / 2.0;
    let spread = (count * count - 1.0) / 12.0;
    let shapes = |index: usize| [1.0, place(index), place(index).powi(2) - spread];
    let (mut sums, mut squares) = ([Complex::default(); 3], [0.0; 3]);
    for (index, line) in lines.iter().enumerate() {
        for (order, shape) in shapes(index).into_iter().enumerate() {
            sums[order] += line.value * shape;
            squares[order] += shape * shape;
        }
    }
    let terms = [0, 1, 2].map(|order| sums[order] / squares[order]);
    let left = |(index, line): (usize, &Line)| {
        let fitted: Complex = terms
            .iter()
            .zip(shapes(index))
            .map(|(term, shape)| term * shape)
            .sum();
        (line.value - fitted).norm_sqr()
    };
    let scatter = lines.iter().enumerate().map(left).sum::<f64>() / (count - 3.0);
    let noise = lines
        .iter()
        .map(|line| line.noise * line.noise)
        .sum::<f64>()
        / count;
    let value = terms[0] - terms[2] * spread;
    let allowed =
        noise * (1.0 + 4.0 / (count - 3.0).sqrt()) + (2.0 * PRECISION).powi(2) * value.norm_sqr();
    (scatter <= allowed).then(|| Line {
        frequency: lines.iter().map(|line| line.frequency).sum::<f64>() / count,
        value,
        noise: (noise * (1.0 / count + spread * spread / squares[2])).sqrt(),
    })
}
