//! The spectrum of a record over time, to be looked at.

use crate::harmonics::power_spectrum;

/// The spectra of evenly spread stretches of a record.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Spectrogram {
    /// The middle of each stretch, in s from the start.
    pub times: Vec<f64>,
    /// From one line to the next, in Hz. The first is at zero.
    pub step: f64,
    /// The squared amplitude on each line, for each stretch.
    pub powers: Vec<Vec<f64>>,
}

impl Spectrogram {
    /// Up to `most` stretches of `duration` seconds, as far as `highest` Hz. A stretch that is
    /// constant is left out.
    pub fn new(
        signal: &[f64],
        sample_period: f64,
        duration: f64,
        highest: f64,
        most: usize,
    ) -> Self {
        let length = ((duration / sample_period) as usize)
            .max(16)
            .min(signal.len());
        let spare = signal.len() - length;
        let count = (4 * spare / length.max(1) + 1).min(most);
        let (mut times, mut step, mut powers) = (Vec::new(), 0.0, Vec::new());
        for start in (0..count).map(|it| spare * it / (count - 1).max(1)) {
            if let Some((mut power, spacing)) =
                power_spectrum(&signal[start..][..length], sample_period)
            {
                power.truncate((highest / spacing) as usize + 2);
                power.shrink_to_fit();
                times.push((start + length / 2) as f64 * sample_period);
                powers.push(power);
                step = spacing;
            }
        }
        Self {
            times,
            step,
            powers,
        }
    }

    /// The root of the mean power on each line.
    pub fn amplitudes(&self) -> Vec<f64> {
        let lines = 0..self.powers.first().map_or(0, Vec::len);
        let sum = |line: usize| self.powers.iter().map(|power| power[line]).sum::<f64>();
        lines
            .map(|line| (sum(line) / self.powers.len() as f64).sqrt())
            .collect()
    }

    /// The frequency in Hz below which this `share` of the power lies.
    pub fn holds(&self, share: f64) -> f64 {
        let powers: Vec<f64> = self
            .amplitudes()
            .iter()
            .map(|amplitude| amplitude * amplitude)
            .collect();
        let mut left = share * powers.iter().sum::<f64>();
        let lines = powers.iter().take_while(|power| {
            left -= *power;
            left > 0.0
        });
        lines.count() as f64 * self.step
    }
}
