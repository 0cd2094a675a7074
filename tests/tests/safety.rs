//! Ways in which a user could get an unguarded force or a false verdict, each tried as they would.

use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, Instant};

use end_to_end::{Finished, bench};
use serde_json::Value;

/// The arguments of `command`, with each of `settings` set.
fn with<'a>(command: &'a str, settings: &[&'a str]) -> Vec<&'a str> {
    let overrides = settings.iter().flat_map(|setting| ["--set", setting]);
    command
        .split(' ')
        .chain(overrides)
        .chain(["--json", "--overwrite"])
        .collect()
}

fn run(command: &str, settings: &[&str]) -> Finished {
    bench!().run(&with(command, settings))
}

#[track_caller]
fn assert_failed_preflight(result: &Value, cause: &str, key: &str) {
    let said = format!("{} {}", result["fault_cause"], result["fault_remedy"]);
    assert!(
        result["fault"] == "preflight" && said.contains(cause) && said.contains(key),
        "{result}"
    );
}

#[test]
fn a_miswired_rig_ends_before_the_cut_with_its_cause_and_key() {
    for (setting, cause, key) in [
        ("simulation.sensor.gain=0", "no response", "[bus]"),
        ("simulation.gain_error=-0.999", "amplifier is off", "[bus]"),
        ("bus.virtual.position_x.sign=-1", "wrong way", "sign = -1"),
        ("simulation.sensor.gain=10", "times the model's", "scale"),
        (
            "simulation.gain_error=1",
            "times the model's",
            "actuator.gain",
        ),
        (
            "simulation.gain_error=-0.5",
            "times the model's",
            "actuator.gain",
        ),
    ] {
        let result = run("run dummy-tool", &[setting, "simulation.noise=10 nm"])
            .exits(3)
            .json();
        assert_failed_preflight(&result, cause, key);
        assert!(
            result["segments"] == Value::Array(vec![]) && result["preflight"]["passed"] == false
        );
        assert!(result["preflight"]["duration_s"].as_f64() < Some(0.2));
    }
    let swapped = [
        "simulation.sensor.x.measures=y",
        "simulation.sensor.y.measures=x",
    ];
    assert_failed_preflight(
        &run("run shipbuilding-steel-down", &swapped).exits(3).json(),
        "instead of",
        "channel",
    );
}

#[test]
fn a_scale_that_followed_a_lowered_limit_is_caught_before_real_force() {
    let settings = ["limits.force=5 N", "bus.virtual.force_x.scale=20 N/V"];
    let result = run("run dummy-tool", &settings).exits(3).json();
    assert_failed_preflight(&result, "times the model's", "scale");
    assert!(
        40.0 * result["preflight"]["peak_force_n"].as_f64().unwrap() < 1.0,
        "{result}"
    );
}

#[test]
fn every_experiment_checks_the_rig_and_calibration_asks_only_for_its_sign() {
    let sweep = "sweep dummy-tool --io plant --speeds 15000:40000:2";
    for command in [sweep, "calibrate dummy-tool --io plant"] {
        for setting in ["simulation.sensor.gain=-1", "simulation.gain_error=-0.999"] {
            let Finished { stdout, stderr, .. } = run(command, &[setting]).exits(3);
            assert!(
                (stdout + &stderr).contains("in the pre-flight check"),
                "{command}: {setting}"
            );
        }
    }
    run(sweep, &["simulation.gain_error=2"]).exits(3);
    run(
        "calibrate dummy-tool --io plant",
        &["simulation.gain_error=2"],
    )
    .exits(0);
    let scenario = run(
        "test period-doubling --io plant",
        &["simulation.sensor.gain=-1"],
    )
    .exits(1);
    assert!(scenario.stdout.contains("preflight"), "{scenario:?}");
}

#[test]
fn the_check_leaves_the_timeline_alone_and_is_recorded_and_replayed() {
    let bench = bench!();
    for (preset, duration, cycles) in [
        ("robot-assisted", "loop.duration=70 ms", 700),
        ("magnet", "loop.duration=10 ms", 100),
    ] {
        let result = bench
            .run(&with(&format!("run {preset}"), &[duration]))
            .exits(0)
            .json();
        assert!(
            result["cycles"] == cycles && result["segments"][0]["start_s"] == 0.0,
            "{result}"
        );
        let (check, file) = (&result["preflight"], result["recording"].as_str().unwrap());
        assert!(
            (check["gains"]["x"]["gain"].as_f64().unwrap() - 1.0).abs() < 0.1,
            "{check}"
        );
        let replay = bench.json(&["replay", file]);
        assert!(
            replay["identical"] == true && replay["cycles"] == cycles,
            "{replay}"
        );
        let rows = bench.json(&["export", file, "--preflight"])["rows"]
            .as_u64()
            .unwrap();
        assert!(
            rows > 6000 && replay["preflight_cycles"] == rows / 10,
            "{replay}"
        );
    }
    let failed = bench
        .run(&with("run dummy-tool", &["simulation.sensor.gain=-1"]))
        .exits(3)
        .json();
    let replay = bench.json(&["replay", failed["recording"].as_str().unwrap()]);
    assert!(
        replay["identical"] == true && replay["fault"] == "preflight",
        "{replay}"
    );
}

#[test]
fn the_result_records_a_check_that_was_off_and_warns_of_a_doubtful_gain() {
    let short = "loop.duration=5 ms";
    let off = run(
        "run dummy-tool",
        &[short, "loop.preflight=false", "simulation.gain_error=1.5"],
    )
    .exits(0)
    .json();
    assert!(
        off["preflight"]["scrutiny"] == "off" && off["preflight"]["passed"].is_null(),
        "{off}"
    );
    let doubtful = run("run dummy-tool", &[short, "simulation.gain_error=0.6"]).exits(0);
    assert!(doubtful.stderr.contains("read 1.6"), "{doubtful:?}");
}

#[test]
fn a_robot_approaches_within_the_force_limit() {
    let fast = [
        "robot.approach_speed=50 mm/s",
        "plant.mode.0.stiffness=2e7 N/m",
        "loop.duration=0.4 s",
    ];
    let finished = run("run robot-wall", &fast).exits(0);
    assert!((80.0..=300.0).contains(&finished.json()["peak_contact_force_n"].as_f64().unwrap()));
    assert!(finished.stderr.contains("robot.approach_speed was lowered"));
    assert!(
        run("run robot-wall", &["robot.contact_force=400 N"])
            .exits(2)
            .stderr
            .contains("robot.contact_force")
    );
    let slow = run(
        "run robot-wall --io plant",
        &["robot.max_speed=4 mm/s", "loop.duration=10 ms"],
    );
    assert!(slow.stderr.contains("lowered to 4 mm/s"), "{slow:?}");
}

#[test]
fn a_sensor_that_is_often_out_of_range_is_a_fault() {
    let settings = [
        "support.gain=1",
        "cut.on_chatter=continue",
        "limits.displacement=0.2 mm",
        "simulation.range=0.2 mm",
    ];
    assert_eq!(
        run("run robot-wall", &settings).exits(3).json()["fault"],
        "sensor-overrange"
    );
}

#[test]
fn a_dead_sensor_gives_no_verdict() {
    for (cut, at) in [("false", 0), ("true", 0), ("true", 30)] {
        let (cut, event) = (
            format!("cut.enabled={cut}"),
            format!("event=[{{at=\"{at} ms\",fault=\"sensor-frozen\"}}]"),
        );
        let result = run("run dummy-tool", &[&cut, &event]).exits(3).json();
        assert!(
            result["fault"] == "sensor-stuck" && result["verdict"] == "undecided",
            "{result}"
        );
    }
}

#[test]
fn the_slew_limit_holds_when_frames_return() {
    let bench = bench!();
    let event = r#"event=[{at="50.3 ms",fault="frame-loss",duration="0.3 ms"}]"#;
    let settings = [
        "cut.radial_immersion=1",
        "cut.depth=0.1 mm",
        "limits.slew=50 N/ms",
        "loop.duration=60 ms",
        event,
    ];
    let result = bench.run(&with("run milling", &settings)).exits(0).json();
    let exported = bench.json(&[
        "export",
        result["recording"].as_str().unwrap(),
        "--channels=force_x",
    ]);
    let table = bench.read(exported["file"].as_str().unwrap());
    let forces: Vec<f64> = table
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse().unwrap())
        .collect();
    assert!(
        forces[5000..]
            .windows(2)
            .all(|pair| (pair[1] - pair[0]).abs() <= 0.5)
    );
    assert!(
        result["stopped"].is_null() && forces[5900..].iter().any(|it| it.abs() > 1.0),
        "{result}"
    );
}

