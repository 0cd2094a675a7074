//! The check of the support's loop before it is closed, and the calibration that is its remedy.

use controller::Fault;
use controller::preflight::Symptom;
use end_to_end::{Bench, bench, repository};
use lab::config::{Document, Setup};
use lab::session::{self, IoKind, Operation, Options, RigOptions};
use serde_json::Value;

/// Keys for `robot-wall`: the P law, the damper as `tune` sets it, and delayed feedback.
const LAWS: [&[&str]; 3] = [
    &[],
    &[
        "support.law=damper",
        "support.damper={ period = '250 us', damping_ratio = 1.98, bandwidth = 1.34, stiffness_ratio = 0.029, washout = 1.82 }",
    ],
    &[
        "support.law=delayed",
        "support.delayed={ period = '500 us', damping_ratio = 0.3, stiffness_ratio = -0.1, bandwidth = 4 }",
    ],
];
/// The run ends before a robot has reached the wall again.
const BRIEF: &str = "loop.duration=10 ms";

/// The tuned damper on a wall with an unknown mode at 280 Hz. A separate simulation in time grows at 286.6 Hz.
fn case() -> String {
    repository("tests/data/support/unmodelled-mode.toml")
        .display()
        .to_string()
}

fn run(bench: &Bench, setup: &str, keys: &[&str], status: i32) -> Value {
    let keys = keys.iter().flat_map(|key| ["--set", key]);
    let arguments: Vec<_> = ["run", setup, "--json"].into_iter().chain(keys).collect();
    bench.run(&arguments).exits(status).json()
}

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

fn assert_replays(bench: &Bench, result: &Value) {
    let replay = bench.json(&["replay", result["recording"].as_str().unwrap()]);
    assert!(
        replay["identical"] == true && replay["fault"] == result["fault"],
        "{replay}"
    );
}

fn setup(name: &str, keys: &[&str]) -> Setup {
    Setup::new(Document::open(name).unwrap().overridden(keys).unwrap()).unwrap()
}

#[test]
fn a_law_that_an_unknown_mode_makes_unstable_is_refused_with_the_frequency() {
    let bench = bench!();
    let spoilt = "simulation.sensor={ hum = '2 um', runout = '1 um', drift = '5 um/s' }";
    let later = "event=[{ at = '1 s', set = { 'support.law' = 'damper' } }]";
    for keys in [&[][..], &[spoilt], &["support.law=proportional", later]] {
        let result = run(&bench, &case(), keys, 3);
        let check = &result["preflight"]["loop"];
        assert!(
            result["fault"] == "preflight" && check["stable"] == false,
            "{result}"
        );
        assert!(
            (number(&check["frequency_hz"]) - 286.6).abs() < 3.0,
            "{check}"
        );
        assert!(
            number(&check["duration_s"]) < 2.0 && number(&check["peak_force_n"]) < 16.0,
            "{check}"
        );
        assert!(
            result["fault_remedy"]
                .as_str()
                .unwrap()
                .contains("calibrate")
        );
        assert_eq!(result["segments"], Value::Array(vec![]));
        assert_replays(&bench, &result);
    }
}

#[test]
fn the_measured_margins_are_those_of_the_true_plant() {
    let bench = bench!();
    let wrong = [
        BRIEF,
        "simulation.frequency_error=0.03",
        "simulation.gain_error=0.1",
    ];
    for law in LAWS {
        let keys = [law, &wrong].concat();
        let result = run(&bench, "robot-wall", &keys, 0);
        let (check, setup) = (&result["preflight"]["loop"], setup("robot-wall", &keys));
        let truth = setup.truth().under(&setup.model().system());
        let margins = truth.margins(tooth_period(&setup)).unwrap().unwrap();
        assert!(
            (number(&check["gain_margin"]) / margins.gain.unwrap() - 1.0).abs() < 0.1,
            "{check} {margins:?}"
        );
        assert!(
            (number(&check["phase_margin_deg"]) - margins.phase.unwrap().to_degrees()).abs() < 2.0,
            "{check} {margins:?}"
        );
        assert_replays(&bench, &result);
    }
}

#[test]
fn a_response_that_is_too_noisy_says_so() {
    let result = run(
        &bench!(),
        "robot-wall",
        &[LAWS[1], &[BRIEF, "simulation.noise=8 um"]].concat(),
        3,
    );
    assert!(
        result["fault_cause"]
            .as_str()
            .unwrap()
            .contains("too noisy to tell"),
        "{result}"
    );
    assert!(result["preflight"]["loop"]["stable"].is_null());
}

