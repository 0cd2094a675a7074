use std::f64::consts::{PI, TAU};

use super::{assert_within, noise};
use crate::identification::IdentificationError;
use crate::identification::force_law::{Arc, MeanForce, MeanForceFit, PowerLawFit, resolve};
use crate::identification::pass::Pass;
use crate::identification::regression::regress;

fn on_tool(tangential: f64, radial: f64, angle: f64) -> [f64; 2] {
    let (sin, cos) = angle.sin_cos();
    [
        -tangential * cos - radial * sin,
        tangential * sin - radial * cos,
    ]
}

#[test]
fn intervals_match_the_textbook_line() {
    // Anscombe's first set: slope 0.5001 with standard error 0.1179, and t(9) = 2.2622.
    let x = [10.0, 8.0, 13.0, 9.0, 11.0, 14.0, 6.0, 4.0, 12.0, 7.0, 5.0];
    let y = [
        8.04, 6.95, 7.58, 8.81, 8.33, 9.96, 7.24, 4.26, 10.84, 4.82, 5.68,
    ];
    let slope = regress(&x.map(|x| vec![1.0, x]), &y).unwrap().estimates[1];
    assert_within(slope.value, 0.5001, 1e-4);
    assert_within(slope.upper - slope.value, 2.2622 * 0.1179, 1e-3);
}

#[test]
fn a_design_that_cannot_give_the_law_is_refused() {
    let fit =
        |factors: &[[f64; 3]]| PowerLawFit::new(factors, &vec![100.0; factors.len()]).unwrap_err();
    let steps = [1.0, 2.0, 3.0, 4.0, 5.0];
    assert_eq!(
        fit(&steps.map(|k| [k, 0.1, 200.0])),
        IdentificationError::OneFeed
    );
    assert_eq!(
        fit(&steps.map(|k| [k, 0.1 * k, 200.0])),
        IdentificationError::Singular
    );
    assert_eq!(
        fit(&steps.map(|k| [k - 1.0, k, 200.0])),
        IdentificationError::NotPositive(0)
    );
    assert!(matches!(
        fit(&[[1.0, 0.1, 200.0], [1.0, 0.2, 200.0]]),
        IdentificationError::TooFewRuns { .. }
    ));
}

#[test]
fn a_factor_that_never_varied_gets_no_estimate() {
    let feeds = [0.02, 0.05, 0.1_f64];
    let fit = PowerLawFit::new(
        &feeds.map(|s| [2.0, s, 200.0]),
        &feeds.map(|s| 2.0 * 900.0 * s.powf(0.7)),
    )
    .unwrap();
    assert_eq!(
        fit.exponents.map(|exponent| exponent.is_some()),
        [false, true, false]
    );
    assert_within(fit.coefficient.value, 900.0, 1e-6);
    assert_within(fit.powers()[1], 0.7, 1e-6);
}

#[test]
fn mean_forces_return_the_coefficients_on_any_arc() {
    for (entry, exit) in [(0.0, PI), (0.0, 1.0), (2.0, PI)] {
        let runs = [5e-5, 1e-4, 1.5e-4, 2e-4].map(|feed| {
            let mut sum = [0.0; 3];
            for step in 0..2000 {
                let angle = entry + (exit - entry) * (f64::from(step) + 0.5) / 2000.0;
                let force = |cutting: f64, edge: f64| 0.002 * (cutting * feed * angle.sin() + edge);
                let [x, y] = on_tool(force(8e8, 2.5e4), force(2e8, 3e4), angle);
                for (sum, force) in sum.iter_mut().zip([x, y, force(1e8, 2e3)]) {
                    *sum += force * 3.0 * (exit - entry) / (2000.0 * TAU);
                }
            }
            MeanForce {
                depth: 0.002,
                feed,
                plane: [sum[0], sum[1]],
                axial: Some(sum[2]),
            }
        });
        let fit = MeanForceFit::new(&runs, 3, Arc { entry, exit }).unwrap();
        for (law, cutting, edge) in [
            (fit.tangential, 8e8, 2.5e4),
            (fit.radial, 2e8, 3e4),
            (fit.axial.unwrap(), 1e8, 2e3),
        ] {
            assert_within(law.cutting.value, cutting, 1e-5);
            assert_within(law.edge.value, edge, 1e-5);
        }
    }
}

#[test]
fn a_drifting_pass_gives_its_steady_part_and_its_peaks() {
    let (revolution, arc) = (
        403.7,
        Arc {
            entry: 2.3,
            exit: PI,
        },
    );
    let mut noise = noise(1);
    let (mut x, mut y) = (Vec::new(), Vec::new());
    for sample in 0..(100.0 * revolution) as usize {
        let turns = sample as f64 / revolution;
        let load = ((turns - 10.0) / 25.0)
            .min((90.0 - turns) / 25.0)
            .clamp(0.0, 1.0);
        let angle = (TAU * turns) % PI;
        let chip = if angle >= arc.entry {
            load * angle.sin() / arc.entry.sin()
        } else {
            0.0
        };
        let force = on_tool(900.0 * chip, 500.0 * chip, angle);
        x.push(force[0] + 80.0 + turns + 3.0 * noise());
        y.push(force[1] - 40.0 + 3.0 * noise());
    }
    // The spindle runs 1% slower than it was told to.
    let pass = Pass::find(&x, &y, 0.99 * revolution / 2.0, 2).unwrap();
    let turns = [pass.steady.start, pass.steady.end].map(|sample| sample as f64 / revolution);
    assert!(
        (34.0..40.0).contains(&turns[0]) && (60.0..66.0).contains(&turns[1]),
        "{turns:?}"
    );
    assert_within(pass.tooth_period(), revolution / 2.0, 1e-3);
    let [tangential, radial] = resolve(
        [pass.mean_peak(&x), pass.mean_peak(&y)],
        arc.peak_angle(TAU / revolution),
    );
    assert_within(tangential, 900.0, 0.015);
    assert_within(radial, 500.0, 0.015);
}

/// Four teeth in a slot give a constant force, except while they enter and leave.
#[test]
fn a_force_without_ripple_is_measured_where_it_is_steady() {
    for (ramp, roughness) in [(10.0, 0.5), (1.0, 0.5), (30.0, 0.0)] {
        let mut noise = noise(2);
        let (mut x, mut y) = (Vec::new(), Vec::new());
        for sample in 0..12_000 {
            let turns = f64::from(sample) / 100.0;
            let load = ((turns - 10.0).min(110.0 - turns) / ramp).clamp(0.0, 1.0);
            let ripple =
                roughness * f64::min(1.0, 8.0 * load * (1.0 - load)) * (4.0 * TAU * turns).sin();
            x.push(-100.0 * (load + ripple) + 30.0 + 0.1 * turns + noise());
            y.push(300.0 * (load + ripple) - 20.0 + noise());
        }
        let pass = Pass::find(&x, &y, 25.0, 4).unwrap();
        assert_within(pass.mean(&x), -100.0, 0.005);
        assert_within(pass.mean(&y), 300.0, 0.005);
        assert_within(pass.drift(&x), 11.1, 0.05);
    }
}

#[test]
fn a_record_without_a_cut_has_no_steady_part() {
    let still = vec![3.0; 5000];
    assert_eq!(
        Pass::find(&still, &still, 50.0, 2),
        Err(IdentificationError::NoSteadyPart)
    );
    assert_eq!(
        Pass::find(&[], &[], 50.0, 2),
        Err(IdentificationError::NoSteadyPart)
    );
}
