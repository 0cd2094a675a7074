//! Process planning for face milling: clamping, deflection with wear, and oblique cutters.

pub mod oblique;
