//! Counts at any bit of a block of process data.

/// Where a value is in a block of process data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field {
    /// The offset of its first sample, in bits.
    pub offset: usize,
    /// The bits from one sample to the next; 0 if it is not oversampled.
    pub stride: usize,
    /// Its width, from 1 to 32 for one that is read or written.
    pub bits: u8,
    /// Whether it is in two's complement.
    pub signed: bool,
}

impl Field {
    /// The lowest and the highest count.
    #[inline]
    pub fn limits(&self) -> (i64, i64) {
        let span = 1_i64 << self.bits;
        if self.signed {
            (-span / 2, span / 2 - 1)
        } else {
            (0, span - 1)
        }
    }

    /// The count of `sample` in `block`.
    #[inline]
    pub fn read(&self, block: &[u8], sample: usize) -> i64 {
        let offset = self.offset + sample * self.stride;
        let raw = if self.bits == 16 && offset.is_multiple_of(8) {
            u64::from(super::frame::word(block, offset / 8))
        } else {
            let bytes = &block[offset / 8..(offset + usize::from(self.bits)).div_ceil(8)];
            bytes
                .iter()
                .rev()
                .fold(0, |raw, &byte| raw << 8 | u64::from(byte))
                >> (offset % 8)
        };
        let unused = 64 - self.bits;
        if self.signed {
            (raw << unused) as i64 >> unused
        } else {
            (raw << unused >> unused) as i64
        }
    }

    /// Sets `sample` in `block` to the low bits of `count`.
    #[inline]
    pub fn write(&self, block: &mut [u8], sample: usize, count: i64) {
        let offset = self.offset + sample * self.stride;
        if self.bits == 16 && offset.is_multiple_of(8) {
            block[offset / 8..offset / 8 + 2].copy_from_slice(&(count as u16).to_le_bytes());
            return;
        }
        let mut mask = ((1_u64 << self.bits) - 1) << (offset % 8);
        let mut raw = (count as u64) << (offset % 8);
        for byte in &mut block[offset / 8..(offset + usize::from(self.bits)).div_ceil(8)] {
            *byte = *byte & !(mask as u8) | (raw & mask) as u8;
            (mask, raw) = (mask >> 8, raw >> 8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_across_bytes_leaves_its_neighbours_alone() {
        let field = Field {
            offset: 3,
            stride: 12,
            bits: 12,
            signed: true,
        };
        let mut block = [0xFF; 4];
        field.write(&mut block, 0, 0);
        assert_eq!(block, [0x07, 0x80, 0xFF, 0xFF]);
        field.write(&mut block, 1, -2048);
        assert_eq!(block, [0x07, 0x00, 0x00, 0xFC]);
        assert_eq!([field.read(&block, 0), field.read(&block, 1)], [0, -2048]);
    }
}
