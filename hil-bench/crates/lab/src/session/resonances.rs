//! The sign of a sensor that is not at the support, told from the resonances.
//!
//! The modes can cancel in such a sensor's static reading, so that the slow pulses of the pre-flight
//! check show nothing. At its resonance each mode shows by itself.

use std::f64::consts::TAU;

use controller::Specification;
use controller::preflight::Symptom;
use sim_core::Axis;
use sim_core::identification::SweptResponse;
use sim_core::linalg::Complex;
use sim_core::structure::Place;

/// The response is matched against the model with this damping ratio, so a frequency that is off by
/// as much halves the match, and the true damping hardly matters.
const BROAD: f64 = 0.15;
/// A match of less than this share of the model's own is no answer.
const LEAST_MATCH: f64 = 0.1;
/// The ratio between the frequencies that are summed.
const STEP: f64 = 1.001;

/// What is wrong with the `response` along `axis` to a force along it, if the sensor is not at the support.
pub(super) fn symptom(
    model: &Specification,
    axis: Axis,
    response: &SweptResponse,
) -> Option<Symptom> {
    let places = model
        .places()
        .filter(|places| !places.coincide(Place::Support, Place::Sensor))?;
    let settings = &model.settings;
    let (lowest, highest) = settings.structure.frequency_range();
    let receptance = |frequency: f64, least_damping: f64| {
        let s = Complex::new(0.0, TAU * frequency);
        let modes = settings
            .structure
            .modes
            .iter()
            .zip(places.shapes(Place::Sensor));
        let modal = modes.map(|(mode, seen)| {
            let damping = 2.0
                * mode.damping_ratio().max(least_damping)
                * mode.mass
                * mode.angular_frequency();
            mode.shape[axis] * seen[axis] / (s * s * mode.mass + s * damping + mode.stiffness)
        });
        let hold = (-0.5 * s * settings.timing.sample_period()).exp();
        modal.sum::<Complex>() * model.path()[axis].response(s) * hold
            / (1.0 + s * settings.actuator.lag)
    };
    let (mut measured, mut own, mut frequency) = (0.0, 0.0, 0.5 * lowest);
    while frequency < 1.5 * highest {
        // Of velocities, and by the width of the step.
        let weight = receptance(frequency, BROAD).conj() * frequency.powi(3);
        measured += (weight * response.at(frequency).0).re;
        own += (weight * receptance(frequency, 2.0 * (STEP - 1.0))).re;
        frequency *= STEP;
    }
    match measured / own {
        share if share < -LEAST_MATCH => Some(Symptom::Reversed(axis)),
        share if share < LEAST_MATCH => Some(Symptom::NoAnswer),
        _ => None,
    }
}
