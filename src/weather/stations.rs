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
use crate::event::{METRES_PER_DEGREE, Name, Observation, Position, Rain, Readings};

/// Beyond this, the station that has been silent longest is forgotten.
const MAX_STATIONS: usize = 10_000;
/// How many stations one event may take values from.
const MAX_SOURCES: usize = 3;
const STEPS_PER_DEGREE: f64 = 1e4;

/// A named place in the settings: `NAME=LATITUDE,LONGITUDE`.
#[derive(Clone)]
pub struct Site {
    pub name: Name,
    pub position: Position,
}

impl FromStr for Site {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('=').and_then(|(name, place)| {
            let (latitude, longitude) = place.split_once(',')?;
            Some((
                name.trim().parse().ok()?,
                latitude.trim().parse().ok()?,
                longitude.trim().parse().ok()?,
            ))
        });
        let (name, latitude, longitude) =
            parts.ok_or("use NAME=LATITUDE,LONGITUDE, such as bridge=39.87,-84.19")?;
        Ok(Self {
            name,
            position: Position::new(latitude, longitude).map_err(|error| error.reason)?,
        })
    }
}

#[derive(Serialize)]
pub struct Station {
    device: Name,
    #[serde(flatten)]
    position: Option<Position>,
    last_received_at: Timestamp,
    simulated: bool,
    /// Those of its newest observation.
    #[serde(flatten)]
    rain: Option<Rain>,
    observation: Observation,
    #[serde(skip)]
    conditions: Conditions,
    #[serde(skip)]
    recent: Recent,
}

pub struct Stations {
    configured: HashMap<Name, Position>,
    reach_metres: f64,
    max_age: Duration,
    all: HashMap<Name, Station>,
    /// Those with a position, from south to north.
    by_latitude: BTreeSet<(i32, Name)>,
}

fn step(latitude: f64) -> i32 {
    (latitude * STEPS_PER_DEGREE) as i32
}

impl Stations {
    pub fn new(sites: &[Site], reach_metres: f64, max_age: Duration) -> Self {
        let configured = sites.iter().map(|site| (site.name.clone(), site.position)).collect();
        Self {
            configured,
            reach_metres,
            max_age,
            all: HashMap::new(),
            by_latitude: BTreeSet::new(),
        }
    }

    /// Gives the observation its station's position if it has none, and estimates its rain.
    pub fn observe(
        &mut self,
        name: &Name,
        observation: &mut Observation,
        model: Option<&RainModel>,
        now: Timestamp,
    ) -> Option<Rain> {
        let mut before =
            self.forget(name).filter(|before| before.simulated == observation.simulated);
        let known = self.configured.get(name).copied().or_else(|| before.as_ref()?.position);
        observation.position = observation.position.or(known);
        let moment = Moment::of(observation, now);
        let mut recent =
            before.as_mut().map(|before| std::mem::take(&mut before.recent)).unwrap_or_default();
        let rain = model.map(|model| model.estimate(observation, &moment, &mut recent));

        // As inches in an hour, like an incident's own.
        let estimate = rain.and_then(|rain| {
            if rain.raining {
                Some(rain.rain_mm? * 3600.0 / rain.step_seconds as f64)
            } else {
                Some(0.0)
            }
        });
        let mm = observation
            .gauge_mm
            .map(f64::from)
            .or(estimate.filter(|mm| observation.raining.is_none_or(|said| said == (*mm > 0.0))));
        let conditions = Conditions {
            source: name.to_string(),
            // A report without a date cannot be placed in time, and is then never fresh.
            observed_at: moment.instant.unwrap_or(Timestamp::UNIX_EPOCH),
            readings: Readings {
                precipitation: mm.map(|mm| ((mm / 25.4 * 1e4).ceil() / 1e4) as f32),
                ..observation.readings
            },
            wind_direction: observation.wind_direction,
            wind_gust: observation.wind_gust,
            condition: observation.weather_condition.clone(),
            is_estimated: observation.gauge_mm.is_none(),
        };
        // A backlog that comes late must not push out the present, nor a wrong clock hold it.
        let is_late = |before: &Station| {
            (conditions.observed_at..=now).contains(&before.conditions.observed_at)
                && before.conditions.observed_at != conditions.observed_at
        };
        let station = match before.filter(is_late) {
            Some(before) => Station { recent, last_received_at: now, ..before },
            None => Station {
                device: name.clone(),
                position: observation.position,
                last_received_at: now,
                simulated: observation.simulated,
                rain,
                observation: observation.clone(),
                conditions,
                recent,
            },
        };
        if self.all.len() >= MAX_STATIONS
            && let Some(silent) = self
                .all
                .iter()
                .min_by_key(|(_, station)| station.last_received_at)
                .map(|(name, _)| name.clone())
        {
            self.forget(&silent);
        }
        self.by_latitude
            .extend(station.position.map(|position| (step(position.latitude()), name.clone())));
        self.all.insert(name.clone(), station);
        rain
    }

    fn forget(&mut self, name: &Name) -> Option<Station> {
        let station = self.all.remove(name)?;
        if let Some(position) = station.position {
            self.by_latitude.remove(&(step(position.latitude()), name.clone()));
        }
        Some(station)
    }

    /// The stations in reach that reported at about that time, the nearest first, with their
    /// distances. Simulated and real weather never mix.
    pub fn near(
        &self,
        position: Position,
        at: Timestamp,
        simulated: bool,
    ) -> Vec<(f64, &Conditions)> {
        let Some((_, any_name)) = self.by_latitude.first() else { return Vec::new() };
        let [south, north] = [-1.0, 1.0]
            .map(|way| step(position.latitude() + way * self.reach_metres / METRES_PER_DEGREE));
        let band =
            self.by_latitude.range((south - 1, any_name.clone())..(north + 1, any_name.clone()));
        let in_reach = band.map(|(_, name)| &self.all[name]).filter_map(|station| {
            let metres = station.position?.metres_to(position);
            let is_fresh =
                at.duration_since(station.conditions.observed_at).unsigned_abs() <= self.max_age;
            (metres <= self.reach_metres && is_fresh && station.simulated == simulated)
                .then_some((metres, &station.conditions))
        });
        let mut found: Vec<_> = in_reach.collect();
        found.sort_by(|one, other| one.0.total_cmp(&other.0));
        found.truncate(MAX_SOURCES);
        found
    }

    /// By name.
    pub fn list(&self) -> Vec<&Station> {
        let mut all: Vec<_> = self.all.values().collect();
        all.sort_by_key(|station| &station.device);
        all
    }
}
