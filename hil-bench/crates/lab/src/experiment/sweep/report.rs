//! The result of a sweep: JSON, tables and a summary.

use std::fmt;
use std::path::PathBuf;

use controller::Settings;
use controller::record::Stop;
use serde::Serialize;
use sim_core::cutting::Cut;
use sim_core::stability::Kind;
use sim_core::verdict::Verdict;
use units::{Speed, Time};

use super::lobes::Boundary;
use super::measure::{Measured, Series, Sweep};
use super::plane::{Column, Plane};
use super::support::{Agreement, predicted_modulus};
use super::trial::Trial;
use super::uncertainty::{self, Budget};
use crate::error::Result;
use crate::output::{Cell, Files};
use crate::prediction::{Prediction, Subject, method_name, tuner};

/// The version of this result's JSON.
const VERSION: u32 = 1;

/// The result of a sweep. docs/sweeps.md describes each key.
#[derive(Debug, Clone, Serialize)]
pub struct SweepReport {
    version: u32,
    pub(super) name: String,
    pub(super) rig: String,
    pub(super) simulated: bool,
    pub(super) calibrated: bool,
    preflight: bool,
    method: &'static str,
    /// Whether every column is done.
    pub complete: bool,
    #[serde(flatten)]
    pub(super) lobes: Option<Boundary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) without_support: Option<Boundary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) agreement: Option<Agreement>,
    rig_time_s: f64,
    resumed_trials: usize,
    recalibrations: usize,
    /// The name of the fault that ended it, if one did.
    pub fault: Option<&'static str>,
    fault_cause: Option<String>,
    fault_remedy: Option<&'static str>,
    fault_recording: Option<PathBuf>,
    /// What a reader must know before trusting it.
    pub warnings: Vec<String>,
    journal: PathBuf,
    plot: PathBuf,
    trials: Vec<Row>,
    #[serde(skip)]
    pub(super) series: Vec<Series>,
}

/// A trial, as the JSON and the CSV have it.
#[derive(Debug, Clone, Serialize)]
struct Row {
    #[serde(flatten)]
    place: Place,
    verdict: Verdict,
    modulus: Option<f64>,
    modulus_uncertainty: Option<f64>,
    kind: Option<Kind>,
    chatter_frequency_hz: Option<f64>,
    stopped: Option<Stop>,
    knocked: bool,
    rig_time_s: f64,
    lost_cycles: u64,
    clipped_samples: u64,
}

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
enum Place {
    Cut {
        speed_rpm: f64,
        depth_m: f64,
        supported: bool,
    },
    Support {
        period_s: f64,
        gain: f64,
        predicted_modulus: Option<f64>,
    },
}

