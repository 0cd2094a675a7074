//! Files that the release wrote open whole.

use std::collections::HashMap;

use end_to_end::{Bench, bench};
use serde_json::Value;

use super::{arguments, with_stored_files};

/// The release, the name and the number of cycles.
const RECORDINGS: [(&str, &str, u64); 10] = [
    ("0.1.0", "support", 60),
    ("0.1.0", "milling", 100),
    ("0.1.0", "magnet", 60),
    ("0.1.0", "robot", 299),
    ("8a1d352", "proportional", 60),
    ("8a1d352", "damper", 60),
    ("8a1d352", "delayed", 60),
    ("8a1d352", "state-space", 60),
    ("8a1d352", "robot-arm", 1067),
    ("8a1d352", "two-cycles", 30),
];

fn columns(table: &str) -> HashMap<&str, Vec<&str>> {
    let mut rows = table.lines().map(|line| line.split(','));
    let names: Vec<_> = rows.next().unwrap().collect();
    let mut columns: HashMap<_, Vec<_>> = HashMap::new();
    for (name, cell) in rows.flat_map(|row| names.iter().zip(row)) {
        columns.entry(*name).or_default().push(cell);
    }
    columns
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    let error = found.as_f64().unwrap() / expected - 1.0;
    assert!(error.abs() < tolerance, "{found} is not {expected}");
}

#[test]
fn recordings_export_the_same_numbers() {
    for (release, name, _) in RECORDINGS {
        let bench = with_stored_files(release, bench!());
        let exported = bench.json(&["export", &format!("{name}.mcap")]);
        assert_eq!(exported["complete"], true, "{name}");
        let [then, now] = [&format!("{name}.csv"), exported["file"].as_str().unwrap()]
            .map(|file| bench.read(file));
        let now = columns(&now);
        for (column, cells) in columns(&then) {
            assert!(now.get(column) == Some(&cells), "{column} of {name}");
        }
    }
}

#[test]
fn recordings_replay_identically() {
    for (release, name, cycles) in RECORDINGS {
        let bench = with_stored_files(release, bench!());
        let replay = bench.json(&["replay", &format!("{name}.mcap")]);
        assert!(
            replay["identical"] == true && replay["cycles"] == cycles,
            "{name}: {replay}"
        );
    }
}

/// Resumes the sweep of `journal` as if it had been killed before its last trial.
fn resume(bench: &Bench, journal: &str, flags: &str) -> Value {
    let text = bench.read(journal);
    let (kept, _) = text.trim_end().rsplit_once('\n').unwrap();
    let lines = kept.lines().map(|line| serde_json::from_str(line).unwrap());
    let lines: Vec<Value> = lines.collect();
    bench.write("rig.toml", lines[0]["setup"].as_str().unwrap());
    bench.write("killed.jsonl", kept);
    let command = format!("sweep rig.toml --io plant --resume killed.jsonl {flags}");
    let result = bench.json(&arguments(&command));
    assert!(
        result["resumed_trials"] == lines.len() - 1 && result["complete"] == true,
        "{result}"
    );
    let trials = result["trials"].as_array().unwrap();
    for old in &lines[1..] {
        let is_same = |it: &Value| it["modulus"] == old["finding"]["modulus"];
        assert!(trials.iter().any(is_same), "{old} is lost");
    }
    result
}

#[test]
fn sweeps_resume() {
    let bench = with_stored_files("0.1.0", bench!());
    let calibrated = resume(&bench, "calibrated.jsonl", "--speeds 30000 --calibrate");
    // What the release found, within the resolution of the search.
    assert_near(&calibrated["boundary"][0]["critical_depth_m"], 0.042, 0.02);
    resume(&bench, "baseline.jsonl", "--speeds 30000 --baseline");
    let plane = r#"--periods "20:40 us:2" --gains 0.5:1.5:2"#;
    let plane = resume(&bench, "support-plane.jsonl", plane);
    assert_eq!(plane["trials"].as_array().unwrap().len(), 4);
}

#[test]
fn a_calibration_with_a_signal_path_predicts_the_same_and_its_sweep_resumes() {
    let bench = with_stored_files("8a1d352", bench!());
    let lobes = bench.json(&["lobes", "calibrated.toml", "--speeds=30000"]);
    assert_near(&lobes["boundary"][0]["critical_depth_m"], 0.0114356, 1e-3);
    let sweep = resume(&bench, "calibrated.jsonl", "--speeds 30000 --calibrate");
    assert_near(&sweep["boundary"][0]["critical_depth_m"], 0.0114467, 0.02);
}

#[test]
fn a_calibrated_setup_predicts_the_same() {
    let lobes =
        with_stored_files("0.1.0", bench!()).json(&["lobes", "calibrated.toml", "--speeds=30000"]);
    assert_near(&lobes["boundary"][0]["critical_depth_m"], 0.041787, 1e-3);
}

#[test]
fn a_modal_result_gives_the_same_vibration() {
    let result = with_stored_files("0.1.0", bench!()).json(&["clamp", "study.toml"]);
    assert_near(&result["ranking"][0]["rms_m"], 2.27972e-6, 1e-3);
}

#[test]
fn device_profiles_describe_a_bus_that_runs() {
    let bench = with_stored_files("0.1.0", bench!());
    let tool = "bus={position_x={device=1, channel=1, scale='12.5 um/V'}, \
        force_x={device=2, channel=1, scale='20 N/V'}, \
        device=[{profile='EK1100'}, {profile='profile-EL3702.toml'}, {profile='EL4732'}]}";
    let run = bench.json(&["run", "dummy-tool", "--set", tool]);
    assert_eq!(run["verdict"], "chatter");

    let robot = "bus={position_y={device=1, channel=1, scale='125 um/V'}, \
        cutting={device=2, channel=1}, force_sensor={device=5, channel=3}, \
        support_drive={device=3, resolution='10 nm', rated_force='300 N'}, \
        feed_drive={device=4, resolution='10 nm', rated_force='300 N'}, \
        device=[{profile='EK1100'}, {profile='profile-EL3104.toml'}, {profile='EL2008'}, \
        {profile='profile-CiA402.toml'}, {profile='profile-CiA402.toml'}, \
        {profile='profile-ATI-FT.toml'}]}";
    let scan = bench.json(&["scan", "robot-wall", "--set", robot]);
    assert_eq!(scan["devices"].as_array().unwrap().len(), 6);
}
