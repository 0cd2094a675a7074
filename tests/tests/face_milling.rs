//! `clamp`, `deflection` and `oblique`, and what they add to `run` and `lobes`.

use std::f64::consts::{PI, TAU};
use std::fmt::Write;

use end_to_end::{Bench, bench};
use serde_json::Value;

#[track_caller]
fn assert_close(ours: &Value, expected: f64, tolerance: f64) {
    let ours = ours.as_f64().expect("a number");
    assert!(
        (ours / expected - 1.0).abs() < tolerance,
        "{ours} is not {expected}"
    );
}

#[track_caller]
fn assert_refused(bench: &Bench, args: &[&str], words: &str) {
    let message = bench.refusal(args);
    let message = message.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(message.contains(words), "{message}");
}

fn names(ranking: &Value) -> Vec<&str> {
    let ranking = ranking.as_array().unwrap().iter();
    ranking.map(|it| it["name"].as_str().unwrap()).collect()
}

#[test]
fn oblique_gives_the_papers_radii_and_inclination() {
    let bench = bench!();
    for (tilt, radius) in [("0 deg", 0.1265), ("45 deg", 0.05576)] {
        let args = [
            "oblique",
            "--diameter",
            "30 mm",
            "--inclination",
            "19 deg",
            "--tilt",
            tilt,
        ];
        assert_close(&bench.json(&args)["radius_m"], radius, 2e-4);
    }
    let gear = bench.json(&["oblique", "gear-flank"]);
    assert_close(&gear["inclination_rad"], 19_f64.to_radians(), 1e-12);
    let count = |cutter: &str| gear["plan"][cutter]["pass_count"].as_u64().unwrap();
    assert!(count("oblique") < count("cylindrical") / 2);
    let rows = bench.read("results/gear-flank.csv").lines().count() as u64;
    assert_eq!(rows, 1 + count("oblique") + count("cylindrical"));
}

#[test]
fn oblique_plans_a_table_and_refuses_its_hollow_side() {
    let bench = bench!();
    let mut table = "x (mm);y (mm)\n".to_owned();
    for index in -30..=30 {
        let (sin, cos) = (f64::from(index) / 100.0).sin_cos();
        writeln!(table, "{:.3};{:.3}", 80.0 * sin, 80.0 * cos).unwrap();
    }
    bench.write("arc.csv", table.replace('.', ","));
    let args = ["oblique", "--diameter", "30 mm", "--profile", "arc.csv"];
    // 15 mm / tan²λ is 83.3 mm at 23°, and 79.3 mm at 23.5°.
    assert_close(
        &bench.json(&args)["inclination_rad"],
        23_f64.to_radians(),
        1e-12,
    );
    assert_refused(
        &bench,
        &[&args[..], &["--metal", "above"]].concat(),
        "concave",
    );
    assert_refused(
        &bench,
        &[&args[..], &["--inclination", "30 deg"]].concat(),
        "gouges",
    );
    let closed = [
        "oblique",
        "--diameter",
        "30 mm",
        "--inclination",
        "50 deg",
        "--tilt",
        "45 deg",
    ];
    assert_refused(&bench, &closed, "below 40.00 deg");
}

#[test]
fn deflection_predicts_the_printed_tables_from_the_calibrated_cell() {
    let result = bench!().json(&["deflection", "wear-deflection"]);
    assert_close(&result["measurements"][0]["modelled_m"], -19.5e-6, 1e-9);
    for (varied, key, value, printed) in [
        ("depth", "depth_m", 4e-3, -77.9),
        ("lead_angle", "lead_angle_rad", 45_f64.to_radians(), -4.8),
        ("lead_angle", "lead_angle_rad", 75_f64.to_radians(), -30.2),
        ("overhang", "overhang_m", 0.05, 9.0),
        ("overhang", "overhang_m", 0.4, -126.8),
    ] {
        let mut cases = result["variations"].as_array().unwrap().iter();
        let case = cases
            .find(|it| it["varied"] == varied && (it[key].as_f64().unwrap() - value).abs() < 1e-9);
        assert_close(
            &case.unwrap()["points"][8]["increase_m"],
            printed * 1e-6,
            0.025,
        );
    }
}

