//! The receptance at the point that cuts, and how far a set of modes misjudges its stability.
//!
//! Take a cut along one direction, or one on a tool that is alike in x and y. Its lowest critical
//! depth is inversely proportional to how far the Nyquist curve reaches in one direction of the
//! complex plane, which the cut sets: the negative real axis in turning, close to the negative
//! imaginary axis in a slot, the positive real axis in light down milling. So two curves give the
//! same lowest depth for all such cuts if they reach equally far in all those directions.

use std::f64::consts::{PI, TAU};

use super::{FrequencyResponse, ResponseKind};
use crate::Axis;
use crate::linalg::Complex;
use crate::statistics::{argmax, median};
use crate::structure::Mode;

/// How many directions are compared, from the negative real axis down and round to the positive.
pub(super) const DIRECTIONS: usize = 9;
/// A line is left out if its noise passes this share of the curve's peak.
const MOST_NOISE: f64 = 0.08;
/// Below this coherence, most of a line is not a response to the force.
const LEAST_COHERENCE: f64 = 0.5;
/// The noise of a line is judged from this many lines on each side.
const NEIGHBOURS: usize = 12;
/// A direction in which a curve reaches less than this share of its peak decides no cut.
const LEAST_REACH: f64 = 0.05;

/// Displacement over force between two axes at the point that cuts, on the lines that can be
/// trusted.
#[derive(Debug, Clone, PartialEq)]
pub struct Receptance {
    pub(super) output: Axis,
    pub(super) input: Axis,
    pub(super) frequencies: Vec<f64>,
    pub(super) values: Vec<Complex>,
    /// The standard deviation of each value, m/N.
    pub(super) noise: Vec<f64>,
    pub(super) window_decay: f64,
}

/// How far the lowest critical depth of some modes is from that of a measured curve.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct DepthError {
    /// The relative error for a cut that the most negative real part decides. It is positive if
    /// the modes allow a deeper cut than the curve does.
    pub at_trough: f64,
    /// The same against the very lowest line of the curve, noise and all.
    pub at_lowest_line: f64,
    /// The largest such error over all directions of the cutting force.
    pub worst: f64,
    /// The frequency at which the largest arises, Hz.
    pub frequency: f64,
}

impl Receptance {
    /// Converts the lines of `response` whose frequency is `wanted`. Lines that drown in noise are
    /// left out, as the lowest of an accelerometer do once they are divided by ω².
    pub fn new(
        response: &FrequencyResponse,
        kind: ResponseKind,
        (output, input): (Axis, Axis),
        wanted: impl Fn(f64) -> bool,
    ) -> Self {
        let coherent = |line: usize| {
            let coherence = response.coherence.as_ref().and_then(|all| all.get(line));
            coherence.is_none_or(|&coherence| coherence >= LEAST_COHERENCE)
        };
        let lines = (response.frequencies.iter().zip(&response.values)).enumerate();
        let (frequencies, measured): (Vec<f64>, Vec<Complex>) = lines
            .filter(|&(line, (&frequency, value))| {
                frequency > 0.0 && value.is_finite() && wanted(frequency) && coherent(line)
            })
            .map(|(_, (&frequency, &value))| (frequency, value))
            .unzip();
        let converted = frequencies.iter().zip(&measured).zip(scatter(&measured));
        let all: Vec<(f64, Complex, f64)> = converted
            .map(|((&frequency, value), noise)| {
                let s = Complex::new(response.window_decay, TAU * frequency);
                let factor = s.powi(-kind.derivatives());
                (frequency, value * factor, noise * factor.norm())
            })
            .collect();
        let clear = all
            .iter()
            .map(|(_, value, noise)| value.norm() - 4.0 * noise);
        let peak = clear.fold(0.0, f64::max);
        let kept = || all.iter().filter(|line| line.2 <= MOST_NOISE * peak);
        Self {
            output,
            input,
            frequencies: kept().map(|line| line.0).collect(),
            values: kept().map(|line| line.1).collect(),
            noise: kept().map(|line| line.2).collect(),
            window_decay: response.window_decay,
        }
    }

