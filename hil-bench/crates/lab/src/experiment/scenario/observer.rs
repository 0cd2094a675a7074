//! Gathers, batch by batch, what the expectations ask about, and then holds the run to them.

use controller::Coefficients;
use controller::io::Trouble;
use controller::settings::MAX_DELAY_SAMPLES;
use serde::Serialize;
use sim_core::Vec3;
use sim_core::history::History;
use sim_core::stability::Kind;
use sim_core::verdict::{Rhythm, Verdict};
use units::Time;

use super::expectation::{Expectation, Measure, NO_FAULT};
use crate::session::{Batch, Ending};

/// One expectation against what was found.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Check {
    pub key: &'static str,
    /// The stretch of the run in words; empty for all of it.
    pub when: String,
    pub expected: String,
    pub found: String,
    /// What was found, if it is a number.
    pub value_si: Option<f64>,
    pub passed: bool,
}

/// What one expectation's stretch of the run held.
#[derive(Debug, Clone, Copy, Default)]
struct Seen {
    /// The time of its last sample that was measured, in s.
    last: Option<f64>,
    peak_force: Option<f64>,
    peak_displacement: Option<f64>,
    missed_cycles: u64,
    /// When the vibration was last beyond the settling band, in s.
    unsettled: Option<f64>,
}

pub(super) struct Observer<'a> {
    expectations: &'a [Expectation],
    seen: Vec<Seen>,
    step: f64,
    rhythm: Rhythm,
    history: History<Box<[Vec3]>>,
}

impl<'a> Observer<'a> {
    pub fn new(expectations: &'a [Expectation], coefficients: &Coefficients) -> Self {
        Self {
            expectations,
            seen: vec![Seen::default(); expectations.len()],
            step: coefficients.settings().timing.sample_period(),
            rhythm: coefficients.rhythm(),
            history: History::with_capacity(4 * MAX_DELAY_SAMPLES),
        }
    }

    pub fn take(&mut self, batch: &Batch) {
        let settling = self
            .expectations
            .iter()
            .any(|expectation| expectation.settling_band.is_some());
        let mut commands = batch.commands.iter().peekable();
        for (record, samples) in batch.blocks() {
            while let Some(timed) = commands.next_if(|it| it.cycle <= record.cycle) {
                if let Some(next) = timed.command.coefficients() {
                    self.rhythm = next.rhythm();
                }
            }
            let first = record.cycle as i64 * samples.len() as i64;
            for (index, sample) in (first..).zip(samples) {
                let measured = record.trouble.is_none().then_some(sample.reading.position);
                self.history
                    .set(index, measured.unwrap_or(sample.predicted));
                // Half the change from one tooth to the next: the amplitude of a flip.
                let lag = self.rhythm.lag / self.step;
                let vibration = settling.then(|| {
                    self.rhythm
                        .aperiodic(|lags| self.history.before(index, lags * lag))
                        .peak()
                        / 2.0
                });
                let time = (index as f64 + 1e-6) * self.step;
                for (expectation, seen) in self.expectations.iter().zip(&mut self.seen) {
                    if !expectation.covers(time) {
                        continue;
                    }
                    seen.missed_cycles += u64::from(
                        index == first && record.trouble.is_some_and(Trouble::is_lateness),
                    );
                    seen.peak_force = Some(sample.force.peak().max(seen.peak_force.unwrap_or(0.0)));
                    let Some(position) = measured else { continue };
                    seen.last = Some(time);
                    seen.peak_displacement =
                        Some(position.peak().max(seen.peak_displacement.unwrap_or(0.0)));
                    if vibration
                        .zip(expectation.settling_band)
                        .is_some_and(|(it, band)| it > band)
                    {
                        seen.unsettled = Some(time);
                    }
                }
            }
        }
    }

