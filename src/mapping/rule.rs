//! How one field gets its value.

use std::borrow::Cow;

use foldhash::HashMap;
use indexmap::IndexMap;
use serde::Deserialize;

use super::{Lookup, Source, injury, source::Alternatives, units::Conversion};
use crate::event::{Scale, Severity, ValidationError, ValidationKind, value};

/// A value as a table of codes compares it: `1`, `01` and `1.0` are one code, and case does not count.
#[derive(Clone, PartialEq, Eq, Hash, Deserialize)]
#[serde(from = "toml::Value")]
pub struct Code(String);

impl Code {
    pub fn of(text: &str) -> Self {
        let text = text.trim();
        Self(value::number(text).map_or_else(|| text.to_lowercase(), |number| number.to_string()))
    }
}

impl From<toml::Value> for Code {
    fn from(value: toml::Value) -> Self {
        Self::of(&plain(value))
    }
}

fn plain(value: toml::Value) -> String {
    match value {
        toml::Value::String(text) => text,
        other => other.to_string(),
    }
}

/// What a severity can be worked out from.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Derivation {
    Counts,
    Victims,
}

/// A rule in its long form.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Written {
    column: Alternatives,
    parts: Vec<Source>,
    sum: Vec<Source>,
    value: Option<toml::Value>,
    from: Option<Derivation>,
    values: IndexMap<String, toml::Value>,
    keep_other_values: bool,
    missing: Vec<Code>,
    unit: Option<String>,
    factor: Option<f64>,
}

#[derive(Clone)]
pub enum Origin {
    Column(Alternatives),
    /// Several columns, joined with hyphens.
    Parts(Vec<Source>),
    Sum(Vec<Source>),
    Constant(String),
    Derived(Derivation),
}

#[derive(Clone)]
pub struct Rule {
    pub field: &'static str,
    pub origin: Origin,
    values: HashMap<Code, String>,
    keeps_other_values: bool,
    missing: Vec<Code>,
    conversion: Option<Conversion>,
    /// For a severity, the scale that the rule shows.
    pub scale: Option<Scale>,
}

impl Rule {
    /// Makes a rule from a column's name, a list of names, or a table with the long form.
    pub fn new(field: &str, written: toml::Value) -> Result<Self, String> {
        let written = match written {
            toml::Value::Table(_) => {
                Written::deserialize(written).map_err(|error| error.message().to_owned())?
            }
            names => Written { column: Alternatives::try_from(names)?, ..Written::default() },
        };
        let Written { column, parts, sum, value, from, values, .. } = written;
        let given = [
            (!column.0.is_empty()).then_some(Origin::Column(column)),
            (!parts.is_empty()).then_some(Origin::Parts(parts)),
            (!sum.is_empty()).then_some(Origin::Sum(sum)),
            value.map(|value| Origin::Constant(plain(value))),
            from.filter(|_| field == "severity").map(Origin::Derived),
        ];
        let Ok([origin]) = <[Origin; 1]>::try_from(Vec::from_iter(given.into_iter().flatten()))
        else {
            return Err("give one of column, parts, sum and value, or from for severity".into());
        };
        let values = values.into_iter().map(|(code, ours)| (Code::of(&code), plain(ours)));
        let mut rule = Self {
            // Notes name their field for as long as the program runs, and few mappings are ever read.
            field: field.to_owned().leak(),
            origin,
            values: values.collect(),
            keeps_other_values: written.keep_other_values,
            missing: written.missing,
            conversion: Conversion::new(field, written.unit.as_deref(), written.factor)?,
            scale: None,
        };
        if matches!(field, "severity" | "victim_degree_of_injury") {
            rule.scale = rule.find_scale()?;
        }
        Ok(rule)
    }

