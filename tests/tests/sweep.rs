//! `sweep`, against the reference values of an independent implementation.

use std::time::Duration;

use end_to_end::{Bench, bench, reference, repository};
use serde_json::Value;

const POINT_A: &str = "toth-stepan/point-a";

fn sweep(bench: &Bench, preset: &str, flags: &[&str]) -> Value {
    bench.json(&[&["sweep", preset], flags].concat())
}

fn list<'a>(object: &'a Value, key: &str) -> &'a [Value] {
    object[key].as_array().expect(key)
}

fn number(object: &Value, key: &str) -> f64 {
    let value = object[key].as_f64();
    value.unwrap_or_else(|| panic!("no {key} in {object}"))
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found / expected - 1.0).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}

/// The reference's critical depth and kind for the dummy tool.
fn known(setting: &str, speed: &str) -> (f64, String) {
    let rows = reference("finite-contact.csv");
    let row = rows
        .iter()
        .find(|row| row["setting"] == setting && row["speed_rpm"] == speed)
        .expect("a reference row");
    (
        row["critical_depth_m"].parse().unwrap(),
        row["kind"].clone(),
    )
}

#[track_caller]
fn assert_known(point: &Value, setting: &str, tolerance: f64) {
    let (depth, kind) = known(setting, &format!("{:.0}", number(point, "speed_rpm")));
    assert_near(number(point, "critical_depth_m"), depth, tolerance);
    assert_eq!(point["kind"], kind);
}

#[test]
fn the_boundary_over_the_bus_is_the_reference_with_and_without_support() {
    let bench = bench!();
    let result = sweep(
        &bench,
        POINT_A,
        &["--speeds", "18750:30000:2", "--baseline"],
    );
    for (measured, setting) in [(&result, "A"), (&result["without_support"], "none")] {
        let boundary = list(measured, "boundary");
        assert_eq!(boundary.len(), 2);
        boundary
            .iter()
            .for_each(|it| assert_known(it, setting, 0.02));
    }
    let chart = bench.read("results/point-a-sweep.svg");
    assert!(chart.contains("Simulated trials"));
    let trials = bench.read("results/point-a-sweep.trials.csv");
    assert_eq!(trials.lines().count(), 1 + list(&result, "trials").len());
    let boundary = bench.read("results/point-a-sweep.csv");
    assert!(boundary.starts_with("speed_rpm,critical_depth_m,kind,"));
}

#[test]
fn the_boundary_follows_the_lobes_from_15000_to_40000_rpm() {
    let flags = ["--speeds", "15000:40000:11", "--baseline"];
    let result = sweep(&bench!(), POINT_A, &flags);
    for errors in [&result["error"], &result["without_support"]["error"]] {
        assert!(number(errors, "median") < 0.02, "{errors}");
        assert!(number(errors, "percentile_90") < 0.1, "{errors}");
        assert_eq!(errors["same_kind"], 11);
    }
}

#[test]
fn calibration_brings_the_boundary_to_the_true_plants_lobes() {
    let bench = bench!();
    let mut flags = vec!["--speeds", "18000:34000:4"];
    for error in [
        "simulation.frequency_error=0.02",
        "simulation.damping_error=0.3",
        "simulation.noise=10 nm",
    ] {
        flags.extend(["--set", error]);
    }
    // The true plant written out, so that the support's law has the true stiffness too.
    let truth = [
        "--set=plant.mode.0.stiffness=2.0808e6 N/m",
        "--set=plant.mode.0.damping=5.304 N*s/m",
    ];
    let lobes = bench.json(&[&["lobes", POINT_A], &flags[..2], &truth].concat());
    let median_and_worst = |result: Value| {
        let depth = |point| number(point, "critical_depth_m");
        let pairs = list(&result, "boundary")
            .iter()
            .zip(list(&lobes, "boundary"));
        let mut errors: Vec<f64> = pairs
            .map(|(a, b)| (depth(a) / depth(b) - 1.0).abs())
            .collect();
        errors.sort_by(f64::total_cmp);
        ((errors[1] + errors[2]) / 2.0, errors[3])
    };
    assert!(median_and_worst(sweep(&bench, POINT_A, &flags)).0 > 0.02);
    flags.push("--calibrate");
    let (median, worst) = median_and_worst(sweep(&bench, POINT_A, &flags));
    assert!(median < 0.02 && worst < 0.1, "{median}, {worst}");
}

