//! The supervisor's part of the check of the loop: it keeps the probe's records, and judges every
//! law on the response that they give.

use std::thread::JoinHandle;

use controller::preflight::{Mismatch, Probe, Probing, Ruling, Symptom};
use controller::record::{CycleRecord, Sample};
use controller::{Coefficients, Fault, Specification, law_inputs};
use sim_core::cutting::Cut;
use sim_core::identification::Sweep;
use sim_core::stability::{Closure, MeasuredRig};
use sim_core::{Axis, Vec3};

use super::preflight::LoopReport;
use super::resonances;
use crate::config::{Model, Runnable};
use crate::error::{Error, Result};

/// How often a probe is played before its laws are refused as too uncertain.
const ATTEMPTS: u32 = 3;
/// The length of a second probe that only tries a robot's friction, as a share of the first.
const RETRIAL: f64 = 0.7;

/// The probe for a session of `runnable`, if it can come to a law that is judged. In an `attended`
/// one, the operator may switch on any law of `model`.
pub(super) fn probe(runnable: &Runnable, model: &Model, attended: bool) -> Option<Probe> {
    let later = runnable.changes.iter().map(|change| &change.specification);
    let laws = later
        .chain([&runnable.specification])
        .filter(|law| is_judged(law));
    let planned = laws.filter_map(|law| {
        law.settings
            .support
            .map(|support| (support.direction, law.second_direction(), support.period))
    });
    let step = runnable.settings.timing.sample_period();
    let live = model.described_support.filter(|_| attended);
    let (mut axes, mut shortest) = (Vec::new(), f64::INFINITY);
    for (first, second, period) in
        planned.chain(live.map(|support| (support.direction, model.second_direction, step)))
    {
        axes.extend([first].into_iter().chain(second));
        shortest = shortest.min(period);
    }
    let axes: Vec<_> = Axis::ALL
        .into_iter()
        .filter(|axis| axes.contains(axis))
        .collect();
    let mut settings = runnable.specification.at_liveliest_place();
    if let Some(proof_mass) = runnable.specification.proof_mass() {
        // The chirp passes the mass's resonance, so it gets a part of the force that fills the stroke.
        let range = 0.25 * proof_mass.stroke * proof_mass.oscillator().stiffness;
        let saturation = &mut settings.actuator.saturation;
        *saturation = Some(saturation.map_or(range, |own| own.min(range)));
    }
    (!axes.is_empty()).then(|| Probe::new(&settings, &axes, shortest))
}

/// Whether the probe is played on arming. If not, only an operator's switch from the P law calls for
/// it, and there is no real cut or robot that could not pause then.
pub(super) fn is_due(runnable: &Runnable, model: &Model) -> bool {
    let real_cut = model.described_cut.is_some() && !model.emulate;
    real_cut
        || runnable.settings.robot.is_some()
        || !model.law.is_proportional()
        || runnable
            .changes
            .iter()
            .any(|change| is_judged(&change.specification))
}

/// The P law's unstable settings may be charted, but not while the machine cuts.
fn is_judged(law: &Specification) -> bool {
    let settings = &law.settings;
    let real_cut = settings.cut.is_some() && !settings.emulate;
    (settings.support)
        .is_some_and(|support| !law.law().is_proportional() || (real_cut && support.gain != 1.0))
}

/// Whether two specifications close the same loop.
fn is_same(one: &Specification, other: &Specification) -> bool {
    let parts = |law: &Specification| {
        let settings = &law.settings;
        let tooth_period = settings
            .cut
            .as_ref()
            .map(Cut::tooth_period)
            .filter(|_| law.law().looks_back());
        (
            settings.support,
            law.second_direction(),
            tooth_period,
            is_judged(law),
        )
    };
    one.law() == other.law() && parts(one) == parts(other)
}

enum Phase {
    Idle,
    Recording(Records),
    /// On a thread of its own, since a loop in real time must not lose its supervisor meanwhile.
    Estimating(JoinHandle<std::result::Result<MeasuredRig, Mismatch>>),
    /// With the laws that are left.
    Judging(Vec<Specification>),
}

#[derive(Default)]
struct Records {
    samples: Vec<Sample>,
    /// For each cycle, whether it had inputs.
    usable: Vec<bool>,
}

pub(super) struct LoopCheck {
    coefficients: Box<Coefficients>,
    /// What each check begins with, and what is being played.
    first: Probe,
    probe: Probe,
    attempt: u32,
    /// See [`is_due`].
    is_due: bool,
    opening: Option<Probe>,
    phase: Phase,
    rig: Option<MeasuredRig>,
    /// The laws that the timeline switches to.
    timeline: Vec<Specification>,
    /// The laws that were sent to the loop before there was a response.
    unjudged: Vec<Specification>,
    /// The law that was found stable last.
    cleared: Option<Box<Specification>>,
    pub report: Option<LoopReport>,
}

