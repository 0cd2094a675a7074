//! Shaping a [`FilterBank`] for the deepest cut on every structure within the uncertainty.
//!
//! The resonators are fixed, so the law is linear in its gains. The descent starts from no law at
//! all, and never leaves the laws that are stable on every plant of the [`Surrogate`].

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::descent::descend;
use super::surrogate::{Demands, Surrogate};
use crate::law::{FilterBank, MAX_RESONATORS};
use crate::linalg::Complex;
use crate::stability::System;

/// The resonators reach from this share of the lowest natural frequency to this multiple of the
/// highest, at most this factor apart, and stay below this share of the law's rate.
const LOWEST: f64 = 0.4;
const HIGHEST: f64 = 3.0;
const SPACING: f64 = 1.5;
const OF_RATE: f64 = 0.25;
/// With this damping ratio, neighbours overlap enough to give any smooth response.
const DAMPING_RATIO: f64 = 0.4;
/// As a share of the lowest natural frequency.
const WASHOUT: f64 = 0.25;
/// The most steps of one descent.
const STEPS: usize = 250;

/// A bank for `model` with all its gains zero.
pub(super) fn idle_bank(model: &System) -> Option<FilterBank> {
    let (lowest, highest) = model.supported.structure.frequency_range();
    let (directions, period) = (model.directions().len(), model.supported.support?.period);
    let top = (HIGHEST * highest).min(OF_RATE / period);
    let span = top / (LOWEST * lowest).min(top / SPACING);
    let count = ((span.ln() / SPACING.ln()).ceil() as usize + 1)
        .min(MAX_RESONATORS / directions)
        .min(10);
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
    /// From those coordinates to the law's response at each frequency.
    basis: DMatrix<Complex>,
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
            basis: each * unwhiten.map(Complex::from),
            place: DVector::zeros(count),
            surrogate,
            unwhiten,
        })
    }

    /// Goes on from the gains so far to the best for `demands`, in N/m.
    pub fn improve(&mut self, demands: &Demands) -> impl Iterator<Item = f64> + use<> {
        let cost = |place: &DVector<f64>| {
            let law = &self.basis * place.map(Complex::from);
            let cost = self.surrogate.cost(law.as_slice(), demands)?;
            let by_law = cost.depth.1.iter().zip(&cost.penalty.1).map(|(a, b)| a + b);
            let slope = self
                .basis
                .ad_mul(&DVector::from_iterator(law.len(), by_law));
            Some((cost.depth.0 + cost.penalty.0, slope.map(|entry| entry.re)))
        };
        self.place = descend(self.place.clone(), 0.01, STEPS, &cost);
        let gains: Vec<f64> = (&self.unwhiten * &self.place).data.into();
        gains.into_iter().map(|gain| rounded(gain, 6))
    }
}
