//! Turns a stream of samples into snapshots of its aperiodic part.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::history::History;
use crate::statistics::median;
use crate::{Axis, Bounded, Vec3};

/// The periods of the process that is watched, in s.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Rhythm {
    /// The time to which a modulus refers: the mean tooth period, in a cut.
    pub period: f64,
    /// The period of the dynamics: a turn with unequal pitch, else `period`.
    pub stride: f64,
    /// A period of the forced vibration: a turn with runout, else `stride`.
    pub lag: f64,
    /// The span of a snapshot: `stride`, or the longest natural period if that is longer.
    pub window: f64,
    /// Whether the forced vibration changes steadily, as a tool wears.
    pub drifts: bool,
}

impl Rhythm {
    /// The motion that does not repeat with the teeth, from the displacement `at` a number of
    /// lags earlier. It has the same multipliers as the free vibration.
    pub fn aperiodic(&self, at: impl Fn(f64) -> Vec3) -> Vec3 {
        if self.drifts {
            (at(0.0) + at(2.0)) * 0.5 - at(1.0)
        } else {
            at(0.0) - at(1.0)
        }
    }

    /// How far back [`Self::aperiodic`] looks, in s.
    pub fn memory(&self) -> f64 {
        if self.drifts {
            2.0 * self.lag
        } else {
            self.lag
        }
    }
}

/// How many snapshots are kept from the start of the signal, and as many from its end.
const KEPT: usize = 1024;
/// A snapshot has this many values if there are samples for them, so that noise averages out.
const USUAL_SIZE: usize = 64;
/// It has more if it needs them for this many phases a wave.
const PHASES_PER_WAVE: f64 = 4.0;
const MAX_PHASES: usize = 512;
/// A sensor with finer steps than this has none, in m.
const FINEST_STEP: f64 = 1e-13;

/// The aperiodic part of the signal over one window.
#[derive(Debug, Clone)]
pub(super) struct Snapshot {
    /// Snapshots are a stride apart. A gap in the numbers is an interruption.
    pub number: u64,
    /// At evenly spaced phases, newest first, and through the axes within each phase.
    pub values: Arc<[f64]>,
    /// The root mean square of the values.
    pub amplitude: f64,
    pub peak: f64,
}

impl Snapshot {
    pub fn new(number: u64, values: Vec<f64>) -> Self {
        let energy: f64 = values.iter().map(|value| value * value).sum();
        Self {
            number,
            amplitude: (energy / values.len() as f64).sqrt(),
            peak: values.iter().fold(0.0, |peak, value| value.abs().max(peak)),
            values: values.into(),
        }
    }
}

/// When the values of the snapshots were taken.
#[derive(Debug, Clone, Copy)]
pub(super) struct Grid {
    /// From one snapshot to the next, in s.
    pub stride: f64,
    /// From one phase to the next, in s.
    pub spacing: f64,
    pub axes: usize,
}

/// The snapshots of one signal. Its memory is bounded.
#[derive(Clone)]
pub(super) struct Series {
    pub rhythm: Rhythm,
    pub sample_period: f64,
    pub axes: Bounded<Axis, 3>,
    /// Periods are this much longer than in `rhythm`, as the spindle drifts.
    pub stretch: f64,
    /// What every change from one sample to the next is a multiple of: the sensor's step, if it has
    /// one, in m. It is infinite before the first change.
    pub resolution: f64,
    pub early: Vec<Snapshot>,
    pub late: VecDeque<Snapshot>,
    phases: usize,
    history: History<Box<[Vec3]>>,
    newest: i64,
    /// The first sample since the signal was last interrupted.
    sound_from: i64,
    /// The sample at which the next snapshot ends, and its number.
    next: (f64, u64),
}

