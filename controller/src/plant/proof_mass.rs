//! The simulated proof mass: a mass on a spring that rides on the structure, between two end stops.

use sim_core::actuator::ProofMass;
use sim_core::structure::Mode;
use sim_core::{Axis, Vec3};

/// The mass rings on a stop by this angle in a step, in rad, with this damping ratio. That is as
/// hard a stop as the steps resolve.
const STOP: (f64, f64) = (0.1, 0.2);

/// One mass along each axis.
pub(super) struct ProofMasses {
    suspension: Mode,
    stroke: f64,
    step: f64,
    position: Vec3,
    velocity: Vec3,
    /// The furthest that a mass has been from its rest on the structure, in m.
    pub peak_travel: f64,
}

impl ProofMasses {
    /// For steps of `step` seconds.
    pub fn new(described: &ProofMass, step: f64) -> Self {
        Self {
            suspension: described.oscillator(),
            stroke: described.stroke,
            step,
            position: Vec3::ZERO,
            velocity: Vec3::ZERO,
            peak_travel: 0.0,
        }
    }

    /// Advances one step under the `coil`'s force, on a base with this `position` and `velocity`.
    /// Returns the mean force on the base.
    pub fn advance(&mut self, coil: Vec3, position: Vec3, velocity: Vec3) -> Vec3 {
        let Mode {
            mass,
            damping,
            stiffness,
            ..
        } = self.suspension;
        let (step, rate) = (self.step, STOP.0 / self.step);
        let mut force = coil;
        for axis in Axis::ALL {
            let speed = self.velocity[axis] - velocity[axis];
            let travel = self.position[axis] - position[axis] + speed * step / 2.0;
            self.peak_travel = self.peak_travel.max(travel.abs());
            force[axis] += stiffness * travel + damping * speed;
            let (beyond, side) = (travel.abs() - self.stroke, travel.signum());
            if beyond > 0.0 {
                force[axis] +=
                    side * (mass * rate * (rate * beyond + 2.0 * STOP.1 * side * speed)).max(0.0);
            }
        }
        let change = force * (-step / mass);
        self.position += (self.velocity + change * 0.5) * step;
        self.velocity += change;
        force
    }
}
