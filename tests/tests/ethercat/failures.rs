//! Faults on the timeline, and the failures that users of other masters report.

use controller::Fault;
use controller::clock::HostTime;
use controller::ethercat::frame::{self, Datagram, MAX_FRAME};
use controller::ethercat::profile::Object;
use controller::ethercat::register::{OP, PRE_OP, SAFE_OP, SYNC0_CYCLE, SYNC1_CYCLE};
use controller::ethercat::{Bus, BusError, Link};
use controller::io::{FrameCounts, Io, Trouble};
use lab::bus::BusPlan;
use rig::{MemoryLink, Model, Rig};

use super::{Driver, MIXED, SLOW, assert_says, open, plan};

/// A fault from exchange 10 on.
fn with_fault(fault: &str, keys: &str) -> BusPlan {
    plan(
        &format!("[[event]]\nat = \"1 ms\"\nfault = \"{fault}\"\n{keys}"),
        &[],
    )
}

fn from_cycle_10(trouble: Trouble, until: u64) -> Vec<(u64, Trouble)> {
    (10..until).map(|cycle| (cycle, trouble)).collect()
}

pub fn refusal(plan: &BusPlan, prepare: impl FnOnce(&mut Rig)) -> BusError {
    open(plan, prepare).err().expect("a refusal")
}

/// A cable that changes frames, on their way out (`false`) or back (`true`).
pub struct Tampered<'a>(MemoryLink, &'a mut dyn FnMut(&mut [u8], bool));

impl Link for Tampered<'_> {
    fn send(&mut self, frame: &[u8]) {
        let mut frame = frame.to_vec();
        self.1(&mut frame, false);
        self.0.send(&frame);
    }
    fn receive(&mut self, frame: &mut [u8; MAX_FRAME], deadline: HostTime) -> Option<usize> {
        self.0
            .receive(frame, deadline)
            .inspect(|&length| self.1(&mut frame[..length], true))
    }
    fn is_lock_step(&self) -> bool {
        true
    }
    fn now(&self) -> HostTime {
        self.0.now()
    }
    fn wait_until(&mut self, deadline: HostTime) {
        self.0.wait_until(deadline);
    }
}

pub fn tampered<'a>(
    plan: &BusPlan,
    change: &'a mut dyn FnMut(&mut [u8], bool),
) -> Result<Bus<Tampered<'a>>, BusError> {
    Bus::open(
        Tampered(MemoryLink::lock_step(Rig::new(&plan.rig)), change),
        plan.rig.layout.clone(),
    )
}

/// Lets `change` see and replace the low four bytes of each write to a register of device 1.
pub fn on_writes(mut change: impl FnMut(u16, u32) -> u32) -> impl FnMut(&mut [u8], bool) {
    move |frame, is_reply| {
        let is_write =
            |it: &Datagram| !is_reply && (it.command, it.address) == (5, 0x1001) && it.length >= 4;
        for it in frame::datagrams(frame).into_iter().filter(is_write) {
            let value = change(it.register, frame::double_word(frame, it.data().start));
            frame[it.data()][..4].copy_from_slice(&value.to_le_bytes());
        }
    }
}

#[test]
fn one_lost_late_or_duplicate_frame_is_ridden_through_and_counted() {
    for (fault, [lost, late, duplicate]) in [
        ("frame-loss", [1, 0, 0]),
        ("frame-late", [1, 1, 0]),
        ("frame-duplicate", [0, 0, 1]),
    ] {
        let mut bus = Driver::on(&with_fault(fault, ""));
        assert_eq!(
            bus.run(40),
            from_cycle_10(Trouble::NoReply, 10 + lost),
            "{fault}"
        );
        assert_eq!(
            bus.io.frame_counts(),
            FrameCounts {
                lost,
                late,
                duplicate
            },
            "{fault}"
        );
    }
}

#[test]
fn replies_that_stay_one_frame_behind_are_never_taken_for_fresh_ones() {
    let mut bus = Driver::on(&with_fault("frame-late", "duration = \"100 ms\""));
    assert_eq!(bus.run(1100), from_cycle_10(Trouble::NoReply, 1010));
    assert_eq!(bus.io.frame_counts().late, 1000);
}

#[test]
fn a_cable_pull_drops_the_force_within_the_watchdog_time() {
    let plan = with_fault("cable-pull", "");
    let mut bus = Driver::on(&plan);
    assert_eq!(bus.run(30), from_cycle_10(Trouble::NoReply, 30));
    let observed = bus.rig().observed;
    assert!(observed.peak_force > 30.0);
    assert!(
        observed.last_driven - observed.last_frame <= plan.rig.layout.watchdog() + 10_000,
        "{observed:?}"
    );
    assert_eq!(bus.force(), 0.0);
}

