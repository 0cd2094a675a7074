//! Tells from the displacement signal alone whether a cut chatters.
//!
//! Forced vibration repeats with the teeth, so subtracting the signal one period earlier leaves
//! only the free, *aperiodic* part. A *snapshot* is that part at a fixed set of phases. One
//! snapshot maps linearly to the next, and the dominant eigenvalue of that map is the Floquet
//! multiplier that stability theory predicts.

mod estimate;
mod growth;
mod interference;
mod multiplier;
mod snapshot;
mod speed;

use std::borrow::Cow;
use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::cutting::Cut;
use crate::stability::Kind;
use crate::structure::Structure;
use crate::{Axis, Bounded, Vec3};
pub use estimate::Verdict;
use estimate::{Bounds, Estimate};
use interference::Tone;
pub use snapshot::Rhythm;
use snapshot::Series;
use speed::SpeedFollower;

/// The share of its stiffness that a cut loses at its thin end, per share of the chip by which
/// the vibration peaks. The arc that lifts is that share in rad, half of the time.
const THIN_END_LOSS: f64 = 0.5;
/// The share of its stiffness by which an emulated cut can be off where its steady motion loses
/// contact: it places that to a quarter of an element of 0.08 rad, on an arc of about 1 rad.
const COARSE_CONTACT: f64 = 0.02;

/// What the signal shows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// Whether the vibration grows.
    pub verdict: Verdict,
    /// Its growth in one [`Rhythm::period`], if enough of the signal is linear.
    pub modulus: Option<f64>,
    /// About a 95% bound on the error of the modulus, from noise, loss of contact and the holding
    /// of an emulated force. It does not cover a wrong model of the rig.
    pub uncertainty: Option<f64>,
    /// The kind of its multiplier.
    pub kind: Option<Kind>,
    /// Its strongest frequency, in Hz.
    pub frequency: Option<f64>,
}

/// Watches a displacement while the settings stay the same. Its memory is bounded.
pub struct Detector {
    series: Series,
    /// The search for the spindle's true speed, if that is not known.
    search: Option<SpeedFollower>,
    contact_margin: Option<f64>,
    /// Whether the thin end of the chip lifts long before that margin.
    thin_end: bool,
    /// The strides in a turn of the spindle, where runout could show in the snapshots.
    turn: usize,
    /// How fast the slowest mode decays by itself, in 1/s.
    idle_decay: Option<f64>,
    /// The lowest natural frequency, in Hz.
    lowest: f64,
    /// Whether the cutting force is held for each sample.
    emulated: bool,
    /// Whether the steady cut itself can lose contact.
    uneven: bool,
    /// What an earlier, harder tap showed.
    earlier: Option<Finding>,
}

impl Detector {
    /// Watches `axes`, sampled every `sample_period` seconds. Vibration near `contact_margin`
    /// metres lifts the teeth out of the cut, so the growth is measured below it.
    pub fn new(
        rhythm: Rhythm,
        sample_period: f64,
        axes: Bounded<Axis, 3>,
        contact_margin: Option<f64>,
    ) -> Self {
        Self {
            series: Series::new(rhythm, sample_period, axes, f64::INFINITY),
            search: None,
            contact_margin,
            thin_end: axes.iter().any(|axis| *axis != Axis::X),
            turn: 1,
            idle_decay: None,
            uneven: false,
            lowest: 0.0,
            emulated: false,
            earlier: None,
        }
    }

    /// Watches `cut` on a structure like `model`. The model sizes the snapshots and the
    /// uncertainty, and has no say in the modulus.
    pub fn of_cut(mut rhythm: Rhythm, sample_period: f64, model: &Structure, cut: &Cut) -> Self {
        let (lowest, highest) = model.frequency_range();
        let (pattern, chip) = (cut.pattern(), cut.thinnest_chip());
        rhythm.lag = rhythm.period * pattern as f64;
        // Runout changes the dynamics only where it can lift a tooth.
        if chip.is_some() || !cut.has_equal_pitch() {
            rhythm.stride = rhythm.lag;
        }
        rhythm.window = rhythm.stride.max(1.0 / lowest);
        let decays = model
            .modes
            .iter()
            .map(|mode| mode.damping / (2.0 * mode.mass));
        Self {
            series: Series::new(rhythm, sample_period, model.axes(), highest),
            search: None,
            contact_margin: chip,
            thin_end: cut.thins_gradually(model),
            turn: if rhythm.stride == rhythm.lag {
                cut.teeth / pattern
            } else {
                1
            },
            idle_decay: decays.reduce(f64::min),
            uneven: pattern > 1 && chip.is_some(),
            lowest,
            emulated: false,
            earlier: None,
        }
    }

    /// Allows in the uncertainty for a cutting force that is held for each sample.
    #[must_use]
    pub fn emulated(self) -> Self {
        Self {
            emulated: true,
            ..self
        }
    }

    /// Finds the speed of a spindle with so many `teeth` from the forced vibration, within 5% of
    /// the rhythm's, and follows it.
    #[must_use]
    pub fn seeking_speed(self, teeth: usize) -> Self {
        Self {
            search: Some(SpeedFollower::new(&self.series, teeth)),
            ..self
        }
    }

    /// Follows a spindle whose periods are now `stretch` times those of the rhythm, unless its
    /// speed is being sought.
    pub fn follow(&mut self, stretch: f64) {
        if self.search.is_none() {
            self.series.stretch = stretch.clamp(0.5, 2.0);
        }
    }

