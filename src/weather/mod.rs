//! Live weather: what stations and providers say, and how it reaches an incident.

mod cache;
mod live;
pub mod provider;
pub mod rain;
mod stations;

use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};

use crate::{
    enrich::weather::{Weather, classify},
    event::{
        Enriched, Field, Origin, Position, Readings, WeatherSource, observation::compass_point,
    },
};
pub use cache::{Area, Cache};
pub use live::LiveWeather;
pub use stations::{Site, Stations};

/// A provider tells the weather of now, so it serves only events that are this close to now.
const CURRENT: Duration = Duration::from_secs(30 * 60);

/// The weather at some place and time, in our units.
#[derive(Debug, Clone, PartialEq)]
pub struct Conditions {
    /// The station or the provider.
    pub source: String,
    pub observed_at: Timestamp,
    pub readings: Readings,
    /// In degrees, from where it blows.
    pub wind_direction: Option<f32>,
    pub wind_gust: Option<f32>,
    pub condition: Option<String>,
    /// Whether the precipitation is the rain model's, and not a gauge's.
    pub is_estimated: bool,
}

/// What a driver needs to know, each from the nearest source that knows it, with that one's name.
#[derive(Default)]
pub struct Outlook {
    pub weather: Option<(String, Weather)>,
    /// The speed in mph, of the gusts if they are known, and the direction.
    pub wind: Option<(String, f32, f32)>,
}

impl Outlook {
    fn add(
        &mut self,
        Conditions { source, readings, wind_direction, wind_gust, condition, .. }: &Conditions,
    ) {
        self.weather = self.weather.take().or_else(|| {
            let weather = classify(condition.as_deref(), readings);
            // A dry gauge is an answer too.
            (weather.origin != Origin::Unknown || readings.precipitation.is_some())
                .then(|| (source.clone(), weather))
        });
        let mph = [*wind_gust, readings.wind_speed].into_iter().flatten().reduce(f32::max);
        self.wind = self
            .wind
            .take()
            .or_else(|| mph.zip(*wind_direction).map(|(mph, from)| (source.clone(), mph, from)));
    }
}

pub struct WeatherState {
    stations: Mutex<Stations>,
    cache: Mutex<Cache>,
}

impl WeatherState {
    pub fn new(stations: Stations) -> Self {
        Self { stations: Mutex::new(stations), cache: Mutex::default() }
    }

    pub fn stations(&self) -> MutexGuard<'_, Stations> {
        self.stations.lock()
    }

    pub fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock()
    }

    /// From what is known at the first of these times, or at the second. No provider is asked, as
    /// that would tell it where vehicles are.
    pub fn outlook(
        &self,
        position: Position,
        [now, then]: [Timestamp; 2],
        simulated: bool,
    ) -> Outlook {
        let (mut outlook, stations) = (Outlook::default(), self.stations());
        let times =
            [Some(now), (now.duration_since(then).unsigned_abs() > CURRENT).then_some(then)];
        times
            .into_iter()
            .flatten()
            .flat_map(|at| stations.near(position, at, simulated))
            .for_each(|(_, conditions)| outlook.add(conditions));
        self.cache()
            .get(Area::of(position), now)
            .flatten()
            .into_iter()
            .for_each(|conditions| outlook.add(conditions));
        outlook
    }

    /// Fills what the event lacks from stations, the nearest first, and then from what a provider
    /// has said. Returns the area to ask a provider about, if that would help. It never waits.
    pub fn fill(&self, event: &mut Enriched, now: Timestamp) -> Option<Area> {
        let at = event.instant?;
        for (metres, conditions) in self.stations().near(event.position, at, event.simulated) {
            take(event, at, conditions, Origin::Station, Some(metres));
        }
        // An invented event is not worth a call, nor is the real sky any truer for it.
        if event.simulated || at.duration_since(now).unsigned_abs() > CURRENT {
            return None;
        }
        let (area, cache) = (Area::of(event.position), self.cache());
        let Some(known) = cache.get(area, now) else {
            let Readings { temperature, humidity, visibility, wind_speed, .. } = event.readings;
            let lacks = [temperature, humidity, visibility, wind_speed].contains(&None)
                || event.origin.weather_group == Origin::Unknown;
            return lacks.then_some(area);
        };
        known
            .into_iter()
            .for_each(|conditions| take(event, at, conditions, Origin::Provider, None));
        None
    }
}

/// Takes each value that the event does not have yet.
fn take(
    event: &mut Enriched,
    at: Timestamp,
    from: &Conditions,
    origin: Origin,
    metres: Option<f64>,
) {
    let mut fields = Vec::new();
    for ((field, own), offered) in
        Readings::FIELDS.into_iter().zip(event.readings.values_mut()).zip(from.readings.values())
    {
        if own.is_none() && offered.is_some() {
            *own = offered;
            event.origin.set(
                field,
                if field == Field::Precipitation && from.is_estimated {
                    Origin::Estimated
                } else {
                    origin
                },
            );
            fields.push(field.name());
        }
    }
    if let (None, Some(degrees), true) =
        (&event.wind_direction, from.wind_direction, fields.contains(&Field::WindSpeed.name()))
    {
        event.wind_direction = Some(compass_point(degrees).to_owned());
        fields.push(Field::WindDirection.name());
    }
    // A group that the event's own words or readings have settled stays.
    if event.origin.weather_group == Origin::Unknown {
        if event.weather_condition.is_none() && from.condition.is_some() {
            event.weather_condition.clone_from(&from.condition);
            fields.push(Field::WeatherCondition.name());
        }
        let weather = classify(event.weather_condition.as_deref(), &event.readings);
        let rests_on_estimate = event.origin.precipitation == Some(Origin::Estimated)
            && event.readings.precipitation > Some(0.0);
        (event.weather_group, event.weather_intensity) = (weather.group, weather.intensity);
        event.origin.weather_group = match weather.origin {
            Origin::Unknown => Origin::Unknown,
            Origin::Computed if rests_on_estimate => Origin::Estimated,
            _ => origin,
        };
    }
    if !fields.is_empty() {
        event.weather_sources.push(WeatherSource {
            origin,
            name: from.source.clone(),
            observed_at: from.observed_at,
            age_seconds: at.duration_since(from.observed_at).as_secs(),
            miles: metres.map(|metres| (metres / 160.9344).round() / 10.0),
            fields: fields.into_iter().map(Into::into).collect(),
        });
    }
}
