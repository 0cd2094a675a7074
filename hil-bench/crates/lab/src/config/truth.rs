//! What only a simulation knows: how its rig differs from the model.
//!
//! It goes to predictions for the simulated rig, which say so. The controller, the search for a law,
//! the search of a sweep and every uncertainty are given the [`Model`] alone.

use controller::plant::{LowPass, SimulatedRig};
use sim_core::Axis;
use sim_core::actuator::ProofMass;
use sim_core::linalg::Complex;
use sim_core::path::{Filter, Path, Section, SignalPath};
use sim_core::stability::System;
use sim_core::structure::{Place, Places, Structure};

use super::model::Model;

/// The linear part of a simulated rig.
#[derive(Debug, Clone, PartialEq)]
pub struct Truth {
    /// The structure that is really there.
    pub structure: Structure,
    /// Its shapes at the support and at the sensor, unless both are at the cut.
    places: Option<Places>,
    /// Newtons that arrive per newton that a law asks for: one plus `simulation.gain_error`.
    pub delivered_gain: f64,
    /// How much later, in s, forces arrive than the loop believes.
    pub latency_error: f64,
    /// `None` in an emulated cut, whose laws act ahead of the whole path.
    path: Option<SimulatedPath>,
}

impl Truth {
    /// That of `rig`, which a controller takes for `model`.
    pub(super) fn new(rig: &SimulatedRig, model: &Model) -> Self {
        let mut structure = rig.structure_at(&model.structure, 0.0);
        let places = rig
            .workpiece
            .as_ref()
            .and_then(|workpiece| workpiece.part.at(workpiece.start).1);
        if let Some((robot, support)) = rig.robot.zip(model.described_support) {
            let at = |place, structure: Structure| {
                places.map_or(structure, |places| places.seen_at(place, &structure))
            };
            structure = at(
                Place::Cut,
                robot.riding_on(at(Place::Support, structure), support.direction),
            );
        }
        if let Some(proof_mass) = &rig.proof_mass {
            let at_support = places.map_or(structure, |places| {
                places.seen_at(Place::Support, &structure)
            });
            structure = carrying(structure, &at_support, proof_mass);
        }
        Self {
            structure,
            places,
            delivered_gain: 1.0 + rig.gain_error,
            latency_error: model.timing.map_or(0.0, |timing| {
                let planned = timing.whole_samples(timing.extra_latency) as f64;
                (rig.extra_samples(&timing) - planned) * timing.sample_period()
            }),
            path: (!model.emulate).then(|| SimulatedPath::new(rig, model)),
        }
    }

    /// The support of the `believed` system, on the rig that is really there.
    pub fn under(&self, believed: &System) -> System {
        let mut system = *believed;
        system.places = self.places;
        let supported = &mut system.supported;
        (supported.structure, supported.delivered_gain) = (self.structure, self.delivered_gain);
        if let Some(support) = &mut supported.support {
            support.delay = (support.delay + self.latency_error).max(0.0);
        }
        if let Some(path) = self.path {
            (supported.lag, system.path) = (0.0, path.filters);
            let first = (supported.support.map(|support| support.direction))
                .zip(supported.assumed_stiffness.as_mut());
            let second = (system.second_direction.as_mut()).map(|(axis, k)| (*axis, k));
            for (axis, stiffness) in first.into_iter().chain(second) {
                *stiffness *= path.sensor_gains[axis as usize];
            }
        }
        system
    }
}

/// `structure` with the stiffness and the damping that an idle `proof_mass` adds at each mode's own
/// frequency. That holds while the modes lie well above its resonance.
fn carrying(mut structure: Structure, at_support: &Structure, proof_mass: &ProofMass) -> Structure {
    let suspension = proof_mass.oscillator();
    for (mode, seen) in structure.modes.iter_mut().zip(&at_support.modes) {
        let omega = mode.angular_frequency();
        let spring = Complex::new(suspension.stiffness, suspension.damping * omega);
        let added =
            spring * proof_mass.section().response(Complex::I * omega) * seen.shape.dot(seen.shape);
        mode.stiffness += added.re.max(-mode.stiffness / 2.0);
        mode.damping += added.im / omega;
    }
    structure
}

/// The linear part of a simulated rig's actuators and sensors.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct SimulatedPath {
    /// With each actuator's lag.
    filters: SignalPath,
    /// Metres read for each metre, by axis.
    sensor_gains: [f64; 3],
}

impl SimulatedPath {
    /// That of `rig`, whose actuators have the lag of `model` unless they have their own.
    fn new(rig: &SimulatedRig, model: &Model) -> Self {
        let lag = model.actuator.lag;
        let own = rig
            .accelerometer
            .and_then(|accelerometer| accelerometer.high_pass);
        let high_passes = [
            own.and_then(|pole| Filter::new(&[Section::HighPass { pole }])),
            model.integration_corner.map(Filter::integration),
        ];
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
                rig.proof_mass
                    .and_then(|proof_mass| Filter::new(&[proof_mass.section()])),
            ];
            // One lag, eight rungs of eddy currents, a proof mass and four pairs of poles always fit.
            let join = |chain: Filter, next: Filter| chain.then(&next).unwrap_or(chain);
            let chain = parts
                .into_iter()
                .flatten()
                .fold(low_pass(actuator.low_pass), join);
            filters[axis] = Path::new(
                chain.with_delay(actuator.delay),
                high_passes
                    .into_iter()
                    .flatten()
                    .fold(low_pass(sensor.low_pass), join)
                    .with_delay(sensor.delay),
            );
        }
        Self {
            filters,
            sensor_gains: rig.sensors.map(|sensor| sensor.gain),
        }
    }
}
