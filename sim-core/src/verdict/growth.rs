//! Chooses the stretch of snapshots that shows the linear growth, and judges it.

use super::Verdict;
use super::multiplier::{Fit, fit};
use crate::linalg::Complex;

/// The share of the feed up to which a tooth is taken to stay in the cut.
const LINEAR_SHARE: f64 = 0.8;
/// A change of amplitude by this factor settles the verdict whatever the fit.
const CLEAR_CHANGE: f64 = 4.0;
/// A fit that leaves more than this share of the signal unexplained has found only noise.
const POOR_FIT: f64 = 0.5;
const CLOSE_FIT: f64 = 0.1;
/// What is left at the end of a signal is a vibration, and not noise, if it fits this well.
const COHERENT_FIT: f64 = 0.3;
/// A modulus that is less sure than this share of itself says nothing.
const VAGUE: f64 = 0.15;
/// A vibration that holds its level can be chatter from this share of the feed on. Across the
/// feed, the thin end of a chip loses contact long before the whole tooth does.
const SUSTAINED_SHARE: f64 = 0.05;
/// Within this angle of +1, in rad, a multiplier may be forced vibration of a spindle that is
/// slightly off its speed.
const NEAR_FORCED: f64 = 0.3;

/// The aperiodic part of the signal over one window.
#[derive(Debug, Clone)]
pub(super) struct Snapshot {
    /// Snapshots are a stride apart. A gap in the numbers is an interruption.
    pub number: u64,
    pub values: Vec<f64>,
    /// The root mean square of the values.
    pub amplitude: f64,
    peak: f64,
}

impl Snapshot {
    pub(super) fn new(number: u64, values: Vec<f64>) -> Self {
        let energy: f64 = values.iter().map(|value| value * value).sum();
        Self {
            number,
            amplitude: (energy / values.len() as f64).sqrt(),
            peak: values.iter().fold(0.0, |peak, value| value.abs().max(peak)),
            values,
        }
    }
}

/// The amplitudes between which the signal can be trusted to be linear.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// What the sensor's steps add. A signal that has died may read exactly zero all the same.
    pub rounding: f64,
    pub contact_margin: Option<f64>,
    /// Whether the structure moves across the feed. Along it, the whole chip thins alike.
    pub crosses_feed: bool,
}

/// A multiplier per stride, and roughly how far off its modulus may be.
#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub multiplier: Complex,
    pub uncertainty: f64,
    /// Whether loss of contact or noise has bent the modulus, so that only the angle has a meaning.
    pub angle_only: bool,
    /// The share of the signal that the fit leaves unexplained, and how many steps it rests on.
    residual: f64,
    pairs: usize,
}

impl Estimate {
    /// Fits `snapshots`, which sink to `noise` if they are a decay.
    fn new(snapshots: &[Snapshot], noise: Option<f64>) -> Option<Self> {
        let Fit {
            multiplier,
            residual,
            pairs,
        } = fit(snapshots, noise).filter(|it| it.residual < POOR_FIT)?;
        let trim = snapshots.len().div_ceil(5);
        let shorter = [&snapshots[trim..], &snapshots[..snapshots.len() - trim]];
        let shifts = shorter
            .into_iter()
            .filter_map(|it| fit(it, noise))
            .map(|it| (it.multiplier.norm() - multiplier.norm()).abs());
        let uncertainty = shifts.fold(residual / (pairs as f64).sqrt(), f64::max);
        (uncertainty < VAGUE * multiplier.norm()).then_some(Self {
            multiplier,
            uncertainty,
            angle_only: false,
            residual,
            pairs,
        })
    }

    fn angle_alone(self) -> Self {
        Self {
            angle_only: true,
            ..self
        }
    }

    fn growth(&self) -> f64 {
        self.multiplier.norm() - 1.0
    }

    /// The verdict that the fit alone allows.
    fn verdict(&self) -> Verdict {
        let scatter = self.residual / (self.pairs as f64).sqrt();
        let doubt = (3.0 * scatter).max(1.5 * self.uncertainty) + 1e-5;
        match self.growth() {
            growth if growth > doubt => Verdict::Chatter,
            growth if growth < -doubt => Verdict::Stable,
            _ => Verdict::Undecided,
        }
    }
}

/// The verdict and the multiplier per stride, from the first and the latest snapshots.
pub(super) fn judge(
    early: &[Snapshot],
    late: &[Snapshot],
    bounds: Bounds,
) -> (Verdict, Option<Estimate>) {
    let first = judge_stretch(early, bounds);
    if late.len() < 8 {
        return first;
    }
    let (before, now) = (
        level(last_quarter(early)).max(bounds.rounding),
        level(last_quarter(late)),
    );
    match first {
        // Wear or a drifting speed can bring chatter long after the tap has died.
        (Verdict::Stable | Verdict::Undecided, _) if now > CLEAR_CHANGE * before => {
            match judge_stretch(late, bounds) {
                second @ (Verdict::Chatter, _) => second,
                _ => (Verdict::Undecided, None),
            }
        }
        (Verdict::Undecided, estimate) if now * CLEAR_CHANGE < before => (
            Verdict::Stable,
            estimate.filter(|it| it.multiplier.norm() < 1.0),
        ),
        (Verdict::Chatter, _) if now * CLEAR_CHANGE < before => (Verdict::Undecided, None),
        _ => first,
    }
}

