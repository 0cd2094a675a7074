//! `stability`, `lobes` and `tune`, as a user runs them.

use end_to_end::{Bench, bench, reference};
use serde_json::Value;

#[track_caller]
fn assert_close(found: &Value, expected: f64, tolerance: f64) {
    let error = found.as_f64().map(|found| (found / expected - 1.0).abs());
    assert!(
        error.is_some_and(|error| error <= tolerance),
        "{found} is not {expected}"
    );
}

/// Runs `command` with these settings.
fn json(bench: &Bench, command: &[&str], settings: &[&str]) -> Value {
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    bench.json(&command.iter().copied().chain(settings).collect::<Vec<_>>())
}

#[test]
fn the_dummy_tool_meets_the_reference_by_both_exact_methods() {
    let bench = bench!();
    for (method, tolerance) in [("finite-contact", 1e-4), ("impact", 1e-6)] {
        for row in reference(&format!("{method}.csv")) {
            let settings = [
                format!("support.gain={}", row["gain"]),
                format!("support.period={} s", row["support_period_s"]),
                format!("cut.speed={} rpm", row["speed_rpm"]),
            ];
            let result = json(
                &bench,
                &["stability", "point-a", "--method", method],
                &settings.each_ref().map(String::as_str),
            );
            assert_close(
                &result["critical_depth_m"],
                row["critical_depth_m"].parse().unwrap(),
                tolerance,
            );
            if let Some(modulus) = row.get("modulus_at_10mm") {
                assert_close(&result["modulus"], modulus.parse().unwrap(), tolerance);
                assert_eq!(result["kind"], row["kind"]);
            }
        }
    }
}

#[test]
fn lobes_and_their_map_meet_the_milling_reference() {
    let bench = bench!();
    let result = bench.json(&[
        "lobes",
        "milling",
        "--speeds",
        "5000:25000:101",
        "--depths",
        "0:2 mm:5",
    ]);
    for row in reference("milling.csv")
        .iter()
        .filter(|row| row["radial_immersion"] == "0.05" && row["direction"] == "down")
    {
        let number = |column: &str| row[column].parse::<f64>().unwrap();
        let index = ((number("speed_rpm") - 5000.0) / 200.0) as usize;
        let point = &result["boundary"][index];
        assert_close(&point["speed_rpm"], number("speed_rpm"), 1e-12);
        assert_close(&point["critical_depth_m"], number("critical_depth_m"), 1e-4);
        assert_eq!(point["kind"], row["kind"]);
        assert_close(
            &result["map"]["modulus"][index][1],
            number("modulus_at_0.5mm"),
            1e-4,
        );
        assert_close(
            &result["map"]["modulus"][index][4],
            number("modulus_at_2mm"),
            1e-4,
        );
    }
    assert_eq!(
        bench.read("results/milling-lobes.map.csv").lines().count(),
        1 + 101 * 5
    );
    assert!(bench.read("results/milling-lobes.svg").contains("flip"));
    assert_eq!(
        serde_json::from_str::<Value>(&bench.read("results/milling-lobes.json")).unwrap(),
        result
    );
}

#[test]
fn lobes_show_the_unsupported_structure_and_the_price_of_the_support() {
    let result = bench!().json(&["lobes", "point-b", "--speeds", "30000:50000:2"]);
    assert_close(
        &result["boundary"][0]["critical_depth_m"],
        0.01010501207,
        1e-4,
    );
    assert_close(
        &result["unsupported"]["boundary"][0]["critical_depth_m"],
        0.008259593159,
        1e-4,
    );
    assert_close(&result["support"]["deflection_ratio"], 25.0, 1e-9);
}

#[test]
fn a_speed_without_an_answer_is_never_shown_as_stable() {
    let result = bench!().json(&["lobes", "dummy-tool", "--speeds", "0.01:30000:2"]);
    assert_eq!(result["boundary"].as_array().unwrap().len(), 1);
    assert_close(&result["refused"][0]["speed_rpm"], 0.01, 1e-9);
}

#[test]
fn uncompensated_latency_delays_the_support_and_is_admitted_for_the_cut() {
    let result = json(
        &bench!(),
        &["stability", "point-a"],
        &["loop.compensate=false"],
    );
    assert!(result["support"]["delay_s"].as_f64().unwrap() >= 100e-6);
    assert!(result["warnings"].to_string().contains("intended cut"));
}

