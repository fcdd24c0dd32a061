//! The weather that a driver is warned of.

use super::Conditions;
use crate::{
    enrich::weather::{Weather, classify},
    event::Origin,
};

/// The weather and the wind at one place, each from the nearest source that knows it.
#[derive(Default)]
pub struct Outlook {
    pub weather: Option<ReportedWeather>,
    pub wind: Option<ReportedWind>,
}

/// The kind of weather that a station or a provider reports.
pub struct ReportedWeather {
    /// The name of the station or the provider.
    pub source: String,
    pub weather: Weather,
}

/// The wind that a station or a provider reports.
pub struct ReportedWind {
    /// The name of the station or the provider.
    pub source: String,
    /// The speed of the gusts, if they are known.
    pub mph: f32,
    /// The direction from which it blows.
    pub from_degrees: f32,
}

impl Outlook {
    /// Takes from a source what no earlier source has given.
    pub(super) fn add(&mut self, conditions: &Conditions) {
        if self.weather.is_none() {
            self.weather = ReportedWeather::of(conditions);
        }
        if self.wind.is_none() {
            self.wind = ReportedWind::of(conditions);
        }
    }
}

impl ReportedWeather {
    fn of(conditions: &Conditions) -> Option<Self> {
        let weather = classify(conditions.condition.as_deref(), &conditions.readings);
        // A dry gauge is an answer too.
        let is_known =
            weather.origin != Origin::Unknown || conditions.readings.precipitation.is_some();
        is_known.then(|| Self { source: conditions.source.clone(), weather })
    }
}

impl ReportedWind {
    fn of(conditions: &Conditions) -> Option<Self> {
        let speeds = [conditions.wind_gust, conditions.readings.wind_speed];
        let mph = speeds.into_iter().flatten().reduce(f32::max)?;
        let from_degrees = conditions.wind_direction?;
        Some(Self { source: conditions.source.clone(), mph, from_degrees })
    }
}
