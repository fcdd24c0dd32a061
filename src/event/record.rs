//! The record: the one type that the store, the sinks and the views share.
//!
//! A record is written as JSON once, and that text goes to the disk and to every subscriber. It is
//! parsed only when it comes back from the disk or from another node, and only here.

use std::fmt;

use anyhow::{Result, bail};
use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::value::RawValue;

use super::{
    Alert, ItemRecord, Name, Outcome, PartialPrediction, Position, Prediction, RainEstimate,
    Rejection, Severity, Site, State,
};

/// The position of a record among those of its kind, from 1.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
pub struct Seq(pub u64);

impl Seq {
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// How many records follow `earlier`, up to this one.
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl fmt::Display for Seq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The kinds of record. Each has its own sequence in the log.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumIter,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum RecordKind {
    Prediction,
    Rejection,
    Outcome,
    Rain,
    /// Of an agency's feed.
    Item,
    Alert,
}

impl RecordKind {
    /// The kinds that have an MQTT topic, which all have.
    pub const PUBLISHED: [Self; 6] =
        [Self::Prediction, Self::Rejection, Self::Rain, Self::Outcome, Self::Item, Self::Alert];
    /// The kinds that an uplink forwards over MQTT, and that a hub takes.
    pub const FORWARDED: [Self; 3] = [Self::Prediction, Self::Outcome, Self::Item];

    pub fn all() -> impl Iterator<Item = Self> {
        <Self as strum::IntoEnumIterator>::iter()
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// Something that a node has accepted or refused.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Record {
    Prediction(Box<Prediction>),
    /// A prediction from another sender that lacks some of the fields that Milepost writes.
    PartialPrediction(Box<PartialPrediction>),
    Rejection(Box<Rejection>),
    Outcome(Box<Outcome>),
    Rain(Box<RainEstimate>),
    Item(Box<ItemRecord>),
    Alert(Box<Alert>),
}

impl Record {
    /// Reads a record of a known kind.
    pub fn parse(kind: RecordKind, json: &str) -> serde_json::Result<Self> {
        Ok(match kind {
            RecordKind::Prediction => match Prediction::parse(json) {
                Ok(prediction) => Self::Prediction(prediction),
                Err(_) => Self::PartialPrediction(serde_json::from_str(json)?),
            },
            RecordKind::Rejection => Self::Rejection(serde_json::from_str(json)?),
            RecordKind::Outcome => Self::Outcome(serde_json::from_str(json)?),
            RecordKind::Rain => Self::Rain(serde_json::from_str(json)?),
            RecordKind::Item => Self::Item(serde_json::from_str(json)?),
            RecordKind::Alert => Self::Alert(serde_json::from_str(json)?),
        })
    }

    pub fn kind(&self) -> RecordKind {
        match self {
            Self::Prediction(_) | Self::PartialPrediction(_) => RecordKind::Prediction,
            Self::Rejection(_) => RecordKind::Rejection,
            Self::Outcome(_) => RecordKind::Outcome,
            Self::Rain(_) => RecordKind::Rain,
            Self::Item(_) => RecordKind::Item,
            Self::Alert(_) => RecordKind::Alert,
        }
    }

    /// The prediction, if this is a complete one.
    pub fn as_prediction(&self) -> Option<&Prediction> {
        match self {
            Self::Prediction(prediction) => Some(prediction),
            _ => None,
        }
    }

    /// The fields that every prediction has, if this is one, complete or not.
    pub fn meta(&self) -> Option<RecordMeta<'_>> {
        match self {
            Self::Prediction(prediction) => Some(prediction.meta()),
            Self::PartialPrediction(prediction) => Some(prediction.meta()),
            _ => None,
        }
    }

    /// The record's position in its log. `None` until it is stored.
    pub fn seq(&self) -> Option<Seq> {
        match self {
            Self::Prediction(record) => record.seq,
            Self::PartialPrediction(record) => record.seq,
            Self::Rejection(record) => record.seq,
            Self::Outcome(record) => record.seq,
            Self::Rain(record) => record.seq,
            Self::Item(record) => record.seq,
            Self::Alert(record) => record.seq,
        }
    }

