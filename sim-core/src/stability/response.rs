//! The support's loop in the frequency domain.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::System;
use super::fractions::loop_delay;
use crate::law::{Layout, LinearLaw, taps};
use crate::linalg::Complex;
use crate::path::SignalPath;
use crate::structure::Mode;
use crate::support::Support;
use crate::{Axis, Vec3};

/// Stands for a steady load, in rad per period of the law. An integrator has no response at zero.
pub(super) const STEADY: f64 = 1e-9;

/// A row for each output and a column for each input.
pub type Response = DMatrix<Complex>;

/// The coordinate of `mode` for a unit of modal force that varies as `exp(s t)`, in m/N.
pub(super) fn compliance(mode: &Mode, s: Complex) -> Complex {
    ((s * mode.mass + mode.damping) * s + mode.stiffness).inv()
}

/// The response at `frequency` in Hz of the support's delay and hold, among samples `step` seconds apart.
pub(super) fn held(support: &Support, step: f64, frequency: f64) -> Complex {
    let half = TAU / 2.0 * frequency;
    let mean = (half * support.period).sin() / (half * step).sin() * step / support.period;
    Complex::cis(-half * (2.0 * support.delay + support.period - step)) * mean
}

impl LinearLaw {
    /// The force per elastic force, for a motion that is multiplied by `exp(exponent)` in each of
    /// the law's periods.
    pub(super) fn response(&self, exponent: Complex, tooth_samples: f64) -> Option<Response> {
        let (
            Layout {
                states, recalled, ..
            },
            count,
        ) = (self.layout(tooth_samples), self.directions());
        let ago = |age: usize| (-exponent * age as f64).exp();
        let mut passed = Complex::from(1.0);
        if self.looks_back() {
            let (newest, weights) = taps(tooth_samples, recalled / count);
            passed -= (newest..)
                .zip(weights)
                .map(|(age, it)| ago(age) * it)
                .sum::<Complex>();
        }
        // One system of equations for the states and the forces together.
        let size = states + count;
        let (mut left, mut right) = (Response::zeros(size, size), Response::zeros(size, count));
        let (update, first) = self.update_rows();
        let update = update.map(|row| (row, first, ago(1)));
        let output = self.output_rows().map(|row| (row, 1, passed));
        for (index, (row, first, factor)) in update.chain(output).enumerate() {
            left[(index, index)] += 1.0;
            for (column, entry) in row.iter().enumerate() {
                match column.checked_sub(size) {
                    None if column < states => left[(index, column)] -= factor * entry,
                    None => right[(index, column - states)] = factor * entry,
                    Some(echo) => {
                        left[(index, states + echo % count)] -=
                            factor * entry * ago(first + echo / count)
                    }
                }
            }
        }
        Some(left.lu().solve(&right)?.rows(states, count).into_owned())
    }
}

impl System {
    /// The law's response to a motion `exp(s t)`, if a support acts.
    pub(super) fn law_response(&self, s: Complex, tooth_period: Option<f64>) -> Option<Response> {
        let support = self.active_support()?;
        let tooth_samples = tooth_period.unwrap_or(0.0) / support.period;
        (self.linear_law(support)).response(s * support.period, tooth_samples)
    }

    /// The law's command along each of the support's directions, per metre that is read along
    /// each, in N/m, at `frequency` in Hz. It has neither the latency nor the hold. `None` if no
    /// support acts. Delayed feedback needs the `tooth_period` in s.
    pub fn law_gain(&self, frequency: f64, tooth_period: Option<f64>) -> Option<Response> {
        let mut law = self.law_response(Complex::I * TAU * frequency, tooth_period)?;
        for (mut column, (_, stiffness)) in law.column_iter_mut().zip(self.directions()) {
            column.scale_mut(stiffness);
        }
        Some(law)
    }

    /// Along `axis`, for a motion `exp(s t)`: from the command to the force, with the hold and every delay
    /// of the loop, and from the displacement to the reading.
    pub(super) fn path_response(&self, axis: Axis, s: Complex) -> Option<[Complex; 2]> {
        let (support, filters) = (self.supported.support.as_ref()?, self.filters(axis));
        let half = s * support.period / 2.0;
        let held = (-s * loop_delay(support, &filters) - half).exp() * half.sinh() / half;
        let pushed = filters[0].response(s) * held * self.supported.delivered_gain;
        Some([pushed, filters[1].response(s)])
    }

