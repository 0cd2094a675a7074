use std::f64::consts::{PI, TAU};

use super::{assert_within, noise};
use crate::identification::hammer::{Flaw, Framing, Record};
use crate::identification::*;

const RATE: f64 = 20_000.0;
const SPACING: usize = 6000;

/// Half-sine pulses of 0.4 ms, each at a sample and with a height.
fn pulses(length: usize, blows: &[(usize, f64)]) -> Vec<f64> {
    let mut force = vec![0.0; length];
    for &(start, height) in blows {
        (0..8).for_each(|i| force[start + i] += height * (PI * (i as f64 + 0.3) / 8.0).sin());
    }
    force
}

/// The displacement of a 40 g mode at 922 Hz, by convolution with its impulse response.
fn displacement(force: &[f64], zeta: f64) -> Vec<f64> {
    let omega = TAU * 922.0;
    let damped = omega * (1.0 - zeta * zeta).sqrt();
    let turn = crate::linalg::Complex::new(-zeta * omega / RATE, damped / RATE).exp();
    let mut state = crate::linalg::Complex::default();
    let step = |force: &f64| {
        state = state * turn + force / (RATE * 0.04 * damped);
        state.im
    };
    force.iter().map(step).collect()
}

fn noisy(signal: &[f64], share: f64, seed: u128) -> Vec<f64> {
    let (peak, mut noise) = (signal.iter().copied().fold(0.0, f64::max), noise(seed));
    signal
        .iter()
        .map(|value| value + peak * (0.02 + share * noise()))
        .collect()
}

fn assert_mode(response: FrequencyResponse, zeta: f64, share: f64) {
    let curves = [Curve {
        response,
        output: 0,
        input: 0,
    }];
    let fit = identify(
        &curves,
        &Search::new(ResponseKind::Receptance, 100.0, 2500.0),
    )
    .unwrap();
    assert_eq!(fit.modes.len(), 1, "{:?}", fit.modes);
    assert_within(fit.modes[0].pole.frequency, 922.0, 5e-4);
    assert_within(fit.modes[0].pole.damping_ratio, zeta, share);
    assert_within(1.0 / fit.modes[0].constants[0], 0.04, share);
    assert!(fit.modes[0].coherence.unwrap() > 0.9);
}

#[test]
fn noisy_hits_return_the_mode() {
    let blows: Vec<_> = (0..5)
        .map(|hit| (500 + hit * SPACING, 100.0 + 20.0 * hit as f64))
        .collect();
    let force = pulses(5 * SPACING + 500, &blows);
    let (motion, force) = (
        noisy(&displacement(&force, 0.011), 0.01, 1),
        noisy(&force, 0.003, 2),
    );
    let record = Record::new(&force, &motion, RATE);
    assert_eq!(record.good_hits().count(), 5);
    let framing = Framing::choose(&[&record], usize::MAX).unwrap();
    assert_eq!(framing.decay, 0.0);
    let (response, excited) = framing.average(&[&record], RATE);
    // A half sine of length T has its first zero at 1.5 / T.
    assert!((2500.0..3750.0).contains(&excited), "{excited}");
    assert_mode(response, 0.011, 0.02);
}

#[test]
fn the_window_on_a_ringing_response_adds_no_damping() {
    let force = pulses(SPACING, &[(200, 100.0)]);
    let motion = displacement(&force, 0.0008);
    let signals =
        [1, 2, 3].map(|seed| (noisy(&force, 0.002, seed), noisy(&motion, 0.002, seed + 9)));
    let records = signals
        .each_ref()
        .map(|(force, motion)| Record::new(force, motion, RATE));
    let framing = Framing::choose(&records.each_ref(), usize::MAX).unwrap();
    assert!(framing.decay > 0.0);
    assert_mode(framing.average(&records.each_ref(), RATE).0, 0.0008, 0.03);
}

#[test]
fn bounces_overloads_and_cut_off_hits_are_flagged() {
    let blows = [
        (500, 100.0),
        (6500, 100.0),
        (6700, 20.0),
        (12_500, 300.0),
        (18_500, 90.0),
        (24_500, 100.0),
    ];
    let force = pulses(25_000, &blows);
    let motion = noisy(&displacement(&force, 0.011), 0.002, 1);
    let force = noisy(&force, 0.001, 2);
    let expected = [
        None,
        Some(Flaw::DoubleHit),
        Some(Flaw::Overload),
        None,
        Some(Flaw::CutShort),
    ];
    let flaws = |force: &[f64], motion: &[f64]| -> Vec<_> {
        Record::new(force, motion, RATE)
            .hits
            .iter()
            .map(|hit| hit.flaw)
            .collect()
    };
    let clip = |signal: &[f64], sign: f64| -> Vec<f64> {
        let limit = 0.6 * signal.iter().copied().fold(0.0, f64::max);
        signal
            .iter()
            .map(|value| sign * value.clamp(-limit, limit))
            .collect()
    };
    assert_eq!(flaws(&clip(&force, 1.0), &motion), expected);
    assert_eq!(flaws(&clip(&force, -1.0), &motion), expected);
    assert_eq!(flaws(&force, &clip(&motion, 1.0)), expected);
}

#[test]
fn random_excitation_has_no_hits_and_welch_returns_the_mode() {
    let force: Vec<f64> = std::iter::repeat_with(noise(3)).take(200_000).collect();
    let motion = noisy(&displacement(&force, 0.03), 0.002, 4);
    assert_eq!(Record::new(&force, &motion, RATE).hits, []);
    assert_mode(welch(&force, &motion, RATE, 8192), 0.03, 0.03);
}

#[test]
fn coherence_is_the_share_of_the_motion_that_the_force_explains() {
    let force: Vec<f64> = std::iter::repeat_with(noise(5)).take(100_000).collect();
    let mut noise = noise(6);
    let motion: Vec<f64> = force.iter().map(|force| 2.0 * force + noise()).collect();
    let response = welch(&force, &motion, RATE, 128);
    let lines = response.values.len() as f64;
    assert_within(
        response.coherence.unwrap().iter().sum::<f64>() / lines,
        0.8,
        0.01,
    );
    assert_within(
        response.values.iter().map(|value| value.re).sum::<f64>() / lines,
        2.0,
        0.01,
    );
}
