//! Cutting laws from a table of runs.
//!
//! Forces act on the tool, with x along the feed and y across it. A tooth at the angle φ from +y
//! cuts a chip s sin φ and feels Fx = −Ft cos φ − Fr sin φ and Fy = Ft sin φ − Fr cos φ.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::regression::regress;
use super::{Estimate, IdentificationError};
use crate::least_squares::energy;
use crate::statistics::mean;

/// The angles between which a tooth cuts, rad.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Arc {
    /// Where it enters: 0 in up milling.
    pub entry: f64,
    /// Where it leaves: π in down milling.
    pub exit: f64,
}

impl Arc {
    /// The angle of the largest sample, on average, if the cutter turns by `step` between samples.
    ///
    /// The chip is thickest at the entry in down milling and at the exit in up milling, and the
    /// nearest sample within the cut lies half a step from there. Past half immersion it is at π/2.
    pub fn peak_angle(&self, step: f64) -> f64 {
        let margin = 0.5 * step.min(self.exit - self.entry);
        FRAC_PI_2.max(self.entry + margin).min(self.exit - margin)
    }
}

/// The tangential and radial force of a tooth at `angle`, from the force along x and y.
pub fn resolve([x, y]: [f64; 2], angle: f64) -> [f64; 2] {
    let (sin, cos) = angle.sin_cos();
    [y * sin - x * cos, -x * sin - y * cos]
}

/// F = C t^x s^y V^z, in whatever units the runs were given.
#[derive(Debug, Clone, PartialEq)]
pub struct PowerLawFit {
    /// C.
    pub coefficient: Estimate,
    /// x, y and z. `None` for a factor that never varied: see [`PowerLawFit::powers`].
    pub exponents: [Option<Estimate>; 3],
    /// ln(measured / fitted) for each run.
    pub residuals: Vec<f64>,
    /// The share of the variance of ln F that the law explains.
    pub r_squared: f64,
}

/// What an exponent is taken to be if its factor never varied.
const ASSUMED: [f64; 3] = [1.0, 1.0, 0.0];

impl PowerLawFit {
    /// Regresses ln F on the logarithms of depth t, feed s and speed V (Khudyakov et al. 2024).
    pub fn new(factors: &[[f64; 3]], forces: &[f64]) -> Result<Self, IdentificationError> {
        let usable = |value: &f64| value.is_finite() && *value > 0.0;
        let mut runs = factors.iter().zip(forces);
        if let Some(run) =
            runs.position(|(factors, force)| !factors.iter().chain([force]).all(usable))
        {
            return Err(IdentificationError::NotPositive(run));
        }
        let varied = [0, 1, 2].map(|factor| varies(factors.iter().map(|run| run[factor])));
        if !varied[1] {
            return Err(IdentificationError::OneFeed);
        }
        let (mut rows, mut observed) = (Vec::new(), Vec::new());
        for (run, force) in factors.iter().zip(forces) {
            let logarithms = (0..3).filter(|&i| varied[i]).map(|i| run[i].ln());
            rows.push([1.0].into_iter().chain(logarithms).collect());
            let held: f64 = (0..3)
                .filter(|&i| !varied[i])
                .map(|i| ASSUMED[i] * run[i].ln())
                .sum();
            observed.push(force.ln() - held);
        }
        let regression = regress(&rows, &observed)?;
        let centre = mean(&observed);
        let total: f64 = observed.iter().map(|value| (value - centre).powi(2)).sum();
        let mut slopes = regression.estimates[1..].iter().copied();
        Ok(Self {
            coefficient: regression.estimates[0].map(f64::exp),
            exponents: varied.map(|varied| if varied { slopes.next() } else { None }),
            r_squared: (1.0 - energy(&regression.residuals) / total).max(0.0),
            residuals: regression.residuals,
        })
    }

    /// x, y and z. With one depth the force is taken as proportional to it, and with one speed
    /// as independent of it.
    pub fn powers(&self) -> [f64; 3] {
        [0, 1, 2].map(|i| self.exponents[i].map_or(ASSUMED[i], |exponent| exponent.value))
    }
}

