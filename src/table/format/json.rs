//! An array of objects, or JSON Lines. Each key that turns up becomes a column.

use std::{
    borrow::Cow,
    fmt,
    io::{BufRead, Read},
};

use anyhow::Result;
use bytes::Bytes;
use foldhash::HashMap;
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use super::{RowSink, geometry::PointWriter};
use crate::{
    event::{
        ValidationError,
        payload::{RawEvents, Text},
        value,
    },
    mapping::{point, text_of},
    table::Header,
};

/// At least this much text is at hand before an object is read, so none may be longer.
const AHEAD_BYTES: usize = 4 << 20;
/// Keys beyond these are passed over, unless they name one of our fields.
const MAX_COLUMNS: usize = 500;
/// The keys under which APIs and GeoJSON put the rows.
const LISTS: [&str; 6] = ["features", "items", "data", "records", "results", "rows"];

pub fn read(source: &str, mut text: impl BufRead, sink: &mut RowSink) -> Result<()> {
    let start = text.fill_buf()?;
    let wrapper = wrapper_length(source, start, sink);
    let system = wrapper.and_then(|length| stated_system(&start[..length]));
    let points = PointWriter::new(source, system.as_deref(), sink);
    text.consume(wrapper.unwrap_or(0));
    let mut columns = Columns { source, names: Vec::new(), places: HashMap::default() };
    let mut pieces = RawEvents::of(Bytes::new());
    let mut has_more = true;
    let mut number = 0;
    loop {
        if has_more && pieces.rest().len() < AHEAD_BYTES {
            let more = read_more(&mut text)?;
            has_more = more.len() >= 2 * AHEAD_BYTES;
            pieces.extend(&more);
        }
        if wrapper.is_some() && pieces.rest().trim_ascii_start().starts_with(b"]") {
            break;
        }
        let Some(raw) = pieces.next() else { break };
        number += 1;
        match raw.error.map_or_else(|| flatten(&raw.bytes), Err) {
            Ok(mut values) => {
                for (_, geometry) in values.iter_mut().filter(|(name, _)| name == "geometry") {
                    if let Some(point) = converted(geometry, &points) {
                        *geometry = point.into();
                    }
                }
                columns.add_row(values, number == 1, sink)?;
                sink.end_row(number, None)?;
            }
            Err(error) => {
                columns.add_row(Vec::new(), number == 1, sink)?;
                sink.cell(&value::text(&raw.bytes));
                sink.end_row(number, Some(error))?;
            }
        }
    }
    if number == 0 {
        return sink.start(columns.header(sink));
    }
    columns.header(sink).check_map(&sink.options)
}

/// Finds the coordinate system that Esri JSON, or GeoJSON of before 2016, states above its features.
fn stated_system(start: &[u8]) -> Option<String> {
    let member = |name: &str| {
        let rest = after_key(start, name)?;
        serde_json::Deserializer::from_slice(rest).into_iter::<Value>().next()?.ok()
    };
    let system = match member("spatialReference") {
        Some(esri) => ["latestWkid", "wkid", "wkt"].iter().find_map(|name| esri.get(name))?.clone(),
        None => member("crs")?["properties"].get("name")?.clone(),
    };
    Some(text_of(&system).into_owned())
}

/// Gives the text after the first `"name":`.
fn after_key<'a>(text: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let key = format!("\"{name}\"");
    let mut places = memchr::memmem::find_iter(text, &key);
    places
        .find_map(|at| text[at + key.len()..].trim_ascii_start().strip_prefix(b":"))
        .map(<[u8]>::trim_ascii_start)
}

/// Rewrites Esri's `{"x": ..., "y": ...}`, or a GeoJSON point that is not in degrees.
fn converted(geometry: &str, points: &PointWriter) -> Option<String> {
    let numbers = match point::parse(geometry) {
        Some(point) if points.converts() => point.as_written().map(value::number),
        Some(_) => return None,
        None => {
            let esri: Value = serde_json::from_str(geometry).ok()?;
            ["x", "y"].map(|name| esri[name].as_f64())
        }
    };
    Some(points.write([numbers[0]?, numbers[1]?]))
}