#[test]
fn what_a_run_could_not_do_is_refused_before_arming() {
    let modes = r#"plant.mode=[{direction="y",frequency="100 Hz",damping_ratio=0.02,stiffness="1e6 N/m"},{direction="x",frequency="150 Hz",damping_ratio=0.02,stiffness="2e6 N/m"}]"#;
    let turn = r#"event=[{at="1 s",set={"support.direction"="x"}}]"#;
    assert!(
        run("run robot-wall", &[modes, turn])
            .exits(2)
            .stderr
            .contains("support.direction")
    );
    let slow = r#"plant.mode=[{frequency="3.183 mHz",damping_ratio=0.02,stiffness="2e6 N/m"}]"#;
    assert!(
        run("run dummy-tool", &[slow])
            .exits(2)
            .stderr
            .contains("memory")
    );
}

#[test]
fn a_closed_standard_error_leaves_the_status_alone() {
    for (setting, status) in [
        ("loop.duration=5 ms", 0),
        ("simulation.sensor.gain=-1", 3),
        ("cut.depth=deep", 2),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let bench = bench!();
        let mut command = bench.command(&with(
            "run dummy-tool -v --dashboard --arm",
            &["loop.duration=5 ms", setting],
        ));
        assert_eq!(
            command.stderr(writer).output().unwrap().status.code(),
            Some(status),
            "{setting}"
        );
    }
}

