//! The parts of a description, and what follows from them.

use std::collections::BTreeMap;

use controller::ethercat::device::{AXIS_STRIDE, FIRST_ASSIGNMENT, Mapping, SdoWrite};
use controller::ethercat::profile::{Clock, Entry, Object, Pdo};
use controller::ethercat::{DriveObject, Profile};

/// The most axes that CiA 402 has room for.
const MAX_AXES: usize = 8;

/// All that is known of a kind of device.
#[derive(Debug, Clone, Default)]
pub struct DeviceDescription {
    /// Its identity, its mailbox and its SyncManagers, with its default process data and clock.
    pub profile: Profile,
    /// Whether `profile` was written by hand, and is to be used as it stands.
    pub is_exact: bool,
    /// Whether the device itself could tell more: it is a drive without its vendor's file, or its
    /// EEPROM has no PDOs.
    pub is_incomplete: bool,
    /// Whether its vendor calls it a CiA 402 drive.
    pub is_called_drive: bool,
    /// The size of its mailbox's responses, if that is not the size of the requests.
    pub response_size: Option<u16>,
    /// Whether the list of each SyncManager's PDOs can be written.
    pub can_assign: bool,
    /// Whether the entries of the PDOs that are not fixed can be written.
    pub can_map: bool,
    /// Whether an SDO can write a whole object.
    pub has_complete_access: bool,
    /// Whether its mailbox also carries Ethernet frames (EoE).
    pub tunnels_ethernet: bool,
    /// Whether it cannot take LRW.
    pub needs_separate_datagrams: bool,
    /// Every PDO that it offers.
    pub pdos: Vec<PdoDescription>,
    /// The most bytes of each SyncManager of `profile`, where that is stated.
    pub largest_blocks: BTreeMap<usize, usize>,
    /// The most bytes in a PDO that is mapped freely.
    pub largest_pdo: Option<usize>,
    /// If its process data must come in whole words: what fills a byte of inputs, and of outputs.
    pub padding: Option<[Entry; 2]>,
    /// The ways in which it can be synchronised, the preferred first.
    pub modes: Vec<ClockMode>,
    /// Its object dictionary; empty if that is not known.
    pub objects: BTreeMap<Object, ObjectDescription>,
    /// The SDO writes that its vendor prescribes.
    pub writes: Vec<SdoWrite>,
    /// The slots that are still to be filled; see [`Self::with_modules`].
    pub slots: Vec<Slot>,
    /// The modules in its slots, if it must be told them in object 0xF030.
    pub module_list: Option<Vec<u32>>,
    /// A real image of its EEPROM, for its twin to serve.
    pub eeprom: Option<Vec<u8>>,
    /// The bytes of its EEPROM, where that is stated.
    pub eeprom_size: Option<usize>,
    /// How its analog inputs follow a signal.
    pub response: InputResponse,
}

/// A PDO that a device offers.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PdoDescription {
    /// Its index and its default entries. If it is oversampled, each further sample has a PDO of
    /// the same shape at the next index.
    pub pdo: Pdo,
    /// Whether the MainDevice writes it.
    pub is_output: bool,
    /// The place in the profile of the SyncManager that has it by default.
    pub default_block: Option<usize>,
    /// Whether its entries cannot be changed.
    pub is_fixed: bool,
    /// Whether it must be assigned.
    pub is_mandatory: bool,
    /// The PDOs that cannot be assigned with it.
    pub excludes: Vec<u16>,
    /// How many PDOs there are for the samples of an oversampled one.
    pub most_samples: usize,
    /// Whether its entries are the samples of one channel.
    pub lists_samples: bool,
}

/// One way to synchronise a device.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ClockMode {
    /// The word for registers 0x0980 and 0x0981; 0 for running without the clock.
    pub activate: u16,
    /// How long after Sync0 the device converts, in ns.
    pub sync1_shift_ns: u32,
    /// The time between Sync0 pulses, in ns, if that does not follow the bus cycle.
    pub sync0_ns: Option<u32>,
    /// The samples in a cycle, if the device oversamples.
    pub samples: Option<usize>,
    /// The shortest time between samples, in ns.
    pub shortest_sample_ns: u32,
    /// The PDOs that replace a SyncManager's default ones, each with its number of samples.
    pub assignments: BTreeMap<usize, Vec<(u16, usize)>>,
}

