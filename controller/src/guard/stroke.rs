//! Keeps a proof mass off its end stops. No sensor sees the mass, so this follows a model of it.
//!
//! Its travel is the sum of two parts. That of the commands is known before they act. That of the
//! structure's own motion is known only from the readings, so its recent peak stands for it.

use sim_core::actuator::ProofMass;
use sim_core::structure::Transition;
use sim_core::{Axis, Vec3};

use crate::Fault;

pub(super) struct Stroke {
    limit: f64,
    stiffness: f64,
    /// In rad/s.
    omega: f64,
    transition: Transition,
    /// What a sample leaves of `shaken`.
    retention: f64,
    /// Along each axis, the mass's position and velocity under the commands, and under the readings.
    driven: [[f64; 2]; 3],
    carried: [[f64; 2]; 3],
    /// The recent peak of the travel under the readings, in m.
    shaken: Vec3,
}

impl Stroke {
    /// For samples `step` seconds apart.
    pub fn new(proof_mass: &ProofMass, step: f64) -> Self {
        let oscillator = proof_mass.oscillator();
        Self {
            limit: proof_mass.stroke,
            stiffness: oscillator.stiffness,
            omega: std::f64::consts::TAU * proof_mass.frequency,
            transition: Transition::new(&oscillator, step, 0.0),
            retention: libm::exp(-step * proof_mass.frequency / 2.0),
            driven: Default::default(),
            carried: Default::default(),
            shaken: Vec3::ZERO,
        }
    }

    /// Takes a measured displacement of the structure, in m.
    pub fn carry(&mut self, position: Vec3) {
        for (axis, state) in Axis::ALL.into_iter().zip(&mut self.carried) {
            let travel = (state[0] - position[axis]).abs();
            self.shaken[axis] = travel.max(flushed(self.shaken[axis] * self.retention));
            *state = self
                .transition
                .apply(*state, self.stiffness * position[axis], 0.0)
                .map(flushed);
        }
    }

    /// Takes a sample's `force` in N, unless the mass could reach a stop even if no force followed.
    pub fn drive(&mut self, force: Vec3) -> Result<(), Fault> {
        let mut next = self.driven;
        for (axis, state) in Axis::ALL.into_iter().zip(&mut next) {
            *state = self
                .transition
                .apply(*state, -force[axis], 0.0)
                .map(flushed);
            let swing = libm::hypot(state[0], state[1] / self.omega) + self.shaken[axis];
            if swing > self.limit && force[axis] != 0.0 {
                return Err(Fault::StrokeLimit(swing));
            }
        }
        self.driven = next;
        Ok(())
    }

    /// Lets so many `samples` pass with no force.
    pub fn coast(&mut self, samples: usize) {
        for state in &mut self.driven {
            *state = (0..samples).fold(*state, |state, _| {
                self.transition.apply(state, 0.0, 0.0).map(flushed)
            });
        }
    }
}

/// A dying value must not become subnormal and slow.
fn flushed(value: f64) -> f64 {
    if value.abs() < 1e-30 { 0.0 } else { value }
}
