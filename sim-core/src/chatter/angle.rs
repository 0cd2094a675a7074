//! A record taken again at equal steps of the spindle's angle, so that its harmonics stay sharp
//! while the speed wanders.

use std::f64::consts::PI;
use std::ops::Range;

/// The samples that make each new one, and the places between two samples that are told apart.
const TAPS: usize = 24;
const PLACES: usize = 1024;
/// Above this share of the sample rate, the interpolation makes images.
const USABLE: f64 = 0.44;

/// A record over the spindle's angle.
pub(super) struct ByAngle {
    pub values: Vec<f64>,
    /// Where each value lies in the record, in samples.
    places: Vec<f64>,
    /// The values in a turn: a multiple of the teeth.
    pub per_turn: usize,
    /// The highest multiple of the spindle's frequency that the record holds.
    pub highest_order: f64,
    sample_period: f64,
}

impl ByAngle {
    /// Resamples `signal`. The spindle makes the `speeds`, in turns a second, at their times in s,
    /// and changes evenly between them.
    pub fn new(signal: &[f64], sample_period: f64, speeds: &[(f64, f64)], teeth: usize) -> Self {
        let slowest = speeds
            .iter()
            .map(|speed| speed.1)
            .fold(f64::INFINITY, f64::min);
        let fastest = speeds.iter().map(|speed| speed.1).fold(0.0, f64::max);
        // The margin keeps the images of what is usable from folding back onto it.
        let least = (1.0 - USABLE) / (0.5 * slowest * sample_period);
        let per_turn = (least.ceil() as usize).next_multiple_of(teeth);
        let kernel = kernel();
        let (mut values, mut places) = (Vec::new(), Vec::new());
        let (mut place, mut next) = ((TAPS / 2 - 1) as f64, 0);
        while let Some(around) = signal
            .get(place as usize + 1 - TAPS / 2..)
            .and_then(|it| it.get(..TAPS))
        {
            let weights = &kernel[(place.fract() * PLACES as f64).round() as usize];
            values.push(around.iter().zip(weights).map(|(a, b)| a * b).sum());
            places.push(place);
            let time = place * sample_period;
            while speeds.get(next).is_some_and(|it| it.0 <= time) {
                next += 1;
            }
            let (before, after) = (speeds[next.max(1) - 1], speeds[next.min(speeds.len() - 1)]);
            let slope = (after.1 - before.1) / (after.0 - before.0).max(f64::MIN_POSITIVE);
            let speed = before.1 + slope * (time - before.0);
            place += 1.0 / (speed * sample_period * per_turn as f64);
        }
        Self {
            values,
            places,
            per_turn,
            highest_order: USABLE / (fastest * sample_period),
            sample_period,
        }
    }

    /// The share of a turn from one value to the next. With it as the sample period, a frequency
    /// is a multiple of the spindle's: an *order*.
    pub fn step(&self) -> f64 {
        (self.per_turn as f64).recip()
    }

    /// The record's sample rate as an order, at a `speed` in turns a second.
    pub fn sampling_order(&self, speed: f64) -> f64 {
        (speed * self.sample_period).recip()
    }

    /// The time of a value, in s.
    pub fn time(&self, index: usize) -> f64 {
        self.places[index.min(self.places.len() - 1)] * self.sample_period
    }

    /// The mean speed over some values, in turns a second.
    pub fn speed(&self, frame: &Range<usize>) -> f64 {
        (frame.len() - 1) as f64 * self.step() / (self.time(frame.end - 1) - self.time(frame.start))
    }

    /// Stretches of so many `turns`, or of all if there are fewer, that overlap by three quarters.
    pub fn frames(&self, turns: usize) -> Vec<Range<usize>> {
        let length = (turns * self.per_turn).min(self.values.len());
        let spare = self.values.len() - length;
        let hops = (4 * spare).div_ceil(length.max(1));
        let start = |hop: usize| (spare as f64 * hop as f64 / hops.max(1) as f64) as usize;
        (0..=hops)
            .map(|hop| start(hop)..start(hop) + length)
            .collect()
    }
}

/// The weights of a windowed sinc for each place between two samples. Each set adds up to 1, so
/// that an offset makes no ripple.
fn kernel() -> Vec<[f64; TAPS]> {
    let weights = |place: usize| {
        let weights: [f64; TAPS] = std::array::from_fn(|tap| {
            let x = PI * (tap as f64 - (TAPS / 2 - 1) as f64 - place as f64 / PLACES as f64);
            let sinc = if x == 0.0 { 1.0 } else { x.sin() / x };
            sinc * (x / TAPS as f64).cos().powi(2)
        });
        let sum: f64 = weights.iter().sum();
        weights.map(|weight| weight / sum)
    };
    (0..=PLACES).map(weights).collect()
}
