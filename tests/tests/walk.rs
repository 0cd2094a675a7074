//! From an unknown wall to a supported pass. All walls are synthetic.

use std::f64::consts::PI;

use end_to_end::{Bench, Dice, bench, seeded};
use lab::config::{Document, Setup};
use serde_json::Value;

/// The length of a wall in m, which is short so that a pass is quick.
const LENGTH: f64 = 0.08;

/// A mode whose shape is `mean + swing × cos(halves × π × position / LENGTH + phase)`.
#[derive(Debug, Clone, Copy)]
struct Mode {
    frequency: f64,
    fall: f64,
    damping: f64,
    mean: f64,
    swing: f64,
    halves: f64,
    phase: f64,
}

impl Mode {
    fn shape(&self, position: f64) -> f64 {
        self.mean + self.swing * (self.halves * PI * position / LENGTH + self.phase).cos()
    }
}

/// A wall that bends, twists, and perhaps swings its ends against its middle.
fn wall(seed: u64) -> Vec<Mode> {
    let mut dice = Dice(seed, 0);
    let mut frequency = dice.between(70.0, 130.0);
    // Each wall is about as stiff as that of `robot-pass`.
    let scale = frequency / 105.0;
    let modes = (0..dice.pick([2, 3].as_slice())).map(|rank: u32| {
        let size = scale * dice.between(0.4, 0.6);
        let (mean, swing, halves) = if rank == 0 {
            (size, -0.2 * size, 2.0)
        } else {
            (0.0, size, f64::from(rank))
        };
        let mode = Mode {
            frequency,
            fall: dice.between(0.01, 0.04),
            damping: dice.between(0.01, 0.03),
            mean,
            swing,
            halves,
            phase: dice.between(-0.3, 0.3),
        };
        frequency = (frequency * dice.between(1.5, 2.4)).min(500.0);
        mode
    });
    modes.collect()
}

/// `wall` as the path of the table `key`.
fn path(key: &str, wall: &[Mode]) -> String {
    let positions = (0..=32).map(|index| LENGTH * f64::from(index) / 32.0);
    let lengths: Vec<String> = positions.clone().map(|at| format!("{at} m")).collect();
    let modes = wall.iter().map(|mode| {
        let shape: Vec<f64> = positions.clone().map(|at| mode.shape(at)).collect();
        let Mode { frequency, damping, .. } = mode;
        let end = frequency * (1.0 - mode.fall);
        format!("[[{key}.path.mode]]\nfrequency = '{frequency} Hz'\nend_frequency = '{end} Hz'\ndamping_ratio = {damping}\ny = {shape:?}\n")
    });
    format!(
        "[{key}.path]\npositions = {lengths:?}\n{}",
        modes.collect::<String>()
    )
}

const GUESS: &str = "[[plant.mode]]\ndirection = 'y'\nfrequency = '150 Hz'\ndamping_ratio = 0.02\nmass = '1.5 kg'\n";
const ROUGH_PATH: &str = "[plant]\nposition = '0 mm'\n[plant.path]\npositions = ['0 mm', '80 mm']\n\
    mode = [{ frequency = '100 Hz', end_frequency = '90 Hz', damping_ratio = 0.02, y = [0.8, 0.8] }]\n";

/// Writes the rig of `robot-pass` with this `plant` as `name`, in front of the true `wall`.
fn write(bench: &Bench, name: &str, plant: &str, wall: &[Mode]) {
    let mut rig = Document::open("robot-pass").unwrap();
    rig.remove("plant");
    bench.write(
        name,
        format!("{}\n{plant}{}", rig.to_toml(), path("simulation", wall)),
    );
}

fn open(bench: &Bench, name: &str) -> Setup {
    Setup::new(Document::open(bench.path(name)).unwrap()).unwrap()
}

