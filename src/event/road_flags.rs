//! The features of the road that a report may name, such as a junction or a traffic signal.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};

use super::{ROAD_FLAGS, payload::Text};

/// One entry per name in [`ROAD_FLAGS`]; `None` where the report is silent.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RoadFlags(pub [Option<bool>; ROAD_FLAGS.len()]);

impl Serialize for RoadFlags {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let given = ROAD_FLAGS.iter().zip(self.0).filter_map(|(name, flag)| Some((name, flag?)));
        serializer.collect_map(given)
    }
}

impl<'de> Deserialize<'de> for RoadFlags {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("RoadFlags", &ROAD_FLAGS, Self::default())
    }
}

impl<'de> de::Visitor<'de> for RoadFlags {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(mut self, mut object: A) -> Result<Self, A::Error> {
        while let Some(Text(key)) = object.next_key()? {
            match ROAD_FLAGS.iter().position(|name| *name == key) {
                Some(index) => self.0[index] = object.next_value()?,
                None => _ = object.next_value::<de::IgnoredAny>()?,
            }
        }
        Ok(self)
    }
}

impl utoipa::PartialSchema for RoadFlags {
    fn schema() -> RefOr<Schema> {
        let mut object = ObjectBuilder::new();
        for name in ROAD_FLAGS {
            object = object.property(name, ObjectBuilder::new().schema_type(Type::Boolean));
        }
        object.into()
    }
}

impl utoipa::ToSchema for RoadFlags {}
