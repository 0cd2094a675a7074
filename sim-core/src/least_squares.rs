//! Linear and nonlinear least squares, by QR: normal equations would square the condition number.
//!
//! A *ridge* is Tikhonov's penalty on a squared unknown, relative to the energy of its column.

use nalgebra::{DMatrix, DVector};

use crate::linalg::Complex;

type Matrix = DMatrix<f64>;

/// A real matrix with two rows, real and imaginary, for each of `lines` complex ones.
pub(crate) fn stacked(
    lines: usize,
    columns: usize,
    mut entry: impl FnMut(usize, usize) -> Complex,
) -> DMatrix<f64> {
    let mut entries = Vec::with_capacity(2 * lines * columns);
    for column in 0..columns {
        for line in 0..lines {
            let value = entry(line, column);
            entries.extend([value.re, value.im]);
        }
    }
    DMatrix::from_vec(2 * lines, columns, entries)
}

pub(crate) fn energy(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// `R` and `Qᵀ data` for `basis = QR`: the same problem, in no more rows than it has unknowns.
pub(crate) fn reduce(basis: Matrix, mut data: Matrix) -> (Matrix, Matrix) {
    let factors = basis.qr();
    factors.q_tr_mul(&mut data);
    let triangle = factors.unpack_r();
    let data = data.rows(0, triangle.nrows()).into_owned();
    (triangle, data)
}

/// [`reduce`] for columns scaled to unit length, with a `ridge` on each; and the scales. That of
/// an empty column is zero.
fn reduce_with_ridge(
    basis: &Matrix,
    data: &Matrix,
    ridge: impl Fn(usize) -> f64,
) -> ((Matrix, Matrix), DVector<f64>) {
    let (rows, unknowns) = basis.shape();
    let lengths = DVector::from_fn(unknowns, |index, _| basis.column(index).norm());
    let scales = lengths.map(|length| if length > 0.0 { length.recip() } else { 0.0 });
    let mut scaled = Matrix::zeros(rows + unknowns, unknowns);
    for (index, mut column) in scaled.column_iter_mut().enumerate() {
        (column.rows_mut(0, rows)).axpy(scales[index], &basis.column(index), 0.0);
        column[rows + index] = ridge(index).sqrt();
    }
    let data = data.clone().resize_vertically(rows + unknowns, 0.0);
    (reduce(scaled, data), scales)
}

/// The least-squares solution of `basis · coefficients = data`, for each column of the data.
pub(crate) struct Solution {
    pub coefficients: Matrix,
    pub residual: Matrix,
    /// `R⁻¹`, which makes the basis orthonormal.
    pub whitening: Matrix,
    /// `R⁻¹ R⁻ᵀ`, which is that of the coefficients for errors of unit variance.
    pub covariance: Matrix,
}

impl Solution {
    /// With just enough ridge for columns that repeat each other.
    pub fn of(basis: &Matrix, data: &Matrix) -> Option<Self> {
        Self::with_ridge(basis, data, |_| 1e-13)
    }

    /// With a `ridge` for each unknown. `None` if a column is empty or not finite.
    pub fn with_ridge(basis: &Matrix, data: &Matrix, ridge: impl Fn(usize) -> f64) -> Option<Self> {
        let ((triangle, reduced), scales) = reduce_with_ridge(basis, data, ridge);
        let identity = Matrix::identity(scales.len(), scales.len());
        let whitening =
            Matrix::from_diagonal(&scales) * triangle.solve_upper_triangular(&identity)?;
        let coefficients = &whitening * reduced;
        let covariance = &whitening * whitening.transpose();
        let is_sound = covariance
            .diagonal()
            .iter()
            .all(|variance| variance.is_normal());
        is_sound.then(|| Self {
            residual: data - basis * &coefficients,
            coefficients,
            whitening,
            covariance,
        })
    }

    /// The sum of squared residuals.
    pub fn cost(&self) -> f64 {
        energy(self.residual.as_slice())
    }
}

/// A nonlinear problem near one point: `jacobian · step = errors`, reduced.
pub(crate) struct Linearised(Matrix, Matrix);

impl Linearised {
    /// `errors` is one column of what is wanted less what is fitted.
    pub fn new(jacobian: Matrix, errors: Matrix) -> Self {
        let (triangle, errors) = reduce(jacobian, errors);
        Self(triangle, errors)
    }

    /// Positive if the cost falls as the parameter rises.
    pub fn descent(&self, parameter: usize) -> f64 {
        self.0.column(parameter).dot(&self.1.column(0))
    }

    /// Keeps a parameter where it is, so that the others make up for it.
    pub fn hold(&mut self, parameter: usize) {
        self.0.column_mut(parameter).fill(0.0);
    }

    fn step(&self, damping: f64) -> Option<DVector<f64>> {
        let ((triangle, errors), scales) = reduce_with_ridge(&self.0, &self.1, |_| damping);
        let step = (triangle.solve_upper_triangular(&errors.column(0))?).component_mul(&scales);
        step.iter().all(|part| part.is_finite()).then_some(step)
    }
}

/// The method of Levenberg and Marquardt, whose damping is a ridge on the step.
pub(crate) struct LevenbergMarquardt {
    /// At the first step.
    pub damping: f64,
    /// What multiplies the damping after a trial that lowers the cost, and after one that does not.
    pub factors: [f64; 2],
    /// The most trials of one step.
    pub trials: usize,
    /// A step is the last if it gains less than a share of the cost plus an amount.
    pub tolerance: [f64; 2],
}

impl LevenbergMarquardt {
    /// Improves a point and its cost in at most so many `steps`. `moved` gives the point after a
    /// step, within its bounds, and the cost there.
    pub fn minimise<P>(
        &self,
        (mut point, mut cost): (P, f64),
        steps: usize,
        linearise: impl Fn(&P) -> Option<Linearised>,
        moved: impl Fn(&P, &[f64]) -> Option<(P, f64)>,
    ) -> (P, f64) {
        let (mut damping, mut trials) = (self.damping, 0);
        for _ in 0..steps {
            let Some(local) = linearise(&point) else {
                break;
            };
            let before = cost;
            (point, cost) = loop {
                if trials == self.trials || damping >= 1e6 {
                    return (point, cost);
                }
                let trial = local
                    .step(damping)
                    .and_then(|step| moved(&point, step.as_slice()));
                match trial {
                    Some(better) if better.1 < cost => break better,
                    _ => (damping, trials) = (damping * self.factors[1], trials + 1),
                }
            };
            (damping, trials) = ((damping * self.factors[0]).max(1e-12), 0);
            if before - cost < self.tolerance[0] * cost + self.tolerance[1] {
                break;
            }
        }
        (point, cost)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Läuchli's matrix, whose normal equations round to a singular matrix.
    #[test]
    fn columns_that_nearly_repeat_are_told_apart() {
        let basis = Matrix::from_row_slice(3, 2, &[1.0, 1.0, 1e-9, 0.0, 0.0, 1e-9]);
        let data = Matrix::from_vec(3, 1, vec![3.0, 1e-9, 2e-9]);
        let found = Solution::with_ridge(&basis, &data, |_| 0.0).unwrap();
        assert!((found.coefficients - Matrix::from_vec(2, 1, vec![1.0, 2.0])).amax() < 1e-6);
    }
}
