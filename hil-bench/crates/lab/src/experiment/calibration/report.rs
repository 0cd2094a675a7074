//! The result of a calibration, as JSON, a table, a chart and words.

use std::f64::consts::TAU;
use std::fmt;
use std::path::PathBuf;

use controller::Settings;
use plot::Figure;
use serde::Serialize;
use sim_core::identification::calibration::AxisFit;
use sim_core::linalg::Complex;
use sim_core::path::Section;
use sim_core::structure::{Mode, Structure};
use sim_core::{Axis, Vec3};
use units::{Force, Frequency, Length, Mass, Stiffness, Time, significant};

use super::Known;
use super::excite::Measured;
use super::fit::Identified;
use crate::config::Setup;
use crate::error::Result;
use crate::output::{Cell, Files};
use crate::session::RigOptions;

/// The version of this result's JSON.
const VERSION: u32 = 1;
/// A fit that is off by more than this share of the response earns a warning.
const DOUBTFUL_FIT: f64 = 0.05;
/// So does one that is this far from the chirps that it did not use,
const DOUBTFUL_CHECK: f64 = 0.02;
/// a stiffness that is this uncertain,
const DOUBTFUL_STIFFNESS: f64 = 0.03;
/// and so much cross-talk.
const DOUBTFUL_CROSS_TALK: f64 = 0.01;

/// The signal path along one axis, beyond the latency.
#[derive(Debug, Clone, Serialize)]
struct PathReport {
    axis: Axis,
    delay_s: f64,
    mean_delay_s: f64,
    sections: Vec<Section>,
    /// At the model's lowest mode along the axis.
    gain: f64,
    phase_rad: f64,
    resonances_hz: Vec<f64>,
    /// The lowest and highest frequency at which the response stood above the noise.
    heard_hz: [f64; 2],
}

#[derive(Debug, Clone, Copy, Serialize)]
struct ModeReport {
    frequency_hz: f64,
    damping_ratio: f64,
    mass_kg: f64,
    stiffness_n_per_m: f64,
    shape: Vec3,
    coherence: Option<f64>,
}

/// The result of a calibration. docs/calibration.md describes each key.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    version: u32,
    name: String,
    rig: String,
    simulated: bool,
    preflight: bool,
    modes: Vec<ModeReport>,
    kept_modes: usize,
    known: Known,
    gain: f64,
    gain_if_masses_hold: f64,
    latency_s: f64,
    extra_latency_s: f64,
    path: Vec<PathReport>,
    estimator_bandwidth: f64,
    fit_error: f64,
    validation_error: f64,
    stiffness_uncertainty: f64,
    cross_talk: f64,
    noise_m: f64,
    offset_m: f64,
    not_told_apart: Vec<String>,
    peak_force_n: f64,
    peak_displacement_m: f64,
    rig_time_s: f64,
    pub(super) warnings: Vec<String>,
    pub(super) supported: Option<super::supported::Supported>,
    pub(super) part: Option<super::along::Part>,
    settings: PathBuf,
    plot: PathBuf,
    responses: PathBuf,
    #[serde(skip)]
    before: Structure,
}

/// Writes the responses as they were measured, against the commanded force. Those of a walk have
/// their positions in m.
pub(super) fn write_responses(
    files: &Files,
    prefix: &str,
    places: &[(Option<f64>, &Measured)],
) -> Result<PathBuf> {
    let header = [
        "frequency_hz",
        "displacement",
        "force",
        "real_m_per_n",
        "imaginary_m_per_n",
        "coherence",
        "position_m",
    ];
    let columns = header.len() - usize::from(places.iter().all(|(position, _)| position.is_none()));
    let mut table = files.csv(&format!("{prefix}csv"), &header[..columns])?;
    let responses = places.iter().flat_map(|(position, measured)| {
        measured
            .responses
            .iter()
            .zip(&measured.coherences)
            .map(move |response| (position, response))
    });
    for (position, (it, coherence)) in responses {
        for (line, &coherence) in it.lines.iter().zip(coherence) {
            table.row(
                [
                    Cell::from(line.frequency),
                    it.output.to_string().into(),
                    it.input.to_string().into(),
                    line.value.re.into(),
                    line.value.im.into(),
                    coherence.into(),
                ]
                .into_iter()
                .chain(position.map(Cell::from)),
            )?;
        }
    }
    table.finish()
}

