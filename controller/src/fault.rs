//! What can latch the guard.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::io::Trouble;
use crate::preflight::Mismatch;

/// Why the guard dropped the force and latched. Values are in SI units.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fault {
    /// The laws asked for this force, which is beyond the limit.
    ForceLimit(f64),
    /// The laws asked the force to change at this rate, which is beyond the limit.
    SlewLimit(f64),
    /// This displacement was measured, which is beyond the limit.
    DisplacementLimit(f64),
    /// A sensor or a law gave something that is not a finite number.
    NonFinite,
    /// A sensor's value stood still, or nearly, while the structure must have moved.
    SensorFrozen,
    /// Trouble outlasted its budget.
    Outage(Trouble),
    /// The emergency-stop circuit opened.
    EmergencyStop,
    /// A coil's I²t budget is spent.
    CoilOverload,
    /// The spindle's encoder or pulse gave no plausible speed.
    SpindleLost,
    /// A drive reported a fault, left operation, or would not enable.
    Drive {
        /// [`SUPPORT_DRIVE`](crate::io::SUPPORT_DRIVE) or [`FEED_DRIVE`](crate::io::FEED_DRIVE).
        drive: u8,
        /// Its status word.
        status_word: u16,
    },
    /// The end-effector travelled its whole way without meeting the workpiece.
    NoContact,
    /// The end-effector lost the workpiece.
    ContactLost,
    /// The feed axis reached the end of its travel.
    TravelLimit,
    /// The loop thread panicked.
    Panic,
    /// The end-effector pressed with this force, by its drive's report or by the workpiece's
    /// deflection, which is beyond or on the way to the limit.
    ContactForce(f64),
    /// The rig did not answer a small force as its model does.
    Preflight(Mismatch),
    /// Nobody has read the loop's records for a second, so nobody may be watching the rig.
    SupervisorStalled,
    /// The support kept up a vibration of this frequency, in Hz, while nothing was cut. At 0 Hz
    /// it pushed the part to one side.
    SupportUnstable(f64),
    /// By its model, a proof mass would have swung this far, which is beyond its stroke.
    StrokeLimit(f64),
    /// The support could no longer follow the part's frequencies.
    TrackingLost(Loss),
}

/// Why the part's frequencies could not be followed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Loss {
    /// The mode of this frequency, in Hz, jumped.
    Jump(f64),
    /// The answer to the dither could not be made out for several windows.
    Unclear,
    /// The law in force neared instability before another had passed its check.
    NoLaw,
}

