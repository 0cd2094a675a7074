//! A model that is being fitted: its parameters, and its response with the derivative by each.

use std::f64::consts::TAU;

use crate::linalg::Complex;
use crate::path::{Filter, Section};
use crate::structure::Mode;
use crate::{Axis, Vec3};

/// One factor of a path. Its parameters are the logarithms of its frequencies in rad/s, and of
/// its damping ratio.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Factor {
    Lag([f64; 1]),
    /// The zero, then the pole.
    LeadLag([f64; 2]),
    /// A filter's pair of poles: the frequency, then the damping ratio.
    SecondOrder([f64; 2]),
    /// The same, free to be as sharp as a mode.
    Resonance([f64; 2]),
    /// `1 / (1 + √(s/ω))`, which tells how the response goes on below the lowest line.
    HalfOrder([f64; 1]),
}

impl Factor {
    pub fn parameters(&mut self) -> &mut [f64] {
        match self {
            Self::Lag(it) | Self::HalfOrder(it) => it,
            Self::LeadLag(it) | Self::SecondOrder(it) | Self::Resonance(it) => it,
        }
    }

    /// The same with its parameters no longer logarithms, as [`Self::response`] needs them.
    fn plain(mut self) -> Self {
        self.parameters()
            .iter_mut()
            .for_each(|parameter| *parameter = parameter.exp());
        self
    }

    /// The response at `omega` rad/s. Appends the derivatives of its logarithm to `slopes`.
    #[inline]
    fn response(&self, omega: f64, slopes: Option<&mut Vec<Complex>>) -> Complex {
        let lag = |part: Complex| {
            let response = (part + 1.0).inv();
            (response, part * response)
        };
        let (response, first, second) = match *self {
            Self::Lag([pole]) => {
                let (response, slope) = lag(Complex::new(0.0, omega / pole));
                (response, slope, None)
            }
            Self::HalfOrder([corner]) => {
                let root = (omega.abs() / corner / 2.0).sqrt();
                let (response, slope) = lag(Complex::new(root, root.copysign(omega)));
                (response, slope * 0.5, None)
            }
            Self::LeadLag([zero, pole]) => {
                let (response, slope) = lag(Complex::new(0.0, omega / pole));
                let lead = Complex::new(1.0, omega / zero);
                let by_zero = if slopes.is_some() {
                    lead.inv() - 1.0
                } else {
                    lead
                };
                (response * lead, by_zero, Some(slope))
            }
            Self::SecondOrder([frequency, zeta]) | Self::Resonance([frequency, zeta]) => {
                let (response, by_frequency, by_damping) = oscillator(omega / frequency, zeta);
                (response, by_frequency, Some(by_damping))
            }
        };
        if let Some(slopes) = slopes {
            slopes.push(first);
            slopes.extend(second);
        }
        response
    }

    /// The sections that stand for it.
    pub fn filter(self) -> Filter {
        let section = match self.plain() {
            Self::HalfOrder([corner]) => return Filter::eddy_currents(corner / TAU),
            Self::Lag([pole]) => Section::Lag { pole: pole / TAU },
            Self::LeadLag([zero, pole]) => Section::LeadLag {
                zero: zero / TAU,
                pole: pole / TAU,
            },
            Self::SecondOrder([frequency, damping_ratio])
            | Self::Resonance([frequency, damping_ratio]) => Section::SecondOrder {
                frequency: frequency / TAU,
                damping_ratio,
            },
        };
        Filter::new(&[section]).unwrap_or_default()
    }

    pub fn of(section: &Section) -> Self {
        let ln = |frequency: f64| (TAU * frequency).ln();
        match *section {
            Section::Lag { pole } => Self::Lag([ln(pole)]),
            Section::LeadLag { zero, pole } => Self::LeadLag([ln(zero), ln(pole)]),
            Section::SecondOrder {
                frequency,
                damping_ratio,
            } => Self::SecondOrder([ln(frequency), damping_ratio.ln()]),
            Section::HighPass { .. } | Section::SecondOrderHighPass { .. } => {
                unreachable!("a high-pass is known, and never fitted")
            }
        }
    }
}

/// `1 / (1 − r² + 2iζr)` at the frequency ratio r, and the derivatives of its logarithm by the
/// logarithms of the natural frequency and of ζ.
#[inline]
fn oscillator(ratio: f64, zeta: f64) -> (Complex, Complex, Complex) {
    let damping = Complex::new(0.0, 2.0 * zeta * ratio);
    let response = (damping + (1.0 - ratio * ratio)).inv();
    (
        response,
        (damping - 2.0 * ratio * ratio) * response,
        -damping * response,
    )
}

/// A real mode.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Resonator {
    /// The logarithms of its frequency in rad/s and of its damping ratio.
    pub pole: [f64; 2],
    /// Its shape over the root of its stiffness, in √(m/N).
    pub shape: Vec3,
}

impl Resonator {
    /// The mode, with a shape whose largest part is 1.
    pub fn mode(&self) -> Mode {
        let [omega, zeta] = self.pole.map(f64::exp);
        let largest = self
            .shape
            .0
            .into_iter()
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))
            .unwrap_or(1.0);
        let shape = self
            .shape
            .map(|it| if it == 0.0 { 0.0 } else { it / largest });
        Mode::from_frequency(omega / TAU, zeta, (largest * omega).powi(-2), shape)
    }
}

/// The path along one axis.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Chain {
    pub axis: Axis,
    /// In s, beyond the loop's latency; negative if the loop allows for too much.
    pub delay: f64,
    pub factors: Vec<Factor>,
}

