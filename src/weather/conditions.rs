//! The weather that one source reports, and how it fills the gaps of an event.

use super::age::{EventTime, ObservedAt};
use crate::{
    enrich::weather::classify,
    event::{Enriched, Field, Origin, Readings, WeatherSource, observation::compass_point},
};

const METRES_PER_TENTH_MILE: f64 = 160.9344;

/// The weather at some place and time, in our units.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Conditions {
    /// The name of the station or the provider.
    pub source: String,
    pub readings: Readings,
    /// In degrees, from where it blows.
    pub wind_direction: Option<f32>,
    pub wind_gust: Option<f32>,
    pub condition: Option<String>,
    /// Whether the precipitation is the rain model's, and not a gauge's.
    pub is_estimated: bool,
}

/// The kind of source that conditions come from, and the distance of a station.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub origin: Origin,
    pub metres: Option<f64>,
}

impl Conditions {
    /// Whether any value was measured. Words alone are no reading.
    pub(super) fn has_readings(&self) -> bool {
        self.readings != Readings::default() || self.wind_gust.is_some()
    }

    /// Gives an event of this time each value that it does not have yet. The source is listed in the
    /// event once for each time at which those values were observed.
    pub(super) fn fill(
        &self,
        event: &mut Enriched,
        time: EventTime,
        Source { origin, metres }: Source,
        observed_at: impl Fn(Field) -> Option<ObservedAt>,
    ) {
        let mut filled = self.fill_readings(event, origin);
        // A direction is taken only together with its speed.
        if event.wind_direction.is_none()
            && filled.contains(&Field::WindSpeed)
            && let Some(degrees) = self.wind_direction
        {
            event.wind_direction = Some(compass_point(degrees).to_owned());
            filled.push(Field::WindDirection);
        }
        // A group that the event's own words or readings have settled stays.
        if event.origin.weather_group == Origin::Unknown {
            if event.weather_condition.is_none() && self.condition.is_some() {
                event.weather_condition.clone_from(&self.condition);
                filled.push(Field::WeatherCondition);
            }
            reclassify(event, origin);
        }
        let mut sources: Vec<WeatherSource> = Vec::new();
        for field in filled {
            let observed = observed_at(field).expect("a value that was filled has been observed");
            match sources.iter_mut().find(|source| source.observed_at == observed.date) {
                Some(source) => source.fields.push(field.name().into()),
                None => sources.push(WeatherSource {
                    origin,
                    name: self.source.clone(),
                    observed_at: observed.date,
                    age_seconds: time.since(observed).as_secs(),
                    miles: metres.map(|metres| (metres / METRES_PER_TENTH_MILE).round() / 10.0),
                    fields: vec![field.name().into()],
                }),
            }
        }
        event.weather_sources.append(&mut sources);
    }

    /// Copies the readings that the event lacks, and returns their fields.
    fn fill_readings(&self, event: &mut Enriched, origin: Origin) -> Vec<Field> {
        let mut filled = Vec::new();
        let own = Readings::FIELDS.into_iter().zip(event.readings.values_mut());
        for ((field, own), offered) in own.zip(self.readings.values()) {
            if own.is_none() && offered.is_some() {
                *own = offered;
                let is_estimated = field == Field::Precipitation && self.is_estimated;
                event.origin.set(field, if is_estimated { Origin::Estimated } else { origin });
                filled.push(field);
            }
        }
        filled
    }
}

/// Works out the event's weather group again, after values have been added from `origin`.
fn reclassify(event: &mut Enriched, origin: Origin) {
    let weather = classify(event.weather_condition.as_deref(), &event.readings);
    let rests_on_estimate = event.origin.precipitation == Some(Origin::Estimated)
        && event.readings.precipitation > Some(0.0);
    event.weather_group = weather.group;
    event.weather_intensity = weather.intensity;
    event.origin.weather_group = match weather.origin {
        Origin::Unknown => Origin::Unknown,
        Origin::Computed if rests_on_estimate => Origin::Estimated,
        _ => origin,
    };
}
