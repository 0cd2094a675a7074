//! The object dictionary of a device or a module.
//!
//! It only narrows down what a device can do, so an object that makes no sense is left out.

use std::collections::{BTreeMap, HashMap};

use controller::ethercat::profile::Object;
use controller::ethercat::register::{OP, PRE_OP, SAFE_OP};
use roxmltree::Node;

use super::xml::{Shift, below, bytes, child, children, content, integer, text};
use crate::device::model::ObjectDescription;

/// The widest object that is kept, in bits.
const WIDEST: usize = 8 << 12;

/// The objects of a `Dictionary` element.
pub fn read(dictionary: Node<'_, '_>, shift: Shift) -> BTreeMap<Object, ObjectDescription> {
    let types = below(dictionary, &["DataTypes", "DataType"]);
    let types: HashMap<_, _> = types.into_iter().map(|it| (text(it, "Name"), it)).collect();
    let mut objects = BTreeMap::new();
    for node in below(dictionary, &["Objects", "Object"]) {
        let Some(Ok(index)) = child(node, "Index").map(|it| shift.index(it)) else {
            continue;
        };
        let items = types
            .get(text(node, "Type"))
            .map(|it| children(*it, "SubItem"));
        let mut subs = Vec::new();
        for item in items.into_iter().flatten() {
            // An array stands for several subindices.
            let array = (types.get(text(item, "Type"))).and_then(|it| child(*it, "ArrayInfo"));
            let (first, count) = match (size(item, "SubIdx"), array) {
                (Some(sub), _) => (sub, 1),
                (None, Some(array)) => (
                    size(array, "LBound").unwrap_or(1),
                    size(array, "Elements").unwrap_or(1).clamp(1, 255),
                ),
                (None, None) => continue,
            };
            let bits = size(item, "BitSize").unwrap_or(0) / count;
            let numbers = (first..first + count).filter_map(|it| u8::try_from(it).ok());
            subs.extend(numbers.map(|sub| (sub, described(item, node, bits))));
        }
        let mut infos = below(node, &["Info", "SubItem", "Info"]);
        if subs.is_empty() {
            subs.push((0, described(node, node, size(node, "BitSize").unwrap_or(0))));
            infos = Vec::from_iter(child(node, "Info"));
        }
        // The defaults name no subindex, so they count only if none is left out.
        if infos.len() == subs.len() {
            for ((_, it), info) in subs.iter_mut().zip(infos) {
                it.default = default(info, it.bits.div_ceil(8)).unwrap_or_default();
            }
        }
        let sized = subs
            .into_iter()
            .filter(|sub| (1..=WIDEST).contains(&sub.1.bits));
        objects.extend(sized.map(|(sub, it)| (Object(index, sub), it)));
    }
    objects
}

fn size(node: Node<'_, '_>, name: &'static str) -> Option<usize> {
    u32::try_from(integer(text(node, name))?)
        .ok()
        .map(|it| it as usize)
}

/// A subindex has the flags of its `object`, unless it has its own.
fn described(item: Node<'_, '_>, object: Node<'_, '_>, bits: usize) -> ObjectDescription {
    let flag = |name| {
        [item, object]
            .into_iter()
            .find_map(|it| child(child(it, "Flags")?, name))
    };
    let access = flag("Access").filter(|it| content(*it).to_ascii_lowercase().contains('w'));
    let state = |name: &str| match name {
        "preop" => PRE_OP,
        "safeop" => SAFE_OP,
        "op" => OP,
        _ => PRE_OP | SAFE_OP | OP,
    };
    let writable_in = access.map_or(0, |access| {
        let states = access.attribute("WriteRestrictions").unwrap_or_default();
        (states.to_ascii_lowercase().split('_')).fold(0, |all, name| all | state(name.trim()))
    });
    ObjectDescription {
        bits,
        writable_in,
        // Vendors disagree on whose side R and T are seen from, so either will do.
        is_mappable: flag("PdoMapping")
            .is_some_and(|it| content(it).contains(['r', 'R', 't', 'T'])),
        default: Vec::new(),
    }
}

fn default(info: Node<'_, '_>, width: usize) -> Option<Vec<u8>> {
    let mut value = match child(info, "DefaultData") {
        Some(data) => bytes(content(data))?,
        None => integer(text(info, "DefaultValue"))?.to_le_bytes().into(),
    };
    value.resize(width.min(WIDEST / 8), 0);
    Some(value)
}
