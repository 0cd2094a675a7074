//! The structure and its support between cutting forces, solved exactly.
//!
//! Every entry of the state is a length, so that norms mean something: each mode's coordinate and
//! its velocity over ωn; then, with a support, the states of the sensors' filters, those of the
//! actuators', and the law's memory, which ends in the queue of commands, newest first. Forces are
//! over the stiffness in the support law.
//!
//! A sensor's state is kept less the part that follows the modes. What is left is driven by the
//! forces alone, so no state but an actuator's drives another.

use super::fractions::{Fraction, Roots, convolution, loop_delay};
pub(super) use super::oscillator::Oscillator;
use super::{Refusal, System};
use crate::law::{Forces, Layout, LinearLaw, MAX_DIRECTIONS, MAX_TOOTH_SAMPLES};
use crate::linalg::Complex;
use crate::structure::Mode;
use crate::{Axis, Bounded, Vec3};

/// The most commands that can wait between their sample and the actuator.
const MAX_QUEUE: f64 = 128.0;

/// For each direction, the place in the queue of the command that acts.
pub(super) type Acting = [usize; MAX_DIRECTIONS];

/// The support's timing.
#[derive(Debug, Clone, Copy)]
pub(super) struct Feedback {
    pub period: f64,
    /// The teeth's period over the support's.
    pub tooth_samples: f64,
    /// For each direction, the delay in whole periods, and what is left as a share of a period.
    delays: Bounded<(usize, f64), MAX_DIRECTIONS>,
}

impl Feedback {
    /// The commands that act at `phase`, a share of the period.
    pub fn acting(&self, phase: f64) -> Acting {
        let mut acting = Acting::default();
        for (place, (whole, fraction)) in acting.iter_mut().zip(self.delays) {
            *place = whole + usize::from(phase < fraction);
        }
        acting
    }

    /// The shares of the period at which a new command starts to act.
    pub fn switches(&self) -> impl Iterator<Item = f64> {
        self.delays.into_iter().map(|(_, fraction)| fraction)
    }

    /// The ages of the newest and the oldest command that act within a period.
    pub fn ages(&self) -> (usize, usize) {
        let newest = self.delays.iter().map(|(whole, _)| *whole).min();
        let oldest = self.acting(0.0).into_iter().max();
        (newest.unwrap_or(0), oldest.unwrap_or(0))
    }
}

/// One direction of the support.
#[derive(Debug, Clone)]
struct Channel {
    axis: Axis,
    actuator: Vec<Fraction>,
    /// The share of a steady command that arrives.
    static_gain: f64,
    /// From the continuous states to the law's input.
    reading: Vec<f64>,
}

/// What is left of one of a sensor's fractions: `z' = pole z + drive · force`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Remainder {
    pub fraction: Fraction,
    /// By axis, in m/(N s), for a force at the cut.
    pub drive: [Complex; 3],
    /// The same for a force at the support.
    pushed: [Complex; 3],
}

/// The oscillators and their support.
#[derive(Debug, Clone)]
pub(super) struct Flow {
    pub oscillators: Vec<Oscillator>,
    pub feedback: Option<Feedback>,
    pub sensors: Vec<Remainder>,
    channels: Vec<Channel>,
    law: Option<(Box<LinearLaw>, Layout)>,
    /// The newtons that arrive for a command of one metre.
    force_scale: f64,
    /// The states of the sensors' filters, and of all filters.
    sensor_states: usize,
    filter_states: usize,
}

impl Flow {
    /// The modes of `system` that move along one of `axes`, or along the support. A law that looks
    /// one tooth back needs the `tooth_period`.
    pub fn new(system: &System, axes: &[Axis], tooth_period: Option<f64>) -> Result<Self, Refusal> {
        Self::simplified(system, axes, tooth_period, usize::MAX)
    }

