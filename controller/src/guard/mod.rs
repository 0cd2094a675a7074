//! The guard: the only way to an actuator.
//!
//! It checks what comes in and what goes out, and it alone turns forces into [`Outputs`]. A
//! force beyond a limit is not clipped but latches a fault, since a clipped emulation would go
//! on giving wrong numbers.

mod outage;
mod sensor;
mod slew;
mod stroke;

use serde::{Deserialize, Serialize};
use sim_core::{Axis, Bounded, Vec3};

use crate::correction::Corrections;
use crate::io::{Actuation, Inputs, Outputs, Trouble};
use crate::sample::Sample;
use crate::settings::Settings;
use crate::time::Cycles;
use crate::{Coefficients, Correction, Fault};
use outage::{Outage, Spent};
use sensor::{Frozen, Response, Stillness};
use slew::Slew;
use stroke::Stroke;

/// For this many cycles without inputs the laws run on the model. Then the force is dropped.
const COAST_CYCLES: Cycles = Cycles(3);
/// For how long an error of prediction is remembered, in s, and by how much the next may be larger.
const GAP_MEMORY: f64 = 20e-3;
const GAP_MARGIN: f64 = 1.5;

/// The guard's state.
///
/// ```text
///          arm           start
///   Idle ------> Armed --------> Running
///    ^ ^           |   <--------    |
///    | |           |  pause, chatter|
///    | +-----------+----------------+  halt, or disarm (a robot retracts first)
///    |
///    +-- reset -- Faulted <-- a fault, from any state
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum State {
    /// No force, and the actuator is not enabled.
    #[default]
    Idle,
    /// The actuator is enabled, and the laws are off.
    Armed,
    /// The laws act.
    Running,
    /// No force until a reset.
    Faulted(Fault),
}

impl State {
    /// The state in one word.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Armed => "armed",
            Self::Running => "running",
            Self::Faulted(_) => "faulted",
        }
    }

    /// The latched fault, if any.
    pub fn fault(&self) -> Option<Fault> {
        match self {
            Self::Faulted(fault) => Some(*fault),
            _ => None,
        }
    }

    /// Whether force can be commanded.
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Armed | Self::Running)
    }
}

/// A force that the laws ask for.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Request {
    pub force: Vec3,
    /// Where the structure will be by then, for the magnet's air gap.
    pub position: Vec3,
}

pub(crate) struct Guard {
    /// A copy of its own, so that no command can change a limit.
    settings: Settings,
    axes: Bounded<Axis, 3>,
    actuated: [bool; 3],
    state: State,
    zero: Vec3,
    outage: Outage,
    /// Whether inputs have been missing for so long that the force is dropped.
    blind: bool,
    /// Whether it was dropped, and is not yet back in full.
    dropped: bool,
    slew: Option<Slew>,
    stroke: Option<Stroke>,
    /// Each coil's `∫ (i² − rated²) dt`, in A² s.
    heat: [[f64; 2]; 3],
    /// How far the predictions have lately been off, in m. A magnet's air gap is as unsure.
    gap_error: f64,
    stillness: [Stillness; 3],
    response: Response,
}

