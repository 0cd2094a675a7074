//! Nyquist's criterion for a support's law on a measured response.
//!
//! With the law K and the rig G, the closed loop's poles are the zeros of det(I − G K). A law may
//! be unstable by itself, so the turns of that determinant are counted against those on the model,
//! whose loop is stable. Nothing is assumed of the rig but that it is stable with the law off.

use std::f64::consts::{PI, TAU};

use nalgebra::Matrix2;

use super::System;
use super::response::{Response, STEADY, held};
use crate::Axis;
use crate::identification::SweptResponse;
use crate::linalg::Complex;
use crate::support::Support;

/// The longest step between the frequencies that are judged, in their logarithm.
const STEP: f64 = 0.01;
/// A step also ends once the determinant may have changed by this share.
const CHANGE: f64 = 0.08;
/// The count is sure if the determinant stays so many standard deviations from zero.
const DEVIATIONS: f64 = 3.0;
/// The search for an unstable pole looks from this far inside the stable region, as a damping ratio.
const STAND_OFF: f64 = 0.03;

/// A single direction leaves the second row and column zero.
type Square = Matrix2<Complex>;

/// A rig's response from each commanded force to each sample that a law reads.
#[derive(Debug, Clone)]
pub struct MeasuredRig {
    step: f64,
    /// With the axis that is read, and the one that is pushed.
    responses: Vec<([Axis; 2], SweptResponse)>,
}

/// What a law would do on a [`MeasuredRig`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Closure {
    /// No motion would grow.
    #[non_exhaustive]
    Stable {
        /// The factor above 1 by which the loop's gain may rise, if there is a bound.
        gain_margin: Option<f64>,
        /// By how much its phase may be off either way, in rad, if its gain ever reaches 1.
        phase_margin: Option<f64>,
    },
    /// A motion of this frequency in Hz would grow. At zero it would creep away.
    Unstable(f64),
    /// At this frequency in Hz the loop is within the measurement's error of the edge.
    Unclear(f64),
}

/// The loop at one frequency.
struct Point {
    frequency: f64,
    /// G K.
    open: Square,
    /// det(I − G K), its standard deviation, and its value on the model.
    measured: Complex,
    deviation: f64,
    modelled: Complex,
}

fn square(response: &Response) -> Square {
    Square::from_fn(|row, column| response.get((row, column)).copied().unwrap_or_default())
}

fn difference(open: &Square) -> Complex {
    1.0 - open.trace() + open.m11 * open.m22 - open.m12 * open.m21
}

/// A law that is being judged.
struct Loop<'a> {
    step: f64,
    support: &'a Support,
    /// With their row and column.
    responses: Vec<((usize, usize), &'a SweptResponse)>,
}

impl MeasuredRig {
    /// From the `responses` of a loop that samples every `step` seconds. Each comes with the axis
    /// that was read and the one that was pushed, and counts from the instant when a force acts.
    pub fn new(step: f64, responses: Vec<([Axis; 2], SweptResponse)>) -> Self {
        Self { step, responses }
    }

    /// What the support of `model` would do on this rig, given that it is stable on the model.
    /// `None` if no support acts, or one of its directions was not measured. Delayed feedback needs
    /// the `tooth_period` in s.
    pub fn close(&self, model: &System, tooth_period: Option<f64>) -> Option<Closure> {
        let (support, directions) = (model.active_support()?, model.directions());
        let place = |axis: Axis| directions.iter().position(|direction| direction.0 == axis);
        let responses = (self.responses.iter()).filter_map(|([read, pushed], response)| {
            Some(((place(*read)?, place(*pushed)?), response))
        });
        let judged = Loop {
            step: self.step,
            support,
            responses: responses.collect(),
        };
        if judged.responses.len() < directions.len().pow(2) {
            return None;
        }
        let points = judged.curve(model, tooth_period);
        let ratio = |point: &Point| point.measured / point.modelled;
        let turned: f64 = points
            .windows(2)
            .map(|pair| (ratio(&pair[1]) / ratio(&pair[0])).arg())
            .sum();
        let clearance = |point: &Point| point.measured.norm() / point.deviation;
        let Some(nearest) = points
            .iter()
            .min_by(|a, b| clearance(a).total_cmp(&clearance(b)))
        else {
            return Some(Closure::Unclear(0.0));
        };
        // Each unstable pole takes half a turn, from rest to half the law's rate.
        let poles = (-turned / PI).round();
        Some(
            if clearance(nearest) < DEVIATIONS || poles < 0.0 || poles.is_nan() {
                Closure::Unclear(judged.unfolded(nearest.frequency))
            } else if poles == 0.0 {
                margins(&points)
            } else if ratio(&points[0]).re < 0.0 {
                Closure::Unstable(0.0)
            } else {
                Closure::Unstable(judged.unfolded(judged.unstable_frequency(&points)))
            },
        )
    }
}

