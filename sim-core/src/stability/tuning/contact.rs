//! A cut's stiffness over a tooth period, as the stand-in for the critical depth takes it.

use std::f64::consts::TAU;

use crate::Vec3;
use crate::cutting::Cut;
use crate::linalg::Complex;
use crate::stability::coupling::{self, Coupling};
use crate::structure::Structure;

/// The most harmonics on either side of a vibration.
pub(super) const HARMONICS: i32 = 6;
/// The points at which a tooth period is sampled.
const POINTS: usize = 500;

pub(super) struct Contact {
    /// The rows of the mean stiffness for a unit depth, in N/m².
    pub mean: [Vec3; 3],
    /// The mean size of the stiffness over the size of its mean: above 1 if it changes its sign.
    pub spread: f64,
    /// From the lowest harmonic up, the matrix `conj(P) Pᵀ` by rows.
    weights: Vec<[Complex; 4]>,
}

impl Contact {
    /// That of `cut` on `structure`, for a vibration mostly `along` one direction.
    pub fn new(cut: &Cut, structure: &Structure, along: Vec3) -> Option<Self> {
        let axes = coupling::axes(structure, cut).ok()?;
        let coupling = Coupling::new(cut, cut.depth.max(1e-4), axes);
        let (teeth, mut mean, mut felt) = (coupling.teeth.len(), [Vec3::ZERO; 3], [0.0; POINTS]);
        let phase = |point: usize| (point as f64 + 0.5) / POINTS as f64;
        for (point, felt) in felt.iter_mut().enumerate() {
            let angle = phase(point) * coupling.pattern / teeth as f64;
            // Unequal teeth count as equal ones.
            let turned = |tooth: usize| {
                coupling.stiffness(
                    &coupling.teeth[0],
                    angle + coupling.pattern * tooth as f64 / teeth as f64,
                    [0.0; 2],
                )
            };
            let stiffness = (0..teeth).map(turned).sum::<coupling::Stiffness>() / POINTS as f64;
            for (row, pushed) in axes.iter().enumerate() {
                for (column, moved) in axes.iter().enumerate() {
                    mean[*pushed as usize][*moved] += stiffness[(row, column)];
                    *felt += along[*pushed] * stiffness[(row, column)] * along[*moved];
                }
            }
        }
        let size: f64 = felt.iter().map(|felt| felt.abs()).sum();
        let average = |of: &dyn Fn(f64) -> Complex| {
            let each = felt
                .iter()
                .enumerate()
                .map(|(point, felt)| of(phase(point)) * felt.abs());
            each.sum::<Complex>() / size.max(1e-300)
        };
        let middle = average(&Complex::from).re;
        let width = average(&|phase| (phase - middle).powi(2).into())
            .re
            .sqrt()
            .max(1e-9);
        let weights = (-HARMONICS..=HARMONICS).map(|order| {
            let wave = |phase: f64| Complex::cis(-TAU * f64::from(order) * phase);
            let (level, slope) = (
                average(&wave),
                average(&|phase| wave(phase) * ((phase - middle) / width)),
            );
            [
                level.conj() * level,
                level.conj() * slope,
                slope.conj() * level,
                slope.conj() * slope,
            ]
        });
        Some(Self {
            mean,
            spread: (size / felt.iter().sum::<f64>().abs().max(1e-300)).clamp(1.0, 10.0),
            weights: weights.collect(),
        })
    }

    /// The matrix `conj(P) Pᵀ` of the harmonic of this `order`, by rows.
    pub fn weights(&self, order: i32) -> [Complex; 4] {
        self.weights[(order + HARMONICS) as usize]
    }
}