    /// Checks that all the levels that the rule can give are on one scale.
    fn find_scale(&self) -> Result<Option<Scale>, String> {
        let constant = match &self.origin {
            Origin::Derived(_) => return Ok(Some(Scale::Injury)),
            Origin::Constant(level) => Some(level),
            _ => None,
        };
        let mut found = None;
        for text in self.values.values().chain(constant).filter(|text| !text.is_empty()) {
            let level = Severity::read_any(text).or_else(|| injury::level_of_words(text));
            let Some(level) = level else {
                let levels = Vec::from_iter(Scale::Injury.reported_levels().map(Severity::label));
                return Err(format!(
                    "{text:?} is not a delay from 1 to 4, nor one of {levels:?}, nor \"\" for none"
                ));
            };
            if *found.get_or_insert(level.scale()) != level.scale() {
                return Err("its values mix delay and injury".into());
            }
        }
        Ok(found)
    }

    pub fn sources(&self) -> &[Source] {
        match &self.origin {
            Origin::Column(Alternatives(sources))
            | Origin::Parts(sources)
            | Origin::Sum(sources) => sources,
            Origin::Constant(_) | Origin::Derived(_) => &[],
        }
    }

    /// Whether a table or payload has what the rule reads.
    pub fn is_served(&self, has: impl Fn(&Source) -> bool) -> bool {
        match &self.origin {
            Origin::Column(names) => names.0.iter().any(has),
            _ => self.sources().iter().all(has),
        }
    }

    /// Gives the field's value in a row. The error is a note on a value that counts as missing.
    pub fn read<'a>(
        &'a self,
        row: Lookup<'a, '_>,
        missing: &[Code],
    ) -> Result<Option<Cow<'a, str>>, ValidationError> {
        match &self.origin {
            Origin::Derived(_) => Ok(None),
            Origin::Constant(text) => Ok(Some(text.into())),
            Origin::Parts(sources) => {
                let part = |source| row(source).filter(|text| !value::is_blank(text.trim()));
                let parts: Option<Vec<_>> = sources.iter().map(part).collect();
                parts.map_or(Ok(None), |parts| self.translate(parts.join("-").into(), missing))
            }
            Origin::Sum(sources) => {
                let cells =
                    sources.iter().filter_map(row).map(|text| self.translate(text, missing));
                let terms: Vec<_> =
                    cells.filter_map(Result::transpose).collect::<Result<_, _>>()?;
                let sum: Option<f64> = terms.iter().map(|text| value::number(text.trim())).sum();
                let problem = "has a term that is no number, so it counts as missing";
                let sum = sum.ok_or_else(|| {
                    ValidationError::of_value(self.field, &terms.join(" + "), problem)
                })?;
                Ok((!terms.is_empty()).then(|| sum.to_string().into()))
            }
            Origin::Column(names) => {
                let cells = names.0.iter().filter_map(row);
                cells
                    .filter_map(|text| self.translate(text, missing).transpose())
                    .next()
                    .transpose()
            }
        }
    }

    fn translate<'a>(
        &'a self,
        text: Cow<'a, str>,
        missing: &[Code],
    ) -> Result<Option<Cow<'a, str>>, ValidationError> {
        if !(self.values.is_empty() && self.missing.is_empty() && missing.is_empty()) {
            let code = Code::of(&text);
            if let Some(ours) = self.values.get(&code) {
                return Ok((!ours.is_empty()).then(|| ours.into()));
            }
            if self.missing.contains(&code) || missing.contains(&code) {
                return Ok(None);
            }
        }
        if value::is_blank(text.trim()) {
            return Ok(None);
        }
        if !self.values.is_empty() && !self.keeps_other_values {
            let problem = "is not in the mapping's values, so it counts as missing";
            let note = ValidationError::of_value(self.field, &text, problem);
            return Err(note.of_kind(ValidationKind::OutsideCategory));
        }
        // What is no number goes on as it is, and the field's own reader says so.
        let converted = self.conversion.and_then(|conversion| conversion.apply(&text));
        Ok(Some(converted.map_or(text, Cow::from)))
    }
}
