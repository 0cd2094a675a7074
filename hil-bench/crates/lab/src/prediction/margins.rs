//! A support's margins in a user's words, and the chart of its loop.

use std::f64::consts::TAU;
use std::fmt;

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::linalg::Complex;
use sim_core::stability::{Margins, Refusal, System, UnknownMode};
use units::{Stiffness, Time, significant};

/// How far the rig may be from its model before the support alone makes it unstable.
/// docs/support.md describes each key.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct MarginReport {
    /// How far each natural frequency may move, relative.
    pub frequency: f64,
    gain: Option<f64>,
    lowest_gain: Option<f64>,
    phase_deg: Option<f64>,
    delay_s: Option<f64>,
    /// An unknown mode that is stiffer than this is harmless.
    pub unknown_mode_stiffness_n_per_m: f64,
    unknown_mode_frequency_hz: Option<f64>,
    unknown_mode_ratio: f64,
    unknown_modes_from_hz: f64,
}

impl MarginReport {
    /// Those of `system`, if a support acts and is stable. Delayed feedback needs the
    /// `tooth_period` in s.
    pub fn new(system: &System, tooth_period: Option<f64>) -> Result<Option<Self>, Refusal> {
        let structure = &system.supported.structure;
        Ok(system.margins(tooth_period)?.map(|margins| {
            let stiffness = margins.unknown_mode.map_or(0.0, |mode| mode.stiffness);
            Self {
                frequency: margins.frequency,
                gain: margins.gain,
                lowest_gain: margins.lowest_gain,
                phase_deg: margins.phase.map(f64::to_degrees),
                delay_s: margins.delay,
                unknown_mode_stiffness_n_per_m: stiffness,
                unknown_mode_frequency_hz: margins.unknown_mode.map(|mode| mode.frequency),
                unknown_mode_ratio: stiffness / system.softest_mode(),
                unknown_modes_from_hz: UnknownMode::ABOVE * structure.frequency_range().1,
            }
        }))
    }

    /// The margins of frequency, gain, phase and unknown modes, as cells of a table.
    pub fn cells(&self) -> [String; 4] {
        let more = if self.frequency < Margins::MAX_FREQUENCY {
            ""
        } else {
            ">"
        };
        let any = || "any".to_owned();
        [
            format!("{more}{}%", (1e3 * self.frequency + 1e-6).floor() / 10.0),
            self.gain
                .map_or_else(any, |gain| format!("×{}", significant(gain, 3))),
            self.phase_deg
                .map_or_else(any, |phase| format!("{}°", phase.floor())),
            format!("×{}", self.unknown_mode_ratio.ceil()),
        ]
    }

    fn sentences(&self) -> [(&'static str, String); 4] {
        let [frequency, gain, phase, _] = self.cells();
        let lowest = self
            .lowest_gain
            .map(|gain| format!(", and fall to ×{}", significant(gain, 3)));
        let delay = self
            .delay_s
            .map(|delay| format!(", or the force come {} later", Time(delay)));
        let unknown = self.unknown_mode_frequency_hz.map_or("any is harmless".to_owned(), |worst| {
            format!(
                "harmless from {}, which is {} times the softest known mode (above {:.0} Hz, with {}% damping; the worst is at {worst:.0} Hz)",
                Stiffness(self.unknown_mode_stiffness_n_per_m),
                significant(self.unknown_mode_ratio, 3),
                self.unknown_modes_from_hz,
                100.0 * UnknownMode::DAMPING_RATIO,
            )
        });
        [
            (
                "frequencies",
                format!("each may move by {frequency} either way"),
            ),
            (
                "gain margin",
                format!("the gain may rise by {gain}{}", lowest.unwrap_or_default()),
            ),
            (
                "phase margin",
                format!(
                    "the phase may be off by {phase}{}",
                    delay.unwrap_or_default()
                ),
            ),
            ("unknown mode", unknown),
        ]
    }

    /// The response of the loop of `system`, which has these margins, under a `title`.
    pub fn figure(&self, title: String, system: &System, tooth_period: Option<f64>) -> Figure {
        let (mut loops, mut laws) = (vec![Vec::new(); system.directions().len()], Vec::new());
        let lowest = system.supported.structure.frequency_range().0 / 10.0;
        let mut frequencies = system.loop_frequencies(0.005);
        // The last is half the law's rate, where a gain can be nothing at all.
        frequencies.pop();
        for frequency in frequencies
            .into_iter()
            .filter(|frequency| *frequency >= lowest)
        {
            let mut gains = system
                .loop_gain(frequency, tooth_period)
                .unwrap_or_default();
            let last = |curve: &Vec<(f64, Complex)>| curve.last().map(|point| point.1);
            // Each of two eigenvalues goes on with the curve that it is nearer to.
            if let (Some(before), [first, second]) = (last(&loops[0]), &mut gains[..])
                && (*second - before).norm() < (*first - before).norm()
            {
                std::mem::swap(first, second);
            }
            loops
                .iter_mut()
                .zip(gains)
                .for_each(|(curve, gain)| curve.push((frequency, gain)));
            laws.extend(
                system
                    .law_gain(frequency, tooth_period)
                    .map(|law| (frequency, law.norm())),
            );
        }
        let across = || Axis::new("Frequency", "Hz").log();
        let peak = laws.iter().map(|point| point.1).fold(0.0, f64::max);
        let law = Panel::new(
            across(),
            Axis::new("Gain", "N/µm")
                .scaled(1e-6)
                .log()
                .range(peak / 300.0, 2.0 * peak),
        );
        let law = law
            .title("The law: force for a displacement")
            .height(190)
            .with(Layer::line(laws).color(Color::nth(0)));
        let mut size = Panel::new(across(), Axis::new("Gain", "").log().min(1e-3))
            .title("The loop's gain: the law with the structure")
            .height(190)
            .with(Layer::horizontal(1.0).color(Color::Grey));
        let circle = (0..=180).map(|step| (TAU * f64::from(step) / 180.0).sin_cos());
        let mut nyquist = Panel::new(
            Axis::new("Real part", "").range(-2.5, 2.5),
            Axis::new("Imaginary part", "").range(-1.6, 1.6),
        )
        .title("The loop's response near the point of instability (Nyquist)")
        .height(340)
        .equal_scales()
        .with(Layer::line(circle).color(Color::Grey).width(1.0))
        .with(
            Layer::markers([(-1.0, 0.0)], Marker::nth(0))
                .color(Color::Red)
                .label("unstable here"),
        );
        for (index, curve) in loops.iter().enumerate() {
            size.push(
                Layer::line(
                    curve
                        .iter()
                        .map(|(frequency, gain)| (*frequency, gain.norm())),
                )
                .color(Color::nth(index)),
            );
            nyquist.push(
                Layer::line(curve.iter().map(|(_, gain)| (gain.re, gain.im)))
                    .color(Color::nth(index)),
            );
        }
        let figure = Figure::new(title)
            .note("Predicted, without a cut. Each margin is for one kind of error alone.");
        let notes = self
            .sentences()
            .map(|(name, text)| format!("{}{}: {text}.", name[..1].to_uppercase(), &name[1..]));
        notes
            .iter()
            .fold(figure, Figure::note)
            .panel(law)
            .panel(size)
            .panel(nyquist)
    }
}

impl fmt::Display for MarginReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sentences()
            .iter()
            .try_for_each(|(name, text)| writeln!(f, "  {name:<15} {text}"))
    }
}
