//! Choosing the support's settings: here the P law's gain and period, and with a [`Search`] those
//! of any law, within what the actuator can give.

mod contact;
mod descent;
mod goal;
mod laws;
mod robust;
mod simplex;
mod surrogate;
mod transients;

use goal::SEARCH_TOLERANCE;
pub use goal::{Case, Goal};
pub use laws::{BANK_TRIALS, DAMPER_TRIALS, Effort, Room, Search};

pub use robust::idle_bank;

use super::{Options, Refusal, Supported, System};

use crate::linalg::Complex;
use crate::support::Support;

/// A choice for the support.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Setting {
    /// P.
    pub gain: f64,
    /// h, in s.
    pub period: f64,
}

/// A structure whose support is still to be chosen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tunable {
    /// The structure. Of its support, if it has one, the direction and the sensor are kept.
    pub system: Supported,
    /// The least delay that the loop can give, in s: its latency, if that is not compensated.
    pub least_delay: f64,
    /// How much later than planned the force arrives, in s.
    pub extra_delay: f64,
}

impl Tunable {
    /// The structure with the support at `setting`.
    pub fn with(&self, Setting { gain, period }: Setting) -> Supported {
        let support = self.system.support.unwrap_or(Support::new(gain, period));
        let delay = (period.max(self.least_delay) + self.extra_delay).max(0.0);
        Supported {
            support: Some(Support {
                gain,
                period,
                delay,
                ..support
            }),
            ..self.system
        }
    }

    /// The least gain that keeps a static `stiffness` in N/m along the support, even if every
    /// natural frequency is lower by a relative `uncertainty`.
    pub fn least_gain(&self, stiffness: f64, uncertainty: f64) -> f64 {
        let at = |gain| {
            self.with(Setting { gain, period: 1.0 })
                .detuned(-uncertainty, 0.0)
                .static_stiffness()
        };
        at(0.0)
            .zip(at(1.0))
            .map_or(1.0, |(none, own)| (stiffness - none) / (own - none))
    }

    /// As [`Tuner::decay_rate`].
    pub fn decay_rate(&self, setting: Setting) -> Result<f64, Refusal> {
        Tuner::from(*self).decay_rate(setting)
    }

    /// As [`Tuner::fastest_gain`].
    pub fn fastest_gain(&self, period: f64, gains: (f64, f64)) -> Result<(Setting, f64), Refusal> {
        Tuner::from(*self).fastest_gain(period, gains)
    }

    /// As [`Tuner::fastest_settling`].
    pub fn fastest_settling(
        &self,
        periods: (f64, f64),
        gains: (f64, f64),
    ) -> Result<(Setting, f64), Refusal> {
        Tuner::from(*self).fastest_settling(periods, gains)
    }
}

/// A [`Tunable`] structure with the signal path and the second direction of a [`System`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Tuner {
    /// The structure and the loop's timing.
    pub tunable: Tunable,
    system: System,
}

impl From<Tunable> for Tuner {
    fn from(tunable: Tunable) -> Self {
        Self::new(
            &tunable.system.into(),
            tunable.least_delay,
            tunable.extra_delay,
        )
    }
}

impl Tuner {
    /// `system` under the P law, whatever its own, with the delays in s of a [`Tunable`].
    pub fn new(system: &System, least_delay: f64, extra_delay: f64) -> Self {
        Self {
            tunable: Tunable {
                system: system.supported,
                least_delay,
                extra_delay,
            },
            system: System {
                law: None,
                ..*system
            },
        }
    }

    /// The system with the support at `setting`.
    pub fn with(&self, setting: Setting) -> System {
        System {
            supported: self.tunable.with(setting),
            ..self.system
        }
    }

    /// How fast the slowest motion decays without a cut, in 1/s. Negative if it grows.
    pub fn decay_rate(&self, setting: Setting) -> Result<f64, Refusal> {
        let multipliers = self.with(setting).control_multipliers(None)?;
        let slowest = multipliers.first().ok_or(Refusal::Invalid(
            "no mode moves along the support's direction",
        ))?;
        Ok(-slowest.norm().ln() / setting.period)
    }

    /// The gain within `gains` that settles fastest at `period`, and its decay rate in 1/s.
    pub fn fastest_gain(&self, period: f64, gains: (f64, f64)) -> Result<(Setting, f64), Refusal> {
        self.gain_after(period, gains, 50)
    }

    fn gain_after(
        &self,
        period: f64,
        gains: (f64, f64),
        steps: usize,
    ) -> Result<(Setting, f64), Refusal> {
        let (gain, rate) = maximise(&spread(gains, 24), steps, &mut |gain, _| {
            self.decay_rate(Setting { gain, period })
        })?;
        Ok((Setting { gain, period }, rate))
    }

