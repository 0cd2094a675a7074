//! What a kind of device is and how it is set up, as plain data.

use serde::Deserialize;

pub use super::field::Field;
use crate::io::MAX_SAMPLES;

/// The version of the stored form of a [`Profile`].
pub const PROFILE_VERSION: u32 = 1;

/// A kind of device.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    /// [`PROFILE_VERSION`].
    pub version: u32,
    /// The name in messages.
    pub name: String,
    /// What it does, in a few words.
    pub description: String,
    /// The vendor's id; `None` accepts any.
    pub vendor: Option<u32>,
    /// The product code; `None` accepts any.
    pub product: Option<u32>,
    /// The revision that this profile was made from.
    pub revision: u32,
    /// Revisions before this one are refused.
    pub oldest_revision: u32,
    /// The CANopen profile that object 0x1000 must name, such as 402.
    pub device_type: Option<u16>,
    /// The shortest bus cycle that it keeps up with.
    pub shortest_period_ns: u32,
    /// How long its counters may stand still. 0: they move in every cycle.
    pub counter_patience_ns: u32,
    /// How long a digital input must hold before the device reports it.
    pub input_filter_ns: u32,
    /// Objects that may hold the true counts per newton. The first that exists is used.
    pub calibration: Vec<Object>,
    /// Its mailbox, on SyncManagers 0 and 1.
    pub mailbox: Option<Mailbox>,
    /// How it uses the distributed clock; `None` if it does not.
    pub clock: Option<Clock>,
    /// The SyncManagers for process data, in order, after those of the mailbox.
    #[serde(rename = "sync_manager")]
    pub sync_managers: Vec<SyncManager>,
    /// SDO writes in PRE-OP.
    pub startup: Vec<Startup>,
}

/// An address in the object dictionary: index and subindex.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct Object(pub u16, pub u8);

impl std::fmt::Display for Object {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "0x{:04X}:{:02X}", self.0, self.1)
    }
}

/// A mailbox.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mailbox {
    /// The address that requests are written to.
    pub requests: u16,
    /// The address that responses are read from.
    pub responses: u16,
    /// The size of each, in bytes.
    pub size: u16,
    /// How much of its process data is set through CoE.
    pub pdos: PdoSetup,
}

/// How much of a device's process data is set through CoE. What is not written is read back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PdoSetup {
    /// The mailbox does not speak CoE.
    NoCoe,
    /// Nothing.
    Fixed,
    /// Which PDOs each SyncManager carries.
    Assign,
    /// That, and the entries of each PDO.
    Map,
}

/// A device's use of the distributed clock.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Clock {
    /// The word for registers 0x0980 and 0x0981: `AssignActivate` in an ESI file.
    pub activate: u16,
    /// How long after Sync0 the device converts. Sync0 is started that much early.
    pub sync1_shift_ns: u32,
    /// The samples a cycle that it can take; empty if it does not oversample.
    pub oversampling: Vec<usize>,
    /// The shortest time between samples.
    pub shortest_sample_ns: u32,
}

/// A block of process data.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SyncManager {
    /// Where it is in the device's memory. With a mailbox, the device's EEPROM has the last word.
    pub address: u16,
    /// The control byte, which holds the direction.
    pub control: u8,
    /// Whether it is only a window on registers. Such a one is left unmapped.
    #[serde(default, rename = "virtual")]
    pub is_virtual: bool,
    /// What it carries, in order.
    #[serde(default, rename = "pdo")]
    pub pdos: Vec<Pdo>,
}

/// A process data object.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pdo {
    /// Its index.
    pub index: u16,
    /// Whether it is repeated for each sample of a cycle.
    #[serde(default)]
    pub oversampled: bool,
    /// What it holds, in order.
    pub entries: Vec<Entry>,
}

/// One value in a PDO.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Entry {
    /// Its object; index 0 for padding.
    pub object: Object,
    /// Its width.
    pub bits: u8,
    /// Whether it is in two's complement.
    pub signed: bool,
    /// What it is for.
    pub role: Role,
    /// The counts in one volt, if it is a voltage.
    pub counts_per_volt: Option<f64>,
    /// The counts in one newton, if it is a force.
    pub counts_per_newton: Option<f64>,
}

/// What an [`Entry`] is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Nothing that is looked at. A signal can still be bound to its object.
    #[default]
    Other,
    /// A channel. Inputs and outputs are each numbered from 1.
    Channel,
    /// It moves with each new conversion of its SyncManager's channels, or each block sent.
    Counter,
    /// Unless it is zero, the channels of its PDO are invalid.
    Error,
}

/// An SDO write.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Startup {
    /// Where to.
    pub object: Object,
    /// The width: 1, 2, 3 or 4.
    pub bytes: u8,
    /// The value.
    pub value: i64,
}

/// An entry, and where it is.
#[derive(Debug, Clone, Copy)]
pub struct Placed {
    /// The entry.
    pub entry: Entry,
    /// Its place in [`Profile::sync_managers`].
    pub block: usize,
    /// Whether the MainDevice writes it.
    pub is_output: bool,
    /// The index of its PDO.
    pub pdo: u16,
    /// Its place in its block.
    pub field: Field,
}

impl Profile {
    /// The number on the chip of the SyncManager at `block` in [`Self::sync_managers`].
    pub fn sync_manager_number(&self, block: usize) -> usize {
        block + if self.mailbox.is_some() { 2 } else { 0 }
    }

