//! What `modes` prints, and its table of curves.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;
use units::{Mass, Stiffness, significant};

use super::group::Group;
use super::measured::describe;
use super::plant::Plant;
use super::summary::{CurveSummary, PlantMode, Summary};
use crate::error::Result;
use crate::output::{Cell, Files, write_columns};

/// The result of `modes`.
#[derive(Debug, Serialize)]
pub struct Report {
    /// What was found.
    #[serde(flatten)]
    pub summary: Summary,
    /// Where it was written.
    pub files: Written,
}

/// The paths of the result files.
#[derive(Debug, Serialize)]
pub struct Written {
    /// The plant, if there is one.
    pub settings: Option<String>,
    /// The plant over the curves.
    pub plot: String,
    /// The stabilisation diagram.
    pub stabilisation: String,
    /// The curves as a table.
    pub curves: String,
    /// This result as JSON.
    pub result: String,
}

impl CurveSummary {
    fn cells(&self) -> [String; 7] {
        let good = self.hits.iter().filter(|hit| hit.flaw.is_none()).count();
        [
            self.name.clone(),
            self.points.clone().unwrap_or("unknown".into()),
            self.kind.unwrap_or("unknown").into(),
            format!(
                "{} to {} Hz",
                significant(self.band_hz.0, 4),
                significant(self.band_hz.1, 4)
            ),
            if self.hits.is_empty() {
                "-".into()
            } else {
                format!("{good} of {}", self.hits.len())
            },
            percent(self.plant_error.unwrap_or(self.fit_error), 2),
            (self.depth_error).map_or("-".into(), |it| format!("{:+.1}%", 100.0 * it.worst)),
        ]
    }
}

fn percent(ratio: f64, digits: usize) -> String {
    format!("{}%", significant(100.0 * ratio, digits))
}

impl Summary {
    /// A row for each mode of the plant, and for each pole that is not in it.
    fn rows(&self) -> Vec<[String; 7]> {
        let written: Vec<&PlantMode> = self.plant.iter().flat_map(|it| &it.modes).collect();
        let is_of = |mode: &PlantMode, pole: f64| {
            mode.pole_hz
                .is_some_and(|own| (own / pole - 1.0).abs() < 1e-12)
        };
        let row = |frequency: f64, damping: f64, coherence: Option<f64>, rest: [String; 4]| {
            let [mass, stiffness, along, remark] = rest;
            let cells = [
                format!("{} Hz", significant(frequency, 5)),
                percent(damping, 3),
                coherence.map_or("-".into(), |coherence| format!("{coherence:.3}")),
                mass,
                stiffness,
                along,
                remark,
            ];
            (frequency, cells)
        };
        let mut rows = Vec::new();
        for mode in &written {
            let pole = self
                .stored
                .modes
                .iter()
                .find(|it| is_of(mode, it.frequency_hz));
            let rest = [
                Mass(mode.mass_kg).to_string(),
                Stiffness(mode.stiffness_n_per_m).to_string(),
                (mode.direction).map_or_else(|| format!("{:.2?}", mode.shape), |it| it.to_string()),
                mode.remark.unwrap_or_default().into(),
            ];
            let coherence = pole.and_then(|pole| pole.coherence);
            rows.push(row(mode.frequency_hz, mode.damping_ratio, coherence, rest));
        }
        for pole in &self.stored.modes {
            if !written.iter().any(|mode| is_of(mode, pole.frequency_hz)) {
                let remark = if written.is_empty() {
                    ""
                } else {
                    "not in the plant"
                };
                let rest = ["-", "-", "-", remark].map(str::to_owned);
                rows.push(row(
                    pole.frequency_hz,
                    pole.damping_ratio,
                    pole.coherence,
                    rest,
                ));
            }
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        rows.into_iter().map(|(_, cells)| cells).collect()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.stored.synthetic {
            writeln!(f, "From synthetic data.\n")?;
        }
        let heading = [
            "Curve",
            "Points",
            "Kind",
            "Band",
            "Good hits",
            "Misfit",
            "Depth error",
        ];
        let mut rows = vec![heading.map(str::to_owned)];
        rows.extend(self.curves.iter().map(CurveSummary::cells));
        write_columns(f, &rows)?;
        writeln!(f)?;
        if !self.has_modes() {
            return writeln!(f, "No trustworthy pole was found.");
        }
        if let Some(part) = &self.part {
            return part.fmt(f);
        }
        let heading = [
            "Frequency",
            "Damping",
            "Coherence",
            "Mass",
            "Stiffness",
            "Along",
            "",
        ];
        write_columns(f, &[vec![heading.map(str::to_owned)], self.rows()].concat())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary.fmt(f)?;
        let Written {
            settings,
            plot,
            stabilisation,
            curves,
            result,
        } = &self.files;
        let settings = settings
            .as_deref()
            .unwrap_or("none, since no mode has a mass");
        writeln!(
            f,
            "\nSettings: {settings}\nPlots: {plot}, {stabilisation}\nData: {result}, {curves}"
        )
    }
}

/// Writes each curve beside its fit and the plant's response, line by line.
pub(super) fn write_curves(
    files: &Files,
    groups: &[Group],
    plant: Option<&Plant>,
) -> Result<PathBuf> {
    let header = [
        "curve",
        "unit",
        "frequency_hz",
        "real",
        "imaginary",
        "fitted_real",
        "fitted_imaginary",
        "coherence",
        "plant_real",
        "plant_imaginary",
    ];
    let mut table = files.csv("csv", &header)?;
    for group in groups {
        let unit = group.calibrated.then(|| describe(group.kind).1);
        for (curve, measured) in group.measured.iter().enumerate() {
            let written = plant.and_then(|plant| plant.response(group, curve));
            for (frequency, value, coherence) in group.lines(curve) {
                let fitted = group.fit.rebuild(curve, frequency);
                let written = written.as_ref().map(|response| response(frequency));
                let optional = [coherence, written.map(|it| it.re), written.map(|it| it.im)];
                let numbers = [frequency, value.re, value.im, fitted.re, fitted.im].map(Cell::from);
                table.row(
                    [Cell::from(&measured.name), unit.into()]
                        .into_iter()
                        .chain(numbers)
                        .chain(optional.map(Cell::from)),
                )?;
            }
        }
    }
    table.finish()
}
