//! `milepost feed`, and the flags of `serve` for agencies' feeds.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;

use crate::feed::{self, FeedSettings, format};

#[derive(clap::Args)]
#[command(next_help_heading = "Feeds")]
pub struct FeedArgs {
    /// Poll Waze, WZDx, Open511 or DATEX II at a URL or in a file; NAME+MAPPING=URL reads other JSON
    // A URL may hold commas, so the values of the variable are lines.
    #[arg(
        long,
        env = "MILEPOST_FEED",
        hide_env_values = true,
        value_name = "NAME=URL",
        value_delimiter = '\n'
    )]
    feed: Vec<String>,
    /// The pause between two polls of a feed
    #[arg(long, env = "MILEPOST_FEED_EVERY", value_name = "TIME", default_value = "1m", value_parser = humantime::parse_duration)]
    feed_every: Duration,
    /// A TOML file with each feed's key or headers
    #[arg(long, env = "MILEPOST_FEED_KEYS", value_name = "FILE")]
    feed_keys: Option<PathBuf>,
    /// The largest feed, unpacked and with all of its pages
    #[arg(long, env = "MILEPOST_FEED_MAX_SIZE", value_name = "SIZE", default_value = "64MB")]
    feed_max_size: ByteSize,
    /// A PEM authority that has signed the certificates of the feeds [default: the system's]
    #[arg(long, env = "MILEPOST_FEED_CA", value_name = "FILE")]
    feed_ca: Option<PathBuf>,
}

impl FeedArgs {
    pub fn into_settings(self) -> FeedSettings {
        FeedSettings {
            feeds: self.feed,
            every: self.feed_every,
            keys: self.feed_keys,
            max_bytes: self.feed_max_size.0,
            ca: self.feed_ca,
        }
    }
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print each item of a saved feed as a line of JSON, ended ones too
    Read {
        /// Waze, WZDx, Open511 or DATEX II, gzipped or not
        file: PathBuf,
        /// Read other JSON through this mapping
        #[arg(long, value_name = "FILE")]
        mapping: Option<String>,
        /// The largest feed, unpacked
        #[arg(long, value_name = "SIZE", default_value = "64MB")]
        feed_max_size: ByteSize,
    },
}

pub fn run(Command::Read { file, mapping, feed_max_size }: &Command) -> Result<()> {
    let mapping = mapping.as_deref().map(format::open_mapping).transpose()?;
    let read =
        || format::read(&feed::unpack(File::open(file)?, feed_max_size.0)?, mapping.as_deref());
    let listing = read().with_context(|| format!("cannot read {}", file.display()))?;
    let mut out = BufWriter::new(io::stdout().lock());
    for item in listing.items.values() {
        writeln!(out, "{}", serde_json::to_string(item)?)?;
    }
    out.flush()?;
    for unreadable in &listing.unreadable {
        tracing::warn!("cannot read {unreadable}");
    }
    if listing.next_page.is_some() {
        tracing::warn!(
            "this is one page of several, which `serve --feed` fetches from the feed's URL"
        );
    }
    ensure!(
        listing.unreadable.is_empty() || !listing.items.is_empty(),
        "{} has no item that can be read",
        file.display()
    );
    Ok(())
}
