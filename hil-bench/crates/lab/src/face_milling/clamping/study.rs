//! The study file, and the candidates that it describes.

use std::path::PathBuf;

use formats::ReadOptions;
use serde::Deserialize;
use sim_core::Axis;
use sim_core::face_milling::clamping::{self, Model, Operation, Uncertainty};
use units::{Frequency, Length, Ratio, Speed};

use super::measurement::{CalibrationTable, MeasuredPass};
use super::tables::{Clamping, CutTable, ToolTable, Zone, named};
use crate::config::check::{Checked, above, present, require, within};
use crate::config::path::{self, PathMode};
use crate::config::{Document, Problem};
use crate::data::modal::{Signs, Stored, survey};
use crate::error::{Error, Result};

/// The most clampings times speeds.
const MAX_CANDIDATES: usize = 500;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    note: Option<String>,
    cut: CutTable,
    tool: Option<ToolTable>,
    part: PartTable,
    #[serde(default)]
    zone: Vec<ZoneTable>,
    #[serde(default)]
    ranking: RankingTable,
    calibration: Option<CalibrationTable>,
    clamping: Vec<ClampingTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PartTable {
    length: Length,
    positions: Vec<Length>,
    points: Option<Vec<String>>,
    #[serde(default)]
    extrapolate: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ZoneTable {
    name: String,
    from: Length,
    to: Length,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
struct RankingTable {
    direction: Axis,
    high_pass: Frequency,
    frequency_uncertainty: Ratio,
    rms_uncertainty: Ratio,
}

impl Default for RankingTable {
    fn default() -> Self {
        Self {
            direction: Axis::Z,
            high_pass: Frequency(25.0),
            frequency_uncertainty: Ratio(0.002),
            rms_uncertainty: Ratio(0.02),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClampingTable {
    name: String,
    mode: Option<Vec<PathMode>>,
    file: Option<PathBuf>,
}

/// A checked study.
#[derive(Debug, Clone)]
pub struct Study {
    pub(super) document: Document,
    pub(super) note: Option<String>,
    pub(super) clampings: Vec<Clamping>,
    pub(super) zones: Vec<Zone>,
    pub(super) direction: Axis,
    pub(super) uncertainty: Uncertainty,
    pub(super) measured: Option<MeasuredPass>,
    pub(super) warnings: Vec<String>,
}

/// One clamping at one speed.
#[derive(Debug, Clone)]
pub struct Candidate {
    pub(super) name: String,
    pub(super) clamping: String,
    /// What is simulated.
    pub model: Model,
}

impl Study {
    /// Checks a study file, and reads the modes and records that it names.
    pub fn read(document: &Document, reading: &ReadOptions) -> Result<Self> {
        let file: File = document.parse()?;
        let mut study = file
            .check(document)
            .map_err(|problem| document.locate(problem))?;
        if let Some(calibration) = &file.calibration {
            study.measured =
                Some(calibration.read(document, &study.clampings, &study.zones, reading)?);
        }
        Ok(study)
    }

    /// The clampings named in `only`, or else all, each at each of `speeds` in rad/s, or else at
    /// the study's speed.
    pub fn candidates(&self, only: &[String], speeds: Option<&[f64]>) -> Result<Vec<Candidate>> {
        for name in only {
            named(
                "--only",
                name,
                self.clampings.iter().map(|clamping| &clamping.name),
            )
            .map_err(Error::input)?;
        }
        let wanted = |it: &&Clamping| only.is_empty() || only.contains(&it.name);
        let clampings: Vec<_> = self.clampings.iter().filter(wanted).collect();
        let own = [self.operation().speed];
        let count = clampings.len() * speeds.map_or(1, <[f64]>::len);
        if count > MAX_CANDIDATES {
            return Err(Error::input(format!(
                "{count} passes are more than the {MAX_CANDIDATES} allowed; take fewer --speeds, or --only some clampings"
            )));
        }
        let mut candidates = Vec::new();
        for clamping in &clampings {
            for &speed in speeds.unwrap_or(&own) {
                if speed <= 0.0 {
                    return Err(Error::input("--speeds must be positive"));
                }
                let name = match (speeds, clampings.len()) {
                    (None, _) => clamping.name.clone(),
                    (_, 1) => Speed(speed).to_string(),
                    _ => format!("{} at {}", clamping.name, Speed(speed)),
                };
                let mut model = clamping.model.clone();
                model.operation.speed = speed;
                let checked = model.check(model.steps_per_tooth().saturating_mul(2));
                checked.map_err(|error| {
                    Error::input(format!("{}: {name}: {error}", self.document.label()))
                })?;
                candidates.push(Candidate {
                    name,
                    clamping: clamping.name.clone(),
                    model,
                });
            }
        }
        Ok(candidates)
    }

    pub(super) fn operation(&self) -> &Operation {
        &self.clampings[0].model.operation
    }
}

impl File {
    fn check(&self, document: &Document) -> Checked<Study> {
        let length = above("part.length", self.part.length, 0.0, 1e3)?;
        let operation = self
            .cut
            .check(length)
            .map_err(|error| error.within("cut"))?;
        let tool = self
            .tool
            .as_ref()
            .map(ToolTable::check)
            .transpose()
            .map_err(|error| error.within("tool"))?;
        let high_pass = within("ranking.high_pass", self.ranking.high_pass, 1.0..=1e3)?;
        let positions =
            path::positions(&self.part.positions).map_err(|error| error.within("part"))?;
        let points = self.part.points.as_ref();
        let matched = points.is_none_or(|points| points.len() == positions.len());
        require(
            matched,
            "part.points",
            "needs one name for each of the positions",
        )?;

        require(
            (1..=100).contains(&self.clamping.len()),
            "clamping",
            "give from 1 to 100",
        )?;
        distinct("clamping", self.clamping.iter().map(|it| &it.name))?;
        let (mut clampings, mut warnings) = (Vec::new(), Vec::new());
        for (index, table) in self.clamping.iter().enumerate() {
            let (positions, extrapolate) = (positions.clone(), self.part.extrapolate);
            let workpiece = match (&table.mode, &table.file) {
                (Some(modes), None) => path::mode_table(positions, modes, extrapolate),
                (None, Some(file)) => {
                    let points = present("part.points", points)?;
                    let file = document.path(file);
                    let read = Stored::read(&file).and_then(|stored| {
                        survey(&stored, points, positions, extrapolate, Signs::Positive)
                            .map_err(|problem| Error::file(&file, problem))
                    });
                    read.map_err(|error| Problem::new("file", error))
                        .map(|read| {
                            warnings.extend(
                                read.warnings
                                    .iter()
                                    .map(|warning| format!("{}: {warning}", table.name)),
                            );
                            read.table
                        })
                }
                _ => Err(Problem::new(
                    "",
                    "give either a `mode` list or the `file` that `hil-bench modes` wrote",
                )),
            };
            let workpiece =
                workpiece.map_err(|error| error.within(format_args!("clamping.{index}")))?;
            let model = Model {
                operation,
                tool,
                workpiece,
                high_pass,
            };
            if let Err(clamping::Error::Table(error)) = model.check(1) {
                return Err(Problem::new("part.positions", error));
            }
            let axis = self.ranking.direction;
            let shapes = || model.workpiece.modes().iter().flat_map(|mode| &mode.shapes);
            require(
                shapes().any(|shape| shape[axis] != 0.0),
                &format!("clamping.{index}"),
                format_args!("no mode moves along {axis}, the `ranking.direction`"),
            )?;
            clampings.push(Clamping {
                name: table.name.clone(),
                model,
            });
        }
        Ok(Study {
            document: document.clone(),
            note: self.note.clone(),
            clampings,
            zones: self.zones(&operation)?,
            direction: self.ranking.direction,
            uncertainty: Uncertainty {
                frequency: within(
                    "ranking.frequency_uncertainty",
                    self.ranking.frequency_uncertainty,
                    0.0..=0.1,
                )?,
                rms: within(
                    "ranking.rms_uncertainty",
                    self.ranking.rms_uncertainty,
                    0.0..=1.0,
                )?,
            },
            measured: None,
            warnings,
        })
    }

    fn zones(&self, operation: &Operation) -> Checked<Vec<Zone>> {
        require(self.zone.len() <= 20, "zone", "give at most 20")?;
        distinct("zone", self.zone.iter().map(|it| &it.name))?;
        let shortest = 10.0 * operation.feed_per_tooth;
        if self.zone.is_empty() {
            require(
                operation.length >= shortest,
                "part.length",
                "must be at least ten feeds per tooth",
            )?;
            return Ok(vec![Zone {
                name: "whole part".to_owned(),
                from_m: 0.0,
                to_m: operation.length,
            }]);
        }
        let zone = |(index, it): (usize, &ZoneTable)| {
            let from_m = within(
                &format!("zone.{index}.from"),
                it.from,
                0.0..=operation.length,
            )?;
            let key = format!("zone.{index}.to");
            let to_m = within(&key, it.to, 0.0..=operation.length)?;
            let advice = format_args!(
                "must lie at least ten feeds per tooth, {}, beyond `from`",
                Length(shortest)
            );
            require(to_m - from_m >= shortest, &key, advice)?;
            Ok(Zone {
                name: it.name.clone(),
                from_m,
                to_m,
            })
        };
        self.zone.iter().enumerate().map(zone).collect()
    }
}

fn distinct<'a>(list: &str, names: impl Iterator<Item = &'a String>) -> Checked<()> {
    let mut seen = std::collections::HashSet::new();
    names.enumerate().try_for_each(|(index, name)| {
        let key = format!("{list}.{index}.name");
        let plain = !name.trim().is_empty() && !name.contains(char::is_control);
        require(plain, &key, "needs a name, on one line")?;
        require(
            seen.insert(name),
            &key,
            "is used twice; choose another name",
        )
    })
}