#[test]
fn a_power_law_is_flagged_where_the_lobes_leave_its_range() {
    // It was fitted from 180 to 280 m/min, which is 1146 to 1783 rpm, and up to 2 mm.
    let bench = bench!();
    let warnings = |speeds, settings: &[&str]| {
        let command = [
            "lobes",
            "shipbuilding-steel-down",
            "--tolerance",
            "0.01",
            "--speeds",
            speeds,
        ];
        json(&bench, &command, settings)["warnings"].to_string()
    };
    let both = warnings("1500:2000:2", &[]);
    assert!(both.contains("314.2 m/min is outside"), "{both}");
    assert!(both.contains("0.5 to 2 mm"), "{both}");
    let neither = warnings("1500:1700:2", &["cut.fitted.depth=['0.5 mm', '1 m']"]);
    assert!(!neither.contains("extrapolated"), "{neither}");
}

#[test]
fn warnings_are_about_what_was_predicted() {
    let bench = bench!();
    let warnings = |command: &[&str], settings: &[&str]| {
        json(&bench, command, settings)["warnings"].to_string()
    };
    // The preset's support starts switched off, but `tune` is all about it.
    assert!(warnings(&["stability", "robot-assisted"], &[]).contains("not enabled"));
    assert!(!warnings(&["tune", "robot-assisted"], &["cut="]).contains("not enabled"));
    // ζ ωn τ is 10 at 600 rpm, whatever cut.speed is.
    let slow = warnings(&["lobes", "dummy-tool", "--speeds", "500:30000:2"], &[]);
    assert!(slow.contains("Below 600 rpm"), "{slow}");
    assert_eq!(warnings(&["stability", "point-a"], &[]), "[]");
    for setting in ["cut.emulate=false", "support.period=25 us"] {
        assert!(warnings(&["stability", "point-a"], &[setting]).contains("cannot run"));
    }
}

#[test]
fn a_weak_actuator_makes_a_shallower_cut() {
    let result = json(
        &bench!(),
        &["stability", "dummy-tool"],
        &["simulation.gain_error=-0.2"],
    );
    assert_close(&result["critical_depth_m"], 0.008259593159 / 0.8, 1e-4);
}

#[test]
fn tune_finds_point_c_and_a_setting_that_keeps_its_promises() {
    let bench = bench!();
    let limits = [
        "--min-period",
        "15 us",
        "--load",
        "20 N",
        "--max-deflection",
        "40 um",
    ];
    let result = bench.json(
        &[
            &["tune", "dummy-tool", "--speeds", "50000:70000:5"],
            &limits[..],
        ]
        .concat(),
    );
    assert_close(&result["fastest"]["period_s"], 32.317_35e-6, 1e-6);
    assert_close(&result["fastest"]["gain"], 0.268_412, 1e-5);

    let deepest = &result["deepest"];
    assert!(deepest["static_stiffness_n_per_m"].as_f64().unwrap() >= 20.0 / 40e-6);
    let preset = include_str!("../../configs/dummy-tool.toml");
    bench.write(
        "tuned.toml",
        format!("{preset}\n{}", deepest["toml"].as_str().unwrap()),
    );
    let lobes = bench.json(&["lobes", "tuned.toml", "--speeds", "50000:70000:5"]);
    let depths = lobes["boundary"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|point| point["critical_depth_m"].as_f64());
    assert_close(
        &deepest["worst_depth_m"],
        depths.reduce(f64::min).unwrap(),
        1e-4,
    );
}

#[test]
fn what_cannot_be_answered_is_refused_with_the_reason() {
    let bench = bench!();
    for (arguments, reason) in [
        (
            &["stability", "point-d", "--method", "equivalent"][..],
            "four times the natural frequency",
        ),
        (
            &[
                "stability",
                "point-a",
                "--method",
                "equivalent",
                "--set",
                "support.gain=1.03",
            ],
            "negative real",
        ),
        (&["stability", "dummy-tool", "--set", "cut="], "no cut"),
        (
            &["stability", "dummy-tool", "--tolerance", "0"],
            "--tolerance",
        ),
        (
            &["lobes", "dummy-tool", "--speeds", "0:1000:5"],
            "above zero",
        ),
        (
            &["lobes", "dummy-tool", "--speeds", "1:1000:100000", "--map"],
            "at most",
        ),
        (
            &[
                "tune",
                "dummy-tool",
                "--min-period",
                "12 us",
                "--max-period",
                "18 us",
            ],
            "whole number",
        ),
        (
            &[
                "tune",
                "dummy-tool",
                "--load",
                "1 kN",
                "--max-deflection",
                "1 um",
            ],
            "allow more deflection",
        ),
    ] {
        let message = bench.refusal(arguments);
        assert!(message.contains(reason), "{arguments:?}: {message}");
    }
}
