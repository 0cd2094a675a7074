//! Random structures and cuts, against time integration of the plant.

use std::collections::VecDeque;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use sim_core::Vec3;
use sim_core::cutting::PowerLaw;
use sim_core::history::History;
use sim_core::plant::Plant;
use sim_core::support::support_force;

use super::*;

/// The growth per tooth of the difference that a tap makes to a real cut, with steps of `step`.
fn simulated_modulus(system: &Supported, cut: &Cut, step: f64) -> f64 {
    let steps_a_tooth = cut.tooth_period() / step;
    // A power law is linear only about its steady motion, which has to settle first.
    let linear = !matches!(
        cut.process,
        Process::Milling(Milling {
            law: ChipLaw::Power { .. },
            ..
        })
    );
    let settling = if linear {
        0
    } else {
        300 * steps_a_tooth as usize
    };
    let path = |tap: f64| {
        let history = History::with_capacity(8 * steps_a_tooth as usize + 2048);
        let mut plant = Plant::new(&system.structure, step, system.lag, history);
        plant.set_cut(Some(cut));
        let (mut queue, mut command) = (VecDeque::new(), Vec3::ZERO);
        (0_usize..).map(move |index| {
            if let Some(support) = &system.support {
                let axis = support.direction;
                if index.is_multiple_of((support.period / step).round() as usize) {
                    let stiffness = system
                        .assumed_stiffness
                        .unwrap_or(system.structure.static_stiffness(axis));
                    let force =
                        support_force(stiffness * plant.position()[axis], support.gain, 0.0);
                    queue.push_back((index + (support.delay / step).round() as usize, force));
                }
                if let Some((_, force)) = queue.pop_front_if(|(due, _)| *due == index) {
                    command = axis.unit() * force;
                }
            }
            plant.advance(
                command,
                Vec3([1.0, 0.7, -0.4]) * if index == settling { tap } else { 0.0 },
            );
            plant.position()
        })
    };
    let mut untapped = path(0.0);
    let squares = path(1.0).map(|position| {
        let change = if linear {
            position
        } else {
            position - untapped.next().unwrap()
        };
        change.dot(change)
    });
    // A smooth window makes the beats of a complex pair, and of the teeth, average out quickly.
    const TEETH: f64 = 240.0;
    let window = (TEETH / 3.0 * steps_a_tooth) as usize;
    let squares: Vec<f64> = squares.skip(settling).take(3 * window).collect();
    let level = |part: &[f64]| {
        let blocks: Vec<f64> = part
            .chunks_exact(steps_a_tooth as usize)
            .map(|block| block.iter().sum::<f64>().ln())
            .collect();
        let weight = |index: usize| {
            (TAU / 2.0 * (index as f64 + 0.5) / blocks.len() as f64)
                .sin()
                .powi(2)
        };
        blocks
            .iter()
            .enumerate()
            .map(|(index, it)| it * weight(index))
            .sum::<f64>()
            / (blocks.len() as f64 / 2.0)
    };
    ((level(&squares[2 * window..]) - level(&squares[window..2 * window]))
        / 2.0
        / (window as f64 / steps_a_tooth))
        .exp()
}

/// Compares the two at a `share` of the critical depth.
fn compare(system: &Supported, cut: &Cut, share: f64, step: f64) -> Result<(), TestCaseError> {
    let mut solver = Solver::new(
        system,
        cut,
        Options {
            max_depth: 0.03,
            ..Options::default()
        },
    )
    .unwrap();
    let critical = solver
        .critical_depth()
        .unwrap()
        .map_or(0.03, |limit| limit.depth);
    let depth = (share * critical).max(1e-5);
    let predicted = solver.multiplier(depth).unwrap().modulus;
    // Beyond these, 240 teeth leave the range of floating point.
    prop_assume!((0.5..2.0).contains(&predicted));
    let simulated = simulated_modulus(system, &Cut { depth, ..*cut }, step);
    println!(
        "{:.1e} at a modulus of {predicted:.4}",
        simulated / predicted - 1.0
    );
    prop_assert!(
        (simulated / predicted - 1.0).abs() < 3e-3,
        "simulated {simulated}, predicted {predicted}"
    );
    Ok(())
}

fn structures() -> impl Strategy<Value = Structure> {
    let mode = (
        500.0..1200.0,
        0.01..0.06,
        0.05..0.3,
        -1.0..1.0_f64,
        -0.5..0.5,
    )
        .prop_map(|(frequency, damping, mass, turn, z)| {
            Mode::from_frequency(
                frequency,
                damping,
                mass,
                Vec3([(1.5 * turn).cos(), (1.5 * turn).sin(), z]),
            )
        });
    prop::collection::vec(mode, 1..=5).prop_map(|modes| Structure::new(&modes).unwrap())
}