    /// Every check. A fault that nothing expects fails too.
    pub fn checks(&self, ending: &Ending) -> Vec<Check> {
        let mut checks = Vec::new();
        for (expectation, seen) in self.expectations.iter().zip(&self.seen) {
            self.judge(expectation, seen, ending, &mut checks);
        }
        let expected = |name: &str| {
            self.expectations
                .iter()
                .any(|expectation| expectation.fault.as_deref() == Some(name))
        };
        let reported = checks
            .iter()
            .any(|check| check.key == "fault" && !check.passed);
        if let Some(fault) = ending
            .outcome
            .fault
            .filter(|it| !expected(it.name()) && !reported)
        {
            let found = format!(
                "{} ({})",
                fault.name(),
                ending.cause.as_deref().unwrap_or_default()
            );
            checks.push(Check {
                key: "fault",
                when: String::new(),
                expected: NO_FAULT.into(),
                found,
                value_si: None,
                passed: false,
            });
        }
        if ending.dropped_cycles > 0 {
            let found = format!("{}, so the peaks may be higher", ending.dropped_cycles);
            checks.push(Check {
                key: "dropped_cycles",
                when: String::new(),
                expected: "0".into(),
                found,
                value_si: None,
                passed: false,
            });
        }
        checks
    }

    fn judge(
        &self,
        expectation: &Expectation,
        seen: &Seen,
        ending: &Ending,
        checks: &mut Vec<Check>,
    ) {
        let when = match (expectation.from, expectation.to) {
            (0.0, None) => String::new(),
            (from, None) => format!("from {}", Time(from)),
            (from, Some(to)) => format!("{} to {}", Time(from), Time(to)),
        };
        let mut check = |key, expected: String, found: Option<String>, value_si, passed| {
            let found = found.unwrap_or_else(|| "nothing".into());
            checks.push(Check {
                key,
                when: when.clone(),
                expected,
                found,
                value_si,
                passed,
            });
        };
        // An event's settings start within a cycle of its time, and belong to the stretch after it.
        let period = ending.analysis.coefficients().settings().timing.period;
        let segment = ending
            .analysis
            .segments()
            .rfind(|it| expectation.to.is_none_or(|to| it.start < to - period));
        let finding = segment.filter(|_| seen.last.is_some()).map(|it| it.finding);
        let fault = ending
            .outcome
            .fault
            .map(|it| (it.name(), ending.analysis.fault.map(|it| it.1)));
        let fault = fault.filter(|it| it.1.is_none_or(|time| expectation.covers(time)));

        for (key, expected, found) in [
            (
                "verdict",
                expectation.verdict.map(Verdict::name),
                finding.map(|it| it.verdict.name()),
            ),
            (
                "kind",
                expectation.kind.map(Kind::name),
                finding.and_then(|finding| finding.kind).map(Kind::name),
            ),
            (
                "fault",
                expectation.fault.as_deref(),
                Some(fault.map_or(NO_FAULT, |fault| fault.0)),
            ),
        ] {
            if let Some(expected) = expected {
                let passed = found == Some(expected);
                check(key, expected.into(), found.map(String::from), None, passed);
            }
        }
        for bound in &expectation.bounds {
            let value = match bound.measure {
                Measure::Modulus => finding.and_then(|finding| finding.modulus),
                Measure::ChatterFrequency => finding.and_then(|finding| finding.frequency),
                Measure::PeakForce => seen.peak_force,
                Measure::PeakDisplacement => seen.peak_displacement,
                Measure::FaultTime => fault.and_then(|fault| fault.1),
                Measure::MissedCycles => seen.peak_force.map(|_| seen.missed_cycles as f64),
                // It must be seen to stay within the band for a whole window.
                Measure::SettlingTime => {
                    let settled = seen.unsettled.unwrap_or(expectation.from);
                    seen.last
                        .filter(|last| last - settled >= self.rhythm.window)
                        .map(|_| settled - expectation.from)
                }
            };
            let unsettled = (bound.measure == Measure::SettlingTime && seen.last.is_some())
                .then(|| "never".to_owned());
            check(
                bound.key,
                bound.description.clone(),
                value.map(bound.show).or(unsettled),
                value,
                value.is_some_and(|value| bound.range.contains(&value)),
            );
        }
    }
}

impl Expectation {
    fn covers(&self, time: f64) -> bool {
        time >= self.from && self.to.is_none_or(|to| time < to)
    }
}
