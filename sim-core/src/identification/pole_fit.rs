//! Refines poles against the curves, and drops those that the curves do not need.
//!
//! LSCF minimises a linearised error, so its damping drifts with noise and with the band. Here
//! the true error is minimised, by variable projection: for given poles the residues follow from
//! linear least squares, and Levenberg–Marquardt steps move the poles.

use std::ops::Range;

use nalgebra::{DMatrix, Matrix2};

use super::weighting::Weighted;
use crate::least_squares::{LevenbergMarquardt, Linearised, Solution, energy, reduce, stacked};
use crate::linalg::Complex;
use crate::statistics::argmax;

/// How much a pole must explain, in amplitude, of what lies around it.
#[derive(Clone, Copy)]
struct Bar {
    /// As a multiple of the misfit that remains there.
    prominence: f64,
    /// As a share of the curve there.
    share: f64,
}

/// To be reported.
const FINDING: Bar = Bar {
    prominence: 3.0,
    share: 0.05,
};
/// To stay in the fit, where it keeps its neighbours from making up for it.
const BACKGROUND: Bar = Bar {
    prominence: 1.5,
    share: 0.01,
};
/// A second pole on one line must cut the squared error by this factor.
const CLEAN: f64 = 100.0;
/// For the modes outside the band: the five powers of s that they add to a receptance, from 1/s²
/// to s², and the two that matter most a quarter turn out of phase.
const RESIDUAL_TERMS: [(i32, i32); 7] = [(-2, 0), (-1, 0), (0, 0), (1, 0), (2, 0), (-2, 1), (0, 1)];

/// A pair of complex conjugate poles.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pole {
    /// The undamped natural frequency, Hz.
    pub frequency: f64,
    /// The damping ratio ζ.
    pub damping_ratio: f64,
}

impl Pole {
    /// Half the half-power bandwidth, Hz.
    pub(super) fn half_width(&self) -> f64 {
        self.frequency * self.damping_ratio
    }

    /// The distance in the Laplace plane, Hz.
    pub(super) fn distance(&self, other: &Self) -> f64 {
        (self.frequency - other.frequency).hypot(self.half_width() - other.half_width())
    }

    pub(super) fn is_near(&self, other: &Self) -> bool {
        let reach = 0.5 * self.half_width().min(other.half_width());
        (self.frequency - other.frequency).abs() <= reach.max(0.002 * self.frequency)
    }

    /// Whether the two peaks run into one.
    pub(super) fn overlaps(&self, other: &Self, band: &Weighted) -> bool {
        let reach = self.half_width() + other.half_width() + 2.0 * band.window;
        self.is_near(other) || (self.frequency - other.frequency).abs() < reach
    }

    /// 1 / (u² + 2ζu + 1) at u = `laplace` / frequency.
    pub(super) fn amplification(&self, laplace: Complex) -> Complex {
        let u = laplace / self.frequency;
        (u * (u + 2.0 * self.damping_ratio) + 1.0).inv()
    }

    /// The lines of its peak.
    pub(super) fn lines(&self, band: &Weighted) -> Range<usize> {
        let reach = 2.0 * (self.half_width() + band.window);
        let line = |frequency: f64| band.frequencies.partition_point(|&f| f < frequency);
        let centre = line(self.frequency);
        line(self.frequency - reach).min(centre.saturating_sub(4))
            ..line(self.frequency + reach).max(centre + 4).min(band.len())
    }
}

/// Poles, with the complex residues that suit them best.
pub(super) struct PoleFit<'a> {
    band: &'a Weighted,
    derivatives: i32,
    pub poles: Vec<Pole>,
    basis: DMatrix<f64>,
    pub solution: Solution,
}

impl<'a> PoleFit<'a> {
    /// `derivatives` says how often the curves' motion differentiates displacement.
    pub fn new(band: &'a Weighted, derivatives: i32, poles: Vec<Pole>) -> Option<Self> {
        let modal = 2 * poles.len();
        let basis = stacked(band.len(), modal + RESIDUAL_TERMS.len(), |line, column| {
            let s = band.laplace(line);
            let term = match column.checked_sub(modal) {
                // Differentiating these adds only residual terms. As they are, they die away far from
                // the pole, so a weak mode is not bent to mend the fit of a strong one.
                None => {
                    let pole = &poles[column / 2];
                    pole.amplification(s) * (s / pole.frequency).powi(column as i32 % 2)
                }
                Some(term) => {
                    let (power, turns) = RESIDUAL_TERMS[term];
                    (s / band.upper()).powi(derivatives + power) * Complex::i().powi(turns)
                }
            };
            term * band.weights[line]
        });
        let solution = Solution::of(&basis, &band.data)?;
        Some(Self {
            band,
            derivatives,
            poles,
            basis,
            solution,
        })
    }

