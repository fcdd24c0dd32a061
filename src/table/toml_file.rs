use std::{fs, path::Path};

use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;

use crate::mapping::parse_toml;

/// Reads a file of settings.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    parse_toml(&text).map_err(|error| anyhow!("{}, {error}", path.display()))
}
