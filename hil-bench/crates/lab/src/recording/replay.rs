//! Feeds a recording's inputs and commands through the step again.

use controller::io::{Inputs, Outputs};
use controller::record::{CycleRecord, Sample};
use controller::{Coefficients, Command, Controller};
use serde::Serialize;
use sim_core::Axis;

use super::{Header, Recording};
use crate::config::Setup;
use crate::error::{Error, Result};
use crate::output::Progress;
use crate::session::Batch;

/// How a replay compares with its recording.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Replay {
    /// Whether every cycle was replayed, and gave the same bits.
    pub identical: bool,
    /// How many cycles were replayed. A gap or an interrupt ends a replay.
    pub cycles: u64,
    /// How many the recording has.
    pub recorded_cycles: u64,
    /// The first thing that differed.
    pub first_difference: Option<Difference>,
    /// For a recording of an earlier version that differs: the corrections that acted by then.
    pub corrections: Vec<Corrected>,
    /// How many cycles of the pre-flight check were replayed before the run.
    pub preflight_cycles: u64,
    /// The largest difference in force along an axis.
    pub largest_difference_n: f64,
    /// The fault that the replay ended with.
    pub fault: Option<&'static str>,
}

/// A behaviour that was corrected after a recording was written.
#[derive(Debug, Clone, Serialize)]
pub struct Corrected {
    /// The correction's name.
    pub name: &'static str,
    /// What the loop does now.
    pub description: &'static str,
    /// The first cycle that it touches.
    pub first_cycle: u64,
}

/// A value that differs.
#[derive(Debug, Clone, Serialize)]
pub struct Difference {
    /// The sample's number.
    pub sample: u64,
    /// Its time.
    pub time_s: f64,
    /// Whether that is counted in the pre-flight check before the run.
    pub in_preflight: bool,
    /// Which value.
    pub channel: String,
    /// What was recorded.
    pub recorded: serde_json::Value,
    /// What the replay gave.
    pub replayed: serde_json::Value,
}

/// Replays `recording`, with `overrides` as for `--set`. `each` gets every recorded batch with
/// its replayed samples.
pub fn replay(
    recording: &Recording,
    overrides: &[String],
    mut each: impl FnMut(&Batch, &[Sample]) -> Result<()>,
) -> Result<Replay> {
    let header = recording.header();
    if header.excerpt_from_s.is_some() {
        return Err(recording.error(
            "it holds only the end of a session, and a replay needs the start; use `view` or `export`",
        ));
    }
    let variant = (!overrides.is_empty())
        .then(|| Variant::new(recording, overrides))
        .transpose()?;
    let start = recording.coefficients()?;
    let varied = variant
        .as_ref()
        .map_or(Ok(start), |variant| variant.adapt(&start))?;
    // The recorded readings answer the recorded pulses, so other limits or hardware only listen.
    let checks = start.can_change_to(&varied);
    let mut stepper = Stepper {
        controller: Controller::new(if checks { &start } else { &varied }),
        inputs: Inputs::new(header.samples_per_cycle),
        outputs: Outputs::safe(header.samples_per_cycle),
        variant: variant.as_ref(),
        result: Replay::default(),
        replayed: Vec::new(),
    };
    let progress = Progress::new("cycles", recording.cycles());
    crate::interrupt::catch();

    let mut whole = true;
    for batch in recording.preflight_batches() {
        let mut batch = batch?;
        batch.commands.retain(|_| checks);
        whole = whole && stepper.take(&batch, 0)?;
    }
    let preflight = std::mem::take(&mut stepper.result);
    let difference = preflight.first_difference.filter(|_| variant.is_none());
    stepper.result = Replay {
        recorded_cycles: recording.cycles(),
        preflight_cycles: preflight.cycles,
        first_difference: difference.map(|it| Difference {
            in_preflight: true,
            ..it
        }),
        ..Replay::default()
    };
    if varied != start {
        stepper.controller.command(&Command::Apply(varied));
    }
    for batch in recording.batches(0..u64::MAX).take_while(|_| whole) {
        let batch = batch?;
        if !stepper.take(&batch, preflight.cycles)? {
            break;
        }
        each(&batch, &stepper.replayed)?;
        progress.set(stepper.result.cycles);
    }
    let Stepper {
        controller,
        mut result,
        ..
    } = stepper;
    result.identical = result.first_difference.is_none() && result.cycles == result.recorded_cycles;
    result.fault = controller.state().fault().map(|fault| fault.name());
    if variant.is_none() {
        result.name_corrections(&controller, header);
    }
    Ok(result)
}

struct Stepper<'a> {
    controller: Controller,
    inputs: Inputs,
    outputs: Outputs,
    variant: Option<&'a Variant>,
    result: Replay,
    /// The samples of the last batch.
    replayed: Vec<Sample>,
}

impl Stepper<'_> {
    /// Replays `batch`, whose cycle 0 is the controller's cycle `first`. Returns false instead
    /// after a gap or an interrupt.
    fn take(&mut self, batch: &Batch, first: u64) -> Result<bool> {
        if batch.cycles[0].0.cycle != self.result.cycles || crate::interrupt::requested() {
            return Ok(false);
        }
        let Self {
            controller, inputs, ..
        } = self;
        let sample_period = controller.coefficients().settings().timing.sample_period();
        let mut commands = batch.commands.iter().peekable();
        self.replayed.clear();
        for (recorded, samples) in batch.blocks() {
            while let Some(timed) = commands.next_if(|timed| timed.cycle <= recorded.cycle) {
                match (&timed.command, self.variant) {
                    (Command::Apply(next), Some(variant)) => {
                        controller.command(&Command::Apply(variant.adapt(next)?))
                    }
                    (Command::Follow(next), Some(variant)) => {
                        controller.command(&Command::Follow(variant.adapt(next)?))
                    }
                    (command, _) => controller.command(command),
                }
            }
            (inputs.trouble, inputs.status) = (recorded.trouble, recorded.status);
            for (reading, sample) in inputs.samples.iter_mut().zip(samples) {
                *reading = sample.reading;
            }
            let mut record = controller.step(inputs, &mut self.outputs);
            record.cycle -= first;
            self.result.compare(
                (recorded, samples),
                (&record, controller.samples()),
                sample_period,
            );
            self.replayed.extend(controller.samples());
        }
        Ok(true)
    }
}

