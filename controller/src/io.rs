//! What the step exchanges with a rig, and when.
//!
//! Cycle `c` is samples `c N` to `(c + 1) N − 1`, for N samples a cycle.
//!
//! ```text
//! time       | cycle c      | cycle c+1    | cycle c+2    | cycle c+3
//! sensors    | sampled      |              |              |
//! exchange   |              | c: read      | c+1: written |
//! step       |              |   computes   |              |
//! actuator   |              |              |              | plays
//! ```
//!
//! So exchange `c` returns the samples of cycle `c`, and carries outputs that play in cycle
//! `c + 2`. If an exchange is missed, the output terminals hold their last value until their
//! watchdog drops it.
//!
//! With a latency of two cycles, [`Io::read`] and [`Io::write`] take the place of the exchange.
//! The outputs leave as soon as the step has computed them, and so play in cycle `c + 2`. A
//! [`Transport`](crate::runner::Transport) makes the calls for either latency.

use serde::{Deserialize, Serialize};
use sim_core::Vec3;

use crate::clock::HostTime;

/// The most samples in a cycle.
pub const MAX_SAMPLES: usize = 100;

/// Cycles from a sample to the output in the same place of the block computed from it, by
/// default and at most.
pub const LATENCY_CYCLES: usize = 3;

/// A rig: the software plant, or an EtherCAT bus.
pub trait Io {
    /// When exchange `cycle` is due on the host's clock, following the rig's own clock. `None` in
    /// lock-step time, where the rig waits for the loop. First called just before exchange 0.
    ///
    /// The loop skips an exchange that it cannot start within half a period of this.
    fn due(&mut self, cycle: u64) -> Option<HostTime>;

    /// Whether the rig waits for the loop, so that [`Io::due`] will give `None`.
    fn is_lock_step(&self) -> bool {
        false
    }

    /// Sends `outputs`, and fills `inputs` with the samples of `cycle` or says why it cannot.
    ///
    /// Cycles count up from 0. Where some were skipped, a lock-step rig lets them pass as they
    /// would without a frame. This must not allocate, lock or log, and in real time it returns
    /// before the next exchange is due.
    fn exchange(&mut self, cycle: u64, outputs: &Outputs, inputs: &mut Inputs);

    /// Like [`Io::exchange`], but sends no outputs. A rig that cannot do so gives no reply.
    fn read(&mut self, _cycle: u64, inputs: &mut Inputs) {
        inputs.trouble = Some(Trouble::NoReply);
    }

    /// Sends the `outputs` that were computed from the samples of `cycle`, to play in the cycle
    /// after this one. The error is [`Trouble::Missed`] or [`Trouble::NoReply`].
    fn write(&mut self, _cycle: u64, _outputs: &Outputs) -> Result<(), Trouble> {
        Err(Trouble::NoReply)
    }

    /// Leaves the outputs at [`Outputs::safe`] and takes the rig out of operation, as far as it
    /// can be reached. The loop calls this once, on every way out, even a panic.
    fn shut_down(&mut self);

    /// Frames that went wrong so far.
    fn frame_counts(&self) -> FrameCounts {
        FrameCounts::default()
    }

    /// Makes a simulated rig count its timeline from `cycle` and not from 0. With `u64::MAX`
    /// the timeline waits. Other rigs have none to move.
    fn count_timeline_from(&mut self, _cycle: u64) {}
}

impl<T: Io + ?Sized> Io for Box<T> {
    fn due(&mut self, cycle: u64) -> Option<HostTime> {
        (**self).due(cycle)
    }
    fn is_lock_step(&self) -> bool {
        (**self).is_lock_step()
    }
    fn exchange(&mut self, cycle: u64, outputs: &Outputs, inputs: &mut Inputs) {
        (**self).exchange(cycle, outputs, inputs);
    }
    fn read(&mut self, cycle: u64, inputs: &mut Inputs) {
        (**self).read(cycle, inputs);
    }
    fn write(&mut self, cycle: u64, outputs: &Outputs) -> Result<(), Trouble> {
        (**self).write(cycle, outputs)
    }
    fn shut_down(&mut self) {
        (**self).shut_down();
    }
    fn frame_counts(&self) -> FrameCounts {
        (**self).frame_counts()
    }
    fn count_timeline_from(&mut self, cycle: u64) {
        (**self).count_timeline_from(cycle);
    }
}

/// Counts of frames that went wrong.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FrameCounts {
    /// Exchanges with no reply in time.
    pub lost: u64,
    /// Replies that came after their exchange had been given up.
    pub late: u64,
    /// Replies that came twice.
    pub duplicate: u64,
}

