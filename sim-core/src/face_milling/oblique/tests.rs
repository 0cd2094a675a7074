use std::f64::consts::{PI, TAU};

use super::*;

fn cutter(inclination: f64, lead_angle: f64) -> Cutter {
    Cutter {
        diameter: 0.03,
        lead_angle: lead_angle.to_radians(),
        inclination: inclination.to_radians(),
        edge_length: 0.012,
        edge_point: 0.0,
    }
}

fn gear() -> Profile {
    Profile::involute(0.1973, 0.0, 0.61).unwrap()
}

fn arc(radius: f64, count: u32) -> Vec<Vec2> {
    (0..count)
        .map(|index| 0.6 * (f64::from(index) / f64::from(count - 1) - 0.5))
        .map(|angle| Vec2::new(angle.sin(), angle.cos()) * radius)
        .collect()
}

/// The circle that a point of the edge sweeps, seen along the feed: its centre on the projected
/// axis, its half-width along it, and its radius. Written without the chain of transforms.
fn ellipse(cutter: &Cutter, tilt: f64, along: f64) -> (f64, f64, f64) {
    let (sin, cos) = cutter.lead_angle.sin_cos();
    let radius =
        (cutter.diameter / 2.0 + along * cos).hypot(along * sin * cutter.inclination.sin());
    let axial = along * sin * cutter.inclination.cos();
    (axial * tilt.cos(), radius * tilt.sin(), radius)
}

/// How far the swept solid reaches towards the part at `x`, by search over those circles.
fn reach(cutter: &Cutter, tilt: f64, x: f64) -> f64 {
    let height = |along: f64| {
        let (centre, width, radius) = ellipse(cutter, tilt, along);
        radius * (1.0 - ((x - centre) / width).powi(2)).max(0.0).sqrt()
    };
    let (mut best, mut span) = (0.0, cutter.edge_length);
    for _ in 0..5 {
        best = (-200..=200)
            .map(|index| best + span * f64::from(index) / 200.0)
            .max_by(|a, b| height(*a).total_cmp(&height(*b)))
            .unwrap();
        span /= 100.0;
    }
    height(best)
}

#[test]
fn mid_edge_radius_follows_the_closed_form() {
    for inclination in [-19.0, 1.0, 10.0, 19.0, 40.0] {
        for tilt in [-30.0_f64, 0.0, 5.0, 20.0, 45.0] {
            let cutter = cutter(inclination, 90.0);
            let (sin, cos) = tilt.to_radians().sin_cos();
            let expected = 0.015 * ((cos / cutter.inclination.tan()).powi(2) - sin * sin);
            let contact = cutter.contact(tilt.to_radians()).unwrap();
            assert!((contact.curvature * expected - 1.0).abs() < 1e-9);
            let [meridian, around] = contact.generating_curvatures;
            assert!((meridian * 0.015 / cutter.inclination.tan().powi(2) - 1.0).abs() < 1e-9);
            assert!((around * 0.015 + 1.0).abs() < 1e-9);
        }
    }
}

#[test]
fn envelope_matches_brute_force_away_from_mid_edge() {
    for (lead_angle, tilt, edge_point) in [
        (90.0, 20.0_f64, 0.005),
        (90.0, 45.0, -0.003),
        (75.0, 30.0, 0.004),
        (60.0, 15.0, -0.005),
        (110.0, 25.0, 0.002),
    ] {
        let cutter = Cutter {
            edge_point,
            ..cutter(20.0, lead_angle)
        };
        let tilt = tilt.to_radians();
        let contact = cutter.contact(tilt).unwrap();
        let step = 2e-5;
        let [before, at, after] =
            [-step, 0.0, step].map(|offset| reach(&cutter, tilt, contact.point.x + offset));
        let slope = (after - before) / (2.0 * step);
        let bend = (after - 2.0 * at + before) / (step * step);
        let curvature = bend / (1.0 + slope * slope).powf(1.5);
        assert!((at - contact.point.y).abs() < 1e-12);
        assert!((slope + contact.normal.x / contact.normal.y).abs() < 1e-6);
        assert!((curvature / contact.curvature - 1.0).abs() < 1e-5);
    }
}

#[test]
fn the_papers_gear_takes_19_degrees() {
    let inclination = best_inclination(&cutter(0.0, 90.0), &gear());
    assert!((inclination.to_degrees() - 19.0).abs() < 1e-9);
    let cutter = cutter(19.0, 90.0);
    assert!((1e3 / cutter.contact(0.0).unwrap().curvature - 126.5).abs() < 0.05);
    let tilt = |roll: f64| matching_tilt(&cutter, 0.1973 * roll).to_degrees();
    assert!((tilt(0.44) - 32.0).abs() < 0.1);
    assert!((tilt(0.28) - 45.0).abs() < 1e-9 && tilt(0.286) < 45.0);
}

