//! What a stream of batches shows: a finding for each segment, peaks and counts.

use std::collections::VecDeque;

use controller::io::Trouble;
use controller::record::{CycleRecord, Sample, Stop};
use controller::{Coefficients, Fault, State};
use serde::Serialize;
use sim_core::misfit::Misfit;
use sim_core::verdict::{Detector, Finding, Verdict};

use super::Batch;
use super::along::{Along, PassReport};
use super::timing::{Histograms, TimingReport};
use crate::config::Model;

/// How many segments are kept. Older ones make way.
const KEPT_SEGMENTS: usize = 4096;

/// A stretch of a run with the same settings.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Segment {
    /// Its number in the cycle records.
    pub number: u32,
    /// When its force began to act, in s.
    pub start: f64,
    /// What the displacement showed.
    pub finding: Finding,
    /// The time to which the modulus refers, in s.
    pub period: f64,
    /// The spindle's true speed at its end, in rad/s, if there was a cut.
    pub speed: Option<f64>,
    /// Why the laws stopped by themselves, if they did.
    pub stop: Option<Stop>,
    /// Whether there was a cut.
    pub cutting: bool,
    /// Whether there was a support.
    pub supported: bool,
}

/// Takes batches, live or from a recording. Its memory is bounded.
pub struct Analysis {
    coefficients: Box<Coefficients>,
    past: VecDeque<Segment>,
    current: Option<(Segment, Detector)>,
    /// The nominal speed of the current segment's cut, in rad/s.
    speed: Option<f64>,
    /// Whether the last cycle showed free growth. A gentler tap interrupts that.
    measuring: bool,
    next_cycle: u64,
    histograms: Histograms,
    misfit: Misfit,
    along: Option<Along>,
    /// Whether the current segment's readings say anything of its cut.
    is_judged: bool,
    /// The largest measured displacement along an axis, in m.
    pub peak_displacement: f64,
    /// The largest commanded force along an axis, in N.
    pub peak_force: f64,
    /// Cycles whose exchange the host was too late for.
    pub missed_cycles: u64,
    /// Cycles without inputs for any other reason.
    pub troubled_cycles: u64,
    /// Samples whose force the actuator could not deliver in full.
    pub clipped_samples: u64,
    /// Cycles of a real cut in which the watch on the support held the feed.
    pub held_cycles: u64,
    /// The latest fault, and when it latched, in s.
    pub fault: Option<(Fault, f64)>,
    faulted: bool,
}

impl Analysis {
    /// Before the first batch of a run that starts with `coefficients`.
    pub fn new(coefficients: &Coefficients) -> Self {
        Self {
            coefficients: Box::new(*coefficients),
            past: VecDeque::new(),
            current: None,
            speed: None,
            measuring: false,
            next_cycle: 0,
            histograms: Histograms::new(),
            misfit: Misfit::default(),
            along: None,
            is_judged: true,
            peak_displacement: 0.0,
            peak_force: 0.0,
            missed_cycles: 0,
            troubled_cycles: 0,
            clipped_samples: 0,
            held_cycles: 0,
            fault: None,
            faulted: false,
        }
    }

    /// The same for a tool that travels, if that of `model` does.
    #[must_use]
    pub fn along(self, model: Option<&Model>) -> Self {
        Self {
            along: model.and_then(Along::new),
            ..self
        }
    }

    /// What the stretches of the part have shown so far, if the tool travels.
    pub fn pass(&self) -> Option<PassReport> {
        self.along.as_ref().and_then(Along::report)
    }

    /// Takes the next batch.
    pub fn take(&mut self, batch: &Batch) {
        let mut commands = batch.commands.iter().peekable();
        for (record, samples) in batch.blocks() {
            while let Some(timed) = commands.next_if(|timed| timed.cycle <= record.cycle) {
                if let Some(next) = timed.command.replacing(&self.coefficients) {
                    *self.coefficients = *next;
                }
            }
            self.count(record, samples);
            self.detect(record, samples);
            if let Some(along) = &mut self.along {
                let ratio =
                    (self.current.as_ref()).map_or(1.0, |(_, detector)| detector.speed_ratio());
                along.take(record, samples, &self.coefficients, ratio);
            }
            self.compare_with_prediction(record, samples);
            self.next_cycle = record.cycle + 1;
        }
        for (record, durations) in &batch.cycles {
            self.histograms
                .take(record.trouble.is_some_and(Trouble::is_lateness), durations);
        }
    }

    /// The coefficients in force after the last batch.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// The newest segment, as far as it has come. This fits a multiplier, which takes up to a
    /// few milliseconds.
    pub fn latest(&self) -> Option<Segment> {
        let Some((segment, detector)) = &self.current else {
            return self.past.back().copied();
        };
        let finding = match segment.stop {
            Some(Stop::Growth) => detector.finding_after_growth(),
            _ => detector.finding(),
        };
        let judged = self.along.as_ref().filter(|_| self.is_judged);
        // A quiet stretch says nothing of what stopped the cut after it.
        let verdict =
            judged.and_then(
                |along| match (along.verdict(segment.number), segment.stop) {
                    (verdict @ Some(Verdict::Chatter), _) | (verdict, None) => verdict,
                    _ => (finding.verdict == Verdict::Stable).then_some(Verdict::Undecided),
                },
            );
        let finding = match verdict {
            Some(verdict) if verdict != finding.verdict => Finding {
                verdict,
                ..Finding::default()
            },
            _ => finding,
        };
        Some(Segment {
            finding,
            speed: self.speed.map(|nominal| nominal * detector.speed_ratio()),
            ..*segment
        })
    }

