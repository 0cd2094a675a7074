//! One software SubDevice: a chip, and behind it a state machine, a mailbox and converters.

mod checks;
mod converters;
mod dictionary;
mod drive;
mod eeprom;
mod mailbox;
mod sdo;

use std::sync::Arc;

use controller::ethercat::register::{
    AL_CONTROL, AL_STATUS, AL_STATUS_CODE, ERROR, INIT, OP, PRE_OP, SAFE_OP, STATE,
};
use controller::ethercat::{Profile, Signal, Wire};

use crate::chip::{Chip, Model, Place};
use crate::device::{DeviceDescription, mapped_wire};
use converters::Converters;
pub(crate) use converters::Terminals;
use dictionary::Dictionary;
use drive::{Axis, LateFrames};

const INVALID_TRANSITION: u16 = 0x0011;
const UNKNOWN_STATE: u16 = 0x0012;
const SYNCHRONISATION_ERROR: u16 = 0x001A;
const WATCHDOG_EXPIRED: u16 = 0x001B;
/// In a SyncManager's control byte: a write restarts the chip's watchdog.
const FEEDS_WATCHDOG: u8 = 0x40;

/// The ways in which real devices are awkward. The default is none of them.
#[derive(Debug, Clone, Default)]
pub struct Quirks {
    /// How long the mailbox takes to answer, in ns.
    pub mailbox_delay: u64,
    /// How long the step from SAFE-OP to OP takes, in ns.
    pub op_delay: u64,
    /// A state that is refused, and the AL status code given.
    pub refuses: Option<(u16, u16)>,
    /// The error code of an emergency message that comes ahead of the next SDO response.
    pub emergency: Option<u16>,
    /// How many Ethernet frames (EoE) come ahead of the next SDO response.
    pub ethernet_frames: usize,
}

/// The conversions that the sync unit has in hand.
#[derive(Debug, Clone, Copy)]
struct Schedule {
    next: u64,
    interval: u64,
    slot: usize,
    slots: usize,
}

/// A software SubDevice.
///
/// One without a mailbox has no firmware: it takes any state it is asked for, and its watchdog
/// drops its outputs without leaving OP.
pub struct Twin {
    /// How it is awkward.
    pub quirks: Quirks,
    /// Its objects, if it speaks CoE.
    pub dictionary: Dictionary,
    pub(super) chip: Chip,
    /// No frame reaches it.
    pub(super) is_deaf: bool,
    /// Its inputs have stopped converting.
    pub(super) is_stuck: bool,
    device: Arc<DeviceDescription>,
    wires: Vec<Wire>,
    image: Vec<u8>,
    place: Place,
    model: Model,
    converters: Converters,
    axes: Vec<Axis>,
    /// Only a drive has a limit on them.
    late_frames: LateFrames,
    /// The watchdog time as firmware read it on the way to SAFE-OP, if it keeps the watchdog itself.
    firmware_watchdog: Option<u64>,
    server: sdo::Server,
    schedule: Option<Schedule>,
    /// When its outputs drop, while they are driven.
    watchdog: Option<u64>,
    has_had_outputs: bool,
    /// When it may enter the OP that was asked for.
    entering_op: Option<u64>,
    /// A mailbox message that is being prepared, and when it is ready.
    response: Option<(Vec<u8>, u64)>,
    messages: u8,
}

impl Twin {
    pub(super) fn new(device: DeviceDescription, wires: Vec<Wire>, place: Place) -> Self {
        let profile = &device.profile;
        let managers = profile.sync_manager_number(profile.sync_managers.len());
        let is_large = managers == 0 || profile.sync_managers.len() > 3 || managers > 4;
        let mut model = if is_large {
            Model::ET1100
        } else {
            Model::ET1200
        };
        if !is_large && device.synchronous_mode(1).is_none() {
            model.clock_bits = 0;
        }
        model.takes_lrw = !device.needs_separate_datagrams;
        let image = (device.eeprom.clone()).unwrap_or_else(|| eeprom::image(&device));
        let device = Arc::new(device);
        Self {
            quirks: Quirks {
                // As an AKD does under TwinCAT, it announces itself as soon as its mailbox works.
                ethernet_frames: device.tunnels_ethernet.into(),
                ..Quirks::default()
            },
            dictionary: Dictionary::new(device.clone()),
            chip: Chip::new(model, image.clone(), place),
            is_deaf: false,
            is_stuck: false,
            device,
            wires,
            image,
            place,
            model,
            converters: Converters::default(),
            axes: Vec::new(),
            late_frames: LateFrames::default(),
            firmware_watchdog: None,
            server: sdo::Server::default(),
            schedule: None,
            watchdog: None,
            has_had_outputs: false,
            entering_op: None,
            response: None,
            messages: 0,
        }
    }

