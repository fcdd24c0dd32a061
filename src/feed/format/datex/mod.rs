//! The situations of DATEX II, versions 2 and 3, in XML. Each record of a situation is an item.

mod validity;

use anyhow::{Context, Result, anyhow, ensure};
use jiff::{SignedDuration, tz::TimeZone};

use super::{
    Listing,
    parts::{Line, instant, item_on},
    xml::{self, Element},
};
use crate::{
    event::{FeedItem, ItemKind, Position, TravelDirection},
    mapping::Projection,
};

const WHOLE_CLOSURES: [&str; 4] =
    ["roadClosed", "carriagewayClosures", "overnightClosures", "closedPermanentlyForTheWinter"];
const PART_CLOSURES: [&str; 5] = [
    "laneClosures",
    "doNotUseSpecifiedLanesOrCarriageways",
    "intermittentShortTermClosures",
    "rollingRoadBlock",
    "singleAlternateLineTraffic",
];
/// The names of systems whose coordinates are a latitude and then a longitude.
const IN_DEGREES: [&str; 4] = ["4326", "4258", "WGS", "ETRS89-LatLon"];

/// Reads the document, if it is a publication of situations.
pub fn read(text: &str) -> Result<Option<Listing>> {
    let mut listing = Listing { stale_after: SignedDuration::from_hours(24), ..Listing::default() };
    let rest = xml::read(text, "situation", |situation| {
        let is_real = situation.text_of("informationStatus").is_none_or(|it| it == "real");
        for record in situation.all("situationRecord") {
            let kind = kind_of(record);
            listing.push(record.attribute("id"), Some(kind), |id| {
                let item = item(id, kind, record)?;
                Ok(FeedItem { ended: item.ended || !is_real, ..item })
            });
        }
    })?;
    if listing.is_empty() && rest.all_that(&|it| it.kind() == "SituationPublication").is_empty() {
        return Ok(None);
    }
    listing.made_at = instant(rest.text_of("publicationTime"), &TimeZone::UTC).ok().flatten();
    listing.is_partial = rest.text_of("updateMethod").is_some_and(|it| it.ends_with("Update"));
    Ok(Some(listing))
}

fn management(record: &Element) -> &str {
    record.text_of("roadOrCarriagewayOrLaneManagementType").unwrap_or_default()
}

fn kind_of(record: &Element) -> ItemKind {
    match record.kind() {
        "Accident" if record.text_of("probabilityOfOccurrence") == Some("riskOf") => {
            ItemKind::Other
        }
        "Accident" => ItemKind::Accident,
        "AbnormalTraffic" => ItemKind::Congestion,
        "WeatherRelatedRoadConditions" | "PoorEnvironmentConditions" => ItemKind::Weather,
        "NonWeatherRelatedRoadConditions" | "RoadSurfaceConditions" => ItemKind::Obstruction,
        kind if kind.ends_with("Obstruction") => ItemKind::Obstruction,
        kind if kind.to_lowercase().ends_with("works") => ItemKind::WorkZone,
        // A node does not know which vehicles are lorries, for example.
        _ if record.find("forVehiclesWithCharacteristicsOf").is_some() => ItemKind::Other,
        _ if WHOLE_CLOSURES.iter().chain(&PART_CLOSURES).any(|it| *it == management(record)) => {
            ItemKind::Closure
        }
        _ => ItemKind::Other,
    }
}

fn item(id: &str, kind: ItemKind, record: &Element) -> Result<FeedItem> {
    let is_location = |it: &&Element| matches!(&*it.name, "groupOfLocations" | "locationReference");
    let location = record.children.iter().find(is_location).context("it has no location")?;
    let (lines, runs_with_traffic) = lines_of(location)?;
    ensure!(!lines.is_empty(), "it has no coordinates, and ALERT-C codes are not looked up");
    let mut item = item_on(id, kind, lines)?;
    if let Some(shown) =
        location.find("locationForDisplay").or(location.find("coordinatesForDisplay"))
    {
        item.position = position(shown)?;
    }
    let is_one_way =
        matches!(location.text_of("alertCDirectionCoded"), Some("positive" | "negative"))
            && location.text_of("alertCAffectedDirection") != Some("both");
    let signed = [
        "tpegDirection",
        "directionBoundOnLinearSection",
        "directionBoundAtPoint",
        "directionOnLinearSection",
    ];
    let along_line = (is_one_way && runs_with_traffic && !item.lines.is_empty())
        .then_some(TravelDirection::AlongLine);
    item.direction = signed
        .iter()
        .find_map(|name| TravelDirection::read(location.text_of(name)?))
        .or(along_line);
    item.heading = location
        .text_of("bearing")
        .and_then(|it| it.parse().ok())
        .filter(|it| (0.0..=360.0).contains(it));
    let link = location
        .all("name")
        .into_iter()
        .find(|name| name.text_of("tpegOtherPointDescriptorType") == Some("linkName"));
    let street = link
        .and_then(|name| name.text_of("descriptor"))
        .or(location.text_of("roadNumber"))
        .or(location.text_of("roadName"));
    item.street = street.map(str::to_owned);
    item.description = Some(description(record));
    item.closed = WHOLE_CLOSURES.contains(&management(record))
        || matches!(
            record.text_of("trafficConstrictionType"),
            Some("roadBlocked" | "carriagewayBlocked")
        );

    let life = record.find("lifeCycleManagement");
    item.ended = record.text_of("validityStatus") == Some("suspended")
        || life.is_some_and(|life| {
            ["end", "cancel"].iter().any(|it| life.text_of(it) == Some("true"))
        });
    if let Some(validity) = record.find("validity") {
        validity::read(validity, &mut item)?;
    }
    Ok(item)
}

