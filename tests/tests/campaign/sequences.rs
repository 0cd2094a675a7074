//! Random sequences of faults, commands and changes over the virtual EtherCAT rig.

use std::collections::BTreeMap;

use controller::io::{DriveStatus, Inputs, Io, Outputs, SUPPORT_DRIVE};
use controller::plant::{FaultKind, InjectedFault};
use controller::preflight::{Progress, Scrutiny};
use controller::runner::Transport;
use controller::settings::OnChatter;
use controller::time::Origin;
use controller::{Chirp, Coefficients, Command, Controller, Specification, State};
use lab::bus::BusPlan;
use lab::config::Setup;
use sim_core::Vec3;

use crate::draw::{Dice, signal_path, wrong_model, wrong_wiring};

struct Case {
    plan: BusPlan,
    overrides: Vec<String>,
    /// How many cycles it runs once its timeline has begun.
    cycles: u64,
    miswired: bool,
    specification: Specification,
}

fn draw(dice: &mut Dice) -> Case {
    let mut overrides = vec![
        format!("loop.latency_cycles={}", [3, 3, 2][dice.0 as usize % 3]),
        format!("limits.outage={} ms", dice.pick(&[0, 1, 20])),
        format!("limits.watchdog_cycles={}", dice.pick(&[2, 4, 4, 20])),
        format!("cut.on_chatter={}", dice.pick(&["stop", "continue"])),
        format!("simulation.seed={}", dice.below(1000)),
        "simulation.noise=10 nm".into(),
    ];
    let preset = dice.pick(&[
        "robot-wall",
        "magnet",
        "dummy-tool",
        "dummy-tool",
        "lab-rig",
        "milling",
    ]);
    match preset {
        "robot-wall" => overrides.extend([
            format!("robot.approach_speed={} mm/s", dice.pick(&[5, 20, 200])),
            format!("plant.mode.0.stiffness={} N/m", dice.pick(&[1e6, 1e6, 2e7])),
            "simulation.robot_gap=0.1 mm".into(),
        ]),
        // With one sample a cycle and no lag, the test sees every step of the force.
        "milling" => overrides.extend([
            "loop.samples=1".into(),
            "cut.radial_immersion=1".into(),
            "cut.speed=4000 rpm".into(),
            "cut.depth=0.1 mm".into(),
            format!("limits.slew={} N/ms", dice.pick(&[10, 20, 50])),
        ]),
        _ => {
            overrides.push(format!("cut.depth={} mm", dice.below(30)));
            let preloaded = [
                "support.gain=0.8",
                "support.period=20 us",
                "support.force=10 N",
            ];
            overrides.extend(
                preloaded
                    .map(String::from)
                    .into_iter()
                    .take(dice.pick(&[0, 3])),
            );
        }
    }
    let kind = dice.below(8);
    match kind {
        0 => overrides.push(wrong_wiring(dice)),
        1 | 2 if preset != "milling" => overrides.extend(wrong_model(dice)),
        3 if preset != "milling" => overrides.extend(signal_path(dice, 20.0)),
        _ => {}
    }
    let cycles = if preset == "robot-wall" { 2000 } else { 600 };
    let setup = Setup::open(preset, &overrides).unwrap();
    let mut runnable = setup.runnable().unwrap();
    let period = runnable.settings.timing.period;
    for _ in 0..=dice.below(6) {
        let lengths = [None, Some(1 + dice.below(5)), Some(1 + dice.below(300))];
        let kinds = [dice.pick(&FaultKind::ALL), FaultKind::FrameLoss];
        let (kind, at) = (
            kinds[usize::from(dice.below(4) == 0)],
            dice.below(cycles) as f64 * period,
        );
        runnable.simulation.faults.push(InjectedFault {
            duration: dice.pick(&lengths).map(|cycles| cycles as f64 * period),
            device: dice.pick(&[None, Some(1), Some(2)]),
            ..InjectedFault::new(kind, at)
        });
    }
    let plan = BusPlan::new(setup.document(), &runnable.settings, &runnable.simulation).unwrap();
    overrides.push(preset.into());
    Case {
        plan,
        overrides,
        cycles,
        miswired: kind == 0,
        specification: runnable.specification,
    }
}

