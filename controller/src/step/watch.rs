//! Ends the laws when a growing vibration nears a limit, so that chatter is not a fault.
//!
//! It runs in the step, so the same inputs end the cut on the same sample. Forced vibration that
//! nears a limit is left to the guard.

use sim_core::Vec3;
use sim_core::cutting::Process;

use super::amplitude::{aperiodic_amplitude, rms};
use super::laws::Laws;
use super::predictor::Predictor;
use crate::Coefficients;
use crate::record::Stop;
use crate::settings::{MAX_DELAY_SAMPLES, Settings};
use crate::time::Samples;

/// The share of the displacement limit at which the watch looks at the vibration. The rest is
/// for the swing that is already under way.
const NEAR_DISPLACEMENT: f64 = 0.6;
/// The same for force and slew, which the watch sees before they act.
const NEAR_FORCE: f64 = 0.8;
/// The share of the displacement limit at which any free vibration is stopped, growing or not.
const LAST_SWING: f64 = 0.85;

#[derive(Default)]
pub(super) struct Watch {
    /// The force that was checked last, and its sample.
    last: Option<(Samples, Vec3)>,
    /// The trend as of this newest sample. It is costly, so it is worked out once a cycle at most.
    trend: Option<(Samples, Trend)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Trend {
    Forced,
    Ringing,
    /// Too soon to tell by comparing windows. But nothing forces the structure, so a swing
    /// beyond this, in m, can only be growth.
    Free(f64),
    Growing,
}

impl Watch {
    /// Whether to stop rather than command `force` at sample `index`.
    #[inline(always)]
    pub fn check(
        &mut self,
        coefficients: &Coefficients,
        predictor: &Predictor,
        laws: &Laws,
        index: Samples,
        force: Vec3,
    ) -> Option<Stop> {
        let settings = &coefficients.settings;
        let change = match self.last.replace((index, force)) {
            None => force.peak(),
            Some((at, last)) if at + 1 == index => (force - last).peak(),
            // After an outage the guard leads the force back within the slew limit.
            Some(_) => 0.0,
        };
        let slew = settings
            .limits
            .slew
            .map_or(0.0, |slew| change / (slew * coefficients.dynamics.step()));
        let load = (force.peak() / settings.limits.force).max(slew);
        // The prediction knows nothing of a real cut, so the measured sample counts too.
        let (measured, predicted) = (
            predictor.position(index - predictor.latency()),
            predictor.position(index),
        );
        let swing = coefficients.dynamics.swing(predictor.motion(), force);
        if load <= NEAR_FORCE
            && ![measured, predicted, swing]
                .iter()
                .any(|it| swings_near_limit(settings, *it))
        {
            return None;
        }
        let newest = predictor.newest_measured();
        let trend = match self.trend {
            Some((at, trend)) if at == newest => trend,
            _ => trend(coefficients, predictor, laws),
        };
        self.trend = Some((newest, trend));
        match trend {
            Trend::Growing => Some(Stop::Growth),
            Trend::Free(most) if predicted.peak().max(swing.peak()) > most => Some(Stop::Growth),
            Trend::Ringing | Trend::Free(_)
                if load > 1.0 || swing.peak() > LAST_SWING * settings.limits.displacement =>
            {
                Some(Stop::NearLimit)
            }
            _ => None,
        }
    }
}

pub(super) fn swings_near_limit(settings: &Settings, position: Vec3) -> bool {
    position.peak() > NEAR_DISPLACEMENT * settings.limits.displacement
}

fn trend(coefficients: &Coefficients, predictor: &Predictor, laws: &Laws) -> Trend {
    let Coefficients {
        settings,
        dynamics,
        rhythm,
        tap,
        ..
    } = coefficients;
    let newest = predictor.newest_measured();
    let [window, lag] = [rhythm.window, rhythm.memory()].map(|time| time / dynamics.step());
    let amplitude = |age: f64| aperiodic_amplitude(coefficients, predictor, age);
    let swing = rms(|phase| predictor.history().before(newest.0, window * phase));
    let now = amplitude(0.0);

    let steady_cut = settings.cut.as_ref().is_some_and(
        |cut| !matches!(cut.process, Process::Interrupted(it) if it.steady_force == 0.0),
    );
    let unforced = !steady_cut && settings.support.is_none_or(|support| support.force == 0.0);
    let tapping = laws.tapping();
    if tapping.is_entering(newest) {
        // Sinking in changes the forced vibration by a quarter in a tooth at most.
        let chatters = !settings.emulate && now > 0.5 * swing && now > tap.amplitude;
        return match chatters {
            true => Trend::Growing,
            // A very stiff cut can run away within the first latency.
            false if unforced => Trend::Ringing,
            false => Trend::Forced,
        };
    }
    let Some(tap_start) = tapping.start().filter(|_| !tapping.is_approaching()) else {
        // The forced vibration is still changing a little, but ever more slowly.
        return match now {
            _ if now <= 0.05 * swing => Trend::Forced,
            _ if now > tap.amplitude.max(1.05 * amplitude(window)) => Trend::Growing,
            _ => Trend::Ringing,
        };
    };
    let since_tap = (newest - tap_start).as_f64();

    // A support that runs away may do so without swinging, so only a cut can explain a swing.
    if steady_cut && now <= 0.05 * swing {
        return Trend::Forced;
    }

    let free_windows = ((since_tap - tap.samples.as_f64() - lag) / window).floor();
    let reach = (MAX_DELAY_SAMPLES as f64 - lag) / window - 1.0;
    let growing = if free_windows >= 2.0 {
        now > amplitude(window * (free_windows - 1.0).min(8.0).min(reach.floor()).max(1.0))
    } else {
        // Too soon to compare windows. The first tooth's own push is not growth.
        let most = 4.0 * tap.amplitude.max(amplitude(since_tap.max(0.0)));
        if unforced {
            return Trend::Free(most);
        }
        now > most && !(steady_cut && since_tap < lag)
    };
    match growing {
        true => Trend::Growing,
        // What swells within the latency has not been measured yet, but nothing else could push.
        false if now > 0.0 || unforced => Trend::Ringing,
        false => Trend::Forced,
    }
}
