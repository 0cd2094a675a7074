//! How fast the estimator should follow the sensor.
//!
//! A fast estimator passes noise, and whatever the model lacks, into the prediction. A slow one
//! leans on the model, and is late to notice that the rig has changed.

use std::f64::consts::TAU;

use super::identify::AxisFit;
use super::model::Model;
use crate::estimator::Estimator;
use crate::linalg::Complex;
use crate::path::Sensing;
use crate::structure::{Dynamics, Motion};
use crate::{Axis, Vec3};

/// The bandwidths that are tried, as multiples of the natural frequency.
const BANDWIDTHS: [f64; 7] = [1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0];
/// The relative change of frequency that the loop should bear between two calibrations.
const DRIFT: f64 = 5e-4;
/// The noise of a prediction averages out over about this many teeth.
const TEETH: f64 = 40.0;
/// The most samples of the estimator's response to one reading.
const LONGEST: usize = 4000;

impl Model {
    /// The estimator's bandwidth that predicts best across `latency` seconds, given what the
    /// `fits` show this model to lack, and sensor noise of the share `noise` of a vibration. It is
    /// the `present` one unless another is clearly better.
    pub fn estimator_bandwidth(
        &self,
        fits: &[AxisFit],
        latency: f64,
        noise: f64,
        present: f64,
    ) -> f64 {
        let error = |bandwidth| {
            self.prediction_error(fits, latency, noise, bandwidth)
                .unwrap_or(f64::INFINITY)
        };
        let tried = BANDWIDTHS
            .into_iter()
            .map(|bandwidth| (bandwidth, error(bandwidth)));
        let best = tried.min_by(|a, b| a.1.total_cmp(&b.1));
        best.filter(|it| 1.2 * it.1 < error(present))
            .map_or(present, |best| best.0)
    }

    /// The error of the predicted displacement under a force of all frequencies, as a share.
    fn prediction_error(
        &self,
        fits: &[AxisFit],
        latency: f64,
        noise: f64,
        bandwidth: f64,
    ) -> Option<f64> {
        let sensing = Sensing::new(&self.structure, &self.path, self.step, self.lag)?;
        let estimator = Estimator::behind(&sensing, &self.structure, self.step, bandwidth)?;
        let drifted = Self {
            structure: self.structure.detuned(DRIFT, 0.0),
            ..*self
        };
        let mut worst: f64 = 0.0;
        for AxisFit { axis, lines, .. } in fits {
            let echo = self.echo(&sensing, &estimator, *axis, latency);
            let (mut off, mut size) = (0.0, 0.0);
            for [line, next] in lines.array_windows() {
                let (frequency, width) = (line.frequency, next.frequency - line.frequency);
                let back = Complex::cis(-TAU * frequency * self.step);
                let passed = echo
                    .iter()
                    .rfold(Complex::default(), |sum, it| sum * back + it)
                    * Complex::cis(-TAU * frequency * latency);
                let read = self.response(*axis, *axis, frequency);
                // What is predicted is the modes' own motion: the reading without the path.
                let path = self.path[*axis].response(Complex::new(0.0, TAU * frequency));
                let moved = drifted.response(*axis, *axis, frequency) - read;
                let lacking = ((line.value - read).norm_sqr() - line.noise * line.noise).max(0.0);
                off += width
                    * (passed.norm_sqr() * lacking + (moved * (passed - path.inv())).norm_sqr());
                size += width * (read / path).norm_sqr();
            }
            let scatter = noise * noise * echo.iter().map(|it| it * it).sum::<f64>() / TEETH;
            worst = worst.max((off / size + scatter).sqrt());
        }
        Some(worst)
    }

    /// The prediction along `axis`, sample by sample, after one reading of 1 among zeros.
    fn echo(&self, sensing: &Sensing, estimator: &Estimator, axis: Axis, latency: f64) -> Vec<f64> {
        let [sample, across] =
            [self.step, latency].map(|it| Dynamics::new(&self.structure, it, 0.0));
        let (mut motion, mut reading, mut echo) = (Motion::default(), axis.unit(), Vec::new());
        let mut loudest: f64 = 0.0;
        while echo.len() < LONGEST {
            let innovation = std::mem::take(&mut reading) - sensing.modal(&motion);
            estimator.correct(&mut motion, innovation);
            echo.push(across.advance(&mut { motion }, Vec3::ZERO, Vec3::ZERO)[axis]);
            let left = sample.advance(&mut motion, Vec3::ZERO, Vec3::ZERO).peak()
                + sample.swing(&motion, Vec3::ZERO).peak();
            loudest = loudest.max(left);
            if left < 1e-5 * loudest {
                break;
            }
        }
        echo
    }
}
