//! How large the measured vibration is.

use sim_core::Vec3;

use super::predictor::Predictor;
use crate::Coefficients;

/// Points at which a window is sampled.
const PHASES: u32 = 16;

/// The root mean square of the motion that does not repeat with the teeth, over the window that
/// ends `age` samples before the newest measured one.
pub(super) fn aperiodic_amplitude(
    coefficients: &Coefficients,
    predictor: &Predictor,
    age: f64,
) -> f64 {
    let Coefficients {
        dynamics, rhythm, ..
    } = coefficients;
    let [window, lag] = [rhythm.window, rhythm.lag].map(|time| time / dynamics.step());
    let at = |age: f64| {
        predictor
            .history()
            .before(predictor.newest_measured().0, age)
    };
    rms(|phase| rhythm.aperiodic(|lags| at(age + window * phase + lags * lag)))
}

pub(super) fn rms(value: impl Fn(f64) -> Vec3) -> f64 {
    // Golden-ratio phases, so that no frequency falls on the same point of its wave each time.
    let squares = (0..PHASES)
        .map(|point| value((f64::from(point) * 0.618_033_988_75).fract()))
        .map(|it| it.dot(it));
    (squares.sum::<f64>() / f64::from(PHASES)).sqrt()
}
