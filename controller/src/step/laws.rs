//! The forces of a running loop: the emulated cut, the support and the tap.

use std::ops::Range;

use sim_core::cutting::{Cutting, Instant, Rotation};
use sim_core::magnet::Coils;
use sim_core::{Axis, Vec3};

use super::amplitude::aperiodic_amplitude;
use super::predictor::{Planned, Predictor};
use super::support::{Moment, SupportLaw};
use super::support_watch::{SupportWatch, Turn};
use super::suspicion::Now;
use crate::settings::{MAX_DELAY_SAMPLES, OnChatter, Settings};
use crate::tap::Tapping;
use crate::time::Samples;
use crate::{Coefficients, Fault};

#[derive(Default)]
pub(super) struct Laws {
    cutting: Option<Cutting>,
    /// The cutting force asked for one sample ago.
    last_cutting_force: Vec3,
    support: SupportLaw,
    pub support_watch: SupportWatch,
    /// The force that the support's law asked for last.
    pushed: Vec3,
    chatters: bool,
    /// How far the dither is through its period.
    dithered: f64,
    tapping: Tapping,
    /// The samples that show free growth.
    measured: Range<Samples>,
    ended_by_itself: bool,
}

impl Laws {
    /// Starts afresh at sample `planned`. The support samples in step with sample `origin`.
    pub fn start(&mut self, coefficients: &Coefficients, origin: Samples, planned: Samples) {
        self.support.start(coefficients, origin, planned);
        self.support_watch.start(coefficients, planned);
        self.begin_cut(coefficients, planned);
    }

    fn begin_cut(&mut self, coefficients: &Coefficients, planned: Samples) {
        self.tapping = Tapping::begin(&coefficients.settings, &coefficients.tap, planned);
        (self.cutting, self.last_cutting_force) = (None, Vec3::ZERO);
        self.ended_by_itself = false;
        self.begin_segment(coefficients);
    }

    /// Starts the support alone, for [`Self::support_alone`].
    pub fn start_support(
        &mut self,
        coefficients: &Coefficients,
        origin: Samples,
        planned: Samples,
    ) {
        self.support.start(coefficients, origin, planned);
        self.support_watch.start(coefficients, planned);
    }

    /// The support's force at the cut's nominal speed, and its part along the first direction. It is
    /// watched, under a chirp of `amplitude` N.
    pub fn support_alone(
        &mut self,
        coefficients: &Coefficients,
        predictor: &Predictor,
        index: Samples,
        amplitude: f64,
    ) -> (Vec3, f64) {
        let (pushed, support) = self.support.force(&Moment {
            coefficients,
            predictor,
            index,
            speed: coefficients.settings.cut.map_or(0.0, |cut| cut.speed),
            deliverable: |force| {
                let force = self.support_watch.bounded(coefficients, force);
                deliverable(&coefficients.settings, force, predictor.position(index))
            },
        });
        let now = self.now(coefficients, predictor, index, 1.0);
        self.support_watch.take_alone(&now, pushed, amplitude);
        let bounded = self.support_watch.bounded(coefficients, pushed);
        match coefficients.settings.support {
            Some(held) if self.support_watch.holds() => (bounded, bounded[held.direction]),
            _ => (pushed, support),
        }
    }

    /// Carries on with other coefficients from sample `planned`.
    pub fn change(&mut self, coefficients: &Coefficients, planned: Samples) {
        self.support.change(coefficients, planned);
        self.support_watch.change(coefficients, planned);
        if self.support_watch.holds() {
            // The cut begins anew when the hold ends.
            self.cutting = None;
            return;
        }
        self.tapping
            .change(&coefficients.settings, &coefficients.tap, planned);
        self.begin_segment(coefficients);
    }

    /// Carries on with the `coefficients` of another place of the part, from sample `planned`.
    pub fn follow(&mut self, coefficients: &Coefficients, planned: Samples) {
        self.support.follow(coefficients, planned);
    }

    fn begin_segment(&mut self, coefficients: &Coefficients) {
        let Coefficients {
            settings, dynamics, ..
        } = coefficients;
        self.cutting = settings
            .cut
            .as_ref()
            .filter(|_| settings.emulate)
            .map(|cut| {
                let mut cutting = self
                    .cutting
                    .unwrap_or_else(|| Cutting::emulated(cut, dynamics));
                cutting.change(cut, dynamics);
                cutting.regenerate(1.0);
                cutting
            });
        self.measure_from_tap(coefficients);
    }

