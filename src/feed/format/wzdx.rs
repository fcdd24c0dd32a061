//! The Work Zone Data Exchange, versions 2 to 4.

use anyhow::Result;
use jiff::{SignedDuration, tz::TimeZone};

use super::{
    Document, Listing,
    parts::{instant_of, item_on, lines_of, owned, text, zone_of},
};
use crate::event::{FeedItem, ItemKind, TravelDirection};

/// Its date changes only with its items, which may stay the same over a weekend.
const STALE_AFTER: SignedDuration = SignedDuration::from_hours(7 * 24);

/// Reads the document, if it is WZDx.
pub fn read(document: &Document) -> Result<Option<Listing>> {
    let Some(info) = ["feed_info", "road_event_feed_info"].into_iter().find(|it| document.has(it))
    else {
        return Ok(None);
    };
    let made_at = instant_of(&document.get(info)["update_date"], &TimeZone::UTC).ok().flatten();
    let mut listing = Listing { made_at, stale_after: STALE_AFTER, ..Listing::default() };
    for feature in document.list("features")? {
        let properties = &feature["properties"];
        // Version 4 has moved some of the properties here.
        let core = properties.get("core_details").unwrap_or(properties);
        // Version 2 has no type, and a feed of devices has none either.
        let is_work = core["event_type"] == "work-zone"
            || (core["event_type"].is_null() && core["device_type"].is_null());
        let kind = if is_work { ItemKind::WorkZone } else { ItemKind::Other };
        let id = text(&feature["id"]).or(text(&properties["road_event_id"]));
        listing.push(id.as_deref(), Some(kind), |id| {
            let item = item_on(id, kind, lines_of(&feature["geometry"])?)?;
            let zone = zone_of(&item);
            let direction = core["direction"].as_str().unwrap_or_default();
            // On a road without a signed direction, the line runs with the traffic.
            let is_unsigned = direction.ends_with("-loop") || direction == "undefined";
            let runs_with_traffic = is_unsigned && !item.lines.is_empty();
            Ok(FeedItem {
                starts_at: instant_of(&properties["start_date"], &zone)?,
                ends_at: instant_of(&properties["end_date"], &zone)?,
                description: owned(&core["description"]),
                street: owned(&core["road_names"][0]).or(owned(&core["road_name"])),
                direction: TravelDirection::read(direction)
                    .or(runs_with_traffic.then_some(TravelDirection::AlongLine)),
                closed: properties["vehicle_impact"] == "all-lanes-closed",
                ended: matches!(
                    properties["event_status"].as_str(),
                    Some("cancelled" | "completed")
                ),
                ..item
            })
        });
    }
    Ok(Some(listing))
}
