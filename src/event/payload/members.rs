//! Finds the keys and values of a JSON object, in the one pass that also checks it and finds its end.

use std::{borrow::Cow, fmt, ops::Range};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::Text;

/// Room for a whole report at once.
const USUAL_MEMBERS: usize = 24;
/// A larger object is parsed again when it is read, so that this list stays small.
const MAX_MEMBERS: usize = 128;

/// The positions of an object's keys, and of the JSON of their values.
pub struct Members(Vec<[Range<u32>; 2]>);

impl Members {
    /// Parses the object that `text` starts with, and gives its length and its members.
    ///
    /// `None` if it is not valid, or is unusual: it may be nested over `max_depth` levels deep, it has
    /// very many keys, or one with an escape.
    pub fn find(text: &[u8], max_depth: usize) -> Option<(usize, Self)> {
        if text.first() != Some(&b'{') {
            return None;
        }
        let mut objects = serde_json::Deserializer::from_slice(text).into_iter::<Borrowed>();
        let Borrowed(members) = objects.next()?.ok()?;
        let members = members?;
        let may_be_too_deep = |json: &str| {
            json.starts_with(['{', '['])
                && memchr::memchr2_iter(b'{', b'[', json.as_bytes()).count() >= max_depth
        };
        if members.iter().any(|[_, value]| may_be_too_deep(value)) {
            return None;
        }
        let length = u32::try_from(objects.byte_offset()).ok()?;
        let range = |part: &str| {
            let start = (part.as_ptr().addr() - text.as_ptr().addr()) as u32;
            start..start + part.len() as u32
        };
        Some((
            length as usize,
            Self(members.iter().map(|[key, value]| [range(key), range(value)]).collect()),
        ))
    }

    /// Gives each key of the object that these positions are from.
    pub fn keys<'a>(&self, json: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().map(move |[key, _]| &json[key.start as usize..key.end as usize])
    }

    /// Gives each key and value of the object that these positions are from.
    pub fn of<'a>(&self, json: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let part = |range: &Range<u32>| &json[range.start as usize..range.end as usize];
        self.0.iter().map(move |[key, value]| (part(key), part(value)))
    }
}

/// The keys and values of an object, as parts of its text. `None` if they cannot all be kept so.
struct Borrowed<'a>(Option<Vec<[&'a str; 2]>>);

impl<'de> Deserialize<'de> for Borrowed<'de> {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        let mut members = Some(Vec::with_capacity(USUAL_MEMBERS));
        each(json, |key, value| match (key, &mut members) {
            (Cow::Borrowed(key), Some(list)) if list.len() < MAX_MEMBERS => list.push([key, value]),
            _ => members = None,
        })?;
        Ok(Self(members))
    }
}

/// Parses an object, and visits each key with the JSON of its value.
pub fn each<'de, D: Deserializer<'de>>(
    json: D,
    visit: impl FnMut(Cow<'de, str>, &'de str),
) -> Result<(), D::Error> {
    json.deserialize_map(EachMember(visit))
}

struct EachMember<F>(F);

impl<'de, F: FnMut(Cow<'de, str>, &'de str)> Visitor<'de> for EachMember<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut object: A) -> Result<(), A::Error> {
        while let Some(Text(key)) = object.next_key()? {
            self.0(key, object.next_value::<&RawValue>()?.get());
        }
        Ok(())
    }
}
