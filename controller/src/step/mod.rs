//! The step from one cycle's inputs to its outputs.
//!
//! Time is a count of samples. In cycle `c` the *measured* block starts at sample `c N`, and the
//! *planned* block, whose forces are computed now, starts one latency later.

mod amplitude;
mod commands;
mod laws;
mod listener;
mod predictor;
mod spindle;
mod support;
mod support_watch;
mod suspicion;
mod watch;
mod zero;

use sim_core::Vec3;

use crate::correction::Corrections;
use crate::guard::{Guard, Request};
use crate::io::{Inputs, Outputs, Trouble};
use crate::preflight::{self, Measurements, Preflight, Probing, Progress};
use crate::record::{CycleRecord, Sample, Stop};
use crate::robot::Sequence;
use crate::settings::OnChatter;
use crate::time::{Cycles, Samples};
use crate::{Chirp, Coefficients, Correction, Fault, State};
use laws::Laws;
pub use listener::law_inputs;
pub use predictor::Prediction;
use predictor::{Planned, Predictor};
use spindle::Spindle;
use watch::Watch;

/// A force law of your own. It is added to the cut and the support while the loop is running,
/// and passes through the guard with them.
pub trait ForceLaw: Send {
    /// The force in N to hold for one sample. This runs on the loop thread: it must not
    /// allocate, lock or block.
    fn force(&mut self, prediction: &Prediction) -> Vec3;
}

/// The controller's whole state.
pub struct Controller {
    coefficients: Box<Coefficients>,
    guard: Guard,
    preflight: Box<Preflight>,
    predictor: Predictor,
    spindle: Spindle,
    laws: Laws,
    watch: Watch,
    robot: Option<Sequence>,
    /// Whether the robot has ever left its place.
    has_moved: bool,
    own_law: Option<Box<dyn ForceLaw>>,
    /// A chirp, and the sample at which it starts.
    chirp: Option<(Chirp, Samples)>,
    /// Whether the support acts while it is only armed.
    supports: bool,
    /// A start that waits for this sample, and for the spindle and the robot.
    start_at: Option<Samples>,
    /// Why the laws stopped by themselves, and at which sample.
    stop: Option<(Stop, Samples)>,
    /// The first sample that no trouble has touched.
    sound_from: Samples,
    cycle: Cycles,
    segment: u32,
    corrections: Corrections,
    requests: Box<[Request]>,
    samples: Box<[Sample]>,
}

impl Controller {
    /// An idle controller before cycle 0. This is the last time that it allocates.
    pub fn new(coefficients: &Coefficients) -> Self {
        let settings = &coefficients.settings;
        Self {
            coefficients: Box::new(*coefficients),
            guard: Guard::new(coefficients),
            preflight: Box::default(),
            predictor: Predictor::new(coefficients),
            spindle: Spindle::new(coefficients),
            laws: Laws::default(),
            watch: Watch::default(),
            robot: settings
                .robot
                .map(|robot| Sequence::new(robot, coefficients)),
            has_moved: false,
            own_law: None,
            chirp: None,
            supports: false,
            start_at: None,
            stop: None,
            sound_from: Samples(0),
            cycle: Cycles(0),
            segment: 0,
            corrections: Corrections::default(),
            requests: vec![Request::default(); settings.timing.samples].into(),
            samples: vec![Sample::default(); settings.timing.samples].into(),
        }
    }

    /// Adds a force law of your own.
    #[must_use]
    pub fn with_law(mut self, law: impl ForceLaw + 'static) -> Self {
        self.own_law = Some(Box::new(law));
        self
    }

    /// The coefficients in force.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// The guard's state.
    pub fn state(&self) -> State {
        self.guard.state()
    }

    /// The samples of the cycle that was stepped last.
    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// How far the pre-flight check has come, and what it has measured.
    pub fn preflight(&self) -> (Progress, &Measurements) {
        (self.preflight.progress(), self.preflight.measurements())
    }

