use std::f64::consts::{PI, TAU};
use std::fmt::Write;

use end_to_end::{Bench, bench, repository};
use lab::config::{Document, Setup};
use lab::data::modal::Stored;
use serde_json::Value;

use crate::{Random, assert_says, assert_within, list, number};

/// Frequency in Hz, damping ratio and the product of the shapes at response and force in 1/kg.
type Mode = (f64, f64, f64);

const TOOL: [Mode; 2] = [(640.0, 0.03, 2.0), (1500.0, 0.015, 8.0)];

/// The real and imaginary receptance.
fn receptance(modes: &[Mode], frequency: f64) -> (f64, f64) {
    modes.iter().fold(
        (0.0, 0.0),
        |(real, imaginary), (natural, damping, constant)| {
            let (a, b) = (
                natural * natural - frequency * frequency,
                2.0 * damping * natural * frequency,
            );
            let size = constant / (TAU * TAU * (a * a + b * b));
            (real + size * a, imaginary - size * b)
        },
    )
}

/// A table up to 2.5 kHz, with `cells` made from ω and the receptance.
fn table(header: &str, modes: &[Mode], mut cells: impl FnMut(f64, f64, f64) -> [f64; 2]) -> String {
    (1..=500).map(|line| 5.0 * f64::from(line)).fold(
        format!("Frequency [Hz],{header}\n"),
        |text, frequency| {
            let (real, imaginary) = receptance(modes, frequency);
            let [first, second] = cells(TAU * frequency, real, imaginary);
            text + &format!("{frequency},{first:e},{second:e}\n")
        },
    )
}

fn plain(modes: &[Mode]) -> String {
    table("Real [m/N],Imag [m/N]", modes, |_, real, imaginary| {
        [real, imaginary]
    })
}

#[track_caller]
fn assert_plant(found: &Value, expected: &[Mode], share: f64) {
    assert_eq!(list(&found["modes"]).len(), expected.len(), "{found}");
    assert_eq!(
        list(&found["plant"]["modes"]).len(),
        expected.len(),
        "{found}"
    );
    for (mode, &(frequency, damping, constant)) in
        list(&found["plant"]["modes"]).iter().zip(expected)
    {
        assert_within(number(&mode["frequency_hz"]), frequency, 0.05 * share);
        assert_within(number(&mode["damping_ratio"]), damping, share);
        assert_within(number(&mode["mass_kg"]), 1.0 / constant, share);
    }
}

#[track_caller]
fn assert_no_mass(bench: &Bench, args: &[&str], words: &str) {
    let found = bench.json(&[&["modes"], args].concat());
    assert_within(number(&found["modes"][1]["frequency_hz"]), 1500.0, 1e-3);
    assert!(found["plant"].is_null() && found["files"]["settings"].is_null());
    assert_says(&found["warnings"].to_string(), words);
}

#[test]
fn every_form_of_a_frequency_response_gives_the_same_plant() {
    let forms = [
        plain(&TOOL),
        table(
            "Re [mm/s/N],Im [mm/s/N]",
            &TOOL,
            |omega, real, imaginary| [-1e3 * omega * imaginary, 1e3 * omega * real],
        ),
        table(
            "real (g/N),imaginary (g/N)",
            &TOOL,
            |omega, real, imaginary| [real, imaginary].map(|part| -omega * omega * part / 9.80665),
        ),
        table(
            "Magnitude [um/N],Phase [deg]",
            &TOOL,
            |_, real, imaginary| {
                [
                    1e6 * real.hypot(imaginary),
                    imaginary.atan2(real).to_degrees(),
                ]
            },
        ),
        table("Real [m/N],Imag [m/N]", &TOOL, |_, real, imaginary| {
            [-real, -imaginary]
        }),
    ];
    let bench = bench!();
    for form in forms {
        bench.write("a.csv", form);
        assert_plant(&bench.json(&["modes", "a.csv"]), &TOOL, 1e-4);
    }
}

