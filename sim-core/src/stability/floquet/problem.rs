//! One speed of one system, with the accuracy to which its multipliers are wanted.

use crate::cutting::Cut;
use crate::stability::flow::{Flow, Oscillator};
use crate::stability::{Refusal, SamplingRatio, coupling};
use crate::{Axis, Bounded};

/// The tolerance of a scout's mesh, and the share by which it may move the support's period.
const SCOUT_TOLERANCE: f64 = 0.01;

const SCOUT_PERIOD_ERROR: f64 = 0.03;

/// A periodic system, for any depth.
#[derive(Debug, Clone)]
pub(in crate::stability) struct Problem {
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
    pub(super) tolerance: f64,
    /// The share by which a multiplier may be off that of its mesh.
    pub(super) accuracy: f64,
    /// The teeth in a period, and in the pattern of the pitch.
    pub(super) teeth: usize,
    pub(super) pattern: usize,
    pub(super) fastest_rate: f64,
    /// The largest acceleration along an axis per unit force, in 1/kg.
    pub(super) mobility: f64,
    /// The widest vector instructions that this CPU has. They do not change any result.
    pub(super) simd: pulp::Arch,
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
    pub(super) fn is_linear_in_depth(&self) -> bool {
        coupling::is_linear_in_depth(&self.cut) && self.damping.is_none()
    }

    pub(super) fn period(&self) -> f64 {
        self.cut.tooth_period() * self.teeth as f64
    }

    /// Whether the delay is the period, so that each node looks back to itself.
    pub(super) fn is_aligned(&self) -> bool {
        self.teeth == 1
    }

    pub(super) fn is_one_pattern(&self) -> bool {
        self.teeth == self.pattern
    }
}
