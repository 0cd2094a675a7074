//! Where a device's description comes from: built in, a user's TOML, ESI or EEPROM file, or the
//! device itself.

use std::cmp::Reverse;
use std::path::Path;

use controller::ethercat::profile::{Object, PROFILE_VERSION, Startup};
use controller::ethercat::{Device, Examined, Identity, Profile};
use formats::text;
use rig::device::esi::{Catalogue, Listing};
use rig::device::{ConfigureError, DeviceDescription, Usage, built_in};

use crate::config::{DeviceTable, Document};
use crate::error::{Error, Result};

pub(super) const LARGEST_ESI: u64 = 64 * text::MIB;
const LARGEST_EEPROM: u64 = text::MIB;

/// A device of the table.
pub(super) struct Loaded {
    pub description: DeviceDescription,
    pub device: Device,
    /// Whether the device on a real bus may turn out to need another description.
    pub is_provisional: bool,
}

/// What is asked of one device of the table.
pub(super) struct Request<'a> {
    pub document: &'a Document,
    /// The key of its table.
    pub key: &'a str,
    pub table: &'a DeviceTable,
    pub usage: Usage,
    /// The device at its place, if the bus has been examined.
    pub found: Option<&'a Examined>,
}

impl Request<'_> {
    pub fn load(&self) -> Result<Loaded> {
        let (table, written) = (self.table, self.table.profile.trim());
        let path = self.document.path(written);
        let extension = Path::new(written)
            .extension()
            .map(|it| it.to_string_lossy().to_lowercase());
        for (key, given) in [
            ("model", table.model.is_some()),
            ("revision", table.revision.is_some()),
        ] {
            if given && extension.as_deref() != Some("xml") {
                let problem =
                    "picks a device from an ESI file, and this profile is not one; remove it";
                return Err(self.refuse(key, problem));
            }
        }
        if extension.is_some() && !path.exists() {
            let problem = format!(
                "there is no file {}; a relative path starts from the configuration's folder",
                path.display()
            );
            return Err(self.refuse("profile", problem));
        }
        let (mut description, is_provisional) = match extension.as_deref() {
            Some("toml") => {
                let profile = Profile {
                    version: PROFILE_VERSION,
                    ..self.document.open_beside(written)?.parse()?
                };
                (DeviceDescription::from(profile).with_known_facts(), false)
            }
            Some("xml") => self.pick(&path)?,
            Some("bin" | "hex") => {
                let image = text::read_bytes(&path, LARGEST_EEPROM)?;
                let stored = DeviceDescription::from_eeprom(&image);
                self.completed(stored.map_err(|error| Error::file(&path, error))?)
            }
            _ => {
                let profile = named(written).map_err(|problem| self.refuse("profile", problem))?;
                let mut description = DeviceDescription::from(profile).with_known_facts();
                // A profile for any vendor's drive is only a stand-in for the drive's own word.
                description.is_incomplete = description.profile.product.is_none();
                self.completed(description)
            }
        };
        let profile = &mut description.profile;
        profile.vendor = table.vendor.or(profile.vendor);
        profile.product = table.product.or(profile.product);
        (profile.check()).map_err(|error| self.refuse("profile", format!("{written} {error}")))?;
        profile
            .startup
            .extend(table.startup.iter().map(|it| Startup {
                object: Object(it.object.0, it.object.1),
                bytes: it.bytes,
                value: it.value,
            }));
        let name = profile.name.clone();
        (profile.check()).map_err(|error| self.refuse("startup", format!("{name} {error}")))?;
        let device = description.configure(&self.usage);
        Ok(Loaded {
            device: device.map_err(|error| self.misfit(&name, &error))?,
            description,
            is_provisional,
        })
    }

    fn refuse(&self, key: &str, problem: impl std::fmt::Display) -> Error {
        self.document.error(format!("{}.{key}", self.key), problem)
    }

    fn misfit(&self, name: &str, error: &ConfigureError) -> Error {
        let presses = self.usage.jobs.iter().any(|job| job.presses);
        let (key, job) = match error {
            ConfigureError::NeedsClock => ("clock", ""),
            _ if presses => ("profile", "; it cannot be the support drive"),
            _ => ("profile", "; it cannot be the feed drive"),
        };
        self.refuse(key, format_args!("{name} {error}{job}"))
    }

    /// Replaces an incomplete description by what the device says, if that is the same kind.
    fn completed(&self, description: DeviceDescription) -> (DeviceDescription, bool) {
        let is_incomplete = description.is_incomplete;
        let is_same = |own: &DeviceDescription| match description.profile.product {
            Some(product) => {
                (own.profile.vendor, own.profile.product)
                    == (description.profile.vendor, Some(product))
            }
            // Without its SyncManagers, the usual addresses are the better guess.
            None => own.axes() > 0 && !own.profile.sync_managers.is_empty(),
        };
        let own = self
            .found
            .filter(|_| is_incomplete)
            .map(DeviceDescription::from_device);
        let own = own.and_then(std::result::Result::ok).filter(is_same);
        (own.unwrap_or(description), is_incomplete)
    }

    /// The device of an ESI file that the table means, and whether it could mean another.
    fn pick(&self, path: &Path) -> Result<(DeviceDescription, bool)> {
        let text = text::read(path, LARGEST_ESI)?;
        let catalogue = Catalogue::parse(&text).map_err(|error| Error::file(path, error))?;
        let mut listed =
            narrowed(&catalogue, self.table).map_err(|error| Error::file(path, error))?;
        let is_provisional = listed.len() > 1;
        let found = self.found.map(|it| &it.found.identity);
        let found = found.filter(|it| it.vendor == catalogue.vendor);
        if let Some(nearest) = found.and_then(|found| nearest(listed.iter().copied(), found)) {
            listed = vec![nearest];
        }
        // Until the bus tells, the first of a family of drives that can do the job stands for all.
        let models = models(listed.iter().copied());
        if models.len() > 1 && self.usage.jobs.is_empty() {
            let (count, names) = (models.len(), models.join(", "));
            let problem = format!("describes {count} devices; set `model` to one of {names}");
            return Err(Error::file(path, problem));
        }
        listed.sort_by_key(|it| {
            (
                models.iter().position(|model| *model == it.model),
                Reverse(it.revision),
            )
        });
        let mut refusal = None;
        for listing in listed {
            let described = describe(&catalogue, listing, path)?.with_modules_for(&self.usage.jobs);
            match described.configure(&self.usage) {
                Ok(_) => return Ok((described, is_provisional)),
                Err(error) if matches!(refusal, None | Some((_, ConfigureError::NotADrive))) => {
                    refusal = Some((described.profile.name, error));
                }
                Err(_) => {}
            }
        }
        Err(match refusal {
            Some((name, error)) => self.misfit(&name, &error),
            None => Error::file(path, "describes no device"),
        })
    }
}

