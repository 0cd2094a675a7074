//! The elements, attributes and numbers of an ESI file.

use roxmltree::Node;

/// Why an ESI file cannot be read. The text follows the file's name.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum EsiError {
    /// It is not well-formed.
    #[error("not valid XML: {0}")]
    Xml(#[from] roxmltree::Error),
    /// It is another kind of XML.
    #[error("not an ESI file: its root element is not EtherCATInfo")]
    NotEsi,
    /// An element is wrong.
    #[error("line {line}: {element} {problem}")]
    Element {
        /// Where it starts.
        line: u32,
        /// Its tag.
        element: String,
        /// What is wrong with it.
        problem: String,
    },
}

pub type Read<T> = Result<T, EsiError>;

pub fn children<'a>(
    node: Node<'a, 'a>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'a>> + Clone {
    node.children().filter(move |it| it.has_tag_name(name))
}

pub fn child<'a>(node: Node<'a, 'a>, name: &'static str) -> Option<Node<'a, 'a>> {
    children(node, name).next()
}

/// The elements at the end of a `path` of tags.
pub fn below<'a>(node: Node<'a, 'a>, path: &[&'static str]) -> Vec<Node<'a, 'a>> {
    let step = |nodes: Vec<_>, name: &&'static str| {
        let found = nodes.into_iter().flat_map(|node| children(node, name));
        found.collect()
    };
    path.iter().fold(vec![node], step)
}

pub fn needed<'a>(node: Node<'a, 'a>, name: &'static str) -> Read<Node<'a, 'a>> {
    child(node, name).ok_or_else(|| at(node, &format!("has no {name}")))
}

pub fn content<'a>(node: Node<'a, 'a>) -> &'a str {
    let mut texts = node
        .children()
        .filter(Node::is_text)
        .filter_map(|it| it.text());
    texts.find(|it| !it.trim().is_empty()).map_or("", str::trim)
}

/// The text of a child, or nothing.
pub fn text<'a>(node: Node<'a, 'a>, name: &'static str) -> &'a str {
    child(node, name).map_or("", content)
}

pub fn flag(node: Node<'_, '_>, name: &str) -> bool {
    let value = node.attribute(name).unwrap_or_default().trim();
    value == "1" || value.eq_ignore_ascii_case("true")
}

pub fn field<T: TryFrom<i64>>(node: Node<'_, '_>, name: &'static str) -> Read<T> {
    let node = needed(node, name)?;
    number(node, content(node))
}

pub fn optional<T: TryFrom<i64>>(node: Node<'_, '_>, name: &'static str) -> Read<Option<T>> {
    let node = child(node, name).filter(|it| !content(*it).is_empty());
    node.map(|it| number(it, content(it))).transpose()
}

pub fn attribute<T: TryFrom<i64>>(node: Node<'_, '_>, name: &str) -> Read<Option<T>> {
    let text = node
        .attribute(name)
        .map(str::trim)
        .filter(|it| !it.is_empty());
    text.map(|text| number(node, text)).transpose()
}

/// A decimal number, or a hexadecimal one after `#x`. Some vendors write `0x`.
pub fn integer(text: &str) -> Option<i64> {
    match text.split_at_checked(2) {
        Some(("#x" | "#X" | "0x" | "0X", digits)) => i64::from_str_radix(digits, 16).ok(),
        _ => text.parse().ok(),
    }
}

pub fn number<T: TryFrom<i64>>(node: Node<'_, '_>, text: &str) -> Read<T> {
    let value = integer(text).and_then(|it| T::try_from(it).ok());
    value.ok_or_else(|| {
        at(
            node,
            &format!("has `{text}`, which is not a number that fits there"),
        )
    })
}

/// Pairs of hexadecimal digits, as bytes in their order on the wire.
pub fn bytes(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().filter(|character| !character.is_whitespace());
    let digits: Vec<u32> = digits
        .map(|digit| digit.to_digit(16))
        .collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks::<2>() else {
        return None;
    };
    Some(
        pairs
            .iter()
            .map(|pair| (pair[0] << 4 | pair[1]) as u8)
            .collect(),
    )
}

pub fn at(node: Node<'_, '_>, problem: &str) -> EsiError {
    EsiError::Element {
        line: node.document().text_pos_at(node.range().start).row,
        element: node.tag_name().name().into(),
        problem: problem.into(),
    }
}

/// How far the indices of a module are moved by its slot and by the slot's group.
#[derive(Debug, Clone, Copy, Default)]
pub struct Shift {
    /// For PDOs.
    pub pdos: [u16; 2],
    /// For all other objects.
    pub objects: [u16; 2],
}

impl Shift {
    /// The index that is the content of `node`.
    pub fn index(self, node: Node<'_, '_>) -> Read<u16> {
        let index: u16 = number(node, content(node))?;
        let is_pdo = (0x1400..0x1C00).contains(&index);
        let steps = if is_pdo { self.pdos } else { self.objects };
        let moves = ["DependOnSlot", "DependOnSlotGroup"].map(|name| flag(node, name));
        // A gap stays a gap.
        let steps = steps.into_iter().zip(moves).filter(|it| it.1 && index != 0);
        Ok(steps.fold(index, |index, (step, _)| index.wrapping_add(step)))
    }
}
