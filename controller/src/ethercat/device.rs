//! A device with all that its bring-up needs: its [`Profile`], and what a profile cannot say.

use super::profile::{Entry, Object, PdoSetup, Profile, Startup};

/// The first of the objects that list each SyncManager's PDOs.
pub const FIRST_ASSIGNMENT: u16 = 0x1C10;
/// How far the objects of one axis of a drive are from those of the axis before.
pub const AXIS_STRIDE: u16 = 0x0800;

/// One device of a [`Layout`](super::Layout).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Device {
    /// Its identity, its clock and the layout of its process data.
    pub profile: Profile,
    /// The PDOs of each SyncManager as the object dictionary is to list them. Only a device with
    /// CoE uses this.
    pub assignments: Vec<Assignment>,
    /// The vendor's SDO writes. Those of the profile come after them.
    pub writes: Vec<SdoWrite>,
    /// The time between Sync0 pulses, in ns, if the device insists on its own. Sync1 then marks
    /// the bus cycle.
    pub sync0_ns: Option<u32>,
    /// Whether it needs separate datagrams for reading and writing, in place of LRW. That is also
    /// found out from its EEPROM and its chip.
    pub needs_separate_datagrams: bool,
    /// Whether its clock must not be the reference of the bus.
    pub has_untrusted_clock: bool,
}

/// The PDOs of one SyncManager.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Assignment {
    /// The object that lists them, such as 0x1C12.
    pub index: u16,
    /// Whether the list is written. If not, it is only compared.
    pub is_written: bool,
    /// The PDOs, with one for each sample where they are oversampled.
    pub pdos: Vec<Mapping>,
}

/// The entries of one PDO.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Mapping {
    /// The PDO's index.
    pub index: u16,
    /// Whether the entries are written. If not, they are only compared.
    pub is_written: bool,
    /// Whether it holds samples. Vendors' files and devices often disagree on their objects, so
    /// only their width is compared.
    pub holds_samples: bool,
    /// The entries, in order.
    pub entries: Vec<Entry>,
}

/// When an [`SdoWrite`] is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// In PRE-OP, before the PDOs are set.
    BeforeMapping,
    /// In PRE-OP, after the PDOs are set.
    AfterMapping,
    /// In SAFE-OP.
    BeforeOperation,
}

/// An SDO write of any length.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SdoWrite {
    /// When it is made.
    pub stage: Stage,
    /// Where to.
    pub object: Object,
    /// The bytes, in their order on the wire.
    pub data: Vec<u8>,
    /// Whether the data goes on into the following subindices.
    pub is_complete_access: bool,
}

impl Device {
    /// The device that `profile` describes, at `samples` a cycle.
    pub fn new(profile: Profile, samples: usize) -> Self {
        let setup = profile
            .mailbox
            .map_or(PdoSetup::NoCoe, |mailbox| mailbox.pdos);
        let mut assignments = Vec::new();
        for (block, manager) in profile.sync_managers.iter().enumerate() {
            if manager.is_virtual || manager.pdos.is_empty() || setup == PdoSetup::NoCoe {
                continue;
            }
            // Each sample has a PDO of its own, at the next index.
            let pdos = manager.pdos.iter().flat_map(|pdo| {
                let copies = if pdo.oversampled { samples as u16 } else { 1 };
                (0..copies).map(move |sample| Mapping {
                    is_written: setup == PdoSetup::Map && !pdo.oversampled,
                    holds_samples: pdo.oversampled,
                    ..Mapping::new(pdo.index.wrapping_add(sample), pdo.entries.clone())
                })
            });
            assignments.push(Assignment::new(
                profile.sync_manager_number(block),
                setup >= PdoSetup::Assign,
                pdos.collect(),
            ));
        }
        Self {
            profile,
            assignments,
            writes: Vec::new(),
            sync0_ns: None,
            needs_separate_datagrams: false,
            has_untrusted_clock: false,
        }
    }
}

impl Assignment {
    /// The `pdos` of the SyncManager with this `number` on the chip.
    pub fn new(number: usize, is_written: bool, pdos: Vec<Mapping>) -> Self {
        Self {
            index: FIRST_ASSIGNMENT + number as u16,
            is_written,
            pdos,
        }
    }
}

impl Mapping {
    /// A fixed PDO.
    pub fn new(index: u16, entries: Vec<Entry>) -> Self {
        Self {
            index,
            is_written: false,
            holds_samples: false,
            entries,
        }
    }
}

impl SdoWrite {
    /// A write to one subindex.
    pub fn new(stage: Stage, object: Object, data: Vec<u8>) -> Self {
        Self {
            stage,
            object,
            data,
            is_complete_access: false,
        }
    }
}

impl From<&Startup> for SdoWrite {
    fn from(write: &Startup) -> Self {
        let data = write.value.to_le_bytes();
        let width = usize::from(write.bytes).min(data.len());
        Self::new(Stage::AfterMapping, write.object, data[..width].into())
    }
}

impl Entry {
    /// The entry that a PDO's object lists as `mapping`. It does not tell the sign.
    pub fn from_mapping(mapping: u32) -> Self {
        Self {
            object: Object((mapping >> 16) as u16, (mapping >> 8) as u8),
            bits: mapping as u8,
            ..Self::default()
        }
    }
}
