//! Benchmark: the step, and the whole lock-step cycle, against the time that they stand for.
//!
//! `cargo run --release --example step_speed`

use std::f64::consts::TAU;
use std::time::Instant;

use controller::io::{Inputs, Io, Outputs};
use controller::plant::{SimulatedRig, Simulation, SoftwarePlant};
use controller::{Coefficients, Command, Controller, Settings, Specification, State};
use lab::config::{Document, Runnable, Setup};
use lab::error::Result;
use sim_core::Axis;
use sim_core::cutting::Process;
use sim_core::structure::Mode;
use sim_core::support::Support;

const CYCLES: u64 = 200_000;

fn preset(name: &str) -> Result<Settings> {
    Ok(Setup::new(Document::open(name)?)?.runnable()?.settings)
}

/// The dummy tool with a support, behind eddy currents, two filters and a delay: twelve sections.
fn behind_a_path() -> Result<Runnable> {
    let keys = [
        "actuator.bandwidth=7 kHz",
        "actuator.eddy_frequency=200 kHz",
        "actuator.delay=7 us",
        "sensor.bandwidth=15 kHz",
        "sensor.order=5",
    ];
    let both = keys
        .iter()
        .flat_map(|key| [(*key).to_owned(), format!("simulation.{key}")]);
    let others = [
        "simulation.noise=10 nm",
        "support.gain=0.8",
        "support.period=20 us",
    ]
    .map(str::to_owned);
    Setup::open("dummy-tool", &both.chain(others).collect::<Vec<_>>())?.runnable()
}

fn measure_ideal(label: &str, settings: &Settings) -> f64 {
    let simulation = Simulation {
        noise: 1e-8,
        ..Simulation::default()
    };
    measure(label, &Specification::from(*settings), &simulation.into())
}

/// Prints the step's times, and returns their median in µs.
fn measure(label: &str, specification: &Specification, rig: &SimulatedRig) -> f64 {
    let settings = &specification.settings;
    let mut controller =
        Controller::new(&Coefficients::compile(specification).expect("valid settings"));
    let mut plant = SoftwarePlant::of(settings, rig);
    let samples = settings.timing.samples;
    let (mut inputs, mut outputs) = (Inputs::new(samples), Outputs::safe(samples));
    controller.command(&Command::Arm);
    controller.command(&Command::Start);
    let mut times: Vec<f64> = (0..CYCLES)
        .map(|cycle| {
            plant.exchange(cycle, &outputs, &mut inputs);
            let start = Instant::now();
            std::hint::black_box(controller.step(&inputs, &mut outputs));
            start.elapsed().as_secs_f64() * 1e6
        })
        .collect();
    assert_eq!(
        controller.state(),
        State::Running,
        "the laws must act throughout"
    );
    times.sort_by(f64::total_cmp);
    let [median, p99] = [50, 99].map(|percent| times[times.len() * percent / 100]);
    let share = median / (settings.timing.period * 1e4);
    println!("{label}: median {median:.2} µs, p99 {p99:.2} µs; {share:.1}% of the period");
    median
}

fn main() -> Result<()> {
    let support = Some(Support::new(0.8, 20e-6));
    let ideal = measure_ideal(
        "1 mode, interrupted, supported",
        &Settings {
            support,
            ..preset("dummy-tool")?
        },
    );
    let real = behind_a_path()?;
    let behind = measure(
        "the same behind a signal path",
        &real.specification,
        &real.simulation,
    );
    println!("the path makes it {:.2} times as long", behind / ideal);

    let mut large = Settings {
        support,
        ..preset("milling")?
    };
    let mode = |number: u32| {
        let shape = Axis::ALL[number as usize % 2].unit();
        Mode::from_frequency(600.0 + 170.0 * f64::from(number), 0.03, 2.0, shape)
    };
    large.structure.modes = (0..16).map(mode).collect();
    large.limits.force = 5000.0;
    if let Some(cut) = &mut large.cut
        && let Process::Milling(milling) = &mut cut.process
    {
        (cut.teeth, cut.depth) = (4, 3e-3);
        (milling.helix, milling.diameter, milling.radial_immersion) = (TAU / 8.0, Some(8e-3), 0.75);
    }
    measure_ideal("16 modes, 4 helical teeth in x and y, supported", &large);

    let setup = Setup::new(Document::open("dummy-tool")?)?
        .with("cut.depth", "5 mm")?
        .with("loop.duration", "20 s")?;
    let start = Instant::now();
    lab::session::run(
        &setup.with("simulation.noise", "10 nm")?,
        &Default::default(),
        |session| {
            while session.next_batch().is_some() {}
            Ok(())
        },
    )?;
    println!(
        "lock-step virtual rig: {:.1} × real time",
        20.0 / start.elapsed().as_secs_f64()
    );
    Ok(())
}
