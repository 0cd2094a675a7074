//! The stability boundary over a range of speeds.

use serde::Serialize;
use sim_core::cutting::{Cut, Process};
use sim_core::stability::{Band, Kind, Refusal, SamplingRatio, Solver};
use units::{Range, Speed};

use super::band::{DepthBand, Uncertainties};
use super::finish::{Finish, depth_within};
use super::{Prediction, Watch, in_parallel};
use crate::error::Error;

/// A range of unstable depths.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct UnstableBand {
    /// Where stability is lost.
    pub from_m: f64,
    /// Where it returns, if it does.
    pub to_m: Option<f64>,
    /// How it is lost.
    pub kind: Kind,
}

/// The boundary at one speed.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct BoundaryPoint {
    /// The spindle speed.
    pub speed_rpm: f64,
    /// The lowest unstable depth, if there is one up to the greatest depth searched.
    pub critical_depth_m: Option<f64>,
    /// How stability is lost there.
    pub kind: Option<Kind>,
    /// Every range of unstable depths, islands included.
    pub unstable: Vec<UnstableBand>,
    /// What stood for τ/h.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sampling: Option<Sampling>,
    /// The cut at the critical depth, if that was asked for.
    #[serde(flatten)]
    pub finish: Option<Finish>,
    /// The range of the critical depth, if the model is uncertain.
    #[serde(flatten)]
    pub band: Option<DepthBand>,
    /// The greatest safe depth that keeps to a tolerance on the form error, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerated_depth_m: Option<f64>,
}

/// What is asked of each speed besides its critical depth and the cut there.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(super) struct Demands {
    pub uncertainties: Option<Uncertainties>,
    pub max_form_error_m: Option<f64>,
}

/// A speed at which there is no answer.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Refused {
    /// The spindle speed.
    pub speed_rpm: f64,
    /// Why.
    pub reason: String,
}

/// A peak of the boundary.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct BestSpeed {
    /// The spindle speed.
    pub speed_rpm: f64,
    /// The critical depth, or the greatest depth searched if there is none. It is less where the
    /// uncertainties or a tolerance on the form error allow less.
    pub depth_m: f64,
    /// The removal rate at that depth, for a milling cutter whose diameter is known.
    pub removal_rate_m3_per_s: Option<f64>,
    /// That rate over the rate of the cut as it is set, if it has any depth.
    pub removal_ratio: Option<f64>,
    /// The cut at that depth, if that was asked for.
    #[serde(flatten)]
    pub finish: Option<Finish>,
}

/// The boundary at each speed.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Lobes {
    /// The speeds that have an answer, in the order given.
    pub boundary: Vec<BoundaryPoint>,
    /// The speeds that have none. They are kept apart, because a missing depth means stability.
    pub refused: Vec<Refused>,
    /// The peaks that remove the most metal, best first; at most three.
    pub best: Vec<BestSpeed>,
    /// The greatest depth searched.
    pub max_depth_m: f64,
}

/// Every unstable band; or, if depths beyond the first cannot be resolved, where that one starts.
pub(super) fn bands(solver: &mut Solver) -> Result<Vec<UnstableBand>, Refusal> {
    let first_only = |solver: &mut Solver| {
        Ok(Vec::from_iter(
            solver.critical_depth()?.map(|from| Band { from, to: None }),
        ))
    };
    let bands = solver.unstable_bands().or_else(|_| first_only(solver))?;
    Ok(bands
        .iter()
        .map(|band| UnstableBand {
            from_m: band.from.depth,
            to_m: band.to,
            kind: band.from.kind,
        })
        .collect())
}

impl Prediction {
    /// The rising `speeds` in rad/s; or, if none are given, `count` from half to twice the cut's own.
    pub fn speeds_or_around(
        &self,
        speeds: Option<&[Speed]>,
        count: usize,
    ) -> crate::error::Result<Vec<f64>> {
        let around = Range {
            from: Speed(self.cut.speed / 2.0),
            to: Speed(self.cut.speed * 2.0),
            count,
        };
        let speeds = speeds.map_or_else(|| around.values(), <[_]>::to_vec);
        match speeds.first().copied().unwrap_or_default() {
            first if first.si() > 0.0 => Ok(speeds.into_iter().map(Speed::si).collect()),
            first => Err(Error::input(format!(
                "--speeds must start above zero, not at {first}"
            ))),
        }
    }

    /// The boundary at ascending `speeds` in rad/s, on all cores.
    pub fn lobes(&self, speeds: &[f64]) -> Lobes {
        self.lobes_watched(speeds, &|| true)
    }

    /// As [`lobes`](Self::lobes), leaving out the speeds at which `watch` says to stop.
    pub fn lobes_watched(&self, speeds: &[f64], watch: Watch<'_>) -> Lobes {
        self.lobes_for(None, speeds, watch)
    }

