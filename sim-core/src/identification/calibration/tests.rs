//! Rigs in closed form: the response is written out here, apart from the model's.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::identification::FrequencyResponse;
use crate::linalg::Complex;
use crate::path::{Filter, PathState, Sensing, SignalPath};
use crate::sensor::Noise;
use crate::structure::{Dynamics, Mode, Motion, Structure};
use crate::{Axis, Vec3};

const STEP: f64 = 1e-5;

/// A mode's frequency in Hz, damping ratio and stiffness in N/m.
type Written = (f64, f64, f64);

/// The sampled response of `modes` behind `path`, every 8 Hz, with `noise` m/N on each line.
fn measured(
    modes: &[Written],
    path: impl Fn(Complex) -> Complex,
    noise: f64,
    seed: u64,
) -> Response {
    let mut random = Noise::new(seed);
    let frequencies: Vec<f64> = (1..5250).map(|line| 8.0 * f64::from(line)).collect();
    let value = |frequency: &f64| {
        let alias = |turn: i32| {
            let s = Complex::new(0.0, TAU * (frequency + f64::from(turn) / STEP));
            let own = |(hertz, zeta, k): &Written| {
                ((s / (TAU * hertz) + 2.0 * zeta) * s / (TAU * hertz) + 1.0).inv() / k
            };
            (1.0 - (-s * STEP).exp()) / (s * STEP)
                * path(s)
                * modes.iter().map(own).sum::<Complex>()
        };
        (-4..=4).map(alias).sum::<Complex>()
            + Complex::new(random.sample(), random.sample()) * (noise / 2f64.sqrt())
    };
    let values: Vec<Complex> = frequencies.iter().map(value).collect();
    let coherence = values
        .iter()
        .map(|value| 1.0 / (1.0 + noise * noise / value.norm_sqr()))
        .collect();
    let estimate = FrequencyResponse {
        frequencies,
        values,
        coherence: Some(coherence),
        window_decay: 0.0,
    };
    Response::new(Axis::X, Axis::X, &estimate, 2)
}

fn identified(response: Response) -> Result<Identified, Failure> {
    let known = Model::new(Structure::default(), SignalPath::default(), STEP, 0.0);
    identify(&[response], &known, 0.0..400.0 * STEP, 0.2, &|| true)
}

fn butterworth(s: Complex, bandwidth: f64, order: u32) -> Complex {
    let pole = |it: u32| {
        Complex::from_polar(
            TAU * bandwidth,
            PI / 2.0 + PI * (f64::from(it) + 0.5) / f64::from(order),
        )
    };
    (0..order).map(|it| (1.0 - s / pole(it)).inv()).product()
}

/// The largest relative error of a stiffness, once the poles are seen to be right.
#[track_caller]
fn stiffness_error(found: &Identified, modes: &[Written]) -> f64 {
    assert_eq!(
        found.modes.len(),
        modes.len(),
        "{:?} for {modes:?}",
        found.modes
    );
    let error = |(mode, (frequency, zeta, stiffness)): (&Mode, &Written)| {
        assert!(
            (mode.frequency() / frequency - 1.0).abs() < 2e-4,
            "{mode:?} for {modes:?}"
        );
        assert!(
            (mode.damping_ratio() / zeta - 1.0).abs() < 1e-2,
            "{mode:?} for {modes:?}"
        );
        (mode.stiffness / stiffness - 1.0).abs()
    };
    found.modes.iter().zip(modes).map(error).fold(0.0, f64::max)
}

#[test]
fn a_delay_is_found_between_samples_and_beyond_a_period_of_the_mode() {
    let modes = [(3183.0, 0.02, 2e6)];
    for delay in [0.0, 23e-6, 404e-6] {
        let found = identified(measured(&modes, |s| (-s * delay).exp(), 0.0, 1)).unwrap();
        assert!(stiffness_error(&found, &modes) < 1e-3);
        let path = found.axes[0].path;
        assert!(
            path.sections().is_empty() && (path.delay() - delay).abs() < 1e-8,
            "{path:?}"
        );
    }
}

#[test]
fn a_reversed_sign_is_not_taken_for_half_a_period_of_delay() {
    let reversed = measured(
        &[(3183.0, 0.02, 2e6)],
        |s| -(-s * 3e-5).exp() / (s * 3e-5 + 1.0),
        1e-9,
        1,
    );
    assert_eq!(identified(reversed), Err(Failure::Reversed(Axis::X)));
}

#[test]
fn a_sharp_resonance_of_the_sensor_is_not_taken_for_a_mode() {
    let modes = [(3183.0, 0.02, 2e6)];
    let holder =
        |s: Complex| ((s / (TAU * 9e3) + 0.08) * s / (TAU * 9e3) + 1.0).inv() / (s * 1e-5 + 1.0);
    let found = identified(measured(&modes, holder, 1e-9, 1)).unwrap();
    assert!(stiffness_error(&found, &modes) < 3e-3);
    assert!((found.axes[0].resonances[0] / 9e3 - 1.0).abs() < 1e-3);
}