#[test]
fn deflection_fits_load_tests_and_refuses_the_wrong_sign() {
    let bench = bench!();
    let set = |setting| ["deflection", "wear-deflection", "--set", setting];
    let fitted = bench.json(&set("machine.angular_compliance="));
    assert_close(
        &fitted["angular_compliance_rad_per_n_m"]["used"],
        3.484e-6,
        1e-3,
    );
    assert_refused(&bench, &set("measurement.0.increase=19.5 um"), "digs in");
    assert_refused(&bench, &set("cut.width=201 mm"), "cut.width");
}

/// The largest displacement of a quasi-static mode under one tooth with a `land` in m.
fn worn_deflection(land: f64) -> f64 {
    let width = 0.41 * land + 0.59 * 0.5e-4 * (1.0 - (-2.0 * land / 1e-4).exp());
    let (sin, cos) = 60_f64.to_radians().sin_cos();
    (420e6 * 1e-4 + 461e6 * width / sin) * 0.5e-3 * cos / 2e7
}

#[test]
fn flank_wear_grows_during_a_run() {
    // One tooth in a slot peaks at mid-arc. A damped mode follows it without ringing.
    let bench = bench!();
    let slow = "cut.teeth=1|cut.speed=1200 rpm|cut.radial_immersion=1|plant.mode.0.damping_ratio=0.7|\
        loop.duration=0.8 s|loop.disturbance=0|cut.loss_of_contact=false";
    for (settings, land) in [
        ("cut.wear.rate=0", 0.0),
        ("cut.wear.rate=0|cut.wear.land=0.5 mm", 0.5e-3),
        // The last tooth is at mid-arc after 15¼ turns.
        ("cut.wear.rate=0.4 mm/s", 0.4e-3 * 0.7625),
        ("cut.wear.rate=0.4 mm/s|cut.emulate=false", 0.4e-3 * 0.7625),
    ] {
        let mut args = vec!["run", "worn-tool", "--io", "plant"];
        args.extend(
            slow.split('|')
                .chain(settings.split('|'))
                .flat_map(|it| ["--set", it]),
        );
        assert_close(
            &bench.json(&args)["peak_displacement_m"],
            worn_deflection(land),
            0.01,
        );
    }
}

const STUDY: &str = r#"
[cut]
diameter = "44 mm"
teeth = 4
speed = "1300 rpm"
feed_rate = "600 mm/min"
depth = "1 mm"
kd = "2000 N/mm^2"
mu2 = 0.4
mu3 = 0.66

[part]
length = "80 mm"
positions = ["0 mm", "80 mm"]
points = ["1", "2"]

[[zone]]
name = "middle"
from = "30 mm"
to = "45 mm"
"#;

const SHAPE: f64 = 0.02;
const DAMPING: f64 = 0.02;

fn clamping(name: &str, frequency: f64) -> String {
    format!(
        "[[clamping]]\nname = \"{name}\"\n\
         mode = [{{ frequency = \"{frequency} Hz\", damping_ratio = {DAMPING}, z = [{SHAPE}, {SHAPE}] }}]\n"
    )
}

/// The angular frequency and amplitude of each harmonic that four teeth in a slot force on one
/// mode along z, at kd = 5800 N/mm²: the Fourier series of `|sin| + |cos|` times the receptance.
fn harmonics(frequency: f64, rpm: f64) -> impl Iterator<Item = (f64, f64)> {
    (1..=20).map(f64::from).map(move |order| {
        let (omega, natural) = (TAU * order * rpm / 15.0, TAU * frequency);
        let force =
            5.8e9 * 0.66 * 1e-3 * (0.6 / 5200.0) * 8.0 / (PI * (16.0 * order * order - 1.0));
        let stiffness = (natural * natural - omega * omega).hypot(2.0 * DAMPING * natural * omega);
        (omega, force * SHAPE * SHAPE / stiffness)
    })
}

