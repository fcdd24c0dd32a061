//! A payload is one JSON object, an array of them, or JSON Lines. A malformed part costs only
//! itself: reading goes on at the next object.

mod members;

use std::{borrow::Cow, collections::BTreeSet, fmt};

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, de::IgnoredAny};

use super::{Field, Fields, Incident, Observation, StationField, ValidationError, value};
use members::Members;

pub const MAX_BYTES: usize = 1 << 20;
/// Also bounds how often a malformed payload is scanned, as each unclosed object adds a level.
const MAX_DEPTH: usize = 32;

/// What should be one event, or the reason why these bytes are not.
pub struct RawEvent {
    pub bytes: Bytes,
    pub error: Option<ValidationError>,
    /// Where the keys and values are, if splitting has found them. They are then not parsed again.
    members: Option<Members>,
    /// What has arrived, if a mapping has made `bytes` from it.
    original: Option<Box<Original>>,
}

/// A message as it was before a mapping rewrote it.
pub struct Original {
    pub bytes: Bytes,
    /// The values that the mapping has set aside or changed.
    pub notes: Vec<ValidationError>,
}

impl RawEvent {
    /// Takes bytes that should be one JSON object.
    pub fn new(bytes: Bytes) -> Self {
        Self { bytes, error: None, members: None, original: None }
    }

    pub fn refused(bytes: Bytes, error: ValidationError) -> Self {
        Self { error: Some(error), ..Self::new(bytes) }
    }

    pub fn rewritten(bytes: Bytes, original: Original) -> Self {
        Self { original: Some(original.into()), ..Self::new(bytes) }
    }

    /// The bytes that the sender has sent.
    pub fn as_sent(&self) -> &Bytes {
        self.original.as_ref().map_or(&self.bytes, |original| &original.bytes)
    }

    /// The notes of the mapping that has rewritten it.
    pub fn mapping_notes(&self) -> &[ValidationError] {
        self.original.as_ref().map_or(&[], |original| &original.notes)
    }

    /// False if the object is known to have none of these keys at its top level.
    pub fn may_have_key(&self, wanted: &[String]) -> bool {
        self.members.as_ref().is_none_or(|members| {
            members.keys(&self.bytes).any(|key| wanted.iter().any(|name| name.as_bytes() == key))
        })
    }

    /// The bytes, if they are one JSON object.
    pub fn json(&self) -> Result<&[u8], ValidationError> {
        self.error.clone().map_or(Ok(&self.bytes[..]), Err)
    }

    /// Reads the event as an incident that has arrived at `now`.
    pub fn decode(&self, now: Timestamp) -> Result<Incident, ValidationError> {
        let mut incident = Incident::read_live(self.fields()?, now)?;
        incident.notes.extend_from_slice(self.mapping_notes());
        Ok(incident)
    }

    /// Reads the event as a station's observation that has arrived at `now`.
    pub fn observation(&self, now: Timestamp) -> Result<Observation, ValidationError> {
        let fields = self.fields_by(StationField::from_name)?;
        let mut keys = BTreeSet::new();
        self.each_member(|key, _| _ = keys.insert(key.to_owned()))?;
        let mut observation = Observation::read_live(fields, keys.iter().map(String::as_str), now)?;
        observation.notes.extend_from_slice(self.mapping_notes());
        Ok(observation)
    }

    pub fn fields(&self) -> Result<Fields<'_>, ValidationError> {
        self.fields_by(Field::from_name)
    }

    /// The values of the keys that `recognise` knows.
    pub fn fields_by<K: Copy + PartialEq>(
        &self,
        recognise: fn(&str) -> Option<K>,
    ) -> Result<Fields<'_, K>, ValidationError> {
        let mut fields = Fields::default();
        let mut error = None;
        self.each_member(|key, json| {
            let Some(field) = recognise(key) else { return };
            match text_of(json) {
                Ok(text) => fields.add(field, text),
                Err(cause) => {
                    let name = Field::from_name(key).map_or("payload", Field::name);
                    error = Some(ValidationError::new(
                        name,
                        format_args!("is not valid text: {cause}"),
                    ));
                }
            }
        })?;
        error.map_or(Ok(fields), Err)
    }

    /// Visits each key of the object, with the JSON of its value.
    fn each_member<'a>(
        &'a self,
        mut visit: impl FnMut(&str, &'a str),
    ) -> Result<(), ValidationError> {
        let json = str::from_utf8(self.json()?).map_err(malformed)?;
        let Some(members) = &self.members else {
            let mut json = serde_json::Deserializer::from_str(json);
            return members::each(&mut json, |key, value| visit(&key, value)).map_err(malformed);
        };
        members.of(json).for_each(|(key, value)| visit(key, value));
        Ok(())
    }
}

pub fn too_large() -> ValidationError {
    ValidationError::new("payload", "is over 1 MiB: send fewer events in each")
}

fn malformed(cause: impl fmt::Display) -> ValidationError {
    ValidationError::new("payload", format_args!("is not valid JSON: {cause}"))
}

/// Splits a message into its events. Anything but an empty array gives at least one.
pub fn split(payload: Bytes) -> RawEvents {
    if payload.len() > MAX_BYTES {
        return RawEvents::only(RawEvent::refused(payload, too_large()));
    }
    let text = to_utf8(payload);
    if text.trim_ascii().is_empty() {
        return RawEvents::only(RawEvent::refused(
            text,
            ValidationError::new("payload", "is empty"),
        ));
    }
    RawEvents::of(text)
}

/// Drops a byte-order mark and converts the UTF-16 that PowerShell writes.
fn to_utf8(payload: Bytes) -> Bytes {
    match encoding_rs::Encoding::for_bom(&payload) {
        Some((encoding, mark)) if encoding == encoding_rs::UTF_8 => payload.slice(mark..),
        Some((encoding, _)) => encoding.decode(&payload).0.into_owned().into(),
        None => payload,
    }
}

