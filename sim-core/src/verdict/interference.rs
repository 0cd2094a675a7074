//! What is steady in the signal and yet does not repeat with the teeth: a sensor's drift, mains
//! hum, and runout that nobody declared.
//!
//! The cut answers each with a force, which spreads it to sidebands that can lie on the resonance
//! and be as large as the tap. Seen once a stride, all sidebands of one tone turn by the same known
//! angle. So the fit takes such tones as inputs, of any shape, wherever they explain what the
//! motion itself does not.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use crate::linalg::Complex;

/// The mains of any country, with their strongest harmonics, in Hz.
const MAINS: [f64; 8] = [50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 250.0, 300.0];
/// The share by which the mains may be off their frequency.
const MAINS_TOLERANCE: f64 = 0.005;
/// An input must explain as much of the misfit as this many steps hold on average.
const SIGNIFICANT: f64 = 12.0;
/// Once one is found, others are likely, and each has a smaller share.
const LIKELY: f64 = 7.0;

/// A tone that may be in the snapshots.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tone {
    /// By how much it turns from one snapshot to the next, and how far off that may be, in rad.
    pub angle: f64,
    pub tolerance: f64,
}

impl Tone {
    /// Those of snapshots `stride` seconds apart, of which `turn` make a turn of the spindle.
    pub fn all(stride: f64, turn: usize) -> Vec<Self> {
        let spindle = (0..=turn / 2).map(|harmonic| (TAU * harmonic as f64 / turn as f64, 0.0));
        let mains = MAINS.map(|frequency| (TAU * frequency * stride, MAINS_TOLERANCE));
        let tone = |(angle, share): (f64, f64)| Self {
            angle,
            tolerance: share * angle,
        };
        // A flip's own multiplier lies on the negative axis, and is far likelier there than hum.
        let mains = mains.into_iter().filter(|(angle, _)| angle.cos() > -0.995);
        spindle.chain(mains).map(tone).collect()
    }

    /// Its multiplier, with no negative imaginary part.
    pub fn multiplier(&self) -> Complex {
        Complex::new(self.angle.cos(), self.angle.sin().abs())
    }
}

/// A tone as an input of the fit.
#[derive(Debug, Clone, Copy)]
pub(super) struct Input {
    pub tone: Tone,
    /// Whether it grows in proportion to time. Beside the plain tone, that is a small error in its
    /// frequency.
    ramp: bool,
}

impl Input {
    /// The ramp of a plain tone whose frequency is not exactly known.
    fn ramp(&self) -> Option<Self> {
        (!self.ramp && self.tone.tolerance > 0.0).then_some(Self {
            ramp: true,
            ..*self
        })
    }

    /// Its two phases at the steps with these `numbers`, each over its `scale`.
    fn waves(&self, numbers: &[u64], scales: &[f64]) -> [Vec<f64>; 2] {
        [f64::cos, f64::sin].map(|wave| {
            let at = |(number, scale): (&u64, &f64)| {
                let time = (number - numbers[0]) as f64;
                let value = wave(self.tone.angle * time) * if self.ramp { time } else { 1.0 };
                // A tone that changes its sign with each step has one phase, and rounding.
                if value.abs() < 1e-9 {
                    0.0
                } else {
                    value / scale
                }
            };
            numbers.iter().zip(scales).map(at).collect()
        })
    }
}

/// Orthonormal series over the steps.
#[derive(Default)]
pub(super) struct Span(Vec<Vec<f64>>);

impl Span {
    /// That of `inputs` at the steps with these `numbers`, each over its `scale`.
    pub fn of(inputs: &[Input], numbers: &[u64], scales: &[f64]) -> Self {
        let mut span = Self::default();
        let waves = inputs.iter().flat_map(|input| input.waves(numbers, scales));
        waves.for_each(|wave| span.add(wave));
        span
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Takes what lies in the span out of each row of `data`.
    pub fn remove_from(&self, data: &mut DMatrix<f64>) {
        if let Some(first) = self.0.first() {
            let basis = DMatrix::from_vec(first.len(), self.len(), self.0.concat());
            *data -= &*data * &basis * basis.transpose();
        }
    }

    fn add(&mut self, mut series: Vec<f64>) {
        let size = dot(&series, &series);
        self.reject(&mut series, 0);
        let left = dot(&series, &series);
        if left > 1e-10 * size {
            self.0
                .push(series.iter().map(|it| it / left.sqrt()).collect());
        }
    }

    /// Takes the span's series from the `first` on out of `series`.
    fn reject(&self, series: &mut [f64], first: usize) {
        for basis in &self.0[first..] {
            let overlap = dot(basis, series);
            series
                .iter_mut()
                .zip(basis)
                .for_each(|(it, basis)| *it -= overlap * basis);
        }
    }
}

/// Adds to `chosen` the `tones` that help to explain each row of `after` beyond what the rows of `before` do. A
/// column is the step with that one of the `numbers`, over its `scale`.
pub(super) fn choose(
    chosen: &mut Vec<Input>,
    tones: &[Tone],
    [before, after]: [Vec<Vec<f64>>; 2],
    numbers: &[u64],
    scales: &[f64],
) {
    let mut span = Span::of(chosen, numbers, scales);
    before.into_iter().for_each(|row| span.add(row));
    let (mut misfits, mut rejected) = (after, 0);
    let candidate = |input: Input| (input, input.waves(numbers, scales));
    let plain = tones.iter().map(|&tone| Input { tone, ramp: false });
    let mut candidates: Vec<_> = plain
        .chain(chosen.iter().filter_map(Input::ramp))
        .map(candidate)
        .collect();
    loop {
        let known = span.len();
        misfits
            .iter_mut()
            .for_each(|row| span.reject(row, rejected));
        rejected = known;
        let steps = if chosen.is_empty() {
            SIGNIFICANT
        } else {
            LIKELY
        };
        let mut best = (steps / numbers.len().saturating_sub(known) as f64)
            * misfits.iter().map(|row| dot(row, row)).sum::<f64>();
        let mut winner = None;
        for (index, (_, waves)) in candidates.iter().enumerate() {
            waves.iter().for_each(|wave| span.add(wave.clone()));
            let explained = |new: Vec<f64>| {
                misfits
                    .iter()
                    .map(|row| dot(row, &new).powi(2))
                    .sum::<f64>()
            };
            let gain = span.0.drain(known..).map(explained).sum();
            if gain > best {
                (best, winner) = (gain, Some(index));
            }
        }
        let Some((input, waves)) = winner.map(|index| candidates.swap_remove(index)) else {
            return;
        };
        waves.into_iter().for_each(|wave| span.add(wave));
        candidates.extend(input.ramp().map(candidate));
        chosen.push(input);
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
