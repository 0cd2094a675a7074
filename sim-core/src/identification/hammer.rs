//! Hammer tests: finding the hits, judging them and averaging the good ones.

use std::ops::Range;

use super::{Averager, FrequencyResponse};
use crate::least_squares::energy;
use crate::statistics::{argmax, median, spread, variance};

/// A hit reaches this share of the hardest one.
const HIT: f64 = 0.1;
/// A later pulse of this share of its hit is a bounce.
const BOUNCE: f64 = 0.05;
/// No hand strikes again within this time, s.
const QUICKEST_HAND: f64 = 0.15;
/// This many samples at a channel's extreme are a clipped signal.
const CLIPPED_SAMPLES: usize = 3;
/// A response that ends above this share of its start gets a window that takes it there.
const DECAYED: f64 = 0.01;

/// Why a hit should not be averaged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    /// The hammer struck again.
    DoubleHit,
    /// The force or the response was clipped.
    Overload,
    /// The record starts during the pulse, or the response is cut off much sooner than the others.
    CutShort,
}

/// One blow of the hammer.
#[derive(Debug, Clone, PartialEq)]
pub struct Hit {
    /// Its samples: from just before the pulse until the next hit or the end of the record.
    pub samples: Range<usize>,
    /// The sample of the greatest force.
    pub peak: usize,
    /// That force, in the record's unit and with its sign.
    pub force: f64,
    /// What is wrong with it.
    pub flaw: Option<Flaw>,
    /// How many of its samples can hold force.
    contact: usize,
}

/// A record of the hammer's force and one response, with its hits.
#[derive(Debug, Clone)]
pub struct Record<'a> {
    force: &'a [f64],
    motion: &'a [f64],
    offsets: (f64, f64),
    /// The response's root mean square before the first hit.
    noise: f64,
    /// The hits, in order. None are found in a force that is not mostly quiet.
    pub hits: Vec<Hit>,
}

/// How the hits of a test are cut out. Curves that are fitted together need the same framing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Framing {
    /// Samples in a block.
    pub length: usize,
    /// The exponential window's decay over one sample; zero for none.
    pub decay: f64,
}

impl<'a> Record<'a> {
    /// Finds and judges the hits in two finite signals sampled together at `sample_rate` Hz.
    pub fn new(force: &'a [f64], motion: &'a [f64], sample_rate: f64) -> Self {
        let length = force.len().min(motion.len());
        let (force, motion) = (&force[..length], &motion[..length]);
        let offsets = (
            median(force.iter().copied()),
            median(motion.iter().copied()),
        );
        let mut hits = find_hits(force, offsets.0, sample_rate);
        let usual = median(hits.iter().map(|hit| hit.samples.len() as f64));
        let limits = [force, motion].map(|signal| {
            let extreme = |pick: fn(f64, f64) -> f64| signal.iter().copied().reduce(pick);
            [extreme(f64::min), extreme(f64::max)]
        });
        for hit in &mut hits {
            let clipped = |signal: &[f64], limit: Option<f64>| {
                signal[hit.samples.clone()]
                    .iter()
                    .filter(|&&value| Some(value) == limit)
                    .count()
                    >= CLIPPED_SAMPLES
            };
            // A hammer only pushes, so its other extreme is the resting level.
            if clipped(force, limits[0][usize::from(hit.force > 0.0)])
                || limits[1].iter().any(|&limit| clipped(motion, limit))
            {
                hit.flaw = Some(Flaw::Overload);
            } else if (hit.samples.len() as f64) < 0.5 * usual {
                hit.flaw = hit.flaw.or(Some(Flaw::CutShort));
            }
        }
        let quiet = hits
            .first()
            .map_or(0, |hit| (hit.samples.start + hit.peak) / 2);
        let noise = variance(&motion[..quiet]).sqrt();
        Self {
            force,
            motion,
            offsets,
            noise,
            hits,
        }
    }

    /// The hits without a flaw.
    pub fn good_hits(&self) -> impl Iterator<Item = &Hit> {
        self.hits.iter().filter(|hit| hit.flaw.is_none())
    }

    /// The response's root mean square in each of `parts` equal parts of `samples`.
    fn envelope(&self, samples: Range<usize>, parts: usize) -> Vec<f64> {
        let signal: Vec<f64> = self.motion[samples]
            .iter()
            .map(|value| value - self.offsets.1)
            .collect();
        let parts = signal.chunks_exact((signal.len() / parts).max(1));
        parts
            .map(|part| (energy(part) / part.len() as f64).sqrt())
            .collect()
    }
}