    /// The same, and with any `demands` also the steady cut at each limit.
    pub(super) fn lobes_for(
        &self,
        demands: Option<Demands>,
        speeds: &[f64],
        watch: Watch<'_>,
    ) -> Lobes {
        let solve = |speed: f64| -> Result<BoundaryPoint, Refusal> {
            let mut solver = self.solver(speed)?;
            let unstable = bands(&mut solver)?;
            let mut point = BoundaryPoint {
                speed_rpm: Speed(speed).rpm(),
                critical_depth_m: unstable.first().map(|band| band.from_m),
                kind: unstable.first().map(|band| band.kind),
                unstable,
                sampling: solver.sampling_ratio().map(Sampling::from),
                ..BoundaryPoint::default()
            };
            let Some(demands) = demands else {
                return Ok(point);
            };
            let finish = point
                .critical_depth_m
                .map(|it| self.finish(&mut solver, speed, it));
            point.finish = Some(finish.transpose()?.unwrap_or_default());
            let limit = point.critical_depth_m.unwrap_or(self.options.max_depth);
            point.band = demands
                .uncertainties
                .map(|it| it.band(self, speed, limit))
                .transpose()?;
            let safe = point.band.map_or(limit, |band| band.safe_depth_m);
            let tolerated = demands
                .max_form_error_m
                .map(|it| depth_within(&mut solver, safe, it));
            point.tolerated_depth_m = tolerated.transpose()?;
            Ok(point)
        };

        let mut lobes = Lobes {
            boundary: Vec::new(),
            refused: Vec::new(),
            best: Vec::new(),
            max_depth_m: self.options.max_depth,
        };
        for (speed, result) in in_parallel(speeds, watch, solve) {
            match result {
                Ok(point) => lobes.boundary.push(point),
                Err(Refusal::Interrupted) => {}
                Err(refusal) => lobes.refused.push(Refused {
                    speed_rpm: Speed(speed).rpm(),
                    reason: refusal.to_string(),
                }),
            }
        }
        lobes.best = lobes.peaks(&self.cut);
        for best in lobes.best.iter_mut().filter(|_| demands.is_some()) {
            let speed = Speed::from_rpm(best.speed_rpm).si();
            let solver = self.solver(speed).ok();
            best.finish = solver.and_then(|mut it| self.finish(&mut it, speed, best.depth_m).ok());
        }
        lobes
    }
}

impl Lobes {
    /// How deep one can cut at `point`, as far as was searched, in m.
    pub fn stable_depth(&self, point: &BoundaryPoint) -> f64 {
        point.critical_depth_m.unwrap_or(self.max_depth_m)
    }

    /// The same within the uncertainties and the tolerance on the form error, if there are any.
    fn usable_depth(&self, point: &BoundaryPoint) -> f64 {
        let limited = point
            .tolerated_depth_m
            .or(point.band.map(|it| it.safe_depth_m));
        limited.unwrap_or(self.stable_depth(point))
    }

    /// The point with the lowest critical depth.
    pub fn lowest(&self) -> Option<&BoundaryPoint> {
        let limited = self
            .boundary
            .iter()
            .filter(|point| point.critical_depth_m.is_some());
        limited.min_by(|a, b| self.stable_depth(a).total_cmp(&self.stable_depth(b)))
    }

    /// The largest relative change that a rational τ/h made in the support's period.
    pub fn largest_period_error(&self) -> Option<f64> {
        self.boundary
            .iter()
            .filter_map(|point| Some(point.sampling?.period_error.abs()))
            .reduce(f64::max)
    }

    pub(super) fn peaks(&self, cut: &Cut) -> Vec<BestSpeed> {
        // The section of metal that one turn removes, per metre of depth.
        let area = match &cut.process {
            Process::Milling(it) => it.diameter.map(|diameter| {
                diameter * it.radial_immersion * it.feed_per_tooth * cut.teeth as f64
            }),
            Process::Interrupted(_) => None,
        };
        let rates: Vec<f64> = self
            .boundary
            .iter()
            .map(|point| self.usable_depth(point) * point.speed_rpm)
            .collect();
        let mut order: Vec<usize> = (0..rates.len())
            .filter(|index| is_peak(&rates, *index))
            .collect();
        order.sort_by(|a, b| rates[*b].total_cmp(&rates[*a]));
        let best = |index: usize| BestSpeed {
            speed_rpm: self.boundary[index].speed_rpm,
            depth_m: self.usable_depth(&self.boundary[index]),
            finish: None,
            removal_rate_m3_per_s: area.map(|area| area * rates[index] / 60.0),
            removal_ratio: (cut.depth > 0.0)
                .then(|| rates[index] / (cut.depth * Speed(cut.speed).rpm())),
        };
        order.into_iter().take(3).map(best).collect()
    }
}

/// Whether the rates fall by a fifth on each side of `index` before they pass it. A ripple on the
/// flank of a higher peak is not a choice of its own.
fn is_peak(rates: &[f64], index: usize) -> bool {
    let height = rates[index];
    // On a rising flank this spares the long look back.
    if rates.get(index + 1).is_some_and(|next| *next > height) {
        return false;
    }
    let decides = |rate: &&f64| **rate > height || **rate < 0.8 * height;
    let sides = [
        rates[..index].iter().rfind(decides),
        rates[index..].iter().find(decides),
    ];
    height > 0.0 && sides.into_iter().flatten().all(|rate| *rate < height)
}

/// The rational number that stood for τ/h.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Sampling {
    /// So many support samples…
    pub samples: usize,
    /// …take as long as so many teeth.
    pub teeth: usize,
    /// The relative change that this made in the support's period.
    pub period_error: f64,
}

impl From<SamplingRatio> for Sampling {
    fn from(
        SamplingRatio {
            samples,
            teeth,
            period_error,
        }: SamplingRatio,
    ) -> Self {
        Self {
            samples,
            teeth,
            period_error,
        }
    }
}
