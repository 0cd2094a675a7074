//! Tells from the displacement signal alone whether a cut chatters.
//!
//! Forced vibration repeats with the teeth, so subtracting the signal one period earlier leaves
//! only the free, *aperiodic* part. A *snapshot* is that part at a fixed set of phases. One
//! snapshot maps linearly to the next, and the dominant eigenvalue of that map is the Floquet
//! multiplier that stability theory predicts.

mod growth;
mod multiplier;

use std::collections::VecDeque;
use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::history::History;
use crate::linalg::Complex;
use crate::stability::Kind;
use crate::{Axis, Bounded, Vec3};
use growth::{Bounds, Snapshot};

/// How many snapshots are kept from the start of the signal, and as many from its end.
const KEPT: usize = 1024;
/// The most values in a snapshot.
const SNAPSHOT_SIZE: usize = 64;
/// The most samples from which the chatter frequency is chosen.
const EXCERPT: usize = 8192;

/// Whether a vibration grows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// It dies.
    Stable,
    /// It grows, or has grown until the teeth leave the cut.
    Chatter,
    /// The signal is too short, too noisy or too near the boundary to tell.
    #[default]
    Undecided,
}

impl Verdict {
    /// The verdict in one word, as results have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stable => "stable",
            Self::Chatter => "chatter",
            Self::Undecided => "undecided",
        }
    }
}

/// What the signal shows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// Whether the vibration grows.
    pub verdict: Verdict,
    /// Its growth in one [`Rhythm::period`], if enough of the signal is linear.
    pub modulus: Option<f64>,
    /// Roughly how far off the modulus may be, from the scatter of the fit alone.
    pub uncertainty: Option<f64>,
    /// The kind of its multiplier.
    pub kind: Option<Kind>,
    /// Its strongest frequency, in Hz.
    pub frequency: Option<f64>,
}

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

/// Watches a displacement while the settings stay the same. Its memory is bounded.
pub struct Detector {
    rhythm: Rhythm,
    sample_period: f64,
    axes: Bounded<Axis, 3>,
    contact_margin: Option<f64>,
    /// Periods are this much longer than in `rhythm`, as the spindle drifts.
    stretch: f64,
    phases: usize,
    /// The smallest change from one sample to the next: the sensor's step, if it has one.
    smallest_step: f64,
    history: History<Box<[Vec3]>>,
    newest: i64,
    /// The first sample since the signal was last interrupted.
    sound_from: i64,
    /// The sample at which the next snapshot ends, and its number.
    next: (f64, u64),
    early: Vec<Snapshot>,
    late: VecDeque<Snapshot>,
    /// Consecutive samples of the aperiodic part where it was loudest, and how loud that was.
    excerpt: (Vec<Vec3>, f64),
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

impl Detector {
    /// Watches `axes`, sampled every `sample_period` seconds. Vibration near `contact_margin`
    /// metres lifts the teeth out of the cut, so the growth is measured below it.
    pub fn new(
        rhythm: Rhythm,
        sample_period: f64,
        axes: Bounded<Axis, 3>,
        contact_margin: Option<f64>,
    ) -> Self {
        let span = (rhythm.memory() + rhythm.window) / sample_period;
        let most = SNAPSHOT_SIZE / axes.len().max(1);
        Self {
            rhythm,
            sample_period,
            axes,
            contact_margin,
            stretch: 1.0,
            smallest_step: f64::INFINITY,
            phases: ((rhythm.window / sample_period) as usize).clamp(4, most),
            history: History::with_capacity(2 * span as usize + EXCERPT + 16),
            newest: -1,
            sound_from: 0,
            next: (span + 2.0, 0),
            early: Vec::new(),
            late: VecDeque::new(),
            excerpt: (Vec::new(), 0.0),
        }
    }

    /// Follows a spindle whose periods are now `stretch` times those of the rhythm.
    pub fn follow(&mut self, stretch: f64) {
        self.stretch = stretch.clamp(0.5, 2.0);
    }