impl SweepReport {
    /// Compares what `sweep` has `measured` with theory.
    pub(super) fn new(
        sweep: &Sweep,
        measured: &Measured,
        calibrated: bool,
        files: &Files,
    ) -> Result<Self> {
        let series = &measured.series;
        let trials = || {
            series
                .iter()
                .flat_map(|it| it.trials.iter().chain(&it.knocks))
        };
        let model = sweep.setup.model();
        let support = tuner(model, sweep.truth());
        let (mut lobes, mut without_support, mut agreement) = (None, None, None);
        let opening = sweep.plane.opening(sweep.setup)?.runnable()?.settings;
        let mut warnings = warnings(&opening, &trials().collect::<Vec<_>>());
        if let Plane::Lobes(plane) = sweep.plane {
            let theory = Prediction::on(sweep.setup, sweep.truth(), sweep.solver)?;
            let speeds = plane.speeds_rpm.iter().map(|it| Speed::from_rpm(*it).si());
            let subject = Subject {
                system: &theory.system,
                method: sweep.solver.method,
                speeds: &speeds.collect::<Vec<_>>(),
                depths: &trials().map(|it| it.level).collect::<Vec<_>>(),
            };
            let cut = model.described_cut.iter();
            warnings.extend(cut.flat_map(|cut| subject.extrapolation(sweep.setup, cut)));
            let (written, baseline) = series.split_at(plane.speeds_rpm.len());
            let budget = Budget {
                model,
                solver: sweep.solver,
            };
            lobes = Some(Boundary::new(written, &theory, &budget));
            let bare = theory.without_support().filter(|_| plane.baseline);
            without_support = bare.map(|theory| Boundary::new(baseline, &theory, &budget));
            let points: Vec<_> = lobes
                .iter()
                .chain(&without_support)
                .flat_map(Boundary::uncertainties)
                .collect();
            warnings.extend(uncertainty::warnings(
                &points,
                model.stiffness_uncertainty.is_some(),
            ));
        } else {
            agreement = Some(Agreement::new(&support, trials()));
        }
        let points = lobes
            .iter()
            .chain(&without_support)
            .flat_map(|it| &it.boundary);
        warnings.extend(points.filter(|it| it.island_tip).map(|point| {
            format!("the limit at {:.0} rpm is the tip of an island: it hardly chatters, and a deeper cut is stable again; --depths maps what lies above", point.speed_rpm)
        }));
        let place = |trial: &Trial| match trial.column {
            Column::PeriodS(period_s) => Place::Support {
                period_s,
                gain: trial.level,
                predicted_modulus: predicted_modulus(&support, trial),
            },
            column => Place::Cut {
                speed_rpm: column.abscissa(),
                depth_m: trial.level,
                supported: matches!(column, Column::SpeedRpm(_)) && model.support.is_some(),
            },
        };
        let fault = measured.fault.as_ref();
        let fault_recording = fault.and_then(|fault| {
            let path = files.path("fault.mcap");
            let failure = fault
                .record(&path)
                .map_err(|error| warnings.push(error.to_string()));
            failure.ok().map(|()| path)
        });
        Ok(Self {
            version: VERSION,
            name: sweep.setup.document().name(),
            rig: sweep.rig.describe(),
            simulated: sweep.rig.is_simulated(),
            calibrated,
            preflight: sweep.setup.runnable().is_ok_and(|it| it.preflight),
            method: method_name(sweep.solver.method),
            complete: series.iter().all(|it| it.done),
            lobes,
            without_support,
            agreement,
            rig_time_s: trials().map(|it| it.rig_time_s).sum(),
            resumed_trials: measured.resumed,
            recalibrations: trials().filter(|it| it.recalibrated()).count(),
            fault: fault.map(|it| it.name),
            fault_cause: fault.map(|it| it.cause.clone()),
            fault_remedy: fault.map(|it| it.remedy),
            fault_recording,
            warnings,
            journal: files.path("jsonl"),
            plot: files.path("svg"),
            trials: trials().map(|it| Row::new(place(it), it)).collect(),
            series: series.clone(),
        })
    }

    /// Writes the JSON and the tables.
    pub(super) fn write(&self, files: &Files) -> Result<()> {
        files.json("json", self)?;
        write_rows(files, "trials.csv", &self.trials)?;
        for (suffix, lobes) in [
            ("csv", &self.lobes),
            ("baseline.csv", &self.without_support),
        ] {
            if let Some(lobes) = lobes {
                write_rows(files, suffix, &lobes.boundary)?;
            }
        }
        Ok(())
    }
}

impl Row {
    fn new(place: Place, trial: &Trial) -> Self {
        Self {
            place,
            verdict: trial.finding.verdict,
            modulus: trial.finding.modulus,
            modulus_uncertainty: trial.finding.uncertainty,
            kind: trial.finding.kind,
            chatter_frequency_hz: trial.finding.frequency,
            stopped: trial.stop,
            knocked: trial.knocked,
            rig_time_s: trial.rig_time_s,
            lost_cycles: trial.lost_cycles,
            clipped_samples: trial.clipped_samples,
        }
    }
}