#[test]
fn a_simulated_machine_cuts_at_each_trials_depth() {
    let flags = [
        "--speeds",
        "30000",
        "--io",
        "plant",
        "--set",
        "cut.emulate=false",
    ];
    let real = sweep(&bench!(), "dummy-tool", &flags);
    assert_known(&real["boundary"][0], "none", 0.01);
}

#[test]
fn the_rig_decides_the_boundary_and_not_the_model() {
    // An actuator that is a quarter too strong is a cut that is a quarter too deep. The loop does
    // not know, and with so little latency its model cannot hide it.
    let mut flags = vec!["--speeds", "30000", "--io", "plant"];
    for setting in [
        "simulation.gain_error=0.25",
        "loop.period=2 us",
        "loop.samples=1",
    ] {
        flags.extend(["--set", setting]);
    }
    let strong = sweep(&bench!(), "dummy-tool", &flags);
    let depth = number(&strong["boundary"][0], "critical_depth_m");
    assert_near(depth, known("none", "30000").0 / 1.25, 0.03);
}

#[test]
fn a_grid_finds_an_island_where_lobes_has_it() {
    let bench = bench!();
    let lobes = bench.json(&["lobes", "dummy-tool", "--speeds", "20000"]);
    let flags = [
        "--speeds",
        "20000",
        "--depths",
        "1:16 mm:31",
        "--io",
        "plant",
    ];
    let result = sweep(&bench, "dummy-tool", &flags);
    let [measured, predicted] = [&result, &lobes].map(|it| &it["boundary"][0]["unstable"][0]);
    assert_eq!(measured["kind"], "flip");
    for end in ["from_m", "to_m"] {
        assert_near(number(measured, end), number(predicted, end), 0.02);
    }
}

#[test]
fn the_supports_plane_has_the_papers_multipliers_and_never_trips() {
    let flags = ["--periods", "20:170 us:4", "--gains", "0.04:1.94:6"];
    let result = sweep(&bench!(), POINT_A, &flags);
    assert_eq!(result["agreement"]["agree"], 24, "{}", result["agreement"]);

    // The converters' steps blur a fast decay, and the software plant has none.
    let result = sweep(
        &bench!(),
        POINT_A,
        &[&flags[..], &["--io", "plant"]].concat(),
    );
    let trials = list(&result, "trials");
    assert!(trials.iter().any(|trial| trial["verdict"] == "chatter"));
    // Points B and A of Toth and Stepan, from their eq. 7.
    assert_near(number(&trials[0], "modulus"), 0.971_697, 1e-5);
    assert_near(
        number(&trials[2], "modulus"),
        0.905_429_f64.hypot(0.344_202),
        1e-5,
    );
}

#[test]
fn a_limit_on_force_ends_the_search_and_is_not_called_stability() {
    let flags = [
        "--speeds",
        "16000",
        "--io",
        "plant",
        "--set",
        "limits.force=60 N",
    ];
    let result = sweep(&bench!(), "toth-stepan/low-immersion", &flags);
    assert!(list(&result, "boundary").is_empty());
    assert_eq!(list(&result, "out_of_room").len(), 1);

    let flags = ["--speeds", "30000", "--io", "plant", "--max-depth", "5 mm"];
    let shallow = sweep(&bench!(), "dummy-tool", &flags);
    assert_eq!(shallow["boundary"][0]["critical_depth_m"], Value::Null);
    assert!(
        list(&shallow, "trials")
            .iter()
            .all(|it| number(it, "depth_m") <= 5e-3)
    );
}

#[test]
fn a_noisy_sweep_is_the_same_on_any_number_of_cores() {
    let bench = bench!();
    let flags = ["--speeds", "26000:30000:5", "--io", "plant", "--json"];
    let args = [
        &["sweep", "dummy-tool", "--set", "simulation.noise=10 nm"],
        &flags[..],
    ]
    .concat();
    let [one, three] = ["1", "3"].map(|threads| {
        let output = bench
            .command(&args)
            .env("RAYON_NUM_THREADS", threads)
            .output();
        end_to_end::Finished::from(output.unwrap()).exits(0).json()
    });
    assert_eq!(one["trials"], three["trials"]);
}

#[test]
fn a_fault_ends_the_sweep_and_keeps_the_trials_before_it() {
    let bench = bench!();
    let preset = std::fs::read_to_string(repository("configs/dummy-tool.toml")).unwrap();
    bench.write(
        "rig.toml",
        preset + "[[event]]\nat = \"150 ms\"\nfault = \"cable-pull\"\n",
    );
    let args = ["sweep", "rig.toml", "--speeds", "26000:30000:5", "--json"];
    let result = bench.run(&args).exits(3).json();
    assert!(result["fault"].is_string());
    assert_eq!(result["complete"], false);
    // The fault latches after `limits.outage`, 20 ms.
    assert!((0.02..0.17).contains(&number(&result, "rig_time_s")));
    let recording = result["fault_recording"].as_str().unwrap();
    let around = bench.json(&["export", recording, "--from", "100 ms", "--to", "160 ms"]);
    assert_eq!(around["rows"], 6000);
}

