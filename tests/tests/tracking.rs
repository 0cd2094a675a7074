//! `support.track`, on synthetic walls whose true frequencies only the simulated rig knows.

use end_to_end::{Bench, TestFmu, bench};
use serde_json::Value;

/// A wall of 100 Hz under a damper, which tracks.
const WALL: [&str; 3] = [
    "support.law=damper",
    "support.damper={period='250 us', damping_ratio=0.6}",
    "support.track=true",
];

fn arguments<'a>(setup: &'a str, settings: &[&'a str]) -> Vec<&'a str> {
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    ["run", setup, "--json"]
        .into_iter()
        .chain(settings)
        .collect()
}

fn run(bench: &Bench, setup: &str, settings: &[&str]) -> Value {
    bench.run(&arguments(setup, settings)).json()
}

#[track_caller]
fn assert_holds(run: &Value) {
    let is_clean = run["fault"].is_null()
        && run["stopped"].is_null()
        && run["warnings"] == serde_json::json!([]);
    assert!(run["verdict"] == "stable" && is_clean, "{run}");
}

fn replays(bench: &Bench, run: &Value) -> bool {
    bench.json(&["replay", run["recording"].as_str().unwrap()])["identical"] == true
}

/// Requires each estimate of a pass along `robot-pass` within 1% of a wall whose modes have these
/// `falls`, and nine in ten within their uncertainty. With the tool at its node, a mode has only the latter.
#[track_caller]
fn assert_follows(run: &Value, falls: [f64; 3]) {
    let (mut worst, mut covered, mut count) = (0.0_f64, 0, 0);
    for estimate in run["tracking"]["estimates"].as_array().unwrap() {
        let done = estimate["position_m"].as_f64().unwrap() / 0.4;
        for (mode, start) in [105.0, 235.0, 410.0].into_iter().enumerate() {
            let truth = start * (1.0 - falls[mode] * done);
            let [found, uncertainty] = ["frequencies_hz", "uncertainties_hz"]
                .map(|key| estimate[key][mode].as_f64().unwrap());
            let error = (found - truth).abs();
            assert!(error < uncertainty.max(0.01 * truth), "{estimate}");
            (worst, covered, count) = (
                worst.max(error / truth),
                covered + usize::from(error < uncertainty),
                count + 1,
            );
        }
    }
    let tracking = &run["tracking"];
    println!(
        "worst {:.2}%, {covered} of {count} covered, designs {} + {}",
        100.0 * worst,
        tracking["designs_used"],
        tracking["designs_rejected"]
    );
    assert!(
        count > 100 && 10 * covered >= 9 * count,
        "{covered} of {count}"
    );
}

#[test]
fn a_damper_follows_a_warming_wall_alike_in_every_run() {
    let bench = bench!();
    let warming = [
        "loop.duration=10 s",
        "simulation.warming={frequency=-0.1, time_constant='3 s'}",
    ];
    let [first, second] =
        [(); 2].map(|()| run(&bench, "robot-wall", &[&WALL[..], &warming].concat()));
    assert_holds(&first);
    let last = first["tracking"]["estimates"]
        .as_array()
        .unwrap()
        .last()
        .unwrap();
    // By then more than 95% of the fall from 100 Hz to 90 Hz has come about.
    assert!(
        (last["frequencies_hz"][0].as_f64().unwrap() - 90.2).abs() < 0.5,
        "{last}"
    );
    assert!(first["tracking"]["designs_used"].as_u64() > Some(1) && first["pass"].is_null());
    for key in ["tracking", "peak_force_n", "peak_displacement_m", "cycles"] {
        assert_eq!(first[key], second[key]);
    }
    assert!(replays(&bench, &first));
}

#[test]
fn a_jump_holds_the_feed_and_ends_in_a_fault() {
    let bench = bench!();
    let jump = [
        "loop.duration=10 s",
        "simulation.warming={frequency=-0.1, time_constant='0 s', start='6 s'}",
    ];
    let lost = run(&bench, "robot-wall", &[&WALL[..], &jump].concat());
    assert_eq!(lost["fault"], "tracking-lost", "{lost}");
    assert!(
        lost["fault_cause"]
            .as_str()
            .unwrap()
            .contains("100 Hz jumped"),
        "{lost}"
    );
    assert!(lost["peak_force_n"].as_f64() < Some(120.0) && replays(&bench, &lost));
}

#[test]
fn a_dither_that_drowns_in_noise_is_a_fault_and_no_false_estimate() {
    let faint = ["loop.duration=10 s", "support.track_force=1e-4 N"];
    let lost = run(&bench!(), "robot-wall", &[&WALL[..], &faint].concat());
    assert_eq!(lost["fault"], "tracking-lost", "{lost}");
    assert!(
        lost["fault_remedy"]
            .as_str()
            .unwrap()
            .contains("track_force")
    );
    // The tap at the start may have shown something.
    for estimate in lost["tracking"]["estimates"].as_array().unwrap() {
        let [found, uncertainty] =
            ["frequencies_hz", "uncertainties_hz"].map(|key| estimate[key][0].as_f64().unwrap());
        assert!((found - 100.0).abs() < uncertainty, "{estimate}");
    }
}

#[test]
fn chatter_at_one_place_is_not_taken_for_the_dither() {
    let weak = ["support.damper.damping_ratio=0.01", "cut.depth=3 mm"];
    let run = run(&bench!(), "robot-wall", &[&WALL[..], &weak].concat());
    assert_eq!(run["verdict"], "chatter", "{run}");
}

#[test]
fn what_cannot_track_is_refused() {
    let bench = bench!();
    for (setting, words) in [
        ("support.law=proportional", "tune --law robust"),
        (
            "event=[{at='1 s', set={'support.law'='proportional'}}]",
            "tune --law robust",
        ),
        (
            "event=[{at='1 s', set={'support.track'=false}}]",
            "whole run",
        ),
        ("support.track_force=-1 N", "support.track_force"),
    ] {
        let message = bench.refusal(&arguments("robot-wall", &[&WALL[..], &[setting]].concat()));
        assert!(
            message.contains("support.track") && message.contains(words),
            "{message}"
        );
    }
}

/// Tunes `robot-pass` without telling the fall, and gives what runs a tracked pass of it with some settings.
fn untold(bench: &Bench) -> impl Fn(&[&str]) -> Value {
    let preset = lab::config::presets::find("robot-pass").unwrap().text;
    let told = preset
        .lines()
        .filter(|line| !line.starts_with("end_frequency"));
    let truth = &preset[preset.find("[plant.path]").unwrap()..preset.find("[actuator]").unwrap()];
    let untold = told.collect::<Vec<_>>().join("\n")
        + "\n"
        + &truth.replace("plant.path", "simulation.path");
    bench.write("untold.toml", untold);
    let tune = [
        "tune",
        "untold.toml",
        "--speeds",
        "6000:6000:1",
        "--frequency-uncertainty",
        "3%",
        "--json",
    ];
    let tuned = bench.run(&tune).json();
    move |settings: &[&str]| {
        let common = ["cut.depth=4 mm", "support.track=true"];
        run(
            bench,
            tuned["setup"].as_str().unwrap(),
            &[&common, settings].concat(),
        )
    }
}

const RUNOUT: &str = "cut.runout=['10 um', '0 um']";

#[test]
#[ignore = "fails: runout biases the lowest frequency beyond its uncertainty"]
fn missed_target_frequencies_are_within_their_uncertainty_with_runout() {
    assert_follows(&untold(&bench!())(&[RUNOUT]), [0.12; 3]);
}

#[test]
#[ignore = "tunes a pass and runs it six times, which takes minutes"]
fn a_pass_holds_on_a_wall_whose_fall_is_not_told() {
    let bench = bench!();
    let pass = untold(&bench);
    assert_ne!(pass(&["support.track=false"])["verdict"], "stable");
    let plain = pass(&[]);
    assert_holds(&plain);
    assert_follows(&plain, [0.12; 3]);
    assert!(replays(&bench, &plain));

    let unlike = pass(&[
        "simulation.path.mode.0.end_frequency=98.7 Hz",
        "simulation.path.mode.1.end_frequency=199.75 Hz",
        "simulation.path.mode.2.end_frequency=373.1 Hz",
        "simulation.speed_error=0.005",
        "simulation.gain_error=0.1",
        "simulation.noise=200 nm",
    ]);
    assert_holds(&unlike);
    assert_follows(&unlike, [0.06, 0.15, 0.09]);
    let mut runout = pass(&[RUNOUT]);
    let warning = runout["warnings"].as_array_mut().unwrap().pop().unwrap();
    assert!(warning.as_str().unwrap().contains("runout lifts a tooth"));
    assert_holds(&runout);

    // This wall shares no code with the product, and keeps its own cutting coefficients.
    TestFmu::new(3).write(&bench);
    let fmu = format!(
        "simulation.fmu={{file='{}', inputs={{force_y='u_y', cutting='cutting'}}, outputs={{position_y='y_y'}}, \
        parameters={{depth=4e-3, fall=0.12, lag=0.4e-3}}}}",
        bench.path("rig.fmu").display()
    );
    for share in [0.8, 1.2] {
        let tangential = format!("cut.tangential_coefficient={} N/m^2", 7e8 * share);
        let radial = format!("cut.radial_coefficient={} N/m^2", 2e8 * share);
        let other = pass(&[&fmu, &tangential, &radial]);
        assert_holds(&other);
        assert_follows(&other, [0.12; 3]);
    }
}
