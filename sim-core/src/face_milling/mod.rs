//! Face milling: clamping, deflection with wear, and oblique cutters.