    fn measure_from_tap(&mut self, coefficients: &Coefficients) {
        let from = self.tapping.start().map(|it| it + coefficients.tap.samples);
        self.measured = from.unwrap_or(Samples::NEVER)..Samples::NEVER;
    }

    /// Notes that the watch ended the laws at sample `index`.
    pub fn end(&mut self, index: Samples) {
        self.cancel(index);
        self.ended_by_itself = true;
    }

    /// Notes that a command or a fault ended the laws at sample `index`.
    pub fn cancel(&mut self, index: Samples) {
        self.measured.end = self.measured.end.min(index);
        self.support_watch.cancel();
        self.ended_by_itself = false;
    }

    pub fn ended_by_itself(&self) -> bool {
        self.ended_by_itself
    }

    pub fn measures(&self, samples: Range<Samples>) -> bool {
        self.measured.start <= samples.start && samples.end <= self.measured.end
    }

    pub fn tapping(&self) -> &Tapping {
        &self.tapping
    }

    #[inline(always)]
    pub fn forces(
        &mut self,
        coefficients: &Coefficients,
        predictor: &Predictor,
        index: Samples,
        spindle: Rotation,
    ) -> Planned {
        if !self.tapping.is_done() && !self.support_watch.holds() {
            self.approach(coefficients, predictor, index);
        }
        let (pushed, support) = self.support.force(&Moment {
            coefficients,
            predictor,
            index,
            speed: spindle.speed,
            deliverable: |force| {
                let force = self.support_watch.bounded(coefficients, force);
                deliverable(&coefficients.settings, force, predictor.position(index))
            },
        });
        if coefficients.support_watch.is_some() || self.support_watch.holds() {
            let cut = coefficients.settings.cut.as_ref();
            let now = self.now(
                coefficients,
                predictor,
                index,
                cut.map_or(1.0, |cut| cut.speed / spindle.speed),
            );
            self.pushed = pushed;
            match self.support_watch.take(&now, pushed) {
                Some(Turn::Hold) => self.measured.end = index,
                Some(Turn::Resume) => self.begin_cut(coefficients, index),
                Some(Turn::End) => self.chatters = true,
                None => {}
            }
        }
        if self.support_watch.holds() {
            return self.held_forces(coefficients, predictor, index, spindle, pushed);
        }
        let mut other = pushed + self.tapping.force(&coefficients.tap, index);
        if let (Some(dither), Some(support)) = (
            &coefficients.additions.dither,
            &coefficients.settings.support,
        ) {
            self.dithered = (self.dithered + coefficients.dynamics.step() / dither.period()) % 1.0;
            other[support.direction] += dither.force(self.dithered);
        }
        Planned {
            force: other + self.cut(coefficients, predictor, index, spindle, other),
            support,
            predicted: Vec3::ZERO,
        }
    }

    /// Tells the watch on the support that a growing vibration nears a limit at sample `index`.
    /// Returns the forces that take the place of the `planned` ones, if it deals with that.
    #[cold]
    pub fn refer_growth(
        &mut self,
        coefficients: &Coefficients,
        predictor: &Predictor,
        index: Samples,
        planned: Planned,
    ) -> Option<Planned> {
        let (now, held) = (
            self.now(coefficients, predictor, index, 1.0),
            self.support_watch.holds(),
        );
        let ends_cut = coefficients.settings.on_chatter == OnChatter::Stop;
        if !self.support_watch.take_growth(&now, ends_cut) {
            return None;
        }
        self.measured.end = self.measured.end.min(index);
        let force = if held {
            planned.force
        } else {
            self.support_watch.bounded(coefficients, self.pushed)
        };
        Some(Planned { force, ..planned })
    }

    /// Holds the feed from sample `planned`, and lets the support go on its way to `fault`.
    pub fn retreat(&mut self, coefficients: &Coefficients, fault: Fault, planned: Samples) {
        self.measured.end = self.measured.end.min(planned);
        self.support_watch.retreat(coefficients, fault);
    }

    /// Whether the watch on the support has found that chatter must end the cut.
    pub fn take_chatter(&mut self) -> bool {
        std::mem::take(&mut self.chatters)
    }

