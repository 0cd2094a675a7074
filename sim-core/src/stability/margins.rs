//! How far the rig may be from its model before the support alone makes it unstable.

use std::f64::consts::{PI, TAU};

use super::response::{Response, STEADY};
use super::uncertainty::Sides;
use super::{Refusal, System};
use crate::Axis;
use crate::linalg::Complex;

/// The step between the frequencies of the loop's response, in their logarithm.
const STEP: f64 = 0.01;
/// The errors of frequency are tried in these steps, and the last is then halved so often.
const ERROR_STEP: f64 = 0.025;
const HALVINGS: usize = 5;

/// The margins of a support that is stable without a cut. Each is for one kind of error alone.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Margins {
    /// How far every natural frequency may move, each by itself and either way, relative. The
    /// search ends at [`Self::MAX_FREQUENCY`].
    pub frequency: f64,
    /// The factor above 1 by which the loop's gain may rise, if there is a bound.
    pub gain: Option<f64>,
    /// The factor below 1 to which it may fall, if there is a bound.
    pub lowest_gain: Option<f64>,
    /// By how much the loop's phase may be off either way, in rad, if its gain ever reaches 1.
    pub phase: Option<f64>,
    /// How much later the force may come, in s, likewise.
    pub delay: Option<f64>,
    /// The stiffest unknown mode that makes the loop unstable, if any does.
    pub unknown_mode: Option<UnknownMode>,
}

/// A mode that the model lacks, above its highest one, with [`Self::DAMPING_RATIO`]. Any stiffer
/// one is harmless.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct UnknownMode {
    /// In N/m, at the support.
    pub stiffness: f64,
    /// In Hz.
    pub frequency: f64,
}

impl Margins {
    /// The largest error of frequency that is tried.
    pub const MAX_FREQUENCY: f64 = 0.5;
}

impl UnknownMode {
    /// That of a bare metal wall.
    pub const DAMPING_RATIO: f64 = 0.01;
    /// It lies above this multiple of the model's highest frequency. A measurement that found that
    /// mode has seen this far.
    pub const ABOVE: f64 = 1.5;

    /// The mode that a support sets ringing for ever at `frequency` in Hz, when it answers an added
    /// displacement there with so many newtons a metre.
    fn on_the_edge(answer: Complex, frequency: f64) -> Option<Self> {
        // The answer must equal the mode's dynamic stiffness, k (1 − r² + 2 i ζ r).
        let lean = Self::DAMPING_RATIO * answer.re / answer.im;
        let ratio = lean.hypot(1.0) - lean;
        (answer.im > 0.0 && ratio > 0.0).then(|| Self {
            stiffness: answer.im / (2.0 * Self::DAMPING_RATIO * ratio),
            frequency: frequency / ratio,
        })
    }
}

impl System {
    /// The margins, or `None` if no support acts or it is unstable as it is. Delayed feedback needs
    /// the `tooth_period` in s. With two directions, the gain and the phase change along both.
    pub fn margins(&self, tooth_period: Option<f64>) -> Result<Option<Margins>, Refusal> {
        let Some(support) = self.active_support() else {
            return Ok(None);
        };
        if !self.is_stable(tooth_period)? {
            return Ok(None);
        }
        let at = |frequency: f64| self.loop_gain(frequency, tooth_period).unwrap_or_default();
        let curve: Vec<_> = (self.loop_frequencies(STEP).into_iter())
            .map(|frequency| (frequency, at(frequency)))
            .collect();
        // At rest and at half the law's rate, the response is real without crossing.
        let ends = [STEADY / TAU, 0.5]
            .map(|turns| at(turns / support.period))
            .concat();
        let ends = ends
            .into_iter()
            .filter(|end| end.im.abs() < 1e-3 * end.re.abs());
        let real = crossings(&curve, &at, |gain| gain.im).into_iter();
        let factors = real
            .map(|(_, gain)| gain)
            .chain(ends)
            .filter(|gain| gain.re < -1e-6);
        let factors: Vec<_> = factors.map(|gain| -gain.re.recip()).collect();
        let unit = crossings(&curve, &at, |gain| gain.norm() - 1.0);
        let lag = |(frequency, gain): &(f64, Complex)| (gain.arg() + PI) / (TAU * frequency);
        Ok(Some(Margins {
            frequency: self.frequency_margin(tooth_period)?,
            gain: factors
                .iter()
                .copied()
                .filter(|factor| *factor >= 1.0)
                .reduce(f64::min),
            lowest_gain: factors
                .iter()
                .copied()
                .filter(|factor| *factor < 1.0)
                .reduce(f64::max),
            phase: unit
                .iter()
                .map(|(_, gain)| PI - gain.arg().abs())
                .reduce(f64::min),
            delay: unit.iter().map(lag).reduce(f64::min),
            unknown_mode: self.unknown_mode(tooth_period),
        }))
    }