/// One subindex of the object dictionary.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ObjectDescription {
    /// Its width.
    pub bits: usize,
    /// The EtherCAT states in which it can be written, ORed.
    pub writable_in: u16,
    /// Whether a PDO can carry it.
    pub is_mappable: bool,
    /// Its value at power-on; empty if that is not stated.
    pub default: Vec<u8>,
}

/// A place for a module. A drive's axes are often slots, and its operating modes their modules.
#[derive(Debug, Clone, Default)]
pub struct Slot {
    /// The modules that it takes, with the indices that they have in this slot.
    pub modules: Vec<Module>,
    /// Which of them it holds by default.
    pub default: Option<usize>,
}

/// What a module adds to its device.
#[derive(Debug, Clone, Default)]
pub struct Module {
    /// The number that names it.
    pub ident: u32,
    /// Its PDOs.
    pub pdos: Vec<PdoDescription>,
    /// Its objects.
    pub objects: BTreeMap<Object, ObjectDescription>,
    /// Its SDO writes.
    pub writes: Vec<SdoWrite>,
}

/// How a device's analog inputs follow a signal. The default is at once.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct InputResponse {
    /// The corner of a first-order filter ahead of the converter, in Hz.
    pub bandwidth: Option<f64>,
    /// The time between conversions, in ns, if they follow a clock of their own.
    pub conversion_interval_ns: Option<u64>,
}

/// How much a SyncManager holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Capacity {
    /// In bytes.
    pub bytes: usize,
    /// In PDOs.
    pub pdos: usize,
}

impl PdoDescription {
    /// Whether the two cannot be assigned together. Files often say so on one side only.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        let (own, others) = (self.pdo.index, other.pdo.index);
        own != others && (self.excludes.contains(&others) || other.excludes.contains(&own))
    }

    /// Whether it has `object` by default.
    pub fn holds(&self, object: Object) -> bool {
        self.pdo.entries.iter().any(|entry| entry.object == object)
    }
}

impl DeviceDescription {
    /// The PDO at `index`, or the one that it repeats for a further sample.
    pub fn pdo(&self, index: u16) -> Option<&PdoDescription> {
        let repeats = |it: &&PdoDescription| {
            it.pdo.oversampled && usize::from(index.wrapping_sub(it.pdo.index)) < it.most_samples
        };
        (self.pdos.iter().find(|pdo| pdo.pdo.index == index))
            .or_else(|| self.pdos.iter().rfind(repeats))
    }

    /// Whether the entries of `pdo` can be chosen.
    pub fn is_free(&self, pdo: &PdoDescription) -> bool {
        self.can_map && !pdo.is_fixed && !pdo.pdo.oversampled
    }

    /// The entry for `object` as some PDO has it.
    pub fn entry(&self, object: Object, is_output: bool) -> Option<Entry> {
        let pdos = self.pdos.iter().filter(|pdo| pdo.is_output == is_output);
        let mut entries = pdos.flat_map(|it| &it.pdo.entries);
        entries.find(|it| it.object == object).copied()
    }

    /// The number of its CiA 402 axes.
    pub fn axes(&self) -> usize {
        let has = |axis: usize, object: DriveObject, is_output| {
            let object = Object(object as u16 + axis as u16 * AXIS_STRIDE, 0);
            let listed = self.objects.get(&object).map(|it| it.bits);
            (self.entry(object, is_output).map(|it| it.bits.into())).or(listed) == Some(16)
        };
        let is_axis = |&axis: &usize| {
            has(axis, DriveObject::ControlWord, true) && has(axis, DriveObject::StatusWord, false)
        };
        let assumed = usize::from(self.is_called_drive && self.objects.is_empty());
        let last = (0..MAX_AXES)
            .rfind(is_axis)
            .filter(|_| self.profile.has_coe());
        last.map_or(assumed, |last| last + 1)
    }

    /// Whether the dictionary tells which objects the axis of `object` has. Where it does not, a
    /// drive is taken to have those of the standard.
    pub fn describes_axis_of(&self, object: Object) -> bool {
        let shift = object.0.saturating_sub(0x6000) / AXIS_STRIDE * AXIS_STRIDE;
        let control = Object((DriveObject::ControlWord as u16).saturating_add(shift), 0);
        self.objects.contains_key(&control)
    }

    /// The entry by which a free PDO can carry `object`, if it can.
    pub fn mappable(&self, object: Object, is_output: bool) -> Option<Entry> {
        if let Some(entry) = self.entry(object, is_output) {
            return Some(entry);
        }
        let bits = match self.objects.get(&object) {
            // A dictionary that marks nothing as mappable has left that out.
            Some(it) => Some(u8::try_from(it.bits).ok()?)
                .filter(|_| it.is_mappable || self.objects.values().all(|it| !it.is_mappable)),
            None if self.describes_axis_of(object) => None,
            None => self.drive_object(object).map(standard_bits),
        }?;
        Some(Entry {
            object,
            bits,
            ..Entry::default()
        })
    }

