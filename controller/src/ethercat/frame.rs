//! EtherCAT frames as they are on the wire.

use std::ops::Range;

/// The EtherType of EtherCAT.
pub(super) const ETHERTYPE: u16 = 0x88A4;
/// The longest Ethernet frame, without its checksum.
pub const MAX_FRAME: usize = 1514;
/// The shortest Ethernet frame, without its checksum.
pub(super) const MIN_FRAME: usize = 60;
/// The Ethernet and EtherCAT headers.
pub const FRAME_HEADER: usize = 16;
/// What precedes a datagram's data.
pub const DATAGRAM_HEADER: usize = 10;
/// What a datagram takes besides its data.
pub(super) const DATAGRAM_OVERHEAD: usize = DATAGRAM_HEADER + 2;
/// The command that no device acts on.
pub const NOP: u8 = 0;
/// The command that reads a register of all devices, ORed.
pub const BRD: u8 = 7;

const LENGTH: u16 = 0x07FF;
const MORE_FOLLOW: u16 = 0x8000;
/// The frame type whose payload is datagrams.
const DATAGRAMS: u16 = 0x1000;
/// The first byte of the source address, in which the first device sets [`RETURNED`].
const SOURCE: usize = 6;
const RETURNED: u8 = 0x02;

/// The little-endian word at `at`.
///
/// # Panics
/// If it is not within `bytes`.
#[inline]
pub fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

/// The little-endian double word at `at`.
///
/// # Panics
/// If it is not within `bytes`.
#[inline]
pub fn double_word(bytes: &[u8], at: usize) -> u32 {
    u32::from(word(bytes, at)) | u32::from(word(bytes, at + 2)) << 16
}

/// Whether `frame` has passed a device.
pub fn has_returned(frame: &[u8]) -> bool {
    frame.get(SOURCE).is_some_and(|byte| byte & RETURNED != 0)
}

/// Marks `frame` as the first device does.
pub fn mark_returned(frame: &mut [u8]) {
    if let Some(byte) = frame.get_mut(SOURCE) {
        *byte |= RETURNED;
    }
}

/// Where a datagram is in its frame, and what its header says.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Datagram {
    /// The offset of its header.
    pub start: usize,
    /// The command's code.
    pub command: u8,
    /// The number that pairs a reply with its request.
    pub index: u8,
    /// The position or station address; the low half of a logical address.
    pub address: u16,
    /// The register; the high half of a logical address.
    pub register: u16,
    /// The length of its data.
    pub length: usize,
}

impl Datagram {
    /// Where its data is.
    pub fn data(&self) -> Range<usize> {
        self.start + DATAGRAM_HEADER..self.start + DATAGRAM_HEADER + self.length
    }

    /// Where all of it is.
    pub fn span(&self) -> Range<usize> {
        self.start..self.data().end + 2
    }

    /// Its working counter in `frame`.
    pub fn working_counter(&self, frame: &[u8]) -> u16 {
        word(frame, self.data().end)
    }
}

/// The datagrams of `frame`; none unless it is a whole EtherCAT frame.
pub fn datagrams(frame: &[u8]) -> heapless::Vec<Datagram, 32> {
    let mut found = heapless::Vec::new();
    if frame.len() < FRAME_HEADER
        || frame[12..14] != ETHERTYPE.to_be_bytes()
        || word(frame, 14) & 0xF000 != DATAGRAMS
    {
        return found;
    }
    let mut start = FRAME_HEADER;
    while let Some(header) = frame.get(start..start + DATAGRAM_HEADER) {
        let datagram = Datagram {
            start,
            command: header[0],
            index: header[1],
            address: word(header, 2),
            register: word(header, 4),
            length: usize::from(word(header, 6) & LENGTH),
        };
        start = datagram.span().end;
        if start > frame.len() || found.push(datagram).is_err() {
            break;
        }
        if word(header, 6) & MORE_FOLLOW == 0 {
            return found;
        }
    }
    heapless::Vec::new()
}

/// A frame being put together.
#[derive(Debug, Clone)]
pub struct Frame {
    bytes: [u8; MAX_FRAME],
    end: usize,
    last: Option<usize>,
}

impl Default for Frame {
    fn default() -> Self {
        let mut bytes = [0; MAX_FRAME];
        bytes[..6].fill(0xFF);
        bytes[6..12].fill(0x10);
        bytes[12..14].copy_from_slice(&ETHERTYPE.to_be_bytes());
        Self {
            bytes,
            end: FRAME_HEADER,
            last: None,
        }
    }
}

impl Frame {
    /// Removes all datagrams.
    pub fn clear(&mut self) {
        self.bytes[FRAME_HEADER..MIN_FRAME].fill(0);
        (self.end, self.last) = (FRAME_HEADER, None);
    }

    /// Appends a datagram, or returns false if there is no room.
    pub fn push(
        &mut self,
        command: u8,
        index: u8,
        address: u16,
        register: u16,
        data: &[u8],
    ) -> bool {
        let start = self.end;
        let Some(place) = self
            .bytes
            .get_mut(start..start + DATAGRAM_OVERHEAD + data.len())
        else {
            return false;
        };
        let words = [
            u16::from_le_bytes([command, index]),
            address,
            register,
            data.len() as u16,
            0,
        ];
        let (header, rest) = place.split_at_mut(DATAGRAM_HEADER);
        header.copy_from_slice(words.map(u16::to_le_bytes).as_flattened());
        rest[..data.len()].copy_from_slice(data);
        rest[data.len()..].fill(0);
        self.end += place.len();
        if let Some(previous) = self.last.replace(start) {
            self.bytes[previous + 7] |= (MORE_FOLLOW >> 8) as u8;
        }
        self.bytes[14..16]
            .copy_from_slice(&(DATAGRAMS | (self.end - FRAME_HEADER) as u16).to_le_bytes());
        true
    }

    /// The frame, padded to Ethernet's minimum.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.end.max(MIN_FRAME)]
    }

    /// The same, to change in place.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.end.max(MIN_FRAME)]
    }
}
