//! One trial on a running loop: rest, start, watch the growth, pause.

use controller::record::Stop;
use controller::{Coefficients, Command, Specification, State};
use serde::{Deserialize, Serialize};
use sim_core::Vec3;
use sim_core::boundary::Outcome;
use sim_core::verdict::{Finding, Verdict};

use super::plane::Column;
use crate::error::Error;
use crate::experiment::operator::{Halt, Operator, StepResult};
use crate::experiment::tracking::{ModelError, Record, Tracker};
use crate::session::{Batch, Segment, Session};

/// The first look at a trial comes after this many windows: teeth, or natural periods.
const FIRST_LOOK: f64 = 40.0;
/// A trial that is still in doubt doubles in length, at most this often.
const DOUBLINGS: u32 = 3;
/// Near the boundary a trial doubles this often before it may pass for stable. A strong decaying
/// motion can hide a weak growing one at first.
const DOUBLINGS_NEAR: u32 = 2;
/// A modulus is sure if it lies this many times its uncertainty from 1.
const COVERAGE_FACTOR: f64 = 3.0;
/// The structure has settled when it rings by less than this share of the next tap.
const QUIET: f64 = 0.05;
/// The most stretches, of two decay times each, that a rest may take.
const LONGEST_REST: u32 = 25;
/// The longest stretch of a rest, in s. An undamped model has no decay time.
const LONGEST_STRETCH: f64 = 2.0;
/// How long a robot or a spindle may take to get ready, in s.
const PATIENCE: f64 = 120.0;

/// How often a trial is run again because the rig had drifted from the model.
const REPEATS: u32 = 2;
/// One that a limit ended too soon is run again as often, with this share of the tap.
const GENTLER: f64 = 0.125;

/// What one trial showed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Trial {
    pub column: Column,
    /// The depth in m, or the gain.
    pub level: f64,
    pub finding: Finding,
    /// Why the loop ended it early, if it did.
    pub stop: Option<Stop>,
    /// The largest share of the force or displacement limit that was in use as it ended.
    pub load: f64,
    /// Its length on the rig, with the rest before it.
    pub rig_time_s: f64,
    /// Cycles in it that had no inputs.
    pub lost_cycles: u64,
    /// Samples in it whose force the actuator could not deliver in full.
    pub clipped_samples: u64,
    /// How the rig differed from the model, where that can be checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model_error: Option<ModelError>,
    /// Whether it had the hard knock that looks for the unsafe zone, in place of the tap.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub knocked: bool,
}

impl Trial {
    /// What the search needs to know of it.
    pub fn outcome(&self) -> Outcome {
        Outcome::new(self.level, self.finding, self.load)
            .stopped(self.stop.is_some())
            .with_gaps(self.lost_cycles > 0)
    }

    /// Whether the modes were fitted again, before or after it.
    pub fn recalibrated(&self) -> bool {
        self.model_error
            .is_some_and(|model_error| model_error.recalibrated)
    }

    /// Runs a trial with `specification`, which is that of `column` at `level`. It takes more care
    /// `near` the boundary.
    pub fn run(
        operator: &mut Operator<'_, '_>,
        column: Column,
        level: f64,
        near: bool,
        specification: &Specification,
        tracker: &mut Tracker,
    ) -> StepResult<Self> {
        let (mut spent, mut repeats, mut retaps, mut tap) = (0.0, 0, 0, None);
        loop {
            let mut record = Record::new(specification);
            let charted = matches!(column, Column::PeriodS(_));
            let mut now = tracker
                .specification(specification)
                .with_charted_support(charted);
            now.settings.timing.disturbance = tap.or(now.settings.timing.disturbance);
            let mut trial = Self::once(operator, column, level, near, &now, &mut record)?;
            trial.rig_time_s += spent;
            // A deep cut can swell a tap a hundredfold for a few teeth, and yet be stable.
            let blocked = trial.stop.is_some() && trial.finding.modulus.is_none();
            if blocked && retaps < REPEATS && specification.settings.timing.disturbance.is_none() {
                tap = Some(
                    GENTLER
                        * Coefficients::compile(&now)
                            .map_err(Error::input)?
                            .disturbance(),
                );
                (spent, retaps) = (trial.rig_time_s, retaps + 1);
                continue;
            }
            trial.model_error = tracker.check(specification, &record);
            tracing::debug!(model_error = ?trial.model_error, "checked");
            let Some(error) = &mut trial.model_error else {
                return Ok(trial);
            };
            if !error.is_worth_repeating() || repeats == REPEATS {
                error.recalibrated |= repeats > 0;
                return Ok(trial);
            }
            (spent, repeats) = (trial.rig_time_s, repeats + 1);
        }
    }

    fn once(
        operator: &mut Operator<'_, '_>,
        column: Column,
        level: f64,
        near: bool,
        specification: &Specification,
        record: &mut Record,
    ) -> StepResult<Self> {
        let coefficients = Coefficients::compile(specification).map_err(Error::input)?;
        let _span = tracing::debug_span!("trial", ?column, level).entered();
        let counts = |session: &Session<'_>| {
            let analysis = session.analysis();
            let lost = analysis.missed_cycles + analysis.troubled_cycles;
            [session.cycles(), lost, analysis.clipped_samples]
        };
        let before = counts(operator.session);
        rest(operator, &coefficients, record)?;
        start(operator, &coefficients, record)?;
        let (Segment { finding, stop, .. }, load) = watch(operator, &coefficients, near, record)?;
        tracing::debug!(verdict = ?finding.verdict, finding.modulus, load, "judged");
        operator.order(&Command::Pause)?;
        let after = counts(operator.session);
        let [cycles, lost_cycles, clipped_samples] = [0, 1, 2].map(|it| after[it] - before[it]);
        Ok(Self {
            column,
            level,
            finding,
            stop,
            load,
            rig_time_s: cycles as f64 * specification.settings.timing.period,
            lost_cycles,
            clipped_samples,
            model_error: None,
            knocked: false,
        })
    }
}

