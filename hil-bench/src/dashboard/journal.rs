//! What has happened in a run, in bounded memory: the oldest entries make way.

use std::collections::VecDeque;
use std::sync::Arc;

use controller::Settings;
use controller::record::Stop;
use controller::settings::Specification;
use lab::session::Segment;
use serde::Serialize;
use sim_core::stability::Kind;
use sim_core::verdict::Verdict;

/// How many entries of each kind are kept.
const KEPT: usize = 4096;

#[derive(Debug, Clone, Serialize)]
pub struct Journal {
    /// Counts the changes, so that a client knows when to ask again.
    pub revision: u64,
    pub events: VecDeque<Event>,
    /// The segments that are over.
    pub segments: VecDeque<Stretch>,
    pub trials: VecDeque<Trial>,
    /// The settings, each with the time from which it held. Never empty.
    #[serde(skip)]
    settings: VecDeque<(f64, Arc<Specification>)>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Event {
    pub time_s: f64,
    pub kind: EventKind,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    /// The guard changed its state.
    State,
    Fault,
    /// The laws stopped by themselves.
    Stop,
    Note,
}

/// A stretch of the run with the same settings, and what it showed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Stretch {
    pub number: u32,
    pub start_s: f64,
    pub verdict: Verdict,
    pub modulus: Option<f64>,
    pub modulus_uncertainty: Option<f64>,
    pub kind: Option<Kind>,
    pub chatter_frequency_hz: Option<f64>,
    pub stopped: Option<Stop>,
    pub cutting: bool,
    pub supported: bool,
}

impl From<&Segment> for Stretch {
    fn from(segment: &Segment) -> Self {
        Self {
            number: segment.number,
            start_s: segment.start,
            verdict: segment.finding.verdict,
            modulus: segment.finding.modulus,
            modulus_uncertainty: segment.finding.uncertainty,
            kind: segment.finding.kind,
            chatter_frequency_hz: segment.finding.frequency,
            stopped: segment.stop,
            cutting: segment.cutting,
            supported: segment.supported,
        }
    }
}

/// A sweep's trial; or, without a verdict, a critical depth that it measured.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Trial {
    pub speed_rpm: f64,
    pub depth_m: f64,
    pub verdict: Option<Verdict>,
}

fn keep<T>(entries: &mut VecDeque<T>, entry: T) {
    if entries.len() == KEPT {
        entries.pop_front();
    }
    entries.push_back(entry);
}

impl Journal {
    /// The time from which the newest settings hold, in s.
    pub fn last_change(&self) -> f64 {
        self.settings.back().map_or(0.0, |(time, _)| *time)
    }

    pub fn new(specification: &Specification) -> Self {
        Self {
            revision: 0,
            events: VecDeque::new(),
            segments: VecDeque::new(),
            trials: VecDeque::new(),
            settings: [(0.0, Arc::new(*specification))].into(),
        }
    }

    /// Forgets what was timed by a session that is over. Its trials stay.
    pub fn restart(&mut self) {
        self.events.clear();
        self.segments.clear();
        self.settings.drain(..self.settings.len() - 1);
        self.settings[0].0 = 0.0;
    }

    pub fn add_event(&mut self, time_s: f64, kind: EventKind, text: &str) {
        let text = text.into();
        keep(&mut self.events, Event { time_s, kind, text });
    }

    pub fn add_segment(&mut self, segment: &Segment) {
        keep(&mut self.segments, segment.into());
    }

    pub fn add_trial(&mut self, trial: Trial) {
        keep(&mut self.trials, trial);
    }

    pub fn add_settings(&mut self, time: f64, specification: &Specification) {
        keep(&mut self.settings, (time, Arc::new(*specification)));
    }

    /// The settings in force at `time`, in s.
    pub fn settings_at(&self, time: f64) -> &Settings {
        &self.specification_at(time).settings
    }

    /// The same with all that is added to them.
    pub fn specification_at(&self, time: f64) -> &Specification {
        let later = self.settings.partition_point(|(from, _)| *from <= time);
        &self.settings[later.saturating_sub(1)].1
    }
}
