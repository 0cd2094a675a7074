//! One run of the loop, from bring-up to the safe exit.
//!
//! [`run`] starts the loop thread and lends a [`Session`] to the calling thread, which supervises
//! it: it takes the loop's records in [`Batch`]es, feeds the timeline, and may send commands.
//!
//! Every session checks the rig before its first force. One that arms by itself does so before
//! cycle 0, so its timeline does not move; one that waits to be armed does so then.

mod along;
mod analysis;
mod chart;
mod loop_check;
mod odometer;
mod pass;
mod preflight;
mod redesign;
mod report;
mod resonances;
mod rig;
mod supervise;
mod timing;
mod track;
mod view;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use controller::io::Trouble;
use controller::plant::FaultKind;
use controller::preflight::Scrutiny;
use controller::record::{CycleRecord, Sample};
use controller::runner::{
    Durations, Outcome, Plan, Privileges, Rings, Runner, Timed, request_privileges,
};
use controller::{Coefficients, Controller};

pub use self::rig::{IoKind, RigOptions};
pub use along::PassReport;
pub(crate) use along::magnification;
pub use analysis::{Analysis, Segment, bus_trouble};
pub use chart::Chart;
pub use preflight::PreflightReport;
pub use report::Report;
pub use supervise::Session;
pub use timing::TimingReport;
pub use track::TrackingReport;
pub use view::{AnyView, View};

use crate::config::{Runnable, Setup};
use crate::error::{Error, Result};

/// The loop thread's stack. Coefficients pass over it, and the bus is built on it.
const LOOP_STACK: usize = 4 << 20;

/// Consecutive cycles, about 10 ms of them at most.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Batch {
    /// How many of `samples` belong to each cycle.
    pub samples_per_cycle: usize,
    /// The cycles, in order and without a gap.
    pub cycles: Vec<(CycleRecord, Durations)>,
    /// Their samples.
    pub samples: Vec<Sample>,
    /// The commands taken in these cycles, or in dropped cycles before them.
    pub commands: Vec<Timed>,
    /// What happened, in words, with its cycle.
    pub notes: Vec<(u64, String)>,
    /// Cycles of the pre-flight check before the run, which have their own numbers. A batch
    /// that carries them holds nothing else.
    pub preflight: Option<Box<Batch>>,
}

impl Batch {
    /// Each cycle's record with its samples.
    pub fn blocks(&self) -> impl Iterator<Item = (&CycleRecord, &[Sample])> {
        let records = self.cycles.iter().map(|(record, _)| record);
        records.zip(self.samples.chunks(self.samples_per_cycle.max(1)))
    }
}

/// How a session starts and ends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Operation {
    /// It arms and starts at once, follows the timeline, and ends after `loop.duration` or on a
    /// fault.
    #[default]
    Automatic,
    /// It waits idle for commands, unless `--arm` was given. The timeline and `loop.duration`
    /// count from the first start. After a fault it cycles on, and can be reset.
    Attended,
    /// It arms at once, and leaves the rest to the supervisor: it has no `set` events, and ends
    /// only on [`Session::finish`] or a fault.
    Scripted,
}

/// How to run.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// The rig.
    pub rig: RigOptions,
    /// How the session starts and ends.
    pub operation: Operation,
    /// Whether lock-step time is slowed to the wall clock.
    pub paced: bool,
    /// What the pre-flight check asks of the rig, unless the set-up turns it off.
    pub scrutiny: Scrutiny,
    /// A flag that stops the loop at once, from any thread.
    pub stop: Option<Arc<AtomicBool>>,
}

impl Options {
    /// Those of a session on `rig`, which `view` shows and can stop.
    pub fn new(rig: &RigOptions, operation: Operation, view: Option<&AnyView>) -> Self {
        Self {
            rig: rig.clone(),
            operation,
            paced: view.is_some(),
            scrutiny: Scrutiny::Full,
            stop: view.map(View::stop_flag),
        }
    }

    fn waits_to_be_armed(&self) -> bool {
        self.operation == Operation::Attended && !self.rig.arm
    }

    fn scrutiny_of(&self, runnable: &Runnable) -> Scrutiny {
        if runnable.preflight {
            self.scrutiny
        } else {
            Scrutiny::Off
        }
    }
}

/// What is known once the loop has ended.
pub struct Ending {
    /// The loop's own counts.
    pub outcome: Outcome,
    /// What the loop thread was granted; `None` in lock-step time, which asks for nothing.
    pub privileges: Option<Privileges>,
    /// Cycles that found the rings full.
    pub dropped_cycles: u64,
    /// What the records showed.
    pub analysis: Analysis,
    /// The fault at the end in words, with the name and state of a device that is to blame.
    pub cause: Option<String>,
    /// The latest pre-flight check.
    pub preflight: Option<PreflightReport>,
    /// The largest force that a robot's drive reported, in N, from its first approach on.
    pub peak_contact_force: Option<f64>,
    /// The latest trouble that was not the host's.
    pub trouble: Option<Trouble>,
    /// What `support.track` found.
    pub tracking: Option<TrackingReport>,
    /// What is doubtful about the wiring of a rig on an interface.
    pub warnings: Vec<String>,
}

