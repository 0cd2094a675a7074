//! The imperfections of a simulated sensor.

use rand_distr::{Distribution, StandardNormal};
use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::SeedableRng;

/// A seeded source of normally distributed numbers.
#[derive(Debug, Clone)]
pub struct Noise(Pcg64Mcg);

impl Noise {
    /// The same seed gives the same numbers.
    pub fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    /// The next number, of zero mean and unit variance.
    #[inline]
    pub fn sample(&mut self) -> f64 {
        StandardNormal.sample(&mut self.0)
    }
}

/// A sensor, in the unit of what it measures. The default is ideal.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Sensor {
    /// The standard deviation of its white noise.
    pub noise: f64,
    /// The step between readings, or 0 for none.
    pub resolution: f64,
    /// The largest magnitude it can read.
    pub range: Option<f64>,
}

impl Sensor {
    /// What the sensor reads when the truth is `value`.
    #[inline]
    pub fn read(&self, mut value: f64, noise: &mut Noise) -> f64 {
        if self.noise > 0.0 {
            value += self.noise * noise.sample();
        }
        if self.resolution > 0.0 {
            value = libm::round(value / self.resolution) * self.resolution;
        }
        self.range.map_or(value, |range| value.clamp(-range, range))
    }
}
