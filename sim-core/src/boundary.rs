//! Chooses the next depth at one speed, and reads the boundary from the trials.
//!
//! Both depend on the trials so far and on nothing else, so a sweep resumes where it stopped.

use serde::Serialize;

use crate::stability::Kind;
use crate::verdict::{Finding, Verdict};

/// The first trial is at this share of the lowest depth that the model calls critical.
const FIRST_SHARE: f64 = 0.6;
/// The most by which one trial is deeper than a stable one. A thinner island can be missed.
const CLIMB: f64 = 1.5;
/// The same, up to half of the model's critical depth.
const STRIDE: f64 = 2.5;
/// From this share of the model's critical depth on, a trial is near the boundary.
const NEAR: f64 = 0.8;
/// The least such factor, short of a cap.
const LEAST_CLIMB: f64 = 1.1;
/// The climb visits this multiple of the model's critical depth, where a thin island would be.
const PAST_EXPECTED: f64 = 1.02;
/// The share of a limit that forced vibration may use. The loop stops only growing vibration.
const ROOM: f64 = 0.7;
/// After chatter at this share of the first depth, the next trial has no depth at all.
const NEGLIGIBLE: f64 = 0.02;
/// A stable trial with a larger modulus already has the multiplier that is about to grow.
const ALMOST: f64 = 0.95;
/// Chatter that grows by less than this at every depth may be the tip of an island.
const FEEBLE: f64 = 1.03;
/// The search looks above such chatter in steps of this factor, up to the next.
const BEYOND: f64 = 1.1;
const MAX_BEYOND: f64 = 1.6;
/// Undecided trials that are this factor apart in depth are not both at the boundary.
const APART: f64 = 1.05;
/// The most trials at one speed, besides the grid's.
const MAX_TRIALS: usize = 60;

/// What one trial at one depth showed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Outcome {
    level: f64,
    finding: Finding,
    load: f64,
    stopped: bool,
    has_gaps: bool,
}

/// Which side of the boundary a trial counts for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    /// It did not chatter.
    Stable,
    /// It chattered.
    Unstable,
    /// It came too near a limit, or lost too many cycles, to tell.
    Blocked,
}

impl Outcome {
    /// A whole trial at the depth `level` in m, which used the share `load` of the rig's limits.
    pub fn new(level: f64, finding: Finding, load: f64) -> Self {
        Self {
            level,
            finding,
            load,
            stopped: false,
            has_gaps: false,
        }
    }

    /// Says whether it was ended early, near a limit.
    #[must_use]
    pub fn stopped(self, stopped: bool) -> Self {
        Self { stopped, ..self }
    }

    /// Says whether some of its samples were lost.
    #[must_use]
    pub fn with_gaps(self, has_gaps: bool) -> Self {
        Self { has_gaps, ..self }
    }

    /// The side of the boundary that it counts for.
    pub fn side(&self) -> Side {
        match (self.finding.verdict, self.finding.modulus) {
            (Verdict::Stable, _) => Side::Stable,
            (Verdict::Chatter, _) => Side::Unstable,
            _ if self.stopped => Side::Blocked,
            (_, Some(modulus)) if modulus > 1.0 => Side::Unstable,
            (_, None) if self.has_gaps => Side::Blocked,
            // Even with no signal to fit: chatter would have grown out of the noise by now.
            _ => Side::Stable,
        }
    }

    /// The logarithm of the modulus, if that agrees with the side.
    pub fn growth(&self) -> Option<f64> {
        let growth = self.finding.modulus.filter(|it| *it > 0.0)?.ln();
        let side = if growth > 0.0 {
            Side::Unstable
        } else {
            Side::Stable
        };
        (side == self.side()).then_some(growth)
    }
}

/// The search at one speed.
#[derive(Debug, Clone, Copy)]
pub struct Search<'a> {
    grid: &'a [f64],
    max_depth: f64,
    resolution: f64,
    first: f64,
    expected: Option<f64>,
}

