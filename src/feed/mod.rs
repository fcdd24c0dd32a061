//! Agencies' feeds of accidents, work zones and closures.
//!
//! - `source` fetches a feed's pages, with the secrets of `keys`.
//! - `format` reads a page into items.
//! - `changes` compares those with what the node has stored, and `poller` does all this in turns.

mod changes;
pub mod format;
mod keys;
mod poller;
mod source;

pub use poller::{FeedSettings, Feeds};
pub use source::unpack;
