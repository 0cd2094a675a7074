//! A quick search along the depth, where each depth is costly.
//!
//! A *scout* is the same problem on a coarse mesh, with a short common period of teeth and samples.
//! It searches the whole range of depths. The problem itself is then solved only where the scout
//! changes stability, or nearly does. If the two do not agree there, the scout is dropped.

use super::{STEEP, Solver, UNSTEADY};
use crate::stability::Refusal;
use crate::stability::floquet::{Level, Problem};
use crate::stability::scan::{Crossing, Probe, Sample, Scan};

/// The relative width to which the scout narrows a crossing.
const PRECISION: f64 = 0.02;
/// The scout's modulus, and the depth of its crossing, may be off by this much.
const TRUST: f64 = 0.08;
/// With the true period of the samples, it is off by less than this.
const PLAIN: f64 = 0.02;
/// The share by which its slope is expected to be off.
const SLOPE_ERROR: f64 = 0.03;
/// The most depths that are tried at one crossing.
const MAX_STEPS: usize = 7;

impl Solver {
    /// Whether the cut is stable at `depth`. A rough look settles that unless it is near the limit.
    pub(in crate::stability) fn is_stable(&mut self, depth: f64) -> bool {
        if !self.problem.impact && !self.long_pass && (1e-30..=100.0).contains(&depth) {
            let mut rough = self.problem.rough();
            rough.seeks_one_depth = true;
            let probe = self.probe_other(&rough, &mut Level::default(), 0, depth);
            match probe.map(|it| it.multiplier.modulus - 1.0) {
                Ok(excess) if excess.abs() > PLAIN => return excess < 0.0,
                _ => {}
            }
        }
        self.multiplier(depth).is_ok_and(|it| it.modulus < 1.0)
    }

    /// The crossings of `scan`, if a scout finds them and the problem bears it out.
    pub(super) fn scouted(&mut self, scan: &Scan) -> Result<Option<Vec<Crossing>>, Refusal> {
        let Some(scout) = self.problem.scout() else {
            return Ok(None);
        };
        self.problem.seeks_one_depth = true;
        let crossings = self.follow(&scout, scan);
        self.problem.seeks_one_depth = false;
        crossings
    }

    fn follow(&mut self, scout: &Problem, scan: &Scan) -> Result<Option<Vec<Crossing>>, Refusal> {
        let quick = Scan {
            precision: PRECISION,
            bold: true,
            ..*scan
        };
        let mut level = Level::default();
        let found = quick.run(&mut |depth| self.probe_other(scout, &mut level, 0, depth));
        let Ok((mut crossings, samples)) = found else {
            return Ok(None);
        };
        crossings.truncate(if scan.all { usize::MAX } else { 1 });
        for Sample { depth, excess, .. } in near_misses(&samples) {
            let probe = self.search_probe(self.level, depth)?;
            if probe.blurred || (probe.multiplier.modulus - 1.0) / excess < 0.5 {
                return Ok(None);
            }
        }
        // The lowest comes last, so that its solution is at hand for the chatter frequency.
        for crossing in crossings.iter_mut().rev() {
            let found = match self.polish(*crossing)? {
                None => self.bracket(scan, crossing)?,
                polished => polished,
            };
            match found.filter(|it| it.depth <= scan.end) {
                Some(found) => *crossing = found,
                None => return Ok(None),
            }
        }
        Ok(crossings
            .is_sorted_by(|a, b| a.depth < b.depth)
            .then_some(crossings))
    }

    /// The problem's own crossing near the scout's, by the secant rule.
    fn polish(&mut self, rough: Crossing) -> Result<Option<Crossing>, Refusal> {
        let steepness = (rough.slope * rough.depth).abs();
        if !(0.005..STEEP).contains(&steepness) {
            return Ok(None);
        }
        let (tolerance, short) = (self.options.tolerance, self.problem.shortened());
        let (mut found, mut last) = (rough, None::<(f64, f64)>);
        for _ in 0..MAX_STEPS {
            let (depth, probe) = (found.depth, self.search_probe(self.level, found.depth)?);
            let (excess, mut slope_error) = (probe.multiplier.modulus - 1.0, 10.0 * SLOPE_ERROR);
            if let Some((before, then)) = last.replace((depth, excess)) {
                let slope = (excess - then) / (depth - before);
                slope_error = (5.0 * (depth / before - 1.0))
                    .abs()
                    .max((slope / found.slope - 1.0).abs());
                found.slope = slope;
            }
            let step = -excess / found.slope;
            (found.depth, found.multiplier) = (depth + step, probe.multiplier);
            let trusted = excess.abs() < TRUST
                && (found.depth / rough.depth - 1.0).abs() < TRUST
                && (0.6..1.6).contains(&(found.slope / rough.slope));
            if probe.blurred || !trusted {
                return Ok(None);
            }
            let is_within = |slope_error: f64| (step / depth).abs() * slope_error < tolerance / 5.0;
            let disagreement = match &short {
                // The mesh of a pass errs alike in a period of a few teeth and in one of many.
                Some(short) if is_within(slope_error) => {
                    let (number, mut level) = (self.level, Level::default());
                    let coarse =
                        self.probe_other(short, &mut Level::default(), number, found.depth)?;
                    let fine = self.probe_other(short, &mut level, number + 1, found.depth)?;
                    self.short = Some(Box::new((short.clone(), level)));
                    fine.multiplier.modulus - coarse.multiplier.modulus
                }
                None if is_within(slope_error.min(SLOPE_ERROR)) => {
                    self.search_probe(self.level + 1, found.depth)?
                        .multiplier
                        .modulus
                        - 1.0
                }
                _ => continue,
            };
            if disagreement.abs() <= tolerance / 2.0 * steepness {
                found.depth -= disagreement / found.slope;
                return Ok(Some(found));
            }
            if is_within(slope_error) {
                self.refine(depth)?;
                last = None;
            }
        }
        Ok(None)
    }

    /// The same from both sides, for a crossing that is steep or has a corner beside it.
    fn bracket(&mut self, scan: &Scan, rough: &Crossing) -> Result<Option<Crossing>, Refusal> {
        let (level, depths) = (
            self.level,
            [-TRUST, TRUST].map(|it| rough.depth * (1.0 + it / 2.0)),
        );
        let found = scan.between(depths, &mut |depth| self.search_probe(level, depth))?;
        match found.filter(|it| it.slope * rough.slope > 0.0) {
            Some(found) if self.disputed_depth(&[found], &[])?.is_none() => Ok(Some(found)),
            _ => Ok(None),
        }
    }

    /// Probes a stand-in for the problem, with the mesh of this `number`.
    fn probe_other(
        &mut self,
        problem: &Problem,
        level: &mut Level,
        number: usize,
        depth: f64,
    ) -> Result<Probe, Refusal> {
        match level.probe(problem, &mut self.steady, number, depth) {
            Err(Refusal::NoSteadyCut { .. }) => Ok(UNSTEADY),
            probe => probe,
        }
    }
}

/// The `samples` that come nearer to a change of stability than their neighbours, and near enough
/// for the scout's error to matter.
fn near_misses(samples: &[Sample]) -> impl Iterator<Item = Sample> {
    (1..samples.len()).filter_map(|index| {
        let sample = samples[index];
        let further = |other: &Sample| other.excess / sample.excess >= 1.0;
        let nearest = further(&samples[index - 1]) && samples.get(index + 1).is_none_or(further);
        (nearest && sample.excess.abs() < TRUST).then_some(sample)
    })
}
