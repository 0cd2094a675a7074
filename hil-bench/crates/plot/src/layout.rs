//! Lays a figure out from top to bottom: headings, legends, frames and colour bars.

use std::collections::HashSet;

use plotters::style::{Color as _, RGBColor};

use super::canvas::{Canvas, Font};
use super::draw::{Area, swatch};
use super::layer::{HeatMap, Layer, Shape};
use super::style::{SHADES, Stroke, shade};
use super::{Color, Figure, Panel};

const WIDTH: f64 = 920.0;
const LEFT: f64 = 84.0;
const RIGHT: f64 = 32.0;
const COLOR_BAR: f64 = 76.0;
const LINE: f64 = 18.0;
const AXIS_TITLE: Font = Font {
    size: 13.0,
    ..Font::CENTRE
};

impl Figure {
    /// Draws the figure. Empty, constant and non-finite data are all drawn as well as they can be.
    pub fn to_svg(&self) -> String {
        render(self)
    }
}

fn render(figure: &Figure) -> String {
    // Every panel gives up the same room, so that stacked axes line up.
    let has_bar = figure.panels.iter().any(|panel| heat_map(panel).is_some());
    let width = WIDTH - LEFT - RIGHT - if has_bar { COLOR_BAR } else { 0.0 };
    let height = match figure.panels.len() {
        1 => 440.0,
        2 => 270.0,
        _ => 190.0,
    };
    Canvas::svg(WIDTH, |canvas| {
        let mut y = paragraph(
            canvas,
            12.0,
            &figure.title,
            Font {
                size: 17.0,
                bold: true,
                ..Font::LEFT
            },
        );
        for note in &figure.notes {
            y = paragraph(
                canvas,
                y,
                note,
                Font {
                    color: Color::Grey,
                    ..Font::LEFT
                },
            );
        }
        for panel in &figure.panels {
            y = paragraph(
                canvas,
                y + 8.0,
                &panel.title,
                Font {
                    size: 13.0,
                    bold: true,
                    ..Font::LEFT
                },
            );
            y = legend(canvas, y, &panel.layers);
            y = draw_panel(
                canvas,
                panel,
                y + 6.0,
                width,
                panel.height.unwrap_or(height),
            );
        }
        y + 8.0
    })
}

/// Writes wrapped text below `top`, and returns where it ends.
fn paragraph(canvas: &mut Canvas<'_>, mut top: f64, text: &str, font: Font) -> f64 {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if font.width(line) + font.width(word) < WIDTH - LEFT - RIGHT => {
                line.push(' ');
                line.push_str(word);
            }
            _ => lines.push(word.to_owned()),
        }
    }
    for line in lines {
        canvas.text((LEFT, top + 0.75 * font.size), &line, font);
        top += 1.5 * font.size;
    }
    top
}

/// Writes the legend in rows below `top`, and returns where it ends.
fn legend(canvas: &mut Canvas<'_>, top: f64, layers: &[Layer]) -> f64 {
    let mut seen = HashSet::from([""]);
    let listed = layers
        .iter()
        .filter(|layer| layer.is_series() || matches!(layer.shape, Shape::Span(..)));
    let (mut x, mut bottom) = (f64::INFINITY, top);
    for layer in listed.filter(|layer| seen.insert(&layer.label)) {
        let width = 30.0 + Font::LEFT.width(&layer.label);
        if x + width > WIDTH - RIGHT {
            (x, bottom) = (LEFT, bottom + LINE);
        }
        swatch(canvas, (x + 12.0, bottom - LINE / 2.0), layer);
        canvas.text((x + 30.0, bottom - LINE / 2.0), &layer.label, Font::LEFT);
        x += width + 20.0;
    }
    bottom
}

fn heat_map(panel: &Panel) -> Option<&HeatMap> {
    panel.layers.iter().find_map(|layer| match &layer.shape {
        Shape::HeatMap(map) => Some(&**map),
        _ => None,
    })
}

