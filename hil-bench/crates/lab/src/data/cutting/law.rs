//! The fitted law: how far it can be trusted, and its settings.

use std::fmt::Write;
use std::path::Path;

use sim_core::identification::IdentificationError;
use sim_core::identification::force_law::{MeanForce, MeanForceFit, PowerLawFit, resolve};
use units::{Speed, significant};

use super::options::{Cutter, Law};
use super::run::Run;
use super::runs::Runs;
use crate::data::destination::{comment, number};

/// The names of a power law's two forces, and of its three factors.
pub(super) const FORCES: [&str; 2] = ["tangential", "radial"];
pub(super) const FACTORS: [&str; 3] = ["depth", "feed", "speed"];
/// A law that explains less of the variance than this gets a warning.
const LEAST_R_SQUARED: f64 = 0.9;
/// So does one whose residuals exceed this share of the mean forces.
const MAX_MISFIT: f64 = 0.1;

pub(super) enum Fitted {
    /// Tangential and radial, with each run's measured peaks.
    Power([PowerLawFit; 2], Vec<[f64; 2]>),
    Linear(MeanForceFit),
}

impl Run {
    /// Depth, feed and speed in the handbook's units: mm, mm a tooth and m/min.
    pub fn factors(&self) -> [f64; 3] {
        [1e3 * self.depth, 1e3 * self.feed, 60.0 * self.speed]
    }
}

fn explain(error: IdentificationError) -> String {
    format!("{error}; add runs")
}

fn linear(
    runs: &Runs,
    cutter: &Cutter,
    turn: &dyn Fn([f64; 2]) -> [f64; 2],
) -> Result<MeanForceFit, String> {
    let means = runs.runs.iter().map(|run| MeanForce {
        depth: run.depth,
        feed: run.feed,
        plane: turn(run.plane),
        axial: run.axial,
    });
    MeanForceFit::new(&means.collect::<Vec<_>>(), cutter.teeth, cutter.arc).map_err(explain)
}

/// Which axes would give what metal usually does: a radial force between zero and the tangential.
fn usual_axes(runs: &Runs, law: Law, cutter: &Cutter) -> String {
    let Some(axes) = &runs.axes else {
        return "check the table".to_owned();
    };
    axes.alternatives(|turn| match law {
        Law::Power => runs.runs.iter().all(|run| {
            resolve(turn(run.plane), cutter.arc.peak_angle(run.step))
                .iter()
                .all(|force| *force > 0.0)
        }),
        Law::Linear => linear(runs, cutter, turn).is_ok_and(|fit| {
            (0.0..fit.tangential.cutting.value).contains(&fit.radial.cutting.value)
        }),
    })
}

impl Fitted {
    pub fn new(runs: &Runs, law: Law, cutter: &Cutter) -> Result<Self, String> {
        if law == Law::Linear {
            let fit = linear(runs, cutter, &|force| force)?;
            if fit.tangential.cutting.value <= 0.0 {
                return Err(format!(
                    "the tangential coefficient comes out negative; {}",
                    usual_axes(runs, law, cutter)
                ));
            }
            return Ok(Self::Linear(fit));
        }
        let peaks: Vec<[f64; 2]> = runs
            .runs
            .iter()
            .map(|run| runs.resolved(run, cutter))
            .collect();
        if let Some((run, peak)) = runs
            .runs
            .iter()
            .zip(&peaks)
            .find(|(_, peak)| peak[0].min(peak[1]) <= 0.0)
        {
            let [tangential, radial] = peak.map(|force| significant(force, 4));
            return Err(format!(
                "row {} of the data gives a tangential force of {tangential} N and a radial one \
                 of {radial} N, and both must be positive; {}",
                run.row,
                usual_axes(runs, law, cutter)
            ));
        }
        let factors: Vec<[f64; 3]> = runs.runs.iter().map(Run::factors).collect();
        let fit = |force: usize| {
            PowerLawFit::new(
                &factors,
                &peaks.iter().map(|peak| peak[force]).collect::<Vec<_>>(),
            )
            .map_err(explain)
        };
        Ok(Self::Power([fit(0)?, fit(1)?], peaks))
    }

    /// Why no cut can be made of it, if none can.
    pub fn flaw(&self) -> Option<String> {
        let Self::Power(laws, _) = self else {
            return None;
        };
        let (force, _) = FORCES.iter().zip(laws).find(|(_, law)| {
            let [depth, feed, speed] = law.powers();
            depth <= 0.0 || feed <= 0.0 || depth.max(feed).max(speed.abs()) > 5.0
        })?;
        Some(format!(
            "no settings are written: the {force} force must grow with depth and feed, and no \
             exponent may exceed 5; check the runs"
        ))
    }

