//! An accelerometer as the only sensor, and a proof mass as the actuator.

use std::f64::consts::TAU;

use controller::io::{Actuation, Controls, Inputs, Trouble};
use controller::plant::World;
use controller::runner::Integrator;
use end_to_end::bench;
use sim_core::Axis;
use sim_core::linalg::Complex;

use super::{setup, with};

const RUN: [&str; 4] = ["run", "proof-mass", "--io", "plant"];

#[test]
fn integration_gives_the_displacement_despite_offset_drift_and_missed_cycles() {
    let setup = setup("robot-wall", vec!["sensor.quantity=acceleration".into()]);
    let mut integrator = Integrator::new(&setup.runnable().unwrap().specification).unwrap();
    let (omega, amplitude) = (TAU * 130.0, 1e-4);
    // A Butterworth high-pass of the third order, at a fifth of the wall's 100 Hz.
    let ratio = Complex::new(0.0, 130.0 / 20.0);
    let passed = ratio.powi(3) / ((ratio + 1.0) * (ratio * ratio + ratio + 1.0));
    let mut inputs = Inputs::new(1);
    for cycle in 0..4000 {
        let time = f64::from(cycle) * 250e-6;
        inputs.trouble = (cycle > 3000 && cycle % 97 == 0).then_some(Trouble::Missed);
        inputs.samples[0].position[Axis::Y] =
            9.81 + 0.01 * time - amplitude * omega * omega * (omega * time).sin();
        integrator.integrate(&mut inputs);
        let error = inputs.samples[0].position[Axis::Y]
            - amplitude * (passed * Complex::cis(omega * time)).im;
        // Tustin's rule bends the lead by (Ω h)² / 12 of itself, and a drift leaves its rate over ω³.
        let steady = passed.arg() * (omega * 250e-6).powi(2) / 12.0
            + 0.01 / (TAU * 20.0).powi(3) / amplitude;
        let allowed = if cycle > 3000 { 2e-2 } else { 1.1 * steady };
        assert!(
            cycle < 2000 || inputs.trouble.is_some() || error.abs() < allowed * amplitude,
            "{error} m in cycle {cycle}"
        );
    }
}

#[test]
fn the_simulated_mass_and_accelerometer_follow_the_two_coupled_bodies() {
    let plain = ["simulation={}", "actuator.lag=0", "cut.enabled=false"];
    let runnable = setup("proof-mass", plain.map(String::from).to_vec())
        .runnable()
        .unwrap();
    for frequency in [20.0, 30.0, 100.0, 200.0] {
        let mut world = World::of(&runnable.settings, &runnable.simulation);
        world.control(&Controls {
            enable: true,
            ..Controls::default()
        });
        let (step, omega, mut measured) = (50e-6, TAU * frequency, Complex::default());
        for sample in 0..24_000 {
            let phase = omega * step * f64::from(sample);
            if sample >= 20_000 {
                measured += world.sense().position[Axis::Y] * Complex::cis(-phase) / 2000.0;
            }
            let force = Axis::Y.unit() * (phase + omega * step / 2.0).cos();
            world.advance(&Actuation {
                force,
                ..Actuation::default()
            });
        }
        let s = Complex::new(0.0, omega);
        let (wall, own) = (s / (TAU * 140.0), TAU * 30.0);
        let wall = 5e6 * (wall * wall + 0.03 * wall + 1.0);
        let (spring, inertia) = (1.2 * own * (own + 0.1 * s), 1.2 * s * s);
        let expected = s * s * inertia / ((wall + spring) * (inertia + spring) - spring * spring);
        // A sample is the mean of the last sixteenth of a hold, so the coil's direct part is late.
        let expected = expected - s * (step * 15.0 / 32.0) * (TAU * 140.0).powi(2) / 5e6;
        assert!(
            (measured - expected).norm() < 0.01 * expected.norm(),
            "{measured} and {expected}"
        );
    }
}

#[test]
fn the_damper_stops_chatter_and_its_run_replays() {
    let bench = bench!();
    let run = bench.json(&RUN);
    assert_eq!(run["verdict"], "stable");
    assert_eq!(
        bench.json(&["replay", run["recording"].as_str().unwrap()])["identical"],
        true
    );
    assert_eq!(
        bench.json(&with(&RUN, &["support.enabled=false"]))["verdict"],
        "chatter"
    );
    let unlike = [
        "simulation.proof_mass={frequency='27 Hz', mass='1.3 kg'}",
        "simulation.frequency_error=0.03",
    ];
    assert_eq!(bench.json(&with(&RUN, &unlike))["verdict"], "stable");
}

#[test]
fn a_miswired_or_frozen_accelerometer_and_a_short_stroke_are_faults() {
    let bench = bench!();
    for (setting, fault) in [
        ("simulation.sensor.gain=-1", "preflight"),
        ("simulation.sensor.gain=3", "preflight"),
        ("simulation.sensor.gain=0", "preflight"),
        (
            "event=[{at='0.5 s', fault='sensor-frozen'}]",
            "sensor-stuck",
        ),
        // The check's chirp, which must keep so short a stroke, is lost in the noise.
        ("actuator.proof_mass.stroke=40 um", "preflight"),
    ] {
        let result = bench
            .run(&with(&[&RUN[..], &["--json"]].concat(), &[setting]))
            .exits(3)
            .json();
        assert_eq!(result["fault"], fault, "{setting}");
    }
    let unchecked = ["actuator.proof_mass.stroke=4 um", "loop.preflight=false"];
    let result = bench.run(&with(&[&RUN[..], &["--json"]].concat(), &unchecked));
    assert_eq!(result.exits(3).json()["fault"], "stroke-limit");
}

#[test]
fn an_el3632_takes_its_scale_in_g() {
    let bench = bench!();
    let bus = "bus={device=[{profile='EK1100'}, {profile='EL3632'}, {profile='EL4732'}], \
               position_y={device=1, channel=1, scale='100 mV/g'}, force_y={device=2, channel=1, scale='3 N/V'}, \
               cutting={device=2, channel=2}, virtual={position_y={scale='98.0665 m/s^2/V'}}}";
    let run = bench.json(&with(&["run", "proof-mass"], &[bus, "loop.duration=0.6 s"]));
    let gain = &run["preflight"]["gains"]["y"];
    assert!(
        (gain["gain"].as_f64().unwrap() - 1.0).abs() < gain["bound"].as_f64().unwrap().min(0.15),
        "{run}"
    );
    assert_eq!(run["verdict"], "stable");
}

#[test]
fn what_neither_can_do_is_refused() {
    let bench = bench!();
    for (preset, setting, said) in [
        ("proof-mass", "support.force=5 N", "no preload"),
        ("proof-mass", "cut.emulate=true", "no steady force"),
        (
            "proof-mass",
            "sensor.integration_corner=100 Hz",
            "half the lowest",
        ),
        ("proof-mass", "simulation.accelerometer.noise=5 nm", "m/s^2"),
        ("magnet", "sensor.quantity=acceleration", "air gap"),
    ] {
        let refusal = bench.refusal(&with(&["run", preset], &[setting]));
        assert!(refusal.contains(said), "{refusal}");
    }
}
