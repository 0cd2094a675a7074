//! The supervisor's side of a running loop.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use controller::io::{SUPPORT_DRIVE, Trouble};
use controller::preflight::{Probe, Progress, Ruling, Scrutiny};
use controller::record::CycleRecord;
use controller::runner::{Durations, Stage, Supervisor, Timed};
use controller::settings::Schedule;
use controller::time::Origin;
use controller::{Coefficients, Command, Fault, State};
use units::Length;

use super::loop_check::{self, LoopCheck};
use super::pass::Pass;
use super::preflight::LoopReport;
use super::track::{Look, Tracker};
use super::{Analysis, Batch, Ending, Operation, Options};
use crate::config::{Change, Runnable, Setup};
use crate::error::{Error, Result};

/// The longest batch, in s.
const BATCH_TIME: f64 = 10e-3;
/// How far ahead of the newest record an event goes to the loop, in s. A supervisor that stalls
/// for longer makes the event late, and the recording says when it really came.
const LOOKAHEAD: f64 = 100e-3;

/// A loop, as its supervisor sees it.
pub struct Session<'a> {
    rings: Supervisor<'a>,
    go: Option<crossbeam_channel::Sender<()>>,
    ended: &'a dyn Fn() -> bool,
    options: &'a Options,
    timing: Schedule,
    /// The set-up after every change sent so far.
    setup: Setup,
    origin: Origin,
    scrutiny: Scrutiny,
    /// `None` if no law of this session is judged.
    loop_check: Option<LoopCheck>,
    /// The last ruling that was sent.
    ruling: Option<Ruling>,
    /// That of the last cycle that went into a batch.
    stage: Stage,
    duration: f64,
    timeline: VecDeque<Change>,
    pass: Option<Pass>,
    tracker: Option<Tracker>,
    hold: u64,
    notes: Vec<(u64, String)>,
    /// The notes of the injected faults, in cycles from the origin, until that is known.
    injected: Vec<(u64, String)>,
    /// The start of the next batch, where it follows a gap.
    carried: Option<Batch>,
    last: CycleRecord,
    cycles: u64,
    analysis: Analysis,
    devices: Vec<String>,
    is_lock_step: bool,
    peak_contact_force: Option<f64>,
    trouble: Option<Trouble>,
}

