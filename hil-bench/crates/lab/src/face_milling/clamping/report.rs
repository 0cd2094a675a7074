//! The ranking, as JSON and as tables.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use serde::Serialize;
use sim_core::Axis;
use sim_core::face_milling::clamping::{
    Assessment, Calibration, Coefficient, Estimate, STEP_TOLERANCE, rank,
};
use units::{Frequency, Speed};

use super::measurement::MeasuredPass;
use super::tables::Zone;
use super::{Candidate, Study, procedure};
use crate::config::path;
use crate::error::Result;
use crate::face_milling::RESULT_VERSION;
use crate::face_milling::summary::headings;
use crate::output::{Cell, Files};

/// The result of `clamp`. An RMS is infinite, and null in JSON, where the vibration ran away.
#[derive(Debug, Serialize)]
pub struct Report {
    version: u32,
    pub(super) note: Option<String>,
    /// Whether a signal ended the work, and left some candidates out.
    pub(super) interrupted: bool,
    pub(super) direction: Axis,
    pub(super) high_pass_hz: f64,
    pub(super) kd_pa: f64,
    pub(super) mu2: f64,
    pub(super) mu3: f64,
    pub(super) calibration: Option<Fit>,
    /// By each candidate's worst zone, quietest first.
    pub(super) ranking: Vec<Standing>,
    pub(super) zones: Vec<ZoneRanking>,
    pub(super) candidates: Vec<Simulated>,
    pub(super) warnings: Vec<String>,
    pub(super) files: Vec<PathBuf>,
}

#[derive(Debug, Serialize)]
pub(super) struct Fit {
    pub clamping: String,
    pub fitted: Vec<String>,
    pub held: Vec<String>,
    pub measurements: Vec<Comparison>,
}

#[derive(Debug, Serialize)]
pub(super) struct Comparison {
    pub zone: String,
    pub measured_rms_m: f64,
    pub simulated_rms_m: f64,
}

#[derive(Debug, Serialize)]
pub(super) struct Standing {
    pub name: String,
    pub rms_m: f64,
    pub low_m: f64,
    pub high_m: f64,
    pub chatter: bool,
    pub too_close_to: Vec<String>,
    #[serde(skip)]
    pub candidate: usize,
}

#[derive(Debug, Serialize)]
pub(super) struct ZoneRanking {
    #[serde(flatten)]
    pub zone: Zone,
    pub ranking: Vec<Standing>,
}

#[derive(Debug, Serialize)]
pub(super) struct Simulated {
    pub name: String,
    pub clamping: String,
    pub speed_rpm: f64,
    steps_per_tooth: usize,
    /// The largest relative change in a zone's RMS from twice the step.
    pub step_change: f64,
    /// As the spinning tool feels them.
    tool_frequencies_hz: Vec<f64>,
    #[serde(skip)]
    pub assessment: Assessment,
    #[serde(skip)]
    candidate: Candidate,
}

impl Fit {
    fn new(study: &Study, measured: &MeasuredPass, calibration: &Calibration) -> Self {
        let names = |free: bool| {
            let chosen = Coefficient::ALL
                .iter()
                .filter(|it| measured.free.contains(it) == free);
            chosen.map(Coefficient::to_string).collect()
        };
        let rows = measured
            .readings
            .iter()
            .zip(&measured.zones)
            .zip(&calibration.simulated);
        let rows = rows.map(|((reading, &zone), &simulated)| Comparison {
            zone: study.zones[zone].name.clone(),
            measured_rms_m: reading.rms,
            simulated_rms_m: simulated,
        });
        Self {
            clamping: study.clampings[measured.clamping].name.clone(),
            fitted: names(true),
            held: names(false),
            measurements: rows.collect(),
        }
    }
}

impl Simulated {
    fn new((candidate, assessment): (Candidate, Assessment)) -> Self {
        let speed = candidate.model.operation.speed;
        Self {
            name: candidate.name.clone(),
            clamping: candidate.clamping.clone(),
            speed_rpm: Speed(speed).rpm(),
            steps_per_tooth: assessment.steps_per_tooth,
            step_change: assessment.step_change,
            tool_frequencies_hz: candidate
                .model
                .tool
                .map_or(Vec::new(), |tool| tool.frequencies(speed)),
            assessment,
            candidate,
        }
    }

    fn warnings(&self) -> impl Iterator<Item = String> {
        let (name, model) = (&self.name, &self.candidate.model);
        let unsettled = (self.step_change > STEP_TOLERANCE).then(|| {
            format!(
                "{name}: the RMS still changes by {:.1}% when the step is halved",
                self.step_change * 100.0
            )
        });
        let passing = model.operation.tooth_period().recip();
        let filtered = (passing < 2.0 * model.high_pass).then(|| {
            format!(
                "{name}: the teeth pass at {}, so the high-pass may hide some of their effect; lower `ranking.high_pass`",
                Frequency(passing)
            )
        });
        let trace = &self.assessment.trace;
        let outside = trace
            .windows(3)
            .find(|run| run.iter().all(|it| it.1.chatter));
        let outside = outside.filter(|_| !self.assessment.overall().level.chatter).map(|run| {
            format!("{name}: no zone chatters, but the cut is unsteady from {:.0} mm; add a zone there", run[0].0 * 1e3)
        });
        [unsettled, filtered, outside].into_iter().flatten()
    }
}

