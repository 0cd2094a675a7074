//! From the responses of a walk and their common modes to the shapes along the part.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use plot::{Color, Figure, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::face_milling::{ModeTable, TabulatedMode};
use sim_core::identification::calibration::{Line, PlaceFit};
use sim_core::identification::smoothest_shape;
use sim_core::structure::{Mode, Structure};
use sim_core::{Axis, Vec3};
use units::{Frequency, Length, significant};

use super::fit::Identified;
use super::rewrite::rounded;
use super::walk::{Walk, Walked};
use crate::config::{Model, Setup};
use crate::data::modal::Shapes;
use crate::error::{Error, Result};
use crate::output::Files;

/// A place whose fit is off by more than this share of its response earns a warning.
const DOUBTFUL_FIT: f64 = 0.05;
/// So does a mode that moves a standing sensor by less than this share of its largest value.
const NEAR_NODE: f64 = 0.15;
/// The most places whose fits are plotted.
const PLOTTED: usize = 5;

/// The modes along the part, and how they fit each place.
pub(super) struct Along {
    pub table: ModeTable,
    pub warnings: Vec<String>,
    fits: Vec<(Vec<Line>, PlaceFit)>,
}

/// The same as a result shows it.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Part {
    #[serde(flatten)]
    shapes: Shapes,
    fit_errors: Vec<f64>,
    plot: PathBuf,
}

/// The mass-normalised shapes of the modes of `model` at `position`, in m.
fn written_at(model: &Model, position: f64) -> Vec<Vec3> {
    let modes = model.part.at(position).0.modes;
    modes
        .iter()
        .map(|mode| mode.shape * mode.mass.sqrt().recip())
        .collect()
}

/// `model` with the modes that it expects of the pooled response of a walk.
pub(super) fn pooled_model(model: &Model, walk: &Walk, walked: &Walked) -> Model {
    let places = walked
        .places
        .iter()
        .map(|(at, _)| written_at(model, walk.sensor.unwrap_or(*at)));
    let places: Vec<Vec<Vec3>> = places.collect();
    let modes = model
        .structure
        .modes
        .iter()
        .enumerate()
        .map(|(index, mode)| {
            let mean_square = |axis: Axis| {
                places
                    .iter()
                    .map(|shapes| shapes[index][axis].powi(2))
                    .sum::<f64>()
                    / places.len() as f64
            };
            Mode::from_frequency(
                mode.frequency(),
                mode.damping_ratio(),
                1.0,
                Vec3(Axis::ALL.map(|axis| mean_square(axis).sqrt())),
            )
        });
    Model {
        structure: Structure {
            modes: modes.collect(),
        },
        ..model.clone()
    }
}

impl Along {
    /// Fits the `identified` modes to each place. `pooled` is the model that they replace.
    pub fn new(
        setup: &Setup,
        pooled: &Model,
        walk: &Walk,
        walked: &Walked,
        identified: &Identified,
    ) -> Result<Self> {
        let (fitted, model) = (&identified.fitted, setup.model());
        let (axis, heard) = (fitted.found.axes[0].axis, &fitted.found.axes[0].lines);
        let band: RangeInclusive<f64> = heard[0].frequency..=heard[heard.len() - 1].frequency;
        let positions: Vec<f64> = walked.places.iter().map(|(at, _)| *at).collect();
        let lines = walked.places.iter().map(|(_, place)| {
            place.responses[0]
                .lines
                .iter()
                .copied()
                .filter(|line| band.contains(&line.frequency))
                .collect()
        });
        let lines: Vec<Vec<Line>> = lines.collect();
        let fits = fitted.model.fit_places(
            axis,
            identified.modes.len(),
            &lines.iter().map(Vec::as_slice).collect::<Vec<_>>(),
        );
        let fits = fits.ok_or_else(|| Error::rig("calibration failed: the places cannot tell the modes apart; narrow --band, or raise --force"))?;

        let written = &pooled.structure.modes;
        let (kept, replaced): (Vec<usize>, Vec<usize>) =
            (0..written.len()).partition(|index| identified.kept.contains(&written[*index]));
        let ends = [positions[0], positions[positions.len() - 1]];
        // A written mode's frequency with the tool at each end, over that at its start.
        let ratios = |index: usize| {
            ends.map(|end| {
                model.part.at(end).0.modes[index].frequency() / written[index].frequency()
            })
        };
        let (mut modes, mut warnings, mut untold) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |mode: &Mode, [first, last]: [f64; 2], shapes: Vec<Vec3>| {
            let tabulated = TabulatedMode {
                frequency: rounded(mode.frequency() * first),
                damping_ratio: rounded(mode.damping_ratio().clamp(1e-6, 0.99)),
                shapes: shapes
                    .iter()
                    .map(|shape| Vec3(shape.0.map(rounded)))
                    .collect(),
            };
            modes.push((tabulated, last / first - 1.0));
        };
        for (index, (mode, partner)) in identified
            .modes
            .iter()
            .zip(partners(&identified.modes, written, replaced))
            .enumerate()
        {
            let constants = fits
                .iter()
                .map(|fit| fit.constants[index] / identified.gain);
            let at_sensor = mode.shape[axis].abs() / mode.mass.sqrt();
            let shape = match walk.sensor {
                Some(_) => constants.map(|constant| constant / at_sensor).collect(),
                None => smoothest_shape(
                    &positions,
                    &constants
                        .map(|square| square.max(0.0).sqrt())
                        .collect::<Vec<_>>(),
                ),
            };
            let frequency = Frequency(mode.frequency());
            if walk.sensor.is_some()
                && shape
                    .iter()
                    .any(|value: &f64| NEAR_NODE * value.abs() > at_sensor)
            {
                warnings.push(format!("The sensor stands near a node of the mode at {frequency}, so the size of its shape is uncertain; move sensor.position."));
            }
            let told = partner.filter(|partner| {
                setup
                    .document()
                    .get(&format!("plant.path.mode.{partner}.end_frequency"))
                    .is_some()
            });
            untold.extend(told.is_none().then(|| frequency.to_string()));
            add(
                mode,
                told.map_or([1.0; 2], ratios),
                shape.iter().map(|value| axis.unit() * *value).collect(),
            );
        }
        for index in kept {
            let shapes: Vec<Vec3> = positions
                .iter()
                .map(|at| written_at(model, *at)[index])
                .collect();
            if shapes.iter().any(|shape| shape.peak() >= 1e-9) {
                add(&written[index], ratios(index), shapes);
            }
        }
        if !untold.is_empty() {
            warnings.push(format!(
                "How far the frequency falls as metal is removed is unknown for {}, and it is written as constant. \
                 Add end_frequency to each such [[plant.path.mode]], or set support.track = true.",
                untold.join(", ")
            ));
        }
        let poor = positions
            .iter()
            .zip(&fits)
            .filter(|(_, fit)| fit.error > DOUBTFUL_FIT);
        if let Some((at, fit)) = poor.max_by(|a, b| a.1.error.total_cmp(&b.1.error)) {
            warnings.push(format!(
                "At {} the common modes miss the response by {}%. The robot's own mass may move their frequencies from place \
                 to place, or a standing sensor may miss a mode; look at the plot, and give `tune` more --frequency-uncertainty.",
                Length(*at),
                significant(100.0 * fit.error, 2)
            ));
        }
        let (modes, changes): (Vec<_>, Vec<_>) = modes.into_iter().unzip();
        let table = ModeTable::new(positions, modes, false)
            .map_err(|error| Error::rig(format!("calibration failed: {error}")))?;
        Ok(Self {
            table: table.with_changes(changes),
            warnings,
            fits: lines.into_iter().zip(fits).collect(),
        })
    }

