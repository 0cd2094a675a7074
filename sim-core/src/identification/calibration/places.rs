//! How strongly known modes show at each of several places, behind one signal path.

use nalgebra::DMatrix;

use super::lines::{Line, misfit};
use super::model::Model;
use crate::Axis;
use crate::least_squares::Solution;
use crate::linalg::Complex;
use crate::structure::{Mode, Structure};

/// The share of a line by which the common poles and path may miss it.
const MODEL_ERROR: f64 = 0.01;

/// The fit of one place's response.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PlaceFit {
    /// For each mode, its mass-normalised shape at the actuator times that at the sensor, in 1/kg.
    pub constants: Vec<f64>,
    /// The response that they give on each line, in m/N.
    pub fitted: Vec<Complex>,
    /// How far the lines lie from that beyond their noise, as a share of their size.
    pub error: f64,
}

impl Model {
    /// Fits the constants of the first `count` modes to the lines of each of `places` along `axis`,
    /// by linear least squares. The poles, the path and the other modes stay. All places have the
    /// same frequencies. `None` if the lines cannot tell the modes apart.
    pub fn fit_places(
        &self,
        axis: Axis,
        count: usize,
        places: &[&[Line]],
    ) -> Option<Vec<PlaceFit>> {
        let grid = *places.first()?;
        let response = |modes: &[Mode]| -> Vec<Complex> {
            let structure = Structure {
                modes: modes.iter().copied().collect(),
            };
            let model = Self { structure, ..*self };
            grid.iter()
                .map(|line| model.response(axis, axis, line.frequency))
                .collect()
        };
        let (free, kept) = self.structure.modes.split_at_checked(count)?;
        let of_unit_mass = |mode: &Mode| {
            response(&[Mode::from_frequency(
                mode.frequency(),
                mode.damping_ratio(),
                1.0,
                axis.unit(),
            )])
        };
        let (columns, rest) = (
            free.iter().map(of_unit_mass).collect::<Vec<_>>(),
            response(kept),
        );
        let whole = response(&self.structure.modes);
        let fit = |lines: &&[Line]| {
            let part = |row: usize, value: Complex| {
                let line = &lines[row / 2];
                // In a notch of its own, a place still has the error of the modes around it.
                let size = line.value.norm().hypot(0.3 * whole[row / 2].norm());
                [value.re, value.im][row % 2] / line.noise.hypot(MODEL_ERROR * size)
            };
            let rows = (lines.len() == grid.len()).then_some(2 * grid.len())?;
            let basis =
                DMatrix::from_fn(rows, count, |row, mode| part(row, columns[mode][row / 2]));
            let values = DMatrix::from_fn(rows, 1, |row, _| {
                part(row, lines[row / 2].value - rest[row / 2])
            });
            let constants = Solution::of(&basis, &values)?
                .coefficients
                .as_slice()
                .to_vec();
            let sum = |line: usize| {
                let terms = columns.iter().zip(&constants);
                rest[line]
                    + terms
                        .map(|(column, constant)| column[line] * constant)
                        .sum::<Complex>()
            };
            let fitted: Vec<Complex> = (0..lines.len()).map(sum).collect();
            let error = misfit(lines, |line| fitted[line]);
            Some(PlaceFit {
                constants,
                fitted,
                error,
            })
        };
        places.iter().map(fit).collect()
    }
}
