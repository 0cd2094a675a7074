//! The loop: wait, exchange, step, report.

mod realtime;
mod telemetry;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

pub use realtime::{Privileges, request_device_privileges, request_privileges};
pub use telemetry::{Durations, LoopEnd, Rings, Supervisor, Timed};

use crate::clock::{self, HostTime};
use crate::io::{FrameCounts, Inputs, Io, LATENCY_CYCLES, Outputs, Trouble};
use crate::{Command, Controller, Fault, State};

/// After an early end the loop cycles for this long, in s, so that a drive's quick stop is over
/// and the recording shows the force gone.
const TAIL: f64 = 20e-3;
/// How long a lock-step loop sleeps when it must wait for its supervisor, in ns.
const NAP: u64 = 50_000;

/// How a run is paced and when it ends.
#[derive(Debug, Clone)]
pub struct Plan<'a> {
    /// The run ends after this many cycles, or later if a robot must retract.
    pub cycles: u64,
    /// Whether a fault ends the run. If not, the loop cycles on and can be reset.
    pub ends_on_fault: bool,
    /// Whether lock-step time is slowed to the wall clock. It never misses a cycle.
    pub paced: bool,
    /// How long before a deadline the loop stops sleeping and spins, in ns. `None` for half a
    /// period, up to 100 µs.
    pub spin: Option<u64>,
    /// A flag that stops the run, besides [`Supervisor::stop`].
    pub interrupt: Option<&'a AtomicBool>,
    /// Cycles in which the loop acts as if it had stalled.
    pub stalls: Vec<Range<u64>>,
    /// Whether `stalls` and a simulated rig's timeline count from the first cycle in which the
    /// laws run, and not from cycle 0.
    pub timeline_waits: bool,
}

impl Plan<'_> {
    /// A run of `cycles` that ends on a fault.
    pub fn new(cycles: u64) -> Self {
        Self {
            cycles,
            ends_on_fault: true,
            paced: false,
            spin: None,
            interrupt: None,
            stalls: Vec::new(),
            timeline_waits: false,
        }
    }
}

/// How a run ended.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// Cycles stepped, missed ones included.
    pub cycles: u64,
    /// Cycles whose exchange the host was too late for.
    pub missed_cycles: u64,
    /// The fault that was latched at the end.
    pub fault: Option<Fault>,
    /// Whether it was stopped before its end.
    pub stopped: bool,
    /// Frames that went wrong.
    pub frames: FrameCounts,
}

/// The loop with all its memory.
pub struct Runner<'a, I> {
    controller: Controller,
    io: I,
    plan: Plan<'a>,
    rings: LoopEnd<'a>,
    inputs: Inputs,
    outputs: Outputs,
    /// The period in ns.
    period: u64,
    outcome: Outcome,
}

impl<'a, I: Io> Runner<'a, I> {
    /// Allocates what the loop needs. `controller` must not have stepped yet.
    pub fn new(controller: Controller, io: I, plan: Plan<'a>, rings: LoopEnd<'a>) -> Self {
        let timing = controller.coefficients().settings().timing;
        Self {
            controller,
            io,
            plan,
            rings,
            inputs: Inputs::new(timing.samples),
            outputs: Outputs::safe(timing.samples),
            period: (timing.period * 1e9).round() as u64,
            outcome: Outcome::default(),
        }
    }

    /// Runs to the end on the calling thread. However that comes, a panic too, the rig is shut
    /// down before this returns.
    pub fn run(&mut self) -> Outcome {
        let panicked = catch_unwind(AssertUnwindSafe(|| self.cycle_to_end())).is_err();
        self.io.shut_down();
        self.outcome.fault = self
            .controller
            .state()
            .fault()
            .or(panicked.then_some(Fault::Panic));
        self.outcome.frames = self.io.frame_counts();
        self.outcome
    }

    /// The rig.
    pub fn io(&self) -> &I {
        &self.io
    }

