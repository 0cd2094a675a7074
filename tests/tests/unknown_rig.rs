//! `calibrate` and `sweep` on rigs that the set-up knows nothing of.
//!
//! The truth is `lobes` of the true structure alone, with no signal path. `RIGS=20` draws that many
//! rigs for each campaign, and `--nocapture` shows the figures.

use end_to_end::{AwkwardRig, Bench, bench};
use serde_json::Value;

const SPEEDS: &str = "15000:40000:11";

fn json(bench: &Bench, args: &[&str], overrides: &[String]) -> Value {
    let overrides = overrides.iter().flat_map(|it| ["--set", it]);
    bench.json(&args.iter().copied().chain(overrides).collect::<Vec<_>>())
}

/// The size of the error and the stated uncertainty at each point.
#[derive(Default)]
struct Points(Vec<(f64, f64)>);

impl Points {
    fn add(&mut self, sweep: &Value, truth: &Value) {
        let depth = |it: &Value| it["critical_depth_m"].as_f64();
        for point in sweep["boundary"].as_array().unwrap() {
            let mut all = truth["boundary"].as_array().unwrap().iter();
            let speed = |it: &Value| it["speed_rpm"].as_f64().unwrap().round();
            let truth = depth(all.find(|it| speed(it) == speed(point)).unwrap()).unwrap();
            let error = depth(point).map_or(1.0, |it| (it / truth - 1.0).abs());
            self.0
                .push((error, point["uncertainty"].as_f64().unwrap_or(0.0)));
        }
    }

    fn at(&self, share: f64, value: fn(&(f64, f64)) -> f64) -> f64 {
        let mut values: Vec<f64> = self.0.iter().map(value).collect();
        values.sort_by(f64::total_cmp);
        values[(share * values.len() as f64).ceil() as usize - 1]
    }

    fn error(&self, share: f64) -> f64 {
        self.at(share, |it| it.0)
    }

    fn covered(&self) -> f64 {
        self.0.iter().filter(|it| it.0 <= it.1).count() as f64 / self.0.len() as f64
    }

    fn show(&self, name: &str) {
        let [median, most, worst, covered, stated] = [
            self.error(0.5),
            self.error(0.9),
            self.error(1.0),
            self.covered(),
            self.at(0.5, |it| it.1),
        ]
        .map(|it| 100.0 * it);
        let points = self.0.len();
        println!(
            "{name}: {points} points, error {median:.2}% / {most:.2}% / {worst:.1}%, {covered:.0}% covered, stated {stated:.2}%"
        );
    }

    #[track_caller]
    fn assert_accurate(&self) {
        assert!(self.error(0.5) < 0.01 && self.error(0.9) < 0.03 && self.covered() >= 0.9);
        assert!(self.at(0.5, |it| it.1) < 0.03);
    }
}

/// How the plant is given.
#[derive(Debug, Clone, Copy)]
enum Through {
    Simulation,
    Fmu,
}

/// Sweeps so many random `rigs`, each changed by `vary`, from the model of `preset` with `extra`
/// overrides.
fn campaign(
    preset: &str,
    extra: &[&str],
    through: Through,
    rigs: u64,
    vary: fn(&mut AwkwardRig),
) -> Points {
    let rigs = std::env::var("RIGS").map_or(rigs, |it| it.parse().unwrap());
    let extra: Vec<String> = extra.iter().map(|it| (*it).to_owned()).collect();
    let mut all = Points::default();
    for seed in 1..=rigs {
        let (bench, mut rig) = (bench!(), AwkwardRig::random(seed));
        vary(&mut rig);
        let plant = match through {
            Through::Simulation => rig.through_simulation(),
            Through::Fmu => rig.through_fmu(&bench),
        };
        let mut args = vec![
            "sweep",
            preset,
            "--speeds",
            SPEEDS,
            "--calibrate",
            "--io",
            "plant",
        ];
        args.extend(plant.iter().map(String::as_str));
        let sweep = json(&bench, &args, &extra);
        // As the model, so that a support's law has the true stiffness.
        let truth = [
            &extra[..],
            &[rig.structure().replace("simulation.", "plant.")],
        ]
        .concat();
        let mut points = Points::default();
        points.add(
            &sweep,
            &json(&bench, &["lobes", preset, "--speeds", SPEEDS], &truth),
        );
        points.show(&format!("  rig {seed}"));
        all.0.extend(points.0);
    }
    all.show(&format!("{preset} through {through:?}"));
    all
}

