//! Stability lobes straight from measured receptances, by the zero-order method of Altintas and
//! Budak.
//!
//! The method replaces the cut's directional factors, which vary as the teeth pass, by their mean
//! A. With the receptances G in x and y, a vibration at ω neither grows nor dies at a depth a if
//! a λ (1 − e^(−iωτ)) = 1 for an eigenvalue λ of G A. So each frequency at which that product is
//! real and positive gives a depth, and the lowest is the critical one. No modes are needed, but a
//! short contact has lobes of period doubling that the mean cannot show.

use std::f64::consts::TAU;

use nalgebra::Matrix2;

use crate::Axis;
use crate::cutting::{ChipLaw, Cut, Process};
use crate::identification::Receptance;
use crate::linalg::Complex;

const PLANE: [Axis; 2] = [Axis::X, Axis::Y];
/// With fewer teeth than this in the cut on average, the mean force does not stand for the cut.
pub const FEWEST_TEETH_IN_CUT: f64 = 0.5;
/// The most by which the delay's phase may turn between two frequencies that are tried, in rad.
const PHASE_STEP: f64 = 0.15;
/// The most frequencies tried between two lines. At a speed so low that more are needed, the lobes
/// have merged into their floor.
const MOST_STEPS: f64 = 64.0;

/// The receptances in x and y on one set of lines.
#[derive(Debug, Clone)]
pub struct ZeroOrder {
    frequencies: Vec<f64>,
    receptances: Vec<Matrix2<Complex>>,
}

/// Where stability is lost at one speed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Boundary {
    /// The critical depth, m.
    pub depth: f64,
    /// The chatter frequency, Hz.
    pub frequency: f64,
}

/// How many teeth of `cut` are in the work, on average over a turn.
pub fn teeth_in_cut(cut: &Cut) -> f64 {
    match &cut.process {
        Process::Interrupted(it) => it.contact_ratio,
        Process::Milling(it) => {
            let (entry, exit) = it.engagement();
            cut.teeth as f64 * (exit - entry) / TAU
        }
    }
}

impl ZeroOrder {
    /// Joins the `curves` in x and y over the band that they share; `None` if there is none. An
    /// axis without a curve is rigid, and one cross term also stands for the other.
    pub fn new(curves: &[Receptance]) -> Option<Self> {
        let find = |axes: (Axis, Axis)| curves.iter().find(|curve| curve.axes() == axes);
        // Column by column, as a matrix is stored.
        let entries = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(row, column)| {
            find((PLANE[row], PLANE[column])).or(find((PLANE[column], PLANE[row])))
        });
        let mut lines: Vec<f64> = (entries.iter().flatten())
            .flat_map(|curve| curve.frequencies().iter().copied())
            .collect();
        lines.sort_by(f64::total_cmp);
        lines.dedup();
        let at = |frequency: f64| {
            let mut matrix = Matrix2::zeros();
            for (value, curve) in matrix.iter_mut().zip(&entries) {
                *value = curve.map_or(Some(Complex::default()), |curve| curve.at(frequency))?;
            }
            Some((frequency, matrix))
        };
        let (frequencies, receptances): (Vec<f64>, _) = lines.into_iter().filter_map(at).unzip();
        (frequencies.len() > 1).then_some(Self {
            frequencies,
            receptances,
        })
    }

    /// The lowest and the highest frequency at which chatter can be found, Hz.
    pub fn band(&self) -> (f64, f64) {
        let last = self.frequencies.len() - 1;
        (self.frequencies[0], self.frequencies[last])
    }

    /// The boundary at the speed of `cut`; `None` if no depth chatters within the band.
    pub fn boundary(&self, cut: &Cut) -> Option<Boundary> {
        let at_depth = |depth: f64| self.lowest(cut, &mean_factors(cut, depth));
        let mut boundary = at_depth(1e-3)?;
        // A power law's coefficients depend a little on the depth.
        if matches!(&cut.process, Process::Milling(it) if matches!(it.law, ChipLaw::Power { .. })) {
            for _ in 0..40 {
                let before = boundary.depth;
                boundary = at_depth(before)?;
                if (boundary.depth / before - 1.0).abs() < 1e-5 {
                    break;
                }
            }
        }
        Some(boundary)
    }

    fn lowest(&self, cut: &Cut, factors: &Matrix2<f64>) -> Option<Boundary> {
        let distinct = if cut.has_equal_pitch() { 1 } else { cut.teeth };
        let delays: Vec<f64> = (0..distinct).map(|it| cut.pitch(it) / cut.speed).collect();
        let regeneration = |frequency: f64| {
            let echoes = delays
                .iter()
                .map(|delay| Complex::cis(-TAU * frequency * delay));
            1.0 - echoes.sum::<Complex>() / distinct as f64
        };
        let longest = delays.iter().copied().fold(0.0, f64::max);
        let factors = factors.map(Complex::from);
        // The inverse of the lowest depth so far, and its frequency.
        let mut best = (0.0, 0.0);
        let mut below = eigenvalues(&(self.receptances[0] * factors));
        for (band, receptance) in self.frequencies.windows(2).zip(&self.receptances[1..]) {
            let mut above = eigenvalues(&(receptance * factors));
            let distance = |[a, b]: [Complex; 2]| (a - below[0]).norm() + (b - below[1]).norm();
            if distance([above[1], above[0]]) < distance(above) {
                above.swap(0, 1);
            }
            let width = band[1] - band[0];
            let steps = (TAU * width * longest / PHASE_STEP).ceil().max(1.0);
            for (from, to) in below.into_iter().zip(above) {
                if 2.0 * from.norm().max(to.norm()) <= best.0 {
                    continue;
                }
                if steps > MOST_STEPS {
                    // A whole turn of the phase fits between two lines, so some lobe touches here.
                    if 2.0 * to.re > best.0 {
                        best = (2.0 * to.re, band[1]);
                    }
                    continue;
                }
                let product = |share: f64| {
                    (from + (to - from) * share) * regeneration(band[0] + share * width)
                };
                for share in real_crossings(product, steps as u32) {
                    if product(share).re > best.0 {
                        best = (product(share).re, band[0] + share * width);
                    }
                }
            }
            below = above;
        }
        let (inverse, frequency) = best;
        // Where the delay is a whole number of waves, the product is zero but for rounding.
        (inverse > 1e-3).then(|| Boundary {
            depth: inverse.recip(),
            frequency,
        })
    }
}

