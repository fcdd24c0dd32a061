//! What each roadside station has reported lately.

use std::{
    collections::{BTreeSet, HashMap},
    str::FromStr,
    time::Duration,
};

use jiff::Timestamp;
use serde::Serialize;

use super::{
    Conditions,
    rain::{Moment, RainModel, Recent},
};
use crate::event::{
    METRES_PER_DEGREE, Name, Observation, Position, Rain, Readings, schema::OptionalPosition,
};

/// Beyond this, the station that has been silent longest is forgotten.
const MAX_STATIONS: usize = 10_000;
/// How many stations one event may take values from.
const MAX_SOURCES: usize = 3;
/// The resolution of the index by latitude.
const STEPS_PER_DEGREE: f64 = 1e4;
const MM_PER_INCH: f64 = 25.4;

/// A named place in the settings: `NAME=LATITUDE,LONGITUDE`.
#[derive(Clone)]
pub struct Site {
    pub name: Name,
    pub position: Position,
}

impl FromStr for Site {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const USAGE: &str = "use NAME=LATITUDE,LONGITUDE, such as bridge=39.87,-84.19";
        let (name, place) = text.split_once('=').ok_or(USAGE)?;
        let (latitude, longitude) = place.split_once(',').ok_or(USAGE)?;
        let name = name.trim().parse().map_err(|_| USAGE)?;
        let latitude = latitude.trim().parse().map_err(|_| USAGE)?;
        let longitude = longitude.trim().parse().map_err(|_| USAGE)?;
        let position = Position::new(latitude, longitude).map_err(|error| error.reason)?;
        Ok(Self { name, position })
    }
}

/// A weather station, with its newest observation and the rain estimate for that.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Station {
    device: Name,
    #[serde(flatten)]
    #[schema(value_type = OptionalPosition)]
    position: Option<Position>,
    #[schema(value_type = String)]
    last_received_at: Timestamp,
    simulated: bool,
    #[serde(flatten)]
    rain: OptionalRain,
    observation: Observation,
}

/// The rain model's answer. A node that has no rain model leaves all of it out.
#[derive(Clone, Default, Serialize, utoipa::ToSchema)]
struct OptionalRain {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    raining: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    rain_probability: Option<f64>,
    /// In one step, if it is raining. Null from a bundle that was trained without amounts.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<f64>)]
    rain_mm: Option<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    next_rain_probability: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    step_seconds: Option<i64>,
}

impl From<Rain> for OptionalRain {
    fn from(rain: Rain) -> Self {
        let Rain { raining, rain_probability, rain_mm, next_rain_probability, step_seconds } = rain;
        Self {
            raining: Some(raining),
            rain_probability: Some(rain_probability),
            rain_mm: Some(rain_mm),
            next_rain_probability: Some(next_rain_probability),
            step_seconds: Some(step_seconds),
        }
    }
}

/// All that is kept of one station.
struct Entry {
    station: Station,
    /// The newest observation, as events are filled from it.
    conditions: Conditions,
    /// The earlier observations that the rain model looks at.
    recent: Recent,
}

/// A station that is in reach of a place.
pub struct NearbyStation<'a> {
    pub metres: f64,
    pub conditions: &'a Conditions,
}

/// The stations that have reported, by name and by place.
pub struct Stations {
    /// The positions that the settings give.
    configured: HashMap<Name, Position>,
    reach_metres: f64,
    max_age: Duration,
    entries: HashMap<Name, Entry>,
    /// The stations that have a position, from south to north.
    by_latitude: BTreeSet<(i32, Name)>,
}

