//! Query parameters.

use std::{collections::HashMap, fmt::Display};

use clap::ValueEnum;

use crate::{
    event::{
        Name, RecordKind, RecordMeta, Seq, Severity, State, StoredRecord, ValidationError, value,
    },
    monitor::Subject,
};

pub const MAX_PAGE: usize = 1000;
/// An explanation takes milliseconds.
pub const MAX_EXPLAINED: usize = 100;

pub struct Query(pub HashMap<String, String>);

impl Query {
    /// An empty parameter counts as absent.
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
        let subject = self.get("kind", |text| {
            Subject::from_str(text, true).map_err(|_| "is not incident or rain")
        })?;
        Ok(subject.unwrap_or(Subject::Incident))
    }

    /// The kind of record that holds the subject's predictions.
    pub fn kind(&self) -> Result<RecordKind, ValidationError> {
        Ok(if self.subject()? == Subject::Rain { RecordKind::Rain } else { RecordKind::Prediction })
    }

    /// False if it is absent.
    pub fn flag(&self, name: &'static str) -> Result<bool, ValidationError> {
        Ok(self.get(name, |text| value::flag(text).ok_or("is not true or false"))?.unwrap_or(false))
    }

    pub fn after(&self) -> Result<Option<Seq>, ValidationError> {
        self.get("after", seq)
    }

    /// A higher limit is lowered to the most.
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
        if let RecordMeta::Rain { device, .. } = &record.about {
            return self.station.as_ref().is_none_or(|station| station == device);
        }
        let RecordMeta::Prediction { state, severity, .. } = record.about else { return true };
        // As in topics, xx stands for an unknown state.
        let is_state =
            |wanted: &State| state.map_or(wanted.as_str() == "XX", |state| state == *wanted);
        self.states.as_ref().is_none_or(|states| states.iter().any(is_state))
            && Some(severity) >= self.min_severity
    }
}