#[test]
fn a_blocked_standard_error_holds_up_no_run() {
    let (mut reader, writer) = std::io::pipe().unwrap();
    let mut filler = writer.try_clone().unwrap();
    std::thread::spawn(move || std::io::Write::write_all(&mut filler, &vec![b' '; 1 << 21]));
    let bench = bench!();
    let mut command = bench.command(&with("run robot-assisted -v", &[]));
    let mut child = command
        .stderr(writer)
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    drop(command);
    let began = Instant::now();
    while !bench
        .path("results/robot-assisted.json")
        .metadata()
        .is_ok_and(|it| it.len() > 0)
    {
        assert!(
            began.elapsed() < Duration::from_secs(60),
            "the run waits for its log"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
    let mut log = Vec::new();
    reader.read_to_end(&mut log).unwrap();
    assert!(child.wait().unwrap().success() && String::from_utf8_lossy(&log).contains("bring_up"));
}

#[test]
fn replay_names_the_correction_that_changes_an_old_run() {
    // Release 0.1.0 wrote this. It lost the frames of cycles 300 to 302 under a slew limit.
    let old = end_to_end::repository("tests/stored/0.1.0/slew-after-outage.mcap");
    let replay = run(&format!("replay {}", old.display()), &[])
        .exits(1)
        .json();
    let [correction] = &replay["corrections"].as_array().unwrap()[..] else {
        panic!("{replay}")
    };
    assert!(
        correction["name"] == "slew-after-outage" && correction["first_cycle"] == 300,
        "{replay}"
    );
}
