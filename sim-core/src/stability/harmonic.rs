//! How a supported structure answers a sine in the support's command while it is being cut.
//!
//! The cut is periodic, so a vibration at ω comes with others at ω + k Ω, which the law answers too.
//! Balancing these harmonics gives the part of the answer that is at ω again (Wereley's harmonic
//! transfer function). That part does not depend on the phase of the teeth.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};

use super::System;
use super::coupling::{self, Coupling};
use super::response::{compliance, held};
use crate::cutting::Cut;
use crate::linalg::Complex;
use crate::support::Support;
use crate::{Axis, Bounded, Vec3};

/// Harmonics count up to this multiple of the highest natural frequency, and up to this order.
const REACH: f64 = 2.5;
const ORDERS: i32 = 12;
/// The points at which the cut's stiffness is sampled.
const POINTS: u32 = 512;

/// One sine with its harmonics.
pub(super) struct Line {
    /// The sine itself is the first.
    harmonics: Vec<Harmonic>,
    /// The cut's force for a displacement, in N/m, by harmonic and then by axis.
    cut: DMatrix<Complex>,
    axes: Bounded<Axis, 3>,
    /// The phase by which it lags in a tooth period, as a factor.
    tooth_ago: Complex,
}

struct Harmonic {
    order: i32,
    /// In rad/s.
    omega: f64,
    /// From the samples of the reading to those of the command, in N/m.
    law: Complex,
    /// The actuator's response times the sensor's.
    path: Complex,
}

impl Line {
    /// Those at `frequencies` in Hz of a loop that samples `system` in `cut` every `step` seconds.
    pub fn all(system: &System, cut: &Cut, step: f64, frequencies: &[f64]) -> Option<Vec<Self>> {
        let (support, structure) = (system.supported.support?, &system.supported.structure);
        let axes = coupling::axes(structure, cut).ok()?;
        let coupling = Coupling::new(cut, cut.depth.max(1e-9), axes);
        let series = |tooth| {
            let mut series = [Matrix3::<Complex>::zeros(); 4 * ORDERS as usize + 1];
            for share in (0..POINTS).map(|point| (f64::from(point) + 0.5) / f64::from(POINTS)) {
                let stiffness = coupling.stiffness(tooth, share * coupling.pattern, [0.0; 2]);
                for (order, term) in (-2 * ORDERS..).zip(&mut series) {
                    let wave = Complex::cis(-TAU * f64::from(order) * share);
                    *term += stiffness.map(|entry| wave * (entry * cut.depth / f64::from(POINTS)));
                }
            }
            series
        };
        let series: Vec<_> = coupling.teeth.iter().map(series).collect();
        let mut sampled = *system;
        sampled.supported.support = Some(Support {
            period: step,
            delay: 0.0,
            ..support
        });
        let rate = cut.speed / coupling.pattern;
        let top = (REACH * structure.frequency_range().1).min(0.5 / step);
        let line = |frequency: &f64| {
            let shifted = |order: i32| frequency + f64::from(order) * rate;
            let others =
                (-ORDERS..=ORDERS).filter(|order| *order != 0 && shifted(*order).abs() < top);
            let harmonic = |order: i32| {
                let frequency = shifted(order);
                let law = system.law_gain(frequency, Some(cut.tooth_period()))?[(0, 0)];
                let [pushed, sensed] =
                    sampled.path_response(support.direction, Complex::I * TAU * frequency)?;
                Some(Harmonic {
                    order,
                    omega: TAU * frequency,
                    law: law * held(&support, step, frequency),
                    path: pushed * sensed,
                })
            };
            let harmonics: Vec<_> = [0]
                .into_iter()
                .chain(others)
                .map(harmonic)
                .collect::<Option<_>>()?;
            let (count, size) = (axes.len(), axes.len() * harmonics.len());
            let entry = |row: usize, column: usize| {
                let (pushed, moved) = (&harmonics[row / count], &harmonics[column / count]);
                let order = (pushed.order - moved.order + 2 * ORDERS) as usize;
                let each = coupling.teeth.iter().zip(&series).map(|(tooth, series)| {
                    let regeneration = Complex::cis(-moved.omega * tooth.delay / cut.speed) - 1.0;
                    series[order][(row % count, column % count)] * regeneration
                });
                each.sum()
            };
            Some(Self {
                cut: DMatrix::from_fn(size, size, entry),
                harmonics,
                axes,
                tooth_ago: Complex::cis(-TAU * frequency * cut.tooth_period()),
            })
        };
        frequencies.iter().map(line).collect()
    }

    /// The law's command for a reading at the line's frequency, in N/m.
    pub fn law(&self) -> Complex {
        self.harmonics[0].law
    }

    /// The reading for a force that is added to the law's, in m/N, on the modes of `plant`. The cut is
    /// `stiffer` by a share, and the loop `later` by a time in s. Another share of the cut, `skipping`,
    /// meets the surface of the tooth before last, as where runout lifts a tooth.
    pub fn response(
        &self,
        plant: &System,
        [stiffer, skipping, later]: [f64; 3],
    ) -> Option<Complex> {
        let stiffer = 1.0 + stiffer + (1.0 + self.tooth_ago) * skipping;
        let (axis, count, size) = (
            plant.supported.support?.direction,
            self.axes.len(),
            self.cut.nrows(),
        );
        let packed = |shape: Vec3| {
            Vector3::from_fn(|row, _| {
                Complex::from(self.axes.get(row).map_or(0.0, |axis| shape[*axis]))
            })
        };
        let (mut balance, mut own) = (DMatrix::<Complex>::identity(size, size), None);
        for (place, harmonic) in self.harmonics.iter().enumerate() {
            // From the cut to itself, from the support to the cut, on to the sensor, and past the cut.
            let (mut bare, mut moved, mut sensed) = (
                Matrix3::<Complex>::zeros(),
                Vector3::<Complex>::zeros(),
                Vector3::<Complex>::zeros(),
            );
            let mut direct = Complex::default();
            for (mode, support, sensor) in plant.placed_modes() {
                let (each, shape) = (
                    compliance(mode, Complex::I * harmonic.omega),
                    packed(mode.shape),
                );
                bare += shape * shape.transpose() * each;
                moved += shape * (each * support[axis]);
                sensed += shape * (each * sensor[axis]);
                direct += each * (support[axis] * sensor[axis]);
            }
            let path = harmonic.path * Complex::cis(-harmonic.omega * later);
            let closed = path / (1.0 - harmonic.law * path * direct);
            let felt = bare + moved * sensed.transpose() * (harmonic.law * closed);
            for (row, inner) in (0..count * count).map(|entry| (entry / count, entry % count)) {
                for column in 0..size {
                    balance[(place * count + row, column)] -=
                        felt[(row, inner)] * stiffer * self.cut[(place * count + inner, column)];
                }
            }
            own.get_or_insert((closed, closed / path, moved, sensed, direct));
        }
        let (closed, sensitivity, moved, sensed, direct) = own?;
        let pushed = DVector::from_fn(size, |row, _| {
            if row < count {
                moved[row] * sensitivity
            } else {
                0.0.into()
            }
        });
        let force = self.cut.rows(0, count) * balance.lu().solve(&pushed)?;
        let through_cut: Complex = force
            .iter()
            .zip(&sensed)
            .map(|(force, sensed)| force * sensed)
            .sum();
        Some(closed * (direct + through_cut * stiffer))
    }
}