fn forced_rms(frequency: f64, rpm: f64) -> f64 {
    harmonics(frequency, rpm)
        .map(|(_, size)| size * size / 2.0)
        .sum::<f64>()
        .sqrt()
}

#[test]
fn clamp_recovers_kd_and_the_ranking_from_a_synthetic_record() {
    let bench = bench!();
    // The cutter meets the part at 1.5 s, so the zone lasts from 6.7 to 8.2 s. Elsewhere the
    // record is three times as loud, and throughout it has a bias and a slow sway.
    let mut record = "# synthetic\nTime (s),A1 (g)\n".to_owned();
    for time in (0..50_000).map(|index| f64::from(index) * 2e-4) {
        let tones = harmonics(251.4, 1300.0)
            .map(|(omega, size)| size * omega * omega * (omega * time).cos());
        let loudness = 1.0 + 2.0 * (((time - 7.45).abs() - 0.9) * 2.0).clamp(0.0, 1.0);
        let value = loudness * tones.sum::<f64>() / 9.80665 + 1.0 + 0.01 * (TAU * 3.0 * time).sin();
        writeln!(record, "{time:.4},{value:.8}").unwrap();
    }
    bench.write("pass.csv", record);
    let modes = [
        ("nominal", 251.4),
        ("loose", 180.0),
        ("=tight", 300.0),
        ("twin", 300.2),
    ];
    let calibration = "[calibration]\nclamping = \"nominal\"\n\
        measurement = [{ zone = \"middle\", record = \"pass.csv\", start = \"1.5 s\" }]\n";
    let clampings = modes
        .map(|(name, frequency)| clamping(name, frequency))
        .concat();
    bench.write("study.toml", [STUDY, calibration, &clampings].concat());

    let result = bench.json(&["clamp", "study.toml"]);
    assert_close(&result["kd_pa"], 5.8e9, 0.005);
    assert_eq!(
        result["calibration"]["held"],
        serde_json::json!(["mu2", "mu3"])
    );
    let mut expected = modes.map(|(name, frequency)| (name, forced_rms(frequency, 1300.0)));
    expected.sort_by(|a, b| a.1.total_cmp(&b.1));
    assert_eq!(names(&result["ranking"]), expected.map(|it| it.0));
    for (index, (name, rms)) in expected.into_iter().enumerate() {
        let standing = &result["zones"][0]["ranking"][index];
        assert_close(&standing["rms_m"], rms, 0.01);
        let tied = !standing["too_close_to"].as_array().unwrap().is_empty();
        assert_eq!(tied, ["=tight", "twin"].contains(&name));
    }
    assert!(bench.read("results/study.csv").contains(",'=tight,"));

    let set = |setting| ["clamp", "study.toml", "--set", setting];
    assert_refused(
        &bench,
        &set("calibration.fit=[\"kd\", \"mu3\"]"),
        "cannot fix 2",
    );
    assert_refused(
        &bench,
        &set("calibration.measurement.0.start=4 s"),
        "must cover the zone",
    );
    assert_refused(
        &bench,
        &set("part.length=90 mm"),
        "the modes cover 0.0 to 80.0 mm",
    );
}

#[test]
fn clamp_ranks_spindle_speeds() {
    let bench = bench!();
    bench.write("study.toml", [STUDY, &clamping("nominal", 251.4)].concat());
    let result = bench.json(&["clamp", "study.toml", "--speeds", "1250:1850:4"]);
    let mut speeds = [1250.0, 1450.0, 1650.0, 1850.0];
    speeds.sort_by(|a, b| forced_rms(251.4, *a).total_cmp(&forced_rms(251.4, *b)));
    assert_eq!(
        names(&result["ranking"]),
        speeds.map(|rpm| format!("{rpm} rpm"))
    );
}

