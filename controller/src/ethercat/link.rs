//! What carries frames, and the time in which it does.

use super::frame::MAX_FRAME;
use crate::clock::{self, HostTime};

/// A path to the first device. No method may allocate, lock or log.
pub trait Link {
    /// Sends a frame. One that cannot be sent is lost, as on a broken cable.
    fn send(&mut self, frame: &[u8]);

    /// Takes the next frame, waiting for it until `deadline`, and returns its length.
    fn receive(&mut self, frame: &mut [u8; MAX_FRAME], deadline: HostTime) -> Option<usize>;

    /// Whether time is simulated, and passes only while this link waits.
    fn is_lock_step(&self) -> bool {
        false
    }

    /// The time now.
    fn now(&self) -> HostTime {
        clock::now()
    }

    /// Lets time pass until `deadline`.
    fn wait_until(&mut self, deadline: HostTime) {
        clock::wait_until(deadline, 20_000);
    }
}
