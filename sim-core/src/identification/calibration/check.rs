//! Compares a model with any record of command and reading, such as that of a trial.
//!
//! The reading that the model would give is taken away. What is left is explained, mode by mode,
//! as an error of its pole, an error of its gain and phase, and ringing from before the record.

use nalgebra::{DMatrix, DVector};

use super::model::Model;
use crate::least_squares::{Solution, energy};
use crate::linalg::Complex;
use crate::path::{PathState, Sensing};
use crate::statistics::argmax;
use crate::structure::{Dynamics, Mode, Motion, Structure};
use crate::{Axis, Vec3};

/// The most rounds of linearising. Each moves a pole by at most about its peak's width.
const ROUNDS: usize = 6;
/// Each mode has three complex unknowns: gain, pole, and the ringing at the start.
const PER_MODE: usize = 6;

/// How a rig differs from its model. Each share is a mean over the modes, weighted by how much
/// of the record's vibration is theirs. What the noise in the record could explain is left out.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// The modes that fit the record, behind the same path.
    pub structure: Structure,
    /// The place among the modes of the one that vibrates most.
    pub dominant_mode: usize,
    /// How far the poles lie from the model's, in 1/s.
    pub pole_error: f64,
    /// The relative error of the response's size, which is that of gain over mass.
    pub gain_error: f64,
    /// The error of the phase from command to reading, in rad. The modes cannot make up for it.
    pub phase_error: f64,
    /// The share of the vibration that is still unexplained, beyond the noise before any force.
    pub unexplained: f64,
}

/// One mode's unknowns, from one round.
struct Correction {
    /// The rig's complex gain over the model's.
    gain: Complex,
    /// The rig's pole less the model's, in 1/s.
    pole: Complex,
    /// The variances of the two, were the record's residual white.
    variances: [f64; 2],
    /// The mean square of its part in the reading.
    power: f64,
}

impl Model {
    /// Checks this model against `record`, whose samples are a command in N and a reading in m.
    /// It should begin with a stretch of no force, which shows the noise. `None` if it shows
    /// nothing.
    pub fn check(&self, record: &[(Vec3, Vec3)]) -> Option<Check> {
        // A converter adds no noise at rest. Its step is the least change of a reading.
        let changes = record.windows(2).map(|pair| (pair[1].1 - pair[0].1).peak());
        let rounding = changes.filter(|it| *it > 0.0).reduce(f64::min)?;
        let record = without_slow_parts(record, self.retention());
        let mut fitted = *self;
        let mut check = None;
        for _ in 0..ROUNDS {
            let (corrections, unexplained) = fitted.corrections(&record, rounding)?;
            let total: f64 = corrections.iter().map(|correction| correction.power).sum();
            let (mut squares, mut moved) = ([0.0; 3], 0.0);
            for ((mode, before), it) in fitted
                .structure
                .modes
                .iter_mut()
                .zip(&self.structure.modes)
                .zip(&corrections)
            {
                let Some((now, then)) = pole(mode).zip(pole(before)) else {
                    continue;
                };
                let width = (-now.re).max(5e-3 * now.im);
                let next = now + it.pole * (1.5 * width / it.pole.norm()).min(1.0);
                let mass = mode.mass * now.im / next.im / it.gain.norm().clamp(0.5, 2.0);
                *mode = Mode {
                    mass,
                    damping: (-2.0 * next.re * mass).max(0.0),
                    stiffness: next.norm_sqr() * mass,
                    ..*mode
                };
                let errors = [
                    (next - then).norm(),
                    (before.mass / mass).ln(),
                    it.gain.arg(),
                ];
                let [of_gain, of_pole] = it.variances;
                for ((sum, error), variance) in
                    squares
                        .iter_mut()
                        .zip(errors)
                        .zip([of_pole, of_gain / 2.0, of_gain / 2.0])
                {
                    *sum += it.power / total * (error * error - 4.0 * variance).max(0.0);
                }
                moved += it.power / total * (it.pole / width).norm_sqr();
            }
            let [pole_error, gain_error, phase_error] = squares.map(f64::sqrt);
            let structure = fitted.structure;
            let dominant_mode = argmax(corrections.iter().map(|correction| correction.power));
            check = Some(Check {
                structure,
                dominant_mode,
                pole_error,
                gain_error,
                phase_error,
                unexplained,
            });
            if moved.sqrt() < 0.03 {
                break;
            }
        }
        check.filter(|it| {
            (it.pole_error + it.gain_error + it.phase_error + it.unexplained).is_finite()
        })
    }

