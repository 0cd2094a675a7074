use std::f64::consts::TAU;

use sim_core::cutting::{ChipLaw, Process};

use super::*;

fn dummy_tool(overrides: &[&str]) -> Result<Setup> {
    Setup::new(Document::open("dummy-tool")?.overridden(overrides)?)
}

fn refusal<T>(result: Result<T>) -> String {
    result.err().expect("a refusal").to_string()
}

const POINT_A: &str = "support={ gain = 0.8, period = '20 us' }";

#[test]
fn every_preset_is_described_and_every_set_up_among_them_is_valid() {
    for preset in presets::all() {
        assert!(!preset.description().is_empty(), "{}", preset.name);
        let document = Document::preset(preset).unwrap();
        // The folders hold scenarios and studies too, which have tests of their own.
        if !preset.name.contains('/') && document.get("plant").is_some() {
            let setup = Setup::new(document).unwrap();
            if setup.limits().is_some() {
                setup.runnable().unwrap();
            }
        }
    }
}

#[test]
fn every_form_of_a_mode_gives_the_same_mode() {
    for form in [
        "{ frequency = '3183.098862 Hz', damping_ratio = 0.02, mass = '5 g' }",
        "{ frequency = '3183.098862 Hz', damping_ratio = '2 %', stiffness = '2 N/um' }",
        "{ mass = '5 g', damping_ratio = 0.02, stiffness = '2e6 N/m' }",
    ] {
        let mode = dummy_tool(&[&format!("plant.mode[0]={form}")])
            .unwrap()
            .model()
            .structure
            .modes[0];
        for (found, expected) in [
            (mode.mass, 0.005),
            (mode.damping, 4.0),
            (mode.stiffness, 2e6),
        ] {
            assert!((found / expected - 1.0).abs() < 1e-9, "{form}");
        }
    }
    assert!(refusal(dummy_tool(&["plant.mode.0.frequency=1 kHz"])).contains("remove one"));
}

#[test]
fn prediction_needs_no_timing_but_a_run_does() {
    let setup = dummy_tool(&["loop=", "limits=", POINT_A, "support.period=32.317 us"]).unwrap();
    let support = setup.model().support.unwrap();
    assert_eq!(support.delay, support.period);
    assert!(refusal(setup.runnable()).contains("loop: a run needs this table"));
}

#[test]
fn a_real_cut_refuses_a_support_faster_than_the_bus() {
    let setup = dummy_tool(&[POINT_A, "cut.emulate=false"]).unwrap();
    assert!(refusal(setup.runnable()).contains("shorter than the bus allows"));
    setup
        .with("support.period", "1 ms")
        .unwrap()
        .runnable()
        .unwrap();
}

#[test]
fn the_truth_has_the_errors_of_the_simulation() {
    let simulation = "simulation={ frequency_error = 0.1, extra_latency = '10 us' }";
    let setup = dummy_tool(&[POINT_A, simulation]).unwrap();
    let plant = setup.truth().under(&setup.model().system()).supported;
    assert!((plant.structure.modes[0].stiffness - 2.42e6).abs() < 1e-3);
    assert!((plant.support.unwrap().delay - 30e-6).abs() < 1e-12);
}

#[test]
fn events_add_up_in_order_of_time() {
    let setup = dummy_tool(&[
        POINT_A,
        "support.enabled=false",
        "event.0={ at = '0.2 s', set = { support = { enabled = true } } }",
        "event.1={ at = '0.1 s', set = { 'support.gain' = 0.3, cut.enabled = false } }",
    ]);
    let run = setup.unwrap().runnable().unwrap();
    let states: Vec<_> = run
        .changes
        .iter()
        .map(|it| (it.at, it.settings.support.map(|it| it.gain)))
        .collect();
    assert_eq!(states, [(0.1, None), (0.2, Some(0.3))]);
    assert!(
        run.settings.cut.is_some()
            && run
                .simulation
                .stages
                .iter()
                .all(|stage| stage.cut.is_none())
    );
}

