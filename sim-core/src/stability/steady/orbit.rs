//! A motion that repeats with the teeth, and the structure's answer to a force that does.

use std::f64::consts::{PI, TAU};

use nalgebra::Matrix3;

use crate::linalg::Complex;
use crate::spectrum::{forward_plan, inverse_plan};
use crate::stability::System;
use crate::{Axis, Bounded, Vec3};

/// A displacement over one period, at the middles of equal cells.
#[derive(Debug, Clone)]
pub(super) struct Orbit {
    pub points: Vec<Vec3>,
    /// The spindle angle of a cell.
    pub cell: f64,
}

/// A weighted sum of an orbit's points, counted from some cell.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stencil {
    first: isize,
    weights: [f64; 5],
}

impl Stencil {
    /// The value so many `cells` later, by cubic interpolation.
    #[inline]
    pub fn value(cells: f64) -> Self {
        let whole = cells as isize - isize::from(cells < 0.0);
        let u = cells - whole as f64;
        let (outer, inner) = (u * (u - 1.0) / 6.0, (u + 1.0) * (u - 2.0) / 2.0);
        Self {
            first: whole - 1,
            weights: [
                outer * (2.0 - u),
                inner * (u - 1.0),
                -inner * u,
                outer * (u + 1.0),
                0.0,
            ],
        }
    }

    /// The derivative by the spindle's angle, where that of a cell is `cell`.
    pub fn rate(cell: f64) -> Self {
        Self {
            first: -2,
            weights: [1.0, -8.0, 0.0, 8.0, -1.0].map(|it| it / (12.0 * cell)),
        }
    }

    /// The sum from `cell` of `points`, whose number is a power of two.
    #[inline]
    pub fn apply(&self, points: &[Vec3], cell: usize) -> Vec3 {
        let mut sum = Vec3::ZERO;
        for (place, weight) in (self.first + cell as isize..).zip(self.weights) {
            sum += points[place as usize & (points.len() - 1)] * weight;
        }
        sum
    }
}

impl Orbit {
    /// The displacement at the `spindle` angle.
    #[inline]
    pub fn at(&self, spindle: f64) -> Vec3 {
        Stencil::value(spindle / self.cell - 0.5).apply(&self.points, 0)
    }

    /// Its derivative by that angle.
    pub fn rate(&self, spindle: f64) -> Vec3 {
        let step = 0.05 * self.cell;
        (self.at(spindle + step) - self.at(spindle - step)) * (0.5 / step)
    }
}

/// The structure's response at each harmonic of a period.
#[derive(Debug, Clone)]
pub(super) struct Response {
    /// From the transform of the cells' mean forces to that of the displacement.
    harmonics: Vec<Matrix3<Complex>>,
    axes: Bounded<Axis, 3>,
}

impl Response {
    /// That of `system` on so many `cells`, a power of two, of a `period` in s. It is `None` if a
    /// harmonic meets no stiffness at all.
    pub fn new(system: &System, cells: usize, period: f64, tooth_period: f64) -> Option<Self> {
        let harmonic = |order: usize| {
            let s = Complex::new(0.0, TAU * order as f64 / period);
            // Averaging over a cell has weakened the force by this much.
            let half = (PI * order as f64 / cells as f64).max(1e-9);
            let scale = half / half.sin() / cells as f64;
            let receptance = system.receptance(s, tooth_period)?.map(|it| it * scale);
            receptance
                .iter()
                .all(|it| it.is_finite())
                .then_some(receptance)
        };
        Some(Self {
            harmonics: (0..cells / 2).map(harmonic).collect::<Option<_>>()?,
            axes: system.supported.structure.axes(),
        })
    }

    pub fn cells(&self) -> usize {
        2 * self.harmonics.len()
    }

    /// The displacement under the mean `forces` of the cells.
    pub fn displacement(&self, forces: &[Vec3]) -> Vec<Vec3> {
        let (forward, inverse) = (forward_plan(forces.len()), inverse_plan(forces.len()));
        let (mut wave, lines) = (vec![0.0; forces.len()], self.harmonics.len() + 1);
        let mut spectra = vec![Complex::default(); (self.axes.len() + 1) * lines];
        let (sum, spectra) = spectra.split_at_mut(lines);
        let mut points = vec![Vec3::ZERO; forces.len()];
        // A transform fails only on lengths that do not fit, or on a mean that is not real.
        for (axis, spectrum) in self.axes.iter().zip(spectra.chunks_exact_mut(lines)) {
            wave.iter_mut()
                .zip(forces)
                .for_each(|(it, force)| *it = force[*axis]);
            let _ = forward.process(&mut wave, spectrum);
        }
        for row in self.axes {
            sum.fill(Complex::default());
            for (column, spectrum) in self.axes.iter().zip(spectra.chunks_exact(lines)) {
                for ((sum, receptance), force) in sum.iter_mut().zip(&self.harmonics).zip(spectrum)
                {
                    *sum += receptance[(row as usize, *column as usize)] * force;
                }
            }
            sum[0].im = 0.0;
            let _ = inverse.process(sum, &mut wave);
            points
                .iter_mut()
                .zip(&wave)
                .for_each(|(point, it)| point[row] = *it);
        }
        points
    }
}
