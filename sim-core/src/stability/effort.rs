//! What a support costs: static stiffness, force in a steady cut, and force from sensor noise.
//!
//! All three come from the closed loop's frequency response. Aliases are left out, which is
//! accurate while the structure moves little above half the law's sampling rate.

use std::f64::consts::{PI, TAU};

use nalgebra::Matrix3;

use super::response::{Response, STEADY, compliance};
use super::{Supported, System};
use crate::cutting::{Cut, Cutter, Cutting, Instant, Rotation};
use crate::history::History;
use crate::law::Forces;
use crate::linalg::Complex;
use crate::spectrum::transform;
use crate::structure::{Dynamics, Structure};
use crate::{Axis, Vec3};

/// The force of a cut on a rigid structure, as harmonics of its period.
#[derive(Debug, Clone)]
pub struct SteadyCut {
    tooth_period: f64,
    /// In rad/s.
    fundamental: f64,
    /// From the mean up, by axis, as the amplitudes of `exp(i ω t)` and its conjugate together.
    harmonics: Vec<[Complex; 3]>,
}

/// The swing of the support's force about its desired one, in a steady cut.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Swing {
    /// The least along each direction, in N. Zero or negative.
    pub lowest: Forces,
    /// The greatest along each direction, in N. Zero or positive.
    pub highest: Forces,
    /// The largest change from one of the law's periods to the next, in N.
    pub step: f64,
}

impl Swing {
    /// The largest force either way, in N.
    pub fn peak(&self) -> f64 {
        let both = self.lowest.iter().chain(&self.highest);
        both.fold(0.0, |peak, it| it.abs().max(peak))
    }

    /// The swing that covers this and `other`.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            lowest: std::array::from_fn(|it| self.lowest[it].min(other.lowest[it])),
            highest: std::array::from_fn(|it| self.highest[it].max(other.highest[it])),
            step: self.step.max(other.step),
        }
    }
}

impl SteadyCut {
    /// Each harmonic's frequency in rad/s, and its amplitude in N along a `direction`.
    pub(super) fn along(&self, direction: Vec3) -> impl Iterator<Item = (f64, f64)> {
        self.harmonics
            .iter()
            .enumerate()
            .skip(1)
            .map(move |(order, force)| {
                let force: Complex = force.iter().zip(direction.0).map(|(a, b)| a * b).sum();
                (order as f64 * self.fundamental, force.norm())
            })
    }

    /// The harmonics of `cut` that can move `structure`.
    pub fn new(cut: &Cut, structure: &Structure) -> Self {
        let tooth_period = cut.tooth_period();
        let repeats = cut.has_equal_pitch() && !cut.has_runout();
        let teeth = if repeats { 1 } else { cut.teeth };
        let waves = structure.frequency_range().1 * tooth_period;
        let count = teeth * ((4.0 * waves) as usize).clamp(12, 256 / teeth + 12);
        let points = 4 * count;
        let step = tooth_period * teeth as f64 / points as f64;

        let (dynamics, cutter) = (
            Dynamics::new(&Structure::default(), step, 0.0),
            Cutter::new(cut),
        );
        let mut cutting = Cutting::emulated(cut, &dynamics);
        let history = History::with_capacity(16 * points + 2048);
        let still = Instant {
            history: &history,
            index: 0,
            dynamics: &dynamics,
            motion: None,
            other_force: Vec3::ZERO,
            lead: 0.0,
        };
        let spindle = Rotation {
            angle: 0.0,
            speed: cut.speed,
        };
        let forces: Vec<_> = (0..)
            .map(|index| cutting.advance(&cutter, spindle.after(f64::from(index) * step), &still))
            .skip((cut.entry_time() / step) as usize + 2)
            .take(points)
            .collect();
        let spectra = [0, 1, 2]
            .map(|axis| transform(forces.iter().map(|force| force.0[axis]).collect(), points));
        let harmonic = |order: usize| {
            let scale = (order.min(1) + 1) as f64 / points as f64;
            spectra.each_ref().map(|lines| lines[order] * scale)
        };
        Self {
            tooth_period,
            fundamental: TAU / (step * points as f64),
            harmonics: (0..=count).map(harmonic).collect(),
        }
    }
}

