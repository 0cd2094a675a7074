//! The vibration and the verdict along a part.
//!
//! The structure changes as the tool travels, so no one growth describes a pass. Each stretch is
//! judged by how far the vibration changes the chip from one tooth to the next.

use std::fmt;
use std::ops::Range;

use controller::Coefficients;
use controller::record::{CycleRecord, Sample};
use controller::settings::MAX_DELAY_SAMPLES;
use plot::{Axis, Color, Layer, Panel};
use serde::Serialize;
use sim_core::Vec3;
use sim_core::cutting::Process;
use sim_core::history::History;
use sim_core::structure::{Place, Places};
use sim_core::verdict::Verdict;
use units::Length;

use super::odometer::Odometer;
use crate::config::Model;

/// The most stretches of a whole pass.
const STRETCHES: usize = 80;
/// The root mean square of that change, over the thickest chip. Chatter grows until teeth leave
/// the cut, which a wave does to most of the chip from the first share on. Under the second, the
/// force changes by less than it scatters in a real cut.
const CHATTER: f64 = 0.25;
const STABLE: f64 = 0.1;
/// A stretch needs so many tooth periods for a verdict. The entry and the tap are given as many to die.
const TEETH: f64 = 8.0;
/// The magnification of a mode that has a node at the sensor.
const BLIND: f64 = 1e3;
/// The tooth periods in a stretch of a cut at one place.
const STANDING_TEETH: f64 = 64.0;

/// What a stretch of the part showed. docs/part.md describes each key.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Stretch {
    from_m: f64,
    to_m: f64,
    vibration_m: f64,
    chatter_m: f64,
    verdict: Verdict,
}

/// The stretches that the tool has cut.
#[derive(Debug, Clone, Serialize)]
pub struct PassReport {
    from_m: f64,
    to_m: f64,
    /// Where the tool is.
    position_m: f64,
    stretches: Vec<Stretch>,
}

/// The sums over a stretch.
#[derive(Clone, Copy, Default)]
struct Sums {
    segment: u32,
    samples: f64,
    teeth: f64,
    /// Of the displacement, of its square, and of the change's square.
    position: Vec3,
    square: f64,
    change: f64,
    /// Of the least and the most that this can be at the cut, over the chip's square.
    shares: [f64; 2],
}

impl Sums {
    fn verdict(&self) -> Verdict {
        match self.shares.map(|share| (share / self.samples).sqrt()) {
            _ if self.teeth < TEETH => Verdict::Undecided,
            [least, _] if least >= CHATTER => Verdict::Chatter,
            [_, most] if most < STABLE => Verdict::Stable,
            _ => Verdict::Undecided,
        }
    }
}

/// How many times as far the cut moves as the sensor, in the mode where that is least and in the
/// one where it is most. The sensor cannot tell which mode vibrates.
pub(crate) fn magnification(places: Option<&Places>) -> [f64; 2] {
    let Some(places) = places else {
        return [1.0; 2];
    };
    let shapes = places.shapes(Place::Cut).zip(places.shapes(Place::Sensor));
    let ratios = shapes
        .map(|(cut, sensor)| (cut.dot(cut) / sensor.dot(sensor)).sqrt())
        .filter(|ratio| !ratio.is_nan())
        .map(|ratio| ratio.min(BLIND));
    let [least, most] = ratios.fold([BLIND, 0.0], |[least, most], ratio| {
        [least.min(ratio), most.max(ratio)]
    });
    [least.min(most), most]
}

pub(super) struct Along {
    /// Empty if the tool stays at one place. Its first stretch is then the worst so far, and its second the latest.
    pass: Range<f64>,
    odometer: Odometer,
    history: History<Box<[Vec3]>>,
    /// The samples so far, and how many of the last show the undisturbed cut.
    index: i64,
    sound: f64,
    stretches: Vec<Sums>,
}

