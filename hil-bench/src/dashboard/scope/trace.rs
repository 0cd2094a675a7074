//! Traces that keep their peaks, and triggers.

use std::collections::BTreeMap;
use std::ops::Range;

use lab::error::Result;
use serde::Serialize;

use super::envelope::Extent;
use super::{MAX_SAMPLES, Scope};

/// The samples that a trigger's search reads at a time.
const STRIDE: u64 = 1 << 14;

/// Columns of equal width, each with the extremes of its samples.
#[derive(Debug, Serialize)]
pub struct Trace {
    pub start_s: f64,
    pub step_s: f64,
    /// The end of the window that was asked for, as far as there are samples.
    pub end_s: f64,
    pub samples_per_column: u64,
    pub channels: BTreeMap<String, Extremes>,
}

#[derive(Debug, Serialize)]
pub struct Extremes {
    pub min: Vec<f32>,
    pub max: Vec<f32>,
}

impl FromIterator<Extent> for Extremes {
    fn from_iter<I: IntoIterator<Item = Extent>>(extents: I) -> Self {
        let (min, max) = extents
            .into_iter()
            .map(|extent| (extent.low, extent.high))
            .unzip();
        Self { min, max }
    }
}

/// What a search for a trigger found.
#[derive(Debug, Serialize)]
pub struct Triggered {
    /// The first sample at or past the crossing.
    pub time_s: Option<f64>,
    /// Where to go on from.
    pub searched_to_s: f64,
}

impl Scope {
    /// `window` in about so many `columns`. They start on multiples of their width, so that a
    /// rolling trace does not shimmer.
    pub fn trace(&self, window: Range<u64>, columns: u64) -> Result<Trace> {
        let width = (window.end - window.start).div_ceil(columns).max(1);
        let aligned = |width: u64| window.start - window.start % width..window.end;
        let fine = width < self.store().envelope.width();
        let (width, extremes): (u64, Vec<Extremes>) = if fine && self.has_samples(&aligned(width)) {
            let block = self.read(aligned(width), MAX_SAMPLES)?;
            let decimate = |it: &Vec<f32>| it.chunks(width as usize).map(Extent::of).collect();
            (width, block.columns.iter().map(decimate).collect())
        } else {
            let envelope = &self.store().envelope;
            let width = width.next_multiple_of(envelope.width());
            let gather = |channel| {
                let starts = aligned(width).step_by(width as usize);
                starts
                    .map(|start| envelope.over(channel, start..start + width))
                    .collect()
            };
            (width, (0..self.channels.len()).map(gather).collect())
        };
        let names = self.channels.iter().map(|channel| channel.name());
        Ok(Trace {
            start_s: self.time(aligned(width).start),
            step_s: self.time(width),
            end_s: self.time(window.end),
            samples_per_column: width,
            channels: names.zip(extremes).collect(),
        })
    }

    /// The first time `after` so many seconds that a `channel` passes `level`, away from zero.
    pub fn find_level(&self, after: f64, channel: usize, level: f32) -> Result<Triggered> {
        let sign = if level < 0.0 { -1.0 } else { 1.0 };
        // NaN compares false, so a part that the envelope has not reached yet is read.
        let possible = |range: Range<u64>| {
            let extent = self.store().envelope.over(channel, range);
            !(extent.low > level || extent.high < level)
        };
        self.find(after, channel, possible, |before, now| {
            sign * before < sign * level && sign * level <= sign * now
        })
    }

    /// The first time `after` so many seconds that one of so many `teeth` enters.
    pub fn find_tooth(&self, after: f64, teeth: usize) -> Result<Triggered> {
        let enters = |before, now| super::measure::entry(before, now, teeth).is_some();
        self.find(after, self.channels.len(), |_| true, enters)
    }

    /// Reads at most [`MAX_SAMPLES`], and only where a crossing is `possible`.
    fn find(
        &self,
        after: f64,
        column: usize,
        possible: impl Fn(Range<u64>) -> bool,
        crosses: impl Fn(f32, f32) -> bool,
    ) -> Result<Triggered> {
        let last = self.end().saturating_sub(1);
        let (mut from, mut read) = (self.sample_at(after).min(last), 0);
        while from < last && read < MAX_SAMPLES {
            let range = from..(from + STRIDE).min(last) + 1;
            if possible(range.clone()) {
                let block = self.read(range.clone(), MAX_SAMPLES)?;
                let mut pairs = block.columns[column].windows(2);
                if let Some(place) = pairs.position(|pair| crosses(pair[0], pair[1])) {
                    let time = self.time(from + place as u64 + 1);
                    return Ok(Triggered {
                        time_s: Some(time),
                        searched_to_s: time,
                    });
                }
                read += STRIDE;
            }
            from = range.end - 1;
        }
        Ok(Triggered {
            time_s: None,
            searched_to_s: self.time(from),
        })
    }
}
