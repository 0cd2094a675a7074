//! The modes as a plant at the point that cuts.

use std::path::PathBuf;

use sim_core::identification::{Pole, Receptance, Role, refit};
use sim_core::linalg::Complex;
use sim_core::structure::{MAX_MODES, Mode};
use sim_core::{Axis, Vec3};
use units::significant;

use super::group::Group;
use crate::data::destination::{comment, number};
use crate::error::{Error, Result};

/// The written modes get a warning if they miss a curve by more than this, or its critical depth.
const LOOSE_FIT: f64 = 0.25;
const DEPTH_TOLERANCE: f64 = 0.05;

/// The modes at one node, each with a shape of unit length.
pub(super) struct Plant {
    pub node: String,
    pub modes: Vec<Mode>,
    /// Where each mode comes from.
    pub origins: Vec<Origin>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Origin {
    role: Role,
    /// The frequency of the identified pole behind it, Hz.
    pub pole: Option<f64>,
}

impl Origin {
    pub fn name(self) -> &'static str {
        match self.role {
            Role::Identified(_) => "identified",
            Role::Faint => "faint",
            Role::Below => "below-band",
            Role::Above => "above-band",
            _ => "filler",
        }
    }

    /// What to say of a mode that is no finding.
    pub fn remark(self) -> Option<&'static str> {
        Some(match self.role {
            Role::Identified(_) => return None,
            Role::Faint => "too faint to be sure of",
            Role::Below => "stands for the modes below the band",
            Role::Above => "stands for the modes above the band",
            _ => "shapes a neighbouring peak",
        })
    }
}

impl Plant {
    /// `None` if no mode has a mass.
    pub fn new(
        groups: &[Group],
        at: Option<&str>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let scaled = || groups.iter().filter(|group| !group.shapes.is_empty());
        let driving_node = scaled().find_map(|group| {
            let curve = group
                .curves
                .iter()
                .find(|curve| curve.output == curve.input)?;
            Some(group.freedoms[curve.output].0.as_str())
        });
        let Some(node) = driving_node.map(|node| at.unwrap_or(node)) else {
            return Ok(None);
        };
        let identified: Vec<Vec<Mode>> = scaled().map(|group| modes_at(group, node)).collect();
        let mut room = MAX_MODES.saturating_sub(identified.iter().map(Vec::len).sum());
        let mut modes = Vec::new();
        for (group, own) in scaled().zip(identified) {
            let curves = (0..group.curves.len()).filter_map(|curve| group.receptance(curve, node));
            let faint: Vec<Pole> = group.fit.background.iter().map(|mode| mode.pole).collect();
            let fitted = refit(&own, &faint, &curves.collect::<Vec<_>>(), own.len() + room);
            room = own.len() + room - fitted.len();
            modes.extend(fitted.into_iter().map(|(mode, role)| {
                let pole = match role {
                    Role::Identified(index) => Some(own[index].frequency()),
                    _ => None,
                };
                (mode, Origin { role, pole })
            }));
        }
        if modes.is_empty() {
            let mut nodes: Vec<&str> = scaled()
                .flat_map(|group| &group.freedoms)
                .map(|(node, _)| node.as_str())
                .collect();
            nodes.dedup();
            return Err(Error::input(format!(
                "--at {node}: no shape is known there; the points are {}",
                nodes.join(", ")
            )));
        }
        if modes.len() > MAX_MODES {
            warnings.push(format!(
                "a plant has at most {MAX_MODES} modes, so the stiffest {} are left out",
                modes.len() - MAX_MODES
            ));
            let peak_stiffness = |mode: &Mode| mode.stiffness * mode.damping_ratio();
            modes.sort_by(|a, b| peak_stiffness(&a.0).total_cmp(&peak_stiffness(&b.0)));
            modes.truncate(MAX_MODES);
        }
        modes.sort_by(|a, b| a.0.frequency().total_cmp(&b.0.frequency()));
        let (modes, origins) = modes.into_iter().unzip();
        let plant = Self {
            node: node.to_owned(),
            modes,
            origins,
        };
        for group in groups {
            if group.shapes.is_empty() {
                warnings.push(format!(
                    "the plant lacks the modes of {}, so it is too stiff there",
                    group.name()
                ));
            }
            for (curve, measured) in group.measured.iter().enumerate() {
                let caveats = group.receptance(curve, node).map(|it| plant.caveats(&it));
                let caveats = caveats.into_iter().flatten().flatten();
                warnings.extend(caveats.map(|caveat| format!("{}: {caveat}", measured.name)));
            }
        }
        Ok(Some(plant))
    }

