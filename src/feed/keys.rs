//! The secrets that feeds ask for, from a file of their own.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde::Deserialize;

use crate::table::read_toml;

/// The secrets of one feed.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    /// What stands for `{key}` in the feed's URL.
    pub key: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
}

/// Reads the file, which has a table for each feed.
pub fn read(path: &Path) -> Result<BTreeMap<String, Keys>> {
    // An error of the second step would quote the value, so it is not passed on.
    let tables: BTreeMap<String, toml::Value> = read_toml(path)?;
    let read = |(number, (name, table)): (usize, (String, toml::Value))| {
        let problem = || {
            format!(
                "{}: each feed needs a [table] with a key or headers, and entry {number} is none",
                path.display()
            )
        };
        Ok((name, table.try_into().ok().with_context(problem)?))
    };
    (1..).zip(tables).map(read).collect()
}

impl Keys {
    pub fn headers(&self) -> Result<HeaderMap> {
        let header = |(name, value): (&String, &String)| {
            let mut value = HeaderValue::from_str(value).ok()?;
            value.set_sensitive(true);
            Some((HeaderName::try_from(name).ok()?, value))
        };
        let headers: Option<HeaderMap> = self.headers.iter().map(header).collect();
        headers.context("a header in --feed-keys has a character that HTTP does not allow")
    }
}
