//! A linear filter with a pure delay. Its static gain is one, or with a high-pass zero.

use core::f64::consts::{PI, TAU};

use nalgebra::Complex;
use serde::{Deserialize, Serialize};

use crate::Bounded;

/// The most sections that a filter can have.
pub const MAX_SECTIONS: usize = 14;

/// One factor of a filter. Frequencies are in Hz, and positive.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Section {
    /// `1 / (1 + s/p)`.
    Lag {
        /// p / 2π.
        pole: f64,
    },
    /// `(1 + s/z) / (1 + s/p)`. A few of these follow a roll-off of fractional order.
    LeadLag {
        /// z / 2π.
        zero: f64,
        /// p / 2π.
        pole: f64,
    },
    /// `1 / (1 + 2ζ s/ω + s²/ω²)`.
    SecondOrder {
        /// ω / 2π.
        frequency: f64,
        /// ζ. Positive.
        damping_ratio: f64,
    },
    /// `(s/p) / (1 + s/p)`.
    HighPass {
        /// p / 2π.
        pole: f64,
    },
    /// `(s²/ω²) / (1 + 2ζ s/ω + s²/ω²)`, as of a proof mass.
    SecondOrderHighPass {
        /// ω / 2π.
        frequency: f64,
        /// ζ. Positive.
        damping_ratio: f64,
    },
}

impl Default for Section {
    /// A section that does nothing.
    fn default() -> Self {
        Self::LeadLag {
            zero: 1.0,
            pole: 1.0,
        }
    }
}

impl Section {
    /// The transfer function at `s`, in rad/s.
    pub fn response(&self, s: Complex<f64>) -> Complex<f64> {
        let over = |frequency: f64| s / (TAU * frequency);
        match *self {
            Self::Lag { pole } => (over(pole) + 1.0).inv(),
            Self::LeadLag { zero, pole } => (over(zero) + 1.0) / (over(pole) + 1.0),
            Self::SecondOrder {
                frequency,
                damping_ratio,
            } => (over(frequency) * (over(frequency) + 2.0 * damping_ratio) + 1.0).inv(),
            Self::HighPass { pole } => over(pole) / (over(pole) + 1.0),
            Self::SecondOrderHighPass {
                frequency,
                damping_ratio,
            } => {
                let ratio = over(frequency);
                ratio * ratio / (ratio * (ratio + 2.0 * damping_ratio) + 1.0)
            }
        }
    }

    /// Whether it passes no steady signal.
    pub fn is_high_pass(&self) -> bool {
        matches!(
            self,
            Self::HighPass { .. } | Self::SecondOrderHighPass { .. }
        )
    }

    /// Its poles, in rad/s.
    pub fn poles(&self) -> Bounded<Complex<f64>, 2> {
        match *self {
            Self::Lag { pole } | Self::LeadLag { pole, .. } | Self::HighPass { pole } => {
                [Complex::from(-TAU * pole)].into_iter().collect()
            }
            Self::SecondOrder {
                frequency,
                damping_ratio: zeta,
            }
            | Self::SecondOrderHighPass {
                frequency,
                damping_ratio: zeta,
            } => {
                let root = libm::sqrt((1.0 - zeta * zeta).abs());
                let apart = if zeta < 1.0 {
                    Complex::new(0.0, root)
                } else {
                    root.into()
                };
                [apart - zeta, -apart - zeta]
                    .map(|it| it * (TAU * frequency))
                    .into()
            }
        }
    }

    fn mean_delay(&self) -> f64 {
        let time = |frequency: f64| 1.0 / (TAU * frequency);
        match *self {
            Self::Lag { pole } => time(pole),
            Self::LeadLag { zero, pole } => time(pole) - time(zero),
            Self::SecondOrder {
                frequency,
                damping_ratio,
            } => 2.0 * damping_ratio * time(frequency),
            Self::HighPass { .. } | Self::SecondOrderHighPass { .. } => 0.0,
        }
    }

    fn is_valid(&self) -> bool {
        let [one, other] = match *self {
            Self::Lag { pole } | Self::HighPass { pole } => [pole; 2],
            Self::LeadLag { zero, pole } => [zero, pole],
            Self::SecondOrder {
                frequency,
                damping_ratio,
            }
            | Self::SecondOrderHighPass {
                frequency,
                damping_ratio,
            } => [frequency, damping_ratio],
        };
        [one, other].iter().all(|it| it.is_finite() && *it > 0.0)
    }
}

/// A chain of [`Section`]s and a pure delay. The default passes a signal as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    sections: Bounded<Section, MAX_SECTIONS>,
    delay: f64,
}

impl Filter {
    /// A filter with no delay, or `None` if there are more than [`MAX_SECTIONS`].
    pub fn new(sections: &[Section]) -> Option<Self> {
        let sections = Bounded::try_from(sections).ok()?;
        Some(Self {
            sections,
            delay: 0.0,
        })
    }

