//! What firmware checks before it lets its device into a state, each with its AL status code.

use controller::ethercat::Profile;
use controller::ethercat::device::Mapping;
use controller::ethercat::frame::word;
use controller::ethercat::register::{SYNC_ACTIVATION, SYNC_MANAGER};

use super::dictionary::Dictionary;
use crate::chip::Chip;
use crate::device::{CONFIGURED_MODULES, ClockMode, DeviceDescription};

const INVALID_MAILBOX: u16 = 0x0016;
const INVALID_OUTPUTS: u16 = 0x001D;
const INVALID_INPUTS: u16 = 0x001E;
const INVALID_INPUT_MAPPING: u16 = 0x0024;
const INVALID_OUTPUT_MAPPING: u16 = 0x0025;
const INVALID_SYNC: u16 = 0x0030;
const CLOCK_NOT_LOCKED: u16 = 0x0032;
const INVALID_SYNC0_CYCLE: u16 = 0x0036;
const WRONG_MODULES: u16 = 0x0070;
const BECKHOFF: u32 = 2;

fn require(holds: bool, code: u16) -> Result<(), u16> {
    if holds { Ok(()) } else { Err(code) }
}

/// The mailbox must be where the `eeprom` has it, and as large.
pub fn mailbox(chip: &Chip, eeprom: &[u8]) -> Result<(), u16> {
    let is_set = |number: usize| {
        let stated = eeprom.get(0x30 + 4 * number..0x34 + 4 * number);
        let stated = stated.map(|it| (usize::from(word(it, 0)), usize::from(word(it, 2))));
        let block = chip
            .block(number)
            .map(|it| (it.range.start, it.range.len()));
        block.is_some() && block == stated
    };
    require(is_set(0) && is_set(1), INVALID_MAILBOX)
}

/// The mode that the sync unit has been set to.
fn mode<'a>(device: &'a DeviceDescription, chip: &Chip) -> Option<&'a ClockMode> {
    let activate = chip.get(SYNC_ACTIVATION);
    let samples = chip
        .pulses
        .map(|pulse| (pulse.sync1 / pulse.sync0 + 1) as usize);
    let mut modes = (device.modes.iter()).filter(|it| it.activate == activate);
    (modes.clone().find(|it| it.samples == samples)).or(modes.next())
}

/// The process data of a device without firmware, which checks nothing.
pub fn hard_wired(device: &DeviceDescription, chip: &Chip) -> Profile {
    let mode = mode(device, chip).or(device.synchronous_mode(1));
    device.profile_with(&device.default_pdos(mode), mode)
}

/// The process data that the dictionary has been set to, if the chip has been set to match.
pub fn process_data(
    device: &DeviceDescription,
    dictionary: &Dictionary,
    chip: &Chip,
) -> Result<Profile, u16> {
    if device.module_list.is_some() {
        require(
            dictionary.list(CONFIGURED_MODULES) == device.module_list,
            WRONG_MODULES,
        )?;
    }
    let mode = mode(device, chip).ok_or(INVALID_SYNC)?;
    let mut pdos = device.default_pdos(Some(mode));
    for (block, manager) in device.profile.sync_managers.iter().enumerate() {
        if manager.is_virtual {
            continue;
        }
        let [mapping, setting] = match manager.is_output() {
            true => [INVALID_OUTPUT_MAPPING, INVALID_OUTPUTS],
            false => [INVALID_INPUT_MAPPING, INVALID_INPUTS],
        };
        if device.profile.has_coe() {
            pdos[block] = dictionary.assigned(block).ok_or(mapping)?;
        }
        let entries = pdos[block].iter().flat_map(|it| &it.entries);
        let length = entries
            .map(|entry| usize::from(entry.bits))
            .sum::<usize>()
            .div_ceil(8);
        require(
            is_allowed(device, block, &pdos[block], length, mode),
            mapping,
        )?;
        let number = device.profile.sync_manager_number(block);
        let register = usize::from(SYNC_MANAGER) + 8 * number;
        let set = &chip.memory[register..register + 8];
        let is_placed = word(set, 0) == manager.address && set[4] == manager.control;
        let is_set = match chip.block(number) {
            Some(block) => is_placed && block.range.len() == length,
            // Beckhoff's own stack does not look at one that is off. Others do.
            None => length == 0 && (is_placed || device.profile.vendor == Some(BECKHOFF)),
        };
        require(is_set, setting)?;
    }
    if let Some(pulses) = chip.pulses {
        let cycle = (pulses.sync1 / pulses.sync0 + 1) * pulses.sync0;
        require(
            cycle >= device.profile.shortest_period_ns.into(),
            INVALID_SYNC,
        )?;
        let is_own = mode
            .sync0_ns
            .is_none_or(|sync0_ns| pulses.sync0 == sync0_ns.into());
        require(is_own, INVALID_SYNC0_CYCLE)?;
        require(pulses.clock_error <= 2000, CLOCK_NOT_LOCKED)?;
    }
    Ok(device.profile_with(&pdos, Some(mode)))
}

/// Whether the SyncManager at `block` may have these `pdos`, of `length` bytes in all. What the
/// vendor proposes for a `mode` always may.
fn is_allowed(
    device: &DeviceDescription,
    block: usize,
    pdos: &[Mapping],
    length: usize,
    mode: &ClockMode,
) -> bool {
    if pdos == device.default_pdos(Some(mode))[block] {
        return true;
    }
    let described: Vec<_> = pdos
        .iter()
        .filter_map(|pdo| device.pdo(pdo.index))
        .collect();
    let mut mandatory =
        (device.pdos.iter()).filter(|it| it.is_mandatory && it.default_block == Some(block));
    mandatory.all(|it| described.contains(&it))
        && (described.iter()).all(|one| described.iter().all(|other| !one.conflicts_with(other)))
        && length <= device.capacity(block).bytes
        && (device.padding.is_none() || length.is_multiple_of(2))
}
