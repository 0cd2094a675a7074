//! `calibrate` and `test`, as a user runs them.

use end_to_end::{Bench, bench, reference, repository};
use serde_json::Value;

/// The dummy tool's natural frequency, √(k/m)/2π, in Hz.
const DUMMY_HZ: f64 = 3183.0989;
const WRONG_MODEL: [&str; 3] = [
    "simulation.frequency_error=0.02",
    "simulation.damping_error=0.3",
    "simulation.noise=10 nm",
];
const CALIBRATED: &str = "results/dummy-tool-calibrated.toml";

fn with<'a>(args: &[&'a str], settings: &[&'a str]) -> Vec<&'a str> {
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    args.iter().copied().chain(settings).collect()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    let error = found.as_f64().expect("a number") / expected - 1.0;
    assert!(error.abs() < tolerance, "{found} for {expected}");
}

#[track_caller]
fn assert_mode(mode: &Value, frequency: f64, damping_ratio: f64, mass: f64) {
    assert_near(&mode["frequency_hz"], frequency, 1e-4);
    assert_near(&mode["damping_ratio"], damping_ratio, 5e-3);
    assert_near(&mode["mass_kg"], mass, 5e-3);
}

#[test]
fn calibration_finds_the_plant_and_its_latency_within_the_limits() {
    let settings = [&WRONG_MODEL[..], &["simulation.extra_latency=370 us"]].concat();
    let found = bench!().json(&with(&["calibrate", "dummy-tool"], &settings));
    assert_eq!(found["modes"].as_array().unwrap().len(), 1);
    assert_mode(&found["modes"][0], 1.02 * DUMMY_HZ, 0.026, 0.005);
    assert_near(&found["latency_s"], 670e-6, 1e-3);
    assert_near(&found["extra_latency_s"], 370e-6, 1e-9);
    assert!(found["peak_displacement_m"].as_f64().unwrap() < 50e-6);
    assert_eq!(found["warnings"], serde_json::json!([]));
}

#[test]
fn a_calibrated_run_follows_the_true_plant_and_no_longer_warns() {
    let bench = bench!();
    let settings = [&WRONG_MODEL[..], &["loop.duration=60 ms"]].concat();
    let theory = bench.json(&with(&["stability", "dummy-tool"], &settings))["modulus"]
        .as_f64()
        .unwrap();
    let before = bench.json(&with(&["run", "dummy-tool"], &settings));
    assert!(before["warnings"].to_string().contains("calibrate"));

    bench.json(&with(&["calibrate", "dummy-tool"], &settings));
    // The simulated plant must not have moved with the model.
    assert_near(
        &bench.json(&["stability", CALIBRATED])["modulus"],
        theory,
        1e-9,
    );
    let after = bench.json(&["run", CALIBRATED]);
    assert_near(&after["modulus"], theory, 5e-3);
    assert_eq!(after["warnings"], serde_json::json!([]));
}

#[test]
fn gain_and_mass_are_told_apart_only_by_what_is_known() {
    let bench = bench!();
    let calibrate = |extra: &[&str]| {
        let args = [&["calibrate", "point-a", "--io", "plant"], extra].concat();
        bench.json(&with(&args, &["simulation.gain_error=0.25"]))
    };
    let blind = calibrate(&[]);
    assert_eq!(
        (&blind["known"], &blind["gain"]),
        (&"gain".into(), &1.0.into())
    );
    assert_mode(&blind["modes"][0], DUMMY_HZ, 0.02, 0.005 / 1.25);
    assert_near(&blind["gain_if_masses_hold"], 1.25, 1e-3);

    for known in [["--known", "mass"], ["--set", "support.sensor=force"]] {
        let found = calibrate(&known);
        assert_near(&found["gain"], 1.25, 1e-3);
        assert_mode(&found["modes"][0], DUMMY_HZ, 0.02, 0.005);
        // Again from the written set-up, nothing is left to find.
        let again = bench.json(&[
            "calibrate",
            found["settings"].as_str().unwrap(),
            "--io",
            "plant",
        ]);
        assert_mode(&again["modes"][0], DUMMY_HZ, 0.02, 0.005);
    }
}

#[test]
fn calibration_finds_coupled_modes_that_the_model_lacks() {
    let bench = bench!();
    let mode = |table: &str, shape: &str, frequency: u32, mass: u32| {
        format!(
            "[[{table}.mode]]\nshape = {shape}\nfrequency = \"{frequency} Hz\"\ndamping_ratio = 0.03\nmass = \"{mass} g\"\n"
        )
    };
    let text = [
        "[loop]\nperiod = \"100 us\"\nsamples = 5\n[limits]\nforce = \"200 N\"\ndisplacement = \"100 um\"\n".to_owned(),
        mode("plant", "[1, 0, 0]", 1000, 50),
        mode("plant", "[0, 1, 0]", 1000, 50),
        mode("simulation", "[1, -0.3, 0]", 800, 40),
        mode("simulation", "[0.5, 1, 0]", 950, 60),
        mode("simulation", "[1, 0, 0]", 1300, 90),
    ];
    bench.write("rig.toml", text.concat());
    let modes = bench.json(&["calibrate", "rig.toml", "--io", "plant"])["modes"].take();
    assert_mode(&modes[0], 800.0, 0.03, 0.04);
    assert_mode(&modes[1], 950.0, 0.03, 0.06);
    assert_mode(&modes[2], 1300.0, 0.03, 0.09);
    assert_near(&modes[0]["shape"][1], -0.3, 5e-3);
    assert_near(&modes[1]["shape"][0], 0.5, 5e-3);
}

#[test]
fn neither_noise_nor_a_sharp_peak_slips_the_latency_by_a_period() {
    for setting in ["simulation.noise=1 um", "simulation.damping_error=-0.9"] {
        let found = bench!().json(&with(
            &["calibrate", "dummy-tool", "--io", "plant"],
            &[setting, "simulation.extra_latency=160 us"],
        ));
        assert_near(&found["extra_latency_s"], 160e-6, 1e-9);
        assert_near(&found["modes"][0]["frequency_hz"], DUMMY_HZ, 1e-3);
    }
}

#[test]
fn a_failed_calibration_says_why_and_writes_no_settings() {
    let bench = bench!();
    for (setting, advice) in [
        ("--band=500:2000", "widen --band"),
        ("--force=1 mN", "hardly follows"),
    ] {
        let failed = bench
            .run(&with(
                &[
                    "calibrate",
                    "dummy-tool",
                    "--io",
                    "plant",
                    "--overwrite",
                    setting,
                ],
                &["simulation.noise=100 nm"],
            ))
            .exits(3);
        assert!(failed.stderr.contains(advice), "{}", failed.stderr);
        assert!(!bench.path(CALIBRATED).exists());
    }
    assert!(
        bench
            .refusal(&["calibrate", "dummy-tool", "--force", "300 N"])
            .contains("200 N")
    );
}

#[test]
fn the_shipped_scenarios_pass_on_both_simulated_rigs() {
    let folder = repository("configs/scenarios");
    let count = std::fs::read_dir(&folder).unwrap().count();
    for args in [
        &["test"][..],
        &["test", folder.to_str().unwrap(), "--io", "plant"],
    ] {
        assert_eq!(bench!().json(args)["passed"], count);
    }
}

fn scenario(bench: &Bench, rest: &str) -> end_to_end::Finished {
    let head = "base = \"dummy-tool\"\n[loop]\nduration = \"50 ms\"\n";
    bench.write("a<b.toml", format!("{head}{rest}"));
    bench.run(&["test", "a<b.toml", "--io", "plant", "--overwrite"])
}

#[test]
fn each_unmet_expectation_fails_and_is_named_in_the_junit_file() {
    let bench = bench!();
    for (key, value) in [
        ("verdict", "\"stable\""),
        ("kind", "\"flip\""),
        ("fault", "\"link-lost\""),
        ("modulus", "{ value = 1.05, tolerance = \"1 %\" }"),
        ("chatter_frequency", "{ max = \"1 kHz\" }"),
        ("peak_force", "{ max = \"1 N\" }"),
        ("peak_displacement", "{ min = \"1 mm\" }"),
        ("missed_cycles", "{ min = 1 }"),
        ("fault_time", "{ max = \"1 s\" }"),
        (
            "settling_time",
            "{ max = \"1 s\" }\nsettling_band = \"1 um\"",
        ),
    ] {
        let report = scenario(&bench, &format!("[[expect]]\n{key} = {value}")).exits(1);
        assert!(
            report.stdout.contains(&format!("FAIL {key}:")),
            "{}",
            report.stdout
        );
        let junit = bench.read("results/test.xml");
        assert!(
            junit.contains(&format!("<failure message=\"{key}:")) && junit.contains("a&lt;b"),
            "{junit}"
        );
    }
}

#[test]
fn a_fault_that_nothing_expects_fails() {
    let rest =
        "[[event]]\nat = \"40 ms\"\nfault = \"emergency-stop\"\n[[expect]]\nverdict = \"chatter\"";
    let bench = bench!();
    let report = scenario(&bench, rest).exits(1);
    assert!(report.stdout.contains("FAIL fault: emergency-stop"));
    let replay = bench.json(&["replay", "results/test.1.mcap"]);
    assert_eq!(replay["fault"], "emergency-stop");
}

#[test]
fn the_settling_time_is_that_of_the_reference_modulus() {
    let rows = reference("finite-contact.csv");
    let row = rows
        .iter()
        .find(|row| row["setting"] == "none" && row["speed_rpm"] == "30000")
        .unwrap();
    // Teeth are 0.5 ms apart. The bands differ by a factor of 10.
    let expected = 0.5e-3 * 0.1_f64.ln() / row["modulus_at_5mm"].parse::<f64>().unwrap().ln();
    let expect = |band| {
        format!("[[expect]]\nsettling_time = {{ max = \"1 s\" }}\nsettling_band = \"{band} um\"\n")
    };
    let bench = bench!();
    scenario(
        &bench,
        &format!("[cut]\ndepth = \"5 mm\"\n{}{}", expect(1.0), expect(0.1)),
    )
    .exits(0);
    let report: Value = serde_json::from_str(&bench.read("results/test.json")).unwrap();
    let time = |index: usize| {
        report["scenarios"][0]["checks"][index]["value_si"]
            .as_f64()
            .unwrap()
    };
    // Within the beat between the chatter and the teeth.
    assert_near(&(time(1) - time(0)).into(), expected, 0.1);
}

#[test]
fn a_slip_in_a_scenario_is_refused_at_its_line() {
    let bench = bench!();
    for (rest, words) in [
        ("[[expect]]\nverdikt = \"stable\"", "did you mean `verdict`"),
        (
            "[[expect]]\nfault = \"link-los\"",
            "did you mean `link-lost`",
        ),
        (
            "[[expect]]\npeak_force = { max = \"3 mm\" }",
            "peak_force.max",
        ),
        ("[[expect]]\npeak_force = { value = \"3 N\" }", "tolerance"),
        ("[[expect]]\nfrom = \"1 s\"", "50 ms"),
        ("[cut]\ndepth = 3", "cut.depth"),
    ] {
        let message = scenario(&bench, rest).exits(2).stderr;
        assert!(
            message.contains("a<b.toml:5") && message.contains(words),
            "{message}"
        );
    }
    assert!(scenario(&bench, "").exits(2).stderr.contains("[[expect]]"));
}

#[test]
fn run_plays_a_scenario_without_its_expectations() {
    let args = ["run", "scenarios/cable-pull", "--json"];
    assert_eq!(bench!().run(&args).exits(3).json()["fault"], "link-lost");
}
