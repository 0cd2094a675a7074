//! A real cut that an FMU makes, along the synthetic wall of `tests/fmu`.

use end_to_end::{Bench, TestFmu, bench};
use serde_json::Value;

use super::with;

/// The last 40 mm of the wall, under a damper.
const STRETCH: [&str; 3] = [
    "plant.position=360 mm",
    "support.law=damper",
    "support.damper={period='250 us', damping_ratio=0.3}",
];

fn wall(cutting: &str, outputs: &str, parameters: &str) -> String {
    format!(
        "simulation.fmu={{file='rig.fmu', inputs={{force_y='u_y', cutting='{cutting}'}}, outputs={{{outputs}}}, \
        parameters={{start=0.36, lag=0.4e-3, {parameters}}}}}"
    )
}

fn run(bench: &Bench, setup: &str, settings: &[&str]) -> Value {
    bench
        .run(&with(
            &["run", setup, "--json"],
            &[&STRETCH, settings].concat(),
        ))
        .json()
}

#[track_caller]
fn assert_holds(run: &Value) {
    assert!(
        run["verdict"] == "stable" && run["fault"].is_null(),
        "{run:#}"
    );
}

#[test]
fn a_support_holds_the_wall_of_an_fmu_with_a_robot_or_without() {
    let bench = bench!();
    let depth = "cut.depth=2 mm";
    for (version, cutting, rig) in [
        (2, "feeding", "support.force=240 N"),
        (3, "cutting", "support.force=-240 N"),
        (3, "feeding", "robot="),
    ] {
        TestFmu::new(version).write(&bench);
        let fmu = wall(cutting, "position_y='y_y'", "depth=2e-3");
        let held = run(&bench, "robot-pass", &[&fmu, depth, rig]);
        assert_holds(&held);
        assert_eq!(
            bench.json(&["replay", held["recording"].as_str().unwrap()])["identical"],
            true
        );
    }
    let fmu = wall("cutting", "position_y='y_y'", "depth=2e-3");
    let bare = run(
        &bench,
        "robot-pass",
        &[&fmu, depth, "robot=", "support.enabled=false"],
    );
    assert_eq!(bare["verdict"], "chatter");
}

#[test]
fn the_fmu_drives_the_feed_scale_and_the_spindle_pulse() {
    let bench = bench!();
    TestFmu::new(3).write(&bench);
    // The machine feeds twice as fast as the set-up says, and its spindle is slower.
    let outputs = "position_y='y_y', feed_position='feed', spindle_angle='angle'";
    let fmu = wall(
        "cutting",
        outputs,
        "depth=1e-3, feed_per_tooth=0.16e-3, rpm=5940",
    );
    let common = [&fmu, "cut.depth=1 mm", "spindle.source=pulse"];
    let [nominal, scaled] = ["simulation.seed=1", "robot.feed_resolution=1 um"]
        .map(|scale| run(&bench, "robot-pass", &[&common[..], &[scale]].concat()));
    assert_holds(&nominal);
    assert_holds(&scaled);
    // 40 mm take 2.5 s at the nominal 16 mm/s, and 1.26 s at the true feed.
    let time = |run: &Value| run["duration_s"].as_f64().unwrap();
    assert!(
        (time(&nominal) - time(&scaled) - 1.24).abs() < 0.05,
        "{nominal:#} {scaled:#}"
    );
}

#[test]
fn an_fmu_replaces_the_plant_that_a_file_describes() {
    let bench = bench!();
    TestFmu::new(2).write(&bench);
    let preset = lab::config::presets::find("robot-pass").unwrap().text;
    bench.write(
        "own.toml",
        format!("{preset}extra_latency = '1 ms'\nactuator.lag = '5 ms'\n"),
    );
    let fmu = wall("cutting", "position_y='y_y'", "depth=1e-3");
    let [own, plain] =
        ["own.toml", "robot-pass"].map(|setup| run(&bench, setup, &[&fmu, "cut.depth=1 mm"]));
    assert_holds(&own);
    assert_eq!(own["peak_displacement_m"], plain["peak_displacement_m"]);
}

#[test]
fn an_accelerometer_in_an_fmu_serves_a_support_with_a_robot_or_without() {
    let bench = bench!();
    TestFmu::new(2).write(&bench);
    let fmu = wall("cutting", "acceleration_y='a'", "depth=1e-3");
    let settings = [&fmu, "cut.depth=1 mm", "sensor.quantity=acceleration"];
    for rig in ["support.force=240 N", "robot="] {
        assert_holds(&run(
            &bench,
            "robot-pass",
            &[&settings[..], &[rig]].concat(),
        ));
    }
    let lost = "event=[{at='0.8 s', fault='contact-loss'}]";
    assert_eq!(
        run(&bench, "robot-pass", &[&settings[..], &[lost]].concat())["fault"],
        "contact-lost"
    );
    let unmatched = bench.refusal(&with(&["run", "robot-pass"], &settings[..2]));
    assert!(unmatched.contains("sensor.quantity"), "{unmatched}");
}
