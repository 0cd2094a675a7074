//! Chooses the stretch of snapshots that shows the linear growth, and judges it.

use super::Verdict;
use super::estimate::{Bounds, CLOSE_FIT, Estimate};
use super::interference::Input;
use super::snapshot::{Snapshot, level, quarter};

/// The share of the chip up to which a tooth is taken to stay in the cut.
const LINEAR_SHARE: f64 = 0.8;
/// A change of amplitude by this factor settles the verdict whatever the fit.
const CLEAR_CHANGE: f64 = 4.0;

/// What is left at the end of a signal is a vibration, and not noise, if it fits this well.
const COHERENT_FIT: f64 = 0.3;
/// Steady tones with more than this share of the tap's amplitude would hide too much of its decay.
const LOUD_FLOOR: f64 = 0.03;
/// A vibration that holds its level can be chatter from this share of the chip on. Across the
/// feed, the thin end of a chip loses contact long before the whole tooth does.
const SUSTAINED_SHARE: f64 = 0.05;
/// Such a vibration repeats so well that its modulus per period is this sure.
const REGULAR: f64 = 0.015;
/// The share of the chip for one that keeps step with the spindle or the mains, as interference does.
const UNMISTAKABLE_SHARE: f64 = 0.3;
/// Within this angle of +1, in rad, a multiplier may be forced vibration of a spindle that is
/// slightly off its speed.
const NEAR_FORCED: f64 = 0.3;

/// A level that changes by less than this factor from one quarter to the next is held.
const STEADY: f64 = 1.25;
/// A vibration that is held below this share of the tap is not the tap's.
const FLOOR: f64 = 0.01;
/// What dies at less than this share of the tap is the controller's own, such as its zeroing.
const NEGLIGIBLE: f64 = 1e-4;
/// So many snapshots are enough to tell hum and runout from a decay.
const START: usize = 56;

/// A verdict, and the multiplier per stride if there is one.
pub(super) type Judgement = (Verdict, Option<Estimate>);

/// Judges the first and the latest snapshots.
pub(super) fn judge(early: &[Snapshot], late: &[Snapshot], bounds: &Bounds) -> Judgement {
    let first = judge_stretch(early, bounds);

    if late.len() < 8 {
        return first;
    }
    let before = level(quarter(early, 3)).max(bounds.rounding);
    let now = level(quarter(late, 3));
    match first {
        // Wear or a drifting speed can bring chatter long after the tap has died.
        (Verdict::Stable | Verdict::Undecided, _) if now > CLEAR_CHANGE * before => {
            match judge_stretch(late, bounds) {
                second @ (Verdict::Chatter, _) => second,
                _ => (Verdict::Undecided, None),
            }
        }
        (Verdict::Undecided, estimate) if now * CLEAR_CHANGE < before => {
            (Verdict::Stable, estimate.filter(|it| it.growth() < 0.0))
        }
        (Verdict::Chatter, _) if now * CLEAR_CHANGE < before => (Verdict::Undecided, None),
        _ => first,
    }
}

fn judge_stretch(all: &[Snapshot], bounds: &Bounds) -> Judgement {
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
    if after.len() > all.len() / 4 && level(quarter(after, 3)) * CLEAR_CHANGE < all[last].amplitude
    {
        return judge_linear(after, bounds);
    }
    // The teeth leave the cut to the end: chatter, if it grew to that or has held for long.
    let (verdict, estimate) = judge_linear(&all[..first], bounds);
    let long = all.len() >= 8 && all.len() as f64 * bounds.periods >= 32.0;
    let held = long && last >= all.len() * 3 / 4;
    if verdict != Verdict::Chatter && !held && judge_linear(all, bounds).0 != Verdict::Chatter {
        return (Verdict::Undecided, None);
    }
    let cycle = || Estimate::new(&all[all.len() / 2..], None, bounds).map(Estimate::angle_alone);
    let growing = estimate.filter(|it| it.growth() > 0.0);
    (Verdict::Chatter, growing.or_else(cycle))
}

