//! Fits the loop's commands to the modes and objects that a CiA 402 drive has.

use super::coe::{Sdo, SdoError, if_offered};
use super::device::AXIS_STRIDE;
use super::profile::{Object, Profile};
use super::{DriveObject, Signal, Wire};
use crate::io::{DriveCommand, DriveStatus, SUPPORT_DRIVE};

/// The object with a bit for each mode that a drive has: bit 0 for mode 1, and so on.
pub const SUPPORTED_MODES: u16 = 0x6502;
const INTERPOLATION_PERIOD: u16 = 0x60C2;
const PROFILE_TORQUE: i8 = 4;
const CYCLIC_POSITION: i8 = 8;
const CYCLIC_TORQUE: i8 = 10;
/// In the control word. It acts on its rising edge.
const FAULT_RESET: u16 = 0x80;
/// How long a fault reset stays high, and then low, in ns.
const RESET_PULSE: u64 = 10_000_000;
/// The limits of torque, current and speed. A drive that is sent a zero in one does not move.
const LIMITS: [u16; 6] = [0x6072, 0x6073, 0x607F, 0x6080, 0x60E0, 0x60E1];
/// The polarity, and the ramps of speed, quick stop and torque.
const SETTINGS: [u16; 8] = [
    0x607E, 0x6081, 0x6083, 0x6084, 0x6085, 0x6087, 0x60C5, 0x60C6,
];

/// Why a drive cannot do its job. The text follows the device's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum DriveError {
    #[error(transparent)]
    Sdo(#[from] SdoError),
    #[error("lacks {mode}: object {object} is {modes:#x}")]
    LacksMode {
        mode: &'static str,
        object: Object,
        modes: u32,
    },
}

/// Stands between the loop and one axis.
#[derive(Debug, Clone, Copy)]
pub struct Adapter {
    /// The mode in which the drive takes a torque.
    torque_mode: i8,
    /// Whether its process data shows its mode. If not, it is taken to be in the one asked for.
    shows_mode: bool,
    asked_mode: i8,
    /// The cycles of one pulse of the fault reset, and the tick at which that was first asked for.
    pulse_cycles: u64,
    reset_since: Option<u64>,
}