fn unit_circle(points: usize) -> Vec<Complex> {
    let turn = |index: usize| Complex::cis(TAU * index as f64 / points as f64);
    (0..points).map(turn).collect()
}

/// The closed loop at one frequency.
struct Closed {
    /// From the command to the displacement along each axis at the cut, without the loop.
    moved: Response,
    /// From an error in each direction's reading, in m, to the command.
    by_noise: Response,
    /// From a force along each axis to the command.
    by_force: Response,
}

impl System {
    /// The loop for a motion `exp(s t)`, to which its law has the response `law`.
    fn closed(&self, law: &Response, s: Complex) -> Option<Closed> {
        let directions = self.directions();
        let count = directions.len();
        let (mut law, mut looped) = (law.clone(), Response::zeros(count, count));
        let (mut sensed, mut moved) = (Response::zeros(count, 3), Response::zeros(3, count));
        let mut paths = [[Complex::default(); 2]; 2];
        for (index, (axis, stiffness)) in directions.into_iter().enumerate() {
            paths[index] = self.path_response(axis, s)?;
            law.column_mut(index).scale_mut(stiffness);
        }
        for (mode, support, sensor) in self.placed_modes() {
            let each = compliance(mode, s);
            for (index, (axis, _)) in directions.into_iter().enumerate() {
                let (pushed, read) = (
                    paths[index][0] * support[axis],
                    paths[index][1] * sensor[axis],
                );
                for (along, shape) in mode.shape.0.into_iter().enumerate() {
                    sensed[(index, along)] += each * read * shape;
                    moved[(along, index)] += each * pushed * shape;
                }
                for (other, (axis, _)) in directions.into_iter().enumerate() {
                    looped[(index, other)] += each * read * paths[other][0] * support[axis];
                }
            }
        }
        let by_noise = (Response::identity(count, count) - &law * looped).try_inverse()? * law;
        Some(Closed {
            moved,
            by_force: &by_noise * sensed,
            by_noise,
        })
    }

    /// From a force to the displacement, for a motion `exp(s t)`.
    pub(super) fn receptance(&self, s: Complex, tooth_period: f64) -> Option<Matrix3<Complex>> {
        /// This many times faster than every mode, the structure's own mass is all that matters.
        const OUT_OF_REACH: f64 = 4.0;
        let (structure, support) = (&self.supported.structure, self.active_support());

        let (mut open, mut reached) = (Matrix3::<Complex>::zeros(), false);
        for mode in &structure.modes {
            let each = compliance(mode, s);
            reached |= (s.im / OUT_OF_REACH).powi(2) * mode.mass < mode.stiffness;
            let moving = || (0..3).filter(|axis| mode.shape.0[*axis] != 0.0);
            for (row, column) in moving().flat_map(|row| moving().map(move |it| (row, it))) {
                open[(row, column)] += each * (mode.shape.0[row] * mode.shape.0[column]);
            }
        }
        let Some(support) = support.filter(|_| reached) else {
            return Some(open);
        };
        let s = Complex::new(s.re, s.im.abs().max(STEADY / support.period).copysign(s.im));
        let closed = self.closed(&self.law_response(s, Some(tooth_period))?, s)?;
        let added = closed.moved * closed.by_force;
        Some(open + Matrix3::from_fn(|row, column| added[(row, column)]))
    }

    /// The deflection under the support's desired force, in m.
    pub(super) fn preload_deflection(&self) -> Vec3 {
        let Some(support) = &self.supported.support else {
            return Vec3::ZERO;
        };
        let force = support.force * self.supported.delivered_gain;
        let parts = self.placed_modes().map(|(mode, pushed, _)| {
            mode.shape * (pushed[support.direction] * force / mode.stiffness)
        });
        parts.fold(Vec3::ZERO, |sum, it| sum + it)
    }

