//! Tells a file's format from its content, and hands it to that reader.

use std::path::Path;

use crate::{Dataset, FileError, MAX_BYTES, MAX_CHANNELS, Problem, ReadOptions, Result};
use crate::{binary, container, foreign, instrument, lvm, table, text, uff, wave, workbook};

impl ReadOptions {
    /// Reads a file.
    pub fn read(&self, path: &Path) -> Result<Dataset> {
        self.parse(path, text::read_bytes(path, MAX_BYTES)?)
    }

    /// Reads the content of a file. `path` only names it in messages.
    pub fn parse(&self, path: &Path, bytes: Vec<u8>) -> Result<Dataset> {
        let read = unzipped(bytes).and_then(|bytes| self.by_format(bytes));
        let read = read.map_err(|problem| match problem {
            Problem::Unknown => foreign::by_extension(path).unwrap_or(problem),
            problem => problem,
        });
        self.adopt(path, read.map_err(|problem| FileError::new(path, problem))?)
    }

    /// Applies these options to a `dataset` that was read from `path` by other means.
    pub fn adopt(&self, path: &Path, mut dataset: Dataset) -> Result<Dataset> {
        dataset.path = path.to_owned();
        self.apply(&mut dataset)
            .map_err(|problem| FileError::new(path, problem))?;
        dataset.limit_warnings();
        Ok(dataset)
    }

    fn by_format(&self, bytes: Vec<u8>) -> std::result::Result<Dataset, Problem> {
        if bytes.starts_with(b"PK\x03\x04") {
            let names = names_in_archive(&bytes);
            let holds = |end: &str| names.iter().any(|name| name.ends_with(end));
            return match () {
                _ if holds(".npy") => container::Format::Npz.read(bytes, self),
                _ if names.is_empty() || holds("workbook.xml") => Ok(workbook::read(bytes, self)?),
                _ => Err(foreign::archive(&names)),
            };
        }
        if let Some(format) = container::Format::of(&bytes) {
            return format.read(bytes, self);
        }
        if wave::recognises(&bytes) {
            return wave::read(&bytes);
        }
        if let Some(problem) = foreign::by_signature(&bytes) {
            return Err(problem);
        }
        if uff::recognises(&bytes) {
            return Ok(uff::read(&bytes)?);
        }
        let text = &text::decode(bytes).map_err(|_| Problem::Unknown)?;
        let read = if uff::recognises(text.as_bytes()) {
            uff::read(text.as_bytes())
        } else if lvm::recognises(text) {
            lvm::read(text)
        } else {
            instrument::read(text, self).unwrap_or_else(|| table::read(text, self))
        };
        Ok(read?)
    }
}

/// The content of a gzip file, and any other file as it is.
fn unzipped(bytes: Vec<u8>) -> std::result::Result<Vec<u8>, Problem> {
    if !bytes.starts_with(b"\x1f\x8b") {
        return Ok(bytes);
    }
    binary::Budget::default().unpack(flate2::read::MultiGzDecoder::new(&bytes[..]), "gzip")
}

/// The files in a ZIP archive; none if it is not whole.
fn names_in_archive(bytes: &[u8]) -> Vec<String> {
    let Ok(mut archive) = zip::ZipArchive::new(std::io::Cursor::new(bytes)) else {
        return Vec::new();
    };
    let name = |index| {
        let entry = archive.by_index_raw(index).ok()?;
        Some(String::from_utf8_lossy(entry.name_raw()).into_owned())
    };
    (0..MAX_CHANNELS).map_while(name).collect()
}
