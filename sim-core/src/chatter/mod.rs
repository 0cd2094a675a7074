//! Tells from the sound, the acceleration or the force of a real cut whether it chatters.
//!
//! The loop's [`verdict`](crate::verdict) taps a cut and measures how fast the vibration grows. A
//! recording can only show whether a vibration that does not repeat with the spindle has grown.
//! Both find that vibration with [`harmonics`].
//!
//! 1. The spindle's speed is followed through the record, which is then taken again at equal
//!    steps of its angle.
//! 2. The lines of each stretch are sorted into harmonics, mains hum and other tones.
//! 3. A tone that lasts, and is large beside the strongest harmonic, is chatter.

mod angle;
mod episode;
mod frame;
mod spectrogram;
mod speed;

use std::f64::consts::TAU;

pub use episode::{WITH_SIDEBANDS, WITHOUT_SIDEBANDS};
pub use spectrogram::Spectrogram;

use self::angle::ByAngle;
use self::episode::{Episode, LASTING, SHARP};
use self::frame::Frame;
use self::speed::SpeedGrid;
use crate::harmonics;
use crate::linalg::Complex;
use crate::spectrum::hann;
use crate::statistics::median;
use crate::verdict::Verdict;

/// How far the true speed may be from the nominal one.
pub const SPEED_TOLERANCE: f64 = 0.05;
/// The fewest turns in a record.
pub const MIN_TURNS: f64 = 8.0;
/// The most samples in a turn.
pub const MAX_SAMPLES_PER_TURN: f64 = 200_000.0;
/// A wide search, then one on the record that it has steadied.
const SPEED_GRIDS: [SpeedGrid; 2] = [
    SpeedGrid {
        tolerance: SPEED_TOLERANCE,
        steadiness: 6e-4,
    },
    SpeedGrid {
        tolerance: 4e-3,
        steadiness: 1.5e-4,
    },
];
/// The least turns and seconds of the stretches from which the speed is found. Tones are judged
/// in stretches twice as long.
const STRETCH: (f64, f64) = (16.0, 0.1);
/// The evidence from which a speed counts as found: one clear harmonic of the teeth gives this.
const LEAST_EVIDENCE: f64 = 4.0;
/// From this share of the size of chatter, a tone without sidebands leaves the verdict open.
const DOUBTFUL: f64 = 0.6;

/// Why a record cannot be judged.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Unfit {
    /// A setting or a sample is zero, negative or not finite where it may not be.
    #[error("the speed, the teeth and the sample rate must be positive, and every sample finite")]
    Invalid,
    /// It has only so many turns.
    #[error("the record holds {0:.1} turns of the spindle, and at least {MIN_TURNS} are needed")]
    TooShort(f64),
    /// A tooth period has only so many samples.
    #[error("a tooth period spans {0:.1} samples, and at least 2.5 are needed")]
    TooSlow(f64),
    /// A turn has so many samples.
    #[error("a turn spans {0:.0} samples, and the limit is {MAX_SAMPLES_PER_TURN}")]
    TooFast(f64),
    /// The caller said to stop.
    #[error("interrupted")]
    Interrupted,
}

/// The loudest lasting tone that is neither a harmonic of the spindle nor hum.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Tone {
    /// In Hz.
    pub frequency: f64,
    /// Its amplitude over that of the strongest harmonic; infinite if none shows.
    pub ratio: f64,
    /// When it reached a quarter of its size, and when it was last seen, in s from the start.
    pub span: (f64, f64),
    /// Whether the teeth modulate it, as they do chatter but not the noise of a pump.
    pub has_sidebands: bool,
    /// Whether it lies on a harmonic of the spindle, where large runout looks much the same.
    pub alternates: bool,
}

/// What a record shows.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Judgement {
    /// Whether the cut chatters.
    pub verdict: Verdict,
    /// The tone that the verdict rests on. A stable cut may have a small one.
    pub tone: Option<Tone>,
    /// The spindle's true speed while it cuts, in rad/s; `None` if the record does not show it.
    pub speed: Option<f64>,
    /// The lowest and the highest speed during the cut, in rad/s.
    pub speed_range: (f64, f64),
    /// A speed beyond the tolerance whose harmonics the lines seem to be, in rad/s.
    pub other_speed: Option<f64>,
    /// When the tool cuts, in s from the start.
    pub cutting: (f64, f64),
    /// The frequency of the mains, if they hum, in Hz.
    pub mains: Option<f64>,
    /// A loud tone that was left out because it sounds with the tool in the air too, in Hz.
    pub machine_tone: Option<f64>,
    /// The time and the signal at each passing of a tooth.
    pub once_per_tooth: Vec<(f64, f64)>,
}

