//! HDF5, and the MAT files of version 7.3 that are written in it.

use std::collections::{HashMap, HashSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use hdf5_reader::error::Error;
use hdf5_reader::group::Group;
use hdf5_reader::{
    Attribute, ByteOrder, Dataset, Datatype, FilterRegistry, Hdf5File, OpenOptions, ReferenceType,
    dtype_element_size,
};

use super::mat;
use super::tree::{Array, Place, Tree, Value};
use crate::binary::{Class, Encoding, elements};
use crate::error::Problem;

const FORMAT: &str = "HDF5";
const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// The filter of h5py's `compression="lzf"`.
const LZF: u16 = 32000;
/// The largest piece in which a dataset is stored, in bytes.
const MAX_CHUNK: usize = 512 << 20;
/// The most texts of one dataset that are looked at.
const MAX_TEXTS: usize = 100;
/// Where MATLAB keeps the members of cells and of struct arrays, and its objects.
const MEMBERS: &str = "#refs#";
const OBJECTS: &str = "#subsystem#";

/// The signature may follow a block of the user's, of 512 bytes or a power of two more.
pub(super) fn recognises(bytes: &[u8]) -> bool {
    let offsets = [0].into_iter().chain((9..24).map(|power| 1 << power));
    let mut starts = offsets.filter_map(|offset| bytes.get(offset..));
    starts.any(|start| start.starts_with(SIGNATURE))
}

fn undecodable(error: Error) -> Problem {
    Problem::undecodable(FORMAT, error)
}

pub(super) fn read(bytes: Vec<u8>, tree: &mut Tree) -> Result<(), Problem> {
    let mut filters = FilterRegistry::new();
    filters.register(LZF, Box::new(|_, packed, _| unpack_lzf(packed)));
    // Without resolvers, a link never leads out of the file.
    let options = OpenOptions {
        chunk_cache_bytes: 0,
        filter_registry: Some(filters),
        max_chunk_bytes: MAX_CHUNK,
        max_read_bytes: crate::MAX_BYTES as usize,
        ..OpenOptions::default()
    };
    let walk = || {
        let file = Hdf5File::from_vec_with_options(bytes, options).map_err(undecodable)?;
        let root = file.root_group().map_err(undecodable)?;
        let mut walk = Walk {
            tree,
            members: HashMap::new(),
            seen: HashSet::new(),
        };
        if let Ok(members) = root.group(MEMBERS) {
            let members = Node::members(&members)?.into_iter();
            walk.members = members.map(|node| (node.address(), node)).collect();
        }
        walk.group(&root, &Place::default(), 0)
    };
    // The format is large and the decoder is not ours.
    catch_unwind(AssertUnwindSafe(walk)).unwrap_or_else(|_| {
        Err(Problem::undecodable(
            FORMAT,
            "its structure is inconsistent",
        ))
    })
}

enum Node {
    Group(Group),
    Dataset(Box<Dataset>),
}

impl Node {
    fn members(group: &Group) -> Result<Vec<Self>, Problem> {
        let (groups, datasets) = group.members().map_err(undecodable)?;
        let datasets = datasets
            .into_iter()
            .map(|dataset| Self::Dataset(Box::new(dataset)));
        Ok(datasets
            .chain(groups.into_iter().map(Self::Group))
            .collect())
    }

    fn address(&self) -> u64 {
        match self {
            Self::Group(group) => group.address(),
            Self::Dataset(dataset) => dataset.address(),
        }
    }

    fn name(&self) -> &str {
        match self {
            Self::Group(group) => group.name(),
            Self::Dataset(dataset) => dataset.name(),
        }
    }
}

struct Walk<'a> {
    tree: &'a mut Tree,
    /// What MATLAB's references point to, by address. Each is used once.
    members: HashMap<u64, Node>,
    /// The groups that have been read, since links can form a loop.
    seen: HashSet<u64>,
}

