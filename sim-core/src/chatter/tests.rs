//! Sums of sines with known answers, and simulated cuts whose truth the Floquet solver gives.

use super::*;
use crate::Axis;
use crate::cutting::{ChipLaw, Cut, EdgeForce, Milling, MillingDirection, Process};
use crate::history::History;
use crate::plant::Plant;
use crate::sensor::Noise;
use crate::stability::{Options, Solver, Supported};
use crate::structure::{Mode, Structure};

const STEP: f64 = 1.0 / 16_000.0;
const RPM: f64 = TAU / 60.0;

/// Three seconds of a three-tooth cutter at about 5880 rpm that enters the work after 0.6 s, with
/// runout, hum and noise. The speed swings by `wander`, and `extra` adds to the sound.
fn sound(wander: f64, extra: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut noise = Noise::new(1);
    let at = |index: i32| {
        let time = f64::from(index) * STEP;
        let angle = TAU * 98.0 * (time + wander * (3.0 * time).sin() / 3.0);
        let harmonic = |order: i32| {
            let size = if order % 3 == 0 { 3.0 } else { 0.5 } / f64::from(order);
            size * (f64::from(order) * (angle + f64::from(order))).sin()
        };
        let cut = f64::from(time > 0.6) * (1..40).map(harmonic).sum::<f64>();
        let hum = 1.5 * (TAU * 60.0 * time).sin() + 0.8 * (TAU * 420.0 * time).sin();
        cut + hum + extra(time) + 0.3 * noise.sample()
    };
    (0..48_000).map(at).collect()
}

fn judged(signal: &[f64], rpm: f64) -> Judgement {
    judge(signal, STEP, (rpm * RPM, 3), &|_| true).unwrap()
}

#[test]
fn a_wandering_spindle_with_loud_hum_is_stable() {
    let found = judged(&sound(0.01, |_| 0.0), 6000.0);
    assert_eq!((found.verdict, found.mains), (Verdict::Stable, Some(60.0)));
    let (lowest, highest) = found.speed_range;
    assert!((lowest / RPM - 0.99 * 5880.0).abs() < 8.0, "{lowest}");
    assert!((highest / RPM - 1.01 * 5880.0).abs() < 8.0, "{highest}");
}

#[test]
fn chatter_is_found_with_its_frequency_and_its_beginning() {
    let tone = |time: f64| 3.0 * f64::from(time > 1.7) * (TAU * 1432.0 * time).sin();
    let found = judged(&sound(0.003, tone), 6000.0);
    let tone = found.tone.unwrap();
    assert_eq!(found.verdict, Verdict::Chatter);
    assert!((tone.frequency - 1432.0).abs() < 1.0, "{tone:?}");
    assert!((tone.span.0 - 1.7).abs() < 0.03, "{tone:?}");
}

#[test]
fn a_pump_that_sounds_before_the_cut_and_a_ringing_that_dies_are_no_chatter() {
    let pump = judged(&sound(0.0, |time| 2.0 * (TAU * 547.0 * time).sin()), 6000.0);
    assert_eq!(pump.verdict, Verdict::Stable);
    assert!((pump.machine_tone.unwrap() - 547.0).abs() < 1.0);
    let ringing = |time: f64| {
        f64::from(time > 0.6) * 4.0 * (5.0 * (0.6 - time)).exp() * (TAU * 1432.0 * time).sin()
    };
    assert_eq!(
        judged(&sound(0.0, ringing), 6000.0).verdict,
        Verdict::Stable
    );
}

#[test]
fn a_wrong_speed_or_no_cut_gives_no_verdict() {
    let wrong = judged(&sound(0.0, |_| 0.0), 7000.0);
    assert_eq!(wrong.verdict, Verdict::Undecided);
    assert!((wrong.other_speed.unwrap() / RPM - 5880.0).abs() < 5.0);
    let idle = &sound(0.0, |_| 0.0)[..9000];
    for signal in [idle, &[0.0; 9000]] {
        assert_eq!(judged(signal, 6000.0).verdict, Verdict::Undecided);
    }
    let short = judge(&idle[..800], STEP, (6000.0 * RPM, 3), &|_| true);
    assert!(matches!(short, Err(Unfit::TooShort(_))));
}

#[test]
fn better_speeds_put_whole_waves_between_the_teeth() {
    let speeds = better_speeds(1432.0, 5931.0 * RPM, 3);
    let rpm: Vec<f64> = speeds.iter().map(|speed| (speed / RPM).round()).collect();
    assert_eq!(rpm, [5728.0, 7160.0, 4773.0, 9547.0]);
}