    /// The axis of the displacement and that of the force.
    pub fn axes(&self) -> (Axis, Axis) {
        (self.output, self.input)
    }

    /// The frequencies of its lines, rising, Hz.
    pub fn frequencies(&self) -> &[f64] {
        &self.frequencies
    }

    /// Its value on each line, m/N.
    pub fn values(&self) -> &[Complex] {
        &self.values
    }

    /// Its value at `frequency` Hz, on the straight line between its neighbours; `None` outside
    /// its lines.
    pub fn at(&self, frequency: f64) -> Option<Complex> {
        let above = self.frequencies.partition_point(|&line| line < frequency);
        let upper = *self.frequencies.get(above)?;
        if upper == frequency {
            return Some(self.values[above]);
        }
        let below = above.checked_sub(1)?;
        let share = (upper - frequency) / (upper - self.frequencies[below]);
        Some(self.values[above] + (self.values[below] - self.values[above]) * share)
    }

    /// How far its peaks lag the force, from −1 to 1. A driving point takes up energy, so this is
    /// near 1 for its receptance. A reversed sensor gives −1, and a mobility about 0. So does a
    /// curve that is largest on its lowest line, as that of a wrong kind or a drifting sensor is.
    pub fn lag_at_peaks(&self) -> f64 {
        let top = peak(&self.values);
        if self.values.first().is_none_or(|first| first.norm() == top) {
            return 0.0;
        }
        let weighted = |part: fn(&Complex) -> f64| {
            let terms = self
                .values
                .iter()
                .map(|value| part(value) * (value.norm() / top).powi(6));
            terms.sum::<f64>()
        };
        weighted(|value| -value.im) / weighted(|value| value.norm())
    }

    /// The rate σ in 1/s of the window e^(−σt) on its record, which adds σ/ω to a damping ratio.
    pub fn window_decay(&self) -> f64 {
        self.window_decay
    }

    /// What `modes` give for this curve at `frequency` Hz, through the same window, m/N.
    pub fn of_modes(&self, modes: &[Mode], frequency: f64) -> Complex {
        let s = Complex::new(self.window_decay, TAU * frequency);
        let term = |mode: &Mode| {
            let gain = mode.shape[self.output] * mode.shape[self.input];
            ((s * mode.mass + mode.damping) * s + mode.stiffness).inv() * gain
        };
        modes.iter().map(term).sum()
    }

    /// The same as a response of this `kind`.
    pub fn response_of_modes(&self, modes: &[Mode], kind: ResponseKind, frequency: f64) -> Complex {
        let s = Complex::new(self.window_decay, TAU * frequency);
        self.of_modes(modes, frequency) * s.powi(kind.derivatives())
    }

    /// The root mean square of the error of `modes`, relative to that of the curve.
    pub fn misfit(&self, modes: &[Mode]) -> f64 {
        let lines = self.frequencies.iter().zip(&self.values);
        let missed = lines.map(|(&at, value)| (value - self.of_modes(modes, at)).norm_sqr());
        (missed.sum::<f64>() / self.values.iter().map(Complex::norm_sqr).sum::<f64>()).sqrt()
    }