fn varies(values: impl Iterator<Item = f64> + Clone) -> bool {
    values.clone().fold(0.0, f64::max) > 1.001 * values.fold(f64::INFINITY, f64::min)
}

/// The force of one run, averaged over whole revolutions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct MeanForce {
    /// The axial depth, m.
    pub depth: f64,
    /// The feed per tooth, m.
    pub feed: f64,
    /// Along x and y, N.
    pub plane: [f64; 2],
    /// Along z, N, if it was measured.
    pub axial: Option<f64>,
}

/// F = a (Kc h + Ke) in one direction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinearLaw {
    /// Kc, N/m².
    pub cutting: Estimate,
    /// Ke, N/m.
    pub edge: Estimate,
}

/// The cutting and edge coefficients that explain the mean forces.
#[derive(Debug, Clone, PartialEq)]
pub struct MeanForceFit {
    /// Along the cutting speed.
    pub tangential: LinearLaw,
    /// Towards the cutter's axis.
    pub radial: LinearLaw,
    /// Along z, if every run has that force.
    pub axial: Option<LinearLaw>,
    /// Measured minus fitted for each run, along x, y and z, N.
    pub residuals: Vec<[f64; 3]>,
}

impl MeanForceFit {
    /// The root mean square of the residuals in x and y, relative to that of the `measured` forces.
    pub fn misfit(&self, measured: impl IntoIterator<Item = [f64; 2]>) -> f64 {
        let missed: f64 = self.residuals.iter().map(|[x, y, _]| x * x + y * y).sum();
        (missed
            / measured
                .into_iter()
                .map(|[x, y]| x * x + y * y)
                .sum::<f64>())
        .sqrt()
    }

    /// Regresses the runs on the linear law's mean over a revolution, which no helix changes.
    pub fn new(runs: &[MeanForce], teeth: usize, arc: Arc) -> Result<Self, IdentificationError> {
        if !varies(runs.iter().map(|run| run.feed)) {
            return Err(IdentificationError::OneFeed);
        }
        // The mean over a revolution, for all teeth, of a function with this antiderivative.
        let over_arc = |integral: fn(f64) -> f64| {
            (integral(arc.exit) - integral(arc.entry)) * teeth as f64 / TAU
        };
        let sin_cos = over_arc(|phi| 0.5 * phi.sin().powi(2));
        let sin_sin = over_arc(|phi| 0.5 * phi - 0.25 * (2.0 * phi).sin());
        let (sin, cos, one) = (
            over_arc(|phi| -phi.cos()),
            over_arc(f64::sin),
            over_arc(|phi| phi),
        );
        let (mut rows, mut axial_rows) = (Vec::new(), Vec::new());
        for run in runs {
            let (a, chip) = (run.depth, run.depth * run.feed);
            rows.push(vec![-chip * sin_cos, -a * cos, -chip * sin_sin, -a * sin]);
            rows.push(vec![chip * sin_sin, a * sin, -chip * sin_cos, -a * cos]);
            axial_rows.push(vec![chip * sin, a * one]);
        }
        let plane = regress(
            &rows,
            &runs.iter().flat_map(|run| run.plane).collect::<Vec<_>>(),
        )?;
        let axial: Option<Vec<f64>> = runs.iter().map(|run| run.axial).collect();
        let axial = axial
            .map(|forces| regress(&axial_rows, &forces))
            .transpose()?;
        let law = |pair: &[Estimate]| LinearLaw {
            cutting: pair[0],
            edge: pair[1],
        };
        let residuals = plane.residuals.chunks(2).enumerate().map(|(run, pair)| {
            [
                pair[0],
                pair[1],
                axial.as_ref().map_or(0.0, |axial| axial.residuals[run]),
            ]
        });
        Ok(Self {
            tangential: law(&plane.estimates[..2]),
            radial: law(&plane.estimates[2..]),
            axial: axial.as_ref().map(|axial| law(&axial.estimates)),
            residuals: residuals.collect(),
        })
    }
}