    /// Where the measurement of the support's loop stands, in the cycle that was stepped last.
    pub fn probing(&self) -> Probing {
        self.preflight.probing(self.measured_index() - self.block())
    }

    /// Each correction that has acted so far, with the first cycle that it touched.
    pub fn corrections(&self) -> impl Iterator<Item = (Correction, Cycles)> {
        self.corrections.touched()
    }

    /// Steps one cycle. Call it once for every cycle in order, a missed one too, with inputs and
    /// outputs of the loop's number of samples.
    pub fn step(&mut self, inputs: &Inputs, outputs: &mut Outputs) -> CycleRecord {
        let usable = self.check_inputs(inputs);
        self.estimate(inputs, usable);
        self.follow_spindle(inputs, usable);
        self.follow_robot(inputs, usable);
        self.check_rig(usable);
        self.check_support();
        self.start_when_ready();
        let clipped = self.plan();
        self.release(inputs, usable, outputs);
        let record = self.record(inputs, outputs, clipped);
        self.spindle.end_cycle(&self.coefficients.settings.timing);
        self.cycle += 1;
        self.corrections.cycle = self.cycle;
        record
    }

    /// Whether the cycle's samples can be used.
    fn check_inputs(&mut self, inputs: &Inputs) -> bool {
        let measured = self.measured_index();
        let acting = |offset: usize| self.predictor.planned(measured + offset as i64).force;
        self.guard.set_zero(self.predictor.zero());
        self.guard
            .check_inputs(&self.coefficients, inputs, acting, &mut self.corrections)
    }

    /// Takes in the measured block, and predicts up to the planned one.
    fn estimate(&mut self, inputs: &Inputs, usable: bool) {
        if usable {
            (self.predictor).follow_zero(
                self.measured_index(),
                &inputs.samples,
                self.is_undisturbed(),
            );
        }
        self.predictor.observe(
            &self.coefficients,
            self.measured_index(),
            usable.then_some(&*inputs.samples),
            !inputs.trouble.is_some_and(Trouble::loses_outputs),
            &mut self.samples,
        );
        if usable {
            self.guard.check_predictions(&self.samples);
            if self.coefficients.support_watch.is_some() && self.coefficients.settings.emulate {
                self.laws.support_watch.take_errors(&self.samples);
            }
        } else if inputs.trouble.is_none() {
            // What tripped the guard belongs in the record, or a replay would not trip.
            for (sample, reading) in self.samples.iter_mut().zip(&inputs.samples) {
                sample.reading = *reading;
            }
        }
    }

    /// Whether nothing but the commanded force can be acting. A machine may go on cutting after
    /// it was told to stop, and a robot that has stopped may be touching.
    fn is_undisturbed(&self) -> bool {
        let untouched = !self.has_moved && !self.preflight.is_probing();
        untouched
            && self.state() != State::Running
            && (self.coefficients.settings.emulate || self.segment == 0)
    }

    fn follow_spindle(&mut self, inputs: &Inputs, usable: bool) {
        let starting = self.start_at.is_some() && !self.preflight.is_checking();
        let needed = starting || self.state() == State::Running;
        let settings = &self.coefficients.settings;
        if let Err(fault) =
            self.spindle
                .observe(settings, inputs, usable, needed, &mut self.corrections)
        {
            self.guard.trip(fault);
        }
    }

    fn follow_robot(&mut self, inputs: &Inputs, usable: bool) {
        let Some(robot) = &mut self.robot else { return };
        if self.preflight.parks_robot() {
            return robot.switch_off();
        } else if self.preflight.needs_touch() {
            robot.touch_lightly();
        } else if self.preflight.is_probing() {
            robot.press_fully();
        } else if self.preflight.needs_retraction() {
            robot.leave();
        }
        self.has_moved |= self.guard.state().is_live();
        let sample = usable.then(|| &self.samples[0]);
        let (settings, state) = (&self.coefficients.settings, self.guard.state());
        match robot.advance(
            settings,
            state,
            &inputs.status,
            sample,
            &mut self.corrections,
        ) {
            Ok(true) => {}
            Ok(false) if self.preflight.needs_retraction() => robot.switch_off(),
            Ok(false) => self.guard.while_live(State::Idle),
            Err(fault) => self.guard.trip(fault),
        }
    }