    /// The same with at most `most` poles in each filter.
    pub fn simplified(
        system: &System,
        axes: &[Axis],
        tooth_period: Option<f64>,
        most: usize,
    ) -> Result<Self, Refusal> {
        let support = system.active_support();
        let directions = support.map_or_else(Bounded::default, |_| system.directions());
        let matters = |(mode, support, sensor): &(&Mode, Vec3, Vec3)| {
            let looped = |(axis, _): &(Axis, f64)| support[*axis] != 0.0 || sensor[*axis] != 0.0;
            axes.iter().any(|axis| mode.shape[*axis] != 0.0) || directions.iter().any(looped)
        };
        let modes = system.placed_modes().filter(matters);
        let mut flow = Self {
            oscillators: modes.map(Oscillator::placed).collect(),
            feedback: None,
            sensors: Vec::new(),
            channels: Vec::new(),
            law: None,
            force_scale: 0.0,
            sensor_states: 0,
            filter_states: 0,
        };
        let sound =
            |it: &Oscillator| it.omega > 0.0 && it.zeta >= 0.0 && it.fastest_rate().is_finite();
        if !flow.oscillators.iter().all(sound) {
            return Err(Refusal::Invalid(
                "a mode needs a positive mass and stiffness, and no negative damping",
            ));
        }
        let Some(support) = support else {
            return Ok(flow);
        };
        if !directions.iter().all(|(_, it)| it.is_finite()) {
            return Err(Refusal::Invalid(
                "no mode moves along the support's direction",
            ));
        }
        let mut feedback = Feedback {
            period: support.period,
            tooth_samples: tooth_period.unwrap_or(0.0) / support.period,
            delays: Bounded::default(),
        };
        for (axis, stiffness) in directions {
            let mut filters = system.filters(axis);
            filters.iter_mut().for_each(|filter| filter.simplify(most));
            let periods = loop_delay(support, &filters) / support.period;
            if !(support.period > 0.0 && (0.0..=MAX_QUEUE).contains(&periods)) {
                return Err(Refusal::Invalid(
                    "the support needs a positive period, and a delay of at most 128 periods",
                ));
            }
            let whole = (periods + 1e-9).floor();
            let fraction = Some(periods - whole).filter(|it| *it > 1e-9);
            feedback
                .delays
                .push((whole as usize, fraction.unwrap_or(0.0)));
            flow.add_channel(axis, stiffness / directions[0].1, &filters);
        }
        flow.force_scale = directions[0].1 * system.supported.delivered_gain;

        let law = system.linear_law(support);
        if law.directions() != directions.len() {
            return Err(Refusal::Invalid(
                "the law needs one input and one output for each of the support's directions",
            ));
        }
        if law.looks_back() && !(2.0..=MAX_TOOTH_SAMPLES as f64).contains(&feedback.tooth_samples) {
            return Err(Refusal::Invalid(
                "delayed feedback needs a cut whose tooth period is from 2 to 400 of the law's periods",
            ));
        }
        let mut layout = law.layout(feedback.tooth_samples + 0.5);
        layout.forces = layout
            .forces
            .max((feedback.ages().1 + 1) * directions.len());
        (flow.feedback, flow.law) = (Some(feedback), Some((Box::new(law), layout)));
        Ok(flow)
    }

    /// Adds a direction whose law reads `gain` times what its sensor does.
    fn add_channel(&mut self, axis: Axis, gain: f64, [actuator, sensor]: &[Roots; 2]) {
        let modes = &self.oscillators;
        // The closed solutions are singular where a pole is a root of an overdamped mode.
        let is_taken = |pole| {
            !modes
                .iter()
                .all(|mode| mode.magnification(pole).norm() < 1e10)
        };
        let (static_gain, actuator) = (actuator.static_gain(), actuator.fractions(is_taken));
        let mut reading = vec![0.0; 2 * modes.len() + self.sensor_states];
        for (mode, row) in modes.iter().zip(reading.chunks_exact_mut(2)) {
            row[0] = gain * sensor.static_gain() * mode.sensor[axis];
        }
        for fraction in sensor.fractions(is_taken) {
            let (weight, [mut drive, mut pushed]) =
                (fraction.weight * gain, [[Complex::default(); 3]; 2]);
            for (mode, row) in modes.iter().zip(reading.chunks_exact_mut(2)) {
                let seen = mode.magnification(fraction.pole) * mode.sensor[axis];
                row[0] -= (weight * seen).re;
                row[1] += (weight * seen * fraction.pole).re / mode.omega;
                for (drive, shape) in (drive.iter_mut().zip(mode.shape.0))
                    .chain(pushed.iter_mut().zip(mode.support.0))
                {
                    *drive -= seen * fraction.pole * (shape / mode.stiffness());
                }
            }
            reading.extend(&[weight.re, -weight.im][..fraction.size()]);
            self.sensors.push(Remainder {
                fraction,
                drive,
                pushed,
            });
            self.sensor_states += fraction.size();
            self.filter_states += fraction.size();
        }
        self.filter_states += actuator.iter().map(Fraction::size).sum::<usize>();
        self.channels.push(Channel {
            axis,
            actuator,
            static_gain,
            reading,
        });
    }

