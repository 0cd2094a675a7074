//! CiA 402 drives of every build, from made-up ESI files, against twins that enforce those files.

use controller::ethercat::device::{Mapping, SdoWrite, Stage};
use controller::ethercat::profile::{Entry, Object};
use controller::ethercat::{Bus, Device, Layout, Signal};
use controller::io::{Io, Trouble};
use end_to_end::{Bench, bench};
use lab::bus::BusPlan;
use lab::config::Setup;
use rig::{MemoryLink, Rig};

use super::{Driver, assert_says};

/// An ESI file of one drive. `coe` holds the attributes and the content of its CoE element.
pub fn esi(pdos: &str, coe: [&str; 2], rest: &str, modules: &str) -> String {
    let [flags, commands] = coe;
    format!(
        r##"<EtherCATInfo><Vendor><Id>#x1234</Id></Vendor><Descriptions><Devices><Device>
<Type ProductCode="#x40" RevisionNo="3">Servo</Type>
<Sm StartAddress="#x1000" DefaultSize="32" ControlByte="#x26">MBoxOut</Sm>
<Sm StartAddress="#x1080" DefaultSize="48" ControlByte="#x22">MBoxIn</Sm>
<Sm StartAddress="#x1100" MaxSize="24" ControlByte="#x24">Outputs</Sm>
<Sm StartAddress="#x1200" ControlByte="#x20">Inputs</Sm>
{pdos}<Mailbox><EoE/><CoE {flags}>{commands}</CoE></Mailbox>
<Dc><OpMode><AssignActivate>#x330</AssignActivate></OpMode></Dc>{rest}
</Device></Devices><Modules>{modules}</Modules></Descriptions></EtherCATInfo>"##
    )
}

/// A PDO with these `attributes`, whose `entries` are written as "6040/16 0/8". One that starts
/// with `!` excludes that PDO instead.
fn pdo(index: u16, attributes: &str, entries: &str) -> String {
    let tag = if index < 0x1800 { "RxPdo" } else { "TxPdo" };
    let entry = |text: &str| match text.split_once('/') {
        Some((index, bits)) => format!(
            "<Entry><Index DependOnSlot=\"1\">#x{index}</Index><BitLen>{bits}</BitLen></Entry>"
        ),
        None => format!("<Exclude>#x{}</Exclude>", &text[1..]),
    };
    let entries: String = entries.split_whitespace().map(entry).collect();
    format!("<{tag} {attributes}><Index DependOnSlot=\"1\">#x{index:x}</Index>{entries}</{tag}>\n")
}

/// A dictionary of simple objects, each with its index, width and default.
fn dictionary(objects: &[(u16, u8, u32)]) -> String {
    let object = |(index, bits, default): &(u16, u8, u32)| {
        format!(
            "<Object><Index>#x{index:x}</Index><BitSize>{bits}</BitSize>\
             <Info><DefaultValue>{default}</DefaultValue></Info>\
             <Flags><Access WriteRestrictions=\"PreOP\">rw</Access></Flags></Object>"
        )
    };
    let objects: String = objects.iter().map(object).collect();
    format!("<Profile><Dictionary><Objects>{objects}</Objects></Dictionary></Profile>")
}

const FIXED: &str = "Fixed=\"1\"";
const OUTPUTS: &str = "Fixed=\"1\" Sm=\"2\"";
const INPUTS: &str = "Fixed=\"1\" Sm=\"3\"";
const ASSIGN: [&str; 2] = ["PdoAssign=\"1\"", ""];
const MAP: [&str; 2] = ["PdoAssign=\"1\" PdoConfig=\"1\"", ""];

/// Fixed PDOs only, of which the useful ones carry limits along.
pub fn fixed_drive(rest: &str) -> String {
    let pdos = [
        pdo(0x1600, OUTPUTS, "607a/32 6040/16 !1601"),
        pdo(0x1601, FIXED, "607a/32 6071/16 6072/16 607f/32 6040/16"),
        pdo(0x1602, FIXED, "6060/8 0/8"),
        pdo(0x1A00, INPUTS, "6064/32 6041/16"),
        pdo(0x1A01, FIXED, "6077/16"),
        pdo(0x1A02, FIXED, "6061/8 0/8"),
    ];
    esi(&pdos.concat(), ASSIGN, rest, "")
}

