//! The `[bus]` table, profiles, identities, `scan` and `doctor`.

use controller::ethercat::profile::{Object, Startup};
use controller::ethercat::{Bus, Profile, Signal};
use end_to_end::bench;
use lab::bus::Target;
use rig::{MemoryLink, Rig};

use super::{Driver, MIXED, PLAIN, SLOW, assert_says, open, plan, try_plan};

pub const STANDARD: &str = r#"
[bus]
position_x = { device = 1, channel = 1, scale = "20 um/V" }
force_x = { device = 2, channel = 1, scale = "10 N/V" }
device = [{ profile = "EK1100" }, { profile = "EL3702" }, { profile = "EL4732" }]
"#;

pub const PROFILE: &str = r#"
version = 1
name = "ADC1"
vendor = 0x1234
product = 7
mailbox = { requests = 0x1000, responses = 0x1080, size = 128, pdos = "assign" }
startup = [{ object = [0x8000, 6], bytes = 2, value = 513 }]

[[sync_manager]]
address = 0x1100
control = 0x24

[[sync_manager]]
address = 0x1180
control = 0x20

[[sync_manager.pdo]]
index = 0x1A00
entries = [{ object = [0x6000, 1], bits = 16, signed = true, role = "channel", counts_per_volt = 3276.7 }]
"#;

/// The same made-up device.
pub const ESI: &str = r##"<?xml version="1.0" encoding="ISO-8859-1"?>
<EtherCATInfo><Vendor><Id>#x1234</Id></Vendor><Descriptions><Devices><Device>
<Type ProductCode="7">ADC1</Type>
<Sm StartAddress="#x1000" DefaultSize="128" ControlByte="#x26">MBoxOut</Sm>
<Sm StartAddress="#x1080" DefaultSize="128" ControlByte="#x22">MBoxIn</Sm>
<Sm StartAddress="#x1100" ControlByte="#x24">Outputs</Sm>
<Sm StartAddress="#x1180" ControlByte="#x20">Inputs</Sm>
<TxPdo Sm="3"><Index>#x1a00</Index><Entry><Index>#x6000</Index><SubIndex>1</SubIndex>
<BitLen>16</BitLen><DataType DScale="+/-10">INT</DataType></Entry></TxPdo>
<TxPdo><Index>#x1a01</Index></TxPdo>
<Mailbox><CoE PdoAssign="true"><InitCmd><Transition>PS</Transition><Index>#x8000</Index>
<SubIndex>6</SubIndex><Data>0102</Data></InitCmd></CoE></Mailbox>
</Device></Devices></Descriptions></EtherCATInfo>"##;

#[track_caller]
fn assert_refused(more: &str, sets: &[&str], parts: &[&str]) {
    assert_says(try_plan(more, sets).expect_err("a refusal"), parts);
}

#[test]
fn rates_that_the_devices_cannot_do_are_refused_by_key() {
    assert_refused(
        "",
        &["loop.samples=7"],
        &["loop.samples", "EL3702", "cannot take 7"],
    );
    assert_refused(
        "",
        &["loop.samples=20"],
        &["loop.samples", "5 µs apart", "needs 10 µs"],
    );
    assert_refused(
        "",
        &["loop.samples=3"],
        &["loop.samples", "whole number of nanoseconds"],
    );
    assert_refused(
        MIXED,
        &["loop.period=200 us"],
        &["loop.period", "EL4134", "400 µs"],
    );
    assert_refused(
        MIXED,
        &["loop.period=400 us"],
        &["loop.samples", "EL3104", "one sample"],
    );
    let fast = plan("", &["loop.period=10 us", "loop.samples=1"]);
    assert_says(
        fast.connect(&Target::FreeRunning).err().unwrap(),
        &["loop.period", "20 µs"],
    );
}