/// The lowest and highest stock that `passes` leave on the gear, by casting each normal of the
/// flank against every swept circle.
fn stock_on_gear(cutter: &Cutter, passes: &[Pass]) -> (f64, f64) {
    let gear = gear();
    let stock = |station: Station| {
        let mut lowest = f64::INFINITY;
        for pass in passes {
            let axis = Vec2::new(pass.swivel.cos(), pass.swivel.sin());
            for index in -500..=500 {
                let along = cutter.edge_length * f64::from(index) / 1000.0;
                let (centre, width, radius) = ellipse(cutter, pass.tilt, along);
                let scaled = |v: Vec2| Vec2::new(v.dot(&axis) / width, v.perp(&axis) / radius);
                let from = scaled(station.point - pass.centre - axis * centre);
                let ray = scaled(station.normal);
                let (a, b) = (ray.norm_squared(), from.dot(&ray));
                lowest = lowest.min((-b - (b * b - a * (from.norm_squared() - 1.0)).sqrt()) / a);
            }
        }
        lowest
    };
    (0..=600)
        .map(|index| stock(gear.at(gear.length() * f64::from(index) / 600.0)))
        .fold((f64::MAX, f64::MIN), |(low, high), stock| {
            (low.min(stock), high.max(stock))
        })
}

#[test]
fn planned_passes_neither_gouge_nor_exceed_the_scallop() {
    for (lead_angle, edge_point) in [(90.0, 0.0), (75.0, 0.002)] {
        let mut cutter = Cutter {
            edge_point,
            ..cutter(0.0, lead_angle)
        };
        cutter.inclination = best_inclination(&cutter, &gear());
        let passes = plan_passes(&cutter, &gear(), 5e-6).unwrap();
        let (lowest, highest) = stock_on_gear(&cutter, &passes);
        assert!(lowest > -5e-9, "{lowest}");
        assert!((4.5e-6..5.02e-6).contains(&highest), "{highest}");
    }
}

#[test]
fn the_papers_tilt_alone_gouges_an_involute() {
    let cutter = cutter(19.0, 90.0);
    let mut pass = plan_passes(&cutter, &gear(), 5e-6).unwrap().remove(0);
    pass.station = gear().at(0.1973 * 0.44 * 0.44 / 2.0);
    pass.tilt = matching_tilt(&cutter, pass.station.radius);
    pass.centre = pass.station.point + pass.station.normal * 0.015;
    pass.swivel = 0.44;
    let (lowest, _) = stock_on_gear(&cutter, &[pass]);
    assert!(lowest < -1e-6, "{lowest}");
}

#[test]
fn a_cylinder_steps_round_a_circle_as_a_tangent_polygon() {
    let (radius, scallop) = (0.05, 5e-6);
    let profile = Profile::through(&arc(radius, 200), Vec2::y(), 1e-9).unwrap();
    let passes = plan_passes(&cutter(0.0, 90.0), &profile, scallop).unwrap();
    let angle = 2.0 * (radius / (radius + scallop)).acos();
    assert_eq!(passes.len(), (0.6 / angle).ceil() as usize);
    let step = passes[5].distance - passes[4].distance;
    assert!((step / (radius * angle) - 1.0).abs() < 2e-3);
}

#[test]
fn rounded_points_still_give_the_radius() {
    let mut points = arc(0.08, 400);
    for point in &mut points {
        *point = point.map(|value| (value * 1e6).round() / 1e6);
    }
    for _ in 0..2 {
        let profile = Profile::through(&points, Vec2::y(), 1e-6).unwrap();
        assert!((profile.largest_radius() / 0.08 - 1.0).abs() < 0.01);
        assert!(profile.at(0.024).normal.y > 0.99);
        points.reverse();
    }
}

#[test]
fn dense_rounded_points_of_an_ellipse_give_its_flattest_radius() {
    let points: Vec<_> = (0..20_000)
        .map(|index| 0.5 + f64::from(index) * 1e-4)
        .map(|angle| Vec2::new(0.9 * angle.cos(), 0.7 * angle.sin()))
        .map(|point| point.map(|value| (value * 1e6).round() / 1e6))
        .collect();
    let profile = Profile::through(&points, Vec2::y(), 1e-6).unwrap();
    let radius = profile.largest_radius();
    assert!((radius / (0.9 * 0.9 / 0.7) - 1.0).abs() < 0.01, "{radius}");
}

#[test]
fn hollows_and_corners_are_refused() {
    let hollow = Profile::through(&arc(0.08, 21), -Vec2::y(), 1e-6);
    assert!(matches!(hollow, Err(Error::Concave { point: 10, .. })));
    let shape = |height: fn(f64) -> f64| {
        let points: Vec<_> = (-10..=10)
            .map(|index| f64::from(index) / 10.0)
            .map(|x| Vec2::new(x * 0.02, height(x) * 0.002))
            .collect();
        Profile::through(&points, Vec2::y(), 1e-6)
    };
    assert!(matches!(
        shape(|x| (x * TAU).cos()),
        Err(Error::Concave { .. })
    ));
    assert!(matches!(shape(|x| -x.abs()), Err(Error::Rough { .. })));
    assert_eq!(
        best_inclination(&cutter(0.0, 90.0), &shape(|x| x).unwrap()),
        0.0
    );
}

#[test]
fn impossible_set_ups_are_refused() {
    let closed = cutter(50.0, 90.0).contact(PI / 4.0);
    assert!(
        matches!(closed, Err(Error::NoEnvelope { limit }) if (limit.to_degrees() - 40.0).abs() < 1e-9)
    );
    let long = Cutter {
        edge_length: 0.05,
        ..cutter(10.0, 45.0)
    };
    assert_eq!(long.contact(0.0), Err(Error::EdgeCrossesAxis));
    let steep = plan_passes(&cutter(25.0, 90.0), &gear(), 5e-6);
    assert!(matches!(steep, Err(Error::Gouge { .. })));
}
