//! What an FMU's `modelDescription.xml` says. Only what stepping it needs is required.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use super::FmuError;

/// The most values in an array variable.
const MAX_VALUES: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    Two,
    Three,
}

#[derive(Debug)]
pub(super) struct Description {
    pub version: Version,
    /// The GUID, or the instantiation token.
    pub token: String,
    pub identifier: String,
    /// Whether a process may have only one instance.
    pub is_single: bool,
    /// In s, if it is stated.
    pub internal_step: Option<f64>,
    pub variables: Vec<Variable>,
}

#[derive(Debug, Clone)]
pub(super) struct Variable {
    pub name: String,
    pub reference: u32,
    /// Its type as the functions are named for it, such as `Real` or `Float32`.
    pub kind: String,
    pub causality: String,
    pub unit: Option<Unit>,
    /// One for each element.
    pub start: Vec<f64>,
}

#[derive(Debug, Clone)]
pub(super) struct Unit {
    pub name: String,
    /// The powers of kg, m, s, A, K, mol and cd, then the factor and the offset, if it is defined.
    pub base: Option<[f64; 9]>,
}

fn child<'a>(node: Node<'a, 'a>, name: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|it| it.has_tag_name(name))
}

fn section<'a>(root: Node<'a, 'a>, name: &str) -> impl Iterator<Item = Node<'a, 'a>> {
    let children = child(root, name).into_iter().flat_map(|it| it.children());
    children.filter(Node::is_element)
}

fn number(node: Node<'_, '_>, name: &str) -> Option<f64> {
    node.attribute(name)?.trim().parse().ok()
}

fn by_name<'a>(root: Node<'a, 'a>, name: &str, key: &str) -> HashMap<&'a str, Node<'a, 'a>> {
    let named = section(root, name).filter_map(|it| Some((it.attribute(key)?.trim(), it)));
    named.collect()
}

/// The standard asks for UTF-8, but an editor on Windows may have saved it otherwise.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xFF, 0xFE, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}

impl Description {
    pub fn parse(bytes: &[u8]) -> Result<Self, FmuError> {
        let text = decode(bytes);
        let refuse = |problem: &str| FmuError::Description(problem.to_owned());
        let document = Document::parse(text.trim_start_matches('\u{feff}').trim_start())
            .map_err(|error| refuse(&format!("is not well-formed XML: {error}")))?;
        let root = document.root_element();
        let stated = root.attribute("fmiVersion").unwrap_or_default().trim();
        let version = match stated.split('.').next() {
            Some("2") => Version::Two,
            Some("3") => Version::Three,
            _ => {
                return Err(refuse(&format!(
                    "has fmiVersion {stated:?}; export it as FMI 2 or 3"
                )));
            }
        };
        let interface = child(root, "CoSimulation").ok_or_else(|| {
            refuse("describes no co-simulation; export it for co-simulation, not model exchange")
        })?;
        let token = root
            .attribute("guid")
            .or(root.attribute("instantiationToken"));
        let single = interface.attribute("canBeInstantiatedOnlyOncePerProcess");
        Ok(Self {
            version,
            token: token.unwrap_or_default().to_owned(),
            identifier: interface
                .attribute("modelIdentifier")
                .unwrap_or_default()
                .to_owned(),
            is_single: single.is_some_and(|single| ["true", "1"].contains(&single.trim())),
            internal_step: number(interface, "fixedInternalStepSize"),
            variables: variables(root, version),
        })
    }
}

/// Those that can be addressed, and each of their aliases.
fn variables(root: Node<'_, '_>, version: Version) -> Vec<Variable> {
    let units = by_name(root, "UnitDefinitions", "name");
    let types = by_name(root, "TypeDefinitions", "name");
    let references = by_name(root, "ModelVariables", "valueReference");
    // FMI 2 has the type's attributes on a child, and FMI 3 on the element itself.
    let typed = |node| match version {
        Version::Two => {
            Node::children(&node).find(|it| it.is_element() && !it.has_tag_name("Annotations"))
        }
        Version::Three => Some(node),
    };
    let read = |node| {
        let typed_node = typed(node)?;
        let declared =
            || typed(*types.get(typed_node.attribute("declaredType")?)?)?.attribute("unit");
        let unit = typed_node
            .attribute("unit")
            .or_else(declared)
            .map(|name| Unit {
                name: name.to_owned(),
                base: units
                    .get(name)
                    .and_then(|it| child(*it, "BaseUnit"))
                    .map(base_unit),
            });
        let size = |dimension: Node<'_, '_>| {
            let setter = || references.get(dimension.attribute("valueReference")?.trim());
            let size = number(dimension, "start").or_else(|| number(*setter()?, "start"));
            size.unwrap_or(1.0) as usize
        };
        let dimensions = node.children().filter(|it| it.has_tag_name("Dimension"));
        let count = dimensions.map(size).fold(1, usize::saturating_mul);
        let written = typed_node
            .attribute("start")
            .unwrap_or("0")
            .split_whitespace();
        let start = written
            .map(|text| text.parse().unwrap_or(f64::from(text == "true")))
            .cycle();
        Some(Variable {
            name: node.attribute("name")?.to_owned(),
            reference: node.attribute("valueReference")?.trim().parse().ok()?,
            kind: typed_node.tag_name().name().to_owned(),
            causality: node.attribute("causality").unwrap_or("local").to_owned(),
            unit,
            start: (count <= MAX_VALUES)
                .then(|| start.chain(std::iter::repeat(0.0)).take(count).collect())?,
        })
    };
    let mut variables = Vec::new();
    for node in section(root, "ModelVariables") {
        let Some(variable) = read(node) else { continue };
        let aliases = node.children().filter(|it| it.has_tag_name("Alias"));
        variables.extend(
            aliases
                .filter_map(|it| it.attribute("name"))
                .map(|name| Variable {
                    name: name.to_owned(),
                    ..variable.clone()
                }),
        );
        variables.push(variable);
    }
    variables
}

fn base_unit(node: Node<'_, '_>) -> [f64; 9] {
    let names = ["kg", "m", "s", "A", "K", "mol", "cd", "factor", "offset"];
    names.map(|name| number(node, name).unwrap_or(if name == "factor" { 1.0 } else { 0.0 }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_declared_unit_is_found_in_utf_8_and_utf_16() {
        let text = r#"<fmiModelDescription fmiVersion="2.0"><CoSimulation/>
            <TypeDefinitions><SimpleType name="Gap"><Real unit="µm"/></SimpleType></TypeDefinitions>
            <ModelVariables><ScalarVariable name="y" valueReference="7"><Real declaredType="Gap"/>
            </ScalarVariable></ModelVariables></fmiModelDescription>"#;
        let wide = [0xFEFF].into_iter().chain(text.encode_utf16());
        for bytes in [
            text.as_bytes().to_vec(),
            wide.flat_map(u16::to_le_bytes).collect(),
        ] {
            let variable = Description::parse(&bytes).unwrap().variables.remove(0);
            assert_eq!(
                (variable.reference, variable.unit.unwrap().name),
                (7, "µm".into())
            );
        }
    }
}
