//! Mappings. A mapping is a TOML file that says how another system's columns or JSON become
//! Milepost's own fields. It rewrites one row or payload at a time, and the usual readers take it from
//! there.

pub mod built_in;
mod compose;
pub mod injury;
pub mod payload;
pub mod point;
mod projection;
mod rule;
mod section;
mod source;
#[cfg(test)]
mod tests;
mod units;
mod zone;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, de::DeserializeOwned};

pub use compose::PARTS;
pub use projection::Projection;
pub use section::Section;
use section::Values;
pub use source::{Lookup, Source, key, text_of};
pub use zone::Zone;

use crate::event::{Scale, time::DateOrder};
use injury::Victims;
use rule::{Code, Derivation};
use section::{FieldRules, Skip};
use source::Alternatives;

/// A mapping, as its file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mapping {
    /// The data set that files go into. It is the name of the mapping's file, unless that gives one.
    #[serde(default)]
    pub name: String,
    /// The kind of input that a payload is, for `milepost mapping try`.
    pub kind: Option<String>,
    scale: Option<Scale>,
    pub crs: Option<Projection>,
    /// The south, west, north and east that every position must lie within.
    area: Option<[f64; 4]>,
    pub time_zone: Option<Zone>,
    pub date_order: Option<DateOrder>,
    pub table: Option<String>,
    /// Where a JSON document has its rows.
    pub list: Option<Source>,
    #[serde(default)]
    pub rows: RowKind,
    /// The codes that mean "no value" in every column.
    #[serde(default)]
    missing: Vec<Code>,
    /// Columns that are left out on purpose.
    #[serde(default)]
    pub ignore: Vec<Source>,
    /// Objects of a payload whose members have our own names.
    #[serde(default)]
    own_fields: Vec<Source>,
    pub join: Option<Join>,
    pub victims: Option<Section>,

    #[serde(default)]
    recognise: Vec<Alternatives>,
    skip: Option<Skip>,
    #[serde(default)]
    fields: FieldRules,

    /// The rules for a table of crashes, or for a payload. They are made of the three keys above.
    #[serde(skip)]
    pub main: Section,
    #[serde(skip)]
    pub text: String,
    #[serde(skip)]
    pub is_built_in: bool,
}

/// What one row of the main file is.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RowKind {
    #[default]
    Crashes,
    /// The rows with one id are folded into one crash.
    Victims,
}

/// A second file with more columns for each crash.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Join {
    pub file: PathBuf,
    /// The column that both files have.
    pub key: Alternatives,
}

/// Reads TOML. An error gives the line's number but not its text, which may hold a secret.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let line = error.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
        anyhow!("line {line}: {}", error.message())
    })
}

impl Mapping {
    /// Finds a built-in mapping by its name, or else reads a file.
    pub fn open(name: &str) -> Result<Arc<Self>> {
        if let Some(mapping) = built_in::named(name) {
            return Ok(mapping.clone());
        }
        let bytes = fs::read(name).with_context(|| {
            format!("{name} is neither a readable file nor one of {}", built_in::names().join(", "))
        })?;
        let stem = Path::new(name).file_stem().unwrap_or_default().to_string_lossy();
        let mapping = Self::parse(&stem, &encoding_rs::UTF_8.decode(&bytes).0);
        mapping.map(Arc::new).with_context(|| format!("the mapping {name} cannot be used"))
    }

    /// Reads a mapping from its text. It gets `name` unless it has its own.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let mut mapping: Self = parse_toml(text)?;
        if mapping.name.is_empty() {
            mapping.name = name.to_owned();
        }
        mapping.text = text.to_owned();
        mapping.main = Section {
            file: None,
            recognise: std::mem::take(&mut mapping.recognise),
            skip: mapping.skip.take(),
            fields: std::mem::take(&mut mapping.fields),
        };
        mapping.check()?;
        Ok(mapping)
    }

    fn check(&self) -> Result<()> {
        let has = |field| self.main.has(field);
        ensure!(
            !self.main.fields.0.is_empty() || !self.own_fields.is_empty(),
            "it has no [fields]"
        );
        ensure!(has("x") == has("y"), "x and y go together");
        ensure!(
            !has("x") || self.crs.is_some(),
            "x and y need the coordinate system: add crs with its EPSG code, above [fields]"
        );
        ensure!(
            !has("day") || (has("year") && has("month")),
            "day needs year and month; a weekday is day_of_week"
        );
        let needs_victims = self.rows == RowKind::Victims || self.takes_severity_from_victims();
        match &self.victims {
            None if needs_victims => bail!("it needs [victims.fields], to read the victims"),
            Some(victims) => ensure!(
                victims.has("case_id") && has("id"),
                "victims are joined to crashes by case_id in [victims.fields] and id in [fields]"
            ),
            None => {}
        }
        if let Some((stated, shown)) = self.scale.zip(self.scale_of_rule()) {
            ensure!(stated == shown, "its severities are not on the {} scale", stated.name());
        }
        if self.main.derivation() == Some(Derivation::Counts) {
            let has_count = injury::COUNTS.into_iter().any(has);
            ensure!(has_count, "a severity from counts needs killed and injured in [fields]");
        }
        Ok(())
    }

    /// Fails if the main section has a field that `is_known` does not know.
    pub fn check_fields(&self, is_known: impl Fn(&str) -> bool, what: &str) -> Result<()> {
        self.main.check_fields(|name| PARTS.contains(&name) || is_known(name), what)
    }

    /// The scale of its severities, if it says so or its values show it.
    pub fn scale(&self) -> Option<Scale> {
        self.scale.or_else(|| self.scale_of_rule())
    }

    fn scale_of_rule(&self) -> Option<Scale> {
        self.main.rule("severity")?.scale
    }

    pub fn takes_severity_from_victims(&self) -> bool {
        self.main.derivation() == Some(Derivation::Victims)
    }

    /// Gives a row's values under our names. `victims_of` finds the victims of a crash by its id.
    pub fn apply<'a>(
        &self,
        section: &'a Section,
        row: Lookup<'a, '_>,
        victims_of: &dyn Fn(&str) -> Option<Victims>,
    ) -> Values<'a> {
        let mut values = section.read(row, &self.missing);
        compose::position(&mut values, self.crs.as_ref(), self.area);
        compose::date_and_time(&mut values);
        let victims = values.fields.get("id").and_then(victims_of);
        compose::severity(&mut values, section.derivation(), victims);
        values
    }
}
