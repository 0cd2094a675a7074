//! The watch on the running support, which tells a vibration of its own making from chatter.
//!
//! ```text
//!             suspicion             it does not die
//! Watching -------------> Holding -------------------> Fading ---> a fault
//!     ^                      |
//!     +------ it dies -------+
//! ```
//!
//! Work alone cannot tell the two apart, since a stable support may feed chatter too. So the watch
//! holds the feed and bounds the support's force. Chatter then dies, and an unstable loop does not.

use std::ops::RangeInclusive;

use sim_core::{Axis, Vec3};

use super::suspicion::{Evidence, Now, Suspicion};
use crate::record::Sample;
use crate::time::Samples;
use crate::{Coefficients, Fault};

/// A held vibration grows if it gets this many times as large. Two equal tones that beat do not.
const GROWN: f64 = 2.0;
/// A held vibration that is not 5% smaller within so many windows does not die. That is slower
/// than a damping ratio of 0.1%.
const SMALLER: f64 = 0.95;
const STALLED_WINDOWS: u32 = 8;
/// One that is under the level, and neither dies nor grows for so many windows, is noise or runout.
const STEADY_WINDOWS: u32 = 32;
/// So many, if it is above a quarter of the level: that may be a loop on the edge of stability.
const LOUD_WINDOWS: u32 = 512;
/// It has died at this share of the level. That is less than any vibration that raises suspicion.
const DIED: f64 = 1.0 / 40.0;
/// A stable support answers a chirp with up to so many times its force.
const ANSWER: f64 = 1.5;
/// Chatter is known again within this factor of its frequency, until it has been away for so
/// many windows.
const SAME_TONE: f64 = 1.25;
const AWAY_WINDOWS: f64 = 256.0;
/// The time for a machine to stop its feed, in s, during which a support that retreats still damps.
const STOPPING_TIME: f64 = 0.2;

#[derive(Default)]
pub(super) struct SupportWatch {
    suspicion: Suspicion,
    phase: Phase,
    /// The most that the support's force may differ from its preload, in N, unless it is watching.
    bound: f64,
    /// The frequencies in Hz that have proved to be the cut's, and when they were last met.
    cleared: Option<(RangeInclusive<f64>, Samples)>,
    next: Samples,
    /// The swing of the force in the last sample, in N.
    last: f64,
}

#[derive(Default)]
#[expect(clippy::large_enum_variant, reason = "the loop may not allocate")]
enum Phase {
    #[default]
    Watching,
    Holding(Hold),
    /// The support is on its way to this fault, and this share of its force is left. Above 1 it waits.
    Fading {
        fault: Fault,
        share: f64,
    },
}

/// The law's force, as it is before the bound, while the feed is held.
struct Hold {
    start: Samples,
    /// The frequency that raised suspicion, in Hz.
    suspected: f64,
    /// Whether the cut is to end if the vibration dies, since it had neared a limit.
    ends_cut: bool,
    window_end: Samples,
    /// The peak of this window, the least peak, and the peak at the last change, in N.
    peak: f64,
    least: f64,
    mark: f64,
    /// The windows since the force last fell, and since it last fell or rose.
    stalled: u32,
    steady: u32,
    waves: [Waves; 3],
}

/// Counts the half waves of a force by its turns, which no offset hides.
#[derive(Clone, Copy, Default)]
struct Waves {
    /// The greatest force each way, in N.
    peaks: [f64; 2],
    /// The furthest force since the last turn, in N, and its sample.
    extreme: Option<(f64, Samples)>,
    /// Whether it has risen to there. `None` before the first half wave.
    rises: Option<bool>,
    /// The latest turns, newest first, and how many there have been.
    turns: [Samples; 17],
    count: usize,
}

/// What the laws must do next.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// Hold the feed.
    Hold,
    /// Begin the cut again.
    Resume,
    /// End it, as chatter.
    End,
}