/// The feed is zero and the teeth never lift, so that the plant is linear and has no forced part.
fn milling_cuts() -> impl Strategy<Value = Cut> {
    let directions = prop::sample::select(
        &[
            MillingDirection::Up,
            MillingDirection::Down,
            MillingDirection::Centred,
        ][..],
    );
    let or_none = |range: std::ops::Range<f64>| prop_oneof![Just(0.0), range];
    let geometry = (or_none(0.3..0.9), or_none(0.05..0.25), or_none(0.2..0.8));
    (2..=5_usize, 8e3..24e3, directions, 0.05..1.0, geometry).prop_map(
        |(teeth, rpm, direction, immersion, (helix, uneven, tilt))| {
            let shares: Vec<f64> = (0..teeth)
                .map(|tooth| 1.0 + uneven * (2.0 * tooth as f64).cos())
                .collect();
            let milling = Milling {
                diameter: Some(0.01),
                helix,
                lead_angle: TAU / 4.0 - tilt,
                pitch: shares
                    .iter()
                    .map(|share| TAU * share / shares.iter().sum::<f64>())
                    .collect(),
                loss_of_contact: false,
                ..Milling::new(
                    direction,
                    immersion,
                    0.0,
                    ChipLaw::Linear(EdgeForce {
                        tangential: 6e8,
                        normal: 2e8,
                        axial: 1e8,
                    }),
                )
            };
            Cut {
                teeth,
                speed: rpm * RPM,
                depth: 0.0,
                process: Process::Milling(milling),
            }
        },
    )
}

fn config(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    }
}

#[test]
fn a_power_law_is_linearised_about_the_nominal_chip() {
    let law = |constant, depth_exponent, feed_exponent| PowerLaw {
        constant,
        depth_exponent,
        feed_exponent,
        speed_exponent: -0.1,
    };
    let law = ChipLaw::Power {
        tangential: law(900.0, 0.9, 0.75),
        radial: law(350.0, 0.8, 0.6),
    };
    let modes = [(900.0, Axis::X), (1010.0, Axis::Y)]
        .map(|(frequency, axis)| Mode::from_frequency(frequency, 0.03, 0.1, axis.unit()));
    let system = Supported::alone(Structure::new(&modes).unwrap());
    for (direction, helix) in [
        (MillingDirection::Centred, 0.0),
        (MillingDirection::Down, 0.0),
        (MillingDirection::Up, 0.6),
    ] {
        let milling = Milling {
            diameter: Some(0.012),
            helix,
            ..Milling::new(direction, 0.4, 1e-4, law)
        };
        let cut = two_teeth(21_000.0, milling);
        // Slow enough a decay that the tap stays above the rounding of the steady motion.
        let mut solver = solver(&system, &cut, Method::FiniteContact);
        let critical = solver.critical_depth().unwrap().unwrap().depth;
        let mut shares = (1..200).map(|step| 1.0 - 0.005 * f64::from(step));
        let share =
            shares.find(|share| solver.multiplier(share * critical).unwrap().modulus < 0.96);
        compare(&system, &cut, share.unwrap(), 1e-6).unwrap();
    }
}

proptest! {
    #![proptest_config(config(24))]

    #[test]
    fn milling_grows_as_predicted(structure in structures(), cut in milling_cuts(), share in 0.7..1.5) {
        compare(&Supported::alone(structure), &cut, share, 4e-6)?;
    }

    #[test]
    fn a_far_finer_solution_moves_nothing_beyond_the_tolerance(
        structure in structures(),
        cut in milling_cuts(),
        slowing in 1.0..5.0,
    ) {
        let (system, cut) = (Supported::alone(structure), Cut { speed: cut.speed / slowing, ..cut });
        let solver = |tolerance| Solver::new(&system, &cut, Options { tolerance, max_depth: 0.03, ..Options::default() }).unwrap();
        let [usual, fine] = [1e-4, 1e-6].map(|tolerance| solver(tolerance).critical_depth().unwrap().map_or(0.03, |it| it.depth));
        assert_close(usual, fine, 1e-4);
        let [usual, fine] = [1e-4, 1e-6].map(|tolerance| solver(tolerance).multiplier(fine / 2.0).unwrap().modulus);
        assert_close(usual, fine, 1e-4);
    }

    #[test]
    fn supported_milling_grows_as_predicted(
        structure in structures(),
        cut in milling_cuts(),
        (gain, period, late) in (0.4..0.95, 10..40_u8, prop_oneof![Just(0_u8), 1..30_u8]),
        (lag, error) in (prop_oneof![Just(0.0), 5e-6..5e-5], -0.03..0.03),
        share in 0.8..1.3,
    ) {
        let step = 4e-6;
        let support = Support { delay: step * f64::from(period + late), ..Support::new(gain, step * f64::from(period)) };
        compare(&Supported { lag, ..Supported::new(structure, support) }.detuned(error, 0.0), &cut, share, step)?;
    }

    #[test]
    fn a_supported_interrupted_cut_grows_as_predicted(
        (rpm, contact_ratio) in (20e3..80e3, 0.05..0.6),
        (gain, period) in (0.05..1.0, 20..80_u8),
        share in 0.8..1.2,
    ) {
        let step = 0.5e-6;
        compare(&supported(gain, step * f64::from(period)), &interrupted(rpm, contact_ratio), share, step)?;
    }
}
