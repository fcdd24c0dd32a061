//! Fills in local time, light, weather and place. Training, `score` and the service all come
//! through [`enrich`], [`SpatialPriors::complete`] and [`features::row`], so they cannot disagree.

mod cell;
mod climate;
mod clock;
pub mod features;
mod grid;
pub mod input;
mod nearest;
mod place;
mod places;
mod setting;
mod street;
mod sun;
pub mod weather;

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

pub use cell::Cell;
pub use climate::{AVERAGED, Climate};
pub use clock::{instant, wall_clock, zone_at};
pub use place::{Place, PlaceList};
pub use places::Places;
pub use setting::{NOTATIONS, Setting};
pub use street::kind as street_kind;

use crate::event::{
    DayNight, Enriched, Incident, Light, Origin, Origins, Position, Scale, Severity, State,
    ValidationError,
};

/// A time zone belongs to the training area once it has this many rows. A row on a border bridge
/// should not bring in a neighbouring country.
const ROWS_FOR_A_ZONE: usize = 5;
/// A position is inside the training area within this distance of a row, in one of its time zones.
const AREA_METRES: f32 = 150_000.0;
/// For injury, it takes this many rows within this distance. Such records come from single agencies and
/// end at their borders, beyond which there are only a few with wrong coordinates.
const INJURY_AREA_ROWS: u32 = 20;
const INJURY_AREA_METRES: f32 = 5000.0;
/// Within this distance of a row, a position is inside the area whatever its time zone.
const SAME_ROAD_METRES: f32 = 2500.0;

/// What a bundle knows about the area that it was trained on.
pub struct SpatialPriors {
    pub places: Places,
    pub climate: Climate,
    pub time_zones: Vec<String>,
}

/// Where a position is, relative to the training area.
struct Location {
    is_inside: bool,
    state: Option<State>,
}

/// Derives all that follows from the incident alone: local time, light, and the kinds of weather
/// and street. `now` is the time of arrival.
pub fn enrich(incident: Incident, now: Timestamp) -> Enriched {
    let Incident { position, readings, mut notes, .. } = incident;
    let time = clock::resolve(incident.time, position, now);
    if time.exact.is_some() && time.instant.duration_since(now) > SignedDuration::from_hours(24) {
        notes.push(ValidationError::new(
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
    let weather = weather::classify(incident.weather_condition.as_deref(), &readings);
    let given = |is_there: bool| if is_there { Origin::Event } else { Origin::Unknown };
    Enriched {
        position,
        timestamp: time.written(),
        time_zone: time.zone.into(),
        hour: time.hour,
        day_of_week: time.day_of_week,
        month: time.month,
        season: time.season(position),
        rush_hour: time.is_rush_hour(),
        weekend: time.is_weekend(),
        light,
        state: incident.state,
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
        site: incident.site,
        impact: incident.impact,
        involved: incident.involved,
        severity: incident.severity,
        injury: incident.injury,
        simulated: incident.simulated,
        detected: incident.detected,
        ongoing: incident.ongoing,
        by: incident.by,
        outside_training_area: false,
        origin: Origins {
            time: time.origin,
            state: given(incident.state.is_some()),
            sunrise_sunset: incident.sunrise_sunset.map_or(Origin::Computed, |_| Origin::Event),
            temperature: given(readings.temperature.is_some()),
            humidity: given(readings.humidity.is_some()),
            visibility: given(readings.visibility.is_some()),
            wind_speed: given(readings.wind_speed.is_some()),
            weather_group: weather.origin,
            ..Origins::default()
        },
        instant: time.exact.map(|_| time.instant),
        weather_sources: Vec::new(),
        notes,
    }
}

impl SpatialPriors {
    /// Builds the place table, the climate and the time zones from training rows on this scale. The places
    /// are [coarsened](Place::coarsened) by `place_grid`.
    pub fn from_rows<'a>(
        scale: Scale,
        place_grid: u32,
        rows: impl Iterator<Item = (&'a Enriched, Severity)>,
    ) -> Self {
        let mut zones = BTreeMap::<&str, usize>::new();
        let mut places = Vec::new();
        let climate = Climate::from_rows(rows.map(|(event, severity)| {
            *zones.entry(&*event.time_zone).or_default() += 1;
            places.push(Place::of_one(event, severity).coarsened(place_grid));
            (event.position, event.month, event.readings)
        }));
        zones.retain(|_, rows| *rows >= ROWS_FOR_A_ZONE);
        Self {
            places: Places::new(scale, places),
            climate,
            time_zones: zones.into_keys().map(str::to_owned).collect(),
        }
    }

    /// Adds the state, and average weather, where the event has none.
    pub fn complete(&self, event: &mut Enriched) {
        let Location { is_inside, state } =
            self.locate(event.position, &event.time_zone, event.state);
        if event.state.is_none() && state.is_some() {
            event.origin.state = Origin::Places;
        }
        event.state = state;
        event.outside_training_area = match self.places.scale() {
            Scale::Delay => !is_inside,
            Scale::Injury => {
                self.places.rows_near(event.position, INJURY_AREA_METRES) < INJURY_AREA_ROWS
            }
        };
        self.climate.fill(event);
    }

    /// The state of the nearest known place, inside the training area.
    pub fn state_at(&self, position: Position) -> Option<State> {
        self.locate(position, clock::zone_at(position).0, None).state
    }

    /// Finds whether a position is inside the training area, and its state.
    fn locate(&self, position: Position, zone: &str, reported: Option<State>) -> Location {
        if reported.is_some() && self.places.any_close_to(position) {
            return Location { is_inside: true, state: reported };
        }
        let reach = if self.time_zones.iter().any(|known| known == zone) {
            AREA_METRES
        } else {
            SAME_ROAD_METRES
        };
        let nearest = self.places.nearest(position).filter(|nearest| nearest.metres <= reach);
        let state = reported.or(nearest.and_then(|nearest| nearest.place.state));
        Location { is_inside: nearest.is_some(), state }
    }
}

#[cfg(test)]
mod tests;
