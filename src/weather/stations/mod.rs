//! What each roadside station has reported lately.

mod latest;
mod rain_counter;
mod station;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use super::{Conditions, Site, age::EventTime, conditions::Source, rain::RainModel};
use crate::{
    event::{Enriched, METRES_PER_DEGREE, Name, Observation, Origin, Position, Rain},
    runtime::Now,
};
use latest::{LatestReadings, Window};
pub use station::Station;
use station::StationState;

/// Beyond this, the station that has been silent longest is forgotten.
const MAX_STATIONS: usize = 10_000;
/// How many stations one event may take values from.
const MAX_SOURCES: usize = 3;
/// The resolution of the index by latitude.
const STEPS_PER_DEGREE: f64 = 1e4;

/// A station that is in reach of a place, with its weather at some time.
pub(super) struct NearbyStation<'a> {
    pub conditions: Conditions,
    metres: f64,
    latest: &'a LatestReadings,
}

impl NearbyStation<'_> {
    /// Gives an event of this time each value that it does not have yet.
    pub fn fill(&self, event: &mut Enriched, time: EventTime) {
        let source = Source { origin: Origin::Station, metres: Some(self.metres) };
        let observed_at = |field| self.latest.observed_at(field, &self.conditions);
        self.conditions.fill(event, time, source, observed_at);
    }
}

/// The stations that have reported, by name and by place.
pub struct Stations {
    /// The positions that the settings give.
    configured: HashMap<Name, Position>,
    reach_metres: f64,
    max_age: Duration,
    entries: HashMap<Name, StationState>,
    /// The stations that have a position, from south to north.
    by_latitude: BTreeSet<(i32, Name)>,
}

impl Stations {
    /// Makes an empty list. A reading serves events within `reach_metres` and `max_age` of it.
    pub fn new(sites: &[Site], reach_metres: f64, max_age: Duration) -> Self {
        let configured = sites.iter().map(|site| (site.name.clone(), site.position)).collect();
        Self {
            configured,
            reach_metres,
            max_age,
            entries: HashMap::new(),
            by_latitude: BTreeSet::new(),
        }
    }

    /// Records an observation, and returns its rain estimate if there is a model. An observation
    /// without a position is given its station's.
    pub fn observe(
        &mut self,
        name: &Name,
        observation: &mut Observation,
        model: Option<&RainModel>,
        now: Now,
    ) -> Option<Rain> {
        let mut state = self
            .remove(name)
            .filter(|state| state.newest.simulated == observation.simulated)
            .unwrap_or_else(|| StationState::new(now));
        let known = self.configured.get(name).copied().or(state.newest.position);
        observation.position = observation.position.or(known);
        let rain = state.observe(observation, model, now, self.max_age);
        self.insert(name, state);
        rain
    }

    /// Adds a station. If there are too many, the one that has been silent longest makes room.
    fn insert(&mut self, name: &Name, state: StationState) {
        if self.entries.len() >= MAX_STATIONS {
            let silent = self.entries.iter().min_by_key(|(_, state)| state.last_received.steady);
            if let Some(name) = silent.map(|(name, _)| name.clone()) {
                self.remove(&name);
            }
        }
        if let Some(position) = state.newest.position {
            self.by_latitude.insert((latitude_step(position.latitude()), name.clone()));
        }
        self.entries.insert(name.clone(), state);
    }

    fn remove(&mut self, name: &Name) -> Option<StationState> {
        let state = self.entries.remove(name)?;
        if let Some(position) = state.newest.position {
            self.by_latitude.remove(&(latitude_step(position.latitude()), name.clone()));
        }
        Some(state)
    }

    /// Finds the stations in reach that have readings of about that time, the nearest first.
    /// Simulated and real weather never mix.
    pub(super) fn near(
        &self,
        position: Position,
        time: EventTime,
        simulated: bool,
    ) -> Vec<NearbyStation<'_>> {
        // The bounds of the range need a name. They lie a step outside the reach, so any will do.
        let Some((_, any_name)) = self.by_latitude.first() else { return Vec::new() };
        let reach_degrees = self.reach_metres / METRES_PER_DEGREE;
        let south = (latitude_step(position.latitude() - reach_degrees) - 1, any_name.clone());
        let north = (latitude_step(position.latitude() + reach_degrees) + 1, any_name.clone());
        let mut in_reach = Vec::new();
        for (_, name) in self.by_latitude.range(south..north) {
            let state = &self.entries[name];
            let Some(place) = state.newest.position else { continue };
            let metres = place.metres_to(position);
            if metres <= self.reach_metres && state.newest.simulated == simulated {
                in_reach.push((metres, name, &state.latest));
            }
        }
        in_reach.sort_by(|(one, ..), (other, ..)| one.total_cmp(other));
        let window = Window { time, max_age: self.max_age };
        let fresh = in_reach.into_iter().filter_map(|(metres, name, latest)| {
            Some(NearbyStation { conditions: latest.conditions(name, window)?, metres, latest })
        });
        fresh.take(MAX_SOURCES).collect()
    }

    /// Lists the stations, in the order of their names.
    pub fn list(&self) -> Vec<Station> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_by_key(|(name, _)| *name);
        entries.into_iter().map(|(name, state)| state.snapshot(name, self.max_age)).collect()
    }
}

fn latitude_step(latitude: f64) -> i32 {
    (latitude * STEPS_PER_DEGREE) as i32
}
