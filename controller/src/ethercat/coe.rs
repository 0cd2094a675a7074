//! Sets a device up through its CoE mailbox.

use ethercrab::error::{CoeAbortCode, Error, MailboxError, TimeoutError};

use super::main_device::Access;
use super::profile::{Object, Pdo, PdoSetup, Profile};
use super::pump::Stall;
use super::survey::Group;

/// The first of the objects that list each SyncManager's PDOs.
const ASSIGNMENT: u16 = 0x1C10;
const DEVICE_TYPE: Object = Object(0x1000, 0);
const INTERPOLATION_PERIOD: u16 = 0x60C2;
/// How often a request is repeated after a message that is not its response.
const ATTEMPTS: usize = 8;

/// A request that failed.
pub struct Failure {
    /// What the device did, to follow its name.
    pub problem: String,
    /// Whether it answered, with a refusal.
    aborted: bool,
}

impl From<String> for Failure {
    fn from(problem: String) -> Self {
        Self {
            problem,
            aborted: false,
        }
    }
}

/// The object dictionary of one device.
pub struct Sdo<'a, 'b> {
    access: &'a mut Access<'b>,
    group: &'a Group,
    position: usize,
    /// The error codes of the emergency messages that came meanwhile.
    pub emergencies: Vec<u16>,
}

impl<'a, 'b> Sdo<'a, 'b> {
    pub fn new(access: &'a mut Access<'b>, group: &'a Group, position: usize) -> Self {
        Self {
            access,
            group,
            position,
            emergencies: Vec::new(),
        }
    }

    /// The CANopen profile that the device names.
    pub fn device_type(&mut self) -> Result<u16, Failure> {
        Ok(self.transfer(DEVICE_TYPE, 4, None)? as u16)
    }

    /// Writes the profile's settings, and checks that the process data is what it says.
    pub fn configure(&mut self, profile: &Profile, period: u64) -> Result<(), Failure> {
        let setup = profile
            .mailbox
            .map_or(PdoSetup::NoCoe, |mailbox| mailbox.pdos);
        if profile.device_type == Some(402) {
            self.announce_period(period)?;
        }
        let blocks = || {
            let numbered = profile
                .sync_managers
                .iter()
                .enumerate()
                .filter(|(_, it)| !it.is_virtual);
            numbered.map(|(block, it)| {
                (
                    ASSIGNMENT + profile.sync_manager_number(block) as u16,
                    &it.pdos,
                )
            })
        };
        let indices = |pdos: &[Pdo]| {
            pdos.iter()
                .map(|pdo| u32::from(pdo.index))
                .collect::<Vec<_>>()
        };
        let mappings = |pdo: &Pdo| {
            pdo.entries
                .iter()
                .map(|entry| entry.mapping())
                .collect::<Vec<_>>()
        };
        for (assignment, pdos) in
            blocks().filter(|(_, pdos)| setup >= PdoSetup::Assign && !pdos.is_empty())
        {
            self.transfer(Object(assignment, 0), 1, Some(0))?;
            for pdo in pdos.iter().filter(|_| setup == PdoSetup::Map) {
                self.transfer(Object(pdo.index, 0), 1, Some(0))?;
                self.write_list(pdo.index, 4, &mappings(pdo))?;
            }
            self.write_list(assignment, 2, &indices(pdos))?;
        }
        for write in &profile.startup {
            self.transfer(write.object, write.bytes, Some(write.value as u32))?;
        }
        for (assignment, pdos) in blocks().filter(|(_, pdos)| !pdos.is_empty()) {
            self.expect_list(assignment, 2, &indices(pdos))?;
            for pdo in pdos {
                self.expect_list(pdo.index, 4, &mappings(pdo))?;
            }
        }
        Ok(())
    }

    /// The value of the first of `objects` that the device has.
    pub fn calibration(&mut self, objects: &[Object]) -> Result<Option<u32>, Failure> {
        for (number, &object) in objects.iter().enumerate() {
            match self.transfer(object, 4, None) {
                Ok(0) => return Err(format!("is not calibrated: {object} is 0").into()),
                Err(failure) if failure.aborted && number + 1 < objects.len() => {}
                outcome => return outcome.map(Some),
            }
        }
        Ok(None)
    }

