//! Each way in which the guard drops the force, measured at the plant.

use controller::io::Outputs;
use controller::plant::{FaultKind, Simulation};
use controller::record::Stop;
use controller::settings::{OnChatter, Spindle};
use controller::{Command, Settings, State};
use sim_core::Vec3;

use crate::bench::{Bench, dummy_tool, fault, preloaded, with_magnet};

#[test]
fn each_lasting_fault_latches_and_the_magnet_lets_go_within_two_cycles() {
    for (kind, name) in [
        (FaultKind::CablePull, "link-lost"),
        (FaultKind::DeviceDropout, "device-dropout"),
        (FaultKind::SensorStuck, "sensor-stuck"),
        (FaultKind::SensorFrozen, "sensor-stuck"),
        (FaultKind::SensorOverrange, "sensor-overrange"),
        (FaultKind::ClockDrift, "clock-drift"),
        (FaultKind::EmergencyStop, "emergency-stop"),
    ] {
        let mut bench = Bench::started(&with_magnet(preloaded()), &fault(kind, 0.01, None));
        bench.run(100);
        assert!(bench.plant.peak_force() > 1.0);
        assert_eq!(bench.run_to_fault(400), name);
        // Two cycles pass, and the third is wholly without force.
        bench.run(3);
        for _ in 0..50 {
            assert_eq!(bench.plant.peak_force(), 0.0, "{kind:?}");
            bench.run(1);
        }
    }
}

#[test]
fn a_stalled_loop_leaves_the_force_to_the_watchdog() {
    let mut bench = Bench::started(&preloaded(), &fault(FaultKind::LoopStall, 0.01, Some(6e-4)));
    bench.run(107);
    assert_eq!((bench.plant.peak_force(), bench.fault()), (0.0, None));
    let mut bench = Bench::started(&preloaded(), &fault(FaultKind::LoopStall, 0.01, None));
    assert_eq!(bench.run_to_fault(400), "loop-stall");
}

#[test]
fn a_single_lost_frame_is_ridden_through_with_the_model_still_right() {
    let mut bench = Bench::started(&preloaded(), &fault(FaultKind::FrameLoss, 0.0103, None));
    bench.run(300);
    assert_eq!(bench.record.state, State::Running);
    // From the first block that was planned with the loss known.
    for sample in &bench.samples[1060..] {
        assert!((sample.reading.position - sample.predicted).peak() < 1e-12);
    }
}

#[test]
fn a_fault_stays_until_a_reset_and_a_reset_does_not_arm() {
    let mut bench = Bench::started(
        &preloaded(),
        &fault(FaultKind::EmergencyStop, 0.001, Some(0.002)),
    );
    bench.run(15);
    bench.controller.command(&Command::Reset);
    bench.run(1);
    assert_eq!(
        bench.fault(),
        Some("emergency-stop"),
        "the button is still down"
    );
    bench.run(50);
    bench.start();
    bench.run(10);
    assert_eq!(bench.fault(), Some("emergency-stop"));
    bench.controller.command(&Command::Reset);
    bench.controller.command(&Command::Start);
    bench.run(10);
    assert_eq!(
        (bench.record.state, &bench.outputs),
        (State::Idle, &Outputs::safe(10))
    );
    bench.start();
    bench.run(10);
    assert!(bench.plant.peak_force() > 1.0);
}

#[test]
fn nothing_moves_before_arming() {
    let mut bench = Bench::idle(&with_magnet(preloaded()), &Simulation::default());
    bench.controller.command(&Command::Start);
    bench.run(20);
    assert_eq!(bench.outputs, Outputs::safe(10));
}

#[test]
fn limits_latch_before_the_force_is_sent() {
    let limited = |change: fn(&mut Settings)| {
        let mut settings = dummy_tool(5e-3);
        settings.on_chatter = OnChatter::Continue;
        change(&mut settings);
        let mut bench = Bench::started(&settings, &Simulation::default());
        let name = bench.run_to_fault(5000);
        bench.run(5);
        assert!(
            bench
                .samples
                .iter()
                .all(|sample| sample.force.peak() <= settings.limits.force)
        );
        name
    };
    assert_eq!(limited(|it| it.limits.force = 4.0), "force-limit");
    assert_eq!(limited(|it| it.limits.slew = Some(1e5)), "slew-limit");
    assert_eq!(
        limited(|it| it.limits.displacement = 1e-6 * 1.2),
        "displacement-limit"
    );
    assert_eq!(
        limited(|it| it.cut.as_mut().unwrap().depth = 10e-3),
        "force-limit"
    );
}

#[test]
fn growing_chatter_ends_the_cut_short_of_the_limits() {
    for depth in [9e-3, 15e-3, 60e-3, 300e-3] {
        for force in [200.0, 1e5] {
            let mut settings = dummy_tool(depth);
            settings.limits.force = force;
            let mut bench = Bench::started(&settings, &Simulation::default());
            bench.run(3000);
            assert_eq!(bench.record.state, State::Armed, "{depth} m, {force} N");
            // At 36 times the critical depth, the first teeth are too much before growth can show.
            let stop = bench.record.stop.expect("it stopped by itself");
            assert!(stop == Stop::Growth || depth > 0.1, "{depth} m, {force} N");
        }
    }
}