impl Series {
    /// Before the first sample of a vibration of up to `highest` Hz.
    pub fn new(rhythm: Rhythm, sample_period: f64, axes: Bounded<Axis, 3>, highest: f64) -> Self {
        let wanted = ((PHASES_PER_WAVE * highest * rhythm.window) as usize)
            .clamp(USUAL_SIZE / axes.len().max(1), MAX_PHASES);
        // Room for a spindle at half its speed, and for a drift that is found later.
        let reach = 2.0 * (2.0 * rhythm.lag + rhythm.window) / sample_period;
        Self {
            rhythm,
            sample_period,
            axes,
            stretch: 1.0,
            resolution: f64::INFINITY,
            early: Vec::new(),
            late: VecDeque::new(),
            phases: ((rhythm.window / sample_period) as usize).clamp(4, wanted),
            history: History::with_capacity(reach as usize + 16),
            newest: -1,
            sound_from: 0,
            next: ((rhythm.memory() + rhythm.window) / sample_period + 2.0, 0),
        }
    }

    /// Forgets the signal so far, and takes the next sample for the first.
    pub fn restart(&mut self) {
        self.early.clear();
        self.late.clear();
        self.sound_from = self.newest + 1;
        let span = self.samples(self.rhythm.memory() + self.rhythm.window);
        self.next = (self.sound_from as f64 + span + 2.0, 0);
    }

    #[inline]
    pub fn push(&mut self, position: Vec3, sound: bool) {
        if self.resolution > FINEST_STEP {
            let change = (position - self.history.get(self.newest)).peak();
            if sound && self.newest >= self.sound_from && change > 0.0 {
                self.resolution = common_measure(self.resolution, change);
            }
        }
        self.newest += 1;
        self.history.set(self.newest, position);
        if !sound {
            self.sound_from = self.newest + 1;
        }
        while self.newest as f64 >= self.next.0 + 2.0 {
            self.snap();
            self.next = (
                self.next.0 + self.samples(self.rhythm.stride),
                self.next.1 + 1,
            );
        }
    }

    pub fn grid(&self) -> Grid {
        Grid {
            stride: self.rhythm.stride * self.stretch,
            spacing: self.rhythm.window * self.stretch / self.phases as f64,
            axes: self.axes.len(),
        }
    }

    fn samples(&self, time: f64) -> f64 {
        time * self.stretch / self.sample_period
    }

    fn snap(&mut self) {
        let (end, number) = self.next;
        let [window, lag] = [self.rhythm.window, self.rhythm.lag].map(|it| self.samples(it));
        if end - self.samples(self.rhythm.memory()) - (self.sound_from as f64) < window {
            return;
        }
        let mut values = Vec::with_capacity(self.phases * self.axes.len());
        for phase in 0..self.phases {
            let age = self.newest as f64 - end + window * phase as f64 / self.phases as f64;
            let at = |lags: f64| self.history.before(self.newest, age + lags * lag);
            let value = self.rhythm.aperiodic(at);
            values.extend(self.axes.iter().map(|axis| value[*axis]));
        }
        let snapshot = Snapshot::new(number, values);
        if self.early.len() < KEPT {
            self.early.push(snapshot);
        } else {
            if self.late.len() == KEPT {
                self.late.pop_front();
            }
            self.late.push_back(snapshot);
        }
    }
}

/// The longest step that both `known` and `change` are multiples of, by Euclid's rule.
fn common_measure(mut known: f64, mut change: f64) -> f64 {
    if known.is_infinite() {
        return change;
    }
    while known > FINEST_STEP {
        let left = (change - known * (change / known).round()).abs();
        if left < 1e-5 * known || left.is_nan() {
            break;
        }
        (known, change) = (left, known);
    }
    known
}

/// The median amplitude, which a single knock does not move.
pub(super) fn level(snapshots: &[Snapshot]) -> f64 {
    median(snapshots.iter().map(|snapshot| snapshot.amplitude))
}

/// One of the four quarters of `all`, counted from 0.
pub(super) fn quarter(all: &[Snapshot], which: usize) -> &[Snapshot] {
    &all[all.len() * which / 4..all.len() * (which + 1) / 4]
}
