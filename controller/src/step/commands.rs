//! What each command does to the step.

use super::Controller;
use crate::preflight::Progress;
use crate::robot::Sequence;
use crate::{Coefficients, Command, Correction, RobotPhase, State};

/// After chatter has ended a cut, this many windows pass before it starts again.
const RESTART_WINDOWS: f64 = 10.0;

impl Controller {
    /// Takes a command, ahead of the next step.
    pub fn command(&mut self, command: &Command) {
        let planned = self.planned_index();
        let checking = self.preflight.is_checking();
        let leaving = !checking && self.robot.as_ref().is_some_and(Sequence::is_leaving);
        let fading = self.laws.support_watch.finding().is_some();
        match command {
            Command::Arm => self.guard.arm(),
            Command::Start if self.state().is_live() && !leaving && !fading => {
                self.start_at = Some(planned)
            }
            Command::Pause => self.pause(State::Armed),
            Command::Disarm if self.robot.is_some() => {
                self.preflight.cancel(false);
                self.pause(State::Armed);
                self.robot.iter_mut().for_each(Sequence::leave);
            }
            Command::Disarm | Command::Halt => self.pause(State::Idle),
            Command::Reset => self.guard.reset(),
            Command::Apply(next) if self.coefficients.can_change_to(next) => self.apply(next),
            Command::Follow(_) => {
                if let Some(next) = command.replacing(&self.coefficients) {
                    *self.coefficients = *next;
                    self.robot.iter_mut().for_each(|robot| robot.change(next));
                    if self.state() == State::Running {
                        self.laws.follow(next, planned);
                    }
                }
            }
            Command::Excite(chirp) if self.state() == State::Armed && !checking => {
                self.chirp = Some((*chirp, planned))
            }
            Command::Apply(_) => self.corrections.note(Correction::FixedAxes),
            Command::Check(scrutiny) if self.may_check() && !leaving => {
                self.chirp = None;
                let measured = self.measured_index();
                self.preflight
                    .start(&self.coefficients, *scrutiny, measured);
            }
            Command::Retreat(fault) if self.state() == State::Running => {
                self.laws.retreat(&self.coefficients, *fault, planned)
            }
            Command::Trip(fault) | Command::Retreat(fault) => {
                self.guard.trip(*fault);
                self.pause(State::Idle);
            }
            Command::Probe(probe) if self.state() == State::Armed => {
                let measured = self.measured_index();
                self.preflight
                    .add_probe(probe, &self.coefficients.settings, measured);
            }
            Command::Rule(ruling) => self.preflight.rule(ruling),
            Command::Support
                if self.state() == State::Armed
                    && !checking
                    && self.robot.as_ref().is_none_or(Sequence::is_ready) =>
            {
                let measured = self.measured_index();
                self.laws
                    .start_support(&self.coefficients, measured, planned);
                self.supports = true;
            }
            Command::Move(place) if self.state() == State::Armed && !checking => {
                match self.robot.as_mut().map(|robot| robot.move_to(*place)) {
                    Some(Ok(true)) => self.pause(State::Armed),
                    Some(Err(fault)) => self.command(&Command::Trip(fault)),
                    _ => {}
                }
            }
            Command::Start
            | Command::Move(_)
            | Command::Excite(_)
            | Command::Check(_)
            | Command::Probe(_)
            | Command::Support => {}
        }
    }

    pub(super) fn start_when_ready(&mut self) {
        let planned = self.planned_index();
        let ready = self.spindle.is_ready() && self.robot.as_ref().is_none_or(Sequence::is_ready);
        if ready
            && !self.preflight.is_checking()
            && self.guard.allows_force()
            && self.start_at.take_if(|at| *at <= planned).is_some()
        {
            self.guard.while_live(State::Running);
            self.spindle.restart(&self.coefficients.settings);
            self.laws
                .start(&self.coefficients, self.measured_index(), planned);
            (self.chirp, self.stop, self.supports) = (None, None, false);
            self.segment += 1;
        }
    }

    /// Armed and unchecked, with any robot still clear of the workpiece.
    fn may_check(&self) -> bool {
        let clear = |robot: &Sequence| {
            matches!(
                robot.phase(),
                RobotPhase::Off | RobotPhase::Enabling | RobotPhase::Approaching
            )
        };
        self.state() == State::Armed
            && self.preflight.progress() == Progress::Unchecked
            && self.robot.as_ref().is_none_or(clear)
    }

    fn apply(&mut self, next: &Coefficients) {
        let planned = self.planned_index();
        let changed = self.coefficients.specification() != next.specification();
        *self.coefficients = *next;
        self.robot.iter_mut().for_each(|robot| robot.change(next));
        if self.state() == State::Running && changed {
            self.laws.change(next, planned);
            self.segment += 1;
        } else if let Some((_, stopped)) =
            self.stop.filter(|_| self.laws.ended_by_itself() && changed)
        {
            let rest = next
                .settings
                .timing
                .span(RESTART_WINDOWS * next.rhythm.window);
            self.start_at.get_or_insert(stopped + rest);
        }
    }

    pub(super) fn pause(&mut self, next: State) {
        if let Some((fault, _)) = self.laws.support_watch.finding() {
            self.guard.trip(fault);
        }
        self.guard.while_live(next);
        if !self.state().is_live() {
            self.preflight.cancel(self.state().fault().is_some());
        }
        self.laws.cancel(self.planned_index());
        (self.chirp, self.start_at, self.supports) = (None, None, false);
    }
}
