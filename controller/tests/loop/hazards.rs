//! Hazards that build up or come from the rig's side: outages, silent sensors and the robot.

use controller::io::{FEED_DRIVE, SUPPORT_DRIVE, Trouble};
use controller::plant::{FaultKind, InjectedFault, Simulation};
use controller::settings::{OnChatter, Spindle};
use controller::{Coefficients, Command, Correction, Fault, RobotPhase, Settings, State};
use sim_core::sensor::Noise;
use sim_core::structure::{Mode, Structure};
use sim_core::{Axis, Vec3};

use crate::bench::{Bench, dummy_tool, fault, preloaded, robot};

/// The cycle in which a fault latches if every `every`th has `trouble`, within 20,000.
fn latches(trouble: Trouble, every: u64) -> Option<u64> {
    let mut bench = Bench::started(&preloaded(), &Simulation::default());
    (0..20_000).find(|cycle| {
        bench.step_with(|inputs| inputs.trouble = (cycle % every == 0).then_some(trouble));
        bench.record.state == State::Faulted(Fault::Outage(trouble))
    })
}

#[test]
fn trouble_that_comes_and_goes_spends_the_outage_budget() {
    let (over, stale) = (
        Trouble::OverRange { device: 1 },
        Trouble::Stale { device: 1 },
    );
    for (trouble, too_often, tolerated) in
        [(Trouble::Missed, 3, 6), (stale, 10, 25), (over, 50, 250)]
    {
        // The budget is 200 cycles, and none of the good cycles adds to it.
        let cycle = latches(trouble, too_often);
        assert!(cycle >= Some(200 * too_often), "{trouble:?}: {cycle:?}");
        assert_eq!(latches(trouble, tolerated), None, "{trouble:?}");
    }
}

#[test]
fn the_force_is_dropped_after_three_blind_cycles_or_one_out_of_range() {
    for (trouble, ridden) in [
        (Trouble::ClockDrift, 3),
        (Trouble::OverRange { device: 1 }, 0),
    ] {
        let mut bench = Bench::started(&preloaded(), &Simulation::default());
        bench.run(50);
        for cycle in 0..6 {
            bench.step_with(|inputs| inputs.trouble = Some(trouble));
            let pushes = bench.outputs.samples[0].force != Vec3::ZERO;
            assert_eq!(pushes, cycle < ridden, "{trouble:?}, {cycle}");
        }
    }
}

#[test]
fn the_slew_limit_holds_at_the_plant_when_force_returns() {
    let mut settings = robot();
    (settings.robot, settings.cut, settings.actuator.lag) = (None, None, 0.0);
    settings.limits.slew = Some(4e3);
    settings.limits.watchdog_cycles = 3;
    // It rises by 0.8 N a cycle, and the limit is 1 N.
    struct Swing;
    impl controller::ForceLaw for Swing {
        fn force(&mut self, it: &controller::Prediction) -> Vec3 {
            Axis::Y.unit() * 32.0 * (1.0 - (100.0 * it.time).cos())
        }
    }
    (settings.support, settings.timing.disturbance) = (None, Some(0.0));
    settings.on_chatter = OnChatter::Continue;
    for kind in [
        FaultKind::FrameLoss,
        FaultKind::DeviceDropout,
        FaultKind::SensorStuck,
    ] {
        for cycles in 1..8 {
            let length = f64::from(cycles) * 250e-6;
            let mut bench = Bench::idle(&settings, &fault(kind, 0.0151, Some(length)));
            bench.controller = bench.controller.with_law(Swing);
            bench.start();
            let mut last = 0.0;
            for _ in 0..400 {
                bench.run(1);
                let force = bench.plant.peak_force();
                assert!(
                    force == 0.0 || (force - last).abs() <= 1.0,
                    "{kind:?} for {cycles}: {last} to {force}"
                );
                last = force;
            }
            assert!(bench.record.state == State::Running && bench.record.sound);
            assert!(
                bench
                    .controller
                    .corrections()
                    .any(|it| it.0 == Correction::SlewAfterOutage)
            );
        }
    }
}

#[test]
fn the_machine_may_not_feed_until_the_supports_force_is_back() {
    let mut settings = robot();
    settings.limits.slew = Some(1.2e5);
    settings.cut.as_mut().unwrap().depth = 0.2e-3;
    let mut bench = Bench::started(&settings, &fault(FaultKind::SensorStuck, 0.5, Some(3e-3)));
    bench.run(2000);
    assert!(bench.outputs.controls.cutting);
    bench.run_until(10, |it| {
        it.outputs.controls.drives[SUPPORT_DRIVE].force == 0.0
    });
    assert!(!bench.outputs.controls.cutting);
    bench.run_until(100, |it| it.outputs.controls.cutting);
    assert!(bench.outputs.controls.drives[SUPPORT_DRIVE].force > 40.0);
}

