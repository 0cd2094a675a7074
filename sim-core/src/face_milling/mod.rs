//! Process planning for face milling: clamping, deflection with wear, and oblique cutters.

pub mod clamping;
pub mod deflection;
mod mode_table;
pub mod oblique;

pub use mode_table::{ModeTable, TableError, TabulatedMode};
