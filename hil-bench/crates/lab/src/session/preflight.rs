//! The pre-flight check as a result shows it.

use std::collections::BTreeMap;
use std::fmt;

use controller::preflight::{Measurements, Scrutiny};
use serde::Serialize;
use sim_core::Axis;
use units::with_prefix;

/// A gain that is surely this factor from the model's passes, but with a warning.
const DOUBTFUL: f64 = 1.35;
/// So does a law with less than this gain margin, or phase margin in degrees.
const NARROW: (f64, f64) = (1.5, 20.0);

/// The latest pre-flight check of a session. docs/running.md describes each key.
#[derive(Debug, Clone, Serialize)]
pub struct PreflightReport {
    /// What it asked of the rig.
    pub scrutiny: Scrutiny,
    /// Whether the rig passed; `None` if the check was off.
    pub passed: Option<bool>,
    /// How long it took.
    pub duration_s: f64,
    /// Its strongest pulse or chirp.
    pub peak_force_n: f64,
    /// The static gain along each axis that it came to.
    pub gains: BTreeMap<String, GainReport>,
    /// The check of the support's loop, if it came to one.
    #[serde(rename = "loop")]
    pub support_loop: Option<LoopReport>,
}

/// What the rig's measured response says of the support's laws.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct LoopReport {
    /// Whether all are stable; `None` if that could not be told.
    pub stable: Option<bool>,
    /// Where one is unstable, or where that could not be told.
    pub frequency_hz: Option<f64>,
    /// The least factor by which a law's gain may rise.
    pub gain_margin: Option<f64>,
    /// The least angle by which a law's phase may be off.
    pub phase_margin_deg: Option<f64>,
    /// The length of the chirps' records.
    pub duration_s: f64,
    /// The last chirp's largest force, about any preload.
    pub peak_force_n: f64,
    /// How far up the response was measured.
    pub highest_frequency_hz: f64,
}

/// The reading for a force, as a multiple of the model's.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct GainReport {
    /// 1 for a true model.
    pub gain: f64,
    /// How far that can be off at most.
    pub bound: f64,
}

impl LoopReport {
    /// Whether a small change of the rig could make a law unstable.
    pub(super) fn is_narrow(&self) -> bool {
        self.gain_margin.is_some_and(|factor| factor < NARROW.0)
            || self.phase_margin_deg.is_some_and(|angle| angle < NARROW.1)
    }
}

impl PreflightReport {
    /// `None` if the session never came to a check.
    pub fn new(measured: &Measurements, support_loop: Option<LoopReport>) -> Option<Self> {
        let scrutiny = measured.scrutiny?;
        let gains = Axis::ALL
            .into_iter()
            .zip(measured.gains)
            .filter_map(|(axis, gain)| {
                gain.map(|it| {
                    (
                        axis.to_string(),
                        GainReport {
                            gain: it.value,
                            bound: it.bound,
                        },
                    )
                })
            });
        Some(Self {
            scrutiny,
            passed: (scrutiny != Scrutiny::Off).then_some(measured.passed),
            duration_s: measured.duration,
            peak_force_n: measured
                .peak_force
                .max(support_loop.map_or(0.0, |report| report.peak_force_n)),
            gains: gains.collect(),
            support_loop,
        })
    }

    /// A warning for each axis that passed, but is far from its model, and for narrow margins.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let judged = self.scrutiny == Scrutiny::Full && self.passed == Some(true);
        let doubtful = move |(_, it): &(&String, &GainReport)| {
            judged && (it.gain - it.bound > DOUBTFUL || it.gain + it.bound < 1.0 / DOUBTFUL)
        };
        let narrow = self.support_loop.filter(LoopReport::is_narrow).map(|_| {
            "the support's margins on the measured response are narrow, so a small change of the rig, or \
             friction that a larger vibration overcomes, can make it unstable; run `hil-bench calibrate`, \
             then `hil-bench tune`".to_owned()
        });
        let gains = self.gains.iter().filter(doubtful).map(|(axis, it)| {
            format!(
                "position_{axis} read {:.2} times the model's deflection in the pre-flight check, so forces \
                 or readings may be as far off; check the scales in [bus], then run `hil-bench calibrate`",
                it.gain
            )
        });
        gains.chain(narrow)
    }
}

impl fmt::Display for PreflightReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(passed) = self.passed else {
            return write!(out, "off (loop.preflight = false)");
        };
        let (time, force) = (
            with_prefix(self.duration_s, "s"),
            with_prefix(self.peak_force_n, "N"),
        );
        write!(
            out,
            "{} in {time}, with {force}",
            if passed { "passed" } else { "not passed" }
        )?;
        for (axis, GainReport { gain, bound }) in &self.gains {
            write!(
                out,
                "; gain along {axis} {gain:.2} ± {:.2}",
                bound.max(0.01)
            )?;
        }
        let margins = self.support_loop.unwrap_or_default();
        if let Some(factor) = margins.gain_margin {
            write!(out, "; gain margin ×{factor:.2}")?;
        }
        if let Some(angle) = margins.phase_margin_deg {
            write!(out, "; phase margin {angle:.0}°")?;
        }
        Ok(())
    }
}
