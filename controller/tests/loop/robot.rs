//! The end-effector's sequence on its two drives.

use controller::io::{FEED_DRIVE, SUPPORT_DRIVE};
use controller::plant::{FaultKind, Simulation};
use controller::{Command, RobotPhase, State};

use crate::bench::{Bench, fault, robot};

fn position(bench: &Bench, drive: usize) -> f64 {
    bench.plant.world().status().drives[drive].position
}

fn holding(simulation: &Simulation) -> Bench {
    let mut bench = Bench::started(&robot(), simulation);
    bench.run_until(2000, |it| it.record.state == State::Running);
    bench
}

#[test]
fn it_enables_without_a_jump_presses_follows_the_tool_and_retracts() {
    let mut bench = Bench::started(&robot(), &Simulation::default());
    let home = [SUPPORT_DRIVE, FEED_DRIVE].map(|drive| position(&bench, drive));
    assert_ne!(home, [0.0; 2], "a target of zero would be a jump");
    let (mut phases, mut last) = (Vec::new(), home);
    let mut watch = |bench: &Bench| {
        let now = [SUPPORT_DRIVE, FEED_DRIVE].map(|drive| position(bench, drive));
        assert!(
            (now[0] - last[0]).abs() < 20e-6 && (now[1] - last[1]).abs() < 20e-6,
            "{last:?} to {now:?}"
        );
        last = now;
        phases.extend(bench.record.robot);
        bench.record.state
    };
    bench.run_until(2000, |it| watch(it) == State::Running);
    assert!((bench.plant.peak_force() - 80.0).abs() < 2.0);
    let end = bench.cycle + 4000;
    bench.run_until(4000, |it| watch(it) != State::Running || it.cycle == end);
    // One second at 0.08 mm × 2 teeth × 70 turns a second.
    assert!((position(&bench, FEED_DRIVE) - home[1] - 11.2e-3).abs() < 20e-6);

    bench.controller.command(&Command::Disarm);
    bench.run_until(3000, |it| watch(it) == State::Idle);
    assert!((position(&bench, SUPPORT_DRIVE) - home[0]).abs() < 2e-6);
    phases.dedup();
    use RobotPhase::{Approaching, Enabling, Holding, Off, Pressing, Releasing, Retracting};
    assert_eq!(
        phases,
        [
            Enabling,
            Approaching,
            Pressing,
            Holding,
            Releasing,
            Retracting,
            Off
        ]
    );
}

#[test]
fn extra_latency_delays_the_torque() {
    let cycles_to_press = |extra_latency| {
        let mut bench = Bench::started(
            &robot(),
            &Simulation {
                extra_latency,
                ..Simulation::default()
            },
        );
        bench.run_until(2000, |it| it.plant.peak_force() > 40.0);
        bench.cycle
    };
    assert_eq!(cycles_to_press(Some(2e-3)) - cycles_to_press(None), 8);
}

#[test]
fn it_gives_up_where_there_is_no_workpiece() {
    let mut bench = Bench::started(
        &robot(),
        &Simulation {
            robot_gap: 0.02,
            ..Simulation::default()
        },
    );
    let home = position(&bench, SUPPORT_DRIVE);
    assert_eq!(bench.run_to_fault(5000), "no-contact");
    bench.run(100);
    assert!((position(&bench, SUPPORT_DRIVE) - home - 5e-3).abs() < 10e-6);
}

#[test]
fn each_fault_ends_in_a_controlled_stop() {
    for (kind, name) in [
        (FaultKind::ContactLoss, "contact-lost"),
        (FaultKind::DriveFault, "drive-fault"),
        (FaultKind::EmergencyStop, "emergency-stop"),
        (FaultKind::CablePull, "link-lost"),
    ] {
        let mut bench = holding(&fault(kind, 0.6, None));
        let pressed = position(&bench, SUPPORT_DRIVE);
        assert_eq!(bench.run_to_fault(2000), name);
        bench.run(80);
        let stopped = [SUPPORT_DRIVE, FEED_DRIVE].map(|drive| position(&bench, drive));
        bench.run(200);
        assert_eq!(
            stopped,
            [SUPPORT_DRIVE, FEED_DRIVE].map(|drive| position(&bench, drive)),
            "{kind:?}"
        );
        assert!(
            (stopped[0] - pressed).abs() < 2e-3 && bench.plant.peak_force() < 1e-9,
            "{kind:?}"
        );
    }
}

