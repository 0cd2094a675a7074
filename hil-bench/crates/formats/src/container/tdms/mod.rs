//! National Instruments' TDMS: a series of segments, each with what has changed in the list of
//! channels and their properties, and then chunks of raw data.
//!
//! The `tdms` crate does not decode DAQmx raw data, and lists most other types as untested.

mod layout;
mod object;
mod scaling;

use std::collections::HashMap;

use self::layout::{Index, Kind, Piece};
use self::object::Object;
use super::tree::{Array, Place, Tree, Value};
use crate::binary::Cursor;
use crate::error::Problem;

pub(super) const SIGNATURE: &[u8] = b"TDSm";

// The flags of a segment's table of contents.
const METADATA: u64 = 1 << 1;
const NEW_LIST: u64 = 1 << 2;
const RAW_DATA: u64 = 1 << 3;
const INTERLEAVED: u64 = 1 << 5;
const BIG_ENDIAN: u64 = 1 << 6;
/// The bytes before a segment's metadata.
const LEAD_IN: usize = 28;
/// The most times that the channels of a file may be looked at in all its segments.
const MAX_STEPS: usize = 500_000_000;

#[derive(Default)]
struct Objects {
    all: Vec<Object>,
    by_path: HashMap<String, usize>,
    /// The objects of the present segment, in the order of their data.
    list: Vec<usize>,
}

pub(super) fn read(bytes: &[u8], tree: &mut Tree) -> Result<(), Problem> {
    let (mut file, mut objects) = (Cursor::new(bytes, "TDMS"), Objects::default());
    let (mut steps, mut is_whole) = (0, true);
    // A writer may have set room aside that it never filled.
    while is_whole && file.rest.iter().any(|&byte| byte != 0) {
        if file.rest.len() < LEAD_IN && !objects.all.is_empty() {
            is_whole = false;
            break;
        }
        if file.clone().part(4)?.rest != SIGNATURE {
            return Err(file.damaged("no segment starts here"));
        }
        // The table of contents itself is always little-endian.
        file.big_endian = false;
        let contents = file.part(4).and_then(|_| file.integer(4))?;
        file.big_endian = contents & BIG_ENDIAN != 0;
        let (_version, length, metadata) = (file.integer(4)?, file.integer(8)?, file.integer(8)?);
        let mut segment = file.up_to(length);
        is_whole = segment.rest.len() as u64 == length;
        let metadata = match segment.part(metadata) {
            Err(_) if !is_whole && !objects.all.is_empty() => break,
            metadata => metadata?,
        };
        if contents & METADATA != 0 {
            objects.update(metadata, contents & NEW_LIST != 0, tree)?;
        }
        steps += objects.list.len();
        if steps > MAX_STEPS {
            let (limit, of) = (MAX_STEPS as u64, "channels times segments");
            return Err(Problem::TooLarge { limit, of });
        }
        if contents & RAW_DATA != 0 {
            objects.gather(segment, contents & INTERLEAVED != 0, tree)?;
        }
    }
    if !is_whole {
        tree.warnings.push(
            "the last segment is cut off, as when a program ends without closing the file; what \
             is whole of it is read"
                .into(),
        );
    }
    objects.finish(tree)
}

fn string(from: &mut Cursor) -> Result<String, Problem> {
    let length = from.integer(4)?;
    let text = from.part(length)?.up_to(4096).rest;
    // Older programs write the code page of Windows.
    Ok(crate::text::decode(text.into()).unwrap_or_default())
}

/// The place of a path such as `/'group'/'it''s'`.
fn place_of(path: &str) -> Place {
    let inner = path.strip_prefix("/'").and_then(|it| it.strip_suffix('\''));
    let names = inner.into_iter().flat_map(|inner| inner.splitn(2, "'/'"));
    names.fold(Place::default(), |place, name| {
        place.join(&name.replace("''", "'"))
    })
}

impl Objects {
    fn update(&mut self, mut from: Cursor, is_new: bool, tree: &mut Tree) -> Result<(), Problem> {
        if is_new {
            (self.list.drain(..)).for_each(|number| self.all[number].listed = false);
        }
        for _ in 0..from.integer(4)? {
            let path = string(&mut from)?;
            if !self.by_path.contains_key(&path) {
                tree.visit(0)?;
                self.all.push(Object {
                    place: place_of(&path),
                    ..Object::default()
                });
            }
            let number = *self.by_path.entry(path).or_insert(self.all.len() - 1);
            let object = &mut self.all[number];
            if !std::mem::replace(&mut object.listed, true) {
                self.list.push(number);
            }
            object.active = Index::update(&mut object.index, &mut from)?;
            for _ in 0..from.integer(4)? {
                let (name, value) = (string(&mut from)?, property(&mut from)?);
                if let Some(&known) = object.names.get(&name) {
                    object.properties[known].1 = value;
                    continue;
                }
                tree.visit(0)?;
                object.names.insert(name.clone(), object.properties.len());
                object.properties.push((name, value));
            }
        }
        Ok(())
    }

