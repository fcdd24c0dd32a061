//! The alerts of Waze's partner feed. Its lists of jams and irregularities are not read.

use anyhow::{Context, Result};
use jiff::{SignedDuration, tz::TimeZone};
use serde_json::Value;

use super::{
    Document, Listing,
    parts::{instant_of, number, owned, text},
};
use crate::event::{FeedItem, ItemKind, Position};

/// Reads the document, if it is Waze's. That leaves `alerts` out when it has none.
pub fn read(document: &Document) -> Result<Option<Listing>> {
    let is_alert =
        |alert: Value| alert["pubMillis"].is_number() || alert["location"]["x"].is_number();
    let has_alerts =
        document.list("alerts").is_ok_and(|mut alerts| alerts.next().is_some_and(is_alert));
    let is_bare = document.0.get("alerts").is_some_and(|raw| !raw.get().contains('{'));
    if !document.has("endTimeMillis") && !has_alerts && !is_bare {
        return Ok(None);
    }
    let made_at = instant_of(&document.get("endTimeMillis"), &TimeZone::UTC).ok().flatten();
    let mut listing =
        Listing { made_at, stale_after: SignedDuration::from_hours(1), ..Listing::default() };
    for alert in document.list("alerts")? {
        let [kind, subtype] =
            ["type", "subtype"].map(|name| alert[name].as_str().unwrap_or_default());
        let words = if subtype.is_empty() || subtype == "NO_SUBTYPE" { kind } else { subtype };
        let kind = kind_of(kind, subtype);
        listing.push(text(&alert["uuid"]).as_deref(), Some(kind), |id| {
            let degrees = number(&alert["location"]["y"]).zip(number(&alert["location"]["x"]));
            let (latitude, longitude) = degrees.context("it has no coordinates")?;
            Ok(FeedItem {
                starts_at: instant_of(&alert["pubMillis"], &TimeZone::UTC)?,
                description: owned(&alert["reportDescription"])
                    .or_else(|| Some(words.to_lowercase().replace('_', " "))),
                street: owned(&alert["street"]),
                city: owned(&alert["city"]),
                // 0 is also written where the direction is not known.
                heading: alert["magvar"]
                    .as_f64()
                    .filter(|it| *it > 0.0 && *it <= 360.0)
                    .map(|it| it as f32),
                closed: kind == ItemKind::Closure,
                ..FeedItem::new(id, kind, Position::new(latitude, longitude)?)
            })
        });
    }
    Ok(Some(listing))
}

fn kind_of(kind: &str, subtype: &str) -> ItemKind {
    match kind {
        "ACCIDENT" => ItemKind::Accident,
        "JAM" => ItemKind::Congestion,
        "ROAD_CLOSED" => ItemKind::Closure,
        "CONSTRUCTION" => ItemKind::WorkZone,
        "HAZARD" | "WEATHERHAZARD" if subtype.contains("CONSTRUCTION") => ItemKind::WorkZone,
        "HAZARD" | "WEATHERHAZARD" if subtype.starts_with("HAZARD_WEATHER") => ItemKind::Weather,
        "HAZARD" | "WEATHERHAZARD" => ItemKind::Obstruction,
        _ => ItemKind::Other,
    }
}
