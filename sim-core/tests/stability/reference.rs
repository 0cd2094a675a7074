//! Values from an independent implementation. `--nocapture` shows the largest errors.

use super::*;

fn rows(text: &str) -> impl Iterator<Item = Vec<&str>> {
    text.lines().skip(1).map(|line| line.split(',').collect())
}

fn number(text: &str) -> f64 {
    text.parse().unwrap()
}

/// Checks two moduli, the critical depth and the kind, and returns the largest error.
fn check(mut solver: Solver, depths: [f64; 2], expected: &[&str]) -> f64 {
    let limit = solver.critical_depth().unwrap().unwrap();
    assert_eq!(limit.kind.name(), expected[3], "{expected:?}");
    let mut worst = assert_close(limit.depth, number(expected[2]), 1e-4);
    for (depth, modulus) in depths.into_iter().zip(expected) {
        worst = worst.max(assert_close(
            solver.multiplier(depth).unwrap().modulus,
            number(modulus),
            1e-4,
        ));
    }
    worst
}

#[test]
fn the_impact_map_meets_the_reference() {
    let errors = rows(include_str!("../../../tests/reference/impact.csv")).map(|row| {
        let system = supported(number(row[1]), number(row[2]));
        let mut solver = solver(&system, &interrupted(number(row[4]), 0.08), Method::Impact);
        if let Some(ratio) = solver.sampling_ratio() {
            assert_eq!(
                format!("{}/{}", ratio.samples, ratio.teeth).trim_end_matches("/1"),
                row[3]
            );
        }
        assert_close(
            solver.critical_depth().unwrap().unwrap().depth,
            number(row[5]),
            1e-6,
        )
    });
    println!("impact: {:e}", errors.reduce(f64::max).unwrap());
}

#[test]
fn finite_contact_with_a_support_meets_the_reference() {
    let errors = rows(include_str!("../../../tests/reference/finite-contact.csv")).map(|row| {
        let system = supported(number(row[1]), number(row[2]));
        check(
            solver(
                &system,
                &interrupted(number(row[3]), 0.08),
                Method::FiniteContact,
            ),
            [5e-3, 10e-3],
            &row[4..],
        )
    });
    println!("finite contact: {:e}", errors.reduce(f64::max).unwrap());
}

#[test]
fn the_milling_benchmark_meets_the_reference() {
    let errors = rows(include_str!("../../../tests/reference/milling.csv")).map(|row| {
        let direction = if row[1] == "up" {
            MillingDirection::Up
        } else {
            MillingDirection::Down
        };
        let cut = two_teeth(number(row[2]), benchmark_cutter(direction, number(row[0])));
        check(
            solver(&benchmark_tool(), &cut, Method::FiniteContact),
            [0.5e-3, 2e-3],
            &row[3..],
        )
    });
    println!("milling: {:e}", errors.reduce(f64::max).unwrap());
}
