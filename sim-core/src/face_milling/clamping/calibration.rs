//! Fits the force model to the RMS values of one measured pass.

use nalgebra::DMatrix;

use super::{Coefficient, Error, ForceModel, Gauge, Model, Watch, simulate};
use crate::least_squares::reduce;

/// A coefficient counts as determined if 1% of it moves the readings by at least this many
/// percent, in a way that the coefficients before it cannot.
const LEAST_SENSITIVITY: f64 = 0.05;

/// A measured RMS.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    /// What was measured, and where.
    pub gauge: Gauge,
    /// In m. Positive.
    pub rms: f64,
}

/// A fitted force model.
#[derive(Debug, Clone, PartialEq)]
pub struct Calibration {
    /// The model, with the coefficients that were not fitted as they came.
    pub force: ForceModel,
    /// The simulated RMS for each reading, in m.
    pub simulated: Vec<f64>,
}

/// Scales the `free` coefficients of the model's force until the simulated RMS values match the
/// `readings` in the least squares of their logarithms. An RMS does not show a sign, so each
/// coefficient keeps its own.
pub fn calibrate(
    model: &Model,
    readings: &[Reading],
    free: &[Coefficient],
    watch: Watch,
) -> Result<Calibration, Error> {
    if readings.len() < free.len() {
        return Err(Error::TooFewReadings {
            readings: readings.len(),
            unknowns: free.len(),
        });
    }
    let gauges: Vec<Gauge> = readings.iter().map(|reading| reading.gauge).collect();
    let mut trial = model.clone();
    // The logarithm of simulated over measured, or `None` in chatter, where it means little.
    let mut misfit = |force: ForceModel| -> Result<Option<DMatrix<f64>>, Error> {
        trial.operation.force = force;
        let levels = simulate(&trial, &gauges, model.steps_per_tooth(), watch)?.levels;
        if let Some(index) = levels.iter().position(|level| level.rms == 0.0) {
            return Err(Error::Motionless(index));
        }
        let ratio = |row: usize, _| (levels[row].rms / readings[row].rms).ln();
        let stable = levels.iter().all(|level| !level.chatter);
        Ok(stable.then(|| DMatrix::from_fn(readings.len(), 1, ratio)))
    };

    let mut force = model.operation.force;
    let mut first = misfit(force)?;
    for _ in 0..6 {
        if first.is_none() && free.contains(&Coefficient::Pressure) {
            force.pressure /= 2.0;
            first = misfit(force)?;
        }
    }
    let mut residual = first.ok_or(Error::NoMatch)?;
    let mut slopes = DMatrix::zeros(readings.len(), free.len());
    let mut travelled = f64::INFINITY;
    for _ in 0..25 {
        // The RMS is nearly a power of each coefficient, so slopes last until it has moved far.
        if travelled > 0.2 {
            for (column, coefficient) in free.iter().enumerate() {
                let nudged = misfit(coefficient.scaled(force, -0.01))?.ok_or(Error::NoMatch)?;
                slopes.set_column(column, &((&residual - nudged) / 0.01).column(0));
            }
            travelled = 0.0;
        }
        let mut step = newton_step(&slopes, &residual, free)?;
        if step.amax() < 2e-4 {
            let simulated = readings.iter().zip(residual.iter());
            return Ok(Calibration {
                force,
                simulated: simulated.map(|(it, ratio)| it.rms * ratio.exp()).collect(),
            });
        }
        step /= step.amax().max(1.0);
        let mut halvings = 0;
        (force, residual) = loop {
            let moves = free.iter().zip(step.iter());
            let next = moves.fold(force, |force, (it, by)| it.scaled(force, *by));
            match misfit(next)? {
                Some(misfit) => break (next, misfit),
                None if halvings == 3 => return Err(Error::NoMatch),
                None => (step, halvings) = (step / 2.0, halvings + 1),
            }
        };
        travelled += step.amax();
    }
    Err(Error::NoMatch)
}

fn newton_step(
    slopes: &DMatrix<f64>,
    residual: &DMatrix<f64>,
    free: &[Coefficient],
) -> Result<DMatrix<f64>, Error> {
    if free.is_empty() {
        return Ok(DMatrix::zeros(1, 1));
    }
    let (triangle, residual) = reduce(slopes.clone(), -residual);
    // Each pivot is the part of a coefficient's effect that those before it do not have.
    let pivot = |index: usize| {
        triangle
            .get((index, index))
            .map_or(0.0, |pivot| pivot.abs())
    };
    match (0..free.len()).find(|&index| pivot(index) < LEAST_SENSITIVITY) {
        Some(index) => Err(Error::Undetermined(free[index])),
        None => (triangle.solve_upper_triangular(&residual))
            .filter(|step| step.sum().is_finite())
            .ok_or(Error::NoMatch),
    }
}
