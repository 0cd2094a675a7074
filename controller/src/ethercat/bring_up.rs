//! From power-on to a bus that is ready for SAFE-OP.

use super::access::Access;
use super::coe::pdos::{self, PdoError};
use super::coe::{Mailbox, Sdo, SdoError, if_offered};
use super::device::Stage;
use super::discovery::{self, Node};
use super::drive::{self, Adapter, DriveError};
use super::eeprom::read::Extent;
use super::follower::Follower;
use super::frame::MAX_FRAME;
use super::image::Contents;
use super::profile::{Object, Profile};
use super::{BusError, Layout, clocks, mapping, register};

const DEVICE_TYPE: Object = Object(0x1000, 0);
/// The count of late frames at which firmware leaves OP. A late one adds 3, a prompt one takes 1.
const SYNC_ERROR_LIMIT: Object = Object(0x10F1, 2);
const SHORTEST_CYCLE: Object = Object(0x1C32, 5);

/// What setting the devices up has found out.
pub struct Configured {
    pub contents: Contents,
    pub mailboxes: Vec<Option<Mailbox>>,
    /// Whether reading and writing take a datagram each.
    pub has_separate_datagrams: bool,
    pub reference: Option<usize>,
    pub follower: Follower,
    pub warnings: Vec<String>,
}

/// Why a device's objects could not be set. The text follows the device's name.
#[derive(Debug, thiserror::Error)]
enum ObjectError {
    #[error(transparent)]
    Sdo(#[from] SdoError),
    #[error(transparent)]
    Pdo(#[from] PdoError),
    #[error(transparent)]
    Drive(#[from] DriveError),
    #[error("is not calibrated: {0} is 0")]
    Uncalibrated(Object),
}

/// Checks and sets up every device, in PRE-OP.
pub fn configure(access: &mut Access<'_>, layout: &Layout) -> Result<Configured, BusError> {
    let profiles = layout.devices();
    let mut nodes = discovery::discover(access, Extent::Essentials)?;
    check_identities(profiles, &nodes)?;
    let has_separate_datagrams = choose_datagrams(layout, &nodes)?;
    discovery::enter_pre_op(access, &mut nodes, |position| profiles[position].mailbox)?;
    let names = profiles.iter().map(|profile| profile.name.as_str());
    discovery::straggler(access, names, register::PRE_OP, "did not reach PRE-OP")?
        .map_or(Ok(()), Err)?;

    let mut contents = Contents::new(layout);
    let mut warnings = Vec::new();
    for (position, node) in nodes.iter_mut().enumerate() {
        let profile = &profiles[position];
        let _span = tracing::debug_span!("device", position, name = profile.name).entered();
        let mut setup = DeviceSetup {
            layout,
            position,
            contents: &mut contents,
            warnings: Vec::from_iter(node.eeprom.damage.map(|it| it.to_string())),
        };
        let outcome = match node.mailbox.as_mut().filter(|_| profile.has_coe()) {
            Some(mailbox) => {
                let sdo = &mut Sdo { access, mailbox };
                check_type(sdo, position, profile, &node.eeprom.name)?;
                setup.set_objects(sdo)
            }
            None => setup.adapt_drives(None),
        };
        outcome.map_err(|error| layout.blame(position, error))?;
        let emergencies = node.mailbox.iter().flat_map(|it| &it.emergencies);
        let emergencies =
            emergencies.map(|code| format!("sent an emergency message with code {code:#06x}"));
        let own = setup.warnings.into_iter().chain(emergencies);
        warnings.extend(own.map(|warning| format!("{} {warning}", layout.name(position))));
        mapping::map(access, layout, position, &node.eeprom)?;
    }
    let (reference, follower) = clocks::start(access, layout)?;
    Ok(Configured {
        contents,
        mailboxes: nodes.into_iter().map(|node| node.mailbox).collect(),
        has_separate_datagrams,
        reference,
        follower,
        warnings,
    })
}

/// Makes the SDO writes that belong in SAFE-OP.
pub fn write_before_operation(
    access: &mut Access<'_>,
    layout: &Layout,
    mailboxes: &mut [Option<Mailbox>],
) -> Result<(), BusError> {
    for (position, mailbox) in mailboxes.iter_mut().enumerate() {
        let Some(mailbox) = mailbox else { continue };
        let sdo = &mut Sdo { access, mailbox };
        write_stage(sdo, layout, position, Stage::BeforeOperation)
            .map_err(|error| layout.blame(position, error))?;
    }
    Ok(())
}

fn write_stage(
    sdo: &mut Sdo<'_, '_>,
    layout: &Layout,
    position: usize,
    stage: Stage,
) -> Result<(), SdoError> {
    let writes = layout.device(position).writes.iter();
    (writes.filter(|it| it.stage == stage)).try_for_each(|it| sdo.apply(it))
}

fn check_identities(expected: &[Profile], found: &[Node]) -> Result<(), BusError> {
    let code = |code: Option<u32>| code.map_or("any".into(), |code| format!("{code:#x}"));
    for position in 0..expected.len().max(found.len()) {
        let profile = expected.get(position);
        let identity = found.get(position).map(|node| &node.eeprom);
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
            expected: profile.map_or("the end of the bus".into(), |profile| {
                format!(
                    "{} (vendor {}, product {}){wanted}",
                    profile.name,
                    code(profile.vendor),
                    code(profile.product)
                )
            }),
            found: identity.map_or("the end of the bus".into(), |identity| {
                format!(
                    "{} (vendor {:#x}, product {:#x}){actual}",
                    identity.name, identity.vendor, identity.product
                )
            }),
        });
    }
    Ok(())
}

fn check_type(
    sdo: &mut Sdo<'_, '_>,
    position: usize,
    profile: &Profile,
    name: &str,
) -> Result<(), BusError> {
    let Some(expected) = profile.device_type else {
        return Ok(());
    };
    let found = match sdo.read(DEVICE_TYPE) {
        Ok(kind) if kind as u16 == expected => return Ok(()),
        Ok(kind) => format!("{name} of type {}", kind as u16),
        Err(error) => format!("{name} which {error}"),
    };
    Err(BusError::Mismatch {
        position,
        expected: format!("{} of type {expected}", profile.name),
        found,
    })
}

/// Whether some device cannot take LRW, which reads and writes in one datagram.
fn choose_datagrams(layout: &Layout, nodes: &[Node]) -> Result<bool, BusError> {
    let needs = |position: &usize| {
        nodes[*position].needs_separate_datagrams()
            || layout.device(*position).needs_separate_datagrams
    };
    match (0..nodes.len()).find(needs) {
        Some(position) if layout.frame_length_with(true) > MAX_FRAME => Err(layout.blame(
            position,
            "needs separate datagrams for reading and writing, which do not fit one frame; \
             take fewer samples",
        )),
        found => Ok(found.is_some()),
    }
}

/// The setting up of one device's objects.
struct DeviceSetup<'a> {
    layout: &'a Layout,
    position: usize,
    contents: &'a mut Contents,
    /// Each follows the device's name.
    warnings: Vec<String>,
}

