use std::f64::consts::TAU;

use super::{assert_within, noise};
use crate::identification::*;
use crate::linalg::Complex;

/// Frequency, damping ratio and mass-normalised shape.
type Mode = (f64, f64, [f64; 2]);

const TOOL: [Mode; 3] = [
    (640.0, 0.035, [0.9, 0.5]),
    (922.0, 0.011, [2.0, -1.2]),
    (2150.0, 0.02, [2.5, 3.0]),
];

/// A curve up to 3 kHz, with noise of `scatter` times its root mean square.
fn curve(
    modes: &[Mode],
    (output, input): (usize, usize),
    kind: ResponseKind,
    scatter: f64,
    seed: u128,
) -> Curve {
    let frequencies: Vec<f64> = (1..=1000).map(|line| 3.0 * f64::from(line)).collect();
    let exact = frequencies.iter().map(|f| {
        let s = Complex::new(0.0, TAU * f);
        let terms = modes.iter().map(|(frequency, zeta, shape)| {
            let omega = TAU * frequency;
            (s * s + s * 2.0 * zeta * omega + omega * omega).inv() * shape[output] * shape[input]
        });
        terms.sum::<Complex>() * s.powi(kind.derivatives())
    });
    let level = (exact.clone().map(|value| value.norm_sqr()).sum::<f64>() / 1000.0).sqrt();
    let mut noise = noise(seed);
    let values = exact
        .map(|value| value + Complex::new(noise(), noise()) * scatter * level)
        .collect();
    Curve {
        response: FrequencyResponse {
            frequencies,
            values,
            ..Default::default()
        },
        output,
        input,
    }
}

#[test]
fn every_kind_of_response_returns_the_modes_and_no_others() {
    for (seed, kind) in (0..).zip(ResponseKind::ALL) {
        for scatter in [0.0, 0.01] {
            let fit = identify(
                &[curve(&TOOL, (0, 0), kind, scatter, seed)],
                &Search::new(kind, 100.0, 3000.0),
            )
            .unwrap();
            assert_eq!(fit.modes.len(), 3, "{kind:?} {scatter}: {:?}", fit.modes);
            assert_eq!(fit.likeliest_kind.0, kind);
            for (found, (frequency, zeta, shape)) in fit.modes.iter().zip(TOOL) {
                assert_within(found.pole.frequency, frequency, 1e-6 + 0.3 * scatter);
                assert_within(found.pole.damping_ratio, zeta, 1e-4 + 10.0 * scatter);
                assert_within(
                    found.constants[0],
                    shape[0] * shape[0],
                    1e-4 + 10.0 * scatter,
                );
            }
        }
    }
}

#[test]
fn poles_do_not_move_with_the_lower_edge_of_the_band() {
    let kind = ResponseKind::Receptance;
    let curves = [curve(&TOOL, (0, 0), kind, 0.005, 4)];
    for lower in [0.0, 200.0, 500.0, 700.0, 850.0] {
        let fit = identify(&curves, &Search::new(kind, lower, 2500.0)).unwrap();
        assert_eq!(
            fit.modes.len(),
            if lower < 640.0 { 3 } else { 2 },
            "from {lower}: {:?}",
            fit.modes
        );
        let pole = fit.modes[fit.modes.len() - 2].pole;
        assert_within(pole.frequency, 922.0, 1e-4);
        assert_within(pole.damping_ratio, 0.011, 0.01);
    }
}

#[test]
fn residual_terms_stand_in_for_the_modes_outside_the_band() {
    let kind = ResponseKind::Receptance;
    let modes = [
        (20.0, 0.02, [1.0, 0.0]),
        TOOL[1],
        (30_000.0, 0.02, [20.0, 0.0]),
    ];
    let curves = [curve(&modes, (0, 0), kind, 0.0, 0)];
    let fit = identify(&curves, &Search::new(kind, 400.0, 1500.0)).unwrap();
    assert_within(fit.residuals[0].inverse_mass, 1.0, 0.01);
    assert_within(
        fit.residuals[0].flexibility,
        (20.0 / (TAU * 30_000.0)).powi(2),
        0.01,
    );
    let measured = curves[0].response.values[399];
    assert!((fit.rebuild(0, 1200.0) - measured).norm() < 1e-3 * measured.norm());
}

#[test]
fn noise_alone_has_no_modes() {
    for seed in 0..5 {
        let mut curves = [curve(&[], (0, 0), ResponseKind::Receptance, 0.0, 0)];
        let mut noise = noise(seed);
        curves[0]
            .response
            .values
            .fill_with(|| Complex::new(noise(), noise()));
        let fit = identify(
            &curves,
            &Search::new(ResponseKind::Receptance, 10.0, 3000.0),
        )
        .unwrap();
        assert_eq!(fit.modes, []);
    }
}

