//! The lines of a file, and the numbers on one.

use crate::Parsed;

/// The lines of a file, which may have binary blocks between them.
#[derive(Clone)]
pub(super) struct Lines<'a> {
    pub rest: &'a [u8],
    /// The number of the line last taken.
    pub number: usize,
}

impl<'a> Lines<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let bytes = crate::text::without_padding(bytes);
        Self {
            rest: bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes),
            number: 0,
        }
    }

    pub fn next(&mut self) -> Option<&'a [u8]> {
        if self.rest.is_empty() {
            return None;
        }
        let end = self
            .rest
            .iter()
            .position(|&byte| byte == b'\n')
            .unwrap_or(self.rest.len());
        let line = &self.rest[..end];
        self.rest = self.rest.get(end + 1..).unwrap_or_default();
        self.number += 1;
        Some(line.trim_ascii_end())
    }

    /// The next line that is more than padding.
    pub fn next_filled(&mut self) -> Option<&'a [u8]> {
        std::iter::from_fn(|| self.next())
            .find(|line| line.iter().any(|byte| !b"\0\x1a".contains(byte)))
    }

    /// The next line of a dataset, which must be there.
    pub fn needed(&mut self) -> Parsed<&'a [u8]> {
        self.next().ok_or_else(|| CUT_OFF.to_owned())
    }
}

pub(super) const CUT_OFF: &str =
    "the file is cut off before the `-1` that ends the dataset; copy or export it again";

/// A `-1` further right than column 6 is a value in some dataset's integer field.
pub(super) fn is_delimiter(line: &[u8]) -> bool {
    line.len() <= 6 && line.trim_ascii() == b"-1"
}

/// A number as Fortran writes it: the exponent may have a `D`, or no letter if it has three digits.
pub(super) fn real(field: &[u8]) -> Option<f64> {
    let field = str::from_utf8(field).ok()?.trim();
    field.parse().ok().or_else(|| {
        let mut field = field.replace(['D', 'd'], "e").replace(',', ".");
        if !field.contains(['e', 'E'])
            && let Some(sign) = field
                .rfind(['+', '-'])
                .filter(|&at| at > 0 && at + 4 == field.len())
        {
            field.insert(sign, 'e');
        }
        field.parse().ok()
    })
}

/// Adds the numbers of a line. They are parted by spaces, unless they fill their fields: then
/// the `widths` part them or, where a writer has its own widths, the signs do.
pub(super) fn reals(line: &[u8], widths: &[usize], numbers: &mut Vec<f64>) -> Option<()> {
    let start = numbers.len();
    let mut attempt = |fields: &mut dyn Iterator<Item = &[u8]>| {
        numbers.truncate(start);
        fields
            .filter(|field| !field.is_empty())
            .try_for_each(|field| real(field).map(|number| numbers.push(number)))
    };
    let mut rest = line;
    let mut fixed = widths.iter().cycle().map_while(|&width| {
        let field;
        (field, rest) = rest.split_at(width.min(rest.len()));
        (!field.is_empty()).then_some(field)
    });
    let mut signed = line
        .chunk_by(|before, next| !b"+-".contains(next) || b"eEdD".contains(before))
        .flat_map(|piece| piece.split(u8::is_ascii_whitespace));
    attempt(&mut line.split(u8::is_ascii_whitespace))
        .or_else(|| attempt(&mut fixed))
        .or_else(|| attempt(&mut signed))
}
