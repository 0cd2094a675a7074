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
mod series;
mod wave;

use arnoldi::Solution;
use mesh::Mesh;
use series::Series;

use super::coupling::{self, Coupling};
use super::flow::{Flow, Oscillator};
use super::scan::Probe;
use super::steady::{Lift, Steady};
use super::{Refusal, SamplingRatio, System};
use crate::cutting::Cut;
use crate::linalg::Complex;
use crate::{Axis, Bounded};

/// How many levels of refinement there are.
pub(super) const LEVELS: usize = mesh::EXTRA_NODES.len();

/// The tolerance of a scout's mesh, and the share by which it may move the support's period.
const SCOUT_TOLERANCE: f64 = 0.01;
const SCOUT_PERIOD_ERROR: f64 = 0.03;
/// With more states than this, a series that serves one depth costs more than Arnoldi's iteration.
const SERIES_FOR_ONE_DEPTH: usize = 2;
/// So it does with more terms than this, which it needs where the multipliers are very small.
const SHORT_SERIES: usize = 24;

/// A periodic system, for any depth.
#[derive(Debug, Clone)]
pub(super) struct Problem {
    pub flow: Flow,
    pub cut: Cut,
    pub axes: Bounded<Axis, 3>,
    pub ratio: Option<SamplingRatio>,
    /// Whether each pass is one impulse.
    pub impact: bool,
    /// How fast the slowest vibration decays without a cut, in 1/s.
    pub decay: f64,
    /// The process damping per metre of depth, in N s/m².
    pub damping: Option<f64>,
    /// Whether to give up.
    pub interrupted: fn() -> bool,
    /// Whether the depths to come lie close together, so that a mesh need serve no deeper one.
    pub seeks_one_depth: bool,
    tolerance: f64,
    /// The share by which a multiplier may be off that of its mesh.
    accuracy: f64,
    /// The teeth in a period, and in the pattern of the pitch.
    teeth: usize,
    pattern: usize,
    fastest_rate: f64,
    /// The largest acceleration along an axis per unit force, in 1/kg.
    mobility: f64,
    /// The widest vector instructions that this CPU has. They do not change any result.
    simd: pulp::Arch,
}

impl Problem {
    pub fn new(
        flow: Flow,
        cut: &Cut,
        axes: Bounded<Axis, 3>,
        impact: bool,
        tolerance: f64,
        decay: f64,
    ) -> Result<Self, Refusal> {
        let pattern = coupling::pattern_length(cut);
        let along = |axis: &Axis| {
            flow.oscillators
                .iter()
                .map(|mode| mode.shape[*axis].powi(2) / mode.mass)
                .sum()
        };
        let mut problem = Self {
            cut: *cut,
            axes,
            ratio: None,
            accuracy: 1e-3 * tolerance,
            impact,
            decay,
            damping: None,
            interrupted: || false,
            seeks_one_depth: false,
            tolerance,
            teeth: pattern,
            pattern,
            fastest_rate: flow
                .oscillators
                .iter()
                .map(Oscillator::fastest_rate)
                .fold(0.0, f64::max),
            mobility: axes.iter().map(along).fold(0.0, f64::max),
            simd: pulp::Arch::new(),
            flow,
        };
        if let Some(feedback) = &problem.flow.feedback {
            let exact = cut.tooth_period() / feedback.period;
            let ratio = SamplingRatio::approximate(exact, pattern, tolerance / 4.0);
            if ratio.period_error.abs() > tolerance.max(0.01) {
                return Err(Refusal::Invalid(
                    "the support samples too seldom for this speed: hundreds of teeth pass in its period",
                ));
            }
            problem.sample_at(ratio);
        }
        Ok(problem)
    }

    /// Moves the support's period to `ratio`.
    fn sample_at(&mut self, ratio: SamplingRatio) {
        if let Some(feedback) = &mut self.flow.feedback {
            feedback.period = self.cut.tooth_period() * ratio.teeth as f64 / ratio.samples as f64;
            feedback.tooth_samples = ratio.samples as f64 / ratio.teeth as f64;
            (self.ratio, self.teeth) = (Some(ratio), ratio.teeth);
        }
    }

    /// A rough and much cheaper problem, if there is one.
    pub fn scout(&self) -> Option<Self> {
        let exact = self.flow.feedback.map(|it| it.tooth_samples);
        let ratio =
            exact.map(|it| SamplingRatio::approximate(it, self.pattern, SCOUT_PERIOD_ERROR));
        let shorter = ratio.is_some_and(|ratio| 3 * ratio.teeth <= self.teeth);
        let worthwhile =
            (shorter || !self.is_linear_in_depth()) && self.tolerance < SCOUT_TOLERANCE / 4.0;
        (worthwhile && !self.impact).then(|| {
            let mut scout = self.rough();
            ratio.into_iter().for_each(|it| scout.sample_at(it));
            scout
        })
    }

    /// The same problem at a scout's tolerance.
    pub fn rough(&self) -> Self {
        Self {
            tolerance: SCOUT_TOLERANCE,
            accuracy: SCOUT_TOLERANCE / 10.0,
            ..self.clone()
        }
    }

    /// The same problem over a period of three patterns of teeth, if its own is far longer. The
    /// samples fall on other places of each pass in both.
    pub fn shortened(&self) -> Option<Self> {
        let (teeth, exact) = (3 * self.pattern, self.flow.feedback?.tooth_samples);
        let nearest = (exact * teeth as f64).round() as usize;
        let samples = nearest + usize::from(nearest.is_multiple_of(3));
        let period_error = exact * teeth as f64 / samples as f64 - 1.0;
        (self.teeth > 2 * teeth && period_error.abs() < SCOUT_PERIOD_ERROR).then(|| {
            let mut short = self.clone();
            short.sample_at(SamplingRatio {
                samples,
                teeth,
                period_error,
            });
            short
        })
    }

    /// Whether one mesh serves many depths.
    fn is_linear_in_depth(&self) -> bool {
        coupling::is_linear_in_depth(&self.cut) && self.damping.is_none()
    }

    fn period(&self) -> f64 {
        self.cut.tooth_period() * self.teeth as f64
    }

    /// Whether the delay is the period, so that each node looks back to itself.
    fn is_aligned(&self) -> bool {
        self.teeth == 1
    }

    fn is_one_pattern(&self) -> bool {
        self.teeth == self.pattern
    }
}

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
        if self.last.1.as_ref().is_some_and(Solution::drifts_away) && steady.doubt(depth) {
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
