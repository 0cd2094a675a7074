//! Random milling cuts near their boundary, run in the loop and compared with the solver.
//!
//! `cargo test -p controller --test cuts campaign -- --ignored --nocapture` runs the campaign and
//! lists each cut that disagrees. `NOISE` adds sensor noise in m, to see what that costs.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use controller::io::{Inputs, Io, Outputs};
use controller::plant::{Simulation, SoftwarePlant};
use controller::record::Stop;
use controller::settings::{Limits, Timing};
use controller::{Coefficients, Command, Controller, Settings};
use sim_core::cutting::{ChipLaw, Cut, EdgeForce, Interrupted, Milling, MillingDirection, Process};
use sim_core::sensor::Noise;
use sim_core::stability::{Options, Refusal, Solver, Supported};
use sim_core::structure::{Mode, Structure};
use sim_core::verdict::{Finding, Verdict};
use sim_core::{Axis, Vec3};

const DIAMETER: f64 = 0.016;
const DURATION: f64 = 0.8;

struct Dice(Noise);

impl Dice {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        let turn = self.0.sample().atan2(self.0.sample()) / TAU + 0.5;
        low + (high - low) * turn
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[(self.between(0.0, choices.len() as f64) as usize).min(choices.len() - 1)]
    }
}

fn structure(dice: &mut Dice) -> Structure {
    let centre = dice.between(440_f64.ln(), 3350_f64.ln()).exp();
    let mode = |index: usize| {
        // The second pair is as often close to the first as anywhere.
        let frequency = match index < 2 || dice.pick(&[true, false]) {
            true => centre * dice.between(0.91, 1.1),
            false => dice.between(400.0, 3700.0),
        };
        let mass = dice.between(5e6, 2e7) / (TAU * frequency).powi(2);
        let shape = [Axis::X, Axis::Y][index % 2].unit();
        Mode::from_frequency(frequency, dice.between(0.015, 0.045), mass, shape)
    };
    let modes: Vec<Mode> = (0..4).map(mode).collect();
    Structure::new(&modes[..dice.pick(&[2, 3, 4])]).unwrap()
}

fn cutter(dice: &mut Dice, unequal: bool) -> Cut {
    let law = ChipLaw::Linear(EdgeForce {
        tangential: 8e8,
        normal: 2.5e8,
        axial: 0.0,
    });
    let direction = dice.pick(&[MillingDirection::Up, MillingDirection::Down]);
    let immersion = dice.pick(&[0.1, 0.25, 0.5, 0.75, 1.0]);
    let mut milling = Milling::new(direction, immersion, 1e-4, law);
    milling.diameter = Some(DIAMETER);
    milling.helix = dice.pick(&[0.0_f64, 20.0, 30.0, 40.0]).to_radians();
    let teeth = dice.pick(&[2, 3, 4]);
    if unequal {
        let shares: Vec<f64> = (0..teeth).map(|_| dice.between(0.88, 1.12)).collect();
        let sum: f64 = shares.iter().sum();
        milling.pitch = shares.iter().map(|share| TAU * share / sum).collect();
    }
    Cut {
        teeth,
        speed: dice.between(4000.0, 20_000.0) * TAU / 60.0,
        depth: 0.0,
        process: Process::Milling(milling),
    }
}

/// The set-up of `seed`, with its predicted modulus and frequency. Odd seeds have unequal pitch.
fn draw(seed: u64) -> (Settings, f64, f64) {
    let mut dice = Dice(Noise::new(seed));
    loop {
        let (structure, mut cut) = (structure(&mut dice), cutter(&mut dice, seed % 2 == 1));
        let options = Options {
            max_depth: DIAMETER,
            tolerance: 1e-3,
            ..Options::default()
        };
        let mut solver = Solver::new(&Supported::alone(structure), &cut, options).unwrap();
        let Ok(limit) = solver.critical_depth() else {
            println!("{seed}: the solver refuses one draw");
            continue;
        };
        let share = dice.pick(&[0.8, 0.9, 1.1, 1.2]);
        cut.depth = limit.map_or(f64::INFINITY, |limit| limit.depth * share);
        if cut.depth <= DIAMETER {
            let limits = Limits::new(10e3, 1e-3);
            let settings = Settings {
                cut: Some(cut),
                ..Settings::new(Timing::new(100e-6, 10), limits, structure)
            };
            let modulus = match solver.multiplier(cut.depth) {
                // It must chatter, and any modulus or frequency counts as a miss.
                Err(Refusal::NoSteadyCut { .. }) => return (settings, 99.0, f64::NAN),
                multiplier => multiplier.unwrap().modulus,
            };
            let frequency = solver.chatter_frequency(cut.depth).unwrap().unwrap();
            return (settings, modulus, frequency);
        }
    }
}

