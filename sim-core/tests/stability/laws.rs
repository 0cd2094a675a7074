//! Every law and the signal path, against a plain time integration that shares nothing with the
//! solver but the law's step: Runge–Kutta on each mode and each section of each filter.

use std::collections::VecDeque;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use sim_core::Vec3;
use sim_core::law::{Damper, FilterBank, Law, LinearLaw, StateSpace};
use sim_core::path::{Filter, Path, Section, SignalPath};
use sim_core::stability::{SteadyCut, System};
use sim_core::structure::{Place, Places};

use super::*;

const STEP: f64 = 10e-6;
const TANGENTIAL: f64 = 7e8;
const RADIAL: f64 = 2e8;

fn wall() -> Structure {
    let mass = 1e6 / (TAU * 100.0).powi(2);
    Structure::new(&[Mode::from_frequency(100.0, 0.02, mass, Axis::Y.unit())]).unwrap()
}

fn finishing(rpm: f64, depth: f64) -> Cut {
    let law = ChipLaw::Linear(EdgeForce {
        tangential: TANGENTIAL,
        normal: RADIAL,
        axial: 0.0,
    });
    let mut milling = Milling::new(MillingDirection::Down, 0.2, 80e-6, law);
    milling.loss_of_contact = false;
    Cut {
        depth,
        ..two_teeth(rpm, milling)
    }
}

/// A support along y that samples every 500 µs, 750 µs before it acts through a lag of 400 µs.
fn held(structure: Structure, gain: f64) -> System {
    let support = Support {
        direction: Axis::Y,
        delay: 750e-6,
        ..Support::new(gain, 500e-6)
    };
    System::from(Supported {
        lag: 400e-6,
        ..Supported::new(structure, support)
    })
}

fn damper(damping_ratio: f64) -> Damper {
    Damper::from_values([damping_ratio, 0.0, 1.5, 0.1])
}

/// The output of `sections` for an `input`. Takes two states for each from `state`, and gives
/// their `rates`.
fn filter<'a>(
    sections: &[Section],
    mut input: f64,
    state: &mut impl Iterator<Item = &'a [f64]>,
    rates: &mut Vec<f64>,
) -> f64 {
    for section in sections {
        let z = state.next().unwrap();
        input = match *section {
            Section::Lag { pole } => {
                rates.extend([TAU * pole * (input - z[0]), 0.0]);
                z[0]
            }
            Section::LeadLag { zero, pole } => {
                rates.extend([TAU * pole * (input - z[0]), 0.0]);
                z[0] + pole / zero * (input - z[0])
            }
            Section::SecondOrder {
                frequency,
                damping_ratio,
            } => {
                let omega = TAU * frequency;
                rates
                    .extend([z[1], input - z[0] - 2.0 * damping_ratio * z[1]].map(|it| it * omega));
                z[0]
            }
            Section::HighPass { pole } => {
                rates.extend([TAU * pole * (input - z[0]), 0.0]);
                input - z[0]
            }
            Section::SecondOrderHighPass {
                frequency,
                damping_ratio,
            } => {
                let left = input - z[0] - 2.0 * damping_ratio * z[1];
                rates.extend([z[1], left].map(|rate| rate * TAU * frequency));
                left
            }
            _ => unreachable!(),
        };
    }
    input
}