/// What an operator might do, as a session would pass it on.
fn commands(dice: &mut Dice, specification: &Specification) -> Vec<Command> {
    let settings = &specification.settings;
    match dice.below(10) {
        0 | 1 => vec![
            Command::Reset,
            Command::Arm,
            Command::Check(Scrutiny::Full),
            Command::Start,
        ],
        2 => vec![dice.pick(&[Command::Start, Command::Pause, Command::Reset])],
        3 => vec![dice.pick(&[Command::Disarm, Command::Halt])],
        4 | 5 => {
            let (lowest, highest) = settings.structure.frequency_range();
            let chirp = Chirp {
                axis: settings.structure.axes()[0],
                amplitude: dice.pick(&[0.01, 0.05, 2.0]) * settings.limits.force,
                from: 0.5 * lowest,
                to: 1.5 * highest,
                duration: 100.0 / lowest,
            };
            vec![Command::Pause, Command::Excite(chirp)]
        }
        _ => {
            let mut changed = *specification;
            let next = &mut changed.settings;
            if let Some(cut) = next.cut.as_mut().filter(|_| settings.emulate) {
                cut.depth *= dice.between(0.0, 2.0);
                cut.speed *= dice.between(0.7, 1.3);
            }
            if let Some(support) = &mut next.support {
                support.gain = dice.between(0.5, 1.0);
                support.force *= dice.between(0.5, 2.0);
            }
            next.limits.force *= dice.pick(&[1.0, 1.0, 1.0, 10.0]);
            vec![Command::Apply(Coefficients::compile(&changed).unwrap())]
        }
    }
}