    /// The record's `seq` and `log`, for the store to fill in.
    pub fn position_mut(&mut self) -> (&mut Option<Seq>, &mut Option<Name>) {
        match self {
            Self::Prediction(record) => (&mut record.seq, &mut record.log),
            Self::PartialPrediction(record) => (&mut record.seq, &mut record.log),
            Self::Rejection(record) => (&mut record.seq, &mut record.log),
            Self::Outcome(record) => (&mut record.seq, &mut record.log),
            Self::Rain(record) => (&mut record.seq, &mut record.log),
            Self::Item(record) => (&mut record.seq, &mut record.log),
            Self::Alert(record) => (&mut record.seq, &mut record.log),
        }
    }
}

/// What topics, filters, counts and warnings need to know of a prediction.
#[derive(Debug, Clone, Copy)]
pub struct RecordMeta<'a> {
    pub id: Option<&'a str>,
    pub device: &'a Name,
    pub node: Option<&'a Name>,
    pub received_at: Option<Timestamp>,
    /// On a hub: the log of the node that made the prediction, and its `seq` there.
    pub node_log: Option<&'a Name>,
    pub node_seq: Option<Seq>,
    /// `None` from a node without a bundle for delay.
    pub predicted_severity: Option<Severity>,
    pub predicted_injury: Option<Severity>,
    /// The chance of a severe or fatal injury, inside that model's area.
    pub fatal_or_severe: Option<f64>,
    /// The severity that the event came with, or that it has from the revision that it replaces.
    pub severity: Option<Severity>,
    /// The same for the worst injury.
    pub injury: Option<Severity>,
    /// The `seq` of the revision that this one replaces.
    pub replaces: Option<Seq>,
    /// Whether the incident had ended before this revision came.
    pub cleared: bool,
    pub position: Option<Position>,
    /// When the incident happened. `None` where the report gave only parts of a time.
    pub happened_at: Option<Timestamp>,
    pub state: Option<State>,
    pub city: Option<&'a str>,
    pub street: Option<&'a str>,
    /// False if the street was taken from the map.
    pub is_street_reported: bool,
    pub site: Site,
    pub adverse_weather: bool,
    pub outside_training_area: bool,
    pub detected: bool,
    pub ongoing: bool,
    pub by: Option<&'a Name>,
    pub simulated: bool,
}

/// A record in the log, with the JSON that is stored and published for it.
#[derive(Debug)]
pub struct StoredRecord {
    pub seq: Seq,
    pub record: Record,
    /// One line of UTF-8.
    pub json: Bytes,
    /// When this node stored it, by its steady clock. Only a record from a log has this time.
    pub stored_at: Timestamp,
}

impl StoredRecord {
    /// Reads a stored line of a known kind.
    pub fn parse(kind: RecordKind, json: Bytes) -> Result<Self> {
        let record = Record::parse(kind, str::from_utf8(&json)?)?;
        let Some(seq) = record.seq() else { bail!("the {} has no seq", kind.name()) };
        Ok(Self { seq, record, json, stored_at: Timestamp::UNIX_EPOCH })
    }

    pub fn kind(&self) -> RecordKind {
        self.record.kind()
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.json).expect("records are checked when they are read")
    }
}

/// Writes the stored JSON unchanged, so that fields which this version does not know are kept.
impl Serialize for StoredRecord {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json: &RawValue = serde_json::from_str(self.text()).map_err(ser::Error::custom)?;
        json.serialize(serializer)
    }
}

/// Reads the prediction that another record holds.
pub(super) fn embedded_prediction<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<std::sync::Arc<StoredRecord>, D::Error> {
    let json = Box::<RawValue>::deserialize(deserializer)?;
    let prediction = StoredRecord::parse(RecordKind::Prediction, json.get().to_owned().into());
    prediction.map(Into::into).map_err(de::Error::custom)
}

/// Is called with each record in turn.
pub type Visit<'a> = &'a mut dyn FnMut(&StoredRecord) -> Result<()>;

/// A node's stored records: its log, or its HTTP API.
pub trait RecordSource {
    /// Visits the records of one kind that are stored now, the oldest first. It blocks.
    fn each_record(&self, kind: RecordKind, visit: Visit) -> Result<()>;
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    /// If a field is renamed on one side only, or a released record no longer parses, this fails.
    #[test]
    fn every_released_record_is_read_whole_and_written_back_the_same() {
        let dumps = [
            include_str!("../../tests/fixtures/dump-v1.jsonl"),
            include_str!("../../tests/fixtures/dump-v2.jsonl"),
            include_str!("../../tests/fixtures/dump-v3.jsonl"),
            include_str!("../../tests/fixtures/dump-v3-feeds.jsonl"),
        ];
        let mut kinds = std::collections::BTreeSet::new();
        for line in dumps.iter().flat_map(|dump| dump.lines()) {
            let mut line: Value = serde_json::from_str(line).unwrap();
            let Ok(kind) = RecordKind::deserialize(&line["kind"]) else { continue };
            let record = Record::parse(kind, &line["record"].to_string()).unwrap();
            assert!(!matches!(record, Record::PartialPrediction(_)), "{line}");
            if kind == RecordKind::Outcome && line["record"]["cleared"].is_null() {
                line["record"]["cleared"] = true.into();
            }
            let written = serde_json::to_string(&record).unwrap();
            assert_eq!(serde_json::from_str::<Value>(&written).unwrap(), line["record"]);
            kinds.insert(kind);
        }
        assert!(RecordKind::all().eq(kinds));
    }
}
