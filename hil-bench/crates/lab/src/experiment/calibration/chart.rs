//! The plot of a calibration: the structure, the path, and what neither explains.

use std::f64::consts::TAU;

use plot::{Color, Figure, Layer, Marker, Panel};
use sim_core::identification::calibration::{AxisFit, Line, Model};
use sim_core::linalg::Complex;
use sim_core::structure::Structure;

use super::fit::Identified;

/// Adds the panels to `figure`. `before` has the modes that the calibration replaces.
pub(super) fn panels(figure: Figure, identified: &Identified, before: &Structure) -> Figure {
    let panel = |title: &str, axis: plot::Axis, height| {
        Panel::new(plot::Axis::new("Frequency", "Hz").log(), axis)
            .title(title)
            .height(height)
    };
    let mut structure = panel(
        "The structure, without the path",
        plot::Axis::new("Receptance", "µm/N").scaled(1e6).log(),
        240,
    );
    let mut gain = panel(
        "The signal path, without the structure and the latency",
        plot::Axis::new("Gain", "").including(0.0).including(1.0),
        110,
    );
    let mut phase = Panel::new(
        plot::Axis::new("Frequency", "Hz").log(),
        plot::Axis::new("Phase", "deg").including(0.0),
    )
    .height(110);
    let mut residual = panel(
        "What the model leaves",
        plot::Axis::new("Residual", "%").scaled(100.0).log(),
        130,
    );

    let model = &identified.fitted.model;
    let mut old = *model;
    old.structure = *before;
    for (index, AxisFit { axis, lines, .. }) in identified.fitted.found.axes.iter().enumerate() {
        let color = Color::nth(index);
        let along = |value: &dyn Fn(&Line) -> f64| -> Vec<(f64, f64)> {
            lines
                .iter()
                .map(|line| (line.frequency, value(line)))
                .collect()
        };
        let dots =
            |value: &dyn Fn(&Line) -> f64| Layer::markers(along(value), Marker::Dot).color(color);
        let fitted =
            |value: &dyn Fn(&Line) -> f64| Layer::line(along(value)).color(Color::Black).width(1.2);
        // Each measured line is shown as the fitted part times what the whole model leaves.
        let left = |it: &Line| it.value / model.response(*axis, *axis, it.frequency);
        let modes = |model: &Model, it: &Line| model.receptance(*axis, *axis, it.frequency).norm();
        let own = |it: &Line| modes(model, it) / identified.gain;
        let path =
            |it: &Line| identified.path[*axis].response(Complex::new(0.0, TAU * it.frequency));
        let turn = |it: &Line| {
            // The phase is followed from zero, past half a turn.
            let at = |part: u32| {
                identified.path[*axis].response(Complex::new(
                    0.0,
                    TAU * it.frequency * f64::from(part) / 64.0,
                ))
            };
            (0..64)
                .map(|part| (at(part + 1) / at(part)).arg())
                .sum::<f64>()
                .to_degrees()
        };

        structure.push(
            Layer::line(along(&|it| modes(&old, it)))
                .color(Color::Grey)
                .width(1.0)
                .dotted()
                .label("model before"),
        );
        structure
            .push(dots(&|it| own(it) * left(it).norm()).label(format!("measured along {axis}")));
        structure.push(fitted(&own).label("calibrated model"));
        gain.push(dots(&|it| (path(it) * left(it)).norm()));
        gain.push(fitted(&|it| path(it).norm()));
        phase.push(dots(&|it| turn(it) + left(it).arg().to_degrees()));
        phase.push(fitted(&turn));
        residual.push(dots(&|it| (left(it) - 1.0).norm().max(1e-6)));
        let noise = along(&|it| (it.noise / it.value.norm()).max(1e-6));
        residual.push(
            Layer::line(noise)
                .color(Color::Grey)
                .width(1.0)
                .label("noise"),
        );
    }
    figure
        .panel(structure)
        .panel(gain)
        .panel(phase)
        .panel(residual)
}
