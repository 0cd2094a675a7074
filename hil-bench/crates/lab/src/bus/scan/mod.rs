//! Lists what is on a bus, and drafts its `[bus]` table.

mod draft;
mod folder;

use std::fmt;
use std::path::{Path, PathBuf};

use controller::ethercat::eeprom::Eeprom;
use controller::ethercat::{Examined, Link, Profile};
use rig::device::{DeviceDescription, built_in};
use rig::{MemoryLink, Rig};
use serde::Serialize;

use super::capture::{self, Capture};
use super::connect;
use super::plan::BusPlan;
use crate::error::Result;
use crate::output::{Files, Folder};
use draft::Row;
use folder::Match;

/// The bus to scan.
pub enum Source<'a> {
    /// The one on a network interface.
    Interface(&'a str),
    /// The virtual rig of a set-up.
    Virtual(&'a BusPlan),
}

/// How to scan.
#[derive(Debug, Clone, Default)]
pub struct ScanOptions {
    /// A folder of ESI files in which to look for each device.
    pub esi: Option<PathBuf>,
    /// Where to write the frames, as pcapng.
    pub capture: Option<PathBuf>,
    /// Where to write the draft.
    pub output: Folder,
}

/// What a scan found.
#[derive(Debug, Serialize)]
pub struct Scan {
    version: u32,
    devices: Vec<Device>,
    /// The file with the drafted table.
    draft: String,
    /// What is wrong with the devices. Any of these fails the scan.
    #[serde(skip)]
    pub problems: Vec<String>,
    /// What may keep the draft from running.
    pub warnings: Vec<String>,
}

/// One device of a scan.
#[derive(Debug, Serialize)]
struct Device {
    position: usize,
    name: String,
    description: String,
    vendor: u32,
    product: u32,
    revision: u32,
    serial: u32,
    distributed_clock: bool,
    /// What `profile` to give it; `None` if nothing describes it.
    profile: Option<String>,
    input_channels: usize,
    output_channels: usize,
    problem: Option<String>,
}

/// Scans a bus. This resets its devices, and drives no output.
pub fn scan(source: &Source<'_>, options: &ScanOptions) -> Result<Scan> {
    let esi_files = options.esi.as_deref().map(folder::files).transpose()?;
    let found = examined(source, options.capture.as_deref())?;
    let files = options.output.files("bus")?;
    let mut warnings = Vec::new();
    let identities: Vec<_> = found.iter().map(|it| &it.found.identity).collect();
    let matches = folder::search(
        esi_files.as_deref().unwrap_or(&[]),
        &identities,
        &mut warnings,
    );

    let (mut devices, mut rows) = (Vec::new(), Vec::new());
    for (position, (it, matched)) in found.iter().zip(matches).enumerate() {
        let identity = &it.found.identity;
        let mut warn =
            |text: &str| warnings.push(format!("device {position} ({}) {text}", identity.name));
        match matched
            .as_ref()
            .map(|matched| matched.description.profile.revision)
        {
            None if esi_files.is_some() && own_profile(it).is_none() => {
                warn("is in none of the ESI files")
            }
            Some(revision) if revision > identity.revision => warn(&format!(
                "is older than its description, which is of revision {revision:#010x}"
            )),
            _ => {}
        }
        let (profile, row) = describe(it, matched, &files, position)?;
        let described = row
            .description
            .clone()
            .map(|it| it.with_modules_for(&[]).profile);
        let eeprom = Eeprom::parse(&it.found.eeprom).unwrap_or_default();
        let is_from_file = row.keys.contains("model = ");
        if !is_from_file && eeprom.mailbox.is_some() && eeprom.sync_managers.is_empty() {
            warn("does not say where its process data goes; find its ESI file with --esi");
        }
        let channels = |outputs| {
            described
                .as_ref()
                .map_or(0, |described| described.channels(outputs).len())
        };
        devices.push(Device {
            position,
            name: identity.name.clone(),
            description: eeprom.description,
            vendor: identity.vendor,
            product: identity.product,
            revision: identity.revision,
            serial: identity.serial,
            distributed_clock: it.found.has_clock,
            profile,
            input_channels: channels(false),
            output_channels: channels(true),
            problem: problem(it),
        });
        rows.push(row);
    }
    let draft = files.write("toml", draft::table(&rows))?;
    Ok(Scan {
        version: 1,
        devices,
        draft: draft.to_string_lossy().into_owned(),
        problems: named_problems(&found),
        warnings,
    })
}

/// What a scan of `interface` would fail on. An interface that cannot be used is an error.
pub fn problems(interface: &str) -> Result<Vec<String>> {
    match examined(&Source::Interface(interface), None) {
        Ok(found) => Ok(named_problems(&found)),
        Err(error) if error.is_of_rig() => Ok(vec![error.to_string()]),
        Err(error) => Err(error),
    }
}

fn examined(source: &Source<'_>, capture: Option<&Path>) -> Result<Vec<Examined>> {
    let (mut port, mut memory);
    let link: &mut dyn Link = match source {
        Source::Interface(name) => {
            port = connect::claim(name)?;
            port.link()
        }
        Source::Virtual(plan) => {
            memory = MemoryLink::lock_step(Rig::new(&plan.rig));
            &mut memory
        }
    };
    let mut capture = capture.map(Capture::create).transpose()?;
    let found = capture::examine(link, capture.as_mut());
    if let Some(mut capture) = capture {
        if let Err(error) = &found {
            capture.note(format_args!("the scan failed: {error}"));
        }
        capture.finish()?;
    }
    found
}

/// The built-in profile of this very device.
fn own_profile(device: &Examined) -> Option<&'static Profile> {
    let it = &device.found.identity;
    (built_in().iter())
        .find(|profile| profile.vendor.zip(profile.product) == Some((it.vendor, it.product)))
}

