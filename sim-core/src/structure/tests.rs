use super::*;
use crate::history::History;

const DUMMY_TOOL: Mode = Mode {
    mass: 5e-3,
    damping: 4.0,
    stiffness: 2e6,
    shape: Vec3([1.0, 0.0, 0.0]),
};

/// The displacement after `steps` under a command of 1 N from rest.
fn step_response(mode: Mode, step: f64, steps: usize, lag: f64) -> f64 {
    let dynamics = Dynamics::new(&Structure::new(&[mode]).unwrap(), step, lag);
    let mut motion = Motion::default();
    for _ in 0..steps {
        dynamics.advance(&mut motion, Axis::X.unit(), Vec3::ZERO);
    }
    dynamics.position(&motion)[Axis::X]
}

#[test]
fn an_underdamped_step_response_is_exact_at_any_step() {
    let (time, decay, omega) = (1e-3, 400.0, (4e8_f64 - 16e4).sqrt());
    let ring = (omega * time).cos() + decay / omega * (omega * time).sin();
    let expected = (1.0 - (-decay * time).exp() * ring) / 2e6;
    for steps in [1, 7, 1000] {
        let found = step_response(DUMMY_TOOL, time / steps as f64, steps, 0.0);
        assert!((found / expected - 1.0).abs() < 1e-11, "{steps} steps");
    }
}

#[test]
fn critical_and_zero_damping_are_exact() {
    let phase = 2e4_f64 * 1e-4;
    for (damping, ring) in [(200.0, (1.0 + phase) * (-phase).exp()), (0.0, phase.cos())] {
        let found = step_response(
            Mode {
                damping,
                ..DUMMY_TOOL
            },
            1e-5,
            10,
            0.0,
        );
        assert!(
            (found * 2e6 - (1.0 - ring)).abs() < 1e-12,
            "damping {damping}"
        );
    }
}

#[test]
fn a_lagging_actuator_is_exact() {
    // Undamped, under the force 1 − e^(−t/T).
    let (time, lag, omega) = (3e-4_f64, 4e-5, 2e4);
    let ratio = omega * lag;
    let transient =
        ratio * ratio * (-time / lag).exp() + (omega * time).cos() + ratio * (omega * time).sin();
    let expected = 1.0 - transient / (1.0 + ratio * ratio);
    let found = step_response(
        Mode {
            damping: 0.0,
            ..DUMMY_TOOL
        },
        1e-4,
        3,
        lag,
    );
    assert!((found * 2e6 - expected).abs() < 1e-12);
}

#[test]
fn modes_along_one_axis_are_springs_in_series() {
    let across = Mode {
        shape: Axis::Y.unit(),
        ..DUMMY_TOOL
    };
    let structure = Structure::new(&[
        DUMMY_TOOL,
        Mode {
            stiffness: 6e6,
            ..DUMMY_TOOL
        },
        across,
    ])
    .unwrap();
    assert!((structure.static_stiffness(Axis::X) - 1.5e6).abs() < 1e-6);
    assert_eq!(structure.axes().as_slice(), [Axis::X, Axis::Y]);
    assert!(Structure::new(&[DUMMY_TOOL; MAX_MODES + 1]).is_none());
}

#[test]
fn detuning_keeps_the_mass() {
    let mode = Structure::new(&[DUMMY_TOOL])
        .unwrap()
        .detuned(0.01, 0.5)
        .modes[0];
    assert_eq!(mode.mass, 5e-3);
    assert!((mode.angular_frequency() - 20_200.0).abs() < 1e-8);
    assert!((mode.damping_ratio() - 0.03).abs() < 1e-14);
}

#[test]
fn history_is_exact_for_a_cubic_up_to_its_newest_sample() {
    let cubic = |t: f64| t * t * t - 2.0 * t;
    let mut history = History::new([Vec3([f64::NAN; 3]); 16]);
    for index in 10..=20 {
        history.set(index, Vec3([cubic(index as f64); 3]));
    }
    for age in [0.0, 0.3, 1.0, 4.75] {
        assert!(
            (history.before(20, age)[Axis::X] - cubic(20.0 - age)).abs() < 1e-9,
            "age {age}"
        );
    }
}