/// The devices of `catalogue` that have the model, the product code and the revision in `table`.
fn narrowed<'a>(
    catalogue: &'a Catalogue<'_>,
    table: &DeviceTable,
) -> std::result::Result<Vec<&'a Listing>, String> {
    let mut listed: Vec<_> = catalogue.devices.iter().collect();
    if let Some(model) = table.model.as_deref().map(str::trim) {
        listed.retain(|it| it.model.eq_ignore_ascii_case(model));
        if listed.is_empty() {
            let names = models(catalogue.devices.iter()).join(", ");
            return Err(format!("has no `{model}`; set `model` to one of {names}"));
        }
    }
    // A product code that the file lacks stands for a device that is built like one in it.
    if table.product.is_some() && listed.iter().any(|it| it.product == table.product) {
        listed.retain(|it| it.product == table.product);
    }
    if let Some(revision) = table.revision {
        if listed.iter().all(|it| it.revision != revision) {
            let revisions: Vec<_> = listed
                .iter()
                .map(|it| format!("{:#010x}", it.revision))
                .collect();
            return Err(format!(
                "has {} only in revisions {}; set `revision` to one",
                models(listed.into_iter()).join(", "),
                revisions.join(", ")
            ));
        }
        listed.retain(|it| it.revision == revision);
    }
    Ok(listed)
}

/// Each model once, in the order of the file.
fn models<'a>(listed: impl Iterator<Item = &'a Listing>) -> Vec<&'a str> {
    let mut models = Vec::new();
    for model in listed.map(|it| it.model.as_str()) {
        if !models.contains(&model) {
            models.push(model);
        }
    }
    models
}

/// How badly a description of `revision` fits a device: best is its own, then the newest before
/// it, as a revision keeps what earlier ones had, and then the oldest after it.
pub(super) fn distance(revision: u32, device: &Identity) -> (bool, u32) {
    (
        revision > device.revision,
        revision.abs_diff(device.revision),
    )
}

/// The description that best fits a `device` of the same vendor.
pub(super) fn nearest<'a>(
    listed: impl Iterator<Item = &'a Listing>,
    device: &Identity,
) -> Option<&'a Listing> {
    let same = listed.filter(|it| it.product == Some(device.product));
    same.min_by_key(|it| distance(it.revision, device))
}

/// One device of the ESI file at `path`, with the files of modules and objects that lie beside it.
pub(super) fn describe(
    catalogue: &Catalogue<'_>,
    listing: &Listing,
    path: &Path,
) -> Result<DeviceDescription> {
    let neighbour = |name: &str| {
        let name = name.replace('\\', "/");
        let places = [Path::new(&name), Path::new(Path::new(&name).file_name()?)];
        let mut files = places
            .into_iter()
            .map(|place| path.with_file_name("").join(place));
        text::read(&files.find(|it| it.is_file())?, LARGEST_ESI).ok()
    };
    (catalogue.describe(listing, &neighbour)).map_err(|error| Error::file(path, error))
}

fn named(name: &str) -> std::result::Result<Profile, String> {
    let found = (built_in().iter()).find(|it| it.name.eq_ignore_ascii_case(name));
    found.cloned().ok_or_else(|| {
        let names: Vec<_> = built_in().iter().map(|it| it.name.as_str()).collect();
        format!(
            "`{name}` is not built in; use one of {}, or the vendor's ESI file (.xml) with \
             `model`, a profile (.toml) or an EEPROM image (.bin)",
            names.join(", ")
        )
    })
}
