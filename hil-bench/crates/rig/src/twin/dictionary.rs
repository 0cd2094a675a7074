//! A twin's object dictionary. It refuses what its description does not allow, with the abort
//! code that the standard gives.

use std::collections::BTreeMap;
use std::sync::Arc;

use controller::ethercat::DriveObject;
use controller::ethercat::device::{AXIS_STRIDE, FIRST_ASSIGNMENT, Mapping};
use controller::ethercat::profile::{Entry, Object};
use controller::ethercat::register::{OP, PRE_OP, SAFE_OP};

use super::drive::{self, SYNC_ERROR_LIMIT};
use crate::device::{CONFIGURED_MODULES, DeviceDescription};

const UNSUPPORTED_ACCESS: u32 = 0x0601_0000;
const READ_ONLY: u32 = 0x0601_0002;
const COUNT_NOT_ZERO: u32 = 0x0601_0003;
const NO_OBJECT: u32 = 0x0602_0000;
const NOT_MAPPABLE: u32 = 0x0604_0041;
const PDO_TOO_LONG: u32 = 0x0604_0042;
const WRONG_LENGTH: u32 = 0x0607_0010;
const NO_SUBINDEX: u32 = 0x0609_0011;
const OUT_OF_RANGE: u32 = 0x0609_0030;
const TOO_HIGH: u32 = 0x0609_0031;
const WRONG_STATE: u32 = 0x0800_0022;
const ALWAYS: u16 = PRE_OP | SAFE_OP | OP;

/// The objects of a device that speaks CoE.
#[derive(Debug, Clone)]
pub struct Dictionary {
    device: Arc<DeviceDescription>,
    /// Each value, and the states in which it can be written.
    objects: BTreeMap<Object, (Vec<u8>, u16)>,
    /// What complete access has written to objects that are not lists, by index.
    wholes: BTreeMap<u16, Vec<u8>>,
}

/// The value of up to four little-endian bytes.
fn number(bytes: &[u8]) -> u32 {
    (bytes.iter().rev()).fold(0, |number, &byte| number << 8 | u32::from(byte))
}

/// The width of the values of an object that shapes the process data, in bytes.
fn list_width(index: u16) -> Option<usize> {
    match index {
        0x1600..=0x17FF | 0x1A00..=0x1BFF | CONFIGURED_MODULES => Some(4),
        0x1C10..=0x1C2F => Some(2),
        _ => None,
    }
}

impl Dictionary {
    pub(super) fn new(device: Arc<DeviceDescription>) -> Self {
        let mut it = Self {
            device: device.clone(),
            objects: BTreeMap::new(),
            wholes: BTreeMap::new(),
        };
        if !device.profile.has_coe() {
            return it;
        }
        for (&object, described) in &device.objects {
            let mut value = described.default.clone();
            value.resize(described.bits.div_ceil(8), 0);
            it.objects.insert(object, (value, described.writable_in));
        }
        it.add_identity(&device);
        it.add_process_data(&device);
        for axis in 0..device.axes() as u16 {
            it.add_axis(&device, axis * AXIS_STRIDE);
        }
        // The vendor's own writes must work, whatever its dictionary says. A user's are believed
        // only where there is none.
        for write in device
            .writes
            .iter()
            .filter(|write| !write.is_complete_access)
        {
            if list_width(write.object.0).is_none() || it.get(write.object).is_none() {
                it.insert(write.object, &vec![0; write.data.len()], true);
            }
        }
        for write in (device.profile.startup.iter()).filter(|_| device.objects.is_empty()) {
            it.provide(write.object, write.bytes.into(), 0, ALWAYS);
        }
        it
    }

