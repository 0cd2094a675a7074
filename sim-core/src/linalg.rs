//! The dense factorisations that analysis needs, behind plain functions.
//!
//! Eigenvalues come from faer, because nalgebra's solver can cycle for ever on shift matrices.

use nalgebra::DMatrix;

/// A complex number in double precision.
pub type Complex = nalgebra::Complex<f64>;

/// The eigenvalues of a square matrix, or `None` if it is not finite or the iteration fails.
pub(crate) fn eigenvalues(matrix: &DMatrix<f64>) -> Option<Vec<Complex>> {
    if matrix.is_empty() {
        return Some(Vec::new());
    }
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    faer::MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
        .eigenvalues()
        .ok()
}