#[test]
fn only_the_last_moments_of_a_long_sweep_are_kept() {
    let bench = bench!();
    let event = r#"event=[{at="0.9 s", fault="emergency-stop"}]"#;
    let args = ["sweep", "dummy-tool", "--io", "plant", "--set", event];
    bench.run(&args).exits(3);
    let recording = "results/dummy-tool-sweep.fault.mcap";
    let export = bench.json(&["export", recording]);
    // Half a second and the outage budget of 20 ms, to within a batch.
    assert!((51_000.0..53_100.0).contains(&number(&export, "rows")));
    assert!(list(&export, "gaps").is_empty());
    assert!(
        bench
            .refusal(&["replay", recording])
            .contains("only the end")
    );
}

#[test]
fn an_interrupted_sweep_resumes_without_repeating_a_trial() {
    let bench = bench!();
    let args = [
        "sweep",
        "dummy-tool",
        "--speeds",
        "25000:30000:24",
        "--io",
        "plant",
        "--json",
    ];
    let journal = "results/dummy-tool-sweep.jsonl";
    let mut command = bench.command(&args);
    let mut child = command
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let lines = || std::fs::read_to_string(bench.path(journal)).map_or(0, |it| it.lines().count());
    while lines() < 4 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(2));
    }
    let signal = format!("kill -INT {}", child.id());
    let sent = std::process::Command::new("sh")
        .args(["-c", &signal])
        .status();
    assert!(sent.unwrap().success());
    let first = end_to_end::Finished::from(child.wait_with_output().unwrap())
        .exits(0)
        .json();
    assert_eq!(first["complete"], false);

    // As a kill in the middle of a write would leave it.
    bench.write(journal, bench.read(journal) + "{\"column\":{\"speed_r");
    let second = bench
        .run(&[&args[..], &["--resume", journal]].concat())
        .exits(0)
        .json();
    assert_eq!(second["complete"], true);
    assert_eq!(second["resumed_trials"], list(&first, "trials").len());
    assert!(
        list(&first, "trials")
            .iter()
            .all(|it| list(&second, "trials").contains(it))
    );
    assert_known(&second["boundary"][23], "none", 0.01);
}

#[test]
fn a_journal_of_version_1_is_read_and_must_match_the_command() {
    let bench = bench!();
    let stored = std::fs::read_to_string(repository("tests/stored/sweep-v1.jsonl")).unwrap();
    let heading: Value = serde_json::from_str(stored.lines().next().unwrap()).unwrap();
    bench.write("rig.toml", heading["setup"].as_str().unwrap());
    bench.write("old.jsonl", &stored);
    let args = [
        "sweep",
        "rig.toml",
        "--io",
        "plant",
        "--resume",
        "old.jsonl",
        "--speeds",
    ];
    let result = bench.json(&[&args[..], &["30000"]].concat());
    assert_eq!(result["resumed_trials"], stored.lines().count() - 1);
    assert_known(&result["boundary"][0], "none", 0.01);

    assert!(
        bench
            .refusal(&[&args[..], &["31000"]].concat())
            .contains("other ranges")
    );
    let other = [&args[..], &["30000", "--set", "cut.teeth=3"]].concat();
    assert!(bench.refusal(&other).contains("other settings"));
}

#[test]
fn what_cannot_be_swept_is_refused_before_anything_runs() {
    let bench = bench!();
    let cases: [(&[&str], &str); 8] = [
        (&["--speeds", "30000:900000:3"], "cut.speed"),
        (&["--speeds", "1000:2000:5000"], "at most 2000"),
        (
            &["--periods", "10:25 us:2", "--gains", "0.5"],
            "whole number of samples",
        ),
        (&["--baseline"], "needs a support"),
        (&["--set", "cut="], "no cut"),
        (&["--set", "loop.disturbance=0 um"], "loop.disturbance"),
        (&["--resolution", "0"], "--resolution"),
        (&["--resume", "missing.jsonl"], "missing.jsonl"),
    ];
    for (flags, expected) in cases {
        let message = bench.refusal(&[&["sweep", "dummy-tool"], flags].concat());
        assert!(message.contains(expected), "{message}");
    }
    assert!(!bench.path("results").exists());
}