    pub fn warnings(&self, runs: &Runs, cutter: &Cutter) -> Vec<String> {
        let mut warnings = Vec::new();
        match self {
            Self::Power(laws, _) => {
                let held = [
                    (
                        0,
                        "all runs have one depth, so the force is taken as proportional to it",
                    ),
                    (
                        2,
                        "all runs have one speed, so the force is taken as independent of it",
                    ),
                ];
                warnings.extend(
                    held.iter()
                        .filter(|(factor, _)| laws[0].exponents[*factor].is_none())
                        .map(|(_, caveat)| caveat.to_string()),
                );
                for (force, law) in FORCES
                    .iter()
                    .zip(laws)
                    .filter(|(_, law)| law.r_squared < LEAST_R_SQUARED)
                {
                    warnings.push(format!(
                        "the law explains only {:.0}% of the variance of the {force} force; \
                             look at the residuals",
                        100.0 * law.r_squared
                    ));
                }
            }
            Self::Linear(fit) => {
                if !(0.0..fit.tangential.cutting.value).contains(&fit.radial.cutting.value) {
                    warnings.push(format!(
                        "the radial coefficient is negative or above the tangential one, \
                             which is unusual; {}",
                        usual_axes(runs, Law::Linear, cutter)
                    ));
                }
                let misfit = fit.misfit(runs.runs.iter().map(|run| run.plane));
                if misfit > MAX_MISFIT {
                    warnings.push(format!(
                        "the law misses the mean forces by {:.0}%; look at the residuals",
                        100.0 * misfit
                    ));
                }
            }
        }
        warnings
    }

    /// A `[cut]` at the middle of the runs, with the lines of `operation` among its keys.
    pub fn to_toml(&self, runs: &Runs, cutter: &Cutter, source: &Path, operation: &str) -> String {
        let [depth, feed, speed] = [0, 1, 2].map(|factor| {
            let mut values: Vec<f64> = runs.runs.iter().map(|run| run.factors()[factor]).collect();
            values.sort_by(f64::total_cmp);
            [
                values[0],
                values[values.len() / 2],
                values[values.len() - 1],
            ]
        });
        let origin = if runs.synthetic {
            "synthetic runs"
        } else {
            "runs"
        };
        let mut text = comment(&format!(
            "Fitted to {} {origin} in {}. Speed, depth and feed are their medians.",
            runs.runs.len(),
            source.display()
        ));
        let model = if matches!(self, Self::Power(..)) {
            "power-law"
        } else {
            "milling"
        };
        text += &format!(
            "\n[cut]\nmodel = \"{model}\"\n{operation}teeth = {}\ndiameter = \"{} mm\"\n\
             direction = \"{}\"\nradial_immersion = {}\n\
             speed = \"{} rpm\"\ndepth = \"{} mm\"\nfeed_per_tooth = \"{} mm\"\n",
            cutter.teeth,
            number(1e3 * cutter.diameter),
            cutter.direction.name(),
            number(cutter.immersion),
            number(Speed(speed[1] / (30.0 * cutter.diameter)).rpm()),
            number(depth[1]),
            number(feed[1]),
        );
        // Writing to a string cannot fail.
        match self {
            Self::Linear(fit) => {
                for (name, law) in [
                    ("tangential", Some(fit.tangential)),
                    ("radial", Some(fit.radial)),
                    ("axial", fit.axial),
                ] {
                    let Some(law) = law else { continue };
                    let _ = writeln!(
                        text,
                        "{name}_coefficient = \"{} N/mm^2\"",
                        number(1e-6 * law.cutting.value)
                    );
                    let _ = writeln!(
                        text,
                        "{name}_edge_coefficient = \"{} N/mm\"",
                        number(1e-3 * law.edge.value)
                    );
                }
            }
            Self::Power(laws, _) => {
                for (force, law) in FORCES.iter().zip(laws) {
                    let _ = writeln!(
                        text,
                        "\n[cut.{force}]\nconstant = {}",
                        number(law.coefficient.value)
                    );
                    for (factor, power) in FACTORS.iter().zip(law.powers()) {
                        let _ = writeln!(text, "{factor}_exponent = {}", number(power));
                    }
                }
                text += "\n[cut.fitted]\n";
                for (key, [low, _, high], unit) in [
                    ("depth", depth, "mm"),
                    ("feed_per_tooth", feed, "mm"),
                    ("cutting_speed", speed, "m/min"),
                ] {
                    let _ = writeln!(
                        text,
                        "{key} = [\"{} {unit}\", \"{} {unit}\"]",
                        number(low),
                        number(high)
                    );
                }
            }
        }
        text
    }
}
