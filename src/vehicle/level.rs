//! The levels that warnings and the danger index share.

use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;

use crate::event::Severity;

/// How serious a warning or a danger index is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema, VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Low,
    Moderate,
    High,
    Severe,
}

impl Level {
    /// The level that is about as far up as a severity is on its own scale.
    pub(super) fn of_severity(severity: Severity) -> Self {
        let highest = (Self::VARIANTS.len() - 1) as f64;
        Self::VARIANTS[(severity.fraction() * highest).round() as usize]
    }

    /// The level of a danger index, which is from 0 to 1.
    pub(super) fn of_danger(index: f64) -> Self {
        match index {
            0.7.. => Self::Severe,
            0.4.. => Self::High,
            0.2.. => Self::Moderate,
            _ => Self::Low,
        }
    }

    /// The next level up, if there is one.
    pub(super) fn raised(self) -> Self {
        match self {
            Self::Low => Self::Moderate,
            Self::Moderate => Self::High,
            Self::High | Self::Severe => Self::Severe,
        }
    }
}
