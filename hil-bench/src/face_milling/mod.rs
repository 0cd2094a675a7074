//! Study files, results and charts of the face-milling commands.

mod path;

pub use path::PathTable;
