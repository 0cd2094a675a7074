//! Writes a level 5 MAT-file of equally long column vectors, a few rows at a time.
//!
//! `matfile` cannot write, and `matrw` takes whole arrays, which a long recording would not fit in
//! memory.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::{FileError, Result};

/// MATLAB reads variables of up to 2 GiB from this format.
const MAX_ROWS: u64 = (1 << 28) - 64;

/// Types of data element.
const INT8: u32 = 1;
const UINT16: u32 = 4;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const MATRIX: u32 = 14;
const UTF16: u32 = 17;
/// Classes of array.
const CHAR_CLASS: u32 = 4;
const DOUBLE_CLASS: u32 = 6;

/// A MAT-file that is being written.
pub struct MatFile {
    path: PathBuf,
    file: File,
    /// Where each vector's values start.
    starts: Vec<u64>,
    rows: u64,
    written: u64,
}

/// A matrix element up to its data, which is `size` bytes of `kind`.
fn matrix_head(
    name: &str,
    class: u32,
    [rows, columns]: [u32; 2],
    kind: u32,
    size: usize,
) -> Vec<u8> {
    let words = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<_>>()
    };
    let padded_name = name.len().next_multiple_of(8);
    let total = 48 + padded_name + size.next_multiple_of(8);
    let mut head = words(&[
        MATRIX,
        total as u32,
        UINT32,
        8,
        class,
        0,
        INT32,
        8,
        rows,
        columns,
        INT8,
        name.len() as u32,
    ]);
    head.extend(name.bytes().chain(std::iter::repeat(0)).take(padded_name));
    head.extend(words(&[kind, size as u32]));
    head
}

impl MatFile {
    /// Starts a file with named `texts`, and room for `vectors` of `rows` each.
    pub fn create(
        path: &Path,
        texts: &[(&str, &str)],
        vectors: &[String],
        rows: u64,
    ) -> Result<Self> {
        if rows > MAX_ROWS {
            return Err(FileError::new(
                path,
                format!(
                    "a MAT-file holds {MAX_ROWS} samples at most; choose a part with --from and --to"
                ),
            ));
        }
        let file = File::create(path).map_err(|error| FileError::new(path, error))?;
        let mut this = Self {
            path: path.into(),
            file,
            starts: Vec::new(),
            rows,
            written: 0,
        };

        let mut bytes =
            format!("{:<124}", "MATLAB 5.0 MAT-file, written by hil-bench").into_bytes();
        bytes.extend([0x00, 0x01, b'I', b'M']);
        for (name, text) in texts {
            // A reader counts characters, so those of two code units are replaced.
            let units: Vec<u16> = text
                .chars()
                .map(|character| u16::try_from(u32::from(character)).unwrap_or(0xFFFD))
                .collect();
            let kind = if text.is_ascii() { UINT16 } else { UTF16 };
            bytes.extend(matrix_head(
                name,
                CHAR_CLASS,
                [1, units.len() as u32],
                kind,
                2 * units.len(),
            ));
            bytes.extend(units.iter().flat_map(|unit| unit.to_le_bytes()));
            bytes.resize(bytes.len().next_multiple_of(8), 0);
        }
        this.write(&bytes, 0)?;
        let mut at = bytes.len() as u64;
        for name in vectors {
            let head = matrix_head(
                name,
                DOUBLE_CLASS,
                [rows as u32, 1],
                DOUBLE,
                8 * rows as usize,
            );
            this.write(&head, at)?;
            this.starts.push(at + head.len() as u64);
            at += head.len() as u64 + 8 * rows;
        }
        Ok(this)
    }

    /// Adds equally many values to each vector.
    pub fn append(&mut self, vectors: &[&[f64]]) -> Result<()> {
        for (start, values) in self.starts.iter().zip(vectors) {
            let bytes: Vec<u8> = values
                .iter()
                .flat_map(|value| value.to_le_bytes())
                .collect();
            self.write(&bytes, start + 8 * self.written)?;
        }
        self.written += vectors[0].len() as u64;
        Ok(())
    }

    /// Fills what was never written with NaN, so that an interrupted file is still sound.
    pub fn finish(mut self) -> Result<()> {
        while self.written < self.rows {
            let filler = vec![f64::NAN; (self.rows - self.written).min(1 << 16) as usize];
            self.append(&vec![&filler[..]; self.starts.len()])?;
        }
        Ok(())
    }

    fn write(&self, bytes: &[u8], at: u64) -> Result<()> {
        self.file
            .write_all_at(bytes, at)
            .map_err(|error| FileError::new(&self.path, error))
    }
}