#[test]
fn a_reading_that_is_not_finite_latches_and_does_not_poison_the_estimate() {
    let mut bench = Bench::started(&preloaded(), &Simulation::default());
    bench.run(20);
    bench.step_with(|inputs| inputs.samples[3].position = Vec3([f64::NAN; 3]));
    assert_eq!(
        (bench.fault(), &bench.outputs),
        (Some("non-finite"), &Outputs::safe(10))
    );
    bench.controller.command(&Command::Reset);
    bench.start();
    bench.run(50);
    assert_eq!(bench.record.state, State::Running);
}

#[test]
fn no_command_raises_a_limit() {
    let mut bench = Bench::started(&preloaded(), &Simulation::default());
    let mut raised = preloaded();
    raised.limits.force = 1e4;
    bench.apply(&raised);
    assert_eq!(bench.controller.coefficients().settings(), &preloaded());
}

#[test]
fn a_coil_trips_when_its_heat_budget_is_spent() {
    // 50 N takes 5 A at the nominal gap. At 25 µm the gap is 5% narrower, so 4.75 A.
    let mut settings = with_magnet(Settings {
        cut: None,
        ..preloaded()
    });
    settings.support.as_mut().unwrap().force = 50.0;
    settings.magnet.as_mut().unwrap().i2t = 1.0;
    let mut bench = Bench::started(&settings, &Simulation::default());
    assert_eq!(bench.run_to_fault(2000), "coil-overload");
    let expected = 1.0 / (4.75 * 4.75 - 9.0) / 100e-6;
    assert!(
        (bench.cycle as f64 / expected - 1.0).abs() < 0.02,
        "{}",
        bench.cycle
    );
}

#[test]
fn a_silent_spindle_sensor_never_starts_the_cut() {
    let settings = Settings {
        spindle: Spindle::Pulse { offset: 0.0 },
        ..preloaded()
    };
    let mut bench = Bench::started(&settings, &Simulation::default());
    for _ in 0..1000 {
        bench.step_with(|inputs| {
            inputs
                .samples
                .iter_mut()
                .for_each(|sample| sample.pulse = false)
        });
        assert_eq!(bench.plant.peak_force(), 0.0);
    }
    assert_eq!(bench.fault(), Some("spindle-lost"));
}

/// Asks for the same force in every sample.
struct Steady(Vec3);

impl controller::ForceLaw for Steady {
    fn force(&mut self, _: &controller::Prediction) -> Vec3 {
        self.0
    }
}

fn first_step(settings: &Settings, force: [f64; 3]) -> Bench {
    let mut bench = Bench::idle(settings, &Simulation::default());
    bench.controller = bench.controller.with_law(Steady(Vec3(force)));
    bench.start();
    bench.run(1);
    bench
}

#[test]
fn no_output_is_ever_other_than_finite_or_along_an_unmeasured_axis() {
    let mut powerless = with_magnet(dummy_tool(0.0));
    powerless.magnet.as_mut().unwrap().max_current = f64::INFINITY;
    powerless.magnet.as_mut().unwrap().pull = sim_core::magnet::Pull::Formula(0.0);
    for (settings, force) in [(dummy_tool(0.0), f64::NAN), (powerless, 1.0)] {
        let bench = first_step(&settings, [force, 0.0, 0.0]);
        assert_eq!(
            (bench.fault(), &bench.outputs),
            (Some("non-finite"), &Outputs::safe(10))
        );
    }
    let sideways = first_step(&dummy_tool(0.0), [0.0, 5.0, 0.0]);
    assert!(sideways.fault().is_none() && sideways.outputs.samples[0].force.0[1] == 0.0);
}

#[test]
fn the_first_fault_is_the_one_that_stays() {
    let mut bench = Bench::started(&preloaded(), &Simulation::default());
    bench.step_with(|inputs| inputs.samples[0].position = Vec3([1.0, 0.0, 0.0]));
    bench.step_with(|inputs| inputs.status.emergency_stop = true);
    assert_eq!(bench.fault(), Some("displacement-limit"));
}

#[test]
fn a_sensors_offset_hides_no_displacement() {
    let mut bench = Bench::idle(&preloaded(), &Simulation::default());
    let zeroed = controller::Specification::from(preloaded()).with_zeroing(true);
    bench.controller =
        controller::Controller::new(&controller::Coefficients::compile(&zeroed).unwrap());
    for (reading, cycles, fault) in [(-60e-6, 1000, None), (50e-6, 1, Some("displacement-limit"))] {
        for _ in 0..cycles {
            bench.step_with(|inputs| {
                inputs
                    .samples
                    .iter_mut()
                    .for_each(|sample| sample.position.0[0] = reading)
            });
        }
        assert_eq!(bench.fault(), fault);
    }
}

#[test]
fn a_reset_gives_the_outage_budget_back() {
    let mut simulation = fault(FaultKind::CablePull, 0.0, Some(0.03));
    simulation
        .faults
        .extend(fault(FaultKind::FrameLoss, 0.04, None).faults);
    let mut bench = Bench::started(&preloaded(), &simulation);
    bench.run(310);
    bench.controller.command(&Command::Reset);
    bench.run(200);
    assert_eq!(bench.record.state, State::Idle);
}

#[test]
fn a_mode_too_slow_to_remember_is_refused() {
    let mut settings = dummy_tool(0.0);
    settings.structure.modes[0].mass = 5e9;
    assert_eq!(
        controller::Coefficients::new(&settings).unwrap_err().key,
        "plant.mode"
    );
}
