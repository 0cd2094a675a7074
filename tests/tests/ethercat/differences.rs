//! The ways in which real devices differ from the simplest reading of the standard.

use controller::ethercat::frame::{self, double_word, word};
use controller::ethercat::profile::Object;
use controller::ethercat::register::{
    SYNC_ACTIVATION, SYNC_START, SYNC1_CYCLE, TIME_DELAY, WATCHDOG,
};
use controller::ethercat::{Link, Profile, Signal, survey};
use end_to_end::bench;
use rig::{Cable, MemoryLink, Rig};
use sim_core::Axis;

use super::failures::{on_writes, refusal, tampered};
use super::setup::{ESI, STANDARD};
use super::{Driver, MIXED, SLOW, assert_says, open, plan, try_plan};

/// The plan of the standard bus with the device of an ESI file in the place of its input terminal.
fn with_input(esi: &str, sets: &[&str]) -> lab::bus::BusPlan {
    let bench = bench!();
    bench.write("adc.xml", esi);
    let profile = format!("bus.device.1.profile={}", bench.path("adc.xml").display());
    plan(STANDARD, &[sets, &[&profile]].concat())
}

/// Where the category of this `kind` starts in an EEPROM image.
pub fn category(image: &[u8], kind: u16) -> usize {
    let mut at = 0x80;
    while word(image, at) != kind {
        at += 4 + 2 * usize::from(word(image, at + 2));
    }
    at
}

#[test]
fn firmware_that_keeps_the_watchdog_has_read_the_short_time() {
    let mut bus = Driver::on(&plan(MIXED, &SLOW));
    bus.run(20);
    // The EL4134 no longer looks at the register, so only what it read before can save it.
    let mut frame = frame::Frame::default();
    frame.push(5, 0, 0x1002, WATCHDOG, &50_000_u16.to_le_bytes());
    let now = bus.io.link().now();
    bus.rig().pass(frame.bytes_mut(), now);
    bus.run(1);
    assert!(bus.force() > 4.0);
    bus.rig().advance(now + 6 * 400_000);
    assert!(bus.rig().twins[2].state() < 8);
}

#[test]
fn sync1_begins_each_block_of_samples_together_with_the_other_devices_cycles() {
    let table = STANDARD.replace("}]", "}, { profile = \"EL5101\" }]");
    let bus = plan(&table, &[]).lock_step().unwrap();
    let first_cycle = |device: usize| {
        let memory = bus.link().rig.twins[device].memory();
        let [start, sync1] = [SYNC_START, SYNC1_CYCLE].map(|it| double_word(memory, it.into()));
        (start.wrapping_add(sync1), sync1)
    };
    let origin = first_cycle(3).0;
    assert_eq!(
        [1, 2, 3].map(first_cycle),
        [(origin, 90_000), (origin, 90_000), (origin, 0)]
    );
}

#[test]
fn a_chip_that_cannot_take_lrw_is_written_and_read_apart() {
    let mut plan = plan(MIXED, &SLOW);
    let mut usual = Driver::on(&plan);
    plan.rig.devices[1].needs_separate_datagrams = true;
    let mut apart = Driver::on(&plan);
    assert_eq!((usual.run(30), apart.run(30)), (vec![], vec![]));
    assert_eq!(apart.inputs, usual.inputs);
    assert!(apart.inputs.samples[0].position.peak() > 1e-6);

    // Without the flag in its EEPROM, nothing could know.
    let unflagged = |rig: &mut Rig| {
        rig.twins[1].change_eeprom(|image| {
            let general = category(image, 30);
            image[general + 4 + 11] = 0;
        })
    };
    assert_says(refusal(&plan, unflagged), &["working counter"]);
}

#[test]
fn the_inputs_of_a_device_come_back_in_the_place_of_its_outputs() {
    let bus = plan(MIXED, &SLOW).lock_step().unwrap();
    let fmmus = &bus.link().rig.twins[7].memory()[0x600..];
    assert_eq!([fmmus[11], fmmus[16 + 11]], [2, 1]);
    assert_eq!(double_word(fmmus, 0), double_word(fmmus, 16));
}

