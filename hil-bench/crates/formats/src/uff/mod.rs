//! The Universal File Format: functions in datasets 58 and 58b, and units in dataset 164.
//!
//! A line holding `-1` opens and closes each dataset. Other datasets are passed over, and so is
//! free text between them.
//!
//! The known readers, such as pyuff, are written in Python; we know of no crate.

mod header;
mod lines;
mod numbers;

use std::sync::Arc;

use self::header::{Header, UnitSystem};
use self::lines::{CUT_OFF, Lines, is_delimiter};
use super::{Channel, Dataset, MAX_CHANNELS, Parsed, Positions, excerpt, room_for};

/// A dataset's number, and whether it is binary.
fn kind(line: &[u8]) -> Option<(u32, bool)> {
    let word = str::from_utf8(line).ok()?.split_whitespace().next()?;
    let number = word.trim_end_matches(['b', 'B']);
    Some((number.parse().ok()?, number.len() < word.len()))
}

/// Words, as against the numbers that a dataset without its `-1` would leave.
fn is_free_text(line: &[u8]) -> bool {
    let is_number = |word: &str| crate::table::cells::is_number(word);
    kind(line).is_none_or(|_| line.len() > 6 && !line.contains(&b'b'))
        && !String::from_utf8_lossy(line)
            .split_whitespace()
            .all(is_number)
}

pub(super) fn recognises(bytes: &[u8]) -> bool {
    /// The most lines of free text before the first dataset.
    const PREAMBLE: usize = 50;
    let mut lines = Lines::new(bytes);
    let filled = std::iter::from_fn(|| lines.next_filled()).take(PREAMBLE + 1);
    let Some((skipped, first)) = filled.enumerate().find(|(_, line)| !is_free_text(line)) else {
        return false;
    };
    // Below a heading, a column of integers could start with a `-1` too.
    is_delimiter(first)
        && (lines.next().and_then(kind)).is_some_and(|(number, _)| number >= 15)
        && (skipped == 0 || (first.len() == 6 && lines.next().is_some_and(|it| it.len() != 6)))
}

pub(super) fn read(bytes: &[u8]) -> Parsed<Dataset> {
    let mut lines = Lines::new(bytes);
    let mut dataset = Dataset {
        format: "Universal File Format".into(),
        ..Dataset::default()
    };
    let mut others = Vec::new();
    datasets(&mut lines, &mut dataset, &mut others)
        .map_err(|problem| format!("line {}: {problem}", lines.number))?;
    if dataset.channels.is_empty() {
        others.sort_unstable();
        others.dedup();
        others.truncate(20);
        return Err(format!(
            "there is no function with points in it, only the datasets {others:?}; export the \
             measurements as dataset 58"
        ));
    }
    Ok(dataset)
}

fn datasets(lines: &mut Lines, dataset: &mut Dataset, others: &mut Vec<u32>) -> Parsed<()> {
    let mut units = None;
    while let Some(line) = lines.next_filled() {
        if is_free_text(line) {
            let note = crate::printable(&String::from_utf8_lossy(&line[..line.len().min(200)]));
            dataset
                .notes
                .extend((dataset.notes.len() < 20).then_some(note));
            continue;
        }
        if !is_delimiter(line) {
            return Err(format!(
                "expected the `-1` that starts a dataset, found `{}`",
                excerpt(&String::from_utf8_lossy(line))
            ));
        }
        let title = lines.needed()?;
        let (number, binary) = kind(title).ok_or("expected the number of a dataset")?;
        let block = binary.then(|| numbers::Block::new(title)).transpose()?;
        if number == 58 {
            let header = Header::read(lines, units)?;
            function(lines, header, block, dataset)?;
            continue;
        }
        others.push(number);
        if let Some(block) = block {
            (0..block.text_lines).try_for_each(|_| lines.needed().map(drop))?;
            lines.rest = lines.rest.get(block.bytes..).ok_or(CUT_OFF)?;
        } else if number == 164 {
            units = Some(UnitSystem::read(lines)?);
        }
        while !is_delimiter(lines.needed()?) {}
    }
    Ok(())
}

fn function(
    lines: &mut Lines,
    header: Header,
    block: Option<numbers::Block>,
    dataset: &mut Dataset,
) -> Parsed<()> {
    let mut numbers = match block {
        Some(block) => block.read(lines, &header)?,
        None => numbers::read_text(lines, &header)?,
    };
    let (name, promised, stride) = (&header.channel.name, header.points, header.stride());
    let found = numbers.len() / stride;
    if found < promised {
        dataset.warnings.push(format!(
            "the header of `{name}` promises {promised} points, and there are {found}"
        ));
    } else if numbers[promised * stride..]
        .iter()
        .any(|&number| number != 0.0)
    {
        dataset.warnings.push(format!(
            "`{name}` has values after the {promised} points of its header; they are left out"
        ));
    }
    let points = found.min(promised);
    numbers.truncate(points * stride);
    let part = |offset: usize| {
        let mut part = room_for(points)?;
        part.extend(numbers.iter().skip(offset).step_by(stride));
        Parsed::Ok(part)
    };
    let first = usize::from(!header.even);
    let mut channel = Channel {
        imaginary: header.complex.then(|| part(first + 1)).transpose()?,
        ..header.channel
    };
    if !header.even {
        channel.abscissa.positions = Positions::Listed(Arc::new(
            part(0)?
                .into_iter()
                .map(|x| x * header.axis_scale)
                .collect(),
        ));
    }
    channel.values = if stride == 1 { numbers } else { part(first)? };
    if dataset.notes.len() < 20 {
        dataset.notes.extend(
            header
                .description
                .filter(|note| !dataset.notes.contains(note)),
        );
    }
    if dataset.channels.len() == MAX_CHANNELS {
        return Err(format!("a file is limited to {MAX_CHANNELS} functions"));
    }
    dataset.channels.extend((points > 0).then_some(channel));
    Ok(())
}
