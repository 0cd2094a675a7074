use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::*;
use crate::face_milling::TabulatedMode;
use crate::linalg::Complex;
use crate::stability::{Options, Solver, Supported};
use crate::structure::{Mode, Structure};
use crate::{Axis, Vec3};

const RPM: f64 = TAU / 60.0;
const ZONE: [f64; 2] = [0.02, 0.03];

/// A part with the same shapes everywhere: frequency, damping ratio and shape of each mode.
fn uniform(modes: &[(f64, f64, [f64; 3])]) -> ModeTable {
    let modes = modes
        .iter()
        .map(|&(frequency, damping_ratio, shape)| TabulatedMode {
            frequency,
            damping_ratio,
            shapes: vec![Vec3(shape); 2],
        });
    ModeTable::new(vec![0.0, 10.0], modes.collect(), false).unwrap()
}

fn tool() -> Tool {
    Tool {
        mass: 1.2,
        transverse_inertia: 1.5e-3,
        polar_inertia: 3e-4,
        holder_distance: 0.04,
        tip_distance: 0.05,
        radial_stiffness: 4e8,
        axial_stiffness: 9e8,
        tilt_stiffness: 4e5,
        torsional_stiffness: 1e5,
        damping_ratio: 0.05,
    }
}

/// The paper's cut, on a short part.
fn model(modes: &[(f64, f64, [f64; 3])], tool: Option<Tool>) -> Model {
    Model {
        operation: Operation {
            diameter: 0.044,
            teeth: 4,
            lead_angle: FRAC_PI_2,
            speed: 1300.0 * RPM,
            feed_per_tooth: 0.6 / 5200.0,
            depth: 1e-3,
            direction: MillingDirection::Centred,
            radial_immersion: 1.0,
            length: 0.06,
            force: ForceModel {
                pressure: 5.8e9,
                normal_ratio: 0.4,
                axial_ratio: 0.66,
            },
        },
        tool,
        workpiece: uniform(modes),
        high_pass: 25.0,
    }
}

fn level(model: &Model, signal: Signal, zone: [f64; 2], steps: usize) -> Level {
    simulate(model, &[Gauge { zone, signal }], steps, &|_| true)
        .unwrap()
        .levels[0]
}

#[track_caller]
fn assert_close(ours: f64, expected: f64, tolerance: f64) {
    assert!(
        (ours / expected - 1.0).abs() < tolerance,
        "{ours} is not {expected}"
    );
}

#[test]
fn spinning_splits_the_bending_frequency_by_the_speed() {
    let tool = Tool {
        holder_distance: 0.0,
        radial_stiffness: 1.2 * (TAU * 500.0).powi(2),
        damping_ratio: 1e-9,
        ..tool()
    };
    assert_close(tool.bending_frequencies()[0], 500.0, 1e-12);
    let frequencies = tool.frequencies(1300.0 * RPM);
    assert_close(frequencies[0], 500.0 - 1300.0 / 60.0, 1e-9);
    assert_close(frequencies[1], 500.0 + 1300.0 / 60.0, 1e-9);
}

#[test]
fn mean_deflection_is_the_mean_force_on_the_static_compliance() {
    // Four teeth in a slot give a steady force in the plane, and 4/π of a tooth's along the axis.
    let mut model = model(&[(200.0, 0.03, [0.0, 0.0, 0.03])], Some(tool()));
    model.operation.force.pressure = 1e8;
    model.operation.speed = 100.0 * RPM;
    model.operation.feed_per_tooth = 2e-3;
    let force = 1e8 * 1e-3 * 2e-3;
    let mean = |axis| level(&model, Signal::Relative(axis), ZONE, 2000).mean;
    let part = (0.03 / (TAU * 200.0)).powi(2);
    assert_close(
        mean(Axis::Z),
        0.66 * force * 4.0 / PI * (part + 1.0 / 9e8),
        2e-3,
    );
    // The axial force acts ahead of the axis, and tilts the tool too.
    let radial = 1.0 / 4e8 + 0.09 * 0.09 / 4e5;
    let tilted = 0.66 * force * 0.022 * 0.09 / 4e5;
    assert_close(mean(Axis::X), -0.4 * force * radial + tilted, 5e-3);
    assert_close(mean(Axis::Y), force * radial, 5e-3);
}

/// The RMS of a mode along z under four teeth in a slot, from the Fourier series of
/// `|sin| + |cos|` and the mode's receptance.
fn forced_rms(operation: &Operation, (frequency, damping, shape): (f64, f64, f64)) -> f64 {
    let force = operation.force.pressure * operation.force.axial_ratio;
    let force = force * operation.depth * operation.feed_per_tooth;
    let harmonic = |order: f64| {
        let ratio = order / operation.tooth_period() / frequency;
        let stiffness = Complex::new(1.0 - ratio * ratio, 2.0 * damping * ratio)
            .norm_sqr()
            .sqrt();
        let amplitude = force * 8.0 / (PI * (16.0 * order * order - 1.0));
        amplitude * (shape / (TAU * frequency)).powi(2) / stiffness
    };
    (1..200)
        .map(|order| harmonic(f64::from(order)).powi(2) / 2.0)
        .sum::<f64>()
        .sqrt()
}

