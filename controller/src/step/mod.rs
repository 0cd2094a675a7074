//! The step from one cycle's inputs to its outputs.
//!
//! Time is a count of samples. In cycle `c` the *measured* block starts at sample `c N`, and the
//! *planned* block, whose forces are computed now, starts one latency later.

mod laws;
mod predictor;
mod spindle;
mod support;
mod watch;

use sim_core::Vec3;

use crate::guard::{Guard, Request};
use crate::io::{Inputs, Outputs, Trouble};
use crate::record::{CycleRecord, Sample, Stop};
use crate::robot::Sequence;
use crate::settings::OnChatter;
use crate::{Chirp, Coefficients, Command, State};
use laws::Laws;
use predictor::{Planned, Predictor};
use spindle::Spindle;
use watch::Watch;

/// After chatter has ended a cut, this many windows pass before it starts again.
const RESTART_WINDOWS: f64 = 10.0;

/// The structure as predicted for the instant at which a force will act.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The time since the first sample, in s.
    pub time: f64,
    /// The displacement, in m.
    pub position: Vec3,
    /// The velocity, in m/s.
    pub velocity: Vec3,
}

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
    predictor: Predictor,
    spindle: Spindle,
    laws: Laws,
    watch: Watch,
    robot: Option<Sequence>,
    own_law: Option<Box<dyn ForceLaw>>,
    /// A chirp, and the sample at which it starts.
    chirp: Option<(Chirp, i64)>,
    /// A start that waits for this sample, and for the spindle and the robot.
    start_at: Option<i64>,
    /// Why the laws stopped by themselves, and at which sample.
    stop: Option<(Stop, i64)>,
    /// The first sample that no trouble has touched.
    sound_from: i64,
    cycle: u64,
    segment: u32,
    requests: Box<[Request]>,
    samples: Box<[Sample]>,
}

