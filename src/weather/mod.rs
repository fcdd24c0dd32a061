//! Live weather: what stations and providers say, and how it reaches an incident.

mod age;
mod cache;
mod conditions;
mod live;
mod outlook;
pub mod provider;
pub mod rain;
mod site;
mod stations;

use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};

pub use cache::Area;
pub use conditions::Conditions;
pub use live::LiveWeather;
pub use outlook::{Outlook, ReportedWeather};
pub use site::Site;
pub use stations::{Station, Stations};

use crate::{
    event::{Enriched, Origin, Position, Readings},
    runtime::Now,
};
use age::{EventTime, ObservedAt};
use cache::Cache;
use conditions::Source;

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
    /// Readings that are fresh at `now` come first. For a recorded drive, those that were fresh at
    /// `recorded_at` follow.
    pub fn outlook(
        &self,
        position: Position,
        now: Now,
        recorded_at: Option<Timestamp>,
        simulated: bool,
    ) -> Outlook {
        let mut outlook = Outlook::default();
        let stations = self.stations();
        for date in std::iter::once(now.wall).chain(recorded_at) {
            for station in stations.near(position, EventTime::new(date, now), simulated) {
                outlook.add(&station.conditions);
            }
        }
        if let Some(answer) = self.cache().get(Area::of(position), now)
            && let Some(report) = &answer.report
        {
            outlook.add(&report.conditions);
        }
        outlook
    }

    /// Fills what the event lacks from stations, the nearest first, and then from what a provider
    /// has said. Returns the area to ask a provider about, if that would help.
    pub fn fill(&self, event: &mut Enriched, now: Now) -> Option<Area> {
        let time = EventTime::new(event.instant?, now);
        for station in self.stations().near(event.position, time, event.simulated) {
            station.fill(event, time);
        }
        // A provider tells the real weather of now, which is of no use to any other event.
        if event.simulated || !time.is_current() {
            return None;
        }
        let area = Area::of(event.position);
        let cache = self.cache();
        let Some(answer) = cache.get(area, now) else {
            return lacks_weather(event).then_some(area);
        };
        if let Some(report) = &answer.report {
            let source = Source { origin: Origin::Provider, metres: None };
            let observed = ObservedAt::new(report.observed_at, answer.fetched);
            report.conditions.fill(event, time, source, |_| Some(observed));
        }
        None
    }
}

/// Whether the event lacks a value that is worth a call to a provider.
fn lacks_weather(event: &Enriched) -> bool {
    let Readings { temperature, humidity, visibility, wind_speed, .. } = event.readings;
    [temperature, humidity, visibility, wind_speed].contains(&None)
        || event.origin.weather_group == Origin::Unknown
}
