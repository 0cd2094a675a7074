//! The loop: wait, exchange, step, report.

mod integrator;
mod realtime;
mod telemetry;
mod transport;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

pub use integrator::Integrator;
pub use realtime::{Privileges, request_device_privileges, request_privileges};
pub use telemetry::{Durations, LoopEnd, Rings, Stage, Supervisor, Timed};
pub use transport::Transport;

use crate::clock;
use crate::io::{FrameCounts, Inputs, Io, Outputs, Trouble};
use crate::preflight::{Probe, Probing, Progress, Scrutiny};
use crate::record::CycleRecord;
use crate::time::{Cycles, Nanos, Origin};
use crate::{Command, Controller, Fault};

/// After an early end the loop cycles for this long, in s, so that a drive's quick stop is over
/// and the recording shows the force gone.
const TAIL: f64 = 20e-3;
/// How long a real-time loop stays armed while nobody reads its records, in s.
const UNWATCHED: f64 = 1.0;
/// How long a lock-step loop sleeps when it must wait for its supervisor.
const NAP: Nanos = Nanos(50_000);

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

/// Where a run stands.
///
/// ```text
/// Checking --> Working --the time is up--> Disarming --the actuator is off--> Ending
///                 +----------------------------+------------a stop, a fault-----^
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    /// The pre-flight check. However it ends, the run follows, with its cycles numbered from 0.
    Checking,
    /// It takes commands.
    Working,
    /// It takes no more, and waits for a robot to retract.
    Disarming,
    /// The outputs are safe, and it cycles on through `last`.
    Ending { last: Cycles },
}

/// When a cycle began, and how long after its deadline.
#[derive(Clone, Copy)]
struct Wake {
    at: Nanos,
    /// `None` in lock-step time, which has no deadlines.
    late: Option<Nanos>,
}

/// The loop with all its memory.
pub struct Runner<'a, I> {
    controller: Controller,
    io: I,
    transport: Transport,
    integrator: Option<Integrator>,
    plan: Plan<'a>,
    rings: LoopEnd<'a>,
    inputs: Inputs,
    outputs: Outputs,
    period: Nanos,
    /// [`TAIL`], and at least as long as the last outputs take to play.
    tail: Cycles,
    phase: Phase,
    /// The rig's cycle that is cycle 0 of the run, and the frames that went wrong before it.
    first: Cycles,
    earlier_frames: FrameCounts,
    /// In the rig's cycles.
    origin: Origin,
    stop: Option<&'a AtomicBool>,
    /// For how long the supervisor has not looked for a record.
    unwatched: Cycles,
    /// When the last cycle of paced lock-step time was due.
    pace: Nanos,
    missed_last: bool,
    outcome: Outcome,
}

impl<'a, I: Io> Runner<'a, I> {
    /// Allocates what the loop needs. `controller` must not have stepped yet.
    pub fn new(controller: Controller, io: I, plan: Plan<'a>, rings: LoopEnd<'a>) -> Self {
        let timing = controller.coefficients().settings().timing;
        Self {
            tail: Cycles(timing.cycles(TAIL)).max(controller.coefficients().latency().bus + 2),
            origin: match plan.timeline_waits {
                true => Origin::WAITING,
                false => Origin::default(),
            },
            transport: Transport::new(controller.coefficients().specification().schedule()),
            integrator: Integrator::new(&controller.coefficients().specification()),
            controller,
            io,
            plan,
            rings,
            inputs: Inputs::new(timing.samples),
            outputs: Outputs::safe(timing.samples),
            period: Nanos::from_seconds(timing.period),
            phase: Phase::Working,
            first: Cycles(0),
            earlier_frames: FrameCounts::default(),
            stop: None,
            unwatched: Cycles(0),
            pace: Nanos(0),
            missed_last: false,
            outcome: Outcome::default(),
        }
    }

    /// Arms the rig and checks it before cycle 0. The check's own cycles are published first,
    /// marked by their [`Stage`]. The plan, commands and timeline count from its end, and a
    /// check that fails leaves its fault latched there.
    #[must_use]
    pub fn with_preflight(mut self, scrutiny: Scrutiny) -> Self {
        self.controller.command(&Command::Arm);
        self.controller.command(&Command::Check(scrutiny));
        (self.phase, self.origin) = (Phase::Checking, Origin::WAITING);
        self
    }

    /// Adds `probe` to the check of [`Self::with_preflight`]. The supervisor must then answer with
    /// [`Supervisor::rule`].
    #[must_use]
    pub fn with_probe(mut self, probe: Probe) -> Self {
        self.controller.command(&Command::Probe(probe));
        self
    }

