//! A synthetic rig as the binary of an FMU, for both FMI 2 and FMI 3.
//!
//! With its start values it is the ideal dummy tool, along x and along y. Its parameters make it as
//! awkward as a real rig, or make it misbehave as an FMU can. With a depth of cut it is a
//! thin wall that is being milled.

mod axis;
mod fmi;
mod variables;
mod wall;

use std::f64::consts::TAU;

use axis::Axis;
use variables::Values;
pub use variables::{BOOLEAN, INTEGERS, VARIABLES};
use wall::Wall;

/// The parameters that each step needs.
#[derive(Default)]
struct Running {
    magnet: [f64; 2],
    sensor: [f64; 4],
    times: [f64; 3],
    hold: u64,
    axes: usize,
    random: u64,
}

struct Model {
    values: Values,
    /// How many instances its library had before it.
    number: u64,
    running: Running,
    axes: [Axis; 2],
    wall: Option<Wall>,
    steps: u64,
    /// Along x: now, and a step ago.
    positions: [f64; 2],
}

impl Model {
    fn new(number: u64) -> Self {
        Self {
            values: Values(VARIABLES.iter().map(|variable| variable.3).collect()),
            number,
            running: Running::default(),
            axes: Default::default(),
            wall: None,
            steps: 0,
            positions: [0.0; 2],
        }
    }

    fn initialise(&mut self) -> bool {
        let value = |name: &str| self.values.get(name);
        self.running = Running {
            magnet: ["magnet_constant", "gap"].map(value),
            sensor: ["offset", "hum", "noise", "resolution"].map(value),
            times: ["change_at", "fail_at", "diverge_at"].map(value),
            hold: value("hold") as u64,
            axes: if value("frequency_y") > 0.0 { 2 } else { 1 },
            random: value("seed") as u64,
        };
        self.values.0[2..4].fill(self.running.sensor[0]);
        self.wall = (self.values.get("depth") > 0.0).then(|| Wall::new(&mut self.values));
        self.number == 0 || self.values.get("alone") == 0.0
    }

    fn compile(&mut self, ratio: f64, step: f64) {
        let named = self.axes.iter_mut().zip(["frequency", "frequency_y"]);
        for (axis, name) in named.take(self.running.axes) {
            axis.compile(&self.values, ratio * self.values.get(name), step);
        }
    }

    fn step(&mut self, time: f64, step: f64) -> bool {
        if let Some(wall) = &mut self.wall {
            wall.step(&mut self.values, step);
            return true;
        }

        let [change_at, fail_at, diverge_at] = self.running.times;
        if time >= change_at {
            self.compile(1.0 + self.values.get("frequency_change"), step);
            self.running.times[0] = f64::INFINITY;
        } else if self.steps == 0 {
            self.compile(1.0, step);
        }
        let ([constant, gap], [now, before]) = (self.running.magnet, self.positions);
        let middle = 1.5 * now - 0.5 * before;
        let pull = |place: usize, gap: f64| constant * (self.values.0[place] / gap).powi(2);
        let forces = [
            self.values.0[0] + pull(4, gap - middle) - pull(5, gap + middle),
            self.values.0[1],
        ];
        self.steps += 1;
        for (place, force) in forces.into_iter().enumerate().take(self.running.axes) {
            self.axes[place].advance(force);
            let [position, filtered] = self.axes[place].outputs();
            if place == 0 {
                self.positions = [position, now];
            }
            if self.steps.is_multiple_of(self.running.hold) {
                let reading = self.read(filtered, time + step);
                self.values.0[2 + place] = if time < diverge_at { reading } else { f64::NAN };
            }
        }
        time < fail_at
    }

    fn read(&mut self, position: f64, time: f64) -> f64 {
        let [offset, hum, noise, resolution] = self.running.sensor;
        let mut uniform = || uniform(&mut self.running.random);
        let normal = (-2.0 * (1.0 - uniform()).ln()).sqrt() * (TAU * uniform()).cos();
        let reading = position + offset + hum * (TAU * 50.0 * time).sin() + noise * normal;
        match resolution {
            0.0 => reading,
            _ => (reading / resolution).round() * resolution,
        }
    }
}

/// The next number from 0 up to 1 of the generator SplitMix64 with this `state`.
pub fn uniform(state: &mut u64) -> f64 {
    *state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let mixed = (*state ^ *state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    ((mixed ^ mixed >> 31) >> 11) as f64 / (1u64 << 53) as f64
}
