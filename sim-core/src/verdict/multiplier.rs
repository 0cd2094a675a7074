//! The multipliers of a series of snapshots, by dynamic mode decomposition.
//!
//! Each step from one snapshot to the next is weighted by the error that it is expected to have:
//! noise where the vibration is small, and loss of contact where it is large. A multiplier's
//! uncertainty comes from fitting again with a part of the steps left out, each part in turn.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, SymmetricEigen};

use super::interference::{Input, Span, Tone, choose};
use super::snapshot::Snapshot;
use crate::linalg::{Complex, eigenvalues};

/// The most patterns that the fitted map has, and that they are chosen from.
const MAX_RANK: usize = 14;
const CANDIDATES: usize = 18;
/// The most patterns of the rough fit that finds the noise.
const ROUGH_RANK: usize = 10;
/// The relative error of a step however small and clean the vibration, since the samples fall on
/// other places of each pass.
const SAMPLING_ERROR: f64 = 1e-3;
/// A pattern must have this share of the energy of all the error. Noise that has passed through
/// the structure gathers in one or two patterns.
const WEAKEST_PATTERN: f64 = 0.5;
/// The most parts that are left out in turn.
const PARTS: usize = 8;

/// One Floquet solution in the snapshots, with its conjugate.
#[derive(Debug, Clone)]
pub(super) struct Component {
    /// Per stride, with no negative imaginary part.
    pub multiplier: Complex,
    /// About a 95% bound on the error of its modulus from noise and from what the fit leaves out.
    pub scatter: f64,
    /// Its greatest size, and its share of the last third of the series, each in a unit that is the
    /// same for all components.
    pub size: f64,
    pub final_size: f64,
    /// The peak of the snapshots that it was read from, on average, in m.
    pub peak: f64,
    /// Its own snapshot.
    pub shape: Vec<Complex>,
}

/// A fitted map.
pub(super) struct Fit {
    pub components: Vec<Component>,
    /// The share of the signal's amplitude that the map does not explain.
    pub residual: f64,
    /// How many steps from one snapshot to the next it rests on.
    pub pairs: usize,
    /// The share of the energy that the inputs explain.
    pub driven: f64,
}

/// The steps of a series of snapshots, ready to be fitted.
pub(super) struct Steps {
    /// The steady tones that are in them.
    pub inputs: Vec<Input>,
    data: Reduced,
    /// Of each step, in m: its root mean square, its peak and its expected error.
    amplitudes: Vec<f64>,
    peaks: Vec<f64>,
    errors: Vec<f64>,
    parts: Vec<Range<usize>>,
    /// The most patterns that the steps can determine with a part left out.
    most: usize,
}

impl Steps {
    /// The steps of snapshots that have at least the error `noise`, in m. A vibration that peaks
    /// at some metres changes the map by `softening` times that. The `tones` may interfere.
    pub fn new(snapshots: &[Snapshot], noise: f64, softening: f64, tones: &[Tone]) -> Option<Self> {
        let steps: Vec<&[Snapshot]> = snapshots
            .windows(2)
            .filter(|pair| pair[0].number + 1 == pair[1].number)
            .filter(|pair| pair[0].amplitude.is_normal() && pair[1].amplitude.is_finite())
            .collect();
        let larger = |of: fn(&Snapshot) -> f64| -> Vec<f64> {
            steps
                .iter()
                .map(|step| of(&step[0]).max(of(&step[1])))
                .collect()
        };
        let (amplitudes, peaks) = (larger(|it| it.amplitude), larger(|it| it.peak));
        let (mut inputs, unexplained) = rough_fit(&steps, &amplitudes, tones)?;
        let noise = noise.max(unexplained);
        let errors: Vec<f64> = (amplitudes.iter().zip(&peaks))
            .map(|(amplitude, peak)| noise.hypot(amplitude * (SAMPLING_ERROR + softening * peak)))
            .collect();
        let mut data = Reduced::new(&steps, &errors, &inputs)?;
        // The rough fit has more patterns, and can take a tone for a motion where this one cannot.
        let rank = data.clear_rank().min(steps.len() / 3);
        if data.choose(&mut inputs, tones, rank, &steps, &errors) {
            data = Reduced::new(&steps, &errors, &inputs)?;
        }
        let parts = data.parts();
        let longest = parts.iter().map(Range::len).max().unwrap_or(0);
        let spare = steps.len().saturating_sub(longest + data.inputs);
        Some(Self {
            most: spare.max(2).min(data.strengths.len()),
            inputs,
            data,
            amplitudes,
            peaks,
            errors,
            parts,
        })
    }

