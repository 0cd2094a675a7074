//! A measured boundary, and how far it lies from the predicted one.

use std::fmt;

use rayon::prelude::*;
use serde::Serialize;
use sim_core::boundary::{Band, Limit, bands, is_island_tip, limit};
use sim_core::stability::Kind;
use units::{Length, Speed, significant};

use super::measure::Series;
use super::uncertainty::{Budget, Cause, Uncertainty};
use crate::prediction::{Lobes, Prediction};

/// The boundary at one speed.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Point {
    pub speed_rpm: f64,
    /// None if every trial was stable, up to the greatest depth.
    pub critical_depth_m: Option<f64>,
    pub kind: Option<Kind>,
    /// The depths of the trials on either side.
    pub bracket_m: Option<(f64, f64)>,
    pub unstable: Vec<Band>,
    /// Whether that depth is only the tip of an island, above which the cut is stable again.
    pub island_tip: bool,
    /// From this depth on a hard knock turns the cut to chatter, if that was tried and can be told.
    pub knock_depth_m: Option<f64>,
    pub predicted_depth_m: Option<f64>,
    pub predicted_kind: Option<Kind>,
    /// Measured over predicted, less one.
    pub error: Option<f64>,
    pub trials: usize,
    /// How far the depth may be from the structure's true one: relative, at about 95%.
    pub uncertainty: Option<f64>,
    /// What adds most to that.
    pub uncertainty_cause: Option<Cause>,
    /// Whether theory has an answer at this speed.
    #[serde(skip)]
    solved: bool,
}

/// A speed at which the rig's limits ended the search before any chatter.
#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct OutOfRoom {
    pub speed_rpm: f64,
    pub stable_depth_m: f64,
}

/// The sizes of the errors, over the speeds with a measured and a predicted depth.
#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct Errors {
    pub speeds: usize,
    pub median: f64,
    pub percentile_90: f64,
    pub largest: f64,
    /// At how many of them the kind of loss is the predicted one.
    pub same_kind: usize,
}

/// The speeds that are done.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Boundary {
    pub boundary: Vec<Point>,
    /// Kept apart, because a missing depth in `boundary` means stability.
    pub out_of_room: Vec<OutOfRoom>,
    pub error: Option<Errors>,
    /// Speeds at which only one of measurement and theory has a critical depth.
    pub unmatched: usize,
}

impl Boundary {
    pub fn new(series: &[Series], theory: &Prediction, budget: &Budget) -> Self {
        let done = || series.iter().filter(|it| it.done);
        let speeds: Vec<f64> = done()
            .map(|it| Speed::from_rpm(it.column.abscissa()).si())
            .collect();
        let lobes = theory.lobes(&speeds);
        let (mut boundary, mut out_of_room) = (Vec::new(), Vec::new());
        let judge = |series| Point::judged(series, lobes.max_depth_m, budget);
        let judged: Vec<_> = done()
            .collect::<Vec<_>>()
            .into_par_iter()
            .map(judge)
            .collect();
        for (series, (limit, uncertainty)) in done().zip(judged) {
            match limit {
                Limit::OutOfRoom(stable_depth_m) => out_of_room.push(OutOfRoom {
                    speed_rpm: series.column.abscissa(),
                    stable_depth_m,
                }),
                limit => boundary.push(Point::new(series, limit, uncertainty, &lobes)),
            }
        }
        let lone = |it: &&Point| {
            it.solved && it.critical_depth_m.is_some() != it.predicted_depth_m.is_some()
        };
        Self {
            error: Errors::new(&boundary),
            unmatched: boundary.iter().filter(lone).count(),
            boundary,
            out_of_room,
        }
    }

    /// The uncertainty of each point that has a critical depth.
    pub fn uncertainties(&self) -> impl Iterator<Item = Uncertainty> {
        let each = self
            .boundary
            .iter()
            .filter_map(|it| it.uncertainty.zip(it.uncertainty_cause));
        each.map(|(total, largest)| Uncertainty { total, largest })
    }
}

impl Point {
    /// The limit that the trials of `series` show, and how sure it is.
    fn judged(series: &Series, max_depth: f64, budget: &Budget) -> (Limit, Option<Uncertainty>) {
        let limit = limit(&series.outcomes(), max_depth);
        let Limit::Found { depth, bracket, .. } = limit else {
            return (limit, None);
        };
        let trials = &series.trials;
        let (below, rest) =
            trials.split_at(trials.partition_point(|trial| trial.level < bracket.1));
        (
            limit,
            rest.first().map(|upper| budget.of(depth, below, upper)),
        )
    }