#[test]
fn forced_vibration_matches_its_fourier_series() {
    let model = model(&[(251.4, 0.0255, [0.0, 0.0, 0.02])], None);
    let ours = level(
        &model,
        Signal::Relative(Axis::Z),
        ZONE,
        model.steps_per_tooth(),
    );
    assert_close(
        ours.rms,
        forced_rms(&model.operation, (251.4, 0.0255, 0.02)),
        5e-3,
    );
    assert!(!ours.chatter);
}

#[test]
fn the_force_follows_the_cutter_through_entry_and_exit() {
    // With the axis half a radius short of either end, the teeth within 60° of the feed are in
    // the part at the entry, and those outside 60° at the exit.
    let model = model(&[(400.0, 0.2, [0.0, 0.0, 0.02])], None);
    let mean = |at: f64| {
        level(
            &model,
            Signal::Relative(Axis::Z),
            [at - 3e-4, at + 3e-4],
            400,
        )
        .mean
    };
    assert_close(mean(-0.011) / mean(0.02), 0.75_f64.sqrt(), 0.01);
    assert_close(mean(0.049) / mean(0.02), 1.0 - 0.75_f64.sqrt(), 0.02);
}

#[test]
fn breaking_out_of_the_part_is_not_chatter() {
    let model = model(&[(251.4, 0.02, [0.0, 0.0, 0.02])], None);
    let exit = level(&model, Signal::Relative(Axis::Z), [0.037, 0.04], 100);
    assert!(!exit.chatter);
}

#[test]
fn halving_the_step_moves_the_rms_by_under_one_percent() {
    let modes = [
        (187.8, 0.0155, [0.01, 0.0, 0.05]),
        (422.3, 0.0279, [0.0, 0.02, 0.06]),
    ];
    // Stiff enough not to chatter.
    let tool = Tool {
        radial_stiffness: 8e8,
        tilt_stiffness: 2e6,
        ..tool()
    };
    let model = model(&modes, Some(tool));
    let steps = model.steps_per_tooth();
    assert!(!level(&model, Signal::Relative(Axis::Z), ZONE, steps).chatter);
    let rms = |steps| level(&model, Signal::Relative(Axis::Z), ZONE, steps).rms;
    assert_close(rms(steps), rms(2 * steps), 0.01);
    assert_close(rms(steps), rms(8 * steps), 0.01);
}

/// Checks that the pass is stable 2% below the solver's limit for `structure`, and chatters 2%
/// above it.
fn assert_onset(mut model: Model, structure: &Structure) {
    model.operation.length = 0.5;
    let cut = model.operation.cut();
    let mut solver = Solver::new(&Supported::alone(*structure), &cut, Options::default()).unwrap();
    let limit = solver.critical_depth().unwrap().unwrap().depth;
    for (share, chatter) in [(0.98, false), (1.02, true)] {
        model.operation.depth = share * limit;
        let ours = level(
            &model,
            Signal::Relative(Axis::X),
            [0.4, 0.45],
            model.steps_per_tooth(),
        );
        assert_eq!(ours.chatter, chatter, "at {share} of {limit}");
    }
}

#[test]
fn a_flexible_part_chatters_where_the_stability_solver_says() {
    for (speed, direction, radial_immersion) in [
        (5000.0, MillingDirection::Centred, 0.7),
        (9000.0, MillingDirection::Down, 0.3),
    ] {
        let mut model = model(
            &[
                (300.0, 0.03, [0.3, 0.1, 0.0]),
                (380.0, 0.02, [0.0, 0.3, 0.0]),
            ],
            None,
        );
        model.operation.speed = speed * RPM;
        model.operation.direction = direction;
        model.operation.radial_immersion = radial_immersion;
        let structure = model.workpiece.structure_at(0.0).unwrap();
        assert_onset(model, &structure);
    }
}

#[test]
fn a_spinning_tool_chatters_where_the_stability_solver_says() {
    // Seen from the machine, a tool that only translates is a mode along x and one along y. Its
    // damper turns with it, which shifts the limit by up to the speed over the frequency: 1%.
    let tool = Tool {
        holder_distance: 0.0,
        tip_distance: 0.0,
        radial_stiffness: 1.2 * (TAU * 1000.0).powi(2),
        axial_stiffness: 1e13,
        tilt_stiffness: 1e10,
        ..tool()
    };
    let mut model = model(&[(100.0, 0.1, [0.0, 0.0, 1e-6])], Some(tool));
    model.operation.speed = 600.0 * RPM;
    model.operation.teeth = 20;
    model.operation.radial_immersion = 0.7;
    let modes = [Axis::X, Axis::Y].map(|axis| Mode::from_frequency(1000.0, 0.05, 1.2, axis.unit()));
    assert_onset(model, &Structure::new(&modes).unwrap());
}

fn readings(model: &Model, axes: &[Axis]) -> Vec<Reading> {
    let reading = |&axis| {
        let signal = Signal::Part(axis, 0.025);
        Reading {
            gauge: Gauge { zone: ZONE, signal },
            rms: level(model, signal, ZONE, 2 * model.steps_per_tooth()).rms,
        }
    };
    axes.iter().map(reading).collect()
}

