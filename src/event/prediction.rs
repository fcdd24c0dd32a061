//! What Milepost says about an incident.

use std::borrow::Cow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{
    ToSchema,
    openapi::{Object, ObjectBuilder, Type},
};

use super::{
    DayNight, Enriched, Incident, InjuryPrediction, Light, Name, Note, Origin, Origins, PerClass,
    Plain, Position, Readings, RecordMeta, ReportedTime, Scale, Seq, Severity, State,
    WeatherSource, time,
};

/// The model's answer for one event.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Score {
    pub severity: Severity,
    pub probabilities: PerClass<f64>,
}

/// What the bundle in shadow would have said.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Shadow {
    pub model: String,
    pub predicted_severity: Severity,
    #[schema(value_type = Vec<f64>)]
    pub probabilities: PerClass<f64>,
}

/// An incident with its score. `seq`, `log`, `node` and `received_at` are there once it is stored. A
/// node without a bundle for delay leaves out `predicted_severity`, `severity_label`, `probabilities`
/// and `model`.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Prediction {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<Name>,
    /// 1, and one more for each correction of the same incident. Absent means 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub revision: Option<u32>,
    /// The `seq` of the revision that this one replaces.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub replaces: Option<Seq>,
    /// The severity that was known for the replaced revision. It holds unless this one gives another.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub previous_severity: Option<Severity>,
    /// The same for the worst injury.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    pub previous_injury: Option<Severity>,
    /// True for a correction of an incident that has ended already.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cleared: bool,
    pub id: String,
    pub device: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub received_at: Option<Timestamp>,
    /// On a hub: the `seq` that the prediction has on the node that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_seq: Option<Seq>,
    /// On a hub: the log of the node that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_log: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, value_type = Severity)]
    pub predicted_severity: Option<Severity>,
    /// The predicted severity in words: Low, Moderate, High or Severe.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, schema_with = label_schema)]
    pub(super) severity_label: Option<Cow<'static, str>>,
    /// One for each severity, the mildest first.
    #[serde(default, skip_serializing_if = "PerClass::is_empty")]
    #[schema(required, value_type = Vec<f64>)]
    pub probabilities: PerClass<f64>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    #[schema(required)]
    pub model: String,
    /// True if what the node has learnt from its outcomes is in the probabilities.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub adapted: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub plain: Option<Plain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<InjuryPrediction>, nullable = false)]
    pub injury: Option<Box<InjuryPrediction>>,
    pub simulated: bool,
    /// Inferred from a vehicle's motion or airbag, and not reported by anyone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub detected: bool,
    /// True if it stays active until it is cleared, as one from a feed or an operator does.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ongoing: bool,
    /// The name of the token that it was sent with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Name>,
    pub adverse_weather: bool,
    outside_training_area: bool,
    input_summary: InputSummary,
    pub event: Enriched,
    /// For each value that may have been filled in, where it came from.
    #[schema(value_type = BTreeMap<String, Origin>)]
    pub origin: Origins,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub weather_sources: Vec<WeatherSource>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<Note>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shadow: Option<Shadow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

/// The fields of a [`Prediction`] that say how it follows earlier reports. The store sets them.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
pub struct Revision {
    pub revision: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replaces: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_severity: Option<Severity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_injury: Option<Severity>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cleared: bool,
}

impl Revision {
    /// The names of its fields in JSON.
    pub const FIELDS: [&str; 5] =
        ["revision", "replaces", "previous_severity", "previous_injury", "cleared"];
}

impl Default for Revision {
    fn default() -> Self {
        Self {
            revision: 1,
            replaces: None,
            previous_severity: None,
            previous_injury: None,
            cleared: false,
        }
    }
}

fn label_schema() -> Object {
    let labels = Scale::Delay.levels().map(Severity::label);
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(labels)).build()
}

/// Why a prediction's severity has the probability that it has.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    /// The probability of that severity for a typical accident.
    pub baseline: f64,
    /// What each input adds to the baseline, the largest first. Together they give the probability.
    pub contributions: Vec<Contribution>,
    /// The largest contributions, as sentences.
    pub reasons: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Contribution {
    pub input: Cow<'static, str>,
    pub contribution: f64,
}

