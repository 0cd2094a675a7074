//! The profile that a device carries in its EEPROM.

use super::frame::{double_word, word};
use super::main_device::Access;
use super::profile::{
    Clock, Entry, Mailbox, Object, PROFILE_VERSION, Pdo, PdoSetup, Profile, Role, SyncManager,
};
use super::pump::Stall;
use super::register;

/// Where the categories start, in bytes.
const CATEGORIES: usize = 0x80;
const LARGEST: usize = 0x1_0000;
const END: u16 = 0xFFFF;

/// The categories of an image, as kind and content, and whether the end mark was reached.
fn categories(image: &[u8]) -> (Vec<(u16, &[u8])>, bool) {
    let mut found = Vec::new();
    let mut at = CATEGORIES;
    loop {
        if image.get(at..at + 2) == Some(&END.to_le_bytes()) {
            return (found, true);
        }
        let header = image.get(at..at + 4);
        let content =
            header.and_then(|it| image.get(at + 4..at + 4 + 2 * usize::from(word(it, 2))));
        let Some(content) = content else {
            return (found, false);
        };
        found.push((word(image, at), content));
        at += 4 + content.len();
    }
}

/// Reads a device's EEPROM as far as it is used; `None` if the device will not give it.
pub(super) fn read(access: &mut Access<'_>, position: usize) -> Result<Option<Vec<u8>>, Stall> {
    const READ: u16 = 0x0100;
    const BUSY: u16 = 0x8000;
    const FAILED: u16 = 0x2000;
    const EIGHT_BYTES: u16 = 0x0040;
    let mut image = Vec::new();
    let mut size = CATEGORIES;
    while image.len() < size && !categories(&image).1 {
        let command = [READ, (image.len() / 2) as u16, 0].map(u16::to_le_bytes);
        access.write(position, register::EEPROM_CONTROL, command.as_flattened())?;
        let deadline = access.link.now() + 1_000_000_000;
        let status = loop {
            let overdue = access.link.now() > deadline;
            match access
                .read(position, register::EEPROM_CONTROL)?
                .map(u16::from_le_bytes)
            {
                Some(status) if status & (BUSY | FAILED) == 0 => break status,
                Some(status) if status & BUSY != 0 && !overdue => access.pause(50_000),
                _ => return Ok(None),
            }
        };
        let Some(data) = access.read::<8>(position, register::EEPROM_DATA)? else {
            return Ok(None);
        };
        image.extend(&data[..if status & EIGHT_BYTES == 0 { 4 } else { 8 }]);
        if image.len() == CATEGORIES {
            size = ((usize::from(word(&image, 0x7C)) + 1) * 128).clamp(2 * CATEGORIES, LARGEST);
        }
    }
    Ok(Some(image))
}

impl Profile {
    /// The profile in an EEPROM image: the default process data and the first synchronous mode.
    /// An EEPROM says nothing of oversampling or volts.
    pub fn from_eeprom(image: &[u8]) -> Result<Self, String> {
        let (categories, ended) = categories(image);
        if !ended && categories.is_empty() {
            return Err("is not an EEPROM image: it has no list of categories".into());
        }
        let of = |kind: u16| {
            categories
                .iter()
                .filter(move |it| it.0 == kind)
                .map(|it| it.1)
        };
        let strings = of(10).next().map(strings).unwrap_or_default();
        let general = |at: usize| {
            of(30)
                .next()
                .and_then(|it| it.get(at))
                .copied()
                .unwrap_or(0)
        };
        let text = |number: u8| strings.get(usize::from(number).wrapping_sub(1)).cloned();
        let product = double_word(image, 0x14);
        let mailbox = (word(image, 0x32) > 0).then(|| Mailbox {
            requests: word(image, 0x30),
            size: word(image, 0x32),
            responses: word(image, 0x34),
            pdos: match (word(image, 0x38) & 0x04, general(5) & 0x04) {
                (0, _) => PdoSetup::NoCoe,
                (_, 0) => PdoSetup::Fixed,
                _ => PdoSetup::Assign,
            },
        });
        let mut sync_managers: Vec<_> = of(41)
            .flat_map(|content| content.chunks_exact(8))
            .map(|it| SyncManager {
                address: word(it, 0),
                control: it[4],
                is_virtual: it[6] & 0x04 != 0,
                pdos: Vec::new(),
            })
            .collect();
        for mut rest in of(50).chain(of(51)) {
            while let Some((header, after)) = rest.split_at_checked(8) {
                let Some((entries, after)) = after.split_at_checked(8 * usize::from(header[2]))
                else {
                    break;
                };
                if let Some(manager) = sync_managers.get_mut(usize::from(header[3])) {
                    let entries = entries.chunks_exact(8).map(entry).collect();
                    manager.pdos.push(Pdo {
                        index: word(header, 0),
                        oversampled: false,
                        entries,
                    });
                }
                rest = after;
            }
        }
        if mailbox.is_some() {
            sync_managers.drain(..sync_managers.len().min(2));
        }
        let mut modes = of(60).flat_map(|content| content.chunks_exact(24));
        let mut profile = Self {
            version: PROFILE_VERSION,
            name: text(general(2))
                .filter(|it| !it.is_empty())
                .unwrap_or_else(|| format!("{product:#010x}")),
            description: text(general(3)).unwrap_or_default(),
            vendor: Some(double_word(image, 0x10)),
            product: Some(product),
            revision: double_word(image, 0x18),
            mailbox,
            clock: modes.find(|mode| word(mode, 14) != 0).map(|mode| Clock {
                activate: word(mode, 14),
                sync1_shift_ns: (double_word(mode, 8) as i32).max(0) as u32,
                ..Clock::default()
            }),
            sync_managers,
            ..Self::default()
        };
        profile.guess_channels();
        Ok(profile)
    }

    /// Marks the channels of a profile that came without any: the signed values of the device's
    /// own objects or, if it has none, the single bits.
    pub fn guess_channels(&mut self) {
        let pdos = self.sync_managers.iter_mut().flat_map(|it| &mut it.pdos);
        let mut own: Vec<_> = pdos.flat_map(|it| &mut it.entries).collect();
        own.retain(|it| it.role == Role::Other && it.object.0 >= 0x2000 && it.bits <= 32);
        let analog = own.iter().any(|it| it.signed);
        for entry in own
            .into_iter()
            .filter(|it| if analog { it.signed } else { it.bits == 1 })
        {
            entry.role = Role::Channel;
        }
    }
}

fn entry(bytes: &[u8]) -> Entry {
    Entry {
        object: Object(word(bytes, 0), bytes[2]),
        // CANopen's INTEGER8, 16, 32 and 24.
        signed: matches!(bytes[4], 2..=4 | 0x10),
        bits: bytes[5],
        ..Entry::default()
    }
}

fn strings(content: &[u8]) -> Vec<String> {
    let mut found = Vec::new();
    let mut rest = content.get(1..).unwrap_or_default();
    while let Some((text, after)) = rest
        .split_first()
        .and_then(|(&length, it)| it.split_at_checked(length.into()))
    {
        // Vendors write Latin-1, as in "1µs".
        let text: String = text
            .iter()
            .map(|&byte| char::from(byte))
            .filter(|it| !it.is_control())
            .collect();
        found.push(text.trim().to_owned());
        rest = after;
    }
    found
}
