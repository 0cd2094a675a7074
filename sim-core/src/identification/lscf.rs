//! The polyreference least-squares complex frequency-domain estimator,
//! and the poles that persist in its stabilisation diagram.
//!
//! Each row of the response matrix is modelled as B(z) A(z)⁻¹, with real polynomial matrices and
//! the band mapped onto the upper half of the unit circle. Eliminating B leaves normal equations
//! in A alone, whose companion matrix has the poles as its eigenvalues.

use std::f64::consts::PI;

use nalgebra::DMatrix;

use super::Pole;
use super::weighting::Weighted;
use crate::linalg::{Complex, eigenvalues};
use crate::statistics::{argmax, median};

/// Anything more damped than this is background, not a resonance.
pub(super) const MOST_DAMPING: f64 = 0.3;
/// The number of model orders in a diagram.
const ORDERS: usize = 24;

/// One mark in a stabilisation diagram.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DiagramPole {
    /// The number of poles in the model, conjugates included.
    pub order: usize,
    /// The pole.
    pub pole: Pole,
    /// Whether the previous order has it too, at much the same frequency and with damping
    /// within 20%.
    pub stable: bool,
}

/// The damped poles of models up to `order`. `rows` holds, for each output, its curve for each
/// reference.
pub(super) fn diagram(band: &Weighted, rows: &[Vec<usize>], order: usize) -> Vec<DiagramPole> {
    let references = rows[0].len();
    let degree = (order / references).min(band.len() / 2).max(2);
    let Some(equations) = NormalEquations::new(band, rows, degree) else {
        return Vec::new();
    };
    let mut marks = Vec::new();
    let mut previous: Vec<Pole> = Vec::new();
    let step = degree.div_ceil(ORDERS);
    for degree in (2..=degree).filter(|lower| (degree - lower).is_multiple_of(step)) {
        let roots = equations.roots(degree).unwrap_or_default();
        let poles: Vec<Pole> = roots.into_iter().filter_map(|z| pole(band, z)).collect();
        marks.extend(poles.iter().map(|&pole| DiagramPole {
            order: degree * references,
            pole,
            stable: previous.iter().any(|other| {
                pole.is_near(other) && (other.damping_ratio / pole.damping_ratio - 1.0).abs() < 0.2
            }),
        }));
        previous = poles;
    }
    marks
}

fn pole(band: &Weighted, z: Complex) -> Option<Pole> {
    let s = z.ln() * ((band.upper() - band.lower()) / PI) + Complex::new(0.0, band.lower());
    let frequency = (s + band.window).norm();
    // The window's own damping may hide all of the structure's; refinement starts from a little.
    let damping_ratio = (-s.re - band.window).max(-0.01 * s.re) / frequency;
    (z.im > 0.0 && s.re < 0.0 && damping_ratio < MOST_DAMPING).then_some(Pole {
        frequency,
        damping_ratio,
    })
}

/// The poles found in at least a third of the upper half of the orders, most persistent first.
pub(super) fn persistent(diagram: &[DiagramPole]) -> Vec<Pole> {
    let highest = diagram.last().map_or(0, |mark| mark.order);
    let mut pool: Vec<&DiagramPole> = diagram
        .iter()
        .filter(|mark| 2 * mark.order > highest)
        .collect();
    let orders = pool.chunk_by(|a, b| a.order == b.order).count();
    let mut poles = Vec::new();
    loop {
        // One mark from each order, so that two close modes make two columns.
        let column = |seed: &DiagramPole| -> Vec<DiagramPole> {
            let distance = |mark: &DiagramPole| mark.pole.distance(&seed.pole);
            pool.chunk_by(|a, b| a.order == b.order)
                .map(|marks| *marks[argmax(marks.iter().map(|mark| -distance(mark)))])
                .filter(|mark| mark.pole.is_near(&seed.pole))
                .collect()
        };
        let best = pool.iter().map(|seed| column(seed)).max_by_key(Vec::len);
        let Some(best) = best.filter(|column| 3 * column.len() >= orders.max(1)) else {
            return poles;
        };
        poles.push(Pole {
            frequency: median(best.iter().map(|mark| mark.pole.frequency)),
            damping_ratio: median(best.iter().map(|mark| mark.pole.damping_ratio)),
        });
        pool.retain(|mark| !best.contains(mark));
    }
}