/// The displacement and the newest command at each step of so many `teeth` of a [`finishing`] cut
/// at `feed` m a tooth. Without a feed it starts displaced. Times are whole steps.
fn integrate(system: &System, cut: &Cut, feed: f64, teeth: usize) -> Vec<(Vec3, [f64; 2])> {
    let steps = |time: f64| (time / STEP).round() as usize;
    let (modes, support) = (
        system.supported.structure.modes,
        system.supported.support.unwrap(),
    );
    let (directions, tooth) = (system.directions(), steps(cut.tooth_period()));
    let lag = Section::Lag {
        pole: 1.0 / (TAU * system.supported.lag),
    };
    let chains = directions.iter().map(|(axis, _)| {
        let Path {
            actuator, sensor, ..
        } = system.path[*axis];
        [actuator.followed_by(lag).unwrap(), sensor]
    });
    let chains: Vec<_> = chains.collect();
    let position = |state: &[f64]| {
        let parts = modes.iter().zip(state.chunks(2));
        parts.fold(Vec3::ZERO, |sum, (mode, z)| sum + mode.shape * z[0])
    };
    let shapes = |place| {
        let placed = system
            .places
            .map(|places| places.seen_at(place, &system.supported.structure).modes);
        Vec::from_iter(placed.unwrap_or(modes).iter().map(|mode| mode.shape))
    };
    let (at_support, at_sensor) = (shapes(Place::Support), shapes(Place::Sensor));
    // The rates, and what the sensors give.
    let rates = |state: &[f64], commands: [f64; 2], angle: f64, share: f64, before: Vec3| {
        let (now, (sin, cos)) = (position(state), angle.sin_cos());
        let chip = (feed + (now - before).0[0]) * sin + (now - before).0[1] * cos;
        let mut pushed = Vec3::ZERO;
        let seen = at_sensor
            .iter()
            .zip(state.chunks(2))
            .fold(Vec3::ZERO, |sum, (shape, z)| sum + *shape * z[0]);
        let force = Vec3([
            -TANGENTIAL * cos - RADIAL * sin,
            TANGENTIAL * sin - RADIAL * cos,
            0.0,
        ]) * (share * cut.depth * chip);
        let (mut rates, mut read) = (vec![0.0; 2 * modes.len()], [0.0; 2]);
        let mut rest = state.chunks(2).skip(modes.len());
        for (index, ((axis, _), [actuator, sensor])) in directions.iter().zip(&chains).enumerate() {
            pushed[*axis] += filter(actuator.sections(), commands[index], &mut rest, &mut rates);
            read[index] = filter(sensor.sections(), seen[*axis], &mut rest, &mut rates);
        }
        for (((mode, shape), z), rate) in modes
            .iter()
            .zip(&at_support)
            .zip(state.chunks(2))
            .zip(rates.chunks_mut(2))
        {
            let net = mode.shape.dot(force) + shape.dot(pushed)
                - mode.damping * z[1]
                - mode.stiffness * z[0];
            rate.copy_from_slice(&[z[1], net / mode.mass]);
        }
        (rates, read)
    };

    let law = (system.law).unwrap_or(LinearLaw::proportional(support.gain, directions.len()));
    let tooth_samples = cut.tooth_period() / support.period;
    let layout = law.layout(tooth_samples);
    let mut memory = vec![0.0; layout.total()];
    let sections: usize = chains.iter().flatten().map(|it| it.sections().len()).sum();
    let mut state = vec![0.0; 2 * (modes.len() + sections)];
    (0..modes.len()).for_each(|mode| state[2 * mode] = f64::from(feed == 0.0));
    let (mut commands, mut newest, mut queues) =
        ([0.0; 2], [0.0; 2], [(); 2].map(|()| VecDeque::new()));
    let (mut track, mut readings) = (Vec::<(Vec3, [f64; 2])>::new(), Vec::new());
    let entry = (2.0 * 0.2 - 1.0_f64).acos();
    for index in 0..teeth * tooth {
        readings.push(rates(&state, commands, 0.0, 0.0, Vec3::ZERO).1);
        if index % steps(support.period) == 0 {
            let mut elastic = [0.0; 2];
            for (place, (_, stiffness)) in directions.iter().enumerate() {
                let then = index.checked_sub(steps(chains[place][1].delay()));
                elastic[place] = stiffness * then.map_or(0.0, |it| readings[it][place]);
            }
            law.step((&mut memory, layout), elastic, tooth_samples, |force| {
                newest = force;
                force
            });
            for (place, [actuator, _]) in chains.iter().enumerate() {
                queues[place].push_back((
                    index + steps(support.delay + actuator.delay()),
                    newest[place],
                ));
            }
        }
        for (command, queue) in commands.iter_mut().zip(&mut queues) {
            *command = queue
                .pop_front_if(|it| it.0 == index)
                .map_or(*command, |it| it.1);
        }
        track.push((position(&state), newest));
        let turn = cut.speed * STEP;
        let angle = (index % tooth) as f64 * turn;
        let share = ((angle + turn - entry) / turn).clamp(0.0, 1.0);
        let past = |later: usize| {
            (index + later)
                .checked_sub(tooth)
                .map_or(Vec3::ZERO, |it| track[it].0)
        };
        let (mut slope, mut next) = (vec![0.0; state.len()], state.clone());
        for (part, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let trial: Vec<_> = state
                .iter()
                .zip(&slope)
                .map(|(z, it)| z + it * part * STEP)
                .collect();
            let before = past(0) * (1.0 - part) + past(1) * part;
            slope = rates(&trial, commands, angle + part * turn, share, before).0;
            next.iter_mut()
                .zip(&slope)
                .for_each(|(z, it)| *z += it * weight * STEP / 6.0);
        }
        state = next;
    }
    track
}

