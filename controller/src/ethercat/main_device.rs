//! Reads and writes of registers, each waited for in turn.

use ethercrab::{Command, MainDevice};

use super::frame::word;
use super::pump::{Patience, Pump, Stall};
use super::{BusError, Link, register};

/// ethercrab gives the devices addresses from here on.
const FIRST_STATION: u16 = 0x1000;

/// The station address of the device at `position`.
pub fn station(position: usize) -> u16 {
    FIRST_STATION + position as u16
}

impl From<Stall> for BusError {
    fn from(stall: Stall) -> Self {
        match stall {
            Stall::NoReply => Self::NoReply,
            Stall::Emergency(_) | Stall::Nonsense => Self::Bus(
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

impl Access<'_> {
    pub fn run<T>(
        &mut self,
        task: impl for<'a> AsyncFnOnce(&'a MainDevice<'a>) -> T,
    ) -> Result<T, Stall> {
        self.pump.run(self.link, self.patience, task)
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

    fn read_into(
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

    /// Asks every device for `state`.
    pub fn request(&mut self, state: u16) -> Result<(), Stall> {
        self.run(async |main| {
            Command::bwr(register::AL_CONTROL)
                .send(main, state)
                .await
                .is_ok()
        })
        .map(drop)
    }

    /// A device's AL status and AL status code; zeros if it does not answer.
    pub fn state(&mut self, position: usize) -> Result<(u16, u16), Stall> {
        let bytes = self
            .read::<6>(position, register::AL_STATUS)?
            .unwrap_or_default();
        Ok((word(&bytes, 0), word(&bytes, 4)))
    }

    /// Lets `time` ns pass.
    pub fn pause(&mut self, time: u64) {
        self.link.wait_until(self.link.now() + time);
    }
}
