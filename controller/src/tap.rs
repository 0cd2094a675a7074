//! The start of a cut and the tap: when the structure is set ringing, and how hard.
//!
//! A cut that can lose contact is linear only for a vibration that is small beside its chip. So an
//! emulated one is first brought to its steady motion, and is tapped again, more gently, if the
//! first tap outgrows the linear range too soon to be measured.
//!
//! ```text
//! sink in -> settle -> fade in -> tap -> watch -> done
//!              ^                           |
//!              +-------- fade out <--------+   at most once
//! ```
//!
//! Until it fades in, the cut ignores vibration, so any ringing dies as on the bare structure.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use sim_core::Vec3;
use sim_core::cutting::Cut;
use sim_core::ramp::CHANGE_TIME;
use sim_core::structure::Mode;

use crate::settings::Settings;
use crate::time::Samples;

/// The tap's amplitude as a share of the room that the limits and the chip leave.
const TAP_SHARE: f64 = 0.1;
/// Its share of the chip in an emulated cut whose thin end lifts at any vibration.
const THIN_END_SHARE: f64 = 0.02;
/// A vibration has outgrown the linear range when its root mean square is this many times the
/// tap's share of the chip.
const OUTGROWN: f64 = 4.0;
/// The second tap over the first.
const GENTLER: f64 = 1.0 / 16.0;
/// The structure has settled when it rings by less than this share of the coming tap.
const SETTLED: f64 = 0.1;
/// Where noise and hum keep it from that, the tap is harder, up to this share of the chip.
const NOISY_SHARE: f64 = 0.2;
/// It rings no longer if that is more than this share of what it was a decay time before.
const STALLED: f64 = 0.8;
/// The longest that a decay time is taken to be, in s.
const MAX_DECAY_TIME: f64 = 0.25;
/// Unequal teeth take this many turns to fade in before the first tap, and before the second.
const FADE_TURNS: [f64; 2] = [6.0, 12.0];

/// A half sine of force that sets the structure ringing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tap {
    pub peak: Vec3,
    pub samples: Samples,
    /// The vibration it aims for, in m.
    pub amplitude: f64,
    /// How the cut is brought to its steady motion first, if it is.
    #[serde(default)]
    pub approach: Option<Approach>,
}

/// The way to a steady emulated cut.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Approach {
    /// The ringing that counts as settled before the first tap, in m.
    settled: f64,
    /// The time in which the slowest mode decays by e, in s.
    decay_time: f64,
    /// The time in which vibration comes to change the chip before each tap, in s.
    fades: [f64; 2],
    /// The vibration in m at which the first tap is given up, within so many windows of it.
    outgrown: f64,
    patience: u32,
    /// The most that noise may scale the tap by.
    #[serde(default)]
    hardest: f64,
}

