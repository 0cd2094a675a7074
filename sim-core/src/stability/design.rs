//! From a [`Law`] and a model to the [`LinearLaw`] that the loop runs.
//!
//! The damper is a Kalman estimator, a prediction and a linear-quadratic regulator. To the
//! estimator, the cutting force is white noise on top of a load that wanders slowly. The regulator
//! weighs each mode's velocity against the force, which on a quick loop comes to a plain damper.
//! It acts only on the motion about the load's own deflection, so the static stiffness stays.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::flow::{Flow, Oscillator};
use super::{Refusal, System};
use crate::estimator::riccati;
use crate::law::{Damper, FilterBank, Law, LinearLaw, MAX_STATES, StateSpace};
use crate::linalg::eigenvalues;
use crate::structure::{Mode, Structure};
use crate::support::SupportSensor;
use crate::{Axis, Vec3};

/// The most modes that a damper knows of: those with the highest resonances.
const MAX_MODES: usize = 8;
/// The most poles that it knows of in one filter. Faster ones count as delay.
const MAX_POLES: usize = 6;

const NO_DESIGN: Refusal = Refusal::Invalid(
    "no damper exists for these modes at this period; shorten the law's period, or check that the support can see and move every undamped mode",
);

impl System {
    /// With `law` designed for this system as it now stands. Change the structure or the path
    /// afterwards to see that law on a plant that differs from its model.
    pub fn with_law(mut self, law: &Law) -> Result<Self, Refusal> {
        self.law = None;
        if self.supported.support.is_none() {
            return Ok(self);
        }
        self.law = match law {
            Law::Proportional => None,
            Law::Damper(damper) => Some(self.damper(damper, false)?),
            Law::Delayed(damper) => Some(self.damper(damper, true)?),
            Law::StateSpace(matrices) => Some(self.own_law(matrices)?),
            Law::Robust(bank) => Some(self.bank(bank)?),
        };
        Ok(self)
    }

    /// The modes that the support moves, as they are seen there, the one with the highest
    /// resonance first.
    pub fn weakest_modes(&self) -> Vec<Mode> {
        self.weakest_sensed()
            .into_iter()
            .map(|(mode, _)| mode)
            .collect()
    }

    /// The same, each with its shape at the sensor.
    fn weakest_sensed(&self) -> Vec<(Mode, Vec3)> {
        let directions = self.directions();
        let resonance = |(mode, _): &(Mode, Vec3)| {
            let reach = |(axis, _): &(Axis, f64)| mode.shape[*axis].powi(2);
            let square: f64 = directions.iter().map(reach).sum();
            square / (mode.stiffness * mode.damping_ratio().clamp(1e-4, 0.5))
        };
        let seen = |(mode, shape, sensor): (&Mode, Vec3, Vec3)| (Mode { shape, ..*mode }, sensor);
        let mut modes: Vec<_> = self
            .placed_modes()
            .map(seen)
            .filter(|mode| resonance(mode) > 0.0)
            .collect();
        modes.sort_by(|a, b| resonance(b).total_cmp(&resonance(a)));
        modes
    }

    fn damper(&self, damper: &Damper, looks_back: bool) -> Result<LinearLaw, Refusal> {
        let mut ranges = damper.values().into_iter().zip(Damper::RANGES);
        if !ranges.all(|(value, (_, least, most))| (least..=most).contains(&value)) {
            return Err(Refusal::Invalid("a setting of the damper is out of range"));
        }
        let model = Model::new(self)?;
        let (size, count) = (model.free.nrows(), model.directions);
        let gain = model.estimator_gain(damper).ok_or(NO_DESIGN)?;
        let (by_state, by_echo) = model.regulator(damper).ok_or(NO_DESIGN)?;

        // The law's state is the estimate before a sample: the motion, then the load's offset.
        let (free, reading) = model.with_offset();
        let kept = DMatrix::identity(size + count, size + count) - &gain * reading;
        let by_state = by_state.resize_horizontally(size + count, 0.0);
        let pushes = model.pushes.clone().resize_vertically(size + count, 0.0);
        let law = Matrices {
            output: [&by_state * &kept, &by_state * &gain, by_echo],
            update: [&free * kept, free * gain, pushes],
        };
        law.compile(model.ages, looks_back).ok_or(Refusal::Invalid(
            "the damper would be too large for the loop; lengthen the law's period",
        ))
    }

