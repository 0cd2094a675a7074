//! Sets the SyncManagers, the FMMUs and the watchdog of each chip.

use super::access::Access;
use super::eeprom::Eeprom;
use super::{BusError, Layout, register};

/// The watchdog time that devices start with, in ns.
pub const DEFAULT_WATCHDOG: u64 = 100_000_000;
/// In a SyncManager's control byte: a write restarts the watchdog.
const FEEDS_WATCHDOG: u8 = 0x40;

/// Gives each block of a device's process data a SyncManager, and an FMMU onto the image.
pub fn map(
    access: &mut Access<'_>,
    layout: &Layout,
    position: usize,
    eeprom: &Eeprom,
) -> Result<(), BusError> {
    let profile = &layout.devices()[position];
    let mut fmmu = register::FMMU;
    let blocks = profile.sync_managers.iter().enumerate();
    for (block, manager) in blocks.filter(|(_, it)| !it.is_virtual) {
        let (number, length) = (
            profile.sync_manager_number(block),
            manager.length(layout.samples()) as u16,
        );
        // One profile can stand for the drives of many vendors, whose memory differs.
        let own = (eeprom.sync_managers.get(number).map(|it| &it.0))
            .filter(|it| profile.mailbox.is_some() && it.address >= 0x1000)
            .filter(|it| it.is_output() == manager.is_output());
        let placed = own.unwrap_or(manager);
        // Without firmware, only the chip's watchdog can drop an output.
        let watched = if manager.is_output() && profile.mailbox.is_none() {
            FEEDS_WATCHDOG
        } else {
            0
        };
        // Firmware also checks the address of an empty one, which must be left off.
        let control = (placed.control | watched).into();
        let setting = [placed.address, length, control, (length > 0).into()];
        let is_set = access.write(
            position,
            register::SYNC_MANAGER + 8 * number as u16,
            setting.map(u16::to_le_bytes).as_flattened(),
        )?;
        if length == 0 {
            continue;
        }
        let direction = if manager.is_output() { 0x0200 } else { 0x0100 };
        let offset = layout.offset(position, block) as u16;
        let window = [offset, 0, length, 0x0700, placed.address, direction, 1, 0];
        if !(is_set && access.write(position, fmmu, window.map(u16::to_le_bytes).as_flattened())?) {
            let problem = "has fewer SyncManagers or FMMUs than its profile needs";
            return Err(layout.blame(position, problem));
        }
        tracing::debug!(sync_manager = number, length, offset, "mapped a block");
        fmmu += 16;
    }
    Ok(())
}

/// Sets the watchdog of every device with outputs to `time` ns, and reads it back. Firmware that
/// keeps the watchdog itself reads that time on its way from PRE-OP to SAFE-OP.
pub fn set_watchdogs(access: &mut Access<'_>, layout: &Layout, time: u64) -> Result<(), BusError> {
    // The two watchdogs share a tick, which must be long enough for the other to keep its time.
    let tick = time
        .max(DEFAULT_WATCHDOG)
        .div_ceil(50_000)
        .next_multiple_of(40);
    let settings = [
        (register::WATCHDOG_DIVIDER, tick / 40 - 2),
        (register::PDI_WATCHDOG, DEFAULT_WATCHDOG / tick),
        (register::WATCHDOG, (time / tick).max(1)),
    ];
    for (position, profile) in layout.devices().iter().enumerate() {
        if !profile
            .sync_managers
            .iter()
            .any(|manager| manager.is_output() && manager.length(1) > 0)
        {
            continue;
        }
        for (register, value) in settings {
            let bytes = (value as u16).to_le_bytes();
            access.write(position, register, &bytes)?;
            if access.read(position, register)? != Some(bytes) {
                return Err(layout.blame(
                    position,
                    "did not take its watchdog time, so its outputs would not be safe",
                ));
            }
        }
    }
    Ok(())
}
