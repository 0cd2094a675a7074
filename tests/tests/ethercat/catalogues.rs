//! Vendors' own files: every device in them, each drive in a cut, and TwinCAT's way with an AKD.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use controller::ethercat::register::{AL_CONTROL, EEPROM_OWNER, PRE_OP};
use controller::ethercat::{Bus, Layout, frame};
use end_to_end::{bench, sample};
use lab::bus::BusPlan;
use rig::device::esi::Catalogue;
use rig::device::{DeviceDescription, DriveJob, Usage};
use rig::{MemoryLink, Model, Rig};

use super::drives::{assert_supports, robot_with};
use super::hardware::{bus_with, exchanges, profile_key};
use super::scan::assert_draft_supports;
use super::{Driver, PLAIN, assert_says, plan};

const DRIVES: [&str; 6] = [
    "Copley-XE2.xml",
    "Delta-ASDA2.xml",
    "Elmo-Gold.xml",
    "Inovance-IS620N.xml",
    "SOMANET.xml",
    "akd.hex",
];

fn file(name: &str) -> String {
    sample(&format!("ethercat/{name}")).display().to_string()
}

/// Takes one device to OP against its twin, alone on a bus with the rates of `plan`. An error is
/// the reason for which it was refused beforehand.
fn try_alone(plan: &BusPlan, device: &DeviceDescription, jobs: &[DriveJob]) -> Result<(), String> {
    let usage = Usage {
        samples: plan.rig.settings.timing.samples,
        jobs: jobs.into(),
        shuns_clock: false,
    };
    let device = device.clone().with_modules_for(jobs);
    let configured = device
        .configure(&usage)
        .map_err(|error| error.to_string())?;
    if device.profile.revision < device.profile.oldest_revision {
        return Err("is of a revision without a watchdog".into());
    }
    let mut plan = plan.clone();
    plan.rig.layout = Layout::with_devices(&plan.rig.settings, vec![configured], Vec::new())
        .map_err(|error| error.problem)?;
    (plan.rig.devices, plan.rig.wires) = (vec![device], Vec::new());
    match plan.lock_step().map(|bus| Driver::new(bus, &plan).run(3)) {
        Ok(troubles) if troubles.is_empty() => Ok(()),
        outcome => Err(format!("FAILED: {outcome:?}")),
    }
}

/// Set `HIL_BENCH_ESI` to a folder to walk other files than the samples.
#[test]
#[ignore = "needs shared/samples"]
fn every_device_of_the_catalogues_reaches_op_or_is_refused_beforehand() {
    let own_folder = std::env::var_os("HIL_BENCH_ESI").map(PathBuf::from);
    let folder = own_folder.clone().unwrap_or_else(|| sample("ethercat"));
    let mut files: Vec<_> = folder
        .read_dir()
        .unwrap()
        .map(|it| it.unwrap().path())
        .collect();
    files.retain(|it| {
        it.extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("xml"))
    });
    files.sort();
    let rates = |samples| {
        let samples = format!("loop.samples={samples}");
        plan(
            "",
            &["loop.period=2 ms", &samples, "plant.mode.0.frequency=10 Hz"],
        )
    };
    let (single, tenfold) = (rates(1), rates(10));
    // For each kind, how many reached OP and how many there are.
    let mut counts = BTreeMap::<&str, [usize; 2]>::new();
    let mut failures = 0;
    let mut note = |kind, path: &Path, name: &str, outcome: Result<(), String>| {
        let count = counts.entry(kind).or_default();
        *count = [count[0] + usize::from(outcome.is_ok()), count[1] + 1];
        if let Err(reason) = outcome {
            failures += usize::from(reason.starts_with("FAILED"));
            println!("{:?}, {kind} {name}: {reason}", path.file_name().unwrap());
        }
    };
    for path in &files {
        let text = String::from_utf8_lossy(&std::fs::read(path).unwrap()).replace('\u{feff}', "");
        let catalogue = match Catalogue::parse(&text) {
            Ok(catalogue) => catalogue,
            Err(error) => {
                note("unreadable files", path, "", Err(error.to_string()));
                continue;
            }
        };
        for listing in &catalogue.devices {
            let name = format!("{} {:#x}", listing.model, listing.revision);
            // Beckhoff's series 1 to 5 are the digital, analog and encoder terminals.
            let is_terminal =
                catalogue.vendor == 2 && matches!(name.as_bytes(), [b'E', b'L', b'1'..=b'5', ..]);
            let kind = if is_terminal { "terminals" } else { "others" };
            let device = match catalogue.describe(listing, &|_| None) {
                Ok(device) => device,
                Err(error) => {
                    note(kind, path, &name, Err(error.to_string()));
                    continue;
                }
            };
            note(kind, path, &name, try_alone(&single, &device, &[]));
            if device.modes.iter().any(|mode| mode.samples == Some(10)) {
                note(
                    "oversampling tenfold",
                    path,
                    &name,
                    try_alone(&tenfold, &device, &[]),
                );
            }
            if device.clone().with_modules_for(&[]).axes() > 0 {
                for (kind, presses) in [("support drives", true), ("feed drives", false)] {
                    let job = DriveJob { axis: 0, presses };
                    note(kind, path, &name, try_alone(&single, &device, &[job]));
                }
            }
        }
    }
    println!("reached OP, of all: {counts:?}");
    assert_eq!(failures, 0);
    if own_folder.is_none() {
        let [reached, all] = counts["terminals"];
        assert!(all > 200 && 100 * reached >= 95 * all);
    }
}