/// `RIGS=200` tries more.
#[test]
fn modes_are_told_from_random_paths_within_the_stated_uncertainty() {
    let rigs = std::env::var("RIGS").map_or(10, |it| it.parse().unwrap());
    let mut covered = 0;
    for seed in 0..rigs {
        let mut random = Noise::new(seed);
        // The phase of a normal pair is uniform.
        let mut draw = |low: f64, high: f64| {
            low + (high - low) * (random.sample().atan2(random.sample()) / TAU + 0.5)
        };
        let modes = [
            (draw(3020.0, 3340.0), draw(0.015, 0.03), 2e6),
            (draw(5e3, 1e4), draw(0.015, 0.03), draw(4e6, 2e7)),
        ];
        let (delay, lag, corner, bandwidth) = (
            draw(0.0, 3e-5),
            draw(0.0, 3e-5),
            TAU * draw(3e3, 5e4),
            draw(15e3, 4e4),
        );
        let eddy = |s: Complex| match seed % 3 {
            0 => ((s / corner).sqrt() + 1.0).inv(),
            1 => (s * 3.0 / corner + 1.0).sqrt().inv(),
            _ => [0.03, 0.2, 1.0]
                .map(|it| (s / (1.25 * it * corner) + 1.0) / (s / (it * corner) + 1.0))
                .iter()
                .product(),
        };
        let path = |s: Complex| {
            (-s * delay).exp() / (s * lag + 1.0)
                * eddy(s)
                * butterworth(s, bandwidth, 2 + (seed / 3 % 3) as u32)
        };
        let found = identified(measured(&modes, path, 1e-9, seed)).unwrap();
        let (error, stated) = (
            stiffness_error(&found, &modes),
            found.axes[0].stiffness_uncertainty,
        );
        println!(
            "{seed}: stiffness off by {error:.4}, stated {stated:.4}, {} sections, {} lines",
            found.axes[0].path.sections().len(),
            found.axes[0].lines.len()
        );
        assert!(error < 0.01 && stated < 0.03);
        covered += u64::from(error <= stated);
    }
    assert!(10 * covered >= 9 * rigs, "{covered} of {rigs}");
}

#[test]
fn a_check_finds_a_drift_under_offset_and_hum_and_tells_it_from_a_delay() {
    let mode = |frequency, zeta| {
        Structure::new(&[Mode::from_frequency(frequency, zeta, 0.005, Axis::X.unit())]).unwrap()
    };
    let mut path = SignalPath::default();
    path[Axis::X].sensor = Filter::butterworth(15e3, 2).unwrap().with_delay(4e-6);
    let model = Model::new(mode(3183.0, 0.02), path, STEP, 0.0);
    let record = |structure: &Structure, path: &SignalPath| {
        let (sensing, dynamics) = (
            Sensing::new(structure, path, STEP, 0.0).unwrap(),
            Dynamics::new(structure, STEP, 0.0),
        );
        let (mut motion, mut state, mut noise) =
            (Motion::default(), PathState::default(), Noise::new(1));
        motion.modes[0] = [3e-7, 0.0];
        let force = |index: i64| {
            Axis::X.unit()
                * if index > 500 && index % 50 < 4 {
                    10.0 * (0.013 * index as f64).sin()
                } else {
                    0.0
                }
        };
        let sample = |index: i64| {
            let slow =
                5e-6 + 3e-7 * (TAU * 50.0 * STEP * index as f64).sin() + 2e-8 * noise.sample();
            let reading = sensing.modal(&motion) + state.remainder() + Axis::X.unit() * slow;
            dynamics.advance(&mut motion, force(index), Vec3::ZERO);
            sensing.advance(&mut state, |age| force(index - age as i64));
            (force(index), reading)
        };
        (0..4000).map(sample).collect::<Vec<_>>()
    };
    let same = model.check(&record(&model.structure, &path)).unwrap();
    assert!(
        same.pole_error < 1e-4 * TAU * 3183.0
            && same.gain_error + same.phase_error + same.unexplained < 5e-3,
        "{same:?}"
    );

    let drifted = model.check(&record(&mode(3150.0, 0.024), &path)).unwrap();
    let found = drifted.structure.modes[0];
    assert!(
        (found.frequency() - 3150.0).abs() < 0.3 && (found.damping_ratio() - 0.024).abs() < 1e-4,
        "{drifted:?}"
    );
    assert!(
        drifted.gain_error + drifted.phase_error < 5e-3,
        "{drifted:?}"
    );

    path[Axis::X].actuator = Filter::default().with_delay(5e-6);
    let late = model.check(&record(&model.structure, &path)).unwrap();
    assert!(
        (late.phase_error / (TAU * 3183.0 * 5e-6) - 1.0).abs() < 0.05,
        "{late:?}"
    );
}

#[test]
fn a_mode_far_down_the_slope_of_a_slow_sensor_is_found() {
    let modes = [(3204.0, 0.026, 2.03e6), (9855.0, 0.022, 1.67e7)];
    let path = |s: Complex| {
        (-s * 23e-6).exp() / (s * 26e-6 + 1.0) / ((s / (TAU * 1e5)).sqrt() + 1.0)
            * butterworth(s, 5500.0, 4)
    };
    for seed in 0..3 {
        let found = identified(measured(&modes, path, 2e-9, seed)).unwrap();
        assert_eq!(found.modes.len(), 2);
        assert!(
            (found.modes[0].stiffness / 2.03e6 - 1.0).abs() < 0.01,
            "{found:?}"
        );
    }
}

#[test]
fn the_compliance_of_a_mode_above_the_band_is_not_given_to_the_one_within() {
    let modes = [(3183.0, 0.02, 2e6), (30e3, 0.02, 2e7)];
    let found = identified(measured(&modes, |s| butterworth(s, 8e3, 4), 1e-9, 1)).unwrap();
    assert!(
        (found.modes[0].stiffness / 2e6 - 1.0).abs() < 0.01,
        "{:?}",
        found.modes
    );
}
