//! `[simulation.actuator]` and `[simulation.sensor]`.

use controller::plant::{LowPass, SimulatedActuator, SimulatedSensor};
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::Axis;
use units::{Dimension, Force, Frequency, Length, Ratio, Time, Value, Velocity};

use crate::config::check::{
    Checked, count, not_negative, optional, positive, require, signed, within,
};
use crate::config::tables::choice::Choice;

/// The longest delay or lag, in s. A delay takes memory for each of its steps.
const LONGEST: f64 = 0.01;
const FREQUENCIES: std::ops::RangeInclusive<f64> = 1.0..=1e9;

/// Defines a table whose keys hold for all axes, and the one that overrides them for a single axis.
macro_rules! per_axis {
    ($(#[$doc:meta])* $all:ident, $one:ident { $($(#[$key_doc:meta])* $key:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $all {
            $($(#[$key_doc])* $key: Option<$type>,)*
            /// Other values along x.
            x: Option<$one>,
            /// Other values along y.
            y: Option<$one>,
            /// Other values along z.
            z: Option<$one>,
        }

        /// The keys that differ along one axis.
        #[derive(Debug, Clone, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $one {
            $($(#[$key_doc])* $key: Option<$type>,)*
        }

        impl $all {
            /// Gives `check` the keys in force along each axis.
            fn each<T>(&self, check: impl Fn(&$one) -> Checked<T>) -> Checked<[T; 3]> {
                let shared = $one { $($key: self.$key,)* };
                let along = |axis: &str, own: &Option<$one>| match own {
                    None => check(&shared),
                    Some(own) => check(&$one { $($key: own.$key.or(self.$key),)* }).map_err(|problem| {
                        // A shared value that is wrong is reported where it is written.
                        let is_same = |it: &_| *it == problem;
                        check(&shared).err().filter(is_same).unwrap_or_else(|| problem.within(axis))
                    }),
                };
                Ok([along("x", &self.x)?, along("y", &self.y)?, along("z", &self.z)?])
            }
        }
    };
}

per_axis! {
    /// The simulated amplifier and actuator. The default is ideal.
    SimulatedActuatorTable, SimulatedActuatorAxis {
        /// A pure delay, up to 10 ms. It need not be a whole number of samples.
        delay: Time,
        /// The true time constant of a first-order lag. Default: actuator.lag.
        lag: Time,
        /// Where the amplifier's Butterworth low-pass is 3 dB down.
        bandwidth: Frequency,
        /// The order of that low-pass, from 1 to 8. Default 1.
        order: usize,
        /// The amplifier's fastest change: of force, or of current with a magnet.
        slew: Value,
        /// The frequency f of the eddy currents' half-order roll-off, 1 / (1 + √(s / 2πf)).
        eddy_frequency: Frequency,
        /// The share of the force that is lost at full scale, up to 30%.
        nonlinearity: Ratio,
        /// That full scale. Default: limits.force.
        full_scale: Force,
        /// The share of this axis's force that also acts along each other axis.
        cross_talk: Ratio,
    }
}

per_axis! {
    /// The simulated displacement sensor. The default is ideal.
    SimulatedSensorTable, SimulatedSensorAxis {
        /// A pure delay, up to 10 ms. It need not be a whole number of samples.
        delay: Time,
        /// Where its Butterworth low-pass is 3 dB down.
        bandwidth: Frequency,
        /// The order of that low-pass, from 1 to 8. Default 2.
        order: usize,
        /// The axis that it really measures, as after swapped cables. Default: its own.
        measures: Choice<Axis>,
        /// The share of each other axis's displacement that it sees too.
        cross_talk: Ratio,
        /// The amplitude of what it sees once in each turn of the spindle.
        runout: Length,
        /// The error at full scale as a share of that, within ±30%.
        nonlinearity: Ratio,
        /// That full scale. Default: simulation.range.
        full_scale: Length,
        /// Its true scale over the stated one: −1 if it is reversed, 0 if it is dead. Default 1.
        gain: Ratio,
        /// What it reads at rest when the rig is switched on.
        offset: Length,
        /// How fast that offset grows.
        drift: Velocity,
        /// The amplitude of the mains' hum.
        hum: Length,
        /// The mains' frequency. Default 50 Hz.
        hum_frequency: Frequency,
    }
}

fn time(key: &str, time: Time) -> Checked<f64> {
    within(key, time, 0.0..=LONGEST)
}

fn frequency(key: &str, frequency: Frequency) -> Checked<f64> {
    within(key, frequency, FREQUENCIES)
}

fn low_pass(
    bandwidth: Option<Frequency>,
    order: Option<usize>,
    usual_order: usize,
) -> Checked<Option<LowPass>> {
    require(
        order.is_none() || bandwidth.is_some(),
        "order",
        "is the order of a low-pass; give its `bandwidth` too, or remove it",
    )?;
    let order = count("order", order.unwrap_or(usual_order), 1..=8)?;
    let bandwidth = optional("bandwidth", bandwidth, frequency)?;
    Ok(bandwidth.map(|bandwidth| LowPass::new(bandwidth, order)))
}

impl SimulatedActuatorTable {
    pub fn check(&self, has_magnet: bool) -> Checked<[SimulatedActuator; 3]> {
        let (driven, wanted) = match has_magnet {
            true => (
                Dimension::CURRENT,
                "a magnet's amplifier drives a current, as in \"1 A/us\"",
            ),
            false => (
                Dimension::FORCE,
                "this amplifier drives a force, as in \"5 N/us\"",
            ),
        };
        self.each(|keys| {
            let mut it = SimulatedActuator::default();
            it.delay = time("delay", keys.delay.unwrap_or_default())?;
            it.lag = optional("lag", keys.lag, |key, lag| {
                not_negative(key, lag).and_then(|_| time(key, lag))
            })?;
            it.low_pass = low_pass(keys.bandwidth, keys.order, 1)?;
            it.slew = optional("slew", keys.slew, |key, slew| {
                let fits = slew.dimension == driven.per(Dimension::TIME) && slew.si > 0.0;
                require(fits, key, format_args!("must be a positive rate: {wanted}"))?;
                Ok(slew.si)
            })?;
            it.eddy_frequency = optional("eddy_frequency", keys.eddy_frequency, frequency)?;
            it.nonlinearity = within(
                "nonlinearity",
                keys.nonlinearity.unwrap_or_default(),
                0.0..=0.3,
            )?;
            it.full_scale = optional("full_scale", keys.full_scale, positive)?;
            it.cross_talk = within(
                "cross_talk",
                keys.cross_talk.unwrap_or_default(),
                -1.0..=1.0,
            )?;
            Ok(it)
        })
    }
}

impl SimulatedSensorTable {
    pub fn check(&self) -> Checked<[SimulatedSensor; 3]> {
        self.each(|keys| {
            let mut it = SimulatedSensor::default();
            it.delay = time("delay", keys.delay.unwrap_or_default())?;
            it.low_pass = low_pass(keys.bandwidth, keys.order, 2)?;
            it.measures = keys.measures.map(|Choice(axis)| axis);
            it.cross_talk = within(
                "cross_talk",
                keys.cross_talk.unwrap_or_default(),
                -1.0..=1.0,
            )?;
            it.runout = not_negative("runout", keys.runout.unwrap_or_default())?;
            it.nonlinearity = within(
                "nonlinearity",
                keys.nonlinearity.unwrap_or_default(),
                -0.3..=0.3,
            )?;
            it.full_scale = optional("full_scale", keys.full_scale, positive)?;
            it.gain = optional("gain", keys.gain, signed)?.unwrap_or(it.gain);
            it.offset = signed("offset", keys.offset.unwrap_or_default())?;
            it.drift = signed("drift", keys.drift.unwrap_or_default())?;
            it.hum = not_negative("hum", keys.hum.unwrap_or_default())?;
            let mains = optional("hum_frequency", keys.hum_frequency, frequency)?;
            it.hum_frequency = mains.unwrap_or(it.hum_frequency);
            Ok(it)
        })
    }
}
