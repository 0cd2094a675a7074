//! The mechanics of a simulated end-effector, along the axis on which it presses.
//!
//! ```text
//! ground --/\/\-- arm --(motor, friction)-- slide --/\/\--| workpiece
//!       compliance                       moving mass  contact, which only pushes
//! ```
//!
//! The motor and its encoder sit between the arm and the slide, so the drive knows nothing of how
//! far the arm gives way. A force sensor sits in the contact.

use sim_core::Axis;
use sim_core::structure::Structure;

/// A robot's mechanics: `[simulation.robot]`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SimulatedRobot {
    /// The mass of the slide and the tip, in kg. It is no part of the workpiece's modes.
    pub moving_mass: f64,
    /// The stiffness of the contact, in N/m.
    pub contact_stiffness: f64,
    /// The damping ratio of the moving mass on that stiffness. Default 0.1.
    pub contact_damping_ratio: f64,
    /// The drive's Coulomb friction, in N, which is also what it takes to move it from rest.
    pub friction: f64,
    /// The drive's viscous friction, in N s/m.
    pub viscous_friction: f64,
    /// The arm's mass in kg and stiffness in N/m, as felt at the end-effector. Default rigid.
    pub arm: Option<(f64, f64)>,
    /// The arm's damping ratio. Default 0.05.
    pub arm_damping_ratio: f64,
}

impl SimulatedRobot {
    /// A drive without friction on a rigid arm, with a `moving_mass` in kg and a
    /// `contact_stiffness` in N/m.
    pub fn new(moving_mass: f64, contact_stiffness: f64) -> Self {
        Self {
            moving_mass,
            contact_stiffness,
            contact_damping_ratio: 0.1,
            friction: 0.0,
            viscous_friction: 0.0,
            arm: None,
            arm_damping_ratio: 0.05,
        }
    }

    /// `structure` with the slide riding on it along `axis`, as far as a linear model can tell: each
    /// mode gains its share of the moving mass and of the viscous friction.
    pub fn riding_on(&self, mut structure: Structure, axis: Axis) -> Structure {
        for mode in &mut structure.modes {
            let share = mode.shape[axis] * mode.shape[axis];
            mode.mass += share * self.moving_mass;
            mode.damping += share * self.viscous_friction;
        }
        structure
    }

    /// An upper bound on how fast anything in it moves, in rad/s, against a workpiece of `mass` in
    /// kg. The plant's steps must be short against its inverse.
    pub fn fastest_rate(&self, mass: f64) -> f64 {
        let mobility = self.moving_mass.recip() + mass.recip();
        let arm = self.arm.map_or(0.0, |(mass, stiffness)| {
            (stiffness / mass).sqrt() * (2.0 * self.arm_damping_ratio).max(1.0)
        });
        let contact = (self.contact_stiffness * mobility).sqrt();
        arm.max(contact).max(self.contact_damping() * mobility)
    }

    fn contact_damping(&self) -> f64 {
        2.0 * self.contact_damping_ratio * (self.contact_stiffness * self.moving_mass).sqrt()
    }
}

/// A position in m and a velocity in m/s.
pub(super) type Movement = [f64; 2];

pub(super) struct Effector {
    robot: SimulatedRobot,
    step: f64,
    arm: Movement,
    contact_force: f64,
}

impl Effector {
    /// One at rest, for steps of `step` seconds. Springs act with their force at mid-step.
    pub fn new(robot: SimulatedRobot, step: f64) -> Self {
        Self {
            robot,
            step,
            arm: [0.0; 2],
            contact_force: 0.0,
        }
    }

    /// The force on the workpiece in the latest step, in N.
    pub fn contact_force(&self) -> f64 {
        self.contact_force
    }

    /// Begins a step, with the slide's `travel` along the arm and the workpiece's `surface`, both
    /// counted from where the tip started.
    pub fn touch(&mut self, travel: Movement, surface: Option<Movement>) {
        self.contact_force = surface.map_or(0.0, |surface| {
            let [depth, rate] = [0, 1].map(|it| self.arm[it] + travel[it] - surface[it]);
            let spring = self.robot.contact_stiffness * (depth + rate * self.step / 2.0);
            // The damping sets in with the depth, and never holds the tip back.
            (spring + (self.robot.contact_damping() * rate).min(spring)).max(0.0)
        });
    }

    /// Ends a step in which the motor exerts `force` in N. Gives the slide's new speed along the arm.
    pub fn push(&mut self, force: f64, speed: f64) -> f64 {
        let robot = &self.robot;
        let (slide, arm) = (
            robot.moving_mass.recip(),
            robot.arm.map_or(0.0, |arm| arm.0.recip()),
        );
        let yielding = (slide + arm) * self.step;
        let free = speed
            + ((force - self.contact_force) * slide + (force - self.arm_force()) * arm) * self.step;
        // Friction is the force that would stop the slide within the step, as far as it reaches.
        let sliding = free - free.clamp(-robot.friction * yielding, robot.friction * yielding);
        let next = sliding / (1.0 + robot.viscous_friction * yielding);
        let friction = (free - next) / yielding;
        self.accelerate_arm((self.arm_force() - force + friction) * arm);
        next
    }

    /// Ends a step in which the drive or its brake dictates the slide's `speed`. Gives the force
    /// that this takes, in N.
    pub fn carry(&mut self, speed: f64) -> f64 {
        if let Some((mass, _)) = self.robot.arm {
            self.accelerate_arm(
                (self.arm_force() - self.contact_force) / (mass + self.robot.moving_mass),
            );
        }
        let direction = (speed / 1e-5).clamp(-1.0, 1.0);
        self.contact_force + self.robot.viscous_friction * speed + self.robot.friction * direction
    }

    fn arm_force(&self) -> f64 {
        let ([position, velocity], (mass, stiffness)) =
            (self.arm, self.robot.arm.unwrap_or_default());
        let damping = 2.0 * self.robot.arm_damping_ratio * (mass * stiffness).sqrt();
        -stiffness * (position + velocity * self.step / 2.0) - damping * velocity
    }

    fn accelerate_arm(&mut self, acceleration: f64) {
        let [position, velocity] = self.arm;
        let next = velocity + acceleration * self.step;
        self.arm = [position + (velocity + next) / 2.0 * self.step, next];
    }
}
