//! Live weather: what stations and providers say, and how it reaches an incident.

mod cache;
mod conditions;
mod live;
mod outlook;
pub mod provider;
pub mod rain;
mod stations;

use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};

pub use cache::Area;
pub use conditions::Conditions;
pub use live::LiveWeather;
pub use outlook::{Outlook, ReportedWeather, ReportedWind};
pub use stations::{Site, Station, Stations};

use crate::event::{Enriched, Origin, Position, Readings};
use cache::Cache;

/// A provider tells the weather of now, so it serves only events that are this close to now.
const CURRENT: Duration = Duration::from_secs(30 * 60);

/// The latest reports of stations and providers. Reading it never waits for the network.
pub struct WeatherState {
    stations: Mutex<Stations>,
    cache: Mutex<Cache>,
}

impl WeatherState {
    pub fn new(stations: Stations) -> Self {
        Self { stations: Mutex::new(stations), cache: Mutex::default() }
    }

    /// Locks the stations.
    pub fn stations(&self) -> MutexGuard<'_, Stations> {
        self.stations.lock()
    }

    /// Locks the providers' answers.
    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock()
    }

    /// Gives the weather for a vehicle, from what is already known. No provider is asked, as that
    /// would tell it where vehicles are.
    ///
    /// Stations that are fresh at `now` come first. If the time of the vehicle's report is far from
    /// now, as in a replay, those that were fresh at that time follow.
    pub fn outlook(
        &self,
        position: Position,
        [now, reported_at]: [Timestamp; 2],
        simulated: bool,
    ) -> Outlook {
        let mut outlook = Outlook::default();
        let stations = self.stations();
        let other_time = (!is_current(reported_at, now)).then_some(reported_at);
        for at in std::iter::once(now).chain(other_time) {
            for station in stations.near(position, at, simulated) {
                outlook.add(station.conditions);
            }
        }
        if let Some(conditions) = self.cache().get(Area::of(position), now).flatten() {
            outlook.add(conditions);
        }
        outlook
    }

    /// Fills what the event lacks from stations, the nearest first, and then from what a provider
    /// has said. Returns the area to ask a provider about, if that would help.
    pub fn fill(&self, event: &mut Enriched, now: Timestamp) -> Option<Area> {
        let at = event.instant?;
        for station in self.stations().near(event.position, at, event.simulated) {
            station.conditions.fill(event, at, Origin::Station, Some(station.metres));
        }
        // A simulated event is not worth a call, and must not be mixed with real weather.
        if event.simulated || !is_current(at, now) {
            return None;
        }
        let area = Area::of(event.position);
        let cache = self.cache();
        let Some(answer) = cache.get(area, now) else {
            return lacks_weather(event).then_some(area);
        };
        if let Some(conditions) = answer {
            conditions.fill(event, at, Origin::Provider, None);
        }
        None
    }
}

fn is_current(at: Timestamp, now: Timestamp) -> bool {
    at.duration_since(now).unsigned_abs() <= CURRENT
}

/// Whether the event lacks a value that is worth a call to a provider.
fn lacks_weather(event: &Enriched) -> bool {
    let Readings { temperature, humidity, visibility, wind_speed, .. } = event.readings;
    [temperature, humidity, visibility, wind_speed].contains(&None)
        || event.origin.weather_group == Origin::Unknown
}
