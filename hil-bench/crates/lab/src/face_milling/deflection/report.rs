//! Deflection against wear, for the study's cut and each variation of it.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;
use sim_core::face_milling::deflection::FaceMill;
use units::{AngularCompliance, Compliance, Length, Pressure};

use super::Study;
use super::study::{Constant, Factor};
use crate::error::Result;
use crate::face_milling::RESULT_VERSION;
use crate::face_milling::summary::{headings, written};
use crate::output::{Cell, Files, write_figures};

/// The result of `deflection`. A deflection or an offset is positive away from the work.
#[derive(Debug, Serialize)]
pub struct Report {
    version: u32,
    pub(super) note: Option<String>,
    axial_compliance_m_per_n: Constant,
    angular_compliance_rad_per_n_m: Constant,
    pub(super) stress_pa: Constant,
    pub(super) tolerance_m: Option<f64>,
    /// Calibration data, unless the stress was stated. Everything in the cases is a prediction.
    measurements: Vec<Comparison>,
    pub(super) base: Case,
    pub(super) variations: Vec<Case>,
    files: Vec<PathBuf>,
}

#[derive(Debug, Serialize)]
struct Comparison {
    wear_m: f64,
    from_sharp: bool,
    measured_m: f64,
    modelled_m: f64,
}

#[derive(Debug, Serialize)]
pub(super) struct Case {
    varied: Option<&'static str>,
    depth_m: f64,
    feed_per_tooth_m: f64,
    lead_angle_rad: f64,
    overhang_m: f64,
    /// The offset that puts a sharp tool on size.
    pub sharp_offset_m: f64,
    /// With that offset. Null if the tolerance holds over the wear studied, or there is none.
    pub wear_limit_m: Option<f64>,
    wear_limit_without_offset_m: Option<f64>,
    pub points: Vec<Point>,
    #[serde(skip)]
    pub factor: Option<Factor>,
    #[serde(skip)]
    pub mill: FaceMill,
}

#[derive(Debug, Serialize)]
pub(super) struct Point {
    pub wear_m: f64,
    feed_force_n: f64,
    axial_force_n: f64,
    pub axial_m: f64,
    pub angular_m: f64,
    pub total_m: f64,
    increase_m: f64,
    offset_m: f64,
    least_m: f64,
    greatest_m: f64,
}

impl Case {
    fn new(study: &Study, factor: Option<Factor>, mill: FaceMill) -> Self {
        let sharp = mill.deflection(0.0).total();
        let most = study.wears.last().copied().unwrap_or(0.0);
        let limit = |offset| mill.wear_limit(study.tolerance?, offset, most);
        let point = |&wear: &f64| {
            let (deflection, [least, greatest]) = (mill.deflection(wear), mill.extremes(wear));
            Point {
                wear_m: wear,
                feed_force_n: deflection.feed_force,
                axial_force_n: deflection.axial_force,
                axial_m: deflection.axial,
                angular_m: deflection.angular,
                total_m: deflection.total(),
                increase_m: deflection.total() - sharp,
                offset_m: -deflection.total(),
                least_m: least,
                greatest_m: greatest,
            }
        };
        Self {
            varied: factor.map(Factor::key),
            depth_m: mill.depth,
            feed_per_tooth_m: mill.feed_per_tooth,
            lead_angle_rad: mill.lead_angle,
            overhang_m: mill.overhang,
            sharp_offset_m: -sharp,
            wear_limit_m: limit(-sharp),
            wear_limit_without_offset_m: limit(0.0),
            points: study.wears.iter().map(point).collect(),
            factor,
            mill,
        }
    }

    fn name(&self) -> String {
        self.factor.map_or("as in [cut]".to_owned(), |factor| {
            format!("{} {}", factor.label(), factor.shown(self.mill))
        })
    }
}

impl Report {
    /// Works out every case of `study`.
    pub fn new(study: &Study) -> Self {
        let measurements = study.measurements.iter().map(|measurement| Comparison {
            wear_m: measurement.wear,
            from_sharp: measurement.from_sharp,
            measured_m: measurement.deflection,
            modelled_m: measurement.modelled(study.stress.used),
        });
        let variations = study.variations.iter();
        Self {
            version: RESULT_VERSION,
            note: study.note.clone(),
            axial_compliance_m_per_n: study.axial,
            angular_compliance_rad_per_n_m: study.angular,
            stress_pa: study.stress,
            tolerance_m: study.tolerance,
            measurements: measurements.collect(),
            base: Case::new(study, None, study.mill),
            variations: variations
                .map(|&(factor, mill)| Case::new(study, Some(factor), mill))
                .collect(),
            files: Vec::new(),
        }
    }

