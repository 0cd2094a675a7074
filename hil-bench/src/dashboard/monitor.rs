//! Turns a stream of batches, live or recorded, into a status and a journal.

use std::sync::Arc;
use std::time::Instant;

use controller::Fault;
use controller::io::Trouble;
use controller::record::CycleRecord;
use controller::settings::Specification;
use lab::bus::explain;
use lab::config::{LawName, Model};
use lab::session::{Analysis, Batch};

use units::Speed;

use super::journal::{EventKind, Journal};
use super::scope::Channel;
use super::status::{
    CutKnobs, Device, FaultStatus, Health, Mode, Snapshot, Status, SupportKnobs, TimingHistogram,
    VERSION,
};

/// In s.
const LOBES_INTERVAL: f64 = 3.0;

pub struct Monitor {
    pub status: Status,
    journal: Arc<Journal>,
    last: CycleRecord,
}

impl Monitor {
    pub fn new(
        mode: Mode,
        name: String,
        rig: String,
        specification: &Specification,
        channels: &[Channel],
    ) -> Self {
        let (last, settings) = (CycleRecord::default(), &specification.settings);
        let status = Status {
            version: VERSION,
            name,
            rig,
            mode,
            state: last.state.name(),
            force_limit_n: settings.limits.force,
            displacement_limit_m: settings.limits.displacement,
            period_s: settings.timing.period,
            sample_period_s: settings.timing.sample_period(),
            channels: channels.to_vec(),
            ..Status::default()
        };
        Self {
            status,
            journal: Arc::new(Journal::new(specification)),
            last,
        }
    }

    /// The journal, to be changed. Snapshots keep the one they were taken with.
    pub fn journal_mut(&mut self) -> &mut Journal {
        let journal = Arc::make_mut(&mut self.journal);
        journal.revision += 1;
        journal
    }

    /// Takes the next batch from a bus of `devices`. Returns whether it added to the journal.
    pub fn take(&mut self, batch: &Batch, devices: &[String]) -> bool {
        let (revision, period) = (self.journal.revision, self.status.period_s);
        let first = batch.cycles.first();
        if first.is_some_and(|(record, _)| record.cycle < self.status.cycles) {
            self.journal_mut().restart();
            self.last = CycleRecord::default();
        }
        if self.status.devices.len() != devices.len() {
            let device = |name: &String| Device {
                name: name.clone(),
                health: Health::Unknown,
                problem: None,
                troubled_cycles: 0,
            };
            self.status.devices = devices.iter().map(device).collect();
        }
        for timed in &batch.commands {
            // Along a pass the lobes are drawn again only as often as they can be solved.
            let time = timed.cycle as f64 * period;
            let is_soon = matches!(timed.command, controller::Command::Follow(_))
                && time < self.journal.last_change() + LOBES_INTERVAL;
            if let Some(next) = timed.command.coefficients().filter(|_| !is_soon) {
                self.journal_mut().add_settings(time, &next.specification());
            }
        }
        // Faults and stops are taken from the records, which say more than their notes.
        let mut notes = (batch.notes.iter())
            .filter(|(_, text)| !text.starts_with("fault: ") && !text.starts_with("stopped: "))
            .peekable();
        for (record, _) in &batch.cycles {
            while let Some((cycle, text)) = notes.next_if(|(cycle, _)| *cycle <= record.cycle) {
                self.journal_mut()
                    .add_event(*cycle as f64 * period, EventKind::Note, text);
            }
            self.follow(record, devices);
        }
        self.journal.revision != revision
    }

    fn follow(&mut self, record: &CycleRecord, devices: &[String]) {
        let last = std::mem::replace(&mut self.last, *record);
        self.status.cycles = record.cycle + 1;
        let time = self.status.cycles as f64 * self.status.period_s;
        let is_new = last.stop.is_none() || last.segment != record.segment;
        if let Some(stop) = record.stop.filter(|_| is_new) {
            let text = format!("stopped itself: {stop}");
            self.journal_mut().add_event(time, EventKind::Stop, &text);
        }
        // By name, since a fault's value may be NaN, which equals nothing.
        if record.state.name() != last.state.name() {
            let fault = record.state.fault().map(|fault| FaultStatus {
                name: fault.name(),
                time_s: time,
                cause: explain(&fault, devices),
                remedy: fault.remedy(),
            });
            let (kind, text) = match &fault {
                Some(it) => (
                    EventKind::Fault,
                    format!("{}: {}. {}", it.name, it.cause, it.remedy),
                ),
                None => (EventKind::State, record.state.name().to_owned()),
            };
            self.journal_mut().add_event(time, kind, &text);
            self.status.fault = fault;
        }
        let blamed = record.trouble.and_then(culprit);
        if let Some(device) = blamed.and_then(|place| self.status.devices.get_mut(place)) {
            device.troubled_cycles += 1;
        }
    }

