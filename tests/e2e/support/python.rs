//! Runs the Python libraries that the tests compare Milepost with.

use std::{
    io::{Seek, Write},
    path::Path,
    process::Command,
};

use serde_json::{Value, json};

use super::json_of;

/// A command that runs the Python that `test.sh` has installed, in `tests/python`.
pub fn python(args: &[&str]) -> Command {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("python/bin/python");
    assert!(program.exists(), "there is no {}; ./test.sh installs it", program.display());
    let mut command = Command::new(program);
    command.args(args).current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/python"));
    command
}

/// Runs SQL in DuckDB, and returns the rows and the seconds of each statement.
pub fn duckdb_timed(statements: &[String]) -> Vec<(Value, f64)> {
    let mut input = tempfile::tempfile().unwrap();
    write!(input, "{}", json!(statements)).unwrap();
    input.rewind().unwrap();
    let mut results = json_of(python(&["sql.py"]).stdin(input));
    let result = |result: &mut Value| (result["rows"].take(), result["seconds"].as_f64().unwrap());
    results.as_array_mut().unwrap().iter_mut().map(result).collect()
}

/// Runs SQL in DuckDB, and returns the rows of its last statement.
pub fn duckdb(sql: impl ToString) -> Value {
    duckdb_timed(&[sql.to_string()]).remove(0).0
}