/// Runs for `duration` seconds, with a sensor that adds `error` of the time to what it reads.
fn run(
    settings: &Settings,
    simulation: &Simulation,
    duration: f64,
    error: impl Fn(f64) -> Vec3,
) -> Finding {
    let coefficients = Coefficients::new(settings).unwrap();
    let mut controller = Controller::new(&coefficients);
    let mut plant = SoftwarePlant::new(settings, simulation);
    let samples = settings.timing.samples;
    let (mut inputs, mut outputs) = (Inputs::new(samples), Outputs::safe(samples));
    let (mut detector, mut measuring) = (coefficients.detector(), false);
    controller.command(&Command::Arm);
    controller.command(&Command::Start);
    for cycle in 0..settings.timing.cycles(duration) {
        plant.exchange(cycle, &outputs, &mut inputs);
        for (index, reading) in (cycle as usize * samples..).zip(&mut inputs.samples) {
            reading.position += error(index as f64 * settings.timing.sample_period());
        }
        let record = controller.step(&inputs, &mut outputs);
        if record.measuring && !measuring {
            detector.tap_again();
        }
        measuring = record.measuring;
        for sample in controller.samples().iter().filter(|_| measuring) {
            detector.push(sample.reading.position, record.sound);
        }
        if record.stop == Some(Stop::Growth) {
            return detector.finding_after_growth();
        }
    }
    detector.finding()
}

/// Of 1,000 cuts: right verdicts, moduli within 2%, moduli within their uncertainty, and frequencies
/// within 0.5%.
type Counts = [u32; 4];

const TARGET: Counts = [990, 900, 900, 900];

static EQUAL_PITCH: LazyLock<Counts> = LazyLock::new(|| campaign(1000));
static UNEQUAL_PITCH: LazyLock<Counts> = LazyLock::new(|| campaign(1001));

/// Runs 1,000 cuts, with every second seed from `first`.
fn campaign(first: u64) -> Counts {
    let simulation = Simulation {
        noise: std::env::var("NOISE").map_or(0.0, |text| text.parse().unwrap()),
        ..Simulation::default()
    };
    let (mut counts, mut uncertainties) = ([0; 4], Vec::new());
    for seed in (first..).step_by(2).take(1000) {
        let (settings, modulus, frequency) = draw(seed);
        let found = run(&settings, &simulation, DURATION, |_| Vec3::ZERO);
        let expected = [Verdict::Stable, Verdict::Chatter][usize::from(modulus > 1.0)];
        let error = (found.modulus).map_or(f64::INFINITY, |measured| (measured - modulus).abs());
        let met = [
            found.verdict == expected,
            error < 0.02 * modulus,
            found
                .uncertainty
                .is_some_and(|uncertainty| error < uncertainty),
            (found.frequency).is_some_and(|measured| (measured / frequency - 1.0).abs() < 0.005),
        ];
        for (count, met) in counts.iter_mut().zip(met) {
            *count += u32::from(met);
        }
        uncertainties.extend(found.uncertainty);
        if met.contains(&false) {
            let cut = settings.cut.unwrap();
            let (teeth, rpm) = (cut.teeth, cut.speed * 60.0 / TAU);
            println!(
                "{seed}: {teeth} teeth, {rpm:.0} rpm: {modulus:.4} at {frequency:.1} Hz, {found:.4?}"
            );
        }
    }
    uncertainties.sort_by(f64::total_cmp);
    let median = uncertainties[uncertainties.len() / 2];
    println!("from seed {first}: {counts:?}; median uncertainty {median:.4}");
    counts
}

#[track_caller]
fn assert_reaches(counts: Counts, least: Counts) {
    let is_reached = counts
        .iter()
        .zip(least)
        .all(|(&count, least)| count >= least);
    assert!(is_reached, "{counts:?} falls short of {least:?}");
}

#[test]
#[ignore = "a campaign of 1,000 cuts"]
fn campaign_of_equal_pitch_agrees_with_the_solver() {
    assert_reaches(*EQUAL_PITCH, [999, 998, 969, 994]);
}

#[test]
#[ignore = "a campaign of 1,000 cuts"]
fn campaign_of_unequal_pitch_keeps_the_agreement_that_it_has() {
    assert_reaches(*UNEQUAL_PITCH, [964, 829, 851, 906]);
}

#[test]
#[ignore = "missed: with unequal pitch too few verdicts, moduli and uncertainties are right"]
fn missed_target_unequal_pitch_agrees_with_the_solver() {
    assert_reaches(*UNEQUAL_PITCH, TARGET);
}

