//! The steady cut and process damping, against closed forms and a time integration of its own.

use std::f64::consts::{PI, TAU};

use sim_core::Axis;
use sim_core::cutting::{
    ChipLaw, Cut, EdgeForce, Interrupted, Milling, MillingDirection, Process, ProcessDamping,
};
use sim_core::linalg::Complex;
use sim_core::stability::{Options, Refusal, Solver, Supported, System};
use sim_core::structure::{Mode, Structure};
use sim_core::support::Support;

const KT: f64 = 8e8;
const KR: f64 = 2.5e8;
const FEED: f64 = 1e-4;
const DIAMETER: f64 = 0.016;

fn mode(frequency: f64, stiffness: f64, axis: Axis) -> Mode {
    let mass = stiffness / (TAU * frequency).powi(2);
    Mode::from_frequency(frequency, 0.03, mass, axis.unit())
}

fn alone(modes: &[Mode]) -> System {
    Supported::alone(Structure::new(modes).unwrap()).into()
}

fn solver(system: &System, cut: &Cut) -> Solver {
    Solver::of(system, cut, Options::default()).unwrap()
}

fn milling(direction: MillingDirection, immersion: f64) -> Milling {
    let law = ChipLaw::Linear(EdgeForce {
        tangential: KT,
        normal: KR,
        axial: 0.0,
    });
    Milling {
        diameter: Some(DIAMETER),
        ..Milling::new(direction, immersion, FEED, law)
    }
}

fn cut(teeth: usize, rpm: f64, depth: f64, process: Process) -> Cut {
    Cut {
        teeth,
        speed: rpm * TAU / 60.0,
        depth,
        process,
    }
}

fn interrupted(contact_ratio: f64, steady_force: f64) -> Process {
    Process::Interrupted(Interrupted {
        contact_ratio,
        coefficient: 1e9,
        steady_force,
        direction: Axis::X,
        loss_of_contact: false,
    })
}

#[track_caller]
fn assert_near(found: f64, expected: f64, scale: f64, share: f64) {
    let error = (found - expected).abs() / scale.abs();
    assert!(error < share, "{found:e} for {expected:e}: {error:.1e}");
}

#[test]
fn four_teeth_in_a_slot_push_steadily_and_leave_the_static_deflection() {
    let (depth, stiffness) = (1e-3, 1e7);
    let modes = [mode(900.0, 2e7, Axis::X), mode(1000.0, stiffness, Axis::Y)];
    let slot = |direction| cut(4, 9000.0, depth, Process::Milling(milling(direction, 1.0)));
    // The force is a fz (−Kr, Kt), towards the wall that is milled up.
    let deflection = depth * FEED * KT / stiffness;
    for (direction, sign) in [(MillingDirection::Up, -1.0), (MillingDirection::Down, 1.0)] {
        let motion = solver(&alone(&modes), &slot(direction))
            .steady_motion(depth)
            .unwrap();
        assert_near(
            motion.form_error().unwrap(),
            sign * deflection,
            deflection,
            1e-3,
        );
        assert_near(
            motion.peak_force,
            depth * FEED * KT.hypot(KR),
            depth * FEED * KT,
            1e-3,
        );
        assert!(motion.vibration.peak() < 1e-3 * deflection);
    }
    // A support of gain P leaves P of the stiffness, and its preload adds a deflection of its own.
    let support = Support {
        direction: Axis::Y,
        force: 30.0,
        ..Support::new(0.4, 50e-6)
    };
    let system = Supported::new(Structure::new(&modes).unwrap(), support).into();
    let motion = solver(&system, &slot(MillingDirection::Down))
        .steady_motion(depth)
        .unwrap();
    let expected = deflection / 0.4 + 30.0 / stiffness;
    assert_near(motion.form_error().unwrap(), expected, expected, 1e-3);
}

