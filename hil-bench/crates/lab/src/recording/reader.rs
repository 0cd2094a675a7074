//! Reads a recording, whole or cut off, in any order and in bounded memory.

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use controller::Coefficients;
use controller::record::{CycleRecord, Sample};
use serde::Deserialize;

use super::columns::{self, CYCLES, SAMPLES};
use super::format::{Event, Header, Topic, table_columns};
use super::recorder::Writer;
use super::scan::{Entry, FRAME, Scan, frame, json, message, read};
use crate::config::{Document, Setup};
use crate::error::{Error, Result};
use crate::session::Batch;

/// An open recording.
pub struct Recording {
    path: PathBuf,
    file: File,
    header: Header,
    topics: HashMap<u16, Topic>,
    index: Vec<Entry>,
    preflight: Vec<Entry>,
    summary: Option<serde_json::Value>,
    complete: bool,
}

/// Consecutive samples, as plain numbers. What a sensor did not deliver is NaN.
pub struct Block {
    /// The number of the first.
    pub first_sample: u64,
    /// One list for each of the header's `channels`.
    pub columns: Vec<Vec<f64>>,
}

impl Recording {
    /// Whether a file that starts with these bytes is an MCAP file.
    pub fn is_mcap(start: &[u8]) -> bool {
        start.starts_with(mcap::MAGIC)
    }

    /// Opens a recording, reading only the head of each message. One that was never finished, or
    /// is damaged, opens up to its last whole batch, with a warning.
    pub fn open(path: &Path) -> Result<Self> {
        let problem = |problem: &dyn std::fmt::Display| Error::file(path, problem.to_string());
        if !std::fs::metadata(path)
            .map_err(|error| problem(&error))?
            .is_file()
        {
            return Err(problem(&"this is not a file; name the .mcap file of a run"));
        }
        let file = File::open(path).map_err(|error| problem(&error))?;
        let mut scan = Scan::default();
        scan.run(&file).map_err(|text| problem(&text))?;
        let header = scan.header.ok_or_else(|| problem(&"this holds no header of a hil-bench run: another program wrote it, or it was cut off at its very start"))?;
        let recording = Self {
            path: path.into(),
            file,
            header,
            topics: scan.topics,
            index: scan.index,
            preflight: scan.preflight,
            summary: scan.summary,
            complete: scan.complete,
        };
        for warning in recording.warnings() {
            tracing::warn!("{}: {warning}", path.display());
        }
        Ok(recording)
    }

    /// What the recording says of itself.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The run's result, if the run came to its end.
    pub fn summary(&self) -> Option<&serde_json::Value> {
        self.summary.as_ref()
    }

    /// Whether the file was finished and is whole.
    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// The number of the cycle after the last.
    pub fn cycles(&self) -> u64 {
        self.index.last().map_or(0, |entry| entry.cycles.end)
    }

    /// The cycles that are missing before the last.
    pub fn gaps(&self) -> Vec<Range<u64>> {
        let ends = [0]
            .into_iter()
            .chain(self.index.iter().map(|entry| entry.cycles.end));
        let between = ends
            .zip(&self.index)
            .map(|(end, next)| end..next.cycles.start);
        between.filter(|gap| !gap.is_empty()).collect()
    }

    /// The coefficients at the start.
    pub fn coefficients(&self) -> Result<Coefficients> {
        let coefficients = Coefficients::deserialize(&self.header.coefficients)
            .map_err(|error| self.error(format!("its settings cannot be read: {error}")))?;
        self.checked(coefficients)
    }

    /// The set-up of the run, with `overrides` as for `--set`.
    pub fn setup(&self, overrides: &[String]) -> Result<Setup> {
        Setup::new(
            Document::from_text(&self.header.setup_path, &self.header.setup)?
                .overridden(overrides)?,
        )
    }

    /// The samples of each batch that has any of `cycles`.
    pub fn blocks(&self, cycles: Range<u64>) -> impl Iterator<Item = Result<Block>> {
        self.entries(cycles).map(|entry| {
            let columns = table_columns(
                &self.read(entry.samples_at..entry.bytes.end)?,
                self.header.channels.len(),
            );
            Ok(Block {
                first_sample: entry.cycles.start * self.header.samples_per_cycle as u64,
                columns: columns.ok_or_else(|| self.damage(entry))?,
            })
        })
    }

    /// Each batch that has any of `cycles`, as the session gave it but for `Sample::predicted`.
    pub fn batches(&self, cycles: Range<u64>) -> impl Iterator<Item = Result<Batch>> {
        self.entries(cycles).map(|entry| self.batch(entry))
    }

    /// Each batch of the pre-flight check before the run.
    pub fn preflight_batches(&self) -> impl Iterator<Item = Result<Batch>> {
        self.preflight.iter().map(|entry| self.batch(entry))
    }

    /// The pre-flight check before the run, as if that were the whole recording.
    pub fn into_preflight(mut self) -> Result<Self> {
        if self.preflight.is_empty() {
            return Err(
                self.error("it holds no pre-flight check before its run; leave out --preflight")
            );
        }
        self.index = std::mem::take(&mut self.preflight);
        Ok(self)
    }

    fn batch(&self, entry: &Entry) -> Result<Batch> {
        self.decode(entry, &self.read(entry.bytes.clone())?)
            .ok_or_else(|| self.damage(entry))
    }