/// Mends two things that real senders get wrong and that have one meaning: text in a legacy code
/// page, and the bare `NaN` and `Infinity` of Python's `json`, which become strings.
fn mend(bytes: Bytes) -> Bytes {
    const BARE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
    let text = value::text(&bytes);
    if matches!(text, Cow::Borrowed(_)) && !text.contains(BARE[0]) && !text.contains(BARE[1]) {
        return bytes;
    }
    let mut mended = String::with_capacity(text.len());
    let mut rest = &*text;
    let mut in_string = false;
    let mut escaped = false;
    while let Some(next) = rest.chars().next() {
        if let Some(word) = BARE.iter().find(|word| !in_string && rest.starts_with(**word)) {
            mended.extend(["\"", word, "\""]);
            rest = &rest[word.len()..];
            continue;
        }
        in_string = next != '\n' && in_string != (next == '"' && !escaped);
        escaped = in_string && next == '\\' && !escaped;
        mended.push(next);
        rest = &rest[next.len_utf8()..];
    }
    mended.into()
}

pub struct RawEvents {
    first: Option<RawEvent>,
    rest: Bytes,
    in_array: bool,
}

impl RawEvents {
    pub fn only(raw: RawEvent) -> Self {
        Self { first: Some(raw), rest: Bytes::new(), in_array: false }
    }

    /// Splits text of any length.
    pub fn of(text: Bytes) -> Self {
        Self { first: None, rest: mend(text), in_array: false }
    }

    /// Adds the text that follows. It must not end inside a character.
    pub fn extend(&mut self, more: &[u8]) {
        self.rest = mend([&self.rest, more].concat().into());
    }

    /// What has not been given out yet.
    pub fn rest(&self) -> &[u8] {
        &self.rest
    }

    fn skip_separators(&mut self) {
        let mut skipped = 0;
        while let Some(&byte) = self.rest.get(skipped) {
            match byte {
                b' ' | b'\t' | b'\r' | b'\n' | b',' | 0 => {}
                b'[' if !self.in_array => self.in_array = true,
                b']' if self.in_array => self.in_array = false,
                _ => break,
            }
            skipped += 1;
        }
        self.rest = self.rest.slice(skipped..);
    }
}

impl Iterator for RawEvents {
    type Item = RawEvent;

    fn next(&mut self) -> Option<RawEvent> {
        if let Some(raw) = self.first.take() {
            return Some(raw);
        }
        self.skip_separators();
        if self.rest.is_empty() {
            // An array that breaks off between two events has lost the ones after them.
            let cut = std::mem::take(&mut self.in_array);
            return cut
                .then(|| RawEvent::refused(Bytes::new(), malformed("the array is not closed")));
        }
        if let Some((length, members)) = Members::find(&self.rest, MAX_DEPTH) {
            return Some(RawEvent {
                members: Some(members),
                ..RawEvent::new(self.rest.split_to(length))
            });
        }
        let error = match object_length(&self.rest) {
            Ok(length) => return Some(RawEvent::new(self.rest.split_to(length))),
            Err(error) => error,
        };
        let bytes = self.rest.split_to(next_object(&self.rest));
        self.in_array &= !self.rest.is_empty();
        Some(RawEvent::refused(bytes, error))
    }
}

/// The length of the valid JSON object that `text` starts with.
fn object_length(text: &[u8]) -> Result<usize, ValidationError> {
    if text[0] != b'{' {
        let start = String::from_utf8_lossy(&text[..next_object(text).min(64)]);
        return Err(ValidationError::of_value("payload", start.trim(), "is not a JSON object"));
    }
    let mut depth = 0;
    let mut in_string = false;
    let mut escaped = false;
    let mut end = text.len();
    for (index, &byte) in text.iter().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'"' => in_string = !in_string,
            b'\\' if in_string => escaped = true,
            b'\n' if in_string => depth = 0,
            b'\\' => depth = 0,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth -= 1,
            _ => {}
        }
        if depth > MAX_DEPTH {
            serde_json::from_slice::<IgnoredAny>(&text[..index]).or_else(|error| {
                if error.is_eof() { Ok(IgnoredAny) } else { Err(malformed(error)) }
            })?;
            return Err(ValidationError::new(
                "payload",
                format_args!("is nested over {MAX_DEPTH} levels deep"),
            ));
        }
        if depth == 0 {
            end = index + 1;
            break;
        }
    }
    serde_json::from_slice::<IgnoredAny>(&text[..end]).map_err(malformed)?;
    Ok(end)
}

/// Where to go on after an error: the next `{` that follows a line end, a comma or another object.
fn next_object(text: &[u8]) -> usize {
    let mut previous = text[0];
    let mut new_line = false;
    for (index, &byte) in text.iter().enumerate().skip(1) {
        match byte {
            b'{' if text[index - 1] == b'\n' || matches!(previous, b',' | b'}') => return index,
            b'{' if new_line && previous != b':' => return index,
            b'\n' => new_line = true,
            b' ' | b'\t' | b'\r' => {}
            _ => (previous, new_line) = (byte, false),
        }
    }
    text.len()
}

/// A JSON string, borrowed where it has no escapes.
#[derive(Deserialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// Gives a value as text: a string without its quotes and escapes, and anything else as it stands.
fn text_of(json: &str) -> serde_json::Result<Cow<'_, str>> {
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Ok(json.into()),
        Some(text) if !text.contains('\\') => Ok(text.into()),
        Some(_) => Ok(serde_json::from_str::<Text>(json)?.0),
    }
}

#[cfg(test)]
mod tests;