impl LoopCheck {
    pub fn new(
        probe: Probe,
        coefficients: &Coefficients,
        runnable: &Runnable,
        is_due: bool,
    ) -> Self {
        let later = || runnable.changes.iter().map(|change| &change.specification);
        let steps = [&runnable.specification]
            .into_iter()
            .chain(later())
            .zip(later());
        Self {
            timeline: steps
                .filter(|(from, to)| !is_same(from, to))
                .map(|(_, to)| *to)
                .collect(),
            coefficients: Box::new(*coefficients),
            first: probe,
            probe,
            attempt: 1,
            is_due,
            opening: is_due.then_some(probe),
            phase: Phase::Idle,
            rig: None,
            unjudged: Vec::new(),
            cleared: None,
            report: None,
        }
    }

    /// The probe that the check before the run has played.
    pub fn opening(&self) -> Option<Probe> {
        self.opening
    }

    /// The probe, if it is due and there is no response yet.
    pub fn wanted(&self) -> Option<Probe> {
        (self.is_due && self.rig.is_none()).then_some(self.first)
    }

    /// Makes the probe due, and gives it if it was not.
    pub fn call_for(&mut self) -> Option<Probe> {
        (!std::mem::replace(&mut self.is_due, true)).then_some(self.first)
    }

    /// Forgets the response, when a check is given up or a fault calls for a new one.
    pub fn forget(&mut self) {
        (self.probe, self.attempt, self.phase) = (self.first, 1, Phase::Idle);
        (self.rig, self.cleared) = (None, None);
        self.unjudged.clear();
    }

    /// Takes a cycle, during which `coefficients` were in force.
    pub fn take(
        &mut self,
        probing: Probing,
        record: &CycleRecord,
        samples: &[Sample],
        coefficients: &Coefficients,
    ) {
        match (probing, &mut self.phase) {
            (Probing::Recording(place), Phase::Recording(records)) => {
                records.fill_to(place, samples.len());
                records.samples.extend(samples);
                records.usable.push(record.trouble.is_none());
            }
            (Probing::Recording(_), _) => {
                if self.attempt == 1 {
                    self.report = Some(LoopReport::default());
                }
                (*self.coefficients, self.phase) =
                    (*coefficients, Phase::Recording(Records::default()));
                self.take(probing, record, samples, coefficients);
            }
            (Probing::Waiting, Phase::Recording(records)) => {
                let mut records = std::mem::take(records);
                records.fill_to(self.probe.samples(), samples.len());
                let step = self.coefficients.settings().timing.sample_period();
                let report = self.report.get_or_insert_default();
                report.duration_s += records.samples.len() as f64 * step;
                report.peak_force_n = records.swing();
                report.highest_frequency_hz = self.probe.band()[2];
                let (coefficients, probe) = (self.coefficients.clone(), self.probe);
                self.phase = Phase::Estimating(std::thread::spawn(move || {
                    records.response(&coefficients, &probe)
                }));
            }
            _ => {}
        }
    }

    /// Does a short part of the work, and gives the ruling once there is one. `present` gives the
    /// laws that are in force or on their way to the loop.
    pub fn advance(&mut self, present: impl FnOnce() -> Vec<Specification>) -> Option<Ruling> {
        match std::mem::replace(&mut self.phase, Phase::Idle) {
            Phase::Estimating(thread) if thread.is_finished() => {
                match thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                {
                    Ok(rig) => self.rig = Some(rig),
                    Err(mismatch) => return Some(self.refuse(mismatch)),
                }
                self.phase =
                    Phase::Judging([&present()[..], &self.unjudged, &self.timeline].concat());
            }
            Phase::Judging(mut laws) => {
                let Some(law) = laws.first().copied() else {
                    return Some(self.accept());
                };
                if let Err(mismatch) = self.judge(&law) {
                    return Some(self.refuse(mismatch));
                }
                laws.retain(|other| {
                    !is_same(&law, other) || other.settings.structure != law.settings.structure
                });
                self.phase = Phase::Judging(laws);
            }
            phase => self.phase = phase,
        }
        None
    }

    /// Refuses a change to `law` if that would not be stable. Without a response yet, the check
    /// that is under way judges it.
    pub fn admit(&mut self, law: &Specification, is_checking: bool) -> Result<()> {
        if is_checking && self.report.is_none_or(|report| report.stable != Some(true)) {
            self.unjudged.push(*law);
        }
        self.judge(law).map_err(|mismatch| {
            let fault = Fault::Preflight(mismatch);
            Error::rig(format!("that law is refused: {fault}. {}", fault.remedy()))
        })
    }

