//! Ordinary least squares with confidence intervals.

use nalgebra::DMatrix;

use super::IdentificationError;
use crate::least_squares::{Solution, energy};
use crate::statistics::student_quantile;

/// A fitted value with its 95% confidence interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    /// The best value.
    pub value: f64,
    /// The lower end of the interval.
    pub lower: f64,
    /// The upper end of the interval.
    pub upper: f64,
}

impl Estimate {
    /// The estimate of a rising function of this quantity.
    pub(super) fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self {
            value: function(self.value),
            lower: function(self.lower),
            upper: function(self.upper),
        }
    }
}

pub(super) struct Regression {
    pub estimates: Vec<Estimate>,
    /// Observed minus fitted.
    pub residuals: Vec<f64>,
}

/// Regresses `observed` on the factors in `rows`, one row for each observation.
pub(super) fn regress(
    rows: &[Vec<f64>],
    observed: &[f64],
) -> Result<Regression, IdentificationError> {
    let (found, unknowns) = (rows.len(), rows.first().map_or(1, Vec::len));
    if found <= unknowns {
        return Err(IdentificationError::TooFewRuns { found, unknowns });
    }
    let basis = DMatrix::from_fn(found, unknowns, |row, column| rows[row][column]);
    let solution = Solution::of(&basis, &DMatrix::from_column_slice(found, 1, observed))
        .ok_or(IdentificationError::Singular)?;
    let inflation = |i: usize| solution.covariance[(i, i)] * energy(basis.column(i).as_slice());
    if !(0..unknowns).all(|i| (0.5..1e9).contains(&inflation(i))) {
        return Err(IdentificationError::Singular);
    }
    let freedom = (found - unknowns) as f64;
    let student = student_quantile(freedom, 0.975).ok_or(IdentificationError::Singular)?;
    let scatter = student * (solution.cost() / freedom).sqrt();
    let estimates = (0..unknowns).map(|i| {
        let (value, margin) = (
            solution.coefficients[i],
            scatter * solution.covariance[(i, i)].sqrt(),
        );
        Estimate {
            value,
            lower: value - margin,
            upper: value + margin,
        }
    });
    Ok(Regression {
        estimates: estimates.collect(),
        residuals: solution.residual.as_slice().to_vec(),
    })
}
