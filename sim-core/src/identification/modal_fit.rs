//! Modes from frequency responses.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use super::Curve;
use super::lscf::{self, MOST_DAMPING};
use super::modal_model::{FittedMode, ModalFit, Residuals, receptance};
use super::pole_fit::PoleFit;
use super::weighting::Weighted;
use super::{DiagramPole, IdentificationError, Pole, ResponseKind, close_modes};
use crate::least_squares::{Solution, energy, stacked};

use crate::statistics::mean;

/// More references than this would leave the polynomials too low a degree.
const MOST_REFERENCES: usize = 4;
/// The most times that the estimator is run in one search.
const ROUNDS: i32 = 4;
/// Below this coherence, most of a peak is not a response to the force.
const LEAST_COHERENCE: f64 = 0.5;

/// Where and how hard to look for modes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Search {
    /// What the curves measure.
    pub kind: ResponseKind,
    /// The lowest and highest frequency, Hz.
    pub band: (f64, f64),
    /// The highest model order: the number of poles, conjugates included.
    pub order: usize,
}

impl Search {
    /// The order that suits up to about twenty modes.
    pub const ORDER: usize = 80;

    /// A search between `lower` and `upper` Hz at the usual order.
    pub fn new(kind: ResponseKind, lower: f64, upper: f64) -> Self {
        Self {
            kind,
            band: (lower, upper),
            order: Self::ORDER,
        }
    }
}

/// Finds the modes that `curves` share, unaided. The curves need one frequency axis.
///
/// ```
/// use sim_core::identification::{Curve, FrequencyResponse, ResponseKind, Search, identify};
/// use sim_core::linalg::Complex;
///
/// let frequencies: Vec<f64> = (200..450).map(|line| 10.0 * f64::from(line)).collect();
/// let receptance = |f: &f64| {
///     let omega = std::f64::consts::TAU * f;
///     Complex::new(2e6 - 0.005 * omega * omega, 4.0 * omega).inv()
/// };
/// let values = frequencies.iter().map(receptance).collect();
/// let response = FrequencyResponse { frequencies, values, ..Default::default() };
/// let curves = [Curve { response, output: 0, input: 0 }];
/// let fit = identify(&curves, &Search::new(ResponseKind::Receptance, 2000.0, 4500.0))?;
/// assert!((fit.modes[0].pole.frequency - 3183.1).abs() < 0.1);
/// assert!((1.0 / fit.modes[0].constants[0] - 0.005).abs() < 1e-6);
/// # Ok::<(), sim_core::identification::IdentificationError>(())
/// ```
pub fn identify(curves: &[Curve], search: &Search) -> Result<ModalFit, IdentificationError> {
    identify_with_progress(curves, search, &|_| {})
}

/// As [`identify`], and tells `progress` now and then roughly what share of the work is done. A
/// search that meets mains hum starts again without it.
pub fn identify_with_progress(
    curves: &[Curve],
    search: &Search,
    progress: &dyn Fn(f64),
) -> Result<ModalFit, IdentificationError> {
    let whole = Weighted::new(curves, search.band)?;
    let rows = matrix(curves);
    let choose = |band, diagram: &[DiagramPole]| {
        choose_poles(band, &rows, diagram, search, progress).ok_or(IdentificationError::Singular)
    };
    let mut diagram = lscf::diagram(&whole, &rows, search.order);
    let mut fit = choose(&whole, &diagram)?;
    let spikes: Vec<usize> = (0..fit.poles.len())
        .filter_map(|index| fit.spike(index))
        .collect();
    let band = whole.without(&spikes);
    if !spikes.is_empty() {
        diagram = lscf::diagram(&band, &rows, search.order);
        fit = choose(&band, &diagram)?;
    }

    let assemble = |poles: &[Pole]| {
        let solution = real_modes(&band, poles, search.kind)?;
        let constant =
            |term: usize, curve: usize| solution.coefficients[(term, curve)] * band.levels[curve];
        let (mut modes, mut background) = (Vec::new(), Vec::new());
        for (index, &pole) in poles.iter().enumerate() {
            let constants = (0..curves.len())
                .map(|curve| constant(index, curve))
                .collect();
            let coherence = peak_coherence(curves, &band, &pole);
            let trusted = fit.is_finding(index)
                && fit.spike(index).is_none()
                && (band.lower()..=band.upper()).contains(&pole.frequency)
                && pole.damping_ratio < MOST_DAMPING
                && coherence.is_none_or(|coherence| coherence >= LEAST_COHERENCE);
            let list = if trusted { &mut modes } else { &mut background };
            list.push(FittedMode {
                pole,
                constants,
                coherence,
            });
        }
        let residuals = (0..curves.len()).map(|curve| Residuals {
            inverse_mass: constant(poles.len(), curve),
            flexibility: constant(poles.len() + 1, curve),
        });
        let relative =
            |solution: &Solution| (solution.cost() / energy(band.data.as_slice())).sqrt();
        let errors = ResponseKind::ALL
            .into_iter()
            .filter_map(|kind| Some((kind, relative(&real_modes(&band, poles, kind)?))));
        Some(ModalFit {
            modes,
            background,
            residuals: residuals.collect(),
            diagram: diagram.clone(),
            lines: band.lines.clone(),
            spikes: spikes.iter().map(|&line| band.frequencies[line]).collect(),
            error: relative(&solution),
            complex_error: relative(&fit.solution),
            likeliest_kind: errors.min_by(|a, b| a.1.total_cmp(&b.1))?,
            references: rows[0].len(),
            links: curves
                .iter()
                .map(|curve| (curve.output, curve.input))
                .collect(),
            kind: search.kind,
            window_decay: curves[0].response.window_decay,
        })
    };
    let free = assemble(&fit.poles).ok_or(IdentificationError::Singular)?;
    let tied = close_modes::separate(&free, &band).and_then(|poles| assemble(&poles));
    Ok(tied
        .filter(|tied| tied.error < 1.1 * free.error)
        .unwrap_or(free))
}