#[test]
fn wrong_wiring_is_refused_by_key() {
    for (set, parts) in [
        ("bus.position_x=", ["needs `position_x`", "m/V"]),
        ("bus.position_x.device=9", ["position_x.device", "0 to 2"]),
        (
            "bus.position_x.device=2",
            ["position_x.device", "no input channels"],
        ),
        ("bus.position_x.channel=0", ["position_x.channel", "1 to 2"]),
        (
            "bus.position_x.scale=20 N/V",
            ["position_x.scale", "per volt"],
        ),
        ("bus.position_x.scale=20 um", ["position_x.scale", "/V"]),
        ("bus.force_x.scale=10 N", ["force_x.scale", "/V"]),
        (
            "bus.position_x.offset=11 V",
            ["position_x.offset", "outside"],
        ),
        (
            "bus.position_x.range=-1 um",
            ["position_x.range", "positive"],
        ),
        ("bus.device=[]", ["position_x.device", "no devices"]),
        (
            "bus.device.1.profile=gone.toml",
            ["profile", "no file gone.toml"],
        ),
        ("bus.position_x.sign=2", ["position_x.sign", "1 or -1"]),
        (
            "bus.position_x.range=50 um",
            ["position_x.range", "reaches only"],
        ),
        (
            "bus.force_x.scale=5 N/V",
            ["force_x.scale", "reaches only 50 N"],
        ),
        ("bus.force_x.offset=5 V", ["force_x.offset", "watchdog"]),
        (
            "bus.enable={ device = 2, channel = 1 }",
            ["bus.enable", "same channel as bus.force_x"],
        ),
        (
            "bus.enable={ device = 2, channel = 2, sign = -1 }",
            ["enable.sign", "broken wire"],
        ),
        ("bus.device.1.profile=EL3720", ["not built in", "EL3702"]),
        (
            "bus.device.1.startup=[{ object = [1, 1], bytes = 1, value = 1 }]",
            ["startup", "no CoE"],
        ),
    ] {
        assert_refused(STANDARD, &[set], &parts);
    }
}

#[test]
fn scale_offset_and_sign_mean_what_the_table_says() {
    let at_three_volts = |sets: &[&str]| {
        let plan = plan(STANDARD, sets);
        let wire = plan
            .rig
            .layout
            .wires()
            .iter()
            .find(|wire| matches!(wire.signal, Signal::Position(_)))
            .unwrap();
        (wire.value(9830) * 1e6).round()
    };
    assert_eq!(at_three_volts(&[]), 60.0);
    assert_eq!(at_three_volts(&["bus.position_x.offset=1 V"]), 40.0);
    assert_eq!(
        at_three_volts(&["bus.position_x.offset=1 V", "bus.position_x.sign=-1"]),
        -40.0
    );
    assert_eq!(
        at_three_volts(&["bus.position_x.offset=5 um", "bus.position_x.sign=-1"]),
        -55.0
    );
    assert_eq!(at_three_volts(&["bus.position_x.scale=10 nm"]), 98.0);
}

#[test]
fn a_force_sensor_is_scaled_by_its_own_calibration() {
    let sets = [
        "bus.force_sensor={ device = 6, channel = 3 }",
        "support={ gain = 1, period = \"2 ms\", sensor = \"force\" }",
    ];
    let plan = plan(MIXED, &[&SLOW[..], &sets].concat());
    let force = |counts: u32| {
        let bus = open(&plan, |rig| {
            rig.twins[6].dictionary.remove(0x2040);
            rig.twins[6]
                .dictionary
                .insert(Object(0x2021, 0x37), &counts.to_le_bytes(), false);
        });
        let mut bus = Driver::new(bus.unwrap(), &plan);
        assert_eq!(bus.run(30), []);
        bus.inputs.samples[0].force
    };
    assert!(force(1_000_000) > 10.0 && (force(500_000) / force(1_000_000) - 2.0).abs() < 1e-9);
}

