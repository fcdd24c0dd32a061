//! The severity that an incident turned out to have.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Field, Fields, Name, Prediction, Seq, Severity, StoredRecord, ValidationError,
    incident::MAX_ID_BYTES, record::embedded_prediction,
};

/// An outcome as it was sent, before it is matched with a prediction.
pub struct OutcomeReport {
    pub id: String,
    pub severity: Severity,
}

impl OutcomeReport {
    pub fn read(fields: &Fields) -> Result<Self, ValidationError> {
        let required = |field: Field| {
            fields.get(field).ok_or_else(|| ValidationError::new(field.name(), "is missing"))
        };
        let id = required(Field::Id)?;
        let severity = required(Field::Severity)?;
        if id.len() > MAX_ID_BYTES {
            let problem = format_args!("is over {MAX_ID_BYTES} bytes");
            return Err(ValidationError::of_value("id", id, problem));
        }
        let severity = severity
            .parse()
            .map_err(|problem| ValidationError::of_value("severity", severity, problem))?;
        Ok(Self { id: id.to_owned(), severity })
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
    #[schema(value_type = String)]
    pub received_at: Timestamp,
    pub severity: Severity,
    /// The label that this one replaces.
    pub previous_severity: Option<Severity>,
    pub prediction_seq: Seq,
    #[serde(deserialize_with = "embedded_prediction")]
    #[schema(value_type = Prediction)]
    pub prediction: Arc<StoredRecord>,
}