fn standings(
    candidates: &[Simulated],
    estimate: impl Fn(&Assessment) -> Estimate,
) -> Vec<Standing> {
    let estimates: Vec<Estimate> = candidates
        .iter()
        .map(|candidate| estimate(&candidate.assessment))
        .collect();
    let name = |&index: &usize| candidates[index].name.clone();
    (rank(&estimates).iter())
        .map(|place| Standing {
            name: name(&place.candidate),
            rms_m: estimates[place.candidate].level.rms,
            low_m: estimates[place.candidate].low,
            high_m: estimates[place.candidate].high,
            chatter: estimates[place.candidate].level.chatter,
            too_close_to: place.too_close_to.iter().map(name).collect(),
            candidate: place.candidate,
        })
        .collect()
}

impl Report {
    /// Calibrates, simulates and ranks. Once `stop` is raised, it ranks what is finished.
    pub fn simulate(
        study: &Study,
        mut candidates: Vec<Candidate>,
        stop: &AtomicBool,
    ) -> Result<Self> {
        let (mut force, mut fit) = (study.operation().force, None);
        if let Some(measured) = &study.measured {
            let calibration = procedure::calibrate(study, measured, stop)?;
            (force, fit) = (
                calibration.force,
                Some(Fit::new(study, measured, &calibration)),
            );
        }
        for candidate in &mut candidates {
            candidate.model.operation.force = force;
        }
        let wanted = candidates.len();
        let done: Vec<_> = procedure::assess(study, candidates, stop)?
            .into_iter()
            .map(Simulated::new)
            .collect();

        let mut warnings = study.warnings.clone();
        warnings.extend(done.iter().flat_map(Simulated::warnings));
        if done.len() < wanted {
            warnings.push(format!(
                "interrupted: only {} of {wanted} candidates are ranked",
                done.len()
            ));
        }
        for it in fit.iter().flat_map(|fit| &fit.measurements) {
            let miss = it.simulated_rms_m / it.measured_rms_m - 1.0;
            if miss.abs() > 0.1 {
                warnings.push(format!(
                    "the model misses the RMS measured in {} by {:+.0}%",
                    it.zone,
                    miss * 100.0
                ));
            }
        }
        let zones = study
            .zones
            .iter()
            .enumerate()
            .map(|(index, zone)| ZoneRanking {
                zone: zone.clone(),
                ranking: standings(&done, |it| it.zones[index]),
            });
        Ok(Self {
            version: RESULT_VERSION,
            note: study.note.clone(),
            interrupted: done.len() < wanted,
            direction: study.direction,
            high_pass_hz: study.clampings[0].model.high_pass,
            kd_pa: force.pressure,
            mu2: force.normal_ratio,
            mu3: force.axial_ratio,
            calibration: fit,
            ranking: standings(&done, Assessment::overall),
            zones: zones.collect(),
            candidates: done,
            warnings,
            files: Vec::new(),
        })
    }

    /// Writes the tables, the chart, the quietest clamping as a plant, and the JSON.
    pub fn write(&mut self, files: &Files, figure: &plot::Figure) -> Result<()> {
        let header = "zone|place|clamping|speed_rpm|rms_m|low_m|high_m|chatter|too_close_to";
        let mut table = files.csv("csv", &headings(header))?;
        for zone in &self.zones {
            for (index, it) in zone.ranking.iter().enumerate() {
                let candidate = &self.candidates[it.candidate];
                let names = [
                    Cell::from(&zone.zone.name),
                    Cell::from(index + 1),
                    Cell::from(&candidate.clamping),
                ];
                let numbers = [candidate.speed_rpm, it.rms_m, it.low_m, it.high_m].map(Cell::from);
                let verdict = [
                    Cell::from(it.chatter),
                    Cell::from(it.too_close_to.join("; ")),
                ];
                table.row(names.into_iter().chain(numbers).chain(verdict))?;
            }
        }
        let mut trace = files.csv(
            "path.csv",
            &headings("clamping|speed_rpm|position_m|rms_m|mean_m"),
        )?;
        for it in &self.candidates {
            for &(position, level) in &it.assessment.trace {
                let mean = if level.rms.is_finite() {
                    level.mean
                } else {
                    f64::NAN
                };
                let numbers = [it.speed_rpm, position, level.rms, mean].map(Cell::from);
                trace.row([Cell::from(&it.clamping)].into_iter().chain(numbers))?;
            }
        }
        let best = &self.candidates[self.ranking[0].candidate].candidate;
        let position = best.model.operation.length / 2.0;
        self.files = vec![
            table.finish()?,
            trace.finish()?,
            files.svg("svg", figure)?,
            files.write(
                "plant.toml",
                format!(
                    "# The part with the clamping {:?}. Add [cut] for `lobes`, and [loop] and [limits] for `run`.\n\
                     version = 1\n\n{}",
                    best.clamping,
                    path::as_plant(&best.model.workpiece, position, false)
                ),
            )?,
            files.path("json"),
        ];
        files.json("json", self).map(drop)
    }
}
