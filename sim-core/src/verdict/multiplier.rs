//! The dominant multiplier of a series of snapshots, by dynamic mode decomposition.

use nalgebra::{DMatrix, SymmetricEigen};

use super::growth::Snapshot;
use crate::linalg::{Complex, eigenvalues};

/// The most patterns that the fitted map has.
const MAX_RANK: usize = 8;
/// A pattern weaker than this share of the strongest is left out.
const WEAKEST_PATTERN: f64 = 2e-3;
/// A multiplier must carry this share of the strongest one's amplitude at the end of the series.
const WEAKEST_MULTIPLIER: f64 = 0.3;

/// A fitted multiplier.
pub(super) struct Fit {
    pub multiplier: Complex,
    /// The share of the signal's amplitude that the map does not explain.
    pub residual: f64,
    /// How many steps from one snapshot to the next it rests on.
    pub pairs: usize,
}

/// Fits the map. `noise` is the amplitude that a decay sinks to.
///
/// In a decay it is the quiet end that shows the dominant multiplier, so all snapshots far above
/// the noise count alike. In any other stretch the loud ones count most, which are the late ones.
pub(super) fn fit(snapshots: &[Snapshot], noise: Option<f64>) -> Option<Fit> {
    let steps: Vec<&[Snapshot]> = snapshots
        .windows(2)
        .filter(|it| it[0].number + 1 == it[1].number)
        .collect();
    let size = steps.first()?[0].values.len();
    let peak = snapshots
        .iter()
        .fold(0.0, |most: f64, it| most.max(it.amplitude));
    if !peak.is_normal() {
        return None;
    }
    let clear = noise.map_or(peak, |noise| (100.0 * noise).clamp(1e-3 * peak, peak));
    let scale = |step: usize| steps[step][0].amplitude.max(clear);
    let [before, after] = [0, 1].map(|side| {
        DMatrix::from_fn(size, steps.len(), |row, step| {
            steps[step][side].values[row] / scale(step)
        })
    });

    // Noise that has passed through the structure gathers in one or two patterns, so a pattern
    // must outweigh all of it.
    let noise_energy: f64 = (0..steps.len())
        .map(|step| (noise.unwrap_or(0.0) / scale(step)).powi(2))
        .sum();
    let patterns = patterns(&before, (size as f64 * noise_energy).sqrt())?;
    let (from, to) = (patterns.tr_mul(&before), patterns.tr_mul(&after));
    let map = &to * from.transpose() * (&from * from.transpose()).try_inverse()?;
    let residual = (&after - &patterns * &map * &from).norm() / after.norm().max(before.norm());

    let multipliers = eigenvalues(&map)?;
    let ending = to
        .columns(steps.len() * 2 / 3, steps.len() - steps.len() * 2 / 3)
        .into_owned();
    let amplitudes: Vec<f64> = (0..multipliers.len())
        .map(|which| amplitude(&map, &multipliers, which, &ending))
        .collect();
    let strongest = amplitudes.iter().copied().fold(0.0, f64::max);
    let multiplier = multipliers
        .into_iter()
        .zip(amplitudes)
        .filter(|(_, amplitude)| *amplitude >= WEAKEST_MULTIPLIER * strongest)
        .map(|(multiplier, _)| multiplier)
        .max_by(|a, b| a.norm().total_cmp(&b.norm()))?;
    Some(Fit {
        multiplier,
        residual,
        pairs: steps.len(),
    })
}

/// An orthonormal basis of what stands above white noise and above `floor` in the columns of `data`.
fn patterns(data: &DMatrix<f64>, floor: f64) -> Option<DMatrix<f64>> {
    let eigen = SymmetricEigen::try_new(data * data.transpose(), 1e-14, 10_000)?;
    let mut order: Vec<usize> = (0..data.nrows()).collect();
    order.sort_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
    let strength = |place: usize| eigen.eigenvalues[order[place]].max(0.0).sqrt();
    let available = data.nrows().min(data.ncols());
    let noise = if available >= 8 {
        4.0 * strength(available * 2 / 3)
    } else {
        0.0
    };
    let threshold = noise.max(floor).max(WEAKEST_PATTERN * strength(0));
    let rank = (0..available.min(MAX_RANK))
        .take_while(|place| strength(*place) > threshold)
        .count();
    Some(eigen.eigenvectors.select_columns(&order[..rank.max(1)]))
}

/// How much of `states` belongs to one multiplier: every other is filtered out in turn.
fn amplitude(
    map: &DMatrix<f64>,
    multipliers: &[Complex],
    which: usize,
    states: &DMatrix<f64>,
) -> f64 {
    let (mut real, mut imaginary) = (states.clone(), states * 0.0);
    let mut divisor = 1.0;
    for (_, other) in multipliers
        .iter()
        .enumerate()
        .filter(|(index, _)| *index != which)
    {
        (real, imaginary) = (
            map * &real - &real * other.re + &imaginary * other.im,
            map * &imaginary - &imaginary * other.re - &real * other.im,
        );
        divisor *= (multipliers[which] - other).norm().max(1e-9);
    }
    real.norm().hypot(imaginary.norm()) / divisor
}
