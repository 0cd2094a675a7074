//! From the responses along and across the axes to one model.

use std::f64::consts::TAU;
use std::ops::Range;

use super::candidate::{Bounds, Candidate, Chain, Factor};
use super::coupling::couple;
use super::lines::{Line, Response, misfit};
use super::model::Model;
use super::poles::peaks;
use super::refine::{Point, Problem};
use super::search::OrderSelection;
use crate::Axis;
use crate::linalg::Complex;
use crate::path::Filter;
use crate::structure::Mode;

/// Fewer lines than this above the noise are no measurement.
const FEWEST_LINES: usize = 28;
/// The response across two axes is trusted to this share of those along them. Its path is that
/// of one axis's sensor and the other's actuator, which the model does not have.
const ACROSS: f64 = 1e-2;

/// The highest mode that the loop can follow, as a share of the sample rate.
const HIGHEST_MODE: f64 = 0.395;

/// Why there is no model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// Hardly a line stands above the noise.
    #[error("the displacement along {0} hardly follows the force")]
    Silent(Axis),
    /// The response has no sharp peak.
    #[error("no mode along {0} was found")]
    NoMode(Axis),
    /// The structure moves against the force.
    #[error(
        "along {0} the structure moves against the force; the sign of the sensor or the actuator is reversed"
    )]
    Reversed(Axis),
    /// The path has more resonances than a filter has room for.
    #[error("the signal path along {0} is too intricate to model")]
    Intricate(Axis),
    /// The caller said to stop.
    #[error("it was interrupted")]
    Interrupted,
}

/// What was found along one axis.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AxisFit {
    /// The axis.
    pub axis: Axis,
    /// The path beyond what was known. Its delay is negative if the loop allows for too much.
    pub path: Filter,
    /// The standard deviation of that delay, in s.
    pub delay_deviation: f64,
    /// How far the modes' stiffness may be off because the path can pass for it: relative, at
    /// about 95%.
    pub stiffness_uncertainty: f64,
    /// The frequencies, in Hz, of sharp peaks that belong to the path and not to the structure.
    pub resonances: Vec<f64>,
    /// The driving point's lines that stand above the noise, and were fitted.
    pub lines: Vec<Line>,
}

impl AxisFit {
    /// Makes the lines those of a loop that allows for `later` seconds more latency.
    pub fn advance(&mut self, later: f64) {
        for line in &mut self.lines {
            line.value *= Complex::cis(TAU * line.frequency * later);
        }
    }
}

/// The modes and the paths of a rig.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Identified {
    /// In rising frequency.
    pub modes: Vec<Mode>,
    /// One for each axis that was driven.
    pub axes: Vec<AxisFit>,
    /// The largest answer across two axes that no mode's shape explains, as a share.
    pub cross_talk: f64,
}

