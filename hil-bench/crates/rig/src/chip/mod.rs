//! An EtherCAT SubDevice controller: the chip that reads and writes frames as they pass.

mod clock;
mod fmmu;
mod place;

use std::ops::Range;

use controller::ethercat::frame::word;
use controller::ethercat::register::{self as reg, INIT};

pub use place::Cable;
pub(crate) use place::Place;

/// 4 KiB of registers, and as much process memory as any chip has.
const MEMORY: usize = 0x1_0000;
const RAM: usize = 0x1000;
/// In a SyncManager's status byte.
const WAS_WRITTEN: u8 = 0x01;
const WAS_READ: u8 = 0x02;
const MAILBOX_FULL: u8 = 0x08;

/// What a kind of chip has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Model {
    /// Register 0x0000.
    pub kind: u8,
    /// The number of FMMUs.
    pub fmmus: u8,
    /// The number of SyncManagers.
    pub sync_managers: u8,
    /// The bits of its distributed clock: 64, 32, or 0 if it only times its ports.
    pub clock_bits: u8,
    /// Whether it serves LRW, which reads and writes in one datagram.
    pub takes_lrw: bool,
}

impl Model {
    /// The chip of couplers and drives.
    pub const ET1100: Self = Self {
        kind: 0x11,
        fmmus: 8,
        sync_managers: 8,
        clock_bits: 64,
        takes_lrw: true,
    };
    /// The chip of most terminals.
    pub const ET1200: Self = Self {
        kind: 0x12,
        fmmus: 3,
        sync_managers: 4,
        clock_bits: 64,
        takes_lrw: true,
    };
}

/// A SyncManager that is switched on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Block {
    pub range: Range<usize>,
    pub control: u8,
}

impl Block {
    pub fn is_mailbox(&self) -> bool {
        self.control & 0x03 == 0x02
    }

    pub fn is_output(&self) -> bool {
        self.control & 0x0C == 0x04
    }
}

/// What the MainDevice has done since the device behind the chip last looked.
#[derive(Debug, Default)]
pub(super) struct Events {
    pub state_requested: bool,
    pub pulses_changed: bool,
    /// A bit for each SyncManager whose last byte was written.
    pub written: u8,
}

pub(super) struct Chip {
    pub memory: Box<[u8]>,
    pub events: Events,
    pub pulses: Option<Pulses>,
    model: Model,
    eeprom: Vec<u8>,
    /// The SyncManagers that are on, by number.
    blocks: [Option<Block>; 8],
    /// The local clock less the rig's time, as a frame passes.
    clock: u64,
    place: Place,
    clock_error: i64,
}

impl Chip {
    /// A chip just powered on.
    pub fn new(model: Model, eeprom: Vec<u8>, place: Place) -> Self {
        let mut chip = Self {
            memory: vec![0; MEMORY].into(),
            events: Events::default(),
            pulses: None,
            model,
            eeprom,
            blocks: Default::default(),
            // No two devices are powered on at the same instant.
            clock: (place.position as u64 + 1) * 1_234_567 + place.arrival,
            place,
            clock_error: 0,
        };
        chip.memory[..7].copy_from_slice(&[
            model.kind,
            0,
            2,
            0,
            model.fmmus,
            model.sync_managers,
            8,
        ]);
        let features = match model.clock_bits {
            0 if model.kind == Model::ET1200.kind => 0x01FC,
            32 => 0x00F4,
            _ => 0x00FC,
        };
        // For each port: its link, and whether it is open and communicates or else is closed.
        let ports = (0..).zip(place.ports).map(|(port, time)| match time {
            Some(_) => 0x0010 << port | 0x0200 << (2 * port),
            None => 0x0100 << (2 * port),
        });
        let links = ports.fold(0x0003, |all, port: u16| all | port);
        let configured = |at: usize| chip.eeprom.get(at..at + 2).map_or(0, |it| word(it, 0));
        for (register, value) in [
            (0x0008, features),
            (0x0012, configured(8)),
            (reg::DL_STATUS, links),
            (reg::AL_CONTROL, INIT),
            (reg::AL_STATUS, INIT),
            (0x0140, configured(0)),
            (reg::WATCHDOG_DIVIDER, 2498),
            (reg::PDI_WATCHDOG, 1000),
            (reg::WATCHDOG, 1000),
            (reg::EEPROM_CONTROL, 0x0040),
        ] {
            chip.set(register, value);
        }
        chip
    }