    fn new(series: &Series, limit: Limit, uncertainty: Option<Uncertainty>, lobes: &Lobes) -> Self {
        let speed_rpm = series.column.abscissa();
        let (critical_depth_m, kind, bracket_m) = match limit {
            Limit::Found {
                depth,
                kind,
                bracket,
            } => (Some(depth), kind, Some(bracket)),
            _ => (None, None, None),
        };
        let mut solved = lobes.boundary.iter();
        let theory = solved.find(|it| (it.speed_rpm / speed_rpm - 1.0).abs() < 1e-12);
        let predicted_depth_m = theory.and_then(|theory| theory.critical_depth_m);
        let both = critical_depth_m.zip(predicted_depth_m.filter(|it| *it > 0.0));
        Self {
            speed_rpm,
            critical_depth_m,
            kind,
            bracket_m,
            unstable: bands(&series.outcomes()),
            island_tip: is_island_tip(&series.outcomes()),
            knock_depth_m: match sim_core::boundary::limit(&series.recoveries(), 0.0) {
                Limit::Found { depth, .. } => Some(depth),
                Limit::Beyond if !series.knocks.is_empty() => critical_depth_m,
                _ => None,
            },
            predicted_depth_m,
            predicted_kind: theory.and_then(|theory| theory.kind),
            error: both.map(|(measured, predicted)| measured / predicted - 1.0),
            trials: series.trials.len(),
            uncertainty: uncertainty.map(|it| it.total),
            uncertainty_cause: uncertainty.map(|it| it.largest),
            solved: theory.is_some(),
        }
    }
}

impl Errors {
    fn new(points: &[Point]) -> Option<Self> {
        let compared = || points.iter().filter(|point| point.error.is_some());
        let mut sizes: Vec<f64> = compared().filter_map(|it| it.error).map(f64::abs).collect();
        sizes.sort_by(f64::total_cmp);
        let (count, largest) = (sizes.len(), *sizes.last()?);
        Some(Self {
            speeds: count,
            median: (sizes[(count - 1) / 2] + sizes[count / 2]) / 2.0,
            percentile_90: sizes[(9 * count).div_ceil(10) - 1],
            largest,
            same_kind: compared().filter(|it| it.kind == it.predicted_kind).count(),
        })
    }
}

impl fmt::Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, most, largest] =
            [self.median, self.percentile_90, self.largest].map(|it| significant(100.0 * it, 2));
        write!(
            f,
            "{median}% at the median, {most}% at nine speeds in ten, {largest}% at most"
        )
    }
}

impl fmt::Display for Boundary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut limits: Vec<(f64, &Point)> = self
            .boundary
            .iter()
            .filter_map(|it| Some((it.critical_depth_m?, it)))
            .collect();
        limits.sort_by(|a, b| a.0.total_cmp(&b.0));
        let ends = [
            ("lowest limit", limits.first()),
            ("highest limit", limits.last()),
        ];
        for (label, end) in ends.into_iter().take(limits.len()) {
            if let Some((depth, point)) = end {
                let kind = point.kind.map_or("kind unknown", Kind::name);
                let (depth, speed) = (Length(*depth), point.speed_rpm);
                writeln!(f, "  {label:<15} {depth} at {speed:.0} rpm ({kind})")?;
            }
        }
        let mut stated: Vec<f64> = self
            .boundary
            .iter()
            .filter_map(|it| it.uncertainty)
            .collect();
        stated.sort_by(f64::total_cmp);
        if let Some(largest) = stated.last() {
            let [median, largest] =
                [stated[stated.len() / 2], *largest].map(|it| significant(100.0 * it, 2));
            writeln!(
                f,
                "  uncertainty     {median}% at the median, {largest}% at most"
            )?;
        }
        if let Some(errors) = &self.error {
            writeln!(f, "  from theory     {errors}")?;
            let (same, all) = (errors.same_kind, errors.speeds);
            writeln!(
                f,
                "  kind of loss    as predicted at {same} of {all} speeds"
            )?;
        }
        let returns = |it: &&Point| it.unstable.iter().any(|band| band.to_m.is_some());
        let counts = [
            (
                "no chatter",
                self.boundary.len() - limits.len(),
                "stable to the greatest depth",
            ),
            (
                "islands",
                self.boundary.iter().filter(returns).count(),
                "stable again further up",
            ),
            (
                "island tips",
                self.boundary.iter().filter(|it| it.island_tip).count(),
                "the limit is feeble chatter, which a slight change of the rig removes",
            ),
            (
                "unsafe zone",
                self.boundary
                    .iter()
                    .filter(|it| {
                        it.knock_depth_m
                            .is_some_and(|depth| Some(depth) < it.critical_depth_m)
                    })
                    .count(),
                "below the limit, the knock turns a stable cut to chatter",
            ),
            (
                "unmatched",
                self.unmatched,
                "only one of rig and theory has a limit",
            ),
            (
                "out of room",
                self.out_of_room.len(),
                "[limits] or lost cycles ended the search",
            ),
        ];
        let all = self.boundary.len() + self.out_of_room.len();
        for (label, count, meaning) in counts.into_iter().filter(|count| count.1 > 0) {
            writeln!(f, "  {label:<15} at {count} of {all} speeds: {meaning}")?;
        }
        Ok(())
    }
}