/// Judges the whole stretch, and then lets its second half overrule that: a strong motion that
/// dies can hide a weak one that does not, and one that has grown can level off.
fn judge_linear(all: &[Snapshot], bounds: &Bounds) -> Judgement {
    let (trend, whole @ (verdict, estimate)) = judge_trend(all, bounds);
    let half = &all[all.len() / 2..];
    let short = half.len() < 8 || half.len() as f64 * bounds.periods < 16.0;
    if trend == Verdict::Chatter && estimate.is_none_or(|estimate| estimate.angle_only) {
        return (trend, rise(all, bounds).or(estimate));
    }
    if trend == Verdict::Chatter || short || level(half) < 5.0 * bounds.rounding {
        return whole;
    }
    let Some(late) = Estimate::new(half, None, bounds) else {
        return whole;
    };
    if is_limit_cycle(half, &late, bounds) {
        return (
            Verdict::Chatter,
            rise(all, bounds).or(Some(late.angle_alone())),
        );
    }
    // Samples that beat against the teeth leave a floor, in which a fit can find anything.
    let at_floor = level(half) < FLOOR * all[0].amplitude
        && level(quarter(all, 3)) < STEADY * level(quarter(all, 2));
    if verdict == Verdict::Chatter
        || late.residual > COHERENT_FIT
        || (at_floor && late.growth() > 0.0)
    {
        return whole;
    }
    let slower =
        estimate.is_none_or(|estimate| late.growth() > estimate.growth() + 1.5 * late.scatter);
    let audible = level(quarter(all, 2)) > NEGLIGIBLE * all[0].amplitude;
    let plain = late.change() > 1.2 && late.growth() > 5.0 * late.scatter && !late.faint;
    let falls =
        audible && late.change() < 0.9 && level(quarter(all, 3)) < 0.95 * level(quarter(all, 2));
    match late.verdict() {
        Verdict::Chatter if late.change() > 2.0 || plain => (Verdict::Chatter, Some(late)),
        Verdict::Chatter if late.change() > 1.1 && !late.faint => (Verdict::Undecided, Some(late)),
        Verdict::Stable if slower && falls && late.residual < CLOSE_FIT && !late.faint => {
            (Verdict::Stable, Some(late))
        }
        _ => whole,
    }
}

/// The growth from the quietest snapshot to half the level at the end. Before that, a stronger
/// motion that dies may have hidden it.
fn rise(all: &[Snapshot], bounds: &Bounds) -> Option<Estimate> {
    let quietest = (0..all.len()).min_by(|a, b| all[*a].amplitude.total_cmp(&all[*b].amplitude))?;
    let knee = 0.5 * level(quarter(all, 3));
    let length = all[quietest..]
        .iter()
        .position(|it| it.amplitude > knee)
        .filter(|it| *it >= 6)?;
    let estimate = Estimate::new(&all[quietest..quietest + length], None, bounds)?;
    (estimate.verdict() == Verdict::Chatter).then_some(estimate)
}

/// Whether loss of contact holds the vibration of `half`, whose fit is `late`, at its level.
fn is_limit_cycle(half: &[Snapshot], late: &Estimate, bounds: &Bounds) -> bool {
    let Some(margin) = bounds.contact_margin.filter(|_| bounds.softening > 0.0) else {
        return false;
    };
    let (before, now) = half.split_at(half.len() / 2);
    // Over a short stretch, a slow linear decay hardly changes either.
    let allowed = 0.1 * (half.len() as f64 * bounds.periods / 64.0).min(1.0);
    let held = (STEADY.recip()..STEADY).contains(&(level(now) / level(before)))
        && late.change().ln().abs() < allowed + late.scatter * late.pairs as f64;
    let share = match bounds.is_interference(late.multiplier, 0.01) {
        true => UNMISTAKABLE_SHARE,
        false => SUSTAINED_SHARE,
    };
    let forced = late.multiplier.arg().abs() < NEAR_FORCED / bounds.periods;
    let reaches = |share: f64| {
        now.iter().any(|it| it.peak > share * margin) && level(now) > share * margin / 4.0
    };
    // Noise and hum that the cut amplifies hold their level too. But where much of the chip lifts,
    // chatter itself is irregular.
    let regular = late.scatter < REGULAR * bounds.periods || late.residual < CLOSE_FIT;
    let violent = late.residual < COHERENT_FIT && reaches(UNMISTAKABLE_SHARE);
    held && !forced && late.driven < 0.5 && (violent || regular && reaches(share))
}