/// Calibrates `wall.toml` with `flags`, holds the written path to `wall`, and gives the result.
#[track_caller]
fn walk(bench: &Bench, wall: &[Mode], flags: &[&str]) -> (Value, Setup) {
    let result = bench.json(&[&["calibrate", "wall.toml", "--io", "plant"], flags].concat());
    let setup = open(bench, result["settings"].as_str().unwrap());
    let path = setup.model().part.path().unwrap();
    assert_eq!(
        (setup.model().pass(), path.modes().len()),
        (Some(0.0..LENGTH), wall.len()),
        "{result}"
    );
    for (found, mode) in path.modes().iter().zip(wall) {
        assert!(
            (found.frequency / mode.frequency - 1.0).abs() < 1e-3,
            "{found:?}"
        );
        assert!(
            (found.damping_ratio / mode.damping - 1.0).abs() < 0.03,
            "{found:?}"
        );
        let sign = (found.shapes[0].0[1] * mode.shape(0.0)).signum();
        for (shape, position) in found.shapes.iter().zip(path.positions()) {
            assert!(
                (sign * shape.0[1] - mode.shape(*position)).abs() < 0.02,
                "{mode:?}: {found:?}"
            );
        }
    }
    let truth = |setup: &Setup| {
        setup
            .simulation()
            .workpiece
            .clone()
            .unwrap()
            .part
            .path()
            .cloned()
    };
    assert_eq!(truth(&setup), truth(&open(bench, "wall.toml")));
    (result, setup)
}

/// A wall of three modes, the second of which has a node where the robot starts.
fn known_wall() -> [Mode; 3] {
    [
        (105.0, 0.55, -0.1, 2.0, 0.0),
        (235.0, 0.0, 0.6, 1.5, 1.5),
        (410.0, 0.0, 0.55, 2.0, 0.2),
    ]
    .map(|(frequency, mean, swing, halves, phase)| Mode {
        frequency,
        fall: 0.05,
        damping: 0.015,
        mean,
        swing,
        halves,
        phase,
    })
}

#[test]
fn a_walk_finds_the_shapes_and_their_signs_from_a_guessed_mode() {
    let (bench, wall) = (bench!(), known_wall());
    write(&bench, "wall.toml", GUESS, &wall);
    let (result, _) = walk(&bench, &wall, &["--positions", "0:80 mm:9"]);
    let warnings = result["warnings"].to_string();
    assert!(
        warnings.contains("end_frequency") && warnings.contains("support.track"),
        "{warnings}"
    );
}

#[test]
fn a_standing_sensor_gives_the_signs_and_a_written_fall_is_kept() {
    let (bench, wall) = (bench!(), known_wall());
    write(&bench, "wall.toml", ROUGH_PATH, &wall);
    let (_, setup) = walk(&bench, &wall, &["--set", "sensor.position=45 mm"]);
    let path = setup.model().part.path().unwrap();
    assert_eq!(path.positions().len(), 10);
    assert!(
        (path.changes()[0] + 0.1).abs() < 1e-6 && path.changes()[1..] == [0.0; 2],
        "{path:?}"
    );
}

#[test]
fn a_fault_on_the_way_keeps_the_places_that_were_measured() {
    let bench = bench!();
    write(&bench, "wall.toml", ROUGH_PATH, &known_wall());
    // The far end is so soft that the preload alone bends it past the limit.
    let soft = "simulation.path={ positions = ['0 mm', '25 mm', '30 mm'], \
        mode = [{ frequency = '105 Hz', damping_ratio = 0.02, y = [0.5, 0.5, 3] }] }";
    let ended = bench
        .run(&["calibrate", "wall.toml", "--io", "plant", "--set", soft])
        .exits(3);
    assert!(
        ended.stderr.contains("about 30 mm along the feed"),
        "{}",
        ended.stderr
    );
    assert_eq!(
        open(&bench, "results/wall-calibrated.toml").model().pass(),
        Some(0.0..0.02)
    );
}

#[test]
fn a_walk_that_cannot_be_made_is_refused_with_the_remedy() {
    let bench = bench!();
    for (flag, value, remedy) in [
        ("--set", "robot=", "modes --positions"),
        ("--set", "support.position=100 mm", "remove this key"),
        ("--set", "robot.feed_travel=300 mm", "shorten --positions"),
        ("--positions", "100 mm", "from 2 to 200 places"),
    ] {
        let refusal = bench.refusal(&["calibrate", "robot-pass", flag, value]);
        assert!(refusal.contains(remedy), "{refusal}");
    }
}