/// A table with the columns that `rows` have in JSON, less the lists.
fn write_rows(files: &Files, suffix: &str, rows: &[impl Serialize]) -> Result<()> {
    use serde_json::Value;
    const LISTS: [&str; 2] = ["bracket_m", "unstable"];
    let mut table = None;
    for row in rows {
        let Ok(Value::Object(mut row)) = serde_json::to_value(row) else {
            continue;
        };
        row.retain(|key, _| !LISTS.contains(&key.as_str()));
        let table = match &mut table {
            Some(table) => table,
            None => table.insert(files.csv(suffix, &row.keys().collect::<Vec<_>>())?),
        };
        table.row(row.values().map(|value| match value {
            Value::String(text) => Cell::from(text),
            Value::Bool(yes) => Cell::from(*yes),
            _ if value.is_u64() => value.as_u64().into(),
            _ => value.as_f64().into(),
        }))?;
    }
    table.map_or(Ok(()), |table| table.finish().map(drop))
}

fn warnings(opening: &Settings, trials: &[&Trial]) -> Vec<String> {
    // The support's plane has no cut. Elsewhere, trials differ in its speed and depth alone.
    let too_stiff = |trial: &&&Trial| {
        let cut = opening.cut.map(|cut| Cut {
            speed: Speed::from_rpm(trial.column.abscissa()).si(),
            depth: trial.level,
            ..cut
        });
        Settings { cut, ..*opening }.cut_outruns_samples()
    };
    let count = |test: fn(&Trial) -> bool| trials.iter().filter(|trial| test(trial)).count();
    let silent = count(|it| {
        it.finding.verdict == Verdict::Undecided
            && it.finding.modulus.is_none()
            && it.stop.is_none()
    });
    let warnings = [
        (
            trials.iter().filter(too_stiff).count(),
            "had a cut too stiff for samples this far apart; raise loop.samples or shorten loop.period",
        ),
        (
            silent,
            "showed too little above the noise to fit, and did not grow; raise loop.disturbance",
        ),
        (
            count(Trial::recalibrated),
            "found that the rig had drifted from its calibration, so its modes were fitted again",
        ),
        (
            count(|it| it.lost_cycles > 0),
            "lost cycles, which the fit left out; see `hil-bench doctor`",
        ),
        (
            count(|it| it.clipped_samples > 0),
            "asked for force that the actuator could not give, which theory leaves out",
        ),
    ];
    let warnings = warnings.into_iter().filter(|warning| warning.0 > 0);
    warnings
        .map(|(count, what)| format!("{count} of {} trials {what}", trials.len()))
        .collect()
}

impl fmt::Display for SweepReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calibrated = if self.calibrated { ", calibrated" } else { "" };
        writeln!(f, "{} on {}{calibrated}", self.name, self.rig)?;
        let (count, time) = (self.trials.len(), Time(self.rig_time_s));
        write!(f, "  trials          {count}, in {time} of rig time")?;
        match self.resumed_trials {
            0 => writeln!(f)?,
            resumed => writeln!(f, "; {resumed} are from the earlier journal")?,
        }
        if let Some(agreement) = &self.agreement {
            writeln!(f, "  with theory     {agreement}")?;
        }
        if let Some(lobes) = &self.lobes {
            write!(f, "{lobes}")?;
        }
        if let Some(lobes) = &self.without_support {
            write!(f, "Without the support\n{lobes}")?;
        }
        if let Some((cause, remedy)) = self.fault_cause.as_ref().zip(self.fault_remedy) {
            writeln!(f, "FAULT: {cause}\n  {remedy}")?;
        }
        if let Some(path) = &self.fault_recording {
            writeln!(f, "  The moments before it are in {}", path.display())?;
        }
        if !self.complete {
            let done = self.series.iter().filter(|it| it.done).count();
            let unit = if self.lobes.is_some() {
                "speeds"
            } else {
                "periods"
            };
            writeln!(
                f,
                "Stopped after {done} of {} {unit}. To go on, repeat the command with --resume {}",
                self.series.len(),
                self.journal.display()
            )?;
        }
        writeln!(f, "Chart: {}", self.plot.display())
    }
}