/// Ends after a whole character.
fn read_more(text: &mut impl BufRead) -> Result<Vec<u8>> {
    let mut more = Vec::new();
    text.by_ref().take(2 * AHEAD_BYTES as u64).read_to_end(&mut more)?;
    while more.last().is_some_and(|byte| !byte.is_ascii())
        && text.by_ref().take(1).read_to_end(&mut more)? > 0
    {}
    Ok(more)
}

/// How much of `{"features": [{...` to pass over, unless the first object is a row itself.
fn wrapper_length(source: &str, start: &[u8], sink: &RowSink) -> Option<usize> {
    if !start.trim_ascii_start().starts_with(b"{") {
        return None;
    }
    let after = |list: &str| Some(start.len() - after_key(start, list)?.strip_prefix(b"[")?.len());
    if let Some(list) = sink.options.mapping.as_ref().and_then(|mapping| mapping.list.as_ref()) {
        return after(list.to_string().rsplit('.').next()?);
    }
    let first = RawEvents::of(Bytes::copy_from_slice(start)).next()?;
    if let (None, Ok(values), false) = (first.error, flatten(&first.bytes), sink.options.any_table)
    {
        let names = values.into_iter().map(|(name, _)| name.into_owned()).collect();
        if Header::new(source, names, &sink.options).check(&sink.options).is_ok() {
            return None;
        }
    }
    LISTS.into_iter().filter_map(after).min()
}

type Values<'a> = Vec<(Cow<'a, str>, Cow<'a, str>)>;

struct Columns<'a> {
    source: &'a str,
    names: Vec<String>,
    places: HashMap<String, usize>,
}

impl Columns<'_> {
    fn header(&self, sink: &RowSink) -> Header {
        Header::new(self.source, self.names.clone(), &sink.options).growing()
    }

    fn add_row(&mut self, values: Values, is_first: bool, sink: &mut RowSink) -> Result<()> {
        let known = self.names.len();
        let mut cells = Vec::new();
        for (name, text) in values {
            let place = match self.places.get(&*name) {
                Some(&place) => place,
                None if self.names.len() >= MAX_COLUMNS
                    && Header::new("", vec![name.to_string()], &sink.options).recognised() == 0 =>
                {
                    continue;
                }
                None => {
                    self.names.push(name.to_string());
                    self.places.insert(name.into_owned(), self.names.len() - 1);
                    self.names.len() - 1
                }
            };
            cells.resize(cells.len().max(place + 1), Cow::default());
            if value::is_blank(&cells[place]) {
                cells[place] = text;
            }
        }
        if is_first || self.names.len() > known {
            sink.start(self.header(sink))?;
        }
        cells.iter().for_each(|cell| sink.cell(cell));
        Ok(())
    }
}

/// An object's keys with their values as text. A feature's properties, or in Esri JSON its
/// attributes, count as its own.
fn flatten(json: &[u8]) -> Result<Values<'_>, ValidationError> {
    let unreadable =
        |error| ValidationError::new("row", format_args!("is not valid JSON: {error}"));
    let Entries(entries) = serde_json::from_slice(json).map_err(unreadable)?;
    let mut values = Vec::with_capacity(entries.len());
    for (name, json) in entries {
        if ["properties", "attributes"].contains(&&*name) && json.get().starts_with('{') {
            values.extend(flatten(json.get().as_bytes())?);
        } else {
            values.push((name, cell(json.get())));
        }
    }
    Ok(values)
}

/// MongoDB wraps a value to give its type, as in `{"$date": "2016-02-08T05:46:00Z"}`.
fn cell(json: &str) -> Cow<'_, str> {
    if json.starts_with('"') {
        return serde_json::from_str(json)
            .map_or_else(|_| json.trim_matches('"').into(), |Text(text)| text);
    }
    match json.starts_with('{').then(|| serde_json::from_str(json)) {
        Some(Ok(Entries(entries))) if matches!(&entries[..], [(name, _)] if name.starts_with('$')) => {
            cell(entries[0].1.get())
        }
        _ => json.into(),
    }
}

/// An object in the order that it was written.
struct Entries<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut object: A) -> Result<Self, A::Error> {
        while let Some((Text(name), json)) = object.next_entry()? {
            self.0.push((name, json));
        }
        Ok(self)
    }
}
