//! How far the model has parted from the structure, from the errors of its predictions.
//!
//! Only the part of the error that goes with the vibration counts, in phase with it (wrong
//! damping or gain) or a quarter wave off (wrong frequency or latency). Noise averages out.

use controller::Coefficients;
use controller::record::{CycleRecord, Sample};
use sim_core::Vec3;

/// Fewer samples than this tell nothing.
const FEWEST_SAMPLES: u64 = 200;

#[derive(Default)]
pub(super) struct Misfit {
    /// The static deflection, the vibration's recent mean square, and its last sample.
    mean: Vec3,
    loudness: f64,
    last: Vec3,
    samples: u64,
    /// Sums of error × vibration and vibration², then the same with the vibration's slope.
    in_phase: [f64; 2],
    quadrature: [f64; 2],
}

impl Misfit {
    pub fn take(&mut self, coefficients: &Coefficients, record: &CycleRecord, samples: &[Sample]) {
        let settings = coefficients.settings();
        // A real cut's force is not in the model, and the plain law uses no prediction.
        if !settings.emulate || !settings.timing.compensate || record.trouble.is_some() {
            return;
        }
        let rate =
            (settings.timing.sample_period() / (2.0 * coefficients.rhythm().window)).min(1.0);
        // With no tap, or a tiny one, what is left is noise, and no model predicts that.
        let audible = (0.25 * coefficients.disturbance())
            .max(1e-3 * settings.limits.displacement)
            .powi(2);
        for Sample {
            reading, predicted, ..
        } in samples
        {
            let vibration = reading.position - self.mean;
            let slope = vibration - std::mem::replace(&mut self.last, vibration);
            // Cut off far below any sensor, short of the slow subnormal numbers.
            self.mean =
                (self.mean + vibration * rate).map(|it| if it.abs() < 1e-30 { 0.0 } else { it });
            self.loudness += (vibration.dot(vibration) + 1e-60 - self.loudness) * rate;
            if record.measuring && record.sound && self.loudness > audible {
                let error = reading.position - *predicted;
                self.samples += 1;
                for (sums, signal) in [
                    (&mut self.in_phase, vibration),
                    (&mut self.quadrature, slope),
                ] {
                    sums[0] += error.dot(signal);
                    sums[1] += signal.dot(signal);
                }
            }
        }
    }

    pub fn share(&self) -> Option<f64> {
        let [in_phase, quadrature] =
            [self.in_phase, self.quadrature].map(|[product, square]| product / square.sqrt());
        let share = in_phase.hypot(quadrature) / self.in_phase[1].sqrt();
        (self.samples >= FEWEST_SAMPLES && share.is_finite()).then_some(share)
    }
}
