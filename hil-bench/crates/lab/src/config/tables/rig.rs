//! `[loop]`, `[limits]` and `[spindle]`.

use std::f64::consts::TAU;

use controller::io::{LATENCY_CYCLES, MAX_SAMPLES};
use controller::settings::{Limits, Spindle, Timing};
use schemars::JsonSchema;
use serde::Deserialize;
use units::{Angle, Force, ForceRate, Length, Ratio, Time};

use super::choice::Choice;
use crate::config::check::{
    Checked, above, count, not_negative, optional, positive, present, unused, within,
};

/// The longest run, in s: thirty days.
pub(super) const LONGEST_RUN: f64 = 30.0 * 86_400.0;

/// The timing of the loop. Needed to run, but not to predict.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LoopTable {
    /// One bus cycle, from 1 µs to 100 ms.
    period: Time,
    /// I/O samples per cycle, from 1 to 100. Default 1.
    samples: Option<usize>,
    /// The length of a run. Default 1 s.
    duration: Option<Time>,
    /// Whether to predict across the latency. Default true.
    compensate: Option<bool>,
    /// Cycles from a sample to its force: 3, or 2 with a second frame in each cycle. Default 3.
    latency_cycles: Option<usize>,
    /// The delay of converters, filters and amplifier, on top of the bus's. Default 0.
    extra_latency: Option<Time>,
    /// How fast the estimator follows the sensor, in natural frequencies, from 1 to 100.
    estimator_bandwidth: Option<Ratio>,
    /// The amplitude of the tap that a run gives the structure; 0 for none. Default: automatic.
    disturbance: Option<Length>,
    /// Whether the rig is checked with small pulses of force before it is used. Default true.
    preflight: Option<bool>,
}

impl LoopTable {
    pub fn preflight(&self) -> bool {
        self.preflight.unwrap_or(true)
    }

    pub fn has_two_frames(&self) -> Checked<bool> {
        let cycles = self.latency_cycles.unwrap_or(LATENCY_CYCLES);
        Ok(count("latency_cycles", cycles, 2..=LATENCY_CYCLES)? == 2)
    }

    /// The timing, and the duration in s.
    pub fn check(&self) -> Checked<(Timing, f64)> {
        let period = within("period", self.period, 1e-6..=0.1)?;
        let default = Timing::new(
            period,
            count("samples", self.samples.unwrap_or(1), 1..=MAX_SAMPLES)?,
        );
        let bandwidth = self
            .estimator_bandwidth
            .unwrap_or(Ratio(default.estimator_bandwidth));
        let timing = Timing {
            compensate: self.compensate.unwrap_or(default.compensate),
            extra_latency: within(
                "extra_latency",
                self.extra_latency.unwrap_or_default(),
                0.0..=1.0,
            )?,
            estimator_bandwidth: within("estimator_bandwidth", bandwidth, 1.0..=100.0)?,
            disturbance: optional("disturbance", self.disturbance, not_negative)?,
            ..default
        };
        Ok((
            timing,
            within(
                "duration",
                self.duration.unwrap_or(Time(1.0)),
                period..=LONGEST_RUN,
            )?,
        ))
    }
}

/// What the guard enforces. Needed to run, but not to predict.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LimitsTable {
    /// The largest force along an axis.
    force: Force,
    /// The largest displacement along an axis.
    displacement: Length,
    /// The fastest change of force. Default none.
    slew: Option<ForceRate>,
    /// How long inputs may be missing before a fault latches, up to 10 s. Default 20 ms.
    outage: Option<Time>,
    /// Cycles without a frame after which devices drop their outputs, from 2 to 100. Default 4.
    watchdog_cycles: Option<u32>,
}

impl LimitsTable {
    pub fn check(&self) -> Checked<Limits> {
        let default = Limits::new(
            positive("force", self.force)?,
            positive("displacement", self.displacement)?,
        );
        let watchdog_cycles = self.watchdog_cycles.unwrap_or(default.watchdog_cycles);
        Ok(Limits {
            slew: optional("slew", self.slew, positive)?,
            outage: within(
                "outage",
                self.outage.unwrap_or(Time(default.outage)),
                0.0..=10.0,
            )?,
            watchdog_cycles: count("watchdog_cycles", watchdog_cycles, 2..=100)?,
            ..default
        })
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Source {
    #[default]
    Nominal,
    Encoder,
    Pulse,
}

/// Where the tooth phase comes from.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SpindleTable {
    /// The nominal speed and the clock (the default), an encoder, or a pulse once a turn.
    source: Option<Choice<Source>>,
    /// Encoder: counts in one turn after quadrature, at least 4.
    counts_per_turn: Option<u32>,
    /// Pulse: the angle from its rise to the first tooth's entry. Default 0.
    offset: Option<Angle>,
}

impl SpindleTable {
    pub fn check(&self) -> Checked<Spindle> {
        let Choice(source) = self.source.unwrap_or_default();
        let stray_counts = source != Source::Encoder && self.counts_per_turn.is_some();
        unused(
            &[("counts_per_turn", stray_counts)],
            "only source = \"encoder\" has this key",
        )?;
        let stray_offset = source != Source::Pulse && self.offset.is_some();
        unused(
            &[("offset", stray_offset)],
            "only source = \"pulse\" has this key",
        )?;
        Ok(match source {
            Source::Nominal => Spindle::Nominal,
            Source::Encoder => {
                let counts = present("counts_per_turn", self.counts_per_turn)?;
                Spindle::Encoder {
                    counts_per_turn: count("counts_per_turn", counts, 4..=u32::MAX)?,
                }
            }
            Source::Pulse => Spindle::Pulse {
                offset: above("offset", self.offset.unwrap_or_default(), -TAU, TAU)?,
            },
        })
    }
}
