//! The charts of a groove and of a plan.

use std::f64::consts::FRAC_PI_4;

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use sim_core::face_milling::oblique::{self, Contact, Cutter, Pass};
use units::Angle;

use super::report::{Passes, Report, Schedule, along_edge, describe};

/// The chart of the plan, or of the groove if there is no profile.
pub fn figure(report: &Report) -> Figure {
    match &report.plan {
        Some(passes) => plan(passes),
        None => groove(&report.cutter, report.tilt_rad),
    }
}

fn millimetres(label: &str) -> Axis {
    Axis::new(label, "mm").scaled(1e3)
}

fn degrees(label: &str) -> Axis {
    Axis::new(label, "deg").scaled(1_f64.to_degrees())
}

fn groove(cutter: &Cutter, tilt: f64) -> Figure {
    let radius = |contact: Contact| contact.curvature.abs().recip();
    let shape =
        along_edge(cutter, tilt).map(|(_, it)| (it.point.x, cutter.diameter / 2.0 - it.point.y));
    let along = along_edge(cutter, tilt).map(|(at, it)| (at, radius(it)));
    let at_tilt = |tilt: f64| Some((tilt, radius(cutter.contact(tilt).ok()?)));
    let tilts =
        (0..=90).filter_map(|index| at_tilt(FRAC_PI_4.max(tilt.abs()) * f64::from(index) / 90.0));
    Figure::new("The surface that an inclined edge leaves")
        .note(format!("{} Tilt {}.", describe(cutter), Angle(tilt)))
        .panel(
            Panel::new(millimetres("Across the feed"), Axis::si("Height", "m"))
                .title("Cross-section of one pass")
                .height(180)
                .with(Layer::line(shape)),
        )
        .panel(
            Panel::new(millimetres("Point of the edge"), millimetres("Radius"))
                .title("Radius along the edge")
                .height(180)
                .with(Layer::line(along))
                .with(Layer::vertical(cutter.edge_point)),
        )
        .panel(
            Panel::new(degrees("Tilt"), millimetres("Radius").from_zero())
                .title("Radius against tilt")
                .height(180)
                .with(Layer::line(tilts))
                .with(Layer::markers(at_tilt(tilt.abs()), Marker::Circle)),
        )
}

fn plan(plan: &Passes) -> Figure {
    let (profile, cutter) = (&plan.profile, &plan.oblique.cutter);
    let along = || millimetres("Distance along the profile").range(0.0, profile.length());
    let distances = || (0..=200).map(|index| profile.length() * f64::from(index) / 200.0);
    let each =
        |of: fn(&Pass) -> (f64, f64)| plan.oblique.passes.iter().map(move |row| of(&row.pass));
    let stock = |schedule: &Schedule| {
        let passes = schedule.passes.iter();
        Layer::line(passes.flat_map(|row| {
            let arch = oblique::residual_stock(&schedule.cutter, profile, &row.pass);
            arch.into_iter().chain([(f64::NAN, f64::NAN)])
        }))
    };
    let count = |name: &str, it: &Schedule| format!("{name}: {} passes", it.passes.len());
    let outline = distances()
        .map(|at| profile.at(at).point)
        .map(|it| (it.x, it.y));
    let matching =
        distances().map(|at| (at, oblique::matching_tilt(cutter, profile.at(at).radius)));
    let middle = profile.at(profile.length() / 2.0);
    let inside = middle.point - middle.normal * (0.1 * profile.length());
    Figure::new("Oblique milling of a convex profile")
        .note(describe(cutter))
        .panel(
            Panel::new(millimetres("x"), millimetres("y"))
                .height(220)
                .equal_scales()
                .with(Layer::line(outline).color(Color::Black).label("profile"))
                .with(Layer::text(inside.x, inside.y, "metal"))
                .with(
                    Layer::markers(
                        each(|it| (it.station.point.x, it.station.point.y)),
                        Marker::Circle,
                    )
                    .color(Color::Blue)
                    .label("contact of each pass"),
                ),
        )
        .panel(
            Panel::new(along(), degrees("Tilt").from_zero())
                .height(200)
                .with(
                    Layer::line(matching)
                        .color(Color::Grey)
                        .dashed()
                        .label("equal radii at the contact"),
                )
                .with(
                    Layer::markers(each(|it| (it.distance, it.tilt)), Marker::Circle)
                        .color(Color::Blue)
                        .label("planned: the most that does not gouge"),
                ),
        )
        .panel(
            Panel::new(
                along(),
                Axis::si("Stock left", "m").range(0.0, 1.15 * plan.scallop_m),
            )
            .height(200)
            .with(
                stock(&plan.cylindrical)
                    .color(Color::Orange)
                    .width(1.0)
                    .label(count("cylindrical", &plan.cylindrical)),
            )
            .with(
                stock(&plan.oblique)
                    .color(Color::Blue)
                    .label(count("oblique", &plan.oblique)),
            )
            .with(Layer::horizontal(plan.scallop_m).label("scallop allowed")),
        )
}
