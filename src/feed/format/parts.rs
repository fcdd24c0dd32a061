//! What the formats share: times, GeoJSON, and the limits of an item.

use std::borrow::Cow;

use anyhow::{Context, Result, anyhow, ensure};
use jiff::{Timestamp, civil::Time, tz::TimeZone};
use serde_json::Value;

use crate::{
    enrich,
    event::{FeedItem, ItemKind, MAX_ID_BYTES, Position, time},
    road::geometry::{self, Point},
};

// With these limits, an item always fits the store.
const MAX_NAME_BYTES: usize = 128;
const MAX_DESCRIPTION_BYTES: usize = 600;
const MAX_POINTS: usize = 150;
const MAX_PERIODS: usize = 60;
/// A line is simplified by this many metres, or by more if it then has too many points.
const LEAST_TOLERANCE: f64 = 3.0;
/// A line that leads this many degrees away from its signed direction is drawn backwards.
const BACKWARDS: f64 = 120.0;

pub type Line = Vec<Position>;

pub fn cut(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

/// Gives a JSON string or number as text, unless it is empty.
pub fn text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(text.trim()).filter(|text| !text.is_empty()).map(Cow::from),
        Value::Number(number) => Some(number.to_string().into()),
        _ => None,
    }
}

/// Reads a number, which may be written as text.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| text(value)?.parse().ok())
}

pub fn owned(value: &Value) -> Option<String> {
    text(value).map(Cow::into_owned)
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Reads a time. One without an offset is in this zone.
pub fn instant(text: Option<&str>, zone: &TimeZone) -> Result<Option<Timestamp>> {
    let read = |text: &str| {
        let stamp =
            time::parse(text, None).map_err(|problem| anyhow!("{:?} {problem}", cut(text, 40)))?;
        Ok(stamp.instant().map_or_else(|| zone.to_timestamp(stamp.clock), Ok)?)
    };
    text.map(read).transpose()
}

/// Reads a JSON string or number as [`instant`] does.
pub fn instant_of(value: &Value, zone: &TimeZone) -> Result<Option<Timestamp>> {
    instant(text(value).as_deref(), zone)
}

/// Reads a time of day. 24:00 is midnight.
pub fn clock(text: &str) -> Result<Time> {
    let time = if text.starts_with("24:00") { Some(Time::MIN) } else { text.parse().ok() };
    time.with_context(|| format!("{:?} is no time of day", cut(text, 40)))
}

pub fn zone_of(item: &FeedItem) -> TimeZone {
    enrich::zone_at(item.position).1
}

/// Reads a GeoJSON geometry. A point is a line of one position.
pub fn lines_of(geometry: &Value) -> Result<Vec<Line>> {
    fn collect(coordinates: &Value, lines: &mut Vec<Line>) -> Result<()> {
        let position = |point: &Value| {
            let degrees = number(&point[1])
                .zip(number(&point[0]))
                .context("its coordinates are no numbers")?;
            anyhow::Ok(Position::new(degrees.0, degrees.1)?)
        };
        match list(coordinates).first() {
            None => {}
            Some(first) if !first.is_array() => lines.push(vec![position(coordinates)?]),
            Some(first) if !first[0].is_array() => {
                lines.push(list(coordinates).iter().map(position).collect::<Result<_>>()?)
            }
            Some(_) => list(coordinates).iter().try_for_each(|part| collect(part, lines))?,
        }
        Ok(())
    }
    let mut lines = Vec::new();
    for part in [geometry].into_iter().chain(list(&geometry["geometries"])) {
        collect(&part["coordinates"], &mut lines)?;
    }
    Ok(lines)
}

/// Makes an item at the start of its first line.
pub fn item_on(id: &str, kind: ItemKind, mut lines: Vec<Line>) -> Result<FeedItem> {
    let first = lines.first().and_then(|line| line.first()).context("it has no coordinates")?;
    let mut item = FeedItem::new(id, kind, *first);
    lines.iter_mut().for_each(Vec::dedup);
    if lines.iter().map(Vec::len).sum::<usize>() > 1 {
        item.lines = simplified(&lines)?;
    }
    Ok(item)
}

fn simplified(lines: &[Line]) -> Result<Vec<Vec<[f64; 2]>>> {
    ensure!(
        2 * lines.len() <= MAX_POINTS,
        "it has {} separate lines, which are too many",
        lines.len()
    );
    let points = |line: &Line| line.iter().copied().map(geometry::point_of).collect();
    let mut lines: Vec<Vec<Point>> =
        lines.iter().filter(|line| !line.is_empty()).map(points).collect();
    let mut tolerance = LEAST_TOLERANCE;
    while lines.iter().map(Vec::len).sum::<usize>() > MAX_POINTS {
        for line in lines.iter_mut().filter(|line| line.len() > 2) {
            *line = geometry::simplify(line, tolerance);
        }
        tolerance *= 1.5;
    }
    let degrees = |point: &Point| geometry::degrees_of(*point).map(|it| (it * 1e5).round() / 1e5);
    Ok(lines.iter().map(|line| line.iter().map(degrees).collect()).collect())
}

/// Brings an item within the limits, and turns its lines into its direction.
pub fn bounded(mut item: FeedItem) -> Result<FeedItem> {
    ensure!(item.id.len() <= MAX_ID_BYTES, "its id is over {MAX_ID_BYTES} bytes");
    for (text, bytes) in [
        (&mut item.street, MAX_NAME_BYTES),
        (&mut item.city, MAX_NAME_BYTES),
        (&mut item.description, MAX_DESCRIPTION_BYTES),
    ] {
        text.iter_mut().for_each(|text| text.truncate(text.floor_char_boundary(bytes)));
    }
    if item.schedule.len() > MAX_PERIODS {
        // The later periods come in as the earlier ones pass.
        let now = Timestamp::now();
        item.schedule.retain(|period| period.until.is_none_or(|until| until > now));
        item.schedule.sort_by_key(|period| period.from);
        item.schedule.truncate(MAX_PERIODS);
        item.schedule.sort_by_key(|period| {
            (period.until.is_none() || period.hours.is_some(), !period.exception)
        });
        item.ended |= item.schedule.is_empty();
    }
    for line in &mut item.lines {
        let [start, end] = [line[0], line[line.len() - 1]].map(geometry::point_at);
        let bearing = geometry::bearing_of(geometry::Plane::around(start).offset_to(end));
        let signed = item.direction.and_then(|direction| direction.bearing());
        if signed.is_some_and(|signed| geometry::angle_between(signed, bearing) > BACKWARDS) {
            line.reverse();
        }
    }
    Ok(item)
}