impl Walk<'_> {
    fn node(&mut self, node: &Node, place: &Place, depth: usize) -> Result<(), Problem> {
        match node {
            Node::Group(group) => self.group(group, place, depth),
            Node::Dataset(dataset) => self.dataset(dataset, place, depth),
        }
    }

    fn group(&mut self, group: &Group, place: &Place, depth: usize) -> Result<(), Problem> {
        self.tree.visit(depth)?;
        if !self.seen.insert(group.address()) {
            return Ok(());
        }
        let attributes = group.attributes().map_err(undecodable)?;
        if attributes
            .iter()
            .any(|attribute| attribute.name == "MATLAB_sparse")
        {
            return self
                .tree
                .add(place.clone(), Value::unread("a sparse matrix"));
        }
        self.attributes(&attributes, place)?;
        for node in Node::members(group)? {
            if ![MEMBERS, OBJECTS].contains(&node.name()) {
                self.node(&node, &place.join(node.name()), depth + 1)?;
            }
        }
        Ok(())
    }

    fn attributes(&mut self, attributes: &[Attribute], owner: &Place) -> Result<(), Problem> {
        for attribute in attributes
            .iter()
            .filter(|attribute| !attribute.name.starts_with("MATLAB_"))
        {
            let value = match (encoding(&attribute.datatype), attribute.read_strings()) {
                (Some(encoding), _) => {
                    let values = encoding.values(&attribute.raw_data, 0, encoding.size());
                    Value::Numbers(Array::vector(self.tree.budget.collect(values)?))
                }
                (None, Ok(texts)) => Value::text(&texts.join("; ")),
                (None, Err(_)) => continue,
            };
            self.tree.describe(owner, &attribute.name, value)?;
        }
        if attributes
            .iter()
            .any(|attribute| attribute.name == "scale_factor")
        {
            let (_, name) = owner.group_and_name();
            let warning = format!("`{name}` is read as it is stored, without its `scale_factor`");
            self.tree.warnings.push(warning);
        }
        Ok(())
    }

    fn dataset(&mut self, dataset: &Dataset, place: &Place, depth: usize) -> Result<(), Problem> {
        self.tree.visit(depth)?;
        let attributes = dataset.attributes();
        let attribute = |name: &str| attributes.iter().find(|attribute| attribute.name == name);
        let class = attribute("MATLAB_class").and_then(|it| it.read_string().ok());
        self.attributes(&attributes, place)?;
        let mut shape: Vec<usize> = dataset.shape().iter().map(|&side| side as usize).collect();
        let value = match (dataset.dtype(), &class) {
            _ if attribute("MATLAB_empty").is_some() => Value::Numbers(Array::vector(Vec::new())),
            (_, Some(class)) if class != "char" && class != "logical" && is_object(&attributes) => {
                mat::object(class)
            }
            (Datatype::String { .. } | Datatype::VarLen { .. }, _) => {
                match (elements(&shape) <= MAX_TEXTS).then(|| dataset.read_strings()) {
                    Some(Ok(texts)) => Value::text(&texts.join("; ")),
                    _ => Value::unread("many texts, or lists of varying length"),
                }
            }
            (datatype, _) => {
                let size = dataset.raw_byte_len().map_err(undecodable)?;
                self.tree.budget.clone().spend_values(elements(&shape))?;
                self.tree.budget.spend_bytes(size as u64)?;
                let data = match dataset.read_raw_bytes() {
                    Ok(data) => data,
                    Err(error) if lacks_filter(&error) => {
                        let what = "compressed by a plug-in; repack it with `h5repack -f GZIP=4`";
                        return self.tree.add(place.clone(), Value::unread(what));
                    }
                    Err(error) => return Err(undecodable(error)),
                };
                if let Datatype::Reference {
                    ref_type: ReferenceType::Object,
                    size,
                } = datatype
                {
                    let is_cell = class.is_some();
                    return self.references(&data, usize::from(*size), is_cell, place, depth);
                }
                // MATLAB lists the sides backwards, since its first index runs fastest.
                if class.is_some() {
                    shape.reverse();
                }
                let stored = Stored {
                    data: &data,
                    stride: dtype_element_size(datatype).map_err(undecodable)?,
                    shape: &shape,
                    class: class.as_deref(),
                };
                return self.field(&stored, datatype, 0, place, depth);
            }
        };
        self.tree.add(place.clone(), value)
    }

    /// Follows the references of a cell, or of one field of a struct array.
    fn references(
        &mut self,
        data: &[u8],
        size: usize,
        is_cell: bool,
        place: &Place,
        depth: usize,
    ) -> Result<(), Problem> {
        let Some(encoding) = Encoding::new(Class::Unsigned, size, false) else {
            return Ok(());
        };
        let addresses = encoding.values(data, 0, size);
        let ((group, name), count) = (place.group_and_name(), addresses.len());
        for (index, address) in addresses.enumerate() {
            let Some(member) = self.members.remove(&(address as u64)) else {
                continue;
            };
            let place = match is_cell {
                true => place.element(index, count),
                false => Place(group.into()).element(index, count).join(name),
            };
            self.node(&member, &place, depth + 1)?;
        }
        Ok(())
    }

    /// Adds the part of each element that starts at the byte `offset`.
    fn field(
        &mut self,
        stored: &Stored,
        datatype: &Datatype,
        offset: usize,
        place: &Place,
        depth: usize,
    ) -> Result<(), Problem> {
        self.tree.visit(depth)?;
        let (real, imaginary) = match datatype {
            Datatype::Compound { fields, .. } => {
                let part = |names: [&str; 3]| {
                    let field = fields
                        .iter()
                        .find(|field| names.contains(&&*field.name.to_lowercase()))?;
                    Some((
                        encoding(&field.datatype)?,
                        offset + field.byte_offset as usize,
                    ))
                };
                match (part(["r", "re", "real"]), part(["i", "im", "imag"])) {
                    (Some(real), Some(imaginary)) if fields.len() == 2 => (real, Some(imaginary)),
                    _ => {
                        return fields.iter().try_for_each(|field| {
                            let offset = offset + field.byte_offset as usize;
                            let place = place.join(&field.name);
                            self.field(stored, &field.datatype, offset, &place, depth + 1)
                        });
                    }
                }
            }
            _ => match encoding(datatype) {
                Some(encoding) => ((encoding, offset), None),
                None => {
                    return self
                        .tree
                        .add(place.clone(), Value::unread("no plain numbers"));
                }
            },
        };
        let mut part = |(encoding, first): (Encoding, usize)| {
            (self.tree.budget).collect(encoding.values(stored.data, first, stored.stride))
        };
        let array = Array {
            shape: stored.shape.into(),
            column_major: stored.class.is_some(),
            real: part(real)?,
            imaginary: imaginary.map(part).transpose()?,
        };
        let value = match stored.class {
            _ if array.real.is_empty() => Value::Numbers(Array::vector(Vec::new())),
            _ if !array.is_whole() => {
                return Err(Problem::undecodable(
                    FORMAT,
                    "a field lies outside its record",
                ));
            }
            Some("char") => mat::text(&array.real, *array.shape.first().unwrap_or(&1)),
            _ => Value::Numbers(array),
        };
        self.tree.add(place.clone(), value)
    }
}

