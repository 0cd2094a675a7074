//! Times the stability solver on one core, at its default tolerance of 1e-4.
//!
//!     cargo run --release -p sim-core --example lobes_benchmark [-- FILTER]
//!
//! Prints CSV: the case, the number of points, and the least of three times in seconds.
//! scripts/compare_semi_discretization.py sets these against the textbook method.

use std::f64::consts::TAU;
use std::hint::black_box;
use std::time::Instant;

use sim_core::Axis;
use sim_core::cutting::{ChipLaw, Cut, EdgeForce, Interrupted, Milling, MillingDirection, Process};
use sim_core::stability::{Options, Refusal, Solver, Supported};
use sim_core::structure::{Mode, Structure};
use sim_core::support::Support;

/// A chart: a system, a cut, the range of speeds in rpm, and the greatest depth in m.
#[derive(Clone, Copy)]
struct Chart(Supported, Cut, (f64, f64), f64);

/// Work at one speed, which returns how many points it solved.
type Task = fn(&mut Solver, f64) -> Result<usize, Refusal>;

const BOUNDARY: Task = |solver, _| black_box(solver.critical_depth()).map(|_| 1);
const ISLANDS: Task = |solver, _| black_box(solver.unstable_bands()).map(|_| 1);
const MAP: Task = |solver, deepest| {
    let depths: Vec<f64> = (0..200)
        .map(|step| deepest * f64::from(step) / 199.0)
        .collect();
    Ok(black_box(solver.multipliers(&depths)?).len())
};

fn time(
    name: &str,
    Chart(system, cut, (slowest, fastest), max_depth): Chart,
    speeds: u32,
    task: Task,
) -> Result<(), Refusal> {
    if std::env::args()
        .nth(1)
        .is_some_and(|filter| !name.contains(&filter))
    {
        return Ok(());
    }
    let (mut least, mut points) = (f64::INFINITY, 0);
    for _ in 0..3 {
        let start = Instant::now();
        points = 0;
        for step in 0..speeds {
            let rpm = slowest + (fastest - slowest) * f64::from(step) / f64::from(speeds - 1);
            let cut = Cut {
                speed: rpm * TAU / 60.0,
                ..cut
            };
            points += task(
                &mut Solver::new(
                    &system,
                    &cut,
                    Options {
                        max_depth,
                        ..Options::default()
                    },
                )?,
                max_depth,
            )?;
        }
        least = least.min(start.elapsed().as_secs_f64());
    }
    println!("{name},{points},{least:.6}");
    Ok(())
}

fn main() -> Result<(), Refusal> {
    let structure = |modes: &[Mode]| Structure::new(modes).expect("few modes");
    let mode = |axis: Axis| Mode::from_frequency(922.0, 0.011, 0.03993, axis.unit());
    let law = ChipLaw::Linear(EdgeForce {
        tangential: 6e8,
        normal: 2e8,
        axial: 0.0,
    });
    let cutter = |immersion| Milling::new(MillingDirection::Down, immersion, 1e-4, law);
    let classic = |modes: &[Mode], milling| {
        let cut = Cut {
            teeth: 2,
            speed: 0.0,
            depth: 0.0,
            process: Process::Milling(milling),
        };
        Chart(Supported::alone(structure(modes)), cut, (5e3, 25e3), 0.01)
    };
    let (one, two) = ([mode(Axis::X)], [mode(Axis::X), mode(Axis::Y)]);

    println!("case,points,seconds");
    for immersion in [0.05, 1.0] {
        let chart = classic(&one, cutter(immersion));
        time(
            &format!("classic boundary {immersion}"),
            chart,
            400,
            BOUNDARY,
        )?;
        time(
            &format!("classic boundary {immersion} at ten times the speeds"),
            chart,
            4000,
            BOUNDARY,
        )?;
        time(
            &format!("classic boundary and islands {immersion}"),
            chart,
            400,
            ISLANDS,
        )?;
        time(&format!("classic map {immersion}"), chart, 400, MAP)?;
    }
    time(
        "two directions boundary",
        classic(&two, cutter(0.5)),
        400,
        BOUNDARY,
    )?;
    let helical = Milling {
        diameter: Some(0.012),
        helix: TAU / 12.0,
        ..cutter(0.5)
    };
    time(
        "two directions with helix boundary",
        classic(&two, helical),
        400,
        BOUNDARY,
    )?;
    let uneven = Milling {
        pitch: [0.45 * TAU, 0.55 * TAU].into_iter().collect(),
        ..helical
    };
    time(
        "two directions with helix and unequal pitch boundary",
        classic(&two, uneven),
        100,
        BOUNDARY,
    )?;

    let dummy = structure(&[Mode {
        mass: 0.005,
        damping: 4.0,
        stiffness: 2e6,
        shape: Axis::X.unit(),
    }]);
    let process = Process::Interrupted(Interrupted {
        contact_ratio: 0.08,
        coefficient: 2.5e8,
        steady_force: 0.0,
        direction: Axis::X,
        loss_of_contact: false,
    });
    let cut = Cut {
        teeth: 4,
        speed: 0.0,
        depth: 0.0,
        process,
    };
    time(
        "sampled support boundary",
        Chart(
            Supported::new(dummy, Support::new(0.8, 20e-6)),
            cut,
            (15e3, 75e3),
            1.0,
        ),
        100,
        BOUNDARY,
    )
}