/// The persistent poles that the curves need. Strong modes hide weak ones from the estimator, so
/// it is run again on what the fit leaves, for as long as that finds more.
fn choose_poles<'a>(
    band: &'a Weighted,
    rows: &[Vec<usize>],
    diagram: &[DiagramPole],
    search: &Search,
    progress: &dyn Fn(f64),
) -> Option<PoleFit<'a>> {
    let select = |round: i32, kept: &[Pole], diagram: &[DiagramPole]| {
        // The estimator mirrors the band at its ends, and so misses a mode that lies on one.
        let ends = [band.lower(), band.upper()].map(|frequency| Pole {
            frequency,
            damping_ratio: 0.02,
        });
        let found = lscf::persistent(diagram).into_iter().chain(ends);
        let new = found.filter(|pole| !kept.iter().any(|other| pole.is_near(other)));
        let poles = kept.iter().copied().chain(new).take(band.len() / 6);
        // Each round is less likely to be needed than the last, so it gets half of what is left.
        let left = 0.5f64.powi(round);
        PoleFit::new(band, search.kind.derivatives(), poles.collect())?
            .select(|share| progress(1.0 - left * (1.0 - 0.5 * share)))
    };
    let mut fit = select(0, &[], diagram)?;
    for round in 1..ROUNDS {
        let left = Weighted {
            data: fit.solution.residual.clone(),
            ..band.clone()
        };
        match select(
            round,
            &fit.poles,
            &lscf::diagram(&left, rows, search.order / 2),
        ) {
            Some(more)
                if more.poles.len() > fit.poles.len()
                    && more.solution.cost() < 0.9 * fit.solution.cost() =>
            {
                fit = more
            }
            _ => break,
        }
    }
    Some(fit)
}

/// A real constant for each pole, then the two residual terms.
fn real_modes(band: &Weighted, poles: &[Pole], kind: ResponseKind) -> Option<Solution> {
    let basis = stacked(band.len(), poles.len() + 2, |line, column| {
        let s = band.laplace(line) * TAU;
        let term = match poles.get(column) {
            Some(pole) => receptance(pole, s),
            None if column == poles.len() => s.powi(-2),
            None => 1.0.into(),
        };
        term * s.powi(kind.derivatives()) * band.weights[line]
    });
    Solution::of(&basis, &band.data)
}

fn peak_coherence(curves: &[Curve], band: &Weighted, pole: &Pole) -> Option<f64> {
    let all = curves
        .iter()
        .filter_map(|curve| curve.response.coherence.as_ref()?.get(band.lines.clone()));
    all.map(|coherence| mean(&coherence[pole.lines(band)]))
        .reduce(f64::max)
}

/// The curves as rows of a matrix with a column for each reference. By reciprocity the references
/// may be the outputs, as with a roving hammer. Curves that fill no matrix make one column.
fn matrix(curves: &[Curve]) -> Vec<Vec<usize>> {
    let outputs: BTreeSet<usize> = curves.iter().map(|curve| curve.output).collect();
    let inputs: BTreeSet<usize> = curves.iter().map(|curve| curve.input).collect();
    let transposed = inputs.len() > outputs.len();
    let (rows, references) = if transposed {
        (inputs, outputs)
    } else {
        (outputs, inputs)
    };
    let find = |row: usize, reference: usize| {
        let link = if transposed {
            (reference, row)
        } else {
            (row, reference)
        };
        curves
            .iter()
            .position(|curve| (curve.output, curve.input) == link)
    };
    let full: Option<Vec<Vec<usize>>> = rows
        .iter()
        .map(|&row| {
            references
                .iter()
                .map(|&reference| find(row, reference))
                .collect()
        })
        .collect();
    full.filter(|_| {
        references.len() <= MOST_REFERENCES && rows.len() * references.len() == curves.len()
    })
    .unwrap_or_else(|| (0..curves.len()).map(|curve| vec![curve]).collect())
}
