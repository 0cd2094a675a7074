//! The lightly damped poles of a response, by vector fitting (Gustavsen and Semlyen, 1999).
//!
//! A rational function of enough poles follows anything: modes, filters and what is left of a
//! delay. Those of its poles that are sharp and stand clear of the noise are worth a closer look.

use nalgebra::{DMatrix, DVector};

use super::lines::Line;
use crate::least_squares::Solution;
use crate::linalg::{Complex, eigenvalues};

/// The numbers of pairs of poles that are tried, until one follows the lines.
const ORDERS: [usize; 5] = [6, 10, 16, 26, 42];
const RELOCATIONS: usize = 7;
/// The fit need not follow a line more closely than this share.
const ROUGH: f64 = 2e-3;
/// A peak counts if the squares of its lines, each over its expected error, add up to this.
const CLEAR: f64 = 100.0;

/// A sharp pole.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peak {
    /// In Hz.
    pub frequency: f64,
    pub damping_ratio: f64,
    /// The static compliance of a mode that would give it, in m/N.
    pub compliance: f64,
}

/// Frequencies are divided by the highest, and each row by its line's expected error.
struct Problem {
    points: Vec<(Complex, Complex, f64)>,
}

/// The peaks of `lines` with less than `most_damping`, in rising frequency.
pub(super) fn peaks(lines: &[Line], most_damping: f64) -> Vec<Peak> {
    let Some((lowest, highest)) = lines.first().zip(lines.last()) else {
        return Vec::new();
    };
    let unit = highest.frequency;
    let point = |it: &Line| {
        let error = it.relative_error().hypot(ROUGH) * it.value.norm();
        (
            Complex::new(0.0, it.frequency / unit),
            it.value,
            error.recip(),
        )
    };
    let problem = Problem {
        points: lines.iter().map(point).collect(),
    };
    let mut best: Option<(f64, Vec<(Complex, Complex)>)> = None;
    for pairs in ORDERS.into_iter().filter(|order| 4 * order < lines.len()) {
        let Some((misfit, terms)) = problem.fit(pairs) else {
            continue;
        };
        // What more poles hardly improve is noise or distortion.
        if best
            .as_ref()
            .is_some_and(|best| best.0 < 30.0 && misfit > 0.6 * best.0)
        {
            break;
        }
        if best.as_ref().is_none_or(|best| misfit < best.0) {
            best = Some((misfit, terms));
        }
        if misfit < 1.5 {
            break;
        }
    }
    let (misfit, terms) = best.unwrap_or_default();
    let peak = |(pole, residue): (Complex, Complex)| {
        let (frequency, damping_ratio) = (pole.norm() * unit, -pole.re / pole.norm());
        let near = problem
            .points
            .iter()
            .filter(|point| (point.0 - pole).norm() < -4.0 * pole.re);
        let heights: Vec<f64> = near
            .map(|(s, _, weight)| (residue / (s - pole)).norm_sqr() * weight * weight)
            .collect();
        // One stray line, as of mains hum, is no peak.
        let clear = heights.len() >= 3 && heights.iter().sum::<f64>() > CLEAR * misfit.max(1.0);
        let inside = (lowest.frequency..highest.frequency).contains(&frequency);
        (pole.im > 0.0 && damping_ratio < most_damping && clear && inside).then(|| Peak {
            frequency,
            damping_ratio,
            compliance: 2.0 * residue.norm() / pole.norm(),
        })
    };
    let mut peaks: Vec<Peak> = terms.into_iter().filter_map(peak).collect();
    peaks.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
    peaks
}

impl Problem {
    /// The mean square of the weighted misfit, and each pole that is real or above the real axis
    /// with its residue.
    fn fit(&self, pairs: usize) -> Option<(f64, Vec<(Complex, Complex)>)> {
        // The lines are dense where the response is sharp, and so the poles start.
        let start = |pair: usize| {
            let (s, ..) = self.points[(2 * pair + 1) * self.points.len() / (2 * pairs)];
            Complex::new(-0.05 * s.im, s.im)
        };
        let mut poles: Vec<Complex> = (0..pairs).map(start).collect();
        for _ in 0..RELOCATIONS {
            poles = self.relocated(&poles)?;
        }
        let (coefficients, misfit) = self.solve(&poles, false)?;
        let mut coefficients = coefficients.iter().copied();
        let mut next = || coefficients.next().unwrap_or_default();
        let term = |pole: Complex| {
            (
                pole,
                Complex::new(next(), if pole.im > 0.0 { next() } else { 0.0 }),
            )
        };
        Some((misfit, poles.into_iter().map(term).collect()))
    }

    /// The zeros of the weighting function that makes the response fit `poles`.
    fn relocated(&self, poles: &[Complex]) -> Option<Vec<Complex>> {
        let (coefficients, _) = self.solve(poles, true)?;
        let order = coefficients.len() / 2;
        let (mut flow, mut push) = (DMatrix::zeros(order, order), DVector::zeros(order));
        let mut at = 0;
        for pole in poles {
            (flow[(at, at)], push[at]) = (pole.re, 1.0);
            if pole.im > 0.0 {
                (flow[(at, at + 1)], flow[(at + 1, at)]) = (pole.im, -pole.im);
                (flow[(at + 1, at + 1)], push[at]) = (pole.re, 2.0);
                at += 1;
            }
            at += 1;
        }
        let zeros = eigenvalues(&(flow - push * coefficients.rows(order + 1, order).transpose()))?;
        let stable = |it: Complex| Complex::new(-it.re.abs().max(1e-9), it.im);
        Some(
            zeros
                .into_iter()
                .filter(|zero| zero.im >= 0.0)
                .map(stable)
                .collect(),
        )
    }

    /// The least-squares residues and constant, followed by the weighting function's residues if
    /// `weighted`; and the mean square of the misfit.
    fn solve(&self, poles: &[Complex], weighted: bool) -> Option<(DVector<f64>, f64)> {
        let order: usize = poles
            .iter()
            .map(|pole| 1 + usize::from(pole.im > 0.0))
            .sum();
        let columns = order + 1 + if weighted { order } else { 0 };
        let mut rows = DMatrix::zeros(2 * self.points.len(), columns);
        let mut wanted = DMatrix::zeros(rows.nrows(), 1);
        let mut terms = Vec::with_capacity(columns);
        for (line, &(s, value, weight)) in self.points.iter().enumerate() {
            terms.clear();
            for pole in poles {
                let (own, mirrored) = ((s - pole).inv(), (s - pole.conj()).inv());
                if pole.im > 0.0 {
                    terms.extend([own + mirrored, (own - mirrored) * Complex::i()]);
                } else {
                    terms.push(own);
                }
            }
            terms.push(1.0.into());
            for index in 0..columns - order - 1 {
                terms.push(-terms[index] * value);
            }
            for (column, term) in terms.iter().enumerate() {
                (rows[(2 * line, column)], rows[(2 * line + 1, column)]) =
                    (term.re * weight, term.im * weight);
            }
            (wanted[2 * line], wanted[2 * line + 1]) = (value.re * weight, value.im * weight);
        }
        let solution = Solution::with_ridge(&rows, &wanted, |_| 1e-14)?;
        let misfit = solution.cost() / self.points.len() as f64;
        Some((solution.coefficients.column(0).into_owned(), misfit))
    }
}
