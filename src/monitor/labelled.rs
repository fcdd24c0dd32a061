//! A prediction whose truth is known, in the same form for every subject.

use serde::{Deserialize, Serialize};

use crate::{
    enrich::weather,
    event::{
        DayNight, Incident, Origin, Prediction, ROAD_FLAGS, RainEstimate, Readings, Seq, Severity,
        WeatherGroup,
    },
};

/// What one model said.
pub struct ModelOutput {
    pub model: String,
    pub class: usize,
    pub probabilities: Vec<f64>,
}

impl ModelOutput {
    fn of_incident(model: &str, severity: Severity, probabilities: &[f64]) -> Self {
        Self {
            model: model.to_owned(),
            class: severity.index(),
            probabilities: probabilities.into(),
        }
    }
}

/// A prediction with its true class.
pub struct LabelledPrediction {
    pub seq: Seq,
    pub truth: usize,
    pub main: ModelOutput,
    pub shadow: Option<ModelOutput>,
    pub facets: Vec<Facet>,
    /// A value for each of the subject's cluster features, in their order.
    pub features: Vec<Option<f32>>,
    /// How far the estimate of a rain's amount was off, in mm.
    pub amount_error: Option<f64>,
}

/// Something that accuracy is broken down by, such as the hour, with one prediction's value.
pub struct Facet {
    pub name: &'static str,
    /// `None` if the value is unknown.
    pub band: Option<Band>,
}

/// A value of a facet, or a range of values. It is saved as an array of its fields.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "(i32, String)")]
pub struct Band {
    /// Puts ranges of numbers in order. It is 0 for a name.
    pub order: i32,
    pub label: String,
}

impl From<Band> for (i32, String) {
    fn from(band: Band) -> Self {
        (band.order, band.label)
    }
}

impl Band {
    /// The band for all values beyond a facet's limit. It sorts last.
    pub fn other() -> Self {
        Self { order: i32::MAX, label: "other".to_owned() }
    }

    fn named(name: impl ToString) -> Self {
        Self { order: 0, label: name.to_string() }
    }

    fn of_hour(hour: u8) -> Self {
        Self { order: hour.into(), label: format!("{hour:02}:00") }
    }

    /// Finds the range that holds a value. Each edge starts a range.
    fn of_number(value: f32, edges: &[f32], unit: &str) -> Self {
        let index = edges.partition_point(|edge| *edge <= value);
        let label = if index == 0 {
            format!("under {} {unit}", edges[0])
        } else if index == edges.len() {
            format!("{} {unit} and over", edges[index - 1])
        } else {
            format!("{} to {} {unit}", edges[index - 1], edges[index])
        };
        Self { order: index as i32, label }
    }
}

impl LabelledPrediction {
    pub fn is_wrong(&self) -> bool {
        self.truth != self.main.class
    }

    /// Labels a rain estimate. Gives `None` unless the station knows whether it is raining.
    pub fn of_rain(seq: Seq, estimate: &RainEstimate) -> Option<Self> {
        let RainEstimate { observation, rain, .. } = estimate;
        let is_raining = observation.raining?;
        let readings = observation.readings;
        let mut facets = weather_facets(readings);
        facets.push(Facet { name: "station", band: Some(Band::named(&estimate.device)) });
        let gauge_mm = observation.gauge_mm.filter(|mm| *mm > 0.0).map(f64::from);
        Some(Self {
            seq,
            truth: is_raining.into(),
            main: ModelOutput {
                model: estimate.model.clone(),
                class: rain.raining.into(),
                probabilities: vec![1.0 - rain.rain_probability, rain.rain_probability],
            },
            shadow: None,
            facets,
            features: vec![
                readings.temperature,
                readings.humidity,
                readings.visibility,
                readings.wind_speed,
                readings.pressure,
                observation.cloud_cover,
            ],
            amount_error: rain.rain_mm.zip(gauge_mm).map(|(estimated, gauged)| estimated - gauged),
        })
    }

    /// Labels an incident's prediction. Gives `None` unless that predicts on the label's scale.
    pub fn of_incident(seq: Seq, prediction: &Prediction, label: Severity) -> Option<Self> {
        let forecast = prediction.forecast(label.scale()).filter(|it| it.level.is_class())?;
        let shadow =
            prediction.shadow.as_ref().filter(|it| it.predicted_severity.scale() == label.scale());
        let incident = prediction.incident();
        let weather = weather::classify(incident.weather_condition.as_deref(), &incident.readings);
        let weather_group = (weather.origin != Origin::Unknown).then_some(weather.group);
        Some(Self {
            seq,
            truth: label.as_class().index(),
            main: ModelOutput::of_incident(forecast.model, forecast.level, &forecast.probabilities),
            shadow: shadow.map(|it| {
                ModelOutput::of_incident(&it.model, it.predicted_severity, &it.probabilities)
            }),
            facets: incident_facets(&incident, weather_group),
            features: incident_features(&incident, weather_group),
            amount_error: None,
        })
    }
}

fn weather_facets(readings: Readings) -> Vec<Facet> {
    let facet = |name, value: Option<f32>, edges: &[f32], unit| Facet {
        name,
        band: value.map(|value| Band::of_number(value, edges, unit)),
    };
    vec![
        facet("temperature", readings.temperature, &[32.0, 50.0, 70.0, 90.0], "°F"),
        facet("humidity", readings.humidity, &[40.0, 60.0, 80.0], "%"),
        facet("pressure", readings.pressure, &[29.7, 29.9, 30.1], "inHg"),
        facet("visibility", readings.visibility, &[1.0, 3.0, 10.0], "miles"),
        facet("wind_speed", readings.wind_speed, &[5.0, 15.0, 25.0], "mph"),
    ]
}

fn incident_facets(incident: &Incident, weather_group: Option<WeatherGroup>) -> Vec<Facet> {
    let (hour, _) = incident.time.hour_and_weekday();
    let city = incident.city.as_ref().map(|city| match incident.state {
        Some(state) => format!("{city}, {state}"),
        None => city.clone(),
    });
    let mut facets = weather_facets(incident.readings);
    facets.extend([
        Facet { name: "weather_group", band: weather_group.map(|group| Band::named(group.name())) },
        Facet { name: "hour", band: hour.map(Band::of_hour) },
        Facet { name: "state", band: incident.state.map(Band::named) },
        Facet { name: "city", band: city.map(Band::named) },
    ]);
    facets
}

fn incident_features(incident: &Incident, weather_group: Option<WeatherGroup>) -> Vec<Option<f32>> {
    let (hour, weekday) = incident.time.hour_and_weekday();
    let has_road_flag = |name: &str| {
        let mut flags = ROAD_FLAGS.iter().zip(incident.road.0);
        flags.any(|(flag, value)| *flag == name && value == Some(true))
    };
    vec![
        Some(incident.position.latitude() as f32),
        Some(incident.position.longitude() as f32),
        hour.map(f32::from),
        incident.readings.temperature,
        incident.readings.humidity,
        incident.readings.visibility,
        incident.readings.wind_speed,
        incident.sunrise_sunset.map(|light| (light == DayNight::Night).into()),
        weekday.map(|day| (day >= 6).into()),
        weather_group.map(|group| (group != WeatherGroup::None).into()),
        Some(has_road_flag("junction").into()),
        Some(has_road_flag("traffic_signal").into()),
    ]
}