    fn add_identity(&mut self, device: &DeviceDescription) {
        let profile = &device.profile;
        let kind = match device.axes() {
            0 => profile.device_type.unwrap_or(5001),
            _ => profile.device_type.unwrap_or(402),
        };
        self.provide(Object(0x1000, 0), 4, kind.into(), 0);
        self.insert(Object(0x1008, 0), profile.name.as_bytes(), false);
        let identity = [
            profile.vendor,
            profile.product,
            Some(profile.revision),
            None,
        ];
        self.insert_list(0x1018, 4, &identity.map(|it| it.unwrap_or(0)), 4, 0);
        let mut counts = profile.entries(1).into_iter();
        let counts = counts.find_map(|it| it.entry.counts_per_newton);
        if let Some((&object, counts)) = profile.calibration.first().zip(counts) {
            self.provide(object, 4, counts as u32, 0);
        }
    }

    fn add_process_data(&mut self, device: &DeviceDescription) {
        let profile = &device.profile;
        let kinds = (profile.sync_managers.iter()).map(|it| if it.is_output() { 3 } else { 4 });
        let kinds: Vec<_> = [1, 2].into_iter().chain(kinds).collect();
        self.insert_list(0x1C00, 1, &kinds, 0, 0);
        let if_so = |can_write: bool| if can_write { PRE_OP } else { 0 };
        // Further samples first, so that they replace no PDO that is described.
        for sample in (0..=controller::io::MAX_SAMPLES as u16).rev() {
            let exists = |it: &&crate::device::PdoDescription| {
                sample == 0 || (it.pdo.oversampled && usize::from(sample) < it.most_samples)
            };
            for pdo in device.pdos.iter().filter(exists) {
                let (index, is_free) = (pdo.pdo.index.wrapping_add(sample), device.is_free(pdo));
                let mappings: Vec<_> = pdo.pdo.entries.iter().map(Entry::mapping).collect();
                let room = if is_free { device.most_entries(pdo) } else { 0 };
                self.insert_list(index, 4, &mappings, room, if_so(is_free));
            }
        }
        // A device whose assignment is fixed has the one of its preferred mode.
        let mode = device.synchronous_mode(1).or(device.modes.first());
        let default = device.default_pdos(mode.filter(|_| !device.can_assign));
        for (block, pdos) in default.iter().enumerate() {
            let index = FIRST_ASSIGNMENT + profile.sync_manager_number(block) as u16;
            let indices: Vec<_> = pdos.iter().map(|pdo| pdo.index.into()).collect();
            let room = device.capacity(block).pdos;
            self.insert_list(index, 2, &indices, room, if_so(device.can_assign));
        }
        if let Some(modules) = &device.module_list {
            self.insert_list(CONFIGURED_MODULES, 4, &[], modules.len(), PRE_OP);
        }
    }

    /// Gives an axis the objects that its description leaves out, and the values of a drive that
    /// has been commissioned.
    fn add_axis(&mut self, device: &DeviceDescription, shift: u16) {
        let own = |index: u16| Object(index + shift, 0);
        if !device.describes_axis_of(own(DriveObject::ControlWord as u16)) {
            for object in DriveObject::ALL {
                let is_output = controller::ethercat::Signal::Drive(0, object).is_output();
                let entry = device.mappable(own(object as u16), is_output);
                let bytes = entry.map_or(2, |entry| usize::from(entry.bits).div_ceil(8));
                self.provide(
                    own(object as u16),
                    bytes,
                    0,
                    if is_output { ALWAYS } else { 0 },
                );
            }
            self.insert_list(0x60C2 + shift, 1, &[1, -3_i32 as u32], 0, ALWAYS);
            self.provide(SYNC_ERROR_LIMIT, 2, drive::USUAL_SYNC_ERROR_LIMIT, ALWAYS);
        }
        for index in drive::TORQUE_LIMITS.into_iter().chain(drive::SPEED_LIMITS) {
            if let Some(entry) = device.entry(own(index), true) {
                self.provide(
                    own(index),
                    usize::from(entry.bits).div_ceil(8),
                    3000,
                    ALWAYS,
                );
            }
        }
        // A drive whose mode cannot be set has been left in the one for positions.
        let mode = own(DriveObject::Mode as u16);
        if self.objects.get(&mode).is_some_and(|it| it.1 == 0) {
            self.provide(mode, 1, 8, 0);
            self.provide(own(DriveObject::ModeDisplay as u16), 1, 8, 0);
        }
        // Files often leave the modes at a placeholder. One without mode 8 is taken for that.
        let modes = own(drive::SUPPORTED_MODES);
        if self
            .number(modes)
            .is_none_or(|it| it & drive::mode_bit(8) == 0)
        {
            let usual = drive::mode_bit(8) | drive::mode_bit(10);
            self.insert(modes, &usual.to_le_bytes(), false);
        }
    }