/// The least critical depths in m along the true wall: under the P law at 0.7, and with no support.
fn critical_depths(bench: &Bench) -> [f64; 2] {
    let at = |place: u32| {
        let position = format!("plant.position={} m", LENGTH * f64::from(place) / 16.0);
        let lobes = bench.json(&[
            "lobes",
            "true.toml",
            "--speeds",
            "6000:6000:1",
            "--overwrite",
            "--set",
            &position,
        ]);
        [&lobes, &lobes["unsupported"]].map(|lobes| {
            lobes["boundary"][0]["critical_depth_m"]
                .as_f64()
                .unwrap_or(f64::INFINITY)
        })
    };
    (0..=16).map(at).fold([f64::INFINITY; 2], |least, own| {
        [least[0].min(own[0]), least[1].min(own[1])]
    })
}

/// Runs a command, and gives its result or its last words.
fn attempt(bench: &Bench, args: &[&str]) -> Result<Value, String> {
    let ended = bench.run(&[args, &["--json"]].concat());
    serde_json::from_str(&ended.stdout).map_err(|_| {
        format!(
            "{}: {}",
            args[0],
            ended.stderr.lines().last().unwrap_or_default()
        )
    })
}

/// Whether the whole pass of `setup` is free of chatter at `depth` in m, and else why not.
fn pass(bench: &Bench, setup: &str, depth: f64) -> Result<(), String> {
    let run = attempt(
        bench,
        &[
            "run",
            setup,
            "--io",
            "plant",
            "--set",
            &format!("cut.depth={depth} m"),
        ],
    )?;
    assert!(
        run["verdict"] != "stable" || run["stopped"].is_null(),
        "{run}"
    );
    let holds = run["verdict"] == "stable" && run["fault"].is_null() && run["stopped"].is_null();
    let stretches = run["pass"]["stretches"].as_array().into_iter().flatten();
    let troubled = stretches.filter(|stretch| stretch["verdict"] != "stable");
    let places = Vec::from_iter(troubled.map(|stretch| stretch["from_m"].to_string()));
    let why = [
        "verdict",
        "chatter_frequency_hz",
        "stopped",
        "fault_cause",
        "duration_s",
    ]
    .map(|key| format!("{key} {}", run[key]));
    holds
        .then_some(())
        .ok_or_else(|| format!("{}; at {} m", why.join(", "), places.join(" ")))
}

#[test]
#[ignore = "a campaign"]
fn three_commands_support_the_pass_along_unknown_walls() {
    let outcomes = seeded(30, |seed| {
        let (bench, wall) = (bench!(), wall(seed));
        write(&bench, "wall.toml", GUESS, &wall);
        write(
            &bench,
            "true.toml",
            &format!("[plant]\nposition = '0 mm'\n{}", path("plant", &wall)),
            &wall,
        );
        let [proportional, bare] = critical_depths(&bench);
        // Where the P law is unstable somewhere, the wall by itself sets the mark.
        let goal = 3.0
            * if proportional > 0.0 {
                proportional
            } else {
                bare
            };
        let depth = format!("cut.depth={goal} m");
        let tuned = attempt(
            &bench,
            &[
                "calibrate",
                "wall.toml",
                "--io",
                "plant",
                "--positions",
                "0:80 mm:9",
                "--set",
                &depth,
            ],
        )
        .and_then(|calibrated| {
            let flags = [
                "--speeds",
                "6000:6000:1",
                "--law",
                "robust",
                "--frequency-uncertainty",
                "4%",
            ];
            attempt(
                &bench,
                &[
                    &["tune", calibrated["settings"].as_str().unwrap()],
                    &flags[..],
                ]
                .concat(),
            )
        })
        .and_then(|tuned| {
            tuned["setup"]
                .as_str()
                .map(str::to_owned)
                .ok_or("tune wrote no set-up".into())
        });
        let at = |depth: f64| tuned.clone().and_then(|setup| pass(&bench, &setup, depth));
        let at_goal = at(goal);
        let at_bare = if at_goal.is_ok() && goal >= bare {
            Ok(())
        } else {
            at(bare)
        };
        println!(
            "wall {seed}: at {:.2} mm {at_goal:?}; at the bare wall's {:.2} mm {at_bare:?}",
            1e3 * goal,
            1e3 * bare
        );
        (at_goal.is_ok(), at_bare.is_ok())
    });
    let deep = outcomes.iter().filter(|(deep, _)| *deep).count();
    let worse = outcomes.iter().filter(|(_, as_good)| !as_good).count();
    assert!(
        deep > 15 && worse == 0,
        "{deep} of 30 hold, and {worse} are worse than no support"
    );
}
