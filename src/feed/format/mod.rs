//! Reads a feed's text into items. The format is known by the content.

mod datex;
mod mapped;
mod open511;
mod parts;
mod waze;
mod wzdx;
mod xml;

use std::{collections::HashMap, fmt};

use anyhow::{Context, Result, bail};
use indexmap::IndexMap;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, value::RawValue};

pub use mapped::open as open_mapping;

use crate::{
    event::{FeedItem, ItemKind},
    mapping::Mapping,
};

/// What a feed lists.
#[derive(Default)]
pub struct Listing {
    /// By their ids. Of several with one id, the last counts.
    pub items: IndexMap<String, FeedItem>,
    pub unreadable: Vec<Unreadable>,
    /// When the feed says that it was made, and the age at which its format counts as stale.
    pub made_at: Option<Timestamp>,
    pub stale_after: SignedDuration,
    /// Whether it has only changes, or only some items, so that an absent item has not ended.
    pub is_partial: bool,
    /// The link to the next page.
    pub next_page: Option<String>,
}

/// An item that cannot be used.
#[derive(PartialEq)]
pub struct Unreadable {
    /// Empty if it has none.
    pub id: String,
    pub kind: Option<ItemKind>,
    reason: String,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the item {:?}: {:.200}", parts::cut(&self.id, 80), self.reason)
    }
}

impl Listing {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.unreadable.is_empty()
    }

    /// Adds the next page.
    pub fn add(&mut self, page: Self) {
        self.items.extend(page.items);
        self.unreadable.extend(page.unreadable);
        self.made_at = self.made_at.or(page.made_at);
        self.stale_after = page.stale_after;
        self.is_partial |= page.is_partial;
    }

    /// Adds the item that `read` makes from its id, or else notes why it cannot be used.
    fn push(
        &mut self,
        id: Option<&str>,
        kind: Option<ItemKind>,
        read: impl FnOnce(&str) -> Result<FeedItem>,
    ) {
        match id.context("it has no id").and_then(read).and_then(parts::bounded) {
            Ok(item) => _ = self.items.insert(item.id.clone(), item),
            Err(error) => self.unreadable.push(Unreadable {
                id: id.unwrap_or_default().to_owned(),
                kind,
                reason: format!("{error:#}"),
            }),
        }
    }
}

/// The members of a JSON document, each still as text. Its items are parsed one at a time, which
/// takes a fraction of the memory.
struct Document<'a>(HashMap<String, &'a RawValue>);

impl Document<'_> {
    fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Parses a small member. An absent one is null.
    fn get(&self, name: &str) -> Value {
        self.0.get(name).and_then(|raw| serde_json::from_str(raw.get()).ok()).unwrap_or_default()
    }

    fn list(&self, name: &str) -> Result<impl Iterator<Item = Value>> {
        let raw = self.0.get(name).map_or("null", |raw| raw.get());
        let items: Option<Vec<&RawValue>> =
            serde_json::from_str(raw).ok().with_context(|| format!("its {name} are not a list"))?;
        Ok(items
            .into_iter()
            .flatten()
            .map(|raw| serde_json::from_str(raw.get()).unwrap_or_default()))
    }
}

/// Reads one page of a feed.
pub fn read(text: &str, mapping: Option<&Mapping>) -> Result<Listing> {
    const UNKNOWN: &str =
        "it is not Waze, WZDx or Open511 in JSON, nor DATEX II in XML. Other JSON needs a mapping";
    let damaged = "it is cut, or is no valid JSON";
    let text = text.trim_start();
    match (text.as_bytes().first(), mapping) {
        (None, _) => bail!("it is empty"),
        (_, Some(mapping)) => {
            return mapped::read(&serde_json::from_str(text).context(damaged)?, mapping);
        }
        (Some(b'<'), _) => return datex::read(text)?.context(UNKNOWN),
        (Some(b'{'), _) => {}
        _ => bail!(UNKNOWN),
    }
    let document = Document(serde_json::from_str(text).context(damaged)?);
    [waze::read, open511::read, wzdx::read]
        .into_iter()
        .find_map(|read| read(&document).transpose())
        .context(UNKNOWN)?
}