    /// The static stiffness at the cut along each of the support's directions, in N/m.
    pub fn static_stiffnesses(&self) -> Vec<(Axis, f64)> {
        let Supported {
            structure, support, ..
        } = &self.supported;
        let s = Complex::I * STEADY / support.map_or(1.0, |support| support.period);
        let law = self.law_response(s, None);
        let (closed, directions) = (law.and_then(|law| self.closed(&law, s)), self.directions());
        let along = |(axis, _): (Axis, f64)| {
            let own = structure.static_stiffness(axis);
            let Some(Closed {
                moved, by_force, ..
            }) = &closed
            else {
                // The loop is singular where the law takes all of the stiffness away.
                return (axis, own * f64::from(self.active_support().is_none()));
            };
            let added = (moved * by_force)[(axis as usize, axis as usize)];
            (axis, (own.recip() + added.re).recip())
        };
        directions.into_iter().map(along).collect()
    }

    /// The largest force per metre with which the law answers a vibration of one of the modes.
    pub fn peak_gain(&self, tooth_period: Option<f64>) -> f64 {
        let directions = self.directions();
        let gain = |law: Response| {
            let columns = law.column_iter().zip(directions);
            columns
                .map(|(column, (_, k))| k * column.norm())
                .fold(0.0, f64::max)
        };
        let modes = self.supported.structure.modes.iter();
        let laws = modes
            .filter_map(|it| self.law_response(Complex::I * it.angular_frequency(), tooth_period));
        laws.map(gain).fold(0.0, f64::max)
    }

    /// The standard deviation of the force per that of the sensors' white noise, in N/m, along the
    /// direction where it is largest. It has a meaning only if the support is stable.
    pub fn noise_gain(&self, tooth_period: Option<f64>) -> f64 {
        const POINTS: i32 = 240;
        let Some(support) = self.active_support() else {
            return 0.0;
        };
        let highest = PI / support.period;
        let lowest = (TAU * self.supported.structure.frequency_range().0).min(highest) / 30.0;
        let ratio = (highest / lowest).powf(1.0 / f64::from(POINTS));
        let mut variances = Forces::default();
        for point in 0..POINTS {
            let (from, to) = (lowest * ratio.powi(point), lowest * ratio.powi(point + 1));
            let (omega, width) = ((from + to) / 2.0, if point == 0 { to } else { to - from });
            let law = self.law_response(Complex::I * omega, tooth_period);
            if let Some(closed) = law.and_then(|law| self.closed(&law, Complex::I * omega)) {
                for (variance, row) in variances.iter_mut().zip(closed.by_noise.row_iter()) {
                    *variance += row.norm_squared() * width / highest;
                }
            }
        }
        variances.into_iter().fold(0.0, f64::max).sqrt()
    }

    /// The swing of the command in `cut`. It has a meaning only if the cut is stable.
    pub fn swing(&self, cut: &SteadyCut) -> Swing {
        let Some(support) = self.active_support() else {
            return Swing::default();
        };
        let law = self.linear_law(support);
        let turns = unit_circle(4 * cut.harmonics.len());
        let mut waves = vec![[(0.0, 0.0); 2]; turns.len()];
        for (order, force) in cut.harmonics.iter().enumerate() {
            let phase = (order as f64 * cut.fundamental * support.period).max(STEADY);
            let response = law.response(Complex::I * phase, cut.tooth_period / support.period);
            let Some(closed) = response
                .and_then(|response| self.closed(&response, Complex::I * phase / support.period))
            else {
                continue;
            };
            let command = closed.by_force * Response::from_column_slice(3, 1, force);
            let change = Complex::cis(phase) - 1.0;
            for (index, point) in waves.iter_mut().enumerate() {
                for ((value, step), command) in point.iter_mut().zip(&command) {
                    let wave = command * turns[order * index % turns.len()];
                    (*value, *step) = (*value + wave.re, *step + (wave * change).re);
                }
            }
        }
        let at = |point: &[(f64, f64); 2]| Swing {
            lowest: point.map(|it| it.0),
            highest: point.map(|it| it.0),
            step: point[0].1.abs().max(point[1].1.abs()),
        };
        waves.iter().map(at).fold(Swing::default(), Swing::or)
    }
}
