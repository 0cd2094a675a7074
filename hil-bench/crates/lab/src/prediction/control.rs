//! The support by itself: its multipliers, its price, and its chart in period and gain.

use std::f64::consts::TAU;
use std::fmt;

use plot::{Axis, Color, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::stability::tuning::{Setting, Tuner};
use sim_core::stability::{Refusal, System};
use sim_core::support::Support;
use units::{Stiffness, Time, significant};

use super::{Watch, in_parallel};
use crate::config::{Model, Truth};

/// The structure of `model`, or that of a simulated rig's `truth`, with the P law at any setting as
/// a run would execute it.
pub fn tuner(model: &Model, truth: Option<&Truth>) -> Tuner {
    let stand_in = Support {
        direction: model.structure.axes().first().copied().unwrap_or_default(),
        ..Support::new(1.0, 1.0)
    };
    let believed = model.under(model.described_support.or(Some(stand_in)));
    Tuner::new(
        &truth.map_or(believed, |truth| truth.under(&believed)),
        model.timing.map_or(0.0, |timing| timing.support_delay(0.0)),
        truth.map_or(0.0, |truth| truth.latency_error),
    )
}

/// What a support does without a cut.
#[derive(Debug, Clone, Serialize)]
pub struct ControlReport {
    /// P, if it is the P law.
    pub gain: Option<f64>,
    /// h.
    pub period_s: f64,
    /// From a sample to the start of its force.
    pub delay_s: f64,
    /// Whether no motion grows.
    pub stable: bool,
    /// The multipliers over one period, largest first, as real and imaginary parts.
    pub multipliers: Vec<[f64; 2]>,
    /// How fast the slowest motion decays; negative if it grows.
    pub decay_rate_per_s: f64,
    /// The frequency of that motion, as the law samples it.
    pub frequency_hz: f64,
    /// The static stiffness along the support.
    pub static_stiffness_n_per_m: f64,
    /// How many times as far a steady load deflects the structure.
    pub deflection_ratio: f64,
}

impl ControlReport {
    /// The report for `system`, if it has a support. Delayed feedback needs the `tooth_period` in s.
    pub fn new(system: &System, tooth_period: Option<f64>) -> Result<Option<Self>, Refusal> {
        let Some(support) = system.supported.support else {
            return Ok(None);
        };
        let is_plain =
            system.law.is_none() && system.second_direction.is_none() && system.places.is_none();
        let closed_form = system.supported.static_stiffness().filter(|_| is_plain);
        let stiffness = closed_form.unwrap_or_else(|| system.static_stiffnesses()[0].1);
        let multipliers = system.control_multipliers(tooth_period)?;
        let modulus = multipliers.first().map_or(0.0, |it| it.norm());
        Ok(Some(Self {
            gain: system.law.is_none().then_some(support.gain),
            period_s: support.period,
            delay_s: support.delay,
            stable: modulus <= 1.0 + 1e-10,
            multipliers: multipliers
                .iter()
                .map(|multiplier| [multiplier.re, multiplier.im])
                .collect(),
            decay_rate_per_s: -modulus.ln() / support.period,
            frequency_hz: multipliers
                .first()
                .map_or(0.0, |root| root.arg().abs() / (TAU * support.period)),
            static_stiffness_n_per_m: stiffness,
            deflection_ratio: system
                .supported
                .structure
                .static_stiffness(support.direction)
                / stiffness,
        }))
    }

    /// The gain and the period, in words.
    pub fn setting(&self) -> String {
        let late = (self.delay_s / self.period_s - 1.0).abs() > 1e-9;
        let delay = if late {
            format!(", delay {}", Time(self.delay_s))
        } else {
            String::new()
        };
        let gain = self.gain.map(|it| format!("gain {}, ", significant(it, 5)));
        format!(
            "{}period {} µs{delay}",
            gain.unwrap_or_default(),
            significant(self.period_s * 1e6, 5)
        )
    }

    /// The price in static stiffness, in words.
    pub fn price(&self) -> String {
        if self.static_stiffness_n_per_m <= 0.0 {
            return "zero or less: the part cannot hold a steady load".to_owned();
        }
        let ratio = significant(self.deflection_ratio, 3);
        format!(
            "{}: a steady load deflects the part {ratio} times as far",
            Stiffness(self.static_stiffness_n_per_m)
        )
    }
}

impl fmt::Display for ControlReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let upper: Vec<_> = self
            .multipliers
            .iter()
            .filter(|[_, im]| *im > -5e-5)
            .collect();
        let show = |[re, im]: &&[f64; 2]| {
            if *im < 5e-5 {
                format!("{re:.4}")
            } else {
                format!("{re:.4} ± {im:.4}i")
            }
        };
        let shown: Vec<_> = upper.iter().take(3).map(show).collect();
        writeln!(
            f,
            "  multipliers     {}{}",
            shown.join(", "),
            if upper.len() > 3 { ", …" } else { "" }
        )?;
        match self.decay_rate_per_s {
            rate if !self.stable => writeln!(
                f,
                "  UNSTABLE by itself: vibration at {:.1} Hz doubles every {}",
                self.frequency_hz,
                Time(-std::f64::consts::LN_2 / rate)
            )?,
            rate if rate * self.period_s > 1e-10 => {
                writeln!(f, "  settles to 1%   in {}", Time(100.0_f64.ln() / rate))?
            }
            _ => writeln!(f, "  vibration neither grows nor decays")?,
        }
        writeln!(f, "  stiffness       {}", self.price())
    }
}

