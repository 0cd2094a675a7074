//! The pre-flight check, on rigs that are wired wrongly and on rigs that are merely inexact.

use controller::plant::Simulation;
use controller::preflight::{Mismatch, Progress, Scrutiny, Symptom};
use controller::settings::Limits;
use controller::{Command, Fault, RobotPhase, Settings, State};
use sim_core::magnet::Coils;
use sim_core::sensor::Noise;
use sim_core::structure::{Mode, Structure};
use sim_core::{Axis, Vec3};

use crate::bench::{Bench, dummy_tool, robot, with_magnet};

/// Checks a rig whose readings pass through `wiring`. Gives the bench at the end of the check.
fn check(
    settings: &Settings,
    simulation: &Simulation,
    scrutiny: Scrutiny,
    mut wiring: impl FnMut(Vec3) -> Vec3,
) -> Bench {
    let mut bench = Bench::idle(settings, simulation);
    for command in [Command::Arm, Command::Check(scrutiny), Command::Start] {
        bench.controller.command(&command);
    }
    while bench.controller.preflight().0 == Progress::Checking {
        assert!(bench.record.state != State::Running && bench.cycle < 20_000);
        bench.step_with(|inputs| {
            inputs
                .samples
                .iter_mut()
                .for_each(|sample| sample.position = wiring(sample.position))
        });
    }
    bench
}

fn symptom(bench: &Bench) -> Option<Symptom> {
    match bench.record.state {
        State::Faulted(Fault::Preflight(Mismatch { symptom, .. })) => Some(symptom),
        State::Running | State::Armed => None,
        other => panic!("{other:?}"),
    }
}

fn noisy() -> Simulation {
    Simulation {
        noise: 2e-8,
        resolution: 4e-9,
        ..Simulation::default()
    }
}

fn rigs() -> [Settings; 4] {
    let mut single = with_magnet(dummy_tool(5e-3));
    single.magnet.as_mut().unwrap().coils = Coils::Single;
    [
        dummy_tool(5e-3),
        with_magnet(dummy_tool(5e-3)),
        single,
        robot(),
    ]
}

#[test]
fn a_true_rig_passes_quickly_with_little_force_and_is_left_at_rest() {
    for settings in rigs() {
        let bench = check(&settings, &noisy(), Scrutiny::Full, |it| it);
        let measured = bench.controller.preflight().1;
        let gain = measured.gains.iter().flatten().next().unwrap();
        assert!(symptom(&bench).is_none());
        assert!(
            measured.passed && (gain.value - 1.0).abs() <= gain.bound + 0.03,
            "{measured:?}"
        );
        assert!(
            measured.peak_force < 0.02 * settings.limits.force,
            "{measured:?}"
        );
        if settings.robot.is_none() {
            assert!(measured.duration < 0.12 && bench.plant.world().true_position().peak() < 1e-8);
        } else {
            assert!(
                bench
                    .samples
                    .iter()
                    .all(|sample| sample.force.peak() < 25.0)
            );
            assert_eq!(bench.record.robot, Some(RobotPhase::Off));
        }
    }
}

#[test]
fn each_wrong_gain_is_named_on_each_kind_of_actuator() {
    for settings in rigs() {
        for gain in [0.1, 0.5, 2.0, 10.0] {
            let bench = check(&settings, &noisy(), Scrutiny::Full, |it| it * gain);
            let found = symptom(&bench);
            let near = |it: f64| (it / gain - 1.0).abs() < 0.15;
            assert!(
                matches!(found, Some(Symptom::Gain(it)) if near(it)),
                "{gain}: {found:?}"
            );
            assert!(settings.robot.is_some() || bench.controller.preflight().1.duration < 0.2);
        }
        let reversed = check(&settings, &noisy(), Scrutiny::Sign, |it| it * -1.0);
        assert!(matches!(symptom(&reversed), Some(Symptom::Reversed(_))));
    }
}

#[test]
fn a_sensor_that_is_dead_or_only_noise_fails_even_the_lenient_check() {
    for level in [1e-8, 1e-6, 0.0] {
        for scrutiny in [Scrutiny::Sign, Scrutiny::Full] {
            let mut noise = Noise::new(3);
            let bench = check(&dummy_tool(5e-3), &noisy(), scrutiny, |_| {
                Axis::X.unit() * (level * noise.sample())
            });
            assert_eq!(symptom(&bench), Some(Symptom::NoAnswer), "{level}");
            assert!(bench.controller.preflight().1.duration < 0.2);
        }
    }
    let (feeble, mut noise) = (
        Settings {
            limits: Limits::new(0.1, 1e-4),
            support: None,
            ..dummy_tool(0.0)
        },
        Noise::new(3),
    );
    let bench = check(&feeble, &noisy(), Scrutiny::Full, |_| {
        Axis::X.unit() * (1e-6 * noise.sample())
    });
    assert_eq!(symptom(&bench), Some(Symptom::Noisy));
}

