//! The things that a node predicts, each with its classes and its features for clustering.

use serde::{Deserialize, Serialize};

use crate::event::Scale;

/// The class of a rain estimate is whether it rains, as 0 or 1.
pub const RAINING: usize = 1;
const RAIN_CLASSES: [&str; 2] = ["no rain", "rain"];

/// What a prediction is about.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Subject {
    Incident,
    Rain,
    Injury,
}

impl Subject {
    /// The name that flags, queries and metrics use.
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The subjects that are about incidents, each with its scale.
    pub(super) const OF_INCIDENTS: [(Self, Scale); 2] =
        [(Self::Incident, Scale::Delay), (Self::Injury, Scale::Injury)];

    fn scale(self) -> Option<Scale> {
        Self::OF_INCIDENTS.into_iter().find(|(subject, _)| *subject == self).map(|(_, scale)| scale)
    }

    /// The number of classes that a prediction chooses from.
    pub(super) fn classes(self) -> usize {
        self.scale().map_or(RAIN_CLASSES.len(), Scale::classes)
    }

    pub(super) fn class_name(self, class: usize) -> &'static str {
        match self.scale() {
            Some(scale) => scale.level(class).expect("a class is a level").label(),
            None => RAIN_CLASSES[class],
        }
    }

    /// The features by which wrong predictions are clustered. The saved counts rely on their order.
    pub(super) fn features(self) -> &'static [ClusterFeature] {
        match self {
            Self::Incident | Self::Injury => &INCIDENT_FEATURES,
            Self::Rain => &RAIN_FEATURES,
        }
    }
}

/// A number by which wrong predictions are clustered.
pub struct ClusterFeature {
    pub name: &'static str,
    /// `None` for a flag, which is 0 or 1.
    unit: Option<Unit>,
    /// The words for a low value.
    low: &'static str,
    /// The words for a high value.
    high: &'static str,
}

struct Unit {
    suffix: &'static str,
    decimals: usize,
}

impl ClusterFeature {
    /// Says in words that a cluster's mean is high or low, as in `in the cold (about 20 °F)`.
    pub fn phrase(&self, mean: f64, is_high: bool) -> String {
        let words = if is_high { self.high } else { self.low };
        match self.unit {
            Some(Unit { suffix, decimals }) => format!("{words} (about {mean:.decimals$}{suffix})"),
            None => {
                let share = if is_high { mean } else { 1.0 - mean };
                format!("{words} ({:.0} %)", 100.0 * share)
            }
        }
    }
}

const fn number(
    name: &'static str,
    suffix: &'static str,
    low: &'static str,
    high: &'static str,
) -> ClusterFeature {
    ClusterFeature { name, unit: Some(Unit { suffix, decimals: 0 }), low, high }
}

const fn flag(name: &'static str, low: &'static str, high: &'static str) -> ClusterFeature {
    ClusterFeature { name, unit: None, low, high }
}

const TEMPERATURE: ClusterFeature = number("temperature", " °F", "in the cold", "in the heat");
const HUMIDITY: ClusterFeature = number("humidity", " %", "in dry air", "in humid air");
const VISIBILITY: ClusterFeature =
    number("visibility", " miles", "in poor visibility", "in good visibility");
const WIND: ClusterFeature = number("wind_speed", " mph", "in still air", "in wind");
const PRESSURE: ClusterFeature = ClusterFeature {
    name: "pressure",
    unit: Some(Unit { suffix: " inHg", decimals: 1 }),
    low: "under low pressure",
    high: "under high pressure",
};

const INCIDENT_FEATURES: [ClusterFeature; 12] = [
    number("latitude", "° latitude", "in the south", "in the north"),
    number("longitude", "° longitude", "in the west", "in the east"),
    number("hour", " o'clock", "early in the day", "late in the day"),
    TEMPERATURE,
    HUMIDITY,
    VISIBILITY,
    WIND,
    flag("night", "by day", "at night"),
    flag("weekend", "on weekdays", "at weekends"),
    flag("adverse_weather", "in fair weather", "in adverse weather"),
    flag("junction", "away from junctions", "at junctions"),
    flag("traffic_signal", "away from signals", "at traffic signals"),
];

const RAIN_FEATURES: [ClusterFeature; 6] = [
    TEMPERATURE,
    HUMIDITY,
    VISIBILITY,
    WIND,
    PRESSURE,
    number("cloud_cover", " %", "under a clear sky", "under cloud"),
];