/// Draws the panel below `top`, and returns where it ends.
fn draw_panel(canvas: &mut Canvas<'_>, panel: &Panel, top: f64, width: f64, height: f64) -> f64 {
    // A heat map fills its panel, and what is drawn over it is clipped to it.
    let has_map = heat_map(panel).is_some();
    let sets_extent = |layer: &&Layer| !has_map || matches!(layer.shape, Shape::HeatMap(_));
    let points = || {
        panel
            .layers
            .iter()
            .filter(sets_extent)
            .flat_map(Layer::extent)
    };
    let has_markers = panel
        .layers
        .iter()
        .any(|layer| matches!(layer.shape, Shape::Markers(..)));
    let (x_margin, y_margin) = match heat_map(panel) {
        Some(_) => (0.0, 0.0),
        None if has_markers || panel.equal_scales => (0.02, 0.06),
        None => (0.0, 0.06),
    };
    let mut x = panel.x.fit(points().map(|point| point.0), x_margin);
    let mut y = panel.y.fit(points().map(|point| point.1), y_margin);
    if panel.equal_scales {
        x.widen_to(y.span() * width / height);
        y.widen_to(x.span() * height / width);
    }
    let area = Area {
        left: LEFT,
        top,
        width,
        height,
        x,
        y,
    };
    axes(canvas, &area);
    for layer in &panel.layers {
        area.draw(canvas, layer);
    }
    canvas.outline(
        area.pixel((0.0, 0.0)),
        area.pixel((1.0, 1.0)),
        Color::Grey.rgb(),
        1.0,
    );
    area.annotate(canvas, &panel.layers);
    if !points().any(|(x, y)| x.is_finite() && y.is_finite()) {
        canvas.text(
            area.pixel((0.5, 0.5)),
            "no data",
            Font {
                color: Color::Grey,
                ..AXIS_TITLE
            },
        );
    }
    if let Some(map) = heat_map(panel) {
        color_bar(canvas, &area, map);
    }
    top + height + 44.0
}

fn axes(canvas: &mut Canvas<'_>, area: &Area<'_>) {
    let grid = |label: &str| {
        if label.is_empty() {
            RGBColor(242, 242, 242)
        } else {
            RGBColor(224, 224, 224)
        }
    };
    for tick in area.x.ticks(area.width / 70.0) {
        let (x, y) = area.pixel((tick.at, 0.0));
        canvas.line(
            &[(x, y + 4.0), (x, area.top)],
            grid(&tick.label),
            1.0,
            Stroke::Solid,
        );
        canvas.text((x, y + 14.0), &tick.label, Font::CENTRE);
    }
    for tick in area.y.ticks(area.height / 30.0) {
        let (x, y) = area.pixel((0.0, tick.at));
        canvas.line(
            &[(x - 4.0, y), (x + area.width, y)],
            grid(&tick.label),
            1.0,
            Stroke::Solid,
        );
        canvas.text((x - 7.0, y), &tick.label, Font::RIGHT);
    }
    let (middle, bottom) = area.pixel((0.5, 0.0));
    canvas.text((middle, bottom + 33.0), &area.x.title(), AXIS_TITLE);
    canvas.text(
        (18.0, area.top + area.height / 2.0),
        &area.y.title(),
        Font {
            upright: false,
            ..AXIS_TITLE
        },
    );
}

fn color_bar(canvas: &mut Canvas<'_>, area: &Area<'_>, map: &HeatMap) {
    let left = area.left + area.width + 14.0;
    let y = |fraction: f64| area.pixel((0.0, fraction)).1;
    for level in 0..SHADES {
        let [low, high] = [level, level + 1].map(|edge| y(edge as f64 / SHADES as f64));
        canvas.rectangle((left, low), (left + 14.0, high), shade(level).mix(1.0));
    }
    let scale = map.scale();
    for tick in scale.ticks(area.height / 25.0) {
        canvas.text((left + 19.0, y(tick.at)), &tick.label, Font::LEFT);
    }
    canvas.text(
        (WIDTH - 16.0, y(0.5)),
        &scale.title(),
        Font {
            upright: false,
            ..AXIS_TITLE
        },
    );
}
