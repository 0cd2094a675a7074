//! What `modes` found, as it is stored.

use serde::Serialize;
use sim_core::Axis;
use sim_core::identification::FittedMode;
use sim_core::identification::hammer::Flaw;

use super::group::Group;
use super::measured::describe;
use super::plant::{Plant, only_axis};
use super::shapes::Shapes;
use super::stored::{ShapeEntry, Stored, StoredMode};

/// The poles, the plant, and how well they fit.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    /// The identified modes.
    #[serde(flatten)]
    pub stored: Stored,
    /// `None` where no mode has a mass.
    pub plant: Option<PlantSummary>,
    /// With `--positions`, the modes along the part, which are written in place of `plant`.
    pub part: Option<Shapes>,
    /// Each measured curve.
    pub curves: Vec<CurveSummary>,
    /// What the reader must know.
    pub warnings: Vec<String>,
}

/// The plant as it is written.
#[derive(Debug, Clone, Serialize)]
pub struct PlantSummary {
    /// The point that cuts.
    pub node: String,
    /// Its modes, by rising frequency.
    pub modes: Vec<PlantMode>,
}

/// One mode of the plant, after the refit.
#[derive(Debug, Clone, Serialize)]
pub struct PlantMode {
    /// The undamped natural frequency.
    pub frequency_hz: f64,
    /// The damping ratio ζ.
    pub damping_ratio: f64,
    /// The modal mass.
    pub mass_kg: f64,
    /// The modal stiffness.
    pub stiffness_n_per_m: f64,
    /// Its axis, if it moves along just one.
    pub direction: Option<Axis>,
    /// Its shape, of unit length.
    pub shape: [f64; 3],
    /// Why it is there: `identified`, `faint`, `filler`, `below-band` or `above-band`.
    pub role: &'static str,
    /// The frequency of the identified pole behind it.
    pub pole_hz: Option<f64>,
    #[serde(skip)]
    pub(super) remark: Option<&'static str>,
}

/// One curve and its fit. Errors are root mean squares relative to the curve.
#[derive(Debug, Clone, Serialize)]
pub struct CurveSummary {
    /// Its file and channel.
    pub name: String,
    /// Response over force, if the points are known.
    pub points: Option<String>,
    /// What its file says it is.
    pub kind: Option<&'static str>,
    /// The band that was fitted.
    pub band_hz: (f64, f64),
    /// The rate of the exponential window on its record.
    pub window_decay_per_s: f64,
    /// The error of all real terms, over the curves that were fitted together.
    pub fit_error: f64,
    /// The same with complex residues.
    pub complex_fit_error: f64,
    /// The error of the written plant, as a receptance.
    pub plant_error: Option<f64>,
    /// The plant's error in critical depth, for a driving point.
    pub depth_error: Option<DepthError>,
    /// The terms of its receptance, if its units are known.
    receptance: Option<Receptance>,
    pub(super) hits: Vec<HitReport>,
}

/// The relative error in the lowest critical depth. It is positive if the plant allows too much.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct DepthError {
    /// For a cut that the most negative real part decides.
    pub at_trough: f64,
    /// The largest over all directions of the cutting force.
    pub worst: f64,
    /// Where that arises.
    pub frequency_hz: f64,
}

/// Σ constant / (ωn² − ω² + 2iζωnω) + flexibility − inverse mass / ω².
#[derive(Debug, Clone, Serialize)]
struct Receptance {
    modes: Vec<Term>,
    background: Vec<Term>,
    residual_flexibility_m_per_n: f64,
    residual_inverse_mass_per_kg: f64,
}

#[derive(Debug, Clone, Serialize)]
struct Term {
    frequency_hz: f64,
    damping_ratio: f64,
    constant_per_kg: f64,
}

#[derive(Debug, Clone, Serialize)]
pub(super) struct HitReport {
    time_s: f64,
    pub flaw: Option<&'static str>,
}