impl Report {
    pub(super) fn new(
        setup: &Setup,
        rig: &RigOptions,
        settings: &Settings,
        measured: &Measured,
        identified: &Identified,
    ) -> Self {
        let found = &identified.fitted.found;
        let path: Vec<_> = found
            .axes
            .iter()
            .map(|axis| PathReport::new(identified, axis))
            .collect();
        let delay = path
            .iter()
            .map(|it| it.delay_s)
            .fold(f64::INFINITY, f64::min);
        Self {
            version: VERSION,
            name: setup.document().name(),
            rig: rig.describe(),
            simulated: rig.is_simulated(),
            preflight: setup.runnable().is_ok_and(|it| it.preflight),
            modes: identified
                .modes
                .iter()
                .map(|mode| ModeReport {
                    frequency_hz: mode.frequency(),
                    damping_ratio: mode.damping_ratio(),
                    mass_kg: mode.mass,
                    stiffness_n_per_m: mode.stiffness,
                    shape: mode.shape,
                    coherence: coherence_at(measured, mode),
                })
                .collect(),
            kept_modes: identified.kept.len(),
            known: identified.known,
            gain: settings.actuator.gain * identified.gain,
            gain_if_masses_hold: settings.actuator.gain * identified.gain_by_mass,
            latency_s: setup.model().timing.map_or(0.0, |timing| timing.latency())
                - settings.timing.whole_samples(settings.timing.extra_latency) as f64
                    * settings.timing.sample_period()
                + identified.extra_latency
                + delay,
            extra_latency_s: identified.extra_latency,
            not_told_apart: not_told_apart(identified, &path),
            path,
            estimator_bandwidth: identified.estimator_bandwidth,
            fit_error: identified.fitted.error,
            validation_error: identified.validation_error,
            stiffness_uncertainty: identified.stiffness_uncertainty(),
            cross_talk: found.cross_talk,
            noise_m: measured.noise,
            offset_m: measured.offset,
            peak_force_n: measured.peak_force,
            peak_displacement_m: measured.peak_displacement,
            rig_time_s: measured.rig_time,
            warnings: warnings(settings, measured, identified),
            supported: None,
            part: None,
            settings: PathBuf::new(),
            plot: PathBuf::new(),
            responses: PathBuf::new(),
            before: settings.structure,
        }
    }

    pub(super) fn write(
        &mut self,
        files: &Files,
        prefix: &str,
        text: &str,
        responses: PathBuf,
        identified: &Identified,
    ) -> Result<()> {
        self.responses = responses;
        self.settings = files.write(&format!("{prefix}toml"), text)?;
        self.plot = files.svg(&format!("{prefix}svg"), &self.figure(identified))?;
        files.json(&format!("{prefix}json"), self).map(drop)
    }

    fn figure(&self, identified: &Identified) -> Figure {
        let note = format!(
            "On {}, with a latency of {}. The model is off by {} from the chirps that it was fitted to, and by {} from others.",
            self.rig,
            Time(self.latency_s),
            percent(self.fit_error),
            percent(self.validation_error)
        );
        let figure = Figure::new(format!("{}: calibration", self.name)).note(note);
        super::chart::panels(figure, identified, &self.before)
    }
}

impl PathReport {
    fn new(identified: &Identified, fit: &AxisFit) -> Self {
        let path = &identified.path[fit.axis];
        let lowest = identified
            .modes
            .iter()
            .find(|mode| mode.shape[fit.axis] != 0.0);
        let response = path.response(Complex::new(0.0, TAU * lowest.map_or(0.0, Mode::frequency)));
        Self {
            axis: fit.axis,
            delay_s: path.delay(),
            mean_delay_s: path.mean_delay(),
            sections: [path.actuator.sections(), path.sensor.sections()].concat(),
            gain: response.norm(),
            phase_rad: response.arg(),
            resonances_hz: fit.resonances.clone(),
            heard_hz: [fit.lines.first(), fit.lines.last()]
                .map(|it| it.map_or(0.0, |it| it.frequency)),
        }
    }
}