/// The normal equations at the highest degree. Those of a lower degree are its leading blocks.
struct NormalEquations {
    references: usize,
    /// Σ Yᵀ Y over the outputs, where Y holds z^k H.
    denominator: DMatrix<f64>,
    /// L⁻¹ Xᵀ Y for each output, where X holds z^k and L Lᵀ = Xᵀ X.
    coupling: Vec<DMatrix<f64>>,
}

impl NormalEquations {
    fn new(band: &Weighted, rows: &[Vec<usize>], degree: usize) -> Option<Self> {
        let references = rows[0].len();
        let angle = |f: f64| PI * (f - band.lower()) / (band.upper() - band.lower());
        let circle: Vec<Complex> = band
            .frequencies
            .iter()
            .map(|&f| Complex::cis(angle(f)))
            .collect();
        // The method keeps its normal equations, as those of one order hold all the lower ones.
        // Every block is Toeplitz: entry (r, c) is Re Σ g z^(c − r), kept at degree + c − r.
        let moments = |g: &dyn Fn(usize) -> Complex| {
            let mut sums = vec![0.0; 2 * degree + 1];
            for (line, z) in circle.iter().enumerate() {
                let mut term = g(line) * z.conj().powu(degree as u32);
                for sum in &mut sums {
                    *sum += term.re;
                    term *= z;
                }
            }
            sums
        };
        let (terms, size) = (degree + 1, (degree + 1) * references);
        let plain = moments(&|line| band.weights[line].powi(2).into());
        let gram = DMatrix::from_fn(terms, terms, |r, c| {
            plain[degree + c - r] + if r == c { 1e-12 * plain[degree] } else { 0.0 }
        });
        let factor = gram.cholesky()?.unpack();
        let mut coupling = Vec::new();
        for row in rows {
            let cross: Vec<_> = (row.iter())
                .map(|&curve| moments(&|line| band.value(line, curve) * band.weights[line]))
                .collect();
            let cross = DMatrix::from_fn(terms, size, |r, c| {
                cross[c % references][degree + c / references - r]
            });
            coupling.push(factor.solve_lower_triangular(&cross)?);
        }
        let power: Vec<_> = (0..references * references)
            .map(|pair| {
                let (i, j) = (pair / references, pair % references);
                moments(&|line| {
                    rows.iter()
                        .map(|row| band.value(line, row[i]).conj() * band.value(line, row[j]))
                        .sum()
                })
            })
            .collect();
        let denominator = DMatrix::from_fn(size, size, |r, c| {
            power[r % references * references + c % references]
                [degree + c / references - r / references]
        });
        Some(Self {
            references,
            denominator,
            coupling,
        })
    }

    /// The roots of det A(z). Fixing the highest coefficient drives the poles that only fit
    /// noise out of the unit circle, which is what makes the diagram clear.
    fn roots(&self, degree: usize) -> Option<Vec<Complex>> {
        let (block, free) = (self.references, degree * self.references);
        let mut reduced = self
            .denominator
            .view((0, 0), (free + block, free + block))
            .into_owned();
        for coupling in &self.coupling {
            let leading = coupling
                .view((0, 0), (degree + 1, free + block))
                .into_owned();
            reduced -= leading.transpose() * &leading;
        }
        // Data without noise leave the higher orders singular.
        let factor = [1e-11, 1e-8, 1e-5].into_iter().find_map(|ridge| {
            let mut gram = reduced.view((0, 0), (free, free)).into_owned();
            gram.set_diagonal(&(gram.diagonal() * (1.0 + ridge)));
            gram.cholesky()
        })?;
        let negated = factor.solve(&reduced.view((0, free), (free, block)));
        negated
            .iter()
            .all(|entry| entry.is_finite())
            .then_some(())?;
        eigenvalues(&DMatrix::from_fn(free, free, |r, c| {
            match r.checked_sub(free - block) {
                Some(last) => negated[(c, last)],
                None => f64::from(c == r + block),
            }
        }))
    }
}
