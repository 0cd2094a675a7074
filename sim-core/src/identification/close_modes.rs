//! Places overlapping poles with the help of several references.
//!
//! With a free residue on every curve, two poles under one peak can trade frequency for strength.
//! A mode's residues are products of its shape, though, and on the curves between the driving
//! points that leaves no such freedom.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::modal_model::receptance;
use super::weighting::Weighted;
use super::{ModalFit, Pole};
use crate::least_squares::{Solution, energy, stacked};
use crate::linalg::Complex;

/// All the poles of `fit`, with the overlapping ones moved; `None` if there is nothing to gain.
pub(super) fn separate(fit: &ModalFit, band: &Weighted) -> Option<Vec<Pole>> {
    let points: Vec<usize> = fit
        .links
        .iter()
        .filter(|link| link.0 == link.1)
        .map(|link| link.0)
        .collect();
    if fit.references < 2 || points.len() < 2 {
        return None;
    }
    let crowded = |index: usize| {
        let mut others = (0..fit.modes.len()).filter(|&other| other != index);
        others.any(|other| fit.modes[index].pole.overlaps(&fit.modes[other].pole, band))
    };
    let mut shapes = fit.shapes();
    shapes.dedup_by_key(|shape| shape.mode);
    shapes.retain(|shape| crowded(shape.mode));
    if shapes.is_empty() {
        return None;
    }
    let place = |dof: usize| points.iter().position(|&point| point == dof);
    let curves: Vec<(usize, usize, usize)> = (fit.links.iter().enumerate())
        .filter_map(|(curve, &(output, input))| Some((curve, place(output)?, place(input)?)))
        .collect();

    // For each mode: ln f, ln ζ, and φ at each driving point.
    let width = 2 + points.len();
    let mut unknowns = Vec::new();
    for shape in &shapes {
        let pole = fit.modes[shape.mode].pole;
        unknowns.extend([pole.frequency.ln(), pole.damping_ratio.ln()]);
        unknowns.extend(
            points
                .iter()
                .map(|&point| shape.shape[point].unwrap_or(0.0)),
        );
    }
    let pole = |mode: &[f64]| Pole {
        frequency: mode[0].exp(),
        damping_ratio: mode[1].exp(),
    };
    // A column of every line of every curve, from a receptance in terms of the curve and s.
    let column = |receptance: &dyn Fn((usize, usize, usize), Complex) -> Complex| {
        stacked(band.len() * curves.len(), 1, |row, _| {
            let (curve, line) = (curves[row / band.len()], row % band.len());
            let s = band.laplace(line) * TAU;
            receptance(curve, s)
                * s.powi(fit.kind.derivatives())
                * (band.weights[line] / band.levels[curve.0])
        })
    };
    let model = |modes: &[f64]| {
        let poles: Vec<Pole> = modes.chunks(width).map(pole).collect();
        column(&|(_, i, j), s| {
            modes
                .chunks(width)
                .zip(&poles)
                .map(|(mode, pole)| receptance(pole, s) * mode[2 + i] * mode[2 + j])
                .sum()
        })
    };
    let misfit = stacked(band.len() * curves.len(), 1, |row, _| {
        let (curve, line) = (curves[row / band.len()].0, row % band.len());
        band.value(line, curve)
            - fit.rebuild(curve, band.frequencies[line]) * (band.weights[line] / band.levels[curve])
    });
    let target = misfit
        + column(&|(curve, ..), s| {
            let modes = shapes.iter().map(|shape| &fit.modes[shape.mode]);
            modes
                .map(|mode| receptance(&mode.pole, s) * mode.constants[curve])
                .sum()
        });

    for _ in 0..20 {
        const NUDGE: f64 = 1e-7;
        let residual = &target - model(&unknowns);
        let mut jacobian = Vec::new();
        for mode in unknowns.chunks(width) {
            let here = model(mode);
            for unknown in 0..width {
                let mut nudged = mode.to_vec();
                nudged[unknown] += NUDGE;
                jacobian.extend(((model(&nudged) - &here) / NUDGE).iter());
            }
        }
        let step = Solution::of(
            &DMatrix::from_vec(residual.nrows(), unknowns.len(), jacobian),
            &residual,
        )?
        .coefficients;
        let mut trials = [1.0, 0.3, 0.1, 0.01].into_iter().map(|length| -> Vec<f64> {
            unknowns
                .iter()
                .zip(step.iter())
                .map(|(x, dx)| x + length * dx)
                .collect()
        });
        let goal = 0.9999 * energy(residual.as_slice());
        let Some(better) = trials.find(|trial| energy((&target - model(trial)).as_slice()) < goal)
        else {
            break;
        };
        unknowns = better;
    }
    let mut poles: Vec<Pole> = fit
        .modes
        .iter()
        .chain(&fit.background)
        .map(|mode| mode.pole)
        .collect();
    for (shape, mode) in shapes.iter().zip(unknowns.chunks(width)) {
        poles[shape.mode] = pole(mode);
    }
    poles.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
    Some(poles)
}