#[test]
fn a_train_of_pulses_leaves_the_error_of_its_closed_form() {
    let (force, ratio, tool) = (40.0, 0.2, mode(1000.0, 1e7, Axis::X));
    let pole = Complex::new(-0.03, (1.0_f64 - 0.03 * 0.03).sqrt()) * (TAU * 1000.0);
    for rpm in [4100.0, 7500.0, 14_000.0, 15_000.0, 40_000.0] {
        let cut = cut(4, rpm, 1e-4, interrupted(ratio, force));
        let period = cut.tooth_period();
        // Each entry is a step up and each exit a step down, and they sum as a geometric series.
        let steps = |age: f64| {
            let ringing = (pole * age).exp() / (1.0 - (pole * period).exp());
            ringing.re - pole.re / pole.im * ringing.im
        };
        let middle = ratio * period / 2.0;
        let expected = force / 1e7 * (1.0 - steps(middle) + steps(period - middle));
        let motion = solver(&alone(&[tool]), &cut).steady_motion(1e-4).unwrap();
        assert_near(
            motion.form_error().unwrap(),
            expected,
            motion.vibration.peak(),
            3e-3,
        );
        assert_near(motion.peak_force, force, force, 1e-6);
    }
}

#[test]
fn turning_with_process_damping_meets_its_characteristic_equation() {
    let tool = mode(600.0, 2e7, Axis::X);
    let system = alone(&[tool]).with_process_damping(Some(ProcessDamping::new(2e5, 0.05)));
    for rpm in [1500.0, 2500.0, 6000.0] {
        let cut = cut(1, rpm, 1e-3, interrupted(1.0, 0.0));
        let mut damped = solver(&system, &cut);
        let depth = damped.critical_depth().unwrap().unwrap().depth;
        let s = Complex::new(0.0, TAU * damped.chatter_frequency(depth).unwrap().unwrap());
        let damping = tool.damping + 2e5 * depth / (cut.speed * 0.025);
        let regeneration = (1.0 - (-s * cut.tooth_period()).exp()) * (1e9 * depth);
        let left = (s * tool.mass + damping) * s + tool.stiffness + regeneration;
        assert!(left.norm() < 1e-3 * 1e9 * depth, "{left} at {rpm} rpm");
        // No lobe lies below 2 k ζ (1 + ζ) / K, with the damping that this depth adds.
        let zeta = damping / (2.0 * tool.mass * TAU * 600.0);
        assert!(depth > 0.9999 * 2.0 * 2e7 * zeta * (1.0 + zeta) / 1e9 && zeta > 0.032);
    }
}

/// The steps in a turn of the integration below.
const STEPS: usize = 2880;

/// What [`integrate`] saw in one turn.
#[derive(Clone, Copy, Default)]
struct Turn {
    vibration: [f64; 2],
    peak_force: f64,
    /// The least and the greatest error of the wall.
    wall: [f64; 2],
    /// The root mean square of the change since the turn before.
    change: f64,
}