impl Framing {
    /// The framing for the good hits of `records`, with blocks of at most `longest` samples;
    /// `None` if there is no good hit.
    ///
    /// A block ends well after the response has sunk into the noise, since more would only add
    /// noise. A response that still rings at the end gets an exponential window.
    pub fn choose(records: &[&Record], longest: usize) -> Option<Self> {
        const PARTS: usize = 32;
        let hits = || {
            records
                .iter()
                .flat_map(|record| record.good_hits().map(move |hit| (record, hit)))
        };
        let room = hits()
            .map(|(_, hit)| hit.samples.len())
            .min()?
            .min(longest)
            .max(2);
        let (mut ringing, mut remains) = (0, Vec::new());
        for (record, hit) in hits() {
            let end = hit.samples.end.min(hit.samples.start + room);
            let envelope = record.envelope(hit.samples.start..end, PARTS);
            let loud = 2.0 * record.noise;
            let last = envelope.iter().rposition(|&level| level > loud);
            ringing = ringing.max(last.map_or(room, |last| (last + 1) * room / PARTS));
            let highest = envelope.iter().copied().fold(0.0, f64::max);
            let tail = envelope.last().filter(|&&level| level > loud);
            remains.push(tail.map_or(0.0, |level| level / highest));
        }
        let length = (2 * ringing).max(4096).min(room);
        let decay = (median(remains) / DECAYED).max(1.0).ln() / length as f64;
        Some(Self { length, decay })
    }

    /// H1 over the good hits of `records`, and the frequency in Hz up to which they excite.
    pub fn average(&self, records: &[&Record], sample_rate: f64) -> (FrequencyResponse, f64) {
        let mut averager = Averager::new(self.length, sample_rate);
        for record in records {
            for hit in record.good_hits() {
                let block = |signal: &[f64], offset: f64, length: usize| -> Vec<f64> {
                    let samples = signal[hit.samples.clone()].iter().take(length).enumerate();
                    samples
                        .map(|(i, value)| (value - offset) * (-self.decay * i as f64).exp())
                        .collect()
                };
                // After the contact the force channel holds only noise.
                let force = block(record.force, record.offsets.0, hit.contact);
                averager.add(&force, &block(record.motion, record.offsets.1, self.length));
            }
        }
        let response = FrequencyResponse {
            window_decay: self.decay * sample_rate,
            ..averager.response()
        };
        (response, averager.excited_up_to())
    }
}

/// A stretch of force above the noise.
struct Pulse {
    samples: Range<usize>,
    peak: usize,
}

fn find_hits(force: &[f64], offset: f64, sample_rate: f64) -> Vec<Hit> {
    let Some(hardest) = force.get(argmax(force.iter().map(|value| (value - offset).abs()))) else {
        return Vec::new();
    };
    let hardest = hardest - offset;
    let push = |sample: usize| (force[sample] - offset) * hardest.signum();
    let noise = 6.0 * spread(force);
    let threshold = noise.max(0.2 * HIT * hardest.abs());
    let mut pulses: Vec<Pulse> = Vec::new();
    for sample in (0..force.len()).filter(|&sample| push(sample) > threshold) {
        match pulses
            .last_mut()
            .filter(|pulse| pulse.samples.end == sample)
        {
            Some(pulse) => {
                pulse.samples.end += 1;
                if push(sample) > push(pulse.peak) {
                    pulse.peak = sample;
                }
            }
            None => pulses.push(Pulse {
                samples: sample..sample + 1,
                peak: sample,
            }),
        }
    }
    if 5 * pulses
        .iter()
        .map(|pulse| pulse.samples.len())
        .sum::<usize>()
        > force.len()
    {
        return Vec::new();
    }
    let is_blow = |pulse: &Pulse| push(pulse.peak) >= (HIT * hardest.abs()).max(2.0 * noise);
    let blows: Vec<usize> = pulses
        .iter()
        .filter(|pulse| is_blow(pulse))
        .map(|pulse| pulse.peak)
        .chain([force.len()])
        .collect();
    let longest_pause = blows
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .max()
        .unwrap_or(0);
    let same_hit = ((QUICKEST_HAND * sample_rate) as usize).min(longest_pause / 4);

    let mut hits: Vec<Hit> = Vec::new();
    let mut width = 0;
    for pulse in &pulses {
        let height = push(pulse.peak);
        match hits.last_mut() {
            Some(hit) if pulse.peak - hit.peak <= same_hit || !is_blow(pulse) => {
                // An anti-aliasing filter rings just after the pulse, and that is no bounce.
                let least = if pulse.peak - hit.peak < 2 * width + 4 {
                    5.0 * BOUNCE
                } else {
                    BOUNCE
                };
                if height > least * hit.force.abs() {
                    hit.flaw = Some(Flaw::DoubleHit);
                    hit.contact = pulse.samples.end + 4 * width + 32 - hit.samples.start;
                }
            }
            None if !is_blow(pulse) => {}
            previous => {
                width = pulse.samples.len();
                let earliest = previous.as_ref().map_or(0, |hit| hit.peak + 1);
                let start = pulse.samples.start.saturating_sub(width + 16).max(earliest);
                if let Some(previous) = previous {
                    previous.samples.end = start;
                }
                hits.push(Hit {
                    samples: start..force.len(),
                    peak: pulse.peak,
                    force: force[pulse.peak] - offset,
                    flaw: (pulse.peak == 0 || pulse.samples.end == force.len())
                        .then_some(Flaw::CutShort),
                    contact: pulse.samples.end + 4 * width + 32 - start,
                });
            }
        }
    }
    hits
}
