//! The devices of a bus, its wiring and its rates.

use super::frame::{DATAGRAM_OVERHEAD, FRAME_HEADER, MAX_FRAME, MIN_FRAME};
use super::profile::{Field, Object, Placed, Profile, SyncManager};
use super::{BusError, Device, Signal};
use crate::settings::{Refusal, Settings};

/// The most devices on a bus.
pub const MAX_DEVICES: usize = 32;

/// A cycle's frame without its process data: three datagrams, the time and the state.
const FRAME_OVERHEAD: usize = FRAME_HEADER + 3 * DATAGRAM_OVERHEAD + 4 + 2;

/// A signal on a channel: `value = scale × (count − zero)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Wire {
    /// The signal.
    pub signal: Signal,
    /// The device's place on the bus.
    pub device: usize,
    /// The entry of its process data.
    pub object: Object,
    /// The signal's SI units in one count.
    pub scale: f64,
    /// The count at which the signal is zero.
    pub zero: f64,
    /// A sensor is out of range from this magnitude on, and an output is held within it.
    pub range: f64,
}

impl Wire {
    /// The value of `count`.
    #[inline]
    pub fn value(&self, count: i64) -> f64 {
        self.scale * (count as f64 - self.zero)
    }

    /// The count in `field` that is nearest to `value`. A NaN gives 0.
    #[inline]
    pub fn count(&self, field: &Field, value: f64) -> i64 {
        let exact = value / self.scale + self.zero;
        let count = (exact + 0.5_f64.copysign(exact)) as i64;
        let (lowest, highest) = field.limits();
        if self.signal == Signal::Encoder {
            count
        } else {
            count.clamp(lowest, highest)
        }
    }

    /// Its entry in `profile`, at `samples` a cycle.
    pub fn place(&self, profile: &Profile, samples: usize) -> Option<Placed> {
        let is_mine =
            |it: &Placed| it.entry.object == self.object && it.is_output == self.signal.is_output();
        profile
            .entries(samples)
            .into_iter()
            .find(is_mine)
            .filter(|it| (1..=32).contains(&it.field.bits))
    }
}

/// A bus that its devices can run.
#[derive(Debug, Clone, PartialEq)]
pub struct Layout {
    devices: Vec<Device>,
    /// The devices' profiles, for [`Self::devices`] to lend.
    profiles: Vec<Profile>,
    wires: Vec<Wire>,
    period: u64,
    samples: usize,
    watchdog: u64,
}

impl Layout {
    /// Checks that `devices`, in their order on the bus, can carry `wires` at the settings' rates.
    pub fn new(
        settings: &Settings,
        devices: Vec<Profile>,
        wires: Vec<Wire>,
    ) -> Result<Self, Refusal> {
        let device = |profile| Device::new(profile, settings.timing.samples);
        Self::with_devices(settings, devices.into_iter().map(device).collect(), wires)
    }

    /// Like [`Self::new`], for devices that need more than a profile can say.
    pub fn with_devices(
        settings: &Settings,
        devices: Vec<Device>,
        wires: Vec<Wire>,
    ) -> Result<Self, Refusal> {
        let period = (settings.timing.period * 1e9).round() as u64;
        let layout = Self {
            profiles: devices
                .iter()
                .map(|device| device.profile.clone())
                .collect(),
            devices,
            wires,
            period,
            samples: settings.timing.samples,
            // The half keeps a frame that is on time from racing the watchdog.
            watchdog: period * u64::from(settings.limits.watchdog_cycles) + period / 2,
        };
        if !(1..=MAX_DEVICES).contains(&layout.devices.len()) {
            return refuse(
                "bus.device",
                format!("a bus has from 1 to {MAX_DEVICES} devices"),
            );
        }
        if period == 0 || (settings.timing.period * 1e9 - period as f64).abs() > 1e-3 {
            return refuse(
                "loop.period",
                "the bus clock counts whole nanoseconds; round it".into(),
            );
        }
        for (position, profile) in layout.profiles.iter().enumerate() {
            profile.check().or_else(|problem| {
                refuse("bus.device", format!("{} {problem}", layout.name(position)))
            })?;
            layout.check_rates(position, profile)?;
        }
        layout
            .wires
            .iter()
            .try_for_each(|wire| layout.check_wire(wire))?;
        if layout.frame_length() > MAX_FRAME {
            let bytes = layout.frame_length() - FRAME_OVERHEAD;
            let most = MAX_FRAME - FRAME_OVERHEAD;
            let problem = format!(
                "a cycle's data takes {bytes} bytes, and one frame holds {most}; take fewer samples"
            );
            return refuse("loop.samples", problem);
        }
        Ok(layout)
    }

    fn check_rates(&self, position: usize, profile: &Profile) -> Result<(), Refusal> {
        let (name, samples) = (self.name(position), self.samples);
        let micros = |time: u64| time as f64 / 1e3;
        let clock = profile.clock.clone().unwrap_or_default();
        // The latest frame comes a quarter of a period before the cycle's end, and Sync0 after it.
        let shortest =
            u64::from(profile.shortest_period_ns).max(4 * u64::from(clock.sync1_shift_ns));
        if self.period < shortest {
            return refuse(
                "loop.period",
                format!("{name} needs a period of at least {} µs", micros(shortest)),
            );
        }
        if let Some(sync0) = self.devices[position].sync0_ns
            && (sync0 == 0 || !self.period.is_multiple_of(sync0.into()))
        {
            let step = micros(sync0.into());
            return refuse(
                "loop.period",
                format!("{name} needs a period that is a multiple of {step} µs"),
            );
        }
        if !profile.oversamples() {
            return Ok(());
        }
        if !clock.oversampling.contains(&samples) {
            let factors = clock.oversampling;
            return refuse(
                "loop.samples",
                format!("{name} cannot take {samples} samples a cycle; use one of {factors:?}"),
            );
        }
        let (apart, closest) = (
            self.period / samples as u64,
            u64::from(clock.shortest_sample_ns),
        );
        if apart < closest {
            let (key, remedy) = match samples {
                1 => ("loop.period", "lengthen loop.period"),
                _ => ("loop.samples", "lower loop.samples or lengthen loop.period"),
            };
            let (apart, closest) = (micros(apart), micros(closest));
            return refuse(
                key,
                format!(
                    "samples would be {apart} µs apart, and {name} needs {closest} µs; {remedy}"
                ),
            );
        }
        if !self.period.is_multiple_of(samples as u64) {
            let problem = format!(
                "{name} needs samples a whole number of nanoseconds apart; change it or loop.period"
            );
            return refuse("loop.samples", problem);
        }
        Ok(())
    }

