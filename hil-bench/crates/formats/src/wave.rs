//! WAV sound: RIFF, its big-endian form RIFX, and RF64.
//!
//! The `hound` crate reads neither RIFX nor RF64, nor samples of 64 bits.

use crate::binary::{Budget, Class, Cursor, Encoding};
use crate::channel::{Abscissa, Channel, Domain};
use crate::dataset::Dataset;
use crate::error::Problem;
use crate::{MAX_COLUMNS, printable};

const INTEGERS: u64 = 1;
const FLOATS: u64 = 3;
/// The true tag then opens a GUID further on.
const EXTENSIBLE: u64 = 0xfffe;

/// The `fmt ` chunk.
struct Frames {
    channels: usize,
    rate: f64,
    class: Class,
    encoding: Encoding,
}

pub(crate) fn recognises(bytes: &[u8]) -> bool {
    matches!(bytes.get(..4), Some(b"RIFF" | b"RIFX" | b"RF64" | b"BW64"))
        && bytes.get(8..12) == Some(b"WAVE")
}

/// Integers become shares of full scale, from −1 to 1, as floating-point samples are.
pub(crate) fn read(bytes: &[u8]) -> Result<Dataset, Problem> {
    let mut file = Cursor::new(bytes, "WAV");
    file.big_endian = file.part(12)?.rest.starts_with(b"RIFX");
    let mut dataset = Dataset::default();
    let (mut frames, mut data, mut long_size) = (None, None, None);
    while file.rest.len() >= 8 {
        let (name, mut size) = (file.part(4)?.rest, file.integer(4)?);
        // A recorder that streams, or that was not stopped in order, never fills in the size.
        let is_open = name == b"data" && (size == 0 || size == u64::from(u32::MAX));
        if is_open {
            size = long_size.unwrap_or(file.rest.len() as u64);
        }
        let mut chunk = file.up_to(size);
        file.up_to(size % 2);
        match name {
            b"ds64" => long_size = Some(chunk.integer(8).and_then(|_| chunk.integer(8))?),
            b"fmt " => frames = Some(Frames::read(chunk)?),
            b"data" => data = data.or(Some((chunk.rest, size))),
            b"LIST" if chunk.up_to(4).rest == b"INFO" => dataset.notes = notes(chunk),
            _ => {}
        }
    }
    let (Some(frames), Some((data, promised))) = (frames, data) else {
        return Err(file.damaged("it lacks the `fmt` or the `data` chunk"));
    };
    let (size, stride) = (
        frames.encoding.size(),
        frames.channels * frames.encoding.size(),
    );
    let (count, promised) = (data.len() / stride, promised / stride as u64);
    if count == 0 {
        return Err(Problem::Content("the WAV file holds no samples".into()));
    }
    if promised > count as u64 {
        dataset.warnings.push(format!(
            "the header promises {promised} samples, and there are {count}"
        ));
    }
    let half_range = 2f64.powi(8 * size as i32 - 1);
    let (zero, full_scale, kind) = match frames.class {
        Class::Float => (0.0, 1.0, "floating-point"),
        Class::Signed => (0.0, half_range, "integer"),
        Class::Unsigned => (half_range, half_range, "integer"),
    };
    let mut budget = Budget::default();
    for channel in 0..frames.channels {
        let values = (frames.encoding).values(&data[..count * stride], channel * size, stride);
        dataset.channels.push(Channel {
            values: budget.collect(values.map(|value| (value - zero) / full_scale))?,
            abscissa: Abscissa::even(Domain::Time, 0.0, frames.rate.recip()),
            ..Channel::new(&format!("channel {}", channel + 1), "")
        });
    }
    dataset.format = format!("WAV sound, {}-bit {kind}, full scale 1", 8 * size);
    Ok(dataset)
}

impl Frames {
    fn read(mut chunk: Cursor) -> Result<Self, Problem> {
        let (mut tag, channels, rate) = (chunk.integer(2)?, chunk.integer(2)?, chunk.integer(4)?);
        let (_bytes_a_second, stride) = (chunk.integer(4)?, chunk.integer(2)?);
        if tag == EXTENSIBLE {
            chunk.part(10)?;
            tag = chunk.integer(4)?;
        }
        if !(1..=MAX_COLUMNS as u64).contains(&channels) || rate == 0 {
            return Err(chunk.damaged("the number of channels or the rate is impossible"));
        }
        // Samples of 12 or 20 bits fill their bytes from the top, so only the bytes matter.
        let size = (stride / channels) as usize;
        let class = match tag {
            INTEGERS if size == 1 => Class::Unsigned,
            INTEGERS => Class::Signed,
            FLOATS => Class::Float,
            _ => {
                return Err(Problem::Foreign {
                    format: "a WAV file with compressed sound",
                    remedy: "convert it to PCM, as with `ffmpeg -i FILE sound.wav`",
                });
            }
        };
        let encoding = Encoding::new(class, size, chunk.big_endian);
        Ok(Self {
            channels: channels as usize,
            rate: rate as f64,
            class,
            encoding: (encoding.filter(|_| stride % channels == 0))
                .ok_or_else(|| chunk.damaged("the size of a sample is impossible"))?,
        })
    }
}

/// The title, the comment and so on.
fn notes(mut list: Cursor) -> Vec<String> {
    let next = || {
        let size = list.part(4).and_then(|_| list.integer(4)).ok()?;
        let text = list.up_to(size + size % 2).up_to(400).rest;
        Some(printable(&String::from_utf8_lossy(text)))
    };
    std::iter::from_fn(next).take(20).collect()
}
