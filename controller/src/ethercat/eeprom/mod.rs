//! What a device says of itself in its EEPROM.

pub(super) mod read;

use super::frame::{double_word, word};
use super::profile::{
    Clock, Entry, Mailbox, Object, PROFILE_VERSION, Pdo, PdoSetup, Profile, Role, SyncManager,
};

/// Where the categories start, in bytes.
const CATEGORIES: usize = 0x80;
const STRINGS: u16 = 10;
const GENERAL: u16 = 30;
const SYNC_MANAGERS: u16 = 41;
const INPUT_PDOS: u16 = 50;
const OUTPUT_PDOS: u16 = 51;
const CLOCK_MODES: u16 = 60;
const END: u16 = 0xFFFF;

/// Why an image cannot be trusted. The text follows the name of the file or the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EepromError {
    /// It ends before its categories start.
    #[error("is not an EEPROM image: it has no list of categories")]
    TooShort,
    /// A category does not fit.
    #[error(
        "has a broken chain of EEPROM categories: the one at byte {at:#x} runs past the end; \
         use the vendor's ESI file, and write the EEPROM again with the vendor's tool"
    )]
    BrokenChain {
        /// The offset of its header.
        at: usize,
    },
}

/// The contents of an EEPROM.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Eeprom {
    /// The order name, or else the product code.
    pub name: String,
    /// What the device does, in a few words.
    pub description: String,
    /// The vendor's id.
    pub vendor: u32,
    /// The product code.
    pub product: u32,
    /// The revision.
    pub revision: u32,
    /// The serial number.
    pub serial: u32,
    /// The mailbox, with the size of its requests.
    pub mailbox: Option<Mailbox>,
    /// The size of the mailbox's responses, in bytes.
    pub response_size: u16,
    /// Whether the mailbox also carries Ethernet frames (EoE).
    pub tunnels_ethernet: bool,
    /// Whether the list of each SyncManager's PDOs can be written.
    pub can_assign: bool,
    /// Whether the entries of the PDOs that are not fixed can be written.
    pub can_map: bool,
    /// Whether an SDO can write a whole object.
    pub has_complete_access: bool,
    /// Whether it cannot take LRW.
    pub needs_separate_datagrams: bool,
    /// The SyncManagers by their number, those of the mailbox included, without their PDOs. Each
    /// comes with its default length in bytes.
    pub sync_managers: Vec<(SyncManager, u16)>,
    /// All PDOs.
    pub pdos: Vec<ListedPdo>,
    /// The modes of its clock. One whose `activate` is 0 runs without it.
    pub clocks: Vec<Clock>,
    /// What is wrong with the categories. Those before the damage have been read.
    pub damage: Option<EepromError>,
}

/// A PDO in an EEPROM.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ListedPdo {
    /// Its index and entries.
    pub pdo: Pdo,
    /// Whether the MainDevice writes it.
    pub is_output: bool,
    /// The number of the SyncManager that has it by default.
    pub sync_manager: Option<usize>,
    /// Whether its entries cannot be changed.
    pub is_fixed: bool,
    /// Whether it must be assigned.
    pub is_mandatory: bool,
}

/// The categories of an image, as kind and content, up to the end mark or the damage.
fn categories(image: &[u8]) -> (Vec<(u16, &[u8])>, Option<EepromError>) {
    let mut found = Vec::new();
    let mut at = CATEGORIES;
    // A full EEPROM has no room for the end mark. Its size is a multiple of 128 bytes.
    let is_full = |at: usize| at == image.len() && at > usize::from(word(image, 0x7C)) * 128 + 127;
    while image.get(at..at + 2) != Some(&END.to_le_bytes()) && !is_full(at) {
        let header = image.get(at..at + 4);
        let content =
            header.and_then(|header| image.get(at + 4..at + 4 + 2 * usize::from(word(header, 2))));
        let Some(content) = content else {
            return (found, Some(EepromError::BrokenChain { at }));
        };
        found.push((word(image, at), content));
        at += 4 + content.len();
    }
    (found, None)
}

