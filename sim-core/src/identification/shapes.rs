//! Mass-normalised shapes from modal constants, and the signs that a curve can have none.

use std::f64::consts::TAU;

use super::{FrequencyResponse, ModalFit};
use crate::statistics::argmax;

/// A pole carries a further mode if this share of its largest driving-point constant is left over.
const REPEATED: f64 = 0.2;

/// A mode whose shape φ is scaled to unit modal mass, so that each constant is φ_output φ_input.
#[derive(Debug, Clone, PartialEq)]
pub struct NormalisedMode {
    /// Its place in [`ModalFit::modes`]. A symmetric structure has two shapes for one pole.
    pub mode: usize,
    /// φ at each degree of freedom, 1/√kg; `None` where no curve leads from a driving point.
    pub shape: Vec<Option<f64>>,
}

/// The shape with these `sizes` at rising `positions` that bends least, starting positive.
///
/// Driving points show only a shape's square. A shape that keeps its sign at a node has a kink
/// there, so the signs are those with the least squared curvature and change of curvature. That
/// takes about three positions from one node to the next.
pub fn smoothest_shape(positions: &[f64], sizes: &[f64]) -> Vec<f64> {
    // What the last value of a shape adds.
    let bending = |shape: &[f64]| {
        let slope =
            |end: usize| (shape[end] - shape[end - 1]) / (positions[end] - positions[end - 1]);
        let curvature =
            |end: usize| (slope(end) - slope(end - 1)) / (positions[end] - positions[end - 2]);
        let end = shape.len() - 1;
        if end < 2 || end >= positions.len() {
            return 0.0;
        }
        let change = if end > 2 {
            curvature(end) - curvature(end - 1)
        } else {
            0.0
        };
        (curvature(end).powi(2) + change.powi(2)) * (positions[end] - positions[end - 2])
    };
    // The best shape so far for each choice of the last three signs (Viterbi's method).
    let mut best = vec![(0.0, Vec::<f64>::new())];
    for size in sizes {
        let longer = best.iter().flat_map(|(cost, shape)| {
            [size.abs(), -size.abs()].map(|value| {
                let shape = [shape, &[value][..]].concat();
                (cost + bending(&shape), shape)
            })
        });
        let mut longer: Vec<_> = longer.collect();
        longer.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut seen = [false; 8];
        longer.retain(|(_, shape)| {
            let last = shape.iter().rev().take(3);
            let signs = last.fold(0, |signs, value| {
                2 * signs + usize::from(value.is_sign_negative())
            });
            !std::mem::replace(&mut seen[signs], true)
        });
        best = longer;
    }
    let shape = best.swap_remove(0).1;
    let sign = shape
        .iter()
        .find(|value| **value != 0.0)
        .map_or(1.0, |value| value.signum());
    // Adding zero turns −0 into 0.
    shape.iter().map(|value| sign * value + 0.0).collect()
}

impl ModalFit {
    /// The shapes of the modes that have a positive constant at a driving point. Without one a
    /// shape has no scale, so the others are left out.
    pub fn shapes(&self) -> Vec<NormalisedMode> {
        let mut shapes = Vec::new();
        for (index, mode) in self.modes.iter().enumerate() {
            // A Cholesky factorisation with pivoting, of a matrix that is only partly known.
            let mut left = mode.constants.clone();
            let mut least = 0.0;
            for _ in 0..self.references {
                let driving =
                    self.links.iter().zip(&left).map(
                        |((output, input), &constant)| if output == input { constant } else { 0.0 },
                    );
                let pivot = argmax(driving);
                if self.links[pivot].0 != self.links[pivot].1 || left[pivot] <= least {
                    break;
                }
                least = f64::max(least, REPEATED * left[pivot]);
                let shape = self.spread_from(pivot, &left);
                for (constant, &(output, input)) in left.iter_mut().zip(&self.links) {
                    *constant -= shape[output].unwrap_or(0.0) * shape[input].unwrap_or(0.0);
                }
                shapes.push(NormalisedMode { mode: index, shape });
            }
        }
        shapes
    }

    /// How much of a curve's peaks, by their height as a response of this `kind`, comes from modes
    /// with a negative constant. A driving point has none.
    pub fn negative_share(&self, curve: usize, kind: super::ResponseKind) -> f64 {
        let heights = self.modes.iter().map(|mode| {
            let pole = mode.pole;
            mode.constants[curve] * pole.frequency.powi(kind.derivatives() - 2) / pole.damping_ratio
        });
        let negative = heights.clone().map(|height| (-height).max(0.0));
        negative.sum::<f64>() / heights.map(f64::abs).sum::<f64>()
    }

    /// The delay in s that best explains the phase by which the `measured` curve lags its real
    /// modes, and the angle in rad that it makes at the peaks.
    pub fn lag(&self, curve: usize, measured: &FrequencyResponse) -> (f64, f64) {
        let (mut weight, mut moment, mut inertia) = (0.0, 0.0, 0.0);
        let lines = measured.frequencies.iter().zip(&measured.values);
        for (frequency, value) in lines.take(self.lines.end).skip(self.lines.start) {
            let (product, omega) = (
                self.rebuild(curve, *frequency) * value.conj(),
                TAU * frequency,
            );
            weight += product.norm();
            moment += product.norm() * omega * product.arg();
            inertia += product.norm() * omega * omega;
        }
        (moment / inertia, moment / (weight * inertia).sqrt())
    }

    /// Follows the curves outwards from a driving point, always from where the mode moves most.
    fn spread_from(&self, pivot: usize, constants: &[f64]) -> Vec<Option<f64>> {
        let count = self
            .links
            .iter()
            .map(|&(output, input)| output.max(input) + 1)
            .max();
        let mut shape = vec![None; count.unwrap_or(0)];
        shape[self.links[pivot].0] = Some(constants[pivot].sqrt());
        loop {
            let steps =
                self.links
                    .iter()
                    .zip(constants)
                    .filter_map(|(&(output, input), constant)| {
                        match (shape[output], shape[input]) {
                            (Some(known), None) => Some((known, input, constant)),
                            (None, Some(known)) => Some((known, output, constant)),
                            _ => None,
                        }
                    });
            match steps.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs())) {
                Some((known, next, constant)) if known != 0.0 => {
                    shape[next] = Some(constant / known)
                }
                _ => return shape,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::smoothest_shape;

    #[test]
    fn the_signs_of_a_cosine_come_back_wherever_its_nodes_lie() {
        let positions = [0.0, 0.1, 0.25, 0.36, 0.5, 0.62, 0.75, 0.9, 1.0];
        for step in 0..200 {
            let (waves, phase) = (
                1.0 + f64::from(step / 20) * 0.7,
                f64::from(step % 20) * 0.15 - 1.45,
            );
            let shape = positions.map(|at: f64| (waves * at + phase).cos());
            let found = smoothest_shape(&positions, &shape.map(f64::abs));
            // At an end, nothing says on which side of a near node the shape stops.
            let is_right = |(found, own): (&f64, &f64)| found == own || own.abs() < 0.2;
            let turned: Vec<f64> = found.iter().map(|value| -value).collect();
            assert!(
                [&found, &turned]
                    .iter()
                    .any(|it| it.iter().zip(&shape).all(is_right)),
                "{shape:?}: {found:?}"
            );
        }
    }
}
