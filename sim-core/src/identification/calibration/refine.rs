//! Fits a candidate's parameters to measured lines, by Levenberg and Marquardt's method.

use nalgebra::DMatrix;

use super::candidate::{Alias, Bounds, Candidate};
use super::lines::Line;
use super::model::{Model, receptance};
use crate::Axis;
use crate::least_squares::{LevenbergMarquardt, Linearised, Solution};
use crate::linalg::Complex;

/// What a parameter must earn, in squared expected errors.
const PRICE: f64 = 12.0;

/// A line that is to be fitted.
#[derive(Debug, Clone)]
pub(super) struct Point {
    pub output: Axis,
    pub input: Axis,
    pub value: Complex,
    /// The error to be expected, in m/N.
    pub error: f64,
    pub aliases: Vec<Alias>,
}

impl Point {
    /// `line`, measured behind all that is `known`: the sampling, some modes and a path.
    pub fn new(known: &Model, output: Axis, input: Axis, line: &Line, error: f64) -> Self {
        let alias = |(s, sampling): (Complex, Complex)| Alias {
            omega: s.im,
            known: sampling * known.path[output].response(s),
            others: receptance(&known.structure.modes, output, input, s),
        };
        let aliases = known.aliases(line.frequency).map(alias).collect();
        Self {
            output,
            input,
            value: line.value,
            error,
            aliases,
        }
    }

    /// The misfit of `fitted` in expected errors, and its derivative by `fitted`.
    ///
    /// A driving point is compared in gain and phase, where the factors of a path add up. The
    /// response across two axes passes through zero, so it is compared as it is.
    fn misfit(&self, fitted: Complex) -> (Complex, Complex) {
        if self.output == self.input {
            let (ratio, weight) = (
                fitted / self.value,
                self.value.norm_sqr().sqrt() / self.error,
            );
            (
                Complex::new(ratio.norm_sqr().ln() / 2.0, ratio.arg()) * weight,
                fitted.inv() * weight,
            )
        } else {
            (
                (fitted - self.value) / self.error,
                self.error.recip().into(),
            )
        }
    }
}

/// Lines, and where the parameters that explain them may lie.
pub(super) struct Problem {
    pub points: Vec<Point>,
    pub bounds: Bounds,
}

/// A candidate, and how well it fits.
#[derive(Debug, Clone)]
pub(super) struct Fit {
    pub candidate: Candidate,
    /// The sum of the squared misfits, in expected errors.
    pub cost: f64,
    /// The cost with a price on each parameter. Lower is better.
    pub score: f64,
}

impl Problem {
    /// The cost of `candidate` as it is.
    pub fn cost(&self, candidate: &Candidate) -> f64 {
        let mut plain = candidate.plain();
        let square = |it: &Point| {
            it.misfit(plain.response(it.output, it.input, &it.aliases, &mut []))
                .0
                .norm_sqr()
        };
        let cost: f64 = self.points.iter().map(square).sum();
        if cost.is_finite() {
            cost
        } else {
            f64::INFINITY
        }
    }

    /// Improves `candidate` in at most so many `steps`. The first `held` parameters stay.
    pub fn refine(&self, mut candidate: Candidate, steps: usize, held: usize) -> Fit {
        let mut count = 0;
        candidate.visit(&self.bounds, |it, (low, high)| {
            *it = it.clamp(low, high);
            count += 1;
        });
        let solver = LevenbergMarquardt {
            damping: 1e-4,
            factors: [0.1, 8.0],
            trials: usize::MAX,
            tolerance: [3e-4, 0.05],
        };
        let linearise = |candidate: &Candidate| {
            let (jacobian, errors) = self.jacobian(candidate, count);
            let (mut local, mut index) = (Linearised::new(jacobian, errors), 0);
            candidate.clone().visit(&self.bounds, |value, (low, high)| {
                let descent = local.descent(index);
                let presses = (*value <= low && descent < 0.0) || (*value >= high && descent > 0.0);
                if presses || index < held {
                    local.hold(index);
                }
                index += 1;
            });
            Some(local)
        };
        let moved = |candidate: &Candidate, step: &[f64]| {
            let (mut next, mut step) = (candidate.clone(), step.iter());
            next.visit(&self.bounds, |value, (low, high)| {
                let change = step.next().map_or(0.0, |change| change.clamp(-1.0, 1.0));
                *value = (*value + change).clamp(low, high);
            });
            let cost = self.cost(&next);
            Some((next, cost))
        };
        let cost = self.cost(&candidate);
        let (candidate, cost) = solver.minimise((candidate, cost), steps, linearise, moved);
        // Beyond the expected errors lies distortion of unknown size, so only shares count.
        let lines = self.points.len() as f64;
        let score = cost.min(lines) + lines * (cost / lines).max(1.0).ln() + PRICE * count as f64;
        Fit {
            candidate,
            cost,
            score,
        }
    }

    /// The standard deviation of each parameter of `fit`.
    pub fn deviations(&self, fit: &Fit) -> Vec<f64> {
        let mut count = 0;
        fit.candidate.clone().visit(&self.bounds, |_, _| count += 1);
        let scale = (fit.cost / self.points.len() as f64).max(1.0) / 2.0;
        let (jacobian, errors) = self.jacobian(&fit.candidate, count);
        let Some(solution) = Solution::with_ridge(&jacobian, &errors, |_| 1e-12) else {
            return vec![f64::INFINITY; count];
        };
        let deviation = |index| (scale * solution.covariance[(index, index)]).sqrt();
        (0..count).map(deviation).collect()
    }

    /// The derivatives of the misfits by each of `count` parameters, and the misfits negated.
    fn jacobian(&self, candidate: &Candidate, count: usize) -> (DMatrix<f64>, DMatrix<f64>) {
        let mut plain = candidate.plain();
        let mut rows = Vec::with_capacity(2 * count * self.points.len());
        let mut misfits = Vec::with_capacity(2 * self.points.len());
        let mut slopes = vec![Complex::default(); count];
        for point in &self.points {
            slopes.fill(Complex::default());
            let (misfit, factor) = point.misfit(plain.response(
                point.output,
                point.input,
                &point.aliases,
                &mut slopes,
            ));
            slopes.iter_mut().for_each(|slope| *slope *= factor);
            rows.extend(
                slopes
                    .iter()
                    .map(|slope| slope.re)
                    .chain(slopes.iter().map(|slope| slope.im)),
            );
            misfits.extend([-misfit.re, -misfit.im]);
        }
        let jacobian = DMatrix::from_row_slice(misfits.len(), count, &rows);
        (jacobian, DMatrix::from_vec(misfits.len(), 1, misfits))
    }
}