    /// The error in critical depth of `modes`; `None` unless this is a driving point with lines.
    pub fn depth_error(&self, modes: &[Mode]) -> Option<DepthError> {
        let (&lower, &upper) = (self.frequencies.first()?, self.frequencies.last()?);
        // A mode beyond the lines can chatter as well.
        let flanks = modes.iter().flat_map(|mode| {
            let (centre, width) = (mode.frequency(), mode.damping_ratio());
            (-8..=8).map(move |step| centre * (0.25 * f64::from(step) * width).exp())
        });
        let beyond = flanks.filter(|frequency| !(lower..=upper).contains(frequency));
        let grid: Vec<f64> = self.frequencies.iter().copied().chain(beyond).collect();
        let modelled: Vec<Complex> = grid.iter().map(|&at| self.of_modes(modes, at)).collect();
        let reaches = self.reaches(modes);
        let error = |direction: usize| {
            let (measured_line, measured) = reaches[direction]?;
            let (modelled_line, modelled) = reach(&modelled, direction);
            let line = if measured > modelled {
                measured_line
            } else {
                modelled_line
            };
            Some((measured / modelled.max(0.01 * measured) - 1.0, grid[line]))
        };
        let errors = (0..DIRECTIONS).filter_map(error);
        let (worst, frequency) = errors.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))?;
        Some(DepthError {
            at_trough: error(0).map_or(0.0, |(error, _)| error),
            at_lowest_line: error(0).map_or(0.0, |_| {
                let measured = reach(&self.values, 0).1;
                measured / reach(&modelled, 0).1.max(0.01 * measured) - 1.0
            }),
            worst,
            frequency,
        })
    }

    /// The [`reach`] of a driving point in each direction that matters, without its noise.
    pub(super) fn reaches(&self, modes: &[Mode]) -> [Option<(usize, f64)>; DIRECTIONS] {
        let smoothed = self.smoothed(modes);
        let least = LEAST_REACH * peak(&smoothed);
        std::array::from_fn(|direction| {
            Some(reach(&smoothed, direction)).filter(|it| self.output == self.input && it.1 > least)
        })
    }

    /// The curve with less noise, which would otherwise lengthen every reach. Only what the modes
    /// miss is averaged, and over a fraction of a peak's width, so no peak is blunted.
    fn smoothed(&self, modes: &[Mode]) -> Vec<Complex> {
        let modelled = self.frequencies.iter().map(|&at| self.of_modes(modes, at));
        let modelled: &Vec<Complex> = &modelled.collect();
        let damping = modes.iter().map(Mode::damping_ratio).fold(0.02, f64::min);
        let mut sums = vec![Complex::default()];
        for (line, (value, modelled)) in self.values.iter().zip(modelled).enumerate() {
            sums.push(sums[line] + value - modelled);
        }
        let lines = self.frequencies.iter().zip(modelled);
        lines
            .map(|(&frequency, modelled)| {
                let span = 0.3 * damping * frequency;
                let from = self.frequencies.partition_point(|&f| f < frequency - span);
                let to = self.frequencies.partition_point(|&f| f <= frequency + span);
                modelled + (sums[to] - sums[from]) / (to - from) as f64
            })
            .collect()
    }
}

/// How far `value` lies along one of the [`DIRECTIONS`].
pub(super) fn along(value: Complex, direction: usize) -> f64 {
    let (sin, cos) = (PI * direction as f64 / (DIRECTIONS - 1) as f64).sin_cos();
    -value.re * cos - value.im * sin
}

/// The line that lies furthest along one of the [`DIRECTIONS`], and how far.
pub(super) fn reach(values: &[Complex], direction: usize) -> (usize, f64) {
    let line = argmax(values.iter().map(|value| along(*value, direction)));
    (
        line,
        values.get(line).map_or(0.0, |it| along(*it, direction)),
    )
}

pub(super) fn peak(values: &[Complex]) -> f64 {
    values.iter().map(|value| value.norm()).fold(0.0, f64::max)
}

/// The noise on each line, from the fourth differences around it, which a smooth curve lacks.
fn scatter(values: &[Complex]) -> Vec<f64> {
    // The coefficients' squares add up to 70, and the median of a Rayleigh variable is 0.83 of
    // its root mean square.
    let differences: Vec<f64> = (values.windows(5))
        .map(|v| (v[0] + v[4] - (v[1] + v[3]) * 4.0 + v[2] * 6.0).norm() / (0.83 * 70f64.sqrt()))
        .collect();
    (0..values.len())
        .map(|line| {
            let from = line.saturating_sub(NEIGHBOURS + 2);
            median(differences.iter().copied().skip(from).take(2 * NEIGHBOURS))
        })
        .collect()
}