#[test]
fn the_written_plant_rebuilds_a_matrix_of_coupled_curves() {
    let shapes = [[1.2, 0.6], [-1.0, 2.5]];
    let between = |i: usize, j: usize| {
        [0, 1].map(|mode| {
            (
                TOOL[mode].0,
                TOOL[mode].1,
                shapes[mode][i] * shapes[mode][j],
            )
        })
    };
    let links = [(0, 0), (0, 1), (1, 0), (1, 1)];
    let bench = bench!();
    links
        .iter()
        .for_each(|&(i, j)| bench.write(&format!("{i}{j}"), plain(&between(i, j))));
    let found = bench.json(&["modes", "00", "01", "10", "11", "--points", "x,x/y,y/x,y"]);
    let setup = Setup::new(
        Document::open(bench.path(found["files"]["settings"].as_str().unwrap())).unwrap(),
    )
    .unwrap();
    for (i, j) in links {
        let modes = setup.model().structure.modes;
        let written: Vec<Mode> = modes
            .iter()
            .map(|mode| {
                (
                    mode.frequency(),
                    mode.damping_ratio(),
                    mode.shape.0[i] * mode.shape.0[j] / mode.mass,
                )
            })
            .collect();
        for frequency in [100.0, 640.0, 1000.0, 1490.0] {
            let (rebuilt, measured) = (
                receptance(&written, frequency),
                receptance(&between(i, j), frequency),
            );
            assert!(
                (rebuilt.0 - measured.0).hypot(rebuilt.1 - measured.1)
                    < 1e-4 * measured.0.hypot(measured.1)
            );
        }
    }
}

#[test]
fn a_roving_sensor_gives_shapes_and_a_plant_at_any_of_its_points() {
    let bench = bench!();
    bench.write("1", plain(&TOOL));
    bench.write("2", plain(&[(640.0, 0.03, -1.0), (1500.0, 0.015, 12.0)]));
    let found = bench.json(&[
        "modes",
        "1",
        "2",
        "--points",
        "root:z,tip:-z/root:z",
        "--at",
        "tip",
    ]);
    assert_plant(&found, &[(640.0, 0.03, 0.5), (1500.0, 0.015, 18.0)], 1e-4);
    let stored = Stored::read(&bench.path(found["files"]["result"].as_str().unwrap())).unwrap();
    let tip = &stored.modes[1].shape[1];
    assert_eq!(tip.node, "tip");
    assert_within(tip.value_per_sqrt_kg, -12.0 / 8f64.sqrt(), 1e-4);
    assert_no_mass(&bench, &["1", "2"], "--points");
    assert_no_mass(&bench, &["2"], "negative sign");
}

#[test]
fn unknown_or_wrong_units_give_poles_but_no_mass() {
    let bench = bench!();
    bench.write(
        "a.csv",
        table("Real,Imag", &TOOL, |_, real, imaginary| [real, imaginary]),
    );
    assert_no_mass(&bench, &["a.csv"], "units are unknown");
    assert_no_mass(
        &bench,
        &["a.csv", "--unit", "m/s/N"],
        "not that of mobility",
    );
    let mislabelled = bench.run(&["modes", "a.csv", "--unit", "m/s^2/N"]);
    assert_says(&mislabelled.stderr, "check the unit");
    assert_plant(
        &bench.json(&["modes", "a.csv", "--unit", "m/N"]),
        &TOOL,
        1e-4,
    );
}

#[test]
fn a_delay_between_the_channels_is_pointed_out_and_can_be_taken_out() {
    let bench = bench!();
    let delayed = |omega: f64, real: f64, imaginary: f64| {
        [real.hypot(imaginary), imaginary.atan2(real) - omega * 5e-5]
    };
    bench.write(
        "a.csv",
        table("Magnitude [m/N],Phase [rad]", &TOOL, delayed),
    );
    assert_says(&bench.run(&["modes", "a.csv"]).stderr, "add it to --delay");
    assert_plant(
        &bench.json(&["modes", "a.csv", "--delay=50 us"]),
        &TOOL,
        1e-4,
    );
}