/// The event in a few words.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct InputSummary {
    location: String,
    hour: u8,
    day_of_week: u8,
    weather: String,
    time_of_day: DayNight,
}

impl InputSummary {
    fn of(event: &Enriched) -> Self {
        let place = event.city.clone().unwrap_or_else(|| {
            format!("{:.4}, {:.4}", event.position.latitude(), event.position.longitude())
        });
        let weather = match (&event.weather_condition, event.origin.weather_group) {
            (Some(condition), _) => condition,
            (None, Origin::Unknown) => "Unknown",
            (None, _) => event.weather_group.words(),
        };
        Self {
            location: event.state.map(|state| format!("{place}, {state}")).unwrap_or(place),
            hour: event.hour,
            day_of_week: event.day_of_week,
            weather: weather.to_owned(),
            time_of_day: event.light.by(Light::Day),
        }
    }
}

impl Prediction {
    /// Makes a prediction that has no score yet, and that no node has received.
    pub fn new(id: String, device: Name, mut event: Enriched) -> Self {
        Self {
            seq: None,
            log: None,
            revision: None,
            replaces: None,
            previous_severity: None,
            previous_injury: None,
            cleared: false,
            id,
            device,
            node: None,
            received_at: None,
            node_seq: None,
            node_log: None,
            predicted_severity: None,
            severity_label: None,
            probabilities: PerClass::new(),
            model: String::new(),
            adapted: false,
            plain: None,
            injury: None,
            simulated: event.simulated,
            detected: event.detected,
            ongoing: event.ongoing,
            by: event.by.take(),
            adverse_weather: event.is_adverse_weather(),
            outside_training_area: event.outside_training_area,
            input_summary: InputSummary::of(&event),
            origin: event.origin,
            weather_sources: std::mem::take(&mut event.weather_sources),
            notes: event.notes.drain(..).map(Note::from).collect(),
            event,
            shadow: None,
            explanation: None,
        }
    }

    /// Reads a complete prediction, and gives its event the values that the JSON has beside it.
    pub(super) fn parse(json: &str) -> serde_json::Result<Box<Self>> {
        let mut prediction: Box<Self> = serde_json::from_str(json)?;
        if !prediction.is_complete() {
            return Err(serde::de::Error::custom("the probabilities do not fit the scale"));
        }
        let event = &mut prediction.event;
        event.instant = event.timestamp.as_ref().and_then(|text| text.parse().ok());
        event.simulated = prediction.simulated;
        event.detected = prediction.detected;
        event.outside_training_area = prediction.outside_training_area;
        event.origin = prediction.origin;
        Ok(prediction)
    }

    /// The severity that the reports of this incident have given, if any.
    pub fn severity(&self) -> Option<Severity> {
        self.label(Scale::Delay)
    }

    pub fn set_revision(&mut self, revision: Revision) {
        self.revision = Some(revision.revision);
        self.replaces = revision.replaces;
        self.previous_severity = revision.previous_severity;
        self.previous_injury = revision.previous_injury;
        self.cleared = revision.cleared;
    }

