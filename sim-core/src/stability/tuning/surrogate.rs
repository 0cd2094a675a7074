//! A smooth stand-in for a law's worst critical depth and its margins, with its gradient.
//!
//! Let G be the supported structure's receptance at the cut, K₀ the cut's mean stiffness for a
//! unit depth, and Ω the tooth frequency. While a tooth cuts, the vibration is taken as a wave at ω
//! whose amplitude changes evenly (Galerkin's method with two terms). The cut then feels the two
//! eigenvalues λ of
//!
//! ```text
//! Σ conj(P_k) P_kᵀ trace(K₀ G(ω + k Ω))
//! ```
//!
//! where P_k has the harmonics of the two terms, each weighted with the cut's stiffness. This
//! is exact for a steady cut and for impacts. It chatters from the depth `−1 / (2 Re λ)`, at
//! a frequency where `arg λ = (π + ω τ) / 2`. The cost is a high norm of the inverse depth over
//! frequencies, speeds and errors, with penalties where a margin is not kept. It only guides a
//! search: the solver judges what that finds.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::contact::{Contact, HARMONICS};
use super::goal::Goal;
use crate::cutting::Cut;
use crate::linalg::Complex;

use crate::stability::response::compliance;
use crate::stability::uncertainty::{ModeError, Sides};
use crate::stability::{SteadyCut, System, UnknownMode};

use crate::{Axis, Vec3};

/// The step between frequencies, in their logarithm, away from the resonances.
const STEP: f64 = 0.025;
/// The range of speeds is split into at most so many cells.
const CELLS: usize = 12;
/// A harmonic of a vibration counts from this weight on.
const LEAST_WEIGHT: f64 = 0.05;
/// How steeply a point of λ loses its weight with its distance from the phase of chatter.
const WEDGE: f64 = 2.0;
/// The share of |λ| that counts at any phase. It bounds the forced vibration, and what the
/// stand-in misses.
const ANY_PHASE: f64 = 0.3;
/// The most that the loop may amplify an error (the peak of its sensitivity): on the model, which
/// leaves a gain margin of 1.67 and a phase margin of 23°, and on any plant within the uncertainty.
const NOMINAL_PEAK: f64 = 2.5;
const WORST_PEAK: f64 = 5.0;
/// At the edge of what must stay stable, each mode's shape squared is off by this share, and its
/// damping by that.
const SHAPE_ERROR: f64 = 0.15;
const DAMPING_ERROR: f64 = -0.3;
/// A line counts while it has been above this share of the worst, at one of so many last looks.
const NEAR: f64 = 0.5;
const LOOKS: u8 = 3;
/// The weight of the squared share by which a bound is passed, at each frequency.
const PENALTY: f64 = 2.0;

/// What one of the plants does at one frequency, without the support.
#[derive(Clone, Copy)]
struct Point {
    /// The trace of K₀ G, in 1/m.
    bare: Complex,
    /// What it gains for each N/m with which the support answers.
    through: Complex,
    /// From the support's force to the displacement at the sensor, in m/N.
    looped: Complex,
    /// From the cut's force to that displacement, over the actuator's response.
    forced: Complex,
}

struct Plant {
    points: Vec<Point>,

    /// Whether its critical depth counts, or only its stability.
    cuts: bool,
    /// Whether it is a model, with no error.
    exact: bool,
    /// The lines that count until the next [`Surrogate::focus`], each with its age.
    near: Vec<(usize, u8)>,
}

/// A frequency between two of the grid's, and a weight. A negative frequency is `mirrored`.
#[derive(Clone, Copy)]
struct Tap {
    below: usize,
    weights: [f64; 2],
    mirrored: bool,
}

/// One frequency at a cell of speeds.
struct Line {
    taps: std::ops::Range<usize>,
    /// The direction of λ at which there is chatter, and how far that turns within the cell.
    direction: Complex,
    width: Complex,
}