    /// Shows the values in force, and those that `model` has for what is switched off.
    pub fn read_knobs(&mut self, model: Option<&Model>) {
        let specification = self.journal.specification_at(f64::INFINITY);
        let (settings, law) = (&specification.settings, specification.law());
        let cut = settings.cut.or(model.and_then(|model| model.described_cut));
        self.status.cut = cut.map(|cut| CutKnobs {
            speed_rpm: Speed(cut.speed).rpm(),
            depth_m: cut.depth,
            emulated: settings.emulate,
        });
        let support = settings
            .support
            .or(model.and_then(|model| model.described_support));
        self.status.support = support.map(|support| SupportKnobs {
            enabled: settings.support.is_some(),
            law: law.name(),
            gain: support.gain,
            damper: law.damper().copied(),
            laws: LawName::ALL.map(|(_, name, _)| name),
            force_n: support.force,
        });
    }

    /// Shows what `analysis` has found. This takes up to a few milliseconds.
    pub fn read_analysis(&mut self, analysis: &Analysis) {
        let known = self.journal.segments.back().map_or(0, |it| it.number);
        for segment in analysis.segments().filter(|it| it.number > known) {
            self.journal_mut().add_segment(segment);
        }
        let status = &mut self.status;
        status.segment = analysis.latest().as_ref().map(Into::into);
        status.pass = analysis.pass();
        status.missed_cycles = analysis.missed_cycles;
        status.troubled_cycles = analysis.troubled_cycles;
        status.clipped_samples = analysis.clipped_samples;
        status.timing = analysis.timing();
        status.histogram = TimingHistogram::new(analysis.histograms());
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut status = self.status.clone();
        status.time_s = status.cycles as f64 * status.period_s;
        status.state = self.last.state.name();
        status.robot = self.last.robot;
        status.journal_revision = self.journal.revision;
        let trouble = lab::session::bus_trouble(self.last.trouble);
        let names: Vec<_> = self
            .status
            .devices
            .iter()
            .map(|device| &device.name)
            .collect();
        let problem = trouble.map(|it| explain(&Fault::Outage(it), &names));
        for (place, device) in status.devices.iter_mut().enumerate() {
            device.health = match trouble {
                None => Health::Ok,
                Some(trouble) if culprit(trouble) == Some(place) => Health::Failing,
                Some(_) => Health::Unknown,
            };
            device.problem = problem.clone();
        }
        Snapshot {
            status,
            journal: self.journal.clone(),
            taken: Instant::now(),
        }
    }
}

fn culprit(trouble: Trouble) -> Option<usize> {
    Fault::Outage(trouble).device().map(usize::from)
}

#[cfg(test)]
mod tests {
    use controller::State;

    use super::*;
    use lab::config::{Document, Setup};

    #[test]
    fn a_device_that_left_op_is_named_with_its_code_in_words() {
        let setup = Setup::new(Document::open("dummy-tool").unwrap()).unwrap();
        let settings = setup.runnable().unwrap().specification;
        let mut monitor = Monitor::new(Mode::Run, String::new(), String::new(), &settings, &[]);
        let trouble = Trouble::DeviceState {
            device: 1,
            status: 0x14,
            code: 0x1B,
        };
        let record = CycleRecord {
            state: State::Faulted(Fault::Outage(trouble)),
            trouble: Some(trouble),
            ..CycleRecord::default()
        };
        let batch = Batch {
            cycles: vec![(record, Default::default())],
            ..Batch::default()
        };
        monitor.take(&batch, &["EK1100".into(), "EL4134".into()]);
        let Snapshot {
            status, journal, ..
        } = monitor.snapshot();
        for text in [
            &status.fault.unwrap().cause,
            status.devices[1].problem.as_ref().unwrap(),
            &journal.events[0].text,
        ] {
            assert!(text.contains("device 1 (EL4134) is in SAFE-OP"), "{text}");
            assert!(text.contains("atchdog"), "{text}");
        }
    }
}