    /// The least error of a step, in m.
    pub fn noise(&self) -> f64 {
        self.errors.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// How many patterns stand above the error.
    pub fn rank(&self) -> usize {
        self.data.clear_rank().min(self.most)
    }

    /// Fits the map of the strongest `rank` patterns.
    pub fn fit(&self, rank: usize) -> Option<Fit> {
        let Self {
            data,
            amplitudes,
            peaks,
            errors,
            parts,
            most,
            ..
        } = self;
        let pairs = errors.len();
        let weighted = amplitudes
            .iter()
            .zip(errors)
            .map(|(amplitude, error)| (amplitude / error).powi(2));
        let whole = weighted.sum::<f64>() * data.patterns.nrows() as f64;
        let map = data.map(rank, 0..0)?;
        let residual = data.misfits(&map).iter().sum::<f64>().sqrt() / data.size;
        let multipliers = eigenvalues(&map)?;
        let spectrum = |rank: usize, without: Range<usize>| eigenvalues(&data.map(rank, without)?);
        let refits: Vec<_> = (parts.iter().filter(|_| pairs > 2))
            .filter_map(|part| spectrum(rank, part.clone()))
            .collect();
        let richer = spectrum((rank + 2).min(*most), 0..0)?;

        let vectors = eigenvectors(&map, &multipliers)?;
        let vectors_lu = vectors.clone().lu();
        let in_modes = |of: &DMatrix<f64>| vectors_lu.solve(&of.rows(0, rank).map(Complex::from));
        let (origins, coordinates) = (in_modes(&data.before)?, in_modes(&data.after)?);
        let component = |(which, multiplier): (usize, &Complex)| {
            let shift = |others: &Vec<Complex>| {
                let distance = |it: &&Complex| (*it - multiplier).norm_sqr();
                let nearest = others
                    .iter()
                    .min_by(|a, b| distance(a).total_cmp(&distance(b)));
                nearest.map_or(0.0, |nearest| nearest.norm() - multiplier.norm())
            };
            let jackknife = match refits.len() as f64 {
                count if count > 2.0 => {
                    let squares: f64 = refits.iter().map(|refit| shift(refit).powi(2)).sum();
                    // The first factor follows Student's t.
                    (2.0 + 3.0 / (count - 1.0)) * (squares * (count - 1.0) / count).sqrt()
                }
                _ => 2.0 * residual * multiplier.norm(),
            };
            let weights: Vec<f64> = coordinates
                .row(which)
                .iter()
                .map(Complex::norm_sqr)
                .collect();
            let mean = |of: &dyn Fn(usize) -> f64, from: usize| {
                (from..pairs)
                    .map(|step| weights[step] * of(step))
                    .sum::<f64>()
            };
            // Least squares shrink a multiplier by about the share of its motion that is noise.
            let wrong =
                |step: usize| coordinates[(which, step)] - origins[(which, step)] * multiplier;
            let noise = (0..pairs).map(|step| wrong(step).norm_sqr()).sum::<f64>();
            let bias = multiplier.norm() * noise / mean(&|_| 1.0, 0);
            let conjugates = if multiplier.im == 0.0 { 1.0 } else { 2.0 };
            let unweighted = |step: usize| conjugates * errors[step].powi(2);
            let relative = |step: usize| unweighted(step) / amplitudes[step].powi(2);
            let in_row = |row: usize| {
                let part =
                    |pattern: usize| vectors[(pattern, which)] * data.patterns[(row, pattern)];
                (0..rank).map(part).sum()
            };
            Component {
                multiplier: *multiplier,
                scatter: (jackknife.hypot(shift(&richer)) + bias).max(residual / pairs as f64),
                size: (0..pairs)
                    .map(|it| weights[it] * unweighted(it))
                    .fold(0.0, f64::max)
                    .sqrt(),
                final_size: mean(&relative, pairs * 2 / 3).sqrt(),
                peak: mean(&|step| peaks[step], 0) / mean(&|_| 1.0, 0),
                shape: (0..data.patterns.nrows()).map(in_row).collect(),
            }
        };
        let upper = multipliers.iter().enumerate().filter(|it| it.1.im >= 0.0);
        Some(Fit {
            components: upper.map(component).collect(),
            residual,
            pairs,
            driven: 1.0 - data.size.powi(2) / whole,
        })
    }
}

/// Fits all steps alike, to find which `tones` are in them, and what is left unexplained in the
/// steps that are explained best, in m.
fn rough_fit(
    steps: &[&[Snapshot]],
    amplitudes: &[f64],
    tones: &[Tone],
) -> Option<(Vec<Input>, f64)> {
    let mut data = Reduced::new(steps, amplitudes, &[])?;
    let (values, pairs) = (data.patterns.nrows(), steps.len());
    let most = ROUGH_RANK.min((pairs / 3).max(pairs.min(8) / 2).min(values / 2).max(2));
    let rank = |data: &Reduced| data.rank(1e-8 * data.size.powi(2)).min(most);
    let mut inputs = Vec::new();
    if data.choose(&mut inputs, tones, rank(&data), steps, amplitudes) {
        data = Reduced::new(steps, amplitudes, &inputs)?;
    }
    // The fit has taken up some of the noise.
    let rank = rank(&data);
    let free = values as f64 * (1.0 - (rank + data.inputs) as f64 / pairs as f64).max(0.5);
    let mut errors: Vec<f64> = (data.misfits(&data.map(rank, 0..0)?).iter())
        .zip(amplitudes)
        .map(|(misfit, amplitude)| (misfit / free).sqrt() * amplitude)
        .collect();
    errors.sort_by(f64::total_cmp);
    Some((inputs, errors[pairs / 4]))
}

fn numbers(steps: &[&[Snapshot]]) -> Vec<u64> {
    steps.iter().map(|step| step[0].number).collect()
}

/// Weighted steps, in the coordinates of their strongest patterns.
struct Reduced {
    /// Orthonormal columns, strongest first.
    patterns: DMatrix<f64>,
    /// The energy of each.
    strengths: Vec<f64>,
    /// A column for each step.
    before: DMatrix<f64>,
    after: DMatrix<f64>,
    /// The energy of each step's result, with what is in no pattern.
    energies: Vec<f64>,
    /// The root of the energy of all steps.
    size: f64,
    /// How many series of steady tones were taken out.
    inputs: usize,
}

impl Reduced {
    fn new(steps: &[&[Snapshot]], errors: &[f64], inputs: &[Input]) -> Option<Self> {
        let values = steps.first()?[0].values.len();
        let span = Span::of(inputs, &numbers(steps), errors);
        let [before, after] = [0, 1].map(|side| {
            let mut weighted = Vec::with_capacity(values * steps.len());
            for (step, error) in steps.iter().zip(errors) {
                weighted.extend(step[side].values.iter().map(|value| value / error));
            }
            let mut data = DMatrix::from_vec(values, steps.len(), weighted);
            span.remove_from(&mut data);
            data
        });
        let count = CANDIDATES.min(values).min(steps.len());
        // The early steps are taken more densely: a mode that dies fast is only there.
        let chosen = |index: usize| index + (steps.len() - count) * index.pow(2) / count.pow(2);
        let mut basis = before.select_columns(&Vec::from_iter((0..count).map(chosen)));
        basis = basis.qr().q();
        if count < steps.len() {
            basis = (&before * (before.transpose() * basis)).qr().q();
        }
        let coordinates = basis.transpose() * &before;
        let gram = &coordinates * coordinates.transpose();
        let eigen = SymmetricEigen::try_new(gram, 1e-15, 10_000)?;
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
        let rotation = eigen.eigenvectors.select_columns(&order);
        let patterns = basis * &rotation;
        let size = before.norm().max(after.norm());
        size.is_normal().then(|| Self {
            strengths: order.iter().map(|it| eigen.eigenvalues[*it]).collect(),
            before: rotation.transpose() * coordinates,
            energies: after.column_iter().map(|it| it.norm_squared()).collect(),
            after: patterns.transpose() * after,
            patterns,
            size,
            inputs: span.len(),
        })
    }