impl Line {
    /// For each eigenvalue of `matrix`: its distance from their mean, itself with the direction of
    /// chatter turned to 1, how far it misses that direction, and the inverse depth in 1/m.
    #[inline]
    fn eigenvalues(&self, [a, b, c, d]: [Complex; 4]) -> [(Complex, Complex, f64, f64); 2] {
        let (mean, half) = ((a + d) * 0.5, (a - d) * 0.5);
        let one = |root: Complex| {
            let turned = (mean + root) * self.direction.conj();
            let miss = turned.im.abs() * self.width.re - turned.re.abs() * self.width.im;
            (
                root,
                turned,
                miss,
                -2.0 * (mean.re + root.re) - WEDGE * miss.max(0.0),
            )
        };
        let root = square_root(half * half + b * c);
        [one(root), one(-root)]
    }
}

/// The stand-in for one direction of the support on one structure.
pub(super) struct Surrogate {
    /// In rad/s.
    pub omegas: Vec<f64>,
    /// From the law's command around the loop to its reading, without the structure.
    path: Vec<Complex>,
    plants: Vec<Plant>,
    lines: Vec<Line>,
    taps: Vec<(Tap, [Complex; 4])>,
    /// At each speed, the harmonics of the cut's force for a unit depth, in N/m.
    harmonics: Vec<Vec<Tap>>,
    /// The first frequency at which there may be an unknown mode.
    unknown: usize,
    /// Whether such a mode may move the sensor against the support.
    either_sign: bool,
    any_phase: f64,
}

/// What the law is asked for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demands {
    /// The inverse depth, in 1/m, that counts as much as a swing of one newton for a metre of depth.
    pub force: f64,
    /// The least stiffness of an unknown mode that must be harmless, in N/m.
    pub unknown_mode: f64,
    /// The most that the law may answer a displacement with, in N/m.
    pub gain: f64,
    /// The norm is of the power two to this.
    pub doublings: i32,
}

/// The cost of a law, and its gradients by the law's response at each frequency.
pub(super) struct Cost {
    /// The logarithm of the inverse depth in 1/m.
    pub depth: (f64, Vec<Complex>),
    pub penalty: (f64, Vec<Complex>),
}