    /// Tells a drive the period as a byte and a power of ten. Many take it from Sync0 instead,
    /// and refuse this.
    fn announce_period(&mut self, period: u64) -> Result<(), Failure> {
        let (mut digits, mut exponent) = (period, -9_i8);
        while digits.is_multiple_of(10) && (digits > 255 || exponent < -6) {
            (digits, exponent) = (digits / 10, exponent + 1);
        }
        for (sub, value) in [(1, digits as u32), (2, exponent as u32)]
            .into_iter()
            .filter(|_| digits <= 255)
        {
            match self.transfer(Object(INTERPOLATION_PERIOD, sub), 1, Some(value)) {
                Err(failure) if failure.aborted => break,
                outcome => outcome?,
            };
        }
        Ok(())
    }

    fn write_list(&mut self, index: u16, bytes: u8, values: &[u32]) -> Result<(), Failure> {
        for (sub, &value) in (1..).zip(values) {
            self.transfer(Object(index, sub), bytes, Some(value))?;
        }
        self.transfer(Object(index, 0), 1, Some(values.len() as u32))
            .map(drop)
    }

    fn expect_list(&mut self, index: u16, bytes: u8, expected: &[u32]) -> Result<(), Failure> {
        let length = self.transfer(Object(index, 0), 1, None)? as u8;
        let found = (1..=length).map(|sub| self.transfer(Object(index, sub), bytes, None));
        let found = found.collect::<Result<Vec<_>, _>>()?;
        // Revisions differ in how they name and split status bits and padding, which moves nothing.
        let outline = |list: &[u32]| -> Vec<(u32, u32)> {
            let mut offset = 0;
            let placed = list.iter().map(|&it| {
                offset += it & 0xFF;
                (it, offset)
            });
            let mut kept: Vec<_> = placed
                .filter(|(it, _)| it >> 16 >= 0x2000 && it & 0xFF >= 8)
                .collect();
            kept.push((0, offset));
            kept
        };
        if found == expected || (bytes == 4 && outline(&found) == outline(expected)) {
            return Ok(());
        }
        Err(format!(
            "lists {found:X?} in object 0x{index:04X}, and its profile has {expected:X?}; \
             use the ESI file of this revision as its profile"
        )
        .into())
    }

    /// Writes `value` to an object of `bytes` bytes, or without one reads it.
    fn transfer(&mut self, object: Object, bytes: u8, value: Option<u32>) -> Result<u32, Failure> {
        let (group, position, Object(index, sub)) = (self.group, self.position, object);
        let action = if value.is_some() { "write" } else { "read" };
        for _ in 0..ATTEMPTS {
            let outcome = self.access.run(async |main| {
                let device = group.subdevice(main, position)?;
                match (value, bytes) {
                    (Some(value), _) => device
                        .sdo_write(index, sub, &value.to_le_bytes()[..bytes.into()])
                        .await
                        .map(|()| value),
                    (None, 1) => device.sdo_read::<u8>(index, sub).await.map(u32::from),
                    (None, 2) => device.sdo_read::<u16>(index, sub).await.map(u32::from),
                    (None, _) => device.sdo_read::<u32>(index, sub).await,
                }
            });
            let problem = match outcome {
                Ok(Ok(value)) => return Ok(value),
                Err(Stall::Emergency(code)) => {
                    self.emergencies.push(code);
                    continue;
                }
                Ok(Err(Error::Mailbox(MailboxError::SdoResponseInvalid { .. }))) => continue,
                Ok(Err(Error::Mailbox(MailboxError::Aborted { code, .. }))) => {
                    return Err(aborted(action, object, code));
                }
                Ok(Err(Error::Timeout(
                    TimeoutError::MailboxEcho | TimeoutError::MailboxResponse,
                ))) => "its mailbox did not answer".into(),
                Ok(Err(error)) => error.to_string(),
                Err(_) => "the bus stopped answering".into(),
            };
            return Err(format!("failed to {action} {object}: {problem}").into());
        }
        let codes = &self.emergencies;
        Err(format!("failed to {action} {object}: it sends only other messages, with emergency codes {codes:04X?}").into())
    }
}

fn aborted(action: &str, object: Object, code: CoeAbortCode) -> Failure {
    Failure {
        problem: format!("refused to {action} {object}, with SDO abort code {code}"),
        aborted: true,
    }
}