/// What the trials at one speed say of the lowest unstable depth.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// Stability is lost at `depth`, between the trials at the two depths of `bracket`.
    Found {
        /// In m.
        depth: f64,
        /// How, if the trials show it.
        kind: Option<Kind>,
        /// In m.
        bracket: (f64, f64),
    },
    /// Every trial was stable, up to the greatest depth.
    Beyond,
    /// Stable up to this depth, beyond which the rig's limits leave no room to measure.
    OutOfRoom(f64),
}

/// A range of depths in which the trials chattered.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Band {
    /// Where chatter begins.
    pub from_m: f64,
    /// Where it ends, if it does.
    pub to_m: Option<f64>,
    /// How it begins.
    pub kind: Option<Kind>,
}

/// The depth to start from, given the model's critical depths and the set-up's own depth.
pub fn first_depth(expected: impl Iterator<Item = f64>, written: f64, max: f64) -> f64 {
    let depths = expected.map(|it| FIRST_SHARE * it).chain([written]);
    let least = depths.filter(|it| *it > 0.0).reduce(f64::min);
    least.unwrap_or(1e-3).min(max)
}

impl<'a> Search<'a> {
    /// A search from the depth `first`, which is expected to be safe, up to `max_depth`, both in
    /// m. It ends when a stable and an unstable depth differ by the share `resolution`.
    pub fn new(first: f64, max_depth: f64, resolution: f64) -> Self {
        Self {
            grid: &[],
            max_depth,
            resolution,
            first,
            expected: None,
        }
    }

    /// Tries all the depths of `grid` before it searches.
    #[must_use]
    pub fn through(self, grid: &'a [f64]) -> Self {
        Self { grid, ..self }
    }

    /// Places trials by the model's critical depth in m, which plays no part in the result.
    #[must_use]
    pub fn expecting(self, expected: Option<f64>) -> Self {
        Self { expected, ..self }
    }

    /// The depth of the next trial, or `None` when this speed is done. `trials` ascend in depth.
    pub fn next(&self, trials: &[Outcome]) -> Option<f64> {
        let untried = |depth: &f64| trials.iter().all(|trial| trial.level != *depth);
        let grid = self.grid.iter().copied();
        let room = room(trials);
        if let Some(depth) = grid.filter(untried).find(|depth| *depth <= room) {
            return Some(depth);
        }
        if trials.len() >= self.grid.len() + MAX_TRIALS {
            return None;
        }
        let next = match split(trials) {
            ([], None) => Some(self.first),
            ([], Some(upper)) if upper.level < NEGLIGIBLE * self.first => Some(0.0),
            ([], Some(upper)) => Some(upper.level / 3.0),
            (stable, None) => self.climb(stable, room),
            ([.., lower], Some(upper)) => self
                .narrow(lower, upper, trials.len())
                .or_else(|| self.look_beyond(upper, trials, room)),
        };
        next.filter(untried)
    }

    /// Whether a trial at `depth` may well be near the boundary.
    pub fn is_near(&self, trials: &[Outcome], depth: f64) -> bool {
        let below_chatter = split(trials).1.is_some_and(|upper| depth < upper.level);
        below_chatter
            || self
                .expected
                .is_some_and(|expected| depth > NEAR * expected)
    }

    fn climb(&self, stable: &[Outcome], room: f64) -> Option<f64> {
        let deepest = stable.last()?.level;
        if deepest == 0.0 {
            return Some(self.first);
        }
        let aimed = match stable {
            [.., before, last] => crossing(before, last).filter(|it| *it > deepest),
            _ => None,
        };
        let step = aimed.map_or(CLIMB, |it| PAST_EXPECTED * it / deepest);
        let expected = self.expected.map(|it| PAST_EXPECTED * it);
        let halfway = self.expected.map_or(0.0, |expected| expected / 2.0);
        // The island that the model expects may begin a little deeper on the rig.
        let just_past = (self.expected).is_some_and(|it| (it..BEYOND * it).contains(&deepest));
        let most = if just_past { BEYOND } else { CLIMB };
        let next = (deepest * step.clamp(LEAST_CLIMB, most))
            .max(halfway.min(STRIDE * deepest))
            .min(expected.filter(|it| *it > deepest).unwrap_or(f64::INFINITY))
            .min(self.max_depth);
        match next {
            _ if next <= room => Some(next),
            _ if room > LEAST_CLIMB.sqrt() * deepest => Some(room),
            _ => None,
        }
    }

