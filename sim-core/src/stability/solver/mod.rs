//! One cut at one speed: its modulus at any depth, and the depths at which it is unstable.

mod scout;

use super::coupling::{self, Coupling};
use super::equivalent::Struck;
use super::floquet::{LEVELS, Level, Problem};
use super::flow::{Flow, Oscillator};
use super::scan::{Crossing, Probe, Sample, Scan};
use super::steady::{self, Steady, SteadyMotion};
use super::{
    Band, Equivalent, Kind, Limit, Method, Multiplier, Options, Refusal, SamplingRatio, Supported,
    System,
};
use crate::cutting::{Cut, Process};

/// The tolerance of a modulus below this is that of this modulus.
const SMALL_MODULUS: f64 = 0.05;
/// Of a run of depths, one in so many is checked on a finer mesh.
const CHECK_EVERY: usize = 10;
/// A crossing is steep if the modulus changes this many times as fast as the depth.
const STEEP: f64 = 10.0;
/// A modulus this close to 1 is that of an undamped structure.
const NEUTRAL: f64 = 1e-10;
/// In a pass that lasts this many time constants of the free decay, a vibration can swell and
/// fade again so far that coarse meshes agree on a false limit. There no tolerance is looser than
/// the default.
const LONG_PASS: f64 = 10.0;

/// The steady cut that loses contact is traced on a grid, which allows no finer tolerance.
const LIFTED_TOLERANCE: f64 = 1e-3;
/// Its modulus can stay just above 1 to any depth, so a return to stability is looked for only up
/// to this many times the depth at which it was lost.
const LIFTED_REACH: f64 = 1.5;
/// What stands for a depth with no steady cut, in the search along the depth.
const UNSTEADY: Probe = Probe {
    multiplier: Multiplier {
        modulus: 3.0,
        kind: Kind::Fold,
    },
    flip_margin: None,
    blurred: false,
};

/// Predicts the stability of one cut at one speed, at any depth.
///
/// Each answer of the finite-contact method has been compared with one from a finer mesh, and
/// the mesh refined until the two agree within the tolerance.
#[derive(Debug, Clone)]
pub struct Solver {
    problem: Problem,
    options: Options,
    steady: Steady,
    substitute: Option<(Equivalent, Struck)>,
    /// The multiplier without a cut.
    idle: Multiplier,
    /// The share of the static stiffness that the support leaves.
    softening: f64,
    /// Whether a pass lasts so long that coarse meshes cannot be trusted.
    long_pass: bool,
    levels: Vec<Level>,
    /// The problem over a few teeth that last stood in for one over many.
    short: Option<Box<(Problem, Level)>>,
    /// The coarsest level that has not been found wanting.
    level: usize,
}

impl Solver {
    /// Prepares `cut` on `system` at the cut's speed. The cut's own depth plays no part.
    pub fn new(system: &Supported, cut: &Cut, options: Options) -> Result<Self, Refusal> {
        Self::of(&System::from(*system), cut, options)
    }

