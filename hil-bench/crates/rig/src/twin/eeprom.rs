//! The EEPROM image of a twin, made from its description as a vendor's tool makes it from an ESI file.

use controller::ethercat::Profile;
use controller::ethercat::profile::Entry;

use crate::device::{DeviceDescription, PdoDescription};

const SIZE: usize = 2048;

pub(super) fn image(device: &DeviceDescription) -> Vec<u8> {
    // PDOs that CoE can tell are left out of an EEPROM that has no room for them.
    let whole = image_with(device, true);
    let size = device.eeprom_size.unwrap_or(usize::MAX);
    let mut image = if device.profile.has_coe() && whole.len() + 2 > size {
        image_with(device, false)
    } else {
        whole
    };
    image.resize((image.len() + 2).next_multiple_of(SIZE), 0xFF);
    let size_and_version = [(image.len() / 128 - 1) as u16, 1];
    image[0x7C..0x80].copy_from_slice(size_and_version.map(u16::to_le_bytes).as_flattened());
    image
}

fn image_with(device: &DeviceDescription, has_pdos: bool) -> Vec<u8> {
    let profile = &device.profile;
    let mut image = vec![0; 0x80];
    let mut put = |at: usize, bytes: &[u8]| image[at..at + bytes.len()].copy_from_slice(bytes);
    // The process data interface, and whether the chip itself acknowledges each state.
    put(
        0,
        &if profile.mailbox.is_some() {
            [0x05, 0x00]
        } else {
            [0x04, 0x01]
        },
    );
    let identity = [
        profile.vendor.unwrap_or(0),
        profile.product.unwrap_or(0),
        profile.revision,
    ];
    put(0x10, identity.map(u32::to_le_bytes).as_flattened());
    if let Some(mailbox) = profile.mailbox {
        let protocols =
            if profile.has_coe() { 0x04 } else { 0x08 } | u16::from(device.tunnels_ethernet) << 1;
        let words = [
            mailbox.requests,
            mailbox.size,
            mailbox.responses,
            device.response_size.unwrap_or(mailbox.size),
            protocols,
        ];
        put(0x30, words.map(u16::to_le_bytes).as_flattened());
    }
    image[14] = checksum(&image[..14]);

    let mut category = |kind: u16, mut content: Vec<u8>| {
        if !content.is_empty() {
            content.resize(content.len().next_multiple_of(2), 0xFF);
            image.extend(
                [kind, (content.len() / 2) as u16]
                    .map(u16::to_le_bytes)
                    .as_flattened(),
            );
            image.extend(content);
        }
    };
    category(10, strings(profile));
    category(30, general(device));
    let used = profile
        .sync_managers
        .iter()
        .filter(|manager| !manager.pdos.is_empty());
    category(
        40,
        used.map(|it| if it.is_output() { 1 } else { 2 }).collect(),
    );
    category(41, sync_managers(device));
    if has_pdos {
        category(50, pdos(device, false));
        category(51, pdos(device, true));
    }
    if let Some(clock) = &profile.clock {
        let mut mode = vec![0; 24];
        mode[8..12].copy_from_slice(&clock.sync1_shift_ns.to_le_bytes());
        mode[14..18].copy_from_slice([clock.activate, 1].map(u16::to_le_bytes).as_flattened());
        category(60, mode);
    }
    image
}

/// CRC-8 with the polynomial 0x07, from 0xFF.
fn checksum(bytes: &[u8]) -> u8 {
    let shift = |crc: u8, _| {
        if crc & 0x80 == 0 {
            crc << 1
        } else {
            crc << 1 ^ 0x07
        }
    };
    bytes
        .iter()
        .fold(0xFF, |crc, byte| (0..8).fold(crc ^ byte, shift))
}

fn strings(profile: &Profile) -> Vec<u8> {
    let mut content = vec![2];
    for text in [&profile.name, &profile.description] {
        let latin: Vec<_> = text
            .chars()
            .map(|character| u8::try_from(character).unwrap_or(b'?'))
            .take(64)
            .collect();
        content.push(latin.len() as u8);
        content.extend(latin);
    }
    content
}

fn general(device: &DeviceDescription) -> Vec<u8> {
    let mut content = vec![0; 32];
    content[2..4].copy_from_slice(&[1, 2]);
    content[5] = u8::from(device.profile.has_coe())
        | u8::from(device.can_assign) << 2
        | u8::from(device.can_map) << 3
        | u8::from(device.has_complete_access) << 5;
    content[11] = u8::from(device.needs_separate_datagrams) << 1;
    content
}

fn sync_managers(device: &DeviceDescription) -> Vec<u8> {
    let profile = &device.profile;
    let mut content = Vec::new();
    let mut add = |address: u16, length: u16, [control, enable, kind]: [u8; 3]| {
        content.extend([address, length].map(u16::to_le_bytes).as_flattened());
        content.extend([control, 0, enable, kind]);
    };
    if let Some(mailbox) = profile.mailbox {
        add(mailbox.requests, mailbox.size, [0x26, 1, 1]);
        add(
            mailbox.responses,
            device.response_size.unwrap_or(mailbox.size),
            [0x22, 1, 2],
        );
    }
    for manager in &profile.sync_managers {
        // A virtual one is marked as such and not as enabled, as in the EEPROM of a real EL2262.
        let enable = if manager.is_virtual {
            0x04
        } else {
            u8::from(!manager.pdos.is_empty())
        };
        add(
            manager.address,
            manager.length(1) as u16,
            [
                manager.control,
                enable,
                if manager.is_output() { 3 } else { 4 },
            ],
        );
    }
    content
}

/// The default PDOs, and for a drive the others too.
fn pdos(device: &DeviceDescription, outputs: bool) -> Vec<u8> {
    let profile = &device.profile;
    let managers = profile.sync_managers.iter().enumerate();
    let assigned = managers
        .filter(|(_, it)| it.is_output() == outputs)
        .flat_map(|(block, it)| {
            (it.pdos.iter()).map(move |pdo| (pdo, profile.sync_manager_number(block) as u8))
        });
    let is_spare = |it: &&PdoDescription| it.is_output == outputs && it.default_block.is_none();
    let spare = (device.pdos.iter().filter(is_spare)).take(if device.axes() > 0 { 128 } else { 0 });
    let mut content = Vec::new();
    for (pdo, number) in assigned.chain(spare.map(|it| (&it.pdo, 0xFF))) {
        let described = device.pdo(pdo.index);
        let flags = described.map_or(0, |described| {
            u8::from(described.is_mandatory) | u8::from(described.is_fixed) << 4
        });
        let entries = &pdo.entries[..pdo.entries.len().min(255)];
        content.extend(pdo.index.to_le_bytes());
        content.extend([entries.len() as u8, number, 0, 0, flags, 0]);
        for entry in entries {
            content.extend(entry.object.0.to_le_bytes());
            content.extend([entry.object.1, 0, data_type(entry), entry.bits, 0, 0]);
        }
    }
    content
}

fn data_type(entry: &Entry) -> u8 {
    match (entry.bits, entry.signed) {
        (1, _) => 1,
        (8, true) => 2,
        (16, true) => 3,
        (32, true) => 4,
        (8, false) => 5,
        (16, false) => 6,
        (32, false) => 7,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_checksum_is_that_of_a_real_ek1100() {
        assert_eq!(
            super::checksum(&[0, 0x0D, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
            0x46
        );
    }
}