impl Eeprom {
    /// Reads an image as far as it is whole; see [`Self::damage`].
    pub fn parse(image: &[u8]) -> Result<Self, EepromError> {
        if image.len() < CATEGORIES {
            return Err(EepromError::TooShort);
        }
        let (categories, damage) = categories(image);
        let of = |kind: u16| {
            let matching = categories.iter().filter(move |category| category.0 == kind);
            matching.map(|it| it.1)
        };
        let strings = of(STRINGS).next().map(strings).unwrap_or_default();
        let general = |at: usize| of(GENERAL).next().and_then(|it| it.get(at).copied());
        let general = |at: usize| general(at).unwrap_or(0);
        let text = |number: u8| strings.get(usize::from(number).wrapping_sub(1)).cloned();
        let product = double_word(image, 0x14);
        let (protocols, coe) = (word(image, 0x38), general(5));
        // An erased word is 0xFFFF, and no mailbox is larger than a frame.
        let mailbox = (1..=1486).contains(&word(image, 0x32)).then(|| Mailbox {
            requests: word(image, 0x30),
            size: word(image, 0x32),
            responses: word(image, 0x34),
            pdos: match (protocols & 0x04, coe & 0x04) {
                (0, _) => PdoSetup::NoCoe,
                (_, 0) => PdoSetup::Fixed,
                _ => PdoSetup::Assign,
            },
        });
        let sync_manager = |it: &[u8]| {
            let manager = SyncManager {
                address: word(it, 0),
                control: it[4],
                is_virtual: it[6] & 0x04 != 0,
                pdos: Vec::new(),
            };
            (manager, word(it, 2))
        };
        let clock = |mode: &[u8]| Clock {
            activate: word(mode, 14),
            sync1_shift_ns: (double_word(mode, 8) as i32).max(0) as u32,
            ..Clock::default()
        };
        let records = |kind, size| of(kind).flat_map(move |it| it.chunks_exact(size));
        Ok(Self {
            name: text(general(2))
                .filter(|it| !it.is_empty())
                .unwrap_or_else(|| format!("{product:#010x}")),
            description: text(general(3)).unwrap_or_default(),
            vendor: double_word(image, 0x10),
            product,
            revision: double_word(image, 0x18),
            serial: double_word(image, 0x1C),
            mailbox,
            response_size: word(image, 0x36),
            tunnels_ethernet: mailbox.is_some() && protocols & 0x02 != 0,
            can_assign: coe & 0x04 != 0,
            can_map: coe & 0x08 != 0,
            has_complete_access: coe & 0x20 != 0,
            needs_separate_datagrams: general(11) & 0x02 != 0,
            sync_managers: records(SYNC_MANAGERS, 8).map(sync_manager).collect(),
            pdos: (of(INPUT_PDOS).flat_map(|it| pdos(it, false)))
                .chain(of(OUTPUT_PDOS).flat_map(|it| pdos(it, true)))
                .collect(),
            clocks: records(CLOCK_MODES, 24).map(clock).collect(),
            damage,
        })
    }

    /// Its default process data and its first synchronous mode.
    pub fn profile(&self) -> Profile {
        let first = if self.mailbox.is_some() { 2 } else { 0 };
        let filled = |(number, (manager, _)): (usize, &(SyncManager, u16))| {
            let own = (self.pdos.iter()).filter(|it| it.sync_manager == Some(number));
            SyncManager {
                pdos: own.map(|it| it.pdo.clone()).collect(),
                ..*manager
            }
        };
        let managers = self.sync_managers.iter().enumerate().skip(first);
        let mut profile = Profile {
            version: PROFILE_VERSION,
            name: self.name.clone(),
            description: self.description.clone(),
            vendor: Some(self.vendor),
            product: Some(self.product),
            revision: self.revision,
            mailbox: self.mailbox,
            clock: self
                .clocks
                .iter()
                .find(|clock| clock.activate != 0)
                .cloned(),
            sync_managers: managers.map(filled).collect(),
            ..Profile::default()
        };
        profile.guess_channels();
        profile
    }
}

impl Profile {
    /// The profile in an EEPROM image: the default process data and the first synchronous mode.
    /// An EEPROM says nothing of oversampling or volts.
    pub fn from_eeprom(image: &[u8]) -> Result<Self, String> {
        let eeprom = Eeprom::parse(image).map_err(|error| error.to_string())?;
        match eeprom.damage {
            Some(damage) => Err(damage.to_string()),
            None => Ok(eeprom.profile()),
        }
    }

    /// Marks the channels of a profile that came without any: the signed values of the device's
    /// own objects or, if it has none, the single bits.
    pub fn guess_channels(&mut self) {
        let pdos = self
            .sync_managers
            .iter_mut()
            .flat_map(|manager| &mut manager.pdos);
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

fn pdos(mut content: &[u8], is_output: bool) -> Vec<ListedPdo> {
    let mut found = Vec::new();
    while let Some((header, after)) = content.split_at_checked(8)
        && let Some((entries, after)) = after.split_at_checked(8 * usize::from(header[2]))
        && word(header, 0) != 0
    {
        found.push(ListedPdo {
            pdo: Pdo {
                index: word(header, 0),
                oversampled: false,
                entries: entries.chunks_exact(8).map(entry).collect(),
            },
            is_output,
            sync_manager: (header[3] != 0xFF).then_some(header[3].into()),
            is_fixed: header[6] & 0x10 != 0,
            is_mandatory: header[6] & 0x01 != 0,
        });
        content = after;
    }
    found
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
