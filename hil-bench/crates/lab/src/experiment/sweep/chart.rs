//! Trials drawn over theory.

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use sim_core::boundary::Side;
use sim_core::stability::{Kind, Method};
use sim_core::verdict::Verdict;
use units::{Range, Ratio, Speed};

use super::lobes::{Boundary, Point};
use super::measure::Sweep;
use super::plane::{Column, LobesPlane, Plane};
use super::report::SweepReport;
use super::trial::Trial;
use crate::error::Result;
use crate::prediction::{ControlChart, Curve, Prediction, lobes_panel, method_name, tuner};

/// The points along each axis at which theory is drawn.
const THEORY_POINTS: usize = 241;
/// The same for a sweep that stopped early, whose user is waiting.
const FEW_POINTS: usize = 41;

pub(super) fn figure(report: &SweepReport, sweep: &Sweep, compare: &[Method]) -> Result<Figure> {
    let source = if report.simulated {
        "Simulated"
    } else {
        "Measured"
    };
    let calibrated = if report.calibrated {
        ", after calibration"
    } else {
        ""
    };
    let partial = if report.complete {
        ""
    } else {
        " The sweep stopped early."
    };
    let figure = Figure::new(format!("{source} trials over theory: {}", report.name))
        .note(format!("Rig: {}{calibrated}.{partial}", report.rig));
    let points = if report.complete {
        THEORY_POINTS
    } else {
        FEW_POINTS
    };
    match sweep.plane {
        Plane::Lobes(plane) => lobes(figure, report, sweep, plane, compare, points),
        Plane::Support { periods_s, gains } => {
            let theory = tuner(sweep.setup.model(), sweep.truth());
            let (periods, gains) = (across(periods_s, points), across(gains, points / 2));
            let panel = ControlChart::new(&theory, &periods, &gains, &|| true).panel();
            let agreement = report.agreement.unwrap_or_default();
            Ok(figure
                .note(format!("Theory is stable where shaded: {agreement}."))
                .panel(with_trials(panel, report)))
        }
    }
}

/// `count` values over the span of `values`, or around them if there is only one.
fn across(values: &[f64], count: usize) -> Vec<f64> {
    let (from, to) = (values[0], values[values.len() - 1]);
    let margin = if from == to { 0.1 * from.abs() } else { 0.0 };
    let (from, to) = (Ratio(from - margin), Ratio(to + margin));
    Range { from, to, count }.si()
}

