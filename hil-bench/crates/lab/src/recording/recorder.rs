//! Writes a recording on a thread of its own, so that a slow disk never reaches the loop.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use controller::record::{CycleRecord, Sample};
use controller::runner::Durations;
use crossbeam_channel::{Receiver, Sender, TrySendError};
use mcap::records::MessageHeader;
use mcap::write::NoSeek;
use mcap::{McapResult, WriteOptions};
use serde::Serialize;

use super::columns::{CYCLES, Channel, Column, SAMPLES};
use super::format::{Event, Header, PREFLIGHT, Topic, begin_table, push_column, table_schema};
use crate::error::{Error, Result};
use crate::session::Batch;

/// How many batches may wait for the disk in real time: about 2.5 s of them.
const BACKLOG: usize = 256;
/// The same in lock-step time, where the run waits instead, and a kill must lose little.
const LOCK_STEP_BACKLOG: usize = 4;

enum Entry {
    Batch(Arc<Batch>),
    Summary(serde_json::Value),
}

/// A recording that is being written.
pub struct Recorder {
    path: PathBuf,
    entries: Sender<Entry>,
    thread: JoinHandle<McapResult<()>>,
    lock_step: bool,
    /// The commands and notes of dropped batches, which go with the next one.
    owed: Batch,
    dropped_cycles: u64,
}

impl Recorder {
    /// Starts the file. In `lock_step` time a slow disk slows the run; else it leaves gaps.
    pub fn create(path: &Path, header: Header, lock_step: bool) -> Result<Self> {
        let file = File::create(path).map_err(|error| Error::file(path, error))?;
        Self::to(
            BufWriter::with_capacity(1 << 18, file),
            path,
            header,
            lock_step,
        )
    }

    pub(super) fn to(
        sink: impl Write + Send + 'static,
        path: &Path,
        header: Header,
        lock_step: bool,
    ) -> Result<Self> {
        let (entries, queue) = crossbeam_channel::bounded(if lock_step {
            LOCK_STEP_BACKLOG
        } else {
            BACKLOG
        });
        let thread = std::thread::Builder::new().name("recorder".into());
        let thread = thread
            .spawn(move || write_all(Box::new(sink), &header, &queue))
            .map_err(|error| Error::file(path, error))?;
        Ok(Self {
            path: path.into(),
            entries,
            thread,
            lock_step,
            owed: Batch::default(),
            dropped_cycles: 0,
        })
    }

    /// Queues a batch. Returns false once the file cannot be written; [`Self::finish`] says why.
    #[must_use]
    pub fn record(&mut self, batch: &Arc<Batch>) -> bool {
        if batch.cycles.is_empty() && batch.preflight.is_none() {
            return true;
        }
        let mut whole = Arc::clone(batch);
        if !self.owed.commands.is_empty() || !self.owed.notes.is_empty() {
            let whole = Arc::make_mut(&mut whole);
            whole.commands.splice(..0, self.owed.commands.drain(..));
            whole.notes.splice(..0, self.owed.notes.drain(..));
        }
        if self.lock_step {
            return self.entries.send(Entry::Batch(whole)).is_ok();
        }
        match self.entries.try_send(Entry::Batch(Arc::clone(&whole))) {
            Err(TrySendError::Full(_)) => {
                self.dropped_cycles += whole.cycles.len() as u64;
                self.owed.commands.extend(&whole.commands);
                self.owed.notes.extend_from_slice(&whole.notes);
                true
            }
            sent => sent.is_ok(),
        }
    }

    /// How many cycles were left out because the disk was too slow.
    pub fn dropped_cycles(&self) -> u64 {
        self.dropped_cycles
    }

