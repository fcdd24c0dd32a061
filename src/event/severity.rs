//! Severity scales, and the levels on them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};

use super::value;

/// The most levels that a scale may have.
pub const MAX_CLASSES: usize = 8;

/// One value for each level of a scale, the mildest first. It is `Copy` and needs no allocation.
pub type PerClass<T> = tinyvec::ArrayVec<[T; MAX_CLASSES]>;

/// What a severity measures. Severities on different scales are never compared or added.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
    utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Scale {
    /// The impact on traffic, from 1 to 4. It says nothing about injury.
    #[default]
    Delay,
    /// The worst injury, from property damage only to fatal.
    Injury,
}

struct Level {
    label: &'static str,
    /// What one accident of this level counts for in a hotspot.
    weight: f32,
}

const DELAY_LEVELS: &[Level] = &[
    Level { label: "Low", weight: 0.5 },
    Level { label: "Moderate", weight: 1.0 },
    Level { label: "High", weight: 2.0 },
    Level { label: "Severe", weight: 4.0 },
];

const INJURY_LEVELS: &[Level] = &[
    Level { label: "property damage only", weight: 1.0 },
    Level { label: "pain", weight: 2.0 },
    Level { label: "other injury", weight: 3.0 },
    Level { label: "severe injury", weight: 6.0 },
    Level { label: "fatal", weight: 10.0 },
];

/// Its weight is about the mean of the three degrees of injury, at their shares in SWITRS.
const UNKNOWN_DEGREE_LEVEL: Level = Level { label: "injured, degree unknown", weight: 2.5 };

impl Scale {
    /// The name that JSON and messages use.
    pub fn name(self) -> &'static str {
        self.into()
    }

    fn table(self) -> &'static [Level] {
        match self {
            Self::Delay => DELAY_LEVELS,
            Self::Injury => INJURY_LEVELS,
        }
    }

    /// Whether the levels are written as numbers from 1. If not, they are written as their labels.
    pub fn is_numbered(self) -> bool {
        self == Self::Delay
    }

    /// The number of levels.
    pub fn classes(self) -> usize {
        self.table().len()
    }

    /// All levels, the mildest first.
    pub fn levels(self) -> impl ExactSizeIterator<Item = Severity> + DoubleEndedIterator + Clone {
        (0..self.classes() as u8).map(move |index| Severity { scale: self, index })
    }

    /// The levels that a report can have, the mildest first. On the injury scale, these include
    /// [`Severity::UNKNOWN_DEGREE`].
    pub fn reported_levels(self) -> impl Iterator<Item = Severity> + Clone {
        self.levels().flat_map(|level| {
            let unknown = (level == Severity::OTHER_INJURY).then_some(Severity::UNKNOWN_DEGREE);
            std::iter::once(level).chain(unknown)
        })
    }

    /// The level with this index, counted from 0.
    pub fn level(self, index: usize) -> Option<Severity> {
        self.levels().nth(index)
    }

    /// Makes one value for each level.
    pub fn per_class<T: Default>(self, value: impl FnMut(Severity) -> T) -> PerClass<T> {
        self.levels().map(value).collect()
    }

    /// Reads a level from its label in any case, or from its number on a numbered scale.
    pub fn read(self, text: &str) -> Option<Severity> {
        if self.is_numbered()
            && let Some(number) = value::whole(text, 1..=self.classes() as u8)
        {
            return self.level(usize::from(number) - 1);
        }
        self.reported_levels().find(|level| level.label().eq_ignore_ascii_case(text))
    }
}

/// A level on a scale. JSON and `Display` give its number on a numbered scale, and else its label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Severity {
    scale: Scale,
    index: u8,
}

impl Severity {
    pub const NO_INJURY: Self = Self::injury(0);
    pub const PAIN: Self = Self::injury(1);
    pub const OTHER_INJURY: Self = Self::injury(2);
    pub const SEVERE_INJURY: Self = Self::injury(3);
    pub const FATAL: Self = Self::injury(4);
    /// Someone was injured and nobody killed, and the source does not say more. It is no class of a
    /// model, so its index comes after theirs.
    pub const UNKNOWN_DEGREE: Self = Self::injury(5);

    const fn injury(index: u8) -> Self {
        Self { scale: Scale::Injury, index }
    }

