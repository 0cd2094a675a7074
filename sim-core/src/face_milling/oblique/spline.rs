//! A smooth curve through measured points.
//!
//! Interpolation would turn the rounding of the coordinates into wild curvature. So this is a
//! least-squares cubic spline, with knots added only until it is as close as the points are good.

use nalgebra::DMatrix;

use super::Vec2;

const MAX_KNOTS: usize = 200;

/// A cubic B-spline whose parameter is the length of the polygon through the points.
#[derive(Debug, Clone)]
pub(super) struct Spline {
    knots: Vec<f64>,
    controls: Vec<Vec2>,
}

impl Spline {
    /// Fits at least four `points` at rising `distances`. Fails with the worst point's index.
    pub fn fit(points: &[Vec2], distances: &[f64], accuracy: f64) -> Result<Self, usize> {
        let last = points.len() - 1;
        let mut breaks = vec![0, last];
        loop {
            let spline = Self::least_squares(points, distances, &breaks).ok_or(0_usize)?;
            let miss = |index: usize| {
                let [point, slope, _] = spline.at(distances[index]);
                (points[index] - point).perp(&slope.normalize()).abs()
            };
            let (worst, distance) = (0..=last)
                .map(|index| (index, miss(index)))
                .fold((0, 0.0), |a, b| if b.1 > a.1 { b } else { a });
            if distance <= accuracy {
                return Ok(spline);
            }
            let mut span = breaks.partition_point(|&at| at <= worst.min(last - 1));
            // A much longer neighbour is the likelier cause, and a very short span would follow
            // the scatter.
            let size = |span: usize| breaks[span] - breaks[span - 1];
            while let Some(longer) = [span - 1, span + 1]
                .into_iter()
                .find(|&next| (1..breaks.len()).contains(&next) && size(next) > size(span) * 3 / 2)
            {
                span = longer;
            }
            let middle = (breaks[span - 1] + breaks[span]) / 2;
            // No knot on the second or last but one point: there would be too few equations.
            let knot = (2..last - 1)
                .filter(|index| breaks.binary_search(index).is_err())
                .min_by_key(|index| index.abs_diff(middle))
                .filter(|_| breaks.len() < MAX_KNOTS)
                .ok_or(worst)?;
            breaks.insert(breaks.partition_point(|&at| at < knot), knot);
        }
    }

    fn least_squares(points: &[Vec2], distances: &[f64], breaks: &[usize]) -> Option<Self> {
        let mut knots = vec![0.0; 3];
        knots.extend(breaks.iter().map(|&index| distances[index]));
        knots.extend([distances[distances.len() - 1]; 3]);
        let count = knots.len() - 4;
        let mut gram = DMatrix::<f64>::zeros(count, count);
        let mut moments = DMatrix::<f64>::zeros(count, 2);
        for (point, &distance) in points.iter().zip(distances) {
            let (first, [weights, ..]) = basis(&knots, distance);
            for (i, weight) in weights.iter().enumerate() {
                moments[(first + i, 0)] += weight * point.x;
                moments[(first + i, 1)] += weight * point.y;
                for (j, other) in weights.iter().enumerate() {
                    gram[(first + i, first + j)] += weight * other;
                }
            }
        }
        let solved = gram.cholesky()?.solve(&moments);
        let controls = (0..count)
            .map(|row| Vec2::new(solved[(row, 0)], solved[(row, 1)]))
            .collect();
        Some(Self { knots, controls })
    }

    /// Where the pieces join, which is where the curvature has its extremes.
    pub fn knots(&self) -> &[f64] {
        &self.knots
    }

    /// The point and its first two derivatives.
    pub fn at(&self, distance: f64) -> [Vec2; 3] {
        let (first, orders) = basis(&self.knots, distance);
        orders.map(|weights| (0..4).map(|i| self.controls[first + i] * weights[i]).sum())
    }
}

/// The index of the first of the four basis functions alive at `x`, then their values, slopes
/// and second derivatives (Cox and de Boor's recurrence).
fn basis(knots: &[f64], x: f64) -> (usize, [[f64; 4]; 3]) {
    let span = knots
        .partition_point(|&knot| knot <= x)
        .clamp(4, knots.len() - 4)
        - 1;
    let raise = |lower: [f64; 4], degree: usize, differentiate: bool| {
        let mut higher = [0.0; 4];
        for i in 0..degree {
            let (from, to) = (knots[span + 1 + i - degree], knots[span + 1 + i]);
            let (falling, rising) = if differentiate {
                (-(degree as f64), degree as f64)
            } else {
                (to - x, x - from)
            };
            let share = lower[i] / (to - from);
            higher[i] += falling * share;
            higher[i + 1] += rising * share;
        }
        higher
    };
    let linear = raise([1.0, 0.0, 0.0, 0.0], 1, false);
    let quadratic = raise(linear, 2, false);
    let orders = [
        raise(quadratic, 3, false),
        raise(quadratic, 3, true),
        raise(raise(linear, 2, true), 3, true),
    ];
    (span - 3, orders)
}