    /// The same for a `system` with any law and signal path.
    pub fn of(system: &System, cut: &Cut, mut options: Options) -> Result<Self, Refusal> {
        if !(cut.speed > 0.0 && cut.tooth_period().is_normal()) {
            return Err(Refusal::Invalid("the spindle speed must be positive"));
        }
        if !(1e-8..=0.1).contains(&options.tolerance) {
            return Err(Refusal::Invalid("the tolerance must be from 1e-8 to 0.1"));
        }
        if !(options.max_depth > 0.0 && options.max_depth <= 100.0) {
            return Err(Refusal::Invalid(
                "the greatest depth must be positive, and at most 100 m",
            ));
        }
        let steady = Steady::new(system, cut);
        let mut cut = *cut;
        let damping = system.process_damping.filter(|it| it.coefficient != 0.0);
        if damping.is_some_and(|damping| !damping.is_valid()) {
            return Err(Refusal::Invalid(
                "process damping needs a positive coefficient and diameter",
            ));
        }
        if options.method != Method::FiniteContact {
            if damping.is_some() {
                return Err(Refusal::Invalid(
                    "process damping needs the finite-contact method",
                ));
            }
            // An impulse has no part of its pass to miss.
            if let Process::Milling(milling) = &mut cut.process {
                milling.loss_of_contact = false;
            }
        }
        let cut = &cut;
        let axes = coupling::axes(&system.supported.structure, cut)?;
        let tooth_period = cut.tooth_period();
        let mut flow = Flow::new(system, &axes, Some(tooth_period))?;
        let (period, slowest) = match flow.feedback {
            Some(feedback) => (feedback.period, flow.multipliers(feedback.period)?[0]),
            None => (tooth_period, flow.slowest_free_multiplier(tooth_period)),
        };
        let decay = match flow.feedback {
            Some(_) => -slowest.norm().ln() / period,
            None => flow
                .oscillators
                .iter()
                .map(Oscillator::decay_rate)
                .fold(f64::INFINITY, f64::min),
        };
        let kind = if Kind::of(slowest) == Kind::Flip && period != tooth_period {
            Kind::Hopf
        } else {
            Kind::of(slowest)
        };
        let idle = Multiplier {
            modulus: (-decay * tooth_period).exp().min(f64::MAX),
            kind,
        };

        let pass = Coupling::new(cut, 1e-3, axes).reach() / cut.speed;
        let long_pass = decay * pass > LONG_PASS;
        if options.tolerance > Options::default().tolerance && long_pass {
            options.tolerance = Options::default().tolerance;
        }

        if steady::can_lift(cut) {
            options.tolerance = options.tolerance.max(LIFTED_TOLERANCE);
        }

        let mut substitute = None;
        if options.method == Method::Equivalent {
            if axes.len() > 1 || coupling::pattern_length(cut) > 1 {
                return Err(Refusal::NoEquivalent(
                    "it needs one direction of vibration and equally spaced teeth",
                ));
            }
            let equivalent = Equivalent::of(system, axes[0])?;
            substitute = Some((equivalent, equivalent.struck(tooth_period)));
            flow.open();
        } else if options.method == Method::Impact
            && flow.feedback.is_none()
            && axes.len() == 1
            && coupling::pattern_length(cut) == 1
        {
            let alone = Equivalent::new(&Supported::alone(system.supported.structure), axes[0]);
            substitute = alone
                .ok()
                .map(|equivalent| (equivalent, equivalent.struck(tooth_period)));
        }
        let impact = options.method != Method::FiniteContact;
        let mut problem = Problem::new(flow, cut, axes, impact, options.tolerance, decay)?;
        problem.damping = damping.map(|it| it.per_radian() / cut.speed);
        Ok(Self {
            problem,
            options,
            steady,
            substitute,
            idle,
            softening: (system.active_support())
                .filter(|_| system.law.is_none())
                .map_or(1.0, |support| support.gain.clamp(1e-3, 1.0)),
            long_pass,
            levels: Vec::new(),
            short: None,
            level: 0,
        })
    }

    /// Gives up with [`Refusal::Interrupted`] soon after `interrupted` first says so.
    #[must_use]
    pub fn interruptible(mut self, interrupted: fn() -> bool) -> Self {
        self.problem.interrupted = interrupted;
        self
    }

    /// The relative error that it allows, which can differ from the one asked for.
    pub fn tolerance(&self) -> f64 {
        self.options.tolerance
    }

    /// The strongest frequency of the dominant vibration at `depth` in m, in Hz. There is none
    /// without a cut, nor by the equivalent method.
    pub fn chatter_frequency(&mut self, depth: f64) -> Result<Option<f64>, Refusal> {
        if depth < 1e-30 || self.options.method == Method::Equivalent {
            return Ok(None);
        }
        // The search for a critical depth has ended this near to it.
        let near = |it: &Level| (it.last_depth() / depth - 1.0).abs() <= 1e-3;
        if let Some((problem, level)) = self.short.as_deref_mut().filter(|it| near(&it.1)) {
            return Ok(level.last_frequency(problem, self.steady.system()));
        }
        let known = self.levels.iter().rposition(near);
        let level = known.unwrap_or(self.level + usize::from(!self.problem.impact));
        if known.is_none() {
            self.probe_mesh(level, depth)?;
        }
        Ok(self.levels[level].last_frequency(&self.problem, self.steady.system()))
    }

    /// The forced vibration at `depth` in m, with the whole pass of each tooth whatever the method.
    /// A cut settles to it only if it is stable.
    pub fn steady_motion(&mut self, depth: f64) -> Result<SteadyMotion, Refusal> {
        if !(0.0..=100.0).contains(&depth) {
            return Err(Refusal::Invalid("the depth must be from 0 to 100 m"));
        }
        (self.steady).motion(depth.max(1e-30), &self.problem.interrupted)
    }

    /// The rational number that stands for τ/h, if the method samples a support.
    pub fn sampling_ratio(&self) -> Option<SamplingRatio> {
        self.problem.ratio
    }

