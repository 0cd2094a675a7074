//! The controller's choice among what a device offers.

use controller::ethercat::device::{Assignment, SdoWrite, Stage};
use controller::ethercat::profile::Object;
use controller::ethercat::{Device, DriveObject};

use super::drive::{self, DriveJob, Misfit};
use super::model::{ClockMode, DeviceDescription};

/// The object that lists the modules that a controller expects.
pub(crate) const CONFIGURED_MODULES: u16 = 0xF030;

/// How a set-up uses a device.
#[derive(Debug, Clone, Default)]
pub struct Usage {
    /// The samples in a cycle.
    pub samples: usize,
    /// The jobs of its axes, if it serves as a drive.
    pub jobs: Vec<DriveJob>,
    /// Whether it is to run without the distributed clock.
    pub shuns_clock: bool,
}

/// Why a device cannot be used so. The text follows its name.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ConfigureError {
    /// It has no CiA 402 axis.
    #[error(
        "is not a CiA 402 drive: it has no control word (0x6040) and status word (0x6041) over CoE"
    )]
    NotADrive,
    /// It has fewer axes.
    #[error("has no axis {wanted}; its axes are 1 to {count}")]
    NoSuchAxis {
        /// The axis, from 1.
        wanted: usize,
        /// How many it has.
        count: usize,
    },
    /// No PDO can carry these objects.
    #[error("lacks {} in its process data: no PDO has that, and none can be mapped with it", named(.0))]
    Lacks(Vec<(DriveObject, Object)>),
    /// No choice of PDOs carries all of these objects.
    #[error("cannot carry {} at once, within its limits on PDOs", listed(.0))]
    Crowded(Vec<Object>),
    /// All of its modes need the distributed clock.
    #[error("has no mode without the distributed clock")]
    NeedsClock,
}

fn named(objects: &[(DriveObject, Object)]) -> String {
    let name = |(kind, object): &(DriveObject, Object)| {
        let name = match kind {
            DriveObject::ControlWord => "the control word",
            DriveObject::Mode => "the mode of operation",
            DriveObject::TargetPosition => "the target position",
            DriveObject::TargetTorque => "the target torque",
            DriveObject::StatusWord => "the status word",
            DriveObject::ModeDisplay => "the display of the mode",
            DriveObject::ActualPosition => "the actual position",
            DriveObject::ActualTorque => "the actual torque",
        };
        format!("{name} (0x{:04X})", object.0)
    };
    objects.iter().map(name).collect::<Vec<_>>().join(" and ")
}

fn listed(objects: &[Object]) -> String {
    let names: Vec<_> = objects
        .iter()
        .map(|object| format!("0x{:04X}", object.0))
        .collect();
    names.join(", ")
}

impl DeviceDescription {
    /// Fills its slots: with the default modules, or with the first that let each axis do its job.
    #[must_use]
    pub fn with_modules_for(self, jobs: &[DriveJob]) -> Self {
        if self.slots.is_empty() {
            return self;
        }
        let mut choice: Vec<_> = self.slots.iter().map(|slot| slot.default).collect();
        for done in 1..=jobs.len() {
            let usage = Usage {
                samples: 1,
                jobs: jobs[..done].into(),
                shuns_clock: false,
            };
            let changes = self
                .slots
                .iter()
                .enumerate()
                .flat_map(|(slot, it)| (0..it.modules.len()).map(move |module| (slot, module)));
            let changed = changes.map(|(slot, module)| {
                let mut changed = choice.clone();
                changed[slot] = Some(module);
                changed
            });
            let mut candidates = [choice.clone()].into_iter().chain(changed);
            let found = candidates.find(|it| self.with_modules(it).configure(&usage).is_ok());
            choice = found.unwrap_or(choice);
        }
        self.with_modules(&choice)
    }

    /// The device as a controller is to set it up for `usage`. Its slots must have been filled.
    pub fn configure(&self, usage: &Usage) -> Result<Device, ConfigureError> {
        let mode = self.mode_for(usage)?;
        let mut device = if self.is_exact {
            Device::new(self.profile.clone(), usage.samples)
        } else {
            self.chosen(usage, mode)?
        };
        device.needs_separate_datagrams = self.needs_separate_datagrams;
        device.has_untrusted_clock = usage.shuns_clock;
        if usage.shuns_clock {
            device.profile.clock = None;
        }
        Ok(device)
    }

    fn mode_for(&self, usage: &Usage) -> Result<Option<&ClockMode>, ConfigureError> {
        let free = self.modes.iter().find(|mode| mode.activate == 0);
        let synchronous = self.synchronous_mode(usage.samples);
        match (usage.shuns_clock, free) {
            (true, None) if synchronous.is_some() => Err(ConfigureError::NeedsClock),
            (true, _) => Ok(free),
            (false, _) => Ok(synchronous.or(free)),
        }
    }

    fn chosen(&self, usage: &Usage, mode: Option<&ClockMode>) -> Result<Device, ConfigureError> {
        let default = self.default_pdos(mode);
        let pdos = match (usage.jobs.iter().map(|job| job.axis + 1).max(), self.axes()) {
            (None, _) => default.clone(),
            (_, 0) => return Err(ConfigureError::NotADrive),
            (Some(wanted), count) if wanted > count => {
                return Err(ConfigureError::NoSuchAxis { wanted, count });
            }
            _ => drive::choose(self, &usage.jobs, &default).map_err(|misfit| match misfit {
                Misfit::Lacks(objects) => ConfigureError::Lacks(objects),
                Misfit::Crowded(objects) => ConfigureError::Crowded(objects),
            })?,
        };
        let mut device = Device::new(self.profile_with(&pdos, mode), usage.samples);
        let profile = &device.profile;
        // A SyncManager that is empty both by default and by choice may have no list at all.
        let is_listed = |block: usize| {
            let is_used = !(pdos[block].is_empty() && default[block].is_empty());
            is_used && profile.has_coe() && !profile.sync_managers[block].is_virtual
        };
        let assignment = |block: usize| {
            let number = profile.sync_manager_number(block);
            Assignment::new(number, self.can_assign, pdos[block].clone())
        };
        let blocks = (0..pdos.len()).filter(|&block| is_listed(block));
        device.assignments = blocks.map(assignment).collect();
        device.sync0_ns = mode.and_then(|mode| mode.sync0_ns);
        device.writes = [self.module_writes(), self.writes.clone()].concat();
        Ok(device)
    }

    fn module_writes(&self) -> Vec<SdoWrite> {
        let Some(list) = &self.module_list else {
            return Vec::new();
        };
        let write = |sub: u8, data: &[u8]| {
            SdoWrite::new(
                Stage::BeforeMapping,
                Object(CONFIGURED_MODULES, sub),
                data.into(),
            )
        };
        let idents = (1..=u8::MAX)
            .zip(list)
            .map(|(sub, it)| write(sub, &it.to_le_bytes()));
        let all = [write(0, &[0])].into_iter().chain(idents);
        all.chain([write(0, &[list.len() as u8])]).collect()
    }
}
