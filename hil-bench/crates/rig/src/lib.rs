//! The virtual rig: software SubDevices that answer real frames, with the world behind them.
//!
//! The world rests until every device is in OP with process data flowing, and its first sample
//! is the start of the devices' next cycle. When a MainDevice sets the bus up again, it gets a
//! new world.
//!
//! The Rust items of this crate are internal to hil-bench, and may change in any release.

mod chip;
pub mod device;
mod faults;
pub mod fmu;
mod memory;
mod segment;
mod simulated;
mod twin;
mod wire;

use std::ops::Range;

use controller::Settings;
use controller::clock::HostTime;
use controller::ethercat::register::{self, OP, SAFE_OP};
use controller::ethercat::{Layout, Signal, Wire, frame};
use controller::plant::{InjectedFault, SimulatedRig, World};

pub use chip::{Cable, Model};
pub use memory::MemoryLink;
pub use simulated::{LinkToRig, SimulatedBus};
pub use twin::Twin;
pub use wire::{LockStepWire, Peer, serve};

use chip::Place;
use device::DeviceDescription;
use twin::Terminals;

/// The most time that the world makes up for at once, in ns. Beyond it the world slips.
const LONGEST_CATCH_UP: u64 = 2_000_000_000;

/// A checked bus, with the world that is behind it.
#[derive(Debug, Clone)]
pub struct Description {
    /// The devices, the rates, and the wiring that the controller believes in.
    pub layout: Layout,
    /// The true wiring and scales, which a test may set apart from the controller's.
    pub wires: Vec<Wire>,
    /// What each device really is. Its twin holds a controller to that.
    pub devices: Vec<DeviceDescription>,
    /// Whether the twins leave out the filters ahead of their converters.
    pub has_ideal_converters: bool,
    /// The settings at the start.
    pub settings: Settings,
    /// What is simulated.
    pub simulation: SimulatedRig,
}

/// What becomes of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// Nothing returns.
    Lost,
    /// It returns this many times, after this many ns.
    Returned {
        /// 1, or 2 for a duplicate.
        copies: usize,
        /// The delay.
        after: u64,
    },
}

/// What happened at the plant since the world last started. No controller can see it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Observed {
    /// The largest true force along an axis, in N.
    pub peak_force: f64,
    /// The same in the latest cycle that is complete.
    pub cycle_force: f64,
    /// When the last process data arrived, on the bus clock, in ns.
    pub last_frame: u64,
    /// The end of the last sample in which the actuator was driven, on the bus clock, in ns.
    pub last_driven: u64,
    /// The frames of process data that arrived.
    pub frames: u64,
}

/// The devices and the world.
pub struct Rig {
    /// The devices, in their order on the bus.
    pub twins: Vec<Twin>,
    /// What happened at the plant. A test may reset it.
    pub observed: Observed,
    settings: Settings,
    world: World,
    terminals: Terminals,
    period: u64,
    /// When the world's first sample is, once that is known.
    start: Option<u64>,
    /// The present sample's place in its cycle, and the largest force in that cycle so far.
    slot: usize,
    force: f64,
    /// The host's clock at the last call, and the bus clock then.
    host_time: Option<HostTime>,
    time: u64,
    /// The relative error of the bus clock's rate, and the fraction of a ns that it has left.
    drift: (f64, f64),
    /// Each fault, with the exchanges during which it is present.
    faults: Vec<(InjectedFault, Range<u64>)>,
    fate: Fate,
    /// Whether the cable is out, which unlike a lost frame also stops those that are not cyclic.
    is_unplugged: bool,
}

const PROMPT: Fate = Fate::Returned {
    copies: 1,
    after: 0,
};

impl Rig {
    /// The rig of `description`, just powered on.
    pub fn new(description: &Description) -> Self {
        let (layout, settings) = (&description.layout, &description.settings);
        let twin = |(device, place): (&DeviceDescription, Place)| {
            let wires = description
                .wires
                .iter()
                .filter(|wire| wire.device == place.position);
            let mut device = device.clone();
            if description.has_ideal_converters {
                device.response.bandwidth = None;
            }
            Twin::new(device, wires.copied().collect(), place)
        };
        let places = Place::row(description.devices.len());
        let world = World::of(settings, &description.simulation);
        let mut terminals = Terminals {
            sensor_range: world.sensor_range(),
            ..Terminals::default()
        };
        // A machine that the set-up gives no such line has no such input, and is always on.
        let is_unwired = |signal| layout.wires().iter().all(|wire| wire.signal != signal);
        terminals.controls.enable = is_unwired(Signal::Enable);
        terminals.controls.cutting = is_unwired(Signal::Cutting);
        terminals.status.drives = world.status().drives;
        Self {
            twins: description.devices.iter().zip(places).map(twin).collect(),
            observed: Observed::default(),
            settings: *settings,
            world,
            terminals,
            period: layout.period(),
            start: None,
            slot: 0,
            force: 0.0,
            host_time: None,
            time: 0,
            drift: (0.0, 0.0),
            faults: description
                .simulation
                .faults
                .iter()
                .map(|fault| (*fault, fault.cycles(&settings.timing)))
                .collect(),
            fate: PROMPT,
            is_unplugged: false,
        }
    }

