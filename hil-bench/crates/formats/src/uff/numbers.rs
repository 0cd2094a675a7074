//! The numbers of a function, as text or as a binary block.

use super::header::Header;
use super::lines::{CUT_OFF, Lines, is_delimiter, reals};
use crate::{Parsed, excerpt, room_for};

/// Reads up to and including the `-1` that ends the dataset.
pub(super) fn read_text(lines: &mut Lines, header: &Header) -> Parsed<Vec<f64>> {
    let widths = header.layout(13, 20);
    // The header's count is only a claim, so the size of the file bounds it.
    let mut numbers = room_for((header.points * widths.len() + 6).min(lines.rest.len() / 8))?;
    loop {
        let line = lines.needed()?;
        if is_delimiter(line) {
            return Ok(numbers);
        }
        if lines.rest.is_empty() {
            return Err(CUT_OFF.into());
        }
        reals(line, &widths, &mut numbers).ok_or_else(|| {
            format!(
                "expected numbers, found `{}`; export the file again",
                excerpt(&String::from_utf8_lossy(line))
            )
        })?;
    }
}

/// What the first line of a binary dataset says of its block.
pub(super) struct Block {
    big_endian: bool,
    pub text_lines: usize,
    pub bytes: usize,
}

impl Block {
    pub fn new(title: &[u8]) -> Parsed<Self> {
        let title = String::from_utf8_lossy(title);
        let fields: Vec<usize> = title
            .split_whitespace()
            .skip(1)
            .map_while(|field| field.parse().ok())
            .collect();
        match fields[..] {
            [order @ (1 | 2), 2, text_lines, bytes, ..] => Ok(Self {
                big_endian: order == 2,
                text_lines,
                bytes,
            }),
            [1 | 2, 1 | 3, ..] => Err(
                "the numbers are in DEC VMS or IBM 370 format; export the file as text or IEEE 754"
                    .into(),
            ),
            _ => Err(
                "expected the byte order, the number format and the sizes of a binary dataset"
                    .into(),
            ),
        }
    }

    /// Reads the block and the `-1` after it.
    pub fn read(&self, lines: &mut Lines, header: &Header) -> Parsed<Vec<f64>> {
        let mut sizes = header.layout(4, 8);
        // The standard keeps an uneven axis in single precision, but some writers do not.
        if header.double && self.bytes == 8 * sizes.len() * header.points {
            sizes.fill(8);
        }
        let point: usize = sizes.iter().sum();
        // Some writers miscount the bytes; the closing line shows which count is right.
        let ends_at = |length: usize| {
            let mut after = Lines {
                rest: lines.rest.get(length..)?,
                ..*lines
            };
            after
                .next_filled()
                .is_some_and(is_delimiter)
                .then_some((length, after))
        };
        let Some((length, after)) = ends_at(self.bytes).or_else(|| ends_at(point * header.points))
        else {
            return Err(if self.bytes.saturating_add(6) > lines.rest.len() {
                format!("{} bytes of data should follow, but {CUT_OFF}", self.bytes)
            } else {
                "no `-1` follows the binary block; the file may have been copied as text, so \
                 copy it again"
                    .into()
            });
        };
        let mut numbers = room_for(length / point * sizes.len())?;
        for mut bytes in lines.rest[..length].chunks_exact(point) {
            for &size in &sizes {
                let mut word = [0; 8];
                word[..size].copy_from_slice(&bytes[..size]);
                if self.big_endian {
                    word[..size].reverse();
                }
                let bits = u64::from_le_bytes(word);
                numbers.push(if size == 4 {
                    f32::from_bits(bits as u32).into()
                } else {
                    f64::from_bits(bits)
                });
                bytes = &bytes[size..];
            }
        }
        *lines = after;
        Ok(numbers)
    }
}