    fn accept(&mut self) -> Ruling {
        let report = self.report.get_or_insert_default();
        // A drive's friction damps a faint motion more than a strong one, and so flatters a margin.
        if self.attempt == 1 && self.coefficients.settings().robot.is_some() && report.is_narrow() {
            return self.again(RETRIAL);
        }
        report.stable = Some(true);
        Ruling::Stable
    }

    /// Asks for a stronger probe, `length` times as long as the first.
    fn again(&mut self, length: f64) -> Ruling {
        self.discard();
        (self.probe, self.attempt) = (self.first.stronger().stretched(length), self.attempt + 1);
        Ruling::Again(self.probe)
    }

    /// Drops the response, and the margins that it gave.
    fn discard(&mut self) {
        let report = self.report.get_or_insert_default();
        (report.gain_margin, report.phase_margin_deg) = (None, None);
        (self.rig, self.cleared) = (None, None);
    }

    fn refuse(&mut self, mismatch: Mismatch) -> Ruling {
        self.discard();
        let report = self.report.get_or_insert_default();
        match mismatch.symptom {
            Symptom::Unclear(_) if self.attempt < ATTEMPTS => {
                return self.again(f64::from(self.attempt.pow(2)));
            }
            Symptom::Unstable(frequency) => {
                (report.stable, report.frequency_hz) = (Some(false), Some(frequency))
            }
            Symptom::Unclear(frequency) => report.frequency_hz = Some(frequency),
            _ => {}
        }
        Ruling::Refused(mismatch)
    }

    fn judge(&mut self, law: &Specification) -> std::result::Result<(), Mismatch> {
        let settings = &law.settings;
        let (Some(rig), Some(support)) = (&self.rig, settings.support) else {
            return Ok(());
        };
        // Elsewhere along a part, the response is not the one that was measured.
        let is_elsewhere = settings.structure != self.coefficients.settings().structure;
        if !is_judged(law)
            || is_elsewhere
            || self
                .cleared
                .as_ref()
                .is_some_and(|cleared| is_same(cleared, law))
        {
            return Ok(());
        }
        let tooth_period = settings.cut.as_ref().map(Cut::tooth_period);
        let symptom = match law
            .system()
            .ok()
            .and_then(|model| rig.close(&model, tooth_period))
        {
            Some(Closure::Stable {
                gain_margin,
                phase_margin,
                ..
            }) => {
                let least = |one: Option<f64>, other: Option<f64>| {
                    one.into_iter().chain(other).reduce(f64::min)
                };
                let report = self.report.get_or_insert_default();
                report.gain_margin = least(report.gain_margin, gain_margin);
                report.phase_margin_deg =
                    least(report.phase_margin_deg, phase_margin.map(f64::to_degrees));
                self.cleared = Some(Box::new(*law));
                return Ok(());
            }
            Some(Closure::Unstable(frequency)) => Symptom::Unstable(frequency),
            Some(Closure::Unclear(frequency)) => Symptom::Unclear(frequency),
            _ => Symptom::Unclear(0.0),
        };
        Err(Mismatch::new(support.direction, symptom))
    }
}

impl Records {
    /// Stands in for cycles of `block` samples that never reached the supervisor, up to sample `place`.
    fn fill_to(&mut self, place: usize, block: usize) {
        self.samples
            .resize(place, self.samples.last().copied().unwrap_or_default());
        self.usable.resize(place / block, false);
    }

    /// The chirp's largest force, about the level that it began from, in N.
    fn swing(&self) -> f64 {
        let rest = self
            .samples
            .first()
            .map_or(Vec3::ZERO, |sample| sample.force);
        self.samples
            .iter()
            .map(|sample| (sample.force - rest).peak())
            .fold(0.0, f64::max)
    }

    fn response(
        &self,
        coefficients: &Coefficients,
        probe: &Probe,
    ) -> std::result::Result<MeasuredRig, Mismatch> {
        let timing = coefficients.settings().timing;
        let inputs = law_inputs(coefficients, &self.samples, &self.usable);
        let passes = |frequency| probe.passes(frequency);
        let sweep = Sweep::new(timing.sample_period(), probe.quiet(), probe.band(), &passes);
        let mut responses = Vec::new();
        for read in probe.axes() {
            let motion: Vec<f64> = inputs.iter().map(|input| input[read]).collect();
            let variances = self.variances(read, timing.samples);
            for (place, pushed) in probe.axes().enumerate() {
                let record = place * probe.record()..(place + 1) * probe.record();
                let force: Vec<f64> = self.samples[record.clone()]
                    .iter()
                    .map(|sample| sample.force[pushed])
                    .collect();
                responses.push((
                    [read, pushed],
                    sweep.response(&force, &motion[record.clone()], &variances[record]),
                ));
            }
        }
        for ([axis, _], response) in responses
            .iter()
            .filter(|([read, pushed], _)| read == pushed)
        {
            if let Some(symptom) =
                resonances::symptom(&coefficients.specification(), *axis, response)
            {
                return Err(Mismatch::new(*axis, symptom));
            }
        }
        Ok(MeasuredRig::new(timing.sample_period(), responses))
    }