#[test]
fn a_robots_friction_neither_fails_a_sound_law_nor_hides_an_unstable_one() {
    // Without friction this wall's vibration doubles in 11 ms. The first chirp finds it stable.
    let wall = second_mode(200.0, 0.01, 5e6);
    let result = run(
        &bench!(),
        "robot-arm",
        &[LAWS[1], &[BRIEF, &wall]].concat(),
        3,
    );
    assert_eq!(result["preflight"]["loop"]["stable"], false, "{result}");
    for law in &LAWS[..2] {
        let result = run(&bench!(), "robot-arm", &[law, &[BRIEF][..]].concat(), 0);
        assert_eq!(result["preflight"]["loop"]["stable"], true);
    }
}

#[test]
fn a_change_in_the_run_to_an_unstable_law_is_refused() {
    let setup = setup(&case(), &["support.law=proportional"]);
    let (answers, ending) = session::run(&setup, &on_the_plant(Operation::Scripted), |session| {
        while session.cycles() == 0 && session.next_batch().is_some() {}
        let mut change = |key: &str, value| session.change(&[(key.to_owned(), value)]);
        Ok([
            change("support.law", "damper".into()),
            change("support.gain", 0.8.into()),
        ])
    })
    .unwrap();
    let [damper, gentler] = answers;
    assert!(damper.unwrap_err().to_string().contains("unstable at 28"));
    assert!(gentler.is_ok() && ending.outcome.fault.is_none());
}

#[test]
fn an_emulated_cut_pauses_for_the_check_at_the_first_switch_from_the_p_law() {
    let setup = setup(
        "robot-assisted",
        &[
            "event=",
            "loop.duration=0.7 s",
            "cut.depth=2 mm",
            "support.enabled=true",
            "support.damper={ period = '20 us' }",
        ],
    );
    let mut options = on_the_plant(Operation::Attended);
    options.rig.arm = true;
    let ((), ending) = session::run(&setup, &options, |session| {
        session.hold_before(100);
        while session.cycles() < 100 && session.next_batch().is_some() {}
        session.change(&[("support.law".to_owned(), "damper".into())])?;
        session.hold_before(u64::MAX);
        while session.next_batch().is_some() {}
        Ok(())
    })
    .unwrap();
    let check = ending.preflight.unwrap();
    assert!(
        check.support_loop.unwrap().stable == Some(true) && ending.outcome.fault.is_none(),
        "{check:?}"
    );
}

#[test]
fn a_refused_wall_is_calibrated_and_then_measured_with_its_support() {
    let result = bench!().json(&["calibrate", &case(), "--supported", "--io", "plant"]);
    let second = &result["modes"][1];
    assert!(
        (number(&second["frequency_hz"]) / 280.0 - 1.0).abs() < 1e-3,
        "{result}"
    );
    let supported = &result["supported"];
    // The bare peak is 1 / (2 ζ k), behind the lag of 0.4 ms.
    let peak = 25e-6 / (std::f64::consts::TAU * 100.0 * 0.4e-3).hypot(1.0);
    assert!(
        (number(&supported["bare_peak_m_per_n"]) / peak - 1.0).abs() < 0.02,
        "{result}"
    );
    assert!(
        number(&supported["peak_m_per_n"]) < 10e-6 && number(&supported["prediction_error"]) < 0.05,
        "{supported}"
    );
}

#[test]
fn a_support_that_is_calibrated_with_is_watched() {
    let wall = second_mode(450.0, 0.005, 3e6);
    let unchecked = [&case(), "--set", "loop.preflight=false"];
    let uncut = ["robot-wall", "--set", "cut.enabled=false", "--set", &wall];
    for setup in [&unchecked[..], &uncut] {
        let options = ["--supported", "--band", "20:200", "--averages", "2"];
        let command = [&["calibrate", "--io", "plant"], setup, &options].concat();
        let ended = bench!().run(&command);
        let said = ended.stdout + &ended.stderr;
        assert!(said.contains("the support itself"), "{said}");
    }
}

#[test]
fn a_law_with_only_its_own_period_is_calibrated_and_named() {
    let own =
        |period| format!("support={{law='damper',direction='x',damper={{period='{period}'}}}}");
    let bench = bench!();
    bench.json(&[
        "calibrate",
        "dummy-tool",
        "--io",
        "plant",
        "--set",
        &own("20 us"),
    ]);
    let refusal = bench.refusal(&["run", "dummy-tool", "--set", &own("23 us")]);
    assert!(refusal.contains("support.damper.period"), "{refusal}");
}

#[test]
fn a_law_that_cannot_run_is_left_out_of_the_calibrated_set_up() {
    let bench = bench!();
    let wall = second_mode(450.0, 0.005, 3e6);
    let result = bench.json(&["calibrate", "robot-wall", "--io", "plant", "--set", &wall]);
    assert!(
        result["warnings"].to_string().contains("no feedback"),
        "{result}"
    );
    run(&bench, result["settings"].as_str().unwrap(), &[BRIEF], 0);
}

fn on_the_plant(operation: Operation) -> Options {
    let rig = RigOptions {
        io: IoKind::Plant,
        ..RigOptions::default()
    };
    Options::new(&rig, operation, None)
}

