//! A key whose value is one of a few names.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{DeserializeOwned, IntoDeserializer};
use serde::{Deserialize, Deserializer};

/// One of the names of a plain enum from a crate that knows nothing of schemas.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Choice<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Choice<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(String::deserialize(deserializer)?.into_deserializer()).map(Self)
    }
}

impl<T: DeserializeOwned> JsonSchema for Choice<T> {
    fn schema_name() -> Cow<'static, str> {
        std::any::type_name::<T>().into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        // Serde lists the names when it refuses one, so they need not be repeated here.
        let refusal: Result<T, serde::de::value::Error> = T::deserialize("".into_deserializer());
        let message = refusal
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        let names: Vec<_> = message.split('`').skip(3).step_by(2).collect();
        json_schema!({ "enum": names })
    }
}
