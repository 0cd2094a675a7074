//! The spectrum, the spectrogram and the once-per-tooth samples of a record.

use formats::Dataset;
use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use sim_core::chatter::Spectrogram;

use super::finding::Finding;
use crate::data::results::titled;
use crate::error::Result;

/// The most cells of the spectrogram, across and up, and the decibels that it spans.
const CELLS: (usize, usize) = (120, 160);
const DECIBELS: f64 = 60.0;
/// The most once-per-tooth samples that are drawn, and the most harmonics that are marked.
const MAX_SAMPLES: usize = 3000;
const MAX_MARKS: usize = 100;

impl Finding {
    /// Draws the evidence from the `dataset` that was judged.
    pub fn figure(&self, dataset: &Dataset) -> Result<Figure> {
        let source = &self.source;
        let channel = dataset.channels.get(source.channel);
        let signal = channel
            .and_then(|channel| Some((channel.values.get(source.samples.clone())?, &channel.unit)));
        let (signal, unit) = signal.ok_or_else(|| dataset.error("another record was judged"))?;
        let turn = 60.0 / self.speed_rpm.unwrap_or(self.nominal_speed_rpm);
        let passing = self.teeth as f64 / turn;

        let chatter = source.judgement.tone.filter(|_| self.onset_s.is_some());
        let (from, to) = chatter.map_or(source.judgement.cutting, |tone| tone.span);
        let index = |time: f64| ((time / source.period) as usize).min(signal.len());
        let part = signal.get(index(from)..index(to)).unwrap_or(signal);
        let nyquist = 0.5 / source.period;
        let spectra = Spectrogram::new(part, source.period, 32.0 * turn, nyquist, 40);
        let loud = spectra
            .holds(0.9)
            .max(self.chatter_frequency_hz.unwrap_or(0.0));
        let highest = (1.6 * loud).max(4.0 * passing).min(nyquist);

        let name = dataset
            .path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let title = format!("{name}, {}: {}", self.channel, self.verdict.name());
        let overview = Spectrogram::new(signal, source.period, 8.0 * turn, highest, CELLS.0);
        let end = source.start + signal.len() as f64 * source.period;
        let time = Axis::new("Time", "s").range(source.start, end);
        let figure = (self.warnings.iter()).fold(titled(&title, self.synthetic), Figure::note);
        Ok(figure
            .panel(self.spectrum(&spectra, (passing, highest), unit))
            .panel(self.spectrogram(&overview, time.clone()))
            .panel(self.once_per_tooth(time, unit)))
    }

    fn spectrum(&self, spectra: &Spectrogram, (passing, highest): (f64, f64), unit: &str) -> Panel {
        let mut amplitudes = spectra.amplitudes();
        amplitudes.truncate((highest / spectra.step) as usize);
        let top = amplitudes.iter().copied().fold(0.0, f64::max);
        let least = amplitudes
            .iter()
            .copied()
            .fold(top, f64::min)
            .max(1e-4 * top);
        // The speed wanders, so a mark goes on the peak nearest to its frequency.
        let mark = |frequency: f64| {
            let line = |share: f64| (share * frequency / spectra.step).round() as usize;
            let around = amplitudes.get(line(0.998)..=line(1.002))?;
            Some((frequency, around.iter().copied().fold(0.0, f64::max)))
        };
        let teeth = (1..=MAX_MARKS).map_while(|multiple| mark(multiple as f64 * passing));
        let lines = (0..)
            .zip(&amplitudes)
            .map(|(line, it)| (f64::from(line) * spectra.step, *it));
        let mut panel = Panel::new(
            Axis::new("Frequency", "Hz").range(0.0, highest),
            Axis::new("Amplitude", unit).log().range(least, 3.0 * top),
        )
        .title("Spectrum")
        .height(230)
        .with(Layer::line(lines).color(Color::Grey).width(1.0))
        .with(
            Layer::markers(teeth, Marker::Circle)
                .hollow()
                .color(Color::Blue)
                .label("harmonics of the teeth"),
        );
        if let Some(chatter) = self.chatter_frequency_hz.and_then(mark) {
            panel.push(
                Layer::markers([chatter], Marker::Diamond)
                    .color(Color::Red)
                    .label("chatter"),
            );
        }
        panel
    }

    fn spectrogram(&self, spectra: &Spectrogram, time: Axis) -> Panel {
        let lines = spectra.powers.first().map_or(0, Vec::len);
        let pooled = lines.div_ceil(CELLS.1).max(1);
        let middle =
            |row: usize| ((row * pooled) as f64 + (pooled - 1) as f64 / 2.0) * spectra.step;
        let frequencies: Vec<f64> = (0..lines / pooled).map(middle).collect();
        let times: Vec<f64> = spectra
            .times
            .iter()
            .map(|time| time + self.source.start)
            .collect();
        let loudest = |powers: &[f64]| powers.iter().copied().fold(0.0, f64::max);
        let top = spectra
            .powers
            .iter()
            .map(|power| loudest(power))
            .fold(0.0, f64::max);
        let level = |column: usize, row: usize| {
            let power = loudest(&spectra.powers[column][row * pooled..][..pooled]);
            (10.0 * (power / top).log10()).max(-DECIBELS)
        };
        let scale = Axis::new("Level", "dB").range(-DECIBELS, 0.0);
        Panel::new(time, Axis::new("Frequency", "Hz"))
            .title("Spectrogram")
            .height(240)
            .with(Layer::heat_map(&times, &frequencies, level, scale))
    }

    fn once_per_tooth(&self, time: Axis, unit: &str) -> Panel {
        let samples = &self.source.judgement.once_per_tooth;
        // Whole turns are left out, so that every tooth stays in the picture.
        let turns = samples.chunks(self.teeth);
        let kept = turns
            .step_by(samples.len().div_ceil(MAX_SAMPLES).max(1))
            .flatten();
        let points = kept.map(|(time, value)| (self.source.start + time, *value));
        let mut panel = Panel::new(time, Axis::new("Value", unit))
            .title("One sample for each tooth: level in a stable cut, scattered in chatter")
            .height(190)
            .with(
                Layer::markers(points, Marker::Cross)
                    .color(Color::Blue)
                    .width(0.6),
            );
        if let Some(onset) = self.onset_s.filter(|onset| *onset > self.source.start) {
            panel.push(
                Layer::vertical(onset)
                    .color(Color::Red)
                    .label("chatter begins"),
            );
        }
        panel
    }
}