    /// The samples that are read along each of the support's directions, per newton of command
    /// along each, in m/N, at `frequency` in Hz. It has the latency, the hold and the aliases.
    pub fn plant_gain(&self, frequency: f64) -> Option<Response> {
        let (period, directions) = (self.supported.support?.period, self.directions());
        let structure = &self.supported.structure;
        // Beyond the modes, each alias is smaller by the cube of its order.
        let aliases = 3 + (structure.frequency_range().1 * period).min(100.0) as i32;
        let mut sum = Response::zeros(directions.len(), directions.len());
        for alias in -aliases..=aliases {
            let s = Complex::I * TAU * (frequency + f64::from(alias) / period);
            let paths = directions
                .iter()
                .map(|(axis, _)| self.path_response(*axis, s));
            let paths: Vec<_> = paths.collect::<Option<_>>()?;
            for (row, (read, _)) in directions.iter().enumerate() {
                for (column, (pushed, _)) in directions.iter().enumerate() {
                    let each = |(mode, support, sensor): (&Mode, Vec3, Vec3)| {
                        compliance(mode, s) * (sensor[*read] * support[*pushed])
                    };
                    let moved: Complex = self.placed_modes().map(each).sum();
                    sum[(row, column)] += paths[row][1] * moved * paths[column][0];
                }
            }
        }
        Some(sum)
    }

    /// The response along the support's first direction to a force added there, in m/N at
    /// `frequency` in Hz, with the support acting. The loop samples every `step` seconds, and the
    /// readings come through `path`, which a law in an emulated cut does not see.
    pub fn supported_gain(
        &self,
        frequency: f64,
        tooth_period: Option<f64>,
        step: f64,
        path: &SignalPath,
    ) -> Option<Complex> {
        let support = self.supported.support?;
        let mut sampled = *self;
        sampled.supported.support = Some(Support {
            period: step,
            delay: 0.0,
            ..support
        });
        let bare = sampled.with_path(path).plant_gain(frequency)?;
        let Some(law) = self.law_gain(frequency, tooth_period) else {
            return Some(bare[(0, 0)]);
        };
        let open = self.plant_gain(frequency)? * &law;
        let closed = (Response::identity(open.nrows(), open.nrows()) - open).try_inverse()?;
        let answer = &bare * law * closed * sampled.plant_gain(frequency)?;
        Some(bare[(0, 0)] + answer[(0, 0)] * held(&support, step, frequency))
    }

    /// The loop's response at `frequency` in Hz, with the sign of negative feedback: the loop is on
    /// the edge of stability where it is −1. With two directions these are its two eigenvalues.
    pub fn loop_gain(&self, frequency: f64, tooth_period: Option<f64>) -> Option<Vec<Complex>> {
        let open = -self.law_gain(frequency, tooth_period)? * self.plant_gain(frequency)?;
        let mean = open.trace() / open.nrows() as f64;
        Some(match open.as_slice() {
            [a, c, b, d] => {
                let apart = ((a - d).powi(2) / 4.0 + b * c).sqrt();
                vec![mean + apart, mean - apart]
            }
            _ => vec![mean],
        })
    }

    /// Rising frequencies in Hz, up to half the law's rate, that resolve the loop's response:
    /// `step` apart in their logarithm, and closer around each mode.
    pub fn loop_frequencies(&self, step: f64) -> Vec<f64> {
        let Some(support) = self.supported.support else {
            return Vec::new();
        };
        let (structure, top) = (&self.supported.structure, 0.5 / support.period);
        let bottom = structure.frequency_range().0.min(top) / 50.0;
        let count = ((top / bottom).ln() / step).ceil();
        let spaced =
            (0..=count as usize).map(|index| bottom * (top / bottom).powf(index as f64 / count));
        let mut frequencies: Vec<_> = spaced.collect();
        for mode in &structure.modes {
            let width = mode.damping_ratio().clamp(1e-7, 0.05);
            // Equal steps of phase around the resonance's circle, and on into its skirts.
            let around = (-15..=15).map(|index| (f64::from(index) * 0.1).tan() * width);
            let alias =
                |frequency: f64| (frequency - (frequency / top / 2.0).round() * 2.0 * top).abs();
            frequencies.extend(around.map(|offset| alias(mode.frequency() * (1.0 + offset))));
        }
        frequencies.retain(|frequency| *frequency > 0.0);
        frequencies.sort_by(f64::total_cmp);
        frequencies
    }
}