#[test]
fn another_device_than_expected_is_refused_with_both_names() {
    let mismatch = |expected: &str, actual: &str, old: bool| {
        let table =
            |extra: &str| STANDARD.replace("\"EL4732\" }]", &format!("\"EL4732\" }}{extra}]"));
        let mut actual = plan(&table(actual), &[]);
        if old {
            actual.rig.devices[2].profile.revision = 0x0002_0000;
        }
        let link = MemoryLink::lock_step(Rig::new(&actual.rig));
        Bus::open(link, plan(&table(expected), &[]).rig.layout)
            .err()
            .unwrap()
    };
    let (inputs, outputs) = (", { profile = \"EL1008\" }", ", { profile = \"EL2008\" }");
    assert_says(
        mismatch(inputs, outputs, false),
        &["position 3", "expected EL1008", "found EL2008", "0x7d83052"],
    );
    assert_says(
        mismatch(inputs, "", false),
        &["position 3", "found the end of the bus"],
    );
    assert_says(
        mismatch("", inputs, false),
        &["expected the end of the bus", "found EL1008"],
    );
    assert_says(
        mismatch("", "", true),
        &["position 2", "revision 0x00030000 or later"],
    );
}

#[test]
fn a_device_is_added_from_toml_or_esi_with_its_start_up_writes() {
    let bench = bench!();
    bench.write("adc.toml", PROFILE);
    bench.write("adc.xml", ESI);
    let profiles = ["adc.toml", "adc.xml"].map(|file| {
        let profile = format!("bus.device.1.profile={}", bench.path(file).display());
        let extra = "bus.device.1.startup=[{ object = [0x8000, 7], bytes = 1, value = -2 }]";
        let plan = plan(STANDARD, &[&SLOW[..], &[&profile, extra]].concat());
        let mut bus = Driver::on(&plan);
        assert_eq!(bus.run(30), []);
        assert!(bus.inputs.samples[0].position.peak() > 1e-6);
        let dictionary = &bus.rig().twins[1].dictionary;
        assert_eq!(
            [6, 7].map(|sub| dictionary.get(Object(0x8000, sub)).unwrap()),
            [&[1, 2][..], &[0xFE]]
        );
        Profile {
            startup: Vec::new(),
            ..plan.rig.layout.devices()[1].clone()
        }
    });
    assert_eq!(profiles[0], profiles[1]);
}

#[test]
fn a_terminal_for_currents_is_not_taken_for_one_in_volts() {
    let bench = bench!();
    let name = "</Type><Name>ADC1 Ana Input +/-10mA</Name>";
    bench.write("adc.xml", ESI.replace("</Type>", name));
    let profile = format!("bus.device.1.profile={}", bench.path("adc.xml").display());
    assert_refused(
        STANDARD,
        &[&SLOW[..], &[&profile]].concat(),
        &["position_x.scale", "one count"],
    );
}

#[test]
fn an_el4732_without_a_watchdog_is_refused_whatever_describes_it() {
    let mut link = MemoryLink::lock_step(Rig::new(&plan("", &[]).rig));
    let found = controller::ethercat::survey(&mut link).unwrap();
    let mut image = found[2].eeprom.clone();
    image[0x18..0x1C].copy_from_slice(&0x0002_0000_u32.to_le_bytes());
    let bench = bench!();
    bench.write("old.bin", image);
    let sets = [
        &format!("bus.device.2.profile={}", bench.path("old.bin").display()),
        "bus.force_x.scale=0.01 N",
    ];
    assert_says(
        open(&plan(STANDARD, &[&SLOW[..], &sets].concat()), |_| {})
            .err()
            .unwrap(),
        &["position 2", "revision 0x00030000 or later"],
    );
}

#[test]
fn a_refused_start_up_write_is_named_with_its_abort_code() {
    let mut plan = plan(MIXED, &SLOW);
    let link = MemoryLink::lock_step(Rig::new(&plan.rig));
    let mut devices = plan.rig.layout.devices().to_vec();
    devices[1].startup.push(Startup {
        object: Object(0x1000, 0),
        bytes: 4,
        value: 1,
    });
    plan.rig.layout =
        controller::ethercat::Layout::new(&plan.rig.settings, devices, Vec::new()).unwrap();
    assert_says(
        Bus::open(link, plan.rig.layout).err().unwrap(),
        &["device 1 (EL3104)", "0x1000:00", "read only"],
    );
}