    /// Sample `index` as the watch on the support sees it, with the cut's period `stretch` times the nominal.
    #[inline(always)]
    fn now<'a>(
        &self,
        coefficients: &'a Coefficients,
        predictor: &'a Predictor,
        index: Samples,
        stretch: f64,
    ) -> Now<'a> {
        let lag = (coefficients.rhythm.lag * stretch / coefficients.dynamics.step())
            .min(MAX_DELAY_SAMPLES as f64);
        let settled = Samples(self.measured.start.0.saturating_add(lag as i64));
        Now {
            coefficients,
            predictor,
            index,
            lag,
            settled,
        }
    }

    /// The forces while the watch holds the feed: no tap, and an emulated cut that fades.
    #[cold]
    fn held_forces(
        &mut self,
        coefficients: &Coefficients,
        predictor: &Predictor,
        index: Samples,
        spindle: Rotation,
        pushed: Vec3,
    ) -> Planned {
        let pushed = self.support_watch.bounded(coefficients, pushed);
        let share = self.support_watch.cut_share(coefficients, index);
        let cut = self.cut(coefficients, predictor, index, spindle, pushed);
        Planned {
            force: pushed + cut * share,
            support: (coefficients.settings.support)
                .map_or(0.0, |support| pushed[support.direction]),
            predicted: Vec3::ZERO,
        }
    }

    /// Takes the cut one sample further on its way to the tap.
    fn approach(&mut self, coefficients: &Coefficients, predictor: &Predictor, index: Samples) {
        let Coefficients {
            settings,
            tap,
            rhythm,
            ..
        } = coefficients;
        let ringing = || aperiodic_amplitude(coefficients, predictor, 0.0);
        let share = (self.tapping).advance(settings, tap, rhythm.window, index, ringing);
        self.cutting.iter_mut().for_each(|it| it.regenerate(share));
        self.measure_from_tap(coefficients);
    }

    #[inline(always)]
    fn cut(
        &mut self,
        coefficients: &Coefficients,
        predictor: &Predictor,
        index: Samples,
        spindle: Rotation,
        other: Vec3,
    ) -> Vec3 {
        let (Some(cutting), Some(cutter)) = (&mut self.cutting, &coefficients.cutter) else {
            return Vec3::ZERO;
        };
        let Coefficients {
            settings, dynamics, ..
        } = coefficients;
        let mut now = Instant {
            history: predictor.history(),
            index: index.0,
            dynamics,
            motion: Some(predictor.motion()),
            other_force: other,
            lead: 0.0,
        };
        if !settings.timing.compensate {
            (now.index, now.motion) = ((index - predictor.latency()).0, None);
            return cutting.advance(cutter, spindle, &now);
        }
        let retention = dynamics.retention();
        if retention == 0.0 {
            return cutting.advance(cutter, spindle, &now);
        }
        // Overdrive the lag so that the force arrives within the sample. That still leaves it
        // late by a part of a sample, so ask for the force of that much later.
        let overdrive = retention / (1.0 - retention);
        now.lead = settings.actuator.lag / dynamics.step() - overdrive;
        let force = cutting.advance(cutter, spindle, &now);
        force + (force - std::mem::replace(&mut self.last_cutting_force, force)) * overdrive
    }
}

/// The part of `force` that the actuator can deliver at `position`, so that the predictor works
/// with the force that really acts. A force beyond the limit is left for the guard to see.
#[inline(always)]
pub(super) fn deliverable(settings: &Settings, wanted: Vec3, position: Vec3) -> Vec3 {
    let ideal = settings.actuator.saturation.is_none()
        && settings.magnet.is_none()
        && settings.robot.is_none();
    if ideal || !wanted.is_finite() {
        wanted
    } else {
        clipped(settings, wanted, position)
    }
}

fn clipped(settings: &Settings, wanted: Vec3, position: Vec3) -> Vec3 {
    let mut force = settings.actuator.saturate(wanted);
    if let Some(magnet) = &settings.magnet {
        let (max, gain) = (magnet.max_current, settings.actuator.gain);
        for axis in Axis::ALL {
            let lowest = match magnet.coils {
                Coils::Single => 0.0,
                Coils::Opposed { .. } => gain * magnet.force([0.0, max], position[axis]),
            };
            force[axis] = force[axis]
                .max(lowest)
                .min(gain * magnet.force([max, 0.0], position[axis]));
        }
    } else if let (Some(_), Some(support)) = (&settings.robot, &settings.support) {
        // An end-effector pushes along one axis, and cannot pull.
        let side = settings.side();
        force = support.direction.unit() * (side * (side * force[support.direction]).max(0.0));
    }
    force
}
