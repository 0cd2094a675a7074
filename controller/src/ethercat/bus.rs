//! A running bus.

use ethercrab::Command;
use ethercrab::error::Error;
use futures_lite::future::zip;

use super::bring_up::{self, DEFAULT_WATCHDOG, STATE_TIMEOUT};
use super::follower::{Follower, Passage};
use super::image::Image;
use super::main_device::{Access, station};
use super::pump::{Patience, Pump};
use super::register::{self, ERROR, INIT, OP, SAFE_OP, STATE};
use super::{BusError, Layout, Link, survey};
use crate::clock::HostTime;
use crate::io::{FrameCounts, Inputs, Io, Outputs, Trouble};

/// How long a frame outside the loop's cycles is waited for, in ns.
const GRACE: u64 = 20_000_000;
/// The time between requests for a state, in ns.
const REQUEST_INTERVAL: u64 = 20_000_000;
/// How long a bus may be silent while its state changes, in ns.
const SILENCE: u64 = 2_000_000_000;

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

/// What a cycle's frame brought, besides the image.
#[derive(Clone, Copy)]
struct Reply {
    bus_time: u32,
    working_counter: u16,
    /// The states of all devices, ORed.
    states: u16,
    devices: u16,
}

impl<L: Link> Bus<L> {
    /// Checks that the devices on `link` are those of `layout`, sets them up, and proves that
    /// they reach OP. All outputs stay safe.
    pub fn open(mut link: L, layout: Layout) -> Result<Self, BusError> {
        let cycle = Cycle::open(&mut link, layout)?;
        Ok(Self { link, cycle })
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

    fn exchange(&mut self, cycle: u64, outputs: &Outputs, inputs: &mut Inputs) {
        let tick = self.cycle.start(&mut self.link) + cycle;
        inputs.trouble = self
            .cycle
            .exchange(&mut self.link, tick, outputs, inputs)
            .err();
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
    fn open(link: &mut dyn Link, layout: Layout) -> Result<Self, BusError> {
        let mut pump = Pump::new();
        let configured = bring_up::configure(
            &mut Access {
                pump: &mut pump,
                link,
                patience: Patience::Ample,
            },
            &layout,
        )?;
        let mut cycle = Self {
            pump,
            image: Image::new(&layout, &configured.wires),
            follower: configured.follower,
            reference: configured.reference,
            working_counter: layout.working_counter(),
            safe: Outputs::safe(layout.samples()),
            discarded: Inputs::new(layout.samples()),
            first_tick: None,
            suspect: 0,
            is_shut_down: false,
            warnings: configured.warnings,
            layout,
        };
        cycle.prove(link).inspect_err(|_| cycle.shut_down(link))?;
        Ok(cycle)
    }

    fn prove(&mut self, link: &mut dyn Link) -> Result<(), BusError> {
        // This thread is not real-time, so the short watchdog has to wait.
        let lenient = DEFAULT_WATCHDOG.max(self.layout.watchdog());
        self.set_watchdogs(link, lenient)?;
        self.demand(link, SAFE_OP, "did not reach SAFE-OP")?;
        let reply = self.demand(link, OP, "did not reach OP")?;
        if reply.working_counter != self.working_counter {
            let (found, expected) = (reply.working_counter, self.working_counter);
            return Err(BusError::Bus(format!(
                "the working counter is {found} of {expected} with every device in OP; a profile does not fit its device"
            )));
        }
        self.access(link, Patience::Ample).request(SAFE_OP)?;
        self.demand(link, SAFE_OP, "did not return to SAFE-OP")?;
        self.set_watchdogs(link, self.layout.watchdog())
    }

    fn set_watchdogs(&mut self, link: &mut dyn Link, time: u64) -> Result<(), BusError> {
        let mut access = Access {
            pump: &mut self.pump,
            link,
            patience: Patience::Ample,
        };
        bring_up::set_watchdogs(&mut access, &self.layout, time)
    }

    fn access<'a>(&'a mut self, link: &'a mut dyn Link, patience: Patience) -> Access<'a> {
        Access {
            pump: &mut self.pump,
            link,
            patience,
        }
    }

    /// Like [`Self::reach`], but finds out who is to blame.
    fn demand(
        &mut self,
        link: &mut dyn Link,
        state: u16,
        failure: &str,
    ) -> Result<Reply, BusError> {
        if let Some((_, reply)) = self.reach(link, state) {
            return Ok(reply);
        }
        let mut access = Access {
            pump: &mut self.pump,
            link,
            patience: Patience::Ample,
        };
        let names = self
            .layout
            .devices()
            .iter()
            .map(|profile| profile.name.as_str());
        let culprit = survey::straggler(&mut access, names, state, failure)?;
        Err(culprit.unwrap_or_else(|| BusError::Bus(format!("the bus {failure}"))))
    }

    /// Asks for `state`, and keeps safe outputs flowing until all devices are in it, so that the
    /// quick ones do not starve while the slow ones get there. Returns the tick that showed it.
    fn reach(&mut self, link: &mut dyn Link, state: u16) -> Option<(u64, Reply)> {
        let start = link.now();
        let (mut heard, mut next_request) = (start, start);
        let (mut refusals, mut acknowledged) = (0, false);
        while link.now() - start < STATE_TIMEOUT && link.now() - heard < SILENCE {
            let Some((tick, reply)) = self.idle(link, GRACE) else {
                continue;
            };
            heard = link.now();
            if self.is_whole(&reply, state) {
                return Some((tick, reply));
            } else if heard >= next_request {
                // A terminal without firmware shows the acknowledgement as an error of its own,
                // so each is followed by a plain request.
                acknowledged = reply.states & ERROR != 0 && !acknowledged;
                refusals += u32::from(acknowledged);
                if refusals > 5 {
                    return None;
                }
                let request = if acknowledged { state | ERROR } else { state };
                let _ = self
                    .access(link, Patience::Until(heard + GRACE))
                    .request(request);
                next_request = heard + REQUEST_INTERVAL;
            }
        }
        None
    }

    /// Sends safe outputs at the next tick. Returns the tick in which they really passed.
    fn idle(&mut self, link: &mut dyn Link, grace: u64) -> Option<(u64, Reply)> {
        let tick = self.follower.next_tick(link.now());
        self.image.encode(tick, &self.safe);
        link.wait_until(self.follower.due(tick));
        let deadline = link.now() + grace;
        let reply = self.transfer(link, deadline)?;
        let Passage::In(tick) = self.observe(tick, &reply, true) else {
            return None;
        };
        let _ = self.image.decode(tick, &mut self.discarded);
        Some((tick, reply))
    }

    /// Takes the bus to OP the first time, and returns the tick of exchange 0. If it does not get
    /// there, the exchanges will say why.
    fn start(&mut self, link: &mut dyn Link) -> u64 {
        if let Some(tick) = self.first_tick {
            return tick;
        }
        // The clocks have run free during the wait.
        let warm_up = if link.is_lock_step() {
            2
        } else {
            (20_000_000 / self.layout.period()).max(8)
        };
        let until = link.now() + warm_up * self.layout.period();
        while link.now() < until {
            self.idle(link, GRACE);
        }
        let reached = self.reach(link, OP).map(|(tick, _)| tick);
        // Cycle 0 is the first that is wholly in OP. Its samples come with the frame after next.
        let first = reached.unwrap_or_else(|| self.follower.next_tick(link.now())) + 2;
        if self.follower.next_tick(link.now()) < first {
            self.idle(link, self.layout.period() * 7 / 8);
        }
        *self.pump.counts_mut() = FrameCounts::default();
        *self.first_tick.insert(first)
    }

    fn exchange(
        &mut self,
        link: &mut dyn Link,
        tick: u64,
        outputs: &Outputs,
        inputs: &mut Inputs,
    ) -> Result<(), Trouble> {
        let due = self.follower.due(tick);
        let deadline = due + self.layout.period() * 7 / 8;
        self.image.encode(
            tick,
            if self.is_shut_down {
                &self.safe
            } else {
                outputs
            },
        );
        if link.is_lock_step() {
            link.wait_until(due);
        }
        let Some(reply) = self.transfer(link, deadline) else {
            self.pump.counts_mut().lost += 1;
            return Err(Trouble::NoReply);
        };
        let whole = self.is_whole(&reply, OP) && reply.working_counter == self.working_counter;
        let outcome = if whole {
            match self.observe(tick, &reply, false) {
                Passage::In(passed) if passed == tick => self.image.decode(tick, inputs),
                Passage::In(_) => Err(Trouble::Missed),
                Passage::Adrift => Err(Trouble::ClockDrift),
            }
        } else {
            Err(self.diagnose(link, &reply, deadline))
        };
        if let (Err(_), Some((device, true))) = (outcome, self.image.emergency_stop()) {
            // A device that is silent leaves zeros, which would read as an open circuit.
            let mut access = self.access(link, Patience::Until(deadline));
            inputs.status.emergency_stop |= whole
                || access
                    .state(device)
                    .is_ok_and(|(it, _)| it & (SAFE_OP | OP) != 0);
        }
        outcome
    }

    fn is_whole(&self, reply: &Reply, state: u16) -> bool {
        reply.states & (STATE | ERROR) == state
            && usize::from(reply.devices) == self.layout.devices().len()
    }

    fn observe(&mut self, tick: u64, reply: &Reply, acquiring: bool) -> Passage {
        match self.reference {
            Some(_) if usize::from(reply.devices) == self.layout.devices().len() => self
                .follower
                .observe(tick, self.pump.last_trip(), reply.bus_time, acquiring),
            _ => Passage::In(tick),
        }
    }

    /// One frame: the reference's time for the other clocks, the image, and everyone's state.
    fn transfer(&mut self, link: &mut dyn Link, deadline: HostTime) -> Option<Reply> {
        let Image { sent, received, .. } = &mut self.image;
        let reference = station(self.reference.unwrap_or(0));
        let reply = self
            .pump
            .run(link, Patience::Until(deadline), async |main| {
                let time = Command::frmw(reference, register::SYSTEM_TIME)
                    .ignore_wkc()
                    .receive::<u32>(main);
                let data = Command::lrw(0)
                    .ignore_wkc()
                    .send_receive_slice(main, &**sent);
                let states = Command::brd(register::AL_STATUS)
                    .ignore_wkc()
                    .receive_slice(main, 2);
                let (time, (data, states)) = zip(time, zip(data, states)).await;
                let (data, states) = (data.ok()?, states.ok()?);
                received.copy_from_slice(&data);
                Some(Reply {
                    bus_time: time.ok()?,
                    states: super::frame::word(&states, 0),
                    // ethercrab tells a working counter only when it is not the one expected.
                    working_counter: working_counter(data.wkc(0).err()),
                    devices: working_counter(states.wkc(0).err()),
                })
            });
        reply.ok().flatten()
    }

    /// Asks the devices in turn, for as long as the cycle allows. The next one carries on.
    fn diagnose(&mut self, link: &mut dyn Link, reply: &Reply, deadline: HostTime) -> Trouble {
        let count = self.layout.devices().len();
        for _ in 0..count {
            let device = self.suspect;
            if link.now() >= deadline {
                break;
            }
            match self.access(link, Patience::Until(deadline)).state(device) {
                Ok((status, _)) if status & (STATE | ERROR) == OP => {
                    self.suspect = (device + 1) % count
                }
                Ok((status, code)) => {
                    // One that is counted but deaf to its address has been switched off and on.
                    let is_reborn = status == 0 && usize::from(reply.devices) == count;
                    let status = if is_reborn { INIT } else { status };
                    return Trouble::DeviceState {
                        device: device as u16,
                        status,
                        code,
                    };
                }
                Err(_) => break,
            }
        }
        Trouble::WorkingCounter {
            expected: self.working_counter,
            found: reply.working_counter,
        }
    }

    fn shut_down(&mut self, link: &mut dyn Link) {
        if std::mem::replace(&mut self.is_shut_down, true) {
            return;
        }
        let counts = self.pump.counts();
        // At once, to replace the block that is waiting to play; then in step until that has.
        let now = link.now();
        self.image.encode(self.follower.next_tick(now), &self.safe);
        self.transfer(link, now + self.layout.period());
        for _ in 0..2 {
            self.idle(link, self.layout.period());
        }
        for _ in 0..3 {
            let patience = Patience::Until(link.now() + GRACE);
            if self.access(link, patience).request(INIT).is_ok() {
                break;
            }
        }
        *self.pump.counts_mut() = counts;
    }
}

fn working_counter(mismatch: Option<Error>) -> u16 {
    match mismatch {
        Some(Error::WorkingCounter { received, .. }) => received,
        _ => 0,
    }
}