    fn bank(&self, bank: &FilterBank) -> Result<LinearLaw, Refusal> {
        const UNFIT: Refusal = Refusal::Invalid(
            "the robust law needs two gains for each of its frequencies along each of the support's directions; let `hil-bench tune` write it again",
        );
        let (directions, each) = (self.directions(), 1 + 2 * bank.frequencies.len());
        let count = bank
            .directions()
            .filter(|count| *count == directions.len())
            .ok_or(UNFIT)?;
        let (size, half) = (
            count * each,
            self.supported.support.ok_or(UNFIT)?.period / 2.0,
        );
        // Along each direction: the steady load, then each resonator's low-pass and band-pass.
        let (mut flow, mut input) = (DMatrix::zeros(size, size), DMatrix::zeros(size, count));
        let mut output = DMatrix::zeros(count, size);
        for (direction, gains) in bank.gains.chunks(each - 1).enumerate() {
            let load = direction * each;
            (flow[(load, load)], input[(load, direction)]) =
                (-TAU * bank.washout, TAU * bank.washout);
            for (low, frequency) in (load + 1..).step_by(2).zip(bank.frequencies) {
                let (band, omega) = (low + 1, TAU * frequency);
                (flow[(low, band)], flow[(band, low)]) = (omega, -omega);
                flow[(band, band)] = -2.0 * bank.damping_ratio * omega;
                (flow[(band, load)], input[(band, direction)]) = (-omega, omega);
            }
            for (state, gain) in (load + 1..).zip(gains) {
                output[(direction, state)] = gain / directions[direction].1;
            }
        }
        let ahead = (DMatrix::identity(size, size) - &flow * half)
            .try_inverse()
            .ok_or(UNFIT)?;
        let (free, input) = (
            &ahead * 2.0 - DMatrix::identity(size, size),
            &ahead * input * (2.0 * half),
        );
        let law = Matrices {
            output: [
                &output * ahead,
                output * &input / 2.0,
                DMatrix::zeros(count, 0),
            ],
            update: [free, input, DMatrix::zeros(size, 0)],
        };
        law.compile((1, 0), false).ok_or(UNFIT)
    }

    fn own_law(&self, matrices: &StateSpace) -> Result<LinearLaw, Refusal> {
        let (size, directions) = (matrices.states(), self.directions());
        let count = directions.len();
        if matrices.directions() != count {
            return Err(Refusal::Invalid(
                "the matrices need one input and one output for each of the support's directions",
            ));
        }
        let reads_force = self.supported.support.map(|it| it.sensor) == Some(SupportSensor::Force);
        let whole = DMatrix::from_fn(size + count, size + count, |row, column| {
            let input = column.checked_sub(size).filter(|_| !reads_force);
            matrices.entry(row, column) / input.map_or(1.0, |input| directions[input].1)
        });
        // Such a law would run away whenever the actuator saturates. A repeated integrator's roots
        // are known only roughly.
        let roots = eigenvalues(&whole.view((0, 0), (size, size)).into_owned());
        if !roots.is_some_and(|roots| roots.iter().all(|root| root.norm() <= 1.0 + 1e-5)) {
            return Err(Refusal::Invalid(
                "the law is unstable by itself: A has an eigenvalue outside the unit circle; if the matrices are continuous, make them discrete first",
            ));
        }
        let whole = balanced(whole, size);
        let blocks = |first: usize, rows: usize| {
            [(0, size), (size, count), (0, 0)]
                .map(|(from, columns)| whole.view((first, from), (rows, columns)).into_owned())
        };
        let law = Matrices {
            output: blocks(size, count),
            update: blocks(0, size),
        };
        let law = law.compile((1, 0), false);
        law.ok_or(Refusal::Invalid("the matrices' entries are out of range"))
    }
}

/// `[A B; C D]` with each of its `size` states scaled to about the size of the input. The solver's
/// norms need that, and a companion form can be off by many powers of ten.
fn balanced(whole: DMatrix<f64>, size: usize) -> DMatrix<f64> {
    let free = whole.view((0, 0), (size, size));
    let mut response = whole
        .view((0, size), (size, whole.ncols() - size))
        .into_owned();
    let mut peaks = DVector::<f64>::zeros(size);
    for _ in 0..4 * size + 20 {
        for (peak, row) in peaks.iter_mut().zip(response.row_iter()) {
            *peak = peak.max(row.amax());
        }
        response = free * response;
    }
    let scale = |index: usize| match peaks.get(index) {
        Some(peak) if peak.is_normal() => peak.log2().round().exp2(),
        _ => 1.0,
    };
    whole.map_with_location(|row, column, entry| entry * scale(column) / scale(row))
}