/// Runs one sequence. Gives the fault that it ends with, or the check that it broke.
fn sequence(seed: u64) -> Result<&'static str, String> {
    let mut dice = Dice(seed, 0);
    let Case {
        plan,
        overrides,
        cycles,
        miswired,
        specification,
    } = draw(&mut dice);
    let (settings, simulation, mut bus) = (
        &plan.rig.settings,
        &plan.rig.simulation,
        plan.lock_step().unwrap(),
    );
    let (timing, limits) = (&settings.timing, &settings.limits);
    let stalls = simulation
        .faults
        .iter()
        .filter(|fault| fault.kind == FaultKind::LoopStall);
    let stalls: Vec<_> = stalls.map(|fault| fault.cycles(timing)).collect();
    let (mut inputs, mut outputs) = (Inputs::new(timing.samples), Outputs::safe(timing.samples));
    let mut controller = Controller::new(&Coefficients::compile(&specification).unwrap());
    let mut transport = Transport::new(specification.schedule());
    for command in [Command::Arm, Command::Check(Scrutiny::Full), Command::Start] {
        controller.command(&command);
    }
    // The guard cannot know of an error in gain that is small enough to pass the check.
    let force_limit = limits.force
        * if miswired {
            1.0
        } else {
            1.0 + simulation.gain_error.max(0.0)
        };
    // If no frame gets through, it is the watchdog that drops the force. The rest is its lag.
    let slow = overrides
        .iter()
        .any(|it| it.contains("simulation.actuator") || it == "lab-rig");
    let grace = 4
        + u64::from(limits.watchdog_cycles)
        + timing.cycles(15.0 * settings.actuator.lag + if slow { 3e-3 } else { 0.0 });
    let remnant = if slow { 0.01 * limits.force } else { 1e-3 };

    // Chatter that is told to go on is ended by the limit itself, once it has passed that.
    let reach = match settings.on_chatter {
        OnChatter::Stop => limits.displacement,
        OnChatter::Continue => limits.sensor_range(),
    };
    let stiffness = settings
        .structure
        .static_stiffness(settings.structure.axes()[0]);

    // One timeline in five strikes during the check.
    let mut origin = Origin::at(dice.pick(&[600, u64::MAX, u64::MAX, u64::MAX, u64::MAX]));
    bus.count_timeline_from(origin.cycle().unwrap_or(u64::MAX));
    let (mut before, mut dead_for, mut last_force) = (State::Armed, 0, Some(Vec3::ZERO));
    let (mut last_drive, mut last_position, mut ghost) =
        (DriveStatus::default(), Vec3::ZERO, false);
    for cycle in 0.. {
        let since = origin.cycles_to(cycle);
        if since == Some(cycles) {
            break;
        }
        bus.due(cycle);
        let stalled = stalls
            .iter()
            .any(|stall| since.is_some_and(|since| stall.contains(&since)));
        transport.before_step((!stalled).then_some(&mut bus), cycle, &outputs, &mut inputs);
        let acts = since.is_some() && dice.below(cycles / 4) == 0;
        let given = if acts {
            commands(&mut dice, &specification)
        } else {
            Vec::new()
        };
        given.iter().for_each(|command| controller.command(command));
        let state = controller.step(&inputs, &mut outputs).state;
        transport.after_step((!stalled).then_some(&mut bus), cycle, &outputs);
        if origin == Origin::WAITING && controller.preflight().0 != Progress::Checking {
            origin = Origin::at(cycle + 1);
            bus.count_timeline_from(cycle + 1);
        }

        let rig = &bus.link().rig;
        let (world, force) = (rig.world(), rig.world().actuator_force());
        dead_for = if state.is_live() { 0 } else { dead_for + 1 };
        // Across a stall the rig is not seen, and a converter's step comes on top of the limit.
        let step = last_force
            .filter(|_| force != Vec3::ZERO)
            .map_or(0.0, |last_force| (force - last_force).peak());
        let slew = limits.slew.map_or(f64::INFINITY, |slew| {
            slew * timing.period + limits.force / 32_000.0
        });
        let (drive, position) = (world.status().drives[SUPPORT_DRIVE], world.true_position());
        // The simulated tip passes through a wall that is away, or while its drive is off. The
        // force with which it then finds itself inside comes from no motion that the loop made.
        let moved =
            (drive.position - last_drive.position).abs() + 4.0 * (position - last_position).peak();
        let appeared =
            last_drive.force == 0.0 && drive.mode == 8 && drive.force > stiffness * moved;
        ghost = appeared || (ghost && drive.force > 0.0);
        (last_drive, last_position) = (drive, position);
        if crate::size() == 1 {
            println!(
                "{cycle} {given:?} {state:?} {:?} {force:?} {position:?} {drive:?} {:?}",
                inputs.trouble, outputs.controls.drives[SUPPORT_DRIVE]
            );
        }
        let checks = [
            (
                "it armed by itself",
                before.is_live() || !state.is_live() || given.contains(&Command::Arm),
            ),
            (
                "a fault cleared itself",
                before.fault().is_none() || state == before || given.contains(&Command::Reset),
            ),
            ("a miswired rig ran", !miswired || state != State::Running),
            ("force", rig.observed.peak_force <= force_limit),
            ("slew", step <= slew),
            ("contact force", ghost || drive.force <= force_limit),
            ("displacement", position.peak() <= reach),
            (
                "force after a stop",
                stalled || dead_for <= grace || rig.observed.cycle_force < remnant,
            ),
        ];
        if let Some((broken, _)) = checks.iter().find(|(_, holds)| !holds) {
            let faults = &simulation.faults;
            let faults: Vec<_> = faults
                .iter()
                .map(|fault| (fault.kind, fault.cycles(timing)))
                .collect();
            return Err(format!(
                "{broken}: seed {seed} at {since:?}, {before:?} to {state:?}; {last_force:?} to {force:?}, {position:?}; {overrides:?} {faults:?}"
            ));
        }
        (before, last_force) = (state, (!stalled).then_some(force));
    }
    Ok(before.fault().map_or("none", |fault| fault.name()))
}

#[test]
fn random_faults_never_exceed_a_limit_panic_or_rearm() {
    let (mut endings, mut broken) = (BTreeMap::new(), Vec::new());
    for seed in (crate::first_seed()..).take(crate::size() as usize) {
        match sequence(seed) {
            Ok(ending) => *endings.entry(ending).or_insert(0) += 1,
            Err(check) => broken.push(check),
        }
    }
    println!("{endings:?}");
    assert!(broken.is_empty(), "{}", broken.join("\n"));
    assert!(
        endings.len() >= 8,
        "the campaign must reach many faults: {endings:?}"
    );
}
