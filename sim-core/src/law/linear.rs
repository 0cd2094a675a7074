//! A sampled linear law, compiled.

use serde::{Deserialize, Serialize};

use super::MAX_DIRECTIONS;
use crate::Bounded;
use crate::history::cubic_weights;
use crate::support::support_force;

/// The most states of a law.
pub const MAX_STATES: usize = 32;
/// The most of its own past forces that a law remembers, along each direction.
pub const MAX_ECHOES: usize = 130;
/// The most of its periods in a tooth period, for a law that looks one tooth back.
pub const MAX_TOOTH_SAMPLES: usize = 400;

/// The most memory that a law needs.
pub const MAX_MEMORY: usize = MAX_STATES + MAX_DIRECTIONS * (MAX_TOOTH_SAMPLES + MAX_ECHOES + 3);

const MAX_ENTRIES: usize = 1600;

/// A force along each direction of the support, in N. One that it lacks is zero.
pub type Forces = [f64; MAX_DIRECTIONS];

/// A discrete linear system from the elastic force `e = k x` along each direction to a held force:
///
/// ```text
/// w[k]   = C z[k] + D e[k] + F (u[k−1], u[k−2], …)
/// u[k]   = w[k], or w[k] − w[k − τ/h] if it looks one tooth back
/// z[k+1] = A z[k] + B e[k] + E (u[k−first], u[k−first−1], …)
/// ```
///
/// The *echoes* u are the forces as delivered. Through them a law predicts across its latency,
/// and does not wind up when the actuator saturates.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct LinearLaw {
    directions: usize,
    states: usize,
    /// How many past forces F reads; E reads as far back, from `first`.
    echoes: usize,
    first: usize,
    looks_back: bool,
    /// By rows: `[C D F]`, then `[A B E]`, then the states at rest for a unit of each input.
    entries: Bounded<f64, MAX_ENTRIES>,
}

/// The lengths of the three parts of a law's memory, in order. Each time step of the last two
/// holds one value for each direction, and the newest comes first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// z.
    pub states: usize,
    /// The past values of w.
    pub recalled: usize,
    /// The newest force and the echoes. A caller may keep more.
    pub forces: usize,
}

impl Layout {
    /// The length of all three.
    pub fn total(&self) -> usize {
        self.states + self.recalled + self.forces
    }
}

#[inline]
fn dot(row: &[f64], values: &[f64]) -> f64 {
    row.iter().zip(values).map(|(a, b)| a * b).sum()
}

impl LinearLaw {
    /// The P law with `gain` along so many `directions`, less its desired force.
    pub fn proportional(gain: f64, directions: usize) -> Self {
        let entry = |place: usize| {
            let elastic = f64::from(place / directions == place % directions);
            support_force(elastic, gain, 0.0)
        };
        Self {
            directions,
            states: 0,
            echoes: 0,
            first: 1,
            looks_back: false,
            entries: (0..directions * directions).map(entry).collect(),
        }
    }

    /// The law with these `entries`, or `None` if it is too large or not finite.
    #[cfg(feature = "std")]
    pub(crate) fn from_entries(
        (directions, states): (usize, usize),
        (first, echoes): (usize, usize),
        looks_back: bool,
        entries: &[f64],
    ) -> Option<Self> {
        let law = Self {
            directions,
            states,
            echoes,
            first,
            looks_back,
            entries: Bounded::try_from(entries).ok()?,
        };
        law.is_consistent().then_some(law)
    }

    /// Whether a law that was read from a file can be stepped.
    pub fn is_consistent(&self) -> bool {
        (1..=MAX_DIRECTIONS).contains(&self.directions)
            && self.states <= MAX_STATES
            && self.echoes <= MAX_ECHOES
            && self.first <= self.echoes + 1
            && self.entries.len() == self.rest_start() + self.states * self.directions
            && self.entries.iter().all(|entry| entry.is_finite())
    }

    /// How many directions it acts along.
    pub fn directions(&self) -> usize {
        self.directions
    }

    /// Whether it subtracts its force of one tooth period ago.
    pub fn looks_back(&self) -> bool {
        self.looks_back
    }

    /// About how many products a step takes.
    pub fn work(&self) -> usize {
        self.rest_start()
    }