    /// Adds an object that is missing, and gives `value` to one that is zero.
    fn provide(&mut self, object: Object, bytes: usize, value: u32, writable_in: u16) {
        let (old, _) = (self.objects.entry(object)).or_insert((vec![0; bytes], writable_in));
        if old.iter().all(|&byte| byte == 0) {
            (old.iter_mut().zip(value.to_le_bytes())).for_each(|(old, new)| *old = new);
        }
    }

    /// Replaces an object by a list with `room` for at least so many values.
    fn insert_list(&mut self, index: u16, bytes: usize, values: &[u32], room: usize, states: u16) {
        self.remove(index);
        let padded = values.iter().copied().chain(std::iter::repeat(0));
        for (sub, value) in (1..=u8::MAX).zip(padded).take(room.max(values.len())) {
            let value = value.to_le_bytes()[..bytes].into();
            self.objects.insert(Object(index, sub), (value, states));
        }
        (self.objects).insert(Object(index, 0), (vec![values.len() as u8], states));
    }

    /// Adds an object, or replaces it.
    pub fn insert(&mut self, object: Object, value: &[u8], writable: bool) {
        let states = if writable { ALWAYS } else { 0 };
        self.objects.insert(object, (value.into(), states));
    }

    /// Removes an object with all its subindices.
    pub fn remove(&mut self, index: u16) {
        let subs = self
            .objects
            .range(Object(index, 0)..=Object(index, u8::MAX));
        for object in subs.map(|sub| *sub.0).collect::<Vec<_>>() {
            self.objects.remove(&object);
        }
    }

    /// An object's value.
    pub fn get(&self, object: Object) -> Option<&[u8]> {
        self.objects.get(&object).map(|(value, _)| &value[..])
    }

    /// What complete access has written to the object at `index`, unless that is a list.
    pub fn whole(&self, index: u16) -> Option<&[u8]> {
        self.wholes.get(&index).map(Vec::as_slice)
    }

    /// The value of an object of up to four bytes.
    pub fn number(&self, object: Object) -> Option<u32> {
        self.get(object).map(number)
    }

    /// The values of an object whose subindex 0 counts them.
    pub fn list(&self, index: u16) -> Option<Vec<u32>> {
        self.first_of(index, self.number(Object(index, 0))? as u8)
    }

    fn first_of(&self, index: u16, count: u8) -> Option<Vec<u32>> {
        (1..=count)
            .map(|sub| self.number(Object(index, sub)))
            .collect()
    }

    /// The PDOs that the SyncManager at `block` has now; `None` if one of them does not exist.
    pub(super) fn assigned(&self, block: usize) -> Option<Vec<Mapping>> {
        let device = &self.device;
        let mapping = |index: u32| {
            let pdo = device.pdo(index as u16)?;
            let mut mapping = device.mapping(pdo, (index as u16).wrapping_sub(pdo.pdo.index));
            let entry = |mapping: u32| {
                let plain = Entry::from_mapping(mapping);
                let typed = device.entry(plain.object, pdo.is_output);
                typed.filter(|it| it.bits == plain.bits).unwrap_or(plain)
            };
            if device.is_free(pdo) {
                mapping.entries = self.list(index as u16)?.into_iter().map(entry).collect();
            }
            Some(mapping)
        };
        let index = FIRST_ASSIGNMENT + device.profile.sync_manager_number(block) as u16;
        self.list(index)?.into_iter().map(mapping).collect()
    }

