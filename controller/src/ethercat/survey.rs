//! Finds out what is on a bus.

use std::collections::{BTreeMap, BTreeSet};

use super::access::Access;
use super::coe::{Sdo, SdoError, if_offered};
use super::device::{AXIS_STRIDE, FIRST_ASSIGNMENT};
use super::discovery::{self, Identity};
use super::eeprom::read::Extent;
use super::profile::Object;
use super::pump::Pump;
use super::register::{self, PRE_OP, STATE};
use super::{BusError, DriveObject, Link, describe_state, drive};

/// A device on the bus.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Found {
    /// Who it is.
    pub identity: Identity,
    /// Whether it has a distributed clock.
    pub has_clock: bool,
    /// The CANopen profile that it names, if it speaks CoE.
    pub device_type: Option<u16>,
    /// What is wrong with it: it refused PRE-OP, its mailbox is silent, or its EEPROM is damaged.
    pub problem: Option<String>,
    /// Its EEPROM, as far as that is used; empty if it could not be read.
    pub eeprom: Vec<u8>,
}

/// A device on the bus, with what its object dictionary shows.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Examined {
    /// The device.
    pub found: Found,
    /// Its AL status after the request for PRE-OP.
    pub status: u16,
    /// Its AL status code then.
    pub code: u16,
    /// The error codes of the emergency messages that it sent.
    pub emergencies: Vec<u16>,
    /// The lists that it has, by index: each SyncManager's PDOs, and their entries. For a drive
    /// these include the PDOs that are not assigned.
    pub lists: BTreeMap<u16, Vec<u32>>,
    /// Which of a drive's lists can be written.
    pub writable: BTreeSet<u16>,
    /// The objects of CiA 402 that it has and the loop could use, by index, with their bytes.
    pub drive_objects: BTreeMap<u16, Vec<u8>>,
}

/// Lists the devices on a bus. This resets them, drives no output, and leaves them in INIT.
pub fn survey(link: &mut dyn Link) -> Result<Vec<Found>, BusError> {
    Ok(examine(link)?.into_iter().map(|it| it.found).collect())
}

/// Like [`survey`], but keeps what the devices tell of their process data.
pub fn examine(link: &mut dyn Link) -> Result<Vec<Examined>, BusError> {
    let _span = tracing::debug_span!("survey").entered();
    let mut pump = Pump::new();
    let access = &mut Access::patient(&mut pump, link);
    let mut nodes = discovery::discover(access, Extent::Whole)?;
    discovery::enter_pre_op(access, &mut nodes, |_| None)?;
    let mut all = Vec::new();
    for (position, mut node) in nodes.into_iter().enumerate() {
        let (status, code) = access.state(position)?;
        let is_up = status & STATE == PRE_OP;
        let refusal = (code != 0 || !is_up).then(|| describe_state(status, code));
        let mut it = Examined {
            found: Found {
                identity: node.identity(),
                has_clock: access.read::<4>(position, register::SYSTEM_TIME)?.is_some(),
                device_type: None,
                problem: refusal.or(node.eeprom.damage.map(|it| it.to_string())),
                eeprom: node.image,
            },
            status,
            code,
            emergencies: Vec::new(),
            lists: BTreeMap::new(),
            writable: BTreeSet::new(),
            drive_objects: BTreeMap::new(),
        };
        if let Some(mailbox) = node
            .mailbox
            .as_mut()
            .filter(|mailbox| mailbox.speaks_coe && is_up)
        {
            let managers = node.eeprom.sync_managers.len().clamp(4, 8) as u16;
            if let Err(error) = it.question(&mut Sdo { access, mailbox }, managers) {
                it.found.problem.get_or_insert(error.to_string());
            }
            it.emergencies = std::mem::take(&mut mailbox.emergencies);
        }
        all.push(it);
    }
    access.request(register::INIT)?;
    Ok(all)
}

impl Examined {
    fn question(&mut self, sdo: &mut Sdo<'_, '_>, managers: u16) -> Result<(), SdoError> {
        self.found.device_type = if_offered(sdo.read(Object(0x1000, 0)))?.map(|it| it as u16);
        let assignments = FIRST_ASSIGNMENT + 2..FIRST_ASSIGNMENT + managers;
        for assignment in assignments.clone() {
            self.read_list(sdo, assignment)?;
            for pdo in self.lists.get(&assignment).cloned().unwrap_or_default() {
                self.read_list(sdo, pdo as u16)?;
            }
        }
        // Some sensors name the drives' profile and some modular drives do not, so the objects decide.
        let status_word = (DriveObject::StatusWord as u32) << 16 | 16;
        let may_be_drive = self.found.device_type == Some(402)
            || self.lists.values().any(|it| it.contains(&status_word));
        let mut axes = 0;
        while may_be_drive && axes < 8 && self.read_axis(sdo, axes)? {
            axes += 1;
        }
        if axes == 0 {
            return Ok(());
        }
        // Vendors number their PDOs from the start of a range, or from a multiple of 16 for a
        // further axis, and leave gaps.
        for first in [0x1600, 0x1700, 0x1A00, 0x1B00] {
            let mut end = first + 8;
            for index in first..first + 0x100 {
                if (index < end || index % 16 == 0) && self.read_list(sdo, index)? {
                    end = index + 9;
                }
            }
        }
        self.try_writing(sdo, assignments)
    }

    fn read_list(&mut self, sdo: &mut Sdo<'_, '_>, index: u16) -> Result<bool, SdoError> {
        let list = if_offered(sdo.read_list(index))?;
        Ok(list.map(|list| self.lists.insert(index, list)).is_some())
    }

    /// Reads the objects of one axis, and returns whether the device has that axis.
    fn read_axis(&mut self, sdo: &mut Sdo<'_, '_>, axis: u16) -> Result<bool, SdoError> {
        let mut read = |index: u16| if_offered(sdo.upload(Object(index + axis * AXIS_STRIDE, 0)));
        if read(DriveObject::StatusWord as u16)?.is_none() {
            return Ok(false);
        }
        let cyclic = DriveObject::ALL.iter().flat_map(|it| it.indices());
        for &index in cyclic.chain(&[drive::SUPPORTED_MODES]) {
            if let Some(value) = read(index)? {
                self.drive_objects.insert(index + axis * AXIS_STRIDE, value);
            }
        }
        Ok(true)
    }

    /// Finds out which lists can be written, by writing each its own length. Many drives refuse
    /// that for a PDO that is assigned, so the assignments are emptied meanwhile.
    fn try_writing(
        &mut self,
        sdo: &mut Sdo<'_, '_>,
        assignments: std::ops::Range<u16>,
    ) -> Result<(), SdoError> {
        let (outer, inner): (Vec<_>, Vec<_>) =
            (self.lists.iter()).partition(|(index, _)| assignments.contains(index));
        let emptied = outer.iter().map(|&(&index, _)| (index, 0));
        let kept = (inner.iter().chain(&outer)).map(|&(&index, list)| (index, list.len() as u32));
        for (index, length) in emptied.chain(kept) {
            if if_offered(sdo.write(Object(index, 0), 1, length))?.is_some() {
                self.writable.insert(index);
            }
        }
        Ok(())
    }
}
