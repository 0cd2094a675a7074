//! What a support's law would have been given, had it listened to a record.

use sim_core::{Axis, Vec3};

use super::predictor::{Planned, Predictor};
use crate::Coefficients;
use crate::io::Reading;
use crate::sample::Sample;
use crate::time::Samples;

/// The displacements in m that a law takes from `samples`, which are whole cycles that begin at
/// rest. `usable` says of each cycle whether it had inputs.
///
/// They are the readings, but the estimator stands in for missing ones and for all in an emulated
/// cut behind a signal path, and a force sensor's are divided by the model's stiffness.
pub fn law_inputs(coefficients: &Coefficients, samples: &[Sample], usable: &[bool]) -> Vec<Vec3> {
    let settings = &coefficients.settings;
    let cycles = || samples.chunks_exact(settings.timing.samples).zip(usable);
    let rest = cycles()
        .find(|cycle| *cycle.1)
        .map_or(Sample::default(), |cycle| cycle.0[0]);
    let stiffnesses: Vec<(Axis, f64)> = (settings.structure.axes().into_iter())
        .map(|axis| (axis, settings.structure.static_stiffness(axis)))
        .collect();
    let (mut predictor, mut inputs) = (
        Predictor::new(coefficients),
        Vec::with_capacity(samples.len()),
    );
    let mut readings = vec![Reading::default(); settings.timing.samples];
    let mut observed = vec![Sample::default(); readings.len()];
    for (block, usable) in cycles() {
        let first = Samples(inputs.len() as i64);
        let indices = || first.until(first + block.len() as i64);
        for ((index, sample), reading) in indices().zip(block).zip(&mut readings) {
            let force = sample.force - rest.force;
            predictor.commit(
                coefficients,
                index,
                Planned {
                    force,
                    ..Planned::default()
                },
            );
            reading.position = sample.reading.position - rest.reading.position;
            reading.force = sample.reading.force - rest.reading.force;
        }
        predictor.observe(
            coefficients,
            first,
            usable.then_some(&readings),
            true,
            &mut observed,
        );
        inputs.extend(indices().map(|index| {
            let mut input = Vec3::ZERO;
            for &(axis, stiffness) in &stiffnesses {
                input[axis] = predictor.elastic_force(index, axis, stiffness) / stiffness;
            }
            input
        }));
    }
    inputs
}