#[test]
fn a_terminal_that_oversamples_through_coe_gets_a_pdo_for_each_sample() {
    let mode = "<Dc><OpMode><AssignActivate>#x730</AssignActivate>\
                <CycleTimeSync0 Factor=\"-10\">0</CycleTimeSync0>\
                <Sm No=\"3\"><Pdo OSFac=\"10\">#x1a00</Pdo></Sm></OpMode></Dc></Device>";
    let esi = (ESI.replace(
        "<TxPdo Sm=\"3\">",
        "<TxPdo Sm=\"3\" OSMax=\"50\" OSIndexInc=\"1\">",
    ))
    .replace("#x1a01", "#x1a40")
    .replace("</Device>", mode);
    let mut ideal = plan(STANDARD, &[]);
    ideal.rig.has_ideal_converters = true;
    let (mut bus, mut standard) = (Driver::on(&with_input(&esi, &[])), Driver::on(&ideal));
    assert_eq!((bus.run(30), standard.run(30)), (vec![], vec![]));
    assert_eq!(bus.inputs, standard.inputs);
    let assigned = bus.rig().twins[1].dictionary.list(0x1C13).unwrap();
    assert_eq!(assigned, Vec::from_iter(0x1A00..0x1A0A));
}

#[test]
fn inputs_in_a_single_buffer_are_read_in_every_cycle() {
    let mut bus = Driver::on(&with_input(&ESI.replace("\"#x20\"", "\"#x22\""), &SLOW));
    assert_eq!(bus.run(30), []);
    assert!(bus.inputs.samples[0].position.peak() > 1e-6);
}

#[test]
fn an_empty_sync_manager_is_written_as_disabled() {
    let plan = with_input(ESI, &SLOW);
    assert_eq!(Driver::on(&plan).run(5), []);
    let mut forget = on_writes(|register, value| if register == 0x0810 { 0 } else { value });
    assert_says(
        tampered(&plan, &mut forget).err().unwrap(),
        &["device 1 (ADC1)", "0x001d"],
    );
}

#[test]
fn a_mailbox_is_set_from_the_header_of_an_eeprom_that_has_no_sync_managers() {
    let plan = plan(MIXED, &SLOW);
    let bus = open(&plan, |rig| {
        rig.twins[1].change_eeprom(|image| {
            let sync_managers = category(image, 41);
            image[sync_managers] = 1;
        })
    });
    assert_eq!(Driver::new(bus.unwrap(), &plan).run(5), []);
}

#[test]
fn a_broken_chain_of_categories_is_refused_in_a_file_and_reported_on_the_bus() {
    let plan = plan(MIXED, &SLOW);
    let damage = |rig: &mut Rig| {
        rig.twins[1].change_eeprom(|image| {
            let pdos = category(image, 50);
            image[pdos + 3] = 0x40;
        })
    };
    let mut rig = Rig::new(&plan.rig);
    damage(&mut rig);
    let found = survey(&mut MemoryLink::lock_step(rig)).unwrap().remove(1);
    assert_says(found.problem.unwrap(), &["broken chain"]);
    assert_says(
        Profile::from_eeprom(&found.eeprom).unwrap_err(),
        &["broken chain", "ESI file"],
    );
    assert_says(
        open(&plan, damage).unwrap().warnings().concat(),
        &["device 1", "broken chain"],
    );
}

#[test]
fn clocks_behind_nested_junctions_get_the_delays_of_their_cables() {
    let plan = plan(MIXED, &SLOW);
    let cables = [
        (0, 3, 100),
        (1, 3, 200),
        (2, 1, 50),
        (1, 1, 300),
        (1, 2, 70),
        (0, 1, 400),
        (6, 1, 30),
    ];
    let cables = cables.map(|(from, port, delay)| Cable { from, port, delay });
    let mut bus = Driver::new(open(&plan, |rig| rig.branch(&cables)).unwrap(), &plan);
    assert_eq!(bus.run(5), []);
    let delay =
        |device: usize| double_word(bus.io.link().rig.twins[device].memory(), TIME_DELAY.into());
    // The frame is back at device 0 after 2 × (100 + 200 + 50 + 300 + 70) ns.
    assert_eq!([1, 2, 3, 7].map(delay), [100, 300, 350, 1440 + 430]);
}

