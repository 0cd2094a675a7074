//! Frequency responses, and their H1 estimate from records of force and motion.

use std::f64::consts::TAU;

use crate::linalg::Complex;
use crate::spectrum::{hann_at, transform};
use crate::statistics::{argmax, mean};

/// A frequency response between two degrees of freedom, numbered as the caller likes.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    /// The measurement.
    pub response: FrequencyResponse,
    /// Where the motion was measured.
    pub output: usize,
    /// Where the force acted. At a driving point it equals `output`.
    pub input: usize,
}

/// What a frequency response divides by force.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ResponseKind {
    /// Displacement, m/N.
    Receptance,
    /// Velocity, (m/s)/N.
    Mobility,
    /// Acceleration, (m/s²)/N.
    Accelerance,
}

impl ResponseKind {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Receptance, Self::Mobility, Self::Accelerance];

    /// How many times displacement is differentiated.
    pub fn derivatives(self) -> i32 {
        self as i32
    }
}

/// Motion over force, line by line.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct FrequencyResponse {
    /// Rising frequencies, Hz.
    pub frequencies: Vec<f64>,
    /// The response at each frequency.
    pub values: Vec<Complex>,
    /// The coherence at each frequency, if more than one block was averaged.
    pub coherence: Option<Vec<f64>>,
    /// The rate σ, in 1/s, of a window e^(−σt) on both signals. The values are then those of the
    /// transfer function at σ + iω, which the modal fit allows for.
    pub window_decay: f64,
}

impl FrequencyResponse {
    /// Differentiates the motion so many `times`, takes out a `delay` in s, and multiplies by
    /// `factor`.
    pub fn convert(&mut self, times: i32, delay: f64, factor: f64) {
        for (value, frequency) in self.values.iter_mut().zip(&self.frequencies) {
            let s = Complex::new(self.window_decay, TAU * frequency);
            *value *= s.powi(times) * (s * delay).exp() * factor;
        }
    }
}

/// Averages blocks of force and motion into H1 = G_fx / G_ff and its coherence.
pub struct Averager {
    length: usize,
    sample_rate: f64,
    force_power: Vec<f64>,
    motion_power: Vec<f64>,
    cross_power: Vec<Complex>,
    blocks: usize,
}

impl Averager {
    /// For blocks of `length` samples taken at `sample_rate` Hz.
    pub fn new(length: usize, sample_rate: f64) -> Self {
        let length = length.max(2);
        let lines = length / 2 + 1;
        Self {
            length,
            sample_rate,
            force_power: vec![0.0; lines],
            motion_power: vec![0.0; lines],
            cross_power: vec![Complex::default(); lines],
            blocks: 0,
        }
    }

    /// Adds one block, without a window. Each signal is cut or padded with zeros to the length.
    pub fn add(&mut self, force: &[f64], motion: &[f64]) {
        let [force, motion] = [force, motion].map(|signal| transform(signal.to_vec(), self.length));
        for (line, (force, motion)) in force.iter().zip(&motion).enumerate() {
            self.force_power[line] += force.norm_sqr();
            self.motion_power[line] += motion.norm_sqr();
            self.cross_power[line] += force.conj() * motion;
        }
        self.blocks += 1;
    }

    fn frequency(&self, line: usize) -> f64 {
        line as f64 * self.sample_rate / self.length as f64
    }

    /// The frequency, in Hz, above which the force has fallen 20 dB below its strongest line.
    pub fn excited_up_to(&self) -> f64 {
        let power = &self.force_power[1..];
        let strongest = argmax(power.iter().copied());
        let strong = power[strongest..]
            .iter()
            .take_while(|&&p| p >= 0.01 * power[strongest]);
        self.frequency(strongest + strong.count())
    }

    /// The estimate so far. It leaves out 0 Hz, which holds the sensors' offsets, and any line
    /// without force.
    pub fn response(&self) -> FrequencyResponse {
        let floor = 1e-20 * self.force_power.iter().copied().fold(0.0, f64::max);
        let lines = || (1..self.force_power.len()).filter(|&line| self.force_power[line] > floor);
        let coherence = |line: usize| {
            let product = self.force_power[line] * self.motion_power[line];
            (self.cross_power[line].norm_sqr() / product.max(f64::MIN_POSITIVE)).min(1.0)
        };
        FrequencyResponse {
            frequencies: lines().map(|line| self.frequency(line)).collect(),
            values: lines()
                .map(|line| self.cross_power[line] / self.force_power[line])
                .collect(),
            coherence: (self.blocks > 1).then(|| lines().map(coherence).collect()),
            window_decay: 0.0,
        }
    }
}

/// H1 for continuous random excitation: Hann windows of `length` samples that overlap by half.
///
/// The window widens each peak by about a line, so a mode should span several.
pub fn welch(force: &[f64], motion: &[f64], sample_rate: f64, length: usize) -> FrequencyResponse {
    let length = length.max(2);
    let window: Vec<f64> = (0..length).map(|i| hann_at(i as f64, length)).collect();
    let windowed = |block: &[f64]| -> Vec<f64> {
        let offset = mean(block);
        block
            .iter()
            .zip(&window)
            .map(|(value, weight)| (value - offset) * weight)
            .collect()
    };
    let mut averager = Averager::new(length, sample_rate);
    for (force, motion) in force
        .windows(length)
        .zip(motion.windows(length))
        .step_by(length / 2)
    {
        averager.add(&windowed(force), &windowed(motion));
    }
    averager.response()
}
