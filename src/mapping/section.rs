//! The rules for one kind of table: crashes, or their victims.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeSeed, MapAccess, Visitor},
};

use super::{
    Lookup, Source,
    rule::{Code, Derivation, Origin, Rule},
    source::Alternatives,
};
use crate::event::{Fields, ValidationError};

/// A row's values under our names, and the notes on those that were set aside or changed.
#[derive(Default)]
pub struct Values<'a> {
    pub fields: Fields<'a, &'static str>,
    pub notes: Vec<ValidationError>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Section {
    /// The file that has the victims, if the command does not name it.
    pub file: Option<PathBuf>,
    /// The columns that identify the layout.
    #[serde(default)]
    pub(super) recognise: Vec<Alternatives>,
    pub(super) skip: Option<Skip>,
    pub(super) fields: FieldRules,
}

/// The rows that are left out.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Skip {
    column: Alternatives,
    #[serde(default)]
    values: Vec<Code>,
    /// If it is given, every other value is left out.
    except: Option<Vec<Code>>,
}

impl Section {
    pub(super) fn rule(&self, field: &str) -> Option<&Rule> {
        self.fields.0.iter().find(|rule| rule.field == field)
    }

    pub fn has(&self, field: &str) -> bool {
        self.rule(field).is_some()
    }

    pub(super) fn derivation(&self) -> Option<Derivation> {
        match self.rule("severity")?.origin {
            Origin::Derived(derivation) => Some(derivation),
            _ => None,
        }
    }

    /// Whether the rule for the severity says what each level means.
    pub fn states_severity(&self) -> bool {
        self.rule("severity").is_some_and(|rule| rule.scale.is_some())
    }

    /// Fails if a field is not one that `is_known` knows. `what` names such fields in the error.
    pub fn check_fields(&self, is_known: impl Fn(&str) -> bool, what: &str) -> Result<()> {
        match self.fields.0.iter().find(|rule| !is_known(rule.field)) {
            Some(rule) => bail!(
                "the mapping has the field {:?}, which is not a field of {what}. Our name stands \
                 left of the =, and theirs right of it",
                rule.field
            ),
            None => Ok(()),
        }
    }

    /// Whether a table or payload is of this layout. Without `recognise`, every rule must find its
    /// column.
    pub fn fits(&self, has: impl Fn(&Source) -> bool) -> bool {
        match &self.recognise[..] {
            [] => self.first_lacking(has).is_none(),
            marks => marks.iter().all(|names| names.0.iter().any(&has)),
        }
    }

    /// Names the first column that a rule reads, and that is not there.
    pub fn first_lacking(&self, has: impl Fn(&Source) -> bool) -> Option<String> {
        let rule = self.fields.0.iter().find(|rule| !rule.is_served(&has))?;
        let lacking = rule.sources().iter().filter(|source| !has(source));
        Some(Alternatives(lacking.cloned().collect()).to_string())
    }

    /// Lists the fields that can get a value, each with the sources that it reads.
    pub fn served(
        &self,
        has: impl Fn(&Source) -> bool,
    ) -> impl Iterator<Item = (&'static str, &[Source])> {
        let rules = self.fields.0.iter().filter(move |rule| rule.is_served(&has));
        rules.map(|rule| (rule.field, rule.sources()))
    }

    /// Reads a column as another field, or with `None` not at all. A rule that does so already keeps
    /// its table of values.
    pub fn remap(&mut self, column: &str, field: Option<&str>) {
        let source = Source::from(column.to_owned());
        let reads_it = |rule: &Rule| rule.sources().iter().any(|own| own.key == source.key);
        let rules = &mut self.fields.0;
        if rules.iter().any(|rule| reads_it(rule) && Some(rule.field) == field) {
            return;
        }
        rules.retain(|rule| !reads_it(rule) && Some(rule.field) != field);
        rules.extend(field.and_then(|field| Rule::new(field, column.into()).ok()));
    }

    /// Gives the column that makes the mapping leave a row out, if one does.
    pub fn skips(&self, row: Lookup) -> Option<&Source> {
        let Skip { column, values, except } = self.skip.as_ref()?;
        let (source, code) = column.0.iter().find_map(|it| Some((it, Code::of(&row(it)?))))?;
        let is_other = except.as_ref().is_some_and(|kept| !kept.contains(&code));
        (is_other || values.contains(&code)).then_some(source)
    }

    pub(super) fn read<'a>(&'a self, row: Lookup<'a, '_>, missing: &[Code]) -> Values<'a> {
        let mut values = Values::default();
        for rule in &self.fields.0 {
            match rule.read(row, missing) {
                Ok(Some(text)) => values.fields.add(rule.field, text),
                Ok(None) => {}
                Err(note) => values.notes.push(note),
            }
        }
        values
    }
}

/// The table `[fields]`.
#[derive(Clone, Default)]
pub struct FieldRules(pub Vec<Rule>);

impl<'de> Deserialize<'de> for FieldRules {
    fn deserialize<D: Deserializer<'de>>(toml: D) -> Result<Self, D::Error> {
        toml.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for FieldRules {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a table of fields")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut table: A) -> Result<Self, A::Error> {
        while let Some(field) = table.next_key::<String>()? {
            self.0.push(table.next_value_seed(RuleOf(&field))?);
        }
        Ok(self)
    }
}

/// Reads the rule of one field, so that an error has that rule's line.
struct RuleOf<'a>(&'a str);

impl<'de> DeserializeSeed<'de> for RuleOf<'_> {
    type Value = Rule;

    fn deserialize<D: Deserializer<'de>>(self, toml: D) -> Result<Rule, D::Error> {
        Rule::new(self.0, toml::Value::deserialize(toml)?)
            .map_err(|problem| de::Error::custom(format_args!("{}: {problem}", self.0)))
    }
}
