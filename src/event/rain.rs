//! What Milepost says about a station's observation.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Name, Note, Observation, Seq};

/// The rain model's answer for one observation.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Rain {
    pub raining: bool,
    pub rain_probability: f64,
    /// In one step, if it is raining. Null from a bundle that was trained without amounts.
    #[schema(required)]
    pub rain_mm: Option<f64>,
    pub next_rain_probability: f64,
    pub step_seconds: i64,
}

/// An observation with its rain estimate.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct RainEstimate {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub seq: Option<Seq>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub log: Option<Name>,
    pub id: String,
    pub device: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, nullable = false)]
    pub node: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(required, value_type = String)]
    pub received_at: Option<Timestamp>,
    #[serde(flatten)]
    pub rain: Rain,
    pub model: String,
    pub simulated: bool,
    pub observation: Observation,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<Note>,
}

impl RainEstimate {
    /// Makes an estimate that no node has received, as for a row of a file.
    pub fn new(
        id: String,
        device: Name,
        mut observation: Observation,
        rain: Rain,
        model: &str,
    ) -> Self {
        Self {
            seq: None,
            log: None,
            id,
            device,
            node: None,
            received_at: None,
            rain,
            model: model.to_owned(),
            simulated: observation.simulated,
            notes: observation.notes.drain(..).map(Note::from).collect(),
            observation,
        }
    }
}