impl Guard {
    pub fn new(coefficients: &Coefficients) -> Self {
        let settings = &coefficients.settings;
        let budget = settings.timing.cycles(settings.limits.outage).max(1);
        Self {
            settings: *settings,
            axes: settings.structure.axes(),
            actuated: Axis::ALL.map(|axis| settings.structure.moves_along(axis)),
            state: State::Idle,
            zero: Vec3::ZERO,
            outage: Outage::new(Cycles(budget)),
            blind: false,
            dropped: false,
            slew: Slew::new(settings),
            stroke: (coefficients.additions.proof_mass.as_ref())
                .map(|proof_mass| Stroke::new(proof_mass, settings.timing.sample_period())),
            heat: [[0.0; 2]; 3],
            gap_error: 0.0,
            stillness: Axis::ALL.map(|axis| Stillness::new(coefficients, axis)),
            response: Response::new(coefficients),
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn arm(&mut self) {
        if self.state == State::Idle {
            self.state = State::Armed;
        }
    }

    /// Moves on from armed or running. From idle or a fault it does nothing.
    pub fn while_live(&mut self, next: State) {
        if self.state.is_live() {
            self.state = next;
        }
    }

    pub fn reset(&mut self) {
        if self.state.fault().is_some() {
            self.state = State::Idle;
            self.stillness.iter_mut().for_each(Stillness::reset);
            self.response.reset();
            self.outage.reset();
        }
    }

    /// Latches `fault`, unless an earlier one has.
    pub fn trip(&mut self, fault: Fault) {
        if self.state.fault().is_none() {
            self.state = State::Faulted(fault);
        }
    }

    /// Puts a more telling `fault` in the place of the one that has just latched.
    pub fn rename_fault(&mut self, fault: Fault) {
        self.state = State::Faulted(fault);
    }

    /// The part of `force` along the axes that have an actuator.
    #[inline]
    pub fn actuated(&self, force: Vec3) -> Vec3 {
        let along = |axis: Axis| {
            if self.actuated[axis as usize] {
                force[axis]
            } else {
                0.0
            }
        };
        Vec3([along(Axis::X), along(Axis::Y), along(Axis::Z)])
    }

    /// Whether any force may be commanded in this cycle.
    pub fn allows_force(&self) -> bool {
        self.state.is_live() && !self.blind
    }

    /// Whether the force is back in full, if an outage had dropped it.
    pub fn is_delivering(&self) -> bool {
        self.state.is_live() && !self.dropped
    }

    /// Whether this cycle's force was held back by [`Self::ease`].
    pub fn has_eased(&self) -> bool {
        self.slew.as_ref().is_some_and(|slew| slew.eased)
    }

    /// Leads the force back within the slew limit after an outage. `previous` is the force of
    /// the sample before, if that is in the same block.
    #[inline]
    pub fn ease(&mut self, previous: Option<Vec3>, wanted: Vec3) -> Vec3 {
        match &mut self.slew {
            Some(slew) => slew.ease(previous.unwrap_or(slew.last), wanted),
            None => wanted,
        }
    }

    /// Says what the sensors read of the structure at rest, in m.
    pub fn set_zero(&mut self, zero: Vec3) {
        self.zero = zero;
    }

    /// Checks a cycle's inputs, during which `acting` gives each sample's force, against the
    /// `model` in force. Returns whether the samples can be used.
    pub fn check_inputs(
        &mut self,
        model: &Coefficients,
        inputs: &Inputs,
        acting: impl Fn(usize) -> Vec3,
        corrections: &mut Corrections,
    ) -> bool {
        if inputs.status.emergency_stop {
            self.trip(Fault::EmergencyStop);
        }
        self.check_outage(inputs.trouble, corrections);
        let usable = inputs.trouble.is_none() && self.check_finite(inputs);
        let mut impulse = Vec3::ZERO;
        for (index, reading) in inputs.samples.iter().enumerate() {
            let force = acting(index);
            impulse += force;
            if usable {
                self.check_position(reading.position, force, corrections);
            }
        }
        if !usable {
            self.stillness.iter_mut().for_each(Stillness::interrupt);
        }
        let positions = usable.then(|| inputs.samples.iter().map(|sample| sample.position));
        let force = impulse * (1.0 / inputs.samples.len() as f64);
        let running = self.state == State::Running;
        if !self.response.answers(model, running, force, positions) {
            corrections.note(Correction::SilentSensor);
            self.trip(Fault::SensorFrozen);
        }
        usable
    }

    fn check_outage(&mut self, trouble: Option<Trouble>, corrections: &mut Corrections) {
        match self.outage.count(trouble.map(Trouble::cause)) {
            Ok(()) => {}
            Err(Spent::Unbroken(cause)) => self.trip(Fault::Outage(cause)),
            Err(Spent::Intermittent(cause)) => {
                corrections.note(Correction::IntermittentTrouble);
                self.trip(Fault::Outage(cause));
            }
        }
        let terminals_known = self.slew.as_mut().is_none_or(|slew| slew.follow(trouble));
        if self.slew.is_some() && trouble.is_some() {
            corrections.note(Correction::SlewAfterOutage);
        }
        // Beyond the sensor's range, the model is no guide to where the structure is.
        let lost = self.outage.unbroken() > COAST_CYCLES
            || matches!(trouble, Some(Trouble::OverRange { .. }))
            || !terminals_known;
        self.blind = trouble.is_some() && (self.blind || lost);
    }

    fn check_finite(
        &mut self,
        Inputs {
            status, samples, ..
        }: &Inputs,
    ) -> bool {
        let finite = (status.drives.iter())
            .all(|it| it.position.is_finite() && it.force.is_finite())
            && samples
                .iter()
                .all(|sample| sample.position.is_finite() && sample.force.is_finite());
        if !finite {
            self.trip(Fault::NonFinite);
        }
        finite
    }

    #[inline]
    fn check_position(&mut self, position: Vec3, force: Vec3, corrections: &mut Corrections) {
        // An offset must hide no displacement, and a wrong zero none either.
        if position.peak().max((position - self.zero).peak()) > self.settings.limits.displacement {
            self.trip(Fault::DisplacementLimit(position.peak()));
        }
        if let Some(stroke) = &mut self.stroke {
            stroke.carry(position - self.zero);
        }
        for axis in self.axes {
            if let Err(frozen) = self.stillness[axis as usize].take(
                position[axis],
                force[axis],
                self.state == State::Running,
            ) {
                if frozen == Frozen::Abruptly {
                    corrections.note(Correction::SilentSensor);
                }
                self.trip(Fault::SensorFrozen);
            }
        }
    }

    /// Takes the measured block with what was predicted of it.
    pub fn check_predictions(&mut self, samples: &[Sample]) {
        if self.settings.magnet.is_some() {
            let acted = samples.iter().filter(|sample| sample.force != Vec3::ZERO);
            let errors = acted.map(|it| (it.reading.position - it.predicted).peak());
            let fading = (self.settings.timing.period / GAP_MEMORY).min(0.1);
            // What has faded to a picometre is nothing, and must not become subnormal and slow.
            let kept = (self.gap_error * (1.0 - fading) - 1e-12).max(0.0);
            self.gap_error = errors.fold(kept, f64::max);
        }
    }

    /// Turns a block of `requests` into `outputs`, or into zeros if any of it is not allowed.
    /// Returns whether it passed.
    pub fn release(&mut self, requests: &[Request], outputs: &mut Outputs) -> bool {
        if self.allows_force() {
            let mut pairs = requests.iter().zip(&mut outputs.samples);
            if let Err(fault) =
                pairs.try_for_each(|(request, slot)| self.actuation(request).map(|it| *slot = it))
            {
                self.trip(fault);
            }
        }
        outputs.controls.enable = self.state.is_live();
        self.dropped = self.blind || (self.dropped && self.has_eased());
        if self.allows_force() {
            return true;
        }
        outputs.samples.fill(Actuation::default());
        if let Some(stroke) = &mut self.stroke {
            stroke.coast(requests.len());
        }
        self.slew.iter_mut().for_each(|slew| slew.last = Vec3::ZERO);
        if let Some(magnet) = &self.settings.magnet {
            let cooling = magnet.rated_current * magnet.rated_current * self.settings.timing.period;
            for heat in self.heat.as_flattened_mut() {
                *heat = (*heat - cooling).max(0.0);
            }
        }
        false
    }

    #[inline(always)]
    fn actuation(&mut self, &Request { force, position }: &Request) -> Result<Actuation, Fault> {
        let Settings {
            limits,
            timing,
            actuator,
            magnet,
            ..
        } = &self.settings;
        if !force.is_finite() || !position.is_finite() {
            return Err(Fault::NonFinite);
        }
        if force.peak() > limits.force {
            return Err(Fault::ForceLimit(force.peak()));
        }
        if let Some(slew) = &mut self.slew {
            let previous = std::mem::replace(&mut slew.last, force);
            if !slew.allows(previous, force) {
                return Err(Fault::SlewLimit(
                    (force - previous).peak() / timing.sample_period(),
                ));
            }
        }

        if let Some(stroke) = &mut self.stroke {
            stroke.drive(force)?;
        }

        let command = force * (1.0 / actuator.gain);
        let mut actuation = Actuation::default();
        let Some(magnet) = magnet else {
            actuation.force = command;
            return Ok(actuation);
        };
        for axis in self.axes {
            let position = position[axis].clamp(-limits.displacement, limits.displacement);
            let currents = magnet.currents(command[axis], position);
            for (heat, current) in self.heat[axis as usize].iter_mut().zip(currents) {
                let excess = current * current - magnet.rated_current * magnet.rated_current;
                *heat = (*heat + excess * timing.sample_period()).max(0.0);
                if !current.is_finite() {
                    return Err(Fault::NonFinite);
                } else if *heat > magnet.i2t {
                    return Err(Fault::CoilOverload);
                }
            }
            // The same currents pull harder if the tool is nearer to the pole than predicted.
            let nearer = position + (GAP_MARGIN * self.gap_error).copysign(force[axis]);
            let nearer = nearer.clamp(-limits.displacement, limits.displacement);
            if force[axis].abs() > 0.25 * limits.force {
                let pull = (actuator.gain * magnet.force(currents, nearer)).abs();
                if pull > limits.force * (1.0 + 1e-9) {
                    return Err(Fault::ForceLimit(pull));
                }
            }
            actuation.current[axis as usize] = currents;
        }
        Ok(actuation)
    }
}
