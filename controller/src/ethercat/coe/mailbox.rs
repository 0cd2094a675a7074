//! CoE messages in and out of a device's mailbox.

use std::time::Duration;

use crate::clock::HostTime;
use crate::ethercat::access::Access;
use crate::ethercat::eeprom::Eeprom;
use crate::ethercat::frame::word;
use crate::ethercat::profile::{self, PdoSetup};
use crate::ethercat::pump::Stall;
use crate::ethercat::register::SYNC_MANAGER;

/// The bytes ahead of a message.
const HEADER: usize = 6;
/// The kinds of message.
const MAILBOX_ERROR: u8 = 0;
const COE: u8 = 3;
/// The CoE service of an emergency message.
const EMERGENCY: u8 = 1;
/// In a SyncManager's status byte.
const FULL: u8 = 0x08;
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// Why no message came.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum MailboxError {
    #[error("its mailbox did not answer")]
    Silent,
    #[error("its mailbox rejected the request with error {0:#06x}")]
    Rejected(u16),
    #[error("the frame with its answer was lost")]
    Lost,
    #[error("the bus stopped answering")]
    Bus(#[from] Stall),
}

/// One direction of a mailbox.
#[derive(Debug, Clone, Copy)]
struct Buffer {
    address: u16,
    size: u16,
    control: u8,
}

/// The mailbox of one device.
#[derive(Debug, Clone)]
pub struct Mailbox {
    position: usize,
    /// For requests, then for responses.
    buffers: [Buffer; 2],
    pub speaks_coe: bool,
    /// The number of the last request, from 1 to 7.
    counter: u8,
    /// The error codes of the emergency messages that have come.
    pub emergencies: Vec<u16>,
}

impl Mailbox {
    /// The mailbox that a device's EEPROM declares, or else the `expected` one. The EEPROM's
    /// header is enough: some have no category of SyncManagers.
    pub fn new(
        position: usize,
        eeprom: &Eeprom,
        expected: Option<profile::Mailbox>,
    ) -> Option<Self> {
        let mailbox = eeprom.mailbox.or(expected)?;
        let usable = |size: &u16| (16..=1486).contains(size);
        let size = Some(mailbox.size).filter(usable)?;
        let response_size = Some(eeprom.response_size).filter(usable).unwrap_or(size);
        let buffer = |number: usize, address, size, usual: u8| {
            let listed = eeprom.sync_managers.get(number).map(|it| &it.0);
            let listed = listed.filter(|it| it.control & 0x0F == usual & 0x0F && it.address != 0);
            Buffer {
                address: listed.map_or(address, |listed| listed.address),
                size,
                control: listed.map_or(usual, |listed| listed.control),
            }
        };
        let has_coe = |it: profile::Mailbox| it.pdos != PdoSetup::NoCoe;
        Some(Self {
            position,
            buffers: [
                buffer(0, mailbox.requests, size, 0x26),
                buffer(1, mailbox.responses, response_size, 0x22),
            ],
            speaks_coe: has_coe(mailbox) || expected.is_some_and(has_coe),
            counter: 0,
            emergencies: Vec::new(),
        })
    }

    /// Sets its two SyncManagers.
    pub fn switch_on(&self, access: &mut Access<'_>) -> Result<(), Stall> {
        for (buffer, register) in self.buffers.iter().zip([SYNC_MANAGER, SYNC_MANAGER + 8]) {
            let setting = [buffer.address, buffer.size, buffer.control.into(), 1];
            let bytes = setting.map(u16::to_le_bytes);
            access.write(self.position, register, bytes.as_flattened())?;
        }
        Ok(())
    }

    /// The longest message that it takes.
    pub fn room(&self) -> usize {
        usize::from(self.buffers[0].size) - HEADER
    }

    /// Sends a CoE `message` of at most [`Self::room`] bytes.
    pub fn send(
        &mut self,
        access: &mut Access<'_>,
        message: &[u8],
        deadline: HostTime,
    ) -> Result<(), MailboxError> {
        // A device takes no request while it has something to say.
        while self.is_full(access, 0)? {
            if self.is_full(access, 1)? {
                let _ = self.take(access);
            }
            if !access.may_poll_again(deadline, POLL_INTERVAL) {
                return Err(MailboxError::Silent);
            }
        }
        self.counter = self.counter % 7 + 1;
        let Buffer { address, size, .. } = self.buffers[0];
        let mut bytes = vec![0; size.into()];
        bytes[..2].copy_from_slice(&(message.len() as u16).to_le_bytes());
        bytes[5] = self.counter << 4 | COE;
        bytes[HEADER..][..message.len()].copy_from_slice(message);
        // A repeated frame finds the mailbox full of its own message, so a refusal tells nothing.
        access.write(self.position, address, &bytes)?;
        Ok(())
    }

    /// The next CoE message that is not an emergency. Those of other protocols are dropped.
    pub fn receive(
        &mut self,
        access: &mut Access<'_>,
        deadline: HostTime,
    ) -> Result<Vec<u8>, MailboxError> {
        loop {
            if self.is_full(access, 1)?
                && let Some(message) = self.take(access)?
            {
                return Ok(message);
            }
            if !access.may_poll_again(deadline, POLL_INTERVAL) {
                return Err(MailboxError::Silent);
            }
        }
    }

    fn is_full(&self, access: &mut Access<'_>, number: u16) -> Result<bool, Stall> {
        let status = access.read::<1>(self.position, SYNC_MANAGER + 8 * number + 5)?;
        Ok(status.is_some_and(|[status]| status & FULL != 0))
    }

    fn take(&mut self, access: &mut Access<'_>) -> Result<Option<Vec<u8>>, MailboxError> {
        let Buffer { address, size, .. } = self.buffers[1];
        let mut bytes = vec![0; size.into()];
        if !access.read_into(self.position, address, &mut bytes)? {
            return Err(MailboxError::Lost);
        }
        let length = usize::from(word(&bytes, 0)).clamp(10, bytes.len() - HEADER);
        let message = &bytes[HEADER..][..length];
        match bytes[5] & 0x0F {
            MAILBOX_ERROR => Err(MailboxError::Rejected(word(message, 2))),
            COE if message[1] >> 4 == EMERGENCY => {
                let code = word(message, 2);
                if !self.emergencies.contains(&code) {
                    self.emergencies.push(code);
                }
                Ok(None)
            }
            COE => Ok(Some(message.into())),
            _ => Ok(None),
        }
    }
}
