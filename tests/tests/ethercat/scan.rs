//! `scan` with a folder of ESI files, with devices that tell little, and with a capture.

use end_to_end::{Bench, bench, repository};
use serde_json::Value;

use super::drives::fixed_drive;
use super::hardware::bus_with;
use super::setup::ESI;
use super::{PLAIN, assert_says};

fn profiles(found: &Value) -> Vec<&str> {
    let devices = found["devices"].as_array().unwrap().iter();
    devices
        .map(|device| {
            device["profile"]
                .as_str()
                .unwrap()
                .rsplit('/')
                .next()
                .unwrap()
        })
        .collect()
}

/// Runs `robot-wall` on the table that a scan has drafted, as it is.
#[track_caller]
pub fn assert_draft_supports(bench: &Bench, found: &Value) {
    let preset = std::fs::read_to_string(repository("configs/robot-wall.toml")).unwrap();
    bench.write(
        "results/mine.toml",
        preset + &bench.read(found["draft"].as_str().unwrap()),
    );
    let report = bench.json(&["run", "results/mine.toml", "--set", "loop.duration=1.5 s"]);
    assert_eq!(report["verdict"], "stable");
}

#[test]
fn each_device_is_found_in_a_folder_by_its_nearest_revision_and_the_draft_runs() {
    let bench = bench!();
    std::fs::create_dir_all(bench.path("esi/Vendor")).unwrap();
    let drive = fixed_drive("");
    let revision = |number| drive.replace("RevisionNo=\"3\"", &format!("RevisionNo=\"{number}\""));
    bench.write("drive.xml", &drive);
    bench.write("esi/a-old.xml", revision(1));
    bench.write("esi/Vendor/Servo.XML", revision(2));
    bench.write("esi/z-new.xml", revision(4));
    bench.write("esi/other-vendor.xml", drive.replace("#x1234", "#x4321"));
    bench.write("esi/cut-short.xml", &drive[..300]);
    bench.write("esi/notes.xml", "<notes/>");
    let set = "bus.support_drive.profile=drive.xml";
    let found = bench.json(&["scan", "robot-wall", "--set", set, "--esi", "esi"]);
    assert_eq!(
        profiles(&found),
        ["EK1100", "EL3702", "EL4732", "Servo.XML", "CiA402"]
    );
    assert_says(
        &found["warnings"],
        &["cut-short.xml", "device 4 (CiA402) is in none"],
    );
    assert_draft_supports(&bench, &found);
    assert_says(
        bench.refusal(&["scan", "robot-wall", "--esi", "gone"]),
        &["gone"],
    );
}

#[test]
fn an_axia_is_no_drive_and_a_device_without_pdos_in_its_eeprom_is_asked_for_them() {
    let bench = bench!();
    let tiny = "<Eeprom><ByteSize>128</ByteSize></Eeprom></Device>";
    bench.write("adc.xml", ESI.replace("</Device>", tiny));
    let table = bus_with(&["ATI-Axia", "adc.xml"].map(|it| format!("profile = \"{it}\"")));
    bench.write("rig.toml", format!("{PLAIN}{table}"));
    let found = bench.json(&["scan", "rig.toml"]);
    assert_eq!(profiles(&found)[3..], ["ATI-Axia", "bus.4.toml"]);
    assert_says(
        bench.read("results/bus.4.toml"),
        &["{ object = [0x6000, 0x01], bits = 16 }"],
    );
    let draft = bench.read("results/bus.toml");
    assert!(!draft.contains("support_drive"), "{draft}");
    bench.write("results/mine.toml", format!("{PLAIN}{draft}"));
    assert!(bench.json(&["run", "results/mine.toml"])["fault"].is_null());
}

#[test]
fn a_guessed_channel_is_not_for_a_real_port() {
    let plan = super::plan(
        super::setup::STANDARD,
        &["bus.rehearsal=true", "bus.force_x="],
    );
    assert_says(
        &plan.scales[1],
        &["force_x: 10 N/V on channel 1 of device 2"],
    );
    assert_says(
        plan.require_calibration().unwrap_err(),
        &["bus.force_x", "only guessed"],
    );
    let complete = super::plan(super::setup::STANDARD, &["bus.rehearsal=true"]);
    complete.require_calibration().unwrap();
}

#[test]
fn a_capture_is_written_when_the_bring_up_fails_and_replaces_no_other_file() {
    let bench = bench!();
    let report =
        |name| String::from_utf8_lossy(&std::fs::read(bench.path(name)).unwrap()).into_owned();
    bench.json(&["scan", "dummy-tool", "--capture", "scan.pcapng"]);
    assert_says(
        report("scan.pcapng"),
        &[
            "device 2 (EL4732): vendor 0x2, product 0x127c3052",
            "is in PRE-OP",
        ],
    );
    let write = "startup = [{ object = [0x1000, 0], bytes = 4, value = 1 }]";
    let table = bus_with(&[format!("profile = \"EL5101\"\n{write}")]);
    bench.write("rig.toml", format!("{PLAIN}{table}"));
    bench
        .run(&["run", "rig.toml", "--capture", "scan.pcapng"])
        .exits(3);
    assert_says(
        report("scan.pcapng"),
        &["the bring-up failed: device 3 (EL5101)", "0x06010002"],
    );
    assert_says(
        bench.refusal(&["scan", "rig.toml", "--capture", "rig.toml"]),
        &["not a capture"],
    );
    assert!(bench.read("rig.toml").contains("EL5101"));
}