/// What the amplitudes alone say, and the judgement with the fit.
fn judge_trend(all: &[Snapshot], bounds: &Bounds) -> (Verdict, Judgement) {
    let (trend, stretch, floor) = linear_stretch(all, bounds);
    // The first snapshots still hold the modes that die fastest.
    let settled = &stretch[(stretch.len() / 8).min(3)..];
    let mut estimate = Estimate::new(settled, floor, bounds);
    // Loud interference hides that the tap has died, and then only the start holds any of it.
    let scatter = |it: Option<Estimate>| it.map_or(f64::INFINITY, |it| it.scatter);
    if trend == Verdict::Undecided && scatter(estimate) > 0.02 && all.len() > 2 * START {
        let start = Estimate::new(&all[..START], None, bounds);
        let dies =
            start.is_some_and(|start| start.verdict() == Verdict::Stable && start.change() < 0.5);
        if dies && scatter(start) < scatter(estimate) {
            estimate = start;
        }
    }
    let Some(estimate) = estimate else {
        return (trend, (trend, None));
    };
    let Estimate {
        residual, pairs, ..
    } = estimate;
    let judgement = match trend {
        // A few snapshots fit anything roughly, so they must fit closely.
        Verdict::Undecided if pairs < 2 || (pairs < 4 && residual > CLOSE_FIT) => (trend, None),
        Verdict::Undecided => (estimate.verdict(), Some(estimate)),
        Verdict::Chatter if estimate.growth() <= 0.0 => (trend, Some(estimate.angle_alone())),
        _ => (trend, Some(estimate)),
    };
    (trend, judgement)
}

/// Whether the amplitudes clearly rise or fall, the snapshots in which they follow the linear
/// law, and the floor that a decay sinks to.
fn linear_stretch<'a>(
    all: &'a [Snapshot],
    bounds: &Bounds,
) -> (Verdict, &'a [Snapshot], Option<f64>) {
    let by_amplitude = |a: &usize, b: &usize| all[*a].amplitude.total_cmp(&all[*b].amplitude);
    let Some(top) = (0..all.len())
        .max_by(by_amplitude)
        .filter(|_| all.len() >= 2)
    else {
        return (Verdict::Undecided, all, None);
    };
    let peak = all[top].amplitude;
    let [before, tail] = [2, 3].map(|it| level(quarter(all, it)).max(bounds.rounding));
    let first = &all[..3.min(all.len() / 2)];
    let start = first.iter().fold(0.0, |most, it| it.amplitude.max(most));

    // A steady exponential makes over a quarter of its change between the last two quarters.
    let levels_off = (before / tail).ln().abs() < 0.1 * (start / tail).ln().abs();

    if tail * CLEAR_CHANGE < peak && tail * 2.0 < start {
        let sinks_to = |floor: f64| {
            let quiet = |pair: &[Snapshot]| pair.iter().all(|it| it.amplitude < floor);
            let length = all[top..].windows(2).position(quiet);
            length.map_or(all.len(), |length| top + length + 1)
        };
        let end = sinks_to((3.0 * tail).max(NEGLIGIBLE * peak).min(peak / CLEAR_CHANGE));
        let toned = || {
            let steps = bounds.steps(&all[all.len() / 2..], 0.0);
            tail > LOUD_FLOOR * peak
                && steps.is_some_and(|steps| steps.noise() < COHERENT_FIT * tail)
        };
        let (end, noise) = match levels_off || end < all.len() / 2 {
            false => (sinks_to(NEGLIGIBLE * peak), 0.0),
            // Steady tones are no noise: they are fitted, which takes some room.
            true if toned() => (all.len().min(3 * end + 48), 0.0),
            true => (end, tail),
        };
        (Verdict::Stable, &all[..end], Some(noise))
    } else if (tail > CLEAR_CHANGE * start || (top + 1 == all.len() && peak > CLEAR_CHANGE * start))
        && !(levels_off && is_driven(all, bounds))
    {
        // Stop short of a plateau, where something other than the linear law holds it.
        let knee = all.iter().position(|it| it.amplitude > 0.5 * tail);
        let end = knee
            .filter(|knee| levels_off || (*knee < all.len() / 3 && tail > CLEAR_CHANGE * start));
        let end = end.map_or(all.len(), |knee| knee.max(3).min(all.len()));
        (Verdict::Chatter, &all[..end], None)
    } else {
        (Verdict::Undecided, all, None)
    }
}

/// Whether `all` are a decaying motion beside hum or runout, which can build up as they do on any
/// resonance.
fn is_driven(all: &[Snapshot], bounds: &Bounds) -> bool {
    // A period-doubled limit cycle keeps step with the spindle too.
    let rings = |it: &Input| it.tone.multiplier().im > 1e-9;
    let dies = |it: Estimate| it.residual < CLOSE_FIT && it.verdict() == Verdict::Stable;
    bounds
        .steps(all, 0.0)
        .is_some_and(|it| it.inputs.iter().any(rings))
        && Estimate::new(all, None, bounds).is_some_and(dies)
}
