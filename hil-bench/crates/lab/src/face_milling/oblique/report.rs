//! The groove of one set-up, and the plan for a profile.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;
use sim_core::face_milling::oblique::{self, Contact, Cutter, Pass, Profile};
use units::{Angle, Length};

use super::Study;
use crate::error::{Error, Result};
use crate::face_milling::RESULT_VERSION;
use crate::face_milling::summary::{headings, written};
use crate::output::{Cell, Files, write_figures};

/// The most passes that the summary lists.
const LISTED: usize = 40;

/// The result of `oblique`. A radius is infinite, and null in JSON, on a flat.
#[derive(Debug, Serialize)]
pub struct Report {
    version: u32,
    /// The machined surface's principal radius across the feed. The other one is infinite.
    radius_m: f64,
    diameter_m: f64,
    lead_angle_rad: f64,
    inclination_rad: f64,
    inclination_chosen: bool,
    pub(super) tilt_rad: f64,
    tilt_limit_rad: f64,
    edge_length_m: f64,
    edge_point_m: f64,
    /// Of the generating surface: along its hollow meridian, and around its axis.
    generating_radii_m: [f64; 2],
    pub(super) plan: Option<Passes>,
    files: Vec<PathBuf>,
    #[serde(skip)]
    pub(super) cutter: Cutter,
}

#[derive(Debug, Serialize)]
pub(super) struct Passes {
    pub scallop_m: f64,
    profile_length_m: f64,
    largest_part_radius_m: f64,
    pub oblique: Schedule,
    /// The same diameter and edge, parallel to the axis.
    pub cylindrical: Schedule,
    #[serde(skip)]
    pub profile: Profile,
}

#[derive(Debug, Serialize)]
pub(super) struct Schedule {
    pass_count: usize,
    /// Null if one pass is enough.
    mean_step_over_m: Option<f64>,
    pub passes: Vec<Row>,
    #[serde(skip)]
    pub cutter: Cutter,
}

#[derive(Debug, Serialize)]
pub(super) struct Row {
    distance_m: f64,
    contact_m: [f64; 2],
    part_radius_m: f64,
    groove_radius_m: f64,
    tilt_rad: f64,
    matching_tilt_rad: f64,
    swivel_rad: f64,
    centre_m: [f64; 2],
    /// The straight distance from the contact before.
    pub step_over_m: Option<f64>,
    #[serde(skip)]
    pub pass: Pass,
}

impl Schedule {
    fn new(cutter: Cutter, profile: &Profile, scallop: f64) -> Result<Self> {
        let passes =
            oblique::plan_passes(&cutter, profile, scallop).map_err(|error| match error {
                oblique::Error::Gouge { .. } => {
                    let best = Angle(oblique::best_inclination(&cutter, profile));
                    Error::input(format!("{error}, for instance to {best}"))
                }
                _ => Error::input(error),
            })?;
        let mut before = None;
        let rows: Vec<Row> = (passes.into_iter())
            .map(|pass| Row {
                distance_m: pass.distance,
                contact_m: pass.station.point.into(),
                part_radius_m: pass.station.radius,
                groove_radius_m: pass.groove_radius,
                tilt_rad: pass.tilt,
                matching_tilt_rad: oblique::matching_tilt(&cutter, pass.station.radius),
                swivel_rad: pass.swivel,
                centre_m: pass.centre.into(),
                step_over_m: before
                    .replace(pass.station.point)
                    .map(|it| (pass.station.point - it).norm()),
                pass,
            })
            .collect();
        let stepped: f64 = rows.iter().filter_map(|row| row.step_over_m).sum();
        Ok(Self {
            pass_count: rows.len(),
            mean_step_over_m: (rows.len() > 1).then(|| stepped / (rows.len() - 1) as f64),
            passes: rows,
            cutter,
        })
    }
}

impl Report {
    /// Works out the groove, and plans the profile if there is one.
    pub fn new(study: &Study) -> Result<Self> {
        let cutter = study.cutter;
        let contact = cutter.contact(study.tilt).map_err(Error::input)?;
        let plan = |(profile, scallop): &(Profile, f64)| {
            let plain = Cutter {
                lead_angle: std::f64::consts::FRAC_PI_2,
                inclination: 0.0,
                edge_point: 0.0,
                ..cutter
            };
            Ok::<_, Error>(Passes {
                scallop_m: *scallop,
                profile_length_m: profile.length(),
                largest_part_radius_m: profile.largest_radius(),
                oblique: Schedule::new(cutter, profile, *scallop)?,
                cylindrical: Schedule::new(plain, profile, *scallop)?,
                profile: profile.clone(),
            })
        };
        Ok(Self {
            version: RESULT_VERSION,
            radius_m: contact.curvature.abs().recip(),
            diameter_m: cutter.diameter,
            lead_angle_rad: cutter.lead_angle,
            inclination_rad: cutter.inclination,
            inclination_chosen: study.inclination_chosen,
            tilt_rad: study.tilt,
            tilt_limit_rad: cutter.tilt_limit(),
            edge_length_m: cutter.edge_length,
            edge_point_m: cutter.edge_point,
            generating_radii_m: contact.generating_curvatures.map(|it| it.abs().recip()),
            plan: study.part.as_ref().map(plan).transpose()?,
            files: Vec::new(),
            cutter,
        })
    }