fn lobes(
    mut figure: Figure,
    report: &SweepReport,
    sweep: &Sweep,
    plane: &LobesPlane,
    compare: &[Method],
    points: usize,
) -> Result<Figure> {
    let rpm = across(&plane.speeds_rpm, points);
    let speeds: Vec<f64> = rpm.iter().map(|it| Speed::from_rpm(*it).si()).collect();
    let theory = Prediction::on(sweep.setup, sweep.truth(), sweep.solver)?;
    let mut theories = vec![("theory", theory)];
    theories.extend(theory.without_support().map(|it| ("no support", it)));
    theories.extend(compare.iter().map(|it| (method_name(*it), theory.by(*it))));

    let trials = report.series.iter().flat_map(|it| &it.trials);
    // Where nothing chatters the search climbs far, and would flatten the rest.
    let (mut limits, all): (Vec<&Trial>, Vec<&Trial>) =
        trials.partition(|it| it.outcome().side() == Side::Unstable);
    if limits.is_empty() || !plane.depths_m.is_empty() {
        limits.extend(all);
    }
    let deepest = limits.iter().map(|limit| limit.level).fold(0.0, f64::max);
    let top = (deepest > 0.0).then_some(1.05 * deepest);
    // Theory above the chart would only cost time.
    for (_, Prediction { options, .. }) in &mut theories {
        options.max_depth = options.max_depth.min(top.unwrap_or(f64::INFINITY));
    }
    let solved: Vec<_> = theories
        .iter()
        .map(|theory| theory.1.lobes(&speeds))
        .collect();
    let named = theories.iter().zip(&solved);
    let curves: Vec<_> = named.map(|(it, lobes)| Curve::new(it.0, lobes)).collect();
    figure = figure.note("Theory has chatter where it is shaded.");
    let mut panel = with_trials(lobes_panel(&curves, top), report);
    let mut errors = Panel::new(
        Axis::new("Spindle speed", "rpm").range(rpm[0], rpm[points - 1]),
        Axis::new("Error", "%").scaled(100.0).including(0.0),
    )
    .title("Critical depth on the rig against theory, with bars for its 95% uncertainty")
    .height(130)
    .with(Layer::horizontal(0.0));
    let boundaries = [
        (&report.lobes, "limit", Marker::Diamond, Color::Black),
        (
            &report.without_support,
            "limit, no support",
            Marker::Square,
            Color::Red,
        ),
    ];
    for (boundary, label, marker, color) in boundaries {
        let Some(boundary) = boundary else { continue };
        let layer = |value| {
            Layer::markers(along(boundary, value), marker)
                .color(color)
                .hollow()
        };
        for point in &boundary.boundary {
            let Some((depth, share)) = point.critical_depth_m.zip(point.uncertainty) else {
                continue;
            };
            let bar = |ends: [f64; 2]| {
                Layer::line(ends.map(|end| (point.speed_rpm, end)))
                    .color(color)
                    .width(1.2)
            };
            let ends = [(1.0 - share).max(0.0), 1.0 + share].map(|it| it * depth);
            panel.push(bar(ends));
            if let Some(theory) = point.predicted_depth_m.filter(|it| *it > 0.0) {
                errors.push(bar(ends.map(|end| end / theory - 1.0)));
            }
        }
        panel.push(layer(|it| it.critical_depth_m).label(label));
        errors.push(layer(|it| it.error));
        if plane.knock_m.is_some() {
            let points = boundary.boundary.iter();
            let zone = points
                .filter_map(|it| Some((it.speed_rpm, it.knock_depth_m?, it.critical_depth_m?)));
            panel.push(
                Layer::band(zone)
                    .color(Color::Red)
                    .label("unsafe after a knock"),
            );
            panel.push(
                Layer::markers(along(boundary, |it| it.knock_depth_m), Marker::Plus)
                    .color(Color::Red),
            );
        }
        if let Some(error) = &boundary.error {
            figure = figure.note(format!("Error in the {label}: {error}."));
        }
    }
    Ok(figure.panel(panel).panel(errors))
}

fn along(boundary: &Boundary, value: fn(&Point) -> Option<f64>) -> Vec<(f64, f64)> {
    let points = boundary.boundary.iter();
    points
        .filter_map(|it| Some((it.speed_rpm, value(it)?)))
        .collect()
}

/// Adds a marker for each trial of the set-up as written.
fn with_trials(mut panel: Panel, report: &SweepReport) -> Panel {
    let style = |trial: &Trial| match (trial.finding.verdict, trial.finding.kind) {
        (Verdict::Undecided, _) => 0,
        (Verdict::Stable, _) => 5,
        (Verdict::Chatter, Some(Kind::Hopf)) => 1,
        (Verdict::Chatter, Some(Kind::Flip)) => 2,
        (Verdict::Chatter, Some(Kind::Fold)) => 3,
        (Verdict::Chatter, None) => 4,
    };
    let styles = [
        ("undecided", Marker::Dot, Color::Grey),
        ("Hopf", Marker::Cross, Color::Red),
        ("flip", Marker::Triangle, Color::Purple),
        ("fold", Marker::Square, Color::Red),
        ("unstable, kind unknown", Marker::Plus, Color::Red),
        ("stable", Marker::Dot, Color::Green),
    ];
    for (index, (label, marker, color)) in styles.into_iter().enumerate() {
        let trials = report.series.iter().flat_map(|it| &it.trials);
        let points: Vec<_> = trials
            .filter(|it| style(it) == index && !matches!(it.column, Column::UnsupportedRpm(_)))
            .map(|trial| (trial.column.abscissa(), trial.level))
            .collect();
        let layer = match label {
            _ if points.is_empty() => continue,
            // No one colour shows on every shade of the support's chart.
            "stable" if report.agreement.is_some() => {
                panel.push(Layer::markers(points.clone(), Marker::Circle).color(Color::White));
                Layer::markers(points, Marker::Circle).color(color).hollow()
            }
            _ => Layer::markers(points, marker).color(color),
        };
        panel.push(layer.label(label));
    }
    panel
}