impl Along {
    /// For the pass of `model`, if its tool travels or a dither hides the growth.
    pub fn new(model: &Model) -> Option<Self> {
        let pass = model.pass().or(model.tracks.then_some(0.0..0.0))?;
        let teeth = model.described_cut.map_or(0.0, |cut| {
            (pass.end - pass.start) / (cut.feed_rate() * cut.tooth_period())
        });
        // Each has room for the entry, and for a feed that is faster than nominal.
        let stretches = ((teeth / (3.0 * TEETH)) as usize).clamp(2, STRETCHES);
        Some(Self {
            pass,
            odometer: Odometer::new(model),
            history: History::with_capacity(MAX_DELAY_SAMPLES + 8),
            index: 0,
            sound: 0.0,
            stretches: vec![Sums::default(); stretches],
        })
    }

    /// Takes a cycle, in which the spindle turned at `speed_ratio` times its nominal speed.
    pub fn take(
        &mut self,
        record: &CycleRecord,
        samples: &[Sample],
        coefficients: &Coefficients,
        speed_ratio: f64,
    ) {
        let (settings, rhythm) = (coefficients.settings(), coefficients.rhythm());
        self.odometer.take(record, settings);
        let (step, first) = (
            settings.timing.sample_period(),
            record.cycle as i64 * samples.len() as i64,
        );
        let chip = match settings.cut.map(|cut| cut.process) {
            Some(Process::Milling(milling)) if record.measuring && record.controls.cutting => {
                milling.peak_chip()
            }
            _ => return self.sound = 0.0,
        };
        let lag = (rhythm.lag / (speed_ratio * step)).min(MAX_DELAY_SAMPLES as f64 / 2.0);
        let settled = TEETH * rhythm.period / step + 2.0 * lag;
        if record.trouble.is_some() || first != self.index {
            // Only the samples that would be compared with the missing ones are lost.
            self.sound = self.sound.min(settled - 2.0 * lag - 4.0) - samples.len() as f64;
        }
        let magnified = magnification(coefficients.places());
        let place = self.place(record.segment);
        let sums = &mut self.stretches[place];
        for (index, sample) in (first..).zip(samples) {
            let position = sample.reading.position;
            self.history.set(index, position);
            (self.index, self.sound) = (index + 1, self.sound + 1.0);
            if self.sound > settled {
                let change = rhythm.aperiodic(|lags| {
                    if lags == 0.0 {
                        position
                    } else {
                        self.history.before(index, lags * lag)
                    }
                });
                (sums.segment, sums.samples, sums.teeth) = (
                    record.segment,
                    sums.samples + 1.0,
                    sums.teeth + step / rhythm.period,
                );
                sums.position += position;
                sums.square += position.dot(position);
                sums.change += change.dot(change);
                for (share, factor) in sums.shares.iter_mut().zip(magnified) {
                    *share += change.dot(change) * (factor / chip).powi(2);
                }
            }
        }
    }

    /// That of the stretch which is being cut in `segment`.
    fn place(&mut self, segment: u32) -> usize {
        if !self.pass.is_empty() {
            let done =
                (self.odometer.position - self.pass.start) / (self.pass.end - self.pass.start);
            let count = self.stretches.len();
            return ((done * count as f64) as usize).min(count - 1);
        }
        let (worst, latest) = (self.stretches[0], self.stretches[1]);
        if latest.teeth >= STANDING_TEETH || latest.segment != segment {
            let is_worse = latest.change * worst.samples >= worst.change * latest.samples;
            if is_worse || latest.segment != worst.segment {
                self.stretches[0] = latest;
            }
            self.stretches[1] = Sums {
                segment,
                ..Sums::default()
            };
        }
        1
    }

    /// The worst verdict of the stretches that were cut in `segment`, if any was long enough.
    pub fn verdict(&self, segment: u32) -> Option<Verdict> {
        let own = || {
            self.stretches
                .iter()
                .filter(|sums| sums.segment == segment && sums.teeth >= TEETH)
        };
        let worst_first = [Verdict::Chatter, Verdict::Undecided, Verdict::Stable];
        worst_first
            .into_iter()
            .find(|verdict| own().any(|sums| sums.verdict() == *verdict))
    }

