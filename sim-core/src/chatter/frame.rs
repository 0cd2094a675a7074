//! Sorts the lines of one stretch of a record: harmonics of the spindle, mains hum, and the rest.

use std::f64::consts::TAU;
use std::ops::Range;

use super::angle::ByAngle;
use crate::linalg::Complex;
use crate::spectrum::{Line, hann, lines};
use crate::statistics::median;

/// The lines that are looked at: the most, and their least prominence.
const MOST_LINES: usize = 200;
const PROMINENCE: f64 = 15.0;
/// How far a harmonic may lie from its place: in bins, and relative to its order.
const NEAR_IN_BINS: f64 = 0.5;
const NEAR: f64 = 3e-4;
/// The same for a harmonic of the teeth. These swell as the tool enters and leaves, just when the
/// speed jumps, and chatter keeps away from them.
const NEAR_TEETH_IN_BINS: f64 = 1.5;
const NEAR_TEETH: f64 = 4e-3;
/// A weaker line this near a harmonic comes of its change in size or in speed.
const SKIRT_IN_BINS: f64 = 4.0;
const SKIRT: f64 = 4e-3;
/// The frequencies of the mains in Hz, how far they stray, and the highest harmonic of their hum.
const MAINS: [f64; 2] = [50.0, 60.0];
const MAINS_STRAY: f64 = 2.5e-3;
const HIGHEST_HUM: f64 = 40.0;
/// The turns over which an envelope is taken. A mode that only rings forgets its size in about so
/// many.
const ENVELOPE_TURNS: usize = 5;
/// From these ratios of a family of harmonics to those of the teeth beside them, runout does not
/// explain it: for the family midway between the teeth's, and for any other.
const MAX_RUNOUT_RATIO: [f64; 2] = [0.6, 1.5];
/// Nor does it make one of them so many times larger than any harmonic of the teeth.
const MAX_RUNOUT_PEAK: [f64; 2] = [6.0, 15.0];

/// A line that does not repeat with the teeth.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stray {
    /// Its frequency over the spindle's, and in Hz.
    pub order: f64,
    pub frequency: f64,
    pub amplitude: f64,
    pub prominence: f64,
    /// The means of the square and of the fourth power of its envelope.
    pub envelope: [f64; 2],
    /// Whether the teeth modulate it, as they do chatter but not the noise of a pump.
    pub has_sidebands: bool,
    /// Whether it lies on a harmonic of the spindle, as it does if it repeats every second tooth.
    pub alternates: bool,
}

/// What one stretch holds.
pub(super) struct Frame {
    pub range: Range<usize>,
    /// Turns a second.
    pub speed: f64,
    /// The width of a bin, in orders.
    pub bin: f64,
    /// The mean square about the mean.
    pub variance: f64,
    /// The amplitude of the strongest harmonic.
    pub forced: f64,
    /// Whether the cutter shows: by one of the teeth's first three harmonics, by two higher ones,
    /// or by many of runout.
    pub shows_teeth: bool,
    /// The orders of the loudest lines, hum aside.
    pub loudest: Vec<f64>,
    /// The frequency of the mains, if they hum.
    pub mains: Option<f64>,
    /// The strongest first.
    pub strays: Vec<Stray>,
}