    /// For each sample along `axis`, the variance of the errors that a sensor at rest does not show:
    /// the converter's rounding, and the estimator's where it stood in.
    fn variances(&self, axis: Axis, block: usize) -> Vec<f64> {
        let is_read = |place: &usize| self.usable[place / block];
        let reading = |place: usize| self.samples[place].reading.position[axis];
        let changes =
            (1..self.samples.len()).map(|place| (reading(place) - reading(place - 1)).abs());
        let step = changes
            .filter(|change| *change > 0.0)
            .reduce(f64::min)
            .unwrap_or_default();
        let mut variances = vec![step * step / 12.0; self.samples.len()];
        let error = |place: usize| reading(place) - self.samples[place].predicted[axis];
        let mut read = (0..self.samples.len()).filter(is_read).peekable();
        while let Some((before, &after)) = read.next().zip(read.peek()) {
            // The errors within a gap add up as one, and grow to what the next reading shows.
            let missing = (after - before - 1) as f64;
            variances[before + 1..after]
                .fill(missing * (error(after) - error(before)).powi(2) / 4.0);
        }
        variances
    }
}

#[cfg(test)]
mod tests {
    use controller::io::{Inputs, Outputs};
    use controller::plant::SoftwarePlant;
    use controller::preflight::{Progress, Scrutiny};
    use controller::runner::Transport;
    use controller::{Command, Controller};

    use super::*;
    use crate::config::{Document, Setup};

    /// Checks the damper on `robot-wall`, with a second mode of this `stiffness` at 280 Hz, on a
    /// computer that misses one cycle in 97, and three in a row in 1,009.
    fn check_with_gaps(stiffness: f64) -> LoopReport {
        let modes = format!(
            "simulation.mode=[{{ direction = 'y', frequency = '100 Hz', damping_ratio = 0.02, stiffness = '1e6 N/m' }}, \
             {{ direction = 'y', frequency = '280 Hz', damping_ratio = 0.015, stiffness = '{stiffness} N/m' }}]"
        );
        let damper = "support.damper={ period = '250 us', damping_ratio = 1.98, bandwidth = 1.34, washout = 1.82 }";
        let document = Document::open("robot-wall").unwrap();
        let setup = Setup::new(
            document
                .overridden(&["support.law=damper", damper, &modes])
                .unwrap(),
        )
        .unwrap();
        let runnable = setup.runnable().unwrap();
        let coefficients = Coefficients::compile(&runnable.specification).unwrap();
        let probe = probe(&runnable, setup.model(), false).unwrap();
        let mut check = LoopCheck::new(probe, &coefficients, &runnable, true);
        let mut controller = Controller::new(&coefficients);
        let mut plant = SoftwarePlant::of(&runnable.settings, &runnable.simulation);
        let mut transport = Transport::new(runnable.specification.schedule());
        let (mut inputs, mut outputs) = (Inputs::new(1), Outputs::safe(1));
        for command in [
            Command::Arm,
            Command::Check(Scrutiny::Full),
            Command::Probe(probe),
        ] {
            controller.command(&command);
        }
        for cycle in 0.. {
            let is_on_time = cycle % 97 != 50 && cycle % 1009 < 1006;
            transport.before_step(
                is_on_time.then_some(&mut plant),
                cycle,
                &outputs,
                &mut inputs,
            );
            let record = controller.step(&inputs, &mut outputs);
            check.take(
                controller.probing(),
                &record,
                controller.samples(),
                &coefficients,
            );
            while controller.probing() == Probing::Waiting {
                if let Some(ruling) = check.advance(|| vec![runnable.specification]) {
                    controller.command(&Command::Rule(ruling));
                }
            }
            if controller.preflight().0 != Progress::Checking {
                break;
            }
        }
        check.report.unwrap()
    }

    #[test]
    fn missed_cycles_change_no_ruling() {
        let [soft, stiff] = [2e7, 1e9].map(check_with_gaps);
        assert!(
            soft.stable == Some(false) && (soft.frequency_hz.unwrap() - 286.6).abs() < 5.0,
            "{soft:?}"
        );
        assert!(
            stiff.stable == Some(true) && stiff.duration_s < 2.0,
            "{stiff:?}"
        );
    }
}