    /// The substitute that the equivalent method chose.
    pub fn equivalent(&self) -> Option<Equivalent> {
        self.substitute
            .filter(|_| self.options.method == Method::Equivalent)
            .map(|it| it.0)
    }

    /// How fast the slowest vibration decays without a cut, in 1/s. Negative if the support is
    /// unstable by itself.
    pub fn idle_decay_rate(&self) -> f64 {
        self.problem.decay
    }

    /// The dominant multiplier at `depth`, in m.
    pub fn multiplier(&mut self, depth: f64) -> Result<Multiplier, Refusal> {
        loop {
            let coarse = self.probe(self.level, depth)?.multiplier;
            if self.problem.impact {
                return Ok(coarse);
            }
            let Probe {
                multiplier: fine,
                blurred,
                ..
            } = self.probe(self.level + 1, depth)?;
            let allowed = self.options.tolerance / 2.0 * fine.modulus.max(SMALL_MODULUS);
            // No finer mesh cures rounding.
            if blurred && fine.modulus > allowed {
                return Err(Refusal::Unresolved { depth });
            }
            if (coarse.modulus - fine.modulus).abs() <= allowed {
                return Ok(fine);
            }
            self.refine(depth)?;
        }
    }

    /// The dominant multiplier at each of some closely spaced, ascending `depths`. This is the
    /// fast way to a map: only every tenth depth and the last are checked on a finer mesh.
    pub fn multipliers(&mut self, depths: &[f64]) -> Result<Vec<Multiplier>, Refusal> {
        let mut multipliers = Vec::with_capacity(depths.len());
        for run in depths.chunks(CHECK_EVERY) {
            let (start, last) = (multipliers.len(), run.len() - 1);
            loop {
                let level = self.level;
                for depth in &run[..last] {
                    multipliers.push(self.probe(level, *depth)?.multiplier);
                }
                multipliers.push(self.multiplier(run[last])?);
                if self.level == level {
                    break;
                }
                multipliers.truncate(start);
            }
        }
        Ok(multipliers)
    }

    /// The lowest unstable depth, or `None` if there is none up to the greatest depth.
    pub fn critical_depth(&mut self) -> Result<Option<Limit>, Refusal> {
        Ok(self.bands(false)?.first().map(|band| band.from))
    }

    /// The ranges of unstable depths, in ascending order. The search ends at the greatest depth,
    /// or where vibration doubles with each tooth.
    pub fn unstable_bands(&mut self) -> Result<Vec<Band>, Refusal> {
        self.bands(true)
    }

    fn bands(&mut self, all: bool) -> Result<Vec<Band>, Refusal> {
        let only = |from: Limit| {
            Ok(Vec::from_iter(
                (from.depth <= self.options.max_depth).then_some(Band { from, to: None }),
            ))
        };
        if self.idle.modulus > 1.0 + NEUTRAL {
            return only(Limit {
                depth: 0.0,
                kind: self.idle.kind,
            });
        }
        let end = self.options.max_depth;
        let typical = Coupling::new(&self.problem.cut, end.min(1e-3), self.problem.axes);
        let impulse = typical.impulse(&typical.teeth[0])[(0, 0)];
        let closed = self
            .substitute
            .filter(|_| coupling::is_linear_in_depth(&self.problem.cut));
        if let Some(limit) = closed.and_then(|(_, struck)| struck.closed_form(impulse)) {
            return only(limit);
        }

        // Half the classical lower bound of the lobes, m ω σ / K, for the weakest mode.
        let neutral = self.idle.modulus > 1.0 - NEUTRAL;
        let strength = |mode: &Oscillator| {
            let decay = if self.problem.flow.feedback.is_some() {
                self.problem.decay
            } else {
                mode.decay_rate()
            };
            mode.stiffness() * (decay / mode.omega).min(self.softening / 2.0).max(1e-4)
        };
        let weakest = self
            .problem
            .flow
            .oscillators
            .iter()
            .map(strength)
            .fold(f64::INFINITY, f64::min);
        // Most of the work is then in the steady cut, which a scout would need too.
        let lifted = steady::can_lift(&self.problem.cut);
        let scan = Scan {
            idle: self.idle,
            start: (weakest / (2.0 * typical.sizes().1)).max(1e-12).min(end),
            end,
            threshold: if neutral { 1.0 + 1e-7 } else { 1.0 },
            precision: self.options.tolerance / if lifted { 1.0 } else { 10.0 },
            all,
            bold: lifted,
            reach: if lifted { LIFTED_REACH } else { f64::INFINITY },
        };
        let bands = |crossings: Vec<Crossing>| {
            let band = |pair: &[Crossing]| Band {
                from: Limit {
                    depth: pair[0].depth,
                    kind: pair[0].multiplier.kind,
                },
                to: pair.get(1).map(|it| it.depth),
            };
            Ok(crossings.chunks(2).map(band).collect())
        };
        if !neutral
            && !self.long_pass
            && !lifted
            && let Some(crossings) = self.scouted(&scan)?
        {
            return bands(crossings);
        }
        loop {
            let level = self.level;
            let (mut crossings, samples) =
                scan.run(&mut |depth| self.search_probe(level, depth))?;
            crossings.truncate(if all { usize::MAX } else { 1 });
            if let Some(first) = crossings
                .first_mut()
                .filter(|first| neutral && first.depth < scan.start)
            {
                first.depth = 0.0;
            }
            match self.disputed_depth(&crossings, &samples)? {
                Some(depth) => self.refine(depth)?,
                None => return bands(crossings),
            }
        }
    }