    /// Chatter well below the model's critical depth can be an island that the model just misses.
    fn look_beyond(&self, first: &Outcome, trials: &[Outcome], room: f64) -> Option<f64> {
        let next = BEYOND * trials.last()?.level;
        let unexpected = self
            .expected
            .is_none_or(|expected| expected > BEYOND * first.level);
        let feeble = trials
            .iter()
            .skip_while(|trial| trial.level < first.level)
            .all(is_feeble);
        let allowed = room.min(self.max_depth).min(MAX_BEYOND * first.level);
        (unexpected && feeble && next <= allowed).then_some(next)
    }

    fn narrow(&self, lower: &Outcome, upper: &Outcome, count: usize) -> Option<f64> {
        let (low, high) = (lower.level, upper.level);
        let enough = self.resolution * high.max(NEGLIGIBLE * self.first);
        if high - low <= enough {
            return None;
        }
        // Where two multipliers meet the modulus has a corner, and interpolation alone creeps.
        let wide = high - low > 4.0 * enough;
        let Some(aim) = crossing(lower, upper).filter(|_| !(wide && count.is_multiple_of(3)))
        else {
            return Some((low + high) / 2.0);
        };
        // Just past the crossing, seen from the nearer end, so that the far end comes in.
        let past = 0.4 * enough * ((high - aim) - (aim - low)).signum();
        Some((aim + past).clamp(low + 0.4 * enough, high - 0.4 * enough))
    }
}

/// Takes the modulus from those of `trials` that have read a steady tone, such as runout, as a
/// vibration that just grows. A real one grows faster in a deeper cut, and soon plainly.
pub fn discount_tones(trials: &mut [Outcome]) {
    let is_neutral = |it: &Outcome| {
        let Finding {
            modulus,
            uncertainty,
            ..
        } = it.finding;
        let undecided = it.finding.verdict == Verdict::Undecided && !it.stopped;
        undecided
            && modulus
                .zip(uncertainty)
                .is_some_and(|(it, uncertainty)| (it - 1.0).abs() < uncertainty)
    };
    let is_suspect = |it: &Outcome| is_neutral(it) && it.side() == Side::Unstable;
    // Plain chatter between two makes them the flanks of an island.
    for run in trials.split_mut(|it| it.finding.verdict == Verdict::Chatter) {
        let mut levels = run.iter().filter(|it| is_suspect(it)).map(|it| it.level);
        if (levels.next().zip(levels.next_back())).is_some_and(|(low, high)| high > APART * low) {
            let tones = run.iter_mut().filter(|it| is_suspect(it));
            tones.for_each(|it| it.finding.modulus = None);
        }
    }
}

fn is_feeble(trial: &Outcome) -> bool {
    trial.side() == Side::Unstable
        && trial
            .finding
            .modulus
            .is_some_and(|modulus| modulus < FEEBLE)
}

/// Whether the lowest chatter among `trials`, which ascend in depth, is the tip of an island: it
/// hardly grows, and a deeper cut is stable again. The slightest change of the rig can remove it.
pub fn is_island_tip(trials: &[Outcome]) -> bool {
    let above = &trials[split(trials).0.len()..];
    let after = above.iter().position(|it| !is_feeble(it));
    after.is_some_and(|index| index > 0 && above[index].side() == Side::Stable)
}

/// The stable trials below the lowest that is not, and that one.
fn split(trials: &[Outcome]) -> (&[Outcome], Option<&Outcome>) {
    let count = trials
        .iter()
        .take_while(|trial| trial.side() == Side::Stable);
    let (stable, rest) = trials.split_at(count.count());
    (stable, rest.first())
}