/// One free PDO in each direction, and the padding of its vendor's own.
fn free_drive(coe: [&str; 2]) -> String {
    let pdos = [
        pdo(0x1600, "Sm=\"2\"", "6040/16 6060/8 0/8"),
        pdo(0x1700, FIXED, "6040/16 60ff/32 !1600"),
        pdo(0x1A00, "Sm=\"3\"", "6041/16"),
    ];
    esi(&pdos.concat(), coe, "", "")
}

/// Two slots, whose default module cannot take a torque.
fn modular_drive() -> String {
    let module = |ident: u32, outputs: &str| {
        let pdos = pdo(0x1600, OUTPUTS, outputs) + &pdo(0x1A00, INPUTS, "6041/16 6064/32 6077/16");
        format!("<Module><Type ModuleIdent=\"{ident}\">Mode</Type>{pdos}</Module>")
    };
    let modules = module(7, "6040/16 607a/32") + &module(9, "6040/16 607a/32 6071/16 6060/8 0/8");
    let slots = r##"<Slots SlotPdoIncrement="16" SlotIndexIncrement="#x800" DownloadModuleIdentList="1">
<Slot MinInstances="2" MaxInstances="2"><ModuleIdent Default="1">7</ModuleIdent><ModuleIdent>9</ModuleIdent></Slot></Slots>"##;
    esi("", ["", ""], slots, &modules)
}

/// The plan of `robot-wall` with `drive` as its support drive.
fn try_robot(drive: &str, sets: &[&str]) -> lab::error::Result<BusPlan> {
    let bench = bench!();
    bench.write("drive.xml", drive);
    let profile = format!(
        "bus.support_drive.profile={}",
        bench.path("drive.xml").display()
    );
    robot_with(&[&[&*profile], sets].concat())
}

pub fn robot_with(sets: &[&str]) -> lab::error::Result<BusPlan> {
    let sets: Vec<_> = sets.iter().map(|set| set.to_string()).collect();
    let setup = Setup::open("robot-wall", &sets)?;
    let runnable = setup.runnable()?;
    BusPlan::new(setup.document(), &runnable.settings, &runnable.simulation)
}

#[track_caller]
fn robot(drive: &str, sets: &[&str]) -> BusPlan {
    try_robot(drive, sets).unwrap_or_else(|error| panic!("{error}"))
}

/// Runs `robot-wall`, whose cut chatters unless the support drive really presses.
#[track_caller]
pub fn assert_supports(bench: &Bench, sets: &[&str]) {
    let sets = sets.iter().flat_map(|it| ["--set", it]);
    let args: Vec<_> = ["run", "robot-wall"].into_iter().chain(sets).collect();
    let report = bench.json(&args);
    assert_eq!(report["verdict"], "stable", "{args:?}: {report}");
}

#[track_caller]
fn assert_drive_supports(drive: &str, sets: &[&str]) {
    let bench = bench!();
    bench.write("drive.xml", drive);
    let profile = "bus.support_drive={ profile = \"drive.xml\" }";
    assert_supports(&bench, &[&[profile, "loop.duration=1.5 s"], sets].concat());
}

fn assigned(plan: &BusPlan) -> [Vec<u32>; 2] {
    let bus = plan.lock_step().unwrap();
    [0x1C12, 0x1C13].map(|it| bus.link().rig.twins[3].dictionary.list(it).unwrap())
}

/// The refusal of the twin when the controller has been made to `err`.
fn refusal(plan: &BusPlan, err: impl FnOnce(&mut Device)) -> String {
    let layout = &plan.rig.layout;
    let mut devices: Vec<_> = (0..layout.devices().len())
        .map(|it| layout.device(it).clone())
        .collect();
    err(&mut devices[3]);
    let layout = Layout::with_devices(&plan.rig.settings, devices, Vec::new()).unwrap();
    let link = MemoryLink::lock_step(Rig::new(&plan.rig));
    Bus::open(link, layout)
        .err()
        .expect("a refusal")
        .to_string()
}

#[test]
fn fixed_pdos_are_chosen_and_the_limits_in_them_keep_their_values() {
    let drive = fixed_drive("");
    assert_eq!(
        assigned(&robot(&drive, &[])),
        [vec![0x1601, 0x1602], vec![0x1A00, 0x1A01, 0x1A02]]
    );
    assert_drive_supports(&drive, &[]);
}

