//! The status that clients are sent. docs/dashboard.md describes each key.

use std::sync::Arc;
use std::time::Instant;

use controller::RobotPhase;
use controller::preflight::Progress;
use hdrhistogram::Histogram;
use lab::session::TimingReport;
use serde::Serialize;

use super::journal::{Journal, Stretch};
use super::scope::Channel;

/// The version of the API.
pub const VERSION: u32 = 1;

/// Which command serves the page.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Run,
    Sweep,
    View,
}

/// How far that command has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// The rig is coming up or is checked before the run, or the recording is being read.
    #[default]
    Starting,
    Live,
    Ended,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Status {
    pub version: u32,
    pub name: String,
    pub rig: String,
    pub mode: Mode,
    pub phase: Phase,
    pub time_s: f64,
    /// The length of a recording.
    pub length_s: Option<f64>,
    /// Why a recording could not be read to its end.
    pub problem: Option<String>,
    pub state: &'static str,
    /// `None` for a recording.
    pub preflight: Option<Progress>,
    pub robot: Option<RobotPhase>,
    pub fault: Option<FaultStatus>,
    pub segment: Option<Stretch>,
    /// The stretches of the part, if the tool travels.
    pub pass: Option<lab::session::PassReport>,
    pub cut: Option<CutKnobs>,
    pub support: Option<SupportKnobs>,
    pub force_limit_n: f64,
    pub displacement_limit_m: f64,
    pub period_s: f64,
    pub sample_period_s: f64,
    pub channels: Vec<Channel>,
    pub devices: Vec<Device>,
    pub cycles: u64,
    pub missed_cycles: u64,
    pub troubled_cycles: u64,
    pub dropped_cycles: u64,
    pub unplotted_cycles: u64,
    pub clipped_samples: u64,
    pub timing: TimingReport,
    pub histogram: TimingHistogram,
    pub journal_revision: u64,
}

#[derive(Debug, Clone, Serialize)]
pub struct FaultStatus {
    pub name: &'static str,
    pub time_s: f64,
    pub cause: String,
    pub remedy: &'static str,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct CutKnobs {
    pub speed_rpm: f64,
    pub depth_m: f64,
    pub emulated: bool,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct SupportKnobs {
    pub enabled: bool,
    pub law: &'static str,
    /// Every law that can be asked for.
    pub laws: [&'static str; lab::config::LawName::ALL.len()],
    /// P; 1 under any other law.
    pub gain: f64,
    /// The settings of the damper or of delayed feedback, if that is the law.
    pub damper: Option<sim_core::law::Damper>,
    pub force_n: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Device {
    pub name: String,
    pub health: Health,
    /// What is wrong now.
    pub problem: Option<String>,
    /// Cycles that this device is known to have spoilt.
    pub troubled_cycles: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Ok,
    Failing,
    /// The exchange failed, and not by this device as far as can be told.
    Unknown,
}

/// Counts of cycles in bins of duration. The first and the last bin are open-ended.
#[derive(Debug, Clone, Default, Serialize)]
pub struct TimingHistogram {
    pub lower_edges_s: Vec<f64>,
    pub wake_up: Vec<u64>,
    pub exchange: Vec<u64>,
    pub compute: Vec<u64>,
}

impl TimingHistogram {
    /// Five bins a decade, from 100 ns to 100 ms.
    const BINS: usize = 30;

    /// From histograms in ns.
    pub fn new(histograms: [&Histogram<u64>; 3]) -> Self {
        let edges: Vec<f64> = (0..Self::BINS)
            .map(|bin| 100.0 * 10.0_f64.powf(bin as f64 / 5.0))
            .collect();
        let [wake_up, exchange, compute] = histograms.map(|histogram| {
            let mut counts = vec![0; Self::BINS];
            for step in histogram.iter_recorded() {
                let above = edges.partition_point(|edge| *edge <= step.value_iterated_to() as f64);
                counts[above.saturating_sub(1)] += step.count_at_value();
            }
            counts
        });
        Self {
            lower_edges_s: edges.iter().map(|edge| edge / 1e9).collect(),
            wake_up,
            exchange,
            compute,
        }
    }
}

/// All that the server knows of a run at one moment, besides its samples.
#[derive(Debug, Clone)]
pub struct Snapshot {
    pub status: Status,
    pub journal: Arc<Journal>,
    pub taken: Instant,
}

impl Snapshot {
    /// The status as JSON, with its age, so that a client can tell a stalled run from a live one.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        #[serde(tag = "type", rename = "status")]
        struct Aged<'a> {
            age_s: f64,
            #[serde(flatten)]
            status: &'a Status,
        }
        let aged = Aged {
            age_s: self.taken.elapsed().as_secs_f64(),
            status: &self.status,
        };
        serde_json::to_string(&aged).expect("plain data")
    }
}
