//! Finds the stretch of a record in which a tone that is no harmonic lasts.

use std::ops::Range;

use super::frame::{Frame, Stray};
use crate::statistics::median;

/// The size of a tone, over that of the strongest harmonic, from which it is chatter: if the teeth
/// modulate it, and if they do not.
pub const WITH_SIDEBANDS: f64 = 0.05;
/// See [`WITH_SIDEBANDS`].
pub const WITHOUT_SIDEBANDS: f64 = 0.5;
/// The same for a tone that swells and fades, with or without sidebands. The rubbing of a stable cut
/// rings a mode in that way, whereas chatter grows until the teeth leave the work, and then stays.
const UNSTEADY: [f64; 2] = [0.7, 2.0];
/// The least prominence of a tone: over a long time, and over a short one. The hump of a mode that
/// only rings has peaks that come near these.
pub(super) const SHARP: [f64; 2] = [40.0, 350.0];
/// The greatest kurtosis of a level envelope.
const LEVEL: f64 = 1.5;
/// From this size, a tone with sidebands need not be sharp: violent chatter is irregular.
const VIOLENT: f64 = 4.0;
/// The fewest frames that a tone must last. Five span two frames' length.
pub(super) const LASTING: usize = 5;
/// The most frames in a row that may lack it.
const GAP: usize = 4;
/// The most by which a tone's frequency moves from frame to frame. A spindle that starts or stops
/// whines with a faster glide.
const GLIDE: f64 = 0.04;
/// Harmonics below this share of their largest size show that the tool is in the air.
const IN_AIR: f64 = 0.15;

/// Frames that share a tone. A few between them may lack it, as when it passes a harmonic.
pub(super) struct Episode {
    pub frames: Range<usize>,
    /// The tone in each that has it, and that frame's number.
    pub tones: Vec<Stray>,
    pub numbers: Vec<usize>,
    /// The width of a bin, in orders.
    bin: f64,
}

impl Episode {
    /// The size that the tone keeps for a good part of the time.
    pub fn amplitude(&self) -> f64 {
        let mut sizes: Vec<f64> = self.tones.iter().map(|tone| tone.amplitude).collect();
        sizes.sort_by(|a, b| b.total_cmp(a));
        sizes[sizes.len() / 3]
    }

    /// The tones of the frames in which it has developed.
    fn loud(&self) -> impl Iterator<Item = &Stray> + Clone {
        let least = 0.5 * self.amplitude();
        self.tones
            .iter()
            .filter(move |tone| tone.amplitude >= least)
    }

    pub fn frequency(&self) -> f64 {
        median(self.loud().map(|tone| tone.frequency))
    }

    pub fn mostly(&self, holds: impl Fn(&Stray) -> bool) -> bool {
        2 * self.loud().filter(|tone| holds(tone)).count() >= self.loud().count()
    }

    /// Faint sidebands show only now and then.
    pub fn has_sidebands(&self) -> bool {
        3 * self.loud().filter(|tone| tone.has_sidebands).count() >= self.loud().count()
    }

    /// Its size over that from which it is chatter, beside harmonics of the size `forced`.
    pub fn severity(&self, forced: f64) -> f64 {
        let ratio = self.amplitude() / forced.max(f64::MIN_POSITIVE);
        let has_sidebands = self.has_sidebands();
        let sharp = (SHARP[0] * (1.0 + 40.0 / self.tones.len() as f64)).min(SHARP[1]);
        let is_level = self.is_level();
        let is_tone = is_level
            || self.mostly(|tone| tone.prominence > sharp)
            || (has_sidebands && ratio > VIOLENT);
        let threshold = match (is_level || self.is_steady(), has_sidebands) {
            (true, true) => WITH_SIDEBANDS,
            (true, false) => WITHOUT_SIDEBANDS,
            (false, true) => UNSTEADY[0],
            (false, false) => UNSTEADY[1],
        };
        if is_tone { ratio / threshold } else { 0.0 }
    }

    /// Whether its envelope keeps its level, however its phase strays. The envelope's kurtosis is
    /// then near 1, whereas that of a mode which is rung at random is 2.
    fn is_level(&self) -> bool {
        let count = self.loud().count() as f64;
        let mean = |power: usize| self.loud().map(|it| it.envelope[power]).sum::<f64>() / count;
        // Few frames can look level by chance.
        let most = (1.1 + 0.025 * count).min(LEVEL);
        // Over a long time the level may drift, so there each frame is taken by itself.
        let own = self
            .loud()
            .map(|it| it.envelope[1] / it.envelope[0].powi(2));
        mean(1) < most * mean(0).powi(2) || (most == LEVEL && median(own) < LEVEL)
    }

    fn is_steady(&self) -> bool {
        // Frames that are two apart overlap by half, and have little noise in common.
        let pairs = || self.tones.iter().zip(self.tones.iter().skip(2));
        let rises: Vec<f64> = pairs()
            .map(|(a, b)| (b.amplitude / a.amplitude).ln())
            .collect();
        // Chatter that is still growing does so evenly.
        let growth = median(rises.clone()).max(0.0);
        let swell = rises.iter().map(|rise| (rise - growth).abs());
        let jitter = pairs().map(|(a, b)| (a.order - b.order).abs() - GLIDE / 10.0 * a.order);
        median(swell) < 0.18 && median(jitter) < 0.3 * self.bin
    }