#[test]
fn a_sensor_that_turns_to_noise_is_a_fault() {
    let (mut bench, mut noise) = (
        Bench::started(&dummy_tool(5e-3), &Simulation::default()),
        Noise::new(1),
    );
    bench.run(500);
    for _ in 0..200 {
        bench.step_with(|inputs| {
            for reading in &mut inputs.samples {
                reading.position = Axis::X.unit() * (1e-5 + 5e-9 * noise.sample());
            }
        });
    }
    assert_eq!(bench.fault(), Some("sensor-stuck"));
}

#[test]
fn a_sensor_that_freezes_is_a_fault_with_or_without_force() {
    // Nothing forces the ringing that the tap has left, and it cannot stop dead.
    let settings = Settings {
        cut: None,
        ..dummy_tool(0.0)
    };
    let quantised = Simulation {
        resolution: 4e-9,
        ..fault(FaultKind::SensorFrozen, 2e-3, None)
    };
    assert_eq!(
        Bench::started(&settings, &quantised).run_to_fault(100),
        "sensor-stuck"
    );

    let mut bench = Bench::idle(&settings, &fault(FaultKind::SensorFrozen, 0.0, None));
    bench.controller.command(&Command::Arm);
    let (axis, amplitude, from, to, duration) = (Axis::X, 10.0, 100.0, 200.0, 0.1);
    bench
        .controller
        .command(&Command::Excite(controller::Chirp {
            axis,
            amplitude,
            from,
            to,
            duration,
        }));
    assert_eq!(bench.run_to_fault(300), "sensor-stuck");
}

#[test]
fn a_pulse_locks_at_the_true_speed_however_far_that_is_from_nominal() {
    let settings = Settings {
        spindle: Spindle::Pulse { offset: 0.0 },
        ..dummy_tool(1e-3)
    };
    for (speed_error, lost_at) in [
        (-0.4, 1.0),
        (-0.45, 1.0),
        (0.9, 1.0),
        (-0.4, 4e-3),
        (-0.1, 3e-3),
        (0.9, 1.5e-3),
    ] {
        let simulation = Simulation {
            speed_error,
            ..fault(FaultKind::FrameLoss, lost_at, Some(3e-3))
        };
        let mut bench = Bench::started(&settings, &simulation);
        bench.run_until(1000, |it| it.record.state == State::Running);
        let ratio = bench.record.spindle_speed / settings.cut.unwrap().speed;
        assert!(
            (ratio - 1.0 - speed_error).abs() < 0.01,
            "{speed_error}: {ratio}"
        );
    }
}

#[test]
fn a_false_lock_on_the_pulse_is_given_up() {
    let settings = Settings {
        spindle: Spindle::Pulse { offset: 0.0 },
        ..dummy_tool(1e-3)
    };
    let mut bench = Bench::idle(&settings, &Simulation::default());
    // A turn takes 12 cycles, and then 24: each pulse still comes when one is expected.
    for cycle in 0..2400 {
        let high = cycle % if cycle < 600 { 12 } else { 24 } == 6;
        bench.step_with(|inputs| {
            inputs
                .samples
                .iter_mut()
                .for_each(|sample| sample.pulse = high)
        });
    }
    assert!((bench.record.spindle_speed * 2.4e-3 / std::f64::consts::TAU - 1.0).abs() < 0.01);
}

fn wall(stiffness: f64) -> Structure {
    let mass = stiffness / (200.0 * std::f64::consts::PI).powi(2);
    Structure::new(&[Mode::from_frequency(100.0, 0.02, mass, Axis::Y.unit())]).unwrap()
}

#[test]
fn a_fast_approach_to_a_stiff_wall_stays_within_the_force_limit() {
    let mut settings = Settings {
        structure: wall(2e7),
        ..robot()
    };
    settings.robot.as_mut().unwrap().approach_speed = 0.05;
    let mut bench = Bench::started(&settings, &Simulation::default());
    bench.run_until(4000, |it| {
        assert!(it.record.status.drives[SUPPORT_DRIVE].force <= 300.0);
        it.record.state == State::Running
    });
    settings.robot.as_mut().unwrap().contact_force = 301.0;
    assert_eq!(
        Coefficients::new(&settings).unwrap_err().key,
        "robot.contact_force"
    );
}

#[test]
fn a_drive_that_does_not_feel_the_wall_is_stopped_by_the_walls_deflection() {
    let mut bench = Bench::started(&robot(), &Simulation::default());
    for _ in 0..4000 {
        bench.step_with(|inputs| inputs.status.drives[SUPPORT_DRIVE].force = 0.0);
        assert!(bench.plant.world().status().drives[SUPPORT_DRIVE].force <= 300.0);
    }
    assert_eq!(bench.fault(), Some("force-limit"));
}

