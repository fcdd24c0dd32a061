//! An `[[alert]]` of the config: which predictions it is for, and where they go.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use jiff::SignedDuration;
use serde::Deserialize;

use super::{condition::Condition, webhook::Hook};
use crate::{
    event::{Name, StoredRecord},
    table::read_toml,
    transport::{filter, topics},
};

/// An incident that is older than this when it arrives is a replay. One that is ongoing may be a day old.
const NEWS_FOR: SignedDuration = SignedDuration::from_hours(1);
const ONGOING_NEWS_FOR: SignedDuration = SignedDuration::from_hours(24);
const DEFAULT_LIMIT: usize = 60;
const MAX_TOPIC_BYTES: usize = 256;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    name: String,
    when: String,
    area: Option<[f64; 4]>,
    webhook: Option<String>,
    secret_file: Option<PathBuf>,
    ca: Option<PathBuf>,
    topic: Option<String>,
    limit: Option<usize>,
    per: Option<String>,
    #[serde(default)]
    simulated: bool,
    #[serde(default)]
    replayed: bool,
}

/// A rule that has been checked.
pub struct Rule {
    pub name: Name,
    condition: Condition,
    /// The south, west, north and east.
    area: Option<[f64; 4]>,
    pub(super) hook: Option<Hook>,
    pub(super) topic: String,
    /// At most `limit` alerts fire in any time of `per`.
    pub(super) limit: usize,
    pub(super) per: SignedDuration,
    takes_simulated: bool,
    takes_replayed: bool,
}

/// What a rule makes of one prediction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Match,
    NoMatch,
    /// The prediction lacks a field that the condition needs.
    Undecided,
    /// It would match if the rule asked for such events.
    Simulated,
    Replayed,
}

impl Rule {
    /// Reads and checks the rules of a config file.
    pub fn read_all(path: &Path) -> Result<Vec<Self>> {
        let tables = match read_toml::<toml::Table>(path)?.remove("alert") {
            None => Vec::new(),
            Some(toml::Value::Array(tables)) => tables,
            Some(_) => anyhow::bail!("{}: write [[alert]], with two brackets", path.display()),
        };
        let mut rules: Vec<Self> = Vec::new();
        for (number, table) in (1..).zip(tables) {
            let name = table
                .get("name")
                .and_then(toml::Value::as_str)
                .map_or(number.to_string(), |it| format!("{it:?}"));
            let table = table.try_into().map_err(|error: toml::de::Error| {
                anyhow!("{}", error.to_string().trim().replace('\n', " "))
            });
            let rule = table
                .and_then(Self::new)
                .with_context(|| format!("{}: the alert {name}", path.display()))?;
            ensure!(
                rules.iter().all(|it| it.name != rule.name),
                "{}: two alerts are named {name}",
                path.display()
            );
            rules.push(rule);
        }
        Ok(rules)
    }

    fn new(table: Table) -> Result<Self> {
        let name: Name = table.name.parse().map_err(|problem| anyhow!("its name {problem}"))?;
        let condition =
            Condition::new(&table.when).with_context(|| format!("when = {:?}", table.when))?;
        let is_box = |[south, west, north, east]: [f64; 4]| {
            -90.0 <= south
                && south < north
                && north <= 90.0
                && -180.0 <= west
                && west < east
                && east <= 180.0
        };
        ensure!(
            table.area.is_none_or(is_box),
            "its area is not [south, west, north, east] in degrees"
        );
        ensure!(table.webhook.is_some() || table.topic.is_some(), "it needs a webhook or a topic");
        ensure!(
            table.webhook.is_some() || table.secret_file.is_none(),
            "its secret_file needs a webhook"
        );
        let hook = table
            .webhook
            .map(|url| Hook::new(&url, table.secret_file.as_deref(), table.ca.as_deref()));
        let topic = table.topic.unwrap_or_else(|| format!("{}{name}", topics::ALERT));
        ensure!(
            filter::is_filter(&topic)
                && !topic.contains(['+', '#'])
                && !topic.starts_with('$')
                && topic.len() <= MAX_TOPIC_BYTES,
            "its topic {topic:?} is not one that can be published to"
        );
        ensure!(
            !topics::is_reserved(&topic),
            "its topic {topic:?} is one of Milepost's own: use {}{name}",
            topics::ALERT
        );
        let limit = table.limit.unwrap_or(DEFAULT_LIMIT);
        ensure!((1..=100_000).contains(&limit), "its limit is not from 1 to 100,000");
        let per = table
            .per
            .map_or(Ok(Duration::from_secs(60)), |it| humantime::parse_duration(&it))
            .context("per")?;
        ensure!(per <= Duration::from_secs(86_400), "its per is over a day");
        Ok(Self {
            name,
            condition,
            area: table.area,
            hook: hook.transpose()?,
            topic,
            limit,
            per: per.try_into()?,
            takes_simulated: table.simulated,
            takes_replayed: table.replayed,
        })
    }

    pub fn judge(&self, stored: &StoredRecord) -> Verdict {
        let Some(meta) = stored.record.meta().filter(|meta| !meta.cleared) else {
            return Verdict::NoMatch;
        };
        let is_inside = |[south, west, north, east]: [f64; 4]| {
            meta.position.is_some_and(|it| {
                (south..=north).contains(&it.latitude()) && (west..=east).contains(&it.longitude())
            })
        };
        if !self.area.is_none_or(is_inside) {
            return Verdict::NoMatch;
        }
        let age = meta
            .received_at
            .zip(meta.happened_at)
            .map(|(received, at)| received.duration_since(at));
        let is_news =
            age.is_some_and(|age| age <= if meta.ongoing { ONGOING_NEWS_FOR } else { NEWS_FOR });
        match self.condition.holds(stored.text()) {
            None => Verdict::Undecided,
            Some(false) => Verdict::NoMatch,
            Some(true) if meta.simulated && !self.takes_simulated => Verdict::Simulated,
            Some(true) if !is_news && !self.takes_replayed => Verdict::Replayed,
            Some(true) => Verdict::Match,
        }
    }
}
