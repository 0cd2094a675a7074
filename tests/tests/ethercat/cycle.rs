//! The timing of a cycle, and what is safe when cycles stop.

use controller::ethercat::frame::MAX_FRAME;
use controller::ethercat::register::INIT;
use controller::ethercat::{Bus, Link};
use controller::io::{FrameCounts, Io, Trouble};
use controller::plant::SoftwarePlant;
use rig::{MemoryLink, Rig};

use super::{Driver, MIXED, SLOW, assert_says, plan};

/// Compares the bus with the software plant. One sample of difference in latency would show as
/// hundreds of nanometres; the converters' steps are 4 nm and 3 mN.
#[track_caller]
fn assert_like_the_plant(more: &str, sets: &[&str]) {
    let mut plan = plan(more, &[sets, &["simulation.noise=100 nm"]].concat());
    plan.rig.has_ideal_converters = true;
    let mut bus = Driver::on(&plan);
    let mut plant = Driver::new(
        SoftwarePlant::of(&plan.rig.settings, &plan.rig.simulation),
        &plan,
    );
    for cycle in 0..300 {
        assert_eq!((bus.step(), plant.step()), (None, None), "cycle {cycle}");
        assert_eq!(
            bus.inputs.status.spindle_count,
            plant.inputs.status.spindle_count
        );
        for (ours, theirs) in bus.inputs.samples.iter().zip(&plant.inputs.samples) {
            assert!(
                (ours.position - theirs.position).peak() < 6e-9,
                "cycle {cycle}: {ours:?} {theirs:?}"
            );
            assert!(
                (ours.force - theirs.force).abs() < 0.02,
                "cycle {cycle}: {ours:?} {theirs:?}"
            );
            assert_eq!(ours.pulse, theirs.pulse);
        }
    }
    assert!(bus.inputs.samples[0].position.peak() > 1e-6);
    assert_eq!(bus.io.frame_counts(), FrameCounts::default());
}

const CUT: &str = r#"
[cut]
model = "interrupted"
teeth = 2
speed = "3100 rpm"
depth = "1 mm"
contact_ratio = 0.1
coefficient = "1e8 N/m^2"
"#;

#[test]
fn oversampling_terminals_have_the_latency_of_the_software_plant() {
    assert_like_the_plant("", &[]);
    assert_like_the_plant("", &["loop.period=10 us", "loop.samples=1"]);
    assert_like_the_plant("", &["loop.period=1 ms", "loop.samples=100"]);
}

#[test]
fn terminals_with_one_sample_have_it_too() {
    assert_like_the_plant(MIXED, &SLOW);
}

#[test]
fn the_standard_bus_grows_with_the_signals() {
    let mode = |axis| {
        format!(
            "[[plant.mode]]\ndirection = \"{axis}\"\nfrequency = \"700 Hz\"\ndamping_ratio = 0.05\nstiffness = \"3e6 N/m\"\n"
        )
    };
    let more = format!(
        "{}{}{CUT}[support]\ngain = 0.9\nperiod = \"400 us\"\nsensor = \"force\"\n",
        mode("y"),
        mode("z")
    );
    assert_like_the_plant(&more, &["spindle.source=pulse"]);
    let encoder = ["spindle.source=encoder", "spindle.counts_per_turn=100000"];
    assert_like_the_plant(&more, &encoder);
    let names = |plan: lab::bus::BusPlan| {
        plan.rig
            .layout
            .devices()
            .iter()
            .map(|device| device.name.clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(names(plan("", &[])), ["EK1100", "EL3702", "EL4732"]);
    assert_eq!(
        names(plan(&more, &encoder)),
        ["EK1100", "EL3702", "EL4732", "EL3702", "EL4732", "EL5101"]
    );
}

#[test]
fn a_long_wait_before_the_first_cycle_does_no_harm() {
    let plan = plan(MIXED, &SLOW);
    let mut bus = Driver::on(&plan);
    let later = bus.io.link().now() + 60_000_000_000;
    bus.io.link_mut().wait_until(later);
    assert_eq!(bus.run(50), []);
}

#[test]
fn buses_in_parallel_threads_give_identical_samples() {
    let run = || {
        let mut bus = Driver::on(&plan("", &["simulation.noise=50 nm"]));
        assert_eq!(bus.run(500), []);
        bus.inputs
    };
    let results = std::thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn(run))
            .map(|it| it.join().unwrap())
    });
    assert!(results.iter().all(|result| *result == results[0]));
}

#[test]
fn shutting_down_drops_the_force_and_leaves_the_devices_in_init() {
    for (more, sets) in [("", &[][..]), (MIXED, &SLOW)] {
        let mut bus = Driver::on(&plan(more, sets));
        bus.run(20);
        assert!(bus.force() > 4.0);
        bus.io.shut_down();
        assert_eq!(bus.force(), 0.0);
        assert!(bus.rig().twins.iter().all(|twin| twin.state() == INIT));
    }
}