#[test]
fn a_drive_that_reports_too_much_force_is_stopped() {
    for phase in [RobotPhase::Approaching, RobotPhase::Holding] {
        let mut bench = Bench::started(&robot(), &Simulation::default());
        bench.run_until(2000, |it| it.record.robot == Some(phase));
        bench.step_with(|inputs| inputs.status.drives[SUPPORT_DRIVE].force = 400.0);
        assert_eq!(
            bench.record.state,
            State::Faulted(Fault::ContactForce(400.0))
        );
    }
}

#[test]
fn an_end_effector_that_runs_away_is_stopped_at_its_speed_limit_or_its_tolerance() {
    // Over 20 mm, 80 N would take its 2 kg to more than 1 m/s.
    for (tolerance, fastest) in [(20e-3, 0.25), (0.3e-3, 0.2)] {
        let mut settings = Settings {
            on_chatter: OnChatter::Continue,
            ..robot()
        };
        settings.robot.as_mut().unwrap().contact_tolerance = tolerance;
        let mut bench = Bench::started(&settings, &fault(FaultKind::ContactLoss, 0.6, None));
        bench.run(2400);
        let position = |bench: &Bench| bench.plant.world().status().drives[SUPPORT_DRIVE].position;
        for _ in 0..400 {
            let before = position(&bench);
            bench.run(1);
            let speed = (position(&bench) - before) / 250e-6;
            assert!(speed <= fastest, "{tolerance} m: {speed} m/s");
        }
        assert_eq!(bench.fault(), Some("contact-lost"));
    }
}

#[test]
fn the_feed_axis_catches_up_smoothly_after_lost_frames() {
    let travel = |losses: u32| {
        let lost = |it| InjectedFault::new(FaultKind::FrameLoss, 0.5 + f64::from(it) * 7e-3);
        let faults = (0..losses).map(lost).collect();
        let mut bench = Bench::started(
            &robot(),
            &Simulation {
                faults,
                ..Simulation::default()
            },
        );
        let position = |bench: &Bench| bench.plant.world().status().drives[FEED_DRIVE].position;
        for _ in 0..8000 {
            let before = position(&bench);
            bench.run(1);
            // The feed is 2.8 µm a cycle.
            assert!(position(&bench) - before < 2.0 * 2.8e-6);
        }
        assert_eq!(bench.record.state, State::Running);
        position(&bench)
    };
    assert!((travel(200) - travel(0)).abs() < 1e-6);
}

#[test]
fn no_change_turns_the_robot_or_the_measured_axes() {
    let mode = |axis: Axis| Mode::from_frequency(100.0, 0.02, 2.5, axis.unit());
    let with = |axes: [Axis; 2], direction| {
        let mut settings = Settings {
            structure: Structure::new(&axes.map(mode)).unwrap(),
            ..robot()
        };
        settings.support.as_mut().unwrap().direction = direction;
        Coefficients::new(&settings).unwrap()
    };
    let start = with([Axis::X, Axis::Y], Axis::Y);
    assert!(start.can_change_to(&with([Axis::Y, Axis::X], Axis::Y)));
    assert!(!start.can_change_to(&with([Axis::X, Axis::Y], Axis::X)));
    assert!(!start.can_change_to(&with([Axis::Z, Axis::Y], Axis::Y)));
}

#[test]
fn a_magnet_keeps_the_force_limit_though_its_gap_is_mispredicted() {
    let mut settings = crate::bench::with_magnet(dummy_tool(0.0));
    settings.limits.force = 60.0;
    let simulation = Simulation {
        frequency_error: -0.12,
        ..Simulation::default()
    };
    let mut bench = Bench::idle(&settings, &simulation);
    let (axis, amplitude, from, to, duration) = (Axis::X, 59.0, 1000.0, 4800.0, 0.03);
    bench.controller.command(&Command::Arm);
    bench
        .controller
        .command(&Command::Excite(controller::Chirp {
            axis,
            amplitude,
            from,
            to,
            duration,
        }));
    for _ in 0..300 {
        bench.run(1);
        assert!(
            bench.plant.peak_force() <= 60.0,
            "{}",
            bench.plant.peak_force()
        );
    }
    assert_eq!(bench.fault(), Some("force-limit"));
}

#[test]
fn a_pulse_locks_truly_though_frames_are_lost_between_its_first_two_rises() {
    let mut settings = Settings {
        spindle: Spindle::Pulse { offset: 0.0 },
        ..dummy_tool(1e-3)
    };
    // A nominal turn takes 20 ms, and a true one 33 ms.
    settings.cut.as_mut().unwrap().speed /= 10.0;
    let simulation = Simulation {
        speed_error: -0.4,
        ..fault(FaultKind::FrameLoss, 0.05, None)
    };
    let mut bench = Bench::started(&settings, &simulation);
    bench.run_until(3000, |it| it.record.state == State::Running);
    assert!((bench.record.spindle_speed / settings.cut.unwrap().speed - 0.6).abs() < 0.01);
}