/// Mills for so many `turns`, with one mode along x and one along y. The edge is a stack of discs,
/// one step of the spindle apart, and the work remembers how far each has reached at each angle.
fn integrate(modes: [Mode; 2], cut: &Cut, damping: f64, turns: usize) -> Vec<Turn> {
    let Process::Milling(milling) = cut.process else {
        unreachable!()
    };
    let (arc, time) = (TAU / STEPS as f64, TAU / STEPS as f64 / cut.speed);
    let steps = |angle: f64| (angle / arc).round() as usize;
    let (entry, exit) = (steps(milling.engagement().0), steps(milling.engagement().1));
    let discs = steps(milling.helix_lag() * cut.depth).max(1);
    let offset = |tooth: usize| steps((0..tooth).map(|it| cut.pitch(it)).sum());
    let offsets: Vec<usize> = (0..cut.teeth).map(offset).collect();
    let up = milling.direction == MillingDirection::Up;
    let waves: Vec<_> = (0..=exit).map(|it| (it as f64 * arc).sin_cos()).collect();

    let mut reached = vec![vec![None::<f64>; exit + 1]; discs];
    let (mut position, mut velocity, mut acceleration) = ([0.0; 2], [0.0; 2], [0.0; 2]);
    let mut last_turn = vec![[0.0; 2]; STEPS];
    let turn = |number: usize| {
        let (mut seen, mut range) = (Turn::default(), [[f64::MAX, f64::MIN]; 2]);
        let mut wall = vec![f64::MIN; discs];
        for (step, earlier) in last_turn.iter_mut().enumerate() {
            let turned = number as f64 + step as f64 / STEPS as f64;
            let advance = FEED * cut.teeth as f64 * turned;
            let now = [0, 1].map(|it| velocity[it] + acceleration[it] * time / 2.0);
            let mut force = [0.0; 2];
            for (tooth, disc) in
                (0..cut.teeth).flat_map(|it| (0..discs).map(move |disc| (it, disc)))
            {
                let place = entry + (step + 2 * STEPS - offsets[tooth] - disc) % STEPS;
                let Some(&(sin, cos)) = waves.get(place) else {
                    continue;
                };
                let reach = (advance + position[0]) * sin + position[1] * cos + cut.runout(tooth);
                if place == if up { entry } else { exit } {
                    wall[disc] = wall[disc].max(reach);
                }
                let surface = reached[disc][place].get_or_insert(reach);
                let chip = reach - *surface;
                if chip >= 0.0 || !milling.loss_of_contact {
                    *surface = reach;
                    let rubbing =
                        damping * (now[0] * sin + now[1] * cos) / (cut.speed * DIAMETER / 2.0);
                    let tangential = KT * chip + milling.edge.tangential;
                    let normal = KR * chip + milling.edge.normal + rubbing;
                    let end = if place == entry || place == exit {
                        0.5
                    } else {
                        1.0
                    };
                    let depth = end * cut.depth / discs as f64 * (turned / 8.0).min(1.0);
                    force[0] -= depth * (tangential * cos + normal * sin);
                    force[1] += depth * (tangential * sin - normal * cos);
                }
            }
            seen.peak_force = seen.peak_force.max(force[0].hypot(force[1]));
            for (axis, mode) in modes.iter().enumerate() {
                range[axis] = [
                    range[axis][0].min(position[axis]),
                    range[axis][1].max(position[axis]),
                ];
                seen.change += (position[axis] - earlier[axis]).powi(2) / STEPS as f64;
                earlier[axis] = position[axis];
                let spring = mode.stiffness * position[axis] + mode.damping * now[axis];
                acceleration[axis] = (force[axis] - spring) / mode.mass;
                velocity[axis] += acceleration[axis] * time;
                position[axis] += velocity[axis] * time;
            }
        }
        Turn {
            vibration: range.map(|[least, greatest]| greatest - least),
            wall: [f64::min, f64::max].map(|of| wall.iter().map(|it| -it).reduce(of).unwrap()),
            change: seen.change.sqrt(),
            ..seen
        }
    };
    (0..turns).map(turn).collect()
}

fn tool() -> [Mode; 2] {
    [mode(1116.0, 9e6, Axis::X), mode(1157.0, 1e7, Axis::Y)]
}

