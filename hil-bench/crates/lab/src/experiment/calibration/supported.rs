//! The response with the support on, beside the bare one and the prediction.

use std::fmt;
use std::path::PathBuf;

use controller::Specification;
use plot::{Color, Figure, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::Axis;
use sim_core::cutting::Cut;
use sim_core::identification::calibration::Line;
use sim_core::linalg::Complex;
use units::{significant, with_prefix};

use super::excite::Measured;
use crate::error::{Error, Result};
use crate::output::{Cell, Files};

/// A line is drawn if it is this many times its noise.
const HEARD: f64 = 3.0;
/// The plot begins at this share of the lowest natural frequency.
const LOWEST: f64 = 0.1;
/// Its points are at least this factor apart in frequency.
const SPACING: f64 = 1.004;

/// What the support does to the response along its first direction. docs/calibration.md describes each key.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Supported {
    axis: Axis,
    bare_peak_m_per_n: f64,
    peak_m_per_n: f64,
    peak_frequency_hz: f64,
    prediction_error: f64,
    plot: PathBuf,
    responses: PathBuf,
}

/// The lines along `axis` that stand out of the noise, divided by `gain`.
fn heard(measured: &Measured, axis: Axis, gain: f64) -> Vec<(f64, Complex)> {
    let along = measured
        .responses
        .iter()
        .filter(|response| [response.input, response.output] == [axis; 2]);
    let lines = along
        .flat_map(|response| &response.lines)
        .filter(|line| line.value.norm() > HEARD * line.noise);
    lines
        .map(|line: &Line| (line.frequency, line.value / gain))
        .collect()
}

/// From 30° down to −330°, since a response mostly lags.
fn phase(value: Complex) -> f64 {
    30.0 - (30.0 - value.arg().to_degrees()).rem_euclid(360.0)
}

impl Supported {
    /// Compares what was `measured` under `specification` with its model and with the `bare`
    /// response, which was measured at `gain` times the force, and writes the plot and the table.
    pub fn write(
        name: &str,
        specification: &Specification,
        measured: &Measured,
        (bare, gain): (&Measured, f64),
        files: &Files,
        prefix: &str,
    ) -> Result<Self> {
        let (settings, system) = (
            &specification.settings,
            specification.system().map_err(Error::input)?,
        );
        let axis = system.directions()[0].0;
        let (bare, lines) = (heard(bare, axis, gain), heard(measured, axis, 1.0));
        let (tooth_period, step) = (
            settings.cut.as_ref().map(Cut::tooth_period),
            settings.timing.sample_period(),
        );
        let predict = |(frequency, _): &(f64, Complex)| {
            let value = system.supported_gain(*frequency, tooth_period, step, specification.path());
            (*frequency, value.unwrap_or_default())
        };
        let predicted: Vec<_> = lines.iter().map(predict).collect();
        let header = [
            "frequency_hz",
            "real_m_per_n",
            "imaginary_m_per_n",
            "predicted_real_m_per_n",
            "predicted_imaginary_m_per_n",
        ];
        let mut table = files.csv(&format!("{prefix}supported.csv"), &header)?;
        let (mut misfit, mut size) = (0.0, 0.0);
        for ((frequency, value), (_, expected)) in lines.iter().zip(&predicted) {
            table
                .row([*frequency, value.re, value.im, expected.re, expected.im].map(Cell::from))?;
            (misfit, size) = (
                misfit + (value - expected).norm_sqr(),
                size + value.norm_sqr(),
            );
        }
        let peak = |lines: &[(f64, Complex)]| {
            let sizes = lines
                .iter()
                .map(|(frequency, value)| (*frequency, value.norm()));
            sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
        };
        let mut report = Self {
            axis,
            bare_peak_m_per_n: peak(&bare).1,
            peak_m_per_n: peak(&lines).1,
            peak_frequency_hz: peak(&lines).0,
            prediction_error: (misfit / size).sqrt(),
            plot: PathBuf::new(),
            responses: table.finish()?,
        };

        let panel = |up: plot::Axis, part: fn(Complex) -> f64, height| {
            let points = |lines: &[(f64, Complex)]| {
                let shown = lines
                    .iter()
                    .filter(|line| line.0 >= LOWEST * settings.structure.frequency_range().0);
                let mut points: Vec<_> = shown
                    .map(|(frequency, value)| (*frequency, part(*value)))
                    .collect();
                points.dedup_by(|next, last| next.0 < SPACING * last.0);
                points
            };
            let mut panel = Panel::new(plot::Axis::new("Frequency", "Hz").log(), up).height(height);
            panel.push(
                Layer::markers(points(&bare), Marker::Dot)
                    .color(Color::Grey)
                    .label("bare, measured"),
            );
            panel.push(
                Layer::markers(points(&lines), Marker::Dot)
                    .color(Color::nth(0))
                    .label("supported, measured"),
            );
            panel.push(
                Layer::line(points(&predicted))
                    .color(Color::Black)
                    .width(1.2)
                    .label("supported, predicted"),
            );
            panel
        };
        let law = specification.law().name();
        let figure = Figure::new(format!(
            "{name}: the response with and without the {law} law"
        ))
        .note(format!("From the command to the reading, {report}."))
        .panel(panel(
            plot::Axis::new("Receptance", "µm/N").scaled(1e6).log(),
            Complex::norm,
            280,
        ))
        .panel(panel(plot::Axis::new("Phase", "deg"), phase, 140));
        report.plot = files.svg(&format!("{prefix}supported.svg"), &figure)?;
        Ok(report)
    }

    /// Where the plot is.
    pub fn plot(&self) -> &PathBuf {
        &self.plot
    }
}

impl fmt::Display for Supported {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "the peak along {} goes from {} to {}, and the prediction is off by {}%",
            self.axis,
            with_prefix(self.bare_peak_m_per_n, "m/N"),
            with_prefix(self.peak_m_per_n, "m/N"),
            significant(100.0 * self.prediction_error, 2)
        )
    }
}