/// Judges `signal` from a cutter with so many `teeth` at about the `nominal` speed in rad/s.
/// `go_on` is told the share of the work that is done, and returns whether to carry on.
pub fn judge(
    signal: &[f64],
    sample_period: f64,
    (nominal, teeth): (f64, usize),
    go_on: &dyn Fn(f64) -> bool,
) -> Result<Judgement, Unfit> {
    let nominal = nominal / TAU;
    let turns = check(signal, nominal * sample_period, teeth)?;
    let stretch = STRETCH.0.max(STRETCH.1 * nominal);
    // A short record still gets several stretches, in which a ringing can be seen to die.
    let judged = (2.0 * stretch).min((turns / 2.0).max(STRETCH.0)) as usize;

    let mut record = ByAngle::new(signal, sample_period, &[(0.0, nominal)], teeth);
    let mut evidence = None;
    for (done, search) in (0..).zip(SPEED_GRIDS) {
        let go_on = |share: f64| go_on((f64::from(done) + share) / 3.0);
        let track = search.track(&record, (teeth, stretch as usize), &go_on);
        let track = track.ok_or(Unfit::Interrupted)?;
        record = ByAngle::new(signal, sample_period, &track.speeds, teeth);
        evidence.get_or_insert(track.evidence);
    }
    let ranges = record.frames(judged);
    let frames = ranges.iter().enumerate().map(|(done, range)| {
        go_on((2.0 + done as f64 / ranges.len() as f64) / 3.0)
            .then(|| Frame::new(&record, range.clone(), teeth))
    });
    let frames = frames.collect::<Option<_>>().ok_or(Unfit::Interrupted)?;
    let is_found = evidence.is_some_and(|evidence| evidence >= LEAST_EVIDENCE);
    Ok(conclude(&record, frames, teeth, is_found))
}

/// The turns in a record of which each sample is this `share` of a turn.
fn check(signal: &[f64], share: f64, teeth: usize) -> Result<f64, Unfit> {
    let (turns, per_tooth) = (signal.len() as f64 * share, (share * teeth as f64).recip());
    match () {
        _ if !(per_tooth.is_normal() && per_tooth > 0.0) => Err(Unfit::Invalid),
        _ if !signal.iter().all(|value| value.abs() < 1e150) => Err(Unfit::Invalid),
        _ if per_tooth < 2.5 => Err(Unfit::TooSlow(per_tooth)),
        _ if turns < MIN_TURNS || signal.len() < 100 => Err(Unfit::TooShort(turns)),
        _ if share.recip() > MAX_SAMPLES_PER_TURN => Err(Unfit::TooFast(share.recip())),
        _ => Ok(turns),
    }
}

fn conclude(record: &ByAngle, mut frames: Vec<Frame>, teeth: usize, is_found: bool) -> Judgement {
    let forced = episode::forced(&frames);
    let machine_tone = episode::remove_machine_noise(&mut frames, forced);
    let episode = episode::worst(&frames, forced);
    let severity = episode
        .as_ref()
        .map_or(0.0, |episode| episode.severity(forced));
    let chatters = episode.as_ref().filter(|_| severity >= 1.0);

    let is_cutting = |&index: &usize| {
        frames[index].forced >= 0.3 * forced
            || chatters.is_some_and(|it| it.frames.contains(&index))
    };
    let cutting: Vec<&Frame> = (0..frames.len())
        .filter(is_cutting)
        .map(|it| &frames[it])
        .collect();
    let mostly = |holds: &dyn Fn(&Frame) -> bool| {
        2 * cutting.iter().filter(|frame| holds(frame)).count() >= cutting.len()
    };
    let speeds: Vec<f64> = cutting.iter().map(|frame| TAU * frame.speed).collect();
    let middle = cutting[cutting.len() / 2];
    let has_sidebands = (episode.as_ref()).is_some_and(Episode::has_sidebands);
    let shows_teeth = mostly(&|frame| frame.shows_teeth);
    let is_found = is_found && (shows_teeth || (has_sidebands && chatters.is_some()));
    let doubtful = !is_found || chatters.is_some();
    let other_speed = doubtful
        .then(|| other_speed(record, middle, teeth))
        .flatten();
    // Chatter can drown the harmonics, but then it is most of the signal.
    let drowns = chatters.is_some_and(|episode| {
        let variance = median(frames[episode.frames.clone()].iter().map(|it| it.variance));
        episode.amplitude().powi(2) > variance
    });
    // The force in a slot with four teeth is constant, and may leave no harmonic at all. A mode
    // that rings without ever making a sharp tone then shows a cut that does not chatter.
    let mut strays = frames.iter().flat_map(|frame| &frame.strays);
    let has_tones = machine_tone.is_some() || strays.any(|it| it.prominence > 2.0 * SHARP[1]);
    let only_rings = episode.is_some() && severity == 0.0 && !has_tones;
    let verdict = match () {
        _ if other_speed.is_some() || !(is_found || drowns || only_rings) => Verdict::Undecided,
        _ if severity >= 1.0 => Verdict::Chatter,
        _ if severity >= DOUBTFUL && !has_sidebands => Verdict::Undecided,
        _ => Verdict::Stable,
    };
    let per_tooth = record
        .values
        .iter()
        .enumerate()
        .step_by(record.per_turn / teeth);
    Judgement {
        verdict,
        tone: episode.as_ref().map(|episode| Tone {
            frequency: episode.frequency(),
            ratio: episode.amplitude() / forced,
            span: (
                onset(record, &frames, episode),
                end_of(record, &frames, episode.frames.end - 1),
            ),
            has_sidebands,
            alternates: episode.mostly(|tone| tone.alternates),
        }),
        speed: (is_found && other_speed.is_none()).then(|| median(speeds.clone())),
        speed_range: (
            speeds.iter().copied().fold(f64::INFINITY, f64::min),
            speeds.iter().copied().fold(0.0, f64::max),
        ),
        other_speed,
        cutting: (
            record.time(cutting[0].range.start),
            record.time(cutting[cutting.len() - 1].range.end),
        ),
        mains: middle
            .mains
            .filter(|_| mostly(&|frame| frame.mains == middle.mains)),
        machine_tone,
        once_per_tooth: per_tooth
            .map(|(index, value)| (record.time(index), *value))
            .collect(),
    }
}