    /// The memory for tooth periods of up to `tooth_samples` of the law's periods.
    pub fn layout(&self, tooth_samples: f64) -> Layout {
        let steps = (tooth_samples as usize).clamp(1, MAX_TOOTH_SAMPLES) + 2;
        Layout {
            states: self.states,
            recalled: usize::from(self.looks_back) * steps * self.directions,
            forces: (self.echoes + 1) * self.directions,
        }
    }

    /// The rows of `[C D F]`.
    pub(crate) fn output_rows(&self) -> impl Iterator<Item = &[f64]> {
        let rows = self.entries.chunks_exact(self.output_width());
        rows.take(self.directions)
    }

    /// The rows of `[A B E]`, and the age of the first force that E reads.
    pub(crate) fn update_rows(&self) -> (impl Iterator<Item = &[f64]>, usize) {
        let rows = &self.entries[self.directions * self.output_width()..self.rest_start()];
        (rows.chunks_exact(self.update_width()), self.first)
    }

    fn output_width(&self) -> usize {
        self.states + self.directions * (1 + self.echoes)
    }

    fn update_width(&self) -> usize {
        self.output_width() + self.directions - self.directions * self.first
    }

    fn rest_start(&self) -> usize {
        self.directions * self.output_width() + self.states * self.update_width()
    }

    /// Sets `memory` as if the `elastic` forces had always been read, so that neither a steady
    /// load nor a sensor's offset gives a kick.
    pub fn settle(&self, memory: &mut [f64], elastic: Forces) {
        memory.fill(0.0);
        let rows = self.entries[self.rest_start()..].chunks_exact(self.directions);
        for (state, row) in memory.iter_mut().zip(rows) {
            *state = dot(row, &elastic);
        }
    }

    /// Takes one sample of the `elastic` forces, with teeth `tooth_samples` of the law's periods
    /// apart. `deliver` is given the force that the law wants, and returns the one that will act,
    /// which becomes the newest in `memory`.
    ///
    /// # Panics
    /// If `memory` is shorter than `layout`, or that is not this law's.
    #[inline]
    pub fn step(
        &self,
        (memory, layout): (&mut [f64], Layout),
        elastic: Forces,
        tooth_samples: f64,
        deliver: impl FnOnce(Forces) -> Forces,
    ) {
        let (size, count) = (self.states, self.directions);
        let (states, rest) = memory.split_at_mut(size);
        let (recalled, forces) = rest.split_at_mut(layout.recalled);
        let product = |row: &[f64], states: &[f64], echoes: &[f64]| {
            dot(row, states)
                + dot(&row[size..], &elastic[..count])
                + dot(&row[size + count..], echoes)
        };
        let mut wanted = Forces::default();
        for (force, row) in wanted.iter_mut().zip(self.output_rows()) {
            *force = product(row, states, forces);
        }
        if self.looks_back {
            wanted = less_one_tooth_ago(wanted, recalled, count, tooth_samples);
        }
        push(forces, &deliver(wanted)[..count]);
        if size > 0 {
            let mut next = [0.0; MAX_STATES];
            let (rows, first) = self.update_rows();
            for (state, row) in next.iter_mut().zip(rows) {
                let value = product(row, states, &forces[first * count..]);
                // A motion that has died would sink into subnormal numbers, which are very slow.
                *state = if value.abs() < 1e-290 { 0.0 } else { value };
            }
            states.copy_from_slice(&next[..size]);
        }
    }
}

/// The age of the newest of the four samples that give the value `age` samples ago, and their
/// weights.
pub(crate) fn taps(age: f64, steps: usize) -> (usize, [f64; 4]) {
    let age = age.max(1.0).min((steps - 1) as f64);
    let whole = (age as usize).clamp(1, steps - 2);
    (whole - 1, cubic_weights(age - whole as f64))
}

fn less_one_tooth_ago(now: Forces, recalled: &mut [f64], count: usize, age: f64) -> Forces {
    let (newest, weights) = taps(age, recalled.len() / count);
    let mut change = now;
    for (direction, change) in change[..count].iter_mut().enumerate() {
        for (age, weight) in (newest..).zip(weights) {
            *change -= weight
                * match age.checked_sub(1) {
                    Some(step) => recalled[step * count + direction],
                    None => now[direction],
                };
        }
    }
    push(recalled, &now[..count]);
    change
}

/// Puts `newest` at the front of `queue`, and drops as much from its end.
#[inline]
fn push(queue: &mut [f64], newest: &[f64]) {
    queue.copy_within(..queue.len() - newest.len(), newest.len());
    queue[..newest.len()].copy_from_slice(newest);
}
