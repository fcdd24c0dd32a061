//! The record of a rule that has matched a prediction.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Name, Prediction, Seq, StoredRecord, record::embedded_prediction};

/// An alert, as it is stored, published and sent to a webhook.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Alert {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub seq: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub log: Option<Name>,
    /// The rule's name.
    pub alert: Name,
    /// It is the same each time that this alert is sent.
    pub idempotency_key: String,
    pub node: Name,
    #[schema(value_type = String)]
    pub fired_at: Timestamp,
    /// A message for people, with `&`, `<` and `>` escaped as Slack wants them.
    pub text: String,
    /// Always false, which tells Slack not to format the text.
    pub mrkdwn: bool,
    pub topic: String,
    /// Only on a summary: how many incidents the rate limit has held back. `prediction` is the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held_back: Option<u64>,
    #[serde(deserialize_with = "embedded_prediction")]
    #[schema(value_type = Prediction)]
    pub prediction: Arc<StoredRecord>,
}
