//! Islands, limits, and the cases that tempt a solver into a wrong answer.

use sim_core::linalg::Complex;
use sim_core::stability::{Kind, Refusal};

use super::*;

fn tool(damping_ratio: f64) -> Supported {
    Supported::alone(
        Structure::new(&[Mode::from_frequency(
            3000.0,
            damping_ratio,
            0.005,
            Axis::X.unit(),
        )])
        .unwrap(),
    )
}

/// The lowest lobe of turning at a tooth period `tau`, from the classical frequency-domain
/// solution: `a = −1 / (2 K Re G)` where `ω τ = 2 π j + 3 π + 2 arg G`.
fn turning_limit(mode: &Mode, tau: f64) -> f64 {
    let parts = |omega: f64| {
        (
            mode.stiffness - mode.mass * omega * omega,
            mode.damping * omega,
        )
    };
    let phase = |omega: f64| omega * tau + 2.0 * parts(omega).1.atan2(parts(omega).0) - 1.5 * TAU;
    let natural = mode.angular_frequency();
    let first = (phase(natural) / TAU).floor() + 1.0;
    let lobe = |index: u16| {
        let (mut low, mut high) = (natural, 1e3 * natural);
        for _ in 0..80 {
            let middle = (low + high) / 2.0;
            *if phase(middle) < TAU * (first + f64::from(index)) {
                &mut low
            } else {
                &mut high
            } = middle;
        }
        let (real, imaginary) = parts(low);
        (real * real + imaginary * imaginary) / (-2.0 * 2.5e8 * real)
    };
    (0..300).map(lobe).fold(f64::INFINITY, f64::min)
}

#[track_caller]
fn assert_turning(damping_ratio: f64, rpm: f64) {
    let (system, cut) = (tool(damping_ratio), interrupted(rpm, 1.0));
    let expected = turning_limit(&system.structure.modes[0], cut.tooth_period());
    assert_close(
        critical_depth(&system, &cut, Method::FiniteContact),
        expected,
        1e-4,
    );
}

#[test]
fn a_crawling_spindle_gives_the_lobes_of_turning() {
    assert_turning(0.02, 200.0);
}

#[test]
fn critically_damped_and_overdamped_modes_give_the_lobes_of_turning() {
    for damping_ratio in [1.0, 1.5, 5.0] {
        assert_turning(damping_ratio, 30_000.0);
    }
}

/// How fast a cut of `depth` can make the dummy tool's vibration grow in a long contact, over ωn:
/// Im √(1 + (a K / k)(1 − e^(−iθ))), at the worst phase θ.
fn growth_in_contact(depth: f64) -> f64 {
    let stiffening = depth * 2.5e8 / 2e6;
    let growth = |step: u16| {
        ((1.0 - Complex::cis(-0.01 * f64::from(step))) * stiffening + 1.0)
            .sqrt()
            .im
    };
    (0..314).map(growth).fold(0.0, f64::max)
}

#[test]
fn a_crawling_interrupted_cut_is_lost_where_growth_in_contact_outweighs_the_decay() {
    // Over many waves the entry and the exit hardly count. All the time the decay is ζ ωn.
    let (system, cut) = (Supported::alone(dummy_tool()), interrupted(200.0, 0.08));
    let depth = critical_depth(&system, &cut, Method::FiniteContact);
    assert_close(0.08 * growth_in_contact(depth), 0.02, 0.01);
}

#[test]
fn rounding_does_not_pass_for_chatter_when_vibration_dies_out_between_teeth() {
    // The same balance as above. The support sets the decay between teeth; in contact the cut is
    // fifty times as stiff as the support, which hardly counts there. Five teeth make a period.
    let system = supported(0.4, 60e-6);
    let decay = -system.control_multipliers().unwrap()[0].norm().ln() / 60e-6;
    let depth = critical_depth(
        &system,
        &interrupted(1250.0 / 1.001, 0.08),
        Method::FiniteContact,
    );
    assert_close(0.08 * growth_in_contact(depth) * 2e4, 0.92 * decay, 0.1);
}

#[test]
fn a_decay_beyond_floating_point_is_refused() {
    let mut solver = solver(
        &supported(0.2684, 32.3e-6),
        &interrupted(200.0, 0.08),
        Method::FiniteContact,
    );
    assert!(matches!(
        solver.critical_depth(),
        Err(Refusal::DiesOut { .. })
    ));
}

#[test]
fn a_loose_tolerance_does_not_let_a_false_limit_through() {
    // So many lobes crowd together that the limit hardly changes with the speed.
    let tool = Mode::from_frequency(3000.0, 0.011, 0.03993, Axis::X.unit());
    let system = Supported::alone(Structure::new(&[tool]).unwrap());
    let limit = |rpm| {
        let cut = two_teeth(rpm, benchmark_cutter(MillingDirection::Down, 1.0));
        let options = Options {
            tolerance: 0.05,
            ..Options::default()
        };
        Solver::new(&system, &cut, options)?.critical_depth()
    };
    match limit(200.0) {
        Ok(slow) => {
            assert_close(
                slow.unwrap().depth,
                limit(800.0).unwrap().unwrap().depth,
                0.05,
            );
        }
        Err(refusal) => assert!(matches!(refusal, Refusal::Unresolved { .. })),
    }
}

