//! A refused message and the reason.

use std::borrow::Cow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Name, Seq, ValidationError, incident::MAX_ID_BYTES};

/// Several times an ordinary event, and small enough for one value of the store.
const KEPT_BYTES: usize = 2048;

/// A refused message and the reason.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Rejection {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub seq: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub log: Option<Name>,
    pub device: Name,
    pub node: Name,
    #[schema(value_type = String)]
    pub received_at: Timestamp,
    /// The event's own id, where it could be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub id: Option<String>,
    /// The field at fault.
    pub field: Cow<'static, str>,
    pub reason: String,
    /// The start of the refused bytes.
    pub payload: String,
    pub payload_bytes: usize,
}

impl Rejection {
    pub fn new(
        device: Name,
        node: Name,
        received_at: Timestamp,
        error: &ValidationError,
        bytes: &[u8],
    ) -> Self {
        let mut payload =
            String::from_utf8_lossy(&bytes[..bytes.len().min(KEPT_BYTES)]).into_owned();
        payload.truncate(payload.floor_char_boundary(KEPT_BYTES));
        Self {
            seq: None,
            log: None,
            device,
            node,
            received_at,
            id: None,
            field: error.field.into(),
            reason: error.reason.clone(),
            payload,
            payload_bytes: bytes.len(),
        }
    }

    pub fn with_id(self, id: Option<&str>) -> Self {
        Self { id: id.map(|id| id[..id.floor_char_boundary(MAX_ID_BYTES)].to_owned()), ..self }
    }
}
