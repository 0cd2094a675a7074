//! Configuration files, presets and their errors, as a user meets them.

use end_to_end::{bench, repository};

const STORED: &str = include_str!("../stored/setup-v1.toml");

#[test]
fn a_version_1_file_is_understood() {
    let bench = bench!();
    bench.write("rig.toml", STORED);
    let understood = bench.run(&["init", "--check", "rig.toml"]).exits(0).stdout;
    for expected in [
        // The figures of Toth and Stepan's dummy tool.
        "3.183 kHz along x, damping ratio 0.02",
        "922 Hz along [0, 1, 0.5], damping ratio 0.011",
        // 5 N mm²/A² × (4 A / 0.5 mm)².
        "pulls 320 N",
        "2 mm deep at 10000 rpm, 2 teeth, one every 3 ms",
        "down milling from 120 deg to 180 deg",
        // Three cycles and the extra latency, uncompensated.
        "period 20 µs, delay 320 µs",
        "at 1 s: fault clock-drift",
    ] {
        assert!(understood.contains(expected), "{expected}\n{understood}");
    }
}

#[test]
fn files_saved_on_windows_mean_the_same() {
    let bench = bench!();
    let understood = |bytes: Vec<u8>| {
        bench.write("rig.toml", bytes);
        bench.run(&["init", "--check", "rig.toml"]).exits(0).stdout
    };
    let expected = understood(STORED.into());
    let windows = STORED.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    assert_eq!(
        understood(marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        expected
    );
    assert_eq!(understood(marked.into()), expected);
    assert_eq!(
        understood([b"# Caf\xe9\n", STORED.as_bytes()].concat()),
        expected
    );
    assert_eq!(
        understood(windows.chars().map(|latin| latin as u8).collect()),
        expected
    );
}

#[test]
fn a_mistake_is_shown_at_its_line_with_its_key() {
    let bench = bench!();
    for (right, wrong, expected) in [
        (
            "depth = \"2 mm\"",
            "depth = \"2 N\"",
            "cut.depth: `2 N` is a force; expected a length",
        ),
        (
            "depth = \"2 mm\"",
            "depth = 2",
            "cut.depth: `2` has no unit",
        ),
        (
            "depth = \"2 mm\"",
            "depth = 2 mm",
            "needs quotes: depth = \"2 mm\"",
        ),
        (
            "depth = \"2 mm\"",
            "dpeth = \"2 mm\"",
            "cut.dpeth: unknown key; did you mean `depth`?",
        ),
        ("[support]", "[suport]", "did you mean `support`?"),
        (
            "\"0.03993 kg\"",
            "\"-1 kg\"",
            "plant.mode[1].mass: must be positive",
        ),
        (
            "teeth = 2",
            "teeth = 2.5",
            "cut.teeth: expected a whole number",
        ),
        ("gain = 0.8", "gain = 0,8", "decimal point"),
        ("gain = 0.8", "gain =\u{a0}0.8", "no-break space"),
        (
            "gain = 0.8",
            "gain = nan",
            "support.gain: must be a finite number",
        ),
        (
            "\"190 deg\"",
            "\"180 deg\"",
            "cut.pitch: must add up to 360 deg",
        ),
        (
            "helix = \"30°\"",
            "contact_ratio = 0.1",
            "only model = \"interrupted\"",
        ),
        (
            "\"clock-drift\"",
            "\"clock_drift\"",
            "did you mean `clock-drift`?",
        ),
        (
            "\"3 mm\"",
            "\"-3 mm\"",
            "event[0].set.cut.depth: must be from 0",
        ),
        (
            "cut.depth = \"3 mm\"",
            "limits.force = \"1 kN\"",
            "cannot change during a run",
        ),
        (
            "cut.depth = \"3 mm\"",
            "support.period = \"25 us\"",
            "whole number of samples",
        ),
        ("version = 1", "version = 2", "install a newer hil-bench"),
    ] {
        let line = 1 + STORED
            .lines()
            .position(|line| line.contains(right))
            .expect(right);
        bench.write("rig.toml", STORED.replacen(right, wrong, 1));
        let message = bench.refusal(&["init", "--check", "rig.toml"]);
        let complete = [&format!("rig.toml:{line}: "), expected, wrong]
            .iter()
            .all(|part| message.contains(part));
        assert!(complete, "{wrong}\n{message}");
    }
}

#[test]
fn a_wrong_override_is_blamed_and_not_the_file() {
    let bench = bench!();
    for (argument, expected) in [
        ("cut.depth=9", "has no unit"),
        ("cut.depth", "expected KEY=VALUE"),
        ("cutt.depth=9 mm", "did you mean `cut`?"),
        ("plant.mode.3.mass=1 g", "is a list of 1"),
        ("plant.mode.mass=1 g", "`plant.mode[0].mass`"),
        ("support.gain=0.5", "support.period: this key is required"),
    ] {
        let message = bench.refusal(&["init", "--check", "dummy-tool", "--set", argument]);
        assert!(
            message.contains(&format!("--set \"{argument}\"")) && message.contains(expected),
            "{message}"
        );
    }
}

#[test]
fn the_devices_are_checked_with_the_rest() {
    let bench = bench!();
    let check = |set| bench.run(&["init", "--check", "dummy-tool", "--set", set]);
    for (bus, expected) in [
        (
            "bus.device=[{ profile = 'EL9999' }]",
            "`EL9999` is not built in",
        ),
        ("bus.device=[{ profile = 'EK1100' }]", "needs `position_x`"),
    ] {
        let message = check(bus).exits(2).stderr;
        assert!(message.contains(expected), "{message}");
    }
    // A sample every microsecond is ten times what the standard terminals give.
    let too_fast = check("loop.samples=100").exits(0);
    assert!(
        too_fast.stdout.contains("--io plant") && too_fast.stderr.contains("loop."),
        "{too_fast:?}"
    );
    assert!(
        check("loop.samples=10")
            .exits(0)
            .stdout
            .contains("and for a run.")
    );
}

#[test]
fn another_kind_of_preset_is_sent_to_its_own_command() {
    for (preset, command) in [("clamping", "clamp"), ("wear-deflection", "deflection")] {
        let message = bench!().refusal(&["stability", preset]);
        assert!(
            message.contains(&format!("`hil-bench {command}`")),
            "{message}"
        );
    }
}

#[test]
fn init_writes_a_preset_and_keeps_an_edited_file() {
    let bench = bench!();
    assert!(
        bench
            .run(&["init"])
            .exits(0)
            .stdout
            .contains("dummy tool of Toth and Stepan")
    );
    assert!(
        bench
            .refusal(&["init", "dumy-tool"])
            .contains("`dummy-tool`")
    );
    bench.run(&["init", "dummy-tool"]).exits(0);
    let original = std::fs::read_to_string(repository("configs/dummy-tool.toml")).unwrap();
    assert_eq!(bench.read("dummy-tool.toml"), original);

    bench.write("dummy-tool.toml", "# mine");
    assert!(
        bench
            .refusal(&["init", "dummy-tool"])
            .contains("--overwrite")
    );
    assert_eq!(bench.read("dummy-tool.toml"), "# mine");
    bench.run(&["init", "dummy-tool", "--overwrite"]).exits(0);
    assert_eq!(bench.read("dummy-tool.toml"), original);
}

#[test]
fn the_manual_names_every_key_of_the_schema() {
    let schema = bench!().run(&["schema"]).exits(0).json();
    let read = |name: &str| std::fs::read_to_string(repository(name)).unwrap();
    let manual = read("docs/configuration.md");
    let tables = &schema["$defs"];
    assert_eq!(tables["ModeTable"]["additionalProperties"], false);
    let names = "Loop Limits Plant Mode Cut PowerLaw Fitted Wear Support Actuator Magnet Robot \
        Spindle Simulation Event";
    for name in names.split(' ') {
        for key in tables[format!("{name}Table")]["properties"]
            .as_object()
            .expect(name)
            .keys()
        {
            let named = [format!("`{key}`"), format!(".{key}]")]
                .iter()
                .any(|form| manual.contains(form));
            assert!(named, "{name}: {key}");
        }
    }
    let faults = tables["EventTable"]["properties"]["fault"].to_string();
    assert!(
        faults.contains("\"cable-pull\"") && faults.contains("\"loop-stall\""),
        "{faults}"
    );
}

#[test]
fn a_closed_standard_output_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let bench = bench!();
    let output = bench
        .command(&["completions", "bash"])
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!(end_to_end::Finished::from(output).exits(0).stderr, "");
    assert!(
        bench
            .run(&["completions", "bash"])
            .stdout
            .contains("--overwrite")
    );
}