impl SupportWatch {
    /// Starts afresh at sample `planned`.
    pub fn start(&mut self, coefficients: &Coefficients, planned: Samples) {
        (self.phase, self.cleared) = (Phase::Watching, None);
        (self.next, self.last) = (planned, 0.0);
        self.suspicion.start(coefficients, planned);
        let settings = &coefficients.settings;
        // Only a robot has raised its preload before. Any other support starts with a step.
        if settings.robot.is_none() && preload(coefficients) != Vec3::ZERO {
            self.look_away(coefficients, planned);
        }
    }

    /// Carries on with other coefficients from sample `planned`.
    pub fn change(&mut self, coefficients: &Coefficients, planned: Samples) {
        self.cleared = None;
        if let Phase::Holding(hold) = &mut self.phase {
            hold.ends_cut = false;
        }
        self.look_away(coefficients, planned);
    }

    /// Waits until a fade from sample `planned` on has left the comparison with the past.
    fn look_away(&mut self, coefficients: &Coefficients, planned: Samples) {
        let Coefficients {
            settings, rhythm, ..
        } = coefficients;
        let time =
            super::support::fade_time(settings) + rhythm.lag + coefficients.latency().seconds;
        self.suspicion
            .restart(coefficients, planned + settings.timing.span(time));
    }

    /// Takes a measured block of an emulated cut.
    pub fn take_errors(&mut self, samples: &[Sample]) {
        self.suspicion.take_errors(samples);
    }

    /// Whether the feed is held.
    #[inline(always)]
    pub fn holds(&self) -> bool {
        !matches!(self.phase, Phase::Watching)
    }

    /// The fault towards which the support fades, and the share of its force that is left.
    #[inline(always)]
    pub fn finding(&self) -> Option<(Fault, f64)> {
        match self.phase {
            Phase::Fading { fault, share } => Some((fault, share)),
            _ => None,
        }
    }

    /// Holds the feed and bounds the force, and fades towards `fault` once the machine has stopped.
    pub fn retreat(&mut self, coefficients: &Coefficients, fault: Fault) {
        if self.finding().is_none() {
            let stopping = coefficients.settings.timing.span(STOPPING_TIME);
            let share = 1.0 + 0.5 * periods(coefficients, stopping);
            if !self.holds() {
                self.bound = self.suspicion.swing();
            }
            self.phase = Phase::Fading { fault, share };
        }
    }

    /// Ends a hold or a fade, since the laws have stopped.
    pub fn cancel(&mut self) {
        self.phase = Phase::Watching;
    }

    /// The share of an emulated cut's force that acts at sample `index`. Under a slew limit it fades.
    pub fn cut_share(&self, coefficients: &Coefficients, index: Samples) -> f64 {
        match &self.phase {
            Phase::Watching => 1.0,
            Phase::Holding(hold) if coefficients.settings.limits.slew.is_some() => {
                (1.0 - periods(coefficients, index - hold.start)).max(0.0)
            }
            _ => 0.0,
        }
    }

    /// The support's `force` as far as it may act.
    #[inline(always)]
    pub fn bounded(&self, coefficients: &Coefficients, force: Vec3) -> Vec3 {
        if !self.holds() {
            return force;
        }
        let preload = preload(coefficients);
        let swing = (force - preload).map(|force| force.clamp(-self.bound, self.bound));
        let share = self.finding().map_or(1.0, |(_, share)| share);
        // The swing goes first, so that an end-effector is pressed on until it is still.
        swing * (2.0 * share - 1.0).clamp(0.0, 1.0) + preload * (2.0 * share).min(1.0)
    }

    /// Takes the `force` that the support's law asks for.
    #[inline(always)]
    pub fn take(&mut self, now: &Now<'_>, force: Vec3) -> Option<Turn> {
        let (coefficients, index) = (now.coefficients, now.index);

        let level = coefficients.support_watch.unwrap_or_default();
        if std::mem::replace(&mut self.next, index + 1) != index {
            self.look_away(coefficients, index);
        }
        let swing = force - preload(coefficients);
        self.suspicion.take(now, swing);
        let last = std::mem::replace(&mut self.last, swing.peak());
        if self.holds() {
            self.follow(now, swing, level)
        } else if self.last >= level {
            let evidence = self.suspicion.evidence(self.last, level)?;
            self.examine(now, evidence, last.max(level), false)
                .then_some(Turn::Hold)
        } else {
            None
        }
    }

