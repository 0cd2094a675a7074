//! Following the natural frequencies in a cut, from the answer to a [`Dither`].
//!
//! Each period of the dither is a *window*. The model is fitted to it with a loose hold on the
//! frequencies, which shows whether they have jumped. A Kalman filter then joins that fit to the
//! earlier ones. It knows each frequency's rate, so a mode coasts through its node.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::System;
use super::harmonic::Line;
use super::uncertainty::ModeError;
use crate::cutting::Cut;
use crate::dither::Dither;
use crate::least_squares::{LevenbergMarquardt, Linearised};
use crate::linalg::Complex;
use crate::spectrum::hann;
use crate::structure::Structure;

/// Standard deviations, relative: of a frequency before it is measured, of its step from one window to
/// the next, and of its steady change in a window. Half the variance of the last is common to all modes.
const UNKNOWN: f64 = 0.03;
const WANDER: f64 = 2e-3;
const RATE: f64 = 3e-3;
/// Those of what is fitted only lest it pass for a frequency: a mode's response; then the cut's
/// stiffness, the share of that which skips a tooth, and the loop's phase at the highest mode, in rad.
const GAIN: f64 = 0.15;
const SHARED: [f64; 3] = [0.3, 0.15, 0.15];
/// The share of these, and of a rate, that lasts from one window to the next.
const MEMORY: f64 = 0.985;
/// No line is trusted to less than this share of its answer. A window with more than that share left
/// unexplained is not used.
const LEAST_MISFIT: f64 = 0.02;
const MOST_MISFIT: f64 = 0.35;
/// A frequency has jumped if it is so many standard deviations from where it was expected, and further
/// than a law is designed to stay stable.
const JUMP_DEVIATIONS: f64 = 4.0;
const JUMP: f64 = 0.04;

/// What a window has shown.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Sighting {
    /// The estimate has taken it in.
    Followed,
    /// The model does not explain it, whatever the frequencies.
    Unclear,
    /// The mode at this place has jumped.
    Jumped(usize),
}

/// The estimate of how far each natural frequency is from its model's.
#[derive(Debug, Clone)]
pub struct Drift {
    modes: usize,
    /// The errors of each mode's frequency, of each one's response, and those of [`SHARED`]. Then each
    /// frequency's change in a window.
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    /// Whether a window has been followed.
    has_locked: bool,
}

/// Multiplies each frequency of `structure` by its one of `ratios`. Masses and damping ratios stay.
pub fn retune(structure: &mut Structure, ratios: &[f64]) {
    for (mode, ratio) in structure.modes.iter_mut().zip(ratios) {
        mode.stiffness *= ratio * ratio;
        mode.damping *= ratio;
    }
}

impl Drift {
    /// Before any window, for a model of so many `modes`.
    pub fn new(modes: usize) -> Self {
        let mut drift = Self {
            modes,
            mean: DVector::zeros(3 * modes + SHARED.len()),
            covariance: DMatrix::zeros(0, 0),
            has_locked: false,
        };
        drift.covariance = drift.spread(UNKNOWN.powi(2), 1.0);
        drift
    }

    /// Starts afresh from the present frequencies.
    pub fn unlock(&mut self) {
        let mut fresh = Self::new(self.modes);
        fresh
            .mean
            .rows_mut(0, self.modes)
            .copy_from(&self.mean.rows(0, self.modes));
        *self = fresh;
    }

    fn first_rate(&self) -> usize {
        2 * self.modes + SHARED.len()
    }

    /// A covariance with this `variance` of each frequency, and a `share` of that of all else.
    fn spread(&self, variance: f64, share: f64) -> DMatrix<f64> {
        let (modes, rates) = (self.modes, self.first_rate());
        DMatrix::from_fn(self.mean.len(), self.mean.len(), |row, column| match row {
            _ if row.min(column) >= rates => {
                share * RATE * RATE * if row == column { 1.0 } else { 0.5 }
            }
            _ if row != column => 0.0,
            _ if row < modes => variance,
            _ if row < 2 * modes => share * GAIN * GAIN,
            _ => share * SHARED[row - 2 * modes].powi(2),
        })
    }