#[test]
fn a_device_that_drops_out_is_named() {
    let plan = with_fault("device-dropout", "device = 1\nduration = \"500 us\"");
    let trouble = Trouble::DeviceState {
        device: 1,
        status: 0,
        code: 0,
    };
    assert_eq!(Driver::on(&plan).run(30), from_cycle_10(trouble, 15));
    assert_eq!(
        plan.explain(&Fault::Outage(trouble)),
        "device 1 (EL3702) does not answer"
    );
}

#[test]
fn a_stuck_or_railed_sensor_is_reported_in_the_cycle_of_its_first_sample() {
    for (fault, trouble) in [
        ("sensor-stuck", Trouble::Stale { device: 1 }),
        ("sensor-overrange", Trouble::OverRange { device: 1 }),
    ] {
        assert_eq!(
            Driver::on(&with_fault(fault, "")).run(30),
            from_cycle_10(trouble, 30)
        );
        let slow = plan(
            &format!("{MIXED}[[event]]\nat = \"4 ms\"\nfault = \"{fault}\""),
            &SLOW,
        );
        assert!(
            Driver::on(&slow)
                .run(30)
                .ends_with(&from_cycle_10(trouble, 30)),
            "{fault}"
        );
    }
}

#[test]
fn an_open_emergency_stop_is_seen_while_another_device_is_silent() {
    let stop = "[[event]]\nat = \"2 ms\"\nfault = \"emergency-stop\"";
    let mut bus = Driver::on(&with_fault(
        "device-dropout",
        &format!("device = 2\n{stop}"),
    ));
    bus.run(18);
    assert!(!bus.inputs.status.emergency_stop);
    bus.run(3);
    assert!(bus.inputs.status.emergency_stop);

    let mut bus = Driver::on(&with_fault(
        "device-dropout",
        &format!("device = 1\n{stop}"),
    ));
    bus.run(18);
    assert!(
        !bus.inputs.status.emergency_stop,
        "silence is not an open circuit"
    );
}

#[test]
fn the_host_follows_a_drifting_bus_clock_but_not_a_runaway() {
    // Unfollowed, 500 ppm would slip a whole cycle in 2000.
    assert_eq!(
        Driver::on(&with_fault("clock-drift", "drift = 5e-4")).run(20_000),
        []
    );
    let troubles = Driver::on(&with_fault("clock-drift", "")).run(1000);
    assert!(
        troubles.len() > 980
            && troubles
                .iter()
                .all(|trouble| trouble.1 == Trouble::ClockDrift),
        "{troubles:?}"
    );
}

#[test]
fn a_reference_clock_of_32_bits_wraps_unnoticed() {
    let plan = plan(MIXED, &SLOW);
    let bus = open(&plan, |rig| {
        rig.twins[0].set_model(Model {
            clock_bits: 32,
            ..Model::ET1100
        })
    });
    assert_eq!(Driver::new(bus.unwrap(), &plan).run(22_000), []);
}

#[test]
fn sync1_is_one_sample_short_of_the_period_and_a_whole_period_would_be_noticed() {
    let plan = plan("", &[]);
    let mut written = Vec::new();
    let mut lengthen = on_writes(|register, value| {
        written.push((register, value));
        if register == SYNC1_CYCLE {
            100_000
        } else {
            value
        }
    });
    let troubles = Driver::new(tampered(&plan, &mut lengthen).unwrap(), &plan).run(110);
    assert_eq!(
        troubles
            .iter()
            .filter(|trouble| trouble.1 == Trouble::Stale { device: 1 })
            .count(),
        10
    );
    drop(lengthen);
    assert!(written.contains(&(SYNC0_CYCLE, 10_000)) && written.contains(&(SYNC1_CYCLE, 90_000)));
}

#[test]
fn pulses_start_only_when_the_clocks_have_locked() {
    let plan = plan(MIXED, &SLOW);
    let off_by = |error: u32| {
        on_writes(move |register, value| {
            if register == 0x0920 {
                value.wrapping_add(error)
            } else {
                value
            }
        })
    };
    assert_eq!(
        Driver::new(tampered(&plan, &mut off_by(300_000)).unwrap(), &plan).run(20),
        []
    );
    let error = tampered(&plan, &mut off_by(1_000_000_000)).err().unwrap();
    assert_says(error, &["device 1 (EL3104)", "did not lock its clock"]);
}

#[test]
fn a_slow_mailbox_is_waited_for_and_a_dead_one_is_named() {
    let plan = plan(MIXED, &SLOW);
    open(&plan, |rig| rig.twins[3].quirks.mailbox_delay = 150_000_000).unwrap();
    let error = refusal(&plan, |rig| {
        rig.twins[3].quirks.mailbox_delay = 100_000_000_000
    });
    assert_says(error, &["device 3 (EL5101)", "mailbox did not answer"]);
}

