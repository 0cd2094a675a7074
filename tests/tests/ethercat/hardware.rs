//! The twins beside what real devices left behind: EEPROM images, ESI files and captures.

use controller::ethercat::Profile;
use controller::ethercat::frame::{self, Datagram, double_word, word};
use controller::ethercat::profile::Role;
use controller::ethercat::register::{DL_STATUS, EEPROM_CONTROL, EEPROM_DATA, OP};
use end_to_end::{bench, sample};
use lab::bus::BusPlan;
use rig::device::{DeviceDescription, built_in};
use rig::{Model, Rig};

use super::{Driver, PLAIN, SLOW, plan};

/// The standard bus, and after it devices with these keys.
pub fn bus_with(devices: &[String]) -> String {
    let standard = ["EK1100", "EL3702", "EL4732"].map(|name| format!("profile = \"{name}\""));
    let devices: String = standard
        .iter()
        .chain(devices)
        .map(|keys| format!("[[bus.device]]\n{keys}\n"))
        .collect();
    format!(
        "[bus]\nposition_x = {{ device = 1, channel = 1, scale = \"20 um/V\" }}\n\
         force_x = {{ device = 2, channel = 1, scale = \"10 N/V\" }}\n{devices}"
    )
}

pub fn profile_key(file: &str) -> String {
    format!("profile = {:?}", sample(&format!("ethercat/{file}")))
}

#[test]
#[ignore = "needs shared/samples"]
fn real_eeproms_are_identified_by_scan_and_reach_op() {
    let images = [
        "ek1100.hex",
        "el2828.hex",
        "el2889.hex",
        "el2262.bin",
        "akd.hex",
    ];
    let table = bus_with(&images.map(profile_key));
    let bench = bench!();
    bench.write("real.toml", format!("{PLAIN}{table}"));
    let found = bench.json(&["scan", "real.toml"]);
    let expected = [
        ("EK1100", 0x044C_2C52),
        ("EL2828", 0x0B0C_3052),
        ("EL2889", 0x0B49_3052),
        ("EL2262", 0x08D6_3052),
        ("AKD", 0x0041_4B44),
    ];
    for (position, (name, product)) in (3..).zip(expected) {
        let device = &found["devices"][position];
        assert_eq!(
            (device["name"].as_str(), device["product"].as_u64()),
            (Some(name), Some(product))
        );
    }
    assert_eq!(found["devices"][5]["output_channels"], 16);

    let mut bus = Driver::on(&plan(&table, &[]));
    assert_eq!(bus.run(20), []);
    assert!(bus.rig().twins.iter().all(|twin| twin.state() == OP));
}

#[test]
#[ignore = "needs shared/samples"]
fn built_in_profiles_agree_with_the_vendor_s_esi_files() {
    for (file, model) in [
        ("EK11xx", "EK1100"),
        ("EL37xx", "EL3702"),
        ("EL47xx", "EL4732"),
        ("EL31xx", "EL3104"),
    ] {
        let keys = format!(
            "{}\nmodel = \"{model}\"",
            profile_key(&format!("{file}.xml"))
        );
        let plan = plan(&bus_with(&[keys]), &SLOW);
        let (theirs, ours) = (
            &plan.rig.layout.devices()[3],
            built_in().iter().find(|it| it.name == model).unwrap(),
        );
        let facts = |it: &Profile| {
            (
                it.vendor,
                it.product,
                it.revision,
                it.mailbox,
                it.clock.clone(),
                it.sync_managers.clone(),
            )
        };
        assert_eq!(facts(ours), facts(theirs), "{model}");
        assert!(
            model == "EK1100"
                || theirs
                    .entries(1)
                    .iter()
                    .any(|entry| entry.entry.role == Role::Channel)
        );
        assert_eq!(Driver::on(&plan).run(5), []);
    }
}

/// Each request of a pcapng capture with its reply.
pub fn exchanges(name: &str) -> Vec<(Vec<u8>, Vec<u8>)> {
    let file = std::fs::read(sample(&format!("ethercat/{name}.pcapng"))).unwrap();
    let (mut at, mut waiting, mut pairs) = (0, Vec::<Vec<u8>>::new(), Vec::new());
    while at < file.len() {
        if double_word(&file, at) == 6 {
            let frame = file[at + 28..][..double_word(&file, at + 20) as usize].to_vec();
            if frame::datagrams(&frame).is_empty() {
            } else if !frame::has_returned(&frame) {
                waiting.push(frame);
            } else if let Some(request) = waiting.iter().position(|it| it[16..18] == frame[16..18])
            {
                pairs.push((waiting.remove(request), frame));
            }
        }
        at += double_word(&file, at + 4) as usize;
    }
    pairs
}