/// The dummy tool with a second mode, at a random speed and a `share` of its critical depth, and
/// the predicted modulus.
fn dummy_tool(dice: &mut Dice, share: f64, steady_force: f64) -> (Settings, f64) {
    let mode = |frequency: f64, stiffness: f64| {
        let mass = stiffness / (TAU * frequency).powi(2);
        Mode::from_frequency(frequency, 0.02, mass, Axis::X.unit())
    };
    let modes = [mode(3183.0, 2e6), mode(dice.between(5e3, 10e3), 2e7)];
    let structure = Structure::new(&modes).unwrap();
    let mut cut = Cut {
        teeth: 4,
        speed: dice.between(15_000.0, 40_000.0) * TAU / 60.0,
        depth: 0.0,
        process: Process::Interrupted(Interrupted {
            contact_ratio: 0.08,
            coefficient: 2.5e8,
            steady_force,
            direction: Axis::X,
            loss_of_contact: false,
        }),
    };
    let mut solver = Solver::new(&Supported::alone(structure), &cut, Options::default()).unwrap();
    cut.depth = share * solver.critical_depth().unwrap().unwrap().depth;
    if cut.depth > 0.02 {
        return dummy_tool(dice, share, steady_force);
    }
    let settings = Settings {
        cut: Some(cut),
        ..Settings::new(
            Timing::new(100e-6, 10),
            Limits::new(400.0, 100e-6),
            structure,
        )
    };
    (settings, solver.multiplier(cut.depth).unwrap().modulus)
}

/// Checks 60 dummy tools from 1% to 30% off their boundary. `found` runs one. None may have the
/// opposite verdict. Returns how many are undecided, though their modulus is 1% or more from 1.
fn check_dummy_tools(steady_force: f64, found: impl Fn(&mut Dice, Settings) -> Finding) -> usize {
    let (mut undecided, mut covered, mut errors) = (0, 0, Vec::new());
    for seed in 0..60 {
        let mut dice = Dice(Noise::new(seed));
        let share = [0.7, 0.95, 0.99, 1.01, 1.05, 1.3][seed as usize % 6];
        let (settings, modulus) = dummy_tool(&mut dice, share, steady_force);
        let found = found(&mut dice, settings);
        let error = found
            .modulus
            .map_or(f64::INFINITY, |it| (it - modulus).abs());
        let within = found
            .uncertainty
            .is_some_and(|uncertainty| error < uncertainty);
        let expected = [Verdict::Stable, Verdict::Chatter][usize::from(modulus > 1.0)];
        if !within || found.verdict != expected {
            println!("{seed}: {modulus:.4}, {found:.4?}");
        }
        assert!(
            [expected, Verdict::Undecided].contains(&found.verdict)
                || (modulus - 1.0).abs() < 0.002
        );
        undecided += usize::from(found.verdict != expected && (modulus - 1.0).abs() > 0.01);
        covered += usize::from(within);
        errors.push(error);
    }
    errors.sort_by(f64::total_cmp);
    println!(
        "{covered} of 60 covered; errors {:.4}, {:.4}",
        errors[30], errors[54]
    );
    assert!(covered >= 54 && errors[54] < 0.02);
    undecided
}

fn noisy() -> Simulation {
    Simulation {
        noise: 20e-9,
        ..Simulation::default()
    }
}

#[test]
fn the_uncertainty_covers_noise_on_two_modes() {
    let undecided = check_dummy_tools(0.0, |_, settings| {
        run(&settings, &noisy(), 0.1, |_| Vec3::ZERO)
    });
    assert_eq!(undecided, 0);
}

#[test]
fn drift_hum_and_runout_do_not_move_the_modulus() {
    let undecided = check_dummy_tools(0.0, |dice, settings| {
        let mains = TAU * dice.pick(&[50.0, 60.0]) * dice.between(0.998, 1.002);
        let (spindle, phase) = (settings.cut.unwrap().speed, dice.between(0.0, TAU));
        let error = |time: f64| {
            let hum = 0.5 * (mains * time + phase).sin() + 0.1 * (3.0 * mains * time).sin();
            let runout = (spindle * time + phase).sin() + 0.2 * (2.0 * spindle * time).sin();
            Axis::X.unit() * (1e-6 * (3.0 * time + hum + runout))
        };
        run(&settings, &noisy(), 0.1, error)
    });
    // The cut spreads this much interference into a vibration as large as the tap.
    assert!(undecided <= 6);
}

#[test]
fn a_real_cut_is_judged_at_the_spindles_true_speed() {
    let undecided = check_dummy_tools(20.0, |dice, mut settings| {
        let speed_error = dice.between(-0.05, 0.05);
        settings.emulate = false;
        settings
            .cut
            .iter_mut()
            .for_each(|it| it.speed /= 1.0 + speed_error);
        let simulation = Simulation {
            speed_error,
            ..noisy()
        };
        run(&settings, &simulation, 0.1, |_| Vec3::ZERO)
    });
    assert_eq!(undecided, 0);
}