impl Surrogate {
    /// For one law along `axis` on each of `models`, which differ only in their structures.
    pub fn new(models: &[System], axis: Axis, goal: &Goal) -> Option<Self> {
        let model = models.get(models.len() / 2)?;
        let (structure, period) = (&model.supported.structure, model.supported.support?.period);
        let (lowest, highest) = structure.frequency_range();
        // The model in the middle lies between the others, so their errors cover its own.
        let plants = models.iter().enumerate().flat_map(|(index, model)| {
            let count = if models.len() > 2 && index == models.len() / 2 {
                1
            } else {
                usize::MAX
            };
            let each = errors(model, goal).into_iter().take(count).enumerate();
            each.map(move |(number, (errors, cuts))| {
                (model.with_errors(|place| errors[place]), cuts, number == 0)
            })
        });
        let plants: Vec<(System, bool, bool)> = plants.collect();
        let top = (6.0 * highest).min(0.499 / period);
        let spaced = (0..).map(|index| 0.1 * lowest * (STEP * f64::from(index)).exp());
        let mut omegas: Vec<_> = spaced.take_while(|frequency| *frequency < top).collect();
        for mode in plants
            .iter()
            .flat_map(|(plant, ..)| &plant.supported.structure.modes)
        {
            let (frequency, width) = (mode.frequency(), 0.8 * mode.damping_ratio());
            for wanted in [-width, 0.0, width].map(|offset| frequency * (1.0 + offset)) {
                if omegas
                    .iter()
                    .all(|other| (other / wanted - 1.0).abs() > width / 3.0)
                {
                    omegas.push(wanted);
                }
            }
        }
        omegas.retain(|frequency| *frequency > 0.0 && *frequency < top);
        omegas.iter_mut().for_each(|frequency| *frequency *= TAU);
        omegas.sort_by(f64::total_cmp);
        omegas.dedup();

        let weakest = structure.modes[*model.by_resonance().first()?].shape;
        let weakest = weakest * weakest.dot(weakest).sqrt().recip();
        let contact = Contact::new(&goal.cut, structure, weakest)?;
        let paths = omegas
            .iter()
            .map(|omega| model.path_response(axis, Complex::I * omega));
        let paths: Vec<_> = paths.collect::<Option<_>>()?;
        let plant = |(plant, cuts, exact): &(System, bool, bool)| {
            let point = |(omega, [pushed, _]): (&f64, &[Complex; 2])| {
                let zero = Complex::default();
                let (mut bare, mut looped, mut moved, mut sensed) =
                    (zero, zero, [zero; 3], [zero; 3]);
                for (mode, support, sensor) in plant.placed_modes() {
                    let (each, cut) = (compliance(mode, Complex::I * omega), mode.shape);
                    let (support, sensor) = (support[axis], sensor[axis]);
                    let loaded = Vec3(contact.mean.map(|row| row.dot(cut)));
                    bare += each * cut.dot(loaded);
                    looped += each * (support * sensor);
                    for along in 0..3 {
                        moved[along] += each * (loaded.0[along] * support);
                        sensed[along] += each * (cut.0[along] * sensor);
                    }
                }
                let forced: Complex = sensed.iter().zip(weakest.0).map(|(a, b)| a * b).sum();
                Point {
                    bare,
                    through: moved.iter().zip(sensed).map(|(a, b)| a * b).sum(),
                    looped,
                    forced: forced / pushed,
                }
            };
            Plant {
                points: omegas.iter().zip(&paths).map(point).collect(),
                cuts: *cuts,
                exact: *exact,
                near: Vec::new(),
            }
        };
        let mut surrogate = Self {
            plants: plants.iter().map(plant).collect(),
            either_sign: !model.senses_at_support(),
            path: paths
                .iter()
                .map(|[pushed, sensed]| pushed * sensed)
                .collect(),
            unknown: omegas
                .partition_point(|omega| *omega < TAU * 0.97 * UnknownMode::ABOVE * highest),
            omegas,
            lines: Vec::new(),
            taps: Vec::new(),
            harmonics: Vec::new(),
            any_phase: ANY_PHASE * contact.spread,
        };

        let band = TAU * 0.3 * lowest..TAU * 2.0 * highest;
        let teeth = goal.cut.teeth as f64;
        for omega in surrogate
            .omegas
            .clone()
            .into_iter()
            .filter(|omega| band.contains(omega))
        {
            for (speed, width) in cells(&goal.speeds) {
                // Unequal teeth have no one phase.
                let width = if goal.cut.has_equal_pitch() {
                    width
                } else {
                    f64::INFINITY
                };
                surrogate.add_line(omega, (speed * teeth, width), &contact, band.end);
                // A vibration that flips meets its own mirror image, but only at one speed.
                let reach = 1.0 + width.min(0.2) + STEP / 2.0;
                for rate in [1.0, 3.0, 5.0].map(|halves| 2.0 * omega / halves) {
                    if (speed / reach..speed * reach).contains(&(rate / teeth)) {
                        surrogate.add_line(omega, (rate, 0.0), &contact, band.end);
                    }
                }
            }
        }
        for speed in cells(&goal.speeds)
            .into_iter()
            .map(|(speed, _)| speed)
            .chain([goal.cut.speed])
        {
            let depth = goal.cut.depth.max(1e-6);
            let steady = SteadyCut::new(
                &Cut {
                    speed,
                    depth,
                    ..goal.cut
                },
                structure,
            );
            let taps = steady
                .along(weakest)
                .filter_map(|(omega, force)| surrogate.tap(omega, force / depth));
            surrogate.harmonics.push(taps.collect());
        }
        Some(surrogate)
    }

    fn tap(&self, omega: f64, weight: f64) -> Option<Tap> {
        let size = omega.abs().max(self.omegas[0]);
        let below = self.omegas.partition_point(|other| *other <= size) - 1;
        let share =
            (size - self.omegas[below]) / (self.omegas.get(below + 1)? - self.omegas[below]);
        Some(Tap {
            below,
            weights: [weight * (1.0 - share), weight * share],
            mirrored: omega < 0.0,
        })
    }

    /// Adds chatter at `omega`, with teeth that come within a relative `width` of a `rate`, and
    /// modes that lie well below the `top`. All are in rad/s.
    fn add_line(&mut self, omega: f64, (rate, width): (f64, f64), contact: &Contact, top: f64) {
        let first = self.taps.len();
        for order in -HARMONICS..=HARMONICS {
            let (weights, harmonic) = (contact.weights(order), omega + f64::from(order) * rate);
            if (weights[0] + weights[3]).re >= LEAST_WEIGHT && harmonic.abs() < 1.5 * top {
                self.taps
                    .extend(self.tap(harmonic, 1.0).map(|tap| (tap, weights)));
            }
        }
        let phase = TAU * omega / rate;
        self.lines.push(Line {
            taps: first..self.taps.len(),
            direction: Complex::cis((PI + phase) / 2.0),
            width: Complex::cis((phase * (width + STEP / 2.0) / 2.0).min(FRAC_PI_2)),
        });
    }

