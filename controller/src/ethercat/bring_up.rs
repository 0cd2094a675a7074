//! From power-on to SAFE-OP.

use super::coe::Sdo;
use super::follower::Follower;
use super::main_device::Access;
use super::profile::Profile;
use super::survey::{self, Identity};
use super::{BusError, Layout, Wire, clocks, eeprom, register};

/// How long a device may take to change its state, in ns: the default of ESI files.
pub const STATE_TIMEOUT: u64 = 10_000_000_000;
/// The watchdog time that devices start with, in ns.
pub const DEFAULT_WATCHDOG: u64 = 100_000_000;
/// In a SyncManager's control byte: a write restarts the watchdog.
const FEEDS_WATCHDOG: u8 = 0x40;

/// What setting the devices up has found out.
pub struct Configured {
    /// The layout's wires, with the scales that the devices reported.
    pub wires: Vec<Wire>,
    pub reference: Option<usize>,
    pub follower: Follower,
    pub warnings: Vec<String>,
}

pub fn blame(layout: &Layout, position: usize, problem: &str) -> BusError {
    BusError::Device {
        position,
        name: layout.devices()[position].name.clone(),
        problem: problem.into(),
    }
}

/// Checks and sets up every device, in PRE-OP.
pub fn configure(access: &mut Access<'_>, layout: &Layout) -> Result<Configured, BusError> {
    let (identities, group) = survey::enumerate(access)?;
    check_identities(layout.devices(), &identities)?;
    let group = group?;
    let (mut wires, mut warnings) = (layout.wires().to_vec(), Vec::new());
    for (position, profile) in layout.devices().iter().enumerate() {
        if profile.has_coe() {
            let sdo = Sdo::new(access, &group, position);
            configure_objects(
                sdo,
                layout,
                &identities[position],
                position,
                &mut wires,
                &mut warnings,
            )?;
        }
        map(access, layout, position)?;
    }
    let (reference, follower) = clocks::start(access, layout)?;
    Ok(Configured {
        wires,
        reference,
        follower,
        warnings,
    })
}

fn check_identities(expected: &[Profile], found: &[Identity]) -> Result<(), BusError> {
    let code = |code: Option<u32>| code.map_or("any".into(), |code| format!("{code:#x}"));
    for position in 0..expected.len().max(found.len()) {
        let (profile, identity) = (expected.get(position), found.get(position));
        let mut revisions = [String::new(), String::new()];
        if let Some((profile, it)) = profile.zip(identity)
            && profile.vendor.is_none_or(|vendor| vendor == it.vendor)
            && profile.product.is_none_or(|product| product == it.product)
        {
            if it.revision >= profile.oldest_revision {
                continue;
            }
            revisions = [
                format!(" of revision {:#010x} or later", profile.oldest_revision),
                format!(" of revision {:#010x}", it.revision),
            ];
        }
        let [wanted, actual] = revisions;
        return Err(BusError::Mismatch {
            position,
            expected: profile.map_or("the end of the bus".into(), |it| {
                format!(
                    "{} (vendor {}, product {}){wanted}",
                    it.name,
                    code(it.vendor),
                    code(it.product)
                )
            }),
            found: identity.map_or("the end of the bus".into(), |it| {
                format!(
                    "{} (vendor {:#x}, product {:#x}){actual}",
                    it.name, it.vendor, it.product
                )
            }),
        });
    }
    Ok(())
}

