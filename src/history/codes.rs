//! Gives each distinct value of a column a small number, so that counting by it is indexing.

use std::fmt;

use anyhow::{Result, bail};
use arrow_array::{
    Array, ArrayRef,
    cast::AsArray,
    types::{Date32Type, Float64Type, Int32Type},
};
use arrow_schema::DataType;
use foldhash::HashMap;

use crate::event::Severity;

/// Dates are days since 1970, and those of history are from 1900 to 9998.
const FIRST_DAY: i32 = -25_567;
const MAX_CODE: u32 = 3_000_000;

/// A value to group or filter by. A date is its day number.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(untagged)]
pub enum Key {
    Unknown,
    Flag(bool),
    Number(i32),
    Text(String),
}

impl Key {
    pub fn number(&self) -> Option<i32> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub fn text(&self) -> Option<String> {
        if let Self::Text(text) = self { Some(text.clone()) } else { None }
    }
}

/// A severity is stored as its number on a numbered scale, and else as its label.
impl From<Severity> for Key {
    fn from(severity: Severity) -> Self {
        if severity.scale().is_numbered() {
            Self::Number(severity.index() as i32 + 1)
        } else {
            severity.label().into()
        }
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown => f.write_str("unknown"),
            Self::Flag(flag) => flag.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

#[derive(Default)]
enum Kind {
    #[default]
    Text,
    Flag,
    /// The number whose code is 1.
    Number(i32),
}

/// For one column. Code 0 is a missing value.
#[derive(Default)]
pub struct Encoder {
    kind: Kind,
    /// Of the batch that was read last.
    pub codes: Vec<u32>,
    texts: Vec<String>,
    by_text: HashMap<String, u32>,
    /// The dictionary that was known last, and the codes of its entries.
    dictionary: Option<(ArrayRef, Vec<u32>)>,
}

impl Encoder {
    /// A column that is not there has no values.
    pub fn read(&mut self, column: Option<&ArrayRef>, rows: usize) -> Result<()> {
        self.codes.clear();
        let Some(column) = column else {
            self.codes.resize(rows, 0);
            return Ok(());
        };
        match column.data_type() {
            DataType::Int32 => self.read_numbers(column.as_primitive::<Int32Type>().values(), 0),
            DataType::Date32 => {
                self.read_numbers(column.as_primitive::<Date32Type>().values(), FIRST_DAY)
            }
            DataType::Boolean => {
                self.kind = Kind::Flag;
                self.codes.resize(rows, 1);
                column.as_boolean().values().set_indices().for_each(|row| self.codes[row] = 2);
            }
            DataType::Utf8 => self.codes = self.intern(column),
            DataType::Dictionary(..) => {
                let column = column.as_dictionary::<Int32Type>();
                let entries = column.values();
                let known = self
                    .dictionary
                    .take()
                    .filter(|(known, _)| known.to_data().ptr_eq(&entries.to_data()));
                let (entries, codes) =
                    known.unwrap_or_else(|| (entries.clone(), self.intern(entries)));
                let code = |entry: &i32| codes.get(*entry as usize).copied().unwrap_or(0);
                self.codes.extend(column.keys().values().iter().map(code));
                self.dictionary = Some((entries, codes));
            }
            other => bail!("a file of history has a column of the type {other}"),
        }
        missing_rows(column, |row| self.codes[row] = 0);
        Ok(())
    }

    fn read_numbers(&mut self, numbers: &[i32], first: i32) {
        self.kind = Kind::Number(first);
        let code = |number: &i32| number.wrapping_sub(first).wrapping_add(1) as u32;
        self.codes
            .extend(numbers.iter().map(code).map(|code| if code <= MAX_CODE { code } else { 0 }));
    }

    fn intern(&mut self, texts: &ArrayRef) -> Vec<u32> {
        let code = |text: Option<&str>| {
            let Some(text) = text else { return 0 };
            self.by_text.get(text).copied().unwrap_or_else(|| {
                self.texts.push(text.to_owned());
                self.by_text.insert(text.to_owned(), self.texts.len() as u32);
                self.texts.len() as u32
            })
        };
        texts.as_string::<i32>().iter().map(code).collect()
    }

    /// Every code of the batch that was read last is below this.
    pub fn bound(&self) -> u32 {
        match self.kind {
            Kind::Text => self.texts.len() as u32 + 1,
            Kind::Flag => 3,
            // Codes are small, and every processor has a vector instruction for this, unlike for the greatest.
            Kind::Number(_) => {
                (self.codes.iter().fold(0, |bits, code| bits | code) + 1).min(MAX_CODE + 1)
            }
        }
    }

    pub fn key(&self, code: u32) -> Key {
        match (code.checked_sub(1), &self.kind) {
            (None, _) => Key::Unknown,
            (Some(index), Kind::Text) => Key::Text(self.texts[index as usize].clone()),
            (Some(index), Kind::Flag) => Key::Flag(index == 1),
            (Some(index), Kind::Number(first)) => Key::Number(first + index as i32),
        }
    }
}

fn missing_rows(column: &ArrayRef, visit: impl FnMut(usize)) {
    if let Some(present) = column.nulls().filter(|nulls| nulls.null_count() > 0) {
        (!present.inner()).set_indices().for_each(visit);
    }
}

/// A column of numbers, with NaN for each missing one.
pub fn numbers(column: &ArrayRef, into: &mut Vec<f64>) -> Result<()> {
    into.clear();
    match column.data_type() {
        DataType::Float64 => into.extend_from_slice(column.as_primitive::<Float64Type>().values()),
        DataType::Int32 => {
            into.extend(column.as_primitive::<Int32Type>().values().iter().map(|&n| f64::from(n)))
        }
        other => bail!("a file of history has {other} in place of numbers"),
    }
    missing_rows(column, |row| into[row] = f64::NAN);
    Ok(())
}