    pub fn report(&self) -> Option<PassReport> {
        let edge = |place: usize| {
            self.pass.start
                + (self.pass.end - self.pass.start) * place as f64 / self.stretches.len() as f64
        };
        let stretch = |(place, sums): (usize, &Sums)| {
            let mean = sums.position * sums.samples.recip();
            (sums.samples > 0.0).then(|| Stretch {
                from_m: edge(place),
                to_m: edge(place + 1),
                vibration_m: (sums.square / sums.samples - mean.dot(mean))
                    .max(0.0)
                    .sqrt(),
                chatter_m: (sums.change / sums.samples).sqrt(),
                verdict: sums.verdict(),
            })
        };
        (!self.pass.is_empty()).then(|| PassReport {
            from_m: self.pass.start,
            to_m: self.pass.end,
            position_m: self.odometer.position.min(self.pass.end),
            stretches: self
                .stretches
                .iter()
                .enumerate()
                .filter_map(stretch)
                .collect(),
        })
    }
}

impl PassReport {
    /// The unbroken ranges of positions in m that have this `verdict`.
    fn ranges(&self, verdict: Verdict) -> Vec<Range<f64>> {
        let runs = self
            .stretches
            .chunk_by(|a, b| a.verdict == b.verdict && a.to_m == b.from_m);
        let own = runs.filter(|run| run[0].verdict == verdict);
        own.map(|run| run[0].from_m..run[run.len() - 1].to_m)
            .collect()
    }

    /// The vibration over the position, with the stretches that chattered shaded.
    pub fn panel(&self) -> Panel {
        let across = Axis::new("Position of the tool", "mm")
            .scaled(1e3)
            .range(self.from_m, self.to_m);
        let mut panel = Panel::new(across, Axis::si("Root mean square", "m").from_zero())
            .title("Along the part")
            .height(200);
        for (verdict, color) in [
            (Verdict::Chatter, Color::Red),
            (Verdict::Undecided, Color::Grey),
        ] {
            for (place, range) in self.ranges(verdict).into_iter().enumerate() {
                let span = Layer::span(range.start, range.end).color(color);
                panel.push(if place == 0 {
                    span.label(verdict.name())
                } else {
                    span
                });
            }
        }
        let line = |of: fn(&Stretch) -> f64| {
            Layer::line(
                self.stretches
                    .iter()
                    .map(|stretch| ((stretch.from_m + stretch.to_m) / 2.0, of(stretch))),
            )
        };
        panel
            .with(
                line(|stretch| stretch.vibration_m)
                    .color(Color::nth(0))
                    .label("vibration"),
            )
            .with(
                line(|stretch| stretch.chatter_m)
                    .color(Color::Black)
                    .label("its change from tooth to tooth"),
            )
    }
}

impl fmt::Display for PassReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 4;
        write!(
            out,
            "from {} to {}",
            Length(self.from_m),
            Length(self.position_m)
        )?;
        if self.position_m < self.to_m - (self.to_m - self.from_m) / STRETCHES as f64 {
            write!(out, ", short of the end at {}", Length(self.to_m))?;
        }
        for verdict in [Verdict::Chatter, Verdict::Undecided] {
            let ranges = self.ranges(verdict);
            let each = ranges
                .iter()
                .take(SHOWN)
                .map(|range| format!("{:.0} to {:.0}", 1e3 * range.start, 1e3 * range.end));
            if !ranges.is_empty() {
                let more = if ranges.len() > SHOWN {
                    " and elsewhere"
                } else {
                    ""
                };
                write!(
                    out,
                    "; {} at {} mm{more}",
                    verdict.name(),
                    each.collect::<Vec<_>>().join(", ")
                )?;
            }
        }
        Ok(())
    }
}