fn configure_objects(
    mut sdo: Sdo<'_, '_>,
    layout: &Layout,
    identity: &Identity,
    position: usize,
    wires: &mut [Wire],
    warnings: &mut Vec<String>,
) -> Result<(), BusError> {
    let profile = &layout.devices()[position];
    let failed = |failure: super::coe::Failure| blame(layout, position, &failure.problem);
    if let Some(expected) = profile.device_type {
        let found = sdo.device_type().map_or_else(
            |it| format!("which {}", it.problem),
            |it| format!("of type {it}"),
        );
        if found != format!("of type {expected}") {
            return Err(BusError::Mismatch {
                position,
                expected: format!("{} of type {expected}", profile.name),
                found: format!("{} {found}", identity.name),
            });
        }
    }
    sdo.configure(profile, layout.period()).map_err(failed)?;
    if let Some(counts) = sdo.calibration(&profile.calibration).map_err(failed)? {
        for wire in wires.iter_mut().filter(|wire| wire.device == position) {
            if let Some(nominal) = wire
                .place(profile, 1)
                .and_then(|it| it.entry.counts_per_newton)
            {
                wire.scale *= nominal / f64::from(counts);
                wire.zero *= f64::from(counts) / nominal;
            }
        }
    }
    let name = layout.name(position);
    warnings.extend(
        sdo.emergencies
            .iter()
            .map(|code| format!("{name} sent an emergency message with code {code:#06x}")),
    );
    Ok(())
}

/// Gives each block of a device's process data a SyncManager, and an FMMU onto the image.
fn map(access: &mut Access<'_>, layout: &Layout, position: usize) -> Result<(), BusError> {
    let profile = &layout.devices()[position];
    // One profile can stand for the drives of many vendors, whose memory differs.
    let own = match profile.mailbox {
        Some(_) => {
            eeprom::read(access, position)?.and_then(|image| Profile::from_eeprom(&image).ok())
        }
        None => None,
    };
    let mut fmmu = register::FMMU;
    for (block, manager) in profile.sync_managers.iter().enumerate() {
        let length = manager.length(layout.samples()) as u16;
        if length == 0 {
            continue;
        }
        let own = own.as_ref().and_then(|it| it.sync_managers.get(block));
        let placed = own
            .filter(|it| it.is_output() == manager.is_output())
            .unwrap_or(manager);
        // Without firmware, only the chip's watchdog can drop an output.
        let watched = if manager.is_output() && profile.mailbox.is_none() {
            FEEDS_WATCHDOG
        } else {
            0
        };
        let setting = [placed.address, length, (placed.control | watched).into(), 1];
        let number = profile.sync_manager_number(block) as u16;
        let direction = if manager.is_output() { 0x0200 } else { 0x0100 };
        let window = [
            layout.offset(position, block) as u16,
            0,
            length,
            0x0700,
            placed.address,
            direction,
            1,
            0,
        ];
        if !(access.write(
            position,
            register::SYNC_MANAGER + 8 * number,
            setting.map(u16::to_le_bytes).as_flattened(),
        )? && access.write(position, fmmu, window.map(u16::to_le_bytes).as_flattened())?)
        {
            return Err(blame(
                layout,
                position,
                "has fewer SyncManagers or FMMUs than its profile needs",
            ));
        }
        fmmu += 16;
    }
    Ok(())
}

/// Sets the watchdog of every device with outputs to `time` ns, and reads it back.
pub fn set_watchdogs(access: &mut Access<'_>, layout: &Layout, time: u64) -> Result<(), BusError> {
    // The two watchdogs share a tick, which must be long enough for the other to keep its time.
    let tick = time
        .max(DEFAULT_WATCHDOG)
        .div_ceil(50_000)
        .next_multiple_of(40);
    let settings = [
        (register::WATCHDOG_DIVIDER, tick / 40 - 2),
        (register::PDI_WATCHDOG, DEFAULT_WATCHDOG / tick),
        (register::WATCHDOG, (time / tick).max(1)),
    ];
    for (position, profile) in layout.devices().iter().enumerate() {
        if !profile
            .sync_managers
            .iter()
            .any(|it| it.is_output() && it.length(1) > 0)
        {
            continue;
        }
        for (register, value) in settings {
            let bytes = (value as u16).to_le_bytes();
            access.write(position, register, &bytes)?;
            if access.read(position, register)? != Some(bytes) {
                return Err(blame(
                    layout,
                    position,
                    "did not take its watchdog time, so its outputs would not be safe",
                ));
            }
        }
    }
    Ok(())
}