#[test]
fn stacked_curves_and_too_many_lines_are_refused() {
    let (bench, curve) = (bench!(), plain(&TOOL));
    bench.write("a.csv", curve.repeat(2));
    assert_says(
        &bench.refusal(&["modes", "a.csv"]),
        "the frequencies repeat",
    );
    let lines: String = (1..=120_000).map(|line| format!("{line},1,1\n")).collect();
    bench.write("a.csv", format!("Frequency [Hz],Real,Imag\n{lines}"));
    assert_says(&bench.refusal(&["modes", "a.csv"]), "narrow --band");
}

#[test]
fn noise_gives_no_pole_and_a_failed_check() {
    let (bench, mut random) = (bench!(), Random(5));
    bench.write(
        "a.csv",
        table("Real [m/N],Imag [m/N]", &[], |_, _, _| {
            [random.normal(), random.normal()]
        }),
    );
    let finished = bench.run(&["modes", "a.csv", "--json"]).exits(1);
    assert!(list(&finished.json()["modes"]).is_empty());
    assert_says(&finished.stderr, "no trustworthy pole");
}

/// A record in volts of blows, each a start and a height, by convolution with the impulse response.
fn hits(blows: &[(usize, f64)], length: usize, random: &mut Random) -> String {
    const RATE: f64 = 20_000.0;
    let (mut force, mut motion) = (vec![0.0; length], vec![0.0; length]);
    for (start, sample, height) in blows
        .iter()
        .flat_map(|&(start, height)| (0..7).map(move |sample| (start, sample, height)))
    {
        let push = height * (PI * (sample as f64 + 0.4) / 7.0).sin();
        force[start + sample] += push;
        for (later, motion) in motion[start + sample..].iter_mut().take(3000).enumerate() {
            for (frequency, damping, constant) in TOOL {
                let (time, damped) = (
                    later as f64 / RATE,
                    TAU * frequency * (1.0 - damping * damping).sqrt(),
                );
                *motion += push / RATE * constant / damped
                    * (-damping * TAU * frequency * time).exp()
                    * (damped * time).sin();
            }
        }
    }
    let mut text = "Time [s],Hammer [V],Probe [V]\n".to_owned();
    for (sample, (force, motion)) in force.iter().zip(motion).enumerate() {
        let volts = [
            (0.01 * force + 0.003 * random.normal()).min(2.0),
            0.4 + 2e4 * motion + 0.003 * random.normal(),
        ];
        writeln!(
            text,
            "{},{:.5},{:.5}",
            sample as f64 / RATE,
            volts[0],
            volts[1]
        )
        .unwrap();
    }
    text
}

const SENSORS: [&str; 2] = [
    "--sensitivity=hammer=10 mV/N",
    "--sensitivity=probe=50 um/V",
];

#[test]
fn noisy_hits_return_the_plant_without_the_flawed_ones() {
    let blows = [
        (300, 100.0),
        (3300, 120.0),
        (3420, 40.0),
        (6300, 90.0),
        (9300, 400.0),
        (12_300, 110.0),
        (15_300, 95.0),
    ];
    let bench = bench!();
    bench.write("a.csv", hits(&blows, 18_000, &mut Random(6)));
    let found = bench.json(&[&["modes", "a.csv"], &SENSORS[..]].concat());
    assert_plant(&found, &TOOL, 0.03);
    let flaws: Vec<_> = list(&found["curves"][0]["hits"])
        .iter()
        .map(|hit| hit["flaw"].as_str())
        .collect();
    assert_eq!(
        flaws,
        [None, Some("double-hit"), None, Some("overload"), None, None]
    );
    assert_says(
        &bench.read(found["files"]["plot"].as_str().unwrap()),
        "coherence under 0.9",
    );
    assert_no_mass(&bench, &["a.csv"], "--sensitivity");
}

