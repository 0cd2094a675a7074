//! Mode shapes, from the responses across two axes.
//!
//! A mode that moves along two axes answers across them equally both ways. Cross-talk in the
//! amplifiers or the sensors does not, and is left out of the model.

use nalgebra::DMatrix;

use super::candidate::{Candidate, Resonator};
use super::refine::{Point, Problem};
use crate::least_squares::Solution;
use crate::linalg::Complex;
use crate::{Axis, Vec3};

/// A smaller part of a shape is taken for noise.
const NEGLIGIBLE: f64 = 3e-3;

/// What the responses across the axes show.
pub(super) struct Coupled {
    pub candidate: Candidate,
    /// The largest answer across two axes that no shape explains, as a share of the direct one.
    pub cross_talk: f64,
}

/// Gives shapes to the modes of `separate`, each of which was found along one axis alone.
/// `problem` has the lines of every response.
pub(super) fn couple(separate: &Candidate, problem: &Problem) -> Coupled {
    let mut modes = separate.modes.clone();
    // A mode that moves along two axes has been found twice. It stays where it is strongest.
    let (mut twins, mut kept): (Vec<Resonator>, Vec<Resonator>) = (Vec::new(), Vec::new());
    modes.sort_by(|a, b| b.shape.peak().total_cmp(&a.shape.peak()));
    for mode in modes {
        let twin = kept
            .iter()
            .any(|it| is_same_pole(it, &mode) && it.shape.dot(mode.shape) == 0.0);
        if twin { &mut twins } else { &mut kept }.push(mode);
    }
    let axes: Vec<Axis> = separate.chains.iter().map(|chain| chain.axis).collect();
    let (mut shapes, mut cross_talk): (Vec<Vec3>, f64) =
        (kept.iter().map(|it| it.shape).collect(), 0.0);
    for (place, &one) in axes.iter().enumerate() {
        for &other in &axes[place + 1..] {
            let [forth, back] =
                [(one, other), (other, one)].map(|it| residues(separate, &kept, problem, it));
            for (index, mode) in kept.iter().enumerate() {
                let Some((own, across)) = [(one, other), (other, one)]
                    .into_iter()
                    .find(|it| mode.shape[it.0] != 0.0)
                else {
                    continue;
                };
                let [forth, back] =
                    [forth[index], back[index]].map(|it| it / mode.shape[own].powi(2));
                let mutual = (0.5..2.0).contains(&(forth / back)) && forth.abs() > NEGLIGIBLE;
                if mutual {
                    shapes[index][across] = mode.shape[own] * forth.midpoint(back);
                } else {
                    cross_talk = cross_talk.max(forth.abs()).max(back.abs());
                }
            }
        }
    }
    if kept
        .iter()
        .zip(&shapes)
        .all(|(mode, shape)| mode.shape == *shape)
    {
        return Coupled {
            candidate: separate.clone(),
            cross_talk,
        };
    }
    kept.iter_mut()
        .zip(shapes)
        .for_each(|(mode, shape)| mode.shape = shape);
    // A twin that the shapes do not account for is a mode of its own, as in a round tool.
    let unexplained = |twin: &Resonator| {
        let partners = kept.iter().filter(|it| is_same_pole(it, twin));
        partners
            .map(|partner| partner.shape.dot(twin.shape).powi(2))
            .sum::<f64>()
            < 0.5 * twin.shape.dot(twin.shape).powi(2)
    };
    let own: Vec<Resonator> = twins.into_iter().filter(unexplained).collect();
    kept.extend(own);
    let joint = Candidate {
        modes: kept,
        chains: separate.chains.clone(),
    };
    let mut candidate = problem.refine(joint, 40, 0).candidate;
    for mode in &mut candidate.modes {
        let least = NEGLIGIBLE * mode.shape.peak();
        mode.shape = mode.shape.map(|it| if it.abs() < least { 0.0 } else { it });
    }
    Coupled {
        candidate,
        cross_talk,
    }
}

/// Whether two poles lie within half a peak's half width.
fn is_same_pole(one: &Resonator, other: &Resonator) -> bool {
    let [zeta, other_zeta] = [one, other].map(|it| it.pole[1].exp());
    (one.pole[0] - other.pole[0]).hypot(zeta - other_zeta) < 0.5 * zeta
}

/// The static compliance of each of `modes` across the axes `(output, input)`, in m/N.
fn residues(
    separate: &Candidate,
    modes: &[Resonator],
    problem: &Problem,
    axes: (Axis, Axis),
) -> Vec<f64> {
    let points: Vec<&Point> = problem
        .points
        .iter()
        .filter(|point| (point.output, point.input) == axes)
        .collect();
    let parts = |value: Complex| [value.re, value.im];
    let column = |mode: &Resonator| {
        let unit = Resonator {
            shape: axes.0.unit() + axes.1.unit(),
            ..*mode
        };
        let mut alone = Candidate {
            modes: vec![unit],
            chains: separate.chains.clone(),
        }
        .plain();
        let each = points.iter().flat_map(move |point| {
            parts(alone.response(axes.0, axes.1, &point.aliases, &mut []) / point.error)
        });
        each.collect::<Vec<f64>>()
    };
    let columns = DMatrix::from_vec(
        2 * points.len(),
        modes.len(),
        modes.iter().flat_map(column).collect(),
    );
    let wanted = DMatrix::from_iterator(
        2 * points.len(),
        1,
        points
            .iter()
            .flat_map(|point| parts(point.value / point.error)),
    );
    let Some(solution) = Solution::with_ridge(&columns, &wanted, |_| 1e-9) else {
        return vec![0.0; modes.len()];
    };
    let found = &solution.coefficients;
    let clear = |index: usize| {
        if found[index].powi(2) > 16.0 * solution.covariance[(index, index)] {
            found[index]
        } else {
            0.0
        }
    };
    (0..modes.len()).map(clear).collect()
}
