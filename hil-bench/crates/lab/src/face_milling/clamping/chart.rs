//! The vibration along the part, and the ranking.

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use sim_core::face_milling::clamping::Estimate;

use super::Report;
use super::report::Simulated;
use super::summary::verdict;

/// As many candidates as there are colours.
const DRAWN: usize = 7;

/// The chart of `report`.
pub fn figure(report: &Report) -> Figure {
    let drawn: Vec<&Simulated> = report
        .ranking
        .iter()
        .take(DRAWN)
        .map(|it| &report.candidates[it.candidate])
        .collect();
    let by_speed = report
        .candidates
        .iter()
        .any(|candidate| candidate.speed_rpm != drawn[0].speed_rpm);
    let figure = Figure::new("Simulated vibration between tool and part").note(format!(
        "Quietest by its worst zone: {}. Along {}, above {} Hz. {}",
        verdict(&report.ranking),
        report.direction,
        report.high_pass_hz,
        report.force_in_words()
    ));
    let partial =
        (report.interrupted).then_some("It was interrupted, so some candidates are missing.");
    let notes = report.note.as_deref().into_iter().chain(partial);
    (notes.fold(figure, Figure::note))
        .panel(if by_speed {
            against_speed(report)
        } else {
            by_zone(report, &drawn)
        })
        .panel(along_path(report, &drawn))
}

/// Chatter is so much stronger that it would flatten the rest on a linear axis.
fn rms_axis(label: &str, chatter: bool) -> Axis {
    let axis = Axis::new(label, "µm").scaled(1e6);
    if chatter {
        axis.log()
    } else {
        axis.from_zero()
    }
}

fn chatters(candidate: &Simulated) -> bool {
    candidate.assessment.overall().level.chatter
}

fn mark_chatter(panel: &mut Panel, estimates: &[(f64, Estimate)]) {
    let points = estimates
        .iter()
        .filter(|estimate| estimate.1.level.chatter)
        .map(|(x, it)| (*x, it.level.rms));
    if points.clone().next().is_some() {
        panel.push(
            Layer::markers(points, Marker::Cross)
                .color(Color::Black)
                .label("chatter"),
        );
    }
}

fn along_path(report: &Report, drawn: &[&Simulated]) -> Panel {
    let x = Axis::new("Position of the cutter", "mm").scaled(1e3);
    let title = if drawn.len() < report.candidates.len() {
        "Along the part: the seven quietest"
    } else {
        "Along the part"
    };
    let mut panel = Panel::new(x, rms_axis("RMS", drawn.iter().any(|it| chatters(it))))
        .title(title)
        .height(280);
    for (index, it) in report.zones.iter().enumerate() {
        let span = Layer::span(it.zone.from_m, it.zone.to_m);
        panel.push(if index == 0 {
            span.label("zones")
        } else {
            span
        });
    }
    for (index, it) in drawn.iter().enumerate() {
        let trace = it
            .assessment
            .trace
            .iter()
            .map(|(position, level)| (*position, level.rms));
        panel.push(Layer::line(trace).color(Color::nth(index)).label(&it.name));
    }
    panel
}

fn by_zone(report: &Report, drawn: &[&Simulated]) -> Panel {
    let x = Axis::categories("Zone", report.zones.iter().map(|zone| &zone.zone.name));
    let y = rms_axis("RMS", drawn.iter().any(|it| chatters(it)));
    let mut panel = Panel::new(x, y)
        .title("In each zone, with the range of each estimate")
        .height(260);
    let width = 0.8 / drawn.len() as f64;
    let mut all = Vec::new();
    for (index, it) in drawn.iter().enumerate() {
        let shift = (index as f64 + 0.5) * width - 0.4;
        let zones = it
            .assessment
            .zones
            .iter()
            .enumerate()
            .map(|(zone, it)| (zone as f64 + shift, *it));
        let bars = zones.clone().map(|(x, it)| (x, it.level.rms));
        panel.push(
            Layer::bars(bars, 0.9 * width)
                .color(Color::nth(index))
                .label(&it.name),
        );
        all.extend(zones);
    }
    let ranges = all
        .iter()
        .flat_map(|&(x, it)| [(x, it.low), (x, it.high), (f64::NAN, f64::NAN)]);
    panel.push(Layer::line(ranges).color(Color::Black).width(1.5));
    mark_chatter(&mut panel, &all);
    panel
}

fn against_speed(report: &Report) -> Panel {
    let y = rms_axis(
        "RMS in the worst zone",
        report.candidates.iter().any(chatters),
    );
    let mut panel = Panel::new(Axis::new("Spindle speed", "rpm"), y)
        .title("Against speed, with the range of each estimate")
        .height(260);
    let mut all = Vec::new();
    for (index, group) in report
        .candidates
        .chunk_by(|a, b| a.clamping == b.clamping)
        .enumerate()
    {
        let points = group
            .iter()
            .map(|it| (it.speed_rpm, it.assessment.overall()));
        let (line, color) = (
            points.clone().map(|(x, it)| (x, it.level.rms)),
            Color::nth(index),
        );
        panel.push(Layer::band(points.clone().map(|(x, it)| (x, it.low, it.high))).color(color));
        panel.push(
            Layer::line(line.clone())
                .color(color)
                .label(&group[0].clamping),
        );
        panel.push(Layer::markers(line, Marker::Circle).color(color));
        all.extend(points);
    }
    mark_chatter(&mut panel, &all);
    panel
}