#[test]
fn a_free_pdo_is_filled_and_padded_as_its_vendor_pads() {
    let plan = robot(&free_drive(MAP), &[]);
    let bus = plan.lock_step().unwrap();
    assert_eq!(
        bus.link().rig.twins[3].dictionary.list(0x1600).unwrap(),
        [
            0x6040_0010,
            0x6071_0010,
            0x607A_0020,
            0x6060_0008,
            0x0000_0008
        ]
    );
    assert_drive_supports(&free_drive(["PdoConfig=\"1\"", ""]), &[]);
}

#[test]
fn both_drives_can_be_the_axes_of_one_modular_device() {
    let drive = modular_drive();
    let plan = robot(&drive, &["bus.feed_drive.axis=2"]);
    assert_eq!(plan.rig.layout.devices().len(), 4);
    let bus = plan.lock_step().unwrap();
    let dictionary = &bus.link().rig.twins[3].dictionary;
    assert_eq!(dictionary.list(0xF030).unwrap(), [9, 7]);
    assert_eq!(dictionary.list(0x1610).unwrap(), [0x6840_0010, 0x687A_0020]);
    assert_eq!(dictionary.number(Object(0x6860, 0)), Some(8));
    assert_drive_supports(&drive, &["bus.feed_drive.axis=2"]);
    assert_says(
        refusal(&plan, |it| it.writes.clear()),
        &["device 3", "0x0070"],
    );
}

#[test]
fn a_drive_without_the_usual_mode_or_objects_uses_those_that_it_has() {
    // Profile position, profile torque and cyclic position.
    let drive = fixed_drive(&dictionary(&[(0x6502, 32, 0x89)]));
    let bus = robot(&drive, &[]).lock_step().unwrap();
    assert_says(bus.warnings().concat(), &["profile torque mode", "0x6087"]);
    assert_drive_supports(&drive, &[]);
    let substitutes = fixed_drive("")
        .replace("#x6071", "#x60b2")
        .replace("#x6077", "#x6074");
    assert_drive_supports(&substitutes.replace("#x6061", "#x2001"), &[]);
}

#[test]
fn what_a_drive_lacks_is_named() {
    let no_torque = fixed_drive("").replace("#x6071", "#x2071");
    assert_says(
        try_robot(&no_torque, &[]).unwrap_err(),
        &[
            "support_drive.profile",
            "Servo lacks the target torque (0x6071)",
        ],
    );
    let no_room = fixed_drive("").replace("MaxSize=\"24\"", "MaxSize=\"14\"");
    assert_says(
        try_robot(&no_room, &[]).unwrap_err(),
        &["cannot carry 0x6040, 0x6071"],
    );
    assert_says(
        try_robot(&fixed_drive(""), &["bus.feed_drive.axis=2"]).unwrap_err(),
        &["has no axis 2"],
    );
    assert_says(
        try_robot(super::setup::ESI, &[]).unwrap_err(),
        &["not a CiA 402 drive"],
    );
    let no_mode = robot(&fixed_drive(&dictionary(&[(0x6502, 32, 0x81)])), &[]);
    assert_says(
        no_mode.lock_step().err().unwrap(),
        &["device 3 (Servo)", "a torque mode", "0x6502"],
    );

    // It can still follow the tool.
    let bench = bench!();
    bench.write("drive.xml", no_torque);
    assert_supports(
        &bench,
        &["bus.feed_drive.profile=drive.xml", "loop.duration=1.5 s"],
    );
}

#[test]
fn long_and_complete_access_writes_arrive_whole_and_the_period_comes_after_them() {
    let long: Vec<u8> = (0..75).collect();
    let command = |attributes: &str, transition: &str, index: &str, data: &[u8]| {
        let data: String = data.iter().map(|it| format!("{it:02x}")).collect();
        format!(
            "<InitCmd {attributes}><Transition>{transition}</Transition><Index>#x{index}</Index>\
             <SubIndex>1</SubIndex><Data>{data}</Data></InitCmd>"
        )
    };
    let commands = [
        command("", "IP", "2000", &long),
        command("", "SO", "2001", &long[..9]),
        command("CompleteAccess=\"1\"", "PS", "2002", &long[..41]),
        command("CompleteAccess=\"1\"", "PS", "1c12", &[0x00, 0x17]),
        command("", "PS", "60c2", &[2]),
    ];
    let bus = robot(&free_drive([MAP[0], &commands.concat()]), &[])
        .lock_step()
        .unwrap();
    let dictionary = &bus.link().rig.twins[3].dictionary;
    assert_eq!(dictionary.get(Object(0x2000, 1)).unwrap(), long);
    assert_eq!(dictionary.get(Object(0x2001, 1)).unwrap(), &long[..9]);
    assert_eq!(dictionary.whole(0x2002).unwrap(), &long[..41]);
    assert_eq!(dictionary.list(0x1C12).unwrap(), [0x1600]);
    assert_eq!(
        dictionary.list(0x60C2).unwrap(),
        [250, u32::from(-6_i8 as u8)]
    );
}