    /// Stops the run when `flag` is raised, as [`Plan::interrupt`] does.
    #[must_use]
    pub fn with_stop(mut self, flag: &'a AtomicBool) -> Self {
        self.stop = Some(flag);
        self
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
        let (all, earlier) = (self.io.frame_counts(), self.earlier_frames);
        self.outcome.frames = FrameCounts {
            lost: all.lost - earlier.lost,
            late: all.late - earlier.late,
            duplicate: all.duplicate - earlier.duplicate,
        };
        self.outcome
    }

    /// The step.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The rig.
    pub fn io(&self) -> &I {
        &self.io
    }

    /// The cycle. An exchange that cannot start within half a period of its deadline is skipped,
    /// since its outputs would play in the wrong cycle. The step still runs for it, on the model
    /// alone, so time stays a count of samples and the next exchange carries the right block.
    fn cycle_to_end(&mut self) {
        self.pace = Nanos::now();
        self.io
            .count_timeline_from(self.origin.cycle().unwrap_or(u64::MAX));
        for cycle in Cycles(0).until(Cycles::NEVER) {
            self.end_check(cycle);
            let wake = self.wait(cycle);
            let exchanged = self.exchange(cycle, wake);
            self.watch_supervisor(cycle, wake);
            self.take_commands(cycle);
            let ruled = self.take_ruling(cycle);
            let mut record = self.controller.step(&self.inputs, &mut self.outputs);
            if self.origin.begin_with(&record) {
                self.io.count_timeline_from(cycle.0);
            }
            record.cycle -= self.first.0;
            self.publish(record, wake, exchanged, ruled);
            let io = (!self.is_stalled(cycle)).then_some(&mut self.io);
            self.transport.after_step(io, cycle.0, &self.outputs);
            if self.ends_with(&record) {
                return;
            }
        }
    }

    /// Begins the run with `cycle`, if the check before it is over or must give way.
    fn end_check(&mut self, cycle: Cycles) {
        let checking = || self.controller.preflight().0 == Progress::Checking;
        if self.phase != Phase::Checking
            || (checking() && !self.is_stopped() && !self.is_finished())
        {
            return;
        }
        (self.phase, self.first) = (Phase::Working, cycle);
        (self.outcome, self.earlier_frames) = (Outcome::default(), self.io.frame_counts());
        if !self.plan.timeline_waits {
            self.origin = Origin::at(cycle.0);
            self.io.count_timeline_from(cycle.0);
        }
    }

    fn wait(&mut self, cycle: Cycles) -> Wake {
        let Some(due) = self.io.due(cycle.0) else {
            self.wait_in_lock_step(cycle - self.first);
            return Wake {
                at: Nanos::now(),
                late: None,
            };
        };
        let spin = self.plan.spin.unwrap_or((self.period.0 / 2).min(100_000));
        let at = Nanos(clock::wait_until(due, spin));
        Wake {
            at,
            late: Some(at - Nanos(due)),
        }
    }

    /// Returns when the exchange was over, or `None` if it was skipped.
    fn exchange(&mut self, cycle: Cycles, wake: Wake) -> Option<Nanos> {
        let missed = wake.late > Some(self.period / 2) || self.is_stalled(cycle);
        let io = (!missed).then_some(&mut self.io);
        (self.transport).before_step(io, cycle.0, &self.outputs, &mut self.inputs);
        if let Some(integrator) = &mut self.integrator {
            integrator.integrate(&mut self.inputs);
        }
        // The rig reports a miss too, if the frame left in time but passed it a cycle late.
        self.outcome.missed_cycles +=
            u64::from(self.inputs.trouble.is_some_and(Trouble::is_lateness));
        (!missed).then(Nanos::now)
    }

    /// Whether the plan has the loop act as if it had stalled.
    fn is_stalled(&self, cycle: Cycles) -> bool {
        let stalled = |since| self.plan.stalls.iter().any(|stall| stall.contains(&since));
        self.origin.cycles_to(cycle.0).is_some_and(stalled)
    }

    /// A supervisor that has stalled shows nothing, records nothing and feeds no event.
    fn watch_supervisor(&mut self, cycle: Cycles, wake: Wake) {
        let heartbeat = &self.rings.flags.heartbeat;
        if wake.late.is_none() || heartbeat.swap(false, Ordering::Relaxed) {
            self.unwatched = Cycles(0);
            return;
        }
        self.unwatched += 1;
        if self.period * self.unwatched.0 > Nanos::from_seconds(UNWATCHED)
            && self.controller.state().is_live()
        {
            self.controller
                .command(&Command::Trip(Fault::SupervisorStalled));
            self.end_check(cycle);
            self.rings.report(
                (cycle - self.first).0,
                &Command::Trip(Fault::SupervisorStalled),
            );
        }
    }