impl Frame {
    pub fn new(record: &ByAngle, range: Range<usize>, teeth: usize) -> Self {
        let (values, speed) = (&record.values[range.clone()], record.speed(&range));
        let bin = record.per_turn as f64 / values.len() as f64;
        let band = [1.0, record.highest_order];
        let all = lines(values, record.step(), band, PROMINENCE, MOST_LINES);
        let is_near = |line: &Line| is_near(line.frequency, bin);
        let is_harmonic = |line: &&Line| {
            let (place, miss) = (order(line), (line.frequency - line.frequency.round()).abs());
            let reach = (NEAR_TEETH_IN_BINS * bin + NEAR_TEETH * line.frequency).min(0.2);
            let is_taken = || all.iter().any(|it| order(it) == place && is_near(it));
            is_near(line) || (place.is_multiple_of(teeth) && miss < reach && !is_taken())
        };
        let (mut harmonics, mut others): (Vec<Line>, Vec<Line>) = all.iter().partition(is_harmonic);
        others.retain(|line| {
            let reach = SKIRT_IN_BINS * bin + SKIRT * line.frequency;
            !harmonics.iter().any(|harmonic| {
                harmonic.power > line.power && (harmonic.frequency - line.frequency).abs() < reach
            })
        });
        let mains = remove_hum(&mut others, speed, teeth as f64, bin);
        let mut loudest = [&harmonics[..], &others].concat();
        loudest.sort_by(|a, b| b.power.total_cmp(&a.power));
        remove_aliases(&mut others, &harmonics, record.sampling_order(speed), bin);
        let stray = |line: &Line, alternates: bool| Stray {
            order: line.frequency,
            frequency: line.frequency * speed,
            amplitude: line.power.sqrt(),
            prominence: line.prominence,
            envelope: envelope(values, record.per_turn, line.frequency),
            has_sidebands: alternates || has_sidebands(line, &others, teeth as f64, bin),
            alternates,
        };
        let mut strays: Vec<Stray> = others.iter().take(8).map(|it| stray(it, false)).collect();
        if let Some(line) = locked_chatter(&harmonics, teeth) {
            strays.push(stray(&line, true));
            strays.sort_by(|a, b| b.amplitude.total_cmp(&a.amplitude));
            harmonics.retain(|harmonic| !is_family(harmonic, &line, teeth));
        }
        let of_teeth = harmonics
            .iter()
            .map(order)
            .filter(|it| it.is_multiple_of(teeth));
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        Self {
            variance: values
                .iter()
                .map(|value| (value - mean).powi(2))
                .sum::<f64>()
                / values.len() as f64,
            forced: harmonics.first().map_or(0.0, |line| line.power.sqrt()),
            shows_teeth: harmonics.len() > 4
                || of_teeth.clone().count() > 1
                || of_teeth.clone().any(|it| it <= 3 * teeth),
            loudest: loudest.iter().take(12).map(|line| line.frequency).collect(),
            range,
            speed,
            bin,
            mains,
            strays,
        }
    }
}

fn order(harmonic: &Line) -> usize {
    harmonic.frequency.round() as usize
}

/// The means of the square and of the fourth power of the envelope of a tone at this `order`.
fn envelope(values: &[f64], per_turn: usize, order: f64) -> [f64; 2] {
    let length = ENVELOPE_TURNS * per_turn;
    let turn = |index: usize| Complex::cis(TAU * order * index as f64 / per_turn as f64);
    let kernel: Vec<Complex> = (0..length).map(|it| turn(it) * hann(it, length)).collect();
    let weigh = |window: &[f64]| window.iter().zip(&kernel).map(|(a, b)| b * a).sum();
    let each: Vec<Complex> = values
        .windows(length)
        .step_by(2 * per_turn)
        .map(weigh)
        .collect();
    // The windows start at one angle, so the harmonics add the same to all.
    let count = each.len().max(1) as f64;
    let forced = each.iter().sum::<Complex>() / count;
    let squares = each
        .iter()
        .map(|it| ((it - forced) / length as f64).norm_sqr());
    [1, 2].map(|power| {
        squares
            .clone()
            .map(|square| square.powi(power))
            .sum::<f64>()
            / count
    })
}

/// Whether a line at this `order` is a harmonic, among bins `bin` wide.
pub(super) fn is_near(order: f64, bin: f64) -> bool {
    (order - order.round()).abs() < NEAR_IN_BINS * bin + NEAR * order
}

/// Takes out the harmonics that lie beyond half the `sampling` order and were folded back, as they
/// are without a filter before the converter. Those just below that half show how loud they can be.
fn remove_aliases(lines: &mut Vec<Line>, harmonics: &[Line], sampling: f64, bin: f64) {
    let Some(high) = harmonics
        .iter()
        .find(|harmonic| harmonic.frequency > 0.25 * sampling)
    else {
        return;
    };
    lines.retain(|line| {
        let source = sampling - line.frequency;
        let is_folded = (source - source.round()).abs() < bin + SKIRT * source;
        !(is_folded && line.power < high.power)
    });
}

