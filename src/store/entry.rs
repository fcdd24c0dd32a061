//! A record on its way into the log.

use std::fmt;

use bytes::{Buf, Bytes};
use jiff::Timestamp;
use serde_json::Value;

use super::{
    admission::{Identity, UnmatchedOutcome},
    chunk,
};
use crate::event::{
    Name, Outcome, OutcomeReport, Position, Record, RecordKind, Rejection, Revision, Scale, Seq,
    Severity, StoredRecord, ValidationError,
};

/// Room at the front of an entry's JSON for the fields that the store adds, so that the text is not
/// copied. Only those of a correction can need more.
const HEAD_ROOM: usize = 64;

/// A record that has no `seq` yet, with its JSON.
pub struct Entry {
    pub record: Record,
    /// [`HEAD_ROOM`], and an object without `seq` and `log`. It is written before the store's thread
    /// gets the entry.
    pub(super) json: Vec<u8>,
    /// `None` for the kinds of record that are never repeats.
    pub(super) identity: Option<Identity>,
    /// An outcome, which takes this entry's place if its prediction is found.
    pub(super) outcome: Option<Box<UnmatchedOutcome>>,
    /// What another node says of the prediction's revision.
    pub(super) claim: Option<Claim>,
    pub delivery: Delivery,
}

/// How an event has reached the node. This decides which earlier events it can be a repeat of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Live,
    /// A feed lists it, and its poller has found it new or changed. It is active again if it was cleared.
    Listed,
    /// A broker has kept the message, and sends it again for each new subscription.
    Retained,
    /// The same, for an event that gets another random id each time that it arrives.
    RetainedWithoutId,
}

impl Delivery {
    /// `own_id` is the id that the event came with.
    pub fn new(is_retained: bool, own_id: Option<&str>) -> Self {
        match (is_retained, own_id) {
            (false, _) => Self::Live,
            (true, Some(_)) => Self::Retained,
            (true, None) => Self::RetainedWithoutId,
        }
    }
}

/// The revision that another node has given a prediction in its own log.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub revision: Revision,
    /// Whether that node is a hub. Its `replaces` is then no `seq` of the node that made the prediction.
    pub is_relayed: bool,
}

impl Entry {
    pub fn new(record: Record) -> Self {
        Self {
            json: to_json(&record),
            identity: Identity::of(&record),
            record,
            outcome: None,
            claim: None,
            delivery: Delivery::Live,
        }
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
        let is_relayed = fields.get("node_seq").is_some_and(|first| !first.is_null());
        for (own, of_node) in [("seq", "node_seq"), ("log", "node_log")] {
            let value = fields.remove(own).filter(|value| !value.is_null());
            let value = value.ok_or_else(|| not_a_prediction(format_args!("{own} is missing")))?;
            // A prediction that has passed through another hub keeps its first position.
            if fields.get(of_node).is_none_or(|first| first.is_null()) {
                fields.insert(of_node.to_owned(), value);
            }
        }
        if !fields.contains_key("predicted_severity") && !fields.contains_key("injury") {
            return Err(not_a_prediction("predicted_severity is missing"));
        }
        // They refer to the other node's log, so the store writes them anew.
        let revision =
            Revision::FIELDS.iter().filter_map(|name| fields.remove_entry(*name)).collect();
        let revision: Revision =
            serde_json::from_value(Value::Object(revision)).map_err(not_a_prediction)?;
        let json = Value::Object(fields).to_string();
        let record = Record::parse(RecordKind::Prediction, &json).map_err(not_a_prediction)?;
        let meta = record.meta().expect("it was read as a prediction");
        let Some(node) = meta.node.filter(|_| meta.received_at.is_some()) else {
            return Err(not_a_prediction("node or received_at is missing"));
        };
        let mut severities = meta
            .severity
            .into_iter()
            .chain(revision.previous_severity)
            .chain(meta.predicted_severity);
        if severities.any(|severity| severity.scale() != Scale::Delay) {
            return Err(not_a_prediction("its severity is not a delay"));
        }
        if meta
            .injury
            .into_iter()
            .chain(revision.previous_injury)
            .any(|level| level.scale() != Scale::Injury)
        {
            return Err(not_a_prediction("its injury is not a level of injury"));
        }
        check_sender(node, sender)?;
        if !chunk::fits_alone(json.as_bytes()) {
            return Err(not_a_prediction("it is larger than any that a node makes"));
        }
        Ok(Self {
            identity: Identity::of(&record),
            record,
            json: [&[b' '; HEAD_ROOM], json.as_bytes()].concat(),
            outcome: None,
            claim: Some(Claim { revision, is_relayed }),
            delivery: Delivery::Live,
        })
    }

