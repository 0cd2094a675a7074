//! Where profiles come from: built in, or a user's TOML, ESI or EEPROM file.

use std::path::Path;
use std::sync::LazyLock;

use controller::ethercat::Profile;
use controller::ethercat::profile::{Object, PROFILE_VERSION, Startup};

use super::{DeviceTable, esi};
use crate::config::Document;
use crate::error::{Error, Result};
use crate::text;

const LARGEST_ESI: u64 = 64 * text::MIB;
const LARGEST_EEPROM: u64 = text::MIB;

/// The profiles that are built in.
pub fn built_in() -> &'static [Profile] {
    static ALL: LazyLock<[Profile; 10]> = LazyLock::new(|| {
        [
            include_str!("profiles/EK1100.toml"),
            include_str!("profiles/EL3702.toml"),
            include_str!("profiles/EL4732.toml"),
            include_str!("profiles/EL3104.toml"),
            include_str!("profiles/EL4134.toml"),
            include_str!("profiles/EL5101.toml"),
            include_str!("profiles/EL1008.toml"),
            include_str!("profiles/EL2008.toml"),
            include_str!("profiles/ATI-FT.toml"),
            include_str!("profiles/CiA402.toml"),
        ]
        .map(|text| toml::from_str(text).expect("a built-in profile is valid"))
    });
    &*ALL
}

/// The profile of the device at `position`, and its EEPROM if that is where it came from.
pub(super) fn load(
    document: &Document,
    position: usize,
    device: &DeviceTable,
) -> Result<(Profile, Option<Vec<u8>>)> {
    let refuse =
        |key: &str, problem: &str| document.error(format!("bus.device.{position}.{key}"), problem);
    let written = device.profile.trim();
    let path = document.path(written);
    let extension = Path::new(written)
        .extension()
        .map(|it| it.to_string_lossy().to_lowercase());
    for (key, given) in [
        ("model", device.model.is_some()),
        ("revision", device.revision.is_some()),
    ] {
        if given && extension.as_deref() != Some("xml") {
            return Err(refuse(
                key,
                "picks a device from an ESI file, and this profile is not one; remove it",
            ));
        }
    }
    let mut eeprom = None;
    let mut profile = match extension.as_deref() {
        Some("toml") => Profile { version: PROFILE_VERSION, ..document.open_beside(written)?.parse()? },
        Some("xml") => esi::read(&text::read(&path, LARGEST_ESI)?, device.model.as_deref(), device.revision)
            .map_err(|problem| Error::file(&path, problem))?,
        Some("bin" | "hex") => Profile::from_eeprom(eeprom.insert(text::read_bytes(&path, LARGEST_EEPROM)?))
            .map_err(|problem| Error::file(&path, problem))?,
        _ => built_in().iter().find(|it| it.name.eq_ignore_ascii_case(written)).cloned().ok_or_else(|| {
            let names: Vec<_> = built_in().iter().map(|it| it.name.as_str()).collect();
            let problem = format!(
                "`{written}` is not built in; use one of {}, or the vendor's ESI file (.xml) with `model`, \
                 a profile (.toml) or an EEPROM image (.bin)",
                names.join(", ")
            );
            refuse("profile", &problem)
        })?,
    };
    profile.vendor = device.vendor.or(profile.vendor);
    profile.product = device.product.or(profile.product);
    profile
        .check()
        .map_err(|problem| refuse("profile", &format!("{written} {problem}")))?;
    profile
        .startup
        .extend(device.startup.iter().map(|it| Startup {
            object: Object(it.object.0, it.object.1),
            bytes: it.bytes,
            value: it.value,
        }));
    profile
        .check()
        .map_err(|problem| refuse("startup", &format!("{} {problem}", profile.name)))?;
    Ok((profile, eeprom))
}