    /// Writes the table, the chart and the JSON.
    pub fn write(&mut self, files: &Files, figure: &plot::Figure) -> Result<()> {
        let header = "varied|depth_m|feed_per_tooth_m|lead_angle_rad|overhang_m|wear_m|feed_force_n|\
            axial_force_n|axial_m|angular_m|total_m|increase_m|offset_m|least_m|greatest_m";
        let mut table = files.csv("csv", &headings(header))?;
        for case in self.cases() {
            for it in &case.points {
                let cut = [
                    case.depth_m,
                    case.feed_per_tooth_m,
                    case.lead_angle_rad,
                    case.overhang_m,
                ];
                let load = [
                    it.wear_m,
                    it.feed_force_n,
                    it.axial_force_n,
                    it.axial_m,
                    it.angular_m,
                ];
                let result = [
                    it.total_m,
                    it.increase_m,
                    it.offset_m,
                    it.least_m,
                    it.greatest_m,
                ];
                let numbers = cut.into_iter().chain(load).chain(result).map(Cell::from);
                table.row([Cell::from(case.varied)].into_iter().chain(numbers))?;
            }
        }
        self.files = vec![
            table.finish()?,
            files.svg("svg", figure)?,
            files.path("json"),
        ];
        files.json("json", self).map(drop)
    }

    fn cases(&self) -> impl Iterator<Item = &Case> {
        [&self.base].into_iter().chain(&self.variations)
    }
}

fn micrometres(length: f64) -> String {
    format!("{:+.2}", length * 1e6)
}

fn constant<Q: fmt::Display>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    it: Constant,
    unit: fn(f64) -> Q,
) -> fmt::Result {
    let source = match it.fitted {
        Some(fitted) if it.stated => format!("stated; the measurements give {}", unit(fitted)),
        Some(_) => "fitted to the measurements".to_owned(),
        None => "stated".to_owned(),
    };
    writeln!(f, "{name} {} ({source}).", unit(it.used))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(note) = &self.note {
            writeln!(f, "{note}\n")?;
        }
        constant(
            f,
            "Axial compliance",
            self.axial_compliance_m_per_n,
            Compliance,
        )?;
        constant(
            f,
            "Angular compliance",
            self.angular_compliance_rad_per_n_m,
            AngularCompliance,
        )?;
        constant(f, "Stress intensity", self.stress_pa, Pressure)?;
        if !self.measurements.is_empty() {
            writeln!(
                f,
                "\n{}:",
                if self.stress_pa.stated {
                    "Compared"
                } else {
                    "Calibrated on"
                }
            )?;
            let mut rows = vec![headings("of|wear (mm)|measured (µm)|modelled (µm)")];
            rows.extend(self.measurements.iter().map(|measurement| {
                let of = if measurement.from_sharp {
                    "increase"
                } else {
                    "deflection"
                };
                let wear = format!("{:.3}", measurement.wear_m * 1e3);
                vec![
                    of.to_owned(),
                    wear,
                    micrometres(measurement.measured_m),
                    micrometres(measurement.modelled_m),
                ]
            }));
            write_figures(f, &rows)?;
        }

        writeln!(
            f,
            "\nPredicted, in µm. Positive is away from the work: it leaves stock."
        )?;
        let mut rows = vec![headings("wear (mm)|axial|angular|total|offset to set")];
        rows.extend(self.base.points.iter().map(|point| {
            let lengths = [
                point.axial_m,
                point.angular_m,
                point.total_m,
                point.offset_m,
            ]
            .map(micrometres);
            [format!("{:.3}", point.wear_m * 1e3)]
                .into_iter()
                .chain(lengths)
                .collect()
        }));
        write_figures(f, &rows)?;

        let most = Length(self.base.points.last().map_or(0.0, |it| it.wear_m));
        let limit = |wear: Option<f64>| match wear {
            None => "holds".to_owned(),
            Some(0.0) => "lost when sharp".to_owned(),
            Some(wear) => format!("{:.3} mm", wear * 1e3),
        };
        writeln!(f, "\nEach case in µm, sharp and worn to {most}:")?;
        let mut rows = vec![headings("case|sharp|worn|increase")];
        for case in self.cases() {
            let (total, increase) = case
                .points
                .last()
                .map_or((0.0, 0.0), |it| (it.total_m, it.increase_m));
            let lengths = [-case.sharp_offset_m, total, increase].map(micrometres);
            rows.push([case.name()].into_iter().chain(lengths).collect());
        }
        write_figures(f, &rows)?;
        if self
            .variations
            .iter()
            .any(|variation| variation.factor == Some(Factor::Feed))
        {
            writeln!(
                f,
                "The stress is held here, but really varies with the feed: calibrate it at the feed you use."
            )?;
        }
        if let Some(tolerance) = self.tolerance_m {
            writeln!(
                f,
                "\nThe wear at which ±{} is lost, searched up to {most}:",
                Length(tolerance)
            )?;
            let mut rows = vec![headings("case|without offset|with the sharp tool's offset")];
            rows.extend(self.cases().map(|it| {
                vec![
                    it.name(),
                    limit(it.wear_limit_without_offset_m),
                    limit(it.wear_limit_m),
                ]
            }));
            write_figures(f, &rows)?;
        }
        written(f, &self.files)
    }
}
