//! NumPy's `.npy` arrays, and the `.npz` archives of them.
//!
//! The `npyz` crate could read the header. The numbers go through the decoder that the other binary
//! formats use, under the same limits of size.

use super::tree::{Array, LONGEST_TEXT, Place, Tree, Value};
use crate::binary::{Class, Cursor, Encoding, elements};
use crate::error::Problem;

pub(super) const SIGNATURE: &[u8] = b"\x93NUMPY";
const FORMAT: &str = "NumPy";
/// The longest header, in bytes, and the deepest nesting in it.
const MAX_HEADER: u64 = 1 << 20;
const MAX_DEPTH: usize = 16;

/// A Python literal in a header. A dictionary is the list of its keys and values in turn.
#[derive(Debug)]
enum Literal<'a> {
    Word(&'a str),
    List(Vec<Literal<'a>>),
}

impl<'a> Literal<'a> {
    /// Takes one literal off the start of `text`.
    fn parse(text: &mut &'a str, depth: usize) -> Option<Self> {
        const ENDS: [char; 3] = [')', ']', '}'];
        let is_gap = |c: char| c.is_whitespace() || c == ',' || c == ':';
        let (first, rest) = text.split_at_checked(1)?;
        match first {
            "'" | "\"" => {
                let (word, rest) = rest.split_once(first)?;
                *text = rest;
                Some(Self::Word(word))
            }
            "(" | "[" | "{" if depth < MAX_DEPTH => {
                let mut members = Vec::new();
                *text = rest.trim_start_matches(is_gap);
                while !text.starts_with(ENDS) {
                    members.push(Self::parse(text, depth + 1)?);
                    *text = text.trim_start_matches(is_gap);
                }
                *text = &text[1..];
                Some(Self::List(members))
            }
            _ => {
                let (word, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric())?);
                *text = rest;
                (!word.is_empty()).then_some(Self::Word(word))
            }
        }
    }

    fn list(&self) -> Option<&[Self]> {
        match self {
            Self::List(members) => Some(members),
            Self::Word(_) => None,
        }
    }

    fn word(&self) -> Option<&'a str> {
        match self {
            Self::Word(word) => Some(word),
            Self::List(_) => None,
        }
    }

    fn get(&self, key: &str) -> Option<&Self> {
        let mut pairs = self.list()?.chunks_exact(2);
        pairs.find(|it| it[0].word() == Some(key)).map(|it| &it[1])
    }

    fn shape(&self) -> Option<Vec<usize>> {
        // Python 2 ends a long integer with an L.
        let side = |side: &Self| side.word()?.trim_end_matches('L').parse().ok();
        self.list()?.iter().map(side).collect()
    }
}

/// One field of each element. A plain array has a single one, without a name.
struct Field<'a> {
    place: Place,
    /// NumPy's letter for its type, and what follows the size, such as the `[ns]` of a time.
    letter: &'a str,
    detail: &'a str,
    big_endian: bool,
    offset: usize,
    size: usize,
    /// How many values it has in each element.
    repeats: usize,
}

/// Lists the fields of the type `described`, from the byte `offset` of an element on.
fn fields<'a>(
    described: &Literal<'a>,
    (place, repeats): (Place, usize),
    offset: &mut usize,
    found: &mut Vec<Field<'a>>,
) -> Option<()> {
    let Some(code) = described.word() else {
        for member in described.list().filter(|_| repeats == 1)? {
            let [name, described, shape @ ..] = member.list()? else {
                return None;
            };
            // A field with a title has both in a tuple.
            let name = name.word().or_else(|| name.list()?.last()?.word())?;
            let repeats = shape
                .first()
                .map_or(Some(1), |it| Some(elements(&it.shape()?)))?;
            fields(described, (place.join(name), repeats), offset, found)?;
        }
        return Some(());
    };
    let (letter, rest) = code
        .trim_start_matches(['<', '>', '|', '='])
        .split_at_checked(1)?;
    let (size, detail) = rest.split_at(rest.find('[').unwrap_or(rest.len()));
    let size: usize = if letter == "O" { 8 } else { size.parse().ok()? };
    let size = size.checked_mul(if letter == "U" { 4 } else { 1 })?;
    found.push(Field {
        place,
        letter,
        detail,
        big_endian: code.starts_with('>'),
        offset: *offset,
        size,
        repeats,
    });
    *offset = offset.checked_add(size.checked_mul(repeats)?)?;
    Some(())
}

pub(super) fn single(bytes: &[u8], tree: &mut Tree) -> Result<(), Problem> {
    array(bytes, Place::default(), tree)
}

