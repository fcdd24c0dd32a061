//! The events of Open511, in JSON.

use anyhow::{Context, Result};
use jiff::{
    Timestamp,
    civil::{Date, Time},
    tz::TimeZone,
};
use serde_json::Value;

use super::{
    Document, Listing,
    parts::{
        clock, cut, instant, instant_of, item_on, lines_of, list, number, owned, text, zone_of,
    },
};
use crate::event::{FeedItem, ItemKind, Period, TravelDirection};

/// The specification has intervals in local time, but this jurisdiction writes them in UTC.
const INTERVALS_IN_UTC: &str = "drivebc.ca/";
/// Some jurisdictions never use the subtype `ACCIDENT`, and say it in these words.
const ACCIDENT_WORDS: [&str; 4] = ["accident", "collision", "crash", "vehicle incident"];

/// Reads the document, if it is Open511's.
pub fn read(document: &Document) -> Result<Option<Listing>> {
    let first = document.list("events").ok().and_then(|mut events| events.next());
    let is_event = |event: Value| event["event_type"].is_string() && !event["geography"].is_null();
    let has_frame = document.has("pagination") || document.get("meta")["version"].is_string();
    if !document.has("events") || !(has_frame || first.is_none_or(is_event)) {
        return Ok(None);
    }
    let mut listing =
        Listing { next_page: owned(&document.get("pagination")["next_url"]), ..Listing::default() };
    for event in document.list("events")? {
        let roads = list(&event["roads"]);
        let closed = roads.iter().any(|road| is(&road["state"], "CLOSED"));
        let kind = kind_of(&event, closed);
        listing.push(text(&event["id"]).as_deref(), Some(kind), |id| {
            let direction = |road: &Value| TravelDirection::read(road["direction"].as_str()?);
            let affected = || roads.iter().filter(|road| !closed || is(&road["state"], "CLOSED"));
            let one_way = affected().next().and_then(direction);
            let mut item = FeedItem {
                description: owned(&event["description"]).or(owned(&event["headline"])),
                street: owned(&event["roads"][0]["name"]).filter(|name| name != "Other Roads"),
                direction: one_way.filter(|_| affected().all(|road| direction(road) == one_way)),
                closed,
                ended: is(&event["status"], "ARCHIVED"),
                ..item_on(id, kind, lines_of(&event["geography"])?)?
            };
            read_schedule(&event, &mut item)?;
            Ok(item)
        });
    }
    Ok(Some(listing))
}

fn is(value: &Value, word: &str) -> bool {
    value.as_str().is_some_and(|text| text.eq_ignore_ascii_case(word))
}

fn kind_of(event: &Value, is_closed: bool) -> ItemKind {
    let subtypes = list(&event["event_subtypes"]);
    let words = ["headline", "description"].map(|name| event[name].as_str().unwrap_or_default());
    let words = words.join(" ").to_lowercase();
    let is_accident = subtypes.iter().any(|subtype| is(subtype, "ACCIDENT"))
        || ACCIDENT_WORDS.iter().any(|word| words.contains(word));
    match event["event_type"].as_str().unwrap_or_default().to_ascii_uppercase().as_str() {
        "INCIDENT" if is_accident => ItemKind::Accident,
        "CONSTRUCTION" => ItemKind::WorkZone,
        _ if is_closed => ItemKind::Closure,
        "INCIDENT" => ItemKind::Obstruction,
        "WEATHER_CONDITION" | "ROAD_CONDITION" => ItemKind::Weather,
        _ => ItemKind::Other,
    }
}

fn read_schedule(event: &Value, item: &mut FeedItem) -> Result<()> {
    let named = event["timezone"].as_str().map(TimeZone::get).transpose()?;
    let zone = named.clone().unwrap_or_else(|| zone_of(item));
    let is_in_utc = named.is_none() && item.id.starts_with(INTERVALS_IN_UTC);
    let of_intervals = if is_in_utc { &TimeZone::UTC } else { &zone };
    let schedule = &event["schedule"];
    let mut periods = Vec::new();
    for interval in list(&schedule["intervals"]).iter().filter_map(Value::as_str) {
        let (from, until) = interval.split_once('/').unwrap_or((interval, ""));
        let [from, until] =
            [from, until].map(|text| instant(Some(text).filter(|it| !it.is_empty()), of_intervals));
        periods.push(Period { from: from?, until: until?, ..Period::default() });
    }
    // `schedules` is the name in version 0.9.
    for recurring in list(&schedule["recurring_schedules"]).iter().chain(list(&event["schedules"]))
    {
        periods.push(recurring_period(recurring, &zone)?);
    }
    item.starts_at = periods.iter().map(|period| period.from).min().flatten();
    item.starts_at = item.starts_at.or(instant_of(&event["created"], &zone)?);
    let ends: Option<Vec<_>> = periods.iter().map(|period| period.until).collect();
    item.ends_at = ends.and_then(|ends| ends.into_iter().max());

    for exception in list(&schedule["exceptions"]).iter().filter_map(Value::as_str) {
        let mut words = exception.split_whitespace();
        let day = date(words.next().unwrap_or_default())?;
        for hours in words {
            let (start, end) = hours.split_once('-').unwrap_or((hours, ""));
            item.schedule.push(span(day, day, [clock(start)?, clock(end)?], &zone)?);
        }
        item.schedule.push(Period { exception: true, ..span(day, day, [Time::MIN; 2], &zone)? });
    }
    let is_plain = matches!(&periods[..], [only] if only.days.is_empty() && only.hours.is_none());
    if !is_plain || !item.schedule.is_empty() {
        item.schedule.extend(periods);
    }
    Ok(())
}

fn recurring_period(recurring: &Value, zone: &TimeZone) -> Result<Period> {
    let field =
        |name: &str| recurring[format!("daily_{name}")].as_str().or(recurring[name].as_str());
    let hours = match field("start_time").zip(field("end_time")) {
        Some((start, end)) => Some([clock(start)?, clock(end)?]),
        None => None,
    };
    let first = date(field("start_date").unwrap_or_default())?;
    let last = field("end_date").map(date).transpose()?;
    let whole = span(first, last.unwrap_or(first), hours.unwrap_or([Time::MIN; 2]), zone)?;
    Ok(Period {
        until: last.and(whole.until),
        days: list(&recurring["days"]).iter().map(weekday).collect::<Result<_>>()?,
        hours,
        time_zone: zone.iana_name().map(str::to_owned),
        ..whole
    })
}

/// The period from the start on the first day to the end on the last, or on the morning after that.
fn span(first: Date, last: Date, [start, end]: [Time; 2], zone: &TimeZone) -> Result<Period> {
    let last = if end <= start { last.tomorrow().unwrap_or(last) } else { last };
    let from = zone.to_timestamp(first.to_datetime(start))?;
    let until = zone.to_timestamp(last.to_datetime(end)).unwrap_or(Timestamp::MAX);
    Ok(Period { from: Some(from), until: Some(until), ..Period::default() })
}

fn weekday(day: &Value) -> Result<i8> {
    let day = number(day).filter(|day| (1.0..=7.0).contains(day));
    Ok(day.context("a day in its schedule is not from 1 to 7")? as i8)
}

fn date(text: &str) -> Result<Date> {
    text.parse().ok().with_context(|| format!("{:?} in its schedule is no date", cut(text, 40)))
}