#[test]
fn a_tripped_drive_comes_back_only_after_reset_and_arming() {
    let mut bench = holding(&fault(FaultKind::DriveFault, 0.6, Some(0.01)));
    bench.run_to_fault(2000);
    bench.run(400);
    bench.controller.command(&Command::Reset);
    bench.run(400);
    assert_eq!(
        bench.record.status.drives[SUPPORT_DRIVE].status_word & 0x4F,
        0x08,
        "still in fault"
    );
    bench.start();
    bench.run_until(2000, |it| it.record.state == State::Running);
}

#[test]
fn the_feed_axis_stops_at_the_end_of_its_travel() {
    let mut settings = robot();
    settings.robot.as_mut().unwrap().feed_travel = 1e-3;
    assert_eq!(
        Bench::started(&settings, &Simulation::default()).run_to_fault(3000),
        "travel-limit"
    );
}

#[test]
fn a_drive_that_slips_beyond_the_tolerance_has_lost_contact_however_slowly() {
    let mut bench = holding(&Simulation::default());
    bench.step_with(|inputs| inputs.status.drives[SUPPORT_DRIVE].position -= 0.5e-3);
    assert_eq!(bench.fault(), Some("contact-lost"));
}

#[test]
fn a_drive_that_never_enables_is_a_fault_after_two_seconds() {
    let mut bench = Bench::started(&robot(), &Simulation::default());
    while bench.fault().is_none() && bench.cycle < 9000 {
        bench.step_with(|inputs| inputs.status.drives[FEED_DRIVE].status_word = 0x40);
    }
    assert!(bench.fault() == Some("drive-fault") && bench.cycle > 8000);
}

#[test]
fn the_feed_axis_stands_while_the_machine_may_not_feed() {
    let travel = |simulation: &Simulation| {
        let mut settings = robot();
        settings.on_chatter = controller::settings::OnChatter::Continue;
        let mut bench = Bench::started(&settings, simulation);
        bench.run(2600);
        position(&bench, FEED_DRIVE)
    };
    // Of 40 cycles without inputs, 3 are ridden through. The feed is 2.8 µm a cycle.
    let lag =
        travel(&Simulation::default()) - travel(&fault(FaultKind::SensorStuck, 0.5, Some(0.01)));
    assert!((lag - 37.0 * 2.8e-6).abs() < 3e-6, "{lag}");
}

#[test]
fn the_first_touch_stays_within_the_limit_on_a_wall_far_stiffer_than_its_model() {
    let mut settings = robot();
    settings.robot.as_mut().unwrap().approach_speed = 1.0;
    let mut bench = Bench::idle(&settings, &Simulation::default());
    bench.controller.command(&Command::Arm);
    bench
        .controller
        .command(&Command::Check(controller::preflight::Scrutiny::Full));
    // Until the drive has changed its mode, the force is the stiffness times the overlap.
    bench.run_until(2000, |it| {
        let drive = it.plant.world().status().drives[SUPPORT_DRIVE];
        assert!(10.0 * drive.force <= 300.0 || drive.mode == 10, "{drive:?}");
        drive.mode == 10
    });
    let slow = controller::Specification::from(settings).with_robot_max_speed(2e-3);
    assert_eq!(slow.approach_speed(), Some(2e-3));
}

#[test]
fn it_moves_along_the_part_only_when_clear_and_within_its_limits() {
    let mut bench = holding(&Simulation::default());
    let home = position(&bench, FEED_DRIVE);
    bench.controller.command(&Command::Move(0.1));
    let end = bench.cycle + 10;
    bench.run_until(20, |it| it.cycle == end);
    assert_eq!(
        bench.record.robot,
        Some(RobotPhase::Holding),
        "not during a cut"
    );
    bench.controller.command(&Command::Pause);
    let end = bench.cycle + 10;
    bench.run_until(20, |it| it.cycle == end);

    bench.controller.command(&Command::Move(0.1));
    let (pressed, mut last) = (
        position(&bench, SUPPORT_DRIVE),
        position(&bench, FEED_DRIVE),
    );
    bench.run_until(10_000, |it| {
        let now = position(it, FEED_DRIVE);
        let speed = (now - std::mem::replace(&mut last, now)).abs() / robot().timing.period;
        assert!(speed <= 0.25, "{speed} m/s");
        assert!(
            speed < 5e-3 || pressed - position(it, SUPPORT_DRIVE) > 0.9e-3,
            "it drags its tip"
        );
        it.record.robot == Some(RobotPhase::Holding) && now - home > 0.05
    });
    assert!((last - home - 0.1).abs() < 20e-6, "{}", last - home);

    bench.controller.command(&Command::Move(0.501));
    assert_eq!(
        bench.controller.state().fault(),
        Some(controller::Fault::TravelLimit)
    );
}
