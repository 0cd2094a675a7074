//! A set-up as the stability solver takes it.

use controller::plant::{LowPass, SimulatedRig};
use sim_core::Axis;
use sim_core::path::{Filter, Path, Section, SignalPath};
use sim_core::stability::{Supported, System};
use sim_core::support::{Support, SupportSensor};

use super::Physics;

/// The linear part of a simulated rig's actuators and sensors.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct SimulatedPath {
    /// With each actuator's lag.
    filters: SignalPath,
    /// Metres read for each metre, by axis.
    sensor_gains: [f64; 3],
}

impl SimulatedPath {
    /// That of `rig`, whose actuators have the model's `lag` in s unless they have their own.
    pub fn new(rig: &SimulatedRig, lag: f64) -> Self {
        let low_pass = |filter: Option<LowPass>| {
            let filter =
                filter.and_then(|filter| Filter::butterworth(filter.bandwidth, filter.order));
            filter.unwrap_or_default()
        };
        let mut filters = SignalPath::default();
        for (axis, (actuator, sensor)) in Axis::ALL
            .into_iter()
            .zip(rig.actuators.iter().zip(&rig.sensors))
        {
            let lag = Some(actuator.lag.unwrap_or(lag)).filter(|it| *it > 0.0);
            let pole = lag.map(|it| 1.0 / (std::f64::consts::TAU * it));
            let parts = [
                pole.and_then(|pole| Filter::new(&[Section::Lag { pole }])),
                actuator.eddy_frequency.map(Filter::eddy_currents),
            ];
            // One lag, eight rungs of eddy currents and four pairs of poles always fit.
            let join = |chain: Filter, next: Filter| chain.then(&next).unwrap_or(chain);
            let chain = parts
                .into_iter()
                .flatten()
                .fold(low_pass(actuator.low_pass), join);
            filters[axis] = Path::new(
                chain.with_delay(actuator.delay),
                low_pass(sensor.low_pass).with_delay(sensor.delay),
            );
        }
        Self {
            filters,
            sensor_gains: rig.sensors.map(|sensor| sensor.gain),
        }
    }
}

impl Physics {
    /// The model as the loop knows it, under the P law with the timing of `support`.
    pub fn model_system(&self, support: Option<Support>) -> System {
        let system = System::from(Supported {
            support,
            lag: self.actuator.lag,
            ..Supported::alone(self.model)
        });
        let system = system
            .with_second_direction(self.second_direction)
            .with_process_damping(self.process_damping);
        // In an emulated cut the laws act on the estimated modes, ahead of the whole path.
        match self.emulate {
            true => system,
            false => system.with_path(&self.path),
        }
    }

    /// The plant that is really there, under the support as a run would execute it.
    pub fn system(&self) -> System {
        let mut system = self.plant_under(self.support);
        system.law = self.support.and(self.linear_law.as_deref().copied());
        system
    }

    /// That plant under the P law of `support`.
    pub fn plant_under(&self, support: Option<Support>) -> System {
        let mut system = self.model_system(support);
        let mut gains = [1.0; 3];
        if let Some(path) = self.simulated_path.filter(|_| !self.emulate) {
            (system.supported.lag, system.path) = (0.0, path.filters);
            gains = path.sensor_gains;
        }
        let assumed = |axis: Axis| self.model.static_stiffness(axis) * gains[axis as usize];
        let reads_position = |it: &Support| it.sensor == SupportSensor::Position;
        system.supported.structure = self.structure;
        system.supported.delivered_gain = self.delivered_gain;
        system.supported.assumed_stiffness = support
            .filter(reads_position)
            .map(|it| assumed(it.direction));
        system.second_direction = self.second_direction.map(|axis| (axis, assumed(axis)));
        system
    }
}
