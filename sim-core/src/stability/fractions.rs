//! A filter of the signal path as partial fractions, each of which has a closed solution.

use crate::linalg::Complex;
use crate::path::Filter;
use crate::support::Support;

/// Poles closer than this, relative to their size, are one repeated pole.
const SAME: f64 = 1e-3;
/// Repeated poles are moved apart until their weights are about this large. Rounding then costs
/// five digits, and the response changes only in the second order of the distance moved.
const LARGEST_WEIGHT: f64 = 1e5;

/// A filter by its roots, in 1/s, and its delay in s.
#[derive(Debug, Clone, Default)]
pub(super) struct Roots {
    poles: Vec<Complex>,
    zeros: Vec<Complex>,
    /// See [`Filter::corners`].
    corners: Vec<f64>,
    pub delay: f64,
}

/// A state z with `z' = pole (z − input)`, which adds `Re(weight (z − input))` to the steady
/// output. One that is complex stands for its conjugate too.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fraction {
    pub pole: Complex,
    pub weight: Complex,
}

impl Fraction {
    /// How many real numbers the state takes.
    pub fn size(&self) -> usize {
        1 + usize::from(self.pole.im != 0.0)
    }
}

impl Roots {
    /// `filter`, followed by a `lag` in s.
    pub fn new(filter: &Filter, lag: f64) -> Self {
        let mut poles: Vec<_> = filter.poles().collect();
        poles.extend((lag > 0.0).then(|| Complex::from(-lag.recip())));
        Self {
            poles,
            zeros: filter.zeros().map(Complex::from).collect(),
            corners: filter.corners().collect(),
            delay: filter.delay(),
        }
    }

    /// The response at the complex frequency `s`, without the delay.
    pub fn response(&self, s: Complex) -> Complex {
        self.numerator(s) / product(&self.poles, s)
    }

    /// One, or with a high-pass zero.
    pub fn static_gain(&self) -> f64 {
        f64::from(self.corners.is_empty())
    }

    fn numerator(&self, s: Complex) -> Complex {
        self.corners
            .iter()
            .fold(product(&self.zeros, s), |all, corner| all * s / corner)
    }

    /// Turns the fastest roots into delay, until at most `most` poles are left, or those of the
    /// high-passes.
    pub fn simplify(&mut self, most: usize) {
        let time = |root: Complex| -root.inv().re;
        let take_fastest = |roots: &mut Vec<Complex>| {
            roots.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
            let count = roots.last().map_or(0, |it| 1 + usize::from(it.im != 0.0));
            let kept = roots.len().saturating_sub(count);
            roots.drain(kept..).map(time).sum::<f64>()
        };
        while self.poles.len() > most.max(self.corners.len()) {
            self.delay += take_fastest(&mut self.poles);
            while self.zeros.len() > self.poles.len().saturating_sub(self.corners.len()) {
                self.delay -= take_fastest(&mut self.zeros);
            }
        }
    }

    /// The fractions, with no pole on a root of which `is_taken` says so.
    pub fn fractions(&self, is_taken: impl Fn(Complex) -> bool) -> Vec<Fraction> {
        let flatten = |pole: &Complex| match pole.im.abs() < 1e-5 * pole.norm() {
            true => Complex::from(pole.re),
            false => *pole,
        };
        let mut left: Vec<_> = self.poles.iter().map(flatten).collect();
        left.retain(|pole| pole.im >= 0.0);
        let mut upper = Vec::with_capacity(left.len());
        while let Some(&first) = left.first() {
            let is_same = |pole: &Complex| {
                (pole - first).norm() < SAME * first.norm() && (pole.im == 0.0) == (first.im == 0.0)
            };
            let times: Vec<_> = left
                .extract_if(.., |it| is_same(it))
                .map(|it| it.inv())
                .collect();
            if let [_] = times[..] {
                upper.push(first * if is_taken(first) { 1.0 + 3e-5 } else { 1.0 });
                continue;
            }
            // Their time constants spread evenly, so that the sum stays.
            let count = times.len() as f64;
            let mean = times.iter().sum::<Complex>() / count;
            let gap = LARGEST_WEIGHT.powf(1.0 / (1.0 - count)).min(1.0 / count);
            let spread = |place: usize| 1.0 + gap * (place as f64 - (count - 1.0) / 2.0);
            upper.extend((0..times.len()).map(|place| (mean * spread(place)).inv()));
        }
        let lower = upper.iter().filter(|it| it.im != 0.0).map(Complex::conj);
        let all: Vec<_> = upper.iter().copied().chain(lower).collect();
        let fraction = |(index, &pole): (usize, &Complex)| {
            let others = product(&all[..index], pole) * product(&all[index + 1..], pole);
            let both = if pole.im == 0.0 { 1.0 } else { 2.0 };
            let weight = self.numerator(pole) / others * both;
            Fraction { pole, weight }
        };
        upper.iter().enumerate().map(fraction).collect()
    }
}

/// The pure delay around the loop of one direction, in s. A sensor's counts as its actuator's,
/// which is exact but for a law that couples two directions whose sensors differ in delay.
pub(super) fn loop_delay(support: &Support, [actuator, sensor]: &[Roots; 2]) -> f64 {
    support.delay + actuator.delay + sensor.delay
}

fn product(roots: &[Complex], s: Complex) -> Complex {
    roots.iter().map(|root| 1.0 - s / root).product()
}

/// `∫ exp(a (time − t)) exp(b t) dt` from 0 to `time`, also where `a` and `b` meet.
pub(super) fn convolution(a: Complex, b: Complex, time: f64) -> Complex {
    let gap = (a - b) * time;
    if gap.norm_sqr() > 1e-4 {
        return ((a * time).exp() - (b * time).exp()) / (a - b);
    }
    let square = gap * gap;
    ((a + b) * (time / 2.0)).exp() * time * (1.0 + square / 24.0 + square * square / 1920.0)
}
