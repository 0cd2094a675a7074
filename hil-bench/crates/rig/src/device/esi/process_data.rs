//! The SyncManagers, PDOs, clock modes and start-up writes of a device or a module.

use controller::ethercat::Profile;
use controller::ethercat::device::{SdoWrite, Stage};
use controller::ethercat::profile::{Entry, Mailbox, Object, Pdo, PdoSetup, Role, SyncManager};
use controller::io::MAX_SAMPLES;
use roxmltree::Node;

use super::xml::{
    Read, Shift, at, attribute, below, bytes, child, children, content, field, flag, needed,
    number, optional, text,
};
use crate::device::model::{ClockMode, DeviceDescription, PdoDescription};

/// The widest entry. A longer value goes on in gaps, as it does in the device's own mapping.
const WIDEST_ENTRY: usize = 240;
/// In an activation word.
const SYNC1: u16 = 0x0400;

/// Gives `it` the mailbox and the SyncManagers of `device`.
pub fn read_sync_managers(device: Node<'_, '_>, it: &mut DeviceDescription) -> Read<()> {
    let nodes: Vec<_> = children(device, "Sm").collect();
    let address =
        |node| attribute(node, "StartAddress")?.ok_or_else(|| at(node, "has no StartAddress"));
    let size = |node| -> Read<u16> {
        let stated = attribute(node, "DefaultSize")?.or(attribute(node, "MaxSize")?);
        Ok(stated.unwrap_or(128))
    };
    // A file that a master wrote from an EEPROM names no SyncManager, and has no Mailbox element.
    let is_unnamed_mailbox =
        |node| content(node).is_empty() && attribute(node, "ControlByte") == Ok(Some(0x26_u8));
    let rest = match &nodes[..] {
        &[requests, responses, ref rest @ ..]
            if content(requests).eq_ignore_ascii_case("MBoxOut")
                || is_unnamed_mailbox(requests) =>
        {
            let coe = below(device, &["Mailbox", "CoE"]).pop();
            let has = |name| coe.is_some_and(|coe| flag(coe, name));
            (it.can_assign, it.can_map) = (has("PdoAssign"), has("PdoConfig"));
            it.has_complete_access = has("CompleteAccess");
            it.tunnels_ethernet = !below(device, &["Mailbox", "EoE"]).is_empty();
            it.response_size = Some(size(responses)?);
            it.profile.mailbox = Some(Mailbox {
                requests: address(requests)?,
                responses: address(responses)?,
                size: size(requests)?,
                pdos: match coe {
                    None if !is_unnamed_mailbox(requests) => PdoSetup::NoCoe,
                    _ if it.can_assign => PdoSetup::Assign,
                    _ => PdoSetup::Fixed,
                },
            });
            rest
        }
        all => all,
    };
    for (block, &node) in rest.iter().enumerate() {
        let direction = if content(node) == "Outputs" { 0x04 } else { 0 };
        let address = attribute(node, "StartAddress")?;
        it.profile.sync_managers.push(SyncManager {
            address: address.unwrap_or(0),
            control: attribute(node, "ControlByte")?.unwrap_or(direction),
            is_virtual: flag(node, "Virtual") || address.is_none(),
            pdos: Vec::new(),
        });
        let largest = attribute::<usize>(node, "MaxSize")?.filter(|&it| it > 0);
        it.largest_blocks.extend(largest.map(|it| (block, it)));
    }
    Ok(())
}

/// The place in `profile` of the SyncManager with this `number` on the chip.
fn block(profile: &Profile, number: i64) -> Option<usize> {
    let block = usize::try_from(number)
        .ok()?
        .checked_sub(profile.sync_manager_number(0))?;
    (block < profile.sync_managers.len()).then_some(block)
}

