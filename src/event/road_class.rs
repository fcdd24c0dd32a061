//! The classes of road, in OpenStreetMap's words.

use serde::{Deserialize, Serialize};

/// How important a road is. A `_link` is a ramp or a slip road.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::EnumString,
    strum::FromRepr,
    strum::IntoStaticStr,
    utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
#[repr(u8)]
// The numbers are part of the road file's format.
pub enum RoadClass {
    Motorway = 0,
    Trunk = 1,
    Primary = 2,
    Secondary = 3,
    Tertiary = 4,
    MotorwayLink = 5,
    TrunkLink = 6,
    PrimaryLink = 7,
    SecondaryLink = 8,
    TertiaryLink = 9,
    /// A minor road between places.
    Unclassified = 10,
    Residential = 11,
    LivingStreet = 12,
    /// A driveway, an alley or an aisle of a car park.
    Service = 13,
    /// A road whose class is not known.
    Road = 14,
}

impl RoadClass {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Orders the classes from 0 for a motorway to 7 for a service road. A link ranks with its road.
    pub fn rank(self) -> u8 {
        match self {
            Self::Motorway | Self::MotorwayLink => 0,
            Self::Trunk | Self::TrunkLink => 1,
            Self::Primary | Self::PrimaryLink => 2,
            Self::Secondary | Self::SecondaryLink => 3,
            Self::Tertiary | Self::TertiaryLink => 4,
            Self::Unclassified | Self::Road => 5,
            Self::Residential | Self::LivingStreet => 6,
            Self::Service => 7,
        }
    }

    pub fn is_link(self) -> bool {
        (Self::MotorwayLink..=Self::TertiaryLink).contains(&self)
    }

    /// Whether it is the main line of a motorway or a trunk road.
    pub fn is_highway(self) -> bool {
        self <= Self::Trunk
    }
}
