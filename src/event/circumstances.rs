//! What a report may say of where on the road an accident was, of the impact, and of who was in it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Position, RoadClass};

/// The road of an incident, and what helps to find it on a map.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Site {
    /// The direction of travel, in degrees clockwise from north.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heading: Option<f32>,
    /// How far off the position may be, in metres.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub road_class: Option<RoadClass>,
    /// In mph.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub speed_limit: Option<f32>,
}

/// What a report says of where an incident is.
#[derive(Debug, Clone, Copy)]
pub struct Location<'a> {
    pub position: Position,
    pub street: Option<&'a str>,
    pub heading: Option<f32>,
    pub accuracy: Option<f32>,
}

impl Site {
    pub fn location(self, position: Position, street: Option<&str>) -> Location<'_> {
        Location { position, street, heading: self.heading, accuracy: self.accuracy }
    }
}

/// How hard a vehicle was hit, and where.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Impact {
    /// The change of speed in the impact, in mph.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delta_v: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impact_side: Option<ImpactSide>,
}

/// The side of a vehicle that was hit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema, strum::EnumString)]
#[serde(rename_all = "snake_case")]
#[strum(ascii_case_insensitive)]
pub enum ImpactSide {
    Front,
    Rear,
    Left,
    Right,
}

/// Who was in an accident. Each is absent where that is not known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Involved {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pedestrian: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bicycle: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub motorcycle: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truck: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub single_vehicle: Option<bool>,
}

impl Involved {
    pub const NAMES: [&str; 5] = ["pedestrian", "bicycle", "motorcycle", "truck", "single_vehicle"];

    /// Takes the values in the order of [`Self::NAMES`].
    pub fn from_values(values: [Option<bool>; 5]) -> Self {
        let [pedestrian, bicycle, motorcycle, truck, single_vehicle] = values;
        Self { pedestrian, bicycle, motorcycle, truck, single_vehicle }
    }

    /// Gives the values in the order of [`Self::NAMES`].
    pub fn values(self) -> [Option<bool>; 5] {
        [self.pedestrian, self.bicycle, self.motorcycle, self.truck, self.single_vehicle]
    }
}