#[test]
fn the_watchdog_drops_the_force_when_frames_stop() {
    for (more, sets) in [("", &[][..]), (MIXED, &SLOW)] {
        let plan = plan(more, sets);
        let mut bus = Driver::on(&plan);
        bus.run(20);
        let (now, period) = (bus.io.link().now(), plan.rig.layout.period());
        bus.rig().advance(now + 3 * period);
        assert!(bus.force() > 4.0, "it holds the last value at first");
        bus.rig().advance(now + 5 * period);
        assert_eq!(bus.force(), 0.0);
    }
}

#[test]
fn a_terminal_without_firmware_carries_on_after_its_watchdog() {
    let mut bus = Driver::on(&plan("", &[]));
    bus.run(20);
    bus.cycle += 100;
    assert_eq!(bus.run(20), []);
    assert!(bus.force() > 4.0);
}

#[test]
fn a_terminal_with_firmware_names_its_watchdog() {
    let plan = plan(MIXED, &SLOW);
    let mut bus = Driver::on(&plan);
    bus.run(20);
    bus.cycle += 3;
    assert_eq!(bus.run(5), []);
    bus.cycle += 4;
    let trouble = bus.step().unwrap();
    assert!(matches!(trouble, Trouble::DeviceState { device: 2, .. }));
    assert_says(
        plan.explain(&controller::Fault::Outage(trouble)),
        &["device 2 (EL4134)", "SAFE-OP", "0x001b", "atchdog"],
    );
}

#[test]
fn nothing_is_allocated_from_the_first_cycle_to_the_shutdown_even_in_trouble() {
    let faults = [
        "frame-loss",
        "frame-late",
        "frame-duplicate",
        "sensor-stuck",
        "device-dropout",
        "cable-pull",
    ];
    let event = |(number, fault)| {
        format!("[[event]]\nat = \"{number}0 ms\"\nfault = \"{fault}\"\nduration = \"1 ms\"\n")
    };
    let events: String = (1..).zip(faults).map(event).collect();
    for (more, sets) in [("", &[][..]), (MIXED, &SLOW)] {
        let mut bus = Driver::on(&plan(&format!("{more}{events}"), sets));
        let troubled = assert_no_alloc::assert_no_alloc(|| {
            let troubled = (0..50_000).filter(|_| bus.step().is_some()).count();
            bus.io.shut_down();
            troubled
        });
        assert!((10..100).contains(&troubled), "{troubled}");
    }
}

#[test]
fn the_rig_in_memory_also_follows_the_wall_clock() {
    let run = [
        "run",
        "dummy-tool",
        "--free-running",
        "--set",
        "loop.duration=100 ms",
        "--set",
        "limits.outage=10 s",
    ];
    let report = end_to_end::bench!().json(&[&run[..], &["--set", "cut.depth=1 mm"]].concat());
    assert!(
        report["missed_cycles"].as_u64() < report["cycles"].as_u64(),
        "{report}"
    );
}

/// A link whose replies take so many ns.
struct Slow(MemoryLink, u64);

impl Link for Slow {
    fn send(&mut self, frame: &[u8]) {
        self.0.send(frame);
        self.0.wait_until(self.0.now() + self.1);
    }

    fn receive(&mut self, frame: &mut [u8; MAX_FRAME], deadline: u64) -> Option<usize> {
        self.0.receive(frame, deadline)
    }

    fn is_lock_step(&self) -> bool {
        true
    }

    fn now(&self) -> u64 {
        self.0.now()
    }

    fn wait_until(&mut self, deadline: u64) {
        self.0.wait_until(deadline);
    }
}

#[test]
fn two_frames_are_placed_by_the_round_trip_or_refused() {
    let plan = plan("", &["loop.period=100 us"]);
    let open = |trip| {
        let link = Slow(MemoryLink::lock_step(Rig::new(&plan.rig)), trip);
        let mut bus = Bus::open(link, plan.rig.layout.clone()).unwrap();
        bus.place_two_frames().map(|()| Driver::new(bus, &plan))
    };
    assert_says(
        open(60_000).err().unwrap(),
        &["60 µs", "latency_cycles = 3"],
    );

    let mut driver = open(30_000).unwrap();
    let Driver {
        io,
        inputs,
        outputs,
        ..
    } = &mut driver;
    for cycle in 0..50 {
        io.due(cycle);
        io.read(cycle, inputs);
        assert_eq!(inputs.trouble, None, "cycle {cycle}");
        // The last step is too slow for its outputs to be in time.
        let (now, step) = (io.link().now(), if cycle < 49 { 20_000 } else { 50_000 });
        io.link_mut().wait_until(now + step);
        let expected = if cycle < 49 {
            Ok(())
        } else {
            Err(Trouble::Missed)
        };
        assert_eq!(io.write(cycle, outputs), expected, "cycle {cycle}");
    }
}