    /// What `object` is to one of its axes.
    pub fn drive_object(&self, Object(index, sub): Object) -> Option<DriveObject> {
        let axis = index.checked_sub(0x6000)? / AXIS_STRIDE;
        let index = index - axis * AXIS_STRIDE;
        let found = (DriveObject::ALL.into_iter()).find(|it| it.indices().contains(&index));
        found.filter(|_| sub == 0 && usize::from(axis) < self.axes())
    }

    /// The most entries in the PDO at `index`.
    pub fn most_entries(&self, pdo: &PdoDescription) -> usize {
        let listed = self.subindices(pdo.pdo.index).unwrap_or(8);
        listed.max(pdo.pdo.entries.len())
    }

    /// How much the SyncManager at `block` holds. Its default process data always fits.
    pub fn capacity(&self, block: usize) -> Capacity {
        let managers = &self.profile.sync_managers;
        let default = &managers[block];
        // The chip keeps three copies, which must end before the next block starts.
        let mailbox = self.profile.mailbox.iter();
        let starts = (managers.iter().map(|manager| manager.address))
            .chain(mailbox.flat_map(|it| [it.requests, it.responses]));
        let next = starts.filter(|&start| start > default.address).min();
        let copies = if default.control & 0x03 == 0 { 3 } else { 1 };
        let room = next.map(|next| usize::from(next - default.address) / copies);
        let stated = self.largest_blocks.get(&block).copied();
        let index = FIRST_ASSIGNMENT + self.profile.sync_manager_number(block) as u16;
        Capacity {
            bytes: (stated.or(room).unwrap_or(usize::MAX)).max(default.length(1)),
            pdos: (self.subindices(index).unwrap_or(254)).max(default.pdos.len()),
        }
    }

    /// The highest subindex of a list, if the dictionary gives it any.
    fn subindices(&self, index: u16) -> Option<usize> {
        let mut subs = self
            .objects
            .range(Object(index, 1)..=Object(index, u8::MAX));
        subs.next_back().map(|(object, _)| object.1.into())
    }

    /// The first synchronous mode for `samples` a cycle, or else the first of any.
    pub fn synchronous_mode(&self, samples: usize) -> Option<&ClockMode> {
        let mut modes = self.modes.iter().filter(|mode| mode.activate != 0);
        (modes.clone().find(|it| it.samples == Some(samples))).or(modes.next())
    }

    /// The PDOs that each SyncManager has in `mode`, unless others are chosen.
    pub fn default_pdos(&self, mode: Option<&ClockMode>) -> Vec<Vec<Mapping>> {
        let samples = mode.and_then(|mode| mode.samples).unwrap_or(1);
        let of_block = |block: usize| {
            let own = self
                .pdos
                .iter()
                .filter(|pdo| pdo.default_block == Some(block));
            let listed = mode.and_then(|mode| mode.assignments.get(&block));
            let chosen: Vec<_> = match listed {
                Some(listed) => (listed.iter())
                    .filter_map(|&(index, copies)| Some((self.pdo(index)?, copies)))
                    .collect(),
                None => own.map(|it| (it, samples)).collect(),
            };
            let expanded = chosen.into_iter().flat_map(|(it, copies)| {
                let copies = if it.pdo.oversampled { copies } else { 1 };
                (0..copies as u16).map(move |sample| self.mapping(it, sample))
            });
            expanded.collect()
        };
        (0..self.profile.sync_managers.len())
            .map(of_block)
            .collect()
    }

    /// `pdo` with its default entries, for one `sample` if it is oversampled.
    pub fn mapping(&self, pdo: &PdoDescription, sample: u16) -> Mapping {
        let index = pdo.pdo.index.wrapping_add(sample);
        let mut mapping = Mapping::new(index, pdo.pdo.entries.clone());
        mapping.is_written = self.is_free(pdo);
        mapping.holds_samples = pdo.pdo.oversampled || pdo.lists_samples;
        mapping
    }