    pub fn get(&self, register: u16) -> u16 {
        word(&self.memory, register.into())
    }

    pub fn set(&mut self, register: u16, value: u16) {
        self.store(register, &value.to_le_bytes());
    }

    fn store(&mut self, register: u16, bytes: &[u8]) {
        self.memory[register.into()..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn block(&self, number: usize) -> Option<&Block> {
        self.blocks.get(number)?.as_ref()
    }

    pub fn is_full(&self, mailbox: usize) -> bool {
        self.memory[usize::from(reg::SYNC_MANAGER) + 8 * mailbox + 5] & MAILBOX_FULL != 0
    }

    pub fn set_full(&mut self, mailbox: usize, full: bool) {
        self.memory[usize::from(reg::SYNC_MANAGER) + 8 * mailbox + 5] = match self.block(mailbox) {
            Some(_) if full => MAILBOX_FULL | WAS_WRITTEN,
            // The device starts on its next response at once, which clears this for that mailbox.
            Some(block) if block.is_output() => WAS_READ,
            _ => 0,
        };
    }

    /// How long outputs outlive their frame, in ns.
    pub fn watchdog_time(&self) -> u64 {
        let tick = (u64::from(self.get(reg::WATCHDOG_DIVIDER)) + 2) * 40;
        match self.get(reg::WATCHDOG) {
            0 => u64::MAX,
            ticks => tick * u64::from(ticks),
        }
    }

    /// Whether the MainDevice may write a byte; `None` if the chip lacks it.
    fn is_writable(&self, address: usize) -> Option<bool> {
        Some(match address {
            0x0000..=0x0009
            | 0x0012..=0x0013
            | 0x0110..=0x0111
            | 0x0130..=0x0131
            | 0x0134..=0x0135 => false,
            0x0140..=0x0141
            | 0x0150..=0x0153
            | 0x0204..=0x0223
            | 0x0440..=0x0443
            | 0x0501
            | 0x0E00..=0x0E07 => false,
            0x0010..=0x0011
            | 0x0100..=0x0103
            | 0x0108..=0x0109
            | 0x0120..=0x0121
            | 0x0200..=0x0201 => true,
            0x0300..=0x0313
            | 0x0400..=0x0401
            | 0x0410..=0x0411
            | 0x0420..=0x0421
            | 0x0500..=0x050F => true,
            0x0600..=0x06FF if (address - 0x600) / 16 < self.model.fmmus.into() => true,
            0x0800..=0x087F if (address - 0x800) / 8 < self.model.sync_managers.into() => true,
            0x0900..=0x090F => address < 0x0904,
            0x0910..=0x09FF if self.model.clock_bits > 0 => {
                !matches!(address, 0x0918..=0x091F | 0x092C..=0x092F)
            }
            0x0F00..MEMORY => true,
            _ => return None,
        })
    }

    /// The SyncManagers that guard some of `range`.
    fn guards(&self, range: &Range<usize>) -> impl Iterator<Item = (usize, &Block)> {
        let on = self
            .blocks
            .iter()
            .enumerate()
            .filter_map(|(number, it)| Some((number, it.as_ref()?)));
        on.filter(|(_, block)| block.range.start < range.end && range.start < block.range.end)
    }

    /// Reads into `data`, and returns whether that counts.
    pub fn read(&mut self, address: usize, data: &mut [u8], time: u64) -> bool {
        let range = address..address + data.len();
        if address >= RAM {
            let Some(bytes) = self.memory.get(range.clone()).filter(|it| !it.is_empty()) else {
                return false;
            };
            let mailbox = self
                .guards(&range)
                .find(|(_, it)| it.is_mailbox())
                .map(|(number, it)| (number, it.clone()));
            if mailbox
                .as_ref()
                .is_some_and(|(number, it)| it.is_output() || !self.is_full(*number))
            {
                return false;
            }
            data.copy_from_slice(bytes);
            if let Some((number, _)) = mailbox.filter(|(_, it)| range.end >= it.range.end) {
                self.set_full(number, false);
            }
            return true;
        }
        if range.start < 0x0A00 && range.end > 0x0910 {
            self.show_times(time);
        }
        let mut counts = false;
        for (byte, address) in data.iter_mut().zip(range) {
            if self.is_writable(address).is_some() {
                (*byte, counts) = (self.memory[address], true);
            }
        }
        counts
    }

    /// Writes `data`, and returns whether that counts.
    pub fn write(&mut self, address: usize, data: &[u8], time: u64) -> bool {
        let range = address..address + data.len();
        if address < 0x0F00 {
            return self.write_registers(range, data, time);
        }
        let refuses = |(number, it): (usize, &Block)| {
            !it.is_output() || (it.is_mailbox() && self.is_full(number))
        };
        if data.is_empty() || range.end > MEMORY || self.guards(&range).any(refuses) {
            return false;
        }
        self.memory[range.clone()].copy_from_slice(data);
        for number in 0..self.blocks.len() {
            match &self.blocks[number] {
                Some(block) if !range.contains(&(block.range.end - 1)) => {}
                Some(block) => {
                    if block.is_mailbox() {
                        self.set_full(number, true);
                    }
                    self.events.written |= 1 << number;
                }
                None => {}
            }
        }
        true
    }

    fn write_registers(&mut self, range: Range<usize>, data: &[u8], time: u64) -> bool {
        let mut counts = false;
        for (&byte, address) in data.iter().zip(range.clone()) {
            if self.is_writable(address) != Some(true) {
                continue;
            }
            counts = true;
            let is_locked = match address {
                // A SyncManager's settings cannot change while it is on, nor its status at all.
                0x0800..=0x087F => {
                    address % 8 != 6
                        && (address % 8 > 4 || self.memory[address / 8 * 8 + 6] & 1 != 0)
                }
                0x0502 | 0x0900..=0x0903 => true,
                _ => false,
            };
            if !is_locked {
                self.memory[address] = byte;
            }
        }
        let touched = |register: u16| counts && range.contains(&register.into());
        self.events.state_requested |= touched(reg::AL_CONTROL);
        if touched(reg::EEPROM_CONTROL + 1) {
            self.run_eeprom_command();
        }
        if counts && range.start < 0x0880 && range.end > 0x0800 {
            self.switch_blocks();
        }
        if touched(reg::RECEIVE_TIMES) {
            self.latch_receive_times(time);
        }
        if self.model.clock_bits > 0 && touched(reg::SYSTEM_TIME + 3) {
            self.compare_clock(time);
        }
        if touched(reg::CLOCK_BANDWIDTH) {
            self.clock_error = 0;
        }
        if self.model.clock_bits > 0 && touched(reg::SYNC_ACTIVATION + 1) {
            self.switch_pulses(time);
        }
        counts
    }

    /// Only reading is served: the image may be someone's file.
    fn run_eeprom_command(&mut self) {
        let command = self.get(reg::EEPROM_CONTROL) >> 8 & 0x07;
        if command == 1 {
            let start = 2 * usize::from(self.get(reg::EEPROM_CONTROL + 2));
            let bytes: [u8; 8] =
                std::array::from_fn(|at| self.eeprom.get(start + at).copied().unwrap_or(0xFF));
            self.store(reg::EEPROM_DATA, &bytes);
        }
        self.set(
            reg::EEPROM_CONTROL,
            if matches!(command, 0 | 1 | 4) {
                0x0040
            } else {
                0x2040
            },
        );
    }

    fn switch_blocks(&mut self) {
        for number in 0..self.blocks.len() {
            let setting = &self.memory[usize::from(reg::SYNC_MANAGER) + 8 * number..][..8];
            let start = usize::from(word(setting, 0));
            let block = Block {
                range: start..start + usize::from(word(setting, 2)),
                control: setting[4],
            };
            // One over the registers guards nothing, and no converter may write there.
            let is_memory = block.range.start >= 0x0F00 && block.range.end <= MEMORY;
            let is_on = setting[6] & 1 != 0 && !block.range.is_empty() && is_memory;
            self.blocks[number] = is_on.then_some(block);
            if !is_on {
                self.set_full(number, false);
            }
        }
    }
}

/// The sync unit's pulses, in the rig's time.
#[derive(Debug, Clone, Copy)]
pub struct Pulses {
    pub start: u64,
    pub sync0: u64,
    pub sync1: u64,
    /// How far the clock was from the reference when they were started, in ns.
    pub clock_error: u64,
}