/// The first public comment, or else the words of the record's own type.
fn description(record: &Element) -> String {
    let comments = record.all("generalPublicComment");
    let comment =
        comments.iter().find(|it| it.text_of("commentType") != Some("locationDescriptor"));
    if let Some(text) = comment.and_then(|it| it.text_of("comment")) {
        return text.to_owned();
    }
    let own_type =
        record.children.iter().rev().find(|it| it.name.ends_with("Type")).and_then(Element::text);
    let letters = own_type.unwrap_or(record.kind()).chars();
    let words: String =
        letters.flat_map(|it| [it.is_uppercase().then_some(' '), Some(it)]).flatten().collect();
    words.trim().to_lowercase()
}

fn position(element: &Element) -> Result<Position> {
    let degrees = |name| {
        element
            .text_of(name)
            .and_then(|it| it.parse().ok())
            .with_context(|| format!("its {name} is no number"))
    };
    Ok(Position::new(degrees("latitude")?, degrees("longitude")?)?)
}

/// Finds the most exact geometry of a location, and whether its points follow the traffic.
fn lines_of(location: &Element) -> Result<(Vec<Line>, bool)> {
    let drawn = location.all_that(&|it| it.children.iter().any(|child| child.name == "posList"));
    if !drawn.is_empty() {
        return Ok((drawn.into_iter().map(gml_line).collect::<Result<_>>()?, false));
    }
    for ends in [
        ["linearCoordinatesStartPoint", "linearCoordinatesEndPoint"],
        ["from", "to"],
        ["start", "end"],
    ] {
        let [starts, ends] = ends
            .map(|name| location.all_that(&|it| it.name == name && it.find("latitude").is_some()));
        let line =
            |(start, end): (&&Element, &&Element)| Ok(vec![position(start)?, position(end)?]);
        let lines: Vec<Line> = starts.iter().zip(&ends).map(line).collect::<Result<_>>()?;
        if !lines.is_empty() {
            return Ok((lines, true));
        }
    }
    let first = location
        .all_that(&|it| it.children.iter().any(|child| child.name == "latitude"))
        .into_iter()
        .next();
    Ok((Vec::from_iter(first.map(position).transpose()?.map(|point| vec![point])), false))
}

fn gml_line(line: &Element) -> Result<Line> {
    let numbers = line
        .text_of("posList")
        .unwrap_or_default()
        .split([' ', '\t', '\n', ','])
        .filter(|it| !it.is_empty());
    let numbers: Vec<f64> = numbers
        .map(str::parse)
        .collect::<Result<_, _>>()
        .context("its posList is not all numbers")?;
    let system =
        line.attribute("srsName").filter(|name| !IN_DEGREES.iter().any(|it| name.contains(it)));
    let system = system
        .map(|name| Projection::new(name.rsplit(['/', '#']).next().unwrap_or(name)))
        .transpose();
    let system = system.map_err(|problem| anyhow!(problem))?;
    let point = |numbers: &[f64]| {
        let [longitude, latitude] = match &system {
            Some(system) => system
                .to_degrees([numbers[0], numbers[1]])
                .context("a point is outside its system")?,
            None => [numbers[1], numbers[0]],
        };
        Ok(Position::new(latitude, longitude)?)
    };
    numbers
        .chunks_exact(if line.attribute("srsDimension") == Some("3") { 3 } else { 2 })
        .map(point)
        .collect()
}
