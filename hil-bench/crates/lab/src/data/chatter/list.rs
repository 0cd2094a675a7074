//! The verdicts on a list of records, over the predicted lobes.

use std::fmt;
use std::path::{Path, PathBuf};

use formats::{Dataset, ReadOptions};
use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::stability::Options;
use sim_core::verdict::Verdict;
use units::{Dimension, Length, Range, Speed, significant};

use super::finding::{ChatterOptions, Finding};
use crate::config::Setup;
use crate::data::read::{cell, listed_files, listed_path, read};
use crate::data::results::titled;
use crate::error::{Result, require};
use crate::interrupt;
use crate::output::{Cell, Folder, write_columns};
use crate::prediction::{Curve, Lobes, Prediction, lobes_panel, watched, write_footer};

const SPEED: &[&str] = &["spindle speed", "speed", "n", "rpm"];
const DEPTH: &[&str] = &["depth", "depth of cut", "axial depth", "ap", "a"];
/// The speeds at which the lobes are drawn.
const SPEEDS: usize = 240;

/// One row of the list.
#[derive(Debug, Clone, Serialize)]
pub struct ListedCut {
    /// Its record.
    pub file: PathBuf,
    /// Its axial depth.
    pub depth_m: f64,
    /// What the record shows.
    #[serde(flatten)]
    pub finding: Finding,
    /// What the set-up predicts at the true speed.
    pub predicted: Option<Verdict>,
}

impl ListedCut {
    fn speed_rpm(&self) -> f64 {
        (self.finding.speed_rpm).unwrap_or(self.finding.nominal_speed_rpm)
    }
}

/// The result of `chatter` for a list of records.
#[derive(Debug, Serialize)]
pub struct ListReport {
    version: u32,
    /// The records that were judged.
    pub cuts: Vec<ListedCut>,
    /// Whether every record of the list is among them.
    pub complete: bool,
    /// The predicted lobes.
    pub lobes: Option<Lobes>,
    /// What the reader must know.
    pub warnings: Vec<String>,
    /// The chart, the table and this result as JSON.
    pub files: Vec<PathBuf>,
}

impl ChatterOptions {
    /// Judges each record in the table at `path`, which has the columns `file`, `depth` and `speed`.
    /// The verdicts are drawn over the lobes of `setup`.
    pub fn run_list(
        &self,
        (path, options): (&Path, &ReadOptions),
        setup: Option<&Setup>,
        folder: &Folder,
    ) -> Result<ListReport> {
        let table = read(path, options)?;
        let rows = self.rows(&table)?;
        let prediction = setup
            .map(|it| Prediction::on(it, None, Options::default()))
            .transpose()?;
        require(
            prediction
                .as_ref()
                .is_none_or(|prediction| prediction.cut.teeth == self.teeth),
            "--teeth differs from cut.teeth of the set-up",
        )?;
        let files = folder.files_after(path, "chatter")?;
        let (mut cuts, mut warnings) = (Vec::new(), Vec::new());
        interrupt::catch();
        for (file, depth_m, speed) in &rows {
            let one = Self {
                speed: Some(Speed(*speed)),
                ..self.clone()
            };
            match read(file, options).and_then(|record| one.judge(&record)) {
                _ if interrupt::requested() => {
                    warnings.push("Interrupted: some records or speeds are missing.".into());
                    break;
                }
                Ok(finding) => cuts.push(ListedCut {
                    file: file.clone(),
                    depth_m: *depth_m,
                    finding,
                    predicted: None,
                }),
                Err(error) => warnings.push(format!("Left out: {error}.")),
            }
        }
        require(
            !cuts.is_empty(),
            format_args!("no record could be judged. {}", warnings.join(" ")),
        )?;
        options.check_names()?;
        let lobes = prediction.map(|it| predict(&it, &mut cuts));
        let mut report = ListReport {
            version: 1,
            complete: cuts.len() == rows.len(),
            cuts,
            lobes,
            warnings,
            files: Vec::new(),
        };
        let header = [
            "file",
            "speed_rpm",
            "depth_m",
            "verdict",
            "chatter_frequency_hz",
            "predicted",
        ];
        let mut table = files.csv("csv", &header)?;
        for cut in &report.cuts {
            table.row([
                Cell::from(&cut.file.display().to_string()),
                cut.speed_rpm().into(),
                cut.depth_m.into(),
                cut.finding.verdict.name().into(),
                cut.finding.chatter_frequency_hz.into(),
                cut.predicted.map(Verdict::name).into(),
            ])?;
        }
        report.files = vec![
            files.svg("svg", &report.figure())?,
            table.finish()?,
            files.path("json"),
        ];
        files.json("json", &report)?;
        Ok(report)
    }