/// The depth at which forced vibration would use up its room. What is left of a tap adds to a
/// trial's load, so the most generous trial is the truest.
fn room(trials: &[Outcome]) -> f64 {
    let whole = |it: &&Outcome| it.side() == Side::Stable && !it.stopped && it.level > 0.0;
    let depths = trials.iter().filter(whole);
    let most = depths
        .map(|depth| depth.level * ROOM / depth.load)
        .reduce(f64::max);
    most.unwrap_or(f64::INFINITY)
}

/// Where the line through the growth of two trials passes zero.
fn crossing(first: &Outcome, second: &Outcome) -> Option<f64> {
    let (from, to) = (first.growth()?, second.growth()?);
    Some(first.level + (second.level - first.level) * from / (from - to))
        .filter(|it| it.is_finite())
}

/// The level at which stability changes, between neighbours on opposite sides.
fn edge(lower: &Outcome, upper: &Outcome) -> f64 {
    crossing(lower, upper).unwrap_or((lower.level + upper.level) / 2.0)
}

/// The lowest unstable depth among `trials`, which ascend in depth and are all of one speed.
pub fn limit(trials: &[Outcome], max_depth: f64) -> Limit {
    let (stable, upper) = split(trials);
    let deepest = stable.last().map_or(0.0, |it| it.level);
    match (upper, bands(trials).first()) {
        (Some(upper), Some(band)) if upper.side() == Side::Unstable => Limit::Found {
            depth: band.from_m,
            kind: band.kind,
            bracket: (deepest, upper.level),
        },
        (None, _) if deepest >= max_depth => Limit::Beyond,
        _ => Limit::OutOfRoom(deepest),
    }
}

