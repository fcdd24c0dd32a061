//! Splits a payload into events, and rewrites those of another format into our own JSON.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use serde_json::{Map, Value};

use super::{Mapping, Source, Values, built_in::TRACKERS, source::text_of};
use crate::event::{
    Field, ValidationError,
    payload::{self, Original, RawEvent, RawEvents},
    time,
};

/// The top-level keys by which a tracker's message can be told from ours without parsing it again.
static TRACKER_KEYS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let marks = TRACKERS.iter().flat_map(|mapping| {
        mapping.main.recognise.iter().take(1).flat_map(|names| &names.0).chain(&mapping.list)
    });
    marks.filter_map(|source| source.to_string().split('.').next().map(str::to_owned)).collect()
});

/// How the events of a payload are read.
#[derive(Clone)]
pub enum Format {
    /// As they are.
    Own,
    /// Incidents: ours as they are, and those of trackers by their built-in mappings.
    Incidents,
    /// Observations: JSON as it is, or the form that Ecowitt's gateways send.
    Observations,
    Mapped(Arc<Mapping>),
}

/// The events of one payload.
pub struct Events {
    objects: RawEvents,
    format: Format,
    /// The rest of an object that has held several events.
    ready: std::vec::IntoIter<RawEvent>,
}

impl Format {
    pub fn split(self, payload: Bytes) -> Events {
        let takes_forms = matches!(self, Self::Observations | Self::Mapped(_));
        let payload = takes_forms.then(|| form_as_json(&payload)).flatten().unwrap_or(payload);
        Events { objects: payload::split(payload), format: self, ready: Vec::new().into_iter() }
    }
}

impl Iterator for Events {
    type Item = RawEvent;

    fn next(&mut self) -> Option<RawEvent> {
        loop {
            if let Some(event) = self.ready.next() {
                return Some(event);
            }
            let raw = self.objects.next()?;
            let may_be_foreign = match &self.format {
                Format::Own | Format::Observations => false,
                Format::Incidents => raw.may_have_key(&TRACKER_KEYS),
                Format::Mapped(_) => true,
            };
            let parse = || serde_json::from_slice::<Value>(raw.json().ok()?).ok();
            let Some(document) = may_be_foreign.then(parse).flatten() else { return Some(raw) };
            let mapping = match &self.format {
                Format::Mapped(mapping) => Some(mapping),
                _ => recognise(&document),
            };
            let Some(mapping) = mapping else { return Some(raw) };
            self.ready = rewrite_all(mapping, &document, raw.bytes).into_iter();
        }
    }
}

/// Finds the built-in mapping for a tracker's incident. A message with our own coordinates is ours,
/// unless the mapping reads our own fields too.
fn recognise(document: &Value) -> Option<&'static Arc<Mapping>> {
    let mut keys = document.as_object()?.keys();
    let is_ours = keys.any(|key| Field::from_name(key) == Some(Field::Latitude));
    TRACKERS.iter().find(|mapping| {
        let reads_ours = mapping.own_fields.iter().any(|source| source.steps.is_empty());
        let fits = mapping.main.fits(|source| source.find(document).is_some());
        (fits || items(mapping, document).is_some()) && (reads_ours || !is_ours)
    })
}

fn items<'a>(mapping: &Mapping, document: &'a Value) -> Option<&'a Vec<Value>> {
    mapping.list.as_ref()?.find(document)?.as_array()
}

fn rewrite_all(mapping: &Mapping, document: &Value, bytes: Bytes) -> Vec<RawEvent> {
    match items(mapping, document) {
        Some(items) => {
            items.iter().map(|item| rewrite(mapping, item, item.to_string().into())).collect()
        }
        None => vec![rewrite(mapping, document, bytes)],
    }
}

