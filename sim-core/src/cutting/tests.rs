use core::f64::consts::PI;

use super::*;
use crate::Vec3;
use crate::history::History;
use crate::structure::{Dynamics, Mode, Structure};

const KT: f64 = 6e8;
const KR: f64 = 2e8;
const FEED: f64 = 1e-4;
const DEPTH: f64 = 5e-3;
/// Steps in a turn. Teeth enter between steps.
const STEPS: usize = 1001;

fn milling(direction: MillingDirection, immersion: f64) -> Milling {
    let law = ChipLaw::Linear(EdgeForce {
        tangential: KT,
        normal: KR,
        axial: 0.0,
    });
    Milling::new(direction, immersion, FEED, law)
}

fn cut(teeth: usize, process: Process) -> Cut {
    Cut {
        teeth,
        speed: TAU,
        depth: DEPTH,
        process,
    }
}

/// The force at each step of the 16th turn, with the tool at `path(turns)`.
fn forces(cut: &Cut, path: impl Fn(f64) -> Vec3) -> Vec<Vec3> {
    let step = 1.0 / STEPS as f64;
    let rigid = Structure::new(&[Mode::from_frequency(1.0, 0.0, 1e12, Axis::X.unit())]).unwrap();
    let dynamics = Dynamics::new(&rigid, step, 0.0);
    let (cutter, mut cutting) = (Cutter::new(cut), Cutting::real(cut, &dynamics));
    let mut history = History::with_capacity(32 * STEPS);
    let all = (0..16 * STEPS).map(|index| {
        let time = index as f64 * step;
        history.set(index as i64, path(time));
        let now = Instant {
            history: &history,
            index: index as i64,
            dynamics: &dynamics,
            motion: None,
            other_force: Vec3::ZERO,
            lead: 0.0,
        };
        cutting.advance(
            &cutter,
            Rotation {
                angle: 0.0,
                speed: TAU,
            }
            .after(time),
            &now,
        )
    });
    all.collect::<Vec<_>>().split_off(15 * STEPS)
}

fn mean(cut: &Cut) -> Vec3 {
    forces(cut, |_| Vec3::ZERO)
        .into_iter()
        .fold(Vec3::ZERO, |sum, it| sum + it)
        * (1.0 / STEPS as f64)
}

fn peak(forces: &[Vec3]) -> f64 {
    forces
        .iter()
        .map(|force| force.dot(*force).sqrt())
        .fold(0.0, f64::max)
}

#[test]
fn mean_forces_match_the_integrals_for_any_helix_and_pitch() {
    let (teeth, kte, kre) = (3, 2e4, 3e4);
    for (direction, entry, exit) in [
        (MillingDirection::Up, 0.0, PI / 3.0),
        (MillingDirection::Down, 2.0 * PI / 3.0, PI),
    ] {
        let integral = |phi: f64| {
            let (sin, cos, chip) = ((2.0 * phi).sin(), (2.0 * phi).cos(), FEED / 4.0);
            Vec3([
                chip * (KT * cos - KR * (2.0 * phi - sin)) - kte * phi.sin() + kre * phi.cos(),
                chip * (KT * (2.0 * phi - sin) + KR * cos) - kte * phi.cos() - kre * phi.sin(),
                0.0,
            ])
        };
        let expected = (integral(exit) - integral(entry)) * (f64::from(teeth) * DEPTH / TAU);
        // The last helix wraps more than once around the cutter.
        for (helix, pitch) in [
            (0.0, &[][..]),
            (0.001, &[]),
            (0.5, &[1.9, 2.1, TAU - 4.0]),
            (1.39, &[]),
        ] {
            let milling = Milling {
                helix,
                diameter: Some(6e-3),
                pitch: pitch.try_into().unwrap(),
                edge: EdgeForce {
                    tangential: kte,
                    normal: kre,
                    axial: 0.0,
                },
                ..milling(direction, 0.25)
            };
            let found = mean(&cut(teeth as usize, Process::Milling(milling)));
            assert!(
                (found - expected).peak() < 1e-3 * expected.peak(),
                "{helix}: {found:?}, {expected:?}"
            );
        }
    }
}