    /// How many patterns have more energy than `threshold`; at least one.
    fn rank(&self, threshold: f64) -> usize {
        self.strengths
            .partition_point(|strength| *strength > threshold)
            .max(1)
    }

    /// How many patterns stand above the error, where each step is over its own.
    fn clear_rank(&self) -> usize {
        let values = self.energies.len() * self.patterns.nrows();
        self.rank(WEAKEST_PATTERN * values as f64).min(MAX_RANK)
    }

    /// Adds to `inputs` the `tones` that the map of `rank` patterns needs, and says if it did.
    fn choose(
        &self,
        inputs: &mut Vec<Input>,
        tones: &[Tone],
        rank: usize,
        steps: &[&[Snapshot]],
        errors: &[f64],
    ) -> bool {
        let rows = |of: &DMatrix<f64>| -> Vec<Vec<f64>> {
            (0..rank)
                .map(|row| of.row(row).iter().copied().collect())
                .collect()
        };
        let known = inputs.len();
        choose(
            inputs,
            tones,
            [&self.before, &self.after].map(rows),
            &numbers(steps),
            errors,
        );
        inputs.len() > known
    }

    /// Runs of steps of about equal weight.
    fn parts(&self) -> Vec<Range<usize>> {
        let (count, pairs) = (PARTS.min(self.energies.len()), self.energies.len());
        let mut left: f64 = self.energies.iter().map(|energy| energy.sqrt()).sum();
        let mut start = 0;
        let part = |parts_left: usize| {
            let (mut end, aim) = (start, left - left / parts_left as f64);
            let last = pairs + 1 - parts_left;
            while end == start || (end < last && (left > aim || parts_left == 1)) {
                left -= self.energies[end].sqrt();
                end += 1;
            }
            std::mem::replace(&mut start, end)..end
        };
        (1..=count).rev().map(part).collect()
    }