    /// Hangs each device after the first on one of these `cables`, in place of the row.
    pub fn branch(&mut self, cables: &[Cable]) {
        for (twin, place) in self.twins.iter_mut().zip(Place::tree(cables)) {
            twin.move_to(place);
        }
    }

    /// The world. For tests: no controller can see it.
    pub fn world(&self) -> &World {
        &self.world
    }

    /// Counts this world's timeline from `cycle` and not from 0. With `u64::MAX` it waits.
    pub fn count_timeline_from(&mut self, cycle: u64) {
        self.world.count_timeline_from(cycle);
    }

    /// Whether the actuator was driven during the last `time` ns.
    pub fn was_driven_within(&self, time: u64) -> bool {
        self.observed.last_driven > self.time.saturating_sub(time)
    }

    /// Lets time pass until `now` on the host's clock.
    pub fn advance(&mut self, now: HostTime) {
        let elapsed = now.saturating_sub(*self.host_time.get_or_insert(now));
        self.host_time = self.host_time.max(Some(now));
        let gained = self.drift.0 * elapsed as f64 + self.drift.1;
        self.drift.1 = gained - (gained as i64) as f64;
        self.time += elapsed.saturating_add_signed(gained as i64);

        let Some(mut start) = self.start else {
            for twin in &mut self.twins {
                twin.run(self.time, self.time, true, &mut self.terminals);
            }
            return;
        };
        if elapsed > LONGEST_CATCH_UP {
            start += (elapsed - LONGEST_CATCH_UP) / self.period * self.period;
            self.start = Some(start);
        }
        let samples = self.settings.timing.samples;
        let interval = self.period / samples as u64;
        let mut cycle = self.world.sample() / samples as u64;
        loop {
            let time = start + cycle * self.period + self.slot as u64 * interval;
            if time > self.time {
                break;
            }
            self.take_sample(cycle, time, interval);
            self.slot += 1;
            if self.slot == samples {
                (self.slot, cycle) = (0, cycle + 1);
            }
        }
    }

    fn take_sample(&mut self, cycle: u64, time: u64, interval: u64) {
        let starts_cycle = self.slot == 0;
        if starts_cycle {
            self.observed.cycle_force = std::mem::take(&mut self.force);
            self.terminals.status = self.world.status();
            // Exchange c takes place in cycle c + 1.
            let exchange = cycle.checked_sub(1);
            self.inject(exchange.and_then(|exchange| self.world.origin().cycles_to(exchange)));
        }
        self.terminals.reading = self.world.sense();
        for twin in &mut self.twins {
            twin.run(time, time + interval / 2, starts_cycle, &mut self.terminals);
        }
        let Terminals {
            actuation,
            controls,
            ..
        } = &self.terminals;
        if starts_cycle {
            self.world.control(controls);
        }
        self.world.advance(actuation);
        self.force = self.force.max(self.world.actuator_force().peak());
        self.observed.peak_force = self.observed.peak_force.max(self.force);
        if *actuation != Default::default()
            || controls.drives.iter().any(|drive| drive.control_word != 0)
        {
            self.observed.last_driven = time + interval;
        }
    }

    /// Passes `frame` along the devices at `now` on the host's clock, changing it in place.
    pub fn pass(&mut self, frame: &mut [u8], now: HostTime) -> Fate {
        self.advance(now);
        let datagrams = frame::datagrams(frame);
        let is_cyclic = datagrams.iter().any(segment::is_logical);
        // A MainDevice starts by counting the devices. For a new one the cable is back in.
        let is_newcomer = datagrams
            .first()
            .is_some_and(|it| it.command == frame::BRD && it.register == register::TYPE);
        if is_newcomer {
            self.stop();
            self.world.count_timeline_from(0);
            self.world.switch_on();
        }
        let fate = if is_cyclic { self.fate } else { PROMPT };
        if datagrams.is_empty() || self.is_unplugged || fate == Fate::Lost {
            return Fate::Lost;
        }
        self.attend();
        let was_in_op = self.all_are_in(OP);
        for datagram in &datagrams {
            segment::pass(&mut self.twins, datagram, frame, self.time);
        }
        self.attend();
        if is_cyclic && was_in_op && self.start.is_none() {
            self.begin();
        } else if !is_cyclic && was_in_op && self.all_are_in(SAFE_OP) {
            self.stop();
        }
        if is_cyclic {
            self.observed.last_frame = self.time;
            self.observed.frames += 1;
        }
        fate
    }

    fn all_are_in(&self, state: u16) -> bool {
        self.twins.iter().all(|twin| twin.state() == state)
    }

    fn attend(&mut self) {
        for twin in &mut self.twins {
            twin.attend(self.time, &mut self.terminals);
        }
    }

    fn begin(&mut self) {
        self.world.switch_on();
        let paced = self
            .twins
            .iter()
            .find_map(Twin::next_cycle)
            .filter(|next| next.saturating_sub(self.time) <= self.period);
        self.start = Some(paced.unwrap_or(self.time + self.period * 3 / 4));
        self.observed = Observed::default();
    }

    /// Puts the world back to rest.
    fn stop(&mut self) {
        if self.start.take().is_some() && self.world.sample() > 0 {
            self.world.switch_off();
            (self.slot, self.force) = (0, 0.0);
            self.terminals.reading = Default::default();
            self.terminals.status = controller::io::Status {
                drives: self.world.status().drives,
                ..Default::default()
            };
            self.inject(None);
        }
    }
}