    /// What a sample leaves of the slow part: offset, drift and hum lie below half the lowest mode.
    fn retention(&self) -> f64 {
        (-std::f64::consts::PI * self.structure.frequency_range().0 * self.step).exp()
    }

    /// One round: the least-squares correction of each mode, and the share that is left beyond
    /// the noise and the sensor's step of `rounding` metres.
    fn corrections(
        &self,
        record: &[(Vec3, Vec3)],
        rounding: f64,
    ) -> Option<(Vec<Correction>, f64)> {
        let (modes, axes) = (&self.structure.modes, self.structure.axes());
        let (rows, misfits) = self.regression(record)?;
        let columns = rows.transpose();
        let power = |mode: usize| columns.column(PER_MODE * mode).norm_squared();
        let powers: Vec<f64> = (0..modes.len()).map(power).collect();
        // A mode that hardly moves in this record keeps its values.
        let faint = 1e-5 * powers.iter().sum::<f64>();
        let ridge = |unknown: usize| match powers.get(unknown / PER_MODE) {
            Some(&power) if power > 0.0 && unknown % PER_MODE < 4 => 1e-11 + faint / power,
            _ => 1e-11,
        };
        let misfits = DMatrix::from_column_slice(misfits.len(), 1, misfits.as_slice());
        let Solution {
            coefficients: found,
            residual: left,
            covariance,
            ..
        } = Solution::with_ridge(&columns, &misfits, ridge)?;
        let quiet = record.iter().take_while(|it| it.0 == Vec3::ZERO).count() * axes.len();
        let mean_square = |part: &[f64]| energy(part) / part.len().max(1) as f64;
        let (before, after) = left.as_slice().split_at(quiet);
        let vibration = powers.iter().sum::<f64>() / after.len() as f64;
        // The noise is known only roughly from so short a stretch.
        let expected = (1.3 * mean_square(before)).max(rounding * rounding / 2.0);
        let unexplained = ((mean_square(after) - expected).max(0.0) / vibration).sqrt();
        let noise = mean_square(left.as_slice());
        let variance = |first: usize| {
            noise * (covariance[(first, first)] + covariance[(first + 1, first + 1)])
        };
        let correction = |(mode, power): (usize, f64)| {
            let (first, found) = (PER_MODE * mode, found.rows(PER_MODE * mode, PER_MODE));
            let gain = Complex::new(1.0 + found[0], found[1]);
            let pole = Complex::new(found[2], found[3]) / gain;
            Correction {
                gain,
                pole,
                variances: [variance(first), variance(first + 2)],
                power,
            }
        };
        let corrections = powers.into_iter().enumerate().map(correction);
        (vibration > 0.0).then(|| (corrections.collect(), unexplained))
    }

    /// The readings that this model gives for the commands of `record`, and one more.
    fn readings(&self, record: &[(Vec3, Vec3)]) -> Option<Vec<Vec3>> {
        let sensing = Sensing::new(&self.structure, &self.path, self.step, self.lag)?;
        let dynamics = Dynamics::new(&self.structure, self.step, self.lag);
        let (mut motion, mut state) = (Motion::default(), PathState::default());
        let next = |(index, (force, _)): (usize, &(Vec3, Vec3))| {
            dynamics.advance(&mut motion, *force, Vec3::ZERO);
            sensing.advance(&mut state, |age| {
                index.checked_sub(age).map_or(Vec3::ZERO, |it| record[it].0)
            });
            sensing.modal(&motion) + state.remainder()
        };
        Some(
            std::iter::once(Vec3::ZERO)
                .chain(record.iter().enumerate().map(next))
                .collect(),
        )
    }