    /// The map of the first `rank` patterns that fits best `without` some steps.
    fn map(&self, rank: usize, without: Range<usize>) -> Option<DMatrix<f64>> {
        let [before, after] = [&self.before, &self.after].map(|it| it.rows(0, rank).into_owned());
        let mut kept = before.transpose();
        kept.rows_mut(without.start, without.len()).fill(0.0);
        let mut gram = before * &kept;
        // A pattern may live in the steps that are left out alone.
        for (index, strength) in self.strengths[..rank].iter().enumerate() {
            gram[(index, index)] += 1e-9 * strength.max(1e-9 * self.strengths[0]);
        }
        Some(gram.lu().solve(&(after * kept).transpose())?.transpose())
    }

    /// The energy that `map` leaves unexplained in each step.
    fn misfits(&self, map: &DMatrix<f64>) -> Vec<f64> {
        let [before, after] =
            [&self.before, &self.after].map(|it| it.rows(0, map.nrows()).into_owned());
        let wrong = &after - map * before;
        let of = |(step, energy): (usize, &f64)| {
            (energy - after.column(step).norm_squared()).max(0.0)
                + wrong.column(step).norm_squared()
        };
        self.energies.iter().enumerate().map(of).collect()
    }
}

/// An eigenvector of unit length for each of the `values` of `map`, by inverse iteration.
fn eigenvectors(map: &DMatrix<f64>, values: &[Complex]) -> Option<DMatrix<Complex>> {
    let size = values.len();
    let mut vectors = DMatrix::zeros(size, size);
    for (which, value) in values.iter().enumerate() {
        let mut shifted = map.map(Complex::from);
        for index in 0..size {
            shifted[(index, index)] -= value + 1e-11;
        }
        let start = |row: usize, _| Complex::from((((row + 1) * (which + 2)) as f64).sin());
        let vector = shifted.lu().solve(&DVector::from_fn(size, start))?;
        vectors.set_column(which, &vector.normalize());
    }
    Some(vectors)
}