#[test]
fn the_steady_cut_is_the_one_that_time_integration_settles_to() {
    let degrees = |angles: &[f64]| angles.iter().map(|angle| angle.to_radians()).collect();
    let helical = |direction, immersion| Milling {
        // At a depth of 1 mm the edge spans 4°.
        helix: (4.0 * PI / 180.0 / 1e-3 * DIAMETER / 2.0).atan(),
        ..milling(direction, immersion)
    };
    let edge = EdgeForce {
        tangential: 2e4,
        normal: 3e4,
        axial: 0.0,
    };
    let (up, down) = (MillingDirection::Up, MillingDirection::Down);
    let cases = [
        (3, 11_000.0, milling(up, 0.25), 0.0),
        (3, 11_400.0, helical(down, 0.5), 0.0),
        (
            2,
            17_000.0,
            Milling {
                pitch: degrees(&[200.0, 160.0]),
                ..milling(down, 0.25)
            },
            0.0,
        ),
        (
            4,
            9800.0,
            Milling {
                pitch: degrees(&[97.0, 89.0, 91.0, 83.0]),
                ..helical(up, 0.25)
            },
            0.0,
        ),
        (
            3,
            9300.0,
            Milling {
                runout: [60e-6, 0.0, 15e-6].into_iter().collect(),
                edge,
                ..helical(down, 0.25)
            },
            0.0,
        ),
        (
            3,
            7600.0,
            Milling {
                pitch: degrees(&[130.0, 120.0, 110.0]),
                ..helical(down, 0.5)
            },
            3e5,
        ),
    ];
    for (teeth, rpm, milling, damping) in cases {
        let cut = cut(teeth, rpm, 1e-3, Process::Milling(milling));
        let system =
            alone(&tool()).with_process_damping(Some(ProcessDamping::new(damping, DIAMETER)));
        let found = solver(&system, &cut).steady_motion(cut.depth).unwrap();
        let expected = integrate(tool(), &cut, damping, 50)[49];
        println!(
            "{rpm} rpm: {:?} for {:?}",
            found.wall.unwrap(),
            expected.wall
        );
        let size = found.vibration.peak();
        assert!(expected.change < 1e-3 * size, "{rpm} rpm has not settled");
        for side in 0..2 {
            assert_near(
                found.vibration.0[side],
                expected.vibration[side],
                size,
                0.01,
            );
            assert_near(found.wall.unwrap()[side], expected.wall[side], size, 0.01);
        }
        assert_near(
            found.peak_force,
            expected.peak_force,
            expected.peak_force,
            0.01,
        );
    }
}

#[test]
fn process_damping_slows_the_growth_in_milling_as_time_integration_says() {
    let milling = Milling {
        loss_of_contact: false,
        ..milling(MillingDirection::Down, 0.5)
    };
    let cut = cut(3, 6000.0, 4e-3, Process::Milling(milling));
    let moduli = [0.0, 5e4].map(|damping| {
        let system =
            alone(&tool()).with_process_damping(Some(ProcessDamping::new(damping, DIAMETER)));
        let found = solver(&system, &cut).multiplier(cut.depth).unwrap().modulus;
        let turns = integrate(tool(), &cut, damping, 80);
        let size = |from: usize| {
            turns[from..from + 10]
                .iter()
                .map(|it| it.change.ln())
                .sum::<f64>()
                / 10.0
        };
        assert_near(found, ((size(70) - size(30)) / 120.0).exp(), 1.0, 3e-3);
        found
    });
    assert!(moduli[1] < 0.95 * moduli[0], "{moduli:?}");
}

#[test]
fn a_tooth_that_never_cuts_leaves_the_lobes_of_the_cutter_without_it() {
    let mut two = milling(MillingDirection::Down, 0.25);
    let one = Milling {
        feed_per_tooth: 2.0 * FEED,
        ..two
    };
    two.runout = [1e-3, 0.0].into_iter().collect();
    let [with, without] = [(2, two), (1, one)].map(|(teeth, milling)| {
        let cut = cut(teeth, 15_000.0, 1e-3, Process::Milling(milling));
        solver(&alone(&tool()), &cut)
            .critical_depth()
            .unwrap()
            .unwrap()
            .depth
    });
    assert_near(with, without, without, 2e-3);
}

#[test]
fn an_undamped_resonance_has_no_steady_cut_and_an_interrupt_no_answer() {
    let undamped = Mode {
        mass: 1.0,
        damping: 0.0,
        stiffness: 1024.0 * 1024.0,
        shape: Axis::X.unit(),
    };
    let cut = Cut {
        speed: 1024.0,
        ..cut(1, 1.0, 1e-3, interrupted(0.5, 10.0))
    };
    let mut solver = solver(&alone(&[undamped]), &cut);
    assert_eq!(
        solver.steady_motion(1e-3),
        Err(Refusal::NoSteadyCut { depth: 1e-3 })
    );
    let mut interrupted = solver.interruptible(|| true);
    assert_eq!(interrupted.multiplier(1e-3), Err(Refusal::Interrupted));
}
