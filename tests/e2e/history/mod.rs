//! Import, analyses and export.

mod against_duckdb;
mod agencies;
mod cleaning;
mod export;
mod geography;
mod mappings;
mod misreading;
mod reading;
mod replacing;
mod service;
mod switrs;

use std::{collections::HashMap, fs, path::Path, process::Command};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

/// A folder for files, with a data folder in it. Commands run there.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    fn accidents(&self, name: &str, numbers: std::ops::Range<u64>) -> String {
        write_accidents(Path::new(&self.path(name)), numbers);
        self.path(name)
    }

    /// A workbook, database or zip of the named files.
    fn convert(&self, name: &str, tables: &[(&str, &str)]) -> String {
        let tables = tables.iter().map(|(name, path)| format!("{name}={path}"));
        succeeds(python(&["convert.py", &self.path(name)]).args(tables));
        self.path(name)
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = milepost(args);
        command.current_dir(&self.0);
        command
    }

    #[track_caller]
    fn import(&self, args: &[&str]) -> Value {
        json_of(self.command(&["import", "--json"]).args(args))
    }

    #[track_caller]
    fn report(&self, args: &[&str]) -> Value {
        json_of(self.command(&["report", "--json"]).args(args))
    }

    /// The message of an import that must fail.
    #[track_caller]
    fn refusal(&self, args: &[&str]) -> String {
        fails(self.command(&["import"]).args(args))
    }

    /// Some columns of an export, with each row's cells joined by `|`.
    #[track_caller]
    fn cells(&self, args: &[&str], columns: &[&str]) -> Vec<String> {
        let joined = |row: &Value| {
            Vec::from_iter(columns.iter().map(|name| row[name].as_str().unwrap())).join("|")
        };
        rows(&self.export(args)).iter().map(joined).collect()
    }

    /// The CSV text of an export.
    #[track_caller]
    fn export(&self, args: &[&str]) -> String {
        succeeds(self.command(&["export", "--out", "export.csv"]).args(args));
        fs::read_to_string(self.path("export.csv")).unwrap()
    }

    fn serve(&self) -> Service {
        Service::start(&["--data-dir", &self.path("milepost-data")])
    }
}

/// Read, imported, duplicates and rejected.
fn counts(report: &Value) -> [u64; 4] {
    ["read", "imported", "duplicates", "rejected"].map(|name| report[name].as_u64().unwrap())
}

fn rows(csv: &str) -> Vec<Value> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    reader.deserialize::<HashMap<String, String>>().map(|row| json!(row.unwrap())).collect()
}

/// The row of a table that has this value.
#[track_caller]
fn find<'a>(table: &'a Value, key: &str, value: impl Into<Value>) -> &'a Value {
    let value = value.into();
    let found = table.as_array().unwrap().iter().find(|row| row[key] == value);
    found.unwrap_or_else(|| panic!("no {key} is {value} in {table:#}"))
}
