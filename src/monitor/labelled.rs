//! A prediction whose truth is known, in terms that do not depend on what was predicted.

use serde::{Deserialize, Serialize};

use crate::{
    enrich::weather,
    event::{
        CLASSES, DayNight, Observation, Origin, ROAD_FLAGS, Readings, Severity, StoredPrediction,
        WeatherGroup, stored::StoredRain,
    },
};

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Incident,
    Rain,
}

/// A number by which wrong predictions are clustered.
pub struct ClusterFeature {
    pub name: &'static str,
    /// `None` for one that is 0 or 1.
    pub unit: Option<&'static str>,
    /// The words for a low and a high value.
    pub words: [&'static str; 2],
}

const fn reading(
    name: &'static str,
    unit: &'static str,
    low: &'static str,
    high: &'static str,
) -> ClusterFeature {
    ClusterFeature { name, unit: Some(unit), words: [low, high] }
}

const fn flag(name: &'static str, low: &'static str, high: &'static str) -> ClusterFeature {
    ClusterFeature { name, unit: None, words: [low, high] }
}

const TEMPERATURE: ClusterFeature = reading("temperature", " °F", "in the cold", "in the heat");
const HUMIDITY: ClusterFeature = reading("humidity", " %", "in dry air", "in humid air");
const VISIBILITY: ClusterFeature =
    reading("visibility", " miles", "in poor visibility", "in good visibility");
const WIND: ClusterFeature = reading("wind_speed", " mph", "in still air", "in wind");

/// The order is part of the saved counts.
const OF_INCIDENTS: [ClusterFeature; 12] = [
    reading("latitude", "° latitude", "in the south", "in the north"),
    reading("longitude", "° longitude", "in the west", "in the east"),
    reading("hour", " o'clock", "early in the day", "late in the day"),
    TEMPERATURE,
    HUMIDITY,
    VISIBILITY,
    WIND,
    flag("night", "by day", "at night"),
    flag("weekend", "on weekdays", "at weekends"),
    flag("adverse_weather", "in fair weather", "in adverse weather"),
    flag("junction", "away from junctions", "at junctions"),
    flag("traffic_signal", "away from signals", "at traffic signals"),
];

const OF_RAIN: [ClusterFeature; 6] = [
    TEMPERATURE,
    HUMIDITY,
    VISIBILITY,
    WIND,
    reading("pressure", " inHg", "under low pressure", "under high pressure"),
    reading("cloud_cover", " %", "under a clear sky", "under cloud"),
];

impl Subject {
    pub fn name(self) -> &'static str {
        match self {
            Self::Incident => "incident",
            Self::Rain => "rain",
        }
    }

    pub fn classes(self) -> usize {
        match self {
            Self::Incident => CLASSES,
            Self::Rain => 2,
        }
    }

    pub fn class_name(self, class: usize) -> &'static str {
        match self {
            Self::Incident => Severity::ALL[class].label(),
            Self::Rain => ["no rain", "rain"][class],
        }
    }

    pub fn traits(self) -> &'static [ClusterFeature] {
        match self {
            Self::Incident => &OF_INCIDENTS,
            Self::Rain => &OF_RAIN,
        }
    }
}

/// What one model said.
#[derive(Clone)]
pub struct ModelOutput {
    pub model: String,
    pub class: usize,
    pub probabilities: Vec<f64>,
}

#[derive(Clone)]
pub struct LabelledPrediction {
    pub seq: u64,
    pub simulated: bool,
    pub truth: usize,
    pub call: ModelOutput,
    pub shadow: Option<ModelOutput>,
    /// What accuracy is given by, each with this case's value.
    pub facets: Vec<(&'static str, Option<Band>)>,
    /// One for each of the subject's traits.
    pub traits: Vec<Option<f32>>,
    /// How far the estimate of a rain's amount was off, in mm.
    pub amount_error: Option<f64>,
}

/// A value of a facet. Numbers sort as numbers, and then the words.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Band(pub i32, pub String);

impl Band {
    fn named(name: impl ToString) -> Self {
        Self(0, name.to_string())
    }

