//! The RMS of a displacement without its slow part, in a simulation and in a record.

use std::f64::consts::{PI, TAU};

use crate::spectrum::{inverse_plan, transform};
use crate::statistics::mean;

/// A fourth-order Butterworth high-pass, which needs no memory of the pass.
#[derive(Debug, Clone)]
pub(super) struct HighPass([Section; 2]);

#[derive(Debug, Clone)]
struct Section {
    gain: f64,
    feedback: [f64; 2],
    state: [f64; 2],
}

impl HighPass {
    /// For a `cutoff` in Hz and a `step` in s.
    pub fn new(cutoff: f64, step: f64) -> Self {
        let k = (PI * cutoff * step).tan();
        Self([PI / 8.0, 3.0 * PI / 8.0].map(|pole| {
            let damping = 2.0 * pole.cos() * k;
            let gain = 1.0 / (1.0 + damping + k * k);
            Section {
                gain,
                feedback: [2.0 * (k * k - 1.0) * gain, (1.0 - damping + k * k) * gain],
                state: [0.0; 2],
            }
        }))
    }

    #[inline]
    pub fn filter(&mut self, mut value: f64) -> f64 {
        for section in &mut self.0 {
            let input = value * section.gain;
            value = input + section.state[0];
            section.state = [
                (section.state[1] - 2.0 * input) - section.feedback[0] * value,
                input - section.feedback[1] * value,
            ];
        }
        value
    }
}

/// The RMS displacement in m during `window` (s from the first sample), from an `acceleration` in
/// m/s² sampled every `step` seconds: integrated twice, with everything below `cutoff` Hz removed.
///
/// A record that starts abruptly would swamp the result, so ten periods of the cutoff on each side
/// are faded and not counted. They come out of the window where the record has none to spare.
/// `None` if the record does not cover the window, or too little is left.
pub fn displacement_rms(
    acceleration: &[f64],
    step: f64,
    window: [f64; 2],
    cutoff: f64,
) -> Option<f64> {
    let [from, to] = window.map(|time| (time / step).round());
    if !(from >= 0.0 && to <= acceleration.len() as f64 && cutoff * step < 0.5) {
        return None;
    }
    let fade = ((10.0 / (cutoff * step)) as usize).min(acceleration.len());
    let end = (to as usize + fade).min(acceleration.len());
    let segment = acceleration.get((from as usize).saturating_sub(fade)..end)?;
    let counted = segment
        .len()
        .checked_sub(2 * fade)
        .filter(|it| *it >= fade / 4)?;

    let bias = mean(segment);
    let length = segment.len().next_power_of_two();
    let mut signal = vec![0.0; length];
    for (index, (faded, value)) in signal.iter_mut().zip(segment).enumerate() {
        let inward = index.min(segment.len() - 1 - index).min(fade);
        *faded = (value - bias) * (PI / 2.0 * inward as f64 / fade as f64).sin().powi(2);
    }
    let mut spectrum = transform(signal.clone(), length);
    for (line, value) in spectrum.iter_mut().enumerate() {
        let frequency = line as f64 / (length as f64 * step);
        let gain = -1.0 / ((TAU * frequency).powi(2) * length as f64);
        *value *= if frequency < cutoff { 0.0 } else { gain };
    }
    inverse_plan(length)
        .process(&mut spectrum, &mut signal)
        .ok()?;
    let energy: f64 = signal[fade..fade + counted].iter().map(|it| it * it).sum();
    Some((energy / counted as f64).sqrt()).filter(|rms| rms.is_finite())
}
