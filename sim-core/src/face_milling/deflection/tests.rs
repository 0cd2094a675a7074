use super::*;

/// The base case of the paper's Tables 7 to 11, as one tooth. The chip's angles and the friction
/// are not published, and drop out of one tooth's increase with wear.
fn paper() -> FaceMill {
    FaceMill {
        machine: Machine {
            axial_compliance: 0.048e-6,
            angular_compliance: 3.3e-6,
            reference_overhang: Some(0.105),
        },
        material: Material {
            stress: 5e8,
            friction: 0.3,
            action_angle: 0.4,
            shear_angle: 0.5,
        },
        diameter: 0.2,
        teeth: 1,
        overhang: 0.2,
        lead_angle: 60_f64.to_radians(),
        width: 0.12,
        depth: 1e-3,
        feed_per_tooth: 1e-4,
    }
}

fn increase(mill: FaceMill) -> Measurement {
    Measurement {
        mill,
        wear: 1.6e-3,
        from_sharp: true,
        deflection: -19.5e-6,
    }
}

/// The increase in µm after `change`, with σ calibrated on the base case alone.
fn predicted(base: FaceMill, change: impl Fn(&mut FaceMill)) -> f64 {
    let stress = calibrate_stress(&[increase(base)]).unwrap();
    let mut mill = base;
    change(&mut mill);
    increase(mill).modelled(stress) * 1e6
}

#[test]
fn calibration_returns_the_calibrated_cell() {
    assert!((predicted(paper(), |_| ()) + 19.5).abs() < 1e-9);
}

#[test]
fn one_calibrated_cell_predicts_the_printed_tables() {
    let lead = |degrees: f64| predicted(paper(), |it| it.lead_angle = degrees.to_radians());
    let overhang = |ratio: f64| predicted(paper(), |it| it.overhang = 0.2 * ratio);
    let depth = |depth: f64| predicted(paper(), |it| it.depth = depth);
    // Ours; a separate calculation, with its rounding; the paper's magnitude.
    for (ours, recomputed, rounding, printed) in [
        (lead(45.0), -4.69, 0.005, 4.8),
        (lead(75.0), -30.3, 0.05, 30.2),
        (overhang(0.25), 9.14, 0.005, 9.0),
        (overhang(2.0), -127.2, 0.05, 126.8),
        (depth(2e-3), -39.0, 0.05, 39.0),
        (depth(4e-3), -78.0, 0.05, 77.9),
    ] {
        assert!((ours - recomputed).abs() <= rounding, "{ours} {recomputed}");
        assert!(
            (ours.abs() / printed - 1.0).abs() < 0.025,
            "{ours} {printed}"
        );
    }
}

#[test]
fn a_constant_angular_compliance_misses_the_overhang_table() {
    let mut base = paper();
    base.machine.reference_overhang = None;
    let ours = predicted(base, |it| it.overhang = 0.4);
    assert!((ours.abs() / 126.8 - 1.0).abs() > 0.2, "{ours}");
}

#[test]
fn load_tests_give_the_papers_table_2() {
    let rows = [(35.0, -5.5, 9.0), (70.0, -9.0, 20.0), (145.0, -14.0, 37.0)]
        .map(|(moment, first, second)| (moment, tilt(first * 1e-6, second * 1e-6, 0.105)));
    for (row, printed) in rows.into_iter().zip([3.943e-6, 3.944e-6, 3.348e-6]) {
        assert!((compliance([row]).unwrap() / printed - 1.0).abs() < 1e-3);
    }
    assert!((compliance(rows).unwrap() - 3.484e-6).abs() < 1e-9);
    assert_eq!(compliance([(0.0, 1.0)]), None);
}

#[test]
fn forces_add_over_the_teeth_in_the_cut() {
    // Of twenty teeth, those at 0°, ±18° and ±36° from the feed are within the 120 mm.
    let mill = FaceMill {
        teeth: 20,
        ..paper()
    };
    let cosines = [-36.0, -18.0, 0.0, 18.0, 36.0].map(|it: f64| it.to_radians().cos());
    let (sin, cos) = mill.lead_angle.sin_cos();
    let land = 0.41 * 0.5e-3 + 0.59 * 0.5e-4 * (1.0 - (-10.0_f64).exp());
    let normal = |cosine: f64| {
        let chip = 1.08 * (1e-4 * cosine * sin) * 0.4_f64.sin() / 0.5_f64.sin();
        5e8 * (chip + land) * 1e-3 / sin
    };
    let ours = mill.deflection(0.5e-3);
    let axial: f64 = cosines.iter().map(|&cosine| normal(cosine) * cos).sum();
    let feed: f64 = cosines
        .iter()
        .map(|&cosine| normal(cosine) * sin * cosine)
        .sum();
    assert!((ours.axial_force / axial - 1.0).abs() < 1e-12);
    assert!((ours.feed_force / feed - 1.0).abs() < 1e-12);
    let [low, high] = mill.extremes(0.5e-3);
    assert!(low <= ours.total() && ours.total() <= high && high < 0.0);
}

#[test]
fn the_wear_limit_is_where_the_tolerance_is_lost() {
    let mut mill = paper();
    mill.material.stress = calibrate_stress(&[increase(mill)]).unwrap();
    let offset = -mill.deflection(0.0).total();
    let limit = mill.wear_limit(19.5e-6, offset, 3e-3).unwrap();
    assert!((limit - 1.6e-3).abs() < 1e-9);
    assert_eq!(mill.wear_limit(19.5e-6, offset, 1e-3), None);
    assert_eq!(mill.wear_limit(offset / 2.0, 0.0, 1e-3), Some(0.0));
}
