//! The forces that the laws command, against their definitions.

use std::f64::consts::{PI, TAU};

use controller::Settings;
use controller::plant::Simulation;
use controller::settings::Spindle;
use sim_core::Axis;
use sim_core::support::Support;

use crate::bench::{Bench, dummy_tool, preloaded};

/// Checks `Q = k x − P (k x − Fd)`, sampled every `period` samples and held from `delay` later.
#[track_caller]
fn assert_support_law(settings: &Settings, period: usize, delay: usize) {
    let mut bench = Bench::started(settings, &Simulation::default());
    bench.run(100);
    for index in 100..bench.samples.len() {
        let sampled = (index - delay) / period * period;
        let elastic = 2e6 * bench.samples[sampled].reading.position[Axis::X];
        let expected = elastic - 0.8 * (elastic - 10.0);
        assert!(
            (bench.samples[index].support - expected).abs() < 1e-9,
            "sample {index}"
        );
    }
}

#[test]
fn the_support_has_the_papers_delay_though_the_bus_is_fifteen_times_slower() {
    assert_support_law(&preloaded(), 2, 2);
    assert_support_law(
        &Settings {
            force_sensor: Some(Axis::X),
            ..preloaded()
        },
        2,
        2,
    );
}

#[test]
fn the_plain_support_is_late_by_the_whole_latency() {
    let mut settings = preloaded();
    (
        settings.timing.compensate,
        settings.timing.period,
        settings.timing.samples,
    ) = (false, 20e-6, 2);
    assert_support_law(&settings, 2, 6);
}

#[test]
fn a_real_cut_needs_a_support_period_of_three_cycles() {
    let mut settings = Settings {
        emulate: false,
        ..preloaded()
    };
    let refusal = settings.check().unwrap_err();
    assert!(
        refusal.key == "support.period" && refusal.problem.contains("300 µs"),
        "{refusal}"
    );
    (settings.timing.period, settings.timing.samples) = (10e-6, 1);
    settings.support = Some(Support {
        force: 10.0,
        ..Support::new(0.8, 30e-6)
    });
    assert_support_law(&settings, 3, 3);
}

#[test]
fn a_force_sensor_reaches_the_desired_force_on_a_stiffer_structure() {
    let stiffer = Simulation {
        frequency_error: 0.02,
        ..Simulation::default()
    };
    let mut bench = Bench::started(
        &Settings {
            cut: None,
            force_sensor: Some(Axis::X),
            ..preloaded()
        },
        &stiffer,
    );
    bench.run(1000);
    assert!((bench.samples.last().unwrap().reading.force / 10.0 - 1.0).abs() < 0.01);
}

#[test]
fn the_prediction_is_exact_through_lag_gain_saturation_and_extra_latency() {
    let mut settings = preloaded();
    (
        settings.actuator.lag,
        settings.actuator.gain,
        settings.actuator.saturation,
    ) = (8e-6, 0.5, Some(12.0));
    settings.timing.extra_latency = 70e-6;
    let mut bench = Bench::started(&settings, &Simulation::default());
    bench.run(200);
    assert!(
        bench
            .samples
            .iter()
            .any(|sample| sample.force.peak() == 12.0)
    );
    assert!(
        bench
            .samples
            .iter()
            .all(|sample| (sample.reading.position - sample.predicted).peak() < 1e-13)
    );
}

#[test]
fn a_new_desired_force_comes_without_a_jump() {
    let mut settings = Settings {
        cut: None,
        ..preloaded()
    };
    settings.timing.disturbance = Some(0.0);
    let mut bench = Bench::started(&settings, &Simulation::default());
    bench.run(200);
    settings.support.as_mut().unwrap().force = 60.0;
    bench.apply(&settings);
    bench.run(200);
    let forces: Vec<f64> = bench.samples[2000..].iter().map(|it| it.support).collect();
    assert!(
        forces
            .windows(2)
            .all(|pair| (pair[1] - pair[0]).abs() < 1.0)
    );
    assert!((forces.last().unwrap() - 60.0).abs() < 1e-3);
}

#[test]
fn encoder_and_pulse_follow_a_spindle_that_drifts() {
    let (error, drift) = (0.03, -0.05);
    let simulation = Simulation {
        speed_error: error,
        speed_drift: drift,
        ..Simulation::default()
    };
    for spindle in [
        Spindle::Encoder {
            counts_per_turn: 1024,
        },
        Spindle::Pulse { offset: 1.0 },
    ] {
        let mut bench = Bench::started(
            &Settings {
                spindle,
                ..dummy_tool(3e-3)
            },
            &simulation,
        );
        bench.run(1000);
        for _ in 0..9000 {
            bench.run(1);
            let time = bench.record.cycle as f64 * 100e-6;
            let angle = 500.0 * TAU * time * (1.0 + error + drift * time / 2.0);
            let miss = (bench.record.spindle_angle - angle + PI).rem_euclid(TAU) - PI;
            // Within one sample's worth of angle. The nominal speed would be turns off.
            assert!(
                miss.abs() < 500.0 * TAU * 10e-6,
                "{spindle:?}: {miss} rad at {time} s"
            );
        }
    }
}