#[test]
fn a_twin_refuses_what_its_file_forbids_with_the_code_of_a_real_drive() {
    let fixed = robot(&fixed_drive(&dictionary(&[(0x2000, 8, 0)])), &[]);
    let free = robot(&free_drive(MAP), &[]);
    let outputs = |it: &mut Device| std::mem::take(&mut it.assignments[0].pdos);
    type Mistake<'a> = &'a dyn Fn(&mut Device);
    let cases: [(&BusPlan, Mistake<'_>, [&str; 2]); 10] = [
        (
            &fixed,
            &|it| it.assignments[0].pdos[0].is_written = true,
            ["0x1601:00", "0x06010002"],
        ),
        (
            &fixed,
            &|it| it.assignments[0].pdos[0].index = 0x1A00,
            ["0x1C12:01", "0x06090030"],
        ),
        (
            &fixed,
            &|it| {
                let excluded = Mapping::new(
                    0x1600,
                    [0x607A_0020, 0x6040_0010].map(Entry::from_mapping).into(),
                );
                it.assignments[0].pdos = [vec![excluded], outputs(it)].concat();
            },
            ["SAFE-OP", "0x0025"],
        ),
        (
            &fixed,
            &|it| drop(it.profile.sync_managers[0].pdos.pop()),
            ["SAFE-OP", "0x001d"],
        ),
        (
            &fixed,
            &|it| drop(it.profile.sync_managers[1].pdos.pop()),
            ["SAFE-OP", "0x001e"],
        ),
        (
            &fixed,
            &|it| it.profile.clock.as_mut().unwrap().activate = 0x0300,
            ["SAFE-OP", "0x0030"],
        ),
        (
            &fixed,
            &|it| {
                it.writes.push(SdoWrite::new(
                    Stage::BeforeOperation,
                    Object(0x2000, 0),
                    vec![1],
                ))
            },
            ["0x2000:00", "0x08000022"],
        ),
        (
            &free,
            &|it| it.assignments[0].pdos[0].entries[0].object.0 = 0x2345,
            ["0x1600:01", "0x06040041"],
        ),
        (
            &free,
            &|it| {
                it.assignments[0].pdos[0]
                    .entries
                    .resize(9, Entry::from_mapping(8))
            },
            ["0x1600:09", "0x06090011"],
        ),
        (
            &free,
            &|it| _ = it.assignments[0].pdos[0].entries.pop(),
            ["SAFE-OP", "0x0025"],
        ),
    ];
    for (plan, mistake, parts) in cases {
        assert_says(refusal(plan, mistake), &parts);
    }
}

#[test]
fn a_drive_without_a_file_is_set_up_from_its_own_answers() {
    let general = robot_with(&[]).unwrap();
    for drive in [fixed_drive(""), free_drive(MAP)] {
        // As most do, it keeps its PDOs out of its EEPROM.
        let drive = drive.replace("</Dc>", "</Dc><Eeprom><ByteSize>128</ByteSize></Eeprom>");
        let real = robot(&drive, &[]);
        assert!(
            Bus::open(
                MemoryLink::lock_step(Rig::new(&real.rig)),
                general.rig.layout.clone()
            )
            .is_err()
        );
        let bus = general
            .open(MemoryLink::lock_step(Rig::new(&real.rig)))
            .unwrap();
        let mut bus = Driver::new(bus, &real);
        bus.outputs.controls.drives[0].mode = 10;
        assert_eq!(bus.run(10), []);
        let status = bus.inputs.status.drives[0];
        // The simulated axis starts at 25 mm.
        assert_eq!(
            (status.mode, (status.position * 1e6).round()),
            (10, 25_000.0)
        );
    }
}

#[test]
fn the_bus_tells_which_model_of_a_family_is_there() {
    let other = fixed_drive("")
        .replace("#x40", "#x41")
        .replace(">Servo<", ">Other<");
    let device = |text: &str| {
        text[text.find("<Device>").unwrap()..text.find("</Devices>").unwrap()].to_owned()
    };
    let family = free_drive(MAP).replace("</Devices>", &(device(&other) + "</Devices>"));
    let bench = bench!();
    bench.write("family.xml", family);
    let plan = robot_with(&[&format!(
        "bus.support_drive.profile={}",
        bench.path("family.xml").display()
    )])
    .unwrap();
    assert_eq!(plan.rig.layout.devices()[3].name, "Servo");
    let bus = plan
        .open(MemoryLink::lock_step(Rig::new(&robot(&other, &[]).rig)))
        .unwrap();
    assert_eq!(
        bus.link().rig.twins[3].dictionary.list(0x1C12).unwrap(),
        [0x1601, 0x1602]
    );
}

#[test]
fn a_drive_trips_on_late_frames_before_its_watchdog_unless_it_lets_that_be_set() {
    let after_two_late_frames = |drive: &str| {
        let mut bus = Driver::on(&robot(drive, &[]));
        assert_eq!(bus.run(10), []);
        bus.cycle += 1;
        assert_eq!(bus.run(10), []);
        bus.cycle += 2;
        bus.step()
    };
    // A dictionary that has the control word is complete, and this one lacks object 0x10F1.
    let stubborn = fixed_drive(&dictionary(&[(0x6040, 16, 0)]));
    assert!(matches!(
        after_two_late_frames(&stubborn),
        Some(Trouble::DeviceState {
            device: 3,
            code: 0x1A,
            ..
        })
    ));
    assert_eq!(after_two_late_frames(&fixed_drive("")), None);
}

#[test]
fn a_fault_that_outlasts_the_first_reset_is_reset_again() {
    let fault = "event=[{ at = \"0 ms\", fault = \"drive-fault\", duration = \"30 ms\" }]";
    let mut bus = Driver::on(&robot_with(&[fault]).unwrap());
    let is_faulted = |bus: &Driver<_>| bus.inputs.status.drives[0].status_word & 0x08 != 0;
    bus.outputs.controls.drives[0].control_word = 0x80;
    bus.run(100);
    assert!(is_faulted(&bus));
    bus.run(140);
    assert!(!is_faulted(&bus));
    bus.io.shut_down();
}

#[test]
fn a_drive_whose_scales_are_guessed_is_not_for_a_real_port() {
    let plan = robot(&fixed_drive(""), &[]);
    assert_says(
        plan.require_calibration().unwrap_err(),
        &["bus.support_drive", "`resolution`"],
    );
    let scales = [
        "bus.support_drive.resolution=5 nm",
        "bus.support_drive.rated_force=120 N",
    ];
    let plan = robot(&fixed_drive(""), &scales);
    plan.require_calibration().unwrap();
    assert_says(
        plan.scales.join("\n"),
        &["support_drive: 5 nm a count and 120 N rated on device 3 (Servo)"],
    );
    assert!((plan.rig.layout.wires().iter()).any(|it| matches!(it.signal, Signal::Drive(1, _))));
}

#[test]
fn a_damaged_file_is_refused_or_runs_and_never_panics() {
    let whole = modular_drive().replace(
        "</Dc>",
        &format!("</Dc>{}", dictionary(&[(0x6502, 32, 0x89)])),
    );
    let digits: Vec<_> = whole
        .match_indices(|it: char| it.is_ascii_digit())
        .map(|it| it.0)
        .collect();
    let (mut refused, mut opened) = (0, 0);
    for (number, &at) in digits.iter().enumerate() {
        let mut damaged = whole.clone();
        damaged.replace_range(at..=at, ["", "0", "9", "99999", "f"][number % 5]);
        match try_robot(&damaged, &[]).and_then(|plan| plan.lock_step()) {
            Ok(_) => opened += 1,
            Err(_) => refused += 1,
        }
    }
    assert!(
        refused > 20 && opened > 20,
        "{refused} refused, {opened} opened"
    );
}
