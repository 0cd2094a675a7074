//! The samples behind the page's plots.
//!
//! An [`Envelope`] keeps the peaks of the whole run. Single samples come from the newest
//! [`Block`]s of a live run, or from the file of a recording. Samples are numbered from the start
//! of the run, and one that is missing is NaN.

mod envelope;
mod measure;
#[cfg(test)]
mod tests;
mod trace;

use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use controller::Settings;
use controller::record::Sample;
use lab::error::Result;
use lab::session::Batch;
use serde::{Serialize, Serializer};
use sim_core::Axis;

use envelope::Envelope;

/// The most samples that are kept of a live run, and that one query reads.
const MAX_SAMPLES: u64 = 1 << 20;
/// The longest time that is kept of a live run, in s.
const MAX_TIME: f64 = 60.0;
/// How many holds are kept.
const HOLDS: usize = 3;

/// A signal that can be plotted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    Displacement(Axis),
    Force(Axis),
    /// The support's part of the force.
    Support,
    /// What the support's force sensor reads.
    Sensor,
}

impl Channel {
    /// Its name in the API, with its unit.
    pub fn name(self) -> String {
        match self {
            Self::Displacement(axis) => format!("{axis}_m"),
            Self::Force(axis) => format!("force_{axis}_n"),
            Self::Support => "support_n".to_owned(),
            Self::Sensor => "sensor_n".to_owned(),
        }
    }

    fn of(self, sample: &Sample, measured: bool) -> f32 {
        let value = match self {
            Self::Force(axis) => sample.force[axis],
            Self::Support => sample.support,
            _ if !measured => f64::NAN,
            Self::Displacement(axis) => sample.reading.position[axis],
            Self::Sensor => sample.reading.force,
        };
        value as f32
    }
}

impl Serialize for Channel {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name())
    }
}

/// Consecutive samples: a column for each channel, and a last for the spindle's angle in turns.
struct Block {
    first: u64,
    columns: Vec<Vec<f32>>,
}

impl Block {
    fn end(&self) -> u64 {
        self.first + self.columns[0].len() as u64
    }

    /// Copies the samples that `other` has too.
    fn fill_from(&mut self, other: &Self) {
        let (from, to) = (self.first.max(other.first), self.end().min(other.end()));
        if from < to {
            let within = |first: u64| (from - first) as usize..(to - first) as usize;
            for (column, source) in self.columns.iter_mut().zip(&other.columns) {
                column[within(self.first)].copy_from_slice(&source[within(other.first)]);
            }
        }
    }
}

/// Gives the batches that hold a range of cycles, and maybe more, to a visitor.
pub type Archive = Box<dyn Fn(Range<u64>, &mut dyn FnMut(&Batch)) -> Result<()> + Send + Sync>;

pub struct Scope {
    channels: Vec<Channel>,
    /// The sample period, in s.
    step: f64,
    samples_per_cycle: u64,
    store: Mutex<Store>,
    /// A recording, and how many samples it has.
    archive: Option<(Archive, u64)>,
}

struct Store {
    envelope: Envelope,
    recent: VecDeque<Arc<Block>>,
    /// Copies of `recent`, kept for clients that have paused.
    held: VecDeque<VecDeque<Arc<Block>>>,
    end: u64,
}

impl Store {
    fn new(channels: usize) -> Self {
        Self {
            envelope: Envelope::new(channels),
            recent: VecDeque::new(),
            held: VecDeque::new(),
            end: 0,
        }
    }

    fn shelves(&self) -> impl Iterator<Item = &VecDeque<Arc<Block>>> {
        self.held.iter().chain([&self.recent])
    }
}

impl Scope {
    /// For a run that starts with `settings`.
    pub fn live(settings: &Settings) -> Self {
        let axes = settings.structure.axes();
        let sensed = settings.force_sensor.is_some();
        let channels: Vec<_> = (axes.iter().copied().map(Channel::Displacement))
            .chain(axes.iter().copied().map(Channel::Force))
            .chain([Channel::Support])
            .chain(sensed.then_some(Channel::Sensor))
            .collect();
        Self {
            step: settings.timing.sample_period(),
            samples_per_cycle: settings.timing.samples as u64,
            store: Mutex::new(Store::new(channels.len())),
            archive: None,
            channels,
        }
    }

