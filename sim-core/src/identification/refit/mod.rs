//! Fits a plant to the curves at the point that cuts.
//!
//! Identification fits each pole with a complex residue, beside terms for the modes outside the
//! band. A plant has real modes of positive mass and nothing else, so the identified ones alone
//! can miss the curve by much. Here every frequency, damping ratio and shape moves until the plant
//! itself fits, with most weight on the lines that decide stability. A miss in critical depth is a
//! further error of the fit: it counts most at the trough of the real part, and elsewhere more if
//! the plant allows too deep a cut than if it allows too little.

mod problem;
mod term;

pub use term::Role;

use self::problem::{CLOSE_DEPTH, Line, Miss, Problem};
use self::term::Term;
use super::Pole;
use super::receptance::Receptance;
use crate::Vec3;
use crate::least_squares::energy;
use crate::structure::Mode;

/// A plant with this relative misfit gets no further mode.
const CLOSE_FIT: f64 = 0.02;
/// A further mode must leave at most this share of the squared misfit.
const WORTHWHILE: f64 = 0.7;
/// The same for one that stands for modes outside the band, where the misfit is over twice that.
const WORTHWHILE_OUTSIDE: f64 = 0.9;
/// The most modes that only mend the shape of a peak.
const MOST_FILLERS: usize = 3;
/// A mode whose peak the fit shrinks by this factor is dropped.
const VANISHED: f64 = 0.02;

/// Refits `modes` to `curves`, and says why each mode of the result is there.
///
/// Of the `faint` poles, and of one mode on either side of the band, those join that the curves
/// need, up to `most` modes in all. Without a driving point among the curves, nothing changes.
pub fn refit(
    modes: &[Mode],
    faint: &[Pole],
    curves: &[Receptance],
    most: usize,
) -> Vec<(Mode, Role)> {
    let Some(mut problem) = Problem::new(curves) else {
        let roles = (0..).map(Role::Identified);
        return modes.iter().copied().zip(roles).collect();
    };
    let identified = modes.iter().enumerate().map(|(index, mode)| {
        let pole = Pole {
            frequency: mode.frequency(),
            damping_ratio: mode.damping_ratio(),
        };
        let shape = mode.shape * mode.mass.sqrt().recip();
        Term::near(Role::Identified(index), pole, shape)
    });
    let mut terms = problem.solve(identified.collect());
    let mut spare = problem.spare_terms(faint);
    while terms.len() < most && problem.misfit(&terms) > CLOSE_FIT {
        let Some((used, more)) = problem.with_one_more(&terms, &spare) else {
            break;
        };
        spare.remove(used);
        terms = more;
    }
    problem.heed_depths(&terms);
    terms = problem.solve(terms);
    for _ in 0..MOST_FILLERS.min(most.saturating_sub(terms.len())) {
        let Some(more) = problem.with_a_filler(&terms) else {
            break;
        };
        terms = more;
    }
    let height = |mode: &Mode| (mode.stiffness * mode.damping_ratio()).recip();
    let fitted = terms.iter().map(|term| (term.mode(), term.role));
    let remains = |(mode, role): &(Mode, Role)| match role {
        Role::Identified(index) => height(mode) > VANISHED * height(&modes[*index]),
        _ => mode.mass.is_normal(),
    };
    fitted.filter(remains).collect()
}

impl Problem<'_> {
    /// The terms that could join, each along the axis of a driving point and as yet of unit mass.
    fn spare_terms(&self, faint: &[Pole]) -> Vec<Term> {
        let mut spare = Vec::new();
        for curve in self
            .curves
            .iter()
            .filter(|curve| curve.output == curve.input)
        {
            let [lower, .., upper] = curve.frequencies[..] else {
                continue;
            };
            // A peak between two lines would be an invention.
            let spacing = (upper - lower) / curve.frequencies.len() as f64;
            let inside = faint.iter().filter(|pole| {
                (lower..=upper).contains(&pole.frequency) && pole.half_width() > spacing
            });
            let terms = inside
                .map(|&pole| Term::near(Role::Faint, pole, Vec3::ZERO))
                .chain([
                    Term::residual(Role::Below, 0.4 * lower..=lower),
                    Term::residual(Role::Above, 1.1 * upper..=2.0 * upper),
                ]);
            spare.extend(terms.map(|term| Term {
                shape: curve.output.unit(),
                ..term
            }));
        }
        spare
    }

    /// The best of the `spare` terms and the fit with it, if that is worth a mode.
    fn with_one_more(&self, terms: &[Term], spare: &[Term]) -> Option<(usize, Vec<Term>)> {
        const TRIED: usize = 3;
        let (errors, data) = (self.errors(terms), self.errors(&[]));
        let (cost, depth_error) = (energy(&errors), self.depth_error(terms));
        // What each would gain with the others left as they are ranks them, and gives its mass.
        let sized = spare.iter().enumerate().filter_map(|(index, term)| {
            let left = self.errors(std::slice::from_ref(term));
            let own: Vec<f64> = data
                .iter()
                .zip(left)
                .map(|(all, left)| all - left)
                .collect();
            let pull: f64 = own.iter().zip(&errors).map(|(a, b)| a * b).sum();
            let constant = pull / energy(&own);
            let shape = term.shape * constant.sqrt();
            let term = Term {
                shape,
                ..term.clone()
            };
            (constant > 0.0).then_some((constant * pull, index, term))
        });
        let mut sized: Vec<(f64, usize, Term)> = sized.collect();
        sized.sort_by(|a, b| b.0.total_cmp(&a.0));
        sized.into_iter().take(TRIED).find_map(|(_, index, term)| {
            let share = match term.role {
                Role::Above | Role::Below if self.misfit(terms) > 2.0 * CLOSE_FIT => {
                    WORTHWHILE_OUTSIDE
                }
                _ => WORTHWHILE,
            };
            let more = self.solve([terms, &[term]].concat());
            let helps = energy(&self.errors(&more)) < share * cost
                && self.depth_error(&more) < depth_error.max(4.0 * CLOSE_DEPTH);
            helps.then_some((index, more))
        })
    }

    /// The fit with a small mode beside the peak whose depth is missed most, if that helps enough.
    fn with_a_filler(&self, terms: &[Term]) -> Option<Vec<Term>> {
        let depth_error = Some(self.depth_error(terms)).filter(|&it| it > 3.0 * CLOSE_DEPTH)?;
        let misses = self.misses(&self.modelled(terms));
        let cost_of = |miss: &Miss| miss.error.abs() / miss.weight.max(f64::MIN_POSITIVE);
        let worst = misses
            .iter()
            .max_by(|a, b| cost_of(a).total_cmp(&cost_of(b)))?;
        let Line { s, axes, .. } = self.lines[worst.line];
        let height = |term: &Term| term.unit(s).norm() * term.shape[axes.0].powi(2);
        let peak = terms
            .iter()
            .max_by(|a, b| height(a).total_cmp(&height(b)))?;
        let trials = [-1.5, 1.5].map(|widths: f64| {
            let pole = Pole {
                frequency: peak.pole.frequency * (widths * peak.pole.damping_ratio).exp(),
                ..peak.pole
            };
            let filler = Term::near(Role::Filler, pole, peak.shape * 0.3);
            let more = self.solve([terms, &[filler]].concat());
            (energy(&self.errors(&more)), more)
        });
        let (cost, more) = trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let helps = cost < energy(&self.errors(terms))
            && self.depth_error(&more) < WORTHWHILE * depth_error;
        helps.then_some(more)
    }
}