    pub(super) fn read(&self, object: Object) -> Result<&[u8], u32> {
        let mut subs = self
            .objects
            .range(Object(object.0, 0)..=Object(object.0, u8::MAX));
        let missing = if subs.next().is_some() {
            NO_SUBINDEX
        } else {
            NO_OBJECT
        };
        self.get(object).ok_or(missing)
    }

    pub(super) fn write(&mut self, object: Object, value: &[u8], state: u16) -> Result<(), u32> {
        let length = self.read(object)?.len();
        let states = self.objects[&object].1;
        // A file that sets a fixed list itself knows better than its own flags.
        let mut own = self.device.writes.iter();
        if states == 0 && own.any(|it| it.object == object && it.data == value) {
            return Ok(());
        } else if states == 0 {
            return Err(READ_ONLY);
        } else if length != value.len() {
            return Err(WRONG_LENGTH);
        } else if states & state == 0 {
            return Err(WRONG_STATE);
        } else if list_width(object.0).is_some() {
            self.check_list(object, number(value))?;
        }
        self.objects.insert(object, (value.into(), states));
        Ok(())
    }

    /// Writes all subindices from that of `object` on.
    pub(super) fn write_whole(
        &mut self,
        object: Object,
        data: &[u8],
        state: u16,
    ) -> Result<(), u32> {
        let Object(index, first) = object;
        let is_prescribed =
            (self.device.writes.iter()).any(|it| it.is_complete_access && it.object == object);
        if !is_prescribed {
            if !self.device.has_complete_access || first > 1 {
                return Err(UNSUPPORTED_ACCESS);
            }
            self.read(object)?;
        }
        let count = Object(index, 0);
        let is_writable = self.objects.get(&count).is_some_and(|it| it.1 != 0);
        let Some(width) = list_width(index).filter(|_| is_writable || !is_prescribed) else {
            self.wholes.insert(index, data.into());
            return Ok(());
        };
        // Subindex 0 is padded to a word.
        let (length, values) = match data {
            [length, _, values @ ..] if first == 0 => (*length, values),
            values => ((values.len() / width) as u8, values),
        };
        self.write(count, &[0], state)?;
        for (sub, value) in (1..=length).zip(values.chunks(width)) {
            self.write(Object(index, sub), value, state)?;
        }
        self.write(count, &[length], state)
    }

    /// Checks a write to a PDO, or to a SyncManager's list of PDOs.
    fn check_list(&self, Object(index, sub): Object, value: u32) -> Result<(), u32> {
        let device = &self.device;
        let require = |holds: bool, code| if holds { Ok(()) } else { Err(code) };
        if sub == 0 {
            let values = self.first_of(index, value as u8).ok_or(TOO_HIGH)?;
            let bits: usize = values.iter().map(|&value| usize::from(value as u8)).sum();
            let largest = device.largest_pdo.filter(|_| device.pdo(index).is_some());
            return require(
                largest.is_none_or(|largest| bits <= 8 * largest),
                PDO_TOO_LONG,
            );
        }
        require(self.number(Object(index, 0)) == Some(0), COUNT_NOT_ZERO)?;
        if let Some(pdo) = device.pdo(index) {
            let entry = Entry::from_mapping(value);
            let is_padding = entry.object.0 < 0x20
                || (device.padding.iter().flatten()).any(|it| it.mapping() == value);
            let known = device.mappable(entry.object, pdo.is_output);
            require(
                is_padding || known.is_some_and(|known| known.bits == entry.bits),
                NOT_MAPPABLE,
            )
        } else if let Some(block) =
            usize::from(index).checked_sub(usize::from(FIRST_ASSIGNMENT) + 2)
            && let Some(manager) = device.profile.sync_managers.get(block)
        {
            let pdo = device.pdo(value as u16);
            require(
                value == 0 || pdo.is_some_and(|pdo| pdo.is_output == manager.is_output()),
                OUT_OF_RANGE,
            )
        } else {
            Ok(())
        }
    }
}