/// The PDOs of `owner`, which is the device of `profile` or one of its modules.
pub fn read_pdos(
    owner: Node<'_, '_>,
    profile: &Profile,
    shift: Shift,
) -> Read<Vec<PdoDescription>> {
    let mut pdos = Vec::new();
    for node in children(owner, "RxPdo").chain(children(owner, "TxPdo")) {
        let mut entries = Vec::new();
        for entry in children(node, "Entry") {
            read_entry(entry, &profile.description, shift, &mut entries)?;
        }
        let excludes = children(node, "Exclude").filter(|it| !content(*it).is_empty());
        let most_samples = attribute::<u16>(node, "OSMax")?;
        pdos.push(PdoDescription {
            pdo: Pdo {
                index: shift.index(needed(node, "Index")?)?,
                oversampled: most_samples.is_some(),
                entries,
            },
            is_output: node.has_tag_name("RxPdo"),
            default_block: attribute(node, "Sm")?.and_then(|number| block(profile, number)),
            is_fixed: flag(node, "Fixed"),
            is_mandatory: flag(node, "Mandatory"),
            excludes: excludes
                .map(|exclude| shift.index(exclude))
                .collect::<Read<_>>()?,
            most_samples: usize::from(most_samples.unwrap_or(1)).min(MAX_SAMPLES),
            lists_samples: false,
        });
    }
    Ok(pdos)
}

/// Whether full scale is ±10 V for a value of this `kind`, on a device with this `description`.
/// `DScale` has no unit, and a terminal that also takes currents may have any range.
fn is_ten_volts(kind: Node<'_, '_>, description: &str) -> bool {
    let description = description.replace(' ', "");
    let says = |text: &str| description.contains(text);
    !says("mA") && (says("+/-10V") || says("-10/+10V") || kind.attribute("DScale") == Some("+/-10"))
}

fn read_entry(
    node: Node<'_, '_>,
    description: &str,
    shift: Shift,
    out: &mut Vec<Entry>,
) -> Read<()> {
    let name = text(node, "Name").to_lowercase().replace([' ', '_'], "");
    let kind = child(node, "DataType");
    let signed =
        kind.is_some_and(|kind| matches!(content(kind), "SINT" | "INT" | "INT24" | "DINT"));
    let bits = usize::from(field::<u16>(node, "BitLen")?);
    let is_named = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    let is_volts = kind.is_some_and(|kind| is_ten_volts(kind, description));
    let index = shift.index(needed(node, "Index")?)?;
    let mut entry = Entry {
        object: Object(index, optional(node, "SubIndex")?.unwrap_or(0)),
        bits: 0,
        signed,
        role: match bits {
            1..=32 if is_named(&["cyclecount", "txpdotoggle"]) => Role::Counter,
            1 if is_named(&["underrange", "overrange", "statuserror", "txpdostate"]) => Role::Error,
            _ => Role::Other,
        },
        counts_per_volt: (signed && bits == 16 && is_volts).then_some(3276.7),
        counts_per_newton: None,
    };
    let step = if bits > 255 { WIDEST_ENTRY } else { 255 };
    for start in (0..bits).step_by(step) {
        let bits = (bits - start).min(step) as u8;
        out.push(Entry { bits, ..entry });
        entry = Entry::default();
    }
    Ok(())
}

