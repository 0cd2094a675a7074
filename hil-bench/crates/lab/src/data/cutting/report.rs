//! What `fit` prints and stores.

use std::fmt;

use serde::Serialize;
use sim_core::identification::Estimate;
use sim_core::identification::force_law::{LinearLaw, PowerLawFit};
use units::significant;

use super::law::Fitted;
use super::runs::Runs;
use crate::output::write_columns;

/// The result of `fit`.
#[derive(Debug, Serialize)]
pub struct Report {
    /// What was found.
    #[serde(flatten)]
    pub summary: Summary,
    /// Where it was written.
    pub files: Written,
}

/// A fitted law and its runs.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    version: u32,
    /// Whether any of the data called itself synthetic.
    pub synthetic: bool,
    /// The coefficients.
    #[serde(flatten)]
    pub law: LawSummary,
    /// Each run.
    pub runs: Vec<RunSummary>,
    /// What the reader must know.
    pub warnings: Vec<String>,
}

/// The paths of the result files.
#[derive(Debug, Serialize)]
pub struct Written {
    /// The cut, if one can be made of the law.
    pub settings: Option<String>,
    /// The residuals.
    pub plot: String,
    /// The steady part of each record.
    pub passes: Option<String>,
    /// The forces as a table.
    pub forces: String,
    /// This result as JSON.
    pub result: String,
}

/// The coefficients of each force.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "law", rename_all = "lowercase")]
#[expect(missing_docs, reason = "each field is named for its force")]
pub enum LawSummary {
    /// The power law of the peak forces.
    Power { tangential: Power, radial: Power },
    /// The linear law of the mean forces.
    Linear {
        tangential: Linear,
        radial: Linear,
        axial: Option<Linear>,
    },
}

/// A value and its 95% confidence interval.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Interval {
    /// The estimate.
    pub value: f64,
    /// The lower end.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
}

impl From<Estimate> for Interval {
    fn from(
        Estimate {
            value,
            lower,
            upper,
        }: Estimate,
    ) -> Self {
        Self {
            value,
            lower,
            upper,
        }
    }
}

/// In the handbook's units: N, mm, mm a tooth and m/min. An exponent is `None` if its factor
/// never varied.
#[derive(Debug, Clone, Serialize)]
pub struct Power {
    /// C.
    pub constant: Interval,
    /// x.
    pub depth_exponent: Option<Interval>,
    /// y.
    pub feed_exponent: Option<Interval>,
    /// z.
    pub speed_exponent: Option<Interval>,
    /// The share of the variance of ln F that it explains.
    pub r_squared: f64,
}

impl From<&PowerLawFit> for Power {
    fn from(fit: &PowerLawFit) -> Self {
        let [depth_exponent, feed_exponent, speed_exponent] =
            fit.exponents.map(|exponent| exponent.map(Interval::from));
        Self {
            constant: fit.coefficient.into(),
            depth_exponent,
            feed_exponent,
            speed_exponent,
            r_squared: fit.r_squared,
        }
    }
}

/// One force of a linear law.
#[derive(Debug, Clone, Serialize)]
pub struct Linear {
    /// The force for each area of chip.
    pub coefficient_n_per_m2: Interval,
    /// The force for each length of edge.
    pub edge_coefficient_n_per_m: Interval,
}

impl From<LinearLaw> for Linear {
    fn from(law: LinearLaw) -> Self {
        Self {
            coefficient_n_per_m2: law.cutting.into(),
            edge_coefficient_n_per_m: law.edge.into(),
        }
    }
}

/// One run.
#[derive(Debug, Clone, Serialize)]
pub struct RunSummary {
    /// The axial depth.
    pub depth_m: f64,
    /// The feed.
    pub feed_per_tooth_m: f64,
    /// The speed of the edge.
    pub cutting_speed_m_per_s: f64,
    /// The tangential and radial peak for a power law; otherwise the mean along x, y and z.
    pub force_n: Vec<f64>,
    /// Measured minus fitted.
    pub residual_n: Vec<f64>,
    /// Its record, if it has one.
    pub file: Option<String>,
    /// The start and the end of that record's steady part.
    pub steady_s: Option<(f64, f64)>,
    /// How many teeth passed in it.
    pub peaks: Option<usize>,
}

