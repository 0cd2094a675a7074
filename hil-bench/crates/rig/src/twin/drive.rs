//! What a drive's firmware adds to the simulated axis: its modes, its limits, and its count of
//! late frames.

use controller::ethercat::profile::{Field, Object};
use controller::ethercat::{DriveObject, Profile, Signal, Wire};
use controller::io::DriveCommand;

use super::converters::Terminals;
use crate::chip::Chip;

pub const SUPPORTED_MODES: u16 = 0x6502;
/// The objects that, sent as zero, leave a drive without torque, and without speed.
pub const TORQUE_LIMITS: [u16; 4] = [0x6072, 0x6073, 0x60E0, 0x60E1];
pub const SPEED_LIMITS: [u16; 2] = [0x607F, 0x6080];
/// The count of late frames beyond which a drive leaves OP, and its value in Beckhoff's SubDevice
/// stack, on which most drives are built. Two late frames in a row exceed it.
pub const SYNC_ERROR_LIMIT: Object = Object(0x10F1, 2);
pub const USUAL_SYNC_ERROR_LIMIT: u32 = 4;
const PROFILE_TORQUE: i8 = 4;
const CYCLIC_TORQUE: i8 = 10;

/// The bit of `mode` among the supported ones.
pub fn mode_bit(mode: i8) -> u32 {
    1_u32.checked_shl((i32::from(mode) - 1) as u32).unwrap_or(0)
}

/// Counts the cycles that start without new outputs: 3 up for each, 1 down for each other.
#[derive(Debug, Clone, Copy, Default)]
pub struct LateFrames {
    /// 0 is no limit.
    pub limit: u32,
    pub has_frame: bool,
    count: u32,
}

impl LateFrames {
    pub fn new(limit: u32) -> Self {
        Self {
            limit,
            has_frame: true,
            count: 0,
        }
    }

    /// Starts a cycle, and returns whether that is one too many.
    pub fn start_cycle(&mut self) -> bool {
        self.count = if std::mem::take(&mut self.has_frame) {
            self.count.saturating_sub(1)
        } else {
            self.count.saturating_add(3)
        };
        self.limit > 0 && self.count > self.limit
    }
}

/// One axis with a motor on it.
pub struct Axis {
    /// Its place in the world's commands.
    drive: usize,
    modes: u32,
    /// The mode that was set by SDO, if the process data has none.
    set_mode: Option<i8>,
    /// The limits in its outputs: each with its SyncManager, and whether it is one of speed.
    limits: Vec<(usize, Field, bool)>,
    /// The command as it came.
    received: DriveCommand,
}

impl Axis {
    /// The axis that `wire` commands, if it carries a control word. `value` reads an object.
    pub fn new(
        wire: &Wire,
        profile: &Profile,
        value: impl Fn(Object) -> Option<u32>,
    ) -> Option<Self> {
        let Signal::Drive(drive, DriveObject::ControlWord) = wire.signal else {
            return None;
        };
        let shift = wire.object.0.wrapping_sub(DriveObject::ControlWord as u16);
        let own = |index: u16| Object(index.wrapping_add(shift), 0);
        let mut outputs = profile.entries(1);
        outputs.retain(|output| output.is_output && output.field.bits <= 32);
        let mode = own(DriveObject::Mode as u16);
        let limit = |it: &controller::ethercat::profile::Placed| {
            let index = it.entry.object.0.wrapping_sub(shift);
            let is_speed = SPEED_LIMITS.contains(&index);
            let number = profile.sync_manager_number(it.block);
            (is_speed || TORQUE_LIMITS.contains(&index)).then_some((number, it.field, is_speed))
        };
        Some(Self {
            drive,
            modes: value(own(SUPPORTED_MODES)).unwrap_or(u32::MAX),
            set_mode: (outputs.iter().all(|output| output.entry.object != mode))
                .then(|| value(mode).unwrap_or(0) as i8),
            limits: outputs.iter().filter_map(limit).collect(),
            received: DriveCommand::default(),
        })
    }

    /// Shows the converters the axis as the bus sees it.
    pub fn before_conversion(&self, terminals: &mut Terminals) {
        terminals.controls.drives[self.drive] = self.received;
        let mode = &mut terminals.status.drives[self.drive].mode;
        if *mode == CYCLIC_TORQUE && self.received.mode == PROFILE_TORQUE {
            *mode = PROFILE_TORQUE;
        }
    }

    /// Gives the motor what the firmware makes of the command.
    pub fn after_conversion(&mut self, chip: &Chip, terminals: &mut Terminals) {
        let command = &mut terminals.controls.drives[self.drive];
        self.received = *command;
        command.mode = match self.set_mode.unwrap_or(command.mode) {
            mode if self.modes & mode_bit(mode) == 0 => 0,
            PROFILE_TORQUE => CYCLIC_TORQUE,
            mode => mode,
        };
        for &(number, field, is_speed) in &self.limits {
            let block = chip.block(number).map(|it| &chip.memory[it.range.clone()]);
            let block = block.filter(|it| field.offset + usize::from(field.bits) <= 8 * it.len());
            if block.is_none_or(|block| field.read(block, 0) == 0) {
                command.position = terminals.status.drives[self.drive].position;
                command.force = if is_speed { command.force } else { 0.0 };
            }
        }
    }

    pub fn drop_command(&mut self) {
        self.received = DriveCommand::default();
    }
}
