use jiff::Timestamp;
use serde::Serialize;

use super::{Fault, Name};

/// Several times an ordinary event, and small enough for one value of the store.
const KEPT_BYTES: usize = 2048;

/// A refused message and the reason. The store puts `seq` in front.
#[derive(Debug, Serialize)]
pub struct Rejection {
    pub device: Name,
    pub node: Name,
    pub received_at: Timestamp,
    /// The event's own id, where it could be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(flatten)]
    pub fault: Fault,
    /// The start of the refused bytes.
    pub payload: String,
    pub payload_bytes: usize,
}

impl Rejection {
    pub fn new(
        device: Name,
        node: Name,
        received_at: Timestamp,
        fault: Fault,
        bytes: &[u8],
    ) -> Self {
        let mut payload =
            String::from_utf8_lossy(&bytes[..bytes.len().min(KEPT_BYTES)]).into_owned();
        payload.truncate(payload.floor_char_boundary(KEPT_BYTES));
        Self { device, node, received_at, id: None, fault, payload, payload_bytes: bytes.len() }
    }

    pub fn with_id(self, id: Option<&str>) -> Self {
        Self { id: id.map(|id| id[..id.floor_char_boundary(256)].to_owned()), ..self }
    }
}