    /// A depth at which the next level of refinement disagrees with a scan.
    fn disputed_depth(
        &mut self,
        crossings: &[Crossing],
        samples: &[Sample],
    ) -> Result<Option<f64>, Refusal> {
        if self.problem.impact {
            return Ok(None);
        }
        let tolerance = self.options.tolerance;
        // At the tip of an island the slope vanishes, and no accuracy would pin the depth down.
        // A very steep slope must not excuse a large disagreement, since it may be a jump. Where
        // two multipliers meet it is real, and only a depth that was solved can be compared.
        let at_crossing = |it: &Crossing| match (it.slope * it.depth).abs() {
            steepness if steepness > STEEP => (
                it.unstable_depth,
                it.multiplier.modulus,
                tolerance / 2.0 * STEEP,
            ),
            steepness => (it.depth, 1.0, tolerance / 2.0 * steepness.max(0.005)),
        };
        let mut checks: Vec<_> = crossings
            .iter()
            .filter(|crossing| crossing.depth > 0.0)
            .map(at_crossing)
            .collect();
        if crossings.is_empty() {
            let closest = samples.iter().max_by(|a, b| a.excess.total_cmp(&b.excess));
            let at_sample = |it: &Sample| {
                (
                    it.depth,
                    it.probe.multiplier.modulus,
                    tolerance.max(-it.excess / 4.0),
                )
            };
            checks.extend(closest.into_iter().chain(samples.last()).map(at_sample));
        }
        // The lowest comes last, so that its solution is at hand for the chatter frequency.
        for (depth, modulus, allowed) in checks.into_iter().rev() {
            if (self.search_probe(self.level + 1, depth)?.multiplier.modulus - modulus).abs()
                > allowed
            {
                return Ok(Some(depth));
            }
        }
        Ok(None)
    }

    fn refine(&mut self, depth: f64) -> Result<(), Refusal> {
        if self.level + 2 >= LEVELS {
            self.level = 0;
            return Err(Refusal::Unresolved { depth });
        }
        self.level += 1;
        Ok(())
    }

    fn search_probe(&mut self, level: usize, depth: f64) -> Result<Probe, Refusal> {
        match self.probe(level, depth) {
            Err(Refusal::NoSteadyCut { .. }) => Ok(UNSTEADY),
            probe => probe,
        }
    }

    fn probe(&mut self, level: usize, depth: f64) -> Result<Probe, Refusal> {
        if !(0.0..=100.0).contains(&depth) {
            return Err(Refusal::Invalid("the depth must be from 0 to 100 m"));
        }
        if depth < 1e-30 {
            return Ok(Probe {
                multiplier: self.idle,
                flip_margin: None,
                blurred: false,
            });
        }
        if let Some((_, struck)) = &self.substitute {
            let coupling = Coupling::new(&self.problem.cut, depth, self.problem.axes);
            let impulse = depth * coupling.impulse(&coupling.teeth[0])[(0, 0)];
            return struck.probe(impulse).ok_or(Refusal::Unresolved { depth });
        }
        self.probe_mesh(level, depth)
    }

    fn probe_mesh(&mut self, level: usize, depth: f64) -> Result<Probe, Refusal> {
        let problem = &self.problem;
        if (problem.interrupted)() {
            return Err(Refusal::Interrupted);
        }

        if self.levels.len() <= level {
            self.levels.resize_with(level + 1, Level::default);
        }
        self.levels[level].probe(problem, &mut self.steady, level, depth)
    }
}