    /// Takes the `force` of a support that runs without a cut, under a chirp of `amplitude` N. Any
    /// force that the chirp does not explain is suspect. The chirp must be silent during a hold.
    pub fn take_alone(&mut self, now: &Now<'_>, force: Vec3, amplitude: f64) {
        let Some(level) = now.coefficients.support_watch else {
            return;
        };
        let swing = force - preload(now.coefficients);
        self.suspicion.take(now, swing);
        if self.holds() {
            self.follow(now, swing, level);
        } else if swing.peak() >= level.max(ANSWER * amplitude) {
            let suspected = self.suspicion.frequency(now.coefficients.dynamics.step());
            self.hold(now, suspected, swing.peak(), false);
        }
    }

    /// Takes word that a growing vibration nears a limit, and whether that `ends_cut`. Returns whether
    /// the watch deals with it.
    #[cold]
    pub fn take_growth(&mut self, now: &Now<'_>, ends_cut: bool) -> bool {
        let settings = &now.coefficients.settings;
        match (&self.phase, now.coefficients.support_watch) {
            (Phase::Holding(hold), _) if hold.mark > 0.0 && hold.peak > hold.least => {
                self.phase = hold.conviction(now);
                true
            }
            // An emulated cut that must fade would pass the limit meanwhile.
            (Phase::Watching, Some(level))
                if !settings.emulate || settings.limits.slew.is_none() =>
            {
                self.cleared.take_if(|_| ends_cut);
                self.examine(now, Evidence::Grown, self.last.max(level), ends_cut)
            }
            _ => self.holds(),
        }
    }

    /// Holds the feed, with the force under a `bound` in N at first, if the vibration is suspect.
    #[cold]
    fn examine(&mut self, now: &Now<'_>, evidence: Evidence, bound: f64, ends_cut: bool) -> bool {
        let Coefficients {
            settings, rhythm, ..
        } = now.coefficients;
        let away = settings.timing.span(AWAY_WINDOWS * rhythm.window);
        self.cleared.take_if(|(_, met)| now.index > *met + away);
        let cleared = self.cleared.as_mut().map_or(0.0..=0.0, |(tones, met)| {
            *met = now.index;
            tones.clone()
        });
        let Some(suspected) = self.suspicion.suspect(now, evidence, &cleared) else {
            return false;
        };
        self.hold(now, suspected, bound, ends_cut);
        true
    }

    fn hold(&mut self, now: &Now<'_>, suspected: f64, bound: f64, ends_cut: bool) {
        let Coefficients {
            settings, rhythm, ..
        } = now.coefficients;
        self.bound = bound;
        self.phase = Phase::Holding(Hold {
            start: now.index,
            suspected,
            ends_cut,
            window_end: now.index
                + settings.timing.span(2.0 * rhythm.window)
                + now.predictor.latency(),
            peak: 0.0,
            // The part springs back when the cut ends, which may far outdo the vibration before. So
            // the first window is longer, and shows no growth.
            least: f64::INFINITY,
            mark: 0.0,
            stalled: 0,
            steady: 0,
            waves: Default::default(),
        });
    }