    /// The estimate after so many more `windows` of cutting.
    #[must_use]
    pub fn after(&self, windows: f64) -> Self {
        let (size, kept) = (self.mean.len(), MEMORY.powf(windows));
        let mut step = DMatrix::identity(size, size) * kept;
        for mode in 0..self.modes {
            (step[(mode, mode)], step[(mode, self.first_rate() + mode)]) = (1.0, windows);
        }
        Self {
            mean: &step * &self.mean,
            covariance: &step * &self.covariance * step.transpose()
                + self.spread(windows * WANDER * WANDER, 1.0 - kept * kept),
            ..*self
        }
    }

    /// Each frequency over its model's.
    pub fn ratios(&self) -> Vec<f64> {
        let errors = self.mean.iter().take(self.modes);
        errors.map(|error| (1.0 + error).clamp(0.25, 4.0)).collect()
    }

    /// Two standard deviations of each of those ratios.
    pub fn uncertainties(&self) -> Vec<f64> {
        (0..self.modes)
            .map(|mode| 2.0 * self.covariance[(mode, mode)].sqrt())
            .collect()
    }

    /// Takes a window of `samples`, `step` seconds apart, in which `dither` acted. Each is the whole
    /// command in N and the reading in m. `model` has the law that acted, and `cut` the true speed.
    pub fn take(
        &mut self,
        model: &System,
        cut: &Cut,
        dither: &Dither,
        samples: &[[f64; 2]],
        step: f64,
    ) -> Sighting {
        let frequencies: Vec<f64> = dither.frequencies().collect();
        let Some(lines) = Line::all(model, cut, step, &frequencies) else {
            return Sighting::Unclear;
        };
        let means = [0, 1].map(|signal| {
            samples.iter().map(|sample| sample[signal]).sum::<f64>() / samples.len() as f64
        });
        let measure = |(line, frequency): (&Line, &f64)| {
            let (turn, mut wave) = (Complex::cis(-TAU * frequency * step), Complex::from(1.0));
            let [mut command, mut reading] = [Complex::default(); 2];
            for (index, sample) in samples.iter().enumerate() {
                let weight = wave * hann(index, samples.len());
                command += weight * (sample[0] - means[0]);
                reading += weight * (sample[1] - means[1]);
                wave *= turn;
            }
            // What is left without the law's part is the dither, and has none of the sensor's noise.
            (command - line.law() * reading, reading)
        };
        let measured: Vec<_> = lines.iter().zip(&frequencies).map(measure).collect();
        self.fit(model, &lines, &measured)
            .unwrap_or(Sighting::Unclear)
    }

