//! A plant from an FMU.

use end_to_end::{AwkwardRig, Bench, TestFmu, bench, repository};
use serde_json::Value;

use super::with;

const SHORT: [&str; 2] = ["cut.depth=7 mm", "loop.duration=50 ms"];

const SLOW: &str = r#"<CoSimulation fixedInternalStepSize="10""#;

fn with_fmu(version: u8) -> Bench {
    let bench = bench!();
    TestFmu::new(version).write(&bench);
    bench
}

/// A short run of the dummy tool with `rig.fmu`, and these `settings` on top.
fn short_run<'a>(settings: &[&'a str]) -> Vec<&'a str> {
    with(
        &["run", "dummy-tool"],
        &[&[TestFmu::SETTING], &SHORT[..], settings].concat(),
    )
}

#[track_caller]
fn assert_same(key: &str, results: [&Value; 2], tolerance: f64) {
    let [found, expected] =
        results.map(|result| result.pointer(key).and_then(Value::as_f64).expect(key));
    assert!(
        (found / expected - 1.0).abs() < tolerance,
        "{key}: {found} is not {expected}"
    );
}

#[test]
fn an_fmu_of_the_dummy_tool_runs_like_the_software_plant() {
    for (version, io) in [(2, "plant"), (3, "virtual"), (3, "plant"), (2, "virtual")] {
        let bench = with_fmu(version);
        let own = bench.json(&with(&["run", "dummy-tool", "--io", io], &SHORT));
        let fmu = bench.json(&[short_run(&[]), vec!["--io", io]].concat());
        assert_same("/modulus", [&fmu, &own], 1e-4);
        assert_same("/peak_displacement_m", [&fmu, &own], 1e-2);
    }
}

#[test]
fn two_axes_and_coil_currents_reach_the_fmu() {
    let bench = with_fmu(3);
    let both = "plant.mode=[{direction='x', frequency='3000 Hz', damping_ratio=0.02, mass='5 g'}, \
        {direction='y', frequency='3400 Hz', damping_ratio=0.02, mass='5 g'}]";
    let milling = [
        both,
        "cut.depth=0.1 mm",
        "cut.radial_immersion=0.5",
        "loop.duration=50 ms",
    ];
    let axes = "simulation.fmu={file='rig.fmu', inputs={force_x='u', force_y='u_y'}, \
        outputs={position_x='y', position_y='y_y'}, parameters={frequency=3000, frequency_y=3400}}";
    let coils = "simulation.fmu={file='rig.fmu', outputs={position_x='y'}, \
        inputs={current_x_positive='i_positive', current_x_negative='i_negative'}}";
    let magnet = [SHORT[0], SHORT[1], "actuator.lag=0"];
    for (preset, settings, fmu) in [("milling", &milling[..], axes), ("magnet", &magnet, coils)] {
        let run = with(&["run", preset, "--io", "plant"], settings);
        let results = [&bench.json(&with(&run, &[fmu])), &bench.json(&run)];
        assert_same("/peak_displacement_m", results, 1e-2);
        assert_same("/peak_force_n", results, 1e-2);
    }
}

/// The two were written apart, and by different methods.
#[test]
fn an_awkward_rig_is_the_same_through_an_fmu_and_through_the_keys() {
    use controller::io::{Actuation, Controls};
    let bench = bench!();
    for seed in 0..6 {
        let rig = AwkwardRig {
            noise: 0.0,
            hum: 0.0,
            ..AwkwardRig::random(seed)
        };
        let [own, fmu] = [rig.through_simulation(), rig.through_fmu(&bench)].map(|arguments| {
            let settings = arguments.iter().map(|argument| {
                argument["--set=".len()..]
                    .replace("rig.fmu", bench.path("rig.fmu").to_str().unwrap())
            });
            let runnable = super::setup("dummy-tool", settings.collect())
                .runnable()
                .unwrap();
            let mut world = controller::plant::World::of(&runnable.settings, &runnable.simulation);
            world.control(&Controls {
                enable: true,
                ..Controls::default()
            });
            let knock = |sample: usize| {
                let reading = world.sense().position.0[0] - rig.offset;
                let force = sim_core::Vec3([if sample < 10 { 10.0 } else { 0.0 }, 0.0, 0.0]);
                world.advance(&Actuation {
                    force,
                    ..Actuation::default()
                });
                reading
            };
            (0..300).map(knock).collect::<Vec<_>>()
        });
        let peak = own.iter().fold(0.0, |most, it| it.abs().max(most));
        assert!(
            peak > 1e-6
                && own
                    .iter()
                    .zip(&fmu)
                    .all(|(a, b)| (a - b).abs() < 0.01 * peak),
            "{rig:?}"
        );
    }
}