impl Controller {
    /// An idle controller before cycle 0. This is the last time that it allocates.
    pub fn new(coefficients: &Coefficients) -> Self {
        let settings = &coefficients.settings;
        Self {
            coefficients: Box::new(*coefficients),
            guard: Guard::new(settings),
            predictor: Predictor::new(settings),
            spindle: Spindle::new(settings),
            laws: Laws::default(),
            watch: Watch::default(),
            robot: settings.robot.map(|robot| Sequence::new(robot, settings)),
            own_law: None,
            chirp: None,
            start_at: None,
            stop: None,
            sound_from: 0,
            cycle: 0,
            segment: 0,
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

    /// Takes a command, ahead of the next step.
    pub fn command(&mut self, command: &Command) {
        let planned = self.planned_index();
        let leaving = self.robot.as_ref().is_some_and(Sequence::is_leaving);
        match command {
            Command::Arm => self.guard.arm(),
            Command::Start if self.state().is_live() && !leaving => self.start_at = Some(planned),
            Command::Pause => self.pause(State::Armed),
            Command::Disarm if self.robot.is_some() => {
                self.pause(State::Armed);
                self.robot.iter_mut().for_each(Sequence::leave);
            }
            Command::Disarm | Command::Halt => self.pause(State::Idle),
            Command::Reset => self.guard.reset(),
            Command::Apply(next) if self.coefficients.can_change_to(next) => self.apply(next),
            Command::Excite(chirp) if self.state() == State::Armed => {
                self.chirp = Some((*chirp, planned))
            }
            Command::Start | Command::Apply(_) | Command::Excite(_) => {}
        }
    }

    /// Steps one cycle. Call it once for every cycle in order, a missed one too, with inputs and
    /// outputs of the loop's number of samples.
    pub fn step(&mut self, inputs: &Inputs, outputs: &mut Outputs) -> CycleRecord {
        let measured = self.measured_index();
        let block = self.samples.len() as i64;

        let usable = self.guard.check_inputs(inputs, |offset| {
            self.predictor.planned(measured + offset as i64).force
        });
        let readings = usable.then_some(&*inputs.samples);
        let delivered = !matches!(inputs.trouble, Some(Trouble::Missed | Trouble::NoReply));
        self.predictor.observe(
            &self.coefficients,
            measured,
            readings,
            delivered,
            &mut self.samples,
        );
        if !usable && inputs.trouble.is_none() {
            // What tripped the guard belongs in the record, or a replay would not trip.
            self.samples
                .iter_mut()
                .zip(&inputs.samples)
                .for_each(|(sample, reading)| sample.reading = *reading);
        }
        let needs_phase = self.start_at.is_some() || self.state() == State::Running;
        if let Err(fault) =
            self.spindle
                .observe(&self.coefficients.settings, inputs, usable, needs_phase)
        {
            self.guard.trip(fault);
        }
        self.follow_robot(inputs, usable);
        self.start_when_ready();

        let clipped = self.plan();
        if !self.guard.release(&self.requests, outputs) {
            self.predictor.withdraw(self.planned_index(), block);
        }
        if !usable || !self.guard.allows_force() {
            self.sound_from = self.planned_index() + block * i64::from(!self.guard.allows_force());
        }
        if !self.state().is_live() {
            self.pause(State::Idle);
        }
        let settings = &self.coefficients.settings;
        outputs.controls.cutting =
            self.state() == State::Running && settings.cut.is_some() && !settings.emulate;
        if let Some(robot) = &mut self.robot {
            robot.drive(self.guard.state(), &inputs.status, outputs);
        }

        let spindle = self.spindle.at_measured(&settings.timing);
        self.spindle.end_cycle(&settings.timing);
        self.cycle += 1;
        CycleRecord {
            cycle: self.cycle - 1,
            state: self.state(),
            trouble: inputs.trouble,
            status: inputs.status,
            controls: outputs.controls,
            segment: self.segment,
            measuring: self.laws.measures(measured..measured + block),
            sound: measured >= self.sound_from,
            stop: self.stop.map(|(stop, _)| stop),
            clipped,
            spindle_angle: spindle.angle,
            spindle_speed: spindle.speed,
            robot: self.robot.as_ref().map(Sequence::phase),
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
            let wanted = planned.force;
            planned.force = laws::deliverable(&self.coefficients.settings, wanted, position);
            clipped += u8::from(planned.force != wanted);
            self.predictor.commit(&self.coefficients, index, planned);
            // A coil's current acts half a sample and its lag later. The air gap of now would
            // turn the magnet's stiffness into negative damping.
            let lead =
                0.5 + self.coefficients.settings.actuator.lag / self.coefficients.dynamics.step();
            let position = position + (self.predictor.position(index + 1) - position) * lead;
            self.requests[offset] = Request {
                force: planned.force,
                position,
            };
        }
        clipped
    }

    /// What the laws ask for at sample `index`, the `offset`th of the planned block.
    #[inline(always)]
    fn forces(&mut self, index: i64, offset: usize) -> Planned {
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
            match stop.filter(|_| coefficients.settings.on_chatter == OnChatter::Stop) {
                None => return planned,
                Some(stop) => {
                    self.laws.end(index);
                    self.guard.while_live(State::Armed);
                    self.stop = Some((stop, index));
                }
            }
        }
        let mut force = self.robot.as_ref().map_or(Vec3::ZERO, Sequence::preload);
        if let Some((chirp, start)) = &self.chirp {
            let near_limit =
                watch::swings_near_limit(&coefficients.settings, self.predictor.position(index));
            match chirp.force((index - start) as f64 * step) {
                Some(excitation) if !near_limit => force += self.guard.actuated(excitation),
                Some(_) => (self.chirp, self.stop) = (None, Some((Stop::NearLimit, index))),
                None => self.chirp = None,
            }
        }
        Planned {
            force,
            ..Planned::default()
        }
    }

    fn follow_robot(&mut self, inputs: &Inputs, usable: bool) {
        let Some(robot) = &mut self.robot else { return };
        let wall = usable.then(|| inputs.samples[0].position);
        match robot.advance(
            &self.coefficients.settings,
            self.guard.state(),
            &inputs.status,
            wall,
        ) {
            Ok(true) => {}
            Ok(false) => self.guard.while_live(State::Idle),
            Err(fault) => self.guard.trip(fault),
        }
    }

    fn start_when_ready(&mut self) {
        let planned = self.planned_index();
        let ready = self.spindle.is_ready() && self.robot.as_ref().is_none_or(Sequence::is_ready);
        if ready
            && self.guard.allows_force()
            && self.start_at.take_if(|at| *at <= planned).is_some()
        {
            self.guard.while_live(State::Running);
            self.spindle.restart(&self.coefficients.settings);
            self.laws
                .start(&self.coefficients, self.measured_index(), planned);
            (self.chirp, self.stop) = (None, None);
            self.segment += 1;
        }
    }

    fn apply(&mut self, next: &Coefficients) {
        let planned = self.planned_index();
        let changed = self.coefficients.settings != next.settings;
        *self.coefficients = *next;
        if self.state() == State::Running && changed {
            self.laws.change(next, planned);
            self.segment += 1;
        } else if let Some((_, stopped)) =
            self.stop.filter(|_| self.laws.ended_by_itself() && changed)
        {
            let rest = next
                .settings
                .timing
                .whole_samples(RESTART_WINDOWS * next.rhythm.window);
            self.start_at.get_or_insert(stopped + rest as i64);
        }
    }

    fn pause(&mut self, next: State) {
        self.guard.while_live(next);
        self.laws.cancel(self.planned_index());
        (self.chirp, self.start_at) = (None, None);
    }

    fn measured_index(&self) -> i64 {
        self.cycle as i64 * self.samples.len() as i64
    }

    fn planned_index(&self) -> i64 {
        self.measured_index() + self.predictor.latency()
    }
}