/// Waits until the ringing is small beside the tap, or has sunk to the noise.
fn rest(
    operator: &mut Operator<'_, '_>,
    next: &Coefficients,
    record: &mut Record,
) -> StepResult<()> {
    let structure = &next.settings().structure;
    let decay_times = structure
        .modes
        .iter()
        .map(|mode| 2.0 * mode.mass / mode.damping);
    let stretch = (2.0 * decay_times.fold(0.0, f64::max))
        .min(LONGEST_STRETCH)
        .max(2.0 / structure.frequency_range().0);
    let mut before = f64::INFINITY;
    for _ in 0..LONGEST_REST {
        let mut spread = Spread::default();
        record.restart();
        operator.wait(stretch, |batch| {
            spread.take(batch);
            record.take(batch);
        })?;
        let now = spread.deviation();
        if now < QUIET * next.disturbance() || now > 0.8 * before {
            break;
        }
        before = now;
    }
    record.keep_rest();
    Ok(())
}

/// Starts the laws, and waits until they act.
fn start(
    operator: &mut Operator<'_, '_>,
    coefficients: &Coefficients,
    record: &mut Record,
) -> StepResult<()> {
    let (segment, began) = (operator.session.last_record().segment, operator.time());
    operator.order(&Command::Apply(*coefficients))?;
    operator.order(&Command::Start)?;
    while operator.session.last_record().segment == segment {
        if operator.time() - began > PATIENCE {
            return Err(Halt::Failed(Error::rig(format!(
                "a trial had not started after {PATIENCE} s; check the robot and the spindle with `run`"
            ))));
        }
        operator.wait(10.0 * coefficients.settings().timing.period, |it| {
            record.take(it)
        })?;
    }
    Ok(())
}

/// Lets the trial run until its finding is sure. Gives its segment and its load.
fn watch(
    operator: &mut Operator<'_, '_>,
    coefficients: &Coefficients,
    near: bool,
    record: &mut Record,
) -> StepResult<(Segment, f64)> {
    let (settings, rhythm) = (coefficients.settings(), coefficients.rhythm());

    let look = FIRST_LOOK * rhythm.window;
    let mut wait = rhythm.memory() + look;
    let mut doublings = 0;
    loop {
        let mut load: f64 = 0.0;
        // The cut sinks in and settles before its tap, and may do so again for a gentler one.
        while is_approaching(operator) {
            operator.wait(rhythm.window.max(settings.timing.period), |it| {
                record.take(it)
            })?;
        }
        operator.wait(wait, |it| record.take(it))?;
        if is_approaching(operator) {
            (wait, doublings) = (rhythm.memory() + look, 0);
            continue;
        }
        // A whole period of the forced vibration, after the tap has had its time to die.
        operator.wait(rhythm.lag, |batch| {
            record.take(batch);
            for sample in &batch.samples {
                load = load
                    .max(sample.force.peak() / settings.limits.force)
                    .max(sample.reading.position.peak() / settings.limits.displacement);
            }
        })?;
        let segment = operator.session.analysis().latest().ok_or(Halt::Ended)?;
        let sure = match segment.finding.verdict {
            Verdict::Undecided => false,
            Verdict::Stable if !near => true,
            Verdict::Stable => doublings >= DOUBLINGS_NEAR && is_clear(&segment.finding),
            Verdict::Chatter => is_clear(&segment.finding),
        };
        if sure || segment.stop.is_some() || doublings == DOUBLINGS {
            return Ok((segment, load));
        }
        wait = look * f64::from(1 << doublings);
        doublings += 1;
    }
}

fn is_approaching(operator: &Operator<'_, '_>) -> bool {
    let last = operator.session.last_record();
    last.state == State::Running && !last.measuring
}

fn is_clear(finding: &Finding) -> bool {
    let clear =
        |(modulus, uncertainty): (f64, f64)| (modulus - 1.0).abs() > COVERAGE_FACTOR * uncertainty;
    finding.modulus.zip(finding.uncertainty).is_none_or(clear)
}

/// The scatter of the displacement about its mean, which a preload or an offset does not move.
#[derive(Default)]
struct Spread {
    count: f64,
    sum: Vec3,
    squares: f64,
}

impl Spread {
    fn take(&mut self, batch: &Batch) {
        let read = batch.blocks().filter(|(cycle, _)| cycle.trouble.is_none());
        for sample in read.flat_map(|(_, samples)| samples) {
            let position = sample.reading.position;
            self.count += 1.0;
            self.sum += position;
            self.squares += position.dot(position);
        }
    }

    /// In m; infinite if nothing was read.
    fn deviation(&self) -> f64 {
        if self.count == 0.0 {
            return f64::INFINITY;
        }
        let mean = self.sum * self.count.recip();
        (self.squares / self.count - mean.dot(mean)).max(0.0).sqrt()
    }
}
