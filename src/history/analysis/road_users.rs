//! The pedestrians, cyclists and motorcyclists who were killed or injured.

use std::{cmp::Reverse, collections::BTreeMap};

use anyhow::Result;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Analyzer, total, victims::Victims};
use crate::{
    history::{
        codes::Key,
        scan::{Aggregate, GroupKey, Grouping, Groups},
        victim::{HAS_COUNTS, ROAD_USERS},
    },
    table::{COUNTS, Detail},
};

/// The columns that count the killed and then the injured, for each road user in turn.
const COLUMNS: &[&str] = COUNTS.split_at(3).1;

type Counts = [u64; COLUMNS.len()];

/// The casualties among road users with no car around them.
#[derive(Serialize, ToSchema)]
pub struct RoadUserAnalysis {
    #[serde(flatten)]
    counts: RoadUserCounts,
    by_hour: Vec<RoadUsers>,
    by_county: Vec<RoadUsers>,
    by_city: Vec<RoadUsers>,
}

/// The casualties of one hour, county or city. Only the fields that name it are present.
#[derive(Default, Serialize, ToSchema)]
struct RoadUsers {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    hour: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    county: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    city: Option<String>,
    /// Null for a county or city whose state is not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    state: Option<Key>,
    #[serde(flatten)]
    counts: RoadUserCounts,
}

/// The killed and the injured of each kind of road user. All are null if the data set does not say.
#[derive(Default, Serialize, ToSchema)]
struct RoadUserCounts {
    #[schema(required)]
    pedestrians_killed: Option<u64>,
    #[schema(required)]
    pedestrians_injured: Option<u64>,
    #[schema(required)]
    cyclists_killed: Option<u64>,
    #[schema(required)]
    cyclists_injured: Option<u64>,
    #[schema(required)]
    motorcyclists_killed: Option<u64>,
    #[schema(required)]
    motorcyclists_injured: Option<u64>,
}

impl RoadUserCounts {
    fn known(counts: Option<&Counts>) -> Self {
        let counts = counts.copied().unwrap_or_default().map(Some);
        Self {
            pedestrians_killed: counts[0],
            pedestrians_injured: counts[1],
            cyclists_killed: counts[2],
            cyclists_injured: counts[3],
            motorcyclists_killed: counts[4],
            motorcyclists_injured: counts[5],
        }
    }
}

fn groupings() -> [Grouping<'static>; 4] {
    [
        Grouping::ALL,
        Grouping::by("hour"),
        Grouping::by("county").within("state"),
        Grouping::by("city").within("state"),
    ]
}

/// The groupings of collisions whose results [`analyse`] takes.
pub fn collision_groupings() -> [Grouping<'static>; 4] {
    groupings().map(|grouping| grouping.only_summing(COLUMNS))
}

/// Adds up the casualties. A collision's own counts are used, or else the rows of its victims.
pub(super) fn analyse(
    analyzer: &Analyzer,
    victims: &Victims,
    collisions: &[Groups; 4],
) -> Result<RoadUserAnalysis> {
    let mut tables = collisions.each_ref().map(reported_counts);
    let mut is_known = total(&collisions[0]).sums.iter().any(|sum| sum.count > 0);
    for (index, user) in ROAD_USERS.into_iter().enumerate() {
        let filter = analyzer
            .filter
            .clone()
            .and(HAS_COUNTS, vec![Key::Flag(false)])
            .and(Detail::RoadUser.name(), vec![user.into()]);
        for (table, groups) in tables.iter_mut().zip(victims.scan(&filter, groupings())?) {
            for (key, aggregate) in groups {
                let casualties = victims.casualties(&aggregate);
                let counts = table.entry(key).or_default();
                counts[2 * index] += casualties.killed;
                counts[2 * index + 1] += casualties.injured;
                is_known = true;
            }
        }
    }
    if !is_known {
        return Ok(RoadUserAnalysis {
            counts: RoadUserCounts::default(),
            by_hour: Vec::new(),
            by_county: Vec::new(),
            by_city: Vec::new(),
        });
    }
    let [overall, hours, counties, cities] = tables;
    let by_hour = (0..24).map(|hour| RoadUsers {
        hour: Some(hour),
        counts: RoadUserCounts::known(hours.get(&GroupKey::of(Key::Number(hour)))),
        ..RoadUsers::default()
    });
    Ok(RoadUserAnalysis {
        counts: RoadUserCounts::known(overall.values().next()),
        by_hour: by_hour.collect(),
        by_county: ranking(&counties, analyzer.limit, |row| &mut row.county),
        by_city: ranking(&cities, analyzer.limit, |row| &mut row.city),
    })
}

fn reported_counts(collisions: &Groups) -> BTreeMap<GroupKey, Counts> {
    let counts = |aggregate: &Aggregate| -> Counts {
        std::array::from_fn(|index| aggregate.sum(index).total as u64)
    };
    collisions.iter().map(|(key, aggregate)| (key.clone(), counts(aggregate))).collect()
}

/// Lists the places with the most casualties. `field` picks the field that holds a place's name.
fn ranking(
    places: &BTreeMap<GroupKey, Counts>,
    limit: usize,
    field: fn(&mut RoadUsers) -> &mut Option<String>,
) -> Vec<RoadUsers> {
    let mut places: Vec<_> =
        places.iter().filter(|(_, counts)| counts.iter().any(|count| *count > 0)).collect();
    places.sort_by_key(|(_, counts)| Reverse(counts.iter().sum::<u64>()));
    let rows = places.into_iter().take(limit).map(|(key, counts)| {
        let mut row = RoadUsers {
            state: Some(key.within.clone()),
            counts: RoadUserCounts::known(Some(counts)),
            ..RoadUsers::default()
        };
        *field(&mut row) = key.by.text();
        row
    });
    rows.collect()
}
