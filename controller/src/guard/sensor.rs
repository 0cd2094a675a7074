//! Tells a sensor that no longer follows the structure.
//!
//! Its readings would pass for a vibration that has died, or drive the laws into one that grows.
//! There are two signs: a value that stands exactly still, and one that moves far too little.

use sim_core::path::HighPass;
use sim_core::{Axis, Vec3};

use crate::Coefficients;
use crate::settings::Settings;
use crate::time::{Cycles, Samples};

/// A deflection of this share of the displacement limit cannot go unseen.
const VISIBLE: f64 = 0.01;
/// The least share of the expected motion that a live sensor shows. It leaves room for a signal
/// path that the model lacks, and for a wrong stiffness.
const MIN_ANSWER: f64 = 0.1;
/// No structure stops dead from this many of the sensor's smallest steps in a sample.
const ABRUPT: f64 = 16.0;

/// The time in which a force must have shown at the sensor, in s.
fn answer_time(settings: &Settings) -> f64 {
    (4.0 / settings.structure.frequency_range().0).max(5e-3)
}

/// Watches one axis for a value that stands exactly still.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stillness {
    /// How long it may stand still under a swing of force, and after an abrupt stop.
    allowed: [Samples; 2],
    /// The swing of force that must show, in N.
    visible_force: f64,
    /// A step below this is rounding, in m.
    negligible_step: f64,
    smallest_step: f64,
    value: Option<f64>,
    /// The last two changes of the value.
    steps: [f64; 2],
    /// How long it has stood still since the force swung, and in all.
    still: [Samples; 2],
    /// The range of the force meanwhile.
    force: [f64; 2],
    /// The force behind two lags at the lowest natural frequency, and how far each goes in a sample.
    slow: [f64; 2],
    approach: f64,
}

/// Why a value counts as frozen.
#[derive(PartialEq)]
pub(super) enum Frozen {
    UnderForce,
    Abruptly,
}

impl Stillness {
    pub fn new(coefficients: &Coefficients, axis: Axis) -> Self {
        let settings = &coefficients.settings;
        let (limits, structure) = (&settings.limits, &settings.structure);
        let swinging = 2.0 / structure.frequency_range().0 + 2.0 * coefficients.latency().seconds;
        Self {
            allowed: [swinging.max(limits.outage), answer_time(settings)]
                .map(|time| settings.timing.span(time)),
            visible_force: VISIBLE * limits.displacement * coefficients.force_per_reading(axis),
            negligible_step: 1e-5 * limits.displacement,
            smallest_step: f64::INFINITY,
            value: None,
            steps: [0.0; 2],
            still: [Samples(0); 2],
            force: [0.0; 2],
            slow: [0.0; 2],
            approach: -libm::expm1(
                -std::f64::consts::TAU
                    * structure.frequency_range().0
                    * settings.timing.sample_period(),
            ),
        }
    }

    /// Samples are missing, in which the structure may have come to rest.
    pub fn interrupt(&mut self) {
        self.steps = [f64::NAN; 2];
    }

    pub fn reset(&mut self) {
        self.value = None;
    }

    fn slow_part(&mut self, force: f64) -> f64 {
        self.slow.iter_mut().fold(force, |input, lag| {
            *lag += (input - *lag) * self.approach;
            // A dying value must not become subnormal and slow.
            *lag = if lag.abs() < 1e-30 { 0.0 } else { *lag };
            *lag
        })
    }

    #[inline]
    pub fn take(&mut self, value: f64, force: f64, running: bool) -> Result<(), Frozen> {
        // A chirp may be so far above the modes that nothing moves.
        let force = if running {
            force
        } else {
            self.slow_part(force)
        };
        let before = self.value.replace(value);
        if before != Some(value) {
            let step = before.map_or(f64::NAN, |before| (value - before).abs());
            self.smallest_step = self.smallest_step.min(step);
            self.steps = [step, self.steps[0]];
            (self.still, self.force) = ([Samples(0); 2], [force; 2]);
            return Ok(());
        }
        self.force = [self.force[0].min(force), self.force[1].max(force)];
        // The count starts once the force has swung, so that a structure at rest is no fault.
        self.still[0] += i64::from(self.force[1] - self.force[0] > self.visible_force);
        self.still[1] += 1;
        // Not a number, and so not abrupt, if either step spans a gap.
        let speed = (self.steps[0] + self.steps[1]) / 2.0;
        let abrupt = speed > (ABRUPT * self.smallest_step).max(self.negligible_step);
        if self.still[0] > self.allowed[0] {
            Err(Frozen::UnderForce)
        } else if abrupt && self.still[1] > self.allowed[1] {
            Err(Frozen::Abruptly)
        } else {
            Ok(())
        }
    }
}

