//! Reads a TOML value into a typed table, and keeps the key of what is wrong.
//!
//! `serde_path_to_error` over the TOML crate's reader finds the key too, but that reader is lax. It
//! takes a list for a table, filling the keys by position, and a table for a choice. This one
//! refuses both, and says how long a list should be.

use std::fmt::Display;

use serde::de::value::{BorrowedStrDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Unexpected, Visitor};
use toml::Value;

/// Serde's complaint.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Misread {
    /// The parts of the key, outermost first.
    pub key: Vec<String>,
    pub message: String,
}

impl de::Error for Misread {
    fn custom<T: Display>(message: T) -> Self {
        Self {
            key: Vec::new(),
            message: message.to_string(),
        }
    }
}

impl Misread {
    fn within(mut self, part: &dyn Display) -> Self {
        self.key.insert(0, part.to_string());
        self
    }
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(pub &'a Value);

impl Reader<'_> {
    fn mismatch(self, expected: &dyn de::Expected) -> Misread {
        let found = match self.0 {
            Value::String(text) => Unexpected::Str(text),
            Value::Integer(number) => Unexpected::Signed(*number),
            Value::Float(number) => Unexpected::Float(*number),
            Value::Boolean(flag) => Unexpected::Bool(*flag),
            Value::Datetime(_) => Unexpected::Other("a date"),
            Value::Array(_) => Unexpected::Seq,
            Value::Table(_) => Unexpected::Map,
        };
        de::Error::invalid_type(found, expected)
    }
}

impl<'a> de::Deserializer<'a> for Reader<'a> {
    type Error = Misread;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Misread> {
        match self.0 {
            Value::String(text) => visitor.visit_borrowed_str(text),
            Value::Integer(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Boolean(flag) => visitor.visit_bool(*flag),
            Value::Datetime(date) => visitor.visit_str(&date.to_string()),
            Value::Array(_) => self.deserialize_seq(visitor),
            Value::Table(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Misread> {
        let Value::Array(items) = self.0 else {
            return Err(self.mismatch(&visitor));
        };
        let mut list = List { items, taken: 0 };
        let value = visitor.visit_seq(&mut list)?;
        if list.taken < items.len() {
            let expected = format!("a list of {}", list.taken);
            return Err(de::Error::invalid_length(items.len(), &expected.as_str()));
        }
        Ok(value)
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Misread> {
        let Value::Table(table) = self.0 else {
            return Err(self.mismatch(&visitor));
        };
        visitor.visit_map(Entries {
            rest: table.iter(),
            current: None,
        })
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        match self.0 {
            Value::String(name) => visitor.visit_enum(StrDeserializer::new(name)),
            _ => Err(self.mismatch(&"one of this key's choices, in quotes")),
        }
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Misread> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        tuple tuple_struct identifier ignored_any
    }
}

struct List<'a> {
    items: &'a [Value],
    taken: usize,
}

impl<'a> de::SeqAccess<'a> for List<'a> {
    type Error = Misread;

    fn next_element_seed<S: DeserializeSeed<'a>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Misread> {
        let (place, Some(item)) = (self.taken, self.items.get(self.taken)) else {
            return Ok(None);
        };
        self.taken += 1;
        let value = seed.deserialize(Reader(item));
        value.map(Some).map_err(|error| error.within(&place))
    }
}

struct Entries<'a> {
    rest: toml::map::Iter<'a, String, Value>,
    current: Option<(&'a String, &'a Value)>,
}

impl<'a> de::MapAccess<'a> for Entries<'a> {
    type Error = Misread;

    fn next_key_seed<S: DeserializeSeed<'a>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Misread> {
        self.current = self.rest.next();
        let Some((name, _)) = self.current else {
            return Ok(None);
        };
        let key = seed.deserialize(BorrowedStrDeserializer::<Misread>::new(name));
        key.map(Some).map_err(|error| error.within(name))
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Misread> {
        let missing = || de::Error::custom("a value was read before its key");
        let (name, value) = self.current.ok_or_else(missing)?;
        seed.deserialize(Reader(value))
            .map_err(|error| error.within(name))
    }
}
