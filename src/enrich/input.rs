//! The features, grouped by what they are made from: the things that an operator knows by name.

use std::collections::BTreeMap;

use crate::event::{
    Enriched, Involved, Light, Origin, ROAD_FLAGS, Season, StreetKind, WeatherGroup, time,
};

/// Something about an event that an operator knows by name, and that features are made from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    Place,
    Street,
    Hour,
    DayOfWeek,
    Month,
    Light,
    Temperature,
    Humidity,
    Visibility,
    Wind,
    Weather,
    Pressure,
    /// An index into [`ROAD_FLAGS`].
    Road(usize),
    /// An index into [`Involved::NAMES`].
    Involved(usize),
}

/// An input, and the columns of the features that are made from it.
pub struct InputColumns {
    pub input: Input,
    pub columns: Vec<usize>,
}

const ROAD_WORDS: [&str; ROAD_FLAGS.len()] = [
    "shop or other amenity",
    "speed bump",
    "pedestrian crossing",
    "give-way sign",
    "junction",
    "dead end",
    "railway",
    "roundabout",
    "station",
    "stop sign",
    "traffic calming",
    "traffic signal",
    "turning loop",
];

const INVOLVED_WORDS: [&str; Involved::NAMES.len()] =
    ["a pedestrian", "a bicycle", "a motorcycle", "a truck", "only one vehicle"];

impl Input {
    /// Finds the input that a feature is made from.
    pub fn of(feature: &str) -> Self {
        match feature.strip_prefix("raw_").unwrap_or(feature) {
            "hour" | "hour_sin" | "hour_cos" | "rush_hour" => Self::Hour,
            "day_of_week" | "weekend" => Self::DayOfWeek,
            "month" | "month_sin" | "month_cos" | "winter" | "summer" => Self::Month,
            "night" | "darkness" => Self::Light,
            "temperature" | "wind_chill" | "temperature_x_humidity" => Self::Temperature,
            "humidity" => Self::Humidity,
            "visibility" => Self::Visibility,
            "wind_knots" | "wind_speed" | "wind_x_visibility" => Self::Wind,
            "rain" | "snow_ice" | "fog_smoke" | "dust" | "extreme_wind" | "weather_intensity"
            | "precipitation" => Self::Weather,
            "pressure" => Self::Pressure,
            street if street.starts_with("street_") => Self::Street,
            other => super::features::involvement(other)
                .map(|(party, _)| Self::Involved(party))
                .or(ROAD_FLAGS.iter().position(|flag| *flag == other).map(Self::Road))
                .unwrap_or(Self::Place),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Place => "place",
            Self::Street => "street",
            Self::Hour => "hour",
            Self::DayOfWeek => "day_of_week",
            Self::Month => "month",
            Self::Light => "light",
            Self::Temperature => "temperature",
            Self::Humidity => "humidity",
            Self::Visibility => "visibility",
            Self::Wind => "wind_speed",
            Self::Weather => "weather_condition",
            Self::Pressure => "pressure",
            Self::Road(flag) => ROAD_FLAGS[flag],
            Self::Involved(index) => Involved::NAMES[index],
        }
    }

    /// Whether it follows the clock or the calendar, so that any short period differs from a whole year.
    pub fn is_cyclic(self) -> bool {
        matches!(self, Self::Hour | Self::DayOfWeek | Self::Month | Self::Light)
    }

    /// Whether an event lacks this input, before anything is filled in from averages.
    pub fn is_missing(self, event: &Enriched) -> bool {
        match self {
            Self::Place | Self::Hour | Self::DayOfWeek | Self::Month | Self::Light => false,
            Self::Street => event.street_kind == StreetKind::Unknown,
            Self::Temperature => event.readings.temperature.is_none(),
            Self::Humidity => event.readings.humidity.is_none(),
            Self::Visibility => event.readings.visibility.is_none(),
            Self::Wind => event.readings.wind_speed.is_none(),
            Self::Pressure => event.readings.pressure.is_none(),
            Self::Weather => event.origin.weather_group == Origin::Unknown,
            Self::Road(flag) => event.road.0[flag].is_none(),
            Self::Involved(index) => event.involved.values()[index].is_none(),
        }
    }