#[test]
fn without_damping_a_cut_is_stable_only_where_it_adds_some() {
    // Regeneration damps the mode where sin(ωτ) is positive.
    let speed = |waves: f64| 60.0 * 3000.0 / (4.0 * waves);
    let limit = |waves| {
        critical_depth(
            &tool(0.0),
            &interrupted(speed(waves), 1.0),
            Method::FiniteContact,
        )
    };
    assert_eq!(limit(1.75), 0.0);
    // Stability ends where ωτ = 3π, at the frequency that the stiffness k + 2 a K gives.
    let stiffness = tool(0.0).structure.modes[0].stiffness;
    assert_close(
        limit(1.25),
        stiffness * ((1.5_f64 / 1.25).powi(2) - 1.0) / (2.0 * 2.5e8),
        1e-4,
    );
}

#[test]
fn a_support_that_is_unstable_by_itself_allows_no_cut() {
    let mut solver = solver(
        &supported(1.5, 20e-6),
        &interrupted(30_000.0, 0.08),
        Method::FiniteContact,
    );
    assert!(solver.idle_decay_rate() < 0.0);
    assert_eq!(solver.critical_depth().unwrap().unwrap().depth, 0.0);
    assert!(solver.multiplier(1e-3).unwrap().modulus > 1.0);
}

#[test]
fn too_slow_a_spindle_is_refused() {
    let mut solver = solver(&tool(0.02), &interrupted(0.1, 1.0), Method::FiniteContact);
    assert!(matches!(
        solver.critical_depth(),
        Err(Refusal::TooLarge { .. })
    ));
}

#[test]
fn a_mode_across_the_cut_is_refused() {
    let across = Structure::new(&[Mode::from_frequency(900.0, 0.02, 0.1, Axis::Y.unit())]).unwrap();
    let refusal = Solver::new(
        &Supported::alone(across),
        &interrupted(9000.0, 0.1),
        Options::default(),
    );
    assert_eq!(refusal.unwrap_err(), Refusal::NothingRegenerates);
}

#[test]
fn the_search_finds_every_island_that_a_fine_grid_does() {
    let options = Options {
        max_depth: 0.01,
        ..Options::default()
    };
    let depths: Vec<f64> = (1..=500).map(|step| 2e-5 * f64::from(step)).collect();
    let mut islands = 0;
    // At this speed an island ends just where its two multipliers meet.
    let steep = 5_000.0 + 20_000.0 * 18.0 / 399.0;
    for rpm in (0..200)
        .map(|step| 5_000.0 + 100.5 * f64::from(step))
        .chain([steep])
    {
        let cut = two_teeth(rpm, benchmark_cutter(MillingDirection::Down, 0.05));
        let mut solver = Solver::new(&benchmark_tool(), &cut, options).unwrap();
        let bands = solver.unstable_bands().unwrap();
        islands += bands
            .iter()
            .filter(|band| band.to.is_some() && band.from.kind == Kind::Flip)
            .count();
        for (depth, multiplier) in depths.iter().zip(solver.multipliers(&depths).unwrap()) {
            let inside = bands
                .iter()
                .any(|band| band.from.depth < *depth && band.to.is_none_or(|to| *depth < to));
            assert!(
                inside == (multiplier.modulus > 1.0) || (multiplier.modulus - 1.0).abs() < 1e-4,
                "{rpm} rpm, {depth} m"
            );
        }
    }
    assert!(islands > 0);
}

#[test]
fn a_helix_that_spans_a_whole_pitch_is_turning() {
    // The edge then covers every angle once, so K is its mean, Z Kr / 4 in a slot, at all times.
    let depth = 1e-3;
    let helical = Milling {
        diameter: Some(2.0 * depth / (TAU / 2.0)),
        helix: TAU / 8.0,
        ..benchmark_cutter(MillingDirection::Down, 1.0)
    };
    let modulus = |cut: &Cut, depth| {
        solver(&benchmark_tool(), cut, Method::FiniteContact)
            .multiplier(depth)
            .unwrap()
            .modulus
    };
    assert_close(
        modulus(&two_teeth(9000.0, helical), depth),
        modulus(&interrupted(4500.0, 1.0), depth * 1e8 / 2.5e8),
        1e-4,
    );
}

#[test]
fn a_barely_unequal_pitch_is_an_equal_one() {
    let even = benchmark_cutter(MillingDirection::Down, 0.05);
    let uneven = Milling {
        pitch: [TAU / 2.0 + 1e-7, TAU / 2.0 - 1e-7].into_iter().collect(),
        ..even
    };
    for (rpm, depth, kind) in [
        (5000.0, 0.002206918428, Kind::Hopf),
        (18_200.0, 0.001078892318, Kind::Flip),
    ] {
        let limit = solver(
            &benchmark_tool(),
            &two_teeth(rpm, uneven),
            Method::FiniteContact,
        )
        .critical_depth()
        .unwrap()
        .unwrap();
        assert_close(limit.depth, depth, 1e-4);
        assert_eq!(limit.kind, kind);
    }
}

#[test]
fn a_flip_is_recognised_over_an_even_and_an_odd_number_of_teeth() {
    for rpm in [60_000.0, 90_000.0, 31_234.0] {
        let mut solver = solver(
            &supported(0.04, 20e-6),
            &interrupted(rpm, 0.08),
            Method::Impact,
        );
        assert!(solver.sampling_ratio().unwrap().teeth > 1);
        assert_eq!(solver.critical_depth().unwrap().unwrap().kind, Kind::Flip);
    }
}
