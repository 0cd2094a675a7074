//! Deflection against wear.

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use units::{Length, Pressure};

use super::Report;
use super::report::{Case, Point};
use super::study::Factor;

fn panel() -> Panel {
    Panel::new(
        Axis::new("Flank wear", "mm").scaled(1e3),
        Axis::new("Deflection", "µm").scaled(1e6).including(0.0),
    )
}

fn curve(case: &Case, of: fn(&Point) -> f64) -> Layer {
    let points = case.points.iter().map(|point| (point.wear_m, of(point)));
    match case.points.len() {
        1 => Layer::markers(points, Marker::Circle),
        _ => Layer::line(points),
    }
}

/// The chart of `report`.
pub fn figure(report: &Report) -> Figure {
    let base = &report.base;
    let mut parts = panel().title("The two parts and their sum").height(260);
    if let Some(tolerance) = report.tolerance_m {
        let (low, high) = (
            -base.sharp_offset_m - tolerance,
            -base.sharp_offset_m + tolerance,
        );
        let band = Layer::band(base.points.iter().map(|point| (point.wear_m, low, high)));
        parts.push(
            band.color(Color::Green)
                .label(format!("±{} about a sharp tool", Length(tolerance))),
        );
    }
    parts.push(
        curve(base, |it| it.axial_m)
            .color(Color::Blue)
            .dashed()
            .label("axial"),
    );
    parts.push(
        curve(base, |it| it.angular_m)
            .color(Color::Red)
            .dotted()
            .label("angular"),
    );
    parts.push(
        curve(base, |it| it.total_m)
            .color(Color::Black)
            .label("total"),
    );
    if let Some(wear) = base.wear_limit_m {
        parts.push(Layer::vertical(wear).label(format!("tolerance lost at {:.3} mm", wear * 1e3)));
    }

    let cut = Factor::ALL.map(|it| format!("{} {}", it.label(), it.shown(base.mill)));
    let mut figure = Figure::new("Deflection of a face mill as it wears").note(format!(
        "Predicted with a stress intensity of {}, for {}. Positive is away from the work.",
        Pressure(report.stress_pa.used),
        cut.join(", ")
    ));
    figure = report.note.iter().fold(figure, Figure::note).panel(parts);
    for factor in Factor::ALL {
        let cases = report
            .variations
            .iter()
            .filter(|variation| variation.factor == Some(factor));
        let curves: Vec<Layer> = cases
            .map(|case| curve(case, |it| it.total_m).label(factor.shown(case.mill)))
            .collect();
        if !curves.is_empty() {
            let empty = panel()
                .title(format!("Total, by {}", factor.label()))
                .height(170);
            figure = figure.panel(curves.into_iter().fold(empty, Panel::with));
        }
    }
    figure
}
