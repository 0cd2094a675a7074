//! The tables of a study that describe the cut and the tool.

use std::f64::consts::{FRAC_PI_2, TAU};

use serde::{Deserialize, Serialize};
use sim_core::cutting::{MAX_TEETH, MillingDirection};
use sim_core::face_milling::clamping::{ForceModel, Model, Operation, Tool};
use units::{
    Angle, AngularStiffness, Inertia, Length, Mass, Pressure, Ratio, Speed, Stiffness, Velocity,
};

use crate::config::Problem;
use crate::config::check::{Checked, above, count, positive, require, within};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CutTable {
    diameter: Length,
    teeth: usize,
    speed: Speed,
    feed_rate: Option<Velocity>,
    feed_per_tooth: Option<Length>,
    depth: Length,
    direction: Option<MillingDirection>,
    radial_immersion: Option<Ratio>,
    lead_angle: Option<Angle>,
    kd: Pressure,
    mu2: Ratio,
    mu3: Ratio,
}

impl CutTable {
    pub fn check(&self, length: f64) -> Checked<Operation> {
        let diameter = within("diameter", self.diameter, 1e-4..=10.0)?;
        let teeth = count("teeth", self.teeth, 1..=MAX_TEETH)?;
        let speed = positive("speed", self.speed)?;
        let (key, feed) = match (self.feed_rate, self.feed_per_tooth) {
            (Some(rate), None) => (
                "feed_rate",
                positive("feed_rate", rate)? * TAU / (speed * teeth as f64),
            ),
            (None, Some(feed)) => ("feed_per_tooth", positive("feed_per_tooth", feed)?),
            _ => {
                return Err(Problem::new(
                    "",
                    "give either `feed_rate` or `feed_per_tooth`",
                ));
            }
        };
        require(
            feed <= diameter / 10.0,
            key,
            format_args!(
                "{} a tooth is more than a tenth of the diameter; check the unit",
                Length(feed)
            ),
        )?;
        Ok(Operation {
            diameter,
            teeth,
            lead_angle: within(
                "lead_angle",
                self.lead_angle.unwrap_or(Angle(FRAC_PI_2)),
                5_f64.to_radians()..=FRAC_PI_2,
            )?,
            speed,
            feed_per_tooth: feed,
            depth: above("depth", self.depth, 0.0, 1.0)?,
            direction: self.direction.unwrap_or(MillingDirection::Centred),
            radial_immersion: within(
                "radial_immersion",
                self.radial_immersion.unwrap_or(Ratio(1.0)),
                1e-3..=1.0,
            )?,
            length,
            force: ForceModel {
                pressure: above("kd", self.kd, 0.0, 1e12)?,
                normal_ratio: within("mu2", self.mu2, -10.0..=10.0)?,
                axial_ratio: within("mu3", self.mu3, -10.0..=10.0)?,
            },
        })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ToolTable {
    mass: Mass,
    transverse_inertia: Inertia,
    polar_inertia: Inertia,
    holder_distance: Length,
    tip_distance: Length,
    radial_stiffness: Stiffness,
    axial_stiffness: Stiffness,
    tilt_stiffness: AngularStiffness,
    torsional_stiffness: AngularStiffness,
    damping_ratio: Ratio,
}

impl ToolTable {
    pub fn check(&self) -> Checked<Tool> {
        let tool = Tool {
            mass: within("mass", self.mass, 1e-4..=1e4)?,
            transverse_inertia: within("transverse_inertia", self.transverse_inertia, 1e-12..=1e4)?,
            polar_inertia: within("polar_inertia", self.polar_inertia, 1e-12..=1e4)?,
            holder_distance: within("holder_distance", self.holder_distance, 0.0..=10.0)?,
            tip_distance: within("tip_distance", self.tip_distance, 0.0..=10.0)?,
            radial_stiffness: within("radial_stiffness", self.radial_stiffness, 1e3..=1e13)?,
            axial_stiffness: within("axial_stiffness", self.axial_stiffness, 1e3..=1e13)?,
            tilt_stiffness: within("tilt_stiffness", self.tilt_stiffness, 1.0..=1e11)?,
            torsional_stiffness: within(
                "torsional_stiffness",
                self.torsional_stiffness,
                1.0..=1e11,
            )?,
            damping_ratio: above("damping_ratio", self.damping_ratio, 0.0, 0.9)?,
        };
        require(
            tool.polar_inertia <= 2.0 * tool.transverse_inertia,
            "polar_inertia",
            "no body has more than twice its transverse inertia about its axis",
        )?;
        Ok(tool)
    }
}

#[derive(Debug, Clone, Serialize)]
pub(super) struct Zone {
    pub name: String,
    pub from_m: f64,
    pub to_m: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Clamping {
    pub name: String,
    pub model: Model,
}

/// The place of `name` among `names`.
pub(super) fn named<'a>(
    key: &str,
    name: &str,
    names: impl Iterator<Item = &'a String>,
) -> Checked<usize> {
    let names: Vec<&str> = names.map(String::as_str).collect();
    names.iter().position(|it| *it == name).ok_or_else(|| {
        Problem::new(
            key,
            format_args!("there is no `{name}`; choose from `{}`", names.join("`, `")),
        )
    })
}
