//! A support along a part: the tool travels, and the modes change. All walls are synthetic.

use end_to_end::{Bench, bench};
use serde_json::Value;

const AT_ONE_SPEED: [&str; 4] = ["--speeds", "6000:6000:1", "--frequency-uncertainty", "3%"];

fn stretches<'a>(run: &'a Value, verdict: &str) -> Vec<&'a Value> {
    let all = run["pass"]["stretches"].as_array().unwrap().iter();
    all.filter(|stretch| stretch["verdict"] == verdict)
        .collect()
}

fn run(bench: &Bench, setup: &str, keys: &[&str]) -> Value {
    let keys = keys.iter().flat_map(|key| ["--set", key]);
    let command = ["run", setup, "--io", "plant", "--json"];
    (bench.run(&Vec::from_iter(command.into_iter().chain(keys)))).json()
}

#[test]
fn a_tuned_pass_is_free_of_chatter_at_6_mm_with_the_frequencies_3_percent_off() {
    let bench = bench!();
    let tuned = bench.json(
        &[
            &["tune", "robot-pass", "--law", "robust"],
            &AT_ONE_SPEED[..],
        ]
        .concat(),
    );
    assert_eq!(tuned["trial"]["depth_m"], 6e-3, "{tuned}");
    let setup = tuned["setup"].as_str().unwrap();
    let low = run(&bench, setup, &["simulation.frequency_error=-0.03"]);
    // The machine feeds a fifth faster than it was told to, and its scale says so.
    let high = [
        "simulation.frequency_error=0.03",
        "simulation.feed_error=0.2",
        "robot.feed_resolution=1 um",
    ];
    let high = run(&bench, setup, &high);
    for run in [&low, &high] {
        assert_eq!(
            (&run["verdict"], stretches(run, "stable").len()),
            (&"stable".into(), 80),
            "{run}"
        );
        assert_eq!(run["segments"].as_array().unwrap().len(), 1);
        // A change of law leaves no bump: none changes the chip by a fiftieth.
        let changes = stretches(run, "stable")
            .into_iter()
            .skip(1)
            .map(|stretch| stretch["chatter_m"].as_f64().unwrap());
        assert!(changes.fold(0.0, f64::max) < 64e-6 / 50.0, "{run}");
    }
    // 400 mm at 16 mm/s, and at 19.2 mm/s.
    let sooner = low["duration_s"].as_f64().unwrap() - high["duration_s"].as_f64().unwrap();
    assert!((sooner - (25.0 - 25.0 / 1.2)).abs() < 0.15, "{sooner}");
    assert_eq!(
        bench.json(&["replay", low["recording"].as_str().unwrap()])["identical"],
        true
    );
}

#[test]
fn chatter_is_found_where_the_lobes_of_the_pass_have_it() {
    let (bench, keys) = (
        bench!(),
        [
            "cut.depth=2 mm",
            "plant.position=50 mm",
            "cut.on_chatter=continue",
        ],
    );
    let set = keys.iter().flat_map(|key| ["--set", key]);
    let lobes = bench.json(&Vec::from_iter(
        ["lobes", "robot-pass", "--speeds", "6000:6000:1"]
            .into_iter()
            .chain(set),
    ));
    let numbers = |list: &Value| {
        Vec::from_iter(
            list.as_array()
                .unwrap()
                .iter()
                .map(|number| number.as_f64().unwrap()),
        )
    };
    let (positions, limits) = (
        numbers(&lobes["pass"]["positions_m"]),
        numbers(&lobes["pass"]["critical_depth_m"][0]),
    );
    let run = run(&bench, "robot-pass", &keys);
    assert_eq!(run["verdict"], "chatter");
    let mut compared = [0, 0];
    // Chatter takes a while to grow and to die, so the places next to a change are left out.
    for (position, limits) in positions[2..].iter().zip(limits.windows(3)) {
        let (all, near) = (limits.iter(), |verdict| {
            stretches(&run, verdict).iter().any(|stretch| {
                stretch["from_m"].as_f64() <= Some(*position)
                    && stretch["to_m"].as_f64() >= Some(*position)
            })
        });
        if all.clone().all(|limit| *limit < 0.8 * 2e-3) {
            assert!(near("chatter"), "{position}: {run}");
            compared[0] += 1;
        } else if all.clone().all(|limit| *limit > 1.2 * 2e-3) {
            assert!(near("stable"), "{position}: {run}");
            compared[1] += 1;
        }
    }
    assert!(
        compared[0] > 0 && compared[1] > 0,
        "{compared:?} of {limits:?}"
    );
}

#[test]
fn a_pass_that_cannot_be_is_refused() {
    for (setup, key, expected) in [
        (
            "robot-wall",
            "plant.travel=true",
            "only a plant with [plant.path]",
        ),
        (
            "robot-wall",
            "sensor.position=10 mm",
            "at_support and at_sensor",
        ),
        (
            "robot-pass",
            "support.position=450 mm",
            "cover 0.0 to 400.0 mm",
        ),
        (
            "robot-pass",
            "plant.path.mode.0.end_frequency=9 Hz",
            "must be from",
        ),
        (
            "robot-pass",
            "event=[{ at = '1 s', set = { 'plant.position' = '90 mm' } }]",
            "cannot jump",
        ),
        ("dummy-tool", "plant.mode.0.at_sensor=0.5", "emulated cut"),
    ] {
        let refusal = bench!().refusal(&["run", setup, "--set", key]);
        assert!(refusal.contains(expected), "{key}: {refusal}");
    }
}

#[test]
fn chatter_is_not_missed_on_a_short_pass_or_by_a_sensor_near_the_clamp() {
    let bench = bench!();
    let wall = "plant.path={ positions = ['0 mm', '50 mm', '70 mm'], \
        mode = [{ frequency = '235 Hz', damping_ratio = 0.015, y = [0.7, 0.65, 0.02] }] }";
    let bare = ["robot=", "support=", "cut.speed=7500 rpm", wall];
    for keys in [
        &["loop.duration=1 s"][..],
        &["loop.duration=1 s", "sensor.position=70 mm"],
        &[
            "loop.duration=3 s",
            "plant.position=30 mm",
            "cut.depth=12 mm",
        ],
    ] {
        let run = run(&bench, "robot-pass", &[&bare[..], keys].concat());
        assert_eq!(run["verdict"], "chatter", "{run}");
        let warns = run["warnings"].to_string().contains("35.0 times as far");
        assert_eq!(warns, keys.contains(&"sensor.position=70 mm"), "{run}");
    }
}

#[test]
fn a_small_proof_mass_is_neither_blamed_nor_driven_to_its_stops_by_the_check() {
    let weak = run(&bench!(), "proof-mass", &["limits.force=8 N"]);
    assert!(weak["fault"].is_null(), "{weak}");
    let short = run(
        &bench!(),
        "proof-mass",
        &["actuator.proof_mass.stroke=0.1 mm"],
    );
    assert_eq!(short["preflight"]["passed"], true, "{short}");
}
