//! Finds each device's description in a folder of ESI files, such as TwinCAT's `Config/Io/EtherCAT`.

use std::path::{Path, PathBuf};

use controller::ethercat::Identity;
use formats::text;
use rig::device::DeviceDescription;
use rig::device::esi::{Catalogue, may_describe};

use crate::bus::profiles::{LARGEST_ESI, describe, distance, nearest};
use crate::error::{Error, Result};
use crate::output::Progress;

/// How many levels of folders are searched, and how many files.
const DEEPEST: usize = 4;
const MOST_FILES: usize = 20_000;

/// A device's description in a file.
pub(super) struct Match {
    pub path: PathBuf,
    pub description: DeviceDescription,
}

/// The XML files in `folder` and below it, or that one file.
pub(super) fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    let folder = folder
        .canonicalize()
        .map_err(|error| Error::file(folder, error))?;
    if folder.is_file() {
        return Ok(vec![folder]);
    }
    let (mut files, mut waiting) = (Vec::new(), vec![(folder.clone(), 1)]);
    while let Some((next, depth)) = waiting.pop() {
        let entries = match next.read_dir() {
            Err(error) if depth == 1 => return Err(Error::file(&next, error)),
            entries => entries.into_iter().flatten().flatten(),
        };
        for path in entries.map(|entry| entry.path()) {
            let is_xml = path
                .extension()
                .is_some_and(|it| it.eq_ignore_ascii_case("xml"));
            if path.is_dir() && depth < DEEPEST {
                waiting.push((path, depth + 1));
            } else if is_xml && path.is_file() {
                files.push(path);
            }
        }
        if files.len() + waiting.len() > MOST_FILES {
            let problem = format!("holds over {MOST_FILES} files and folders; name a smaller one");
            return Err(Error::file(&folder, problem));
        }
    }
    if files.is_empty() {
        return Err(Error::file(&folder, "holds no ESI file (.xml)"));
    }
    files.sort();
    Ok(files)
}

/// For each of `devices`, the description of the nearest revision in `files`. A file that cannot
/// be read adds to `warnings`.
pub(super) fn search(
    files: &[PathBuf],
    devices: &[&Identity],
    warnings: &mut Vec<String>,
) -> Vec<Option<Match>> {
    let mut best: Vec<Option<Match>> = devices.iter().map(|_| None).collect();
    let progress = Progress::new("ESI files", files.len() as u64);
    for path in files {
        if let Err(error) = search_file(path, devices, &mut best) {
            warnings.push(format!("{error}; it is left out"));
        }
        progress.advance(1);
    }
    best
}

fn search_file(path: &Path, devices: &[&Identity], best: &mut [Option<Match>]) -> Result<()> {
    let text = text::read(path, LARGEST_ESI)?;
    let products: Vec<_> = devices.iter().map(|device| device.product).collect();
    if !text.contains("<EtherCATInfo") || !may_describe(&text, &products) {
        return Ok(());
    }
    let catalogue = Catalogue::parse(&text).map_err(|error| Error::file(path, error))?;
    for (device, best) in devices.iter().zip(best) {
        let listed = catalogue
            .devices
            .iter()
            .filter(|_| catalogue.vendor == device.vendor);
        let so_far = (best.as_ref()).map(|it| distance(it.description.profile.revision, device));
        if let Some(listing) = nearest(listed, device)
            && so_far.is_none_or(|it| distance(listing.revision, device) < it)
        {
            *best = Some(Match {
                path: path.into(),
                description: describe(&catalogue, listing, path)?,
            });
        }
    }
    Ok(())
}
