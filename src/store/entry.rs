//! A record on its way into the log.

use std::fmt;

use super::{admission::UnmatchedOutcome, chunk};
use crate::event::{
    Name, Record, RecordKind, Rejection, Scale, Seq, StoredRecord, ValidationError,
};

/// A record that has no `seq` yet, with its JSON.
pub struct Entry {
    pub record: Record,
    /// An object without `seq` and `log`. It is written before the store's thread gets the entry.
    pub(super) json: Vec<u8>,
    /// An outcome, which takes this entry's place if its prediction is found.
    pub(super) outcome: Option<Box<UnmatchedOutcome>>,
}

impl Entry {
    pub fn new(record: Record) -> Self {
        Self { json: to_json(&record), record, outcome: None }
    }

    pub fn rejection(rejection: Rejection) -> Self {
        Self::new(Record::Rejection(Box::new(rejection)))
    }

    /// Makes an entry for an outcome. `unmatched` is stored if there is no prediction for it.
    pub fn outcome(outcome: UnmatchedOutcome, unmatched: Rejection) -> Self {
        Self { outcome: Some(Box::new(outcome)), ..Self::rejection(unmatched) }
    }

    /// Reads a prediction that another node published. Its `seq` and `log` become `node_seq` and
    /// `node_log`, and all else stays. With a `sender`, it must be that node's own.
    pub fn followed(json: &[u8], sender: Option<&Name>) -> Result<Self, ValidationError> {
        let mut fields: serde_json::Map<_, _> =
            serde_json::from_slice(json).map_err(not_a_prediction)?;
        for (own, of_node) in [("seq", "node_seq"), ("log", "node_log")] {
            let value = fields.remove(own).filter(|value| !value.is_null());
            let value = value.ok_or_else(|| not_a_prediction(format_args!("{own} is missing")))?;
            // A prediction that has passed through another hub keeps its first position.
            if fields.get(of_node).is_none_or(|first| first.is_null()) {
                fields.insert(of_node.to_owned(), value);
            }
        }
        if !fields.contains_key("predicted_severity") {
            return Err(not_a_prediction("predicted_severity is missing"));
        }
        let json = serde_json::Value::Object(fields).to_string();
        let record = Record::parse(RecordKind::Prediction, &json).map_err(not_a_prediction)?;
        let meta = record.meta().expect("it was read as a prediction");
        let Some(node) = meta.node.filter(|_| meta.received_at.is_some()) else {
            return Err(not_a_prediction("node or received_at is missing"));
        };
        let mut severities = meta.severity.into_iter().chain([meta.predicted_severity]);
        if severities.any(|severity| severity.scale() != Scale::Delay) {
            return Err(not_a_prediction("its severity is not a delay"));
        }
        if let Some(sender) = sender.filter(|sender| *sender != node) {
            let problem = format_args!("is not the sender, {sender}");
            return Err(ValidationError::of_value("node", node.as_str(), problem));
        }
        if !chunk::fits_alone(json.as_bytes()) {
            return Err(not_a_prediction("it is larger than any that a node makes"));
        }
        Ok(Self { record, json: json.into_bytes(), outcome: None })
    }

    /// Gives the record its position, and puts that at the front of its JSON.
    pub(super) fn into_stored(mut self, seq: Seq, log: &Name) -> StoredRecord {
        let (own_seq, own_log) = self.record.position_mut();
        *own_seq = Some(seq);
        *own_log = Some(log.clone());
        let head = format!(r#"{{"seq":{seq},"log":"{log}","#);
        let json = [head.as_bytes(), &self.json[1..]].concat().into();
        StoredRecord { seq, record: self.record, json }
    }
}

fn not_a_prediction(cause: impl fmt::Display) -> ValidationError {
    let cause = cause.to_string();
    ValidationError::new("payload", format_args!("is not a prediction: {cause:.200}"))
}

fn to_json(record: &Record) -> Vec<u8> {
    let mut json = Vec::with_capacity(1536);
    serde_json::to_writer(&mut json, record).expect("a record has only string keys");
    json
}
