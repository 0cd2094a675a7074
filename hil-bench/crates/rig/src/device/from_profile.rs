//! The description of a device that has only a hand-written profile.

use controller::ethercat::Profile;
use controller::ethercat::profile::PdoSetup;

use super::model::{ClockMode, DeviceDescription, PdoDescription};

impl From<Profile> for DeviceDescription {
    /// A device that offers what a hand-written profile uses.
    fn from(profile: Profile) -> Self {
        let setup = profile
            .mailbox
            .map_or(PdoSetup::NoCoe, |mailbox| mailbox.pdos);
        let clock = profile.clock.clone().unwrap_or_default();
        let mode = |samples| ClockMode {
            activate: clock.activate,
            sync1_shift_ns: clock.sync1_shift_ns,
            samples,
            shortest_sample_ns: clock.shortest_sample_ns,
            ..ClockMode::default()
        };
        let mut modes: Vec<_> = clock
            .oversampling
            .iter()
            .map(|&it| mode(Some(it)))
            .collect();
        if modes.is_empty() {
            modes = vec![mode(None), ClockMode::default()];
        }
        let mut pdos = Vec::new();
        for (block, manager) in profile.sync_managers.iter().enumerate() {
            pdos.extend(manager.pdos.iter().map(|pdo| PdoDescription {
                pdo: pdo.clone(),
                is_output: manager.is_output(),
                default_block: Some(block),
                is_fixed: setup != PdoSetup::Map,
                most_samples: clock.oversampling.iter().copied().max().unwrap_or(1),
                ..PdoDescription::default()
            }));
        }
        Self {
            is_exact: true,
            can_assign: setup >= PdoSetup::Assign,
            can_map: setup == PdoSetup::Map,
            pdos,
            modes,
            profile,
            ..Self::default()
        }
    }
}