#[test]
fn a_calibrated_sweep_finds_the_fmu_and_not_the_model() {
    let bench = bench!();
    let single = r#"<CoSimulation canBeInstantiatedOnlyOncePerProcess="true""#;
    let sweep = [
        "sweep",
        "dummy-tool",
        "--speeds=29600:30000:5",
        "--calibrate",
        "--io=plant",
    ];
    let truth = bench.json(&[
        "lobes",
        "dummy-tool",
        sweep[2],
        "--set=simulation.frequency_error=0.02",
    ]);
    for (fmu, alone) in [
        (TestFmu::new(2), "simulation.fmu.parameters.alone=0"),
        (
            TestFmu::new(3).replacing("<CoSimulation", single),
            "simulation.fmu.parameters.alone=1",
        ),
    ] {
        fmu.write(&bench);
        let stiffer = "simulation.fmu.parameters.frequency=3246.76";
        let measured = bench.json(&with(&sweep, &[TestFmu::SETTING, stiffer, alone]));
        for point in [
            "/boundary/0/critical_depth_m",
            "/boundary/4/critical_depth_m",
        ] {
            assert_same(point, [&measured, &truth], 0.01);
        }
    }
}

#[test]
fn what_is_valid_or_harmless_is_taken() {
    let bench = bench!();
    let mut windows = TestFmu::new(2);
    windows.files[0].0 = r"binaries\linux64\other name.so".into();
    let array = r#"causality="output" unit="m" start="0"><Dimension start="1"/><Alias name="tip"/></Float64>"#;
    let defined =
        r#"<Unit name="Newtons"><BaseUnit kg="1" m="1" s="-2"/></Unit></UnitDefinitions>"#;
    for (fmu, setting) in [
        (
            TestFmu::new(3).replacing("<CoSimulation", SLOW),
            "simulation.seed=1",
        ),
        (windows, "simulation.seed=1"),
        (
            TestFmu::new(2)
                .replacing(r#"unit="N""#, "")
                .replacing(r#" guid="rig""#, ""),
            "simulation.seed=1",
        ),
        (
            TestFmu::new(2).replacing("<?xml", "\u{feff}<?xml"),
            "simulation.fmu.parameters.resolution=2e-8",
        ),
        (
            TestFmu::new(3)
                .replacing(r#"unit="N""#, r#"unit="Newtons""#)
                .replacing("</UnitDefinitions>", defined),
            "simulation.fmu.parameters.noise=2e-8",
        ),
        (
            TestFmu::new(3).replacing(r#"causality="output" unit="m" start="0"/>"#, array),
            "simulation.fmu.outputs.position_x=tip[1]",
        ),
    ] {
        fmu.write(&bench);
        assert_eq!(
            bench.json(&short_run(&[setting]))["verdict"],
            "stable",
            "{setting}"
        );
    }
}

#[test]
fn a_wrong_fmu_is_refused_with_its_cause() {
    let bench = bench!();
    let with_file = |place: usize, name: &str, content: &str| {
        let mut fmu = TestFmu::new(2);
        fmu.files.truncate(place);
        fmu.files.push((name.into(), content.into()));
        fmu
    };
    let changed = |from, to| TestFmu::new(3).replacing(from, to);
    for (fmu, said) in [
        (
            changed(r#"name="y""#, r#"name="x""#),
            r#"no variable "y"; its outputs are "x", "y_y""#,
        ),
        (
            changed(r#"causality="input""#, r#"causality="local""#),
            "is no input",
        ),
        (
            changed(r#"unit="N""#, r#"unit="kN""#),
            r#"has the unit "kN""#,
        ),
        (
            changed(r#"m="1""#, r#"m="1" factor="0.001""#),
            "outputs.position_x",
        ),
        (
            changed(r#"<Float64 name="u""#, r#"<Int32 name="u""#),
            "a real number",
        ),
        (changed("<CoSimulation", "<ModelExchange"), "co-simulation"),
        (changed("3.0", "1.0"), "FMI 2 or 3"),
        (changed("</ModelVariables>", ""), "XML"),
        (
            with_file(0, "binaries/win64/rig.dll", "MZ"),
            "win64/rig.dll",
        ),
        (
            with_file(0, "binaries/linux64/rig.so", "no library"),
            "binary cannot be used",
        ),
        (with_file(1, "resources/../../escaped", ""), "unsafe path"),
        (with_file(1, "/escaped", ""), "unsafe path"),
    ] {
        fmu.write(&bench);
        let refusal = bench.refusal(&short_run(&[]));
        assert!(
            refusal.contains(said) && refusal.contains("rig.fmu"),
            "{refusal}"
        );
    }
    TestFmu::new(2).write(&bench);
    bench.write("text.fmu", "no archive");
    for (setting, said) in [
        ("simulation.fmu.file=absent.fmu", "absent.fmu"),
        ("simulation.fmu.file=text.fmu", "ZIP"),
        ("simulation.fmu.inputs={}", "inputs.force_x"),
        ("simulation.fmu.inputs={u='force_x'}", "is not a signal"),
        ("simulation.fmu.parameters.seed=1.5", "parameters.seed"),
        ("simulation.extra_latency=5 us", "belongs in its model"),
        ("cut.emulate=false", "real cut"),
    ] {
        let refusal = bench.refusal(&short_run(&[setting]));
        assert!(refusal.contains(said), "{refusal}");
    }
}

#[test]
fn an_fmu_that_misbehaves_ends_the_run_with_its_cause() {
    for (version, io) in [(2, "--io=plant"), (3, "--io=virtual")] {
        let bench = with_fmu(version);
        for (parameter, status, said) in [
            (
                "fail_at=0.02",
                3,
                "the solver gave up after 3 tries of 0.5 s",
            ),
            ("diverge_at=0.02", 3, "NaN"),
            ("hold=5", 2, r#""y" is held for 50 us"#),
        ] {
            let setting = format!("simulation.fmu.parameters.{parameter}");
            let ended = bench
                .run(&[short_run(&[&setting]), vec![io]].concat())
                .exits(status);
            assert!(
                ended.stderr.contains(said) && ended.stderr.contains("rig.fmu"),
                "{ended:?}"
            );
        }
    }
}

#[test]
fn a_hold_that_outlasts_the_run_is_named_too() {
    let bench = with_fmu(2);
    let run = short_run(&["simulation.fmu.parameters.hold=1e6"]);
    let ended = bench.run(&run).exits(3);
    assert!(ended.stderr.contains("never changed"), "{ended:?}");
    TestFmu::new(3)
        .replacing("<CoSimulation", SLOW)
        .write(&bench);
    assert!(bench.refusal(&run).contains("is held for"));
}

#[test]
fn only_a_simulated_run_opens_the_fmu_and_it_leaves_nothing_behind() {
    let bench = with_fmu(2);
    std::fs::create_dir(bench.path("scratch")).unwrap();
    let run = bench
        .command(&short_run(&[]))
        .env("TMPDIR", bench.path("scratch"))
        .output();
    end_to_end::Finished::from(run.unwrap()).exits(0);
    assert_eq!(std::fs::read_dir(bench.path("scratch")).unwrap().count(), 0);

    std::fs::remove_file(bench.path("rig.fmu")).unwrap();
    let recording = "results/dummy-tool.mcap";
    assert_eq!(bench.json(&["replay", recording])["identical"], true);
    bench.json(&["replay", recording, "--set", "cut.depth=6 mm"]);
    bench.json(&with(&["stability", "dummy-tool"], &[TestFmu::SETTING]));
}

#[test]
#[ignore = "needs veth"]
fn the_rig_command_serves_an_fmu_to_one_controller_after_another() {
    let bench = bench!();
    let single = r#"<CoSimulation canBeInstantiatedOnlyOncePerProcess="true""#;
    TestFmu::new(2)
        .replacing("<CoSimulation", single)
        .write(&bench);
    // Only the rig is told of the FMU, which is stiffer than the model.
    let script = r#"
        timeout 60 "$0" rig dummy-tool --interface ecat-rig --lock-step --set "$1" --set "$2" 2>log >/dev/null &
        trap 'kill $!' EXIT
        until grep -q serving log; do kill -0 $!; sleep 0.05; done
        for run in 1 2; do
            "$0" run dummy-tool --io ethercat --interface ecat --set "$3" --set "$4" --json >$run.json
        done"#;
    let stiffer = "simulation.fmu.parameters={frequency=3200, alone=1}";
    let mut command = std::process::Command::new(repository("scripts/veth.sh"));
    command.args(["sh", "-euc", script]).arg(bench.program());
    command
        .args([TestFmu::SETTING, stiffer])
        .args(SHORT)
        .current_dir(bench.path(""));
    end_to_end::Finished::from(command.output().unwrap()).exits(0);
    let in_memory = bench.json(&short_run(&[stiffer]));
    for run in ["1.json", "2.json"] {
        let served = serde_json::from_str(&bench.read(run)).unwrap();
        assert_same("/modulus", [&served, &in_memory], 1e-3);
    }
}