    /// Takes the support away.
    pub fn open(&mut self) {
        (self.feedback, self.law) = (None, None);
        (self.sensor_states, self.filter_states) = (0, 0);
        self.sensors.clear();
        self.channels.clear();
    }

    /// How many states a cutting force drives: those of the modes and the sensors.
    pub fn driven_states(&self) -> usize {
        2 * self.oscillators.len() + self.sensor_states
    }

    /// How many states move between samples.
    pub fn continuous_states(&self) -> usize {
        2 * self.oscillators.len() + self.filter_states
    }

    /// The size of the state just before a sample.
    pub fn states(&self) -> usize {
        self.working_states() - self.channels.len()
    }

    /// The size of the state between samples, when it holds the newest commands too.
    pub fn working_states(&self) -> usize {
        self.continuous_states() + self.law.as_ref().map_or(0, |(_, layout)| layout.total())
    }

    /// The length of [`Self::inputs`].
    pub fn input_count(&self) -> usize {
        self.filter_states + self.channels.len()
    }

    /// About how many products a sample and its period take.
    pub fn work(&self) -> usize {
        let law = self.law.as_ref().map_or(0, |(law, _)| law.work());
        self.working_states() + 4 * law
    }

    /// For each direction, the row that gives the law's input from the first states.
    pub fn readings(&self) -> impl Iterator<Item = &[f64]> {
        self.channels.iter().map(|channel| &channel.reading[..])
    }

    /// Takes a sample and queues its command.
    #[inline]
    pub fn sample(&self, state: &mut [f64]) {
        let (Some(feedback), Some((law, layout))) = (&self.feedback, &self.law) else {
            return;
        };
        let (continuous, memory) = state.split_at_mut(self.continuous_states());
        let mut read = Forces::default();
        for (read, row) in read.iter_mut().zip(self.readings()) {
            *read = row.iter().zip(&*continuous).map(|(a, b)| a * b).sum();
        }
        law.step((memory, *layout), read, feedback.tooth_samples, |it| it);
    }

    /// Fills `inputs` with all but the modes that moves the state during a span: the sensors'
    /// states, each actuator's distance from its `acting` command, and those commands.
    #[inline]
    pub fn inputs(&self, state: &[f64], acting: Acting, inputs: &mut [f64]) {
        let Some((_, layout)) = &self.law else { return };
        let (modal, count) = (2 * self.oscillators.len(), self.channels.len());
        let queue = &state[state.len() - layout.forces..];
        for (input, state) in inputs[..self.filter_states].iter_mut().zip(&state[modal..]) {
            *input = *state;
        }
        let mut place = self.sensor_states;
        for (index, channel) in self.channels.iter().enumerate() {
            let held = queue[acting[index] * count + index];
            inputs[self.filter_states + index] = held;
            for fraction in &channel.actuator {
                inputs[place] -= held;
                place += fraction.size();
            }
        }
    }

    /// For each of the inputs after the sensors' states: its axis, and the rate and the size of
    /// the force `Re(size exp(rate t))` in N that a unit of it gives.
    fn forces(&self) -> impl Iterator<Item = (Axis, Complex, Complex)> {
        let fading = self.channels.iter().flat_map(move |channel| {
            channel.actuator.iter().flat_map(move |fraction| {
                let size = fraction.weight * self.force_scale;
                let parts = [size, size * Complex::I].into_iter().take(fraction.size());
                parts.map(move |size| (channel.axis, fraction.pole, size))
            })
        });
        let held = |channel: &Channel| {
            (
                channel.axis,
                Complex::default(),
                (self.force_scale * channel.static_gain).into(),
            )
        };
        fading.chain(self.channels.iter().map(held))
    }