fn judge_stretch(all: &[Snapshot], bounds: Bounds) -> (Verdict, Option<Estimate>) {
    let lifted = |it: &Snapshot| {
        bounds
            .contact_margin
            .is_some_and(|margin| it.peak > LINEAR_SHARE * margin)
    };
    let (Some(first), Some(last)) = (all.iter().position(lifted), all.iter().rposition(lifted))
    else {
        return judge_linear(all, bounds);
    };
    let after = &all[last + 1..];
    if after.len() > all.len() / 4
        && level(last_quarter(after)) * CLEAR_CHANGE < all[last].amplitude
    {
        return judge_linear(after, bounds);
    }
    // The teeth leave the cut to the end: chatter, if it grew to that or has held for long.
    match judge_linear(&all[..first], bounds) {
        found @ (Verdict::Chatter, _) => found,
        _ => match judge_linear(all, bounds) {
            (Verdict::Stable, _) if all.len() < 32 => (Verdict::Undecided, None),
            (Verdict::Chatter, _) => (Verdict::Chatter, None),
            _ if all.len() >= 32 && last >= all.len() * 3 / 4 => (Verdict::Chatter, None),
            _ => (Verdict::Undecided, None),
        },
    }
}

/// Judges the whole stretch, and then lets its second half overrule that: a strong motion that
/// dies can hide a weak one that does not.
fn judge_linear(all: &[Snapshot], bounds: Bounds) -> (Verdict, Option<Estimate>) {
    let whole @ (verdict, estimate) = judge_trend(all, bounds);
    let half = &all[all.len() / 2..];
    if verdict == Verdict::Chatter || half.len() < 16 || level(half) < 5.0 * bounds.rounding {
        return whole;
    }
    let Some(late) = Estimate::new(half, None).filter(|it| it.residual < COHERENT_FIT) else {
        return whole;
    };
    let change = late.multiplier.norm().powi(half.len() as i32);
    let large = |margin: f64| half[half.len() - 1].peak > SUSTAINED_SHARE * margin;
    let held = bounds.crosses_feed && half.len() >= 64 && (0.9..1.1).contains(&change);
    if held && bounds.contact_margin.is_some_and(large) && late.multiplier.arg().abs() > NEAR_FORCED
    {
        return (Verdict::Chatter, Some(late.angle_alone()));
    }
    let slower = estimate.is_none_or(|it| late.growth() > it.growth() + 2.0 * late.uncertainty);
    match late.verdict() {
        Verdict::Chatter if change > 2.0 => (Verdict::Chatter, Some(late)),
        _ if change > 1.1 && late.growth() > late.uncertainty => (Verdict::Undecided, Some(late)),
        Verdict::Stable if slower && change < 0.9 => (Verdict::Stable, Some(late)),
        _ => whole,
    }
}

fn judge_trend(all: &[Snapshot], bounds: Bounds) -> (Verdict, Option<Estimate>) {
    let loudest = all
        .iter()
        .enumerate()
        .max_by(|a, b| a.1.amplitude.total_cmp(&b.1.amplitude));
    let Some((
        top,
        &Snapshot {
            amplitude: peak, ..
        },
    )) = loudest.filter(|_| all.len() >= 2)
    else {
        return (Verdict::Undecided, None);
    };
    let tail = level(last_quarter(all)).max(bounds.rounding);
    let start = all
        .iter()
        .take(3.min(all.len() / 2))
        .fold(0.0, |most: f64, it| most.max(it.amplitude));

    let (trend, stretch) = if tail * CLEAR_CHANGE < peak && tail * 2.0 < start {
        // Stop well above the floor that noise and rounding leave.
        let floor = (3.0 * tail).max(1e-4 * peak).min(peak / CLEAR_CHANGE);
        let length = all[top..].iter().position(|it| it.amplitude < floor);
        let end = length.map_or(all.len(), |length| top + length + 1);
        (Verdict::Stable, &all[..end])
    } else if tail > CLEAR_CHANGE * start || (top + 1 == all.len() && peak > CLEAR_CHANGE * start) {
        // Stop short of a plateau, where something other than the linear law holds it.
        let knee = all
            .iter()
            .position(|it| it.amplitude > 0.7 * tail)
            .unwrap_or(top);
        let end = if knee < all.len() / 2 {
            knee.max(2)
        } else {
            all.len()
        };
        (Verdict::Chatter, &all[..end])
    } else {
        (Verdict::Undecided, all)
    };

    let noise = (trend == Verdict::Stable).then_some(tail);
    // The first snapshots still hold the modes that die fastest.
    let settled = &stretch[(stretch.len() / 8).min(8)..];
    let Some(estimate) = Estimate::new(settled, noise) else {
        return (trend, None);
    };
    let Estimate {
        residual, pairs, ..
    } = estimate;
    match trend {
        // A few snapshots fit anything roughly, so they must fit closely.
        Verdict::Undecided if pairs < 2 || (pairs < 4 && residual > CLOSE_FIT) => (trend, None),
        Verdict::Undecided => (estimate.verdict(), Some(estimate)),
        Verdict::Stable if estimate.growth() >= 0.0 => (trend, None),
        Verdict::Chatter if estimate.growth() <= 0.0 => (trend, Some(estimate.angle_alone())),
        _ => (trend, Some(estimate)),
    }
}

fn last_quarter(all: &[Snapshot]) -> &[Snapshot] {
    &all[all.len() * 3 / 4..]
}

/// The median amplitude, which a single knock does not move.
fn level(snapshots: &[Snapshot]) -> f64 {
    let mut amplitudes: Vec<f64> = snapshots.iter().map(|it| it.amplitude).collect();
    amplitudes.sort_by(f64::total_cmp);
    amplitudes.get(amplitudes.len() / 2).copied().unwrap_or(0.0)
}