#[test]
fn clamp_reads_what_modes_identifies() {
    let bench = bench!();
    let mut curve = "Frequency (Hz),Real (m/N),Imaginary (m/N)\n".to_owned();
    for frequency in (200..800).map(|line| f64::from(line) / 2.0) {
        let (omega, natural) = (TAU * frequency, TAU * 251.4);
        let (real, imaginary) = (
            natural * natural - omega * omega,
            2.0 * DAMPING * natural * omega,
        );
        let scale = SHAPE * SHAPE / (real * real + imaginary * imaginary);
        writeln!(
            curve,
            "{frequency},{:.6e},{:.6e}",
            real * scale,
            -imaginary * scale
        )
        .unwrap();
    }
    bench.write("a.csv", &curve);
    bench.write("b.csv", &curve);
    for (points, warnings) in [("1z,2z/1z", 0), ("1z,2z", 1)] {
        let modes = bench.json(&["modes", "a.csv", "b.csv", "--points", points]);
        bench.write("modes.json", modes.to_string());
        bench.write(
            "study.toml",
            [
                STUDY,
                "[[clamping]]\nname = \"measured\"\nfile = \"modes.json\"\n",
            ]
            .concat(),
        );
        let result = bench.json(&["clamp", "study.toml", "--set", "cut.kd=5800 N/mm^2"]);
        assert_close(
            &result["ranking"][0]["rms_m"],
            forced_rms(251.4, 1300.0),
            0.01,
        );
        assert_eq!(result["warnings"].as_array().unwrap().len(), warnings);
    }
    let stray = [
        "clamp",
        "study.toml",
        "--set",
        "part.points=[\"1\", \"A2\"]",
    ];
    assert_refused(&bench, &stray, "point `A2`");
}

#[test]
fn the_clamping_preset_runs_and_writes_a_plant() {
    let bench = bench!();
    let quick = "cut.feed_rate=20 m/min|calibration=|tool=|ranking.frequency_uncertainty=0";
    let mut args = vec!["clamp", "clamping", "--only", "90 Nm"];
    args.extend(quick.split('|').flat_map(|it| ["--set", it]));
    assert_eq!(bench.json(&args)["zones"].as_array().unwrap().len(), 5);
    let described = bench
        .run(&["init", "--check", "results/clamping.plant.toml"])
        .exits(0);
    assert!(described.stdout.contains("187.8"), "{}", described.stdout);
}

#[test]
fn lobes_scale_with_the_shape_along_the_part() {
    // With one mode, the critical depth goes inversely with the square of its shape.
    let bench = bench!();
    let depth = |position: &str| {
        let position = format!("plant.position={position}");
        let settings = ["plant.path.mode.1=", "support=", "event=", &position];
        let mut args = vec!["lobes", "long-part", "--speeds", "8000:9000:2"];
        args.extend(settings.into_iter().flat_map(|setting| ["--set", setting]));
        bench.json(&args)["boundary"][0]["critical_depth_m"].clone()
    };
    let middle = depth("500 mm").as_f64().unwrap();
    assert_close(&depth("125 mm"), middle * (1.2_f64 / 0.55).powi(2), 1e-3);
    let outside = [
        "lobes",
        "long-part",
        "--speeds",
        "8000:9000:2",
        "--set",
        "plant.position=2 m",
    ];
    assert_refused(&bench, &outside, "the modes cover 0.0 to 1000.0 mm");
}

#[test]
fn a_run_moves_along_the_part() {
    let bench = bench!();
    let verdicts = |support: &str| {
        let result = bench.json(&["run", "long-part", "--io", "plant", "--set", support]);
        let segments = result["segments"].as_array().unwrap().iter();
        segments
            .map(|segment| segment["verdict"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        verdicts("support.enabled=false")[..2],
        ["stable", "chatter"]
    );
    assert_eq!(verdicts("support.enabled=true"), ["stable"; 3]);
}