    fn check_wire(&self, wire: &Wire) -> Result<(), Refusal> {
        let (name, object) = (self.name(wire.device), wire.object);
        let Some(placed) = self
            .profiles
            .get(wire.device)
            .and_then(|it| wire.place(it, self.samples))
        else {
            return refuse(
                "bus",
                format!("{name} does not map {object} in that direction, in up to 32 bits"),
            );
        };
        let exists = !matches!(wire.signal, Signal::Current(_, 2..) | Signal::Drive(2.., _));
        if !(exists && wire.scale.is_normal() && wire.zero.is_finite() && wire.range > 0.0) {
            return refuse(
                "bus",
                format!(
                    "{object} of {name} needs a finite scale other than 0, and a positive range"
                ),
            );
        }
        if wire.signal.is_sampled() && self.samples > 1 && placed.field.stride == 0 {
            let problem = format!(
                "{name} takes one sample a cycle; set it to 1, or use an oversampling terminal"
            );
            return refuse("loop.samples", problem);
        }
        Ok(())
    }

    /// The devices, in their order on the bus.
    pub fn devices(&self) -> &[Profile] {
        &self.profiles
    }

    /// The device at `position`, with all that its bring-up needs.
    ///
    /// # Panics
    /// If the bus has no such device.
    pub fn device(&self, position: usize) -> &Device {
        &self.devices[position]
    }

    /// The wiring.
    pub fn wires(&self) -> &[Wire] {
        &self.wires
    }

    /// A device for messages, such as "device 1 (EL3702)".
    pub fn name(&self, position: usize) -> String {
        let name = self
            .profiles
            .get(position)
            .map_or("not listed", |profile| &profile.name);
        format!("device {position} ({name})")
    }

    /// One cycle, in ns.
    pub fn period(&self) -> u64 {
        self.period
    }

    /// The samples in a cycle.
    pub fn samples(&self) -> usize {
        self.samples
    }

    /// How long outputs outlive the last frame, in ns.
    pub fn watchdog(&self) -> u64 {
        self.watchdog
    }

    /// The bytes of a cycle's frame.
    pub fn frame_length(&self) -> usize {
        self.frame_length_with(
            self.devices
                .iter()
                .any(|device| device.needs_separate_datagrams),
        )
    }

    /// How long a cycle's frame takes at 100 Mbit/s, with about 1 µs for each device, in ns.
    pub fn wire_time(&self) -> u64 {
        // Preamble, checksum and the gap between frames.
        80 * (self.frame_length() as u64 + 24) + 1000 * self.devices.len() as u64
    }

    /// The error of the device at `position`, whose `problem` follows its name.
    pub(super) fn blame(&self, position: usize, problem: impl ToString) -> BusError {
        BusError::Device {
            position,
            name: self.profiles[position].name.clone(),
            problem: problem.to_string(),
        }
    }

    pub(super) fn frame_length_with(&self, separate_datagrams: bool) -> usize {
        let image = self.image_length();
        let second = usize::from(separate_datagrams) * (DATAGRAM_OVERHEAD + image);
        (FRAME_OVERHEAD + image + second).max(MIN_FRAME)
    }

    pub(super) fn image_length(&self) -> usize {
        self.start(self.profiles.len())
    }

    /// Where a device's data starts in the process image, in bytes. Its inputs come back in the
    /// place of its outputs, as under TwinCAT: some chips take no other order.
    fn start(&self, position: usize) -> usize {
        let length = |profile: &Profile| {
            let side = |outputs| self.bytes(&profile.sync_managers, outputs);
            side(true).max(side(false))
        };
        self.profiles[..position].iter().map(length).sum()
    }

    /// Where a device's block starts in the process image, in bytes.
    pub(super) fn offset(&self, position: usize, block: usize) -> usize {
        let managers = &self.profiles[position].sync_managers;
        self.start(position) + self.bytes(&managers[..block], managers[block].is_output())
    }

    fn bytes(&self, managers: &[SyncManager], outputs: bool) -> usize {
        let side = managers
            .iter()
            .filter(|manager| manager.is_output() == outputs);
        side.map(|it| it.length(self.samples)).sum()
    }

    /// What a whole bus adds to the working counter: 1 for a device read, 2 for one written.
    pub(super) fn working_counter(&self) -> u16 {
        self.count_with_data(false) + 2 * self.count_with_data(true)
    }

    /// How many devices have `outputs`, or else inputs.
    pub(super) fn count_with_data(&self, outputs: bool) -> u16 {
        let fits = |it: &SyncManager| it.is_output() == outputs && it.length(1) > 0;
        let profiles = self.profiles.iter();
        profiles
            .filter(|it| it.sync_managers.iter().any(fits))
            .count() as u16
    }
}

fn refuse<T>(key: &'static str, problem: String) -> Result<T, Refusal> {
    Err(Refusal { key, problem })
}