/// The elements of a dataset.
struct Stored<'a> {
    data: &'a [u8],
    stride: usize,
    shape: &'a [usize],
    /// Its class, if MATLAB wrote it.
    class: Option<&'a str>,
}

fn lacks_filter(error: &Error) -> bool {
    match error {
        Error::Context { source, .. } => lacks_filter(source),
        error => matches!(error, Error::UnsupportedFilter(_)),
    }
}

fn is_object(attributes: &[Attribute]) -> bool {
    attributes
        .iter()
        .any(|attribute| attribute.name == "MATLAB_object_decode")
}

fn encoding(datatype: &Datatype) -> Option<Encoding> {
    let (class, size, order) = match datatype {
        Datatype::FloatingPoint { size, byte_order } => (Class::Float, size, byte_order),
        Datatype::FixedPoint {
            size,
            signed: true,
            byte_order,
        } => (Class::Signed, size, byte_order),
        Datatype::FixedPoint {
            size, byte_order, ..
        }
        | Datatype::Bitfield { size, byte_order } => (Class::Unsigned, size, byte_order),
        Datatype::Enum { base, .. } => return encoding(base),
        _ => return None,
    };
    Encoding::new(class, usize::from(*size), *order == ByteOrder::BigEndian)
}

/// LZF is a series of runs of literal bytes and of copies from what has been unpacked.
fn unpack_lzf(mut packed: &[u8]) -> Result<Vec<u8>, Error> {
    let mut bytes: Vec<u8> = Vec::new();
    let mut step = |packed: &mut &[u8]| {
        let mut next = || packed.split_off_first().map(|&byte| usize::from(byte));
        let control = next()?;
        if control < 32 {
            bytes.extend(packed.split_off(..=control)?);
            return Some(());
        }
        let length = 2 + (control >> 5) + if control >> 5 == 7 { next()? } else { 0 };
        let start = bytes
            .len()
            .checked_sub(((control & 31) << 8) + next()? + 1)?;
        // The copy may overlap what it writes.
        (start..start + length).for_each(|at| bytes.push(bytes[at]));
        (bytes.len() <= MAX_CHUNK).then_some(())
    };
    while !packed.is_empty() {
        step(&mut packed).ok_or_else(|| Error::InvalidData("the LZF data are damaged".into()))?;
    }
    Ok(bytes)
}