/// Gives `it`, which has its PDOs, the clock modes of `device`.
pub fn read_modes(device: Node<'_, '_>, it: &mut DeviceDescription) -> Read<()> {
    let nodes = below(device, &["Dc", "OpMode"]);
    let mut divisors = Vec::new();
    for &node in &nodes {
        let activate = optional(node, "AssignActivate")?.unwrap_or(0);
        let sync0 = child(node, "CycleTimeSync0");
        let factor = sync0.map(|it| attribute::<i64>(it, "Factor")).transpose()?;
        let own_time = optional::<i64>(node, "CycleTimeSync0")?.and_then(|it| it.try_into().ok());
        let mut mode = ClockMode {
            activate,
            sync1_shift_ns: (optional::<i64>(node, "ShiftTimeSync1")?.unwrap_or(0) as i32).max(0)
                as u32,
            // Without Sync1 to mark the bus cycle, a time is only what the vendor's tool proposes.
            sync0_ns: own_time.filter(|&time| time > 0 && activate & SYNC1 != 0),
            ..ClockMode::default()
        };
        if let Some(limits) = node
            .descendants()
            .find(|it| it.has_tag_name("Oversampling"))
        {
            mode.shortest_sample_ns = attribute(limits, "MinCycleTime")?.unwrap_or(0);
        }
        for manager in children(node, "Sm") {
            let listed = |pdo| -> Read<_> {
                let copies = attribute::<u8>(pdo, "OSFac")?.unwrap_or(1);
                Ok((number(pdo, content(pdo))?, usize::from(copies)))
            };
            let pdos = children(manager, "Pdo")
                .map(listed)
                .collect::<Read<Vec<_>>>()?;
            let block = attribute(manager, "No")?.and_then(|number| block(&it.profile, number));
            (mode.assignments).extend(block.filter(|_| !pdos.is_empty()).map(|it| (it, pdos)));
        }
        // A negative factor divides the bus cycle.
        let divisor = factor
            .flatten()
            .filter(|_| activate != 0 && mode.sync0_ns.is_none());
        divisors.push(divisor.map(|it| it.min(-1).unsigned_abs() as usize));
        it.modes.push(mode);
    }
    mark_sample_lists(it, &divisors);
    if it
        .pdos
        .iter()
        .any(|pdo| pdo.pdo.oversampled || pdo.lists_samples)
    {
        for (mode, divisor) in it.modes.iter_mut().zip(divisors) {
            mode.samples = divisor;
        }
        it.modes
            .retain(|mode| mode.samples.is_none_or(|samples| samples <= MAX_SAMPLES));
    }
    if nodes.is_empty() {
        it.modes.push(ClockMode::default());
    }
    Ok(())
}

/// Some devices oversample by a PDO for each factor, with an entry for each sample. Such a PDO is
/// known by its mode, and its alternatives by excluding it.
fn mark_sample_lists(it: &mut DeviceDescription, divisors: &[Option<usize>]) {
    let is_uniform = |pdo: &Pdo| {
        let mut pairs = pdo.entries.windows(2);
        pairs.all(|it| (it[0].object.0, it[0].bits) == (it[1].object.0, it[1].bits))
    };
    let mut marked = Vec::new();
    for (mode, divisor) in it.modes.iter().zip(divisors) {
        let listed = mode
            .assignments
            .values()
            .flatten()
            .filter_map(|listed| it.pdo(listed.0));
        for pdo in listed.filter(|it| Some(it.pdo.entries.len()) == divisor.filter(|&it| it > 1)) {
            if is_uniform(&pdo.pdo) && pdo.pdo.entries[0].bits >= 8 {
                marked.extend(pdo.excludes.iter().chain([&pdo.pdo.index]));
            }
        }
    }
    for pdo in &mut it.pdos {
        pdo.lists_samples = marked.contains(&pdo.pdo.index) && is_uniform(&pdo.pdo);
    }
}

/// The SDO writes of a device or a module on the way from INIT to OP.
pub fn read_writes(owner: Node<'_, '_>, shift: Shift) -> Read<Vec<SdoWrite>> {
    let mut writes = Vec::new();
    for command in below(owner, &["Mailbox", "CoE", "InitCmd"]) {
        let index = shift.index(needed(command, "Index")?)?;
        let is_at = |name| children(command, "Transition").any(|it| content(it) == name);
        // What it writes to the PDOs must not undo the controller's choice.
        let shapes_process_data = matches!(index, 0x1600..=0x1BFF | 0x1C10..=0x1C2F | 0xF030);
        let stage = match () {
            () if is_at("IP") || (is_at("PS") && shapes_process_data) => Stage::BeforeMapping,
            () if is_at("PS") => Stage::AfterMapping,
            () if is_at("SO") => Stage::BeforeOperation,
            () => continue,
        };
        let data = needed(command, "Data")?;
        let data = bytes(content(data))
            .ok_or_else(|| at(data, "is not a row of bytes in hexadecimal digits"))?;
        let object = Object(index, optional(command, "SubIndex")?.unwrap_or(0));
        let mut write = SdoWrite::new(stage, object, data);
        write.is_complete_access = flag(command, "CompleteAccess");
        writes.extend((!write.data.is_empty()).then_some(write));
    }
    Ok(writes)
}
