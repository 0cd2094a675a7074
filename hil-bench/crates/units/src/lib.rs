//! Quantities with units.
//!
//! People write `"4 N*s/m"` or `"30000 rpm"`; the program holds SI numbers. A typed quantity such
//! as [`Length`] checks the dimension where a file or a flag is read, [`Unit`] does the same for
//! the columns of measured data, and [`Range`] reads `FROM:TO:COUNT`.
//!
//! Angle is a dimension of its own. So rpm and rad/s never turn into Hz, which would hide a factor
//! of 2π.
//!
//! The Rust items of this crate are internal to hil-bench, and may change in any release.
//!
//! The `uom` crate fixes each dimension at compile time and parses only the names that it lists. A
//! measured channel has its dimension only once it is read, and its unit may be any expression.

mod dimension;
mod expression;
mod format;
mod names;
mod quantity;
mod range;
mod unit;

pub use dimension::Dimension;
pub use expression::{UnitError, Value};
pub use format::{prefix_for, significant, with_prefix};
pub use quantity::*;
pub use range::Range;
pub use unit::Unit;

#[cfg(test)]
mod tests;