/// The coherence of the driving point at the frequency of `mode`.
fn coherence_at(measured: &Measured, mode: &Mode) -> Option<f64> {
    let mut responses = measured.responses.iter().zip(&measured.coherences);
    let (response, coherence) =
        responses.find(|(it, _)| it.input == it.output && mode.shape[it.input] == 1.0)?;
    coherence
        .get(
            response
                .lines
                .partition_point(|line| line.frequency < mode.frequency()),
        )
        .copied()
}

fn percent(share: f64) -> String {
    match share {
        0.0 => "no more than the noise".to_owned(),
        _ => format!("{}%", significant(100.0 * share, 2)),
    }
}

/// What a measurement from command to reading leaves open.
fn not_told_apart(identified: &Identified, paths: &[PathReport]) -> Vec<String> {
    let mut open = vec![format!(
        "The modes' stiffness from the path's gain at their frequency, to within {}.",
        percent(identified.stiffness_uncertainty())
    )];
    if paths.iter().any(|path| path.mean_delay_s > 0.0) {
        open.push("The actuator's part of the path from the sensor's. What [sensor] does not state is written to [actuator]. \
                   The stability of a cut is the same either way; the true displacement is not.".to_owned());
    }
    let highest = paths
        .iter()
        .map(|path| path.heard_hz[1])
        .fold(f64::INFINITY, f64::min);
    open.push(format!(
        "Any mode above {}, where the measurement ends.",
        Frequency(highest)
    ));
    if paths.len() > 1 {
        open.push(
            "A mode's slant from cross-talk that is equal in the amplifiers and the sensors."
                .to_owned(),
        );
    }
    open
}