    /// Gives it another chip, just powered on.
    pub fn set_model(&mut self, model: Model) {
        self.model = model;
        self.power_cycle();
    }

    /// Changes its EEPROM, and switches it off and on.
    pub fn change_eeprom(&mut self, change: impl FnOnce(&mut Vec<u8>)) {
        change(&mut self.image);
        self.power_cycle();
    }

    pub(super) fn move_to(&mut self, place: Place) {
        self.place = place;
        self.power_cycle();
    }

    /// The memory of its chip, with the registers first.
    pub fn memory(&self) -> &[u8] {
        &self.chip.memory
    }

    /// Switches it off and on: it is back in INIT, and has lost its address.
    pub fn power_cycle(&mut self) {
        self.chip = Chip::new(self.model, self.image.clone(), self.place);
        self.chip.events.state_requested = true;
        self.chip.events.pulses_changed = true;
    }

    /// Makes it fall to `state` with an AL status `code`, as its firmware would.
    pub fn fail(&mut self, state: u16, code: u16) {
        self.chip.set(AL_STATUS, state | ERROR);
        self.chip.set(AL_STATUS_CODE, code);
        self.watchdog = Some(0);
    }

    /// Its state, without the error flag.
    pub fn state(&self) -> u16 {
        self.chip.get(AL_STATUS) & STATE
    }

    pub(super) fn senses_position(&self) -> bool {
        self.wires
            .iter()
            .any(|wire| matches!(wire.signal, Signal::Position(_)))
    }

    /// When its next cycle starts, if the sync unit paces it.
    pub(super) fn next_cycle(&self) -> Option<u64> {
        self.schedule
            .map(|it| it.next + ((it.slots - it.slot) % it.slots) as u64 * it.interval)
    }

    /// Does what the device does by itself up to `time`. Pulses up to `reach` count as due, so
    /// that each goes to the world's nearest sample. Without pulses it converts on `free_run`.
    #[inline]
    pub(super) fn run(&mut self, time: u64, reach: u64, free_run: bool, terminals: &mut Terminals) {
        self.watch(time, terminals);
        let Some(mut schedule) = self.schedule else {
            // An oversampling terminal has no clock but Sync0.
            if free_run && !self.device.profile.oversamples() {
                self.convert(0, time, terminals);
            }
            return;
        };
        while schedule.next <= reach {
            let cycle = schedule.interval * schedule.slots as u64;
            if reach - schedule.next > 3 * cycle {
                schedule.next += ((reach - schedule.next) / cycle - 2) * cycle;
            }
            let is_supervised = schedule.slot == 0 && self.late_frames.limit > 0;
            if is_supervised && self.state() == OP && self.late_frames.start_cycle() {
                self.fail(SAFE_OP, SYNCHRONISATION_ERROR);
                self.drop_outputs(terminals);
            }
            self.convert(schedule.slot, time, terminals);
            schedule.next += schedule.interval;
            schedule.slot = if schedule.slot + 1 == schedule.slots {
                0
            } else {
                schedule.slot + 1
            };
        }
        self.schedule = Some(schedule);
    }

    #[inline]
    fn convert(&mut self, slot: usize, time: u64, terminals: &mut Terminals) {
        (self.axes.iter()).for_each(|axis| axis.before_conversion(terminals));
        (self.converters).convert(slot, time, self.is_stuck, &mut self.chip.memory, terminals);
        for axis in &mut self.axes {
            axis.after_conversion(&self.chip, terminals);
        }
    }

    fn drop_outputs(&mut self, terminals: &mut Terminals) {
        self.watchdog = None;
        self.converters.drop_outputs(terminals);
        self.axes.iter_mut().for_each(Axis::drop_command);
    }

    fn has_firmware(&self) -> bool {
        self.device.profile.mailbox.is_some()
    }

    #[inline]
    fn watch(&mut self, time: u64, terminals: &mut Terminals) {
        if self.watchdog.is_some_and(|deadline| time > deadline) {
            if self.has_firmware() && self.state() == OP {
                self.fail(SAFE_OP, WATCHDOG_EXPIRED);
            }
            self.drop_outputs(terminals);
        }
    }

