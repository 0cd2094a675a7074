//! A thin wall of three modes, 400 mm long, that is down-milled at a fifth of the cutter's diameter.
//!
//! It shares no code with the product. It keeps the surface that each tooth leaves, angle by angle,
//! and takes small steps of the symplectic Euler method.

use std::f64::consts::{PI, TAU};

use crate::variables::Values;

const LENGTH: f64 = 0.4;
const FREQUENCIES: [f64; 3] = [105.0, 235.0, 410.0];
const DAMPING_RATIO: f64 = 0.015;
/// Mass-normalised, at every 50 mm.
const SHAPES: [[f64; 9]; 3] = [
    [0.40, 0.50, 0.58, 0.63, 0.65, 0.63, 0.58, 0.50, 0.40],
    [0.60, 0.55, 0.42, 0.23, 0.00, -0.23, -0.42, -0.55, -0.60],
    [0.55, 0.39, 0.00, -0.39, -0.55, -0.39, 0.00, 0.39, 0.55],
];
const TEETH: f64 = 2.0;
/// The tangential and the radial cutting coefficient, in N/m².
const COEFFICIENTS: [f64; 2] = [7e8, 2e8];
const SUBSTEPS: f64 = 25.0;
/// The time in which the cutter comes to its full depth, in s.
const ENTRY: f64 = 0.05;

fn shapes(position: f64) -> [f64; 3] {
    let place = (8.0 * position / LENGTH).clamp(0.0, 8.0);
    let left = (place as usize).min(7);
    SHAPES.map(|row| row[left] + (row[left + 1] - row[left]) * (place - left as f64))
}

fn dot(left: [f64; 3], right: [f64; 3]) -> f64 {
    (0..3).map(|mode| left[mode] * right[mode]).sum()
}

#[derive(Default)]
pub struct Wall {
    parameters: [f64; 7],
    /// The places of its inputs and its outputs among the values.
    ports: [usize; 7],
    tool: f64,
    coordinates: [f64; 3],
    velocities: [f64; 3],
    force: f64,
    /// How long it has been cutting, in s.
    cut_for: f64,
    /// For each step of a tooth's period, the radius at which the work begins, less the cutter's.
    surface: Vec<f64>,
    steps: usize,
}

impl Wall {
    pub fn new(values: &mut Values) -> Self {
        let tool = values.get("start");
        values.0[Values::place("feed")] = tool;
        Self {
            parameters: [
                "depth",
                "rpm",
                "feed_per_tooth",
                "fall",
                "lag",
                "support_at",
                "sensor_at",
            ]
            .map(|name| values.get(name)),
            ports: ["u_y", "cutting", "feeding", "y_y", "a", "feed", "angle"].map(Values::place),
            tool,
            ..Self::default()
        }
    }

    pub fn step(&mut self, values: &mut Values, step: f64) {
        let [depth, rpm, feed, fall, lag, support, sensor] = self.parameters;
        let [command, real, boolean, outputs @ ..] = self.ports;
        let cutting = values.0[real] + values.0[boolean] > 0.5;
        let step = step / SUBSTEPS;
        let count = (60.0 / (rpm * TEETH * step)).round() as usize;
        self.surface.resize(count, 0.0);
        let [cut, pushed, seen] =
            [-1.0, support, sensor].map(|at| shapes(if at < 0.0 { self.tool } else { at }));
        let omegas =
            FREQUENCIES.map(|frequency| TAU * frequency * (1.0 - fall * self.tool / LENGTH));
        let (entry, follows) = ((-0.6_f64).acos(), 1.0 - (-step / lag).exp());
        let pitch = TAU / TEETH / count as f64;
        let mut accelerations = [0.0; 3];
        for _ in 0..SUBSTEPS as usize {
            let slot = self.steps % count;
            let angle = entry + (slot as f64 + 0.5) * pitch;
            let mut load = 0.0;
            if !cutting {
                (self.surface[slot], self.cut_for) = (0.0, 0.0);
            } else {
                self.cut_for += step;
                self.tool += feed / count as f64;
            }
            if cutting && angle < PI {
                let (sine, cosine) = angle.sin_cos();
                let edge = dot(cut, self.coordinates) * cosine;
                let work = self.surface[slot] - feed * sine;
                self.surface[slot] = work.max(edge);
                let area = (edge - work).max(0.0) * depth * (self.cut_for / ENTRY).min(1.0);
                load = area * (COEFFICIENTS[0] * sine - COEFFICIENTS[1] * cosine);
            }
            self.force += (values.0[command] - self.force) * follows;
            for (mode, omega) in omegas.into_iter().enumerate() {
                let own = omega
                    * (omega * self.coordinates[mode]
                        + 2.0 * DAMPING_RATIO * self.velocities[mode]);
                accelerations[mode] = cut[mode] * load + pushed[mode] * self.force - own;
                self.velocities[mode] += accelerations[mode] * step;
                self.coordinates[mode] += self.velocities[mode] * step;
            }
            self.steps += 1;
        }
        let angle = (self.steps as f64 * pitch) % TAU;
        let results = [
            dot(seen, self.coordinates),
            dot(seen, accelerations),
            self.tool,
            angle,
        ];
        for (place, result) in outputs.into_iter().zip(results) {
            values.0[place] = result;
        }
    }
}