#[test]
fn files_of_one_hit_each_are_averaged() {
    let (bench, mut random) = (bench!(), Random(7));
    ["1", "2", "3"]
        .iter()
        .for_each(|name| bench.write(name, hits(&[(100, 100.0)], 3000, &mut random)));
    let found = bench.json(&[&["modes", "1", "2", "3"], &SENSORS[..]].concat());
    assert_plant(&found, &TOOL, 0.03);
    assert!(number(&found["modes"][0]["coherence"]) > 0.99);
}

#[test]
fn one_point_is_not_taken_for_two_channels_of_a_record() {
    let bench = bench!();
    let record = hits(&[(100, 100.0)], 3000, &mut Random(7));
    let rows = record.lines().skip(1).map(|row| format!("{row},0.1\n"));
    bench.write(
        "a.csv",
        format!(
            "t [s],Hammer [N],X [um],Y [um]\n{}",
            rows.collect::<String>()
        ),
    );
    assert_says(
        &bench.refusal(&["modes", "a.csv", "--points=x"]),
        "one for each of the 2 curves",
    );
}

#[test]
fn a_copy_of_a_set_up_finds_its_profiles_and_simulates_the_new_modes() {
    let bench = bench!();
    bench.write("a.csv", plain(&TOOL));
    std::fs::copy(
        repository("hil-bench/crates/rig/src/profiles/EK1100.toml"),
        bench.path("coupler.toml"),
    )
    .unwrap();
    let rig = r#"
        loop = { period = "100 us", samples = 10 }
        limits = { force = "100 N", displacement = "100 um" }
        simulation.mode = [{ frequency = "99 Hz", damping_ratio = 0.1, mass = "1 kg" }]
        [bus]
        device = [{ profile = "coupler.toml" }, { profile = "EL3702" }, { profile = "EL4732" }]
        position_x = { device = 1, channel = 1, scale = "20 um/V" }
        force_x = { device = 2, channel = 1, scale = "20 N/V" }
    "#;
    bench.write("rig.toml", rig);
    let found = bench.json(&["modes", "a.csv", "--into=rig.toml"]);
    assert_says(&found["warnings"].to_string(), "[[simulation.mode]]");
    let copy = found["files"]["settings"].as_str().unwrap();
    let understood = bench.run(&["init", "--check", copy]).exits(0).stdout;
    assert!(
        understood.contains("640 Hz") && !understood.contains("99 Hz"),
        "{understood}"
    );

    let again = bench.json(&["modes", "a.csv", "--unit=V", "--overwrite"]);
    assert_says(
        &again["warnings"].to_string(),
        "a-modes.toml is left from an earlier result",
    );
}

#[test]
fn the_worked_example_runs_as_it_is_written() {
    let bench = bench!();
    std::os::unix::fs::symlink(repository("docs"), bench.path("docs")).unwrap();
    let page = bench.read("docs/hammer-to-run.md").replace("\\\n", "");
    let results: Vec<Value> = (page
        .lines()
        .filter_map(|line| line.strip_prefix("hil-bench ")))
    .map(|line| {
        let pieces = line.split('"').enumerate();
        let words = pieces.flat_map(|(index, piece)| {
            if index % 2 == 1 {
                vec![piece]
            } else {
                piece.split_whitespace().collect()
            }
        });
        bench.json(&words.collect::<Vec<_>>())
    })
    .collect();
    let [_, modes, fit, lobes, stability, chatter, stable] = &results[..] else {
        panic!("{results:?}")
    };

    // What scripts/synthetic-measurements.py put in.
    let truth = [
        (780.0, 0.03, 0.25),
        (820.0, 0.035, 0.28),
        (1450.0, 0.02, 0.12),
        (1520.0, 0.022, 0.13),
    ];
    assert_plant(
        modes,
        &truth.map(|(frequency, damping, mass)| (frequency, damping, 1.0 / mass)),
        0.01,
    );
    assert_eq!(
        (&modes["synthetic"], &fit["synthetic"]),
        (&true.into(), &true.into())
    );
    for (force, expected) in [("tangential", 8e8), ("radial", 2.4e8), ("axial", 1.2e8)] {
        let interval = &fit[force]["coefficient_n_per_m2"];
        assert!((number(&interval["lower"])..number(&interval["upper"])).contains(&expected));
    }
    assert!(
        list(&lobes["boundary"])
            .iter()
            .all(|point| number(&point["critical_depth_m"]) > 0.0)
    );
    assert_eq!(
        (stable["verdict"].as_str(), chatter["verdict"].as_str()),
        (Some("stable"), Some("chatter"))
    );
    // Theory leaves out the edge forces that come and go as the thin end of the chip lifts.
    let linear = ["--set", "cut.loss_of_contact=false"];
    let linear = bench.json(&[&["run", "results/slots-fit.toml"][..], &linear].concat());
    assert_within(
        number(&linear["modulus"]),
        number(&stability["modulus"]),
        0.02,
    );
    assert!(number(&chatter["modulus"]) > number(&linear["modulus"]));
}