fn warnings(settings: &Settings, measured: &Measured, identified: &Identified) -> Vec<String> {
    let (fitted, uncertainty) = (&identified.fitted, identified.stiffness_uncertainty());
    let reachable = settings.structure.modes.len() - identified.kept.len();
    let resonances = fitted.found.axes.iter().flat_map(|axis| &axis.resonances);
    let resonances: Vec<String> = resonances
        .map(|resonance| Frequency(*resonance).to_string())
        .collect();
    let heard = fitted
        .found
        .axes
        .iter()
        .filter_map(|axis| axis.lines.last())
        .map(|it| it.frequency)
        .fold(0.0, f64::max);
    let above = identified
        .modes
        .iter()
        .find(|mode| mode.frequency() > heard);
    let warnings = [
        above.map(|it| format!("The mode at {} was not seen. It stands for the compliance of all modes above {}.", Frequency(it.frequency()), Frequency(heard))),
        (fitted.error > DOUBTFUL_FIT).then(|| format!("The fit is off by {} of the response: look at its plot, and try more --force or --averages.", percent(fitted.error))),
        (identified.validation_error > DOUBTFUL_CHECK.max(1.5 * fitted.error)).then(|| format!(
            "Chirps of half the force are {} from the model, so the rig is not linear or not steady. Try less --force, and let it warm up.",
            percent(identified.validation_error)
        )),
        (uncertainty > DOUBTFUL_STIFFNESS).then(|| format!(
            "The stiffness may be off by {}, and every depth with it. Let --band begin lower, and try more --force or --averages.",
            percent(uncertainty)
        )),
        (fitted.found.cross_talk > DOUBTFUL_CROSS_TALK).then(|| format!(
            "One axis answers another by {} in a way that no mode does. That is cross-talk, which the model leaves out; check the wiring and the sensors' alignment.",
            percent(fitted.found.cross_talk)
        )),
        (!resonances.is_empty()).then(|| format!(
            "The peak at {} multiplies the response instead of adding to it, so it is taken for a resonance of the amplifier or the sensor's holder.",
            resonances.join(" and ")
        )),
        identified.dropped_sensor.then(|| "The filter in [sensor] does not fit the measurement, and is left out of the new set-up.".to_owned()),
        (identified.modes.len() != reachable).then(|| format!("The number of modes in the band was {reachable} in the model, and is {} on the rig.", identified.modes.len())),
        (!identified.kept.is_empty()).then(|| format!("{} modes of the model lie beyond the chirps' reach, and are kept as written.", identified.kept.len())),
        measured.unsettled.then(|| "The model still changed from pass to pass; check the values of [magnet].".to_owned()),
        measured.cut_short.then(|| "The structure still rang at the end of the longest record, so its damping is overstated.".to_owned()),
        (measured.patched_samples > 0).then(|| format!("{} samples were lost, and the loop's predictions stand in for them.", measured.patched_samples)),
    ];
    warnings.into_iter().flatten().collect()
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "{}: calibrated in {} on {}\n",
            self.name,
            Time(self.rig_time_s),
            self.rig
        )?;
        if let Some(part) = &self.part {
            part.fmt(out)?;
        }
        for mode in self.modes.iter().filter(|_| self.part.is_none()) {
            let [x, y, z] = mode.shape.0;
            let along = Axis::ALL
                .into_iter()
                .find(|it| it.unit() == mode.shape)
                .map_or(format!("[{x:.3}, {y:.3}, {z:.3}]"), |it| it.to_string());
            writeln!(
                out,
                "Mode       {} Hz along {along}, {}% damping, {}, {}",
                significant(mode.frequency_hz, 5),
                significant(100.0 * mode.damping_ratio, 3),
                Mass(mode.mass_kg),
                Stiffness(mode.stiffness_n_per_m)
            )?;
        }
        let source = match self.known {
            Known::Gain if self.gain_if_masses_hold.is_finite() => format!(
                "as written, not measured: displacement shows only gain over mass.\n           \
                 If the model's masses are right instead (--known mass), it is {}",
                significant(self.gain_if_masses_hold, 4)
            ),
            Known::Gain => {
                "as written, not measured: displacement shows only gain over mass".to_owned()
            }
            Known::Mass => "if the model's masses are right".to_owned(),
            Known::ForceSensor => "by the force sensor".to_owned(),
        };
        writeln!(out, "Gain       {}, {source}", significant(self.gain, 4))?;
        writeln!(
            out,
            "Latency    {}, so loop.extra_latency = {}",
            Time(self.latency_s),
            Time(self.extra_latency_s)
        )?;
        if let Some(supported) = &self.supported {
            writeln!(
                out,
                "Supported  {supported}; see {}",
                supported.plot().display()
            )?;
        }
        for path in self.path.iter().filter(|it| it.mean_delay_s > 0.0) {
            writeln!(
                out,
                "Path       along {}, {} sections and a delay of {}: at the lowest mode a gain of {} and {:.1} deg",
                path.axis,
                path.sections.len(),
                Time(path.delay_s),
                significant(path.gain, 3),
                path.phase_rad.to_degrees()
            )?;
        }
        writeln!(
            out,
            "Sensor     {} of noise, and {} at rest, so loop.estimator_bandwidth = {}",
            Length(self.noise_m),
            Length(self.offset_m),
            self.estimator_bandwidth
        )?;
        writeln!(
            out,
            "Fit        off by {}, from chirps of up to {} and {}; by {} from chirps that it did not use",
            percent(self.fit_error),
            Force(self.peak_force_n),
            Length(self.peak_displacement_m),
            percent(self.validation_error)
        )?;
        writeln!(out, "\nThis measurement cannot tell:")?;
        self.not_told_apart
            .iter()
            .try_for_each(|it| writeln!(out, "  {it}"))?;
        writeln!(out)?;
        writeln!(
            out,
            "Plot       {}\nSettings   {}, for `run` and `sweep`",
            self.plot.display(),
            self.settings.display()
        )
    }
}
