//! The spectrum and the once-per-tooth samples of a window.

use std::ops::Range;

use controller::Settings;
use lab::error::Result;
use serde::Serialize;
use sim_core::spectrum::{hann, transform};

use super::{MAX_SAMPLES, Scope};

/// The most samples in a spectrum, and the most lines that are sent.
const SPECTRUM_SAMPLES: u64 = 1 << 16;
const LINES: usize = 1000;
/// The most once-per-tooth samples that are sent.
const TEETH: usize = 400;

#[derive(Debug, Serialize)]
pub struct Spectrum {
    pub from_s: f64,
    pub to_s: f64,
    pub tooth_frequency_hz: Option<f64>,
    pub frequency_hz: Vec<f32>,
    /// Of a sine at that frequency, in the channel's unit.
    pub amplitude: Vec<f32>,
}

#[derive(Debug, Default, Serialize)]
pub struct Strobe {
    /// When each tooth entered.
    pub time_s: Vec<f64>,
    pub value: Vec<f32>,
}

/// If a tooth enters between two angles in turns: how far from the first to the second.
pub fn entry(before: f32, now: f32, teeth: usize) -> Option<f64> {
    let phase = |turns: f32| (f64::from(turns) * teeth as f64).rem_euclid(1.0);
    let (before, now) = (phase(before), phase(now));
    (now < before - 0.5).then(|| (1.0 - before) / (1.0 - before + now))
}

impl Scope {
    /// The spectrum of the end of `window` under a Hann window, up to where `settings` have
    /// anything to show. Of lines that share a place, the highest is kept.
    pub fn spectrum(
        &self,
        window: Range<u64>,
        channel: usize,
        settings: &Settings,
    ) -> Result<Spectrum> {
        let block = self.read(window, SPECTRUM_SAMPLES)?;
        let tooth = settings.cut.map(|cut| 1.0 / cut.tooth_period());
        let mut spectrum = Spectrum {
            from_s: self.time(block.first),
            to_s: self.time(block.end()),
            tooth_frequency_hz: tooth,
            frequency_hz: Vec::new(),
            amplitude: Vec::new(),
        };
        let values = &block.columns[channel];
        let known = || values.iter().filter(|value| value.is_finite());
        let count = known().count();
        if count < 16 {
            return Ok(spectrum);
        }
        let mean = known().map(|it| f64::from(*it)).sum::<f64>() / count as f64;
        // Padded, so that a peak between two lines loses less than 4%.
        let length = (2 * values.len()).next_power_of_two();
        let (mut input, mut weights) = (vec![0.0; length], 0.0);
        for (index, value) in values.iter().enumerate().filter(|(_, it)| it.is_finite()) {
            let weight = hann(index, values.len());
            input[index] = weight * (f64::from(*value) - mean);
            weights += weight;
        }
        let mut lines = transform(input, length);

        let spacing = 1.0 / (length as f64 * self.step);
        let highest =
            (2.5 * settings.structure.frequency_range().1).max(4.2 * tooth.unwrap_or(0.0));
        lines.truncate((highest / spacing) as usize + 2);
        let numbered: Vec<_> = lines
            .iter()
            .map(|line| line.norm_sqr())
            .enumerate()
            .collect();
        let peaks = (numbered.chunks(numbered.len().div_ceil(LINES)))
            .filter_map(|group| group.iter().max_by(|a, b| a.1.total_cmp(&b.1)));
        for (line, power) in peaks {
            spectrum.frequency_hz.push((*line as f64 * spacing) as f32);
            spectrum
                .amplitude
                .push((2.0 * power.sqrt() / weights) as f32);
        }
        Ok(spectrum)
    }

    /// A channel as each of the last teeth in `window` enters, interpolated between samples.
    pub fn strobe(
        &self,
        window: Range<u64>,
        channel: usize,
        settings: &Settings,
    ) -> Result<Strobe> {
        let Some(cut) = &settings.cut else {
            return Ok(Strobe::default());
        };
        let most = self.sample_at(TEETH as f64 * cut.tooth_period());
        let block = self.read(window, most.min(MAX_SAMPLES))?;
        let turns = block.columns[self.channels.len()].windows(2);
        let mut strobe = Strobe::default();
        for (sample, (turns, values)) in
            (block.first..).zip(turns.zip(block.columns[channel].windows(2)))
        {
            if let Some(part) = entry(turns[0], turns[1], cut.teeth) {
                strobe.time_s.push(self.time(sample) + part * self.step);
                strobe
                    .value
                    .push(values[0] + (values[1] - values[0]) * part as f32);
            }
        }
        Ok(strobe)
    }
}