impl Adapter {
    /// Asks `drive` for its modes, if it has a mailbox. `wires` are those of its device.
    pub fn new(
        sdo: Option<&mut Sdo<'_, '_>>,
        drive: usize,
        wires: &[Wire],
        period: u64,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Self>, DriveError> {
        let wire = |it| {
            wires
                .iter()
                .find(|wire| wire.signal == Signal::Drive(drive, it))
        };
        let Some(control) = wire(DriveObject::ControlWord) else {
            return Ok(None);
        };
        let mut adapter = Self {
            torque_mode: CYCLIC_TORQUE,
            shows_mode: wire(DriveObject::ModeDisplay).is_some(),
            asked_mode: 0,
            pulse_cycles: RESET_PULSE.div_ceil(period),
            reset_since: None,
        };
        let Some(sdo) = sdo else {
            return Ok(Some(adapter));
        };
        let shift = (control.object.0).wrapping_sub(DriveObject::ControlWord as u16);
        let own = |index: u16| Object(index.wrapping_add(shift), 0);
        // A drive that does not say which modes it has is simply tried.
        let object = own(SUPPORTED_MODES);
        let modes = if_offered(sdo.read(object))?.unwrap_or(0);
        let has = |mode: i8| modes == 0 || modes >> (mode - 1) & 1 != 0;
        let lacks = |mode| DriveError::LacksMode {
            mode,
            object,
            modes,
        };
        if !has(CYCLIC_POSITION) {
            return Err(lacks("cyclic synchronous position mode (8)"));
        }
        if drive == SUPPORT_DRIVE && !has(CYCLIC_TORQUE) {
            if !has(PROFILE_TORQUE) {
                return Err(lacks("a torque mode (10 or 4), which the support needs"));
            }
            adapter.torque_mode = PROFILE_TORQUE;
            warnings.push(format!(
                "has no cyclic synchronous torque mode, so it presses in profile torque mode; \
                 set its torque slope, {}, as steep as it goes",
                own(0x6087)
            ));
        }
        if wire(DriveObject::Mode).is_none() {
            let written = sdo.write(own(DriveObject::Mode as u16), 1, CYCLIC_POSITION as u32);
            // A drive with one mode need not take the write.
            if let Err(error) = written
                && sdo.read(own(DriveObject::ModeDisplay as u16)) != Ok(CYCLIC_POSITION as u32)
            {
                return Err(error.into());
            }
        }
        Ok(Some(adapter))
    }

    /// Turns the loop's `command` for `tick` into the drive's.
    pub fn command(&mut self, tick: u64, command: &mut DriveCommand) {
        self.asked_mode = command.mode;
        if command.mode == CYCLIC_TORQUE {
            command.mode = self.torque_mode;
        }
        // A fault whose cause outlasts the first edge needs another.
        if command.control_word & FAULT_RESET == 0 {
            self.reset_since = None;
        } else if tick.saturating_sub(*self.reset_since.get_or_insert(tick)) / self.pulse_cycles % 2
            == 1
        {
            command.control_word &= !FAULT_RESET;
        }
    }

    /// Turns the drive's `status` into the loop's.
    pub fn status(&self, status: &mut DriveStatus) {
        if !self.shows_mode {
            status.mode = self.asked_mode;
        } else if status.mode == self.torque_mode {
            status.mode = CYCLIC_TORQUE;
        }
    }
}

/// The axes of a drive whose control words are mapped, as offsets to their objects.
pub fn axes(profile: &Profile) -> Vec<u16> {
    let entries = profile.entries(1);
    let is_mapped = |shift: &u16| {
        let control = Object(DriveObject::ControlWord as u16 + shift, 0);
        (entries.iter()).any(|it| it.is_output && it.entry.object == control)
    };
    let shifts = (0..8).map(|axis| axis * AXIS_STRIDE);
    shifts.filter(is_mapped).collect()
}

/// Tells an axis the period as a byte and a power of ten. Many take it from Sync0 instead, and
/// refuse this.
pub fn announce_period(sdo: &mut Sdo<'_, '_>, shift: u16, period: u64) -> Result<(), SdoError> {
    let (mut digits, mut exponent) = (period, -9_i8);
    while digits.is_multiple_of(10) && (digits > 255 || exponent < -6) {
        (digits, exponent) = (digits / 10, exponent + 1);
    }
    let object = |sub| Object(INTERPOLATION_PERIOD + shift, sub);
    // The exponent goes first. If the drive's own is fixed, other digits would mislead it.
    if digits <= 255 && if_offered(sdo.write(object(2), 1, exponent as u32))?.is_some() {
        if_offered(sdo.write(object(1), 1, digits as u32))?;
    }
    Ok(())
}

/// The values of the limits and settings that an axis's fixed PDOs carry along. Each frame must
/// repeat them, or it would set them to zero.
pub fn held_values(
    sdo: &mut Sdo<'_, '_>,
    profile: &Profile,
    shift: u16,
    warnings: &mut Vec<String>,
) -> Result<Vec<(Object, u32)>, SdoError> {
    let mut held = Vec::new();
    for placed in profile.entries(1).iter().filter(|entry| entry.is_output) {
        let object = placed.entry.object;
        let index = object.0.wrapping_sub(shift);
        if placed.field.bits > 32 || !(LIMITS.contains(&index) || SETTINGS.contains(&index)) {
            continue;
        }
        let value = if_offered(sdo.read(object))?.unwrap_or(0);
        if value == 0 && LIMITS.contains(&index) {
            warnings.push(format!(
                "has the limit {object} at 0, so it may not move; set it with `startup`"
            ));
        }
        held.push((object, value));
    }
    Ok(held)
}
