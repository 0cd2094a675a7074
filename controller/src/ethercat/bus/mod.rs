//! A running bus.

mod exchange;
mod transitions;

use super::access::Access;
use super::follower::Follower;
use super::image::Image;
use super::pump::{Patience, Pump};
use super::{BusError, FrameObserver, Layout, Link, Tapped};
use crate::clock::HostTime;
use crate::io::{FrameCounts, Inputs, Io, Outputs, Trouble};

/// An EtherCAT bus as the loop's [`Io`].
///
/// It has reached OP once, and waits in SAFE-OP, where no watchdog runs, for as long as it takes
/// the loop to start. The first [`Io::due`] takes it back to OP. Dropping it shuts it down.
pub struct Bus<L: Link> {
    link: L,
    cycle: Cycle,
}

/// All of a bus but its link, so that it is compiled once.
struct Cycle {
    layout: Layout,
    pump: Pump,
    image: Image,
    follower: Follower,
    reference: Option<usize>,
    working_counter: u16,
    /// The part of that which the last frame of outputs alone gave.
    written: u16,
    /// Whether reading and writing take a datagram each, in place of LRW.
    has_separate_datagrams: bool,
    safe: Outputs,
    /// Takes the inputs of the frames that are not the loop's.
    discarded: Inputs,
    /// The tick of exchange 0, once the loop has started.
    first_tick: Option<u64>,
    /// The device to ask first when the bus is not whole.
    suspect: usize,
    is_shut_down: bool,
    warnings: Vec<String>,
}

impl<L: Link> Bus<L> {
    /// Checks that the devices on `link` are those of `layout`, sets them up, and proves that
    /// they reach OP. All outputs stay safe.
    pub fn open(mut link: L, layout: Layout) -> Result<Self, BusError> {
        let cycle = Cycle::open(&mut link, layout)?;
        Ok(Self { link, cycle })
    }

    /// Like [`Self::open`], and shows `observer` every frame of the bring-up.
    pub fn open_observed(
        mut link: L,
        layout: Layout,
        observer: FrameObserver<'_>,
    ) -> Result<Self, BusError> {
        let cycle = Cycle::open(&mut Tapped::new(&mut link, observer), layout)?;
        Ok(Self { link, cycle })
    }

    /// Places each cycle's first frame for a loop that calls [`Io::read`] and [`Io::write`], from
    /// a frame's measured round trip. Refuses if a period has no room for both.
    pub fn place_two_frames(&mut self) -> Result<(), BusError> {
        let trip = self.cycle.round_trip(&mut self.link)?;
        let Cycle {
            layout, follower, ..
        } = &mut self.cycle;
        let period = layout.period();
        // At its shortest period, a device has a quarter of that to get its inputs ready.
        let slowest = layout
            .devices()
            .iter()
            .map(|device| device.shortest_period_ns)
            .max();
        let earliest = (period / 8).max(u64::from(slowest.unwrap_or(0)) / 4);
        if earliest + trip > period * 5 / 8 {
            return Err(BusError::Bus(format!(
                "a frame takes {} µs to return, which leaves no time for a second one in the cycle; \
                 lengthen loop.period to {} µs or more, or take loop.latency_cycles = 3",
                trip.div_ceil(1000),
                (3 * trip).div_ceil(1000).max(period / 1000 + 1),
            )));
        }
        follower.make_room_for_second_frame(trip, earliest);
        tracing::debug!(round_trip_ns = trip, "placed two frames in the cycle");
        Ok(())
    }

    /// What did not stop the bus from coming up, but should be shown.
    pub fn warnings(&self) -> &[String] {
        &self.cycle.warnings
    }

    /// The link.
    pub fn link(&self) -> &L {
        &self.link
    }

    /// The link, to change.
    pub fn link_mut(&mut self) -> &mut L {
        &mut self.link
    }
}

impl<L: Link> Io for Bus<L> {
    fn due(&mut self, cycle: u64) -> Option<HostTime> {
        let tick = self.cycle.start(&mut self.link) + cycle;
        (!self.link.is_lock_step()).then(|| self.cycle.follower.due(tick))
    }

    fn is_lock_step(&self) -> bool {
        self.link.is_lock_step()
    }

    fn exchange(&mut self, cycle: u64, outputs: &Outputs, inputs: &mut Inputs) {
        let tick = self.cycle.start(&mut self.link) + cycle;
        inputs.trouble = self
            .cycle
            .exchange(&mut self.link, tick, Some(outputs), inputs)
            .err();
    }

    fn read(&mut self, cycle: u64, inputs: &mut Inputs) {
        let tick = self.cycle.start(&mut self.link) + cycle;
        inputs.trouble = (self.cycle.exchange(&mut self.link, tick, None, inputs)).err();
    }

    fn write(&mut self, cycle: u64, outputs: &Outputs) -> Result<(), Trouble> {
        let tick = self.cycle.start(&mut self.link) + cycle;
        self.cycle.write(&mut self.link, tick, outputs)
    }

    fn shut_down(&mut self) {
        self.cycle.shut_down(&mut self.link);
    }

    fn frame_counts(&self) -> FrameCounts {
        self.cycle.pump.counts()
    }
}

impl<L: Link> Drop for Bus<L> {
    fn drop(&mut self) {
        self.shut_down();
    }
}

impl Cycle {
    fn access<'a>(&'a mut self, link: &'a mut dyn Link, patience: Patience) -> Access<'a> {
        Access {
            pump: &mut self.pump,
            link,
            patience,
        }
    }
}
