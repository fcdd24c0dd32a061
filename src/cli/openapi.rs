//! `milepost openapi`.

use std::io::Write;

use anyhow::Result;

use crate::web;

/// Prints the OpenAPI description of the HTTP API, as indented JSON.
pub fn run() -> Result<()> {
    let json = serde_json::to_string_pretty(&web::openapi::description())?;
    Ok(writeln!(std::io::stdout(), "{json}")?)
}
