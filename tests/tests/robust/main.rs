//! The robust law and the margins, as a user tunes and reads them. All walls are synthetic.

use std::process::Command;

use end_to_end::{Bench, Dice, bench, repository, seeded};
use serde_json::{Value, json};

fn case(name: &str) -> String {
    repository(&format!("tests/data/support/{name}.toml"))
        .display()
        .to_string()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

/// The frequency in Hz, the damping ratio and the stiffness in N/m of each mode along y.
type Wall = Vec<[f64; 3]>;

fn modes(key: &str, wall: &Wall) -> String {
    let each = wall.iter().map(|[frequency, damping, stiffness]| {
        format!("{{ direction = 'y', frequency = '{frequency} Hz', damping_ratio = {damping}, stiffness = '{stiffness} N/m' }}")
    });
    format!("{key}.mode=[{}]", each.collect::<Vec<_>>().join(", "))
}

/// What `tune` with these flags says of the law that it recommends, and the set-up that it writes.
fn tuned(bench: &Bench, flags: &[&str]) -> (Value, String) {
    let result = bench.json(&[&["tune", "--overwrite"], flags].concat());
    let laws = result["laws"].as_array().unwrap().iter();
    let best = laws.clone().find(|law| law["law"] == result["recommended"]);
    let best = best.unwrap_or_else(|| panic!("{flags:?}: {result}"));
    (best.clone(), result["setup"].as_str().unwrap().to_owned())
}

/// The lowest critical depth that `lobes` gives for `setup` on any of the `plants`.
fn worst_depth(bench: &Bench, setup: &[&str], speeds: &str, plants: &[Wall]) -> f64 {
    let lowest = |plant: &Wall| {
        let plant = modes("simulation", plant);
        let flags = [
            "--speeds",
            speeds,
            "--tolerance",
            "1e-2",
            "--max-depth",
            "50 mm",
            "--set",
            &plant,
        ];
        let lobes = bench.json(&[&["lobes", "--overwrite"], setup, &flags].concat());
        let points = lobes["boundary"].as_array().unwrap().iter();
        points
            .map(|point| point["critical_depth_m"].as_f64().unwrap_or(0.05))
            .fold(f64::INFINITY, f64::min)
    };
    plants.iter().map(lowest).fold(f64::INFINITY, f64::min)
}

/// `wall` with each frequency off by `error` either way, at the same masses.
fn corners(wall: &Wall, error: f64) -> Vec<Wall> {
    let corner = |signs: u32| {
        let shifted = |(place, [frequency, damping, stiffness]): (usize, &[f64; 3])| {
            let ratio = 1.0
                + if signs >> place & 1 == 1 {
                    error
                } else {
                    -error
                };
            [frequency * ratio, *damping, stiffness * ratio * ratio]
        };
        wall.iter().enumerate().map(shifted).collect()
    };
    (0..1 << wall.len()).map(corner).collect()
}

#[test]
fn the_default_law_rolls_off_and_keeps_its_factor_of_three() {
    let (bench, speeds) = (bench!(), "2100:8400:13");
    let (law, setup) = tuned(&bench, &["robot-wall", "--speeds", speeds]);
    assert_eq!(law["law"], "robust");
    let plants = corners(&vec![[100.0, 0.02, 1e6]], 0.05);
    let depth = worst_depth(&bench, &[&setup], speeds, &plants);
    assert!(
        depth >= 3.0 * worst_depth(&bench, &["robot-wall"], speeds, &plants),
        "{law}"
    );
    assert!(number(&law["margins"]["frequency"]) >= 0.1, "{law}");
    assert!((number(&law["deflection_ratio"]) - 1.0).abs() < 1e-6);
    // The mode that makes the damper shake the wall.
    let plant = modes("simulation", &vec![[100.0, 0.02, 1e6], [280.0, 0.015, 2e7]]);
    let run = bench.json(&["run", &setup, "--set", &plant]);
    assert_eq!(run["verdict"], "stable", "{run}");
    assert_eq!(
        bench.json(&["replay", run["recording"].as_str().unwrap()])["identical"],
        true
    );
}

#[test]
fn within_a_fifth_it_is_as_good_as_a_law_found_by_direct_search() {
    let (bench, speeds, free) = (bench!(), "2100:8400:61", case("two-modes-free-law"));
    let flags = [
        "--law",
        "robust",
        "--speeds",
        speeds,
        "--frequency-uncertainty",
        "20%",
    ];
    let (_, setup) = tuned(&bench, &[&[&*free], &flags[..]].concat());
    let plants = corners(
        &vec![[76.9, 0.02, 1_007_854.0], [155.3, 0.019, 1_475_055.0]],
        0.2,
    );
    let [ours, theirs] =
        [&setup, &free].map(|setup| worst_depth(&bench, &[setup], speeds, &plants));
    assert!(ours >= 0.9 * theirs, "{ours} against {theirs}");
}

#[test]
fn a_support_that_is_unstable_by_itself_is_given_its_true_frequency() {
    let result = bench!().json(&["stability", &case("unmodelled-mode")]);
    // From a time integration that was written apart from the product.
    assert!(
        (number(&result["chatter_frequency_hz"]) - 286.6).abs() < 0.1,
        "{result}"
    );
    assert_eq!(result["margins"], Value::Null);
}

#[test]
fn two_directions_get_a_robust_law_each() {
    let bench = bench!();
    let plant = "plant.mode=[{ shape = [0.3, 0.95, 0], frequency = '100 Hz', damping_ratio = 0.02, stiffness = '1e6 N/m' }, \
         { direction = 'x', frequency = '135 Hz', damping_ratio = 0.02, stiffness = '1e6 N/m' }]";
    let rig = [
        "--set",
        "robot=",
        "--set",
        "support.force=0 N",
        "--set",
        plant,
    ];
    let (law, setup) = tuned(
        &bench,
        &[
            &["robot-wall", "--law", "robust", "--speeds", "3000:6000:4"],
            &rig[..],
        ]
        .concat(),
    );
    assert!(number(&law["worst_depth_m"]) > 2e-3, "{law}");
    let run = bench.json(&["run", &setup, "--set", "simulation.frequency_error=0.05"]);
    assert_eq!(run["verdict"], "stable", "{run}");
}

#[test]
fn a_bank_whose_parts_do_not_fit_is_refused() {
    let bank = "support.robust={ washout = '9 Hz', frequencies = ['90 Hz'], damping_ratio = 0.4, gains = [1, 2, 3] }";
    for (key, expected) in [
        (bank, "needs 2 finite numbers"),
        ("support.law=robust", "`hil-bench tune` writes"),
    ] {
        let refusal = bench!().refusal(&["run", "robot-wall", "--set", key]);
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
#[ignore = "needs python-control"]
fn the_margins_are_those_of_python_control() {
    let bench = bench!();
    let two = case("two-modes-free-law");
    let (_, robust) = tuned(
        &bench,
        &[&two, "--law", "robust", "--speeds", "3000:6000:4"],
    );
    let proportional = repository("configs/robot-wall.toml").display().to_string();
    let cases = [&two, &robust, &proportional].map(|setup| {
        json!({ "setup": bench.path(setup), "margins": bench.json(&["stability", setup])["margins"] })
    });
    let output = Command::new("python3")
        .arg(repository("tests/tests/robust/margins.py"))
        .arg(json!(cases).to_string())
        .output();
    end_to_end::Finished::from(output.unwrap()).exits(0);
}

#[test]
#[ignore = "a campaign"]
fn on_fifty_walls_of_several_modes_it_is_stable_at_every_corner_and_twice_as_deep_as_p() {
    let mut ratios = seeded(50, |seed| {
        let (bench, mut dice, speeds) = (bench!(), Dice(seed, 0), "2100:8400:10");
        let (mut frequency, mut stiffness) = (dice.between(60.0, 150.0), dice.between(0.6e6, 2e6));
        let mut wall = Wall::new();
        for _ in 0..2 + seed % 3 {
            wall.push([frequency, dice.between(0.01, 0.03), stiffness]);
            frequency *= dice.between(1.3, 2.1);
            stiffness *= dice.between(1.0, 4.0);
        }
        let model = modes("plant", &wall);
        let flags = [
            "robot-wall",
            "--law",
            "robust",
            "--speeds",
            speeds,
            "--tolerance",
            "1e-2",
            "--set",
            &model,
        ];
        let (_, setup) = tuned(&bench, &flags);
        for plant in corners(&wall, 0.1) {
            let plant = modes("simulation", &plant);
            let alone = bench.json(&["stability", &setup, "--set", "cut=", "--set", &plant]);
            assert_eq!(alone["support"]["stable"], true, "seed {seed}: {plant}");
        }
        let plants = [wall];
        worst_depth(&bench, &[&setup], speeds, &plants)
            / worst_depth(&bench, &["robot-wall", "--set", &model], speeds, &plants)
    });
    ratios.sort_by(f64::total_cmp);
    println!("depths over those of P = 0.7: {ratios:.2?}");
    assert!(ratios[24] >= 2.0);
}

#[test]
#[ignore = "a campaign"]
fn after_calibrate_and_tune_a_wall_with_an_unknown_mode_runs() {
    let failures = seeded(200, |seed| {
        let (bench, mut dice) = (bench!(), Dice(seed, 0));
        let unknown = [
            dice.between(150.0, 700.0),
            dice.between(0.005, 0.02),
            1e6 * dice.between(3.0_f64.ln(), 50.0_f64.ln()).exp(),
        ];
        let plant = modes("simulation", &vec![[100.0, 0.02, 1e6], unknown]);
        let brief = ["--io", "plant", "--set", "loop.duration=1 s"];
        let calibration =
            bench.run(&[&["calibrate", "robot-wall", "--set", &plant], &brief[..]].concat());
        let flags = [
            "results/robot-wall-calibrated.toml",
            "--law",
            "robust",
            "--speeds",
            "4200:4200:1",
        ];
        let tuning = bench.run(&[&["tune"], &flags[..]].concat());
        let run = bench.run(&[
            "run",
            "results/robot-wall-calibrated-tune.toml",
            "--json",
            "--io",
            "plant",
        ]);
        let runs = run.status == Some(0) && run.json()["verdict"] == "stable";
        (!runs).then(|| {
            format!(
                "{unknown:?}: {} {} {} {}",
                calibration.stderr, tuning.stderr, run.stderr, run.stdout
            )
        })
    });
    let failures: Vec<_> = failures.into_iter().flatten().collect();
    println!("{} of 200 do not run: {failures:#?}", failures.len());
    assert!(failures.len() <= 10);
}
