//! MATLAB's MAT files of levels 4 and 5. `save -v6` and `save -v7` both write level 5.
//!
//! The `matfile` crate ignores structures, cells and text, in which instruments keep their channels
//! and units. `matrw` reads structures and cells, but only of version 7.

use flate2::read::ZlibDecoder;

use super::tree::{Array, LONGEST_TEXT, Place, Tree, Value};
use crate::binary::{Class, Cursor, Encoding, elements};
use crate::error::Problem;

const FORMAT: &str = "MAT";
const HEADER: u64 = 128;
/// The most dimensions of an array.
const MAX_SIDES: usize = 64;

// The types of data elements.
const MATRIX: u64 = 14;
const COMPRESSED: u64 = 15;
const UTF_8: u64 = 16;

// The classes of arrays. Those from 6 to 15 are numbers.
const CELL: u64 = 1;
const STRUCT: u64 = 2;
const OBJECT: u64 = 3;
const CHARACTERS: u64 = 4;
const SPARSE: u64 = 5;
const FUNCTION: u64 = 16;
const OPAQUE: u64 = 17;
/// The flag beside the class.
const COMPLEX: u64 = 0x800;

/// What to say of an object of MATLAB's own classes, whose storage is not published.
pub(super) fn object(class: &str) -> Value {
    Value::unread(&format!(
        "a MATLAB {class} object; save its numbers as plain arrays"
    ))
}

/// The rows of a matrix of characters, of which `codes` runs down the columns.
pub(super) fn text(codes: &[f64], rows: usize) -> Value {
    let row = |row: usize| {
        let codes = codes.iter().skip(row).step_by(rows).take(LONGEST_TEXT);
        codes
            .filter_map(|&code| char::from_u32(code as u32))
            .collect()
    };
    let rows: Vec<String> = (0..rows.min(codes.len()).min(20)).map(row).collect();
    Value::text(&rows.join("; "))
}

pub(super) fn is_level_5(bytes: &[u8]) -> bool {
    matches!(bytes.get(124..128), Some(b"\0\x01IM" | b"\x01\0MI"))
        || bytes.starts_with(b"MATLAB 5.0 MAT-file")
        || bytes.starts_with(b"MATLAB 7.3 MAT-file")
}

pub(super) fn level_5(bytes: &[u8], tree: &mut Tree) -> Result<(), Problem> {
    let mut file = Cursor::new(bytes, FORMAT);
    file.big_endian = match &file.part(HEADER)?.rest[124..] {
        b"\0\x01IM" => false,
        b"\x01\0MI" => true,
        _ => return Err(file.damaged("what follows the header is not of its version")),
    };
    while file.rest.iter().any(|&byte| byte != 0) {
        match element(&mut file)? {
            (MATRIX, content) => matrix(content, None, 0, tree)?,
            (COMPRESSED, packed) => {
                let unpacked = unpack(&packed, tree)?;
                let (_, content) = element(&mut packed.within(&unpacked))?;
                matrix(content, None, 0, tree)?;
            }
            _ => return Err(file.damaged("this is no variable")),
        }
    }
    Ok(())
}

fn unpack(packed: &Cursor, tree: &mut Tree) -> Result<Vec<u8>, Problem> {
    use std::io::Read;
    // The variable's tag tells its size, so that one which is too large is refused at once.
    let mut tag = [0; 8];
    (ZlibDecoder::new(packed.rest).read_exact(&mut tag))
        .map_err(|error| Problem::undecodable(FORMAT, error))?;
    let size = packed.within(&tag[4..]).integer(4)?;
    tree.budget.clone().spend_bytes(size)?;
    let stream = ZlibDecoder::new(packed.rest).take(size + 16);
    tree.budget.unpack(stream, FORMAT)
}

/// The type and the content of the next data element.
fn element<'a>(from: &mut Cursor<'a>) -> Result<(u64, Cursor<'a>), Problem> {
    let tag = from.integer(4)?;
    // Up to four bytes are packed into the tag, with their count in the upper half of the type.
    if tag >> 16 != 0 {
        return Ok((tag & 0xffff, from.part(4)?.part(tag >> 16)?));
    }
    let size = from.integer(4)?;
    let content = from.part(size)?;
    if tag != COMPRESSED {
        from.up_to(size.next_multiple_of(8) - size);
    }
    Ok((tag, content))
}

/// The next element as numbers. MATLAB stores them in the smallest type that holds them.
fn numbers(from: &mut Cursor, tree: &mut Tree) -> Result<Vec<f64>, Problem> {
    let (kind, content) = element(from)?;
    if kind == UTF_8 {
        let start = content.clone().up_to(64 * LONGEST_TEXT as u64).rest;
        let text = String::from_utf8_lossy(start);
        return Ok(text
            .chars()
            .map(|character| u32::from(character).into())
            .collect());
    }
    let (class, size) = match kind {
        1 => (Class::Signed, 1),
        2 => (Class::Unsigned, 1),
        3 => (Class::Signed, 2),
        4 | 17 => (Class::Unsigned, 2),
        5 => (Class::Signed, 4),
        6 | 18 => (Class::Unsigned, 4),
        7 => (Class::Float, 4),
        9 => (Class::Float, 8),
        12 => (Class::Signed, 8),
        13 => (Class::Unsigned, 8),
        _ => (Class::Float, 0),
    };
    let encoding = Encoding::new(class, size, from.big_endian)
        .ok_or_else(|| content.damaged("the type of the numbers is unknown"))?;
    tree.budget.collect(encoding.values(content.rest, 0, size))
}