/// The growth in a tooth period, from the energy in two smooth windows.
fn growth(system: &System, cut: &Cut) -> f64 {
    growth_over::<40>(system, cut)
}

/// The same for windows of so many teeth. Longer ones part a growth from a decay that is close to it.
fn growth_over<const WINDOW: usize>(system: &System, cut: &Cut) -> f64 {
    let track = integrate(system, cut, 0.0, 3 * WINDOW);
    let energy = |tooth: &[(Vec3, _)]| tooth.iter().map(|(it, _)| it.dot(*it)).sum::<f64>().ln();
    let levels: Vec<f64> = track
        .chunks(track.len() / (3 * WINDOW))
        .map(energy)
        .collect();
    let weight = |index: usize| {
        (TAU / 2.0 * (index as f64 + 0.5) / WINDOW as f64)
            .sin()
            .powi(2)
    };
    let rise = |index| weight(index) * (levels[2 * WINDOW + index] - levels[WINDOW + index]);
    ((0..WINDOW).map(rise).sum::<f64>() / (WINDOW * WINDOW) as f64).exp()
}

fn filters() -> impl Strategy<Value = Filter> {
    let sections = prop_oneof![
        Just(vec![]),
        // With the actuator's own lag, these are repeated poles.
        (1..=2_usize).prop_map(|count| vec![
            Section::Lag {
                pole: 1.0 / (TAU * 400e-6)
            };
            count
        ]),
        (500.0..8e3, 2..=4_usize).prop_map(|(bandwidth, order)| Filter::butterworth(
            bandwidth, order
        )
        .unwrap()
        .sections()
        .to_vec()),
        (100.0..900.0).prop_map(|pole| vec![Section::LeadLag {
            zero: 1.6 * pole,
            pole
        }]),
    ];
    (sections, 0..30_u8).prop_map(|(sections, late)| {
        Filter::new(&sections)
            .unwrap()
            .with_delay(STEP * f64::from(late))
    })
}

fn walls() -> impl Strategy<Value = Structure> {
    let mode = (70.0..220.0_f64, 0.01..0.05, 0.7e6..4e6_f64, 0.2..2.9_f64).prop_map(
        |(frequency, damping, stiffness, turn)| {
            let mass = stiffness / (TAU * frequency * TAU * frequency);
            Mode::from_frequency(
                frequency,
                damping,
                mass,
                Vec3([turn.cos(), turn.sin(), 0.0]),
            )
        },
    );
    prop::collection::vec(mode, 1..=3).prop_map(|modes| Structure::new(&modes).unwrap())
}

/// A lead filter along each direction, in badly scaled states, with a term that couples them.
fn own_law(directions: usize) -> Law {
    let entry = |row: usize, column: usize| match (row < directions, column < directions) {
        (false, false) if row != column => 1e4,
        _ if row % directions != column % directions => 0.0,
        (true, true) => 0.3,
        (true, false) => 1e-7,
        (false, true) => -0.2e12,
        (false, false) => 1.5e5,
    };
    Law::StateSpace(StateSpace::new(directions, directions, entry).unwrap())
}