    /// Writes the plot of the set-up `name`, and gives the result.
    pub fn write(&self, name: &str, files: &Files, prefix: &str) -> Result<Part> {
        let (shapes, positions) = (Shapes::new(&self.table), self.table.positions());
        let fit_errors: Vec<f64> = self.fits.iter().map(|(_, fit)| fit.error).collect();
        let mut responses = Panel::new(
            plot::Axis::new("Frequency", "Hz").log(),
            plot::Axis::new("Response", "µm/N").scaled(1e6).log(),
        )
        .title("Some of the places: measured (dots) and fitted (lines)")
        .height(260);
        let frequencies = self.table.modes().iter().map(|mode| mode.frequency);
        let shown = frequencies.clone().fold(f64::INFINITY, f64::min) / 2.0
            ..2.0 * frequencies.fold(0.0, f64::max);
        let places = positions
            .iter()
            .zip(&self.fits)
            .step_by(positions.len().div_ceil(PLOTTED));
        for (index, (at, (lines, fit))) in places.enumerate() {
            let pairs: Vec<_> = lines
                .iter()
                .zip(&fit.fitted)
                .filter(|(line, _)| shown.contains(&line.frequency))
                .collect();
            let every = |count: usize| pairs.iter().step_by(pairs.len().div_ceil(count).max(1));
            let measured = every(200).map(|(line, _)| (line.frequency, line.value.norm()));
            let fitted = every(1500).map(|(line, fitted)| (line.frequency, fitted.norm()));
            responses.push(Layer::markers(measured, Marker::Dot).color(Color::nth(index)));
            responses.push(
                Layer::line(fitted)
                    .color(Color::nth(index))
                    .width(1.0)
                    .label(Length(*at).to_string()),
            );
        }
        let errors = Panel::new(
            plot::Axis::new("Position", "mm").scaled(1e3),
            plot::Axis::new("Misfit", "%")
                .scaled(100.0)
                .from_zero()
                .including(0.01),
        )
        .title("What the common modes leave, beyond the noise")
        .height(100)
        .with(Layer::line(
            positions.iter().copied().zip(fit_errors.iter().copied()),
        ));
        let figure = Figure::new(format!("{name}: the walk along the part"))
            .panel(shapes.panel())
            .panel(errors)
            .panel(responses);
        Ok(Part {
            shapes,
            fit_errors,
            plot: files.svg(&format!("{prefix}part.svg"), &figure)?,
        })
    }
}

/// For each of the `found` modes, in rising frequency, which of the `free` ones of `written` it is:
/// the one of the same rank if there are as many, and else the nearest in frequency.
fn partners(found: &[Mode], written: &[Mode], mut free: Vec<usize>) -> Vec<Option<usize>> {
    free.sort_by(|a, b| written[*a].frequency().total_cmp(&written[*b].frequency()));
    if free.len() == found.len() {
        return free.into_iter().map(Some).collect();
    }
    let distance = |(own, other): &(usize, usize)| {
        (found[*own].frequency() / written[*other].frequency())
            .ln()
            .abs()
    };
    let mut pairs: Vec<_> = (0..found.len())
        .flat_map(|own| free.iter().map(move |other| (own, *other)))
        .collect();
    pairs.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    let mut partners = vec![None; found.len()];
    for (own, other) in pairs {
        if partners[own].is_none() && !partners.contains(&Some(other)) {
            partners[own] = Some(other);
        }
    }
    partners
}

impl fmt::Display for Part {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let worst = self.fit_errors.iter().copied().fold(0.0, f64::max);
        write!(out, "{}", self.shapes)?;
        writeln!(
            out,
            "Shapes     off by {:.1}% at the worst place; see {}",
            100.0 * worst,
            self.plot.display()
        )
    }
}