fn rewrite(mapping: &Mapping, document: &Value, bytes: Bytes) -> RawEvent {
    let lookup = |source: &Source| source.find(document).map(text_of);
    if let Some(column) = mapping.main.skips(&lookup) {
        let problem = format_args!("is left out by the mapping {}, for its {column}", mapping.name);
        return RawEvent::refused(bytes, ValidationError::new("payload", problem));
    }
    let mut values = mapping.apply(&mapping.main, &lookup, &|_| None);
    join_time(mapping, &mut values);

    let mut event = Map::new();
    // A vehicle whose coordinates are there, but empty, has no fix.
    let is_position = |field| matches!(field, "latitude" | "x" | "point");
    if mapping.main.served(|source| lookup(source).is_some()).any(|(field, _)| is_position(field)) {
        event.extend(["latitude", "longitude"].map(|name| (name.to_owned(), Value::Null)));
    }
    let objects = mapping.own_fields.iter().filter_map(|source| source.find(document)?.as_object());
    let ruled: Vec<_> = values.fields.keys().filter_map(Field::from_name).collect();
    for (name, value) in objects.flatten() {
        let is_ruled = Field::from_name(name).is_some_and(|field| ruled.contains(&field));
        if !is_ruled && !value.is_object() && !value.is_array() {
            event.insert(name.clone(), value.clone());
        }
    }
    let Values { fields, notes } = values;
    event.extend(fields.into_iter().map(|(name, text)| (name.to_owned(), text.into())));
    RawEvent::rewritten(Value::Object(event).to_string().into(), Original { bytes, notes })
}

/// Gives an entry's values under our names, as an object. Returns `None` if the mapping skips it.
pub fn fields_of(mapping: &Mapping, entry: &Value) -> Option<Value> {
    serde_json::from_slice(rewrite(mapping, entry, Bytes::new()).json().ok()?).ok()
}

/// Makes one `timestamp` that needs neither the mapping's order of dates nor its time zone.
fn join_time(mapping: &Mapping, Values { fields, .. }: &mut Values) {
    let order = mapping.date_order;
    let clock =
        fields.get("time").map(str::to_owned).or(fields.get("hour").map(|h| format!("{h}:00")));
    let joined = match (fields.get("timestamp"), fields.get("date"), clock) {
        (Some(whole), ..) | (None, Some(whole), None) => whole.to_owned(),
        (None, Some(date), Some(clock)) => match (time::parse(date, order), time::clock(&clock)) {
            (Ok(stamp), Some(clock)) => stamp.clock.date().to_datetime(clock).to_string(),
            _ => format!("{date} {clock}"),
        },
        (None, None, _) => match fields.get("time") {
            Some(whole) => whole.to_owned(),
            None => return,
        },
    };
    let zoned = mapping.time_zone.as_ref().and_then(|zone| zone.apply(&joined, order));
    let ordered = || {
        let stamp = time::parse(&joined, Some(order?)).ok()?;
        Some(stamp.instant().map_or_else(|| stamp.clock.to_string(), |at| at.to_string()))
    };
    let text = zoned.or_else(ordered).unwrap_or(joined);
    ["date", "time", "year"].into_iter().for_each(|part| fields.remove(part));
    fields.set("timestamp", text);
}

/// Turns `tempf=28.0&humidity=96` into a JSON object. The station's key is left out, as it is secret.
pub fn form_as_json(payload: &[u8]) -> Option<Bytes> {
    let text = payload.trim_ascii();
    let is_form = text.first()?.is_ascii_alphabetic()
        && text.len() <= payload::MAX_BYTES
        && text.contains(&b'=')
        && !text.contains(&b'\n');
    let is_secret =
        |name: &str| ["passkey", "password"].iter().any(|it| name.eq_ignore_ascii_case(it));
    is_form.then(|| {
        let pairs = url::form_urlencoded::parse(text).filter(|(name, _)| !is_secret(name));
        let members = pairs.map(|(name, value)| (name.into_owned(), Value::from(value)));
        Value::Object(members.collect()).to_string().into()
    })
}