/// Identifies what `responses` show beyond all that is `known`: the sampling, any part of the
/// path, and modes outside the band. The pure delay is sought within `delays`, in s. A peak with
/// more than `most_damping` is taken for the path's. `go_on` is asked often.
pub fn identify(
    responses: &[Response],
    known: &Model,
    delays: Range<f64>,
    most_damping: f64,
    go_on: &dyn Fn() -> bool,
) -> Result<Identified, Failure> {
    let mut separate = Candidate {
        modes: Vec::new(),
        chains: Vec::new(),
    };
    let (mut axes, mut points, mut bounds) = (Vec::new(), Vec::new(), None);
    for response in responses
        .iter()
        .filter(|response| response.output == response.input)
    {
        let axis = response.input;
        let bulk_delay = response.bulk_delay(
            &(delays.start..delays.end + known.path[axis].mean_delay()),
            known.step,
        );
        let mut lines = response.thinned(bulk_delay).lines;
        lines.retain(Line::is_audible);
        if lines.len() < FEWEST_LINES {
            return Err(Failure::Silent(axis));
        }
        let (low, high) = (
            TAU * lines[0].frequency,
            TAU * lines[lines.len() - 1].frequency,
        );
        let point =
            |it: &Line| Point::new(known, axis, axis, it, it.relative_error() * it.value.norm());
        let problem = Problem {
            points: lines.iter().map(point).collect(),
            bounds: Bounds {
                modes: (
                    low.ln(),
                    (3.0 * high).min(HIGHEST_MODE * TAU / known.step).ln(),
                ),
                heard: high.ln(),
                path: (low.ln(), (30.0 * high).ln()),
                delay: (delays.start, delays.end),
                most_damping: 1.5 * most_damping,
            },
        };
        let bulk_delay = bulk_delay - known.path[axis].mean_delay();
        let bare = |(line, point): (&Line, &Point)| {
            let factor = Complex::cis(TAU * line.frequency * bulk_delay) / point.aliases[0].known;
            Line {
                frequency: line.frequency,
                value: line.value * factor,
                noise: line.noise * factor.norm(),
            }
        };
        let peaks = peaks(
            &lines
                .iter()
                .zip(&problem.points)
                .map(bare)
                .collect::<Vec<_>>(),
            most_damping,
        );
        if peaks.is_empty() {
            return Err(Failure::NoMode(axis));
        }
        let search = OrderSelection {
            problem: &problem,
            axis,
            step: known.step,
            go_on,
        };
        let (start, agreement) = search.start(&peaks);
        if agreement < 0.0 {
            return Err(Failure::Reversed(axis));
        }
        let found = search.run(&start, bulk_delay);
        if !go_on() {
            return Err(Failure::Interrupted);
        }
        axes.push(AxisFit {
            axis,
            path: Filter::default(),
            delay_deviation: problem.deviations(&found.fit)[3 * found.fit.candidate.modes.len()],
            stiffness_uncertainty: found.stiffness_uncertainty,
            resonances: Vec::new(),
            lines,
        });
        separate.modes.extend(found.fit.candidate.modes);
        separate.chains.extend(found.fit.candidate.chains);
        points.extend(problem.points);
        bounds = Some(problem.bounds);
    }

    let mut cross_talk = 0.0;
    if let Some(bounds) = bounds.filter(|_| axes.len() > 1) {
        points.extend(across(responses, known, &separate));
        let any = (f64::MIN, f64::MAX);
        let bounds = Bounds {
            modes: (any.0, (HIGHEST_MODE * TAU / known.step).ln()),
            heard: any.1,
            path: any,
            ..bounds
        };
        let coupled = couple(&separate, &Problem { points, bounds });
        (separate, cross_talk) = (coupled.candidate, coupled.cross_talk);
    }
    for (fit, chain) in axes.iter_mut().zip(&separate.chains) {
        fit.path = filter(chain).ok_or(Failure::Intricate(chain.axis))?;
        fit.resonances
            .extend(chain.factors.iter().filter_map(|factor| match factor {
                Factor::Resonance([frequency, zeta]) if zeta.exp() < most_damping => {
                    Some(frequency.exp() / TAU)
                }
                _ => None,
            }));
    }
    let mut modes: Vec<Mode> = separate.modes.iter().map(|mode| mode.mode()).collect();
    modes.sort_by(|a, b| a.frequency().total_cmp(&b.frequency()));
    Ok(Identified {
        modes,
        axes,
        cross_talk,
    })
}

fn filter(chain: &Chain) -> Option<Filter> {
    let delayed = Filter::default().with_delay(chain.delay);
    chain
        .factors
        .iter()
        .try_fold(delayed, |filter, factor| filter.then(&factor.filter()))
}

/// The lines of the responses across two axes, weighted by the size of those along them.
fn across(responses: &[Response], known: &Model, separate: &Candidate) -> Vec<Point> {
    let mut plain = separate.plain();
    let mut points = Vec::new();
    for response in responses
        .iter()
        .filter(|response| response.output != response.input)
    {
        let Response { output, input, .. } = *response;
        let Some(chain) = separate.chains.iter().find(|chain| chain.axis == output) else {
            continue;
        };
        for line in response.thinned(chain.delay).lines {
            let mut point = Point::new(known, output, input, &line, 0.0);
            let along =
                [output, input].map(|it| plain.response(it, it, &point.aliases, &mut []).norm());
            point.error = line.noise.hypot(ACROSS * along[0].max(along[1]));
            points.push(point);
        }
    }
    points
}

impl Model {
    /// How far `lines` along `axis` lie from this model beyond their noise, as a share of their
    /// size. Both are root mean squares over the band, so the peaks count most.
    pub fn misfit(&self, axis: Axis, lines: &[Line]) -> f64 {
        misfit(lines, |line| {
            self.response(axis, axis, lines[line].frequency)
        })
    }
}