    /// Writes all that can be read as a finished file, which any MCAP reader opens.
    pub fn write_repaired(&self, path: &Path) -> Result<()> {
        let failed = |error: mcap::McapError| Error::file(path, error);
        let file = File::create(path).map_err(|error| Error::file(path, error))?;
        let mut writer =
            Writer::new(Box::new(std::io::BufWriter::new(file)), &self.header).map_err(failed)?;
        let wrap = |it| Batch {
            preflight: Some(Box::new(it)),
            ..Batch::default()
        };
        let preflight = self.preflight_batches().map(|batch| batch.map(wrap));
        for batch in preflight.chain(self.batches(0..u64::MAX)) {
            writer.batch(&batch?).map_err(failed)?;
        }
        if let Some(summary) = &self.summary {
            writer
                .json(Topic::Summary, self.cycles(), summary)
                .map_err(failed)?;
        }
        writer.finish().map_err(failed)
    }

    /// An error that names the file.
    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::file(&self.path, problem.to_string())
    }

    /// How many samples with a number in `samples` there are.
    pub(super) fn count(&self, samples: &Range<u64>) -> u64 {
        let each = self.header.samples_per_cycle as u64;
        let overlap = |entry: &Entry| {
            (entry.cycles.end * each)
                .min(samples.end)
                .saturating_sub((entry.cycles.start * each).max(samples.start))
        };
        self.index.iter().map(overlap).sum()
    }

    fn checked(&self, coefficients: Coefficients) -> Result<Coefficients> {
        let fits = coefficients.settings().timing.samples == self.header.samples_per_cycle;
        (fits && coefficients.is_consistent())
            .then_some(coefficients)
            .ok_or_else(|| self.error("its settings are damaged; `export` still reads its samples"))
    }

    fn warnings(&self) -> Vec<String> {
        let time = |cycle: u64| units::with_prefix(cycle as f64 * self.header.period_s, "s");
        let mut warnings = Vec::new();
        if !self.complete {
            warnings.push(format!(
                "the file is cut off or damaged, and is read up to {}",
                time(self.cycles())
            ));
        }
        let gaps = self.gaps();
        if let Some(first) = gaps.first() {
            let missing: u64 = gaps.iter().map(|gap| gap.end - gap.start).sum();
            warnings.push(format!(
                "{missing} cycles are missing in {} gaps, the first at {}",
                gaps.len(),
                time(first.start)
            ));
        }
        warnings
    }

    fn entries(&self, cycles: Range<u64>) -> impl Iterator<Item = &Entry> {
        let first = self
            .index
            .partition_point(|entry| entry.cycles.end <= cycles.start);
        self.index[first..]
            .iter()
            .take_while(move |entry| entry.cycles.start < cycles.end)
    }

    fn read(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        read(&self.file, bytes).map_err(|error| self.error(error))
    }

    fn damage(&self, entry: &Entry) -> Error {
        self.error(format!(
            "the batch at byte {} is damaged; `export --to` reads what comes before it",
            entry.bytes.start
        ))
    }

    fn decode(&self, entry: &Entry, mut bytes: &[u8]) -> Option<Batch> {
        let header = &self.header;
        let mut batch = Batch {
            samples_per_cycle: header.samples_per_cycle,
            cycles: entry.cycles.clone().map(|_| Default::default()).collect(),
            ..Batch::default()
        };
        batch.samples.resize(
            batch.cycles.len() * header.samples_per_cycle,
            Sample::default(),
        );
        while let Some((opcode, length)) = frame(bytes) {
            let body = bytes.get(FRAME..FRAME.checked_add(length as usize)?)?;
            bytes = &bytes[FRAME + body.len()..];
            let Some((topic, data)) = message(&self.topics, opcode, body) else {
                continue;
            };
            match topic {
                Topic::Commands => {
                    let timed = command(data)?;
                    if let Some(next) = timed.command.coefficients() {
                        self.checked(*next).ok()?;
                    }
                    batch.commands.push(*timed);
                }
                Topic::Events => batch
                    .notes
                    .push(json(data).map(|Event { cycle, text }| (cycle, text))?),
                Topic::States => {
                    let state: CycleRecord = json(data)?;
                    let from = state.cycle.checked_sub(entry.cycles.start)? as usize;
                    for (cycle, (record, _)) in (state.cycle..).zip(batch.cycles.get_mut(from..)?) {
                        *record = CycleRecord { cycle, ..state };
                    }
                }
                Topic::Cycles => columns::fill(
                    &CYCLES,
                    &header.cycle_channels,
                    &table_columns(data, header.cycle_channels.len())?,
                    &mut batch.cycles,
                ),
                Topic::Samples => columns::fill(
                    &SAMPLES,
                    &header.channels,
                    &table_columns(data, header.channels.len())?,
                    &mut batch.samples,
                ),
                Topic::Header | Topic::Summary => {}
            }
        }
        for ((record, _), samples) in batch
            .cycles
            .iter()
            .zip(batch.samples.chunks_mut(header.samples_per_cycle))
        {
            if record.trouble.is_some() {
                samples
                    .iter_mut()
                    .for_each(|sample| sample.reading = Default::default());
            }
        }
        batch
            .cycles
            .iter()
            .map(|(record, _)| record.cycle)
            .eq(entry.cycles.clone())
            .then_some(batch)
    }
}

/// Reads a command on a stack of its own. The parser holds dozens of copies of the coefficients,
/// which is more than an ordinary thread has room for.
fn command(data: &[u8]) -> Option<Box<controller::runner::Timed>> {
    let builder =
        std::thread::Builder::new().stack_size(256 * size_of::<controller::runner::Timed>());
    std::thread::scope(|scope| {
        builder
            .spawn_scoped(scope, || json(data))
            .ok()?
            .join()
            .ok()?
    })
}