#[test]
#[ignore = "needs shared/samples"]
fn robot_wall_is_stable_on_each_vendor_s_drive() {
    let bench = bench!();
    for name in DRIVES {
        let [support, feed] =
            ["support", "feed"].map(|it| format!("bus.{it}_drive.profile={}", file(name)));
        assert_supports(&bench, &[&support, &feed]);
    }
    let copley = format!("bus.support_drive.profile={}", file(DRIVES[0]));
    assert_supports(&bench, &[&copley, "bus.feed_drive.axis=2"]);
}

#[test]
#[ignore = "needs shared/samples"]
fn each_vendor_s_drive_is_also_set_up_from_its_own_answers() {
    let general = robot_with(&[]).unwrap();
    for name in DRIVES {
        let real = robot_with(&[&format!("bus.support_drive.profile={}", file(name))]).unwrap();
        let bus = general.open(MemoryLink::lock_step(Rig::new(&real.rig)));
        let mut bus = Driver::new(bus.unwrap_or_else(|error| panic!("{name}: {error}")), &real);
        bus.outputs.controls.drives[0].mode = 10;
        assert_eq!(bus.run(10), [], "{name}");
        assert_eq!(bus.inputs.status.drives[0].mode, 10, "{name}");
    }
}

#[test]
#[ignore = "needs shared/samples"]
fn an_akd_refuses_a_pdo_of_nine_bytes_and_takes_two_that_are_padded() {
    let plan = robot_with(&[&format!("bus.support_drive.profile={}", file("akd.hex"))]).unwrap();
    let link = || MemoryLink::lock_step(Rig::new(&plan.rig));
    let general = robot_with(&[]).unwrap().rig.layout;
    assert_says(
        Bus::open(link(), general).err().unwrap(),
        &["0x1600:00", "0x06040042"],
    );
    let bus = plan.lock_step().unwrap();
    assert_eq!(
        [0x1C12, 0x1600, 0x1601].map(|it| bus.link().rig.twins[3].dictionary.list(it).unwrap()),
        [
            vec![0x1600, 0x1601],
            vec![0x6040_0010, 0x6071_0010, 0x607A_0020],
            vec![0x6060_0008, 0x0002_0008]
        ]
    );
}

#[test]
#[ignore = "needs shared/samples"]
fn a_scan_finds_the_vendors_files_and_its_draft_runs() {
    let bench = bench!();
    let support = format!("bus.support_drive.profile={}", file("Elmo-Gold.xml"));
    let feed = format!("bus.feed_drive.profile={}", file("akd.hex"));
    let found = bench.json(&[
        "scan",
        "robot-wall",
        "--set",
        &support,
        "--set",
        &feed,
        "--esi",
        &file(""),
    ]);
    let expected = [
        "EK11xx.xml",
        "EL37xx.xml",
        "EL47xx.xml",
        "Elmo-Gold.xml",
        "bus.4.bin",
    ];
    for (position, name) in expected.into_iter().enumerate() {
        assert_says(&found["devices"][position]["profile"], &[name]);
    }
    assert_draft_supports(&bench, &found);
}

