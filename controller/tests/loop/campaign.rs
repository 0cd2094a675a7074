//! Random sequences of faults and commands, with the invariants checked at the plant.
//!
//! `CAMPAIGN=10000 cargo test --workspace --test loop campaign -- --nocapture` runs the whole of it.

use std::collections::BTreeMap;

use controller::io::Outputs;
use controller::plant::{FaultKind, InjectedFault, Simulation};
use controller::settings::OnChatter;
use controller::{Command, Settings, State};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::bench::{Bench, dummy_tool, preloaded, robot, with_magnet};

const KINDS: [FaultKind; 13] = {
    use FaultKind::*;
    [
        CablePull,
        FrameLoss,
        FrameLate,
        FrameDuplicate,
        DeviceDropout,
        SensorStuck,
        SensorFrozen,
        SensorOverrange,
        ClockDrift,
        DriveFault,
        ContactLoss,
        EmergencyStop,
        LoopStall,
    ]
};

struct Dice(TestRng);

impl Dice {
    fn new(seed: u64) -> Self {
        let mut bytes = [1; 32];
        bytes[..8].copy_from_slice(&seed.to_le_bytes());
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &bytes))
    }

    fn below(&mut self, count: u64) -> u64 {
        self.0.next_u64() % count
    }
}

fn draw(dice: &mut Dice) -> (Settings, Simulation, u64) {
    let (mut settings, cycles) = match dice.below(8) {
        0 => (robot(), 2500),
        1 | 2 => (with_magnet(preloaded()), 600),
        3 | 4 => (preloaded(), 600),
        _ => (dummy_tool(dice.below(30) as f64 * 1e-3), 600),
    };
    settings.limits.outage = [0.0, 1e-3, 20e-3][dice.below(3) as usize];
    settings.on_chatter = [OnChatter::Stop, OnChatter::Continue][dice.below(2) as usize];
    let period = settings.timing.period;
    let faults = (0..=dice.below(6)).map(|_| InjectedFault {
        duration: [None, Some(1 + dice.below(5)), Some(1 + dice.below(300))]
            [dice.below(3) as usize]
            .map(|it| it as f64 * period),
        ..InjectedFault::new(
            KINDS[dice.below(13) as usize],
            dice.below(cycles) as f64 * period,
        )
    });
    let simulation = Simulation {
        faults: faults.collect(),
        seed: dice.below(1000),
        noise: 1e-8,
        ..Simulation::default()
    };
    (settings, simulation, cycles)
}

/// Runs one sequence, and returns the last fault and the largest true displacement over its limit.
fn sequence(seed: u64) -> (Option<&'static str>, f64) {
    let mut dice = Dice::new(seed);
    let (settings, simulation, cycles) = draw(&mut dice);
    let mut bench = Bench::started(&settings, &simulation);
    let (mut before, mut dead_for, mut swing) = (State::Armed, 0, 0.0);
    for _ in 0..cycles {
        let commands = [
            Command::Arm,
            Command::Start,
            Command::Pause,
            Command::Disarm,
            Command::Halt,
            Command::Reset,
        ];
        let command = commands.get(dice.below(cycles * 2) as usize);
        command.inspect(|command| bench.controller.command(command));
        bench.run(1);

        let state = bench.record.state;
        let context = || {
            format!(
                "seed {seed}, cycle {}: {before:?} to {state:?}",
                bench.cycle
            )
        };
        assert!(
            before.is_live() || !state.is_live() || command == Some(&Command::Arm),
            "{}",
            context()
        );
        assert!(
            before.fault().is_none() || state == before || command == Some(&Command::Reset),
            "{}",
            context()
        );
        assert!(
            bench.plant.peak_force() <= settings.limits.force,
            "{}",
            context()
        );
        dead_for = if state.is_live() { 0 } else { dead_for + 1 };
        if settings.robot.is_none() && dead_for > 0 {
            assert_eq!(bench.outputs, Outputs::safe(10), "{}", context());
            // If no frame gets through, it is the watchdog that drops the force.
            let dropped =
                dead_for > 3 + settings.limits.watchdog_cycles && bench.record.trouble.is_none();
            assert!(!dropped || bench.plant.peak_force() == 0.0, "{}", context());
        }
        swing = f64::max(
            swing,
            bench.plant.world().true_position().peak() / settings.limits.displacement,
        );
        before = state;
    }
    (bench.fault(), swing)
}

#[test]
fn random_faults_never_exceed_the_force_limit_panic_or_rearm() {
    let count = std::env::var("CAMPAIGN").map_or(300, |count| count.parse().unwrap());
    let (mut endings, mut swings) = (BTreeMap::new(), Vec::new());
    for seed in 0..count {
        let (fault, swing) = sequence(seed);
        *endings.entry(fault.unwrap_or("none")).or_insert(0) += 1;
        if swing > 1.0 {
            swings.push((seed, swing, fault));
        }
    }
    println!("{endings:?}");
    assert!(
        endings.len() >= 8,
        "the campaign must reach many faults: {endings:?}"
    );
    assert_eq!(
        swings,
        [],
        "the structure went beyond the displacement limit"
    );
}
