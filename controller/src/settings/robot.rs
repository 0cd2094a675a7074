//! What keeps the end-effector's force and speed within bounds. The guard sees only the force
//! that is commanded, and in position mode none is.

use sim_core::support::SupportSensor;

use super::{Refusal, Robot, Settings, Specification, Spindle, require};

/// The speed at which the end-effector is stopped unless told otherwise, in m/s.
pub(crate) const DEFAULT_MAX_SPEED: f64 = 0.25;

/// How much stiffer than its model the workpiece may be. The pre-flight check vouches for that.
pub(crate) const STIFFNESS_MARGIN: f64 = 2.0;
/// The same for the touch of that check itself.
pub(crate) const FIRST_TOUCH_MARGIN: f64 = 10.0;

/// From an event at the drive until it acts on the answer, in s: the event may just miss a
/// sample, and the drive takes a cycle to follow.
pub(crate) fn reaction_time(specification: &Specification) -> f64 {
    specification.latency().seconds + 2.0 * specification.settings.timing.period
}

/// The speed of approach, in m/s, from which the end-effector stops within the force limit on a
/// workpiece `margin` times as stiff as the model.
pub(crate) fn approach_speed(specification: &Specification, margin: f64) -> Option<f64> {
    let settings = &specification.settings;
    let (robot, support) = settings.robot.zip(settings.support)?;
    let stiffness = margin * settings.structure.static_stiffness(support.direction);
    let room = (settings.limits.force - robot.contact_force).max(0.0);
    let safe = room / (stiffness * reaction_time(specification));
    Some(
        robot
            .approach_speed
            .min(specification.robot_max_speed())
            .min(safe),
    )
}

/// The preload of the pre-flight check, in N, for a `desired` one of either sign. It is a size.
pub(crate) fn light_force(robot: &Robot, desired: f64) -> f64 {
    (0.2 * desired.abs())
        .max(robot.contact_force)
        .min(desired.abs())
}

impl Settings {
    /// −1 for a robot that pushes along the negative axis, and else 1.
    pub(crate) fn side(&self) -> f64 {
        self.robot
            .and(self.support)
            .map_or(1.0, |support| support.force.signum())
    }
}

impl Specification {
    /// The speed at which a robot is stopped, in m/s. Default 250 mm/s.
    pub fn robot_max_speed(&self) -> f64 {
        (self.additions.robot_max_speed).unwrap_or(DEFAULT_MAX_SPEED)
    }

    /// The speed at which a robot really approaches, in m/s: the one that is set, or else the
    /// highest from which it stops within the force limit.
    pub fn approach_speed(&self) -> Option<f64> {
        approach_speed(self, STIFFNESS_MARGIN)
    }

    /// Checks that the force sensor and the machine's scale can be wired and used.
    pub(super) fn check_robot_sensors(&self) -> Result<(), Refusal> {
        let (settings, additions) = (&self.settings, &self.additions);
        if let Some(bandwidth) = additions.force_loop {
            let support = settings.robot.and(settings.support);
            let is_free = |it: sim_core::support::Support| it.sensor != SupportSensor::Force;
            require(
                settings.force_sensor.is_some() && support.is_some_and(is_free),
                "robot.force_sensor",
                || {
                    "needs the loop's one force input, and a support that acts; set support.sensor = \"position\"".into()
                },
            )?;
            // Any faster, and its lag would drive the workpiece.
            let fastest = settings
                .structure
                .frequency_range()
                .0
                .min(0.2 / reaction_time(self))
                / 5.0;
            require(
                bandwidth > 0.0 && bandwidth <= fastest,
                "robot.force_bandwidth",
                || {
                    format!(
                        "must be positive and at most {fastest:.1} Hz, well below the lowest mode and the loop's own pace"
                    )
                },
            )?;
        }
        if let Some(resolution) = additions.feed_resolution {
            require(
                !matches!(settings.spindle, Spindle::Encoder { .. }),
                "robot.feed_resolution",
                || {
                    "needs the loop's one counter input; set spindle.source = \"pulse\", or remove this key".into()
                },
            )?;
            require(
                (1e-8..=1e-3).contains(&resolution.abs()),
                "robot.feed_resolution",
                || {
                    "must be from 10 nm to 1 mm a count, and negative if the scale counts down"
                        .into()
                },
            )?;
        }
        Ok(())
    }
}