impl Loop<'_> {
    /// The frequencies that the law's samples cannot tell from `frequency`, each with the response
    /// of the law's delay and hold.
    fn aliases(&self, frequency: f64) -> impl Iterator<Item = (f64, Complex)> {
        let samples = (self.support.period / self.step).round();
        (0..samples as u32).map(move |order| {
            let alias = frequency + f64::from(order) / self.support.period;
            let alias = alias - (alias * self.step).round() / self.step;
            (alias, held(self.support, self.step, alias))
        })
    }

    /// The rig as the law sees it, and the variance of each entry.
    fn rig(&self, frequency: f64) -> (Square, Matrix2<f64>) {
        let (mut rig, mut variances) = (Square::zeros(), Matrix2::zeros());
        for (alias, held) in self.aliases(frequency) {
            for (entry, response) in &self.responses {
                let (value, variance) = response.at(alias.abs());
                rig[*entry] += held * if alias < 0.0 { value.conj() } else { value };
                variances[*entry] += held.norm_sqr() * variance;
            }
        }
        (rig, variances)
    }

    /// The alias of `frequency` at which the rig moves most.
    fn unfolded(&self, frequency: f64) -> f64 {
        let size = |(alias, held): &(f64, Complex)| -> f64 {
            (self.responses.iter())
                .map(|(_, response)| (response.at(alias.abs()).0 * held).norm())
                .sum()
        };
        let largest = self
            .aliases(frequency)
            .max_by(|a, b| size(a).total_cmp(&size(b)));
        largest.map_or(frequency, |(alias, _)| alias.abs())
    }

    /// The loop from rest to half the law's rate, in steps that resolve both the rig and the model.
    fn curve(&self, model: &System, tooth_period: Option<f64>) -> Vec<Point> {
        // An undamped mode has no response at its own frequency, and so no sense of turning.
        let mut model = *model;
        for mode in &mut model.supported.structure.modes {
            mode.damping = mode
                .damping
                .max(2e-5 * mode.mass * mode.angular_frequency());
        }
        let rate = self.support.period.recip();
        let mut needed = model.loop_frequencies(STEP);
        needed.push(STEADY / TAU * rate);
        // Delayed feedback repeats itself at each multiple of the tooth frequency.
        if let Some(tooth_period) =
            tooth_period.filter(|_| model.law.is_some_and(|law| law.looks_back()))
        {
            let step = 1.0 / (12.0 * tooth_period);
            needed.extend((1..(rate / 2.0 / step) as u32).map(|index| f64::from(index) * step));
        }
        let folded = |frequency: f64| (frequency - (frequency / rate).round() * rate).abs();
        let measured = self.responses[0]
            .1
            .frequencies()
            .map(folded)
            .filter(|frequency| *frequency > 0.0);
        let mut frequencies: Vec<_> = (needed.into_iter().map(|frequency| (frequency, true)))
            .chain(measured.map(|frequency| (frequency, false)))
            .collect();
        frequencies.sort_by(|a, b| a.0.total_cmp(&b.0));

        let (mut points, mut law) = (Vec::<Point>::new(), Square::zeros());
        let mut last = Complex::default();
        for (frequency, is_needed) in frequencies {
            let (rig, variances) = self.rig(frequency);
            if !is_needed && (difference(&(rig * law)) - last).norm() < CHANGE * last.norm() {
                continue;
            }
            let Some((gain, plant)) = model
                .law_gain(frequency, tooth_period)
                .zip(model.plant_gain(frequency))
            else {
                continue;
            };
            law = square(&gain);
            let open = rig * law;
            last = difference(&open);
            // The determinant's slope with each entry of the rig, by Jacobi's formula.
            let slopes =
                (law * Square::new(1.0 - open.m22, open.m12, open.m21, 1.0 - open.m11)).transpose();
            points.push(Point {
                frequency,
                open,
                measured: last,
                deviation: slopes.map(|slope| slope.norm_sqr()).dot(&variances).sqrt(),
                modelled: difference(&(square(&plant) * law)),
            });
        }
        points
    }

    /// The frequency of the most prominent unstable pole. Cauchy's integral of the closed loop's
    /// response, about a point among the stable poles, holds the unstable ones alone.
    fn unstable_frequency(&self, points: &[Point]) -> f64 {
        let angle = |point: &Point| TAU * point.frequency * self.support.period;
        let nodes: Vec<_> = points
            .iter()
            .map(|point| (Complex::cis(angle(point)), point.measured.inv()))
            .collect();
        let strength = |(point, (_, own)): (&Point, &(Complex, Complex))| {
            let centre = (Complex::new(-STAND_OFF, 1.0) * angle(point)).exp();
            let integral = |centre: Complex, own: Complex| -> Complex {
                let step = |pair: &[(Complex, Complex)]| {
                    let [(from, first), (to, second)] = [pair[0], pair[1]];
                    ((first + second) / 2.0 - own) * (to - from) / ((from - centre) * (to - centre))
                };
                nodes.windows(2).map(step).sum()
            };
            // The negative frequencies mirror the positive ones.
            let whole = integral(centre, *own) - integral(centre.conj(), own.conj()).conj();
            (point.frequency, whole.norm() * angle(point))
        };
        let strongest = points
            .iter()
            .zip(&nodes)
            .skip(1)
            .map(strength)
            .max_by(|a, b| a.1.total_cmp(&b.1));
        strongest.map_or(0.0, |(frequency, _)| frequency)
    }
}