    /// Adds the run's `summary` and the index, and waits until all is written.
    pub fn finish(self, summary: &impl Serialize) -> Result<()> {
        // If the writer has failed, joining it says why.
        let _ = self
            .entries
            .send(Entry::Summary(serde_json::json!(summary)));
        drop(self.entries);
        let problem = match self.thread.join() {
            Ok(Ok(())) => return Ok(()),
            Ok(Err(mcap::McapError::Io(error))) => error.to_string(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "the recorder panicked".into(),
        };
        Err(Error::file(
            &self.path,
            format!(
                "{problem}. What was written before still opens; free some space or choose another --out"
            ),
        ))
    }
}

fn write_all(sink: Box<dyn Write>, header: &Header, queue: &Receiver<Entry>) -> McapResult<()> {
    let mut writer = Writer::new(sink, header)?;
    for entry in queue {
        match entry {
            Entry::Batch(batch) => writer.batch(&batch)?,
            Entry::Summary(summary) => writer.json(Topic::Summary, writer.next_cycle, &summary)?,
        }
        writer.mcap.flush()?;
    }
    writer.finish()
}

pub(super) struct Writer {
    mcap: mcap::Writer<NoSeek<Box<dyn Write>>>,
    /// Each topic's channel and the number of its next message, for the run and for the check before it.
    channels: [[(u16, u32); Topic::ALL.len()]; 2],
    /// Whether the batch at hand belongs to that check.
    before_run: bool,
    period: f64,
    samples: Vec<&'static Column<Sample>>,
    cycles: Vec<&'static Column<(CycleRecord, Durations)>>,
    next_cycle: u64,
    bytes: Vec<u8>,
}

fn named<T>(all: &'static [Column<T>], channels: &[Channel]) -> Vec<&'static Column<T>> {
    all.iter()
        .filter(|column| channels.iter().any(|channel| channel.name == column.name))
        .collect()
}

impl Writer {
    pub(super) fn new(sink: Box<dyn Write>, header: &Header) -> McapResult<Self> {
        let options = WriteOptions::new()
            .use_chunks(false)
            .disable_seeking(true)
            .library(&header.program);
        let mut mcap = options.create(NoSeek::new(sink))?;
        let mut channels = [[(0, 0); Topic::ALL.len()]; 2];
        for topic in Topic::ALL {
            let (language, encoding, schema) = match topic {
                Topic::Samples => (
                    "ros2msg",
                    "cdr",
                    table_schema("first_sample", &header.channels),
                ),
                Topic::Cycles => (
                    "ros2msg",
                    "cdr",
                    table_schema("first_cycle", &header.cycle_channels),
                ),
                Topic::Events | Topic::States | Topic::Commands => (
                    "jsonschema",
                    "json",
                    r#"{"type":"object","properties":{"cycle":{"type":"integer"}}}"#.into(),
                ),
                Topic::Header | Topic::Summary => (
                    "jsonschema",
                    "json",
                    r#"{"type":"object","properties":{"version":{"type":"integer"}}}"#.into(),
                ),
            };
            let schema = mcap.add_schema(
                &format!("hil_bench/msg/{topic:?}"),
                language,
                schema.as_bytes(),
            )?;
            let parts = 1 + usize::from(Topic::OF_PREFLIGHT.contains(&topic));
            for (channels, prefix) in channels.iter_mut().zip(["", PREFLIGHT]).take(parts) {
                let name = format!("{prefix}{}", topic.name());
                channels[topic as usize].0 =
                    mcap.add_channel(schema, &name, encoding, &BTreeMap::new())?;
            }
        }
        let mut writer = Self {
            mcap,
            channels,
            before_run: false,
            period: header.period_s,
            samples: named(&SAMPLES, &header.channels),
            cycles: named(&CYCLES, &header.cycle_channels),
            next_cycle: 0,
            bytes: Vec::new(),
        };
        writer.json(Topic::Header, 0, header)?;
        writer.mcap.flush()?;
        Ok(writer)
    }

    pub(super) fn batch(&mut self, batch: &Batch) -> McapResult<()> {
        if let Some(preflight) = &batch.preflight {
            self.before_run = true;
            let written = self.batch(preflight);
            (self.before_run, self.next_cycle) = (false, 0);
            return written;
        }
        let Some(first) = batch.cycles.first().map(|(record, _)| record.cycle) else {
            return Ok(());
        };
        for timed in &batch.commands {
            self.json(Topic::Commands, first, timed)?;
        }
        for (cycle, text) in batch.notes.iter().cloned() {
            self.json(Topic::Events, first, &Event { cycle, text })?;
        }
        // Each batch starts with a whole state, so that it can be read without those before it.
        let mut last = None;
        for mut cycle in batch.cycles.iter().copied() {
            self.cycles
                .iter()
                .for_each(|column| (column.set)(&mut cycle, 0.0));
            let state = CycleRecord {
                cycle: 0,
                ..cycle.0
            };
            if last.replace(state) != Some(state) {
                self.json(Topic::States, first, &cycle.0)?;
            }
        }

        begin_table(&mut self.bytes, first);
        for column in &self.cycles {
            push_column(
                &mut self.bytes,
                batch.cycles.len(),
                batch.cycles.iter().map(column.get),
            );
        }
        self.message(Topic::Cycles, first)?;

        begin_table(&mut self.bytes, first * batch.samples_per_cycle as u64);
        for column in &self.samples {
            let values = batch.blocks().flat_map(|(record, samples)| {
                let missing = column.measured && record.trouble.is_some();
                samples.iter().map(move |sample| {
                    if missing {
                        f64::NAN
                    } else {
                        (column.get)(sample)
                    }
                })
            });
            push_column(&mut self.bytes, batch.samples.len(), values);
        }
        self.next_cycle = first + batch.cycles.len() as u64;
        self.message(Topic::Samples, first)
    }

    pub(super) fn json(
        &mut self,
        topic: Topic,
        cycle: u64,
        value: &impl Serialize,
    ) -> McapResult<()> {
        self.bytes.clear();
        serde_json::to_writer(&mut self.bytes, value).map_err(std::io::Error::from)?;
        self.message(topic, cycle)
    }

    pub(super) fn finish(mut self) -> McapResult<()> {
        self.mcap.finish()?;
        Ok(self.mcap.into_inner().flush()?)
    }

    fn message(&mut self, topic: Topic, cycle: u64) -> McapResult<()> {
        let (channel_id, sequence) =
            &mut self.channels[usize::from(self.before_run)][topic as usize];
        let time = (cycle as f64 * self.period * 1e9).round() as u64;
        let header = MessageHeader {
            channel_id: *channel_id,
            sequence: *sequence,
            log_time: time,
            publish_time: time,
        };
        *sequence = sequence.wrapping_add(1);
        self.mcap.write_to_known_channel(&header, &self.bytes)
    }
}