    /// The record, the depth in m and the speed in rad/s of each row.
    fn rows(&self, table: &Dataset) -> Result<Vec<(PathBuf, f64, f64)>> {
        let (names, depths, speeds) = (listed_files(table), table.find(DEPTH), table.find(SPEED));
        let has_speed = speeds.is_some() != self.speed.is_some();
        let Some((names, depths)) = names.zip(depths).filter(|_| has_speed) else {
            let problem = "to judge one record, give its speed, as in --speed \"6000 rpm\"; a list \
                           of records needs the columns `file` and `depth`, and either `speed` or \
                           --speed";
            return Err(table.error(problem).into());
        };
        let value = |column, dimension, row| {
            let value = cell(table, column, row)? * table.scale(column, dimension)?;
            let problem = || table.error(format!("row {row} of the data is not positive"));
            Some(value).filter(|value| *value > 0.0).ok_or_else(problem)
        };
        let row = |row: usize| {
            let speed = match speeds {
                // A speed in 1/min counts turns.
                Some(column) if column.dimension() == Some(Dimension::FREQUENCY) => {
                    std::f64::consts::TAU * value(column, Dimension::FREQUENCY, row)?
                }
                Some(column) => value(column, Dimension::SPEED, row)?,
                None => self.speed.map_or(0.0, Speed::si),
            };
            let depth = value(depths, Dimension::LENGTH, row)?;
            Ok((listed_path(table, &names, row)?, depth, speed))
        };
        (1..=names.len()).map(row).collect()
    }
}

/// Predicts each of the `cuts`, and the lobes around them.
fn predict(prediction: &Prediction, cuts: &mut [ListedCut]) -> Lobes {
    let (mut slowest, mut fastest) = (f64::INFINITY, 0.0f64);
    for cut in cuts {
        let speed = Speed::from_rpm(cut.speed_rpm()).si();
        (slowest, fastest) = (slowest.min(speed), fastest.max(speed));
        if !interrupt::requested() {
            let multiplier = prediction
                .solver(speed)
                .and_then(|mut it| it.multiplier(cut.depth_m));
            cut.predicted = multiplier.ok().map(|it| match it.modulus > 1.0 {
                true => Verdict::Chatter,
                false => Verdict::Stable,
            });
        }
    }
    let speeds = Range {
        from: Speed(0.85 * slowest),
        to: Speed(1.15 * fastest),
        count: SPEEDS,
    };
    watched("Lobes", SPEEDS as u64, |watch| {
        prediction.lobes_watched(&speeds.si(), watch)
    })
}

impl ListReport {
    /// The verdicts by speed and depth.
    pub fn figure(&self) -> Figure {
        let top = 1.4 * self.cuts.iter().map(|cut| cut.depth_m).fold(0.0, f64::max);
        let mut panel = match &self.lobes {
            Some(lobes) => lobes_panel(&[Curve::new("predicted", lobes)], Some(top)),
            None => Panel::new(
                Axis::new("Spindle speed", "rpm"),
                Axis::new("Depth of cut", "mm").scaled(1e3).range(0.0, top),
            ),
        };
        for (verdict, marker, color) in [
            (Verdict::Stable, Marker::Circle, Color::Green),
            (Verdict::Chatter, Marker::Cross, Color::Red),
            (Verdict::Undecided, Marker::Diamond, Color::Grey),
        ] {
            let cuts = self
                .cuts
                .iter()
                .filter(|cut| cut.finding.verdict == verdict);
            let points: Vec<_> = cuts.map(|cut| (cut.speed_rpm(), cut.depth_m)).collect();
            if !points.is_empty() {
                panel.push(
                    Layer::markers(points, marker)
                        .color(color)
                        .label(verdict.name()),
                );
            }
        }
        let synthetic = self.cuts.iter().any(|cut| cut.finding.synthetic);
        let figure = titled("Recorded cuts, at their true speeds", synthetic);
        self.warnings.iter().fold(figure, Figure::note).panel(panel)
    }
}

impl fmt::Display for ListReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |cut: &ListedCut| {
            cut.file
                .file_name()
                .unwrap_or_default()
                .display()
                .to_string()
        };
        let heading = [
            "Record",
            "Speed",
            "Depth",
            "Verdict",
            "Chatter",
            "Predicted",
        ];
        let mut rows = vec![heading.map(str::to_owned)];
        rows.extend(self.cuts.iter().map(|cut| {
            let frequency = cut.finding.chatter_frequency_hz;
            [
                name(cut),
                Speed::from_rpm(cut.speed_rpm()).to_string(),
                Length(cut.depth_m).to_string(),
                cut.finding.verdict.name().into(),
                frequency.map_or("-".into(), |frequency| {
                    format!("{} Hz", significant(frequency, 4))
                }),
                cut.predicted.map_or("-", Verdict::name).into(),
            ]
        }));
        write_columns(f, &rows)?;
        if self.lobes.is_some() {
            let agree = |cut: &&ListedCut| cut.predicted == Some(cut.finding.verdict);
            let (agreed, all) = (self.cuts.iter().filter(agree).count(), self.cuts.len());
            writeln!(f, "\nThe prediction agrees with {agreed} of {all} records.")?;
        }
        let own = self.cuts.iter().flat_map(|cut| {
            (cut.finding.warnings.iter()).map(|warning| format!("{}: {warning}", name(cut)))
        });
        let notes: Vec<String> = own.chain(self.warnings.iter().cloned()).collect();
        write_footer(f, &notes, &self.files)
    }
}