#[test]
fn a_search_reports_rising_progress_and_finds_the_same_modes() {
    let kind = ResponseKind::Receptance;
    let curves = [curve(&TOOL, (0, 0), kind, 0.01, 3)];
    let (search, shares) = (
        Search::new(kind, 100.0, 3000.0),
        std::cell::RefCell::new(Vec::new()),
    );
    let fit = identify_with_progress(&curves, &search, &|share| shares.borrow_mut().push(share));
    assert_eq!(fit.unwrap().modes.len(), TOOL.len());
    let shares = shares.into_inner();
    assert!(
        shares.len() > 10 && shares.is_sorted_by(|a, b| a < b),
        "{shares:?}"
    );
    assert!(shares.iter().all(|share| (0.0..1.0).contains(share)));
}

#[test]
fn mains_hum_is_not_a_mode() {
    let kind = ResponseKind::Accelerance;
    let mut curves = [curve(&TOOL, (0, 0), kind, 0.01, 3)];
    curves[0].response.values[49] += Complex::new(60.0, -80.0);
    curves[0].response.values[149] += Complex::new(-30.0, 10.0);
    let fit = identify(&curves, &Search::new(kind, 100.0, 3000.0)).unwrap();
    assert_eq!((fit.modes.len(), &fit.spikes[..]), (3, &[150.0, 450.0][..]));
    assert!(fit.error < 0.02);
}

#[test]
fn shapes_are_mass_normalised_with_their_signs() {
    let kind = ResponseKind::Mobility;
    let curves = [
        curve(&TOOL, (0, 0), kind, 0.005, 1),
        curve(&TOOL, (1, 0), kind, 0.005, 2),
    ];
    let shapes = identify(&curves, &Search::new(kind, 100.0, 3000.0))
        .unwrap()
        .shapes();
    assert_eq!(shapes.len(), 3);
    for (found, (_, _, shape)) in shapes.iter().zip(TOOL) {
        assert_within(found.shape[0].unwrap(), shape[0], 0.02);
        assert_within(found.shape[1].unwrap(), shape[1], 0.02);
    }
}

#[test]
fn a_transfer_response_alone_gives_no_shape() {
    let kind = ResponseKind::Receptance;
    let fit = identify(
        &[curve(&TOOL, (1, 0), kind, 0.0, 0)],
        &Search::new(kind, 100.0, 3000.0),
    )
    .unwrap();
    assert_eq!((fit.modes.len(), fit.shapes().len()), (3, 0));
}

#[test]
fn two_references_separate_close_and_repeated_modes() {
    let kind = ResponseKind::Receptance;
    for second in [922.0, 927.0] {
        let modes = [(922.0, 0.011, [4.0, 1.0]), (second, 0.011, [-1.0, 4.0])];
        let links = [(0, 0), (0, 1), (1, 0), (1, 1)];
        // Equal poles cancel in the cross terms, which leaves only the sensor's noise there.
        let mut curves = links.map(|link| curve(&modes, link, kind, 0.0, 0));
        let mut noise = noise(9);
        for value in curves
            .iter_mut()
            .flat_map(|curve| &mut curve.response.values)
        {
            *value += Complex::new(noise(), noise()) * 2e-8;
        }
        let fit = identify(&curves, &Search::new(kind, 500.0, 1500.0)).unwrap();
        assert_eq!(fit.references, 2);
        let shapes = fit.shapes();
        assert_eq!(shapes.len(), 2, "{second}: {:?}", fit.modes);
        for (found, frequency) in shapes.iter().zip([922.0, second]) {
            assert_within(fit.modes[found.mode].pole.frequency, frequency, 2e-4);
            assert_within(
                found.shape.iter().flatten().map(|phi| phi * phi).sum(),
                17.0,
                0.03,
            );
        }
    }
}

#[test]
fn unusable_curves_are_refused() {
    let kind = ResponseKind::Receptance;
    let good = curve(&TOOL, (0, 0), kind, 0.0, 0);
    let search = Search::new(kind, 100.0, 3000.0);
    let mut shifted = good.clone();
    shifted
        .response
        .frequencies
        .iter_mut()
        .for_each(|f| *f += 1.0);
    assert_eq!(
        identify(&[good.clone(), shifted], &search),
        Err(IdentificationError::DifferentAxes(1))
    );
    assert_eq!(
        identify(&[curve(&[], (0, 0), kind, 0.0, 0)], &search),
        Err(IdentificationError::EmptyCurve(0))
    );
    let narrow = identify(&[good], &Search::new(kind, 900.0, 930.0));
    assert!(matches!(
        narrow,
        Err(IdentificationError::TooFewLines { found: 11, .. })
    ));
}
