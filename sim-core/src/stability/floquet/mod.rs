//! Floquet multipliers of the periodic delay equation, with the sampled support.
//!
//! One period is divided into a [`mesh`] of [`element`]s, through which the [`monodromy`] operator
//! marches. Where that period is one tooth and the state is small, a [`series`] gives the
//! multipliers at many depths for the price of one. [`arnoldi`] copes with everything else.

mod arnoldi;
mod element;
mod flight;
mod gauss;
mod mesh;
mod monodromy;
mod panel;
mod polynomial;
mod problem;
mod series;
mod wave;

use arnoldi::Solution;
use mesh::Mesh;
pub(super) use problem::Problem;
use series::Series;

use super::coupling::Coupling;
use super::scan::Probe;
use super::steady::{Lift, Steady};
use super::{Refusal, System};
use crate::linalg::Complex;

/// How many levels of refinement there are.
pub(super) const LEVELS: usize = mesh::EXTRA_NODES.len();

/// With more states than this, a series that serves one depth costs more than Arnoldi's iteration.
const SERIES_FOR_ONE_DEPTH: usize = 2;
/// So it does with more terms than this, which it needs where the multipliers are very small.
const SHORT_SERIES: usize = 24;

/// One level of refinement, with what it can reuse from depth to depth.
#[derive(Debug, Clone, Default)]
pub(super) struct Level {
    mesh: Mesh,
    /// The depths that the mesh serves.
    depths: Option<(f64, f64)>,
    series: Option<Series>,
    last_root: Option<Complex>,
    /// How many directions Arnoldi's iteration took last.
    directions: usize,
    /// The last depth, and its dominant solution unless the series found that.
    last: (f64, Option<Solution>),
}

impl Level {
    /// The dominant multiplier about the `steady` cut at a positive `depth`, with the mesh of this
    /// `level`.
    pub fn probe(
        &mut self,
        problem: &Problem,
        steady: &mut Steady,
        level: usize,
        depth: f64,
    ) -> Result<Probe, Refusal> {
        if problem.impact {
            return self.probe_with(problem, level, depth, &[]);
        }
        let probe = self.probe_with(
            problem,
            level,
            depth,
            steady.lifts(depth, &problem.interrupted)?,
        )?;
        // A motion that grows in step with the teeth leads from this steady cut to another.
        if self.last.1.as_ref().is_some_and(Solution::drifts_away)
            && steady.approach_gradually(depth)
        {
            self.depths = None;
            return self.probe(problem, steady, level, depth);
        }
        Ok(probe)
    }

    fn probe_with(
        &mut self,
        problem: &Problem,
        level: usize,
        depth: f64,
        lifts: &[Lift],
    ) -> Result<Probe, Refusal> {
        self.last = (depth, None);
        if !self
            .depths
            .is_some_and(|(least, most)| (least..=most).contains(&depth))
        {
            let coupling = Coupling::new(&problem.cut, depth, problem.axes);
            let depths = if !problem.is_linear_in_depth() {
                (depth, depth)
            } else if problem.impact {
                (0.0, f64::INFINITY)
            } else if problem.seeks_one_depth {
                (depth / 4.0, 1.1 * depth)
            } else {
                // Up to the first of these depths, the cut at most doubles the stiffness.
                let first = problem.fastest_rate.powi(2) / (coupling.sizes().0 * problem.mobility);
                let most = first
                    * ((depth / first).log2() / 2.0)
                        .ceil()
                        .max(0.0)
                        .exp2()
                        .powi(2);
                (
                    if most > first { most / 16.0 } else { 0.0 },
                    most.max(depth),
                )
            };
            self.mesh = Mesh::new(problem, &coupling, lifts, depths.1, level)?;
            (self.depths, self.series) = (Some(depths), None);
        }
        let states = problem.flow.states();
        if problem.is_aligned() && states <= series::MAX_STATES {
            // The series copes better where the iteration is slow, as it is at a low speed.
            if states > SERIES_FOR_ONE_DEPTH && self.directions < 4 * states {
                if problem.is_linear_in_depth()
                    && let Some(probe) = self.expand(problem, depth, SHORT_SERIES)
                {
                    return Ok(probe);
                }
                match self
                    .iterate(problem, depth, 4 * states)
                    .filter(|it| !it.blurred)
                {
                    Some(probe) => return Ok(probe),
                    None => (self.directions, self.last.1) = (usize::MAX, None),
                }
            }
            if let Some(probe) = self.expand(problem, depth, series::MAX_TERMS) {
                return Ok(probe);
            }
            self.series = None;
        }
        let probe = self.iterate(problem, depth, usize::MAX);
        probe.ok_or_else(|| match (problem.interrupted)() {
            true => Refusal::Interrupted,
            false => Refusal::Unresolved { depth },
        })
    }

    /// The series with at `most` so many terms: the one at hand, or else one about `depth`.
    fn expand(&mut self, problem: &Problem, depth: f64, most: usize) -> Option<Probe> {
        let guess = self.last_root.get_or_insert(Complex::new(0.0, 1.0));
        let reused = (self.series.as_mut()).filter(|series| depth < 1e3 * series.centre);
        reused
            .and_then(|series| series.dominant(problem, &self.mesh, depth, guess, most))
            .or_else(|| {
                let series = self.series.insert(Series::new(problem, &self.mesh, depth));
                series.dominant(problem, &self.mesh, depth, guess, most)
            })
    }

    /// Arnoldi's iteration, with at `most` so many directions.
    fn iterate(&mut self, problem: &Problem, depth: f64, most: usize) -> Option<Probe> {
        let expected = Some(self.directions).filter(|it| (1..usize::MAX).contains(it));
        let first = expected.unwrap_or(problem.flow.states().min(8));
        let (probe, solution) = arnoldi::dominant(problem, &self.mesh, depth, [first, most])?;
        if self.directions < usize::MAX {
            self.directions = solution.directions;
        }
        self.last.1 = Some(solution);
        Some(probe)
    }

    /// The depth that was probed last.
    pub fn last_depth(&self) -> f64 {
        self.last.0
    }

    /// The chatter frequency there, in Hz.
    pub fn last_frequency(&mut self, problem: &Problem, system: &System) -> Option<f64> {
        let wave = match &mut self.last {
            (_, Some(solution)) => solution.wave(problem, &self.mesh),
            (depth, None) => {
                (self.series.as_mut()?).wave(problem, &self.mesh, *depth, self.last_root?)?
            }
        };
        wave.frequency(problem, &self.mesh, system)
    }
}