    /// What the cut feels on `line`, by rows, from what is `felt` at each frequency.
    #[inline]
    fn matrix(&self, line: &Line, felt: impl Fn(usize) -> Complex) -> [Complex; 4] {
        let mut matrix = [Complex::default(); 4];
        for (tap, weights) in &self.taps[line.taps.clone()] {
            let felt = felt(tap.below) * tap.weights[0] + felt(tap.below + 1) * tap.weights[1];
            let felt = if tap.mirrored { felt.conj() } else { felt };
            matrix[0] += felt * weights[0].re;
            matrix[1] += felt * weights[1];
            matrix[2] += felt * weights[2];
            matrix[3] += felt * weights[3].re;
        }
        matrix
    }

    /// Looks at every line under `law`, and keeps those near the worst for [`Self::cost`].
    pub fn focus(&mut self, law: &[Complex]) {
        let values = |plant: &Plant| -> Vec<f64> {
            let gains = law.iter().zip(&self.path).map(|(law, path)| law * path);
            let felt = |(point, gain): (&Point, Complex)| {
                point.bare + point.through * gain / (1.0 - gain * point.looped)
            };
            let felt: Vec<_> = plant.points.iter().zip(gains).map(felt).collect();
            let value = |line: &Line| {
                let [first, second] = line.eigenvalues(self.matrix(line, |index| felt[index]));
                first.3.max(second.3)
            };
            self.lines
                .iter()
                .filter(|_| plant.cuts)
                .map(value)
                .collect()
        };
        let values: Vec<_> = self.plants.iter().map(values).collect();
        let bar = NEAR * values.iter().flatten().copied().fold(0.0, f64::max);
        for (plant, values) in self.plants.iter_mut().zip(values) {
            plant.near.retain_mut(|(line, age)| {
                *age += 1;
                *age < LOOKS && values[*line] <= bar
            });
            plant.near.extend(
                (0..values.len())
                    .filter(|line| values[*line] > bar)
                    .map(|line| (line, 0)),
            );
        }
    }