    fn check_rig(&mut self, usable: bool) {
        if self.state().fault() == Some(Fault::SensorFrozen)
            && let Some(mismatch) = self.preflight.explain_stillness()
        {
            self.guard.rename_fault(Fault::Preflight(mismatch));
        }
        if !self.preflight.is_checking() || !self.state().is_live() {
            return;
        }
        let cycle = preflight::Cycle {
            coefficients: &self.coefficients,
            settings: &self.coefficients.settings,

            measured: self.measured_index(),
            planned: self.planned_index(),
            samples: &self.samples,
            usable,
            robot: self.robot.as_ref().map(Sequence::phase),
        };
        if let Err(mismatch) = self.preflight.advance(&cycle) {
            self.guard.trip(Fault::Preflight(mismatch));
        }
    }

    /// Latches the fault of an unstable or retreating support once its force has faded. An end-effector that
    /// it has shaken off meanwhile is part of that fault.
    fn check_support(&mut self) {
        let Some((fault, share)) = self.laws.support_watch.finding() else {
            return;
        };
        if self.state().fault() == Some(Fault::ContactLost) {
            self.guard.rename_fault(fault);
        } else if share == 0.0 {
            self.guard.trip(fault);
        }
    }

    /// Computes the planned block into `requests`. Returns how many of them were clipped.
    fn plan(&mut self) -> u8 {
        let first = self.planned_index();
        let mut clipped = 0;
        for offset in 0..self.requests.len() {
            let index = first + offset as i64;
            let position = self.predictor.position(index);
            let mut planned = if self.guard.allows_force() {
                self.forces(index, offset)
            } else {
                Planned::default()
            };
            let trim = self.robot.as_ref().and_then(Sequence::trim);
            if let Some(trim) = trim.filter(|_| self.guard.allows_force()) {
                planned.force += trim;
            }
            let wanted = planned.force;
            planned.force = laws::deliverable(&self.coefficients.settings, wanted, position);
            let previous = offset.checked_sub(1).map(|it| self.requests[it].force);
            planned.force = self.guard.ease(previous, planned.force);
            clipped += u8::from(planned.force != wanted);
            self.predictor.commit(&self.coefficients, index, planned);
            // A coil's current acts half a sample and its lag later. The air gap of now would
            // turn the magnet's stiffness into negative damping.
            let lead =
                0.5 + self.coefficients.settings.actuator.lag / self.coefficients.dynamics.step();
            let position = match self.preflight.is_open_loop() {
                true => self
                    .coefficients
                    .settings
                    .structure
                    .deflection(planned.force),
                false => position + (self.predictor.position(index + 1) - position) * lead,
            };
            self.requests[offset] = Request {
                force: planned.force,
                position,
            };
        }
        clipped
    }

