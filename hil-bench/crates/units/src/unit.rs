//! A unit, and its arithmetic.

use super::Dimension;

/// A unit: its dimension and its size in SI.
///
/// Names are joined by `*`, `·`, `.`, `-` or a space, and by `/`, from left to right. Powers are
/// written `^2`, `**2`, `²` or `2`. Brackets group. The empty text is a pure number.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unit {
    pub(super) factor: f64,
    /// Kept apart from the factor so that 100 µs is the same number as 1e-4 s.
    pub(super) decade: i32,
    pub(super) dimension: Dimension,
}

impl Unit {
    pub(super) const fn new(factor: f64, decade: i32, dimension: Dimension) -> Self {
        Self {
            factor,
            decade,
            dimension,
        }
    }

    /// The SI unit of a dimension.
    pub const fn si(dimension: Dimension) -> Self {
        Self::new(1.0, 0, dimension)
    }

    /// What the unit measures.
    pub fn dimension(self) -> Dimension {
        self.dimension
    }

    /// The size of the unit in SI.
    pub fn scale(self) -> f64 {
        self.to_si(1.0)
    }

    /// Converts a number in this unit to SI.
    pub fn to_si(self, number: f64) -> f64 {
        let ten = 10f64.powi(self.decade.abs());
        self.factor
            * if self.decade < 0 {
                number / ten
            } else {
                number * ten
            }
    }

    /// The product of two units.
    pub fn times(self, other: Self) -> Self {
        let dimension = self.dimension.times(other.dimension);
        Self::new(
            self.factor * other.factor,
            self.decade + other.decade,
            dimension,
        )
    }

    /// The quotient of two units.
    pub fn per(self, other: Self) -> Self {
        self.times(other.power(-1))
    }

    pub(super) fn power(self, n: i32) -> Self {
        Self::new(
            self.factor.powi(n),
            self.decade * n,
            self.dimension.power(n),
        )
    }
}
