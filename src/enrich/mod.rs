//! Fills in local time, light, weather and place. Training, `score` and the service all come
//! through [`Atlas::enrich`] and [`features::row`], so they cannot disagree.

mod climate;
mod clock;
pub mod features;
mod grid;
mod places;
mod street;
mod sun;
mod weather;

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

pub use climate::{AVERAGED, Climate};
pub use places::{Place, Places};

use crate::event::{DayNight, Enriched, Fault, Incident, Light, Origin, Origins, Severity};

/// A time zone belongs to the training area once it has this many rows. A row on a border bridge
/// should not bring in a neighbouring country.
const ROWS_FOR_A_ZONE: usize = 5;
/// Within this many degrees of a training row, a position is inside whatever its time zone.
const SAME_ROAD_DEGREES: f64 = 0.02;

/// What a bundle knows about the area that it was trained on.
pub struct Atlas {
    pub places: Places,
    pub climate: Climate,
    pub time_zones: Vec<String>,
}

impl Atlas {
    pub fn survey(rows: &[(Incident, Severity)], now: Timestamp) -> Self {
        let mut zones = BTreeMap::<&str, usize>::new();
        let climate = Climate::survey(rows.iter().map(|(incident, _)| {
            let time = clock::resolve(incident.time, incident.position, now);
            *zones.entry(time.zone).or_default() += 1;
            (incident.position, time.month, incident.readings)
        }));
        zones.retain(|_, rows| *rows >= ROWS_FOR_A_ZONE);
        Self {
            places: Places::survey(
                rows.iter().map(|(row, label)| (row.position, row.state, *label)),
            ),
            climate,
            time_zones: zones.into_keys().map(str::to_owned).collect(),
        }
    }

    /// `now` is the time of arrival.
    pub fn enrich(&self, incident: Incident, now: Timestamp) -> Enriched {
        let Incident { position, mut readings, mut notes, .. } = incident;
        let time = clock::resolve(incident.time, position, now);
        if time.exact.is_some() && time.instant.duration_since(now) > SignedDuration::from_hours(24)
        {
            notes.push(Fault::new(
                "timestamp",
                "is more than a day in the future: check the device's clock",
            ));
        }

        let computed = sun::light(position, time.instant);
        let light = match incident.sunrise_sunset {
            None => computed,
            Some(DayNight::Day) => Light::Day,
            Some(DayNight::Night) => computed.max(Light::CivilTwilight),
        };

        let known_zone = self.time_zones.iter().any(|zone| zone == time.zone);
        let reach = if known_zone { 1.0 } else { SAME_ROAD_DEGREES };
        let inside = self.places.any_within(position, reach);
        let state = incident.state.or_else(|| inside.then(|| self.places.state_near(position))?);

        let weather = weather::classify(incident.weather_condition.as_deref(), &readings);
        let [temperature, humidity, visibility, wind_speed] =
            self.climate.fill(position, time.month, &mut readings);

        Enriched {
            position,
            timestamp: time.written(),
            time_zone: time.zone,
            hour: time.hour,
            day_of_week: time.day_of_week,
            month: time.month,
            season: time.season(position),
            rush_hour: time.is_rush_hour(),
            weekend: time.is_weekend(),
            light,
            state,
            county: incident.county,
            city: incident.city,
            street_kind: street::kind(incident.street.as_deref()),
            street: incident.street,
            readings,
            wind_direction: incident.wind_direction,
            weather_condition: incident.weather_condition,
            weather_group: weather.group,
            weather_intensity: weather.intensity,
            road: incident.road,
            severity: incident.severity,
            simulated: incident.simulated,
            outside_training_area: !inside,
            origin: Origins {
                time: time.origin,
                state: match (incident.state, state) {
                    (Some(_), _) => Origin::Event,
                    (None, Some(_)) => Origin::Places,
                    (None, None) => Origin::Unknown,
                },
                sunrise_sunset: incident.sunrise_sunset.map_or(Origin::Computed, |_| Origin::Event),
                temperature,
                humidity,
                visibility,
                wind_speed,
                weather_group: weather.origin,
            },
            notes,
        }
    }
}

#[cfg(test)]
mod tests;