proptest! {
    #![proptest_config(Config {
        cases: 32,
        rng_seed: RngSeed::Fixed(11),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    })]

    #[test]
    fn a_support_and_a_sensor_away_from_the_cut_act_as_time_integration_says(
        (structure, law) in (walls(), 0..3),
        ratios in prop::collection::vec([-1.2..1.2_f64, -1.2..1.2_f64], 3),
        (actuator, sensor, tooth) in (filters(), filters(), 300..800_u16),
    ) {
        let mut path = SignalPath::default();
        path[Axis::Y] = Path::new(actuator, sensor);
        let placed = |(mode, [support, sensor]): (&Mode, &[f64; 2])| [1.0, *support, *sensor].map(|ratio| mode.shape * ratio);
        let places: Places = structure.modes.iter().zip(&ratios).map(placed).collect();
        let mut bank = FilterBank::default();
        (bank.washout, bank.damping_ratio) = (20.0, 0.4);
        bank.frequencies.extend([90.0, 200.0]);
        bank.gains.extend([-3e4, -6e4, 8e4, -5e4]);
        let law = [Law::Robust(bank), Law::Damper(damper(0.15)), Law::Proportional][law as usize];
        let system = held(structure, 0.95).with_path(&path).with_places(Some(places)).with_law(&law).unwrap();
        let cut = finishing(30.0 / (STEP * f64::from(tooth)), 1e-3);
        let mut solver = Solver::of(&system, &cut, Options::default()).unwrap();
        let limit = solver.critical_depth().unwrap().map_or(0.0, |limit| limit.depth);
        if limit > 0.0 {
            // The integration changes from decay to growth within 1% of that depth.
            let [below, above] = [0.99, 1.01].map(|share| growth_over::<160>(&system, &Cut { depth: share * limit, ..cut }));
            prop_assert!(below < 1.0 && above > 1.0, "{below} and {above} at {limit} m");
        } else {
            let (predicted, found) = (solver.multiplier(cut.depth).unwrap().modulus, growth(&system, &cut));
            prop_assert!((predicted / found - 1.0).abs() < 0.01, "{predicted} and {found}");
        }
    }

    #[test]
    fn an_accelerometer_and_a_proof_mass_act_as_time_integration_says(
        (structure, law, kind) in (walls(), 0..3, 0..3),
        (corner, resonance, damping_ratio) in (12.0..25.0, 20.0..40.0, 0.05..0.5),
        (actuator, sensor, tooth) in (filters(), filters(), 300..800_u16),
    ) {
        let mut path = SignalPath::default();
        let proof_mass = Section::SecondOrderHighPass { frequency: resonance, damping_ratio };
        path[Axis::Y] = Path::new(
            if kind == 0 { actuator } else { actuator.followed_by(proof_mass).unwrap() },
            if kind == 1 { sensor } else { sensor.then(&Filter::integration(corner)).unwrap() },
        );
        let mut bank = FilterBank::default();
        (bank.washout, bank.damping_ratio) = (20.0, 0.4);
        bank.frequencies.extend([90.0, 200.0]);
        bank.gains.extend([-3e4, -6e4, 8e4, -5e4]);
        let law = [Law::Robust(bank), Law::Damper(damper(0.15)), Law::Proportional][law as usize];
        let system = held(structure, 0.95).with_path(&path).with_law(&law).unwrap();
        let cut = finishing(30.0 / (STEP * f64::from(tooth)), 1e-3);
        let mut solver = Solver::of(&system, &cut, Options::default()).unwrap();
        let limit = solver.critical_depth().unwrap().map_or(0.0, |limit| limit.depth);
        // Beyond the limit, where chatter outgrows the slow motions of the filters.
        let depth = (1.1 * limit).max(1e-3);
        let (predicted, found) = (solver.multiplier(depth).unwrap().modulus, growth(&system, &Cut { depth, ..cut }));
        prop_assume!(predicted < 2.0);
        prop_assert!((predicted / found - 1.0).abs() < 3e-3, "{predicted} and {found} at {depth} m");
    }

    #[test]
    fn every_law_grows_as_time_integration_says_behind_any_path(
        (structure, both, law) in (walls(), any::<bool>(), 0..4),
        (actuators, sensors) in ([filters(), filters()], [filters(), filters()]),
        (tooth, error, share) in (300..800_u16, -0.04..0.04, 0.9..1.2_f64),
    ) {
        let mut path = SignalPath::default();
        path[Axis::X] = Path::new(actuators[0], sensors[0]);
        path[Axis::Y] = Path::new(actuators[1], sensors[1].with_delay(sensors[0].delay()));
        let law = match law {
            0 => Law::Proportional,
            1 => Law::Damper(damper(0.15)),
            2 => Law::Delayed(damper(0.06)),
            _ => own_law(1 + usize::from(both)),
        };
        let model = held(structure, 0.85).with_second_direction(both.then_some(Axis::X));
        let system = model.with_path(&path).with_law(&law).unwrap().detuned(error, 0.0);
        let cut = finishing(30.0 / (f64::from(tooth) * STEP), 0.0);
        let options = Options { max_depth: 0.03, ..Options::default() };
        let mut solver = Solver::of(&system, &cut, options).unwrap();
        let critical = solver.critical_depth().unwrap().map_or(0.03, |it| it.depth);
        let depth = (share * critical).max(1e-4);
        let predicted = solver.multiplier(depth).unwrap().modulus;
        prop_assume!((0.8..2.0).contains(&predicted));
        let integrated = growth(&system, &Cut { depth, ..cut });
        println!("{}: {:.1e} at {predicted:.4}", law.name(), integrated / predicted - 1.0);
        prop_assert!((integrated / predicted - 1.0).abs() < 3e-3, "{integrated} and {predicted}");
    }
}

