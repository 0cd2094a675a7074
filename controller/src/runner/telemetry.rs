//! The rings between the loop thread and its supervisor.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use heapless::spsc::{Consumer, Producer, Queue};
use serde::{Deserialize, Serialize};

use crate::Command;
use crate::preflight::{Probing, Progress, Ruling};
use crate::record::{CycleRecord, Sample};

/// Room for 1.3 s of samples at 100 kHz, and as many cycles at 12 kHz.
const SAMPLES: usize = 1 << 17;
const CYCLES: usize = 1 << 14;
const COMMANDS: usize = 32;

/// How long the phases of one cycle took, in ns. All zero for a missed cycle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Durations {
    /// From the deadline to the wake-up. For the first of a series of missed cycles it is kept,
    /// so that a stall shows in the percentiles. Zero in lock-step time.
    pub wake: u32,
    /// The exchange with the rig.
    pub exchange: u32,
    /// The commands and the step.
    pub compute: u32,
}

/// A command and its cycle: the first in which to take it, or the one in which it was taken.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Timed {
    /// The cycle.
    pub cycle: u64,
    /// The command.
    pub command: Command,
}

/// Where a cycle stands in relation to the pre-flight check.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stage {
    /// Whether the cycle belongs to a check before the run, whose cycles have their own numbers.
    pub before_run: bool,
    /// How far the check had come by its end.
    pub preflight: Progress,
    /// Where its measurement of the support's loop stood then.
    pub probing: Probing,
    /// Whether the cycle took the [ruling](Supervisor::rule) that was sent last.
    pub ruled: bool,
}

type Published = (CycleRecord, Durations, Stage);

#[derive(Default)]
struct Queues {
    samples: Queue<Sample, SAMPLES>,
    cycles: Queue<Published, CYCLES>,
    urgent: Queue<Command, COMMANDS>,
    scheduled: Queue<Timed, COMMANDS>,
    taken: Queue<Timed, { 4 * COMMANDS }>,
    rulings: Queue<Ruling, 2>,
}

#[derive(Default)]
pub(super) struct Flags {
    pub stop: AtomicBool,
    pub finish: AtomicBool,
    /// Nobody empties the rings any more.
    pub abandoned: AtomicBool,
    /// In lock-step time the loop does not start this cycle.
    pub horizon: AtomicU64,
    pub dropped: AtomicU64,
    /// Raised by the supervisor whenever it looks for a record, and lowered by the loop.
    pub heartbeat: AtomicBool,
}

/// The memory of the rings, which outlives both of their ends.
pub struct Rings {
    queues: Box<Queues>,
    flags: Flags,
}

/// The loop thread's end.
pub struct LoopEnd<'a> {
    samples: Producer<'a, Sample>,
    cycles: Producer<'a, Published>,
    urgent: Consumer<'a, Command>,
    scheduled: Consumer<'a, Timed>,
    taken: Producer<'a, Timed>,
    pub(super) rulings: Consumer<'a, Ruling>,
    pub(super) flags: &'a Flags,
}

/// The supervisor's end. Dropping it stops the loop.
pub struct Supervisor<'a> {
    samples: Consumer<'a, Sample>,
    cycles: Consumer<'a, Published>,
    urgent: Producer<'a, Command>,
    scheduled: Producer<'a, Timed>,
    taken: Consumer<'a, Timed>,
    rulings: Producer<'a, Ruling>,
    stage: Stage,
    flags: &'a Flags,
}

impl Rings {
    /// Allocates the rings, about 17 MB.
    pub fn new() -> std::io::Result<Self> {
        // A queue is built on the stack before it is boxed, and these outgrow an ordinary one.
        let builder = std::thread::Builder::new().stack_size(8 * size_of::<Queues>());
        let queues = builder.spawn(Box::default)?.join();
        Ok(Self {
            queues: queues
                .map_err(|_| std::io::Error::other("the rings could not be allocated"))?,
            flags: Flags {
                horizon: AtomicU64::new(u64::MAX),
                ..Flags::default()
            },
        })
    }

    /// The two ends.
    pub fn split(&mut self) -> (LoopEnd<'_>, Supervisor<'_>) {
        let Self { queues, flags } = self;
        let (samples, cycles) = (queues.samples.split(), queues.cycles.split());
        let rulings = queues.rulings.split();
        let (urgent, scheduled, taken) = (
            queues.urgent.split(),
            queues.scheduled.split(),
            queues.taken.split(),
        );
        (
            LoopEnd {
                samples: samples.0,
                cycles: cycles.0,
                urgent: urgent.1,
                scheduled: scheduled.1,
                taken: taken.0,
                rulings: rulings.1,
                flags,
            },
            Supervisor {
                samples: samples.1,
                cycles: cycles.1,
                urgent: urgent.0,
                scheduled: scheduled.0,
                taken: taken.1,
                rulings: rulings.0,
                stage: Stage::default(),
                flags,
            },
        )
    }
}