    /// For each sample and axis, how the reading depends on each unknown, and how far it is from
    /// the model's. Each axis has three unknowns after the modes': two for the start of the slow
    /// parts' filter, and one for what a delay does besides turning the modes.
    fn regression(&self, record: &[(Vec3, Vec3)]) -> Option<(DMatrix<f64>, DVector<f64>)> {
        let (axes, step, readings) = (self.structure.axes(), self.step, self.readings(record)?);
        let mut modes: Vec<Sensitivity> = self
            .structure
            .modes
            .iter()
            .map(|mode| Sensitivity::new(self, mode))
            .collect();
        let unknowns = PER_MODE * modes.len() + 3 * axes.len();
        let (mut columns, mut misfits) = (
            Vec::with_capacity(unknowns * axes.len() * record.len()),
            Vec::new(),
        );
        let (retention, mut fading) = (self.retention(), 1.0);
        for (index, &(force, reading)) in record.iter().enumerate() {
            for &axis in &axes {
                let mut slope = readings[index + 1][axis] - readings[index.saturating_sub(1)][axis];
                for mode in &modes {
                    let terms = mode.states.map(|state| state * mode.read[axis as usize]);
                    columns.extend(terms.iter().flat_map(|term| [term.re, -term.im]));
                    slope -= (terms[0] * mode.slope).re;
                }
                let own = |it: &Axis| {
                    if *it == axis {
                        [fading, fading * index as f64, slope]
                    } else {
                        [0.0; 3]
                    }
                };
                columns.extend(axes.iter().flat_map(own));
                misfits.push((reading - readings[index])[axis]);
            }
            modes.iter_mut().for_each(|mode| mode.advance(force, step));
            fading = if fading < 1e-30 {
                0.0
            } else {
                fading * retention
            };
        }
        Some((
            DMatrix::from_vec(unknowns, misfits.len(), columns),
            DVector::from_vec(misfits),
        ))
    }
}

/// One mode as a complex coordinate whose real part is its displacement.
#[derive(Default)]
struct Sensitivity {
    /// That coordinate, its derivative by the pole, and a free ringing.
    states: [Complex; 3],
    decay: Complex,
    /// Its free change from the sample before to the sample after, as a share of it.
    slope: Complex,
    push: Complex,
    shape: Vec3,
    /// How the reading along each axis follows the coordinate.
    read: [Complex; 3],
}

impl Sensitivity {
    /// All zero for a mode that does not swing.
    fn new(model: &Model, mode: &Mode) -> Self {
        let Some(pole) = pole(mode) else {
            return Self::default();
        };
        let decay = (pole * model.step).exp();
        Self {
            states: [0.0.into(), 0.0.into(), 1.0.into()],
            decay,
            slope: decay - decay.inv(),
            push: (decay - 1.0) / pole / Complex::new(0.0, mode.mass * pole.im),
            shape: mode.shape,
            read: Axis::ALL.map(|it| {
                model.path[it].response(pole) * mode.shape[it] / (pole * model.lag + 1.0)
            }),
        }
    }

    fn advance(&mut self, force: Vec3, step: f64) {
        let [own, by_pole, free] = self.states;
        let pushed = self.push * self.shape.dot(force);
        self.states = [
            own * self.decay + pushed,
            (by_pole + own * step) * self.decay + pushed * (step / 2.0),
            free * self.decay,
        ]
        .map(|it| {
            if it.l1_norm() < 1e-100 {
                0.0.into()
            } else {
                it
            }
        });
    }
}

/// The pole above the real axis, in 1/s, of a mode that swings.
fn pole(mode: &Mode) -> Option<Complex> {
    let zeta = mode.damping_ratio();
    (zeta < 0.9).then(|| Complex::new(-zeta, (1.0 - zeta * zeta).sqrt()) * mode.angular_frequency())
}

/// Command and reading through the same second-order high-pass, which leaves their relation.
fn without_slow_parts(record: &[(Vec3, Vec3)], retention: f64) -> Vec<(Vec3, Vec3)> {
    let first = record.first().copied().unwrap_or_default();
    let mut slow = [[first.0, Vec3::ZERO], [first.1, Vec3::ZERO]];
    let mut pass = |signal: usize, value: Vec3| {
        slow[signal].iter_mut().fold(value, |value, slow| {
            let fast =
                ((value - *slow) * retention).map(|it| if it.abs() < 1e-100 { 0.0 } else { it });
            *slow = value - fast;
            fast
        })
    };
    record
        .iter()
        .map(|it| (pass(0, it.0), pass(1, it.1)))
        .collect()
}