/// Every range of unstable depths among `trials`, which ascend in depth.
pub fn bands(trials: &[Outcome]) -> Vec<Band> {
    let known: Vec<&Outcome> = trials
        .iter()
        .filter(|trial| trial.side() != Side::Blocked)
        .collect();
    let runs: Vec<_> = known.chunk_by(|a, b| a.side() == b.side()).collect();
    let unstable = (0..runs.len()).filter(|run| runs[*run][0].side() == Side::Unstable);
    let band = |index: usize| {
        let (run, below) = (runs[index], runs[..index].last().and_then(|it| it.last()));
        Band {
            from_m: below.map_or(run[0].level, |below| edge(below, run[0])),
            to_m: runs
                .get(index + 1)
                .map(|above| edge(run[run.len() - 1], above[0])),
            // Chatter that rises out of the noise can defy a fit, where the trial under it does not.
            kind: (run
                .iter()
                .chain(below.filter(|it| it.finding.modulus > Some(ALMOST))))
            .find_map(|it| it.finding.kind),
        }
    };
    unstable.map(band).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MM: f64 = 1e-3;

    /// Searches a made-up rig whose modulus and load are functions of the depth in mm.
    fn search(
        grid: &[f64],
        expected: f64,
        modulus: impl Fn(f64) -> f64,
        load: impl Fn(f64) -> f64,
    ) -> Vec<Outcome> {
        let grid: Vec<f64> = grid.iter().map(|it| it * MM).collect();
        let search = Search::new(2.0 * MM, 100.0 * MM, 0.01)
            .through(&grid)
            .expecting(Some(expected * MM));
        let mut trials: Vec<Outcome> = Vec::new();
        while let Some(level) = search.next(&trials) {
            let modulus = modulus(level / MM);
            let verdict = [Verdict::Stable, Verdict::Chatter][usize::from(modulus > 1.0)];
            let finding = Finding {
                verdict,
                modulus: Some(modulus),
                ..Finding::default()
            };
            trials.push(Outcome::new(level, finding, load(level / MM)));
            trials.sort_by(|a, b| a.level.total_cmp(&b.level));
        }
        trials
    }

    fn critical(trials: &[Outcome]) -> f64 {
        match limit(trials, 100.0 * MM) {
            Limit::Found { depth, .. } => depth / MM,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_wrong_expectation_does_not_move_the_result() {
        let cornered = |depth: f64| 0.8 + 0.2 * (depth - 6.0).max(0.0).sqrt();
        for expected in [0.5, 3.0, 7.0, 40.0] {
            let trials = search(&[], expected, cornered, |_| 0.0);
            assert!((critical(&trials) / 7.0 - 1.0).abs() < 1e-3, "{trials:?}");
            assert!(trials.len() <= 12, "{} trials", trials.len());
        }
    }

    #[test]
    fn chatter_at_the_first_depth_sends_the_search_down() {
        let low = search(&[], 7.0, |depth| 0.9 + depth, |_| 0.0);
        assert!((critical(&low) / 0.1 - 1.0).abs() < 1e-3);
        assert_eq!(critical(&search(&[], 7.0, |_| 1.1, |_| 0.0)), 0.0);
    }

    #[test]
    fn a_grid_finds_an_island_that_the_climb_steps_over() {
        let island = |depth: f64| (1.05 - 0.1 * (depth - 14.5).abs()).max(0.5);
        let climbed = search(&[], 200.0, island, |_| 0.0);
        assert_eq!(limit(&climbed, 100.0 * MM), Limit::Beyond);
        let grid: Vec<f64> = (1..=68).map(|step| f64::from(step) / 4.0).collect();
        let bands = bands(&search(&grid, 200.0, island, |_| 0.0));
        assert_eq!(bands.len(), 1);
        assert!((bands[0].from_m / MM - 14.0).abs() < 0.01);
        assert!((bands[0].to_m.unwrap() / MM - 15.0).abs() < 0.01);
    }

    #[test]
    fn the_tip_of_an_island_is_told_from_a_boundary() {
        let tip = |depth: f64| (1.004 - 0.002 * (depth - 14.5).powi(2)).max(0.5);
        let trials = search(&[], 28.0, tip, |_| 0.0);
        assert!((critical(&trials) / 13.086 - 1.0).abs() < 0.01 && is_island_tip(&trials));
        assert!(!is_island_tip(&search(
            &[],
            28.0,
            |depth| 0.9 + depth / 130.0,
            |_| 0.0
        )));
    }

    #[test]
    fn an_island_that_begins_just_past_the_expected_depth_is_found() {
        let island = |depth: f64| (1.05 - 0.05 * (depth - 14.5).abs()).max(0.5);
        assert!(
            (critical(&search(
                &[],
                12.8,
                |it| if it < 13.4 { 0.5 } else { island(it) },
                |_| 0.0
            )) / 13.5
                - 1.0)
                .abs()
                < 0.01
        );
    }

    #[test]
    fn a_steady_tone_does_not_pass_for_the_boundary() {
        let search = Search::new(2.0 * MM, 100.0 * MM, 0.01).expecting(Some(31.0 * MM));
        let mut trials: Vec<Outcome> = Vec::new();
        let reviewed = |trials: &[Outcome]| {
            let mut trials = trials.to_vec();
            discount_tones(&mut trials);
            trials
        };
        while let Some(level) = search.next(&reviewed(&trials)) {
            let (verdict, modulus) = match 0.7 + level / MM / 100.0 {
                ..0.9 => (Verdict::Stable, 0.8),
                ..1.0 => (Verdict::Undecided, 1.001),
                modulus => (Verdict::Chatter, modulus),
            };
            let finding = Finding {
                verdict,
                modulus: Some(modulus),
                uncertainty: Some(0.005),
                ..Finding::default()
            };
            trials.push(Outcome::new(level, finding, 0.0));
            trials.sort_by(|a, b| a.level.total_cmp(&b.level));
        }
        assert!((critical(&reviewed(&trials)) / 30.0 - 1.0).abs() < 0.01);
    }

    #[test]
    fn forced_vibration_is_kept_inside_the_limits() {
        for grid in [&[][..], &[1.0, 5.0, 30.0]] {
            let trials = search(grid, 50.0, |_| 0.5, |depth| depth / 10.0);
            assert!(trials.iter().all(|trial| trial.load < 0.71));
            assert!(matches!(limit(&trials, 100.0 * MM), Limit::OutOfRoom(it) if it > 6.0 * MM));
        }
    }
}
