//! How far the lobes can lie from the drawn ones, when the model is only roughly known.

use std::f64::consts::TAU;

use serde::Serialize;
use sim_core::stability::Refusal;
use units::Ratio;

use super::{Prediction, scale_force};
use crate::error::{Error, Result};

/// From one trial frequency to the next, the waves in a tooth period change by this phase, in rad.
const PHASE_STEP: f64 = 0.4;
/// The most trial frequencies on either side of the nominal one.
const MAX_STEPS: f64 = 16.0;
/// The steps around the worst one are halved so often.
const HALVINGS: u32 = 4;

/// The shares by which the model may be off, either way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Uncertainties {
    /// All natural frequencies together, at the same masses.
    pub frequency: f64,
    /// All damping ratios together.
    pub damping: f64,
    /// All cutting coefficients together.
    pub coefficient: f64,
}

/// The range of the critical depth at one speed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct DepthBand {
    /// No model within the uncertainties chatters below this depth. It is the greatest depth
    /// searched if none chatters at all.
    pub safe_depth_m: f64,
    /// The critical depth of the most favourable model, likewise.
    pub highest_depth_m: f64,
}

impl Uncertainties {
    /// Checks the three flags. It is `None` if all are zero.
    pub fn new(frequency: Ratio, damping: Ratio, coefficient: Ratio) -> Result<Option<Self>> {
        let flags = [
            ("frequency", frequency, 50),
            ("damping", damping, 100),
            ("coefficient", coefficient, 90),
        ];
        for (name, share, most) in flags {
            if !(0.0..=f64::from(most) / 100.0).contains(&share.si()) {
                return Err(Error::input(format!(
                    "--{name}-uncertainty must be from 0 to {most}%; write 2% or 0.02"
                )));
            }
        }
        let given = Self {
            frequency: frequency.si(),
            damping: damping.si(),
            coefficient: coefficient.si(),
        };
        Ok(Some(given).filter(|it| *it != Self::default()))
    }

    /// The band of `prediction` at `speed` in rad/s, around its `nominal` depth in m.
    pub(super) fn band(
        &self,
        prediction: &Prediction,
        speed: f64,
        nominal: f64,
    ) -> std::result::Result<DepthBand, Refusal> {
        Ok(DepthBand {
            safe_depth_m: self.extreme(prediction, speed, -1.0)?.min(nominal),
            highest_depth_m: self.extreme(prediction, speed, 1.0)?.max(nominal),
        })
    }

    /// The lowest critical depth for a `side` of −1, and the highest for 1.
    ///
    /// Less damping and a greater force lower it. A frequency moves the lobes sideways instead, so
    /// its whole range is searched: the bottom of a lobe can lie between the two ends.
    fn extreme(
        &self,
        prediction: &Prediction,
        speed: f64,
        side: f64,
    ) -> std::result::Result<f64, Refusal> {
        let mut model = *prediction;
        scale_force(&mut model.cut, 1.0 - side * self.coefficient);
        model.options.tolerance = model.options.tolerance.max(1e-3);
        let merit = |error: f64| {
            model.system = prediction.system.detuned(error, side * self.damping);
            let limit = model.solver(speed)?.critical_depth()?;
            Ok((
                side * limit.map_or(model.options.max_depth, |limit| limit.depth),
                error,
            ))
        };
        let highest = prediction.system.supported.structure.frequency_range().1;
        let waves = highest * TAU / (speed * prediction.cut.teeth as f64);
        let steps = (self.frequency * waves * TAU / PHASE_STEP)
            .ceil()
            .min(MAX_STEPS);
        let (mut step, mut merit) = (self.frequency / steps.max(1.0), merit);
        let mut errors: Vec<f64> = (-steps as i32..=steps as i32)
            .map(|it| f64::from(it) * step)
            .collect();
        let mut best = (f64::NEG_INFINITY, 0.0);
        for _ in 0..=HALVINGS {
            for error in errors {
                let found: std::result::Result<(f64, f64), Refusal> = merit(error);
                best = [best, found?]
                    .into_iter()
                    .max_by(|a, b| a.0.total_cmp(&b.0))
                    .unwrap_or(best);
            }
            step /= 2.0;
            errors = vec![best.1 - step, best.1 + step];
            errors.retain(|error| error.abs() < self.frequency);
        }
        Ok(side * best.0)
    }
}