#[test]
fn the_lenient_check_passes_any_gain_and_none_passes_anything() {
    for (scrutiny, gain) in [
        (Scrutiny::Sign, 0.05),
        (Scrutiny::Sign, 20.0),
        (Scrutiny::Off, -1.0),
    ] {
        let bench = check(&dummy_tool(5e-3), &noisy(), scrutiny, |it| it * gain);
        assert_eq!(symptom(&bench), None, "{gain}");
    }
}

#[test]
fn an_amplifier_that_is_far_too_strong_is_found_with_next_to_no_force() {
    let simulation = Simulation {
        gain_error: 39.0,
        ..noisy()
    };
    let settings = Settings {
        limits: Limits::new(5.0, 1e-4),
        ..dummy_tool(5e-3)
    };
    let bench = check(&settings, &simulation, Scrutiny::Full, |it| it);
    assert!(matches!(symptom(&bench), Some(Symptom::Gain(it)) if (it - 40.0).abs() < 4.0));
    assert!(40.0 * bench.controller.preflight().1.peak_force < 1.0);
}

#[test]
fn an_actuator_that_works_only_one_way_fails() {
    let mut noise = Noise::new(1);
    let one_way = |it: Vec3| Axis::X.unit() * (it[Axis::X].max(0.0) + 1e-8 * noise.sample());
    let bench = check(
        &dummy_tool(5e-3),
        &Simulation::default(),
        Scrutiny::Full,
        one_way,
    );
    assert!(symptom(&bench).is_some());
}

#[test]
fn swapped_axes_and_a_mirrored_one_are_named() {
    let with = |shapes: [Vec3; 2]| Settings {
        structure: Structure::new(&[
            Mode::from_frequency(900.0, 0.02, 0.05, shapes[0]),
            Mode::from_frequency(1800.0, 0.02, 0.05, shapes[1]),
        ])
        .unwrap(),
        ..dummy_tool(1e-3)
    };
    let apart = with([Axis::X.unit(), Axis::Y.unit()]);
    let swap = |it: Vec3| Vec3([it[Axis::Y], it[Axis::X], 0.0]);
    for scrutiny in [Scrutiny::Sign, Scrutiny::Full] {
        assert_eq!(symptom(&check(&apart, &noisy(), scrutiny, |it| it)), None);
        assert_eq!(
            symptom(&check(&apart, &noisy(), scrutiny, swap)),
            Some(Symptom::Swapped(Axis::Y))
        );
    }
    let dead_y = check(&apart, &noisy(), Scrutiny::Full, |it| {
        Vec3([it[Axis::X], 0.0, 0.0])
    });
    assert!(matches!(
        dead_y.record.state,
        State::Faulted(Fault::Preflight(Mismatch { axis: Axis::Y, .. }))
    ));

    // With the sensor and the actuator of y both reversed, only the coupling tells.
    let half = 0.5_f64.sqrt();
    let oblique = |y: f64| with([Vec3([half, y * half, 0.0]), Vec3([half, -y * half, 0.0])]);
    let mirrored = Simulation {
        structure: Some(oblique(-1.0).structure),
        ..noisy()
    };
    assert_eq!(
        symptom(&check(&oblique(1.0), &mirrored, Scrutiny::Full, |it| it)),
        Some(Symptom::Reversed(Axis::Y))
    );
}

#[test]
fn the_check_is_made_again_only_after_a_fault() {
    let mut bench = check(&dummy_tool(5e-3), &noisy(), Scrutiny::Full, |it| it);
    let rearm = |bench: &mut Bench, stop: Command| {
        for command in [
            stop,
            Command::Reset,
            Command::Arm,
            Command::Check(Scrutiny::Full),
        ] {
            bench.controller.command(&command);
        }
        bench.controller.preflight().0
    };
    assert_eq!(rearm(&mut bench, Command::Halt), Progress::Passed);
    assert_eq!(
        rearm(&mut bench, Command::Trip(Fault::EmergencyStop)),
        Progress::Checking
    );
}

#[test]
fn lost_frames_are_never_blamed_on_the_wiring() {
    use controller::plant::{FaultKind, InjectedFault};
    let mut settings = with_magnet(dummy_tool(5e-3));
    settings.limits.outage = 0.5;
    // From the first pulse on, one frame in ten gets through.
    for (bursts, fault) in [(200, None), (1500, Some("link-lost"))] {
        let burst = |it| InjectedFault {
            duration: Some(0.9e-3),
            ..InjectedFault::new(FaultKind::FrameLoss, 0.06 + f64::from(it) * 1e-3)
        };
        let faults = (0..bursts).map(burst).collect();
        let bench = check(
            &settings,
            &Simulation { faults, ..noisy() },
            Scrutiny::Full,
            |it| it,
        );
        assert_eq!(bench.fault(), fault, "{:?}", bench.record.state);
    }
}