    /// Whether it is only the ringing after a knock, such as the tool's entry.
    fn dies(&self, frames: &[Frame]) -> bool {
        let loudest = (0..self.tones.len())
            .max_by(|&a, &b| self.tones[a].amplitude.total_cmp(&self.tones[b].amplitude));
        let loudest = loudest.unwrap_or(0);
        let (peak, forced) = (
            self.tones[loudest].amplitude,
            frames[self.numbers[loudest]].forced,
        );
        let after = self.tones[loudest..]
            .iter()
            .zip(self.numbers[loudest..].iter().map(|it| &frames[*it]));
        let cutting: Vec<f64> = (after.take_while(|(_, frame)| frame.forced >= 0.7 * forced))
            .map(|(tone, _)| tone.amplitude)
            .collect();
        let falls = cutting
            .windows(2)
            .all(|pair| pair[1] < 0.97 * pair[0] || pair[1] < 0.3 * peak);
        loudest < LASTING && falls && cutting.last().is_some_and(|last| *last < 0.5 * peak)
    }
}

/// The size of the strongest harmonic while the tool cuts.
pub(super) fn forced(frames: &[Frame]) -> f64 {
    let sizes: Vec<f64> = frames.iter().map(|frame| frame.forced).collect();
    let steady = sizes.windows(LASTING.min(sizes.len()));
    steady.map(|it| median(it.to_vec())).fold(0.0, f64::max)
}

/// Takes out the tones that the machine also makes before or after the cut, and gives the
/// frequency of the loudest in Hz.
pub(super) fn remove_machine_noise(frames: &mut [Frame], forced: f64) -> Option<f64> {
    let in_air = |frame: &&Frame| frame.forced < IN_AIR * forced;
    let before = frames.iter().take_while(in_air);
    let idle: Vec<&Frame> = before
        .chain(frames.iter().rev().take_while(in_air))
        .collect();
    let same = |a: &Stray, b: &Stray, frame: &Frame| {
        (a.frequency - b.frequency).abs() < 1.5 * frame.bin * frame.speed + 3e-3 * a.frequency
            && a.amplitude < 2.0 * b.amplitude
    };
    let is_steady = |tone: &&Stray| {
        let heard =
            (idle.iter()).filter(|frame| frame.strays.iter().any(|stray| same(tone, stray, frame)));
        10 * heard.count() >= 7 * idle.len()
    };
    let steady = idle.first()?.strays.iter().filter(is_steady);
    let steady: Vec<Stray> = steady.filter(|it| !it.has_sidebands).copied().collect();
    for frame in frames {
        let mut strays = std::mem::take(&mut frame.strays);
        strays.retain(|tone| !steady.iter().any(|noise| same(tone, noise, frame)));
        frame.strays = strays;
    }
    let loudest = steady
        .first()
        .filter(|it| it.amplitude > 0.5 * WITHOUT_SIDEBANDS * forced);
    loudest.map(|tone| tone.frequency)
}

/// The lasting episode that is nearest to being chatter, or furthest beyond it.
pub(super) fn worst(frames: &[Frame], forced: f64) -> Option<Episode> {
    // A faint beginning must not outweigh a loud end, so the louder parts are episodes too.
    let floors = [0.0, WITH_SIDEBANDS, WITHOUT_SIDEBANDS, VIOLENT];
    let all = floors
        .into_iter()
        .flat_map(|floor| episodes(frames, floor * forced));
    let lasts = |episode: &Episode| {
        let length = episode.tones.len();
        // Chatter may only just have begun when the record ends.
        let grows_to_the_end = episode.frames.end == frames.len()
            && length >= 3
            && episode.has_sidebands()
            && episode.tones.is_sorted_by(|a, b| a.amplitude < b.amplitude);
        // Runout that a mode amplifies can pass for an alternation now and then.
        let lasting = LASTING
            * if episode.mostly(|tone| tone.alternates) {
                4
            } else {
                1
            };
        (length >= lasting || 2 * length > frames.len() || grows_to_the_end)
            && !episode.dies(frames)
    };
    (all.filter(lasts)).max_by(|a, b| a.severity(forced).total_cmp(&b.severity(forced)))
}

/// Follows each frame's loudest tone for as long as it stays above `floor`.
fn episodes(frames: &[Frame], floor: f64) -> Vec<Episode> {
    let (mut episodes, mut start) = (Vec::new(), 0);
    while let Some(frame) = frames.get(start) {
        let first = frame.strays.first().filter(|it| it.amplitude > floor);
        let (mut next, mut found) = (first.map(|tone| (start, *tone)), Vec::new());
        while let Some((number, last)) = next {
            found.push((number, last));
            let mut later = frames.iter().enumerate().skip(number + 1).take(GAP + 1);
            next = later.find_map(|(number, frame)| {
                let least = floor.max(0.4 * frame.strays.first()?.amplitude);
                let mut loud = frame.strays.iter().filter(|tone| tone.amplitude > least);
                let tone =
                    loud.find(|tone| (tone.frequency / last.frequency - 1.0).abs() < GLIDE)?;
                Some((number, *tone))
            });
        }
        let (numbers, tones): (Vec<usize>, Vec<Stray>) = found.into_iter().unzip();
        let frames = start..numbers.last().unwrap_or(&start) + 1;
        // A few scattered lines must not hide a tone that starts among them.
        if 2 * tones.len() <= frames.len() || tones.len() < 3.min(frames.end) {
            start += 1;
            continue;
        }
        start = frames.end;
        episodes.push(Episode {
            frames,
            tones,
            numbers,
            bin: frame.bin,
        });
    }
    episodes
}
