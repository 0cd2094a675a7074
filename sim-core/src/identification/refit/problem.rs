//! The errors of a plant on its curves, and the steps that lessen them.

use std::f64::consts::TAU;
use std::ops::{Range, RangeInclusive};

use nalgebra::DMatrix;

use super::term::Term;
use crate::Axis;
use crate::identification::Pole;
use crate::identification::receptance::{DIRECTIONS, Receptance, along, peak, reach};
use crate::least_squares::{LevenbergMarquardt, Linearised, energy};
use crate::linalg::Complex;
use crate::structure::Mode;

/// The most lines of one curve that are fitted. A longer curve is thinned evenly.
const MOST_LINES: usize = 4000;
/// The weight of a line that decides nothing, beside 1 for one that sets a critical depth.
const LEAST_WEIGHT: f64 = 0.25;
/// Noise below this share of the peak earns a line no more weight.
const NOISE_FLOOR: f64 = 0.02;
/// An error in depth that is left alone.
pub(super) const CLOSE_DEPTH: f64 = 0.015;
/// What an error in depth weighs beside the same relative misfit: at the trough, and elsewhere if
/// it is too deep or too shallow.
const AT_TROUGH: f64 = 4.0;
const TOO_DEEP: f64 = 1.5;
const TOO_SHALLOW: f64 = 0.4;

/// One line of one curve.
pub(super) struct Line {
    pub axes: (Axis, Axis),
    pub s: Complex,
    pub value: Complex,
    pub weight: f64,
}

pub(super) struct Problem<'a> {
    pub curves: &'a [Receptance],
    pub lines: Vec<Line>,
    /// The axes along which shapes are fitted.
    pub axes: Vec<Axis>,
    /// The lines of each driving point, and its reach in each direction that matters.
    pub reaches: Vec<(Range<usize>, [Option<f64>; DIRECTIONS])>,
    /// The root sum of squares of the weighted lines.
    pub size: f64,
}

/// The error in depth for one direction, as an error of the fit.
pub(super) struct Miss {
    /// The line on which the plant reaches furthest.
    pub line: usize,
    pub direction: usize,
    /// The weighted error, and the weight of a reach.
    pub error: f64,
    pub weight: f64,
}

impl<'a> Problem<'a> {
    pub fn new(curves: &'a [Receptance]) -> Option<Self> {
        let driving = curves.iter().filter(|curve| curve.output == curve.input);
        let highest = driving.map(|curve| peak(&curve.values)).fold(0.0, f64::max);
        let (mut lines, mut reaches) = (Vec::new(), Vec::new());
        for curve in curves {
            let (is_driving, first) = (curve.output == curve.input, lines.len());
            // A weak cross term matters as little as it is weak.
            let level = if is_driving {
                peak(&curve.values)
            } else {
                highest
            };
            let furthest: [f64; DIRECTIONS] =
                std::array::from_fn(|direction| reach(&curve.values, direction).1.max(0.1 * level));
            let stride = curve.values.len().div_ceil(MOST_LINES).max(1);
            for line in (0..curve.values.len()).step_by(stride) {
                let value = curve.values[line];
                // How nearly the line sets the critical depth of some cut.
                let nearness = match is_driving {
                    true => (0..DIRECTIONS)
                        .map(|direction| along(value, direction) / furthest[direction])
                        .fold(0.0, f64::max),
                    false => (value.norm() / level).min(1.0),
                };
                let weight = LEAST_WEIGHT + (1.0 - LEAST_WEIGHT) * nearness.powi(2);
                lines.push(Line {
                    axes: curve.axes(),
                    s: Complex::new(curve.window_decay, TAU * curve.frequencies[line]),
                    value,
                    weight: weight / level.hypot(curve.noise[line] / NOISE_FLOOR),
                });
            }
            reaches.push((first..lines.len(), [None; DIRECTIONS]));
        }
        let is_measured = |axis: &Axis| {
            let mut ends = curves.iter().flat_map(|curve| [curve.output, curve.input]);
            ends.any(|end| end == *axis)
        };
        let squares = lines
            .iter()
            .map(|line| (line.value * line.weight).norm_sqr());
        let size = squares.sum::<f64>().sqrt();
        (highest.is_normal() && size.is_normal()).then(|| Self {
            curves,
            lines,
            axes: Axis::ALL.into_iter().filter(is_measured).collect(),
            reaches,
            size,
        })
    }

    /// From now on, errors in depth count. The `terms` only serve to smooth the curves.
    pub fn heed_depths(&mut self, terms: &[Term]) {
        let modes: Vec<Mode> = terms.iter().map(Term::mode).collect();
        for (curve, (_, reaches)) in self.curves.iter().zip(&mut self.reaches) {
            *reaches = curve.reaches(&modes).map(|it| it.map(|(_, reach)| reach));
        }
    }

    /// What `terms` give on each line.
    pub fn modelled(&self, terms: &[Term]) -> Vec<Complex> {
        let value = |line: &Line| {
            let (output, input) = line.axes;
            let each = |term: &Term| term.unit(line.s) * (term.shape[output] * term.shape[input]);
            terms.iter().map(each).sum()
        };
        self.lines.iter().map(value).collect()
    }