impl Fault {
    /// The name used in results and scenarios.
    pub fn name(&self) -> &'static str {
        match self {
            Self::ForceLimit(_) | Self::ContactForce(_) => "force-limit",
            Self::SlewLimit(_) => "slew-limit",
            Self::DisplacementLimit(_) => "displacement-limit",
            Self::NonFinite => "non-finite",
            Self::SensorFrozen | Self::Outage(Trouble::Stale { .. }) => "sensor-stuck",
            Self::Outage(Trouble::Missed | Trouble::Unread { late: true }) => "loop-stall",
            Self::Outage(Trouble::NoReply | Trouble::Unread { late: false }) => "link-lost",
            Self::Outage(Trouble::WorkingCounter { .. } | Trouble::DeviceState { .. }) => {
                "device-dropout"
            }
            Self::Outage(Trouble::OverRange { .. }) => "sensor-overrange",
            Self::Outage(Trouble::ClockDrift) => "clock-drift",
            Self::EmergencyStop => "emergency-stop",
            Self::CoilOverload => "coil-overload",
            Self::SpindleLost => "spindle-lost",
            Self::Drive { .. } => "drive-fault",
            Self::NoContact => "no-contact",
            Self::ContactLost => "contact-lost",
            Self::TravelLimit => "travel-limit",
            Self::Panic => "panic",
            Self::Preflight(_) => "preflight",
            Self::SupervisorStalled => "supervisor-stall",
            Self::SupportUnstable(_) => "support-unstable",
            Self::StrokeLimit(_) => "stroke-limit",
            Self::TrackingLost(_) => "tracking-lost",
        }
    }

    /// Every name that [`Fault::name`] can give.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::NAMES.into_iter().chain([
            "preflight",
            "supervisor-stall",
            "support-unstable",
            "stroke-limit",
            "tracking-lost",
        ])
    }

    /// The names of release 0.1.0. [`Fault::names`] has all.
    pub const NAMES: [&'static str; 18] = [
        "force-limit",
        "slew-limit",
        "displacement-limit",
        "non-finite",
        "sensor-stuck",
        "loop-stall",
        "link-lost",
        "device-dropout",
        "sensor-overrange",
        "clock-drift",
        "emergency-stop",
        "coil-overload",
        "spindle-lost",
        "drive-fault",
        "no-contact",
        "contact-lost",
        "travel-limit",
        "panic",
    ];

    /// The place on the bus of the device at fault, if one is known.
    pub fn device(&self) -> Option<u16> {
        match *self {
            Self::Outage(
                Trouble::DeviceState { device, .. }
                | Trouble::Stale { device }
                | Trouble::OverRange { device },
            ) => Some(device),
            _ => None,
        }
    }

    /// What to do about it.
    pub fn remedy(&self) -> &'static str {
        match self {
            Self::ForceLimit(_) => "Cut less deep, or raise limits.force if the rig can take it.",
            Self::SlewLimit(_) => {
                "Soften the cut or the support, or raise limits.slew if the rig can take it."
            }
            Self::DisplacementLimit(_) => {
                "Check the sensor's offset, lower the load, or raise limits.displacement if the rig can take it."
            }
            Self::ContactForce(_) => {
                "Lower robot.approach_speed, and check the workpiece's stiffness and the scale of the drive's force."
            }
            Self::Preflight(mismatch) => mismatch.remedy(),
            Self::SupervisorStalled => {
                "Check that the computer is not short of memory or CPU time, and that no script blocks during a run."
            }
            Self::SupportUnstable(_) => {
                "The part is not as the law's model has it. Check the clamps, run `hil-bench calibrate` over a band that holds that frequency, and then `hil-bench tune`."
            }
            Self::StrokeLimit(_) => {
                "Check actuator.proof_mass.stroke. In a cut, go less deep or faster, and run `hil-bench tune` again; or use a larger proof mass."
            }
            Self::TrackingLost(Loss::Jump(_)) => {
                "Check the clamps and the part, then run `hil-bench calibrate` and `hil-bench tune`."
            }
            Self::TrackingLost(Loss::Unclear) => {
                "Raise support.track_force, cut less deep if it chattered, or run `hil-bench calibrate`. In real time, check that the computer keeps up."
            }
            Self::TrackingLost(Loss::NoLaw) => {
                "Lower the feed, or write the expected fall as end_frequency and run `hil-bench tune`."
            }
            Self::NonFinite => "Check the sensor's scale and any force law of your own.",
            Self::SensorFrozen => {
                "Check the sensor's cable and supply, and that the actuator is powered."
            }
            Self::Outage(Trouble::Stale { .. }) => "Check the terminal and its supply.",
            Self::Outage(Trouble::Missed | Trouble::Unread { late: true }) => {
                "Run `hil-bench doctor`, and tune the host or lengthen loop.period."
            }
            Self::Outage(Trouble::NoReply | Trouble::Unread { late: false }) => {
                "Check the cable and the coupler's supply."
            }
            Self::Outage(Trouble::WorkingCounter { .. } | Trouble::DeviceState { .. }) => {
                "Check the device's seating and supply; `hil-bench scan` lists what answers."
            }
            Self::Outage(Trouble::OverRange { .. }) => {
                "Check the sensor's stand-off, wiring and range."
            }
            Self::Outage(Trouble::ClockDrift) => {
                "Check the reference clock's device, and that nothing slews the host's clock."
            }
            Self::EmergencyStop => "Make the rig safe, then release the emergency stop.",
            Self::CoilOverload => "Let the coil cool, and lower the force or the bias.",
            Self::SpindleLost => {
                "Check the spindle's sensor, and that the spindle runs near cut.speed."
            }
            Self::Drive { .. } => {
                "Read the drive's own error log, and check its supply and safety inputs."
            }
            Self::NoContact => "Move the end-effector closer, or raise robot.max_travel.",
            Self::ContactLost => {
                "Check the workpiece, and raise support.force above the swing of the law."
            }
            Self::TravelLimit => {
                "Shorten the run, or raise robot.feed_travel if the axis has room."
            }
            Self::Panic => {
                "This is a defect in the program or in a force law. Report it with the recording."
            }
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ForceLimit(force) => write!(out, "the laws asked for {force:.1} N"),
            Self::SlewLimit(rate) => write!(out, "the laws asked for a change of {rate:.3e} N/s"),
            Self::DisplacementLimit(x) => write!(out, "the displacement reached {:.1} µm", x * 1e6),
            Self::StrokeLimit(swing) => write!(
                out,
                "the proof mass would have swung {:.2} mm, beyond its stroke",
                swing * 1e3
            ),
            Self::NonFinite => write!(out, "a sensor or a law gave a value that is not finite"),
            Self::SensorFrozen => {
                write!(
                    out,
                    "a sensor stopped following the structure and its force"
                )
            }
            Self::Outage(trouble) => trouble.fmt(out),
            Self::EmergencyStop => write!(out, "the emergency-stop circuit opened"),
            Self::CoilOverload => write!(out, "a coil used up its I²t budget"),
            Self::SpindleLost => write!(out, "the spindle's sensor gave no plausible speed"),
            Self::Drive { drive, status_word } => {
                let role = if drive == 0 { "support" } else { "feed" };
                write!(
                    out,
                    "the {role} drive is not in operation (status word {status_word:#06x})"
                )
            }
            Self::ContactForce(force) => write!(out, "the end-effector pressed with {force:.1} N"),
            Self::Preflight(mismatch) => mismatch.fmt(out),
            Self::SupervisorStalled => {
                write!(out, "the loop's supervisor stopped reading its records")
            }
            Self::SupportUnstable(0.0) => write!(
                out,
                "the support itself pushed the part to one side (0 Hz), and went on with no cut"
            ),
            Self::SupportUnstable(frequency) => write!(
                out,
                "the support itself fed a vibration at {frequency:.0} Hz, which went on with no cut"
            ),
            Self::TrackingLost(Loss::Jump(frequency)) => write!(
                out,
                "the mode at {frequency:.0} Hz jumped further than a law can follow"
            ),
            Self::TrackingLost(Loss::Unclear) => write!(
                out,
                "the part's frequencies could not be told from its answer to the dither"
            ),
            Self::TrackingLost(Loss::NoLaw) => write!(
                out,
                "the part's frequencies moved to the edge of the law's stability before a new law was ready"
            ),
            Self::NoContact => write!(out, "the end-effector did not meet the workpiece"),
            Self::ContactLost => write!(out, "the end-effector lost the workpiece"),
            Self::TravelLimit => write!(out, "the feed axis reached the end of its travel"),
            Self::Panic => write!(out, "the loop thread panicked"),
        }
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Missed => write!(out, "the host missed its cycles"),
            Self::NoReply => write!(out, "the bus did not reply"),
            Self::WorkingCounter { expected, found } => {
                write!(out, "the working counter was {found} of {expected}")
            }
            Self::DeviceState {
                device, status: 0, ..
            } => write!(out, "device {device} did not answer"),
            Self::DeviceState {
                device,
                status,
                code,
            } => {
                write!(
                    out,
                    "device {device} left OP (AL status {status:#06x}, code {code:#06x})"
                )
            }
            Self::Stale { device } => write!(out, "device {device} gave no new samples"),
            Self::OverRange { device } => {
                write!(out, "a sensor on device {device} was out of range")
            }
            Self::ClockDrift => write!(out, "the host could not follow the bus clock"),
            Self::Unread { .. } => self.cause().fmt(out),
        }
    }
}