    #[cold]
    fn follow(&mut self, now: &Now<'_>, swing: Vec3, level: f64) -> Option<Turn> {
        let Coefficients {
            settings, rhythm, ..
        } = now.coefficients;
        let step = periods(now.coefficients, Samples(1));
        self.bound = (self.bound * (1.0 - step)).max(level);
        let hold = match &mut self.phase {
            Phase::Watching => return None,
            Phase::Holding(hold) => hold,
            Phase::Fading { share, .. } => {
                // The swing fades within a natural period, and a robot's preload as it was raised.
                let shedding = settings.robot.filter(|_| *share <= 0.5);
                let step = shedding.map_or(step, |robot| {
                    now.coefficients.dynamics.step() / robot.ramp_time
                });
                *share = (*share - 0.5 * step).max(0.0);
                return None;
            }
        };
        hold.peak = hold.peak.max(swing.peak());
        for axis in Axis::ALL {
            hold.waves[axis as usize].take(now.index, swing[axis], 0.5 * level.max(hold.mark));
        }
        let grows = hold.peak > level.max(GROWN * hold.least);
        let lasts = hold.stalled >= STALLED_WINDOWS && hold.peak >= level;
        if level > 0.0 && (grows || lasts) {
            self.phase = hold.conviction(now);
            return None;
        }
        if now.index < hold.window_end {
            return None;
        }
        hold.window_end = now.index + settings.timing.span(rhythm.window);
        let peak = std::mem::take(&mut hold.peak);
        (hold.stalled, hold.steady) = (hold.stalled + 1, hold.steady + 1);
        if hold.mark == 0.0 || peak < SMALLER * hold.least {
            (hold.least, hold.mark, hold.stalled, hold.steady) = (peak, peak, 0, 0);
        } else if SMALLER * peak > hold.mark {
            (hold.mark, hold.steady) = (peak, 0);
        }
        let patience = if peak > 0.25 * level {
            LOUD_WINDOWS
        } else {
            STEADY_WINDOWS
        };
        if level > 0.0 && peak > DIED * level && hold.steady < patience {
            return None;
        }
        if hold.ends_cut {
            return Some(Turn::End);
        }
        let (low, high) = (hold.suspected / SAME_TONE, hold.suspected * SAME_TONE);
        let tones = (self.cleared.take()).map_or(low..=high, |(tones, _)| {
            low.min(*tones.start())..=high.max(*tones.end())
        });
        (self.phase, self.cleared) = (Phase::Watching, Some((tones, now.index)));
        self.suspicion.restart(now.coefficients, now.index);
        Some(Turn::Resume)
    }
}

impl Hold {
    fn conviction(&self, now: &Now<'_>) -> Phase {
        let coefficients = now.coefficients;
        let span = |waves: &Waves| waves.peaks[0] + waves.peaks[1];
        let [x, y, z] = &self.waves;
        let loudest = [y, z].into_iter().fold(x, |loudest, next| {
            if span(next) > span(loudest) {
                next
            } else {
                loudest
            }
        });
        // A force that has kept its sign for two natural periods is a push to one side.
        let pushes =
            loudest.peaks.contains(&0.0) && periods(coefficients, now.index - self.start) > 2.0;
        let frequency = match loudest.frequency(coefficients.dynamics.step()) {
            _ if pushes => 0.0,
            counted => counted.unwrap_or(self.suspected),
        };
        Phase::Fading {
            fault: Fault::SupportUnstable(frequency),
            share: 1.0,
        }
    }
}

impl Waves {
    /// Takes the `force` at sample `index`. A turn counts once the force is back by `threshold`.
    fn take(&mut self, index: Samples, force: f64, threshold: f64) {
        self.peaks = [self.peaks[0].max(force), self.peaks[1].max(-force)];
        let (extreme, at) = *self.extreme.get_or_insert((force, index));
        let rises = force > extreme;
        if self.rises != Some(rises) && (force - extreme).abs() <= threshold || force == extreme {
            return;
        }
        if self.rises.replace(rises) == Some(!rises) {
            self.turns.rotate_right(1);
            (self.turns[0], self.count) = (at, self.count + 1);
        }
        self.extreme = Some((force, index));
    }

    /// That of the latest waves, whole ones if it can, in Hz, with samples `step` seconds apart.
    fn frequency(&self, step: f64) -> Option<f64> {
        let halves = self.count.min(self.turns.len()).checked_sub(1)?;
        let halves = if halves > 1 {
            halves - halves % 2
        } else {
            halves
        };
        (halves > 0)
            .then(|| 0.5 * halves as f64 / ((self.turns[0] - self.turns[halves]).as_f64() * step))
    }
}

#[inline(always)]
fn preload(coefficients: &Coefficients) -> Vec3 {
    let support = coefficients.settings.support.as_ref();
    support.map_or(Vec3::ZERO, |support| {
        support.direction.unit() * support.force
    })
}

/// So many `samples` in the longest natural period.
fn periods(coefficients: &Coefficients, samples: Samples) -> f64 {
    let lowest = coefficients.settings.structure.frequency_range().0;
    samples.as_f64() * coefficients.dynamics.step() * lowest
}