    /// Appends the raw data of a segment to the channels.
    fn gather(&mut self, data: Cursor, interleaved: bool, tree: &mut Tree) -> Result<(), Problem> {
        let active = self.list.iter().filter_map(|&number| {
            let object = &self.all[number];
            let index = object.index.as_ref().filter(|_| object.active)?;
            (index.count > 0).then_some((number, index))
        });
        let (numbers, indices): (Vec<usize>, Vec<&Index>) = active.unzip();
        let (pieces, size) = layout::chunk(&indices, interleaved)
            .ok_or_else(|| data.damaged("the channels do not fit the layout of the data"))?;
        for (number, piece) in numbers.into_iter().zip(pieces) {
            let Some(piece) = piece else { continue };
            for chunk in data.rest.chunks(size.max(1)) {
                self.all[number].append(&piece, chunk, data.big_endian, tree)?;
            }
        }
        Ok(())
    }

    fn finish(mut self, tree: &mut Tree) -> Result<(), Problem> {
        for number in 0..self.all.len() {
            let mut real = std::mem::take(&mut self.all[number].real);
            let imaginary = std::mem::take(&mut self.all[number].imaginary);
            let object = &self.all[number];
            let place = &object.place;
            if let Some(index) = &object.index {
                let group = place.group_and_name().0.replace('\'', "''");
                let owners = [format!("/'{group}'"), "/".into()];
                let owners = owners.iter().filter_map(|path| self.by_path.get(path));
                let owners = [object]
                    .into_iter()
                    .chain(owners.map(|&owner| &self.all[owner]));
                let value = match (index.kind, scaling::apply(owners, index, &mut real)) {
                    (Kind::Text | Kind::Other(_), _) => Value::unread("text, or no plain numbers"),
                    (_, Err(what)) => Value::unread(&what),
                    (kind, Ok(())) => Value::Numbers(Array {
                        imaginary: (imaginary.len() == real.len())
                            .then_some(imaginary)
                            .filter(|_| matches!(kind, Kind::Complex(_))),
                        ..Array::vector(real)
                    }),
                };
                tree.add(place.clone(), value)?;
                if index.kind == Kind::Time {
                    tree.describe(place, "unit", Value::text("s"))?;
                }
            }
            let is_spectrum = object.text("wf_xunit_string") == Some("Hz")
                || object.text("wf_xname") == Some("Frequency");
            for (name, value) in &object.properties {
                let name = match (name.as_str(), is_spectrum) {
                    ("wf_increment", false) => "dt",
                    ("wf_start_offset", false) => "t0",
                    ("wf_increment", true) => "df",
                    ("wf_start_offset", true) => "f_start",
                    (name, _) if name.starts_with("NI_Scale[") => continue,
                    (name, _) => name,
                };
                tree.describe(place, name, value.clone())?;
            }
            if let Some(unit) = object.text("wf_xunit_string") {
                for name in ["dt", "t0"] {
                    tree.describe(&place.join(name), "unit", Value::text(unit))?;
                }
            }
        }
        Ok(())
    }
}

impl Object {
    fn append(
        &mut self,
        piece: &Piece,
        chunk: &[u8],
        big_endian: bool,
        tree: &mut Tree,
    ) -> Result<(), Problem> {
        let data = &chunk[..chunk.len().min(piece.end)];
        let mut extend = |values: &mut Vec<f64>, more: &mut dyn ExactSizeIterator<Item = f64>| {
            tree.budget.spend_values(more.len())?;
            (values.try_reserve(more.len())).map_err(|_| Problem::OutOfMemory)?;
            values.extend(more);
            Ok::<_, Problem>(())
        };
        let whole = data.get(piece.first..).unwrap_or_default();
        let whole = whole.windows(piece.kind.size().max(1));
        let whole = whole.step_by(piece.stride);
        let Some(encoding) = piece.kind.encoding(big_endian) else {
            let mut times = whole.map(|bytes| {
                let (seconds, fraction) = layout::time_stamp(bytes, big_endian);
                seconds.wrapping_sub(*self.epoch.get_or_insert(seconds)) as f64 + fraction
            });
            return extend(&mut self.real, &mut times);
        };
        let part = |first: usize| {
            let values = encoding.values(data, first, piece.stride).take(whole.len());
            values.map(|value| {
                piece
                    .bit
                    .map_or(value, |bit| (value as u64 >> bit & 1) as f64)
            })
        };
        extend(&mut self.real, &mut part(piece.first))?;
        if matches!(piece.kind, Kind::Complex(_)) {
            extend(
                &mut self.imaginary,
                &mut part(piece.first + encoding.size()),
            )?;
        }
        Ok(())
    }
}

fn property(from: &mut Cursor) -> Result<Value, Problem> {
    let kind = Kind::of(from.integer(4)?).ok_or_else(|| from.damaged("a type is unknown"))?;
    if kind == Kind::Text {
        return Ok(Value::text(&string(from)?));
    }
    let bytes = from.part(kind.size() as u64)?.rest;
    let encoding = kind.encoding(from.big_endian);
    let number = encoding.and_then(|encoding| encoding.values(bytes, 0, 1).next());
    Ok(match (number, kind) {
        (Some(number), _) => Value::number(number),
        (None, Kind::Time) => Value::unread("a time stamp"),
        (None, _) => Value::unread("no plain number"),
    })
}
