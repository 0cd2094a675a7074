//! `[simulation.accelerometer]`.

use std::f64::consts::TAU;

use controller::plant::{SimulatedAccelerometer, SimulatedRig};
use schemars::JsonSchema;
use serde::Deserialize;
use units::{Dimension, Frequency, Value};

use crate::config::check::{Checked, optional, require, within};

/// The simulated accelerometer, in m/s^2 or g. Where a key is left out, a length that [simulation]
/// gives for it counts as the acceleration of that amplitude at the lowest natural frequency.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AccelerometerTable {
    /// The standard deviation of its noise.
    noise: Option<Value>,
    /// The most that it reads. Default: more than any mode gives within limits.displacement.
    range: Option<Value>,
    /// What it reads at rest when the rig is switched on.
    offset: Option<Value>,
    /// How much that offset grows in a second, as in "0.01 g/s".
    drift: Option<Value>,
    /// The corner of its first-order high-pass. Default none.
    high_pass: Option<Frequency>,
}

impl AccelerometerTable {
    /// Makes the sensors of `rig` accelerometers, on a part with this `lowest` natural frequency in Hz.
    pub fn mount(&self, rig: &mut SimulatedRig, lowest: f64) -> Checked<()> {
        let written = |key: &str, value: Option<Value>, per: Dimension| {
            optional(key, value.map(Value::of_accelerometer), |key, value| {
                let wanted = Dimension::ACCELERATION.per(per);
                let example = if per == Dimension::TIME {
                    "0.01 g/s"
                } else {
                    "0.02 m/s^2\" or \"2 mg"
                };
                require(
                    value.dimension == wanted || value.si == 0.0,
                    key,
                    format_args!("needs its unit, as in \"{example}\""),
                )?;
                Ok(value.si)
            })
        };
        let square = (TAU * lowest).powi(2);
        rig.noise = written("noise", self.noise, Dimension::NONE)?.unwrap_or(rig.noise * square);
        require(rig.noise >= 0.0, "noise", "must not be negative")?;
        rig.range = written("range", self.range, Dimension::NONE)?;
        require(
            rig.range.is_none_or(|range| range > 0.0),
            "range",
            "must be positive",
        )?;
        rig.resolution *= square;
        let offset = written("offset", self.offset, Dimension::NONE)?;
        let drift = written("drift", self.drift, Dimension::TIME)?;
        for sensor in &mut rig.sensors {
            sensor.offset = offset.unwrap_or(sensor.offset * square);
            sensor.drift = drift.unwrap_or(sensor.drift * square);
            sensor.hum *= square;
            (sensor.runout, sensor.full_scale) = (0.0, None);
        }
        let mut accelerometer = SimulatedAccelerometer::default();
        accelerometer.high_pass = optional("high_pass", self.high_pass, |key, corner| {
            within(key, corner, 1e-4..=1e4)
        })?;
        rig.accelerometer = Some(accelerometer);
        Ok(())
    }
}