#[test]
fn calibration_recovers_kd_from_a_closed_form_measurement() {
    let mut model = model(&[(251.4, 0.0255, [0.0, 0.0, 0.02])], None);
    let mut readings = readings(&model, &[Axis::Z]);
    readings[0].rms = forced_rms(&model.operation, (251.4, 0.0255, 0.02));
    model.operation.force.pressure = 1e9;
    let fitted = calibrate(&model, &readings, &[Coefficient::Pressure], &|_| true).unwrap();
    assert_close(fitted.force.pressure, 5.8e9, 5e-3);
    assert_close(fitted.simulated[0], readings[0].rms, 1e-3);
    assert_eq!(
        (fitted.force.normal_ratio, fitted.force.axial_ratio),
        (0.4, 0.66)
    );
}

#[test]
fn three_axes_fix_all_three_coefficients() {
    let modes = [
        (190.0, 0.03, [0.02, 0.0, 0.0]),
        (240.0, 0.03, [0.0, 0.02, 0.0]),
        (330.0, 0.03, [0.0, 0.0, 0.02]),
    ];
    let mut model = model(&modes, None);
    model.operation.direction = MillingDirection::Up;
    model.operation.radial_immersion = 0.15;
    let readings = readings(&model, &Axis::ALL);
    model.operation.force = ForceModel {
        pressure: 3e9,
        normal_ratio: 0.3,
        axial_ratio: 0.4,
    };
    let force = calibrate(&model, &readings, &Coefficient::ALL, &|_| true)
        .unwrap()
        .force;
    assert_close(force.pressure, 5.8e9, 0.01);
    assert_close(force.normal_ratio, 0.4, 0.01);
    assert_close(force.axial_ratio, 0.66, 0.01);
}

#[test]
fn coefficients_that_the_readings_cannot_separate_are_refused() {
    let model = model(&[(251.4, 0.0255, [0.0, 0.0, 0.02])], None);
    let fit = |axes: &[Axis], free: &[Coefficient]| {
        calibrate(&model, &readings(&model, axes), free, &|_| true).unwrap_err()
    };
    assert!(matches!(
        fit(&[Axis::Z], &Coefficient::ALL),
        Error::TooFewReadings { .. }
    ));
    let both = [Coefficient::Pressure, Coefficient::AxialRatio];
    assert_eq!(
        fit(&[Axis::Z; 2], &both),
        Error::Undetermined(Coefficient::AxialRatio)
    );
    assert_eq!(fit(&[Axis::X], &both[..1]), Error::Motionless(0));
}

#[test]
fn ranking_follows_the_closed_form_and_admits_a_tie() {
    let modes = [
        (262.0, 0.02, 0.02),
        (215.0, 0.02, 0.02),
        (215.5, 0.02, 0.02),
        (180.0, 0.02, 0.02),
    ];
    let uncertainty = Uncertainty {
        frequency: 0.002,
        rms: 0.02,
    };
    let estimates = modes.map(|(frequency, damping, shape)| {
        let model = model(&[(frequency, damping, [0.0, 0.0, shape])], None);
        let ours = assess(&model, &[ZONE], Axis::Z, uncertainty, &|_| true)
            .unwrap()
            .overall();
        let expected = forced_rms(&model.operation, (frequency, damping, shape));
        assert!(ours.low < expected && expected < ours.high);
        (ours, expected)
    });
    let places = rank(&estimates.map(|estimate| estimate.0));
    assert!(places.is_sorted_by_key(|place| estimates[place.candidate].1));
    for place in places {
        let tie: &[usize] = [&[][..], &[2], &[1], &[]][place.candidate];
        assert_eq!(place.too_close_to, tie);
    }
}

#[test]
fn double_integration_ignores_bias_and_slow_sway() {
    let tones = [(86.67, 0.4e-6), (425.3, 0.1e-6), (7.3, 30e-6)];
    let record: Vec<f64> = (0..40_000)
        .map(|index| f64::from(index) * 1e-4)
        .map(|time| {
            let tone = |&(hz, size): &(f64, f64)| {
                size * (TAU * hz).powi(2) * (TAU * hz * time + 1.0).sin()
            };
            9.81 + 0.02 * time + tones.iter().map(tone).sum::<f64>()
        })
        .collect();
    for window in [[1.0, 3.0], [0.0, 4.0]] {
        let rms = displacement_rms(&record, 1e-4, window, 25.0).unwrap();
        assert_close(rms, (0.17e-12_f64 / 2.0).sqrt(), 2e-3);
    }
    assert_eq!(displacement_rms(&record, 1e-4, [3.0, 5.0], 25.0), None);
}

#[test]
fn a_pass_stops_when_asked() {
    let model = model(&[(200.0, 0.03, [0.0, 0.0, 0.03])], None);
    let gauge = Gauge {
        zone: ZONE,
        signal: Signal::Relative(Axis::Z),
    };
    assert_eq!(
        simulate(&model, &[gauge], 100, &|_| false),
        Err(Error::Interrupted)
    );
}