/// `[C, D, F]` and `[A, B, E]` of a [`LinearLaw`].
struct Matrices {
    output: [DMatrix<f64>; 3],
    update: [DMatrix<f64>; 3],
}

impl Matrices {
    fn compile(&self, ages: (usize, usize), looks_back: bool) -> Option<LinearLaw> {
        let [free, input, _] = &self.update;
        let (size, count) = input.shape();
        // A law with an integrator has no rest, and starts from zero.
        let rest = (DMatrix::identity(size, size) - free).try_inverse();
        let rest = rest
            .map(|it| it * input)
            .filter(|it| it.iter().all(|it| it.abs() < 1e9));
        let rest = [rest.unwrap_or_else(|| DMatrix::zeros(size, count))];
        let mut entries = Vec::new();
        for blocks in [&self.output[..], &self.update, &rest] {
            for row in 0..blocks[0].nrows() {
                for block in blocks {
                    entries.extend((0..block.ncols()).map(|column| block[(row, column)]));
                }
            }
        }
        LinearLaw::from_entries((count, size), ages, looks_back, &entries)
    }
}

/// The structure and its path from one of the support's samples to the next, in the units of
/// [`Flow`].
struct Model {
    flow: Flow,
    axes: Vec<Axis>,
    directions: usize,
    period: f64,
    /// The stiffness of the weakest mode along the support, in N/m, and the law's own k.
    weakest: f64,
    stiffness: f64,
    free: DMatrix<f64>,
    /// From the commands that act within a period, the newest first, and their first and last age.
    pushes: DMatrix<f64>,
    ages: (usize, usize),
    reading: DMatrix<f64>,
}

impl Model {
    fn new(system: &System) -> Result<Self, Refusal> {
        let (directions, mut sensed) = (system.directions(), system.weakest_sensed());
        let axes: Vec<_> = directions.iter().map(|(axis, _)| *axis).collect();
        let count = axes.len();
        sensed.truncate(MAX_MODES);
        let modes: Vec<_> = sensed.iter().map(|(mode, _)| *mode).collect();
        let weakest = modes.first().ok_or(Refusal::Invalid(
            "no mode moves along the support's direction",
        ))?;
        let reach: f64 = axes.iter().map(|axis| weakest.shape[*axis].powi(2)).sum();

        let mut known = *system;
        // To the damper, every load acts at the support.
        known.places = Some(
            sensed
                .iter()
                .map(|(mode, sensor)| [mode.shape, mode.shape, *sensor])
                .collect(),
        );
        known.law = Some(LinearLaw::proportional(1.0, count));
        known.supported.structure = Structure::new(&modes).ok_or(NO_DESIGN)?;
        known.supported.assumed_stiffness = Some(directions[0].1);
        let room = (MAX_STATES - count - 2 * modes.len()) / (2 * count);
        let flow = Flow::simplified(&known, &[], None, room.min(MAX_POLES))?;
        let feedback = flow.feedback.ok_or(NO_DESIGN)?;
        let (size, ages) = (flow.continuous_states(), feedback.ages());
        let map = flow.map(feedback.period, false);
        let acting = (size, (ages.1 + 1 - ages.0) * count);
        let rows: Vec<_> = flow.readings().collect();
        let entry = |row: usize, column: usize| rows[row].get(column).copied().unwrap_or(0.0);
        Ok(Self {
            directions: count,
            period: feedback.period,
            weakest: weakest.stiffness / reach,
            stiffness: directions[0].1,
            free: map.view((0, 0), (size, size)).into_owned(),
            pushes: map.view((0, size + ages.0 * count), acting).into_owned(),
            ages,
            reading: DMatrix::from_fn(count, size, entry),
            axes,
            flow,
        })
    }

    /// The free motion and the reading, with an offset on each direction's as further states.
    fn with_offset(&self) -> (DMatrix<f64>, DMatrix<f64>) {
        let (size, count) = (self.free.nrows(), self.directions);
        let mut free = DMatrix::identity(size + count, size + count);
        free.view_mut((0, 0), (size, size)).copy_from(&self.free);
        let mut reading = self.reading.clone().resize_horizontally(size + count, 0.0);
        reading.columns_mut(size, count).fill_with_identity();
        (free, reading)
    }

