//! The part of the curves that is fitted, and how far each line is trusted.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::DMatrix;

use super::{Curve, IdentificationError};
use crate::least_squares::stacked;
use crate::linalg::Complex;
use crate::statistics::mean;

const FEWEST_LINES: usize = 24;
/// Noise below this share of a curve's level earns a line no more weight: the model is no better.
const NOISE_FLOOR: f64 = 0.03;
/// Coherence from a few averages is itself noisy, so it is pooled over this many lines each side.
const POOLED_LINES: usize = 8;

/// Curves within a band, each scaled to unit level and weighted line by line.
#[derive(Clone)]
pub(super) struct Weighted {
    /// Where the band lies on the curves' axis.
    pub lines: Range<usize>,
    /// Hz.
    pub frequencies: Vec<f64>,
    pub weights: Vec<f64>,
    /// What each curve was divided by.
    pub levels: Vec<f64>,
    /// A column for each curve, and two rows for each line.
    pub data: DMatrix<f64>,
    /// The exponential window's rate over 2π, Hz.
    pub window: f64,
}

impl Weighted {
    pub fn new(curves: &[Curve], (lower, upper): (f64, f64)) -> Result<Self, IdentificationError> {
        let first = &curves
            .first()
            .ok_or(IdentificationError::EmptyCurve(0))?
            .response;
        let axis = &first.frequencies;
        let start = axis.partition_point(|&f| f < lower || f <= 0.0);
        let lines = start..axis.partition_point(|&f| f <= upper).max(start);
        if lines.len() < FEWEST_LINES {
            return Err(IdentificationError::TooFewLines {
                found: lines.len(),
                needed: FEWEST_LINES,
            });
        }
        let frequencies = axis[lines.clone()].to_vec();
        let mut variance = vec![NOISE_FLOOR.powi(2); lines.len()];
        let mut levels = Vec::new();
        for (index, Curve { response, .. }) in curves.iter().enumerate() {
            let same = |own: &[f64]| {
                own.iter()
                    .zip(&frequencies)
                    .all(|(a, b)| (a - b).abs() <= 1e-5 * b)
            };
            let values = response.values.get(lines.clone()).filter(|_| {
                response.frequencies.get(lines.clone()).is_some_and(same)
                    && response.window_decay == first.window_decay
            });
            let values = values.ok_or(IdentificationError::DifferentAxes(index))?;
            let coherence = response
                .coherence
                .as_ref()
                .and_then(|all| all.get(lines.clone()));
            let (level, noise) = level_and_noise(values, coherence);
            if !level.is_normal() {
                return Err(IdentificationError::EmptyCurve(index));
            }
            for (total, noise) in variance.iter_mut().zip(noise) {
                *total += noise / (level * level * curves.len() as f64);
            }
            levels.push(level);
        }
        let weights: Vec<f64> = variance.iter().map(|v| NOISE_FLOOR / v.sqrt()).collect();
        let data = stacked(lines.len(), curves.len(), |line, curve| {
            curves[curve].response.values[start + line] * (weights[line] / levels[curve])
        });
        Ok(Self {
            lines,
            frequencies,
            weights,
            levels,
            data,
            window: first.window_decay / TAU,
        })
    }

    /// These curves with no weight on some lines.
    pub fn without(&self, lines: &[usize]) -> Self {
        let mut rest = self.clone();
        for &line in lines {
            rest.weights[line] = 0.0;
            rest.data.rows_mut(2 * line, 2).fill(0.0);
        }
        rest
    }

    pub fn len(&self) -> usize {
        self.frequencies.len()
    }

    pub fn lower(&self) -> f64 {
        self.frequencies[0]
    }

    pub fn upper(&self) -> f64 {
        self.frequencies[self.len() - 1]
    }

    /// The Laplace variable over 2π at a line, Hz.
    pub fn laplace(&self, line: usize) -> Complex {
        Complex::new(self.window, self.frequencies[line])
    }

    /// The weighted value of a curve at a line.
    pub fn value(&self, line: usize, curve: usize) -> Complex {
        Complex::new(
            self.data[(2 * line, curve)],
            self.data[(2 * line + 1, curve)],
        )
    }
}

/// A curve's root mean square where it is coherent, and the variance |H|²(1 − γ²)/γ² of each line.
fn level_and_noise(values: &[Complex], coherence: Option<&[f64]>) -> (f64, Vec<f64>) {
    let power: Vec<f64> = values.iter().map(Complex::norm_sqr).collect();
    let Some(coherence) = coherence else {
        return (mean(&power).sqrt(), vec![0.0; values.len()]);
    };
    let pooled = |values: &[f64], line: usize| {
        mean(&values[line.saturating_sub(POOLED_LINES)..values.len().min(line + POOLED_LINES + 1)])
    };
    let coherence: Vec<f64> = coherence
        .iter()
        .map(|c| if c.is_nan() { 0.0 } else { *c }.clamp(0.01, 1.0))
        .collect();
    let noise: Vec<f64> = power
        .iter()
        .zip(&coherence)
        .map(|(p, c)| p * (1.0 - c) / c)
        .collect();
    let trust: Vec<f64> = (0..values.len())
        .map(|line| pooled(&coherence, line).powi(8))
        .collect();
    let trusted: f64 = power
        .iter()
        .zip(&trust)
        .map(|(power, trust)| power * trust)
        .sum();
    let level = (trusted / trust.iter().sum::<f64>()).sqrt();
    (
        level,
        (0..values.len()).map(|line| pooled(&noise, line)).collect(),
    )
}
