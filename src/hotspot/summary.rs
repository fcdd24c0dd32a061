//! Adds up the accidents of one hotspot: where they are, when they happen, and what they share.

use std::{cmp::Reverse, collections::BTreeMap};

use super::{Cluster, Hotspot, Point, accidents::weight};
use crate::event::{PerClass, Position, Scale};

const WORST_HOURS: usize = 3;

/// The weighted mean of some positions that are close together.
#[derive(Default)]
pub struct Centroid {
    first: Option<Position>,
    /// The sum of the offsets from `first`, in metres.
    offsets: [f64; 2],
    pub count: u64,
}

impl Centroid {
    pub fn add(&mut self, position: Position, count: u64) {
        let first = self.first.get_or_insert(position);
        for (sum, metres) in self.offsets.iter_mut().zip(first.offset_to(position)) {
            *sum += metres * count as f64;
        }
        self.count += count;
    }

    /// Returns the mean, or `None` if nothing has been added.
    pub fn position(&self) -> Option<Position> {
        Some(self.first?.moved(self.offsets.map(|sum| sum / self.count as f64)))
    }
}

/// The adverse weather that a hotspot's accidents most often had.
pub struct WorstWeather {
    pub group: String,
    /// Among the accidents whose weather is known.
    pub share: f64,
}

/// How often each name occurs.
#[derive(Default)]
struct NameCounts(BTreeMap<String, u64>);

impl NameCounts {
    fn add(&mut self, name: Option<&str>) {
        if let Some(name) = name {
            *self.0.entry(name.to_owned()).or_default() += 1;
        }
    }

    /// Returns the commonest name with its count. A tie goes to the first in alphabetical order.
    fn commonest(self) -> Option<(String, u64)> {
        self.0.into_iter().min_by_key(|(_, count)| Reverse(*count))
    }
}

/// Running counts of a hotspot's accidents.
#[derive(Default)]
pub struct Summary {
    by_level: PerClass<u64>,
    /// Weighted by severity.
    by_hour: [f32; 24],
    streets: NameCounts,
    weather_groups: NameCounts,
    states: NameCounts,
    cities: NameCounts,
}

impl Summary {
    pub fn new(scale: Scale) -> Self {
        Self { by_level: scale.reported_levels().map(|_| 0).collect(), ..Self::default() }
    }

    pub fn add(&mut self, point: &Point) {
        if let Some(count) = point.level.and_then(|level| self.by_level.get_mut(level.index())) {
            *count += 1;
        }
        if let Some(sum) = point.hour.and_then(|hour| self.by_hour.get_mut(usize::from(hour))) {
            *sum += weight(point.level);
        }
        self.streets.add(point.street);
        self.weather_groups.add(point.weather_group);
        self.states.add(point.state);
        self.cities.add(point.city);
    }

    /// Makes the hotspot of a cluster, or `None` if it has no accidents.
    pub(super) fn into_hotspot(mut self, cluster: Cluster, centroid: &Centroid) -> Option<Hotspot> {
        let worst_hours = self.worst_hours();
        let with_weather: u64 = self.weather_groups.0.values().sum();
        self.weather_groups.0.remove("none");
        let worst_weather = self.weather_groups.commonest().map(|(group, count)| WorstWeather {
            group,
            share: count as f64 / with_weather as f64,
        });
        let commonest = |names: NameCounts| names.commonest().map(|(name, _)| name);
        Some(Hotspot {
            cells: cluster.cells,
            score: cluster.score,
            centre: centroid.position()?,
            count: centroid.count,
            by_level: self.by_level,
            street: commonest(self.streets),
            state: commonest(self.states),
            city: commonest(self.cities),
            worst_hours,
            worst_weather,
        })
    }

    fn worst_hours(&self) -> Vec<u8> {
        let weight_of = |hour: &u8| self.by_hour[usize::from(*hour)];
        let mut hours: Vec<u8> = (0..24).filter(|hour| weight_of(hour) > 0.0).collect();
        hours.sort_by(|one, other| weight_of(other).total_cmp(&weight_of(one)));
        hours.truncate(WORST_HOURS);
        hours
    }
}