/// The parts of each device's EEPROM that the capture read.
fn eeproms(exchanges: &[(Vec<u8>, Vec<u8>)], count: usize) -> Vec<Vec<u8>> {
    let (mut images, mut address) = (vec![vec![0; 2048]; count], 0);
    for (_, reply) in exchanges {
        let it = frame::datagrams(reply)[0];
        match (it.command, it.register) {
            (5, EEPROM_CONTROL) => address = 2 * usize::from(word(reply, it.data().start + 2)),
            (4, EEPROM_DATA) => images[usize::from(it.address - 0x1000)][address..][..it.length]
                .copy_from_slice(&reply[it.data()]),
            _ => {}
        }
    }
    images
}

/// Replays a capture's requests to twins, and compares every working counter, and all data but
/// times. Returns the number of datagrams compared.
fn replay(
    exchanges: &[(Vec<u8>, Vec<u8>)],
    mut plan: BusPlan,
    devices: Vec<Profile>,
    models: &[Model],
) -> usize {
    let twin = |(profile, image)| DeviceDescription {
        eeprom: Some(image),
        ..DeviceDescription::from(profile)
    };
    let images = eeproms(exchanges, models.len());
    plan.rig.devices = devices.into_iter().zip(images).map(twin).collect();
    plan.rig.wires.clear();
    let mut rig = Rig::new(&plan.rig);
    for (twin, &model) in rig.twins.iter_mut().zip(models) {
        twin.set_model(model);
    }
    let (mut compared, mut differences) = (0, Vec::new());
    for (number, (request, real)) in exchanges.iter().enumerate() {
        // A twin is done at once, so only the last of a run of polls can agree.
        let is_poll = exchanges.get(number + 1).is_some_and(|(next, _)| {
            next[16] == 4 && next[18..24] == request[18..24] && request[16] == 4
        });
        let mut ours = request.clone();
        rig.pass(&mut ours, number as u64 * 100_000);
        for it in frame::datagrams(real).iter().filter(|_| !is_poll) {
            let view = |frame: &[u8]| {
                (
                    word(frame, it.start + 2),
                    it.working_counter(frame),
                    comparable(it, &frame[it.data()]),
                )
            };
            compared += 1;
            if view(&ours) != view(real) {
                differences.push(format!(
                    "{number}: {it:x?}: ours {:x?}, real {:x?}",
                    view(&ours),
                    view(real)
                ));
            }
        }
    }
    assert!(
        differences.is_empty(),
        "{} differences:\n{}",
        differences.len(),
        differences[..differences.len().min(20)].join("\n")
    );
    compared
}

fn comparable(datagram: &Datagram, data: &[u8]) -> Vec<u8> {
    match (datagram.command, datagram.register) {
        (4 | 14, 0x0900..=0x09FF) => Vec::new(),
        // The state of the watchdog of the device's own processor, and a bit that is reserved.
        (4, DL_STATUS) => vec![data[0] & !0x02, data[1]],
        (4, EEPROM_CONTROL) => vec![data[0] & !0x10, data[1]],
        // Whether the firmware has its next response open.
        (4, 0x080D) => vec![data[0] & !0x80],
        // A mailbox keeps old bytes after its message.
        (4, 0x1000..) => data[..6 + usize::from(word(data, 0))].to_vec(),
        _ => data.to_vec(),
    }
}

#[test]
#[ignore = "needs shared/samples"]
fn twins_answer_as_a_real_coupler_and_two_terminals_did() {
    let read = |file| {
        Profile::from_eeprom(&std::fs::read(sample(&format!("ethercat/{file}.hex"))).unwrap())
            .unwrap()
    };
    let devices = ["ek1100", "el2828", "el2889"].map(read).to_vec();
    let models = [
        Model::ET1100,
        Model {
            clock_bits: 0,
            ..Model::ET1200
        },
        Model::ET1200,
    ];
    let compared = replay(&exchanges("replay-dc"), plan("", &[]), devices, &models);
    println!("{compared} datagrams agree");
    assert!(compared > 1000);
}

#[test]
#[ignore = "needs shared/samples"]
fn twins_answer_as_two_real_devices_with_mailboxes_did() {
    let exchanges = exchanges("replay-ek1914-el3004-configure");
    // The capture does not read the process data, which the EL3004 shares with the EL3104.
    let like = Profile {
        clock: None,
        ..built_in()
            .iter()
            .find(|it| it.name == "EL3104")
            .unwrap()
            .clone()
    };
    let models = [
        Model {
            clock_bits: 0,
            ..Model::ET1100
        },
        Model {
            clock_bits: 0,
            ..Model::ET1200
        },
    ];
    let compared = replay(&exchanges, plan("", &SLOW), vec![like; 2], &models);
    println!("{compared} datagrams agree");
    assert!(compared > 200);
}