/// Where `curve` crosses the real axis between 0 and 1, as far as so many `steps` show.
fn real_crossings(curve: impl Fn(f64) -> Complex, steps: u32) -> impl Iterator<Item = f64> {
    let mut start = (0.0, curve(0.0).im);
    (1..=steps).filter_map(move |step| {
        let share = f64::from(step) / f64::from(steps);
        let (mut low, mut high) = (start, (share, curve(share).im));
        start = high;
        if (low.1 < 0.0) == (high.1 < 0.0) {
            return None;
        }
        let mut crossing = share;
        for _ in 0..4 {
            crossing = low.0 + (high.0 - low.0) * low.1 / (low.1 - high.1);
            let point = (crossing, curve(crossing).im);
            if (point.1 < 0.0) == (low.1 < 0.0) {
                low = point;
            } else {
                high = point;
            }
        }
        Some(crossing)
    })
}

fn eigenvalues(matrix: &Matrix2<Complex>) -> [Complex; 2] {
    let mean = (matrix.m11 + matrix.m22) / 2.0;
    let root = ((matrix.m11 - mean).powi(2) + matrix.m12 * matrix.m21).sqrt();
    [mean + root, mean - root]
}

/// The mean force per metre of depth and of displacement since the tooth before, N/m².
fn mean_factors(cut: &Cut, depth: f64) -> Matrix2<f64> {
    const PLACES: u32 = 400;
    let outer = |force: crate::Vec3, chip: crate::Vec3| {
        Matrix2::from_fn(|row, column| force[PLANE[row]] * chip[PLANE[column]])
    };
    let per_tooth = match &cut.process {
        Process::Interrupted(it) => {
            outer(it.direction.unit() * -it.coefficient, it.direction.unit())
        }
        Process::Milling(it) => {
            let (entry, exit) = it.engagement();
            let at = |place: u32| {
                let angle = entry + (exit - entry) * (f64::from(place) + 0.5) / f64::from(PLACES);
                let slope = it.slope(depth, cut.speed, it.feed_per_tooth * angle.sin());
                outer(it.resolve(slope, angle), it.chip_direction(angle))
            };
            (0..PLACES).map(at).sum::<Matrix2<f64>>() / f64::from(PLACES)
        }
    };
    per_tooth * teeth_in_cut(cut)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cutting::{EdgeForce, Interrupted, Milling, MillingDirection};
    use crate::identification::{FrequencyResponse, ResponseKind};
    use crate::stability::{Options, Solver, Supported};
    use crate::structure::{Mode, Structure};

    fn measured(modes: &[Mode]) -> ZeroOrder {
        let frequencies: Vec<f64> = (1..6000).map(|line| 0.5 * f64::from(line)).collect();
        let curves = [(Axis::X, Axis::X), (Axis::Y, Axis::Y), (Axis::X, Axis::Y)].map(|(a, b)| {
            let term = |mode: &Mode, omega: f64| {
                let stiffness = mode.stiffness - mode.mass * omega * omega;
                mode.shape[a] * mode.shape[b] / Complex::new(stiffness, mode.damping * omega)
            };
            let value = |f: &f64| modes.iter().map(|mode| term(mode, TAU * f)).sum();
            let response = FrequencyResponse {
                values: frequencies.iter().map(value).collect(),
                frequencies: frequencies.clone(),
                ..FrequencyResponse::default()
            };
            Receptance::new(&response, ResponseKind::Receptance, (a, b), |_| true)
        });
        ZeroOrder::new(&curves).unwrap()
    }

    #[test]
    fn turning_has_the_floor_and_the_frequency_of_the_closed_form() {
        let (zeta, mode) = (0.03, Mode::from_frequency(600.0, 0.03, 1.0, Axis::X.unit()));
        let process = Process::Interrupted(Interrupted {
            contact_ratio: 1.0,
            coefficient: 1e9,
            steady_force: 0.0,
            direction: Axis::X,
            loss_of_contact: false,
        });
        let ratio = (1.0f64 + 2.0 * zeta).sqrt();
        let phase = TAU - 2.0 * ratio.recip().atan();
        for lobe in [0.0, 3.0, 40.0, 4000.0] {
            let speed = TAU * TAU * 600.0 * ratio / (phase + TAU * lobe);
            let cut = Cut {
                teeth: 1,
                speed,
                depth: 0.0,
                process,
            };
            let found = measured(&[mode]).boundary(&cut).unwrap();
            let floor = 2.0 * mode.stiffness * zeta * (1.0 + zeta) / 1e9;
            assert!((found.depth / floor - 1.0).abs() < 1e-3, "{found:?}");
            assert!((found.frequency - 600.0 * ratio).abs() < 0.5, "{found:?}");
        }
    }

    /// The directional factors of a slot with four equal teeth are constant, so the method is
    /// exact. So it is for two such sets of teeth with unequal pitch between them.
    #[test]
    fn a_slot_has_the_depths_of_the_floquet_solver() {
        let modes = [
            Mode::from_frequency(700.0, 0.03, 0.5, Axis::X.unit()),
            Mode::from_frequency(820.0, 0.04, 0.6, crate::Vec3([0.6, 0.8, 0.0])),
        ];
        let (curves, system) = (
            measured(&modes),
            Supported::alone(Structure::new(&modes).unwrap()),
        );
        let law = ChipLaw::Linear(EdgeForce {
            tangential: 8e8,
            normal: 2.4e8,
            axial: 0.0,
        });
        let equal = Milling::new(MillingDirection::Down, 1.0, 1e-4, law);
        let mut unequal = equal;
        unequal
            .pitch
            .extend([41f64, 49.0].map(f64::to_radians).repeat(4));
        unequal.loss_of_contact = false;
        for (milling, teeth) in [(equal, 4), (unequal, 8)] {
            for rpm in [3000.0, 5200.0, 9000.0, 12_500.0] {
                let cut = Cut {
                    teeth,
                    speed: rpm * TAU / 60.0,
                    depth: 1e-3,
                    process: Process::Milling(milling),
                };
                let mut solver = Solver::new(&system, &cut, Options::default()).unwrap();
                let exact = solver.critical_depth().unwrap().unwrap().depth;
                let found = curves.boundary(&cut).unwrap().depth;
                assert!(
                    (found / exact - 1.0).abs() < 2e-3,
                    "{rpm}: {found} for {exact}"
                );
            }
        }
    }
}