impl<'a> Session<'a> {
    #[expect(
        clippy::too_many_arguments,
        reason = "called once, with the parts of a run"
    )]
    pub(super) fn new(
        setup: &Setup,
        runnable: &Runnable,
        coefficients: &Coefficients,
        options: &'a Options,
        mut rings: Supervisor<'a>,
        go: crossbeam_channel::Sender<()>,
        ended: &'a dyn Fn() -> bool,
        devices: Vec<String>,
        is_lock_step: bool,
        probe: Option<Probe>,
    ) -> Self {
        let timing = runnable.specification.schedule();
        let opening: &[Command] = match options.operation {
            _ if options.waits_to_be_armed() => &[],
            Operation::Scripted => &[Command::Arm],
            Operation::Automatic | Operation::Attended => &[Command::Arm, Command::Start],
        };
        let queued = opening.iter().all(|command| rings.schedule(0, command));
        debug_assert!(queued, "the ring is empty");
        let injected = runnable
            .simulation
            .faults
            .iter()
            .filter(|_| options.rig.is_simulated());
        let notes = injected.map(|fault| {
            let name = serde_json::to_value(fault.kind).unwrap_or_default();
            (
                timing.cycles(fault.at),
                format!("injected: {}", name.as_str().unwrap_or_default()),
            )
        });
        let interval = timing.cycles(LOOKAHEAD) + timing.cycles(BATCH_TIME).clamp(1, 1000);
        let is_scripted = options.operation == Operation::Scripted;
        Self {
            rings,
            go: Some(go),
            ended,
            options,
            timing,
            setup: setup.without_events(),
            origin: match opening.contains(&Command::Start) {
                true => Origin::default(),
                false => Origin::WAITING,
            },
            scrutiny: options.scrutiny_of(runnable),
            loop_check: probe.map(|probe| {
                LoopCheck::new(
                    probe,
                    coefficients,
                    runnable,
                    loop_check::is_due(runnable, setup.model()),
                )
            }),
            ruling: None,
            stage: Stage::default(),
            peak_contact_force: runnable.settings.robot.map(|_| 0.0),
            trouble: None,
            duration: runnable.duration,
            timeline: match options.operation {
                Operation::Scripted => VecDeque::new(),
                _ => runnable.changes.iter().cloned().collect(),
            },
            pass: Pass::new(setup, interval).filter(|_| !is_scripted),
            tracker: Tracker::new(setup, interval as f64 * timing.period, is_lock_step)
                .filter(|_| !is_scripted),
            hold: u64::MAX,
            notes: Vec::new(),
            injected: notes.collect(),
            carried: None,
            last: CycleRecord::default(),
            cycles: 0,
            analysis: Analysis::new(coefficients)
                .along(Some(setup.model()).filter(|model| model.travels || !is_scripted)),
            devices,
            is_lock_step,
        }
    }

    /// Waits for the next batch; `None` once the loop has ended and all is taken. A batch has
    /// no cycles while the rig is checked before the run, or the loop is held by [`Self::hold_before`].
    pub fn next_batch(&mut self) -> Option<Arc<Batch>> {
        self.follow(self.rings.stage(), self.cycles);
        let mut batch = self.carried.take().unwrap_or_else(|| self.empty_batch());
        let nap = if self.is_lock_step() && !self.options.paced {
            100
        } else {
            2000
        };
        loop {
            self.feed_timeline();
            if let Some(go) = self.go.take() {
                let _ = go.send(());
            }
            let ended = (self.ended)();
            let complete = self.fill(&mut batch);
            self.judge_laws();
            if ended && batch.cycles.is_empty() {
                return None;
            }
            let reached = batch
                .cycles
                .last()
                .filter(|_| !self.stage.before_run)
                .map_or(self.cycles, |(record, _)| record.cycle + 1);
            if complete || ended || (self.is_lock_step() && reached >= self.hold) {
                self.tally(&batch);
                if self.stage.before_run {
                    return Some(Arc::new(self.wrap_preflight(batch)));
                }
                self.cycles = reached;
                self.annotate(&mut batch);
                self.analysis.take(&batch);
                self.look_ahead(&batch);
                return Some(Arc::new(batch));
            }
            std::thread::sleep(Duration::from_micros(nap));
        }
    }

    /// Sends a command for the next cycle. Arming brings the pre-flight check with it.
    pub fn send(&mut self, command: &Command) -> Result<()> {
        let sent = self
            .prepare(command)?
            .iter()
            .all(|command| self.rings.send(command));
        sent.then_some(()).ok_or_else(too_many_commands)
    }

    /// Sends a command for `cycle`. Schedule in order of time, and at most 30 ahead.
    pub fn schedule(&mut self, cycle: u64, command: &Command) -> Result<()> {
        let sent = self
            .prepare(command)?
            .iter()
            .all(|command| self.rings.schedule(cycle, command));
        sent.then_some(()).ok_or_else(too_many_commands)
    }

    /// `command` and those that go with it. A law that the rig's response shows unstable is refused.
    fn prepare(&mut self, command: &Command) -> Result<Vec<Command>> {
        let is_checking = self.stage.preflight == Progress::Checking
            || (self.cycles == 0 && !self.options.waits_to_be_armed());
        if let (Command::Apply(next), Some(check)) = (command, &mut self.loop_check) {
            check.admit(&next.specification(), is_checking)?;
        }
        Ok(match command {
            Command::Arm => self.arming(LoopCheck::wanted),
            _ => vec![*command],
        })
    }

    fn arming(&self, probe: fn(&LoopCheck) -> Option<Probe>) -> Vec<Command> {
        let probe = self.loop_check.as_ref().and_then(probe).map(Command::Probe);
        [Command::Arm, Command::Check(self.scrutiny)]
            .into_iter()
            .chain(probe)
            .collect()
    }

    /// Takes the check of the loop a step further, and sends its ruling.
    fn judge_laws(&mut self) {
        let present = || {
            let sent = self.setup.runnable().map(|runnable| runnable.specification);

            let in_force = self.analysis.coefficients().specification();
            [in_force].into_iter().chain(sent).collect()
        };
        if let Some(ruling) = self
            .loop_check
            .as_mut()
            .and_then(|check| check.advance(present))
        {
            self.rings.rule(ruling);
            self.ruling = Some(ruling);
        }
    }

    /// Changes settings from the next cycle, as an event would, or says why not.
    pub fn change(&mut self, assignments: &[(String, toml::Value)]) -> Result<()> {
        let (setup, command) = self.compile(assignments)?;
        // The first law that is not P may find the loop unmeasured. The cut then pauses for that.
        let check = self
            .loop_check
            .as_mut()
            .filter(|_| !setup.model().law.is_proportional());
        let is_live = self.last.state.is_live() || self.stage.before_run;
        let commands = match check.and_then(LoopCheck::call_for).filter(|_| is_live) {
            Some(probe) => vec![
                Command::Pause,
                Command::Probe(probe),
                command,
                Command::Start,
            ],
            None => vec![command],
        };
        commands.iter().try_for_each(|command| self.send(command))?;
        self.setup = setup;
        self.note(self.cycles, describe(assignments));
        Ok(())
    }

    /// Puts words into the batch that holds `cycle`, or the next one if that has passed.
    pub fn note(&mut self, cycle: u64, text: String) {
        self.notes.push((cycle, text));
    }

    /// In lock-step time, holds the loop before `cycle` until this is called with a later one.
    /// Commands scheduled for that cycle meanwhile are then on time in every run.
    pub fn hold_before(&mut self, cycle: u64) {
        self.hold = cycle;
    }

    /// Ends the run in good order: a robot retracts. Go on calling [`Self::next_batch`] to the end.
    pub fn finish(&mut self) {
        (self.hold, self.pass) = (u64::MAX, None);
        self.rings.finish();
    }

    /// Drops the force and ends the run. Go on calling [`Self::next_batch`] to the end.
    pub fn stop(&mut self) {
        (self.hold, self.pass) = (u64::MAX, None);
        self.rings.stop();
    }

    /// Whether a signal or the operator's stop button has stopped the loop.
    pub fn is_stopped(&self) -> bool {
        let pressed = |flag: &Arc<AtomicBool>| flag.load(Ordering::Acquire);
        crate::interrupt::requested() || self.options.stop.as_ref().is_some_and(pressed)
    }

    /// How far the pre-flight check had come by the last batch.
    pub fn preflight(&self) -> Progress {
        self.stage.preflight
    }

    /// Whether the rig waits for the loop.
    pub fn is_lock_step(&self) -> bool {
        self.is_lock_step
    }

    /// The number of the cycle after the last batch.
    pub fn cycles(&self) -> u64 {
        self.cycles
    }

    /// The last cycle of the last batch.
    pub fn last_record(&self) -> &CycleRecord {
        &self.last
    }

    /// The set-up after every change sent so far, without its timeline.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// What the batches so far have shown, and the coefficients in force after them.
    pub fn analysis(&self) -> &Analysis {
        &self.analysis
    }

    /// The names of the devices along the bus; none for the software plant.
    pub fn devices(&self) -> &[String] {
        &self.devices
    }

    /// How many cycles found the rings full and were not reported.
    pub fn dropped_cycles(&self) -> u64 {
        self.rings.dropped()
    }

    /// Stops the loop, and gives the supervisor's part of the ending.
    pub(super) fn close(mut self) -> (Ending, Option<LoopReport>) {
        self.stop();
        while self.next_batch().is_some() {}
        self.analysis.conclude();
        let ending = Ending {
            outcome: Default::default(),
            privileges: None,
            dropped_cycles: self.rings.dropped(),
            analysis: self.analysis,
            cause: None,
            preflight: None,
            peak_contact_force: self.peak_contact_force,
            trouble: self.trouble,
            tracking: self.tracker.map(|tracker| tracker.report),
            warnings: Vec::new(),
        };
        (ending, self.loop_check.and_then(|check| check.report))
    }

    fn empty_batch(&self) -> Batch {
        let cycles = self.batch_cycles();
        Batch {
            samples_per_cycle: self.timing.samples,
            cycles: Vec::with_capacity(cycles),
            samples: Vec::with_capacity(cycles * self.timing.samples),
            ..Batch::default()
        }
    }

    fn batch_cycles(&self) -> usize {
        self.timing.cycles(BATCH_TIME).clamp(1, 1000) as usize
    }

    /// Takes what the rings hold. Returns whether the batch is complete.
    fn fill(&mut self, batch: &mut Batch) -> bool {
        let count = self.timing.samples;
        while batch.cycles.len() < self.batch_cycles() {
            let Some(cycle): Option<(CycleRecord, Durations)> =
                self.rings.receive(count, &mut batch.samples)
            else {
                return false;
            };
            let stage = self.rings.stage();
            if let Some(check) = &mut self.loop_check {
                let samples = &batch.samples[batch.samples.len() - count..];
                check.take(
                    stage.probing,
                    &cycle.0,
                    samples,
                    self.analysis.coefficients(),
                );
            }
            if let Some(ruling) = self.ruling.filter(|_| stage.ruled && stage.before_run) {
                batch.commands.push(Timed {
                    cycle: cycle.0.cycle,
                    command: Command::Rule(ruling),
                });
            }
            if batch
                .cycles
                .last()
                .is_some_and(|(last, _)| last.cycle + 1 != cycle.0.cycle)
            {
                let mut next = self.empty_batch();
                next.samples
                    .extend(batch.samples.drain(batch.samples.len() - count..));
                next.cycles.push(cycle);
                self.carried = Some(next);
                return true;
            }
            self.follow(self.rings.stage(), cycle.0.cycle);
            batch.cycles.push(cycle);
        }
        true
    }

    /// Takes the `stage` of `cycle`, and notes where a check within the run begins and passes.
    fn follow(&mut self, stage: Stage, cycle: u64) {
        let before = std::mem::replace(&mut self.stage, stage);
        if before.preflight == stage.preflight {
            return;
        }
        if stage.preflight == Progress::Unchecked {
            self.loop_check.iter_mut().for_each(LoopCheck::forget);
        }
        tracing::debug!(progress = ?stage.preflight, scrutiny = ?self.scrutiny, "pre-flight check");
        let text = match stage.preflight {
            _ if stage.before_run || before.before_run || self.scrutiny == Scrutiny::Off => return,
            Progress::Checking => "pre-flight check",
            Progress::Passed => "pre-flight check passed",
            _ => return,
        };
        self.note(cycle, text.into());
    }

    fn tally(&mut self, batch: &Batch) {
        for (record, _) in &batch.cycles {
            self.trouble = super::bus_trouble(record.trouble).or(self.trouble);
            if let Some(peak) = &mut self.peak_contact_force {
                *peak = peak.max(record.status.drives[SUPPORT_DRIVE].force.abs());
            }
        }
    }

    /// Puts cycles of the check before the run where only a recording looks for them.
    fn wrap_preflight(&self, mut batch: Batch) -> Batch {
        if batch
            .cycles
            .first()
            .is_some_and(|(record, _)| record.cycle == 0)
        {
            let opening = self
                .arming(LoopCheck::opening)
                .into_iter()
                .map(|command| Timed { cycle: 0, command });
            batch.commands.splice(..0, opening);
        }
        Batch {
            samples_per_cycle: batch.samples_per_cycle,
            preflight: Some(Box::new(batch)),
            ..Batch::default()
        }
    }

    /// Adds the commands and the notes that belong to the batch.
    fn annotate(&mut self, batch: &mut Batch) {
        for (record, _) in &batch.cycles {
            let last = std::mem::replace(&mut self.last, *record);
            if let State::Faulted(fault) = record.state
                && last.state.fault().is_none()
            {
                tracing::debug!(
                    fault = fault.name(),
                    cycle = record.cycle,
                    time_s = (record.cycle + 1) as f64 * self.timing.period,
                    was = last.state.name(),
                    device = fault.device(),
                    "{fault}"
                );
                self.notes
                    .push((record.cycle, format!("fault: {}", fault.name())));
            }
            if let Some(stop) = record
                .stop
                .filter(|_| last.stop.is_none() || last.segment != record.segment)
            {
                self.notes.push((record.cycle, format!("stopped: {stop}")));
            }
            self.origin.begin_with(record);
        }
        if let Some(origin) = self.origin.cycle() {
            let timed = |(cycle, text): (u64, _)| (cycle.saturating_add(origin), text);
            self.notes.splice(..0, self.injected.drain(..).map(timed));
        }
        if let Some((last, _)) = batch.cycles.last() {
            batch
                .commands
                .extend(std::iter::from_fn(|| self.rings.taken(last.cycle)));
            batch
                .notes
                .extend(self.notes.extract_if(.., |(cycle, _)| *cycle <= last.cycle));
            batch.notes.sort_by_key(|(cycle, _)| *cycle);
        }
    }

    fn feed_timeline(&mut self) {
        let mut horizon = self.hold;
        let Some(origin) = self.origin.cycle() else {
            return self.rings.hold_before(horizon);
        };
        let reach = self.cycles + self.timing.cycles(LOOKAHEAD) + self.batch_cycles() as u64;
        // The ring takes its commands in order of time.
        let due = self.pass.as_ref().and_then(|pass| pass.due.front());
        let reach = due.map_or(reach, |(cycle, _)| reach.min(*cycle));
        while let Some(change) = self.timeline.front() {
            // Early by the latency, so that it is the force that changes at the event's time.
            let cycle = origin + self.timing.cycles(change.at - self.timing.latency());
            if cycle > reach {
                horizon = horizon.min(cycle);
                break;
            }
            let assignments = change.assignments.clone();
            let (at, compiled) = (change.at, self.compile(&assignments));
            let admitted =
                compiled.and_then(|compiled| self.prepare(&compiled.1).map(|_| compiled));
            let text = match admitted {
                Ok((setup, command)) if self.rings.schedule(cycle, &command) => {
                    self.setup = setup;
                    describe(&assignments)
                }
                Ok(_) => {
                    // The ring is full. The loop empties it of earlier events, and of at least
                    // some for this very cycle only once it may take that cycle.
                    horizon = horizon.min(cycle.max(self.cycles + self.batch_cycles() as u64));
                    break;
                }
                Err(error) => {
                    tracing::warn!("an event was skipped: {error}");
                    format!("skipped: {}", describe(&assignments))
                }
            };
            self.notes.push((origin + self.timing.cycles(at), text));
            self.timeline.pop_front();
        }
        horizon = horizon.min(self.follow_tool());
        self.rings.hold_before(horizon);
        if self.options.operation == Operation::Attended
            && self.cycles >= origin + self.timing.cycles(self.duration)
        {
            self.rings.finish();
        }
    }

    /// Lets the pass and the tracking take `batch`, and so decide what is due.
    fn look_ahead(&mut self, batch: &Batch) {
        let Some(pass) = &mut self.pass else { return };
        let (setup, in_force) = (&self.setup, self.analysis.coefficients());
        for (record, samples) in batch.blocks() {
            if let Some(tracker) = &mut self.tracker {
                tracker.take(record, samples, setup.model());
            }
            pass.take(record, in_force.settings(), |position, travel| {
                let time = (record.cycle + 1) as f64 * self.timing.period;
                self.tracker.as_mut().is_some_and(|tracker| {
                    tracker.look(&Look {
                        setup,
                        in_force: &in_force.specification(),
                        time,
                        position,
                        travel,
                    })
                })
            });
        }
    }

    /// Sends the models that are due along a pass, and ends the run with the pass. Returns the
    /// cycle before which the loop must wait.
    fn follow_tool(&mut self) -> u64 {
        let Some(mut pass) = self.pass.take() else {
            return u64::MAX;
        };
        while let Some(&(cycle, position)) = pass.due.front() {
            if let Some(tracker) = &mut self.tracker
                && let Some(loss) = tracker.lost
            {
                if !self
                    .rings
                    .schedule(cycle, &Command::Retreat(Fault::TrackingLost(loss)))
                {
                    break;
                }
                tracker.lost = None;
                self.note(cycle, "tracking is lost, and the feed held".into());
            }
            let moved = [("plant.position".into(), Length(position).exact().into())];
            match self.compile(if pass.travels() { &moved } else { &[] }) {
                Ok((setup, Command::Apply(next)))
                    if self.rings.schedule(cycle, &Command::Follow(next)) =>
                {
                    self.setup = setup
                }
                Ok(_) => break,
                Err(error) => {
                    tracing::warn!("the pass ends at {}: {error}", Length(position));
                    pass.arrival = Some(cycle);
                }
            }
            pass.due.pop_front();
        }
        self.hold = pass.arrival.unwrap_or(self.hold);
        if pass.arrival.is_some_and(|arrival| arrival <= self.cycles) {
            self.note(self.cycles, "the pass is over".into());
            self.finish();
            return u64::MAX;
        }
        let horizon = pass.horizon().min(self.hold);
        self.pass = Some(pass);
        horizon
    }

    fn compile(&self, assignments: &[(String, toml::Value)]) -> Result<(Setup, Command)> {
        let setup = self.setup.changed_in_run(assignments)?;
        let mut specification = setup.runnable()?.specification;
        if let Some(tracker) = &self.tracker {
            Tracker::check(&setup)?;
            specification = tracker.adapt(specification, setup.model());
        }
        let coefficients = Coefficients::compile(&specification).map_err(Error::input)?;
        if !self.analysis.coefficients().can_change_to(&coefficients) {
            return Err(Error::input(
                "that changes the limits, the timing or the hardware, which hold for a whole run",
            ));
        }
        Ok((setup, Command::Apply(coefficients)))
    }
}

fn too_many_commands() -> Error {
    Error::input("too many commands at once; wait a moment and try again")
}

fn describe(assignments: &[(String, toml::Value)]) -> String {
    let each = assignments.iter().map(|(key, value)| match value.as_str() {
        Some(text) => format!("{key} = {text}"),
        None => format!("{key} = {value}"),
    });
    each.collect::<Vec<_>>().join(", ")
}