fn problem(device: &Examined) -> Option<String> {
    let oldest = own_profile(device).map(|it| it.oldest_revision);
    let too_old = (oldest.filter(|&oldest| device.found.identity.revision < oldest))
        .map(|oldest| format!("is older than revision {oldest:#010x}, and is refused"));
    device.found.problem.clone().or(too_old)
}

fn named_problems(devices: &[Examined]) -> Vec<String> {
    let named = |(position, it): (usize, &Examined)| {
        Some(format!(
            "device {position} ({}) {}",
            it.found.identity.name,
            problem(it)?
        ))
    };
    devices.iter().enumerate().filter_map(named).collect()
}

/// Chooses what describes a device: its ESI file, a built-in profile, or a file made of its own
/// answers, which is saved among `files`. Returns its `profile`, and its row of the table.
fn describe(
    device: &Examined,
    matched: Option<Match>,
    files: &Files,
    position: usize,
) -> Result<(Option<String>, Row)> {
    let identity = &device.found.identity;
    let save = |extension: &str, content: &[u8]| -> Result<String> {
        let path = files.write(&format!("{position}.{extension}"), content)?;
        Ok(path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned())
    };
    let known = own_profile(device);
    // Only its built-in profile knows where a force sensor keeps its calibration.
    let matched = matched.filter(|_| known.is_none_or(|known| known.calibration.is_empty()));
    let stored = DeviceDescription::from_eeprom(&device.found.eeprom).ok();
    let own = DeviceDescription::from_device(device).ok();
    let (profile, keys, description) = match (matched, known, stored.zip(own)) {
        (Some(Match { path, description }), ..) => {
            let keys = format!(
                "model = {}\nproduct = {:#010x}\nrevision = {:#010x}\n",
                toml::Value::from(description.profile.name.as_str()),
                identity.product,
                description.profile.revision
            );
            (
                Some(path.to_string_lossy().into_owned()),
                keys,
                Some(description),
            )
        }
        (_, Some(known), _) => (
            Some(known.name.clone()),
            String::new(),
            Some(known.clone().into()),
        ),
        // The general twin would not know a limit that only this drive's manual gives.
        (.., Some((_, own))) if own.axes() > 0 && own.largest_pdo.is_none() => {
            let keys = format!(
                "vendor = {:#x}\nproduct = {:#010x}\n",
                identity.vendor, identity.product
            );
            (Some("CiA402".into()), keys, Some(own))
        }
        (.., Some((stored, own))) if stored.is_incomplete && stored.axes() == 0 => {
            let name = save("toml", draft::profile(&own.profile).as_bytes())?;
            (Some(name), String::new(), Some(own))
        }
        (.., Some((_, own))) => (
            Some(save("bin", &device.found.eeprom)?),
            String::new(),
            Some(own),
        ),
        (.., None) => (None, String::new(), None),
    };
    let written = toml::Value::from(profile.as_deref().unwrap_or("its ESI file.xml"));
    let row = Row {
        name: identity.name.clone(),
        keys: format!("profile = {written}\n{keys}"),
        description,
    };
    Ok((profile, row))
}

impl fmt::Display for Scan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, " #  name        vendor    product     revision")?;
        for it in &self.devices {
            writeln!(
                out,
                "{:>2}  {:<10}  {:<#8x}  {:#010x}  {:#010x}  {}",
                it.position, it.name, it.vendor, it.product, it.revision, it.description
            )?;
        }
        write!(out, "\nA draft of the [bus] table is in {}", self.draft)
    }
}