/// The decay rate of the control alone on a grid of periods and gains.
#[derive(Debug, Clone)]
pub struct ControlChart {
    /// h, in s.
    pub periods: Vec<f64>,
    /// P.
    pub gains: Vec<f64>,
    /// For each period, the rate at each gain in 1/s: negative if unstable, NaN if unknown.
    pub decay_rates: Vec<Vec<f64>>,
}

impl ControlChart {
    /// The chart at ascending `periods` in s and `gains`, on all cores, leaving out the periods
    /// at which `watch` says to stop.
    pub fn new(tuner: &Tuner, periods: &[f64], gains: &[f64], watch: Watch<'_>) -> Self {
        let column = |period: f64| {
            let rate = |&gain: &f64| {
                tuner
                    .decay_rate(Setting { gain, period })
                    .unwrap_or(f64::NAN)
            };
            gains.iter().map(rate).collect::<Vec<_>>()
        };
        let (periods, decay_rates) = in_parallel(periods, watch, column).into_iter().unzip();
        Self {
            periods,
            gains: gains.to_vec(),
            decay_rates,
        }
    }

    /// Period in s across and gain up. Stable settings are shaded by their decay rate.
    pub fn panel(&self) -> Panel {
        let stable = |period: usize, gain: usize| {
            Some(self.decay_rates[period][gain])
                .filter(|rate| *rate > 0.0)
                .unwrap_or(f64::NAN)
        };
        let fastest = self
            .decay_rates
            .iter()
            .flatten()
            .fold(1.0, |fastest: f64, rate| fastest.max(*rate));
        let rate = Axis::new("Decay rate", "1/s")
            .log()
            .range(fastest / 100.0, fastest);
        Panel::new(Axis::si("Support period h", "s"), Axis::new("Gain P", ""))
            .height(420)
            .with(Layer::heat_map(&self.periods, &self.gains, stable, rate))
    }
}

/// The multipliers of some named settings, in the unit circle.
pub fn multipliers_panel(settings: &[(&str, &ControlReport)]) -> Panel {
    let circle = (0..=180).map(|step| (TAU * f64::from(step) / 180.0).sin_cos());
    let mut panel = Panel::new(Axis::new("Real part", ""), Axis::new("Imaginary part", ""))
        .title("Multipliers over one period")
        .height(340)
        .equal_scales()
        .with(Layer::line(circle).color(Color::Grey).width(1.0));
    for (index, (name, report)) in settings.iter().enumerate() {
        let points = report.multipliers.iter().map(|[re, im]| (*re, *im));
        panel.push(
            Layer::markers(points, Marker::nth(index))
                .color(Color::nth(index))
                .label(*name),
        );
    }
    panel
}