    /// Writes the table, the chart and the JSON.
    pub fn write(&mut self, files: &Files, figure: &plot::Figure) -> Result<()> {
        let table = match &self.plan {
            Some(plan) => write_passes(files, plan)?,
            None => self.write_groove(files)?,
        };
        self.files = vec![table, files.svg("svg", figure)?, files.path("json")];
        files.json("json", self).map(drop)
    }

    fn write_groove(&self, files: &Files) -> Result<PathBuf> {
        let mut table = files.csv(
            "csv",
            &["edge_point_m", "rotation_rad", "x_m", "y_m", "radius_m"],
        )?;
        for (along, it) in along_edge(&self.cutter, self.tilt_rad) {
            table.row([
                along,
                it.rotation,
                it.point.x,
                it.point.y,
                it.curvature.abs().recip(),
            ])?;
        }
        table.finish()
    }
}

fn write_passes(files: &Files, plan: &Passes) -> Result<PathBuf> {
    let header = "cutter|pass|distance_m|contact_x_m|contact_y_m|centre_x_m|centre_y_m|swivel_rad|\
        tilt_rad|matching_tilt_rad|part_radius_m|groove_radius_m|step_over_m";
    let mut table = files.csv("csv", &headings(header))?;
    for (name, schedule) in [
        ("oblique", &plan.oblique),
        ("cylindrical", &plan.cylindrical),
    ] {
        for (index, row) in schedule.passes.iter().enumerate() {
            let numbers = [
                row.distance_m,
                row.contact_m[0],
                row.contact_m[1],
                row.centre_m[0],
                row.centre_m[1],
                row.swivel_rad,
                row.tilt_rad,
                row.matching_tilt_rad,
                row.part_radius_m,
                row.groove_radius_m,
                row.step_over_m.unwrap_or(f64::NAN),
            ];
            let lead = [Cell::from(name), Cell::from(index + 1)];
            table.row(lead.into_iter().chain(numbers.map(Cell::from)))?;
        }
    }
    table.finish()
}

fn radius(radius: f64) -> String {
    if radius.is_finite() {
        Length(radius).to_string()
    } else {
        "infinite".to_owned()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", describe(&self.cutter))?;
        writeln!(
            f,
            "At a tilt of {} the machined radius is {} across the feed.",
            Angle(self.tilt_rad),
            radius(self.radius_m)
        )?;
        if let Some(plan) = &self.plan {
            writeln!(
                f,
                "The profile is {} long, and its largest radius is {}.{}\n",
                Length(plan.profile_length_m),
                radius(plan.largest_part_radius_m),
                if self.inclination_chosen {
                    " The inclination was chosen for that."
                } else {
                    ""
                }
            )?;
            let mut rows = vec![headings(
                "pass|along (mm)|part radius (mm)|tilt (deg)|step-over (mm)",
            )];
            rows.extend(plan.oblique.passes.iter().take(LISTED).zip(1..).map(
                |(row, number): (_, u32)| {
                    vec![
                        number.to_string(),
                        format!("{:.3}", row.distance_m * 1e3),
                        format!("{:.1}", row.part_radius_m * 1e3),
                        format!("{:.2}", row.tilt_rad.to_degrees()),
                        row.step_over_m.map_or_else(String::new, |step_over_m| {
                            format!("{:.3}", step_over_m * 1e3)
                        }),
                    ]
                },
            ));
            write_figures(f, &rows)?;
            if plan.oblique.pass_count > LISTED {
                writeln!(f, "  The rest are in the CSV file.")?;
            }
            writeln!(f, "\nFor a scallop of {}:", Length(plan.scallop_m))?;
            let mut rows = vec![headings("cutter|passes|mean step-over")];
            for (name, it) in [
                ("oblique", &plan.oblique),
                ("cylindrical", &plan.cylindrical),
            ] {
                let step = it
                    .mean_step_over_m
                    .map_or("none".to_owned(), |it| Length(it).to_string());
                rows.push(vec![name.to_owned(), it.pass_count.to_string(), step]);
            }
            write_figures(f, &rows)?;
            writeln!(
                f,
                "Only this profile was checked for gouging, not what lies next to it."
            )?;
        }
        written(f, &self.files)
    }
}

pub(super) fn describe(cutter: &Cutter) -> String {
    format!(
        "Diameter {}, edge {}, lead angle {}, inclination {}.",
        Length(cutter.diameter),
        Length(cutter.edge_length),
        Angle(cutter.lead_angle),
        Angle(cutter.inclination)
    )
}

/// The contact of each of 101 points of the edge.
pub(super) fn along_edge(cutter: &Cutter, tilt: f64) -> impl Iterator<Item = (f64, Contact)> {
    (-50..=50).filter_map(move |index| {
        let edge_point = cutter.edge_length * (f64::from(index) / 100.0);
        Some((
            edge_point,
            Cutter {
                edge_point,
                ..*cutter
            }
            .contact(tilt)
            .ok()?,
        ))
    })
}
