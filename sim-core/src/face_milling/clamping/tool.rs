//! The spinning tool: a rigid body on a spring, in the frame that turns with it.
//!
//! Its six coordinates are the translations of the centre of mass and the rotations about it.
//! They obey `M q'' + (L + G) q' + (K − Kr) q = f`, with the gyroscopic G and the centrifugal Kr
//! of the paper's appendix. Every matrix is constant in this frame, so a step is exact.

use std::array::from_fn;
use std::f64::consts::TAU;

use nalgebra::DMatrix;

use crate::Vec3;

/// Six coordinates, or the forces and moments that go with them.
pub(super) type Six = [f64; 6];

/// A rigid, axisymmetric tool, held at one point of its axis. Every value is positive, but the
/// distances may be zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tool {
    /// In kg.
    pub mass: f64,
    /// About a diameter through the centre of mass, in kg m². At least half the polar inertia.
    pub transverse_inertia: f64,
    /// About the axis, in kg m².
    pub polar_inertia: f64,
    /// From the centre of mass up to the holder, in m.
    pub holder_distance: f64,
    /// From the centre of mass down to the teeth, in m.
    pub tip_distance: f64,
    /// Of the holder, in N/m.
    pub radial_stiffness: f64,
    /// Of the holder, in N/m.
    pub axial_stiffness: f64,
    /// Of the holder, in N m/rad.
    pub tilt_stiffness: f64,
    /// Of the holder, in N m/rad.
    pub torsional_stiffness: f64,
    /// Of each mode of the tool at rest.
    pub damping_ratio: f64,
}

impl Tool {
    /// The two bending frequencies of the tool at rest, in Hz, lower first.
    pub(super) fn bending_frequencies(&self) -> [f64; 2] {
        let (a, b, c) = self.bending();
        let higher = (a + c) / 2.0 + ((a - c) / 2.0).hypot(b);
        [(a * c - b * b) / higher, higher].map(|square| square.sqrt() / TAU)
    }

    /// The damped natural frequencies at a spindle `speed` in rad/s, as the tool itself feels
    /// them, in Hz and ascending. Each bending frequency splits in two.
    pub fn frequencies(&self, speed: f64) -> Vec<f64> {
        let unit = 1.0 / (TAU * self.bending_frequencies()[0]);
        let system = self.system(speed, unit).view((0, 0), (12, 12)).into_owned();
        let roots = crate::linalg::eigenvalues(&system).unwrap_or_default();
        let mut frequencies: Vec<f64> = roots.iter().map(|root| root.im / (unit * TAU)).collect();
        frequencies.retain(|frequency| *frequency > 0.0);
        frequencies.sort_by(f64::total_cmp);
        frequencies
    }

    /// How the coordinates move the point at `radial` from the tip along `direction`, and so also
    /// what a force `direction` there does to them: a row of the paper's `T_l`.
    pub(super) fn lever(&self, radial: [f64; 2], direction: Vec3) -> Six {
        let ([x, y], z, Vec3([u, v, w])) = (radial, -self.tip_distance, direction);
        [u, v, w, y * w - z * v, z * u - x * w, x * v - y * u]
    }

    fn inertias(&self) -> Six {
        let (m, j) = (self.mass, self.transverse_inertia);
        [m, m, m, j, j, self.polar_inertia]
    }

    /// The mass-normalised stiffness `[[a, b], [b, c]]` of x and the rotation about y.
    fn bending(&self) -> (f64, f64, f64) {
        let (k, arm) = (self.radial_stiffness, self.holder_distance);
        (
            k / self.mass,
            k * arm / (self.mass * self.transverse_inertia).sqrt(),
            (self.tilt_stiffness + k * arm * arm) / self.transverse_inertia,
        )
    }

    /// The rate of the mass-normalised coordinates, their velocities and their (held) forces, with
    /// time in units of `unit` seconds.
    fn system(&self, speed: f64, unit: f64) -> DMatrix<f64> {
        let (a, b, c) = self.bending();
        // Damping that is equal in every mode is proportional to the root of the stiffness.
        let root = (a * c - b * b).sqrt();
        let scale = (a + c + 2.0 * root).sqrt();
        let axial = self.axial_stiffness / self.mass;
        let torsion = self.torsional_stiffness / self.polar_inertia;

        let mut system = DMatrix::zeros(18, 18);
        let mut spring = |row: usize, column: usize, stiffness: f64, root: f64| {
            system[(6 + row, column)] = -stiffness * unit * unit;
            system[(6 + row, 6 + column)] = -2.0 * self.damping_ratio * root * unit;
        };
        for (shift, turn, sign) in [(0, 4, 1.0), (1, 3, -1.0)] {
            spring(shift, shift, a, (a + root) / scale);
            spring(turn, turn, c, (c + root) / scale);
            spring(shift, turn, sign * b, sign * b / scale);
            spring(turn, shift, sign * b, sign * b / scale);
        }
        spring(2, 2, axial, axial.sqrt());
        spring(5, 5, torsion, torsion.sqrt());

        // The cutter turns clockwise about z. J12 is the inertia about the plane of rotation.
        let spin = -speed * unit;
        let plane = 1.0 - self.polar_inertia / (2.0 * self.transverse_inertia);
        for (first, share) in [(0, 1.0), (3, plane)] {
            system[(6 + first, 7 + first)] += 2.0 * spin * share;
            system[(7 + first, 6 + first)] -= 2.0 * spin * share;
        }
        for (index, share) in [1.0, 1.0, 0.0, plane, plane, 1.0].into_iter().enumerate() {
            system[(6 + index, index)] += spin * spin * share;
            system[(index, 6 + index)] = 1.0;
            system[(6 + index, 12 + index)] = 1.0;
        }
        system
    }
}

/// A [`Tool`] in motion, compiled for one speed and step.
pub(super) struct Spinning {
    /// By columns: what each of `state` adds to the next coordinates and velocities.
    whole: [[f64; 12]; 18],
    /// The same for the coordinates after half a step.
    half: [Six; 18],
    /// The coordinates, the velocities times the step, and the last force.
    state: [f64; 18],
}

impl Spinning {
    pub fn new(tool: &Tool, speed: f64, step: f64) -> Self {
        let half = (tool.system(speed, step) * 0.5).exp();
        let whole = &half * &half;
        let roots = tool.inertias().map(f64::sqrt);
        let normalised = |index: usize| match index {
            ..12 => roots[index % 6],
            _ => step * step / roots[index % 6],
        };
        let entry = |flow: &DMatrix<f64>, row: usize, column: usize| {
            flow[(row, column)] * normalised(column) / normalised(row)
        };
        Self {
            whole: from_fn(|column| from_fn(|row| entry(&whole, row, column))),
            half: from_fn(|column| from_fn(|row| entry(&half, row, column))),
            state: [0.0; 18],
        }
    }

    /// The coordinates half a step on, if the last force were to stay.
    #[inline]
    pub fn midway(&self) -> Six {
        product(&self.half, &self.state)
    }

    /// Takes a step under `force`, and returns the new coordinates.
    #[inline]
    pub fn advance(&mut self, force: Six) -> Six {
        self.state[12..].copy_from_slice(&force);
        let next = product(&self.whole, &self.state);
        self.state[..12].copy_from_slice(&next);
        from_fn(|index| next[index])
    }
}

#[inline]
fn product<const ROWS: usize>(columns: &[[f64; ROWS]; 18], vector: &[f64; 18]) -> [f64; ROWS] {
    let mut sum = [0.0; ROWS];
    for column in 0..18 {
        for row in 0..ROWS {
            sum[row] += columns[column][row] * vector[column];
        }
    }
    sum
}