impl Summary {
    pub(super) fn new(
        groups: &[Group],
        plant: Option<&Plant>,
        synthetic: bool,
        warnings: Vec<String>,
    ) -> Self {
        let mut modes: Vec<StoredMode> = groups.iter().flat_map(modes).collect();
        modes.sort_by(|a, b| a.frequency_hz.total_cmp(&b.frequency_hz));
        let curves = groups.iter().flat_map(|group| {
            (0..group.curves.len()).map(move |curve| CurveSummary::new(group, curve, plant))
        });
        let plant = plant.map(|plant| {
            let modes = plant
                .modes
                .iter()
                .zip(&plant.origins)
                .map(|(mode, origin)| PlantMode {
                    frequency_hz: mode.frequency(),
                    damping_ratio: mode.damping_ratio(),
                    mass_kg: mode.mass,
                    stiffness_n_per_m: mode.stiffness,
                    direction: only_axis(mode),
                    shape: mode.shape.0,
                    role: origin.name(),
                    pole_hz: origin.pole,
                    remark: origin.remark(),
                });
            PlantSummary {
                node: plant.node.clone(),
                modes: modes.collect(),
            }
        });
        Self {
            stored: Stored::new(modes, synthetic),
            plant,
            part: None,
            curves: curves.collect(),
            warnings,
        }
    }

    /// Whether any pole could be trusted.
    pub fn has_modes(&self) -> bool {
        !self.stored.modes.is_empty()
    }
}

/// One entry for each shape, or for each pole that has none.
fn modes(group: &Group) -> Vec<StoredMode> {
    let mut modes = Vec::new();
    for (index, mode) in group.fit.modes.iter().enumerate() {
        let bare = StoredMode {
            frequency_hz: mode.pole.frequency,
            damping_ratio: mode.pole.damping_ratio,
            coherence: mode.coherence,
            shape: Vec::new(),
        };
        let before = modes.len();
        for found in group.shapes.iter().filter(|shape| shape.mode == index) {
            let shape =
                group
                    .freedoms
                    .iter()
                    .zip(&found.shape)
                    .filter_map(|((node, direction), value)| {
                        Some(ShapeEntry {
                            node: node.clone(),
                            direction: *direction,
                            value_per_sqrt_kg: (*value)?,
                        })
                    });
            modes.push(StoredMode {
                shape: shape.collect(),
                ..bare.clone()
            });
        }
        if modes.len() == before {
            modes.push(bare);
        }
    }
    modes
}

impl CurveSummary {
    fn new(group: &Group, curve: usize, plant: Option<&Plant>) -> Self {
        let (measured, fit) = (&group.measured[curve], &group.fit);
        let written =
            plant.and_then(|plant| Some((group.receptance(curve, &plant.node)?, &plant.modes)));
        let depth_error = (written.as_ref()).and_then(|(curve, modes)| curve.depth_error(modes));
        let terms = |modes: &[FittedMode]| {
            let terms = modes.iter().map(|mode| Term {
                frequency_hz: mode.pole.frequency,
                damping_ratio: mode.pole.damping_ratio,
                constant_per_kg: mode.constants[curve],
            });
            terms.collect()
        };
        let hits = measured.hits.iter().map(|(time, hit)| HitReport {
            time_s: *time,
            flaw: hit.flaw.map(|flaw| match flaw {
                Flaw::DoubleHit => "double-hit",
                Flaw::Overload => "overload",
                Flaw::CutShort => "cut-short",
            }),
        });
        Self {
            name: measured.name.clone(),
            points: measured
                .link
                .as_ref()
                .map(|link| format!("{}/{}", link.response, link.force)),
            kind: measured.kind.map(|kind| describe(kind).0),
            band_hz: group.band(),
            window_decay_per_s: group.curves[curve].response.window_decay,
            fit_error: fit.error,
            complex_fit_error: fit.complex_error,
            plant_error: written.map(|(curve, modes)| curve.misfit(modes)),
            depth_error: depth_error.map(|error| DepthError {
                at_trough: error.at_trough,
                worst: error.worst,
                frequency_hz: error.frequency,
            }),
            receptance: group.calibrated.then(|| Receptance {
                modes: terms(&fit.modes),
                background: terms(&fit.background),
                residual_flexibility_m_per_n: fit.residuals[curve].flexibility,
                residual_inverse_mass_per_kg: fit.residuals[curve].inverse_mass,
            }),
            hits: hits.collect(),
        }
    }
}