#[test]
fn a_refused_state_is_explained_in_words() {
    let plan = plan(MIXED, &SLOW);
    for (state, code, words) in [
        (PRE_OP, 0x14, ["did not reach PRE-OP", "No valid firmware"]),
        (
            SAFE_OP,
            0x1E,
            ["did not reach SAFE-OP", "Invalid Input Configuration"],
        ),
        (OP, 0x1A, ["did not reach OP", "Synchronization error"]),
    ] {
        let error = refusal(&plan, |rig| {
            rig.twins[7].quirks.refuses = Some((state, code))
        });
        assert_says(error, &["device 7 (CiA402)", words[0], words[1]]);
    }
}

#[test]
fn a_pdo_that_is_listed_but_missing_is_named_with_its_abort_code() {
    let error = refusal(&plan(MIXED, &SLOW), |rig| {
        rig.twins[2].dictionary.remove(0x1602)
    });
    assert_says(
        error,
        &[
            "device 2 (EL4134)",
            "0x1602:00",
            "0x06020000",
            "does not exist",
        ],
    );
}

#[test]
fn process_data_that_is_not_as_in_the_profile_is_refused() {
    let swap = |rig: &mut Rig| {
        rig.twins[2]
            .dictionary
            .insert(Object(0x1602, 1), &0x7030_0110_u32.to_le_bytes(), false)
    };
    assert_says(
        refusal(&plan(MIXED, &SLOW), swap),
        &["device 2 (EL4134)", "0x1602", "70300110"],
    );
}

#[test]
fn an_emergency_message_is_reported_and_does_not_stop_the_bring_up() {
    let bus = open(&plan(MIXED, &SLOW), |rig| {
        rig.twins[7].quirks.emergency = Some(0x3220)
    })
    .unwrap();
    assert_says(bus.warnings().concat(), &["device 7 (CiA402)", "0x3220"]);
}

#[test]
fn no_watchdog_trips_while_devices_enter_op_one_by_one() {
    let plan = plan(MIXED, &SLOW);
    let bus = open(&plan, |rig| {
        rig.twins[6].quirks.op_delay = 150_000_000;
        rig.twins[7].quirks.op_delay = 400_000_000;
    });
    assert_eq!(Driver::new(bus.unwrap(), &plan).run(20), []);
}

#[test]
fn a_device_that_comes_back_in_init_is_named_and_stays_off() {
    let plan = plan("", &[]);
    let mut bus = Driver::on(&plan);
    bus.run(10);
    bus.rig().twins[2].power_cycle();
    let troubles = bus.run(20);
    assert_eq!(troubles.len(), 20);
    assert_says(
        plan.explain(&Fault::Outage(troubles[19].1)),
        &["device 2 (EL4732)", "INIT", "loss of power"],
    );
    assert_eq!(bus.force(), 0.0);
}

#[test]
fn one_device_out_of_op_is_named_with_its_code() {
    let plan = plan(MIXED, &SLOW);
    let mut bus = Driver::on(&plan);
    bus.run(10);
    bus.rig().twins[6].fail(SAFE_OP, 0x1A);
    assert_says(
        plan.explain(&Fault::Outage(bus.step().unwrap())),
        &["device 6 (ATI-FT)", "SAFE-OP", "Synchronization error"],
    );
}

#[test]
fn a_short_working_counter_is_trouble_even_with_every_device_in_op() {
    let plan = plan("", &[]);
    let armed = std::cell::Cell::new(false);
    let mut shorten = |frame: &mut [u8], is_reply: bool| {
        if let Some(it) = frame::datagrams(frame)
            .iter()
            .find(|datagram| datagram.command == 12 && is_reply && armed.get())
        {
            frame[it.data().end] -= 1;
        }
    };
    let mut bus = Driver::new(tampered(&plan, &mut shorten).unwrap(), &plan);
    bus.run(5);
    armed.set(true);
    assert_eq!(
        bus.step(),
        Some(Trouble::WorkingCounter {
            expected: 3,
            found: 2
        })
    );
}

#[test]
fn dropping_the_bus_sends_zeros_and_then_asks_for_init() {
    let plan = plan("", &[]);
    let mut sent = Vec::new();
    let mut listen = |frame: &mut [u8], is_reply: bool| {
        let writes = frame::datagrams(frame)
            .into_iter()
            .filter(|datagram| !is_reply && matches!(datagram.command, 8 | 12));
        sent.extend(writes.map(|write| (write.register, frame[write.data()].to_vec())));
    };
    Driver::new(tampered(&plan, &mut listen).unwrap(), &plan).run(5);
    // The EL3702's two blocks, then the EL4732's first counter and its ten samples.
    let is_zero = |(_, image): &(u16, Vec<u8>)| image[46..66] == [0; 20];
    let [.., driven, first, _, last, request] = &sent[..] else {
        panic!("too few frames")
    };
    assert!(!is_zero(driven) && is_zero(first) && is_zero(last));
    assert_eq!(*request, (0x0120, vec![1, 0]));
}