/// Takes the hum out of `lines`, and gives the frequency of the mains that make it. Some harmonic
/// of the mains lies near any high frequency, so those count only beside a low one as loud, and
/// only without sidebands.
fn remove_hum(lines: &mut Vec<Line>, speed: f64, teeth: f64, bin: f64) -> Option<f64> {
    let harmonic = |line: &Line, mains: f64| {
        let frequency = line.frequency * speed;
        let number = (frequency / mains).round();
        let is_near =
            (frequency - number * mains).abs() < MAINS_STRAY * frequency + 0.3 * bin * speed;
        (is_near && (1.0..=HIGHEST_HUM).contains(&number)).then_some(number)
    };
    let (loudest, mains) = lines.iter().find_map(|line| {
        let is_low = |mains: &f64| harmonic(line, *mains).is_some_and(|number| number <= 3.0);
        Some((line.power, MAINS.into_iter().find(is_low)?))
    })?;
    let is_clear = |line: &Line| harmonic(line, mains).is_none() || line.power > 4.0 * loudest;
    let clear: Vec<Line> = lines.iter().copied().filter(is_clear).collect();
    lines.retain(|line| {
        is_clear(line)
            || (harmonic(line, mains) > Some(3.0) && has_sidebands(line, &clear, teeth, bin))
    });
    Some(mains)
}

/// Whether another line lies one or two tooth frequencies from `line`, or from its mirror image.
fn has_sidebands(line: &Line, others: &[Line], teeth: f64, bin: f64) -> bool {
    others.iter().any(|other| {
        let apart = (other.frequency - line.frequency).abs();
        let is_near = |gap: f64| (gap - (gap / teeth).round() * teeth).abs() < 0.6 * bin;
        other.prominence > 2.0 * PROMINENCE
            && (3.0 * bin..2.5 * teeth).contains(&apart)
            && (is_near(apart) || is_near(other.frequency + line.frequency))
    })
}

/// Whether two harmonics are sidebands of each other, or of each other's mirror image.
fn is_family(a: &Line, b: &Line, teeth: usize) -> bool {
    let is_apart = |gap: usize| gap.is_multiple_of(teeth);
    is_apart(order(a).abs_diff(order(b))) || is_apart(order(a) + order(b))
}

/// The line of chatter that lies on a harmonic of the spindle. With an even number of teeth, a
/// vibration that repeats with every second tooth always does.
///
/// Runout also forces a vibration there, and a mode may amplify that. But only once teeth miss the
/// work is the whole family, far from any mode, about as large as the teeth's harmonics beside it.
fn locked_chatter(harmonics: &[Line], teeth: usize) -> Option<Line> {
    let of_teeth = |line: &&Line| order(line).is_multiple_of(teeth);
    // The lowest harmonics are also those of unbalance and misalignment.
    let mut others = harmonics
        .iter()
        .filter(|harmonic| !of_teeth(harmonic) && order(harmonic) > 2);
    let strongest = *others.next()?;
    let kind = usize::from(!(2 * order(&strongest)).is_multiple_of(teeth));
    // An insert that stands out raises every harmonic alike.
    // Chatter has overtones, though.
    let mut rivals = others.filter(|it| !is_family(it, &strongest, teeth));
    let rival = rivals.find(|it| order(it) % teeth != 2 * order(&strongest) % teeth);
    let stands_out = rival.is_none_or(|rival| strongest.power > 9.0 * rival.power);

    let power = |wanted: usize| {
        Some(
            harmonics
                .iter()
                .find(|harmonic| order(harmonic) == wanted)?
                .power,
        )
    };
    let family = harmonics
        .iter()
        .filter(|harmonic| order(harmonic) % teeth == order(&strongest) % teeth);
    let ratios = family.filter_map(|line| {
        let below = order(line) / teeth * teeth;
        Some((line.power / (power(below)? * power(below + teeth)?).sqrt()).sqrt())
    });
    let ratios: Vec<f64> = ratios.collect();
    let is_broad = ratios.len() > kind && median(ratios) > MAX_RUNOUT_RATIO[kind];
    let unseen = strongest.power * PROMINENCE / strongest.prominence;
    let largest = harmonics
        .iter()
        .find(of_teeth)
        .map_or(unseen, |it| it.power);
    let drowns = strongest.power > MAX_RUNOUT_PEAK[kind].powi(2) * largest;
    // With two teeth there is no other family to tell runout by.
    let least = match kind {
        0 if teeth > 2 => 0.1,
        0 => 0.5,
        _ => 1.0,
    };
    (strongest.power > least * largest && stands_out && (is_broad || drowns)).then_some(strongest)
}