    pub fn misses(&self, modelled: &[Complex]) -> Vec<Miss> {
        let mut misses = Vec::new();
        for (lines, reaches) in &self.reaches {
            for (direction, measured) in reaches.iter().enumerate() {
                let Some(measured) = measured else { continue };
                let (line, modelled) = reach(&modelled[lines.clone()], direction);
                let short = 1.0 - modelled / measured;
                let beyond = short - short.clamp(-CLOSE_DEPTH, CLOSE_DEPTH);
                let weight = match direction {
                    _ if beyond == 0.0 => 0.0,
                    0 => AT_TROUGH,
                    _ if short > 0.0 => TOO_DEEP,
                    _ => TOO_SHALLOW,
                };
                misses.push(Miss {
                    line: lines.start + line,
                    direction,
                    error: beyond * weight * self.size,
                    weight: weight * self.size / measured,
                });
            }
        }
        misses
    }

    /// The weighted errors: the real and the imaginary part of each line, then the misses.
    pub fn errors(&self, terms: &[Term]) -> Vec<f64> {
        let modelled = self.modelled(terms);
        let lines = self
            .lines
            .iter()
            .zip(&modelled)
            .flat_map(|(line, modelled)| {
                let error = (line.value - modelled) * line.weight;
                [error.re, error.im]
            });
        let misses = self.misses(&modelled).into_iter().map(|miss| miss.error);
        lines.chain(misses).collect()
    }

    pub fn misfit(&self, terms: &[Term]) -> f64 {
        energy(&self.errors(terms)).sqrt() / self.size
    }

    /// The largest error in depth, with any peak outside the band.
    pub fn depth_error(&self, terms: &[Term]) -> f64 {
        let modes: Vec<Mode> = terms.iter().map(Term::mode).collect();
        let errors = (self.curves.iter()).filter_map(|curve| curve.depth_error(&modes));
        errors.map(|error| error.worst.abs()).fold(0.0, f64::max)
    }

    /// The derivatives of the errors by each term's ln f, ln ζ and shape.
    fn jacobian(&self, terms: &[Term]) -> DMatrix<f64> {
        let width = 2 + self.axes.len();
        let (misses, rows) = (self.misses(&self.modelled(terms)), 2 * self.lines.len());
        let mut jacobian = DMatrix::zeros(rows + misses.len(), width * terms.len());
        for (index, term) in terms.iter().enumerate() {
            let omega = TAU * term.pole.frequency;
            for (row, line) in self.lines.iter().enumerate() {
                let ((output, input), unit) = (line.axes, term.unit(line.s));
                let squared = -unit * unit * (term.shape[output] * term.shape[input]);
                let friction = line.s * (2.0 * term.pole.damping_ratio * omega);
                let by_shape = self.axes.iter().map(|&axis| {
                    let part = |own: Axis, other: Axis| f64::from(own == axis) * term.shape[other];
                    unit * (part(output, input) + part(input, output))
                });
                let by_pole = [friction + 2.0 * omega * omega, friction].map(|it| it * squared);
                for (column, slope) in by_pole.into_iter().chain(by_shape).enumerate() {
                    jacobian[(2 * row, width * index + column)] = slope.re * line.weight;
                    jacobian[(2 * row + 1, width * index + column)] = slope.im * line.weight;
                }
            }
        }
        for (row, miss) in (rows..).zip(&misses) {
            let weight = miss.weight / self.lines[miss.line].weight;
            for mut column in jacobian.column_iter_mut() {
                let slope = Complex::new(column[2 * miss.line], column[2 * miss.line + 1]);
                column[row] = along(slope, miss.direction) * weight;
            }
        }
        jacobian
    }

    /// Levenberg–Marquardt steps within each term's bounds.
    pub fn solve(&self, terms: Vec<Term>) -> Vec<Term> {
        let solver = LevenbergMarquardt {
            damping: 1e-3,
            factors: [0.2, 8.0],
            trials: 8,
            tolerance: [1e-3, 0.0],
        };
        let with_cost = |terms: Vec<Term>| {
            let cost = energy(&self.errors(&terms));
            (terms, cost)
        };
        let moved = |terms: &Vec<Term>, step: &[f64]| Some(with_cost(self.moved(terms, step)));
        solver
            .minimise(
                with_cost(terms),
                40,
                |terms| Some(self.linearise(terms)),
                moved,
            )
            .0
    }

    /// Holds each parameter that presses on its bound.
    fn linearise(&self, terms: &[Term]) -> Linearised {
        let errors = self.errors(terms);
        let errors = DMatrix::from_vec(errors.len(), 1, errors);
        let mut local = Linearised::new(self.jacobian(terms), errors);
        for (index, term) in terms.iter().enumerate() {
            let bounded = [
                (term.pole.frequency, &term.frequencies),
                (term.pole.damping_ratio, &term.damping_ratios),
            ];
            for (at, (value, bounds)) in ((2 + self.axes.len()) * index..).zip(bounded) {
                let rises = local.descent(at) > 0.0;
                if value == *(if rises { bounds.end() } else { bounds.start() }) {
                    local.hold(at);
                }
            }
        }
        local
    }

    fn moved(&self, terms: &[Term], step: &[f64]) -> Vec<Term> {
        let within = |value: f64, step: f64, bounds: &RangeInclusive<f64>| {
            (value * step.exp()).max(*bounds.start()).min(*bounds.end())
        };
        let steps = terms.iter().zip(step.chunks(2 + self.axes.len()));
        let moved = steps.map(|(term, step)| {
            let mut moved = term.clone();
            moved.pole = Pole {
                frequency: within(term.pole.frequency, step[0], &term.frequencies),
                damping_ratio: within(term.pole.damping_ratio, step[1], &term.damping_ratios),
            };
            let size = term.shape.peak();
            for (&axis, step) in self.axes.iter().zip(&step[2..]) {
                moved.shape[axis] += step.max(-0.7 * size).min(size);
            }
            moved
        });
        moved.collect()
    }
}
