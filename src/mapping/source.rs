//! Where a value comes from: a column, or a path into JSON.

use std::{borrow::Cow, fmt};

use serde::Deserialize;
use serde_json::Value;

/// Gives a row's text for a source, or `None` if the row has no such column or member.
pub type Lookup<'a, 'f> = &'f dyn Fn(&Source) -> Option<Cow<'a, str>>;

/// Gives a name without its case, spacing and punctuation, which is how names are compared.
pub fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The name of a column, or a path such as `position.speed` or `readings[0].value`.
#[derive(Clone, Deserialize)]
#[serde(from = "String")]
pub struct Source {
    name: String,
    /// The [`key`] of the whole name.
    pub key: String,
    /// The [`key`] of each step of the path.
    pub steps: Vec<String>,
}

impl From<String> for Source {
    fn from(name: String) -> Self {
        let steps = name.split(['.', '[']).map(key).filter(|step| !step.is_empty()).collect();
        Self { key: key(&name), steps, name }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Source {
    /// Finds it in a JSON document. A member whose own name has dots comes before a path.
    pub fn find<'a>(&self, document: &'a Value) -> Option<&'a Value> {
        document.get(&self.name).or_else(|| follow(document, &self.steps))
    }

    /// Finds it in a cell that holds JSON, and whose column is the path's first step.
    pub fn find_in_cell(&self, cell: &str) -> Option<String> {
        let document = serde_json::from_str(cell).ok()?;
        Some(text_of(follow(&document, self.steps.get(1..)?)?).into_owned())
    }
}

fn follow<'a>(document: &'a Value, steps: &[String]) -> Option<&'a Value> {
    steps.iter().try_fold(document, |value, step| match value {
        Value::Array(items) => items.get(step.parse::<usize>().ok()?),
        Value::Object(members) => members
            .get(step)
            .or_else(|| Some(members.iter().find(|(name, _)| key(name) == *step)?.1)),
        _ => None,
    })
}

/// Gives a string without its quotes, null as nothing, and any other value as JSON.
pub fn text_of(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.into(),
        Value::Null => "".into(),
        other => other.to_string().into(),
    }
}

/// One source, or a list of which the first with a value counts.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Alternatives(pub Vec<Source>);

impl TryFrom<toml::Value> for Alternatives {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let one = |value| match value {
            toml::Value::String(name) => Ok(Source::from(name)),
            other => Err(format!("{other} is not the name of a column: put it in quotes")),
        };
        match value {
            toml::Value::Array(names) => names.into_iter().map(one).collect(),
            name => one(name).map(|source| vec![source]),
        }
        .map(Self)
    }
}

impl fmt::Display for Alternatives {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<String> = self.0.iter().map(|source| format!("{:?}", source.name)).collect();
        f.write_str(&names.join(" or "))
    }
}
