//! Query parameters.

use std::{collections::HashMap, fmt::Display};

use super::openapi::Parameter;
use crate::{
    event::{Name, Record, RecordKind, Seq, Severity, State, StoredRecord, ValidationError, value},
    monitor::Subject,
};

pub const MAX_PAGE: usize = 1000;
/// An explanation takes milliseconds.
pub const MAX_EXPLAINED: usize = 100;

pub const AFTER: Parameter = Parameter::integer("after").about("Start after this seq");
pub const BEFORE: Parameter = Parameter::integer("before").about("End before this seq");
pub const LIMIT: Parameter = Parameter::integer("limit");
pub const KIND: Parameter = Parameter::one_of("kind", &["incident", "rain", "injury"]);
pub const EXPLAIN: Parameter =
    Parameter::boolean("explain").about("Add the reasons for each score");
pub const STATE: Parameter = Parameter::text("state").about("Codes, separated by commas");
pub const DEVICE: Parameter =
    Parameter::text("device").about("The sender. As a filter, it applies to rain estimates only");
pub const MIN_SEVERITY: Parameter = Parameter::integer("min_severity");
/// What [`Query::any_kind`] reads.
pub const ANY_KIND: Parameter =
    Parameter::one_of("kind", &["incident", "rain", "injury", "outcome", "item", "alert"]);
/// The parameters that [`Query::selection`] reads.
pub const SELECTION: &[Parameter] = &[STATE, MIN_SEVERITY, DEVICE];

/// The parameters of a request, by name.
pub struct Query(pub HashMap<String, String>);

impl Query {
    /// Reads one parameter with `parse`. An empty one counts as absent.
    pub fn get<T, E: Display>(
        &self,
        name: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, ValidationError> {
        let text = self.0.get(name).map(|text| text.trim()).filter(|text| !text.is_empty());
        text.map(|text| {
            parse(text).map_err(|problem| ValidationError::of_value(name, text, problem))
        })
        .transpose()
    }

    pub fn subject(&self) -> Result<Subject, ValidationError> {
        let subject =
            self.get("kind", |text| text.parse().map_err(|_| "is not incident, rain or injury"))?;
        Ok(subject.unwrap_or(Subject::Incident))
    }

    /// The kind of record that holds the subject's predictions.
    pub fn kind(&self) -> Result<RecordKind, ValidationError> {
        Ok(if self.subject()? == Subject::Rain { RecordKind::Rain } else { RecordKind::Prediction })
    }

    /// The kind of record that a feed is for, which need not be a prediction.
    pub fn any_kind(&self) -> Result<RecordKind, ValidationError> {
        let mut others = [RecordKind::Outcome, RecordKind::Item, RecordKind::Alert].into_iter();
        others
            .find(|kind| self.0.get("kind").is_some_and(|it| it == kind.name()))
            .map_or_else(|| self.kind(), Ok)
    }

    /// Reads a parameter that is true or false. It is false if it is absent.
    pub fn flag(&self, name: &'static str) -> Result<bool, ValidationError> {
        Ok(self.get(name, |text| value::flag(text).ok_or("is not true or false"))?.unwrap_or(false))
    }

    pub fn after(&self) -> Result<Option<Seq>, ValidationError> {
        self.get("after", seq)
    }

    /// Reads `limit`, and lowers it to `most` if it is higher.
    pub fn limit_up_to(&self, default: usize, most: usize) -> Result<usize, ValidationError> {
        let limit = self.get("limit", |text| {
            text.parse().ok().filter(|&limit| limit > 0).ok_or("is not a whole number from 1")
        })?;
        Ok(limit.unwrap_or(default).min(most))
    }

    pub fn selection(&self) -> Result<Selection, ValidationError> {
        let states = |text: &str| text.split(',').map(|state| state.trim().parse()).collect();
        Ok(Selection {
            states: self.get::<_, &str>("state", states)?,
            min_severity: self.get("min_severity", str::parse)?,
            station: self.get("device", str::parse)?,
        })
    }
}

pub fn seq(text: &str) -> Result<Seq, &'static str> {
    text.parse().map(Seq).map_err(|_| "is not a seq")
}

/// Which predictions a client wants.
#[derive(Default)]
pub struct Selection {
    states: Option<Vec<State>>,
    min_severity: Option<Severity>,
    station: Option<Name>,
}

impl Selection {
    pub fn wants(&self, record: &StoredRecord) -> bool {
        if let Record::Rain(estimate) = &record.record {
            return self.station.as_ref().is_none_or(|station| *station == estimate.device);
        }
        let prediction = match &record.record {
            Record::Outcome(outcome) => &outcome.prediction,
            Record::Alert(alert) => &alert.prediction,
            _ => record,
        };
        prediction.record.meta().is_none_or(|meta| self.passes(meta.state, meta.predicted_severity))
    }

    pub fn has_min_severity(&self) -> bool {
        self.min_severity.is_some()
    }

    pub fn passes(&self, state: Option<State>, severity: Option<Severity>) -> bool {
        // As in topics, xx stands for an unknown state.
        let is_state =
            |wanted: &State| state.map_or(wanted.as_str() == "XX", |state| state == *wanted);
        self.states.as_ref().is_none_or(|states| states.iter().any(is_state))
            && severity >= self.min_severity
    }
}