impl Replay {
    /// Lists the corrections that the recording's writer lacked, and that acted by the first difference.
    fn name_corrections(&mut self, controller: &Controller, header: &Header) {
        let Some(difference) = &self.first_difference else {
            return;
        };
        let before = if difference.in_preflight {
            0
        } else {
            self.preflight_cycles
        };
        let last = before + difference.sample / header.samples_per_cycle as u64;
        let unknown = |name| {
            !header
                .corrections
                .iter()
                .any(|correction| correction == name)
        };
        let acted = controller
            .corrections()
            .filter(|(it, first)| first.0 <= last && unknown(it.name()));
        self.corrections
            .extend(acted.map(|(correction, first)| Corrected {
                name: correction.name(),
                description: correction.description(),
                first_cycle: first.0.saturating_sub(before),
            }));
        self.corrections
            .sort_by_key(|correction| correction.first_cycle);
    }

    fn compare(
        &mut self,
        recorded: (&CycleRecord, &[Sample]),
        replayed: (&CycleRecord, &[Sample]),
        sample_period: f64,
    ) {
        let first = self.cycles * recorded.1.len() as u64;
        self.cycles += 1;
        let difference = |sample: u64, channel: String, recorded, replayed| Difference {
            sample,
            time_s: sample as f64 * sample_period,
            in_preflight: false,
            channel,
            recorded,
            replayed,
        };
        for (index, (old, new)) in (first..).zip(recorded.1.iter().zip(replayed.1)) {
            self.largest_difference_n = self
                .largest_difference_n
                .max((old.force - new.force).peak());
            let forces = Axis::ALL.map(|axis| (Some(axis), old.force[axis], new.force[axis]));
            let mut values = forces.into_iter().chain([(None, old.support, new.support)]);
            // Adding zero makes the two zeros alike, for an axis that is not recorded.
            if self.first_difference.is_none()
                && let Some((axis, old, new)) =
                    values.find(|(_, old, new)| (old + 0.0).to_bits() != (new + 0.0).to_bits())
            {
                let channel = axis.map_or("support_force".into(), |axis| format!("force_{axis}"));
                self.first_difference = Some(difference(index, channel, old.into(), new.into()));
            }
        }
        if self.first_difference.is_none() && recorded.0 != replayed.0 {
            let [old, new] = [recorded.0, replayed.0].map(|record| serde_json::json!(record));
            let mut fields = old.as_object().into_iter().flatten();
            self.first_difference =
                fields
                    .find(|(key, value)| new[*key] != **value)
                    .map(|(key, value)| {
                        difference(first, key.clone(), value.clone(), new[key].clone())
                    });
        }
    }
}

/// What `--set` changes in the recorded settings. It holds for the whole replay, over events and
/// live changes of the same setting.
struct Variant {
    /// The settings without and with the overrides, at the start and after each event.
    stages: Vec<[serde_json::Value; 2]>,
}

impl Variant {
    fn new(recording: &Recording, overrides: &[String]) -> Result<Self> {
        let stages = |setup: Setup| {
            let runnable = setup.runnable()?;
            Ok::<_, Error>(
                [runnable.specification]
                    .into_iter()
                    .chain(
                        runnable
                            .changes
                            .into_iter()
                            .map(|change| change.specification),
                    )
                    .collect::<Vec<_>>(),
            )
        };
        let (old, new) = (
            stages(recording.setup(&[])?)?,
            stages(recording.setup(overrides)?)?,
        );
        let [was, is] = [&old, &new].map(|it| it[0].settings.timing);
        if (was.period, was.samples) != (is.period, is.samples) || old.len() != new.len() {
            return Err(Error::input(
                "--set cannot change loop.period, loop.samples or the timeline in a replay, since they are recorded",
            ));
        }
        if old == new {
            tracing::warn!("--set changes nothing that the controller is told");
        }
        Ok(Self {
            stages: old
                .iter()
                .zip(&new)
                .map(|(old, new)| [serde_json::json!(old), serde_json::json!(new)])
                .collect(),
        })
    }

    fn adapt(&self, recorded: &Coefficients) -> Result<Coefficients> {
        let mut settings = serde_json::json!(recorded.specification());
        for [old, new] in &self.stages {
            patch(&mut settings, old, new);
        }
        // From text, as recordings are read, so that the deserialiser is compiled once.
        let settings = serde_json::from_slice(settings.to_string().as_bytes());
        Coefficients::compile(&settings.map_err(Error::input)?).map_err(Error::input)
    }
}

/// Makes in `target` each change that leads from `old` to `new`. A part that `target` lacks, such
/// as a support that is off, stays off.
fn patch(target: &mut serde_json::Value, old: &serde_json::Value, new: &serde_json::Value) {
    match (old.as_object(), new.as_object()) {
        _ if old == new => {}
        (Some(old), Some(new)) if old.keys().eq(new.keys()) => {
            for (key, value) in target.as_object_mut().into_iter().flatten() {
                if let Some((old, new)) = old.get(key).zip(new.get(key)) {
                    patch(value, old, new);
                }
            }
        }
        _ => *target = new.clone(),
    }
}