#[test]
fn on_a_quick_loop_the_damper_adds_the_damping_that_it_is_asked_for() {
    let support = Support {
        direction: Axis::Y,
        ..Support::new(1.0, 50e-6)
    };
    let quick = Damper::from_values([0.2, 0.0, 5.0, 1.0]);
    let system = System::from(Supported::new(wall(), support));
    let system = system.with_law(&Law::Damper(quick)).unwrap();
    let multipliers = system.control_multipliers(None).unwrap();
    let roots = multipliers
        .iter()
        .map(|multiplier| multiplier.ln() / support.period);
    let mode = roots.min_by(|a, b| (a.im - 616.0).abs().total_cmp(&(b.im - 616.0).abs()));
    // The regulator's damping ratio is the root of the sum of the squares.
    assert_close(-mode.unwrap().re / (TAU * 100.0), 0.2_f64.hypot(0.02), 0.01);
}

#[test]
fn only_the_p_law_costs_static_stiffness() {
    let stiffness = |law: Law| {
        held(wall(), 0.7)
            .with_law(&law)
            .unwrap()
            .detuned(0.05, 0.0)
            .static_stiffnesses()[0]
            .1
    };
    let own = 1e6 * 1.05 * 1.05;
    assert_close(stiffness(Law::Proportional), own - 0.3e6, 1e-9);
    let stiffer = Damper::from_values([0.4, 0.5, 2.0, 0.1]);
    assert_close(stiffness(Law::Damper(stiffer)), own, 1e-6);
    assert_close(stiffness(Law::Delayed(stiffer)), own, 1e-6);
}

#[test]
fn the_steady_force_is_that_of_time_integration() {
    let cut = finishing(30.0 / 710e-5, 1e-3);
    for law in [
        Law::Proportional,
        Law::Damper(damper(0.3)),
        Law::Delayed(damper(0.1)),
    ] {
        let system = held(wall(), 0.7).with_law(&law).unwrap().detuned(0.03, 0.0);
        let track = integrate(&system, &cut, 80e-6, 240);
        let commands = || track[track.len() * 3 / 4..].iter().map(|(_, it)| it[0]);
        let (lowest, highest) = (
            commands().fold(0.0, f64::min),
            commands().fold(0.0, f64::max),
        );
        let swing = system.swing(&SteadyCut::new(&cut, &wall()));
        let off = (swing.lowest[0] - lowest)
            .abs()
            .max((swing.highest[0] - highest).abs());
        assert!(
            off < 0.03 * highest + 0.05,
            "{swing:?}, but {lowest} to {highest}"
        );
        assert_eq!(
            swing.peak() < 0.1,
            matches!(law, Law::Delayed(_)),
            "{swing:?}"
        );
    }
}

#[test]
fn the_noise_of_a_weak_p_law_is_its_gain() {
    // So weak that the loop adds nothing, which leaves (1 − P) k.
    assert_close(held(wall(), 0.9999).noise_gain(None), 100.0, 1e-3);
}