    /// Reads a record that is complete but for its place in this log: an alert, or an item of a feed.
    /// With a `sender`, it must be that node's own.
    pub fn of_record(
        kind: RecordKind,
        json: &str,
        sender: Option<&Name>,
    ) -> Result<Self, ValidationError> {
        let mut record = parse(kind, json, sender)?;
        if let Record::Item(item) = &mut record {
            item.node_log = item.node_log.take().or(item.log.take());
        }
        let (seq, log) = record.position_mut();
        (*seq, *log) = (None, None);
        let entry = Self::new(record);
        chunk::fits_alone(entry.json())
            .then_some(entry)
            .ok_or_else(|| ValidationError::new("payload", "is too large to store"))
    }

    /// The record's JSON, without the fields that the store adds.
    pub(super) fn json(&self) -> &[u8] {
        &self.json[HEAD_ROOM..]
    }

    /// Gives the record its position and its revision, and puts these at the front of its JSON.
    pub(super) fn into_stored(
        mut self,
        seq: Seq,
        log: &Name,
        revision: Option<Revision>,
        stored_at: Timestamp,
    ) -> StoredRecord {
        let (own_seq, own_log) = self.record.position_mut();
        *own_seq = Some(seq);
        *own_log = Some(log.clone());
        let mut head =
            serde_json::to_vec(&Head { seq, log, revision }).expect("it has only string keys");
        // The closing brace of the head and the opening one of the rest become a comma.
        head.pop();
        self.json[HEAD_ROOM] = b',';
        let start = HEAD_ROOM.saturating_sub(head.len());
        self.json.splice(start..HEAD_ROOM, head);
        let mut json = Bytes::from(self.json);
        json.advance(start);
        if let (Record::Prediction(prediction), Some(revision)) = (&mut self.record, revision) {
            prediction.set_revision(revision);
        }
        StoredRecord { seq, record: self.record, json, stored_at }
    }
}

impl UnmatchedOutcome {
    /// Reads an outcome that another node published. With a `sender`, it must be that node's own.
    pub fn followed(json: &str, sender: Option<&Name>) -> Result<Self, ValidationError> {
        let Record::Outcome(outcome) = parse(RecordKind::Outcome, json, sender)? else {
            unreachable!("it was read as one")
        };
        let Outcome {
            id,
            device,
            node,
            by,
            received_at,
            severity,
            injury,
            cleared,
            prediction,
            ..
        } = *outcome;
        let invalid = |problem| ValidationError::new("payload", problem);
        let made =
            prediction.record.as_prediction().ok_or_else(|| invalid("has no whole prediction"))?;
        let origin = made.node_log.clone().zip(made.node_seq).or(made.log.clone().zip(made.seq));
        let is_on =
            |level: Option<Severity>, scale| level.is_none_or(|level| level.scale() == scale);
        if !is_on(severity, Scale::Delay) || !is_on(injury, Scale::Injury) {
            return Err(invalid("has a label on the wrong scale"));
        }
        check_sender(made.node.as_ref().unwrap_or(&node), sender)?;
        let report =
            OutcomeReport { id, reported_by: Some(made.device.clone()), severity, injury, cleared };
        let origin = Some(origin.ok_or_else(|| invalid("has a prediction without a log"))?);
        Ok(Self { report, device, node, received_at, by, origin })
    }
}

fn parse(kind: RecordKind, json: &str, sender: Option<&Name>) -> Result<Record, ValidationError> {
    let record = Record::parse(kind, json).map_err(|cause| {
        ValidationError::new(
            "payload",
            format_args!("is no stored {}: {:.200}", kind.name(), cause.to_string()),
        )
    })?;
    match &record {
        Record::Item(record) => {
            check_sender(&record.node, sender)?;
            for [longitude, latitude] in record.item.lines.iter().flatten() {
                Position::new(*latitude, *longitude)?;
            }
        }
        Record::Outcome(outcome) => check_sender(&outcome.node, sender)?,
        _ => {}
    }
    Ok(record)
}

fn check_sender(node: &Name, sender: Option<&Name>) -> Result<(), ValidationError> {
    match sender.filter(|sender| *sender != node) {
        Some(sender) => Err(ValidationError::of_value(
            "node",
            node.as_str(),
            format_args!("is not the sender, {sender}"),
        )),
        None => Ok(()),
    }
}

/// The fields that the store puts at the front of a record.
#[derive(serde::Serialize)]
struct Head<'a> {
    seq: Seq,
    log: &'a Name,
    #[serde(flatten)]
    revision: Option<Revision>,
}

fn not_a_prediction(cause: impl fmt::Display) -> ValidationError {
    let cause = cause.to_string();
    ValidationError::new("payload", format_args!("is not a prediction: {cause:.200}"))
}

fn to_json(record: &Record) -> Vec<u8> {
    let mut json = Vec::with_capacity(1536);
    json.resize(HEAD_ROOM, b' ');
    serde_json::to_writer(&mut json, record).expect("a record has only string keys");
    json
}