#[test]
fn a_broken_profile_is_refused_with_its_file_and_place() {
    let bench = bench!();
    for (file, content, parts) in [
        (
            "a.toml",
            PROFILE.replace("bits = 16", "bits = 0"),
            ["`bits`", "0x6000:01"],
        ),
        (
            "b.toml",
            PROFILE.replace("vendor", "vendr"),
            ["b.toml", "vendor"],
        ),
        (
            "c.xml",
            ESI.replace("#x1a00", "#x1a000"),
            ["c.xml", "line 8"],
        ),
        ("d.xml", ESI[..300].into(), ["d.xml", "not valid XML"]),
        ("e.bin", "short".into(), ["e.bin", "not an EEPROM image"]),
    ] {
        bench.write(file, content);
        assert_refused(
            STANDARD,
            &[&format!(
                "bus.device.1.profile={}",
                bench.path(file).display()
            )],
            &parts,
        );
    }
}

#[test]
fn a_truncated_or_corrupt_eeprom_never_panics() {
    let mut link = MemoryLink::lock_step(Rig::new(&plan(MIXED, &SLOW).rig));
    let image = controller::ethercat::survey(&mut link)
        .unwrap()
        .remove(1)
        .eeprom;
    assert_eq!(
        Profile::from_eeprom(&image).unwrap().channels(false).len(),
        4
    );
    for at in 0..image.len() {
        let _ = Profile::from_eeprom(&image[..at]);
        for byte in [0, 0x7F, 0xFF] {
            let mut corrupt = image.clone();
            corrupt[at] = byte;
            let _ = Profile::from_eeprom(&corrupt).map(|profile| profile.check());
        }
    }
}

#[test]
fn the_draft_of_a_scan_runs_once_its_scales_are_filled_in() {
    let bench = bench!();
    bench.write("adc.toml", PROFILE);
    let more = "\"EL4732\" }, { profile = \"adc.toml\" }, { profile = \"CiA402\", vendor = 9, product = 8 }]";
    bench.write(
        "rig.toml",
        format!("{PLAIN}{}", STANDARD.replace("\"EL4732\" }]", more)),
    );
    let found = bench.json(&["scan", "rig.toml", "--set", "loop.period=200 us"]);
    let profiles: Vec<_> = found["devices"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["profile"].as_str().unwrap())
        .collect();
    assert_eq!(
        profiles,
        ["EK1100", "EL3702", "EL4732", "bus.3.bin", "CiA402"]
    );

    let draft = bench.read(found["draft"].as_str().unwrap());
    let filled = draft
        .replace("# position_x", "position_x")
        .replace("# force_x", "force_x")
        .replace("... ", "20 ");
    bench.write("results/mine.toml", format!("{PLAIN}{filled}"));
    assert!(
        bench.json(&["run", "results/mine.toml", "--set", "loop.period=200 us"])["fault"].is_null()
    );
}

#[test]
fn scan_without_a_bus_names_both_ways_to_give_one() {
    assert_says(bench!().refusal(&["scan"]), &["--interface", "CONFIG"]);
}

#[test]
fn doctor_gives_a_remedy_for_each_warning_and_fails_an_impossible_period() {
    let bench = bench!();
    let report = bench
        .run(&[
            "doctor",
            "--json",
            "--duration",
            "100 ms",
            "--period",
            "1 ns",
        ])
        .exits(1)
        .json();
    assert_eq!(report["wake_up"]["count"], 400);
    let checks = report["checks"].as_array().unwrap();
    assert!(
        checks.len() >= 7
            && checks
                .iter()
                .all(|check| check["ok"] == check["remedy"].is_null())
    );
    assert_says(
        bench.refusal(&["doctor", "--interface", "no-such-port"]),
        &["no-such-port", "ip link"],
    );
}
