//! The chart of a run: displacement, force and the once-per-tooth samples.

use std::f64::consts::TAU;

use controller::Settings;
use controller::record::{CycleRecord, Sample};
use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use sim_core::{Axis as Direction, Vec3};

use super::{Batch, PassReport, Report};

/// A trace has between half this many columns and this many.
const COLUMNS: usize = 1600;
/// The most once-per-tooth samples and notes that are kept.
const DOTS: usize = 3000;
const NOTES: usize = 12;

/// Collects a run of any length in bounded memory, keeping its peaks.
pub struct Chart {
    settings: Box<Settings>,
    /// Samples in each column.
    width: u64,
    /// The lowest and highest displacement, force and support force in each column.
    columns: Vec<[(Vec3, Vec3); 3]>,
    /// The displacement as a tooth enters, for every `stride`th tooth.
    dots: Vec<(f64, Vec3)>,
    stride: u64,
    teeth: u64,
    /// The tooth phase and the displacement at the last sample.
    last: Option<(f64, Vec3)>,
    notes: Vec<(f64, String)>,
}

const EMPTY: (Vec3, Vec3) = (Vec3([f64::NAN; 3]), Vec3([f64::NAN; 3]));

fn widen((low, high): &mut (Vec3, Vec3), (from, to): (Vec3, Vec3)) {
    for axis in Direction::ALL {
        (low[axis], high[axis]) = (low[axis].min(from[axis]), high[axis].max(to[axis]));
    }
}

impl Chart {
    /// An empty chart for a run that starts with `settings`.
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: Box::new(*settings),
            width: 1,
            columns: Vec::new(),
            dots: Vec::new(),
            stride: 1,
            teeth: 0,
            last: None,
            notes: Vec::new(),
        }
    }

    /// Takes the next batch, after which `settings` are in force.
    pub fn take(&mut self, batch: &Batch, settings: &Settings) {
        for (record, samples) in batch.blocks() {
            let first = record.cycle * samples.len() as u64;
            for (index, sample) in (first..).zip(samples) {
                self.trace(index, sample, record.trouble.is_none());
            }
            match settings
                .cut
                .filter(|_| record.trouble.is_none() && record.state.is_live())
            {
                Some(cut) => self.strobe(record, samples, cut.teeth),
                None => self.last = None,
            }
        }
        let room = NOTES.saturating_sub(self.notes.len());
        let notes = batch.notes.iter().take(room);
        self.notes.extend(
            notes.map(|(cycle, text)| (*cycle as f64 * settings.timing.period, text.clone())),
        );
    }

    fn trace(&mut self, index: u64, sample: &Sample, measured: bool) {
        while index >= self.width * COLUMNS as u64 {
            let merged = self.columns.chunks(2).map(|pair| {
                let mut column = pair[0];
                column
                    .iter_mut()
                    .zip(pair[pair.len() - 1])
                    .for_each(|(range, other)| widen(range, other));
                column
            });
            (self.columns, self.width) = (merged.collect(), 2 * self.width);
        }
        let place = (index >> self.width.trailing_zeros()) as usize;
        if place >= self.columns.len() {
            self.columns.resize(place + 1, [EMPTY; 3]);
        }
        let [position, force, support] = &mut self.columns[place];
        if measured {
            widen(position, (sample.reading.position, sample.reading.position));
        }
        widen(force, (sample.force, sample.force));
        (support.0.0[0], support.1.0[0]) = (
            support.0.0[0].min(sample.support),
            support.1.0[0].max(sample.support),
        );
    }

    fn strobe(&mut self, record: &CycleRecord, samples: &[Sample], teeth: usize) {
        let step = self.settings.timing.sample_period();
        let per_radian = teeth as f64 / TAU;
        let advance = record.spindle_speed * step * per_radian;
        let mut phase = (record.spindle_angle * per_radian).fract();
        for (offset, sample) in samples.iter().enumerate() {
            let position = sample.reading.position;
            if let Some((before, earlier)) = self.last.replace((phase, position))
                && phase < before - 0.5
            {
                let back = (phase / advance).min(1.0);
                if self.teeth.is_multiple_of(self.stride) {
                    let index = record.cycle * samples.len() as u64 + offset as u64;
                    self.dots.push((
                        (index as f64 - back) * step,
                        position + (earlier - position) * back,
                    ));
                }
                self.teeth += 1;
            }
            phase += advance;
            phase -= f64::from(phase >= 1.0);
        }
        if self.dots.len() >= DOTS {
            // By an odd factor, so that both branches of a flip stay.
            self.dots = self.dots.iter().copied().step_by(3).collect();
            self.stride *= 3;
        }
    }

    /// Draws the run under the headline of its `report`.
    pub fn figure(&self, report: &Report) -> Figure {
        let step = self.settings.timing.sample_period() * self.width as f64;
        let time = || Axis::si("Time", "s").range(0.0, step * self.columns.len().max(1) as f64);
        let trace = |signal: usize, axis: Direction| {
            let ends = self
                .columns
                .iter()
                .enumerate()
                .flat_map(move |(place, column)| {
                    let (low, high) = column[signal];
                    [
                        (place as f64 * step, low[axis]),
                        (place as f64 * step, high[axis]),
                    ]
                });
            Layer::line(ends).width(1.0)
        };
        let mut displacement = Panel::new(time(), Axis::si("Displacement", "m")).height(220);
        let mut force = Panel::new(time(), Axis::si("Commanded force", "N")).height(180);
        let mut strobe = Panel::new(time(), Axis::si("Displacement", "m"))
            .height(180)
            .title(match self.stride {
                1 => {
                    "Once per tooth: two branches are a flip, a band is a Hopf vibration".to_owned()
                }
                stride => format!(
                    "Once in {stride} teeth: two branches are a flip, a band is a Hopf vibration"
                ),
            });
        for (place, axis) in self.settings.structure.axes().into_iter().enumerate() {
            displacement.push(trace(0, axis).label(axis.to_string()));
            force.push(trace(1, axis).label(format!("total along {axis}")));
            let dots = self
                .dots
                .iter()
                .map(|(time, position)| (*time, position[axis]));
            let marker = [Marker::Dot, Marker::Plus, Marker::Cross][place];
            strobe.push(Layer::markers(dots, marker).label(axis.to_string()));
        }
        if self
            .columns
            .iter()
            .any(|[.., (low, high)]| low.peak() + high.peak() > 0.0)
        {
            force.push(
                trace(2, Direction::X)
                    .label("of which the support")
                    .color(Color::Orange),
            );
        }
        for (time, text) in &self.notes {
            displacement.push(Layer::vertical(*time).label(text));
            force.push(Layer::vertical(*time));
            strobe.push(Layer::vertical(*time));
        }
        let figure = Figure::new(report.headline()).note(format!("Rig: {}.", report.rig));
        let figure = (report.pass.iter().map(PassReport::panel))
            .fold(figure, Figure::panel)
            .panel(displacement)
            .panel(force);
        if self.dots.is_empty() {
            figure
        } else {
            figure.panel(strobe)
        }
    }
}