    /// Describes this input of the event, as the subject of a sentence.
    pub fn words(self, event: &Enriched) -> String {
        let reading = |what: &str, value: Option<f32>, unit: &str, origin| match (value, origin) {
            (None, _) => format!("Not knowing the {what}"),
            (Some(value), Origin::Average) => {
                format!("The area's usual {what} of {value:.0} {unit}")
            }
            (Some(value), _) => format!("A {what} of {} {unit}", (value * 10.0).round() / 10.0),
        };
        let readings = event.readings;
        let origin = event.origin;
        match self {
            Self::Place => "The record of accidents at this place".to_owned(),
            Self::Street => match event.street_kind {
                StreetKind::Unknown => "Not knowing the street",
                StreetKind::Interstate => "Being on an interstate",
                StreetKind::Freeway => "Being on a freeway",
                StreetKind::Highway => "Being on a highway",
                StreetKind::Arterial => "Being on a main road",
                StreetKind::Local => "Being on a local street",
            }
            .to_owned(),
            Self::Hour if event.rush_hour => format!("The rush hour from {:02}:00", event.hour),
            Self::Hour => format!("The hour from {:02}:00", event.hour),
            Self::DayOfWeek => format!(
                "Its being a {}",
                capital(time::WEEKDAYS[usize::from(event.day_of_week) - 1])
            ),
            Self::Month => {
                let winter = if event.season == Season::Winter { ", in winter," } else { "" };
                format!(
                    "The month of {}{winter}",
                    capital(time::MONTHS[usize::from(event.month) - 1])
                )
            }
            Self::Light => match event.light {
                Light::Day => "Daylight",
                Light::CivilTwilight | Light::NauticalTwilight => "Twilight",
                _ => "Darkness",
            }
            .to_owned(),
            Self::Temperature => {
                reading("temperature", readings.temperature, "°F", origin.temperature)
            }
            Self::Humidity => reading("humidity", readings.humidity, "%", origin.humidity),
            Self::Visibility => {
                reading("visibility", readings.visibility, "miles", origin.visibility)
            }
            Self::Wind => reading("wind", readings.wind_speed, "mph", origin.wind_speed),
            Self::Pressure => reading("pressure", readings.pressure, "inHg", Origin::Event),
            Self::Weather if event.weather_group == WeatherGroup::None => {
                "The absence of adverse weather".to_owned()
            }
            Self::Weather => event.weather_group.words().to_owned(),
            Self::Road(flag) if event.road.0[flag] == Some(true) => {
                format!("The {} nearby", ROAD_WORDS[flag])
            }
            Self::Road(flag) => format!("Having no {} nearby", ROAD_WORDS[flag]),
            Self::Involved(index) => match event.involved.values()[index] {
                Some(true) => format!("Having {} in it", INVOLVED_WORDS[index]),
                Some(false) => format!("Not having {} in it", INVOLVED_WORDS[index]),
                None => format!("Not knowing whether {} is in it", INVOLVED_WORDS[index]),
            },
        }
    }
}

fn capital(word: &str) -> String {
    word[..1].to_uppercase() + &word[1..]
}

/// Groups the columns of these features by their input.
pub fn columns(names: &[String]) -> Vec<InputColumns> {
    let mut inputs = BTreeMap::<_, Vec<_>>::new();
    for (column, name) in names.iter().enumerate() {
        inputs.entry(Input::of(name)).or_default().push(column);
    }
    inputs.into_iter().map(|(input, columns)| InputColumns { input, columns }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{enrich::features, event::Scale};

    #[test]
    fn only_features_of_the_place_count_as_the_place() {
        let of_place = ["cell", "within", "log_metres", "state", "latitude", "longitude"];
        for name in features::all_names(Scale::Delay) {
            assert_eq!(
                Input::of(&name) == Input::Place,
                of_place.iter().any(|start| name.starts_with(start)),
                "{name}"
            );
        }
    }
}