    /// Takes the next sample. It is not `sound` if it is missing, or if the force that led to it
    /// was not the one intended.
    #[inline]
    pub fn push(&mut self, position: Vec3, sound: bool) {
        match &mut self.search {
            Some(search) => search.push(&mut self.series, position, sound),
            None => self.series.push(position, sound),
        }
    }

    /// Starts afresh after a tap. What the last one showed stands until this shows more.
    pub fn tap_again(&mut self) {
        self.earlier = Some(self.finding()).filter(|it| it.verdict != Verdict::Undecided);
        if let Some(search) = &mut self.search {
            search.flush(&mut self.series);
        }
        self.series.restart();
    }

    /// The spindle's latest speed over that of the rhythm.
    pub fn speed_ratio(&self) -> f64 {
        self.series().stretch.recip()
    }

    /// What the signal has shown so far.
    pub fn finding(&self) -> Finding {
        let now = self.latest_finding();
        let Some(earlier) = self.earlier else {
            return now;
        };
        let uncertainty = |it: &Finding| it.uncertainty.unwrap_or(f64::INFINITY);
        match now.verdict {
            Verdict::Undecided => earlier,
            verdict if verdict == earlier.verdict && uncertainty(&earlier) < uncertainty(&now) => {
                earlier
            }
            _ => now,
        }
    }

    /// The finding once the loop has stopped a growing vibration. The loop's own watch sees growth
    /// that is too violent to leave a signal to fit.
    pub fn finding_after_growth(&self) -> Finding {
        let finding = self.finding();
        if finding.verdict != Verdict::Undecided || !self.may_be_growing() {
            return finding;
        }
        let growing = Some(finding).filter(|it| it.modulus.is_none_or(|modulus| modulus > 1.0));
        Finding {
            verdict: Verdict::Chatter,
            ..growing.unwrap_or_default()
        }
    }

    /// Whether the vibration is at its loudest now, or has only just begun. One that beats against
    /// the teeth rises now and then, but not beyond where it has been.
    pub fn may_be_growing(&self) -> bool {
        let series = self.series();
        let snapshots = series.early.iter().chain(&series.late);
        let amplitudes: Vec<f64> = snapshots.map(|snapshot| snapshot.amplitude).collect();
        let (before, lately) = amplitudes.split_at(amplitudes.len() * 3 / 4);
        let loudest = |some: &[f64]| some.iter().copied().fold(0.0, f64::max);
        amplitudes.len() < 8 || loudest(lately) >= loudest(before)
    }

    /// The snapshots, with those of the samples that still wait for the speed.
    fn series(&self) -> Cow<'_, Series> {
        let mut series = Cow::Borrowed(&self.series);
        if let Some(search) = &self.search {
            search.clone().flush(series.to_mut());
        }
        series
    }

    fn latest_finding(&self) -> Finding {
        let series = self.series();
        let (grid, periods) = (series.grid(), series.rhythm.stride / series.rhythm.period);
        let margin = self.contact_margin;
        let bounds = Bounds {
            grid,
            // The difference of two rounded values errs by a step over √6.
            rounding: series.resolution / 6f64.sqrt(),
            contact_margin: margin,
            softening: (margin.filter(|_| self.thin_end)).map_or(0.0, |it| THIN_END_LOSS / it),
            periods,
            tones: Tone::all(grid.stride, self.turn),
            idle_growth: self.idle_decay.map(|it| -it * grid.stride),
            // A real cutter's runout forces every harmonic of the spindle.
            resonance: if self.emulated {
                0.7 * self.lowest
            } else {
                f64::INFINITY
            },
        };
        let late: Vec<_> = series.late.iter().cloned().collect();
        let (verdict, estimate) = growth::judge(&series.early, &late, &bounds);

        let per_period = |modulus: f64| modulus.powf(periods.recip());
        let linear = estimate.filter(|it| !it.angle_only);
        let uncertainty = |it: Estimate| {
            // Sampling and holding each weaken a wave of ω by (ωh)²/24. Twice that is a bound.
            let held = (TAU * it.frequency * series.sample_period).powi(2) / 6.0;
            let stiffness =
                f64::from(self.emulated) * held.hypot(f64::from(self.uneven) * COARSE_CONTACT);
            let modulus = it.multiplier.norm();
            let whole = it
                .uncertainty()
                .hypot(stiffness * bounds.sensitivity(modulus));
            per_period(modulus) * whole / (modulus * periods)
        };
        Finding {
            verdict,
            modulus: linear.map(|it| per_period(it.multiplier.norm())),
            uncertainty: linear.map(uncertainty),
            kind: estimate.map(|it| kind(&it, grid.stride / periods, periods)),
            frequency: estimate.map(|it| it.frequency),
        }
    }
}

/// The kind of a multiplier over so many `periods` of one `period` in s. Over several teeth a
/// positive one says little, so its frequency decides.
fn kind(estimate: &Estimate, period: f64, periods: f64) -> Kind {
    match Kind::of(estimate.multiplier) {
        Kind::Fold if periods > 1.5 => match (TAU * estimate.frequency * period).cos() {
            ..-0.5 => Kind::Flip,
            0.5.. if estimate.growth() < 0.0 => Kind::Fold,
            _ => Kind::Hopf,
        },
        kind => kind,
    }
}

#[cfg(test)]
mod tests;
