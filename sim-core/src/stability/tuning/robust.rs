//! Shaping a [`FilterBank`] for the deepest cut on every structure within the uncertainty.
//!
//! The resonators are fixed, so the law is linear in its gains. The descent starts from no law at
//! all, and never leaves the laws that are stable on every plant of the [`Surrogate`].

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::descent::Descent;
use super::surrogate::{Cost, Demands, Surrogate};
use crate::law::{FilterBank, MAX_RESONATORS};
use crate::linalg::Complex;
use crate::stability::System;

/// The resonators reach from this share of the lowest natural frequency to this multiple of the
/// highest, at most this factor apart, and stay below this share of the law's rate.
const LOWEST: f64 = 0.4;
const HIGHEST: f64 = 2.5;
const SPACING: f64 = 1.4;
const OF_RATE: f64 = 0.25;
/// The most resonators along one direction. Each adds two states to every solve.
const MOST: usize = 12;
/// With this damping ratio, neighbours overlap enough to give any smooth response.
const DAMPING_RATIO: f64 = 0.3;
/// As a share of the lowest natural frequency.
const WASHOUT: f64 = 0.25;
/// A descent looks at all lines after so many steps, so often at most. It ends once two looks in a
/// row find less gain than this share.
const STEPS: usize = 12;
const LOOKS: usize = 40;
const LEVEL: f64 = 4e-3;

/// A bank with all its gains zero, whose resonators serve each of `models`.
pub fn idle_bank(models: &[System]) -> Option<FilterBank> {
    let ranges = models
        .iter()
        .map(|model| model.supported.structure.frequency_range());
    let (lowest, highest) = ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    let model = &models[0];
    let (directions, period) = (model.directions().len(), model.supported.support?.period);
    let top = (HIGHEST * highest).min(OF_RATE / period);
    let span = top / (LOWEST * lowest).min(top / SPACING);
    let count = ((span.ln() / SPACING.ln()).ceil() as usize + 1)
        .min(MAX_RESONATORS / directions)
        .min(MOST);
    let frequency =
        |index: usize| rounded(top / span.powf(1.0 - index as f64 / (count - 1) as f64), 3);
    Some(FilterBank {
        washout: rounded(WASHOUT * lowest, 3),
        frequencies: (0..count).map(frequency).collect(),
        damping_ratio: DAMPING_RATIO,
        gains: std::iter::repeat_n(0.0, 2 * count * directions).collect(),
    })
}

/// `value` to so many `digits`, so that what is judged is what a set-up will say.
pub(super) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// The search for the gains along one direction.
pub(super) struct Shaping {
    surrogate: Surrogate,
    /// From the coordinates of the search to the gains, such that each changes the law as much.
    unwhiten: DMatrix<f64>,
    /// From those coordinates to the law's response at each frequency: its real and imaginary part.
    basis: [DMatrix<f64>; 2],
    place: DVector<f64>,
}

impl Shaping {
    /// For the resonators of `bank` at a `period` in s, on a structure of this `stiffness` in N/m.
    pub fn new(
        surrogate: Surrogate,
        bank: &FilterBank,
        period: f64,
        stiffness: f64,
    ) -> Option<Self> {
        let (rows, count) = (surrogate.omegas.len(), 2 * bank.frequencies.len());
        let each = DMatrix::from_fn(rows, count, |row, column| {
            let s = Complex::I * (2.0 / period * (surrogate.omegas[row] * period / 2.0).tan());
            let ratio = s / (TAU * bank.frequencies[column / 2]);
            let resonator = ((ratio + 2.0 * bank.damping_ratio) * ratio + 1.0).inv();
            s / (s + TAU * bank.washout)
                * resonator
                * if column % 2 == 0 { 1.0.into() } else { ratio }
        });
        let overlap = (each.adjoint() * &each).map(|entry| entry.re / rows as f64);
        let root = (overlap + DMatrix::identity(count, count) * 1e-5)
            .cholesky()?
            .l();
        let unwhiten = root.transpose().try_inverse()? * stiffness;
        Some(Self {
            basis: [
                each.map(|z| z.re) * &unwhiten,
                each.map(|z| z.im) * &unwhiten,
            ],
            place: DVector::zeros(count),
            surrogate,
            unwhiten,
        })
    }

    /// Starts from `gains` in N/m, or from a share of them under which every plant is stable.
    pub fn start_from(&mut self, gains: &[f64], demands: &Demands) {
        let place = self
            .unwhiten
            .clone()
            .lu()
            .solve(&DVector::from_row_slice(gains));
        let shares = [1.0, 0.7, 0.4]
            .into_iter()
            .filter_map(|share| Some(place.as_ref()? * share));
        let is_stable = |place: &DVector<f64>| self.cost(place, demands).is_some();
        self.place = shares
            .into_iter()
            .find(is_stable)
            .unwrap_or(self.place.clone());
    }

    fn law(&self, place: &DVector<f64>) -> Vec<Complex> {
        let (real, imaginary) = (&self.basis[0] * place, &self.basis[1] * place);
        real.iter()
            .zip(&imaginary)
            .map(|(re, im)| Complex::new(*re, *im))
            .collect()
    }

    fn cost(&self, place: &DVector<f64>, demands: &Demands) -> Option<(f64, DVector<f64>)> {
        let Cost { depth, penalty } = self.surrogate.cost(&self.law(place), demands)?;
        let by_law = DVector::from_vec(depth.1) + DVector::from_vec(penalty.1);
        let slope = self.basis[0].tr_mul(&by_law.map(|z| z.re))
            + self.basis[1].tr_mul(&by_law.map(|z| z.im));
        Some((depth.0 + penalty.0, slope))
    }

    /// Goes on from the gains so far to the best for `demands`, in N/m.
    pub fn improve(&mut self, demands: &Demands) -> Vec<f64> {
        let (mut descent, mut lowest, mut idle) =
            (Descent::new(self.place.clone()), f64::INFINITY, 0);
        for _ in 0..LOOKS {
            self.surrogate.focus(&self.law(&descent.place));
            let height = self
                .cost(&descent.place, demands)
                .map_or(f64::INFINITY, |cost| cost.0);
            // A look that finds it worse has found lines that were left out, and is no standstill.
            idle = if (height - lowest).abs() < LEVEL {
                idle + 1
            } else {
                0
            };
            if height < lowest {
                (lowest, self.place) = (height, descent.place.clone());
            }
            if idle == 2 {
                break;
            }
            descent.advance(STEPS, &|place| self.cost(place, demands));
        }
        (&self.unwhiten * &self.place)
            .iter()
            .map(|gain| rounded(*gain, 6))
            .collect()
    }
}
