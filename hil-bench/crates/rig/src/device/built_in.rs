//! The devices that are built in, and what manuals say that neither a file nor an EEPROM does.

use std::sync::LazyLock;

use controller::ethercat::Profile;
use controller::ethercat::profile::Entry;

use super::model::DeviceDescription;

const BECKHOFF: u32 = 0x2;
const KOLLMORGEN: u32 = 0x6A;
const ATI: u32 = 0x732;

/// The profiles that are built in.
pub fn built_in() -> &'static [Profile] {
    static ALL: LazyLock<[Profile; 12]> = LazyLock::new(|| {
        [
            include_str!("../profiles/EK1100.toml"),
            include_str!("../profiles/EL3702.toml"),
            include_str!("../profiles/EL4732.toml"),
            include_str!("../profiles/EL3104.toml"),
            include_str!("../profiles/EL3632.toml"),
            include_str!("../profiles/EL4134.toml"),
            include_str!("../profiles/EL5101.toml"),
            include_str!("../profiles/EL1008.toml"),
            include_str!("../profiles/EL2008.toml"),
            include_str!("../profiles/ATI-FT.toml"),
            include_str!("../profiles/ATI-Axia.toml"),
            include_str!("../profiles/CiA402.toml"),
        ]
        .map(|text| toml::from_str(text).expect("a built-in profile is valid"))
    });
    &*ALL
}

impl DeviceDescription {
    /// Adds what is known of this very device from its manual.
    #[must_use]
    pub fn with_known_facts(mut self) -> Self {
        let Some(identity) = self.profile.vendor.zip(self.profile.product) else {
            return self;
        };
        // Neither says that a revision has no watchdog, or how slow a device is.
        let is_same = |it: &&Profile| it.vendor.zip(it.product) == Some(identity);
        if let Some(known) = built_in().iter().find(is_same).filter(|_| !self.is_exact) {
            self.profile.oldest_revision = known.oldest_revision;
            self.profile.shortest_period_ns = known.shortest_period_ns;
            self.profile.input_filter_ns = known.input_filter_ns;
        }
        match identity {
            // The input filters of the EL3702 and the EL3104.
            (BECKHOFF, 0x0E76_3052) => self.response.bandwidth = Some(80e3),
            (BECKHOFF, 0x0C20_3052) => self.response.bandwidth = Some(5e3),
            // The EL3632's low-pass as it is delivered.
            (BECKHOFF, 0x0E30_3052) => self.response.bandwidth = Some(10e3),
            // With its control words at zero, an Axia converts at 488 Hz and does not filter.
            (ATI, 0x2648_3053) => self.response.conversion_interval_ns = Some(1_000_000_000 / 488),
            // An AKD takes 8 bytes in a free PDO, 20 and 32 in all, and only even totals. Its
            // inputs are padded with a status byte, its outputs with a dummy.
            (KOLLMORGEN, 0x0041_4B44) => {
                self.largest_pdo = Some(8);
                self.largest_blocks.extend([(0, 20), (1, 32)]);
                self.padding = Some([0x2002_0108, 0x0002_0008].map(Entry::from_mapping));
            }
            _ => {}
        }
        self
    }
}