    /// Reacts to what frames have done to the chip.
    pub(super) fn attend(&mut self, time: u64, terminals: &mut Terminals) {
        self.watch(time, terminals);
        let events = std::mem::take(&mut self.chip.events);
        if events.pulses_changed {
            // With both pulses, Sync1 comes once for every so many Sync0, and begins a block.
            self.schedule = self.chip.pulses.map(|pulses| Schedule {
                next: pulses.start + pulses.sync1,
                interval: pulses.sync0,
                slot: 0,
                slots: (pulses.sync1 / pulses.sync0 + 1).min(1000) as usize,
            });
        }
        if self.converters.is_addressed(events.written) {
            (self.has_had_outputs, self.late_frames.has_frame) = (true, true);
            if self.state() == OP {
                self.converters.accept(events.written);
                self.start_watchdog(time);
            }
        }
        if events.state_requested {
            self.change_state(time, terminals);
        }
        self.converters.turn_over(&mut self.chip);
        let is_ready = self.has_had_outputs || !self.converters.has_outputs();
        if self
            .entering_op
            .take_if(|&mut ready| time >= ready && is_ready)
            .is_some()
        {
            self.enter(OP, time, terminals);
        }
        if self.has_firmware() && self.state() != INIT {
            self.serve_mailbox(time);
        }
    }

    fn feeds_watchdog(&self) -> bool {
        let blocks = (0..8).filter_map(|number| self.chip.block(number));
        blocks
            .into_iter()
            .any(|block| block.is_output() && block.control & FEEDS_WATCHDOG != 0)
    }

    fn start_watchdog(&mut self, time: u64) {
        let of_chip = || self.feeds_watchdog().then(|| self.chip.watchdog_time());
        let duration = self.firmware_watchdog.or_else(of_chip);
        self.watchdog =
            (duration.filter(|_| self.converters.has_outputs())).map(|it| time.saturating_add(it));
    }

    fn change_state(&mut self, time: u64, terminals: &mut Terminals) {
        let (control, status) = (self.chip.get(AL_CONTROL), self.chip.get(AL_STATUS));
        let (from, to) = (status & STATE, control & STATE);
        if !self.has_firmware() {
            if to >= SAFE_OP && from < SAFE_OP {
                self.start_process_data(&checks::hard_wired(&self.device, &self.chip));
            }
            self.enter(to, time, terminals);
            return self.chip.set(AL_STATUS, control & (STATE | ERROR));
        }
        if status & ERROR != 0 && control & ERROR == 0 && to >= from {
            return;
        }
        let refusal = match (from, to) {
            _ if self.quirks.refuses.is_some_and(|(state, _)| state == to) => {
                self.quirks.refuses.map(|refuse| refuse.1)
            }
            (INIT, PRE_OP) => checks::mailbox(&self.chip, &self.image).err(),
            (PRE_OP, SAFE_OP) => checks::process_data(&self.device, &self.dictionary, &self.chip)
                .map(|profile| self.start_process_data(&profile))
                .err(),
            (SAFE_OP, OP) => {
                self.enter(SAFE_OP, time, terminals);
                self.entering_op.get_or_insert(time + self.quirks.op_delay);
                return;
            }
            (_, INIT | PRE_OP | SAFE_OP | OP) => (to > from).then_some(INVALID_TRANSITION),
            _ => Some(UNKNOWN_STATE),
        };
        self.entering_op = None;
        match refusal {
            Some(code) => self.fail(from.min(SAFE_OP), code),
            None => self.enter(to, time, terminals),
        }
    }

    /// Takes up the process data that the MainDevice has set, on the way to SAFE-OP.
    fn start_process_data(&mut self, profile: &Profile) {
        let wires = self
            .wires
            .iter()
            .filter_map(|&wire| mapped_wire(wire, profile));
        let wires: Vec<_> = wires.collect();
        self.converters = Converters::new(profile, &wires, self.device.response, &self.chip);
        let axis = |wire| Axis::new(wire, profile, |object| self.dictionary.number(object));
        self.axes = wires.iter().filter_map(axis).collect();
        let limit = self.dictionary.number(drive::SYNC_ERROR_LIMIT);
        self.late_frames.limit = match self.device.axes() {
            0 => 0,
            _ => limit.unwrap_or(drive::USUAL_SYNC_ERROR_LIMIT),
        };
        let keeps_watchdog = self.has_firmware() && !self.feeds_watchdog();
        self.firmware_watchdog = keeps_watchdog.then(|| self.chip.watchdog_time());
        self.has_had_outputs = false;
    }

    fn enter(&mut self, state: u16, time: u64, terminals: &mut Terminals) {
        let before = self.state();
        if state != OP {
            self.drop_outputs(terminals);
        }
        if state == OP && before != OP {
            self.late_frames = LateFrames::new(self.late_frames.limit);
            self.start_watchdog(time);
        }
        if state == INIT {
            self.response = None;
        }
        self.chip.set(AL_STATUS, state);
        self.chip.set(AL_STATUS_CODE, 0);
    }
}