    pub fn meta(&self) -> RecordMeta<'_> {
        RecordMeta {
            id: Some(&self.id),
            device: &self.device,
            node: self.node.as_ref(),
            received_at: self.received_at,
            node_log: self.node_log.as_ref(),
            node_seq: self.node_seq,
            predicted_severity: self.predicted_severity,
            predicted_injury: self.injury.as_ref().map(|injury| injury.level),
            fatal_or_severe: self
                .injury
                .as_ref()
                .filter(|it| !it.outside_training_area)
                .map(|it| it.fatal_or_severe),
            city: self.event.city.as_deref(),
            ongoing: self.ongoing,
            by: self.by.as_ref(),
            outside_training_area: self.outside_training_area,
            severity: self.severity(),
            injury: self.label(Scale::Injury),
            replaces: self.replaces,
            cleared: self.cleared,
            position: Some(self.event.position),
            happened_at: self.event.instant,
            state: self.event.state,
            street: self.event.street.as_deref(),
            is_street_reported: self.origin.street.is_none(),
            site: self.event.site,
            adverse_weather: self.adverse_weather,
            detected: self.detected,
            simulated: self.simulated,
        }
    }

    /// The incident, without the weather that was only an average or an estimate.
    pub fn incident(&self) -> Incident {
        Incident { readings: self.event.measured(), ..self.as_scored() }
    }

    /// The incident that gives this score again. It keeps an estimate of the precipitation, which
    /// no enrichment could bring back.
    pub fn as_scored(&self) -> Incident {
        let event = &self.event;
        // The stored time is local already, so no time zone needs to be looked up.
        let stamp = event.timestamp.as_ref().and_then(|text| time::parse(text, None).ok());
        let time = match stamp {
            Some(stamp) => ReportedTime::Local { timestamp: stamp.clock },
            None => ReportedTime::Parts {
                hour: Some(event.hour).filter(|hour| *hour < 24),
                day_of_week: Some(event.day_of_week).filter(|day| (1..=7).contains(day)),
                month: Some(event.month).filter(|month| (1..=12).contains(month)),
            },
        };
        Incident {
            id: Some(self.id.clone()),
            device: None,
            position: event.position,
            time,
            state: event.state,
            county: event.county.clone(),
            city: event.city.clone(),
            street: event.street.clone(),
            readings: Readings { precipitation: event.readings.precipitation, ..event.measured() },
            wind_direction: event.wind_direction.clone(),
            weather_condition: event.weather_condition.clone(),
            sunrise_sunset: Some(event.light.by(Light::Day)),
            road: event.road,
            site: event.site,
            impact: event.impact,
            involved: event.involved,
            severity: self.severity(),
            injury: self.label(Scale::Injury),
            simulated: self.simulated,
            detected: self.detected,
            ongoing: self.ongoing,
            by: None,
            notes: Vec::new(),
        }
    }
}

/// The least that a hub accepts as another node's prediction.
#[derive(Debug, Serialize, Deserialize)]
pub struct PartialPrediction {
    pub seq: Option<Seq>,
    pub log: Option<Name>,
    id: Option<String>,
    device: Name,
    node: Name,
    received_at: Timestamp,
    node_seq: Option<Seq>,
    node_log: Option<Name>,
    predicted_severity: Severity,
    #[serde(default)]
    adverse_weather: bool,
    #[serde(default)]
    detected: bool,
    #[serde(default)]
    simulated: bool,
    event: Option<PartialEvent>,
}

/// A value that cannot be read counts as absent, except for the state, which names a topic.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct PartialEvent {
    state: Option<State>,
    #[serde(flatten)]
    position: Option<Position>,
    #[serde(deserialize_with = "if_valid")]
    timestamp: Option<Timestamp>,
    #[serde(deserialize_with = "if_valid")]
    street: Option<String>,
    #[serde(deserialize_with = "if_valid")]
    severity: Option<Severity>,
}

fn if_valid<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    Ok(T::deserialize(serde_json::Value::deserialize(deserializer)?).ok())
}

impl PartialPrediction {
    pub fn meta(&self) -> RecordMeta<'_> {
        let event = self.event.as_ref();
        RecordMeta {
            id: self.id.as_deref(),
            device: &self.device,
            node: Some(&self.node),
            received_at: Some(self.received_at),
            node_log: self.node_log.as_ref(),
            node_seq: self.node_seq,
            predicted_severity: Some(self.predicted_severity),
            predicted_injury: None,
            fatal_or_severe: None,
            city: None,
            ongoing: false,
            outside_training_area: false,
            by: None,
            injury: None,
            severity: event.and_then(|event| event.severity),
            replaces: None,
            cleared: false,
            position: event.and_then(|event| event.position),
            happened_at: event.and_then(|event| event.timestamp),
            state: event.and_then(|event| event.state),
            street: event.and_then(|event| event.street.as_deref()),
            is_street_reported: true,
            site: Default::default(),
            adverse_weather: self.adverse_weather,
            detected: self.detected,
            simulated: self.simulated,
        }
    }
}