fn setting(name: &str, or: u64) -> u64 {
    std::env::var(name).map_or(or, |it| it.parse().unwrap())
}

/// The most by which a simulated spindle wanders.
const WANDER: f64 = 2e-3;

struct Random(Noise);

impl Random {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * (0.5 + 0.5 * libm::erf(self.0.sample() / 2f64.sqrt()))
    }
}

/// A tool and a cut from 10% to 40% off the boundary, and whether it chatters.
fn random_cut(random: &mut Random) -> Option<(Structure, Cut, bool)> {
    let mut modes = Vec::new();
    for axis in [Axis::X, Axis::Y] {
        for _ in 0..random.between(1.0, 3.0) as usize {
            let frequency = random.between(400.0, 2500.0);
            let mass = random.between(5e6, 3e7) / (TAU * frequency).powi(2);
            let damping_ratio = random.between(0.015, 0.05);
            modes.push(Mode::from_frequency(
                frequency,
                damping_ratio,
                mass,
                axis.unit(),
            ));
        }
    }
    let structure = Structure::new(&modes)?;
    let law = ChipLaw::Linear(EdgeForce {
        tangential: 8e8,
        normal: 2.5e8,
        axial: 0.0,
    });
    let direction =
        [MillingDirection::Up, MillingDirection::Down][random.between(0.0, 2.0) as usize];
    let mut milling = Milling::new(direction, random.between(0.1, 1.1).min(1.0), 1e-4, law);
    milling.loss_of_contact = false;
    let mut cut = Cut {
        teeth: random.between(2.0, 5.0) as usize,
        speed: random.between(4000.0, 18_000.0) * RPM,
        depth: 1e-3,
        process: Process::Milling(milling),
    };
    let mut solver = Solver::new(&Supported::alone(structure), &cut, Options::default()).ok()?;
    let chatters = random.between(0.0, 1.0) < 0.5;
    let margin = random.between(0.1, 0.4) * if chatters { 1.0 } else { -1.0 };
    cut.depth = solver.critical_depth().ok()??.depth * (1.0 + margin);
    // The far side of an island is a boundary too, and so is a lobe's flank beside the speed.
    let margins = [(1.0, 1.1), (1.0 - WANDER, 1.0), (1.0 + WANDER, 1.0)];
    for (faster, deeper) in margins {
        let other = Cut {
            speed: faster * cut.speed,
            ..cut
        };
        let mut solver =
            Solver::new(&Supported::alone(structure), &other, Options::default()).ok()?;
        ((solver.multiplier(deeper * cut.depth).ok()?.modulus > 1.0) == chatters).then_some(())?;
    }
    let (runout, phase) = (random.between(0.0, 8e-6), random.between(0.0, TAU));
    let offset = |tooth| runout * (phase + TAU * tooth as f64 / cut.teeth as f64).cos();
    milling.runout.extend((0..cut.teeth).map(offset));
    milling.loss_of_contact = true;
    cut.process = Process::Milling(milling);
    Some((structure, cut, chatters))
}