    /// An exchange that cannot start within half a period of its deadline is skipped, since its
    /// outputs would play in the wrong cycle. The step still runs for it, on the model alone, so
    /// time stays a count of samples and the next exchange carries the right block.
    fn cycle_to_end(&mut self) {
        let tail = self
            .controller
            .coefficients()
            .settings()
            .timing
            .cycles(TAIL)
            .max(LATENCY_CYCLES as u64 + 2);
        let (mut end, mut disarmed) = (u64::MAX, false);
        let (mut pace, mut missed_before) = (clock::now(), false);
        let mut origin = if self.plan.timeline_waits {
            u64::MAX
        } else {
            0
        };
        self.io.count_timeline_from(origin);
        for cycle in 0.. {
            let due = self.io.due(cycle);
            let woke = match due {
                Some(due) => clock::wait_until(
                    due,
                    self.plan.spin.unwrap_or((self.period / 2).min(100_000)),
                ),
                None => self.wait_in_lock_step(cycle, end != u64::MAX, &mut pace),
            };
            let late = due.map_or(0, |due| woke - due);
            let stalls = |stall: &Range<u64>| cycle >= origin && stall.contains(&(cycle - origin));
            let missed = late > self.period / 2 || self.plan.stalls.iter().any(stalls);
            if missed {
                self.inputs.trouble = Some(Trouble::Missed);
            } else {
                self.io.exchange(cycle, &self.outputs, &mut self.inputs);
            }
            // The rig reports a miss too, if the frame left in time but passed it a cycle late.
            self.outcome.missed_cycles += u64::from(self.inputs.trouble == Some(Trouble::Missed));
            let exchanged = clock::now();

            let faulted = self.plan.ends_on_fault && self.controller.state().fault().is_some();
            if end == u64::MAX && (faulted || self.is_stopped()) {
                self.outcome.stopped = !faulted;
                self.order(cycle, &Command::Halt);
                end = cycle + tail;
            } else if end == u64::MAX && !disarmed {
                self.rings
                    .take_commands(cycle, |command| self.controller.command(command));
                // The last block that this run computes is already the safe one.
                if cycle + 1 >= self.plan.cycles || self.rings.flags.finish.load(Ordering::Acquire)
                {
                    self.order(cycle, &Command::Disarm);
                    disarmed = true;
                }
            }
            let record = self.controller.step(&self.inputs, &mut self.outputs);
            if origin == u64::MAX && record.state == State::Running {
                origin = cycle;
                self.io.count_timeline_from(origin);
            }

            let nanos = |time: u64| time.min(u64::from(u32::MAX)) as u32;
            let durations = match missed {
                true => Durations {
                    wake: if missed_before { 0 } else { nanos(late) },
                    ..Durations::default()
                },
                false => Durations {
                    wake: nanos(late),
                    exchange: nanos(exchanged - woke),
                    compute: nanos(clock::now() - exchanged),
                },
            };
            self.rings
                .publish(record, durations, self.controller.samples());
            missed_before = missed;
            self.outcome.cycles = cycle + 1;
            if disarmed && end == u64::MAX && !record.state.is_live() {
                end = if record.robot.is_some() {
                    cycle + tail
                } else {
                    cycle
                };
            }
            if cycle >= end {
                return;
            }
        }
    }

    fn order(&mut self, cycle: u64, command: &Command) {
        self.controller.command(command);
        self.rings.report(cycle, command);
    }

    fn is_stopped(&self) -> bool {
        self.rings.flags.stop.load(Ordering::Acquire)
            || self
                .plan
                .interrupt
                .is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Simulated time can wait, so it waits for room in the rings rather than drop a record.
    fn wait_in_lock_step(&self, cycle: u64, ending: bool, pace: &mut HostTime) -> HostTime {
        let flags = self.rings.flags;
        let held = || {
            !ending
                && cycle >= flags.horizon.load(Ordering::Acquire)
                && !flags.finish.load(Ordering::Acquire)
        };
        let full = || {
            !self.rings.has_room(self.inputs.samples.len())
                && !flags.abandoned.load(Ordering::Acquire)
        };
        while (held() && !self.is_stopped()) || full() {
            clock::sleep_until(clock::now() + NAP);
        }
        if self.plan.paced {
            // Sleep a millisecond at a time, and do not race to make up for a long delay.
            let now = clock::now();
            *pace = (*pace + self.period).max(now.saturating_sub(100_000_000));
            if *pace > now + 1_000_000 {
                clock::sleep_until(*pace);
            }
        }
        clock::now()
    }
}