    /// Gives `take` the place of each input that moves `mode`, and the state that a unit of it
    /// leaves after `time`. The mode's `free` response is for that time.
    #[inline]
    pub fn drift(
        &self,
        mode: &Oscillator,
        (time, free): (f64, [[f64; 2]; 2]),
        mut take: impl FnMut(usize, [f64; 2]),
    ) {
        let mut place = self.sensor_states;
        self.forces().for_each(|(axis, rate, size)| {
            let mut steady = size * (mode.support[axis] / mode.stiffness());
            let (mut start, mut end) = ([steady.re, 0.0], [steady.re, 0.0]);
            if rate.re != 0.0 || rate.im != 0.0 {
                steady *= mode.magnification(rate);
                let state = |q: Complex| [q.re, (q * rate).re / mode.omega];
                (start, end) = (state(steady), state(steady * (rate * time).exp()));
            }
            let left = |row: usize| end[row] - free[row][0] * start[0] - free[row][1] * start[1];
            take(place, [left(0), left(1)]);
            place += 1;
        });
    }

    /// What `time` seconds do.
    pub fn span(&self, time: f64) -> Span {
        let (modal, rows) = (2 * self.oscillators.len(), self.continuous_states());
        let free: Vec<_> = self
            .oscillators
            .iter()
            .map(|oscillator| oscillator.free(time))
            .collect();
        let mut forced = vec![0.0; rows * self.input_count()];
        for (index, (mode, free)) in self.oscillators.iter().zip(&free).enumerate() {
            self.drift(mode, (time, *free), |input, state| {
                forced[input * rows + 2 * index..][..2].copy_from_slice(&state);
            });
        }
        let mut put = |fraction: &Fraction, place: usize, input: usize, value: Complex| {
            let parts = &[value.re, value.im][..fraction.size()];
            forced[input * rows + modal + place..][..parts.len()].copy_from_slice(parts);
        };
        let sensors = self
            .sensors
            .iter()
            .map(|sensor| (&sensor.fraction, Err(sensor.pushed)));
        let actuators = (self.channels.iter().enumerate())
            .flat_map(|(index, it)| it.actuator.iter().map(move |it| (it, Ok(index))));
        let mut place = 0;
        for (fraction, source) in sensors.chain(actuators) {
            let (pole, left) = (fraction.pole, (fraction.pole * time).exp());
            for (part, unit) in [left, left * Complex::I][..fraction.size()]
                .iter()
                .enumerate()
            {
                put(fraction, place, place + part, *unit);
            }
            match source {
                Ok(channel) => put(fraction, place, self.filter_states + channel, 1.0.into()),
                Err(drive) => {
                    for (input, (axis, rate, size)) in (self.sensor_states..).zip(self.forces()) {
                        let both = size * convolution(pole, rate, time)
                            + size.conj() * convolution(pole, rate.conj(), time);
                        put(fraction, place, input, drive[axis as usize] * both / 2.0);
                    }
                }
            }
            place += fraction.size();
        }
        Span { free, forced, rows }
    }

    /// The spans of one `period`, which is the support's if there is one, with their commands.
    pub fn period(&self, period: f64) -> Vec<(Acting, Span)> {
        let mut phases = vec![0.0, 1.0];
        phases.extend(self.feedback.iter().flat_map(Feedback::switches));
        phases.sort_by(f64::total_cmp);
        phases.dedup();
        let part = |ends: &[f64]| {
            let acting = self.feedback.map(|it| it.acting(ends[0]));
            let span = self.span((ends[1] - ends[0]) * period);
            (acting.unwrap_or_default(), span)
        };
        phases.windows(2).map(part).collect()
    }
}

/// What some time does to the whole state.
#[derive(Debug, Clone)]
pub(super) struct Span {
    free: Vec<[[f64; 2]; 2]>,
    /// From the inputs to the continuous states, of which there are `rows`, by columns.
    forced: Vec<f64>,
    rows: usize,
}

impl Span {
    /// Moves `state` to the end of the span, under [`Flow::inputs`].
    #[inline]
    pub fn advance(&self, state: &mut [f64], inputs: &[f64]) {
        let (modes, filters) = state[..self.rows].split_at_mut(2 * self.free.len());
        let forced = |row: usize| {
            let mut sum = 0.0;
            for (column, input) in inputs.iter().enumerate() {
                sum += self.forced[column * self.rows + row] * input;
            }
            sum
        };
        let mut row = 0;
        for ([top, bottom], state) in self.free.iter().zip(modes.as_chunks_mut().0) {
            let [position, velocity] = *state;
            *state = [
                top[0] * position + top[1] * velocity + forced(row),
                bottom[0] * position + bottom[1] * velocity + forced(row + 1),
            ];
            row += 2;
        }
        for (row, state) in (row..).zip(filters) {
            *state = forced(row);
        }
    }
}