    fn take_commands(&mut self, cycle: Cycles) {
        // A stop that came during the exchange must not wait for the next cycle.
        self.end_check(cycle);
        let cycle = cycle - self.first;
        let faulted = self.plan.ends_on_fault && self.controller.state().fault().is_some();
        match self.phase {
            Phase::Working | Phase::Disarming if faulted || self.is_stopped() => {
                self.outcome.stopped = !faulted;
                self.order(cycle, &Command::Halt);
                self.phase = Phase::Ending {
                    last: cycle + self.tail,
                };
            }
            Phase::Working => {
                self.rings
                    .take_commands(cycle.0, |command| self.controller.command(command));
                // The last block that this run computes is already the safe one.
                if cycle + 1 >= Cycles(self.plan.cycles) || self.is_finished() {
                    self.order(cycle, &Command::Disarm);
                    self.phase = Phase::Disarming;
                }
            }
            Phase::Checking | Phase::Disarming | Phase::Ending { .. } => {}
        }
    }

    /// Returns whether there was one.
    fn take_ruling(&mut self, cycle: Cycles) -> bool {
        let Some(ruling) = self.rings.rulings.dequeue() else {
            return false;
        };
        match self.phase {
            Phase::Checking => self.controller.command(&Command::Rule(ruling)),
            _ => self.order(cycle - self.first, &Command::Rule(ruling)),
        }
        true
    }

    fn publish(&mut self, record: CycleRecord, wake: Wake, exchanged: Option<Nanos>, ruled: bool) {
        let short = |time: Nanos| u32::try_from(time.0).unwrap_or(u32::MAX);
        let late = wake.late.unwrap_or_default();
        let durations = match exchanged {
            Some(exchanged) => Durations {
                wake: short(late),
                exchange: short(exchanged - wake.at),
                compute: short(Nanos::now() - exchanged),
            },
            None => Durations {
                wake: if self.missed_last { 0 } else { short(late) },
                ..Durations::default()
            },
        };
        let stage = Stage {
            before_run: self.phase == Phase::Checking,
            preflight: self.controller.preflight().0,
            probing: self.controller.probing(),
            ruled,
        };
        self.rings
            .publish(record, durations, stage, self.controller.samples());
        self.missed_last = exchanged.is_none();
        self.outcome.cycles = record.cycle + 1;
    }

    /// Whether the cycle of `record` is the last.
    fn ends_with(&mut self, record: &CycleRecord) -> bool {
        let cycle = Cycles(record.cycle);
        if self.phase == Phase::Disarming && !record.state.is_live() {
            let last = record.robot.map_or(cycle, |_| cycle + self.tail);
            self.phase = Phase::Ending { last };
        }
        matches!(self.phase, Phase::Ending { last } if cycle >= last)
    }

    fn order(&mut self, cycle: Cycles, command: &Command) {
        self.controller.command(command);
        self.rings.report(cycle.0, command);
    }

    fn is_finished(&self) -> bool {
        self.rings.flags.finish.load(Ordering::Acquire)
    }

    fn is_stopped(&self) -> bool {
        let flags = [Some(&self.rings.flags.stop), self.plan.interrupt, self.stop];
        flags
            .into_iter()
            .flatten()
            .any(|flag| flag.load(Ordering::Acquire))
    }

    /// Simulated time can wait, so it waits for room in the rings rather than drop a record.
    fn wait_in_lock_step(&mut self, cycle: Cycles) {
        let flags = self.rings.flags;
        let held = || {
            matches!(self.phase, Phase::Working | Phase::Disarming)
                && cycle >= Cycles(flags.horizon.load(Ordering::Acquire))
                && !self.is_finished()
        };
        let full = || {
            !self.rings.has_room(self.inputs.samples.len())
                && !flags.abandoned.load(Ordering::Acquire)
        };
        let unruled = || {
            self.controller.probing() == Probing::Waiting
                && !self.rings.rulings.ready()
                && !self.is_finished()
        };
        while ((held() || unruled()) && !self.is_stopped()) || full() {
            clock::sleep_until((Nanos::now() + NAP).0);
        }
        if self.plan.paced {
            // Sleep a millisecond at a time, and do not race to make up for a long delay.
            let now = Nanos::now();
            self.pace = (self.pace + self.period).max(now.since(Nanos(100_000_000)));
            if self.pace > now + 1_000_000 {
                clock::sleep_until(self.pace.0);
            }
        }
    }
}