    /// Whether it speaks CoE.
    pub fn has_coe(&self) -> bool {
        self.mailbox
            .is_some_and(|mailbox| mailbox.pdos != PdoSetup::NoCoe)
    }

    /// Whether it takes several samples a cycle.
    pub fn oversamples(&self) -> bool {
        self.clock
            .as_ref()
            .is_some_and(|clock| !clock.oversampling.is_empty())
    }

    /// Every entry that is mapped, at `samples` a cycle.
    pub fn entries(&self, samples: usize) -> Vec<Placed> {
        let mut placed = Vec::new();
        for (block, manager) in self
            .sync_managers
            .iter()
            .enumerate()
            .filter(|(_, it)| !it.is_virtual)
        {
            let mut start = 0;
            for pdo in &manager.pdos {
                let stride = if pdo.oversampled { pdo.bits(1) } else { 0 };
                let mut offset = start;
                for &entry in &pdo.entries {
                    let field = Field {
                        offset,
                        stride,
                        bits: entry.bits,
                        signed: entry.signed,
                    };
                    placed.push(Placed {
                        entry,
                        block,
                        is_output: manager.is_output(),
                        pdo: pdo.index,
                        field,
                    });
                    offset += usize::from(entry.bits);
                }
                start += pdo.bits(samples);
            }
        }
        placed
    }

    /// Its output or input channels, in order.
    pub fn channels(&self, outputs: bool) -> Vec<Placed> {
        let mut entries = self.entries(1);
        entries.retain(|entry| entry.is_output == outputs && entry.entry.role == Role::Channel);
        entries
    }

    /// Checks what the types cannot, and says what is wrong.
    pub fn check(&self) -> Result<(), String> {
        let require = |holds: bool, problem: &str| {
            if holds {
                Ok(())
            } else {
                Err(problem.to_owned())
            }
        };
        require(
            self.version == PROFILE_VERSION,
            &format!(
                "needs `version = {PROFILE_VERSION}`, the only version that this program reads"
            ),
        )?;
        require(!self.name.trim().is_empty(), "needs a `name`")?;
        require(
            (self.vendor.is_some() && self.product.is_some()) || self.device_type.is_some(),
            "needs `vendor` and `product`, or `device_type`, so that the device can be recognised",
        )?;
        require(
            self.sync_manager_number(self.sync_managers.len()) <= 8,
            "has more than 8 SyncManagers",
        )?;
        require(
            self.has_coe()
                || (self.startup.is_empty()
                    && self.calibration.is_empty()
                    && self.device_type.is_none()),
            "has no CoE mailbox, which `startup`, `calibration` and `device_type` need",
        )?;
        require(
            self.mailbox
                .is_none_or(|mailbox| (16..=1486).contains(&mailbox.size)),
            "needs a mailbox size from 16 to 1486",
        )?;
        for Startup {
            object,
            bytes,
            value,
        } in &self.startup
        {
            let fits = (1..=4).contains(bytes)
                && (-1 << (8 * bytes - 1)..1 << (8 * bytes)).contains(value);
            require(
                fits,
                &format!("cannot write {value} to {object} in {bytes} bytes; 1 to 4 are possible"),
            )?;
        }
        let factors = self.clock.iter().flat_map(|clock| &clock.oversampling);
        require(
            factors
                .into_iter()
                .all(|factor| (1..=MAX_SAMPLES).contains(factor)),
            &format!("needs oversampling factors from 1 to {MAX_SAMPLES}"),
        )?;
        for manager in &self.sync_managers {
            require(
                manager.pdos.len() < 255,
                "has more than 254 PDOs in a SyncManager",
            )?;
            require(
                manager.pdos.iter().all(|pdo| pdo.entries.len() < 255),
                "has more than 254 entries in a PDO",
            )?;
        }
        for Placed { entry, field, .. } in self.entries(1) {
            let object = entry.object;
            let widest = if entry.role == Role::Other {
                u8::MAX
            } else {
                32
            };
            require(
                (1..=widest).contains(&entry.bits),
                &format!("needs `bits` from 1 to {widest} for {object}"),
            )?;
            let mut scales = entry.counts_per_volt.iter().chain(&entry.counts_per_newton);
            require(
                scales.all(|counts| counts.is_finite() && *counts > 0.0),
                &format!("needs positive counts per unit for {object}"),
            )?;
            require(
                field.stride == 0 || self.oversamples(),
                &format!("oversamples {object}, so it needs `clock.oversampling`"),
            )?;
        }
        Ok(())
    }
}

impl SyncManager {
    /// Whether the MainDevice writes it.
    pub fn is_output(&self) -> bool {
        self.control & 0x0C == 0x04
    }

    /// The bytes that are mapped, at `samples` a cycle.
    pub fn length(&self, samples: usize) -> usize {
        let bits: usize = self.pdos.iter().map(|pdo| pdo.bits(samples)).sum();
        if self.is_virtual { 0 } else { bits.div_ceil(8) }
    }
}

impl Pdo {
    /// Its width, at `samples` a cycle.
    pub fn bits(&self, samples: usize) -> usize {
        let once: usize = self
            .entries
            .iter()
            .map(|entry| usize::from(entry.bits))
            .sum();
        if self.oversampled {
            once * samples
        } else {
            once
        }
    }
}

impl Entry {
    /// The form in which a PDO's object lists it.
    pub fn mapping(&self) -> u32 {
        u32::from(self.object.0) << 16 | u32::from(self.object.1) << 8 | u32::from(self.bits)
    }
}
