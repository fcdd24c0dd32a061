//! The MQTT topics. Every variable level is a [`Name`], a state or a severity, so no text from an
//! event can add a level or a wildcard.

use bytes::Bytes;

use crate::{
    event::{Name, Record, RecordKind, RecordMeta, State, StoredRecord, ValidationError},
    mapping::payload::Format,
    pipeline::{Input, InputKind, Sender},
    telemetry::Fleet,
};

pub const IN: &str = "milepost/in/";
pub const OUT: &str = "milepost/out/";
pub const PREDICTION: &str = "milepost/out/prediction/";
pub const ADVERSE_WEATHER: &str = "milepost/out/adverse-weather";
pub const REJECTED: &str = "milepost/out/rejected/";
pub const RAIN: &str = "milepost/out/rain/";
pub const OUTCOME: &str = "milepost/out/outcome/";
pub const ITEM: &str = "milepost/out/item/";
pub const ALERT: &str = "milepost/out/alert/";
pub const WARNING: &str = "milepost/out/warning/";
pub const STATUS: &str = "milepost/status/";

pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

/// The inputs that one message holds.
pub type Inputs = Box<dyn Iterator<Item = Input> + Send>;

/// An MQTT message to publish.
#[derive(Clone)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}

impl Message {
    /// Makes the retained message that says whether a node is [`ONLINE`] or [`OFFLINE`].
    pub fn status(node: &Name, status: &'static str) -> Self {
        Self { topic: format!("{STATUS}{node}"), payload: status.into(), retain: true }
    }

    /// Makes the messages that are published for a record.
    pub fn of(record: &StoredRecord) -> impl Iterator<Item = Self> + use<> {
        let topics = match &record.record {
            Record::Prediction(prediction) => prediction_topics(prediction.meta()),
            Record::PartialPrediction(prediction) => prediction_topics(prediction.meta()),
            Record::Rejection(rejection) => vec![format!("{REJECTED}{}", rejection.device)],
            Record::Rain(estimate) => vec![format!("{RAIN}{}", estimate.device)],
            Record::Outcome(outcome) => vec![format!("{OUTCOME}{}", outcome.device)],
            Record::Item(item) => vec![format!("{ITEM}{}", item.device)],
            Record::Alert(alert) => vec![alert.topic.clone()],
        };
        let payload = record.json.clone();
        topics.into_iter().map(move |topic| Self { topic, payload: payload.clone(), retain: false })
    }
}

/// Whether a filter can match a topic that records of a kind are published on.
pub fn may_match(kind: RecordKind, filter: &str) -> bool {
    // `+` stands for each level that varies.
    let patterns: &[&str] = match kind {
        RecordKind::Prediction => &["milepost/out/prediction/+/+", ADVERSE_WEATHER],
        RecordKind::Rejection => &["milepost/out/rejected/+"],
        RecordKind::Rain => &["milepost/out/rain/+"],
        RecordKind::Outcome => &["milepost/out/outcome/+"],
        RecordKind::Item => &["milepost/out/item/+"],
        RecordKind::Alert => return !is_reserved(filter),
    };
    patterns.iter().any(|topic| super::filter::matches(topic, filter))
}

/// Whether a topic or a filter is under one of the topics that Milepost has for other things than alerts.
pub fn is_reserved(topic: &str) -> bool {
    let own = [IN, STATUS, PREDICTION, ADVERSE_WEATHER, REJECTED, RAIN, OUTCOME, ITEM, WARNING];
    own.iter().any(|start| topic.starts_with(start))
}

/// The kind of record that a node publishes on this topic, if a hub takes that kind.
pub fn forwarded_kind(topic: &str) -> Option<RecordKind> {
    let mut kinds = RecordKind::FORWARDED.into_iter().zip([PREDICTION, OUTCOME, ITEM]);
    kinds.find(|(_, start)| topic.starts_with(start)).map(|(kind, _)| kind)
}

fn prediction_topics(prediction: RecordMeta) -> Vec<String> {
    let state = state_level(prediction.state);
    let mut topics = vec![match prediction.predicted_severity {
        Some(severity) => format!("{PREDICTION}{state}/{severity}"),
        None => format!("{PREDICTION}{state}/none"),
    }];
    if prediction.adverse_weather {
        topics.push(ADVERSE_WEATHER.to_owned());
    }
    topics
}

/// Gives the topic on which a device reports one kind of input. `#` as the device makes it a filter.
pub fn input_topic(kind: InputKind, device: impl std::fmt::Display) -> String {
    format!("{IN}{}/{device}", kind.word())
}

/// Turns a message on a topic under [`IN`] into inputs. A topic that Milepost does not read gives a
/// rejection, so that a mistyped one does not go unnoticed.
pub fn inputs(topic: &str, format: Option<&Format>, payload: Bytes) -> Inputs {
    let rest = topic.strip_prefix(IN).unwrap_or(topic);
    let (kind, device) = rest.split_once('/').unwrap_or((rest, ""));
    if let (Some(kind), Ok(device)) = (InputKind::from_word(kind), device.parse()) {
        let format = format.cloned().unwrap_or_else(|| kind.spec().format);
        return Box::new(Input::split_as(format, kind, Sender::Named(device), payload));
    }
    let error = ValidationError::of_value(
        "topic",
        topic,
        format_args!("is not {IN}<kind>/<device>, of the kind {}", InputKind::choices()),
    );
    // A vehicle's position is private, so its payload is not kept, even on a mistyped topic.
    let kept = if resembles_position(kind) { Bytes::new() } else { payload };
    Box::new(std::iter::once(Input::refused(Name::lossy(device), kept, error)))
}

/// Marks inputs as being from a retained message, if they are.
pub fn mark_retained(inputs: Inputs, is_retained: bool) -> impl Iterator<Item = Input> + Send {
    inputs.map(move |input| Input { is_retained, ..input })
}

/// Whether a topic level starts with the first three letters of the word for positions.
fn resembles_position(level: &str) -> bool {
    level.to_lowercase().starts_with(&InputKind::Position.word()[..3])
}

/// Turns another node's record into a hub's inputs.
pub fn followed(kind: RecordKind, sender: Option<Name>, payload: Bytes) -> Inputs {
    Box::new(Input::split(InputKind::Incident, Sender::Node(kind, sender), payload))
}

/// Records whether a node is online, if the topic is under [`STATUS`].
/// An empty payload clears a retained status.
pub fn note_status(fleet: &Fleet, topic: &str, payload: &[u8]) {
    if let Some(Ok(node)) = topic.strip_prefix(STATUS).map(str::parse) {
        fleet.set(node, (!payload.is_empty()).then(|| payload == ONLINE.as_bytes()));
    }
}

/// Writes a state as it stands in topics: `oh`, or `xx` where it is unknown.
pub fn state_level(state: Option<State>) -> String {
    state.map_or("xx".to_owned(), |state| state.as_str().to_ascii_lowercase())
}
