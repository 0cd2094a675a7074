//! The plant that is written must have the lobes of the curve.

use std::f64::consts::TAU;

use super::super::{
    Curve, FrequencyResponse, Pole, Receptance, ResponseKind, Role, Search, identify, refit,
};
use super::{assert_within, noise};
use crate::Axis;
use crate::linalg::Complex;
use crate::structure::{MAX_MODES, Mode};

/// A frequency in Hz, a damping ratio, a stiffness in N/m and the residue's phase in rad.
type Term = (f64, f64, f64, f64);

fn response(terms: &[Term], noise_level: f64, seed: u128) -> FrequencyResponse {
    let mut noise = noise(seed);
    let frequencies: Vec<f64> = (40..750).map(|line| 4.0 * f64::from(line)).collect();
    let value = |frequency: &f64| {
        let terms = terms.iter().map(|&(natural, zeta, stiffness, phase)| {
            let u = Complex::new(0.0, frequency / natural);
            (u * phase.sin() + phase.cos()) / (stiffness * (u * (u + 2.0 * zeta) + 1.0))
        });
        terms.sum::<Complex>() + Complex::new(noise(), noise()) * noise_level
    };
    FrequencyResponse {
        values: frequencies.iter().map(value).collect(),
        frequencies,
        ..FrequencyResponse::default()
    }
}

fn plant(response: &FrequencyResponse) -> (Receptance, Vec<(Mode, Role)>) {
    let (kind, axes) = (ResponseKind::Receptance, (Axis::X, Axis::X));
    let curve = Curve {
        response: response.clone(),
        output: 0,
        input: 0,
    };
    let fit = identify(&[curve], &Search::new(kind, 150.0, 3000.0)).unwrap();
    let positive = fit.modes.iter().filter(|mode| mode.constants[0] > 0.0);
    let modes: Vec<Mode> = positive
        .map(|mode| {
            let (pole, mass) = (mode.pole, mode.constants[0].recip());
            Mode::from_frequency(pole.frequency, pole.damping_ratio, mass, Axis::X.unit())
        })
        .collect();
    let faint: Vec<Pole> = fit.background.iter().map(|mode| mode.pole).collect();
    let receptance = Receptance::new(response, kind, axes, |_| true);
    let plant = refit(&modes, &faint, std::slice::from_ref(&receptance), MAX_MODES);
    (receptance, plant)
}

/// The most negative real part of a curve, and that of some modes on the same lines.
fn troughs(response: &FrequencyResponse, modes: &[Mode]) -> (f64, f64) {
    let real = |frequency: &f64| {
        let omega = TAU * frequency;
        let each = modes.iter().map(|mode| {
            let spring = mode.stiffness - mode.mass * omega * omega;
            spring / (spring * spring + (mode.damping * omega).powi(2))
        });
        each.sum::<f64>()
    };
    (
        response
            .values
            .iter()
            .map(|value| value.re)
            .fold(0.0, f64::min),
        response.frequencies.iter().map(real).fold(0.0, f64::min),
    )
}

#[test]
fn real_modes_inside_the_band_come_back_as_they_are() {
    let terms = [(640.0, 0.03, 12e6, 0.0), (1310.0, 0.02, 25e6, 0.0)];
    let (_, plant) = plant(&response(&terms, 2e-9, 1));
    assert_eq!(plant.len(), 2);
    for ((mode, _), (frequency, zeta, stiffness, _)) in plant.iter().zip(terms) {
        assert_within(mode.frequency(), frequency, 2e-4);
        assert_within(mode.damping_ratio(), zeta, 0.01);
        assert_within(mode.stiffness, stiffness, 0.01);
    }
}

#[test]
fn a_soft_mode_above_the_band_leaves_its_compliance_in_the_plant() {
    let response = response(
        &[(900.0, 0.04, 2e7, 0.0), (6000.0, 0.03, 1.2e7, 0.0)],
        1e-9,
        2,
    );
    let (_, plant) = plant(&response);
    let (modes, roles): (Vec<Mode>, Vec<Role>) = plant.into_iter().unzip();
    assert_eq!(roles, [Role::Identified(0), Role::Above]);
    assert_within(modes[1].stiffness, 1.2e7, 0.1);
    let (measured, written) = troughs(&response, &modes);
    assert_within(written, measured, 0.03);
}

/// `CURVES=100` runs the whole campaign.
#[test]
fn crowded_tool_tips_get_their_trough_or_an_honest_error() {
    let count = std::env::var("CURVES").map_or(6, |count| count.parse().unwrap());
    let (mut within, mut flagged, mut worst) = (0, 0, 0.0f64);
    for seed in 0..count {
        let mut normal = noise(1000 + seed);
        let mut between = |low: f64, high: f64| {
            low + (high - low) * (0.5 + 0.5 * libm::erf(normal() / 2f64.sqrt()))
        };
        let mut frequency = between(350.0, 700.0);
        let mut terms: Vec<Term> = Vec::new();
        for _ in 0..between(4.0, 9.0) as usize {
            let stiffness = 2e7 * between(0.0, 2.0).exp();
            terms.push((
                frequency,
                between(0.02, 0.06),
                stiffness,
                between(-0.5, 0.5),
            ));
            frequency *= between(1.06, 1.35);
        }
        terms.push((between(50.0, 110.0), 0.06, between(3e7, 1e8), 0.0));
        terms.push((between(3500.0, 6000.0), 0.03, between(3e7, 2e8), 0.0));
        let response = response(&terms, 1e-9, seed);
        let (receptance, plant) = plant(&response);
        let modes: Vec<Mode> = plant.iter().map(|(mode, _)| *mode).collect();
        let (measured, written) = troughs(&response, &modes);
        let (error, stated) = (
            measured / written - 1.0,
            receptance.depth_error(&modes).unwrap(),
        );
        assert!(
            error.abs() <= 0.05 || stated.worst.abs().max(stated.at_lowest_line.abs()) > 0.05,
            "curve {seed} is off by {error}, with {stated:?}"
        );
        within += u128::from(error.abs() <= 0.05);
        flagged += u128::from(stated.worst.abs() > 0.05);
        worst = worst.max(error.abs());
    }
    println!("{within} of {count} within 5%, {flagged} with a warning, the worst off by {worst}");
    assert!(10 * within >= 9 * count);
}

#[test]
fn the_noise_of_an_accelerometer_at_low_frequencies_is_left_out() {
    let mut accelerance = response(&[(2000.0, 0.03, 1e7, 0.0)], 0.0, 0);
    let mut noise = noise(3);
    for (value, frequency) in accelerance.values.iter_mut().zip(&accelerance.frequencies) {
        *value = -*value * (TAU * frequency).powi(2) + Complex::new(noise(), noise()) * 2.0;
    }
    let axes = (Axis::X, Axis::X);
    let receptance = Receptance::new(&accelerance, ResponseKind::Accelerance, axes, |_| true);
    let lowest = receptance
        .values()
        .iter()
        .map(|value| value.re)
        .fold(0.0, f64::min);
    assert_within(lowest, -1.0 / (4.0 * 1e7 * 0.03 * 1.03), 0.05);
}