    fn level(self) -> &'static Level {
        self.scale.table().get(self.index()).unwrap_or(&UNKNOWN_DEGREE_LEVEL)
    }

    /// Gives the worse of two levels of one scale.
    pub fn worse(self, other: Self) -> Self {
        self.scale
            .reported_levels()
            .filter(|level| [self, other].contains(level))
            .last()
            .unwrap_or(self)
    }

    pub fn scale(self) -> Scale {
        self.scale
    }

    /// The position in a [`PerClass`], from 0 for the mildest.
    pub fn index(self) -> usize {
        self.index.into()
    }

    pub fn label(self) -> &'static str {
        self.level().label
    }

    /// What one accident of this level counts for in a hotspot.
    pub fn weight(self) -> f32 {
        self.level().weight
    }

    /// How far up its scale the level is, from 0 for the mildest to 1 for the worst.
    pub fn fraction(self) -> f64 {
        self.as_class().index() as f64 / (self.scale.classes() - 1) as f64
    }

    /// Reads the `injury` field of an event or an outcome.
    pub fn read_injury(text: &str) -> Result<Self, &'static str> {
        Scale::Injury
            .read(&text.replace('_', " "))
            .ok_or("is not property damage only, pain, other injury, severe injury or fatal")
    }

    /// The level that a model takes this one for. An injury of unknown degree counts as "other injury",
    /// as leaving those out would make severe ones seem far more common than they are.
    pub fn as_class(self) -> Self {
        if self == Self::UNKNOWN_DEGREE { Self::OTHER_INJURY } else { self }
    }

    /// Whether a model can predict this level, which it cannot for an injury of unknown degree.
    pub fn is_class(self) -> bool {
        self.index() < self.scale.classes()
    }

    /// Reads a level of any scale. A number is always a delay.
    pub fn read_any(text: &str) -> Option<Self> {
        Scale::Delay.read(text).or_else(|| Scale::Injury.read(text))
    }
}

const NOT_A_DELAY: &str = "is not a severity from 1 to 4";

/// Reads the `severity` field of an event, which is a delay.
impl FromStr for Severity {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Scale::Delay.read(text).ok_or(NOT_A_DELAY)
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.scale.is_numbered() { (self.index + 1).fmt(f) } else { f.pad(self.label()) }
    }
}

impl Serialize for Severity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.scale.is_numbered() {
            serializer.serialize_u8(self.index + 1)
        } else {
            serializer.serialize_str(self.label())
        }
    }
}

impl<'de> Deserialize<'de> for Severity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SeverityVisitor)
    }
}

struct SeverityVisitor;

impl de::Visitor<'_> for SeverityVisitor {
    type Value = Severity;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a severity")
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Severity, E> {
        let level = number.checked_sub(1).and_then(|index| Scale::Delay.level(index as usize));
        level.ok_or_else(|| E::custom(format_args!("{number} {NOT_A_DELAY}")))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Severity, E> {
        Scale::Injury.read(text).ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

/// Every severity that the API takes or gives under this name is a delay.
impl utoipa::PartialSchema for Severity {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new()
            .schema_type(Type::Integer)
            .minimum(Some(1))
            .maximum(Some(Scale::Delay.classes()))
            .description(Some("The impact on traffic of an accident that has happened"))
            .into()
    }
}

impl utoipa::ToSchema for Severity {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_of_every_scale_is_read_back_from_its_text_and_its_json() {
        for level in Scale::Delay.levels().chain(Scale::Injury.reported_levels()) {
            assert_eq!(Severity::read_any(&level.to_string()), Some(level));
            let json = serde_json::to_string(&level).unwrap();
            assert_eq!(serde_json::from_str::<Severity>(&json).unwrap(), level);
        }
        assert_eq!(serde_json::to_string(&Scale::Delay.level(2)).unwrap(), "3");
        assert_eq!(serde_json::to_string(&Scale::Injury.level(4)).unwrap(), "\"fatal\"");
    }

    #[test]
    fn an_injury_is_never_taken_for_a_delay() {
        assert!("fatal".parse::<Severity>().is_err());
        assert_eq!(Scale::Injury.read("2"), None);
        assert!(["0", "5"].iter().all(|json| serde_json::from_str::<Severity>(json).is_err()));
    }
}