/// The margins of a stable loop, from where the eigenvalues of G K cross the axis and the unit circle.
fn margins(points: &[Point]) -> Closure {
    let eigenvalues = |point: &Point| {
        let (open, mean) = (&point.open, point.open.trace() / 2.0);
        let apart = ((open.m11 - open.m22).powi(2) / 4.0 + open.m12 * open.m21).sqrt();
        [mean + apart, mean - apart]
    };
    let crossings = |measure: fn(Complex) -> f64| {
        points.windows(2).flat_map(move |pair| {
            let (from, mut to) = (eigenvalues(&pair[0]), eigenvalues(&pair[1]));
            if ((from[0] - from[1]) * (to[0] - to[1]).conj()).re < 0.0 {
                to.reverse();
            }
            from.into_iter().zip(to).filter_map(move |(from, to)| {
                let share = measure(from) / (measure(from) - measure(to));
                (0.0..=1.0)
                    .contains(&share)
                    .then(|| from + (to - from) * share)
            })
        })
    };
    // At rest and at half the law's rate, the response is real without crossing.
    let ends = points
        .first()
        .into_iter()
        .chain(points.last())
        .flat_map(eigenvalues);
    let real =
        crossings(|gain| gain.im).chain(ends.filter(|end| end.im.abs() < 1e-3 * end.re.abs()));
    Closure::Stable {
        gain_margin: real
            .filter(|gain| (1e-6..1.0).contains(&gain.re))
            .map(|gain| gain.re.recip())
            .reduce(f64::min),
        phase_margin: crossings(|gain| gain.norm() - 1.0)
            .map(|gain| gain.arg().abs())
            .reduce(f64::min),
    }
}
