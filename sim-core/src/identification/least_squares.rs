//! Normal equations.

use nalgebra::DMatrix;

use crate::linalg::Complex;

/// `aᵀ b`. nalgebra's `tr_mul` misses its fast kernel.
pub(super) fn inner(a: &DMatrix<f64>, b: &DMatrix<f64>) -> DMatrix<f64> {
    a.transpose() * b
}

/// A real matrix with two rows, real and imaginary, for each of `lines` complex ones.
pub(super) fn stacked(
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

/// The inverse of a Gram matrix, scaled to a unit diagonal and with `ridge` added to that.
pub(super) fn invert(gram: &DMatrix<f64>, ridge: f64) -> Option<DMatrix<f64>> {
    let size = gram.nrows();
    let scale: Vec<f64> = (0..size)
        .map(|i| gram[(i, i)].max(1e-300).sqrt().recip())
        .collect();
    let scaled = DMatrix::from_fn(size, size, |i, j| {
        gram[(i, j)] * scale[i] * scale[j] + if i == j { ridge } else { 0.0 }
    });
    let inverse = scaled.cholesky()?.inverse();
    let inverse = DMatrix::from_fn(size, size, |i, j| inverse[(i, j)] * scale[i] * scale[j]);
    inverse
        .iter()
        .all(|entry| entry.is_finite())
        .then_some(inverse)
}

/// The least-squares solution of `basis · coefficients = data`, for each column of the data.
pub(super) struct Solution {
    pub coefficients: DMatrix<f64>,
    pub residual: DMatrix<f64>,
    /// `(basisᵀ basis)⁻¹`.
    pub covariance: DMatrix<f64>,
}

impl Solution {
    pub fn of(basis: &DMatrix<f64>, data: &DMatrix<f64>) -> Option<Self> {
        let transposed = basis.transpose();
        let covariance = invert(&(&transposed * basis), 1e-13)?;
        let coefficients = &covariance * (transposed * data);
        let residual = data - basis * &coefficients;
        Some(Self {
            coefficients,
            residual,
            covariance,
        })
    }

    /// The sum of squared residuals.
    pub fn cost(&self) -> f64 {
        energy(self.residual.as_slice())
    }
}

pub(super) fn energy(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}
