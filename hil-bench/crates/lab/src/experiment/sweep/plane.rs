//! What a sweep covers, and the set-up at each of its points.

use controller::settings::Spindle;
use serde::{Deserialize, Serialize};
use toml::Value;
use units::{Length, Speed, Time, significant};

use crate::config::Setup;
use crate::error::Result;

/// The tap in the support's plane, as a share of the room that the limits leave.
const SUPPORT_TAP: f64 = 0.01;

/// The plane that a sweep covers. Values ascend.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Plane {
    /// Spindle speed and depth of cut.
    Lobes(LobesPlane),
    /// The support's period and gain, without a cut.
    Support {
        /// h.
        periods_s: Vec<f64>,
        /// P.
        gains: Vec<f64>,
    },
}

/// A search for the critical depth at each of some speeds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LobesPlane {
    /// The spindle speeds.
    pub speeds_rpm: Vec<f64>,
    /// Depths that are all tried before the search. May be empty.
    pub depths_m: Vec<f64>,
    /// The deepest cut that may be tried.
    pub max_depth_m: f64,
    /// The search ends when a stable and an unstable depth differ by this share.
    pub resolution: f64,
    /// Whether each speed is measured without the support too.
    pub baseline: bool,
    /// The vibration with which stable depths are knocked, to find the unsafe zone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub knock_m: Option<f64>,
}

/// The trials that share an abscissa. Their *level* is the depth in m, or the gain.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Column {
    /// The set-up as written, at a speed.
    SpeedRpm(f64),
    /// The same with the support off.
    UnsupportedRpm(f64),
    /// The support alone, at a period.
    PeriodS(f64),
}

impl Plane {
    pub(super) fn columns(&self) -> Vec<Column> {
        match self {
            Self::Lobes(plane) => {
                let speeds = plane.speeds_rpm.iter().copied();
                let baseline = speeds.clone().filter(|_| plane.baseline);
                let columns = speeds.map(Column::SpeedRpm);
                columns
                    .chain(baseline.map(Column::UnsupportedRpm))
                    .collect()
            }
            Self::Support { periods_s, .. } => {
                periods_s.iter().copied().map(Column::PeriodS).collect()
            }
        }
    }

    /// The levels that every column tries.
    pub(super) fn grid(&self) -> &[f64] {
        match self {
            Self::Lobes(plane) => &plane.depths_m,
            Self::Support { gains, .. } => gains,
        }
    }

    /// The set-up of the first column: what the rig is brought up with.
    pub fn opening(&self, setup: &Setup) -> Result<Setup> {
        let first = self.columns()[0];
        first.setup(setup, self.grid().first().copied().unwrap_or(0.0))
    }

    /// Refuses, before the rig moves, a plane with a column that the loop cannot run.
    pub fn check(&self, setup: &Setup) -> Result<()> {
        let (grid, columns) = (self.grid(), self.columns());
        for column in &columns {
            column
                .setup(setup, grid.first().copied().unwrap_or(0.0))?
                .runnable()?;
        }
        if let Some(last) = grid.last() {
            columns[0].setup(setup, *last)?.runnable()?;
        }
        Ok(())
    }
}

impl Column {
    /// `base` at this column and `level`.
    pub fn setup(self, base: &Setup, level: f64) -> Result<Setup> {
        let cut = |rpm: f64| {
            vec![
                ("cut.enabled", Value::from(true)),
                ("cut.speed", Speed::from_rpm(rpm).exact().into()),
                ("cut.depth", Length(level).exact().into()),
            ]
        };
        let mut keys = match self {
            Self::SpeedRpm(rpm) => cut(rpm),
            Self::UnsupportedRpm(rpm) => {
                [cut(rpm), vec![("support.enabled", false.into())]].concat()
            }
            Self::PeriodS(period) => vec![
                ("support.enabled", true.into()),
                ("support.law", "proportional".into()),
                ("support.period", Time(period).exact().into()),
                ("support.gain", level.into()),
            ],
        };
        if base.model().described_cut.is_some() {
            // A sweep seeks chatter out, so the loop must always stop it.
            keys.push(("cut.on_chatter", "stop".into()));
            if matches!(self, Self::PeriodS(_)) {
                keys.push(("cut.enabled", false.into()));
            }
        }
        if matches!(self, Self::PeriodS(_)) {
            keys.extend(gentle_tap(base).map(|it| ("loop.disturbance", it.exact().into())));
        }
        let mut document = base.document().clone();
        for (key, value) in keys {
            document
                .set(key, value)
                .map_err(|problem| base.document().locate(problem))?;
        }
        Setup::new(document)
    }

    /// The speed in rpm, or the period in s.
    pub fn abscissa(self) -> f64 {
        match self {
            Self::SpeedRpm(value) | Self::UnsupportedRpm(value) | Self::PeriodS(value) => value,
        }
    }

    /// The column at `level`, in words.
    pub fn describe(self, level: f64) -> String {
        match self {
            Self::PeriodS(period) => {
                format!("period {}, gain {}", Time(period), significant(level, 4))
            }
            _ => format!("{:.0} rpm, {}", self.abscissa(), Length(level)),
        }
    }
}

/// The tap for the support's plane, unless the set-up has its own. A support can run away within
/// a few swings, and from a run's larger tap that is too few to see it grow.
fn gentle_tap(setup: &Setup) -> Option<Length> {
    let (model, limits) = (setup.model(), setup.limits()?);
    let axis = model.described_support.map(|it| it.direction);
    let stiffness = model.structure.static_stiffness(axis.unwrap_or_default());
    let room = limits.displacement.min(limits.force / stiffness);
    let unset = model.timing?.disturbance.is_none();
    unset.then_some(Length(SUPPORT_TAP * room))
}

/// The key that puts speed or depth in the hands of a machine, where the loop cannot set them.
pub(super) fn machine_key(setup: &Setup) -> Result<Option<&'static str>> {
    let settings = setup.runnable()?.settings;
    Ok(match settings.cut {
        Some(_) if !settings.emulate => Some("cut.emulate"),
        Some(_) if settings.spindle != Spindle::Nominal => Some("spindle"),
        _ => None,
    })
}