    /// Takes the force that was added at each of `lines`, and the reading.
    fn fit(
        &mut self,
        model: &System,
        lines: &[Line],
        measured: &[(Complex, Complex)],
    ) -> Option<Sighting> {
        let (modes, size, rows) = (self.modes, self.mean.len(), 2 * lines.len());
        let highest = TAU * model.supported.structure.frequency_range().1;
        let power = measured
            .iter()
            .map(|(_, reading)| reading.norm_sqr())
            .sum::<f64>()
            / lines.len() as f64;
        // Noise is alike on all lines, and the model's errors go with the answer.
        let misfits = |point: &DVector<f64>| {
            let plant = model.with_errors(|mode| ModeError {
                frequency: point[mode].max(-0.75),
                damping: 0.0,
                gain: point[modes + mode].exp_m1(),
            });
            let mut misfits = Vec::with_capacity(rows);
            for (line, (force, reading)) in lines.iter().zip(measured) {
                let answer = line.response(
                    &plant,
                    [
                        point[2 * modes],
                        point[2 * modes + 1],
                        point[2 * modes + 2] / highest,
                    ],
                )?;
                let misfit =
                    (reading - answer * force) / ((reading.norm_sqr() + power) / 4.0).sqrt();
                misfits.extend([misfit.re, misfit.im]);
            }
            Some(DVector::from_vec(misfits)).filter(|misfits| misfits.norm().is_finite())
        };
        let slopes = |point: &DVector<f64>| {
            const NUDGE: f64 = 1e-6;
            let (here, mut slopes) = (misfits(point)?, DMatrix::zeros(rows, size));
            for unknown in 0..self.first_rate() {
                let mut nudged = point.clone();
                nudged[unknown] += NUDGE;
                slopes.set_column(unknown, &((&here - misfits(&nudged)?) / NUDGE));
            }
            Some((slopes, here))
        };
        let loose = &self.covariance + self.spread(UNKNOWN.powi(2), 0.0);
        let hold = loose.clone().cholesky()?.l().try_inverse()? * LEAST_MISFIT;
        let judged = |point: DVector<f64>| {
            let cost =
                misfits(&point)?.norm_squared() + (&hold * (&point - &self.mean)).norm_squared();
            Some((point, cost))
        };
        let search = LevenbergMarquardt {
            damping: 1e-3,
            factors: [0.2, 10.0],
            trials: 6,
            tolerance: [0.02, LEAST_MISFIT.powi(2)],
        };
        let linearise = |point: &DVector<f64>| {
            let (slopes, misfits) = slopes(point)?;
            let mut slopes = slopes.resize_vertically(rows + size, 0.0);
            slopes.rows_mut(rows, size).copy_from(&hold);
            let held = &hold * (&self.mean - point);
            let errors = misfits.iter().chain(&held).copied();
            Some(Linearised::new(
                slopes,
                DMatrix::from_iterator(rows + size, 1, errors),
            ))
        };
        let moved =
            |point: &DVector<f64>, step: &[f64]| judged(point + DVector::from_row_slice(step));
        let descend = |shift: f64| {
            let mut start = self.mean.clone();
            start.rows_mut(0, modes).add_scalar_mut(shift);
            Some(search.minimise(judged(start)?, 12, linearise, moved))
        };
        let mut best = descend(0.0)?;
        if best.1 > rows as f64 * (MOST_MISFIT / 2.0).powi(2) {
            // A frequency that has passed a line leaves a false minimum behind.
            let others = [-2.0 * UNKNOWN, 2.0 * UNKNOWN]
                .into_iter()
                .filter_map(descend);
            best = others.fold(
                best,
                |best, other| if other.1 < best.1 { other } else { best },
            );
        }
        let point = best.0;

        let (slopes, misfits) = slopes(&point)?;
        let freedom = rows.saturating_sub(self.first_rate()).max(rows / 2);
        let misfit = (misfits.norm_squared() / freedom as f64)
            .sqrt()
            .max(LEAST_MISFIT);
        if misfit > MOST_MISFIT {
            return Some(Sighting::Unclear);
        }
        let innovation = misfits + &slopes * (&point - &self.mean);
        let update = |covariance: &DMatrix<f64>| {
            let seen = &slopes * covariance;
            let scatter =
                &seen * slopes.transpose() + DMatrix::identity(rows, rows) * misfit.powi(2);
            let gain = scatter.cholesky()?.solve(&seen).transpose();
            let left = covariance - &gain * seen;
            Some((gain * &innovation, (&left + left.transpose()) / 2.0))
        };
        let (change, doubt) = update(&loose)?;
        let has_jumped = |mode: &usize| {
            let deviation = (doubt[(*mode, *mode)] + self.covariance[(*mode, *mode)]).sqrt();
            self.has_locked && change[*mode].abs() > JUMP.max(JUMP_DEVIATIONS * deviation)
        };
        if let Some(mode) = (0..modes).find(has_jumped) {
            return Some(Sighting::Jumped(mode));
        }
        let (change, covariance) = update(&self.covariance)?;
        self.mean += change;
        (self.covariance, self.has_locked) = (covariance, true);
        Some(Sighting::Followed)
    }
}
