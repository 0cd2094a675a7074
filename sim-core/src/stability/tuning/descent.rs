//! The BFGS descent with a weak Wolfe line search, which copes with the ridges of a worst case
//! (Lewis and Overton, 2013, "Nonsmooth optimization via quasi-Newton methods").

use nalgebra::{DMatrix, DVector};

/// A step must gain this share of what the slope promises, and end on a slope of at most that share.
const ARMIJO: f64 = 1e-4;
const WOLFE: f64 = 0.9;
/// The most lengths that are tried for one step.
const TRIES: usize = 24;
/// A height and its gradient.
type Height = (f64, DVector<f64>);

/// A descent under way. The cost may change a little between two calls.
pub(super) struct Descent {
    pub place: DVector<f64>,
    /// The estimate of the inverse curvature.
    inverse: Option<DMatrix<f64>>,
}

impl Descent {
    /// The length of the first step.
    const STRIDE: f64 = 0.01;

    pub fn new(place: DVector<f64>) -> Self {
        Self {
            place,
            inverse: None,
        }
    }

    /// Takes up to so many `steps`. `cost` gives the height and its gradient, or `None` where
    /// there is none.
    pub fn advance(&mut self, steps: usize, cost: &dyn Fn(&DVector<f64>) -> Option<Height>) {
        let Self { place, inverse } = self;
        let Some((mut height, mut slope)) = cost(place) else {
            return;
        };
        let first = || DMatrix::identity(place.len(), place.len()) * (Self::STRIDE / slope.norm());
        let inverse = inverse.get_or_insert_with(first);
        for _ in 0..steps {
            let direction = -(&*inverse * &slope);
            let promise = direction.dot(&slope);
            let (mut short, mut long, mut length, mut reached) = (0.0, f64::INFINITY, 1.0, None);
            for _ in 0..TRIES {
                let tried = cost(&(&*place + &direction * length));
                match tried.filter(|(there, _)| *there < height + ARMIJO * length * promise) {
                    None => long = length,
                    Some((there, next)) => {
                        let is_far_enough = direction.dot(&next) > WOLFE * promise;
                        (short, reached) = (length, Some((there, next)));
                        if is_far_enough {
                            break;
                        }
                    }
                }
                length = (2.0 * length).min((short + long) / 2.0);
            }
            let Some((there, next)) = reached else {
                // The curvature may have been learnt on another ridge.
                self.inverse = None;
                return;
            };
            let (step, turn) = (direction * short, &next - &slope);
            let curvature = step.dot(&turn);
            if curvature > 0.0 {
                let bent = &*inverse * &turn / curvature;
                inverse.ger((1.0 + turn.dot(&bent)) / curvature, &step, &step, 1.0);
                inverse.ger(-1.0, &bent, &step, 1.0);
                inverse.ger(-1.0, &step, &bent, 1.0);
            }
            *place += step;
            (height, slope) = (there, next);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_rosenbrocks_valley_to_its_end() {
        let cost = |place: &DVector<f64>| {
            let (x, across) = (place[0], place[1] - place[0].powi(2));
            let slope = [2.0 * (x - 1.0) - 400.0 * x * across, 200.0 * across];
            Some((
                (1.0 - x).powi(2) + 100.0 * across.powi(2),
                DVector::from_row_slice(&slope),
            ))
        };
        let mut descent = Descent::new(DVector::from_row_slice(&[-1.2, 1.0]));
        descent.advance(100, &cost);
        let end = descent.place;
        assert!(
            (end[0] - 1.0).abs() < 1e-3 && (end[1] - 1.0).abs() < 2e-3,
            "{end}"
        );
    }
}
