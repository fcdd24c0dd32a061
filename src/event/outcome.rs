//! The severity that an incident turned out to have, and its end.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Field, Fields, Name, Prediction, Scale, Seq, Severity, StoredRecord, ValidationError,
    incident::MAX_ID_BYTES, record::embedded_prediction, value,
};

/// An outcome as it was sent, before it is matched with a prediction.
pub struct OutcomeReport {
    pub id: String,
    /// The device whose incident it is about, if it names one.
    pub reported_by: Option<Name>,
    pub severity: Option<Severity>,
    pub injury: Option<Severity>,
    /// Whether the incident has ended.
    pub cleared: bool,
}

impl OutcomeReport {
    pub fn read(fields: &Fields) -> Result<Self, ValidationError> {
        let id = fields.get(Field::Id).ok_or_else(|| ValidationError::new("id", "is missing"))?;
        if id.len() > MAX_ID_BYTES {
            let problem = format_args!("is over {MAX_ID_BYTES} bytes");
            return Err(ValidationError::of_value("id", id, problem));
        }
        let severity = fields.get(Field::Severity).map(|text| {
            text.parse().map_err(|problem| ValidationError::of_value("severity", text, problem))
        });
        let severity = severity.transpose()?;
        let injury = fields.get(Field::Injury).map(|text| {
            Severity::read_injury(text)
                .map_err(|problem| ValidationError::of_value("injury", text, problem))
        });
        let injury = injury.transpose()?;
        let cleared = fields.get(Field::Cleared).map(|text| {
            let unreadable = || ValidationError::of_value("cleared", text, "is not true or false");
            value::flag(text).ok_or_else(unreadable)
        });
        let cleared = cleared.transpose()?;
        // An id alone is not enough, as a misspelt severity would then end the incident in silence.
        if severity.or(injury).is_none() && cleared != Some(true) {
            return Err(ValidationError::new("severity", "is missing"));
        }
        let cleared = cleared.unwrap_or(true);
        let reported_by = fields.get(Field::ReportedBy).map(Name::lossy);
        Ok(Self { id: id.to_owned(), reported_by, severity, injury, cleared })
    }
}

/// A stored outcome. It holds its prediction, so it stays whole when retention has removed that.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Outcome {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub seq: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub log: Option<Name>,
    pub id: String,
    pub device: Name,
    pub node: Name,
    /// The name of the token that it was sent with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Name>,
    #[schema(value_type = String)]
    pub received_at: Timestamp,
    /// The incident's severity. Null if it was cleared, and no report has given one.
    #[schema(required)]
    pub severity: Option<Severity>,
    /// The severity that was known before.
    pub previous_severity: Option<Severity>,
    /// The worst injury, and the one that was known before.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    pub injury: Option<Severity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    pub previous_injury: Option<Severity>,
    /// Whether the incident has ended.
    #[serde(default = "always")]
    pub cleared: bool,
    pub prediction_seq: Seq,
    #[serde(deserialize_with = "embedded_prediction")]
    #[schema(value_type = Prediction)]
    pub prediction: Arc<StoredRecord>,
}

impl Outcome {
    /// The true level on a scale, and the one that was known before this outcome.
    pub fn labels(&self, scale: Scale) -> [Option<Severity>; 2] {
        match scale {
            Scale::Delay => [self.severity, self.previous_severity],
            Scale::Injury => [self.injury, self.previous_injury],
        }
    }
}

/// Up to store version 2, every outcome ended its incident.
fn always() -> bool {
    true
}
