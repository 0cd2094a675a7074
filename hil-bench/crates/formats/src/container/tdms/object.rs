//! An object of a TDMS file, with its properties and data.

use std::collections::HashMap;

use super::layout::Index;
use crate::container::tree::{Place, Value};

/// The file, a group or a channel.
#[derive(Default)]
pub(super) struct Object {
    pub place: Place,
    /// In the order in which they first appear, and the place of each name in that.
    pub properties: Vec<(String, Value)>,
    pub names: HashMap<String, usize>,
    /// How its data were last stored.
    pub index: Option<Index>,
    /// Whether it is in the list of the present segment, and whether it has data there.
    pub listed: bool,
    pub active: bool,
    pub real: Vec<f64>,
    pub imaginary: Vec<f64>,
    /// The whole seconds of its first time stamp.
    pub epoch: Option<i64>,
}

impl Object {
    pub fn property(&self, name: &str) -> Option<&Value> {
        self.names.get(name).map(|&at| &self.properties[at].1)
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        match self.property(name)? {
            Value::Numbers(array) => array.real.first().copied(),
            _ => None,
        }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        match self.property(name)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }
}