#[test]
#[ignore = "needs shared/samples"]
fn the_pdos_that_a_clipx_keeps_out_of_its_eeprom_are_read_from_it() {
    let bench = bench!();
    bench.write(
        "rig.toml",
        format!("{PLAIN}{}", bus_with(&[profile_key("hbm-clipx.bin")])),
    );
    assert_eq!(
        bench.json(&["scan", "rig.toml"])["devices"][3]["profile"],
        "bus.3.toml"
    );
    // 200 bytes each way. The twin's entries are stand-ins.
    assert_eq!(
        bench
            .read("results/bus.3.toml")
            .matches("bits = 32")
            .count(),
        100
    );
    assert!(bench.json(&["run", "rig.toml"])["fault"].is_null());
}

/// The writes to registers among `frames`, each with its register.
fn writes<'a>(frames: impl Iterator<Item = &'a Vec<u8>>) -> Vec<(u16, Vec<u8>)> {
    let of_frame = |bytes: &Vec<u8>| {
        let datagrams = frame::datagrams(bytes).into_iter();
        let written =
            datagrams.filter(|it| matches!(it.command, 2 | 5 | 8) && it.register < 0x1000);
        written
            .map(|it| (it.register, bytes[it.data()].to_vec()))
            .collect::<Vec<_>>()
    };
    frames
        .filter(|it| !frame::has_returned(it))
        .flat_map(of_frame)
        .collect()
}

#[test]
#[ignore = "needs shared/samples"]
fn an_akd_gets_from_us_what_it_got_from_twincat() {
    let captured = exchanges("twincat-akd-nc-mode");
    let theirs = writes(captured.iter().map(|it| &it.0));

    let mut plan =
        robot_with(&[&format!("bus.support_drive.profile={}", file("akd.hex"))]).unwrap();
    let akd = plan.rig.layout.device(3).clone();
    plan.rig.layout = Layout::with_devices(&plan.rig.settings, vec![akd], Vec::new()).unwrap();
    (plan.rig.devices, plan.rig.wires) = (vec![plan.rig.devices.remove(3)], Vec::new());
    let mut rig = Rig::new(&plan.rig);
    // The chip as the capture shows it.
    rig.twins[0].set_model(Model {
        kind: 0x04,
        clock_bits: 32,
        ..Model::ET1200
    });
    let mut frames = Vec::new();
    let observer = &mut |_, frame: &[u8]| frames.push(frame.to_vec());
    Bus::open_observed(
        MemoryLink::lock_step(rig),
        plan.rig.layout.clone(),
        observer,
    )
    .unwrap();
    let ours = writes(frames.iter());

    let covered = |writes: &[(u16, Vec<u8>)]| -> BTreeSet<u16> {
        (writes
            .iter()
            .flat_map(|(at, bytes)| *at..*at + bytes.len() as u16))
        .collect()
    };
    // The mask of events, SyncManagers beyond the 16 that a chip can have, and clock registers
    // that are read-only or that the offset replaces.
    let explained = [
        0x0200..0x0202,
        0x0880..0x0900,
        0x0904..0x0908,
        0x0910..0x0920,
        0x092C..0x0930,
        0x0932..0x0934,
    ];
    let only_theirs: Vec<_> = covered(&theirs)
        .difference(&covered(&ours))
        .copied()
        .collect();
    assert_eq!(only_theirs, Vec::from_iter(explained.into_iter().flatten()));

    for writes in [&theirs, &ours] {
        let is_pre_op = |it: &(u16, Vec<u8>)| it.0 == AL_CONTROL && it.1[0] & 0x0F == PRE_OP as u8;
        let before = &writes[..writes.iter().position(is_pre_op).unwrap()];
        let last = |register| &before.iter().rfind(|it| it.0 == register).unwrap().1;
        assert_eq!(*last(0x0800), [0x00, 0x18, 0x00, 0x04, 0x26, 0, 1, 0]);
        assert_eq!(*last(0x0808), [0x00, 0x1C, 0x00, 0x04, 0x22, 0, 1, 0]);
        assert_eq!(*last(EEPROM_OWNER), [1]);
        assert!(
            writes.contains(&(0x0930, vec![0x00, 0x10]))
                && writes.contains(&(0x0934, vec![0x00, 0x0C]))
        );
    }
}
