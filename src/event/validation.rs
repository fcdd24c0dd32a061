//! What is wrong with an input.

use std::{borrow::Cow, fmt};

use serde::{Deserialize, Serialize};

/// What is wrong with an input. It either refuses an event or travels with it as a note.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct ValidationError {
    pub field: &'static str,
    /// A sentence that makes sense alone, so it starts with the field's name.
    pub reason: String,
    #[serde(skip)]
    pub kind: ValidationKind,
}

/// The heading under which a cleaning report counts a note.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ValidationKind {
    Filled,
    OutOfRange,
    OutsideCategory,
    Unreadable,
    Changed,
}

impl ValidationError {
    pub fn new(field: &'static str, problem: impl fmt::Display) -> Self {
        Self { field, reason: format!("{field} {problem}"), kind: ValidationKind::Unreadable }
    }

    pub fn of_kind(self, kind: ValidationKind) -> Self {
        Self { kind, ..self }
    }

    /// Makes an error that quotes the start of the offending value.
    pub fn of_value(field: &'static str, value: &str, problem: impl fmt::Display) -> Self {
        let shown = &value[..value.floor_char_boundary(40)];
        let cut = if shown.len() < value.len() { "…" } else { "" };
        Self::new(field, format_args!("{shown:?}{cut} {problem}"))
    }
}

impl fmt::Display for ValidationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

impl std::error::Error for ValidationError {}

/// A value of an accepted event that was set aside, changed or guessed, and why.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Note {
    pub field: Cow<'static, str>,
    pub reason: String,
}

impl From<ValidationError> for Note {
    fn from(error: ValidationError) -> Self {
        Self { field: error.field.into(), reason: error.reason }
    }
}
