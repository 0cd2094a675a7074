//! Reads and writes of registers, each waited for in turn.

use std::time::Duration;

use ethercrab::error::Error;
use ethercrab::{Command, MainDevice};

use super::frame::word;
use super::pump::{Patience, Pump, Stall};
use super::{BusError, Link, register};
use crate::clock::HostTime;

/// The devices get their addresses from here on.
const FIRST_STATION: u16 = 0x1000;

/// The station address of the device at `position`.
pub fn station(position: usize) -> u16 {
    FIRST_STATION + position as u16
}

/// The working counter of a reply that was checked against 0. ethercrab tells it only when it is
/// not the one expected.
pub fn working_counter(mismatch: Option<Error>) -> u16 {
    match mismatch {
        Some(Error::WorkingCounter { received, .. }) => received,
        _ => 0,
    }
}

impl From<Stall> for BusError {
    fn from(stall: Stall) -> Self {
        match stall {
            Stall::NoReply => Self::NoReply,
            Stall::Nonsense => Self::Bus(
                "the replies make no sense; check that no other MainDevice is on the bus, and the cables".into(),
            ),
        }
    }
}

/// A pump on a link. Nothing here allocates.
pub struct Access<'a> {
    pub pump: &'a mut Pump,
    pub link: &'a mut dyn Link,
    pub patience: Patience,
}

impl<'a> Access<'a> {
    /// An access that repeats lost frames, as bring-up does.
    pub fn patient(pump: &'a mut Pump, link: &'a mut dyn Link) -> Self {
        Self {
            pump,
            link,
            patience: Patience::Ample,
        }
    }

    pub fn run<T>(
        &mut self,
        task: impl for<'m> AsyncFnOnce(&'m MainDevice<'m>) -> T,
    ) -> Result<T, Stall> {
        self.pump.run(self.link, self.patience, task)
    }

    /// The number of devices.
    pub fn count(&mut self) -> Result<usize, Stall> {
        self.run(async |main| {
            let reply = Command::brd(register::TYPE)
                .ignore_wkc()
                .receive_slice(main, 1)
                .await;
            reply.map_or(0, |reply| working_counter(reply.wkc(0).err()).into())
        })
    }

    /// Gives the device at `position` its station address, and returns whether it took it.
    pub fn address(&mut self, position: usize) -> Result<bool, Stall> {
        self.run(async |main| {
            Command::apwr(position as u16, register::STATION_ADDRESS)
                .send_receive_slice(main, station(position))
                .await
                .is_ok()
        })
    }

    /// Reads a device's registers; `None` if it does not answer or lacks them.
    pub fn read<const N: usize>(
        &mut self,
        position: usize,
        register: u16,
    ) -> Result<Option<[u8; N]>, Stall> {
        let mut bytes = [0; N];
        Ok(self
            .read_into(position, register, &mut bytes)?
            .then_some(bytes))
    }

    /// Fills `bytes` from a device's memory, and returns whether it gave them.
    pub fn read_into(
        &mut self,
        position: usize,
        register: u16,
        bytes: &mut [u8],
    ) -> Result<bool, Stall> {
        self.run(async |main| {
            let reply = Command::fprd(station(position), register)
                .receive_slice(main, bytes.len() as u16)
                .await;
            reply.map(|reply| bytes.copy_from_slice(&reply)).is_ok()
        })
    }

    /// Writes a device's registers, and returns whether it took them.
    pub fn write(&mut self, position: usize, register: u16, bytes: &[u8]) -> Result<bool, Stall> {
        self.run(async |main| {
            Command::fpwr(station(position), register)
                .send_receive_slice(main, bytes)
                .await
                .is_ok()
        })
    }

    /// Writes the registers of every device that has them.
    pub fn broadcast(&mut self, register: u16, bytes: &[u8]) -> Result<(), Stall> {
        self.run(async |main| {
            let _ = Command::bwr(register)
                .ignore_wkc()
                .send_receive_slice(main, bytes)
                .await;
        })
    }

    /// Asks every device for `state`.
    pub fn request(&mut self, state: u16) -> Result<(), Stall> {
        self.broadcast(register::AL_CONTROL, &state.to_le_bytes())
    }

    /// A device's AL status and AL status code; zeros if it does not answer.
    pub fn state(&mut self, position: usize) -> Result<(u16, u16), Stall> {
        let bytes = self
            .read::<6>(position, register::AL_STATUS)?
            .unwrap_or_default();
        Ok((word(&bytes, 0), word(&bytes, 4)))
    }

    /// The time that is `wait` from now.
    pub fn after(&self, wait: Duration) -> HostTime {
        self.link.now() + wait.as_nanos() as u64
    }

    /// Lets `wait` pass.
    pub fn pause(&mut self, wait: Duration) {
        self.link.wait_until(self.after(wait));
    }

    /// Pauses for `interval` before the next poll. Returns false instead once `deadline` is past.
    pub fn may_poll_again(&mut self, deadline: HostTime, interval: Duration) -> bool {
        let is_in_time = self.link.now() <= deadline;
        if is_in_time {
            self.pause(interval);
        }
        is_in_time
    }
}