impl Tap {
    /// The tap under a support that answers with at most `support` N per metre.
    pub fn new(settings: &Settings, support: f64) -> Self {
        let Settings {
            timing,
            limits,
            structure,
            cut,
            ..
        } = settings;
        let emulated = cut.filter(|_| settings.emulate);
        // The cut feels twice the amplitude when successive teeth are in opposite phase.
        let cutting = emulated.map_or(0.0, |cut| 2.0 * cut.peak_stiffness());
        let force = limits
            .force
            .min(settings.actuator.saturation.unwrap_or(f64::INFINITY));
        let room = limits.displacement.min(force / (cutting + support));
        let thin_end = emulated.is_some_and(|cut| cut.thins_gradually(structure));
        let share = if thin_end { THIN_END_SHARE } else { TAP_SHARE };
        let linear = cut
            .as_ref()
            .and_then(Cut::thinnest_chip)
            .map(|it| share * it);
        let own = (TAP_SHARE * room).min(linear.unwrap_or(f64::INFINITY));
        let amplitude = timing.disturbance.unwrap_or(own);

        // Half the shortest natural period, so that it reaches every mode.
        let samples = timing
            .whole_samples(0.5 / structure.frequency_range().1)
            .max(1);
        let length = samples as f64 * timing.sample_period();
        let strongest = (0.25 * force).min(
            limits
                .slew
                .map_or(f64::INFINITY, |slew| 0.5 * slew * length / PI),
        );
        let mut peak = Vec3::ZERO;
        // An end-effector pushes along one axis.
        let pressing = settings.robot.and(settings.support).map(|it| it.direction);
        for axis in structure
            .axes()
            .into_iter()
            .filter(|it| pressing.is_none_or(|axis| axis == *it))
        {
            let per_impulse =
                |mode: &Mode| mode.shape[axis].powi(2) / (mode.mass * mode.angular_frequency());
            let impulse = amplitude / structure.modes.iter().map(per_impulse).sum::<f64>();
            peak[axis] = settings.side() * (impulse * PI / (2.0 * length)).min(strongest);
        }

        let decay_times = structure
            .modes
            .iter()
            .map(|mode| 2.0 * mode.mass / mode.damping);
        let approach = emulated.zip(linear).map(|(cut, linear)| Approach {
            settled: SETTLED * own,
            decay_time: decay_times.fold(0.0, f64::max).min(MAX_DECAY_TIME),
            // Equal teeth meet the same surface whether the steady vibration counts or not.
            fades: match cut.pattern() {
                1 => [0.0; 2],
                teeth => FADE_TURNS.map(|turns| turns * teeth as f64 * cut.tooth_period()),
            },
            outgrown: OUTGROWN * linear,
            hardest: timing.disturbance.map_or(
                (TAP_SHARE * room).min(NOISY_SHARE * linear / share) / own,
                |_| 1.0,
            ),
            patience: match timing.disturbance {
                // A tap that the user has sized is the experiment.
                Some(_) => 0,
                None if thin_end => 32,
                None => 6,
            },
        });
        Self {
            peak,
            samples: Samples(samples as i64),
            amplitude,
            approach,
        }
    }

    /// Whether a tap that was read from a file can be stepped safely.
    pub fn is_consistent(&self) -> bool {
        let is_time = |time: &f64| (0.0..1e6).contains(time);
        let timed = |it: Approach| {
            it.hardest >= 0.0 && is_time(&it.decay_time) && it.fades.iter().all(is_time)
        };
        self.peak.is_finite() && self.amplitude >= 0.0 && self.approach.is_none_or(timed)
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    /// The cut stops feeling vibration, from this sample on.
    FadingOut(Samples),
    /// It feels none. The ringing at a sample, in m, is kept to see whether it still dies.
    Settling(Option<(Samples, f64)>),
    /// It comes to feel it, from this sample until the tap.
    FadingIn(Samples),
    /// So many more windows may show that the tap was too hard. The last one rang by so much, in m.
    Watching(u32, f64),
    #[default]
    Done,
}

/// Where the start of a cut and its tap have got to.
#[derive(Default)]
pub(crate) struct Tapping {
    stage: Stage,
    /// The sample at which the stage is next looked at.
    next_look: Samples,
    /// The sample at which the cut, real or emulated, is at its full depth.
    sunk: Option<Samples>,
    /// The sample at which the tap starts, once that is known.
    start: Option<Samples>,
    second: bool,
    /// The tap's size over the planned one, where noise calls for more.
    raised: f64,
    /// Whether the settings have changed since the start.
    changed: bool,
}

impl Tapping {
    /// Plans the first tap, for laws that start at sample `planned`.
    pub fn begin(settings: &Settings, tap: &Tap, planned: Samples) -> Self {
        let mut tapping = Self::default();
        tapping.plan(settings, tap, planned, 0.0);
        tapping
    }

    /// Plans the tap for settings that change at sample `planned`. A vibration that is under way
    /// is left alone: what the change does to it is what the user wants to see.
    pub fn change(&mut self, settings: &Settings, tap: &Tap, planned: Samples) {
        (self.second, self.changed) = (false, true);
        self.plan(settings, tap, planned, CHANGE_TIME);
    }

    fn plan(&mut self, settings: &Settings, tap: &Tap, planned: Samples, wait: f64) {
        let after = |time: f64| planned + settings.timing.span(time);
        let entering = self.sunk.is_none() || self.is_approaching();
        self.sunk = (settings.cut.as_ref()).map(|cut| self.sunk.unwrap_or(after(cut.entry_time())));
        self.next_look = after(wait).max(self.sunk.unwrap_or_default());
        (self.stage, self.start) = match tap.approach {
            Some(_) if entering => (Stage::Settling(None), None),
            _ => (Stage::Done, Some(self.next_look)),
        };
    }