    /// The cost of the law whose response in N/m at each frequency is `law`, or `None` if a plant
    /// is unstable under it. A gradient by z is that by its real part, plus i times that by its
    /// imaginary part.
    pub fn cost(&self, law: &[Complex], demands: &Demands) -> Option<Cost> {
        let (count, zero) = (law.len(), Complex::default());
        let mut norm = Norm {
            sum: 0.0,
            doublings: demands.doublings,
            largest: 0.0,
            negligible: 1e-6_f64.powf(f64::from(-demands.doublings).exp2()),
        };
        let (mut by_depth, mut penalty) = (vec![zero; count], (0.0, vec![zero; count]));
        // At each frequency: the sensitivity, the support's answer, and what the cut feels.
        let mut closed = vec![[zero; 3]; count];
        let mut by_felt = vec![zero; count];
        for plant in &self.plants {
            let peak = if plant.exact {
                NOMINAL_PEAK
            } else {
                WORST_PEAK
            };
            let (mut turns, mut before) = (0, Complex::from(1.0));
            for (index, point) in plant.points.iter().enumerate() {
                let gain = law[index] * self.path[index];
                let difference = 1.0 - gain * point.looped;
                // Nyquist's criterion: the plant and the law are stable, so this must not go around 0.
                let side = before.re * difference.im - before.im * difference.re;
                if (before.im > 0.0) != (difference.im > 0.0) && (side > 0.0) == (before.im > 0.0) {
                    turns += if side > 0.0 { 1 } else { -1 };
                }
                // The chord's nearest point counts, so that the curve cannot slip across 0 between two.
                let chord = difference - before;
                let along = (-(before.re * chord.re + before.im * chord.im)
                    / chord.norm_sqr().max(1e-300))
                .clamp(0.0, 1.0);
                let nearest = before + chord * along;
                if nearest.norm_sqr() * peak * peak < 1.0 {
                    let share = (nearest.norm_sqr().sqrt() * peak).recip();
                    penalty.0 += PENALTY * (share - 1.0).powi(2);
                    let slope =
                        nearest * (2.0 * PENALTY * (share - 1.0) * share / nearest.norm_sqr());
                    for (end, weight) in [(index.saturating_sub(1), 1.0 - along), (index, along)] {
                        penalty.1[end] +=
                            slope * weight * (self.path[end] * plant.points[end].looped).conj();
                    }
                }
                before = difference;
                let sensitivity = difference.inv();
                let answer = gain * sensitivity;
                closed[index] = [sensitivity, answer, point.bare + point.through * answer];
                let mut bound = |share: f64, gradient: Complex| {
                    penalty.0 += PENALTY * (share - 1.0).powi(2);
                    let by_law = sensitivity * sensitivity * self.path[index];
                    penalty.1[index] += gradient * by_law.conj() * (2.0 * PENALTY * (share - 1.0));
                };
                if plant.exact {
                    let size = answer.norm_sqr().sqrt();
                    if size > demands.gain {
                        bound(size / demands.gain, answer / (size * demands.gain));
                    }
                    let most = 2.0 * UnknownMode::DAMPING_RATIO * demands.unknown_mode;
                    let most = if self.either_sign {
                        most.copysign(answer.im)
                    } else {
                        most
                    };
                    if index >= self.unknown && answer.im / most > 1.0 {
                        bound(answer.im / most, Complex::I / most);
                    }
                }
            }
            if turns != 0 {
                return None;
            }
            if !plant.cuts {
                continue;
            }
            by_felt.fill(zero);
            self.chatter(plant, &closed, &mut norm, &mut by_felt);
            for (index, point) in plant.points.iter().enumerate() {
                by_felt[index] *= point.through.conj();
            }
            self.force(plant, &closed, demands.force, &mut norm, &mut by_felt);
            for (index, [sensitivity, ..]) in closed.iter().enumerate() {
                by_depth[index] +=
                    by_felt[index] * (sensitivity * sensitivity * self.path[index]).conj();
            }
        }
        by_depth
            .iter_mut()
            .for_each(|gradient| *gradient /= norm.sum);
        let depth = norm.sum.ln() / f64::from(demands.doublings).exp2() + Norm::UNIT.ln();
        (depth + penalty.0).is_finite().then_some(Cost {
            depth: (depth, by_depth),
            penalty,
        })
    }

    /// Adds the inverse depth of each line to `norm`, and its gradient by what the cut feels.
    fn chatter(
        &self,
        plant: &Plant,
        closed: &[[Complex; 3]],
        norm: &mut Norm,
        gradient: &mut [Complex],
    ) {
        for (index, [.., felt]) in closed.iter().enumerate() {
            let size = felt.norm_sqr().sqrt();
            if let Some(weight) = norm.add(self.any_phase * size) {
                gradient[index] += felt * (weight * self.any_phase / size);
            }
        }
        for line in plant.near.iter().map(|(line, _)| &self.lines[*line]) {
            let taps = &self.taps[line.taps.clone()];
            let [a, b, c, d] = self.matrix(line, |index| closed[index][2]);
            let half = (a - d) * 0.5;
            for (root, turned, miss, value) in line.eigenvalues([a, b, c, d]) {
                let Some(weight) = norm.add(value) else {
                    continue;
                };
                let mut slope = Complex::from(-2.0);
                if miss > 0.0 {
                    let away = Complex::new(
                        -line.width.im.copysign(turned.re),
                        line.width.re.copysign(turned.im),
                    );
                    slope -= away * line.direction * WEDGE;
                }
                let inverse = (root * 2.0).inv();
                let by_entry = [
                    0.5 + half * inverse,
                    c * inverse,
                    b * inverse,
                    0.5 - half * inverse,
                ];
                for (tap, weights) in taps {
                    let by_felt: Complex = by_entry.iter().zip(weights).map(|(a, b)| a * b).sum();
                    let slope = slope * by_felt.conj() * weight;
                    let slope = if tap.mirrored { slope.conj() } else { slope };
                    gradient[tap.below] += slope * tap.weights[0];
                    gradient[tap.below + 1] += slope * tap.weights[1];
                }
            }
        }
    }