    /// What the laws ask for at sample `index`, the `offset`th of the planned block.
    #[inline(always)]
    fn forces(&mut self, index: Samples, offset: usize) -> Planned {
        let coefficients = &*self.coefficients;
        let step = coefficients.dynamics.step();
        if self.state() == State::Running {
            let spindle = self.spindle.at_planned().after(offset as f64 * step);
            let mut planned = self
                .laws
                .forces(coefficients, &self.predictor, index, spindle);
            if let Some(law) = &mut self.own_law {
                planned.force += law.force(&self.predictor.prediction(coefficients, index));
            }
            planned.force = self.guard.actuated(planned.force);
            let stop = self.watch.check(
                coefficients,
                &self.predictor,
                &self.laws,
                index,
                planned.force,
            );
            let chatters = self.laws.take_chatter();
            if stop == Some(Stop::Growth)
                && !chatters
                && let Some(held) =
                    self.laws
                        .refer_growth(coefficients, &self.predictor, index, planned)
            {
                return held;
            }
            let stops = coefficients.settings.on_chatter == OnChatter::Stop;
            let stop = stop.filter(|_| stops && !self.laws.support_watch.holds());
            match chatters.then_some(Stop::Growth).or(stop) {
                None => return planned,
                Some(stop) => {
                    if stop == Stop::NearLimit {
                        self.corrections.note(Correction::EarlyRunaway);
                    }
                    self.laws.end(index);
                    self.guard.while_live(State::Armed);
                    self.stop = Some((stop, index));
                }
            }
        }
        let mut force = self.robot.as_ref().map_or(Vec3::ZERO, Sequence::preload);
        let mut support = 0.0;
        let near_limit =
            || watch::swings_near_limit(&coefficients.settings, self.predictor.position(index));
        self.supports = self.supports && (self.laws.support_watch.holds() || !near_limit());
        if self.supports {
            let amplitude = self.chirp.map_or(0.0, |(chirp, _)| chirp.amplitude);
            (force, support) =
                self.laws
                    .support_alone(coefficients, &self.predictor, index, amplitude);
        }
        force += self.preflight.force(index);
        if let Some((chirp, start)) = &self.chirp {
            match chirp.force((index - *start).as_f64() * step) {
                Some(_) if self.laws.support_watch.holds() => {}
                Some(excitation) if !near_limit() => force += self.guard.actuated(excitation),
                Some(_) => (self.chirp, self.stop) = (None, Some((Stop::NearLimit, index))),
                None => self.chirp = None,
            }
        }
        Planned {
            force,
            support,
            ..Planned::default()
        }
    }

    /// Passes the planned block through the guard into `outputs`.
    fn release(&mut self, inputs: &Inputs, usable: bool, outputs: &mut Outputs) {
        let (planned, block) = (self.planned_index(), self.block());
        let released = self.guard.release(&self.requests, outputs);
        if !released {
            if matches!(self.state().fault(), Some(Fault::ForceLimit(_)))
                && self.coefficients.settings.magnet.is_some()
            {
                self.corrections.note(Correction::MagnetGap);
            }
            self.predictor.withdraw(planned, block);
        }
        if !released || self.guard.has_eased() {
            self.sound_from = planned + block;
        } else if !usable {
            self.sound_from = planned;
        }
        if !self.state().is_live() {
            self.pause(State::Idle);
        }
        let settings = &self.coefficients.settings;
        let real_cut =
            self.state() == State::Running && settings.cut.is_some() && !settings.emulate;
        // Without the support's force, a cut that needs it would chatter at once.
        let may_feed = self.guard.is_delivering() && !self.laws.support_watch.holds();
        outputs.controls.cutting = real_cut && may_feed;
        if real_cut && !self.guard.is_delivering() {
            self.corrections.note(Correction::CuttingFollowsForce);
        }
        if let Some(robot) = &mut self.robot {
            robot.drive(self.guard.state(), may_feed, &inputs.status, outputs);
        }
    }

    fn record(&self, inputs: &Inputs, outputs: &Outputs, clipped: u8) -> CycleRecord {
        let (measured, spindle) = (self.measured_index(), self.spindle.at_measured());
        CycleRecord {
            cycle: self.cycle.0,
            state: self.state(),
            trouble: inputs.trouble,
            status: inputs.status,
            controls: outputs.controls,
            segment: self.segment,
            measuring: self.laws.measures(measured..measured + self.block()),
            sound: measured >= self.sound_from,
            stop: self.stop.map(|(stop, _)| stop),
            clipped,
            spindle_angle: spindle.angle,
            spindle_speed: spindle.speed,
            robot: self.robot.as_ref().map(Sequence::phase),
        }
    }

    /// The samples in a cycle.
    fn block(&self) -> Samples {
        Samples(self.samples.len() as i64)
    }

    fn measured_index(&self) -> Samples {
        self.block() * self.cycle.0 as i64
    }

    fn planned_index(&self) -> Samples {
        self.measured_index() + self.predictor.latency()
    }
}