impl Stations {
    /// Makes an empty list. An observation serves events within `reach_metres` and `max_age` of it.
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
        now: Timestamp,
    ) -> Option<Rain> {
        let mut before =
            self.remove(name).filter(|before| before.station.simulated == observation.simulated);
        let known =
            self.configured.get(name).copied().or_else(|| before.as_ref()?.station.position);
        observation.position = observation.position.or(known);
        let moment = Moment::of(observation, now);
        let mut recent =
            before.as_mut().map(|before| std::mem::take(&mut before.recent)).unwrap_or_default();
        let rain = model.map(|model| model.estimate(observation, &moment, &mut recent));

        // A report without a date cannot be placed in time, and is then never fresh.
        let observed_at = moment.instant.unwrap_or(Timestamp::UNIX_EPOCH);
        // A late observation must not replace a newer one, unless that one is dated in the future.
        let newer = before.filter(|before| {
            observed_at < before.conditions.observed_at && before.conditions.observed_at <= now
        });
        let entry = match newer {
            Some(newer) => Entry {
                station: Station { last_received_at: now, ..newer.station },
                conditions: newer.conditions,
                recent,
            },
            None => Entry {
                station: Station {
                    device: name.clone(),
                    position: observation.position,
                    last_received_at: now,
                    simulated: observation.simulated,
                    rain: rain.map(OptionalRain::from).unwrap_or_default(),
                    observation: observation.clone(),
                },
                conditions: conditions(name, observation, observed_at, rain),
                recent,
            },
        };
        self.insert(entry);
        rain
    }

    /// Adds a station. If there are too many, the one that has been silent longest makes room.
    fn insert(&mut self, entry: Entry) {
        if self.entries.len() >= MAX_STATIONS {
            let stations = self.entries.values().map(|entry| &entry.station);
            let silent = stations.min_by_key(|station| station.last_received_at);
            if let Some(name) = silent.map(|station| station.device.clone()) {
                self.remove(&name);
            }
        }
        let name = entry.station.device.clone();
        if let Some(position) = entry.station.position {
            self.by_latitude.insert((latitude_step(position.latitude()), name.clone()));
        }
        self.entries.insert(name, entry);
    }

    fn remove(&mut self, name: &Name) -> Option<Entry> {
        let entry = self.entries.remove(name)?;
        if let Some(position) = entry.station.position {
            self.by_latitude.remove(&(latitude_step(position.latitude()), name.clone()));
        }
        Some(entry)
    }

    /// Finds the stations in reach that reported at about that time, the nearest first. Simulated
    /// and real weather never mix.
    pub fn near(
        &self,
        position: Position,
        at: Timestamp,
        simulated: bool,
    ) -> Vec<NearbyStation<'_>> {
        // The bounds of the range need a name. They lie a step outside the reach, so any will do.
        let Some((_, any_name)) = self.by_latitude.first() else { return Vec::new() };
        let reach_degrees = self.reach_metres / METRES_PER_DEGREE;
        let south = (latitude_step(position.latitude() - reach_degrees) - 1, any_name.clone());
        let north = (latitude_step(position.latitude() + reach_degrees) + 1, any_name.clone());
        let mut found = Vec::new();
        for (_, name) in self.by_latitude.range(south..north) {
            let Entry { station, conditions, .. } = &self.entries[name];
            let Some(place) = station.position else { continue };
            let metres = place.metres_to(position);
            let is_fresh = at.duration_since(conditions.observed_at).unsigned_abs() <= self.max_age;
            if metres <= self.reach_metres && is_fresh && station.simulated == simulated {
                found.push(NearbyStation { metres, conditions });
            }
        }
        found.sort_by(|one, other| one.metres.total_cmp(&other.metres));
        found.truncate(MAX_SOURCES);
        found
    }

    /// Lists the stations, in the order of their names.
    pub fn list(&self) -> Vec<&Station> {
        let mut stations: Vec<_> = self.entries.values().map(|entry| &entry.station).collect();
        stations.sort_by_key(|station| &station.device);
        stations
    }
}

fn latitude_step(latitude: f64) -> i32 {
    (latitude * STEPS_PER_DEGREE) as i32
}

fn conditions(
    name: &Name,
    observation: &Observation,
    observed_at: Timestamp,
    rain: Option<Rain>,
) -> Conditions {
    Conditions {
        source: name.to_string(),
        observed_at,
        readings: Readings {
            precipitation: precipitation(observation, rain),
            ..observation.readings
        },
        wind_direction: observation.wind_direction,
        wind_gust: observation.wind_gust,
        condition: observation.weather_condition.clone(),
        is_estimated: observation.gauge_mm.is_none(),
    }
}

/// Gives the precipitation in inches, like an incident's own. It is the gauge's, or else the model's
/// for an hour, unless the station's own word on rain contradicts that.
fn precipitation(observation: &Observation, rain: Option<Rain>) -> Option<f32> {
    let estimate = rain.and_then(|rain| {
        if rain.raining {
            Some(rain.rain_mm? * 3600.0 / rain.step_seconds as f64)
        } else {
            Some(0.0)
        }
    });
    let estimate = estimate.filter(|mm| observation.raining.is_none_or(|said| said == (*mm > 0.0)));
    let mm = observation.gauge_mm.map(f64::from).or(estimate)?;
    // Rounded up, so that a trace of rain stays above zero.
    Some(((mm / MM_PER_INCH * 1e4).ceil() / 1e4) as f32)
}
