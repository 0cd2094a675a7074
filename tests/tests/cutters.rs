//! Theory and run agree on real cutters, and predictions answer a machinist's questions.

use end_to_end::{Bench, bench};
use serde_json::Value;

fn json(bench: &Bench, args: &[&str]) -> Value {
    let finished = bench.run(&[args, &["--json"]].concat());
    assert_eq!(finished.status, Some(0), "{}", finished.stderr);
    serde_json::from_str(&finished.stdout).unwrap()
}

fn number(value: &Value, key: &str) -> f64 {
    value[key]
        .as_f64()
        .unwrap_or_else(|| panic!("no {key} in {value}"))
}

fn case(name: &str) -> String {
    format!("{}/data/cuts/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

/// Runs `setup` with `sets`, compares that with its prediction, and returns the prediction.
fn agreed(bench: &Bench, setup: &str, sets: &[&str]) -> Value {
    let sets: Vec<&str> = sets.iter().flat_map(|it| ["--set", it]).collect();
    let theory = json(
        bench,
        &[&["stability", setup, "--max-depth", "1 mm"], &sets[..]].concat(),
    );
    let run = json(
        bench,
        &[&["run", setup, "--io", "plant"], &sets[..]].concat(),
    );
    let verdict = if theory["stable"] == true {
        "stable"
    } else {
        "chatter"
    };
    assert_eq!(run["verdict"], verdict, "{setup}");
    let errors = ["modulus", "chatter_frequency_hz"]
        .map(|key| number(&run, key) / number(&theory, key) - 1.0);
    println!("{setup} {sets:?}: {} {errors:.4?}", theory["modulus"]);
    assert!(
        errors[0].abs() < 0.02 && errors[1].abs() < 0.005,
        "{setup}: {errors:?}"
    );
    theory
}

#[test]
fn limit_cycles_and_weak_dominant_modes_give_the_linear_modulus() {
    let bench = bench!();
    let cases = [
        ("limit-cycle-called-stable", 1.18),
        ("limit-cycle-modulus", 1.061),
        ("weak-dominant", 0.9245),
    ];
    for (name, modulus) in cases {
        let theory = agreed(&bench, &case(name), &[]);
        assert!((number(&theory, "modulus") - modulus).abs() < 5e-3);
    }
}

#[test]
fn unequal_pitch_is_linearised_about_the_cut_that_loses_contact() {
    let bench = bench!();
    for (name, linear) in [
        ("unequal-pitch-calmer", 1.043),
        ("unequal-pitch-chatters", 0.916),
    ] {
        assert_eq!(agreed(&bench, &case(name), &[])["stable"], linear > 1.0);
        let theory = json(
            &bench,
            &[
                "stability",
                &case(name),
                "--set",
                "cut.loss_of_contact=false",
            ],
        );
        assert!((number(&theory, "modulus") - linear).abs() < 1e-3);
    }
}

#[test]
fn process_damping_calms_turning_in_theory_and_in_emulated_and_real_cuts() {
    let bench = bench!();
    let deep = [
        "cut.depth=1.2 mm",
        "cut.steady_force=0 N",
        "cut.speed=2320 rpm",
    ];
    let bare = agreed(
        &bench,
        "turning",
        &[&deep[..], &["cut.process_damping=0 N/m"]].concat(),
    );
    for emulate in ["cut.emulate=true", "cut.emulate=false"] {
        let damped = agreed(&bench, "turning", &[&deep[..], &[emulate]].concat());
        assert!(number(&damped, "modulus") < 0.95 * number(&bare, "modulus"));
    }
    // A steady force deflects the shaft by F / k.
    let steady = json(&bench, &["stability", "turning"]);
    assert!((number(&steady, "form_error_m") / (96.0 / 2e7) - 1.0).abs() < 1e-6);
}

#[test]
fn the_safe_depth_lies_under_every_model_within_the_uncertainties() {
    let bench = bench!();
    let lobes = ["lobes", "milling", "--speeds", "9000:24000:16"];
    let flags = [
        "--frequency-uncertainty",
        "3%",
        "--damping-uncertainty",
        "20%",
        "--coefficient-uncertainty",
        "10%",
    ];
    let banded = json(&bench, &[&lobes[..], &flags].concat());
    let points = |lobes: &Value| lobes["boundary"].as_array().unwrap().clone();
    let mut lowest = [f64::INFINITY; 16];
    for step in -6..=6 {
        let frequency = format!(
            "plant.mode.0.frequency={} Hz",
            922.0 * (1.0 + 0.005 * f64::from(step))
        );
        let sets = [
            &frequency,
            "plant.mode.0.damping_ratio=0.0088",
            "cut.tangential_coefficient=6.6e8 N/m^2",
            "cut.radial_coefficient=2.2e8 N/m^2",
        ];
        let sets: Vec<&str> = sets.into_iter().flat_map(|it| ["--set", it]).collect();
        for (lowest, point) in lowest
            .iter_mut()
            .zip(points(&json(&bench, &[&lobes[..], &sets].concat())))
        {
            *lowest = lowest.min(number(&point, "critical_depth_m"));
        }
    }
    for (lowest, point) in lowest.iter().zip(points(&banded)) {
        let share = number(&point, "safe_depth_m") / lowest;
        assert!((0.8..1.003).contains(&share), "{point}: {lowest}");
        assert!(number(&point, "highest_depth_m") > number(&point, "critical_depth_m"));
    }
    assert!(
        bench
            .read("results/milling-lobes.svg")
            .contains("safe throughout")
    );
}

#[test]
fn the_best_speeds_keep_to_a_tolerance_on_the_form_error() {
    let (bench, setup) = (bench!(), case("weak-dominant"));
    let lobes = json(
        &bench,
        &[
            "lobes",
            &setup,
            "--speeds",
            "12000:16000:21",
            "--max-form-error",
            "2 um",
        ],
    );
    let best = &lobes["best"][0];
    let sets = [
        format!("cut.speed={} rpm", best["speed_rpm"]),
        format!("cut.depth={} m", best["depth_m"]),
    ];
    let there = json(
        &bench,
        &["stability", &setup, "--set", &sets[0], "--set", &sets[1]],
    );
    assert!(
        (1.98e-6..=2e-6).contains(&number(&there, "form_error_m").abs()),
        "{there}"
    );
    assert!(there["stable"] == true && number(&lobes["boundary"][0], "peak_force_n") > 0.0);
}

#[test]
fn a_sweep_measures_where_a_hard_knock_turns_a_stable_cut_to_chatter() {
    let (bench, setup) = (bench!(), case("weak-dominant"));
    let sweep = [
        "sweep",
        &setup,
        "--io",
        "plant",
        "--speeds",
        "12800:12800:1",
        "--resolution",
        "4%",
        "--set",
        "cut.depth=4 mm",
    ];
    let result = json(&bench, &[&sweep[..], &["--knock", "100 um"]].concat());
    let point = &result["boundary"][0];
    println!("{point}");
    assert!(number(point, "knock_depth_m") <= number(point, "critical_depth_m"));
}

#[test]
fn a_sweep_keeps_within_the_force_limit_and_finds_the_limit_beside_an_island() {
    let bench = bench!();
    let result = json(
        &bench,
        &[
            "sweep",
            "toth-stepan/point-c",
            "--io",
            "plant",
            "--speeds",
            "32500:40000:2",
        ],
    );
    assert_eq!(result["boundary"].as_array().unwrap().len(), 2, "{result}");
    let result = json(
        &bench,
        &[
            "sweep",
            "dummy-tool",
            "--io",
            "plant",
            "--speeds",
            "21500:21500:1",
        ],
    );
    let point = &result["boundary"][0];
    assert!(number(point, "error").abs() < 0.03, "{point}");
}