    fn with(&self, poles: Vec<Pole>) -> Option<Self> {
        Self::new(self.band, self.derivatives, poles)
    }

    fn without(&self, index: usize) -> Option<Self> {
        let mut poles = self.poles.clone();
        poles.remove(index);
        self.with(poles)
    }

    /// Keeps the poles that matter, refined, and tells `progress` what share of that is done.
    pub fn select(mut self, progress: impl Fn(f64)) -> Option<Self> {
        // Unrefined poles leave a misfit that hides weak modes, so the bar rises in steps. The
        // first step drops the most poles, and takes most of the time.
        self = self.pruned(0.25, |share| progress(0.7 * share))?.refine(30);
        for (done, height) in [(0.7, 0.6), (0.8, 1.0)] {
            progress(done);
            self = self.pruned(height, drop)?.refine(30);
        }
        progress(0.9);
        self = self
            .merged()?
            .pruned(1.0, drop)?
            .refine(30)
            .without_twins()?;
        self.poles
            .sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
        self.with(self.poles.clone())
    }

    /// Whether a pole shows clearly enough to be reported.
    pub fn is_finding(&self, index: usize) -> bool {
        self.merit(index, FINDING, &self.solution.residual, |curve| {
            self.loss(index, curve)
        }) >= 1.0
    }

    /// The line of a pole that shows on no other. Mains hum looks so, and no mode does: even the
    /// sharpest has flanks.
    pub fn spike(&self, index: usize) -> Option<usize> {
        let lines = self.poles[index].lines(self.band);
        let Solution {
            coefficients,
            residual,
            ..
        } = &self.solution;
        let (mut own, mut misfit) = (vec![0.0; lines.len()], 0.0);
        for curve in 0..residual.ncols() {
            for row in 2 * lines.start..2 * lines.end {
                let terms = [2 * index, 2 * index + 1]
                    .map(|term| self.basis[(row, term)] * coefficients[(term, curve)]);
                own[row / 2 - lines.start] += (terms[0] + terms[1]).powi(2);
                misfit += residual[(row, curve)].powi(2);
            }
        }
        let top = argmax(own.iter().copied());
        let flanks = own.iter().sum::<f64>() - own.get(top)?;
        (flanks < misfit.min(0.05 * own[top]) && self.is_finding(index))
            .then_some(lines.start + top)
    }

    /// Drops poles, weakest first, until all reach `height` times the bar for background. They
    /// are judged against the misfit at the start, or each loss would raise the bar for the next.
    fn pruned(mut self, height: f64, progress: impl Fn(f64)) -> Option<Self> {
        let (misfit, count) = (self.solution.residual.clone(), self.poles.len());
        loop {
            let merits = self.merits(&misfit);
            let weakest = argmax(merits.iter().map(|merit| -merit));
            if merits.get(weakest).is_none_or(|&merit| merit >= height) {
                return Some(self);
            }
            // Each fit costs the square of its poles, so the work left goes with the cube.
            progress(1.0 - (self.poles.len() as f64 / count as f64).powi(3));
            self = self.without(weakest)?;
        }
    }

    fn merits(&self, misfit: &DMatrix<f64>) -> Vec<f64> {
        let merit = |index| self.merit(index, BACKGROUND, misfit, |curve| self.loss(index, curve));
        (0..self.poles.len()).map(merit).collect()
    }

    /// Drops each pole that overlaps another, if the others can move to do its work.
    fn merged(mut self) -> Option<Self> {
        let misfit = self.solution.residual.clone();
        let merits = self.merits(&misfit);
        let mut order: Vec<usize> = (0..self.poles.len()).collect();
        order.sort_by(|&a, &b| merits[b].total_cmp(&merits[a]));
        self = self.with(order.iter().map(|&index| self.poles[index]).collect())?;
        for index in (1..self.poles.len()).rev() {
            if !self.poles[..index]
                .iter()
                .any(|stronger| stronger.overlaps(&self.poles[index], self.band))
            {
                continue;
            }
            let simpler = self.without(index)?.refine(6);
            let cost = |fit: &Self, curve| energy(fit.solution.residual.column(curve).as_slice());
            let loss = |curve| cost(&simpler, curve) - cost(&self, curve);
            if self.merit(index, FINDING, &misfit, loss) < 1.0 {
                self = simpler;
            }
        }
        Some(self)
    }

    /// Drops each pole that has settled within half a line of another. The two are one peak that
    /// leakage has bent, unless the curves are clean enough to tell.
    fn without_twins(mut self) -> Option<Self> {
        let spacing = (self.band.upper() - self.band.lower()) / self.band.len() as f64;
        for index in (1..self.poles.len()).rev() {
            let is_twin = |other: &Pole| {
                let pole = &self.poles[index];
                (other.frequency - pole.frequency).abs() < 0.5 * spacing
                    && other.half_width().max(pole.half_width()) < spacing
            };
            if self.poles[..index].iter().any(is_twin) {
                let simpler = self.without(index)?.refine(30);
                if simpler.solution.cost() < CLEAN * self.solution.cost() {
                    self = simpler;
                }
            }
        }
        Some(self)
    }

