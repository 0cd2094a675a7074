//! Unpacks an FMU's archive, and finds the binary for this machine in it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use super::FmuError;

const MAX_BYTES: u64 = 2 << 30;
const MAX_FILES: usize = 100_000;

/// Writes what is needed to run the FMU at `file` into the empty `folder`.
pub(super) fn unpack(file: &Path, folder: &Path) -> Result<(), FmuError> {
    let mut archive = zip::ZipArchive::new(File::open(file).map_err(FmuError::Read)?)?;
    if archive.len() > MAX_FILES {
        return Err(FmuError::TooLarge);
    }
    let mut room = MAX_BYTES;
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        // Archives made on Windows may have its separator.
        let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
        let place = enclosed(&name).ok_or_else(|| FmuError::UnsafePath(name.clone()))?;
        if name.ends_with('/') || place.starts_with("sources") || place.starts_with("documentation")
        {
            continue;
        }
        if entry.size() > room {
            return Err(FmuError::TooLarge);
        }
        let path = folder.join(place);
        fs::create_dir_all(path.parent().unwrap_or(folder)).map_err(FmuError::Unpack)?;
        // Of two entries with one name the later counts, and never through a link.
        let _ = fs::remove_file(&path);
        if entry.is_symlink() {
            let target = io::read_to_string(entry.take(4096)).map_err(FmuError::Unpack)?;
            let is_below = enclosed(&target).is_some();
            is_below
                .then_some(())
                .ok_or(FmuError::UnsafePath(format!("{name} -> {target}")))?;
            symlink(target, path).map_err(FmuError::Unpack)?;
        } else {
            // Some FMUs start a program of their own.
            let mut options = File::options();
            let created = options.write(true).create_new(true).mode(0o700).open(path);
            let copied = created.and_then(|mut out| io::copy(&mut entry.take(room + 1), &mut out));
            let left = room.checked_sub(copied.map_err(FmuError::Unpack)?);
            room = left.ok_or(FmuError::TooLarge)?;
        }
    }
    Ok(())
}

/// `name` as a path that stays within the folder that it is joined to.
fn enclosed(name: &str) -> Option<PathBuf> {
    let is_absolute = name.starts_with('/') || name.as_bytes().get(1) == Some(&b':');
    let parts = name.split('/').filter(|part| !["", "."].contains(part));
    let escapes = is_absolute || name.contains('\0') || parts.clone().any(|part| part == "..");
    (!escapes).then(|| parts.collect())
}

/// The shared library of the model `identifier` in the unpacked FMU.
pub(super) fn binary(folder: &Path, identifier: &str) -> Result<PathBuf, FmuError> {
    let binaries = folder.join("binaries");
    // FMI 3's name and FMI 2's. Exporters mix them up.
    let platforms = [
        format!("{}-linux", std::env::consts::ARCH),
        "linux64".to_owned(),
    ];
    for platform in platforms.map(|platform| binaries.join(platform)) {
        let mut libraries = names(&platform);
        libraries.retain(|name| name.ends_with(".so"));
        let named = libraries
            .iter()
            .find(|library| **library == format!("{identifier}.so"));
        if let Some(name) = named.or(libraries.first().filter(|_| libraries.len() == 1)) {
            return Ok(platform.join(name));
        }
    }
    let files = |platform: &String| {
        let names = names(&binaries.join(platform));
        format!(
            "{:?}",
            format!("{platform}/{}", names.first().map_or("", |it| it))
        )
    };
    let found: Vec<_> = names(&binaries).iter().take(8).map(files).collect();
    Err(FmuError::Platform {
        found: match &found[..] {
            [] => "none at all".to_owned(),
            _ => format!("only {}", found.join(", ")),
        },
    })
}

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    names.sort();
    names
}