/// Brings the rig up and runs the loop while `supervise` watches it.
///
/// The loop starts at the first `Session::next_batch`. When `supervise` returns, fails or panics, or
/// a signal arrives, a loop that is still running is halted. The rig is safe when this returns.
pub fn run<T>(
    setup: &Setup,
    options: &Options,
    supervise: impl FnOnce(&mut Session<'_>) -> Result<T>,
) -> Result<(T, Ending)> {
    let span = tracing::debug_span!("session", setup = setup.document().name(), operation = ?options.operation);
    let _entered = span.enter();
    let runnable = setup.runnable()?;
    let coefficients = Coefficients::compile(&runnable.specification)
        .map_err(|refusal| setup.document().error(refusal.key, refusal.problem))?;
    pass::Pass::check(setup, &coefficients)?;
    if options.operation != Operation::Scripted {
        track::Tracker::check(setup)?;
    }
    let bus = before_arming(options, || {
        options.rig.prepare(setup, &runnable, options.operation)
    })?;
    let plan = plan(&runnable, options);
    let probe = (options.scrutiny_of(&runnable) != Scrutiny::Off)
        .then(|| {
            loop_check::probe(
                &runnable,
                setup.model(),
                options.operation == Operation::Attended,
            )
        })
        .flatten();
    let mut rings = Rings::new().map_err(Error::rig)?;
    let (loop_end, supervisor) = rings.split();
    let (connected, connection) = crossbeam_channel::bounded(1);
    let (go, wait) = crossbeam_channel::bounded::<()>(1);

    std::thread::scope(|scope| {
        let (runnable, coefficients, bus) = (&runnable, &coefficients, bus.as_ref());
        let span = &span;
        let cycle = move || -> Result<_> {
            let controller = Controller::new(coefficients);
            let bring_up =
                tracing::debug_span!(parent: span, "connect", rig = options.rig.describe());
            let connect = || bring_up.in_scope(|| options.rig.connect(bus, runnable));
            let (io, devices) = before_arming(options, connect)?;
            tracing::debug!(parent: &bring_up, ?devices, lock_step = io.is_lock_step(), "the rig is up");
            drop(bring_up);
            // On a veth, only the rig knows.
            let is_lock_step = io.is_lock_step();
            let mut runner = Runner::new(controller, io, plan, loop_end);
            if !options.waits_to_be_armed() {
                runner = runner.with_preflight(options.scrutiny_of(runnable));
                if let Some(probe) = probe.filter(|_| loop_check::is_due(runnable, setup.model())) {
                    runner = runner.with_probe(probe);
                }
            }
            if let Some(flag) = &options.stop {
                runner = runner.with_stop(flag);
            }
            // If the supervisor has gone, the loop finds its stop flag set and shuts the rig down.
            let _ = connected.send((devices, is_lock_step));
            let _ = wait.recv();
            let privileges = (!is_lock_step).then(|| request_privileges(options.rig.cpu));
            let outcome = runner.run();
            Ok((outcome, privileges, *runner.controller().preflight().1))
        };
        let builder = std::thread::Builder::new()
            .name("loop".into())
            .stack_size(LOOP_STACK);
        let thread = builder.spawn_scoped(scope, cycle).map_err(Error::rig)?;

        let supervised = connection.recv().ok().map(|(devices, is_lock_step)| {
            let ended = || thread.is_finished();
            let mut session = Session::new(
                setup,
                runnable,
                coefficients,
                options,
                supervisor,
                go,
                &ended,
                devices,
                is_lock_step,
                probe,
            );
            (supervise(&mut session), session.close())
        });
        let (outcome, privileges, measured) = thread
            .join()
            .map_err(|_| Error::rig("the loop thread panicked"))??;
        runnable.fmu_outcome(setup)?;
        let (result, (ending, support_loop)) =
            supervised.ok_or_else(|| Error::rig("the rig did not come up"))?;
        let preflight = PreflightReport::new(&measured, support_loop);
        let wired = bus.filter(|_| !options.rig.is_simulated());
        let cause = outcome
            .fault
            .map(|fault| bus.map_or_else(|| fault.to_string(), |bus| bus.explain(&fault)));
        tracing::debug!(
            cycles = outcome.cycles,
            missed = outcome.missed_cycles,
            stopped = outcome.stopped,
            preflight = preflight.as_ref().map(tracing::field::display),
            fault = cause,
            "the rig is safe"
        );
        Ok((
            result?,
            Ending {
                outcome,
                privileges,
                cause,
                preflight,
                warnings: wired.map(|bus| bus.warnings.clone()).unwrap_or_default(),
                ..ending
            },
        ))
    })
}

/// A question at the terminal and a bus that does not answer can both take long, and poll no flag.
fn before_arming<T>(options: &Options, work: impl FnOnce() -> T) -> T {
    match options.rig.is_simulated() {
        true => work(),
        false => crate::interrupt::fatal_during(work),
    }
}

fn plan(runnable: &Runnable, options: &Options) -> Plan<'static> {
    let timing = &runnable.settings.timing;
    let faults = runnable.simulation.faults.iter();
    let stalls = faults.filter(|fault| fault.kind == FaultKind::LoopStall);
    Plan {
        cycles: match options.operation {
            Operation::Automatic => timing.cycles(runnable.duration),
            Operation::Attended | Operation::Scripted => u64::MAX,
        },
        ends_on_fault: options.operation != Operation::Attended,
        paced: options.paced,
        spin: None,
        interrupt: Some(crate::interrupt::catch()),
        stalls: stalls.map(|fault| fault.cycles(timing)).collect(),
        timeline_waits: options.waits_to_be_armed(),
    }
}
