//! Finds the batches of a recording from the heads of its records, with no need of an index.

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use controller::io::MAX_SAMPLES;
use mcap::records::{Record, op};
use serde::de::DeserializeOwned;

use super::format::{Header, PREFLIGHT, TABLE_HEAD, Topic, VERSION, table_head, table_size};

/// The bytes of a record before its body, and of a message's body before its data.
pub(super) const FRAME: usize = 9;
const MESSAGE_HEAD: usize = 22;
/// No batch is anywhere near this many bytes, so a longer one is damage.
const LONGEST_BATCH: u64 = 64 << 20;
/// No run has this many samples, so a larger number is damage.
const LAST_SAMPLE: u64 = 1 << 48;

/// Where one batch lies.
pub(super) struct Entry {
    pub cycles: Range<u64>,
    pub bytes: Range<u64>,
    /// Where its samples start. They end with it.
    pub samples_at: u64,
}

/// One pass over the heads of a file's records.
#[derive(Default)]
pub(super) struct Scan {
    pub header: Option<Header>,
    pub topics: HashMap<u16, Topic>,
    pub index: Vec<Entry>,
    /// The batches of the check before the run, and the channel of their samples.
    pub preflight: Vec<Entry>,
    preflight_channel: Option<u16>,
    pub summary: Option<serde_json::Value>,
    pub complete: bool,
}

impl Scan {
    pub(super) fn run(&mut self, file: &File) -> std::result::Result<(), String> {
        let size = file.metadata().map_err(|error| error.to_string())?.len();
        let bytes = |range: Range<u64>| {
            read(file, range.start..range.end.min(size)).map_err(|error| error.to_string())
        };
        let mut at = mcap::MAGIC.len() as u64;
        if !bytes(0..at)?.starts_with(mcap::MAGIC) {
            return Err("this is not an MCAP recording; name the .mcap file of a run".into());
        }
        let mut batch_start = at;
        loop {
            let head = bytes(at..at + (FRAME + MESSAGE_HEAD + TABLE_HEAD) as u64)?;
            let Some((opcode, length)) =
                frame(&head).filter(|(opcode, length)| *opcode != 0 && *length <= LONGEST_BATCH)
            else {
                return Ok(());
            };
            let body = at + FRAME as u64..at + FRAME as u64 + length;
            let data = body.start + MESSAGE_HEAD as u64..body.end;
            if body.end > size || body.end - batch_start > LONGEST_BATCH {
                return Ok(());
            }
            match (opcode, message(&self.topics, opcode, &head[FRAME..])) {
                (op::DATA_END, _) => {
                    self.complete = bytes(size - mcap::MAGIC.len() as u64..size)? == mcap::MAGIC;
                    return Ok(());
                }
                (op::CHANNEL, _) => {
                    if let Ok(Record::Channel(channel)) =
                        mcap::parse_record(opcode, &bytes(body.clone())?)
                    {
                        let inner = channel.topic.strip_prefix(PREFLIGHT);
                        let name = inner.unwrap_or(&channel.topic);
                        let topic = Topic::ALL.into_iter().find(|it| it.name() == name);
                        self.topics.extend(topic.map(|it| (channel.id, it)));
                        if inner.is_some() && topic == Some(Topic::Samples) {
                            self.preflight_channel = Some(channel.id);
                        }
                    }
                }
                (_, Some((Topic::Header, _))) if self.header.is_none() => {
                    self.header = Some(header(&bytes(data)?)?);
                    batch_start = body.end;
                }
                (_, Some((Topic::Summary, _))) => self.summary = json(&bytes(data)?),
                (_, Some((Topic::Samples, table))) => {
                    let Some(cycles) = self.cycles_of(table, data.end.saturating_sub(data.start))
                    else {
                        return Ok(());
                    };
                    let channel = head[FRAME..]
                        .first_chunk()
                        .map(|it| u16::from_le_bytes(*it));
                    let index = match channel == self.preflight_channel {
                        true => &mut self.preflight,
                        false => &mut self.index,
                    };
                    if index
                        .last()
                        .is_some_and(|last| last.cycles.end > cycles.start)
                    {
                        return Ok(());
                    }
                    index.push(Entry {
                        cycles,
                        bytes: batch_start..body.end,
                        samples_at: data.start,
                    });
                    batch_start = body.end;
                }
                _ => {}
            }
            at = body.end;
        }
    }

    /// The cycles of a table of samples of `size` bytes, if it is sound.
    fn cycles_of(&self, table: &[u8], size: u64) -> Option<Range<u64>> {
        let (header, (first, rows)) = (self.header.as_ref()?, table_head(table)?);
        let each = header.samples_per_cycle;
        let start = first / each as u64;
        let sound = rows > 0
            && rows % each == 0
            && first < LAST_SAMPLE
            && size == table_size(rows, header.channels.len()) as u64;
        sound.then(|| start..start + (rows / each) as u64)
    }
}

fn header(data: &[u8]) -> std::result::Result<Header, String> {
    let version = json::<serde_json::Value>(data).and_then(|it| it["version"].as_u64());
    if let Some(version) = version.filter(|version| *version > u64::from(VERSION)) {
        return Err(format!(
            "this recording has format version {version}, and this program reads up to {VERSION}; update hil-bench"
        ));
    }
    let sound = |it: &Header| {
        (1..=MAX_SAMPLES).contains(&it.samples_per_cycle)
            && it.period_s > 0.0
            && !it.channels.is_empty()
    };
    json(data)
        .filter(sound)
        .ok_or_else(|| "the recording's header is damaged".into())
}

pub(super) fn read(file: &File, bytes: Range<u64>) -> std::io::Result<Vec<u8>> {
    let mut buffer = vec![0; bytes.end.saturating_sub(bytes.start) as usize];
    file.read_exact_at(&mut buffer, bytes.start)?;
    Ok(buffer)
}

/// The opcode and the length of the record that starts `bytes`.
pub(super) fn frame(bytes: &[u8]) -> Option<(u8, u64)> {
    let (opcode, rest) = bytes.split_first()?;
    Some((*opcode, u64::from_le_bytes(*rest.first_chunk()?)))
}

/// The topic and the data, if the record is a message of ours.
pub(super) fn message<'a>(
    topics: &HashMap<u16, Topic>,
    opcode: u8,
    body: &'a [u8],
) -> Option<(Topic, &'a [u8])> {
    let topic = topics
        .get(&u16::from_le_bytes(*body.first_chunk()?))
        .filter(|_| opcode == op::MESSAGE)?;
    Some((*topic, body.get(MESSAGE_HEAD..)?))
}

pub(super) fn json<T: DeserializeOwned>(data: &[u8]) -> Option<T> {
    serde_json::from_slice(data).ok()
}
