//! The description of a device that has no file: from its EEPROM, and from its own answers.

use controller::ethercat::Examined;
use controller::ethercat::device::FIRST_ASSIGNMENT;
use controller::ethercat::eeprom::{Eeprom, EepromError};
use controller::ethercat::profile::{Entry, Object, Pdo, PdoSetup};
use controller::ethercat::register::{OP, PRE_OP, SAFE_OP};

use super::model::{ClockMode, DeviceDescription, ObjectDescription, PdoDescription};

/// The activation word of most drives: Sync0 alone.
const SYNC0: u16 = 0x0300;

impl DeviceDescription {
    /// What an EEPROM image says. Its twin serves that very image.
    pub fn from_eeprom(image: &[u8]) -> Result<Self, EepromError> {
        let eeprom = Eeprom::parse(image)?;
        eeprom.damage.map_or(Ok(()), Err)?;
        let profile = eeprom.profile();
        let first = profile.sync_manager_number(0);
        let blocks = first..first + profile.sync_managers.len();
        let pdos = eeprom.pdos.iter().map(|it| PdoDescription {
            pdo: it.pdo.clone(),
            is_output: it.is_output,
            default_block: (it.sync_manager.filter(|it| blocks.contains(it))).map(|it| it - first),
            is_fixed: it.is_fixed,
            is_mandatory: it.is_mandatory,
            ..PdoDescription::default()
        });
        let modes = eeprom.clocks.iter().map(|clock| ClockMode {
            activate: clock.activate,
            sync1_shift_ns: clock.sync1_shift_ns,
            ..ClockMode::default()
        });
        let mut it = Self {
            response_size: Some(eeprom.response_size),
            can_assign: profile.has_coe() && eeprom.can_assign,
            can_map: profile.has_coe() && eeprom.can_map,
            has_complete_access: eeprom.has_complete_access,
            tunnels_ethernet: eeprom.tunnels_ethernet,
            needs_separate_datagrams: eeprom.needs_separate_datagrams,
            pdos: pdos.collect(),
            // An EEPROM need not list every mode.
            modes: modes.chain([ClockMode::default()]).collect(),
            eeprom: Some(image.into()),
            profile,
            ..Self::default()
        };
        let lacks_pdos = it.profile.has_coe() && it.pdos.is_empty();
        if lacks_pdos {
            let lengths = eeprom
                .sync_managers
                .iter()
                .skip(first)
                .map(|manager| manager.1);
            it.fill_blocks(lengths);
        }
        it.is_incomplete = lacks_pdos || it.axes() > 0;
        Ok(it.with_default_profile().with_known_facts())
    }

    /// Stands in for the PDOs that only the device knows, with words that fill each SyncManager
    /// to its stated length.
    fn fill_blocks(&mut self, lengths: impl Iterator<Item = u16>) {
        for ((manager, length), block) in self.profile.sync_managers.iter().zip(lengths).zip(0..6) {
            let length = usize::from(length).min(1000);
            let entry = |(sub, start): (u8, usize)| Entry {
                object: Object(0x2000 + block, sub),
                bits: 8 * (length - start).min(4) as u8,
                ..Entry::default()
            };
            let entries: Vec<_> = (1..=u8::MAX)
                .zip((0..length).step_by(4))
                .map(entry)
                .collect();
            self.pdos
                .extend((!entries.is_empty()).then(|| PdoDescription {
                    pdo: Pdo {
                        index: if manager.is_output() { 0x1600 } else { 0x1A00 } + block / 2,
                        oversampled: false,
                        entries,
                    },
                    is_output: manager.is_output(),
                    default_block: Some(block.into()),
                    is_fixed: true,
                    ..PdoDescription::default()
                }));
        }
    }

    /// What a device on the bus says: its EEPROM, with the PDOs and the objects that it shows.
    pub fn from_device(device: &Examined) -> Result<Self, EepromError> {
        let stored = Self::from_eeprom(&device.found.eeprom)?;
        let is_drive = !device.drive_objects.is_empty();
        if device.lists.is_empty() || !(is_drive || stored.is_incomplete) {
            return Ok(stored);
        }
        let first = FIRST_ASSIGNMENT + stored.profile.sync_manager_number(0) as u16;
        let assignments = first..first + stored.profile.sync_managers.len() as u16;
        let block_of = |pdo: u16| {
            let lists =
                |index| (device.lists.get(&index)).is_some_and(|it| it.contains(&pdo.into()));
            assignments.clone().position(lists)
        };
        let pdo = |(&index, mappings): (&u16, &Vec<u32>)| {
            let is_output = index < 0x1800;
            let entry = |&mapping: &u32| {
                let entry = Entry::from_mapping(mapping);
                let typed = stored.entry(entry.object, is_output);
                typed.filter(|it| it.bits == entry.bits).unwrap_or(entry)
            };
            PdoDescription {
                pdo: Pdo {
                    index,
                    oversampled: false,
                    entries: (mappings.iter().map(entry).filter(|it| it.bits > 0)).collect(),
                },
                is_output,
                default_block: block_of(index),
                is_fixed: !device.writable.contains(&index),
                ..PdoDescription::default()
            }
        };
        let pdos: Vec<_> = device.lists.range(0x1600..0x1C00).map(pdo).collect();
        let object = |(&index, value): (&u16, &Vec<u8>)| {
            let object = ObjectDescription {
                bits: 8 * value.len(),
                writable_in: PRE_OP | SAFE_OP | OP,
                is_mappable: true,
                default: value.clone(),
            };
            (Object(index, 0), object)
        };
        let mut it = Self {
            is_incomplete: false,
            can_assign: assignments.clone().any(|it| device.writable.contains(&it)),
            can_map: pdos.iter().any(|pdo| !pdo.is_fixed),
            pdos,
            objects: device.drive_objects.iter().map(object).collect(),
            ..stored
        };
        if let Some(mailbox) = it.profile.mailbox.as_mut().filter(|_| !it.can_assign) {
            mailbox.pdos = PdoSetup::Fixed;
        }
        if is_drive && device.found.has_clock && it.synchronous_mode(1).is_none() {
            let mode = ClockMode {
                activate: SYNC0,
                ..ClockMode::default()
            };
            it.modes.insert(0, mode);
        }
        Ok(it.with_default_profile())
    }
}