/// Compares the measured motion with the least that the force must cause: that of the model's
/// static compliance, critically damped at its lowest natural frequency. A real cut only adds
/// to the motion, and a support's force is itself in proportion to it.
pub(super) struct Response {
    length: Cycles,
    elapsed: Cycles,
    /// The share of the way to its input that each of two lags goes in a cycle.
    approach: f64,
    deflection: [Vec3; 2],
    /// What the signal path hides of it, along each axis.
    high_passes: [HighPass; 3],
    /// The window before this one, whose force may show only now, and this one.
    windows: [Window; 2],
}

#[derive(Clone, Copy, Default)]
struct Window {
    /// Whether the laws acted. A chirp may be far above the band of the sensor.
    running: bool,
    expected: Scatter,
    /// The lowest and the highest expected deflection.
    range: Option<[Vec3; 2]>,
    measured: Scatter,
}

#[derive(Clone, Copy, Default)]
struct Scatter {
    count: f64,
    sum: Vec3,
    squares: Vec3,
}

impl Scatter {
    #[inline]
    fn take(&mut self, value: Vec3) {
        self.count += 1.0;
        self.sum += value;
        self.squares += value.map(|it| it * it);
    }

    /// The variance along `axis` of all `parts` together.
    fn variance(parts: &[Self], axis: Axis) -> f64 {
        let total = |of: &dyn Fn(&Self) -> f64| parts.iter().map(of).sum::<f64>();
        let count = total(&|it| it.count);
        let mean = total(&|it| it.sum[axis]) / count;
        total(&|it| it.squares[axis]) / count - mean * mean
    }
}

impl Response {
    pub fn new(coefficients: &Coefficients) -> Self {
        let (settings, path) = (&coefficients.settings, &coefficients.additions.path);
        let turn = std::f64::consts::TAU * settings.structure.frequency_range().0;
        Self {
            length: Cycles(settings.timing.cycles(answer_time(settings)).max(8)),
            elapsed: Cycles(0),
            approach: -libm::expm1(-turn * settings.timing.period),
            deflection: [Vec3::ZERO; 2],
            high_passes: Axis::ALL.map(|axis| HighPass::new(&path[axis], settings.timing.period)),
            windows: Default::default(),
        }
    }

    pub fn reset(&mut self) {
        self.windows = Default::default();
    }

    /// Takes a cycle: its mean `force`, and its `positions` if it has any. Returns whether the
    /// sensors still answer.
    pub fn answers(
        &mut self,
        model: &Coefficients,
        running: bool,
        force: Vec3,
        positions: Option<impl Iterator<Item = Vec3>>,
    ) -> bool {
        let mut input = model.static_reading(force);
        for lag in &mut self.deflection {
            // Rounded to a femtometre, so that a dying value does not become subnormal and slow.
            *lag = (*lag + (input - *lag) * self.approach).map(|it| (it + 8.0) - 8.0);
            input = *lag;
        }
        let input = Vec3(Axis::ALL.map(|axis| self.high_passes[axis as usize].pass(input[axis])));
        let window = &mut self.windows[1];
        window.running |= running;
        if let Some(positions) = positions {
            positions.for_each(|position| window.measured.take(position));
            window.expected.take(input);
            let [low, high] = window.range.get_or_insert([input; 2]);
            for axis in Axis::ALL {
                (low[axis], high[axis]) = (low[axis].min(input[axis]), high[axis].max(input[axis]));
            }
        }
        self.elapsed += 1;
        if self.elapsed < self.length {
            return true;
        }
        let [before, now] = self.windows;
        (self.windows, self.elapsed) = ([now, Window::default()], Cycles(0));
        let judged = before.running && now.expected.count >= 0.9 * self.length.as_f64();
        let Some([low, high]) = before.range.filter(|_| judged) else {
            return true;
        };
        Axis::ALL.into_iter().all(|axis| {
            let least = MIN_ANSWER * MIN_ANSWER * Scatter::variance(&[before.expected], axis);
            high[axis] - low[axis] <= VISIBLE * model.settings.limits.displacement
                || Scatter::variance(&[before.measured, now.measured], axis) >= least
        })
    }
}
