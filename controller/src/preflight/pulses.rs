//! The growing pulses along one axis, and the averaging of the answer to them.

use std::f64::consts::PI;
use std::mem::discriminant;

use sim_core::magnet::Coils;
use sim_core::path::HighPass;
use sim_core::structure::ComplianceFit;
use sim_core::{Axis, Vec3};

use super::finding::{Expected, Gain, Symptom, judge};
use super::{Measurements, Scrutiny};
use crate::sample::Sample;
use crate::settings::Settings;
use crate::settings::robot::light_force;
use crate::time::Samples;
use crate::{Coefficients, RobotPhase};

/// A cycle, as the check sees it.
pub(crate) struct Cycle<'a> {
    pub settings: &'a Settings,
    pub coefficients: &'a Coefficients,
    /// The first sample of the measured block, and of the planned one.
    pub measured: Samples,
    pub planned: Samples,
    pub samples: &'a [Sample],
    pub usable: bool,
    pub robot: Option<RobotPhase>,
}

/// The shortest pulse, in s. An unknown delay of up to a quarter of it does no harm.
const MIN_LENGTH: f64 = 16e-3;
/// A pulse lasts at least this many natural periods, and leaves 0.3% of itself as ringing.
const PERIODS: f64 = 6.0;
/// The samples of a pulse are averaged into this many points.
const POINTS: i64 = 64;
/// The strongest pulse, as a share of the force limit and of the room within the displacement limit.
const FORCE_SHARE: f64 = 0.4;
const DISPLACEMENT_SHARE: f64 = 0.3;
/// The same for the slew limit. No reading tells of that, so it leaves room for a wrong gain.
const SLEW_SHARE: f64 = 0.15;
/// The same for a proof mass's stroke under a steady force. Pulses in a row may ring it up.
const STROKE_SHARE: f64 = 0.15;
/// A pulse that cannot tell is followed by one this much stronger.
const GROWTH: f64 = 4.0;
/// The first pulse, as a share of the fifth.
const FIRST: f64 = 1.0 / (GROWTH * GROWTH * GROWTH * GROWTH);
/// The steepest slope of sin⁴(π t).
const STEEPEST: f64 = 4.09;

#[derive(Default)]
pub(super) struct Pulses {
    fit: ComplianceFit,
    /// An accelerometer and a proof mass show only a pulse's edges, so the fit is given those.
    high_pass: HighPass,
    /// The first sample of the first point, and the samples in each.
    origin: Samples,
    point: Samples,
    /// The sums over the point so far: of force and displacement, and how many samples were read.
    sums: (Vec3, Vec3, i64),
    /// The samples that were not read since the present pulse began.
    unread: Samples,
    /// `None` until the first pulse.
    axis: Option<Axis>,
    start: Samples,
    /// In N, with its sign.
    amplitude: f64,
    strongest: f64,
    /// What the pulse before showed, and whether it was the strongest.
    before: (Option<Result<(), Symptom>>, bool),
    /// Whether a finding has been put to a second pulse of the same strength.
    repeated: bool,
    /// Whether one of the strongest pulses failed by more than noise could explain.
    surely_failed: bool,
}

impl Pulses {
    /// Reads the sensors at rest from sample `origin`.
    pub fn new(coefficients: &Coefficients, origin: Samples) -> Self {
        let settings = &coefficients.settings;
        // A longer pulse would lie below what an accelerometer shows.
        let shortest = coefficients
            .additions
            .integration_corner
            .map_or(MIN_LENGTH, |_| 0.0);
        let length = (PERIODS / settings.structure.frequency_range().0)
            .max(20.0 * settings.actuator.lag)
            .max(shortest);
        Self {
            origin,
            point: ((settings.timing.span(length) + (POINTS - 1)) / POINTS).max(Samples(1)),
            ..Self::default()
        }
    }

    fn length(&self) -> Samples {
        self.point * POINTS
    }

    /// How long the sensors must be read before the first pulse, to know their noise.
    pub fn baseline(&self) -> Samples {
        self.length() * 2
    }

    /// How long after a pulse its answer may still last.
    pub fn rest(&self) -> Samples {
        self.length() / 2
    }

    /// Turns to `axis`, with a first pulse at sample `start`.
    pub fn begin(&mut self, coefficients: &Coefficients, axis: Axis, start: Samples) {
        let settings = &coefficients.specification().at_liveliest_place();
        let Settings {
            limits,
            timing,
            actuator,
            structure,
            ..
        } = settings;
        let length = self.length().as_f64() * timing.sample_period();
        let pressing = settings.robot.zip(settings.support);
        let preload = pressing.map_or(0.0, |(robot, support)| light_force(&robot, support.force));
        self.strongest = (FORCE_SHARE * (limits.force - preload))
            .min(0.5 * actuator.saturation.unwrap_or(f64::INFINITY))
            .min(SLEW_SHARE * limits.slew.unwrap_or(f64::INFINITY) * length / STEEPEST)
            .min(self.room(settings) / structure.deflection(axis.unit()).peak());
        if let Some(proof_mass) = &coefficients.additions.proof_mass {
            self.strongest = self
                .strongest
                .min(STROKE_SHARE * proof_mass.stroke * proof_mass.oscillator().stiffness);
        }
        self.high_pass = HighPass::new(&coefficients.additions.path[axis], length / POINTS as f64);
        // A robot's pulses stop at its working force on their way up, so they pass it only if
        // that cannot tell.
        let fifth = pressing
            .map_or(f64::INFINITY, |(_, support)| support.force.abs() - preload)
            .max(self.strongest / (GROWTH * GROWTH))
            .min(self.strongest);
        (self.axis, self.start, self.before) = (Some(axis), start, (None, false));
        (self.amplitude, self.repeated, self.surely_failed) =
            (settings.side() * FIRST * fifth, false, false);
    }

