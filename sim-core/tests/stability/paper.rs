//! The formulas and the points of Toth and Stepan (2023).

use sim_core::linalg::Complex;
use sim_core::stability::tuning::{Goal, Setting, Tunable};
use sim_core::stability::{Equivalent, EquivalentKind, Kind, Refusal};

use super::*;

const A: (f64, f64) = (0.8, 20e-6);
const B: (f64, f64) = (0.04, 20e-6);
const C: (f64, f64) = (0.2684, 32.3e-6);

fn tunable() -> Tunable {
    Tunable {
        system: Supported::alone(dummy_tool()),
        least_delay: 0.0,
        extra_delay: 0.0,
    }
}

#[test]
fn the_control_alone_has_the_multipliers_of_equation_7() {
    for ((gain, period), expected) in [
        (
            A,
            [(0.905429, 0.344202), (0.905429, -0.344202), (0.016648, 0.0)],
        ),
        (B, [(0.971697, 0.0), (0.753390, 0.0), (0.102418, 0.0)]),
        (
            C,
            [(0.550815, 0.040399), (0.550815, -0.040399), (0.475020, 0.0)],
        ),
    ] {
        let found = supported(gain, period).control_multipliers().unwrap();
        assert_eq!(found.len(), 3);
        for (found, (re, im)) in found.iter().zip(expected) {
            assert!((found - Complex::new(re, im)).norm() < 1e-6, "{found}");
        }
    }
}

#[test]
fn impacts_without_a_support_give_the_lobes_of_equations_4_and_5() {
    let (mass, decay, damped) = (0.005, 400.0_f64, 20_000.0 * (1.0_f64 - 0.02 * 0.02).sqrt());
    for rpm in (0..60).map(|step| 9_000.0 + 1_513.0 * f64::from(step)) {
        let cut = interrupted(rpm, 0.08);
        let tau = cut.tooth_period();
        let scale = mass * damped / (0.08 * tau * 2.5e8 * (damped * tau).sin());
        let (depth, kind) = if scale < 0.0 {
            (-2.0 * scale * (decay * tau).sinh(), Kind::Hopf)
        } else {
            (
                scale * ((decay * tau).cosh() + (damped * tau).cos()),
                Kind::Flip,
            )
        };
        let mut solver = solver(&Supported::alone(dummy_tool()), &cut, Method::Impact);
        let limit = solver.critical_depth().unwrap().unwrap();
        assert_close(limit.depth, depth, 1e-9);
        assert_eq!(limit.kind, kind);
        assert_close(solver.multiplier(depth).unwrap().modulus, 1.0, 1e-9);
    }
}

#[test]
fn a_very_short_contact_is_an_impact() {
    for system in [Supported::alone(dummy_tool()), supported(A.0, A.1)] {
        for rpm in [30_000.0, 90_000.0] {
            let depth = |method| {
                let options = Options {
                    method,
                    max_depth: 100.0,
                    ..Options::default()
                };
                let mut solver = Solver::new(&system, &interrupted(rpm, 2e-5), options).unwrap();
                solver.critical_depth().unwrap().unwrap().depth
            };
            assert_close(depth(Method::FiniteContact), depth(Method::Impact), 1e-3);
        }
    }
}

#[test]
fn the_roots_choose_the_substitute() {
    let kind =
        |(gain, period)| Equivalent::new(&supported(gain, period), Axis::X).map(|it| it.kind);
    assert_eq!(kind(A), Ok(EquivalentKind::Underdamped));
    assert_eq!(kind(B), Ok(EquivalentKind::Overdamped));
    assert_eq!(kind(C), Ok(EquivalentKind::ThirdOrder));
    assert!(
        matches!(kind((1.03, 20e-6)), Err(Refusal::NoEquivalent(reason)) if reason.contains("negative real"))
    );
    assert!(
        matches!(kind((0.8, 80e-6)), Err(Refusal::NoEquivalent(reason)) if reason.contains("four times"))
    );
}

#[test]
fn the_substitutes_follow_the_exact_map() {
    let depth = |(gain, period), rpm, method| {
        critical_depth(&supported(gain, period), &interrupted(rpm, 0.08), method)
    };
    assert_close(depth(B, 30_000.0, Method::Equivalent), 7.656e-3, 1e-4);
    for rpm in [18_750.0, 30_000.0, 50_000.0] {
        for point in [A, B] {
            assert_close(
                depth(point, rpm, Method::Equivalent),
                depth(point, rpm, Method::Impact),
                0.015,
            );
        }
    }
    for rpm in [77_399.380_8, 46_439.628_48] {
        let share = depth(C, rpm, Method::Equivalent) / depth(C, rpm, Method::Impact);
        assert!((0.77..0.96).contains(&share), "{share}");
    }
}

#[test]
fn point_c_is_found_from_nothing() {
    let (setting, rate) = tunable()
        .fastest_settling((1e-6, 600e-6), (0.0, 2.0))
        .unwrap();
    assert_close(setting.period, 32.317_35e-6, 3e-7);
    assert_close(setting.gain, 0.268_412, 3e-6);
    assert_close((-rate * setting.period).exp(), 0.525_409, 1e-4);
}

#[test]
fn no_gain_on_a_grid_beats_the_tuned_one() {
    let goal = Goal {
        cut: interrupted(1.0, 0.08),
        speeds: [25_000.0, 37_500.0, 50_000.0].map(|rpm| rpm * RPM).to_vec(),
        frequency_uncertainty: 0.02,
        damping_uncertainty: 0.0,
        options: Options::default(),
    };
    let worst = |setting| goal.worst(&tunable().with(setting)).unwrap().unwrap().0;
    let (best, _) = goal.best_gain(&tunable(), 20e-6, (0.1, 1.0)).unwrap();
    for step in 0..=18 {
        assert!(
            worst(Setting {
                gain: 0.1 + 0.05 * f64::from(step),
                ..best
            }) <= worst(best) * 1.005
        );
    }
}

#[test]
fn the_least_gain_allows_for_a_softer_structure() {
    // 0.81 k − (1 − P) k = 0.25 k
    assert_close(tunable().least_gain(5e5, 0.1), 0.44, 1e-12);
}