    /// For a recording of so many `cycles`.
    pub fn recorded(settings: &Settings, cycles: u64, archive: Archive) -> Self {
        let samples = cycles.saturating_mul(settings.timing.samples as u64);
        Self {
            archive: Some((archive, samples)),
            ..Self::live(settings)
        }
    }

    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// Takes the next batch of a live run. One from an earlier time starts the scope afresh.
    pub fn take(&self, batch: &Batch) {
        let Some(block) = self.block(batch) else {
            return;
        };
        let mut store = self.store();
        if block.first < store.end {
            *store = Store::new(self.channels.len());
        }
        store.end = block.end();
        store.envelope.take(block.first, &block.columns);
        let kept = MAX_SAMPLES.min((MAX_TIME / self.step) as u64);
        let oldest = store.end.saturating_sub(kept);
        store.recent.push_back(Arc::new(block));
        let stale = store.recent.partition_point(|it| it.end() <= oldest);
        store.recent.drain(..stale);
    }

    /// Takes the peaks of the next samples of a recording: a column for each channel.
    pub fn outline(&self, first: u64, columns: &[Vec<f32>]) {
        self.store().envelope.take(first, columns);
    }

    /// Keeps the single samples that are at hand now, in place of the oldest such hold.
    pub fn hold(&self) {
        let mut store = self.store();
        if store.held.len() == HOLDS {
            store.held.pop_front();
        }
        let recent = store.recent.clone();
        store.held.push_back(recent);
    }

    /// The samples in the `span` of seconds up to the time `to`, or up to the newest.
    pub fn window(&self, to: Option<f64>, span: f64) -> Range<u64> {
        let end = self.end();
        let to = to.map_or(end, |to| self.sample_at(to));
        to.saturating_sub(self.sample_at(span)).min(end)..to.min(end)
    }

    /// The time of `sample`, in s.
    fn time(&self, sample: u64) -> f64 {
        sample as f64 * self.step
    }

    fn sample_at(&self, time: f64) -> u64 {
        (time / self.step).round() as u64
    }

    fn end(&self) -> u64 {
        match &self.archive {
            Some((_, samples)) => *samples,
            None => self.store().end,
        }
    }

    fn store(&self) -> MutexGuard<'_, Store> {
        self.store.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn block(&self, batch: &Batch) -> Option<Block> {
        let first = batch.cycles.first()?.0.cycle * self.samples_per_cycle;
        let column = || Vec::with_capacity(batch.samples.len());
        let mut columns: Vec<Vec<f32>> = (0..=self.channels.len()).map(|_| column()).collect();
        for (record, samples) in batch.blocks() {
            let measured = record.trouble.is_none();
            for (channel, column) in self.channels.iter().zip(&mut columns) {
                column.extend(samples.iter().map(|sample| channel.of(sample, measured)));
            }
            let (angle, advance) = (record.spindle_angle, record.spindle_speed * self.step);
            let turns = (0..samples.len()).map(|it| ((angle + advance * it as f64) / TAU) as f32);
            columns[self.channels.len()].extend(turns);
        }
        Some(Block { first, columns })
    }

    /// Whether the single samples of `range` are still at hand.
    fn has_samples(&self, range: &Range<u64>) -> bool {
        let covers = |shelf: &VecDeque<Arc<Block>>| {
            let ends = shelf.front().zip(shelf.back());
            ends.is_some_and(|(first, last)| first.first <= range.start && range.end <= last.end())
        };
        range.end - range.start <= MAX_SAMPLES
            && (self.archive.is_some() || self.store().shelves().any(covers))
    }

    /// The last `most` samples of `range`.
    fn read(&self, range: Range<u64>, most: u64) -> Result<Block> {
        let first = range.start.max(range.end.saturating_sub(most));
        let column = vec![f32::NAN; (range.end - first) as usize];
        let mut block = Block {
            first,
            columns: vec![column; self.channels.len() + 1],
        };
        if let Some((archive, _)) = &self.archive {
            let per_cycle = self.samples_per_cycle;
            archive(
                first / per_cycle..range.end.div_ceil(per_cycle),
                &mut |batch| {
                    self.block(batch).iter().for_each(|it| block.fill_from(it));
                },
            )?;
            return Ok(block);
        }
        let mut sources = Vec::new();
        for shelf in self.store().shelves() {
            let later = shelf.range(shelf.partition_point(|it| it.end() <= first)..);
            sources.extend(later.take_while(|it| it.first < range.end).cloned());
        }
        sources.iter().for_each(|source| block.fill_from(source));
        Ok(block)
    }
}
