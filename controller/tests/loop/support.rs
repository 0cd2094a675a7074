//! The support's laws in the loop, and the way from one to another.

use controller::plant::{FaultKind, Simulation};
use controller::settings::Specification;
use controller::{Coefficients, Command, Controller, State};
use sim_core::Axis;
use sim_core::law::{Damper, Law, StateSpace};

use crate::bench::{Bench, fault, robot};

/// The robot's wall in a light cut under `law`, sampled every `period` seconds.
fn under(law: Law, period: f64) -> Coefficients {
    let mut settings = robot();
    settings.timing.disturbance = Some(0.0);
    settings.cut.iter_mut().for_each(|cut| cut.depth = 1e-3);
    for support in settings
        .support
        .iter_mut()
        .filter(|_| !law.is_proportional())
    {
        (support.gain, support.period) = (1.0, period);
    }
    Coefficients::compile(&Specification::from(settings).with_law(law)).unwrap()
}

fn damper(damping_ratio: f64) -> Coefficients {
    let damper = Damper::from_values([damping_ratio, 0.0, 2.5, 0.5]);
    under(Law::Damper(damper), 250e-6)
}

/// A bench whose cut has long been steady.
fn cutting(coefficients: &Coefficients, simulation: &Simulation) -> Bench {
    // The plant has no use for the law, and its period may be one that the P law cannot have.
    let mut settings = *coefficients.settings();
    settings.support = robot().support;
    let mut bench = Bench::idle(&settings, simulation);
    bench.controller = Controller::new(coefficients);
    bench.start();
    bench.run(6000);
    assert_eq!(bench.record.state, State::Running);
    bench
}

/// The force along the wall's normal in the next `cycles`, with the one before them.
fn forces(bench: &mut Bench, cycles: u64) -> Vec<f64> {
    let before = bench.samples.len() - 1;
    bench.run(cycles);
    let samples = bench.samples[before..].iter();
    samples.map(|sample| sample.force[Axis::Y]).collect()
}

fn largest_step(forces: &[f64]) -> f64 {
    let steps = forces.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    steps.fold(0.0, f64::max)
}

#[test]
fn the_p_law_written_as_matrices_gives_the_p_laws_force() {
    let stiffness = robot().structure.static_stiffness(Axis::Y);
    let plain = StateSpace::new(0, 1, |_, _| 0.3 * stiffness).unwrap();
    let [p, own] = [Law::Proportional, Law::StateSpace(plain)].map(|law| {
        forces(
            &mut cutting(&under(law, 750e-6), &Simulation::default()),
            200,
        )
    });
    assert!(largest_step(&p) > 1.0);
    assert!(p.iter().zip(own).all(|(p, own)| (p - own).abs() < 1e-9));
}

#[test]
fn a_change_of_law_steps_no_further_than_the_laws_do_by_themselves() {
    let delayed = Law::Delayed(Damper::from_values([0.3, -0.1, 4.0, 0.1]));
    let laws = [
        under(Law::Proportional, 0.0),
        damper(2.0),
        under(delayed, 500e-6),
        damper(0.5),
    ];
    let steady = laws
        .each_ref()
        .map(|it| largest_step(&forces(&mut cutting(it, &Simulation::default()), 400)));
    for (from, to) in [(0, 1), (1, 2), (2, 0), (1, 3), (3, 0), (2, 1)] {
        let mut bench = cutting(&laws[from], &Simulation::default());
        // At each phase of a tooth in turn, there and back.
        for (turn, law) in [to, from].into_iter().cycle().take(14).enumerate() {
            bench.controller.command(&Command::Apply(laws[law]));
            let step = largest_step(&forces(&mut bench, 802));
            let allowed = 1.25 * steady[from].max(steady[to]);
            assert!(
                step < allowed,
                "{from} and {to}, turn {turn}: {step} N, not {allowed} N"
            );
        }
    }
}

#[test]
fn the_last_of_several_quick_changes_takes_effect() {
    let (first, last) = (damper(2.0), damper(0.5));
    let [mut changed, mut unchanged] =
        [&first, &last].map(|it| cutting(it, &Simulation::default()));
    for law in [under(Law::Proportional, 0.0), first, last] {
        changed.controller.command(&Command::Apply(law));
        changed.run(5);
    }
    changed.run(5985);
    unchanged.run(6000);
    let pairs = forces(&mut changed, 100)
        .into_iter()
        .zip(forces(&mut unchanged, 100));
    assert!(pairs.map(|(a, b)| (a - b).abs()).all(|it| it < 1e-3));
}

#[test]
fn a_damper_takes_up_its_work_again_after_an_outage() {
    // A robot's drives would give up sooner.
    let mut specification = damper(2.0).specification();
    specification.settings.robot = None;
    let damper = Coefficients::compile(&specification).unwrap();
    let outage = fault(FaultKind::FrameLoss, 1.6, Some(2e-3));
    let [mut troubled, mut sound] = [outage, Simulation::default()].map(|it| cutting(&damper, &it));
    assert!(forces(&mut troubled, 4000).contains(&0.0));
    sound.run(4000);
    let [troubled, sound] = [&mut troubled, &mut sound].map(|it| largest_step(&forces(it, 800)));
    assert!(
        (troubled / sound - 1.0).abs() < 0.02,
        "{troubled} and {sound}"
    );
}