    /// Where the plant as it is written fails a curve.
    fn caveats(&self, curve: &Receptance) -> [Option<String>; 2] {
        let percent = |error: f64| significant(100.0 * error.abs(), 2);
        let off = |error: f64| {
            let side = if error > 0.0 { "deep" } else { "shallow" };
            format!("{}% too {side}", percent(error))
        };
        let depth = curve.depth_error(&self.modes).and_then(|error| match () {
            _ if error.worst.abs() > DEPTH_TOLERANCE => Some(format!(
                "the written modes give a critical depth up to {}, for chatter near {} Hz, and {} \
                 by the most negative real part; check --band, and compare with `lobes --frf`",
                off(error.worst),
                significant(error.frequency, 4),
                off(error.at_lowest_line)
            )),
            _ if error.at_lowest_line.abs() > DEPTH_TOLERANCE => Some(format!(
                "by the most negative real part, the written modes give a critical depth {}; the \
                 curve's noise accounts for that, so average more hits",
                off(error.at_lowest_line)
            )),
            _ => None,
        });
        let misfit = Some(curve.misfit(&self.modes)).filter(|&misfit| misfit > LOOSE_FIT);
        let misfit = misfit.map(|misfit| {
            format!(
                "the written modes miss it by {}%; noise, complex modes or modes outside the band \
                 account for that, so check --band",
                percent(misfit)
            )
        });
        [depth, misfit]
    }

    /// What the written modes give for a curve, as the kind of response that was measured; `None`
    /// for a curve that does not start and end at their node.
    pub fn response(&self, group: &Group, curve: usize) -> Option<impl Fn(f64) -> Complex> {
        let (receptance, kind) = (group.receptance(curve, &self.node)?, group.kind);
        Some(move |frequency: f64| receptance.response_of_modes(&self.modes, kind, frequency))
    }

    pub fn to_toml(&self, sources: &[PathBuf], synthetic: bool) -> String {
        let names: Vec<String> = sources
            .iter()
            .take(8)
            .map(|path| path.display().to_string())
            .collect();
        let origin = if synthetic { "synthetic data in " } else { "" };
        let mut text = comment(&format!(
            "Modes at point {}, identified from {origin}{}.",
            self.node,
            names.join(", ")
        ));
        for (mode, origin) in self.modes.iter().zip(&self.origins) {
            let remark = origin.remark().map_or(String::new(), comment);
            let direction = match only_axis(mode) {
                Some(axis) => format!("direction = \"{axis}\""),
                None => format!(
                    "shape = [{}]",
                    mode.shape.0.map(|value| format!("{value:.6}")).join(", ")
                ),
            };
            text += &format!(
                "\n{remark}[[plant.mode]]\n{direction}\nfrequency = \"{} Hz\"\ndamping_ratio = {}\nmass \
                 = \"{} kg\"\n",
                significant(mode.frequency(), 8),
                number(mode.damping_ratio()),
                number(mode.mass)
            );
        }
        text
    }
}

/// The axis of a mode that moves along just one.
pub(super) fn only_axis(mode: &Mode) -> Option<Axis> {
    Axis::ALL
        .into_iter()
        .find(|&axis| mode.shape[axis].abs() > 1.0 - 1e-12)
}

/// The identified modes of a group as they move `node`.
fn modes_at(group: &Group, node: &str) -> Vec<Mode> {
    let modes = group.shapes.iter().filter_map(|found| {
        let mut shape = Vec3::ZERO;
        for ((name, axis), value) in group.freedoms.iter().zip(&found.shape) {
            if name == node {
                shape[*axis] = value.unwrap_or(0.0);
            }
        }
        let (pole, mass) = (group.fit.modes[found.mode].pole, shape.dot(shape).recip());
        let shape = shape * mass.sqrt();
        (mass.is_finite())
            .then(|| Mode::from_frequency(pole.frequency, pole.damping_ratio, mass, shape))
    });
    modes.collect()
}
