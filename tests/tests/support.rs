//! The support's laws, as a user tunes, writes and runs them.

use end_to_end::{Bench, bench};
use serde_json::Value;

// Keys for `robot-wall`, one set for each law that is not P.
const DAMPER: &[&str] = &[
    "support.law=damper",
    "support.damper={ period = \"250 us\", damping_ratio = 2, bandwidth = 2.5 }",
];
const DELAYED: &[&str] = &[
    "support.law=delayed",
    "support.delayed={ period = \"500 us\", damping_ratio = 0.3, stiffness_ratio = -0.1, bandwidth = 4 }",
];
/// The difference of two samples, with a little of the position.
const OWN: &[&str] = &[
    "support.law=state-space",
    "support.state_space={ period = \"250 us\", a = 0, b = 1, c = 0.8e6, d = -0.6e6 }",
];

fn arguments<'a>(command: &[&'a str], settings: &[&[&'a str]]) -> Vec<&'a str> {
    let keys = settings.concat().into_iter().flat_map(|it| ["--set", it]);
    command.iter().copied().chain(keys).collect()
}

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

/// The lowest critical depth that `lobes` gives with the frequencies 5% off either way.
fn worst_depth(bench: &Bench, setup: &str, speeds: &str) -> f64 {
    let lowest = |error: &str| {
        let command = [
            "lobes",
            setup,
            "--speeds",
            speeds,
            "--tolerance",
            "3e-3",
            "--set",
            error,
        ];
        let lobes = bench.json(&command);
        let depths = lobes["boundary"].as_array().unwrap().iter();
        depths
            .map(|depth| number(&depth["critical_depth_m"]))
            .fold(f64::INFINITY, f64::min)
    };
    lowest("simulation.frequency_error=0.05").min(lowest("simulation.frequency_error=-0.05"))
}

fn assert_runs_cleanly(bench: &Bench, setup: &str, settings: &[&str]) {
    let run = bench.json(&arguments(&["run", setup], &[settings]));
    assert_eq!(
        (&run["verdict"], &run["clipped_samples"]),
        (&"stable".into(), &0.into()),
        "{run}"
    );
}

#[test]
fn the_tuned_damper_cuts_three_times_as_deep_as_the_p_law_at_full_stiffness() {
    let (bench, speeds) = (bench!(), "2100:8400:13");
    let tuned = bench.json(&["tune", "robot-wall", "--law", "damper", "--speeds", speeds]);
    let (setup, law) = (tuned["setup"].as_str().unwrap(), &tuned["laws"][1]);
    let depth = worst_depth(&bench, setup, speeds);
    assert!(
        depth >= 3.0 * worst_depth(&bench, "robot-wall", speeds),
        "{tuned}"
    );
    assert!((depth / number(&law["worst_depth_m"]) - 1.0).abs() < 0.01);
    assert!((number(&law["deflection_ratio"]) - 1.0).abs() < 1e-6);
    assert_runs_cleanly(&bench, setup, &["simulation.frequency_error=-0.05"]);

    // 10 N hold the wall at 10 µm, and throw it twice as far if they come at once.
    let sudden: &[&str] = &[
        "robot=",
        "support.force=10 N",
        "cut.enabled=false",
        "loop.disturbance=0 um",
    ];
    let run = bench.json(&arguments(&["run", setup], &[sudden]));
    assert!(number(&run["peak_displacement_m"]) < 21e-6, "{run}");
}

#[test]
fn the_damper_holds_the_dummy_tool_in_a_real_cut_to_8_mm() {
    let (bench, speeds) = (bench!(), "15000:60000:7");
    let command = ["tune", "dummy-tool", "--law", "damper", "--speeds", speeds];
    let tuned = bench.json(&arguments(&command, &[&["cut.emulate=false"]]));
    let setup = tuned["setup"].as_str().unwrap();
    assert!(
        worst_depth(&bench, setup, "15000:60000:19") >= 8e-3,
        "{tuned}"
    );
    assert_runs_cleanly(&bench, setup, &["loop.duration=50 ms"]);
}

#[test]
fn the_recommendation_keeps_half_the_stiffness_and_stays_within_the_preload() {
    let bench = bench!();
    let command = [
        "tune",
        "robot-wall",
        "--law",
        "proportional",
        "--speeds",
        "4000:8400:4",
        "--max-period",
        "1.5 ms",
    ];
    let tuned = bench.json(&command);
    assert!(number(&tuned["laws"][1]["deflection_ratio"]) <= 2.0);
    assert!(number(&tuned["deepest"]["deflection_ratio"]) > 10.0);
    assert_runs_cleanly(&bench, tuned["setup"].as_str().unwrap(), &[]);

    // With so little preload the cut as set would make the end-effector let go.
    let command = [
        "tune",
        "robot-wall",
        "--law",
        "damper",
        "--speeds",
        "3000:6000:4",
    ];
    let tuned = bench.json(&arguments(&command, &[&["support.force=15 N"]]));
    assert!(
        tuned["warnings"]
            .to_string()
            .contains("more than this law can hold"),
        "{tuned}"
    );
    assert_runs_cleanly(
        &bench,
        tuned["setup"].as_str().unwrap(),
        &["cut.speed=3000 rpm"],
    );
}

#[test]
fn every_law_runs_as_the_solver_says_on_a_plant_that_is_not_its_model() {
    let bench = bench!();
    let plant: &[&str] = &[
        "simulation={ frequency_error = -0.04, gain_error = 0.1, extra_latency = \"90 us\" }",
        "simulation.sensor={ bandwidth = \"2 kHz\", order = 2 }",
        "cut.feed_per_tooth=0.02 mm",
        "cut.loss_of_contact=false",
        "loop.duration=1.5 s",
    ];
    let both_ways: &[&str] = &[
        "robot=",
        "support.force=0 N",
        "support.direction=[\"y\", \"x\"]",
        "plant.mode=[{ shape = [0.3, 0.95, 0], frequency = \"100 Hz\", damping_ratio = 0.02, stiffness = \"1e6 N/m\" }, \
         { direction = \"x\", frequency = \"135 Hz\", damping_ratio = 0.02, stiffness = \"1e6 N/m\" }]",
    ];
    for [law, rig] in [
        [&[][..], &[]],
        [DAMPER, &[]],
        [DELAYED, &[]],
        [OWN, &[]],
        [&[], both_ways],
        [DAMPER, both_ways],
    ] {
        let solved = |depth: &str| {
            bench.json(&arguments(
                &["stability", "robot-wall"],
                &[law, plant, rig, &[depth]],
            ))
        };
        let critical = number(&solved("cut.depth=1 mm")["critical_depth_m"]);
        let depth = format!("cut.depth={} m", 0.97 * critical);
        let run = bench.json(&arguments(
            &["run", "robot-wall"],
            &[law, plant, rig, &[&depth]],
        ));
        let (measured, predicted) = (number(&run["modulus"]), number(&solved(&depth)["modulus"]));
        assert!(
            (measured - predicted).abs() < 0.005,
            "{law:?} {rig:?}: {measured} and {predicted}"
        );
    }
}

#[test]
fn a_timeline_switches_and_tunes_the_law_and_the_recording_replays() {
    let bench = bench!();
    let events = r#"event=[{ at = "0.8 s", set = { "support.law" = "damper" } },
        { at = "1.4 s", set = { "support.damper.damping_ratio" = 1 } },
        { at = "2 s", set = { "support.law" = "delayed" } }]"#;
    let settings: &[&str] = &[
        DAMPER[1],
        DELAYED[1],
        events,
        "cut.depth=1.2 mm",
        "limits.slew=60 N/ms",
    ];
    let run = bench.json(&arguments(&["run", "robot-wall"], &[settings]));
    let verdicts = run["segments"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| &it["verdict"]);
    assert_eq!(verdicts.collect::<Vec<_>>(), ["stable"; 4], "{run}");
    assert_eq!(
        bench.json(&["replay", run["recording"].as_str().unwrap()])["identical"],
        true
    );
}

#[test]
fn matrices_are_read_as_matlab_and_python_write_them() {
    let bench = bench!();
    let modulus = |table: &str| {
        let settings = [OWN[0], &format!("support.state_space={table}")];
        number(
            &bench.json(&arguments(
                &["stability", "robot-wall", "--tolerance", "1e-2"],
                &[&settings],
            ))["modulus"],
        )
    };
    bench.write("python.json", r#"{"A": [[0, 0], [1, 0]], "B": [[1], [0]], "C": [[1e5, 3e5]], "D": [[-2e5]], "dt": 0.00025}"#);
    bench.write(
        "matlab.json",
        r#"{"a":[[0,0],[1,0]],"b":[1,0],"c":[100000,300000],"d":-200000,"Ts":0.00025}"#,
    );
    bench.write("law.mat", include_bytes!("../data/law.mat"));
    bench.write("law.npz", include_bytes!("../data/law.npz"));
    let written = modulus(
        r#"{ period = "250 us", A = "[0 0; 1 0]", B = "[1;0]", C = "[1e5 3e5]", D = -2e5 }"#,
    );
    for file in ["python.json", "matlab.json", "law.mat", "law.npz"] {
        assert_eq!(
            modulus(&format!("{{ file = \"{file}\" }}")),
            written,
            "{file}"
        );
    }
}

#[test]
fn a_law_that_cannot_run_is_refused_before_arming() {
    let bench = bench!();
    bench.write(
        "continuous.json",
        r#"{"A": -900, "B": 1, "C": 1, "D": 0, "Ts": 0}"#,
    );
    bench.write(
        "slow.json",
        r#"{"A": 0, "B": 1, "C": 1, "D": 0, "Ts": 0.001}"#,
    );
    bench.write("nan.json", r#"{"A": [[null]], "B": 1, "C": 1, "D": 0}"#);
    let later = r#"event=[{ at = "1 s", set = { "support.law" = "state-space" } }]"#;
    let cases: [(&[&str], &str); 13] = [
        (
            &[OWN[0], "support.state_space.d=-5e5"],
            "unstable by itself",
        ),
        (&[later, "support.state_space.d=-5e5"], "unstable by itself"),
        (
            &[OWN[0], OWN[1], "support.state_space.a=1.01"],
            "outside the unit circle",
        ),
        (
            &[DELAYED[0], DELAYED[1], "support.delayed.damping_ratio=8"],
            "unstable by itself",
        ),
        (&["support.gain=1.5"], "unstable by itself"),
        (&[OWN[0]], "needs [support.state_space]"),
        (
            &[OWN[1], "support.state_space.b=[1, 2]"],
            "is 1 by 2, but must be 1 by 1",
        ),
        (&["support.state_space.file=continuous.json"], "c2d"),
        (&["support.state_space.file=nan.json"], "no finite number"),
        (
            &["support.state_space={ file = \"slow.json\", period = \"2 ms\" }"],
            "made for a period of 1 ms",
        ),
        (
            &[DAMPER[0], "support.damper.period=300 us"],
            "not a whole number of samples",
        ),
        (&[DELAYED[0], "cut.speed=60 rpm"], "from 2 to 400"),
        (&["support.direction=[\"y\", \"y\"]"], "two different ones"),
    ];
    for (settings, expected) in cases {
        let refusal = bench.refusal(&arguments(&["run", "robot-wall"], &[settings]));
        assert!(refusal.contains(expected), "{settings:?}: {refusal}");
    }
}