    /// The sample at which the tap starts, once that is known.
    pub fn start(&self) -> Option<Samples> {
        self.start
    }

    /// Whether the tool is still sinking in at sample `index`.
    pub fn is_entering(&self, index: Samples) -> bool {
        self.sunk.is_some_and(|sunk| index < sunk)
    }

    /// Whether the cut is on its way to the steady motion that will be tapped.
    pub fn is_approaching(&self) -> bool {
        !matches!(self.stage, Stage::Watching(..) | Stage::Done)
    }

    /// Whether [`Self::advance`] has nothing more to do.
    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.stage == Stage::Done
    }

    /// Moves on to sample `index`, and returns the share of the vibration that the cut is to feel.
    /// `ringing` measures what does not repeat with the teeth, in m; it is called once a `window` of seconds.
    pub fn advance(
        &mut self,
        settings: &Settings,
        tap: &Tap,
        window: f64,
        index: Samples,
        ringing: impl FnOnce() -> f64,
    ) -> f64 {
        if let Some(approach) = tap.approach.filter(|_| index >= self.next_look) {
            let window = settings.timing.span(window).max(Samples(1));
            self.next_look = index + window;
            self.look(settings, &approach, window, index, ringing);
        }
        let part = |from: Samples, to: Samples| (index - from).as_f64() / (to - from).as_f64();
        match (self.stage, self.start) {
            (Stage::FadingOut(from), _) => 1.0 - part(from, self.next_look),
            (Stage::Settling(_), _) => 0.0,
            (Stage::FadingIn(from), Some(to)) if index < to => {
                // Smooth to the second derivative, so that it leaves next to no ringing.
                let part = part(from, to);
                part * part * part * (10.0 + part * (6.0 * part - 15.0))
            }
            _ => 1.0,
        }
    }

    fn look(
        &mut self,
        settings: &Settings,
        approach: &Approach,
        window: Samples,
        index: Samples,
        ringing: impl FnOnce() -> f64,
    ) {
        let span = |time: f64| settings.timing.span(time);
        self.stage = match self.stage {
            Stage::FadingOut(_) => Stage::Settling(None),
            Stage::Settling(mark) => {
                let now = ringing();
                let patience = span(approach.decay_time).max(window * 3);
                let old = mark.filter(|(at, _)| index >= *at + patience);
                let stalled = old.is_some_and(|(_, then)| now >= STALLED * then);
                if stalled || now <= approach.settled * self.planned_scale() {
                    self.raised = (now / approach.settled).min(approach.hardest);
                    self.next_look = index + span(approach.fades[usize::from(self.second)]);
                    self.start = Some(self.next_look);
                    Stage::FadingIn(index)
                } else {
                    Stage::Settling(mark.filter(|_| old.is_none()).or(Some((index, now))))
                }
            }
            // A gentler tap would be lost in the noise that this one was raised above.
            Stage::FadingIn(_) if !self.second && !self.changed && self.raised <= 1.0 => {
                Stage::Watching(approach.patience, f64::INFINITY)
            }
            Stage::Watching(windows @ 1.., last) => match ringing() {
                // One that is dying comes back to the linear range by itself.
                now if now > approach.outgrown.max(STALLED * last) => {
                    (self.second, self.start) = (true, None);
                    Stage::FadingOut(index)
                }
                now => Stage::Watching(windows - 1, now),
            },
            _ => Stage::Done,
        };
    }

    fn planned_scale(&self) -> f64 {
        if self.second { GENTLER } else { 1.0 }
    }

    /// The tap's force at sample `index`.
    #[inline(always)]
    pub fn force(&self, tap: &Tap, index: Samples) -> Vec3 {
        match self.start.map(|start| index - start) {
            Some(sample) if (Samples(0)..tap.samples).contains(&sample) => {
                let wave = libm::sin(PI * (sample.as_f64() + 0.5) / tap.samples.as_f64());
                tap.peak * (wave * self.planned_scale().max(self.raised))
            }
            _ => Vec3::ZERO,
        }
    }
}