    /// By how much a curve's squared error would grow without a pole, the others staying put.
    fn loss(&self, index: usize, curve: usize) -> f64 {
        let residue = self
            .solution
            .coefficients
            .fixed_view::<2, 1>(2 * index, curve);
        let covariance = self
            .solution
            .covariance
            .fixed_view::<2, 2>(2 * index, 2 * index)
            .into_owned();
        covariance
            .try_inverse()
            .map_or(0.0, |inverse| residue.dot(&(inverse * residue)))
    }

    /// At least 1 if a pole reaches the bar, judged on the curve that shows it best.
    fn merit(
        &self,
        index: usize,
        bar: Bar,
        misfit: &DMatrix<f64>,
        loss: impl Fn(usize) -> f64,
    ) -> f64 {
        let lines = self.poles[index].lines(self.band);
        let around = |matrix: &DMatrix<f64>, curve| {
            energy(&matrix.column(curve).as_slice()[2 * lines.start..2 * lines.end])
        };
        let squared = (0..self.band.data.ncols()).map(|curve| {
            let misfit = bar.prominence.powi(2) * around(misfit, curve);
            loss(curve) / misfit.max(bar.share.powi(2) * around(&self.band.data, curve))
        });
        squared.fold(0.0, f64::max).sqrt()
    }

    fn refine(self, steps: usize) -> Self {
        let solver = LevenbergMarquardt {
            damping: 1e-4,
            factors: [0.2, 10.0],
            trials: 6,
            tolerance: [2e-3, 0.0],
        };
        let with_cost = |fit: Self| {
            let cost = fit.solution.cost();
            (fit, cost)
        };
        let moved = |fit: &Self, step: &[f64]| fit.with(fit.moved(step)).map(with_cost);
        solver
            .minimise(with_cost(self), steps, Self::linearise, moved)
            .0
    }

    /// The poles after a step in ln f and ln ζ, kept short so that none leaps onto another peak.
    fn moved(&self, step: &[f64]) -> Vec<Pole> {
        let band = self.band;
        let spacing = (band.upper() - band.lower()) / band.len() as f64;
        let moved = self.poles.iter().zip(step.chunks(2)).map(|(pole, step)| {
            let reach = (pole.half_width() + band.window + spacing) / pole.frequency;
            Pole {
                frequency: (pole.frequency * step[0].clamp(-reach, reach).exp())
                    .clamp(0.5 * band.lower(), 2.0 * band.upper()),
                damping_ratio: (pole.damping_ratio * step[1].clamp(-1.0, 1.0).exp())
                    .clamp(1e-7, 0.7),
            }
        });
        moved.collect()
    }

    /// The Gauss–Newton equations in ln f and ln ζ, with Kaufman's Jacobian.
    ///
    /// Apart from what the residues absorb, moving a pole adds multiples of D² and uD², where D
    /// is its amplification. Those two columns serve every curve.
    fn linearise(&self) -> Option<Linearised> {
        let (band, count) = (self.band, self.poles.len());
        if count == 0 {
            return None;
        }
        let squares = stacked(band.len(), 2 * count, |line, column| {
            let (pole, s) = (&self.poles[column / 2], band.laplace(line));
            let power = column as i32 % 2;
            pole.amplification(s).powi(2) * (s / pole.frequency).powi(power) * band.weights[line]
        });
        let orthonormal = &self.basis * &self.solution.whitening;
        let absorbed = &orthonormal * (orthonormal.transpose() * &squares);
        let (triangle, errors) = reduce(squares - absorbed, self.solution.residual.clone());
        let rows = triangle.nrows();
        let mut jacobian = DMatrix::zeros(errors.len(), 2 * count);
        for curve in 0..band.data.ncols() {
            for (index, pole) in self.poles.iter().enumerate() {
                let [a, b] =
                    [0, 1].map(|part| self.solution.coefficients[(2 * index + part, curve)]);
                let zeta = pole.damping_ratio;
                // (a + bu) u, reduced by u² = −2ζu − 1.
                let (c, d) = (-b, a - 2.0 * zeta * b);
                let block = Matrix2::new(a + zeta * c, zeta * c, b + zeta * d, zeta * d) * -2.0;
                jacobian
                    .view_mut((rows * curve, 2 * index), (rows, 2))
                    .copy_from(&(triangle.fixed_columns::<2>(2 * index) * block));
            }
        }
        let errors = DMatrix::from_column_slice(errors.len(), 1, errors.as_slice());
        Some(Linearised::new(jacobian, errors))
    }
}