/// A synthetic wall 400 mm long: each mode's frequency in Hz and its shape at a `position` in m.
fn wall(position: f64) -> [(f64, f64); 3] {
    let wave = |halves: f64| (halves * PI * position / 0.4).cos();
    [
        (300.0, 0.6 - 0.1 * wave(2.0)),
        (700.0, 0.8 * wave(1.0)),
        (1250.0, 0.9 * wave(2.0)),
    ]
}

#[test]
fn hits_along_a_part_give_its_path() {
    let bench = bench!();
    let positions = [0.0, 0.05, 0.11, 0.16, 0.2, 0.26, 0.3, 0.35, 0.4];
    // The sensor stands at the second point, or moves with the hammer.
    for sensor in [Some(1), None] {
        let (mut files, mut points) = (Vec::new(), Vec::new());
        for hammer in 0..positions.len() {
            let sensor = sensor.unwrap_or(hammer);
            let ends = wall(positions[hammer])
                .into_iter()
                .zip(wall(positions[sensor]));
            let modes: Vec<Mode> = ends
                .map(|(hit, read)| (hit.0, 0.02, hit.1 * read.1))
                .collect();
            files.push(format!("hit-{hammer}.csv"));
            bench.write(&files[hammer], plain(&modes));
            points.push(format!("{}y/{}y", sensor + 1, hammer + 1));
        }
        let points = format!("--points={}", points.join(","));
        let mut args = vec!["modes", &points, "--into", "robot-pass"];
        args.extend(files.iter().map(String::as_str));
        let refusal = bench.refusal(&[&args[..], &["--positions", "0:400 mm:8"]].concat());
        assert_says(&refusal, "one for each of the 9 points");
        args.extend([
            "--positions",
            "0:50 mm:2,110 mm,160 mm,200 mm,260 mm,300:400 mm:3",
        ]);
        let found = bench.json(&args);

        let written = bench.path(found["files"]["settings"].as_str().unwrap());
        let setup = Setup::new(Document::open(written).unwrap()).unwrap();
        let path = setup.model().part.path().unwrap();
        assert_eq!(
            (setup.model().pass(), path.modes().len()),
            (Some(0.0..0.4), 3),
            "{found}"
        );
        for (index, mode) in path.modes().iter().enumerate() {
            assert_within(mode.frequency, wall(0.0)[index].0, 1e-3);
            let sign = mode.shapes[0].0[1].signum();
            for (shape, position) in mode.shapes.iter().zip(positions) {
                let (shape, expected) = (sign * shape.0[1], wall(position)[index].1);
                // By itself, a driving point does not report a mode that is so near its node.
                let is_faint = sensor.is_none() && shape == 0.0 && expected.abs() < 0.15;
                assert!(
                    is_faint || (shape - expected).abs() < 0.01,
                    "{shape} for {expected}: {found}"
                );
            }
        }
    }
}