    /// The profile of the device when its SyncManagers have these `pdos`, in `mode`.
    pub fn profile_with(&self, pdos: &[Vec<Mapping>], mode: Option<&ClockMode>) -> Profile {
        let mode = mode.filter(|it| it.activate != 0);
        let samples = mode.and_then(|mode| mode.samples);
        let mut profile = self.profile.clone();
        for (manager, pdos) in profile.sync_managers.iter_mut().zip(pdos) {
            manager.pdos = self.folded(pdos, samples);
            // Files mistype a drive's objects, and a device does not tell their types at all.
            for entry in manager.pdos.iter_mut().flat_map(|pdo| &mut pdo.entries) {
                if let Some(object) = self.drive_object(entry.object) {
                    entry.signed =
                        !matches!(object, DriveObject::ControlWord | DriveObject::StatusWord);
                }
            }
        }
        let mut oversampling: Vec<_> = self.modes.iter().filter_map(|mode| mode.samples).collect();
        oversampling.sort_unstable();
        oversampling.dedup();
        // Modes with fewer channels are faster, but all channels are mapped.
        let shortest = self.modes.iter().map(|mode| mode.shortest_sample_ns).max();
        profile.clock = mode.map(|mode| Clock {
            activate: mode.activate,
            sync1_shift_ns: mode.sync1_shift_ns,
            oversampling: samples.map_or(Vec::new(), |_| oversampling),
            shortest_sample_ns: shortest.unwrap_or(0),
        });
        if !self.is_exact {
            profile.guess_channels();
        }
        profile
    }

    /// Makes one oversampled PDO of each channel that has as many values as there are `samples`.
    fn folded(&self, mut pdos: &[Mapping], samples: Option<usize>) -> Vec<Pdo> {
        let mut folded = Vec::new();
        while let Some(first) = pdos.first() {
            let described = self.pdo(first.index);
            let is_repeated = described.is_some_and(|described| described.pdo.oversampled);
            let follows = |(it, sample): &(&Mapping, u16)| {
                it.index == first.index.wrapping_add(*sample) && self.pdo(it.index) == described
            };
            let run = pdos.iter().zip(0..).take_while(follows).count();
            let (taken, width) = match samples {
                Some(samples) if is_repeated && run == samples => (run, Some(first.entries.len())),
                Some(samples) if first.holds_samples && !is_repeated => {
                    (1, (first.entries.len() == samples).then_some(1))
                }
                _ => (1, None),
            };
            folded.push(Pdo {
                index: first.index,
                oversampled: width.is_some(),
                entries: first.entries[..width.unwrap_or(first.entries.len())].into(),
            });
            pdos = &pdos[taken..];
        }
        folded
    }

    /// The device with one of its modules, or none, in each slot.
    pub fn with_modules(&self, choice: &[Option<usize>]) -> Self {
        let mut whole = Self {
            slots: Vec::new(),
            ..self.clone()
        };
        for (slot, &chosen) in self.slots.iter().zip(choice) {
            let module = chosen.and_then(|chosen| slot.modules.get(chosen));
            if let Some(list) = &mut whole.module_list {
                list.push(module.map_or(0, |module| module.ident));
            }
            let Some(module) = module else { continue };
            (whole.pdos).retain(|it| module.pdos.iter().all(|new| new.pdo.index != it.pdo.index));
            whole.pdos.extend_from_slice(&module.pdos);
            whole.objects.extend(module.objects.clone());
            whole.writes.extend_from_slice(&module.writes);
        }
        while (whole.module_list.as_mut()).is_some_and(|it| it.pop_if(|it| *it == 0).is_some()) {}
        whole.with_default_profile()
    }

    /// Puts the default process data in the profile, and finds out whether bytes are padded: they
    /// are if the vendor pads its own, and leaves no PDO with an odd length.
    pub(super) fn with_default_profile(mut self) -> Self {
        if self.is_exact {
            return self;
        }
        let mode = self.synchronous_mode(1);
        self.profile = self.profile_with(&self.default_pdos(mode), mode);
        let gap = Entry::from_mapping(8);
        let mut pairs = self.pdos.iter().flat_map(|pdo| pdo.pdo.entries.windows(2));
        let pads = pairs.any(|it| it[0].bits == 8 && it[1].mapping() == gap.mapping());
        if pads && self.pdos.iter().all(|pdo| pdo.pdo.bits(1) % 16 == 0) {
            self.padding.get_or_insert([gap; 2]);
        }
        self
    }
}

fn standard_bits(object: DriveObject) -> u8 {
    match object {
        DriveObject::Mode | DriveObject::ModeDisplay => 8,
        DriveObject::TargetPosition | DriveObject::ActualPosition => 32,
        _ => 16,
    }
}