#[test]
fn one_device_can_run_without_the_distributed_clock() {
    let plan = plan(MIXED, &[&SLOW[..], &["bus.device.1.clock=false"]].concat());
    // Its clock is a second off, which would stop the bring-up.
    let mut off = on_writes(|register, value| {
        value.wrapping_add(u32::from(register == 0x0920) * 1_000_000_000)
    });
    assert_eq!(
        Driver::new(tampered(&plan, &mut off).unwrap(), &plan).run(20),
        []
    );
    let bus = plan.lock_step().unwrap();
    let activation = |device: usize| {
        word(
            bus.link().rig.twins[device].memory(),
            SYNC_ACTIVATION.into(),
        )
    };
    assert_eq!([1, 2].map(activation), [0, 0x0700]);
    assert_says(
        try_plan(STANDARD, &["bus.device.1.clock=false"]).unwrap_err(),
        &["clock", "EL3702 has no mode without"],
    );
}

#[test]
fn an_ethernet_frame_in_the_mailbox_is_not_taken_for_the_answer() {
    let plan = plan(MIXED, &SLOW);
    let bus = open(&plan, |rig| rig.twins[7].quirks.ethernet_frames = 20).unwrap();
    assert_eq!(bus.link().rig.twins[7].quirks.ethernet_frames, 0);
    assert_eq!(
        bus.link().rig.twins[7].dictionary.number(Object(0x60C2, 1)),
        Some(40)
    );
}

#[test]
fn a_converter_s_filter_delays_the_twin_by_what_the_plan_tells_the_model() {
    let mut plan = plan(STANDARD, &["plant.mode.0.frequency=100 Hz"]);
    let readings = |plan: &lab::bus::BusPlan| {
        let mut bus = Driver::on(plan);
        let cycle = |_| {
            bus.step();
            bus.inputs
                .samples
                .iter()
                .map(|sample| sample.position.0[0])
                .collect::<Vec<_>>()
        };
        (0..300).flat_map(cycle).collect::<Vec<_>>()
    };
    plan.rig.has_ideal_converters = true;
    let ideal = readings(&plan);
    plan.rig.has_ideal_converters = false;
    let real = readings(&plan);
    // A small delay takes away the slope times that delay.
    let (mut product, mut square) = (0.0, 0.0);
    for at in 1..ideal.len() - 1 {
        let slope = (ideal[at + 1] - ideal[at - 1]) / 20e-6;
        (product, square) = (
            product + slope * (ideal[at] - real[at]),
            square + slope * slope,
        );
    }
    let expected = 1.0 / (std::f64::consts::TAU * 80e3);
    assert!(
        (product / square / expected - 1.0).abs() < 0.02,
        "{}",
        product / square
    );
    assert!((plan.signal_path()[Axis::X].mean_delay() / expected - 1.0).abs() < 1e-9);
}

#[test]
fn a_run_allows_for_the_filter_of_a_listed_terminal() {
    let bench = bench!();
    let listed = [
        r#"bus.device=[{ profile = "EK1100" }, { profile = "EL3702" }, { profile = "EL4732" }]"#,
        r#"bus.position_x={ device = 1, channel = 1, scale = "25 um/V" }"#,
        r#"bus.force_x={ device = 2, channel = 1, scale = "20 N/V" }"#,
    ];
    let modulus = |more: &[&str]| {
        let sets = listed.map(|it| ["--set", it]).concat();
        let report = bench.json(&[&["run", "dummy-tool"], &sets[..], more].concat());
        report["modulus"].as_f64().unwrap()
    };
    let ideal = modulus(&["--io", "plant"]);
    let modelled = modulus(&[]) - ideal;
    let ignored = modulus(&["--set", "sensor.converter={}"]) - ideal;
    assert!(modelled.abs() < 0.003, "{modelled}");
    assert!(ignored.abs() > 0.01, "{ignored}");
}

#[test]
fn an_axia_gives_a_new_force_488_times_a_second() {
    let sets = [
        "bus.device.6.profile=ATI-Axia",
        "bus.force_sensor={ device = 6, channel = 3 }",
        "support={ gain = 1, period = \"2 ms\", sensor = \"force\" }",
    ];
    let plan = plan(MIXED, &[&SLOW[..], &sets].concat());
    let mut bus = Driver::on(&plan);
    let force = |_| {
        assert_eq!(bus.step(), None);
        bus.inputs.samples[0].force
    };
    let mut forces: Vec<_> = (0..2500).map(force).collect();
    forces.dedup();
    assert!((486..=490).contains(&forces.len()), "{}", forces.len());
    assert!((plan.input_filter(Signal::ForceSensor).delay() - 0.5 / 488.0).abs() < 1e-9);
    assert_says(
        plan.warnings.concat(),
        &["ATI-Axia converts only every 2.049 ms"],
    );
}