#[test]
fn a_helix_that_spans_one_pitch_gives_a_steady_force() {
    let helix = (PI * 4e-3 / 4.0 / DEPTH).atan();
    let milling = Milling {
        helix,
        diameter: Some(4e-3),
        ..milling(MillingDirection::Down, 0.3)
    };
    let forces = forces(&cut(4, Process::Milling(milling)), |_| Vec3::ZERO);
    assert!(
        forces
            .iter()
            .all(|force| (*force - forces[0]).peak() < 2e-3 * forces[0].peak())
    );
}

#[test]
fn a_tooth_that_misses_leaves_its_chip_to_the_next() {
    let runout = [0.0, -2.0 * FEED][..].try_into().unwrap();
    let milling = Milling {
        runout,
        ..milling(MillingDirection::Up, 1.0)
    };
    let forces = forces(&cut(2, Process::Milling(milling)), |_| Vec3::ZERO);
    assert!((peak(&forces[..STEPS / 2]) / (2.0 * FEED * DEPTH * KT.hypot(KR)) - 1.0).abs() < 1e-4);
    assert_eq!(peak(&forces[STEPS / 2 + 1..]), 0.0);
}

#[test]
fn a_tool_that_jumps_back_cuts_air_until_the_feed_has_made_up() {
    let cut = cut(1, Process::Milling(milling(MillingDirection::Up, 1.0)));
    let full = FEED * DEPTH * KT.hypot(KR);
    // Set back by 2.5 feeds, the first two teeth miss and the third takes half a chip.
    for (jump_at, share) in [(14.75, 0.0), (13.75, 0.0), (12.75, 0.5), (11.75, 1.0)] {
        let path = |turns| Axis::X.unit() * if turns > jump_at { -2.5 * FEED } else { 0.0 };
        assert!(
            (peak(&forces(&cut, path)) / full - share).abs() < 1e-4,
            "{jump_at}"
        );
    }
}

#[test]
fn an_interrupted_cut_acts_for_its_share_of_a_period_that_is_not_whole_steps() {
    let interrupted = Interrupted {
        contact_ratio: 0.08,
        coefficient: 2.5e8,
        steady_force: 5.0,
        direction: Axis::X,
        loss_of_contact: false,
    };
    assert!((mean(&cut(4, Process::Interrupted(interrupted)))[Axis::X] - 0.4).abs() < 1e-9);
}

#[test]
fn a_power_law_peaks_at_its_handbook_force() {
    let law = |constant| PowerLaw {
        constant,
        depth_exponent: 0.9,
        feed_exponent: 0.7,
        speed_exponent: -0.1,
    };
    let milling = Milling {
        law: ChipLaw::Power {
            tangential: law(4000.0),
            radial: law(3000.0),
        },
        diameter: Some(0.05),
        ..milling(MillingDirection::Up, 0.8)
    };
    let expected = 5000.0 * 5f64.powf(0.9) * 0.1f64.powf(0.7) * (PI * 0.05 * 60.0).powf(-0.1);
    let found = peak(&forces(&cut(1, Process::Milling(milling)), |_| Vec3::ZERO));
    assert!((found / expected - 1.0).abs() < 1e-4);
}

#[test]
fn a_lead_angle_turns_the_normal_force_towards_the_spindle() {
    let milling = Milling {
        lead_angle: PI / 3.0,
        ..milling(MillingDirection::Up, 1.0)
    };
    let expected = KR * FEED * DEPTH * 0.5 / PI;
    assert!((mean(&cut(1, Process::Milling(milling)))[Axis::Z] / expected - 1.0).abs() < 1e-4);
}