fn name(bytes: &[u8]) -> String {
    let name = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(&name[..name.len().min(LONGEST_TEXT)]).into_owned()
}

/// Adds one array. A member of a struct or a cell is given its `place`; a variable has a name.
fn matrix(
    mut content: Cursor,
    place: Option<Place>,
    depth: usize,
    tree: &mut Tree,
) -> Result<(), Problem> {
    tree.visit(depth)?;
    if content.rest.is_empty() {
        return Ok(());
    }
    let flags = element(&mut content)?.1.integer(4)?;
    let class = flags & 0xff;
    let shape: Vec<usize> = match class {
        OPAQUE => Vec::new(),
        _ => {
            let sides = numbers(&mut content, tree)?;
            if sides.len() > MAX_SIDES {
                return Err(content.damaged("an array has too many dimensions"));
            }
            sides.iter().map(|&side| side as usize).collect()
        }
    };
    let own_name = name(element(&mut content)?.1.rest);
    // The variable without a name is MATLAB's store for its objects.
    let Some(place) = place.or((!own_name.is_empty()).then(|| Place::default().join(&own_name)))
    else {
        return Ok(());
    };
    let count = elements(&shape);
    let value = match class {
        CELL => {
            for index in 0..count {
                let member = element(&mut content)?.1;
                matrix(member, Some(place.element(index, count)), depth + 1, tree)?;
            }
            return Ok(());
        }
        STRUCT | OBJECT => {
            if class == OBJECT {
                element(&mut content)?;
            }
            let length = element(&mut content)?.1.integer(4)?.max(1);
            let names = element(&mut content)?.1.rest.chunks_exact(length as usize);
            for index in 0..if names.len() == 0 { 0 } else { count } {
                for field in names.clone() {
                    let place = place.element(index, count).join(&name(field));
                    matrix(element(&mut content)?.1, Some(place), depth + 1, tree)?;
                }
            }
            return Ok(());
        }
        CHARACTERS if content.rest.is_empty() => Value::text(""),
        CHARACTERS => text(&numbers(&mut content, tree)?, *shape.first().unwrap_or(&1)),
        SPARSE => Value::unread("a sparse matrix"),
        FUNCTION => Value::unread("a function handle"),
        OPAQUE => {
            let class = element(&mut content).and_then(|_| element(&mut content))?;
            object(&name(class.1.rest))
        }
        6..=15 => {
            let real = numbers(&mut content, tree)?;
            let imaginary = (flags & COMPLEX != 0).then(|| numbers(&mut content, tree));
            let array = Array {
                shape,
                column_major: true,
                real,
                imaginary: imaginary.transpose()?,
            };
            if !array.is_whole() {
                return Err(content.damaged("an array has other dimensions than numbers"));
            }
            Value::Numbers(array)
        }
        _ => return Err(content.damaged("the class of an array is unknown")),
    };
    tree.add(place, value)
}

/// The header of a variable of level 4, which has no header of the file before it.
struct OldHeader {
    encoding: Encoding,
    /// 0 for numbers, 1 for text and 2 for a sparse matrix.
    kind: u64,
    shape: [usize; 2],
    is_complex: bool,
    name: String,
}

impl OldHeader {
    fn read(file: &mut Cursor) -> Option<Self> {
        // The type's decimal digits are the byte order, a zero, the precision and the kind.
        file.big_endian = file.rest.starts_with(&[0, 0]) && file.rest.get(2..4)? != [0, 0];
        let mut next = || file.integer(4).ok();
        let (digits, rows, columns, complex, length) =
            (next()?, next()?, next()?, next()?, next()?);
        let (class, size) = *[
            (Class::Float, 8),
            (Class::Float, 4),
            (Class::Signed, 4),
            (Class::Signed, 2),
            (Class::Unsigned, 2),
            (Class::Unsigned, 1),
        ]
        .get(digits as usize / 10 % 100)?;
        let text = file.part(length).ok()?.rest;
        let is_sound = digits / 1000 == u64::from(file.big_endian)
            && digits % 10 <= 2
            && complex <= 1
            && matches!(text, [first, .., 0] if first.is_ascii_graphic());
        is_sound.then_some(Self {
            encoding: Encoding::new(class, size, file.big_endian)?,
            kind: digits % 10,
            shape: [rows as usize, columns as usize],
            is_complex: complex == 1,
            name: name(text),
        })
    }
}

pub(super) fn is_level_4(bytes: &[u8]) -> bool {
    OldHeader::read(&mut Cursor::new(bytes, FORMAT)).is_some()
}

pub(super) fn level_4(bytes: &[u8], tree: &mut Tree) -> Result<(), Problem> {
    let mut file = Cursor::new(bytes, FORMAT);
    while !file.rest.is_empty() {
        let header =
            OldHeader::read(&mut file).ok_or_else(|| file.damaged("this is no variable"))?;
        let (encoding, size) = (header.encoding, header.encoding.size());
        let mut part = || {
            let data = file.part(elements(&header.shape).saturating_mul(size) as u64)?;
            tree.budget.collect(encoding.values(data.rest, 0, size))
        };
        let (real, imaginary) = (part()?, header.is_complex.then(part).transpose()?);
        let value = match header.kind {
            0 => Value::Numbers(Array {
                shape: header.shape.into(),
                column_major: true,
                real,
                imaginary,
            }),
            1 => text(&real, header.shape[0]),
            _ => Value::unread("a sparse matrix"),
        };
        tree.add(Place::default().join(&header.name), value)?;
    }
    Ok(())
}
