//! The simulated robot's two drives.

use sim_core::{Axis, Vec3};

use super::SimulatedRig;
use super::actuators::Actuators;
use super::drive::{Drive, Surface};
use super::effector::Effector;
use crate::io::{Actuation, Controls, DriveStatus, FEED_DRIVE, SUPPORT_DRIVE};
use crate::settings::Settings;

pub(super) struct Robot {
    drives: [Drive; 2],
    /// Without it, the tip is as stiff as the workpiece and its mass is part of the modes.
    effector: Option<Effector>,
    axis: Axis,
    /// −1 if it pushes along the negative axis, and else 1. Its drive counts towards the workpiece.
    side: f64,
    gap: f64,
    tip_stiffness: f64,
    step: f64,
    period: f64,
    /// The workpiece's displacement one step ago.
    last_position: f64,
    /// The force on the workpiece that passes no lag, in N.
    direct: f64,
}

impl Robot {
    /// The robot of `settings`, if they have one, for steps of `step` seconds.
    pub fn new(settings: &Settings, rig: &SimulatedRig, step: f64) -> Option<Self> {
        let robot = settings.robot?;
        let axis = settings
            .support
            .map_or(Axis::X, |support| support.direction);
        let mut tip_stiffness = settings.structure.static_stiffness(axis);
        if rig.external.is_some() || rig.workpiece.is_some() {
            // A tip is chosen for its job: it gives way by less than the tolerance under the law's swing.
            let preload = settings.support.map_or(0.0, |support| support.force.abs());
            tip_stiffness = tip_stiffness.max(4.0 * preload / robot.contact_tolerance);
        }
        Some(Self {
            drives: [Drive::new(), Drive::new()],
            effector: rig.robot.map(|robot| Effector::new(robot, step)),
            axis,
            gap: rig.robot_gap,
            tip_stiffness,
            side: settings.side(),
            step,
            period: settings.timing.period,
            last_position: 0.0,
            direct: 0.0,
        })
    }

    pub fn status(&self) -> [DriveStatus; 2] {
        self.drives.each_ref().map(Drive::status)
    }

    /// Takes a cycle's commands, and whether the support's drive has `tripped`.
    pub fn control(&mut self, controls: &Controls, tripped: bool) {
        self.drives[SUPPORT_DRIVE].control(&controls.drives[SUPPORT_DRIVE], tripped);
        self.drives[FEED_DRIVE].control(&controls.drives[FEED_DRIVE], false);
    }

    /// Replaces the commanded force by the one that has reached the motor, in N.
    pub fn set_torque(&mut self, force: f64) {
        self.drives[SUPPORT_DRIVE].set_torque(force);
    }

    /// Advances one step with the workpiece at `position`, if it is `present` under the tip. Gives
    /// the force that is yet to pass the actuator's lag, and the force that acts at once.
    pub fn advance(
        &mut self,
        position: Vec3,
        present: bool,
        actuators: &mut Actuators,
    ) -> (Vec3, Vec3) {
        let (along, position) = (
            self.axis.unit() * self.side,
            self.side * position[self.axis],
        );
        let moved = position - std::mem::replace(&mut self.last_position, position);
        let mut motor = |force: f64| {
            let actuation = Actuation {
                force: along * force,
                ..Actuation::default()
            };
            actuators.force(&actuation, Vec3::ZERO)
        };
        self.drives[FEED_DRIVE].advance(self.step, self.period, None);
        let drive = &mut self.drives[SUPPORT_DRIVE];
        let lagging = if let Some(effector) = &mut self.effector {
            let force = self.side * motor(drive.torque())[self.axis];
            effector.touch(
                drive.travel(),
                present.then_some([self.gap + position, moved / self.step]),
            );
            drive.move_effector(effector, force, self.step, self.period);
            self.direct = effector.contact_force();
            Vec3::ZERO
        } else {
            // Looking a little ahead stands for the damping of the tip.
            let surface = present.then_some(Surface {
                distance: self.gap + (position + moved * 2.0),
                stiffness: self.tip_stiffness,
            });
            let push = drive.advance(self.step, self.period, surface);
            self.direct = push.direct;
            motor(push.commanded)
        };
        (lagging, along * self.direct)
    }

    /// The force on the workpiece, when `lagged` has come through the actuator's lag.
    pub fn contact_force(&self, lagged: Vec3) -> f64 {
        self.side * lagged[self.axis] + self.direct
    }

    /// The same for all axes, without what the simple tip exerts in position mode.
    pub fn actuator_force(&self, lagged: Vec3) -> Vec3 {
        match self.effector {
            Some(_) => self.axis.unit() * (self.side * self.direct),
            None => lagged,
        }
    }

    /// How far its feed axis has moved, in m.
    pub fn feed_travel(&self) -> f64 {
        self.drives[FEED_DRIVE].travel()[0]
    }
}