    /// A Butterworth low-pass whose gain has fallen by 3 dB at `bandwidth` Hz, or `None` if the
    /// `order` takes too many sections.
    pub fn butterworth(bandwidth: f64, order: usize) -> Option<Self> {
        let pairs = (0..order / 2).map(|pair| Section::SecondOrder {
            frequency: bandwidth,
            damping_ratio: libm::sin(PI * (pair as f64 + 0.5) / order as f64),
        });
        let single = (order % 2 == 1).then_some(Section::Lag { pole: bandwidth });
        pairs
            .chain(single)
            .try_fold(Self::default(), Self::followed_by)
    }

    /// What is left of a displacement whose acceleration is integrated twice: a Butterworth
    /// high-pass at `corner` Hz. It is of the third order, so that an offset leaves nothing.
    pub fn integration(corner: f64) -> Self {
        let pair = Section::SecondOrderHighPass {
            frequency: corner,
            damping_ratio: 0.5,
        };
        Self::new(&[Section::HighPass { pole: corner }, pair]).unwrap_or_default()
    }

    /// Its high-passes alone, and all the rest of it.
    pub fn split(&self) -> [Self; 2] {
        let part = |high: bool| Self {
            sections: self
                .sections
                .iter()
                .copied()
                .filter(|section| section.is_high_pass() == high)
                .collect(),
            delay: if high { 0.0 } else { self.delay },
        };
        [part(true), part(false)]
    }

    /// Whether it passes no steady signal.
    pub fn is_blind(&self) -> bool {
        self.sections.iter().any(Section::is_high_pass)
    }

    /// For each of its zeros at rest, the ω in rad/s of the factor `s/ω`.
    pub fn corners(&self) -> impl Iterator<Item = f64> {
        self.sections.iter().flat_map(|section| match *section {
            Section::HighPass { pole } => core::iter::repeat_n(TAU * pole, 1),
            Section::SecondOrderHighPass { frequency, .. } => {
                core::iter::repeat_n(TAU * frequency, 2)
            }
            _ => core::iter::repeat_n(0.0, 0),
        })
    }

    /// The same sections with a pure `delay` in s.
    #[must_use]
    pub fn with_delay(self, delay: f64) -> Self {
        Self { delay, ..self }
    }

    /// This filter with one more section, or `None` if there is no room.
    pub fn followed_by(mut self, section: Section) -> Option<Self> {
        self.sections.try_push(section).is_none().then_some(self)
    }

    /// This filter and then `next`, or `None` if there is no room.
    pub fn then(self, next: &Self) -> Option<Self> {
        let delayed = self.with_delay(self.delay + next.delay);
        next.sections
            .iter()
            .copied()
            .try_fold(delayed, Self::followed_by)
    }

    /// The sections.
    pub fn sections(&self) -> &[Section] {
        &self.sections
    }

    /// The pure delay, in s.
    pub fn delay(&self) -> f64 {
        self.delay
    }

    /// By how much a slow signal comes late, in s: the pure delay and the sections' lags. A
    /// high-pass counts for nothing.
    pub fn mean_delay(&self) -> f64 {
        self.delay + self.sections.iter().map(Section::mean_delay).sum::<f64>()
    }

    /// Whether it passes a signal as it is.
    pub fn is_ideal(&self) -> bool {
        *self == Self::default()
    }

    /// Whether it is stable and causal.
    pub fn is_valid(&self) -> bool {
        self.delay.is_finite() && self.delay >= 0.0 && self.sections.iter().all(Section::is_valid)
    }

    /// The transfer function at `s`, in rad/s, with the delay.
    pub fn response(&self, s: Complex<f64>) -> Complex<f64> {
        let (size, angle) = (libm::exp(-s.re * self.delay), -s.im * self.delay);
        let delayed = Complex::new(libm::cos(angle), libm::sin(angle)) * size;
        self.sections
            .iter()
            .fold(delayed, |product, it| product * it.response(s))
    }

    /// The poles, in rad/s.
    pub fn poles(&self) -> impl Iterator<Item = Complex<f64>> {
        self.sections.iter().flat_map(Section::poles)
    }

    /// The zeros other than those at rest, in rad/s. All are real.
    pub fn zeros(&self) -> impl Iterator<Item = f64> {
        self.sections.iter().filter_map(|section| match section {
            Section::LeadLag { zero, .. } => Some(-TAU * zero),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_butterworth_filter_has_its_closed_form_gain() {
        for order in 1..=8 {
            let filter = Filter::butterworth(15e3, order).unwrap();
            assert_eq!(filter.poles().count(), order);
            for ratio in [0.0, 0.3, 1.0, 2.5_f64] {
                let power = filter
                    .response(Complex::new(0.0, TAU * 15e3 * ratio))
                    .norm_sqr();
                assert!((power * (1.0 + ratio.powi(2 * order as i32)) - 1.0).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn the_mean_delay_is_the_slope_of_the_phase() {
        let eddy = Section::LeadLag {
            zero: 9e3,
            pole: 4e3,
        };
        let filter = Filter::butterworth(5e3, 3)
            .unwrap()
            .followed_by(eddy)
            .unwrap()
            .with_delay(7e-6);
        let phase = filter.response(Complex::new(0.0, 1.0)).im;
        assert!((-phase / filter.mean_delay() - 1.0).abs() < 1e-6);
    }
}