    /// The setting within `periods` and `gains` that settles fastest, and its decay rate in 1/s.
    pub fn fastest_settling(
        &self,
        periods: (f64, f64),
        gains: (f64, f64),
    ) -> Result<(Setting, f64), Refusal> {
        let grid: Vec<f64> = (0..=48)
            .map(|index| periods.0 * (periods.1 / periods.0).powf(f64::from(index) / 48.0))
            .collect();
        let (period, _) = maximise(&grid, 20, &mut |period, _| {
            Ok(self.gain_after(period, gains, 30)?.1)
        })?;
        let (found, rate) = self.fastest_gain(period, gains)?;
        let allowed = |it: &Setting| {
            (periods.0..=periods.1).contains(&it.period) && (gains.0..=gains.1).contains(&it.gain)
        };
        if let Some(exact) = self.triple_root(found).filter(allowed) {
            let exact_rate = self.decay_rate(exact)?;
            // Rounding alone moves a triple root by its cube root.
            if exact_rate > rate * (1.0 - 1e-4) {
                return Ok((exact, exact_rate));
            }
        }
        Ok((found, rate))
    }

    /// The setting near `start` at which the three slowest multipliers coincide. The optimum is
    /// usually that cusp, which a search only approaches; the moments of the three are smooth.
    fn triple_root(&self, start: Setting) -> Option<Setting> {
        let moments = |gain: f64, period: f64| {
            let multipliers = self
                .with(Setting { gain, period })
                .control_multipliers(None)
                .ok()?;
            let three = multipliers.get(..3)?;
            let mean = three.iter().sum::<Complex>() / 3.0;
            Some([2, 3].map(|power| {
                three
                    .iter()
                    .map(|it| (it - mean).powi(power).re)
                    .sum::<f64>()
            }))
        };
        const STEP: f64 = 1e-7;
        let Setting {
            mut gain,
            mut period,
        } = start;
        for _ in 0..12 {
            let here = moments(gain, period)?;
            let slope = |there: [f64; 2]| [0, 1].map(|index| (there[index] - here[index]) / STEP);
            let (a, b) = (
                slope(moments(gain + STEP, period)?),
                slope(moments(gain, period * (1.0 + STEP))?),
            );
            let determinant = a[0] * b[1] - a[1] * b[0];
            let change = [
                here[0] * b[1] - here[1] * b[0],
                a[0] * here[1] - a[1] * here[0],
            ]
            .map(|it| it / determinant);
            (gain, period) = (gain - change[0], period * (1.0 - change[1]));
            if change[0].abs() + change[1].abs() < 1e-11 {
                return Some(Setting { gain, period });
            }
        }
        None
    }
}

impl Goal {
    /// The gain within `gains` whose worst critical depth at `period` is greatest, and roughly
    /// that depth, in m. A gain counts as 0 if the method has no equivalent oscillator for it, or
    /// if vibration dies out too far between teeth to follow.
    pub fn best_gain(
        &self,
        tunable: &Tunable,
        period: f64,
        gains: (f64, f64),
    ) -> Result<(Setting, f64), Refusal> {
        self.best_gain_of(&Tuner::from(*tunable), period, gains)
    }

    /// The same with a signal path or a second direction.
    pub fn best_gain_of(
        &self,
        tuner: &Tuner,
        period: f64,
        gains: (f64, f64),
    ) -> Result<(Setting, f64), Refusal> {
        let options = Options {
            tolerance: self.options.tolerance.max(SEARCH_TOLERANCE),
            ..self.options
        };
        let mut cases = self.corners(&tuner.system);
        let mut depth = |gain, floor| match self.worst_above(
            &tuner.with(Setting { gain, period }),
            &mut cases,
            options,
            floor,
            false,
        ) {
            Err(Refusal::NoEquivalent(_) | Refusal::DiesOut { .. }) => Ok(0.0),
            other => other,
        };
        let (gain, depth) = maximise(&spread(gains, 20), 9, &mut depth)?;
        Ok((Setting { gain, period }, depth))
    }
}

/// `count` steps across a range of gains, closer at the low end, where the support acts most.
fn spread((low, high): (f64, f64), count: u8) -> Vec<f64> {
    (0..=count)
        .map(|index| low + (high - low) * (f64::from(index) / f64::from(count)).powf(1.5))
        .collect()
}

/// The place and the height of the highest point of `function`: the best of an ascending `grid`,
/// improved by so many golden-section `steps`. The function is told the height to beat, and need
/// not be exact below it.
fn maximise(
    grid: &[f64],
    steps: usize,
    function: &mut dyn FnMut(f64, f64) -> Result<f64, Refusal>,
) -> Result<(f64, f64), Refusal> {
    let (mut index, mut height) = (0, f64::NEG_INFINITY);
    // A coarse pass first sets a high bar early.
    let order = (0..grid.len())
        .filter(|it| it % 4 == 2)
        .chain((0..grid.len()).filter(|it| it % 4 != 2));
    for candidate in order {
        let value = function(grid[candidate], height)?;
        if value > height {
            (index, height) = (candidate, value);
        }
    }
    let (mut low, mut best, mut high) = (
        grid[index.saturating_sub(1)],
        grid[index],
        grid[(index + 1).min(grid.len() - 1)],
    );
    for _ in 0..steps {
        let far = if best - low > high - best { low } else { high };
        let mut other = best + 0.381_966 * (far - best);
        let value = function(other, height)?;
        if value > height {
            (best, other, height) = (other, best, value);
        }
        *if other < best { &mut low } else { &mut high } = other;
    }
    Ok((best, height))
}