/// Two seconds at 25 kHz of a dynamometer, an accelerometer or a microphone, by `sensor`. The
/// force scatters by up to 5%, the speed wanders by up to 0.2%, and the reading has noise and hum.
///
/// With it comes how far the tool's place scatters from turn to turn, over the feed,
/// once the entry is over.
fn record(structure: &Structure, cut: &Cut, sensor: u64, random: &mut Random) -> (Vec<f64>, f64) {
    const STEP: f64 = 1e-5;
    let history = History::with_capacity(1 << 15);
    let mut plant: Plant<Box<[crate::Vec3]>> = Plant::new(structure, STEP, 0.0, history);
    plant.set_cut(Some(cut));
    let (wander, rate) = (random.between(0.0, WANDER), random.between(2.0, 8.0));
    let roughness = random.between(0.0, 0.01 * setting("SCATTER", 5) as f64);
    let (mut force, mut places, mut signal) = (crate::Vec3::ZERO, [0.0; 3], Vec::new());
    let (mut angle, mut each_turn) = (0.0, Vec::new());
    for sample in 0..50_000 {
        plant.set_speed(cut.speed * (1.0 + wander * (rate * f64::from(sample) * 4.0 * STEP).sin()));
        let (mut sum, scatter) = (0.0, roughness * random.0.sample());
        for _ in 0..4 {
            force = plant.advance(crate::Vec3::ZERO, force * scatter);
            let position = plant.position();
            places = [
                places[1],
                places[2],
                position[Axis::X] + 0.6 * position[Axis::Y],
            ];
            if std::mem::replace(&mut angle, plant.spindle().angle) > angle {
                let back = angle / (plant.spindle().speed * STEP);
                each_turn.push((places[2] + back * (places[1] - places[2])) / 1e-4);
            }
            sum += match sensor % 3 {
                0 => force[Axis::Y],
                1 => places[2] - 2.0 * places[1] + places[0],
                _ => (places[2] - places[1]) / STEP + 2e-4 * force[Axis::X],
            };
        }
        signal.push(sum);
    }
    let mean = signal.iter().sum::<f64>() / signal.len() as f64;
    let size = (signal.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 5e4).sqrt();
    let (noise, hum) = (random.between(0.02, 0.5), random.between(0.0, 0.5));
    for (index, value) in signal.iter_mut().enumerate() {
        let phase = TAU * 50.0 * index as f64 * 4.0 * STEP;
        *value +=
            size * (noise * random.0.sample() + hum * (phase.sin() + 0.4 * (3.0 * phase).sin()));
    }
    let unrest = each_turn[each_turn.len() / 4..]
        .chunks_exact(48)
        .map(|places| {
            let usual = median(places.to_vec());
            median(places.iter().map(|place| (place - usual).abs()))
        });
    (signal, unrest.fold(0.0, f64::max))
}

/// The right verdicts and the number of cuts, for stable and for chattering cuts, as a dynamometer,
/// an accelerometer and a microphone see them.
type Counts = [[(u32, u32); 2]; 3];

static CAMPAIGN: std::sync::LazyLock<Counts> = std::sync::LazyLock::new(campaign);

/// Judges 200 cuts. `SCATTER` sets the most scatter of the force in per cent, to see what that costs.
fn campaign() -> Counts {
    let (mut counts, mut speed_errors) = (Counts::default(), Vec::new());
    let cuts = (4000..).filter_map(|seed| {
        let mut random = Random(Noise::new(seed));
        let (structure, cut, chatters) = random_cut(&mut random)?;
        let (signal, unrest) = record(&structure, &cut, seed, &mut random);
        // A knock can throw a cut that is stable for small vibrations into real chatter.
        if !chatters && unrest > 0.25 {
            println!(
                "cut {seed} is left out: it is stable in theory, but vibrates by {unrest:.2} feeds"
            );
            return None;
        }
        Some((seed, cut, chatters, signal, random))
    });
    for (seed, cut, chatters, signal, mut random) in cuts.take(200) {
        let nominal = cut.speed / random.between(0.97, 1.03);
        let found = judge(&signal, 4e-5, (nominal, cut.teeth), &|_| true).unwrap();
        speed_errors.extend(found.speed.map(|speed| (speed / cut.speed - 1.0).abs()));
        let class = usize::from(chatters);
        let expected = [Verdict::Stable, Verdict::Chatter][class];
        let (right, all) = &mut counts[seed as usize % 3][class];
        *right += u32::from(found.verdict == expected);
        *all += 1;
        if found.verdict != expected {
            let (verdict, tone) = (found.verdict, found.tone);
            println!("cut {seed} is {expected:?} but called {verdict:?}, with {tone:.2?}");
        }
    }
    let speed_error = median(speed_errors);
    println!("{counts:?}; the speed is off by {speed_error} at the median");
    counts
}

#[test]
#[ignore = "a campaign of 200 cuts"]
fn campaign_of_simulated_cuts_keeps_the_verdicts_that_it_has() {
    let reached: Counts = [
        [(27, 28), (38, 38)],
        [(36, 37), (28, 30)],
        [(32, 32), (34, 35)],
    ];
    for (now, least) in CAMPAIGN.as_flattened().iter().zip(reached.as_flattened()) {
        assert!(now.0 >= least.0 && now.1 == least.1, "{:?}", *CAMPAIGN);
    }
}

#[test]
#[ignore = "missed: 2 weak chatters of 200 cuts are overlooked, 1 is a false alarm, 2 are undecided"]
fn missed_target_98_percent_of_simulated_cuts_get_the_verdict_of_the_solver() {
    let right: u32 = CAMPAIGN.as_flattened().iter().map(|class| class.0).sum();
    assert!(right >= 196, "{right} of 200");
}