    /// Each edge starts a band.
    fn of(value: Option<f32>, edges: &[f32], unit: &str) -> Option<Self> {
        let value = value?;
        let index = edges.partition_point(|edge| *edge <= value);
        let words = match (index.checked_sub(1).map(|below| edges[below]), edges.get(index)) {
            (Some(from), Some(to)) => format!("{from} to {to} {unit}"),
            (Some(from), None) => format!("{from} {unit} and over"),
            (None, to) => format!("under {} {unit}", to?),
        };
        Some(Self(index as i32, words))
    }
}

fn weather_bands(readings: Readings) -> [(&'static str, Option<Band>); 5] {
    [
        ("temperature", Band::of(readings.temperature, &[32.0, 50.0, 70.0, 90.0], "°F")),
        ("humidity", Band::of(readings.humidity, &[40.0, 60.0, 80.0], "%")),
        ("pressure", Band::of(readings.pressure, &[29.7, 29.9, 30.1], "inHg")),
        ("visibility", Band::of(readings.visibility, &[1.0, 3.0, 10.0], "miles")),
        ("wind_speed", Band::of(readings.wind_speed, &[5.0, 15.0, 25.0], "mph")),
    ]
}

impl LabelledPrediction {
    /// `None` unless the station knows whether it is raining.
    pub fn of_rain(stored: &StoredRain) -> Option<Self> {
        let (Observation { readings, cloud_cover, gauge_mm, raining, simulated, .. }, rain) =
            (stored.observation()?, stored.rain);
        Some(Self {
            seq: stored.seq,
            simulated,
            truth: raining?.into(),
            call: ModelOutput {
                model: stored.model.clone(),
                class: rain.raining.into(),
                probabilities: vec![1.0 - rain.rain_probability, rain.rain_probability],
            },
            shadow: None,
            facets: weather_bands(readings)
                .into_iter()
                .chain([("station", Some(Band::named(&stored.device)))])
                .collect(),
            traits: vec![
                readings.temperature,
                readings.humidity,
                readings.visibility,
                readings.wind_speed,
                readings.pressure,
                cloud_cover,
            ],
            amount_error: gauge_mm
                .filter(|mm| *mm > 0.0)
                .zip(rain.rain_mm)
                .map(|(truth, mm)| mm - f64::from(truth)),
        })
    }

    /// `None` without a label, in the event or given here.
    pub fn of_incident(prediction: &StoredPrediction, label: Option<Severity>) -> Option<Self> {
        let incident = prediction.incident()?;
        let call = |model: &str, severity: Severity, probabilities: [f64; CLASSES]| ModelOutput {
            model: model.to_owned(),
            class: severity.index(),
            probabilities: probabilities.into(),
        };
        let (readings, (hour, weekday)) = (incident.readings, incident.time.hour_and_weekday());
        let weather = weather::classify(incident.weather_condition.as_deref(), &readings);
        let group = (weather.origin != Origin::Unknown).then_some(weather.group);
        let city = incident
            .city
            .as_ref()
            .map(|city| incident.state.map_or(city.clone(), |state| format!("{city}, {state}")));
        let road = |name| {
            ROAD_FLAGS
                .iter()
                .zip(incident.road.0)
                .any(|(flag, is_there)| *flag == name && is_there == Some(true))
        };
        Some(Self {
            seq: prediction.seq,
            simulated: prediction.simulated,
            truth: label.or(incident.severity)?.index(),
            call: call(&prediction.model, prediction.predicted_severity, prediction.probabilities),
            shadow: prediction
                .shadow
                .as_ref()
                .map(|shadow| call(&shadow.model, shadow.predicted_severity, shadow.probabilities)),
            facets: vec![
                ("weather_group", group.map(|group| Band::named(group.name()))),
                ("hour", hour.map(|hour| Band(hour.into(), format!("{hour:02}:00")))),
                ("state", incident.state.map(Band::named)),
                ("city", city.map(Band::named)),
            ]
            .into_iter()
            .chain(weather_bands(readings))
            .collect(),
            amount_error: None,
            traits: vec![
                Some(incident.position.latitude() as f32),
                Some(incident.position.longitude() as f32),
                hour.map(f32::from),
                readings.temperature,
                readings.humidity,
                readings.visibility,
                readings.wind_speed,
                incident.sunrise_sunset.map(|light| (light == DayNight::Night).into()),
                weekday.map(|day| (day >= 6).into()),
                group.map(|group| (group != WeatherGroup::None).into()),
                Some(road("junction").into()),
                Some(road("traffic_signal").into()),
            ],
        })
    }
}