#[test]
fn a_live_change_is_checked_and_cannot_touch_the_limits() {
    let setup = dummy_tool(&[POINT_A]).unwrap();
    let change = |key: &str, value: &str| setup.changed_in_run(&[(key.to_owned(), value.into())]);
    assert_eq!(
        change("cut.depth", "9 mm")
            .unwrap()
            .model()
            .cut
            .unwrap()
            .depth,
        0.009
    );
    assert!(refusal(change("limits.force", "1 kN")).contains("cannot change"));
    assert!(refusal(change("cut", "1")).contains("cannot change"));
    assert!(refusal(change("support.force", "1 kN")).contains("limits.force"));
}

#[test]
fn the_effective_text_loads_to_the_same_run() {
    let event = "event.0={ at = '1 ms', set = { 'cut.depth' = '1 mm' } }";
    let speed = units::Speed(TAU * 411.123_456_789).exact();
    let setup = dummy_tool(&[POINT_A, event])
        .unwrap()
        .with("cut.speed", speed)
        .unwrap();
    let again = Setup::new(Document::from_text("stored", setup.document().to_toml()).unwrap());
    assert_eq!(
        again.unwrap().runnable().unwrap(),
        setup.runnable().unwrap()
    );
}

#[test]
fn a_power_law_warns_outside_its_fitted_range() {
    let law = "{ constant = 100, depth_exponent = 1, feed_exponent = 0.5, speed_exponent = 0 }";
    let cut = format!(
        "cut={{ model = 'power-law', teeth = 2, speed = '1464 rpm', depth = '2 mm', \
         direction = 'down', radial_immersion = 0.16, feed_per_tooth = '0.04 mm', \
         diameter = '50 mm', tangential = {law}, radial = {law}, \
         fitted.cutting_speed = ['180 m/min', '280 m/min'] }}"
    );
    let setup = dummy_tool(&[&cut]).unwrap();
    let process = setup.model().cut.unwrap().process;
    assert!(matches!(process, Process::Milling(it) if matches!(it.law, ChipLaw::Power { .. })));
    assert!(setup.warnings().is_empty());
    // π × 50 mm × 2000 rpm.
    assert!(setup.with("cut.speed", "2000 rpm").unwrap().warnings()[0].contains("314.2 m/min"));
}

#[test]
fn a_magnet_table_must_rise_and_reach_the_largest_current() {
    let magnet = "magnet={ coils = 'single', gap = '1 mm', max_current = '2 A', \
        rated_current = '1 A', i2t = '5 A^2 s' }";
    let with = |points: &str| dummy_tool(&[magnet, &format!("magnet.calibration={points}")]);
    let run = with("[[0, 0], ['1 A', '5 N'], ['2 A', '18 N']]")
        .unwrap()
        .runnable()
        .unwrap();
    assert!((run.settings.magnet.unwrap().force([2.0, 0.0], 0.0) - 18.0).abs() < 1e-9);
    assert!(refusal(with("[['1 A', '5 N'], ['2 A', '4 N']]")).contains("calibration[1]"));
    assert!(refusal(with("[['1 A', '5 N']]")).contains("max_current"));
    assert!(refusal(with("[['2 A', '5 N', '3 A', '9 N']]")).contains("calibration[0]"));
}

#[test]
fn the_bus_and_the_position_on_a_path_are_checked_with_the_rest() {
    assert!(refusal(dummy_tool(&["bus.devise=[]"])).contains("did you mean `device`?"));
    assert!(refusal(dummy_tool(&["plant.position=1 m"])).contains("[plant.path]"));
}

#[test]
fn paths_are_relative_to_the_file() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("other.toml"), "a = 1").unwrap();
    let document = Document::from_text(folder.path().join("first.toml"), "").unwrap();
    assert_eq!(
        document.open_beside("other.toml").unwrap().get("a"),
        Some(&1.into())
    );
    assert_eq!(
        document.open_beside("dummy-tool").unwrap().label(),
        "preset dummy-tool"
    );
    let preset = Document::open("dummy-tool").unwrap();
    assert_eq!(
        preset.open_beside("./dummy-tool.toml").unwrap().to_toml(),
        preset.to_toml()
    );
}
