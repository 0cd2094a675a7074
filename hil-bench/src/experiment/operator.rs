//! Works a scripted session one step at a time: give a command, let time pass, look.

use controller::{Command, Settings};

use crate::config::Setup;
use crate::error::{Error, Result};
use crate::session::{self, Batch, Conduct, Ending, Options, RigArgs, Session};

/// Why a step could not be completed.
pub(super) enum Halt {
    /// The loop has ended, by a fault or an interruption.
    Ended,
    /// Something else went wrong.
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The result of a step.
pub(super) type Going<T> = std::result::Result<T, Halt>;

/// An armed rig. In lock-step time it stands still between steps, so a script is repeatable.
pub(super) struct Operator<'s, 'a> {
    pub session: &'s mut Session<'a>,
}

/// Brings the rig up, follows `script` and ends in good order. There is no value if the loop
/// ended first.
pub(super) fn operate<T>(
    setup: &Setup,
    rig: &RigArgs,
    script: impl FnOnce(&mut Operator<'_, '_>) -> Going<T>,
) -> Result<(Option<T>, Ending)> {
    let options = Options {
        rig: rig.clone(),
        conduct: Conduct::Scripted,
        ..Options::default()
    };
    session::run(setup, &options, |session| {
        let mut operator = Operator { session };
        match script(&mut operator) {
            Ok(value) => {
                operator.session.finish();
                while operator.session.next().is_some() {}
                Ok(Some(value))
            }
            Err(Halt::Ended) => Ok(None),
            Err(Halt::Failed(error)) => Err(error),
        }
    })
}

impl Operator<'_, '_> {
    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        self.session.analysis().coefficients().settings()
    }

    /// The rig's time so far, in s.
    pub fn time(&self) -> f64 {
        self.session.cycles() as f64 * self.settings().timing.period
    }

    /// Gives a command for the first cycle that has not been seen, or as soon after as may be.
    pub fn order(&mut self, command: &Command) -> Going<()> {
        Ok(self.session.schedule(self.session.cycles(), command)?)
    }

    /// Lets at least `time` seconds pass, and shows `look` what happened.
    pub fn wait(&mut self, time: f64, mut look: impl FnMut(&Batch)) -> Going<()> {
        let end = self.session.cycles() + self.settings().timing.cycles(time).max(1);
        self.session.hold_before(end);
        while self.session.cycles() < end {
            look(&*self.session.next().ok_or(Halt::Ended)?);
        }
        if self.session.last_record().state.is_live() {
            return Ok(());
        }
        // A fault or a signal has disarmed it, and the loop is on its way out.
        self.session.hold_before(u64::MAX);
        while self.session.next().is_some() {}
        Err(Halt::Ended)
    }
}
