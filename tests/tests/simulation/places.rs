//! A robot on either side of the wall, and a support and a sensor away from the cut.

use end_to_end::bench;
use serde_json::Value;

use super::with;

/// The mode of `robot-wall` and a second one, each with its shapes at the support and at the sensor.
fn modes([first, second]: [[f64; 2]; 2]) -> String {
    let mode = |frequency, stiffness, [support, sensor]: [f64; 2]| {
        format!(
            "{{direction='y', frequency='{frequency} Hz', damping_ratio=0.02, stiffness='{stiffness} N/m', \
            at_support={support}, at_sensor={sensor}}}"
        )
    };
    format!(
        "plant.mode=[{}, {}]",
        mode(100, 1e6, first),
        mode(190, 3e6, second)
    )
}

fn number(result: &Value, key: &str) -> f64 {
    result[key]
        .as_f64()
        .unwrap_or_else(|| panic!("{key}: {result:#}"))
}

#[test]
fn a_robot_behind_the_wall_runs_and_cuts_too_deep() {
    let bench = bench!();
    for preset in ["robot-wall", "robot-arm"] {
        let run = bench.json(&with(
            &["run", preset],
            &["support.force=-80 N", "loop.duration=1.5 s"],
        ));
        assert_eq!(run["verdict"], "stable", "{run:#}");
        assert_eq!(
            bench.json(&["replay", run["recording"].as_str().unwrap()])["identical"],
            true
        );
    }
    // The preload moves a wall of 1 MN/m by 80 µm, which is more than the cut leaves on it.
    let [behind, unloaded] = [
        ["support.force=-80 N", "robot={}"],
        ["support.force=0", "robot="],
    ]
    .map(|settings| {
        number(
            &bench.json(&with(&["stability", "robot-wall"], &settings)),
            "form_error_m",
        )
    });
    assert!(
        behind < 0.0 && (unloaded - behind - 80e-6).abs() < 1e-7,
        "{behind} {unloaded}"
    );
    let turning = "event=[{at='1 s', set={'support.force'='-80 N'}}]";
    assert!(
        bench
            .refusal(&with(&["run", "robot-wall"], &[turning]))
            .contains("robot presses")
    );
}

/// Together, opposed, and with modes that cancel in the static reading.
const PLACES: [[[f64; 2]; 2]; 3] = [
    [[0.6, 0.6], [-0.4, -0.4]],
    [[0.8, -0.7], [0.5, -0.6]],
    [[0.6, 0.5], [1.0, -0.9]],
];
const DAMPER: [&str; 4] = [
    "support.law=damper",
    "support.damper={period='250 us', damping_ratio=0.1}",
    "cut.depth=0.5 mm",
    "loop.duration=1.5 s",
];

#[test]
fn a_sound_rig_passes_wherever_its_sensor_is_and_a_reversed_one_does_not() {
    let bench = bench!();
    for places in PLACES {
        let modes = modes(places);
        let run = with(
            &["run", "robot-wall", "--json"],
            &[&DAMPER[..], &[&modes]].concat(),
        );
        let sound = bench
            .run(&with(&run, &["simulation.frequency_error=0.02"]))
            .json();
        assert!(
            sound["verdict"] == "stable" && sound["fault"].is_null(),
            "{places:?} {sound:#}"
        );
        for broken in ["simulation.sensor.gain=-1", "simulation.sensor.gain=0"] {
            let refused = bench.run(&with(&run, &[broken])).json();
            assert_eq!(
                refused["fault"], "preflight",
                "{places:?} {broken} {refused:#}"
            );
        }
        let lost = bench
            .run(&with(&run, &["event=[{at='0.8 s', fault='contact-loss'}]"]))
            .json();
        assert_eq!(lost["fault"], "contact-lost", "{places:?}");
    }
}

#[test]
fn a_run_agrees_with_the_prediction_wherever_the_support_is() {
    let bench = bench!();
    for places in PLACES {
        let modes = modes(places);
        let settings = [
            &modes,
            DAMPER[0],
            "support.damper={period='250 us', damping_ratio=0.04}",
            DAMPER[3],
            "cut.depth=0.8 mm",
            "simulation.noise=1 nm",
        ];
        let [run, predicted] = ["run", "stability"].map(|command| {
            number(
                &bench.json(&with(&[command, "robot-wall"], &settings)),
                "modulus",
            )
        });
        assert!(
            (run / predicted - 1.0).abs() < 0.01,
            "{places:?}: {run} is not {predicted}"
        );
    }
}