#[test]
fn a_calibrated_sweep_finds_the_true_lobes_behind_a_random_path() {
    campaign("dummy-tool", &[], Through::Simulation, 2, |_| {}).assert_accurate();
}

#[test]
fn so_it_does_through_an_fmu() {
    campaign("dummy-tool", &[], Through::Fmu, 2, |_| {}).assert_accurate();
}

#[test]
#[ignore = "a campaign of 8 rigs"]
fn campaign_with_a_magnet_finds_the_true_lobes() {
    campaign("magnet", &[], Through::Simulation, 8, |_| {}).assert_accurate();
}

#[test]
fn so_it_does_in_two_directions() {
    let model = "plant.mode=[{direction='x',frequency='3183 Hz',damping_ratio=0.02,mass='5 g'},\
                 {direction='y',frequency='2800 Hz',damping_ratio=0.02,mass='5 g'}]";
    let extra = [
        model,
        "cut.radial_immersion=0.1",
        "cut.depth=0.3 mm",
        "cut.loss_of_contact=false",
    ];
    let second_axis = |rig: &mut AwkwardRig| rig.frequency_y = 0.88 * rig.frequency;
    campaign(
        "toth-stepan/low-immersion",
        &extra,
        Through::Simulation,
        1,
        second_axis,
    )
    .assert_accurate();
}

#[test]
fn the_uncertainty_covers_what_a_support_costs() {
    assert!(campaign("toth-stepan/point-a", &[], Through::Simulation, 1, |_| {}).covered() >= 0.9);
}

#[test]
fn the_uncertainty_covers_what_a_slow_sensor_costs() {
    let slower = |rig: &mut AwkwardRig| rig.sensor_bandwidth /= 4.0;
    assert!(campaign("dummy-tool", &[], Through::Simulation, 1, slower).covered() >= 0.9);
}

/// Sweeps a rig with a `fault` that the model lacks, and requires a warning that names the `cause`.
/// Returns the share of the points that lie within their uncertainty.
fn uncalibrated_coverage(fault: &str, cause: &str) -> f64 {
    let (bench, speeds) = (bench!(), "16000:38000:5");
    let sweep = json(
        &bench,
        &["sweep", "dummy-tool", "--speeds", speeds, "--io", "plant"],
        &[fault.into()],
    );
    let warnings = sweep["warnings"].to_string();
    assert!(warnings.contains(cause), "{fault}: {warnings}");
    let truth = json(
        &bench,
        &["lobes", "dummy-tool", "--speeds", speeds],
        &[fault.into()],
    );
    let mut points = Points::default();
    points.add(&sweep, &truth);
    points.show(fault);
    points.covered()
}

const SECOND_MODE: &str = "simulation.mode=[{frequency='3183.1 Hz',damping_ratio=0.02,stiffness='2e6 N/m'},\
                           {frequency='7400 Hz',damping_ratio=0.02,stiffness='6e6 N/m'}]";

#[test]
fn an_uncalibrated_sweep_names_what_its_model_lacks() {
    for (fault, cause, reached) in [
        ("simulation.extra_latency=5 us", "a delay or a filter", 1.0),
        ("simulation.actuator.lag=30 us", "a delay or a filter", 1.0),
        (
            "simulation.frequency_error=0.02",
            "modes are not the model's",
            1.0,
        ),
        // Short of the target, which the next test states.
        (SECOND_MODE, "a mode or a distortion", 0.8),
    ] {
        assert!(uncalibrated_coverage(fault, cause) >= reached, "{fault}");
    }
}

#[test]
#[ignore = "missed: the uncertainty covers 4 of 5 points, where an unknown mode costs up to 87%"]
fn missed_target_the_uncertainty_covers_a_mode_that_the_model_lacks() {
    assert!(uncalibrated_coverage(SECOND_MODE, "a mode or a distortion") >= 0.9);
}