    /// How far a pulse may move the structure, in m.
    fn room(&self, settings: &Settings) -> f64 {
        let limit = settings.limits.displacement;
        DISPLACEMENT_SHARE * (limit - self.fit.rest().peak()).max(0.2 * limit)
    }

    #[inline]
    pub fn force(&self, index: Samples) -> Vec3 {
        let part = ((index - self.start).as_f64() + 0.5) / self.length().as_f64();
        match self.axis.filter(|_| (0.0..1.0).contains(&part)) {
            Some(axis) => {
                let sine = libm::sin(PI * part);
                axis.unit() * (self.amplitude * (sine * sine) * (sine * sine))
            }
            None => Vec3::ZERO,
        }
    }

    /// Averages the measured block into points.
    pub fn take(&mut self, cycle: &Cycle<'_>) {
        for (index, sample) in cycle.measured.until(Samples::NEVER).zip(cycle.samples) {
            if index < self.origin {
                continue;
            }
            self.sums.0 += sample.force;
            if cycle.usable {
                self.sums.1 += sample.reading.position;
                self.sums.2 += 1;
            } else if self.axis.is_some() && index >= self.start {
                self.unread += 1;
            }
            let elapsed = index + 1 - self.origin;
            if elapsed % self.point == Samples(0) {
                let (force, position, read) = std::mem::take(&mut self.sums);
                self.fit.push(
                    elapsed.as_f64() * cycle.settings.timing.sample_period(),
                    self.high_pass
                        .pass(self.axis.map_or(0.0, |axis| force[axis]) / self.point.as_f64()),
                    (2 * read > self.point.0).then(|| position * (read as f64).recip()),
                );
            }
        }
    }

    /// Judges a pulse that is over and plans the next, until two in a row settle the axis.
    pub fn advance(
        &mut self,
        cycle: &Cycle<'_>,
        scrutiny: Scrutiny,
        measurements: &mut Measurements,
    ) -> Option<Result<(), Symptom>> {
        let axis = self
            .axis
            .filter(|_| cycle.measured >= self.start + self.length())?;
        let (settings, size) = (cycle.settings, self.amplitude.abs());
        let measured = self.fit.conclude();
        // What force acted is then unsure, so it is played again. If the trouble lasts, that is
        // more than the guard tolerates, and its fault names the true cause.
        if std::mem::take(&mut self.unread) > self.length() / 4 {
            self.start = cycle.planned + self.rest();
            return None;
        }
        let mut finding = None;
        if let Some(measured) = measured {
            let model = Expected::new(cycle.coefficients, axis);
            let gain = Gain::of(&measured, &model, axis);
            measurements.gains[axis as usize] = Some(gain);
            // The rig may be far softer than its model.
            let surely = (measured.value.map(f64::abs) - measured.bound).map(|it| it.max(0.0));
            self.strongest = self
                .strongest
                .min((self.room(settings) / surely.peak()).max(size));
            finding = judge(&measured, &model, axis, scrutiny, size >= self.strongest);
            self.surely_failed |= size >= self.strongest && gain.is_surely_outside(scrutiny);
        }
        measurements.peak_force = measurements.peak_force.max(size);
        let strongest = size >= self.strongest;
        let (before, was_strongest) = std::mem::replace(&mut self.before, (finding, strongest));
        match (before, finding) {
            (Some(Ok(())), Some(Ok(()))) => return finding,
            (Some(Err(a)), Some(Err(b))) if discriminant(&a) == discriminant(&b) => return finding,
            // Where they differ, noise may have spoilt one. But one way may also work and the
            // other not; and without any reading of a force, none acted.
            _ if was_strongest => {
                let passed = [finding, before].contains(&Some(Ok(())));
                let failed = [finding, before].into_iter().flatten().find(Result::is_err);
                return match failed {
                    _ if passed && !self.surely_failed => Some(Ok(())),
                    failed => failed.or(Some(Err(Symptom::NoAnswer))),
                };
            }
            _ => {}
        }
        // A first finding is confirmed at the same strength.
        let growth = if finding.is_some() && before.is_none() && !self.repeated {
            1.0
        } else {
            GROWTH
        };
        self.repeated |= growth == 1.0;
        let one_way = settings.robot.is_some()
            || settings
                .magnet
                .is_some_and(|magnet| magnet.coils == Coils::Single);
        let way = if one_way {
            settings.side()
        } else {
            -self.amplitude.signum()
        };
        (self.start, self.amplitude) = (cycle.planned, way * (growth * size).min(self.strongest));
        None
    }
}