/// Modes, and a path along each axis that they are fitted in.
///
/// Its parameters are in this order: for each mode its pole and its shape along each chain's
/// axis; then for each chain its delay and its factors.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Candidate {
    pub modes: Vec<Resonator>,
    pub chains: Vec<Chain>,
}

/// A frequency that sampling folds onto a line.
#[derive(Debug, Clone, Copy)]
pub(super) struct Alias {
    /// In rad/s; negative for every other one.
    pub omega: f64,
    /// The response of the hold, the lag and any known filter.
    pub known: Complex,
    /// The receptance of the modes that are not fitted.
    pub others: Complex,
}

impl Candidate {
    /// Visits each parameter, with the range that it must keep to.
    pub fn visit(&mut self, bounds: &Bounds, mut visit: impl FnMut(&mut f64, (f64, f64))) {
        for mode in &mut self.modes {
            visit(&mut mode.pole[0], bounds.modes);
            // The lines say nothing of the damping of a mode above them.
            let least: f64 = if mode.pole[0] > bounds.heard {
                0.05
            } else {
                1e-5
            };
            visit(&mut mode.pole[1], (least.ln(), bounds.most_damping.ln()));
            for chain in &self.chains {
                visit(&mut mode.shape[chain.axis], (f64::MIN, f64::MAX));
            }
        }
        for chain in &mut self.chains {
            visit(&mut chain.delay, bounds.delay);
            for factor in &mut chain.factors {
                let second = match factor {
                    Factor::SecondOrder(_) => (0.18f64.ln(), 5f64.ln()),
                    Factor::Resonance(_) => (1e-3f64.ln(), 5f64.ln()),
                    _ => bounds.path,
                };
                let first = match factor {
                    Factor::HalfOrder(_) => (bounds.path.0, bounds.path.1 + 8.0),
                    _ => bounds.path,
                };
                factor
                    .parameters()
                    .iter_mut()
                    .zip([first, second])
                    .for_each(|(it, range)| visit(it, range));
            }
        }
    }

    /// The same with no logarithms, ready for [`Plain::response`].
    pub fn plain(&self) -> Plain {
        let mut plain = self.clone();
        plain
            .modes
            .iter_mut()
            .for_each(|mode| mode.pole = mode.pole.map(f64::exp));
        let factors = plain.chains.iter_mut().flat_map(|chain| &mut chain.factors);
        factors.for_each(|it| *it = it.plain());
        Plain(plain, Vec::new())
    }
}

/// Where parameters may lie. Frequencies are logarithms of rad/s.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bounds {
    pub modes: (f64, f64),
    /// The highest line.
    pub heard: f64,
    pub path: (f64, f64),
    pub delay: (f64, f64),
    pub most_damping: f64,
}

/// A candidate whose parameters are not logarithms, and room to work in.
pub(super) struct Plain(Candidate, Vec<Complex>);

impl Plain {
    /// The response of the path along the first chain at `omega` rad/s, without its delay.
    pub fn path(&self, omega: f64) -> Complex {
        self.0.chains[0]
            .factors
            .iter()
            .map(|factor| factor.response(omega, None))
            .product()
    }

    /// The sampled response. Adds to `slopes`, unless that is empty, its derivative by each
    /// parameter; for those, the two strongest aliases are enough.
    pub fn response(
        &mut self,
        output: Axis,
        input: Axis,
        aliases: &[Alias],
        slopes: &mut [Complex],
    ) -> Complex {
        let Self(Candidate { modes, chains }, of_path) = self;
        let place = chains
            .iter()
            .position(|chain| chain.axis == output)
            .unwrap_or(0);
        let per_mode = 2 + chains.len();
        let before = chains[..place].iter_mut();
        let skipped: usize = before
            .map(|it| {
                1 + it
                    .factors
                    .iter_mut()
                    .map(|factor| factor.parameters().len())
                    .sum::<usize>()
            })
            .sum();
        let chain = &chains[place];
        let mut total = Complex::default();
        for (
            number,
            &Alias {
                omega,
                known,
                others,
            },
        ) in aliases.iter().enumerate()
        {
            let wanted = number < 2 && !slopes.is_empty();
            of_path.clear();
            of_path.push(Complex::new(0.0, -omega));
            let mut path = known * Complex::cis(-omega * chain.delay);
            for factor in &chain.factors {
                path *= factor.response(omega, wanted.then_some(&mut *of_path));
            }
            let mut sum = others * path;
            for (index, Resonator { pole, shape }) in modes.iter().enumerate() {
                let (own, by_frequency, by_damping) = oscillator(omega / pole[0], pole[1]);
                let (own, size) = (own * path, shape[output] * shape[input]);
                sum += own * size;
                if wanted {
                    let slopes = &mut slopes[index * per_mode..][..per_mode];
                    slopes[0] += own * by_frequency * size;
                    slopes[1] += own * by_damping * size;
                    for (slope, Chain { axis, .. }) in slopes[2..].iter_mut().zip(&*chains) {
                        let partner = |one, other| if *axis == one { shape[other] } else { 0.0 };
                        *slope += own * (partner(output, input) + partner(input, output));
                    }
                }
            }
            if wanted {
                let slopes = &mut slopes[modes.len() * per_mode + skipped..];
                slopes
                    .iter_mut()
                    .zip(&*of_path)
                    .for_each(|(slope, share)| *slope += sum * share);
            }
            total += sum;
        }
        total
    }
}