/// The speed in rad/s of another comb in `frame`, if that has nearly all the loud lines and
/// starts with the teeth's own.
fn other_speed(record: &ByAngle, frame: &Frame, teeth: usize) -> Option<f64> {
    // Chatter that repeats every few teeth makes a comb too, but beside the teeth's own.
    let is_of_teeth = |it: &f64| frame::is_near(*it, frame.bin) && it.round() as usize == teeth;
    (!frame.loudest.iter().any(is_of_teeth)).then_some(())?;
    let values = &record.values[frame.range.clone()];
    let comb = harmonics::true_frequency(values, record.step(), 1.0, teeth, 0.4)?;
    let orders = frame.loudest.iter().map(|order| order / comb.frequency);
    let on_comb: Vec<f64> = orders.filter(|it| frame::is_near(*it, frame.bin)).collect();
    let has = |multiple: usize| {
        on_comb
            .iter()
            .any(|it| it.round() as usize == multiple * teeth)
    };
    let fits = on_comb.len() >= 4 && 5 * on_comb.len() >= 4 * frame.loudest.len();
    (fits && has(1) && (has(2) || has(3)) && (comb.frequency - 1.0).abs() > 0.03)
        .then_some(TAU * frame.speed * comb.frequency)
}

/// The middle of a frame in s, or the end of the record if it is the last.
fn end_of(record: &ByAngle, frames: &[Frame], index: usize) -> f64 {
    let range = &frames[index].range;
    record.time(match index + 1 == frames.len() {
        true => range.end,
        false => range.start + range.len() / 2,
    })
}

/// When the tone of `episode` first reached a quarter of its size, in s.
fn onset(record: &ByAngle, frames: &[Frame], episode: &Episode) -> f64 {
    let least = 0.25 * episode.amplitude();
    let within = episode
        .tones
        .iter()
        .position(|tone| tone.amplitude >= least)
        .unwrap_or(0);
    let (mut first, mut tone) = (episode.numbers[within], episode.tones[within]);
    // The episode may be only the loud part of a longer one, which may have gaps.
    while let Some(earlier) = (first.saturating_sub(LASTING)..first)
        .rev()
        .find_map(|index| {
            let is_same = |order: f64| (order / tone.order - 1.0).abs() < 0.04;
            let mut strays = frames[index].strays.iter();
            Some((
                index,
                *strays.find(|it| it.amplitude >= least && is_same(it.order))?,
            ))
        })
    {
        (first, tone) = earlier;
    }
    let range = &frames[first].range;
    let values = &record.values[range.clone()];
    let rest = match tone.alternates {
        true => values.to_vec(),
        false => harmonics::separate(values, record.step(), 1.0).rest,
    };
    let length = 4 * record.per_turn;
    let is_loud = |start: &usize| {
        let terms = rest[*start..][..length]
            .iter()
            .enumerate()
            .map(|(index, value)| {
                Complex::cis(TAU * tone.order * record.step() * index as f64)
                    * value
                    * hann(index, length)
            });
        2.0 * terms.sum::<Complex>().norm() / length as f64 >= least
    };
    let mut starts = (0..rest.len().saturating_sub(length)).step_by(record.per_turn);
    match starts.find(is_loud) {
        Some(0) if first == 0 => 0.0,
        Some(start) => record.time(range.start + start + length / 2),
        None => record.time(range.start + range.len() / 2),
    }
}

/// The speeds in rad/s, nearest to `speed` first, at which a whole number of waves of `frequency`
/// Hz fits between two teeth. The chip's thickness then hardly varies, so they lie near the tops of
/// the lobes.
pub fn better_speeds(frequency: f64, speed: f64, teeth: usize) -> Vec<f64> {
    let for_waves = |waves: f64| TAU * frequency / (waves * teeth as f64);
    let below = (for_waves(1.0) / speed).floor();
    let waves = [below, below + 1.0, below - 1.0, below + 2.0].into_iter();
    let mut speeds: Vec<f64> = waves.filter(|it| *it >= 1.0).map(for_waves).collect();
    speeds.sort_by(|a, b| (a / speed).ln().abs().total_cmp(&(b / speed).ln().abs()));
    speeds
}

#[cfg(test)]
mod tests;