    /// The segments that are over, oldest first. After the run that is all of them.
    pub fn segments(&self) -> impl DoubleEndedIterator<Item = &Segment> {
        self.past.iter()
    }

    /// The percentiles of the loop's timing.
    pub fn timing(&self) -> TimingReport {
        self.histograms.report()
    }

    /// The histograms of wake-up, exchange and compute time, in ns.
    pub fn histograms(&self) -> [&hdrhistogram::Histogram<u64>; 3] {
        self.histograms.all()
    }

    /// The systematic error of the prediction, as a share of the vibration, if it can be told.
    pub fn misfit(&self) -> Option<f64> {
        self.misfit.share()
    }

    fn compare_with_prediction(&mut self, record: &CycleRecord, samples: &[Sample]) {
        let (settings, rhythm) = (self.coefficients.settings(), self.coefficients.rhythm());
        // A real cut's force is not in the model, and the plain law uses no prediction.
        if !settings.emulate || !settings.timing.compensate || record.trouble.is_some() {
            return;
        }
        let rate = (settings.timing.sample_period() / (2.0 * rhythm.window)).min(1.0);
        // With no tap, or a tiny one, what is left is noise, and no model predicts that.
        let audible =
            (0.25 * self.coefficients.disturbance()).max(1e-3 * settings.limits.displacement);
        for sample in samples {
            let predicted = (record.measuring && record.sound).then_some(sample.predicted);
            self.misfit
                .take(sample.reading.position, predicted, rate, audible);
        }
    }

    /// Closes the newest segment.
    pub fn conclude(&mut self) {
        if let Some(segment) = self.latest().filter(|_| self.current.is_some()) {
            if self.past.len() == KEPT_SEGMENTS {
                self.past.pop_front();
            }
            self.past.push_back(segment);
            self.current = None;
        }
    }

    fn count(&mut self, record: &CycleRecord, samples: &[Sample]) {
        for sample in samples {
            self.peak_displacement = self.peak_displacement.max(sample.reading.position.peak());
            self.peak_force = self.peak_force.max(sample.force.peak());
        }
        match record.trouble {
            Some(trouble) if trouble.is_lateness() => self.missed_cycles += 1,
            Some(_) => self.troubled_cycles += 1,
            None => {}
        }
        self.clipped_samples += u64::from(record.clipped);
        let settings = self.coefficients.settings();
        let cuts = record.state == State::Running && settings.cut.is_some() && !settings.emulate;
        let sound = record.sound && record.trouble.is_none();
        self.held_cycles += u64::from(cuts && sound && !record.controls.cutting);
        let fault = record.state.fault();
        if !std::mem::replace(&mut self.faulted, fault.is_some())
            && let Some(fault) = fault
        {
            self.fault = Some((
                fault,
                (record.cycle + 1) as f64 * self.coefficients.settings().timing.period,
            ));
        }
    }

    fn detect(&mut self, record: &CycleRecord, samples: &[Sample]) {
        let newest = self
            .current
            .as_ref()
            .map(|(segment, _)| segment)
            .or(self.past.back());
        if record.segment != newest.map_or(0, |segment| segment.number) {
            self.conclude();
            self.begin(record);
        }
        let Some((segment, detector)) = &mut self.current else {
            return;
        };
        if record
            .state
            .fault()
            .is_some_and(|fault| matches!(fault.name(), "sensor-stuck" | "support-unstable"))
        {
            // A dead sensor has shown nothing, whatever the loop made of it, and what an
            // unstable support shook says nothing of the cut.
            (segment.stop, *detector) = (None, self.coefficients.detector());
            self.is_judged = false;
            return self.conclude();
        }
        segment.stop = record.stop;
        let was_measuring = std::mem::replace(&mut self.measuring, record.measuring);
        if !record.measuring {
            return;
        }
        if !was_measuring {
            detector.tap_again();
        }
        if let Some(speed) = self.speed {
            detector.follow(speed / record.spindle_speed);
        }
        for (offset, sample) in samples.iter().enumerate() {
            let after_gap = offset == 0 && record.cycle != self.next_cycle;
            detector.push(sample.reading.position, record.sound && !after_gap);
        }
    }

    fn begin(&mut self, record: &CycleRecord) {
        let settings = self.coefficients.settings();
        let (timing, rhythm) = (&settings.timing, self.coefficients.rhythm());
        let segment = Segment {
            number: record.segment,
            start: if record.cycle == 0 {
                0.0
            } else {
                record.cycle as f64 * timing.period + self.coefficients.latency().seconds
            },
            finding: Finding::default(),
            period: rhythm.period,
            speed: None,
            stop: None,
            cutting: settings.cut.is_some(),
            supported: settings.support.is_some(),
        };
        self.speed = settings.cut.map(|cut| cut.speed);
        self.is_judged = true;
        self.current = Some((segment, self.coefficients.detector()));
    }
}

/// The cause of `trouble`, unless it is the host's lateness, which says nothing about a device.
pub fn bus_trouble(trouble: Option<Trouble>) -> Option<Trouble> {
    trouble
        .map(Trouble::cause)
        .filter(|cause| !cause.is_lateness())
}