    /// Adds the force's swing at each speed, times `scale`, to `norm`, and its gradient by the
    /// support's answer.
    fn force(
        &self,
        plant: &Plant,
        closed: &[[Complex; 3]],
        scale: f64,
        norm: &mut Norm,
        gradient: &mut [Complex],
    ) {
        let command = |index: usize| closed[index][1] * plant.points[index].forced;
        let size = |index: usize| command(index).norm_sqr().sqrt();
        for taps in &self.harmonics {
            let parts = || taps.iter().flat_map(|tap| (tap.below..).zip(tap.weights));
            let swing: f64 = parts().map(|(index, force)| force * size(index)).sum();
            if let Some(weight) = norm.add(scale * swing) {
                for (index, force) in parts() {
                    let slope = command(index) * plant.points[index].forced.conj();
                    gradient[index] += slope * (weight * scale * force / size(index).max(1e-300));
                }
            }
        }
    }
}

/// One of the square roots, without the trigonometry of `Complex::sqrt`.
#[inline]
fn square_root(square: Complex) -> Complex {
    let larger = ((square.norm_sqr().sqrt() + square.re.abs()) / 2.0)
        .sqrt()
        .max(1e-300);
    match square.re >= 0.0 {
        true => Complex::new(larger, square.im / (2.0 * larger)),
        false => Complex::new(square.im / (2.0 * larger), larger),
    }
}

/// The sum of a high power of inverse depths.
struct Norm {
    sum: f64,
    doublings: i32,
    largest: f64,
    /// The share of the largest value whose power is lost in the sum.
    negligible: f64,
}

impl Norm {
    /// In 1/m. Against it, no power of an inverse depth overflows.
    const UNIT: f64 = 1e3;

    /// Adds `value`, and gives its weight in the gradient, unless it is too small to count.
    #[inline]
    fn add(&mut self, value: f64) -> Option<f64> {
        if value <= self.negligible * self.largest {
            return None;
        }
        self.largest = self.largest.max(value);
        let power = (0..self.doublings).fold(value / Self::UNIT, |power, _| power * power);
        self.sum += power;
        Some(power / value)
    }
}

/// The errors of each plant's modes, and whether its critical depth counts. The model comes first.
fn errors(model: &System, goal: &Goal) -> Vec<(Vec<ModeError>, bool)> {
    let (count, corners) = (
        model.supported.structure.modes.len(),
        model.corners(&[-1, 1]),
    );
    let within = |sides: &Sides| {
        let error = |place: usize| ModeError {
            frequency: f64::from(sides[place]) * goal.frequency_uncertainty,
            damping: -goal.damping_uncertainty,
            gain: 0.0,
        };
        ((0..count).map(error).collect(), true)
    };
    let mut errors = vec![within(&Sides::default())];
    errors.extend(
        corners
            .iter()
            .filter(|_| goal.frequency_uncertainty > 0.0)
            .map(within),
    );
    // Up to two modes meet every pair of errors in shape too. More have them by turns.
    let shapes = if count <= 2 { corners.len() } else { 1 };
    for (number, sides) in corners.iter().enumerate() {
        for shape in
            (0..shapes).map(|shape| &corners[(shape + 3 * number + number / 2) % corners.len()])
        {
            let error = |place: usize| ModeError {
                frequency: f64::from(sides[place]) * goal.stable_range(),
                damping: DAMPING_ERROR.min(-goal.damping_uncertainty),
                gain: f64::from(shape[place]) * SHAPE_ERROR,
            };
            errors.push(((0..count).map(error).collect(), false));
        }
    }
    errors
}

/// The middle of each cell of `speeds`, and how far the cell reaches either way, relative.
fn cells(speeds: &[f64]) -> Vec<(f64, f64)> {
    match speeds {
        [first, _, .., last] => {
            let span = (last / first).ln();
            let count = (span.abs() / 0.05).ceil().clamp(1.0, CELLS as f64);
            let cell = |index| {
                (
                    first * (span * (index as f64 + 0.5) / count).exp(),
                    span.abs() / count / 2.0,
                )
            };
            (0..count as usize).map(cell).collect()
        }
        few => few.iter().map(|speed| (*speed, 0.0)).collect(),
    }
}
