//! One axis of the rig as a linear system, which is solved exactly for a held force.
//!
//! It shares no code and no method with the software plant or the controller.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use crate::variables::Values;

/// A signal, as its weights on the input (first) and on each state.
type Row = Vec<f64>;

const ORDER: usize = 24;

fn unit(place: usize) -> Row {
    (0..ORDER).map(|it| f64::from(it == place)).collect()
}

fn sum(terms: &[(f64, &Row)]) -> Row {
    let weight = |place: usize| terms.iter().map(|(factor, row)| factor * row[place]).sum();
    (0..ORDER).map(weight).collect()
}

/// The rate of change of the input, which is held, and of each state.
struct System(Vec<Row>);

impl System {
    fn lag(&mut self, input: &Row, rate: f64) -> Row {
        let state = unit(self.0.len());
        self.0.push(sum(&[(rate, input), (-rate, &state)]));
        state
    }

    /// Of unit gain at rest.
    fn resonance(&mut self, input: &Row, frequency: f64, damping: f64) -> Row {
        let (state, speed, omega) = (unit(self.0.len()), unit(self.0.len() + 1), TAU * frequency);
        self.0.push(sum(&[(omega, &speed)]));
        let terms = [
            (omega, input),
            (-omega, &state),
            (-2.0 * damping * omega, &speed),
        ];
        self.0.push(sum(&terms));
        state
    }

    /// What `time` seconds make of the input and the states: the matrix exponential.
    fn flow(&self, time: f64) -> Vec<Row> {
        let size = self.0.len();
        let product = |left: &[Row], right: &[Row]| -> Vec<Row> {
            let row = |row: &Row| sum(&row.iter().copied().zip(right).collect::<Vec<_>>());
            left.iter().map(row).collect()
        };
        let fastest = self
            .0
            .iter()
            .flatten()
            .fold(0.0, |most, it| it.abs().max(most));
        let squarings = (fastest * time * 16.0).log2().ceil().max(0.0) as i32;
        let mut flow: Vec<Row> = (0..size).map(unit).collect();
        for order in (1..12).rev() {
            let factor = time / 2f64.powi(squarings) / f64::from(order);
            let rows = product(&self.0, &flow).into_iter().enumerate();
            flow = rows
                .map(|(place, row)| sum(&[(1.0, &unit(place)), (factor, &row)]))
                .collect();
        }
        (0..squarings).fold(flow, |flow, _| product(&flow, &flow))
    }
}

#[derive(Default)]
pub struct Axis {
    /// A sample is the part with the older of two delayed forces, then the part with the newer.
    flow: Vec<Row>,
    newer: Row,
    forces: VecDeque<f64>,
    state: [f64; ORDER],
    position: Row,
    reading: Row,
}

impl Axis {
    /// Sets the model, whose first mode is at `frequency`, and keeps the state.
    pub fn compile(&mut self, values: &Values, frequency: f64, step: f64) {
        let value = |name: &str| values.get(name);
        let (mut system, mut force) = (System(vec![vec![0.0; ORDER]]), unit(0));
        if value("lag") > 0.0 {
            force = system.lag(&force, value("lag").recip());
        }
        if value("eddy_frequency") > 0.0 {
            // 1 / (1 + √p) is a mean of lags at the rates tan²θ, for θ spread evenly over a right
            // angle. They are picked at even steps of ln tan θ, and the last is too fast to matter.
            let (input, mut below) = (force.clone(), 0.0);
            force = vec![0.0; ORDER];
            for band in 0..10 {
                let rate = |band: f64| 30.0 * (1.3 * band).exp();
                let angle = (rate(f64::from(band) + 0.5) / TAU / value("eddy_frequency"))
                    .sqrt()
                    .atan();
                let lag = system.lag(&input, rate(band.into()));
                force = sum(&[(1.0, &force), (angle / (PI / 2.0) - below, &lag)]);
                below = angle / (PI / 2.0);
            }
            force = sum(&[(1.0, &force), (1.0 - below, &input)]);
        }
        let first = system.resonance(&force, frequency, value("damping_ratio"));
        let compliance = (value("mass") * (TAU * frequency).powi(2)).recip();
        self.position = sum(&[(compliance, &first)]);
        if value("second_frequency") > 0.0 {
            let second = system.resonance(
                &force,
                value("second_frequency"),
                value("second_damping_ratio"),
            );
            self.position = sum(&[
                (compliance, &first),
                (value("second_stiffness").recip(), &second),
            ]);
        }
        self.reading = self.position.clone();
        let (order, bandwidth) = (value("sensor_order") as u32, value("sensor_bandwidth"));
        for pair in 0..order / 2 {
            let damping = (PI * f64::from(2 * pair + 1) / f64::from(2 * order)).sin();
            self.reading = system.resonance(&self.reading, bandwidth, damping);
        }
        if order % 2 == 1 {
            self.reading = system.lag(&self.reading, TAU * bandwidth);
        }
        let delay = value("delay") / step;
        self.forces.resize(delay as usize + 1, 0.0);
        let late = system.flow((1.0 - delay.fract()) * step);
        self.newer = late.iter().map(|row| row[0]).collect();
        self.flow = system.flow(step);
    }

    pub fn advance(&mut self, force: f64) {
        self.forces.push_back(force);
        self.state[0] = self.forces.pop_front().unwrap_or_default();
        let (before, change) = (self.state, self.forces[0] - self.state[0]);
        let size = self.flow.len();
        for place in 1..size {
            let next = dot(&self.flow[place][..size], &before) + self.newer[place] * change;
            self.state[place] = if next.abs() < 1e-100 { 0.0 } else { next };
        }
    }

    /// The true displacement, and the filtered one.
    pub fn outputs(&self) -> [f64; 2] {
        [
            dot(&self.position, &self.state),
            dot(&self.reading, &self.state),
        ]
    }
}

fn dot(row: &[f64], state: &[f64]) -> f64 {
    let mut sum = 0.0;
    for (weight, value) in row.iter().zip(state) {
        sum += weight * value;
    }
    sum
}