/// Why an exchange brought no usable inputs. Devices are counted from 0 along the bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Trouble {
    /// The host was too late for the exchange: it skipped it, or its frame came a cycle late.
    Missed,
    /// No reply came in time.
    NoReply,
    /// Not every device took part in the exchange.
    WorkingCounter {
        /// What a whole bus gives.
        expected: u16,
        /// What came back.
        found: u16,
    },
    /// A device is silent or has left OP.
    DeviceState {
        /// Its place on the bus.
        device: u16,
        /// Its AL status register, or 0 if it did not answer.
        status: u16,
        /// Its AL status code, or 0 if that is not known.
        code: u16,
    },
    /// A device's samples are not those of this cycle.
    Stale {
        /// Its place on the bus.
        device: u16,
    },
    /// A sensor is at the end of its range, or its terminal reports an error.
    OverRange {
        /// Its place on the bus.
        device: u16,
    },
    /// The host cannot follow the bus clock.
    ClockDrift,
    /// With a latency of two cycles: the last outputs arrived, but the inputs did not.
    Unread {
        /// Whether the host was too late, as opposed to a frame being lost.
        late: bool,
    },
}

impl Trouble {
    /// Whether it says only that the host was late.
    pub fn is_lateness(self) -> bool {
        self.cause() == Self::Missed
    }

    /// Whether the block that was computed last has failed to reach the terminals.
    pub(crate) fn loses_outputs(self) -> bool {
        matches!(self, Self::Missed | Self::NoReply)
    }

    /// The same without regard to which frame of a cycle it befell.
    pub fn cause(self) -> Self {
        match self {
            Self::Unread { late: true } => Self::Missed,
            Self::Unread { late: false } => Self::NoReply,
            other => other,
        }
    }
}

/// One sample of the sensors. What is not wired reads zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// The displacement, in m. From an accelerometer it is the acceleration in m/s², until an
    /// [`Integrator`](crate::runner::Integrator) has taken it.
    pub position: Vec3,
    /// The force sensor of the support, in N.
    pub force: f64,
    /// The spindle's once-per-turn pulse.
    pub pulse: bool,
}

/// One sample for the actuator.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Actuation {
    /// The command to a linear force amplifier, in N. Zero with a magnet or a robot.
    pub force: Vec3,
    /// For each axis, the current in the magnet's positive and negative coil, in A.
    pub current: [[f64; 2]; 3],
}

/// The place of the drive that presses on the workpiece in [`Status`] and [`Controls`].
pub const SUPPORT_DRIVE: usize = 0;
/// The place of the drive that follows the tool.
pub const FEED_DRIVE: usize = 1;

/// What a CiA 402 drive reports.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DriveStatus {
    /// Object 0x6041.
    pub status_word: u16,
    /// Object 0x6061.
    pub mode: i8,
    /// Object 0x6064, in m.
    pub position: f64,
    /// Object 0x6077, in N.
    pub force: f64,
}

/// What a CiA 402 drive is told.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct DriveCommand {
    /// Object 0x6040.
    pub control_word: u16,
    /// Object 0x6060.
    pub mode: i8,
    /// Object 0x607A, in m.
    pub position: f64,
    /// Object 0x6071, in N.
    pub force: f64,
}

/// The inputs that are read once a cycle, at the time of its first sample.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// Whether the emergency-stop circuit is open. Wired so that a broken wire opens it.
    pub emergency_stop: bool,
    /// The spindle encoder's counter, which wraps.
    pub spindle_count: u16,
    /// The robot's drives.
    pub drives: [DriveStatus; 2],
}

/// The outputs that are written once a cycle, and act from its first sample.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Controls {
    /// The amplifier's enable line.
    pub enable: bool,
    /// Permission for the machine to feed a real cut.
    pub cutting: bool,
    /// The robot's drives.
    pub drives: [DriveCommand; 2],
}

/// What one exchange brought.
#[derive(Debug, Clone, PartialEq)]
pub struct Inputs {
    /// Why the rest cannot be used, if so.
    pub trouble: Option<Trouble>,
    /// The inputs read once. After trouble they keep their last values, except that an open
    /// emergency stop is reported whenever it could be read.
    pub status: Status,
    /// The cycle's samples, oldest first.
    pub samples: Box<[Reading]>,
}

impl Inputs {
    /// Room for `samples` a cycle.
    pub fn new(samples: usize) -> Self {
        Self {
            trouble: None,
            status: Status::default(),
            samples: vec![Reading::default(); samples].into(),
        }
    }
}

/// What one exchange carries.
#[derive(Debug, Clone, PartialEq)]
pub struct Outputs {
    /// The outputs written once.
    pub controls: Controls,
    /// The cycle's samples, in the order they play.
    pub samples: Box<[Actuation]>,
}

impl Outputs {
    /// No force, no current, nothing enabled, for `samples` a cycle.
    pub fn safe(samples: usize) -> Self {
        Self {
            controls: Controls::default(),
            samples: vec![Actuation::default(); samples].into(),
        }
    }
}