impl LoopEnd<'_> {
    pub(super) fn has_room(&self, samples: usize) -> bool {
        self.cycles.ready() && self.samples.capacity() - self.samples.len() >= samples
    }

    /// Publishes a whole cycle, or drops and counts it.
    pub(super) fn publish(
        &mut self,
        record: CycleRecord,
        durations: Durations,
        stage: Stage,
        samples: &[Sample],
    ) {
        if !self.has_room(samples.len()) {
            self.flags.dropped.fetch_add(1, Ordering::Relaxed);
            return;
        }
        // The record goes last, so its samples are there by the time it is seen.
        for sample in samples {
            let _ = self.samples.enqueue(*sample);
        }
        let _ = self.cycles.enqueue((record, durations, stage));
    }

    /// Hands each command that is due to `take`, and reports it back. A command waits while it
    /// cannot be reported, so a recording never lacks one; the stop flag does not wait.
    pub(super) fn take_commands(&mut self, cycle: u64, mut take: impl FnMut(&Command)) {
        for _ in 0..2 * COMMANDS {
            // Three places stay free for the commands with which the loop stops itself.
            if self.taken.capacity() - self.taken.len() <= 3 {
                return;
            }
            if let Some(timed) = self.scheduled.peek().filter(|timed| timed.cycle <= cycle) {
                take(&timed.command);
                let _ = self.taken.enqueue(Timed { cycle, ..*timed });
                self.scheduled.dequeue();
            } else if let Some(command) = self.urgent.peek() {
                take(command);
                let _ = self.taken.enqueue(Timed {
                    cycle,
                    command: *command,
                });
                self.urgent.dequeue();
            } else {
                return;
            }
        }
    }

    pub(super) fn report(&mut self, cycle: u64, command: &Command) {
        let _ = self.taken.enqueue(Timed {
            cycle,
            command: *command,
        });
    }
}

impl Supervisor<'_> {
    /// Queues a command for the next cycle. Returns false if the ring is full.
    #[must_use]
    pub fn send(&mut self, command: &Command) -> bool {
        self.urgent.enqueue(*command).is_ok()
    }

    /// Queues a command for `cycle`, after those already scheduled. Returns false if the ring is full.
    #[must_use]
    pub fn schedule(&mut self, cycle: u64, command: &Command) -> bool {
        self.scheduled
            .enqueue(Timed {
                cycle,
                command: *command,
            })
            .is_ok()
    }

    /// Answers a check that waits, ahead of all commands. A loop in lock-step time stands still until
    /// then. Before the run, only [`Stage::ruled`] says when it was taken.
    pub fn rule(&mut self, ruling: Ruling) {
        // A check waits for one at a time, and the loop takes it in its next cycle.
        let _ = self.rulings.enqueue(ruling);
    }

    /// The next cycle's record, with its `count` samples appended to `samples`. In real time,
    /// an armed loop latches a fault if this is not called for a second.
    pub fn receive(
        &mut self,
        count: usize,
        samples: &mut Vec<Sample>,
    ) -> Option<(CycleRecord, Durations)> {
        self.flags.heartbeat.store(true, Ordering::Relaxed);
        let (record, durations, stage) = self.cycles.dequeue()?;
        self.stage = stage;
        samples.extend((0..count).filter_map(|_| self.samples.dequeue()));
        Some((record, durations))
    }

    /// The stage of the cycle that was received last.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The next command that the loop took in `cycle` or before.
    pub fn taken(&mut self, cycle: u64) -> Option<Timed> {
        self.taken.peek().filter(|timed| timed.cycle <= cycle)?;
        self.taken.dequeue()
    }

    /// In lock-step time, holds the loop before `cycle` until this is called with a later one.
    pub fn hold_before(&self, cycle: u64) {
        self.flags.horizon.store(cycle, Ordering::Release);
    }

    /// Ends the run in good order, as at the end of its duration.
    pub fn finish(&self) {
        self.flags.finish.store(true, Ordering::Release);
    }

    /// Drops the force and ends the run.
    pub fn stop(&self) {
        self.flags.stop.store(true, Ordering::Release);
    }

    /// How many cycles found the rings full and were not reported.
    pub fn dropped(&self) -> u64 {
        self.flags.dropped.load(Ordering::Relaxed)
    }
}

impl Drop for Supervisor<'_> {
    fn drop(&mut self) {
        self.stop();
        self.flags.abandoned.store(true, Ordering::Release);
    }
}
