//! Any other JSON, through a mapping.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{
    Listing,
    parts::{instant_of, item_on, lines_of, number, owned, text, zone_of},
};
use crate::{
    event::{FeedItem, ItemKind, Position, TravelDirection},
    mapping::{Mapping, payload},
};

const FIELDS: [&str; 12] = [
    "id",
    "kind",
    "latitude",
    "longitude",
    "timestamp",
    "starts_at",
    "ends_at",
    "description",
    "street",
    "city",
    "heading",
    "direction",
];

/// Reads a mapping, and checks that it is one for the items of a feed.
pub fn open(name: &str) -> Result<Arc<Mapping>> {
    let mapping = Mapping::open(name)?;
    mapping.check_fields(|name| FIELDS.contains(&name), "a feed's item")?;
    ensure!(mapping.main.has("id"), "the mapping {name} needs an id, by which an item is followed");
    Ok(mapping)
}

/// Reads the items of the mapping's `list`, of GeoJSON, or of a document that is itself a list.
pub fn read(document: &Value, mapping: &Mapping) -> Result<Listing> {
    let list = match &mapping.list {
        Some(list) => list.find(document),
        None => Some(document.get("features").unwrap_or(document)),
    };
    let list = list
        .and_then(Value::as_array)
        .context("it has no list of items where the mapping's `list` says")?;
    // An ArcGIS server says in this way that it has left items out.
    let is_partial =
        [document, &document["properties"]].iter().any(|it| it["exceededTransferLimit"] == true);
    let mut listing = Listing { is_partial, ..Listing::default() };
    for entry in list {
        let Some(fields) = payload::fields_of(mapping, entry) else { continue };
        let kind = text(&fields["kind"]).map_or(Ok(ItemKind::Accident), |kind| kind.parse());
        let kind = kind.ok().filter(|_| !mapping.main.has("kind") || !fields["kind"].is_null());
        listing.push(text(&fields["id"]).as_deref(), kind, |id| {
            let kind =
                kind.context("the mapping gives it no kind, such as accident, work_zone or other")?;
            let number = |name| number(&fields[name]);
            let lines = match number("latitude").zip(number("longitude")) {
                Some((latitude, longitude)) => vec![vec![Position::new(latitude, longitude)?]],
                None => lines_of(&entry["geometry"])?,
            };
            let item = item_on(id, kind, lines)?;
            let zone = zone_of(&item);
            Ok(FeedItem {
                starts_at: instant_of(
                    fields.get("starts_at").unwrap_or(&fields["timestamp"]),
                    &zone,
                )?,
                ends_at: instant_of(&fields["ends_at"], &zone)?,
                description: owned(&fields["description"]),
                street: owned(&fields["street"]),
                city: owned(&fields["city"]),
                heading: number("heading")
                    .filter(|it| (0.0..=360.0).contains(it))
                    .map(|it| it as f32),
                direction: fields["direction"].as_str().and_then(TravelDirection::read),
                closed: kind == ItemKind::Closure,
                ..item
            })
        });
    }
    Ok(listing)
}