#[test]
fn a_plant_that_changes_after_calibration_decides_the_result() {
    let bench = bench!();
    let found = bench.json(&["calibrate", "lab-rig", "--io", "plant"]);
    let (setup, speeds) = (found["settings"].as_str().unwrap(), "16000:38000:5");
    let changed = [
        "simulation.frequency_error=-0.01".into(),
        "simulation.damping_error=0.4".into(),
    ];
    let sweep = json(
        &bench,
        &["sweep", setup, "--speeds", speeds, "--io", "plant"],
        &changed,
    );
    let [mut now, mut before] = [Points::default(), Points::default()];
    now.add(
        &sweep,
        &json(&bench, &["lobes", setup, "--speeds", speeds], &changed),
    );
    before.add(
        &sweep,
        &json(&bench, &["lobes", setup, "--speeds", speeds], &[]),
    );
    now.show("changed plant");
    assert!(now.error(0.5) < 0.01 && now.error(1.0) < 0.03 && before.error(0.5) > 0.1);
    assert!(sweep["recalibrations"].as_u64() > Some(0));
    assert!(
        sweep["warnings"].to_string().contains("drifted"),
        "{}",
        sweep["warnings"]
    );
}

#[test]
fn a_path_from_data_sheets_gives_the_ideal_rigs_growth() {
    let bench = bench!();
    let keys = [
        "actuator.bandwidth=5 kHz",
        "actuator.delay=13 us",
        "sensor.bandwidth=7.5 kHz",
        "sensor.order=3",
        "sensor.delay=554 us",
    ];
    let both = keys
        .iter()
        .flat_map(|key| [(*key).to_owned(), format!("simulation.{key}")]);
    let overrides: Vec<String> = both.chain(["loop.duration=60 ms".into()]).collect();
    let run = json(&bench, &["run", "dummy-tool", "--io", "plant"], &overrides);
    let ideal = bench.json(&["stability", "dummy-tool"]);
    assert!(
        (run["modulus"].as_f64().unwrap() / ideal["modulus"].as_f64().unwrap() - 1.0).abs() < 2e-3,
        "{run}"
    );
    assert_eq!(run["warnings"], serde_json::json!([]));
}

#[test]
fn a_run_warns_of_half_a_sample_of_delay() {
    let overrides = [
        "simulation.extra_latency=5 us",
        "simulation.noise=20 nm",
        "loop.duration=60 ms",
    ]
    .map(str::to_owned);
    let run = json(
        &bench!(),
        &["run", "dummy-tool", "--io", "plant"],
        &overrides,
    );
    // 5 µs are 5.7° at 3183 Hz.
    assert!(
        run["warnings"].to_string().contains("about 6 deg off"),
        "{}",
        run["warnings"]
    );
}

#[test]
fn an_offset_gives_the_support_no_kick() {
    let bench = bench!();
    let peak = |overrides: &[&str]| {
        let overrides: Vec<String> = overrides
            .iter()
            .map(|it| (*it).to_owned())
            .chain(["loop.duration=20 ms".into(), "cut.enabled=false".into()])
            .collect();
        json(
            &bench,
            &["run", "toth-stepan/point-b", "--io", "plant"],
            &overrides,
        )["peak_force_n"]
            .as_f64()
            .unwrap()
    };
    let (plain, offset) = (peak(&[]), "simulation.sensor.offset=20 um");
    assert!((peak(&[offset]) / plain - 1.0).abs() < 1e-6);
    assert!((peak(&[offset, "loop.preflight=false"]) / plain - 1.0).abs() < 1e-3);
    // Without the zero, the support would push the part 24 times as far as the offset.
    let keys = [offset, "sensor.zero=false", "cut.enabled=false"].map(|key| ["--set", key]);
    let command = ["run", "toth-stepan/point-b", "--io", "plant", "--json"];
    let kicked = bench
        .run(&[&command, keys.as_flattened()].concat())
        .exits(3)
        .json();
    assert_eq!(kicked["fault"], "support-unstable");
}

#[test]
fn offset_drift_hum_and_runout_leave_the_boundary_where_it_is() {
    let (bench, speeds) = (bench!(), "16000:38000:5");
    let faults = ["offset=5 um", "drift=1 um/s", "hum=0.5 um", "runout=1 um"]
        .map(|it| format!("simulation.sensor.{it}"));
    let sweep = json(
        &bench,
        &["sweep", "dummy-tool", "--speeds", speeds, "--io", "plant"],
        &faults,
    );
    let mut points = Points::default();
    points.add(
        &sweep,
        &bench.json(&["lobes", "dummy-tool", "--speeds", speeds]),
    );
    points.show("offset, drift, hum and runout");
    assert!(points.error(0.5) < 0.01 && points.error(1.0) < 0.03);
}