impl Summary {
    pub(super) fn new(fitted: &Fitted, runs: &Runs) -> Self {
        let law = match fitted {
            Fitted::Power([tangential, radial], _) => LawSummary::Power {
                tangential: tangential.into(),
                radial: radial.into(),
            },
            Fitted::Linear(fit) => LawSummary::Linear {
                tangential: fit.tangential.into(),
                radial: fit.radial.into(),
                axial: fit.axial.map(Linear::from),
            },
        };
        let reports = runs.runs.iter().enumerate().map(|(index, run)| {
            let (force_n, residual_n) = match fitted {
                Fitted::Power(laws, peaks) => (peaks[index].into_iter().zip(laws))
                    .map(|(peak, law)| (peak, -peak * (-law.residuals[index]).exp_m1()))
                    .unzip(),
                Fitted::Linear(fit) => run
                    .plane
                    .into_iter()
                    .chain(fit.axial.and(run.axial))
                    .zip(fit.residuals[index])
                    .unzip(),
            };
            let trace = run.trace.as_ref();
            RunSummary {
                depth_m: run.depth,
                feed_per_tooth_m: run.feed,
                cutting_speed_m_per_s: run.speed,
                force_n,
                residual_n,
                file: trace.map(|trace| trace.file.clone()),
                steady_s: trace.map(|trace| trace.steady),
                peaks: trace.map(|trace| trace.teeth),
            }
        });
        Self {
            version: 1,
            synthetic: runs.synthetic,
            law,
            runs: reports.collect(),
            warnings: runs.warnings.clone(),
        }
    }
}

impl Report {
    /// Whether the law could be written as a cut.
    pub fn is_usable(&self) -> bool {
        self.files.settings.is_some()
    }
}

fn shown(interval: impl Into<Option<Interval>>, scale: f64) -> String {
    interval.into().map_or(
        "not fitted".to_owned(),
        |Interval {
             value,
             lower,
             upper,
         }| {
            let [value, lower, upper] =
                [value, lower, upper].map(|number| significant(number * scale, 4));
            format!("{value} ({lower} to {upper})")
        },
    )
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let runs = if self.synthetic {
            "synthetic runs"
        } else {
            "runs"
        };
        writeln!(
            f,
            "Fitted to {} {runs}, with 95% confidence intervals.\n",
            self.runs.len()
        )?;
        match &self.law {
            LawSummary::Power { tangential, radial } => {
                writeln!(
                    f,
                    "F = C t^x s^y V^z in N, with t in mm, s in mm a tooth and V in m/min"
                )?;
                let row = |name: &str, cell: fn(&Power) -> String| {
                    [name.to_owned(), cell(tangential), cell(radial)]
                };
                write_columns(
                    f,
                    &[
                        ["", "Tangential", "Radial"].map(str::to_owned),
                        row("C", |law| shown(law.constant, 1.0)),
                        row("x", |law| shown(law.depth_exponent, 1.0)),
                        row("y", |law| shown(law.feed_exponent, 1.0)),
                        row("z", |law| shown(law.speed_exponent, 1.0)),
                        row("R²", |law| format!("{:.4}", law.r_squared)),
                    ],
                )?;
            }
            LawSummary::Linear {
                tangential,
                radial,
                axial,
            } => {
                let mut rows = vec![["", "Cutting (N/mm²)", "Edge (N/mm)"].map(str::to_owned)];
                for (name, law) in [
                    ("Tangential", Some(tangential)),
                    ("Radial", Some(radial)),
                    ("Axial", axial.as_ref()),
                ] {
                    rows.extend(law.map(|law| {
                        [
                            name.to_owned(),
                            shown(law.coefficient_n_per_m2, 1e-6),
                            shown(law.edge_coefficient_n_per_m, 1e-3),
                        ]
                    }));
                }
                write_columns(f, &rows)?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary.fmt(f)?;
        let Written {
            settings,
            plot,
            passes,
            forces,
            result,
        } = &self.files;
        let passes = passes
            .as_ref()
            .map_or(String::new(), |path| format!(", {path}"));
        writeln!(
            f,
            "\nSettings: {}\nPlots: {plot}{passes}\nData: {result}, {forces}",
            settings.as_deref().unwrap_or("none")
        )
    }
}