pub(super) fn archive(bytes: &[u8], tree: &mut Tree) -> Result<(), Problem> {
    let undecodable = |error| Problem::undecodable(FORMAT, error);
    let mut archive = zip::ZipArchive::new(std::io::Cursor::new(bytes)).map_err(undecodable)?;
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(undecodable)?;
        let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
        let Some(name) = name.strip_suffix(".npy") else {
            continue;
        };
        tree.budget.clone().spend_bytes(entry.size())?;
        let bytes = tree.budget.unpack(entry, FORMAT)?;
        array(&bytes, Place::default().join(name), tree)?;
    }
    Ok(())
}

fn array(bytes: &[u8], place: Place, tree: &mut Tree) -> Result<(), Problem> {
    let mut file = Cursor::new(bytes, FORMAT);
    let start = file.part(8)?.rest;
    let length = file.integer(if start[6] == 1 { 2 } else { 4 })?;
    let unreadable = file.damaged("the header is not that of an array");
    if !start.starts_with(SIGNATURE) || length > MAX_HEADER {
        return Err(unreadable);
    }
    let header = file.part(length)?.rest;
    let header: String = match start[6] {
        1 | 2 => header.iter().map(|&byte| char::from(byte)).collect(),
        _ => String::from_utf8_lossy(header).into_owned(),
    };
    let (mut stride, mut found) = (0, Vec::new());
    let layout = Literal::parse(&mut header.trim_start(), 0).and_then(|header| {
        let whole = (place.clone(), 1);
        fields(header.get("descr")?, whole, &mut stride, &mut found)?;
        let column_major = header.get("fortran_order")?.word()? == "True";
        Some((header.get("shape")?.shape()?, column_major))
    });
    let (shape, column_major) = layout.ok_or(unreadable)?;
    if found.iter().any(|field| field.letter == "O") {
        let what = "pickled Python objects; save each array under its own name with `numpy.savez`";
        return tree.add(place, Value::unread(what));
    }
    let data = file.part(elements(&shape).saturating_mul(stride) as u64)?;
    for field in found.iter().filter(|field| field.letter != "V") {
        if field.repeats > crate::MAX_COLUMNS {
            tree.add(field.place.clone(), Value::unread("a field of many values"))?;
            continue;
        }
        for repeat in 0..field.repeats {
            let place = field.place.element(repeat, field.repeats);
            let first = field.offset + repeat * field.size;
            let mut value = field.value(data.rest.get(first..).unwrap_or(&[]), stride, tree)?;
            if let Value::Numbers(array) = &mut value {
                (array.shape, array.column_major) = (shape.clone(), column_major);
                if !array.is_whole() {
                    return Err(data.damaged("an array has other dimensions than numbers"));
                }
            }
            if let Some(unit) = field.detail.strip_prefix('[') {
                let unit = unit.trim_end_matches(']');
                let unit = if unit == "m" { "min" } else { unit };
                tree.describe(&place, "unit", Value::text(unit))?;
            }
            tree.add(place, value)?;
        }
    }
    Ok(())
}

impl Field<'_> {
    /// Its values, of which the first starts `data`.
    fn value(&self, data: &[u8], stride: usize, tree: &mut Tree) -> Result<Value, Problem> {
        let (class, size) = match self.letter {
            "f" => (Class::Float, self.size),
            "c" => (Class::Float, self.size / 2),
            "i" | "m" | "M" => (Class::Signed, self.size),
            "u" | "b" => (Class::Unsigned, self.size),
            "S" => (Class::Unsigned, 1),
            "U" => (Class::Unsigned, 4),
            _ => (Class::Float, 0),
        };
        let Some(encoding) = Encoding::new(class, size, self.big_endian) else {
            let code = format!("{}{}", self.letter, self.size);
            return Ok(Value::unread(&format!("numbers of the type {code}")));
        };
        if matches!(self.letter, "S" | "U") {
            let word = |element: &[u8]| {
                let codes = encoding.values(element, 0, size);
                let codes = codes.take((self.size / size).min(LONGEST_TEXT));
                codes
                    .filter_map(|code| char::from_u32(code as u32))
                    .collect()
            };
            let words: Vec<String> = data.chunks(stride.max(1)).take(20).map(word).collect();
            return Ok(Value::text(&words.join("; ")));
        }
        let mut part = |first| tree.budget.collect(encoding.values(data, first, stride));
        let mut array = Array::vector(part(0)?);
        array.imaginary = (self.letter == "c").then(|| part(size)).transpose()?;
        // A date counts from its first value.
        if let ("M", Some(&origin)) = (self.letter, array.real.first()) {
            array.real.iter_mut().for_each(|value| *value -= origin);
        }
        Ok(Value::Numbers(array))
    }
}
