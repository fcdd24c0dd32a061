//! What an agency's feed lists: an accident, a work zone, a closure or another condition of a road.

use jiff::{Timestamp, civil::Time, fmt::temporal::DateTimeParser};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Name, Position, Seq};

/// What an item is about.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    ToSchema,
    strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum ItemKind {
    Accident,
    Closure,
    Obstruction,
    WorkZone,
    Weather,
    Congestion,
    Other,
}

impl ItemKind {
    /// Whether vehicles are warned of the item itself. An accident becomes an incident instead.
    pub fn is_hazard(self) -> bool {
        matches!(self, Self::Closure | Self::Obstruction | Self::WorkZone)
    }
}

/// The one direction of travel that an item applies to.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum TravelDirection {
    Northbound,
    Eastbound,
    Southbound,
    Westbound,
    /// From the first point of the item's line to its last.
    AlongLine,
}

impl TravelDirection {
    /// Reads `N`, `north` or `northbound`, and the like.
    pub fn read(text: &str) -> Option<Self> {
        Some(match text.to_ascii_lowercase().trim_end_matches("bound") {
            "n" | "north" => Self::Northbound,
            "e" | "east" => Self::Eastbound,
            "s" | "south" => Self::Southbound,
            "w" | "west" => Self::Westbound,
            _ => return None,
        })
    }

    /// The direction on the road's signs, in degrees clockwise from north.
    pub fn bearing(self) -> Option<f64> {
        (self != Self::AlongLine).then(|| f64::from(self as u8) * 90.0)
    }
}

/// One entry of a feed, in the same shape whatever the feed's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FeedItem {
    pub id: String,
    pub kind: ItemKind,
    #[serde(flatten)]
    pub position: Position,
    #[schema(required, value_type = Option<String>)]
    pub starts_at: Option<Timestamp>,
    #[schema(required, value_type = Option<String>)]
    pub ends_at: Option<Timestamp>,
    #[schema(required)]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub street: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub city: Option<String>,
    /// The direction of the traffic at its position, in degrees clockwise from north.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heading: Option<f32>,
    /// Absent if it applies to both directions, or the feed does not say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub direction: Option<TravelDirection>,
    /// The stretches that it covers, as longitudes and latitudes. With a `direction`, they run that way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<Vec<[f64; 2]>>,
    /// Between its start and its end, the first period that holds a time says whether it is in force
    /// then. With no periods it always is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub schedule: Vec<Period>,
    /// True if no lane is open.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub closed: bool,
    /// True if the feed marks it as ended, cancelled or not real.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ended: bool,
}

/// A span of time, or certain hours of certain days within it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Period {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub from: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub until: Option<Timestamp>,
    /// From 1 for Monday to 7. Absent, it is every day.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub days: Vec<i8>,
    /// From 1 for January to 12. Absent, it is every month.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub months: Vec<i8>,
    /// The daily start and end. An end that is not after the start is on the next day.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<String>>)]
    pub hours: Option<[Time; 2]>,
    /// The zone or the offset of `days`, `months` and `hours`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<String>,
    /// True if the item is not in force in this period.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub exception: bool,
}

impl Period {
    fn holds(&self, at: Timestamp) -> bool {
        if self.from.is_some_and(|from| at < from) || self.until.is_some_and(|until| at >= until) {
            return false;
        }
        let zone =
            self.time_zone.as_ref().and_then(|it| DateTimeParser::new().parse_time_zone(it).ok());
        let local = zone.unwrap_or(jiff::tz::TimeZone::UTC).to_datetime(at);
        let [start, end] = self.hours.unwrap_or([Time::MIN; 2]);
        let has_begun_today = local.time() >= start;
        let is_before_end = local.time() < end;
        let is_within = if start < end {
            has_begun_today && is_before_end
        } else {
            has_begun_today || is_before_end
        };
        // A night belongs to the day on which it begins.
        let day = if has_begun_today { local } else { local.yesterday().unwrap_or(local) };
        let allows = |list: &[i8], number| list.is_empty() || list.contains(&number);
        is_within
            && allows(&self.days, day.weekday().to_monday_one_offset())
            && allows(&self.months, day.month())
    }
}

impl FeedItem {
    /// Makes an item that is always in force, at one point.
    pub fn new(id: &str, kind: ItemKind, position: Position) -> Self {
        Self {
            id: id.to_owned(),
            kind,
            position,
            starts_at: None,
            ends_at: None,
            description: None,
            street: None,
            city: None,
            heading: None,
            direction: None,
            lines: Vec::new(),
            schedule: Vec::new(),
            closed: false,
            ended: false,
        }
    }

    /// Whether it will never be in force again.
    pub fn is_over(&self, at: Timestamp) -> bool {
        self.ended || self.ends_at.is_some_and(|end| at >= end)
    }

    pub fn is_in_force(&self, at: Timestamp) -> bool {
        let period = self.schedule.iter().find(|period| period.holds(at));
        !self.is_over(at)
            && self.starts_at.is_none_or(|start| at >= start)
            && period.map_or(self.schedule.is_empty(), |period| !period.exception)
    }

    /// The street with its signed direction, as in `I-70 westbound`.
    pub fn signed_street(&self) -> Option<String> {
        let street = self.street.as_ref()?;
        Some(match self.direction.filter(|it| it.bearing().is_some()) {
            Some(direction) => format!("{street} {direction}"),
            None => street.clone(),
        })
    }
}

/// A stored item: a new one, a revision, or its clearing.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct ItemRecord {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub seq: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub log: Option<Name>,
    /// The feed's name.
    pub device: Name,
    pub node: Name,
    /// On a hub: the log of that node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_log: Option<Name>,
    #[schema(value_type = String)]
    pub received_at: Timestamp,
    /// 1, and one more for each change.
    pub revision: u32,
    /// True once it has ended or has left the feed.
    pub cleared: bool,
    #[serde(flatten)]
    pub item: FeedItem,
}

#[cfg(test)]
mod tests {
    use jiff::civil::time;

    use super::*;

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_begins_and_an_exception_comes_first() {
        let at = |text: &str| text.parse::<Timestamp>().unwrap();
        let friday_nights = Period {
            days: vec![5],
            months: vec![7, 10],
            hours: Some([time(20, 0, 0, 0), time(5, 0, 0, 0)]),
            time_zone: Some("America/Vancouver".into()),
            ..Period::default()
        };
        let holiday = Period {
            from: Some(at("2025-07-18T00:00-07")),
            until: Some(at("2025-07-20T00:00-07")),
            exception: true,
            ..Period::default()
        };
        let mut item = FeedItem::new("a", ItemKind::WorkZone, Position::new(49.0, -123.0).unwrap());
        item.schedule = vec![holiday, friday_nights];
        for (time, is_in_force) in [
            ("2025-07-11T04:00-07", false),
            ("2025-07-11T19:59-07", false),
            ("2025-07-11T20:00-07", true),
            ("2025-07-12T04:59-07", true),
            ("2025-07-12T05:00-07", false),
            ("2025-07-18T21:00-07", false),
            ("2025-08-01T21:00-07", false),
            ("2025-11-01T04:00-07", true),
        ] {
            assert_eq!(item.is_in_force(at(time)), is_in_force, "{time}");
        }
    }
}