    /// Whether it is stable without a cut with each frequency off by itself, by a relative `error`
    /// either way or not at all.
    pub fn tolerates(&self, error: f64, tooth_period: Option<f64>) -> bool {
        let holds = |sides: &Sides| self.shifted(sides, error).is_stable(tooth_period) == Ok(true);
        self.corners(&[-1, 1, 0]).iter().all(holds)
    }

    fn frequency_margin(&self, tooth_period: Option<f64>) -> Result<f64, Refusal> {
        let mut corners = self.corners(&[-1, 1, 0]);
        corners.retain(|sides| *sides != Sides::default());
        let unstable = |corners: &[Sides], error: f64| {
            let mut found = Vec::new();
            for sides in corners {
                if !self.shifted(sides, error).is_stable(tooth_period)? {
                    found.push(*sides);
                }
            }
            Ok(found)
        };
        for step in 1..=(Margins::MAX_FREQUENCY / ERROR_STEP).round() as u8 {
            let (mut low, mut high) = (
                f64::from(step - 1) * ERROR_STEP,
                f64::from(step) * ERROR_STEP,
            );
            let failed = unstable(&corners, high)?;
            if failed.is_empty() {
                continue;
            }
            for _ in 0..HALVINGS {
                let middle = (low + high) / 2.0;
                *if unstable(&failed, middle)?.is_empty() {
                    &mut low
                } else {
                    &mut high
                } = middle;
            }
            return Ok(low);
        }
        Ok(Margins::MAX_FREQUENCY)
    }

    /// The stiffness in N/m of the softest mode along one of the support's directions.
    pub fn softest_mode(&self) -> f64 {
        let along = |(axis, _): (Axis, f64)| {
            self.placed_modes().map(move |(mode, support, sensor)| {
                mode.stiffness / (support[axis] * sensor[axis]).abs()
            })
        };
        self.directions()
            .into_iter()
            .flat_map(along)
            .fold(f64::INFINITY, f64::min)
    }

    /// The stiffest unknown mode along one of the support's directions that makes the loop unstable.
    pub fn unknown_mode(&self, tooth_period: Option<f64>) -> Option<UnknownMode> {
        let lowest = UnknownMode::ABOVE * self.supported.structure.frequency_range().1;
        let rate = self.active_support()?.period.recip();
        let on_the_edge = |frequency: f64| {
            let law = self.law_gain(frequency, tooth_period)?;
            let open = self.plant_gain(frequency)? * &law;
            let answer =
                law * (Response::identity(open.nrows(), open.nrows()) - open).try_inverse()?;
            let each =
                self.directions()
                    .into_iter()
                    .enumerate()
                    .filter_map(|(index, (axis, _))| {
                        let [pushed, sensed] =
                            self.path_response(axis, Complex::I * TAU * frequency)?;
                        let answer = answer[(index, index)] * pushed * sensed;
                        // A sensor elsewhere may see the mode with either sign.
                        let sign = if self.senses_at_support() {
                            1.0
                        } else {
                            answer.im.signum()
                        };
                        UnknownMode::on_the_edge(answer * sign, frequency)
                    });
            each.filter(|mode| mode.frequency >= lowest)
                .max_by(|a, b| a.stiffness.total_cmp(&b.stiffness))
        };
        // A mode can lie above half the law's rate too, but the hold soon hides it.
        let frequencies = (0..).map(|index| 0.8 * lowest * (0.5 * STEP * f64::from(index)).exp());
        let found = frequencies.take_while(|frequency| *frequency < rate.max(2.0 * lowest));
        found
            .filter_map(on_the_edge)
            .max_by(|a, b| a.stiffness.total_cmp(&b.stiffness))
    }
}

/// The frequencies at which `measure` of the loop's response passes zero, with that response.
fn crossings(
    curve: &[(f64, Vec<Complex>)],
    at: &dyn Fn(f64) -> Vec<Complex>,
    measure: impl Fn(Complex) -> f64,
) -> Vec<(f64, Complex)> {
    // In this order each eigenvalue's measure is continuous, without following the eigenvalues.
    let ranked = |gains: &[Complex], rank: usize| {
        let mut gains = gains.to_vec();
        gains.sort_by(|a, b| measure(*a).total_cmp(&measure(*b)));
        gains.get(rank).copied()
    };
    let mut found = Vec::new();
    for pair in curve.windows(2) {
        for rank in 0..pair[0].1.len() {
            let side = |gains: &[Complex]| ranked(gains, rank).map(|gain| measure(gain) > 0.0);
            let (first, mut low, mut high) = (side(&pair[0].1), pair[0].0, pair[1].0);
            if first == side(&pair[1].1) {
                continue;
            }
            for _ in 0..16 {
                let middle = (low + high) / 2.0;
                *if side(&at(middle)) == first {
                    &mut low
                } else {
                    &mut high
                } = middle;
            }
            found.extend(ranked(&at(low), rank).map(|gain| (low, gain)));
        }
    }
    found
}