impl DeviceSetup<'_> {
    fn set_objects(&mut self, sdo: &mut Sdo<'_, '_>) -> Result<(), ObjectError> {
        let (layout, position) = (self.layout, self.position);
        let device = layout.device(position);
        let axes = drive::axes(&device.profile);
        write_stage(sdo, layout, position, Stage::BeforeMapping)?;
        pdos::write(sdo, &device.assignments)?;
        write_stage(sdo, layout, position, Stage::AfterMapping)?;
        // After the vendor's writes, which often set a period and a mode of their own.
        for &shift in &axes {
            drive::announce_period(sdo, shift, layout.period())?;
        }
        self.adapt_drives(Some(sdo))?;
        if device.profile.clock.is_some() {
            self.fit_supervision(sdo)?;
        }
        for write in &device.profile.startup {
            sdo.apply(&write.into())?;
        }

        let wires = layout.wires().iter().filter(|wire| wire.device == position);
        let wired: Vec<_> = wires.map(|wire| wire.object).collect();
        let hidden = pdos::compare(sdo, &device.assignments, &wired)?;
        if !hidden.is_empty() {
            self.warnings.push(format!(
                "does not show the objects {hidden:04X?}, so its process data is partly unchecked"
            ));
        }
        for &shift in &axes {
            let held = drive::held_values(sdo, &device.profile, shift, &mut self.warnings)?;
            let held = held.into_iter().map(|(it, value)| (position, it, value));
            self.contents.constants.extend(held);
        }
        self.calibrate(sdo, &device.profile)
    }

    fn adapt_drives(&mut self, mut sdo: Option<&mut Sdo<'_, '_>>) -> Result<(), ObjectError> {
        let mut wires = self.layout.wires().to_vec();
        wires.retain(|wire| wire.device == self.position);
        let period = self.layout.period();
        for (drive, adapter) in self.contents.drives.iter_mut().enumerate() {
            let new = Adapter::new(
                sdo.as_deref_mut(),
                drive,
                &wires,
                period,
                &mut self.warnings,
            )?;
            *adapter = new.or(*adapter);
        }
        Ok(())
    }

    /// Lets firmware bear as many late frames in a row as the watchdog does, and compares the
    /// period with the shortest that it names.
    fn fit_supervision(&mut self, sdo: &mut Sdo<'_, '_>) -> Result<(), SdoError> {
        let period = self.layout.period();
        // A limit of 0 is no limit. Its width differs between versions of the standard.
        if let Some(limit) = if_offered(sdo.upload(SYNC_ERROR_LIMIT))?
            && matches!(limit.len(), 2 | 4)
            && limit.iter().any(|&byte| byte != 0)
        {
            let count = (3 * (self.layout.watchdog() / period)).min(u16::MAX.into());
            if_offered(sdo.write(SYNC_ERROR_LIMIT, limit.len(), count as u32))?;
        }
        if let Some(shortest) = if_offered(sdo.read(SHORTEST_CYCLE))?
            && u64::from(shortest) > period
        {
            self.warnings.push(format!(
                "names {} µs as its shortest period in {SHORTEST_CYCLE}; lengthen loop.period",
                f64::from(shortest) / 1e3
            ));
        }
        Ok(())
    }

    /// Scales a force sensor's wires by the first object of calibration that it has.
    fn calibrate(&mut self, sdo: &mut Sdo<'_, '_>, profile: &Profile) -> Result<(), ObjectError> {
        for (number, &object) in profile.calibration.iter().enumerate() {
            let counts = match sdo.read(object) {
                outcome if number + 1 == profile.calibration.len() => Some(outcome?),
                outcome => if_offered(outcome)?,
            };
            let counts = match counts {
                None => continue,
                Some(0) => return Err(ObjectError::Uncalibrated(object)),
                Some(counts) => f64::from(counts),
            };
            let wires = self.contents.wires.iter_mut();
            for wire in wires.filter(|wire| wire.device == self.position) {
                let placed = wire.place(profile, 1);
                if let Some(nominal) = placed.and_then(|placed| placed.entry.counts_per_newton) {
                    wire.scale *= nominal / counts;
                    wire.zero *= counts / nominal;
                }
            }
            break;
        }
        Ok(())
    }
}