fn tooth_period(setup: &Setup) -> Option<f64> {
    setup.model().cut.as_ref().map(|cut| cut.tooth_period())
}

/// The `index`th number from 0 to 1 of `seed`, by SplitMix64.
fn draw(seed: u64, index: u64) -> f64 {
    let mut bits = (8 * seed + index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    for (shift, factor) in [(30, 0xbf58_476d_1ce4_e5b9), (27, 0x94d0_49bb_1331_11eb)] {
        bits = (bits ^ (bits >> shift)).wrapping_mul(factor);
    }
    (bits ^ (bits >> 31)) as f64 / u64::MAX as f64
}

fn second_mode(frequency: f64, damping_ratio: f64, stiffness: f64) -> String {
    format!(
        "simulation.mode=[{{ direction = 'y', frequency = '100 Hz', damping_ratio = 0.02, stiffness = '1e6 N/m' }}, \
         {{ direction = 'y', frequency = '{frequency} Hz', damping_ratio = {damping_ratio}, stiffness = '{stiffness} N/m' }}]"
    )
}

/// Whether the solver finds `law` stable on `robot-wall` with `wall`, why the check refuses it if
/// it does, and how long that listens, in s.
fn judged(law: &[&str], wall: &str, seed: u64) -> (bool, Option<Symptom>, f64) {
    let seed = format!("simulation.seed={seed}");
    let setup = setup(
        "robot-wall",
        &[law, &[BRIEF, wall, &seed, "simulation.sensor.hum=0.5 um"]].concat(),
    );
    let truth = setup.truth().under(&setup.model().system());
    let ((), ending) = session::run(&setup, &on_the_plant(Operation::Automatic), |session| {
        while session.next_batch().is_some() {}
        Ok(())
    })
    .unwrap();
    let symptom = ending.outcome.fault.map(|fault| match fault {
        Fault::Preflight(mismatch) => mismatch.symptom,
        other => panic!("{wall}: {other}"),
    });
    let time = ending
        .preflight
        .unwrap()
        .support_loop
        .map_or(0.0, |check| check.duration_s);
    (
        truth.is_stable(tooth_period(&setup)).unwrap(),
        symptom,
        time,
    )
}

#[test]
#[ignore = "a campaign"]
fn no_wall_with_an_unknown_mode_is_shaken() {
    let mut shaken = Vec::new();
    for law in LAWS {
        let [mut unstable, mut needless, mut slow] = [0; 3];
        for seed in 0..200 {
            let between = |index, low: f64, high: f64| low * (high / low).powf(draw(seed, index));
            let wall = second_mode(
                between(0, 150.0, 700.0),
                between(1, 0.005, 0.02),
                between(2, 3e6, 50e6),
            );
            let (stable, refusal, time) = judged(law, &wall, seed);
            unstable += u32::from(!stable);
            needless += u32::from(stable && refusal.is_some());
            slow += u32::from(time > 2.0);
            if !stable && refusal.is_none() {
                shaken.push((law, wall));
            }
        }
        println!(
            "{:?}: {unstable} unstable, {needless} stable but refused, {slow} took over 2 s",
            law.first()
        );
    }
    assert!(shaken.is_empty(), "{shaken:#?}");
}

#[test]
#[ignore = "a campaign"]
fn walls_within_the_margins_are_not_refused() {
    let margins = LAWS.map(|law| {
        let setup = setup("robot-wall", law);
        setup
            .model()
            .system()
            .margins(tooth_period(&setup))
            .unwrap()
            .unwrap()
    });
    let refused = (0..200).filter_map(|seed: u64| {
        let (law, margins) = (LAWS[seed as usize % 3], margins[seed as usize % 3]);
        let between = |index, low: f64, high: f64| low + (high - low) * draw(1000 + seed, index);
        // Each margin is for one kind of error alone. The pulses bound the static gain by themselves.
        let wall = match seed / 3 % 3 {
            0 => format!(
                "simulation.frequency_error={}",
                between(0, -1.0, 1.0) * margins.frequency.min(0.2)
            ),
            1 => {
                let (low, high) = (
                    margins.lowest_gain.unwrap_or(0.0),
                    margins.gain.unwrap_or(f64::INFINITY),
                );
                format!(
                    "simulation.gain_error={}",
                    between(0, low.max(0.6), high.min(1.7)) - 1.0
                )
            }
            _ => {
                let softest = margins.unknown_mode.unwrap().stiffness;
                second_mode(
                    between(0, 150.0, 700.0),
                    between(1, 0.01, 0.02),
                    between(2, 1.0, 3.0) * softest,
                )
            }
        };
        let (stable, refusal, _) = judged(law, &wall, seed);
        assert!(stable, "{law:?} {wall}");
        refusal.map(|symptom| (law, wall, symptom))
    });
    let refused: Vec<_> = refused.collect();
    println!("refused: {refused:#?}");
    assert!(refused.len() <= 1);
}