    /// Takes the next sample. It is not `sound` if it is missing, or if the force that led to it
    /// was not the one intended.
    #[inline]
    pub fn push(&mut self, position: Vec3, sound: bool) {
        let step = (position - self.history.get(self.newest)).peak();
        if step > 0.0 && step < self.smallest_step {
            self.smallest_step = step;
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

    /// What the signal has shown so far.
    pub fn finding(&self) -> Finding {
        let late: Vec<Snapshot> = self.late.iter().cloned().collect();
        // The difference of two rounded values errs by a step over √6.
        let bounds = Bounds {
            rounding: self.smallest_step / 6f64.sqrt(),
            contact_margin: self.contact_margin,
            crosses_feed: self.axes.iter().any(|axis| *axis != Axis::X),
        };
        let (verdict, estimate) = growth::judge(&self.early, &late, bounds);
        let per_period = |modulus: f64| modulus.powf(self.rhythm.period / self.rhythm.stride);
        let multiplier = estimate.map(|it| it.multiplier);
        let linear = estimate.filter(|it| !it.angle_only);
        Finding {
            verdict,
            modulus: linear.map(|it| per_period(it.multiplier.norm())),
            uncertainty: linear.map(|it| {
                per_period(it.multiplier.norm() + it.uncertainty) - per_period(it.multiplier.norm())
            }),
            kind: multiplier.map(Kind::of),
            frequency: multiplier.and_then(|it| self.frequency(it)),
        }
    }

    /// Whether the vibration is at its loudest now, or has only just begun. One that beats against
    /// the teeth rises now and then, but not beyond where it has been.
    pub fn may_be_growing(&self) -> bool {
        let amplitudes: Vec<f64> = self
            .early
            .iter()
            .chain(&self.late)
            .map(|it| it.amplitude)
            .collect();
        let (before, lately) = amplitudes.split_at(amplitudes.len() * 3 / 4);
        let loudest = |some: &[f64]| some.iter().copied().fold(0.0, f64::max);
        amplitudes.len() < 8 || loudest(lately) >= loudest(before)
    }

    fn samples(&self, time: f64) -> f64 {
        time * self.stretch / self.sample_period
    }

    fn aperiodic(&self, age: f64) -> Vec3 {
        let lag = self.samples(self.rhythm.lag);
        self.rhythm
            .aperiodic(|lags| self.history.before(self.newest, age + lags * lag))
    }

    fn snap(&mut self) {
        let (end, number) = self.next;
        let window = self.samples(self.rhythm.window);
        let sound = end - self.samples(self.rhythm.memory()) - self.sound_from as f64;
        if sound < window {
            return;
        }
        let age = self.newest as f64 - end;
        let mut values = Vec::with_capacity(self.phases * self.axes.len());
        for phase in 0..self.phases {
            let value = self.aperiodic(age + window * phase as f64 / self.phases as f64);
            values.extend(self.axes.iter().map(|axis| value[*axis]));
        }
        let snapshot = Snapshot::new(number, values);
        if self.early.len() < 8 || snapshot.amplitude > 2.0 * self.excerpt.1 {
            let length = (sound.min(8.0 * window) as usize).min(EXCERPT);
            let excerpt = (0..length).map(|back| self.aperiodic(age + back as f64));
            self.excerpt = (excerpt.collect(), snapshot.amplitude.max(self.excerpt.1));
        }
        if self.early.len() < KEPT {
            self.early.push(snapshot);
        } else {
            if self.late.len() == KEPT {
                self.late.pop_front();
            }
            self.late.push_back(snapshot);
        }
    }

    /// A multiplier fixes the frequency up to multiples of the stride's own. This picks the
    /// strongest of those, searching around the peak of the excerpt's spectrum.
    fn frequency(&self, multiplier: Complex) -> Option<f64> {
        let excerpt = &self.excerpt.0;
        let length = (4 * excerpt.len()).next_power_of_two().max(16);
        let transform = realfft::RealFftPlanner::new().plan_fft_forward(length);
        let mut power = vec![0.0; length / 2 + 1];
        for axis in self.axes {
            let (mut input, mut spectrum) =
                (transform.make_input_vec(), transform.make_output_vec());
            for (index, (slot, value)) in input.iter_mut().zip(excerpt).enumerate() {
                *slot =
                    value[axis] * (1.0 - (TAU * (index as f64 + 0.5) / excerpt.len() as f64).cos());
            }
            transform.process(&mut input, &mut spectrum).ok()?;
            for (sum, line) in power.iter_mut().zip(spectrum) {
                *sum += line.norm_sqr();
            }
        }
        let (line, _) = power.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        let stride = self.rhythm.stride * self.stretch;
        let peak = line as f64 / (length as f64 * self.sample_period) * stride;
        let turn = multiplier.arg().abs() / TAU;
        let [first, second] = [turn, -turn].map(|turn| (peak - turn).round() + turn);
        let nearest = if (first - peak).abs() <= (second - peak).abs() {
            first
        } else {
            second
        };
        Some(nearest.abs() / stride)
    }
}

#[cfg(test)]
mod tests;