    /// How the states and the offsets jump at an `impulse` in N s and a `step` in N along `axis`.
    fn jump(&self, axis: Axis, impulse: f64, step: f64) -> DVector<f64> {
        let mut jump = Vec::new();
        for mode in &self.flow.oscillators {
            let share = mode.shape[axis] / mode.stiffness();
            jump.extend([-share * step, share * mode.omega * impulse]);
        }
        for sensor in &self.flow.sensors {
            let value = sensor.drive[axis as usize] * (step / sensor.fraction.pole + impulse);
            jump.extend(&[value.re, value.im][..sensor.fraction.size()]);
        }
        jump.resize(self.free.nrows(), 0.0);
        // No reading jumps: the offset takes up what the states have lost.
        let lost = -&self.reading * DVector::from_column_slice(&jump);
        jump.extend(&lost);
        jump.into()
    }

    /// The Kalman gain, for a sensor whose noise is a unit length.
    fn estimator_gain(&self, damper: &Damper) -> Option<DMatrix<f64>> {
        let (free, reading) = self.with_offset();
        let force = self.weakest * damper.bandwidth.powi(2);
        let slowest = self
            .flow
            .oscillators
            .iter()
            .map(|oscillator| oscillator.omega);
        let corner = damper.washout * slowest.fold(f64::INFINITY, f64::min) * self.period;
        let mut noise = DMatrix::zeros(free.nrows(), free.nrows());
        for axis in Axis::ALL {
            let wander = corner * force.hypot(self.weakest);
            let step = self.jump(
                axis,
                0.0,
                if self.axes.contains(&axis) {
                    wander
                } else {
                    0.0
                },
            );
            // Impulses come all through the period, half of them as if at its start.
            let late = self.jump(axis, force * self.period * 0.5_f64.sqrt(), 0.0);
            for jump in [step, &free * &late, late] {
                noise += &jump * jump.transpose();
            }
        }
        // Where one oblique mode is all that two directions see, no load explains every offset.
        for offset in self.free.nrows()..free.nrows() {
            noise[(offset, offset)] += (0.1 * corner).powi(2);
        }
        // Each input is the reading times its own k, and so is its noise.
        let cross = riccati(&free, &reading, noise)? * reading.transpose();
        let scatter = &reading * &cross + DMatrix::identity(self.directions, self.directions);
        Some(cross * scatter.try_inverse()?)
    }

    /// The command from the present state, and from each past command, the newest first.
    fn regulator(&self, damper: &Damper) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
        let (size, count, (newest, oldest)) = (self.free.nrows(), self.directions, self.ages);
        // The problem without the whole periods of delay, whose state holds the commands that
        // still act beside the new one.
        let waiting = (oldest - newest) * count;
        let whole = size + waiting;
        let mut free = self.free.clone().resize(whole, whole, 0.0);
        let mut push = self
            .pushes
            .columns(0, count)
            .into_owned()
            .resize_vertically(whole, 0.0);
        (free.view_mut((0, size), (size, waiting))).copy_from(&self.pushes.columns(count, waiting));
        for place in 0..waiting {
            match place.checked_sub(count) {
                Some(before) => free[(size + place, size + before)] = 1.0,
                None => push[(size + place, place)] = 1.0,
            }
        }
        let (mut cost, unit) = (DMatrix::zeros(whole, whole), self.weakest / self.stiffness);
        let modes = || self.flow.oscillators.iter().enumerate();
        let reach = |mode: &Oscillator| {
            self.axes
                .iter()
                .map(|axis| mode.shape[*axis].powi(2))
                .sum::<f64>()
        };
        for (index, mode) in modes() {
            let weight = 2.0 * damper.damping_ratio * unit;
            cost[(2 * index + 1, 2 * index + 1)] = weight * weight * reach(mode);
        }
        let value = push.transpose() * riccati(&free.transpose(), &push.transpose(), cost)?;
        let mut gain =
            -(&value * &push + DMatrix::identity(count, count)).try_inverse()? * value * free;
        for (index, mode) in modes() {
            for (row, axis) in self.axes.iter().enumerate() {
                gain[(row, 2 * index)] -= damper.stiffness_ratio * unit * mode.shape[*axis];
            }
        }

        // Roll the state forward through the commands that are already on their way.
        let mut by_echo = DMatrix::zeros(count, oldest * count);
        by_echo
            .columns_mut(0, waiting)
            .copy_from(&gain.columns(size, waiting));
        let mut by_state = gain.columns(0, size).into_owned();
        for age in 0..newest {
            let mut echoes = by_echo.columns_mut(age * count, self.pushes.ncols());
            echoes += &by_state * &self.pushes;
            by_state *= &self.free;
        }
        Some((by_state, by_echo))
    }
}
