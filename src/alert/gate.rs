//! Lets each accident through once, and no more of them than a rule's rate limit allows.

use std::{collections::VecDeque, sync::Arc};

use jiff::{SignedDuration, Timestamp};

use super::{Rule, text};
use crate::{
    event::{Name, Position, Seq, Site, StoredRecord},
    vehicle::Report,
};

/// So many matching reports are remembered, to recognise further ones of the same accident.
pub const REMEMBERED: usize = 10_000;
/// A summary names the places of this many of the incidents that it is for.
const NAMED_IN_SUMMARY: usize = 3;

/// What the gate has done with a matching prediction.
pub enum Passage {
    /// An alert is due, with this text.
    Fire(String),
    /// Its accident has had an alert, or is among those that are held back.
    Known,
    HeldBack,
}

/// The alert for the incidents that the rate limit has held back.
pub struct Summary {
    pub text: String,
    pub count: u64,
    pub last: Arc<StoredRecord>,
}

struct Held {
    first: Seq,
    count: u64,
    places: Vec<String>,
    last: Arc<StoredRecord>,
}

/// What is kept of a report that has matched.
struct Seen {
    seq: Seq,
    /// The `seq` of the first report of its accident.
    accident: Seq,
    revision: u32,
    id: Option<String>,
    device: Name,
    node: Option<Name>,
    at: Option<(Position, Timestamp)>,
    street: Option<String>,
    site: Site,
    ongoing: bool,
    simulated: bool,
}

impl Seen {
    fn of(stored: &StoredRecord) -> Option<Self> {
        let meta = stored.record.meta()?;
        Some(Self {
            seq: stored.seq,
            accident: stored.seq,
            revision: stored.record.as_prediction().and_then(|it| it.revision).unwrap_or(1),
            id: meta.id.map(str::to_owned),
            device: meta.device.clone(),
            node: meta.node.cloned(),
            at: Report::of(meta).map(|it| (it.position, it.happened_at)),
            street: meta.street.map(str::to_owned),
            site: meta.site,
            ongoing: meta.ongoing,
            simulated: meta.simulated,
        })
    }

    fn report(&self) -> Option<Report<'_>> {
        let (position, happened_at) = self.at?;
        let Self { device, node, street, site, ongoing, simulated, .. } = self;
        Some(Report {
            device,
            node: node.as_ref(),
            position,
            happened_at,
            street: street.as_deref(),
            site: *site,
            ongoing: *ongoing,
            simulated: *simulated,
        })
    }

    fn is_revision_of(&self, earlier: &Self) -> bool {
        self.revision > earlier.revision
            && (&self.id, &self.device, &self.node) == (&earlier.id, &earlier.device, &earlier.node)
    }
}

/// The state of one rule. All times are steady ones.
pub struct Gate {
    name: Name,
    limit: usize,
    per: SignedDuration,
    seen: VecDeque<Seen>,
    /// When the newest alerts fired, up to `limit` of them.
    fired: VecDeque<Timestamp>,
    held: Option<Held>,
}

impl Gate {
    pub fn new(rule: &Rule) -> Self {
        Self {
            name: rule.name.clone(),
            limit: rule.limit,
            per: rule.per,
            seen: VecDeque::new(),
            fired: VecDeque::new(),
            held: None,
        }
    }

    /// Takes back an alert that fired before the node started.
    pub(super) fn restore(&mut self, prediction: &StoredRecord, fired_at: Timestamp) {
        self.remember(prediction);
        self.count_fired(fired_at);
    }

    /// Remembers a report, and returns whether it is the first of its accident.
    fn remember(&mut self, prediction: &StoredRecord) -> bool {
        let Some(mut new) = Seen::of(prediction) else { return false };
        let revised = self.seen.iter().rev().find(|earlier| new.is_revision_of(earlier));
        let reports = self.seen.iter().rev().filter_map(|it| Some((it.report()?, it.accident)));
        let known = revised.map(|it| it.accident).or_else(|| new.report()?.accident_among(reports));
        new.accident = known.unwrap_or(new.seq);
        if self.seen.len() >= REMEMBERED {
            self.seen.pop_front();
        }
        self.seen.push_back(new);
        known.is_none()
    }

    fn count_fired(&mut self, at: Timestamp) {
        if self.fired.len() >= self.limit {
            self.fired.pop_front();
        }
        self.fired.push_back(at);
    }

    fn is_open(&self, now: Timestamp) -> bool {
        self.fired.len() < self.limit || now.duration_since(self.fired[0]) >= self.per
    }

    /// Takes a prediction that has matched. While any are held back, it joins them.
    pub fn pass(&mut self, prediction: &Arc<StoredRecord>, now: Timestamp) -> Passage {
        if !self.remember(prediction) {
            return Passage::Known;
        }
        if self.held.is_none() && self.is_open(now) {
            self.count_fired(now);
            return Passage::Fire(text::of_one(&self.name, prediction));
        }
        let first = || Held {
            first: prediction.seq,
            count: 0,
            places: Vec::new(),
            last: prediction.clone(),
        };
        let held = self.held.get_or_insert_with(first);
        held.count += 1;
        held.last = prediction.clone();
        held.places.extend((held.places.len() < NAMED_IN_SUMMARY).then(|| text::place(prediction)));
        Passage::HeldBack
    }

    /// Sums up what has been held back, once the rate limit allows another alert.
    pub fn take_summary(&mut self, now: Timestamp) -> Option<Summary> {
        let is_open = self.is_open(now);
        let Held { count, places, last, .. } = self.held.take_if(|_| is_open)?;
        self.count_fired(now);
        Some(Summary { text: text::of_several(&self.name, count, &places), count, last })
    }

    /// The first prediction that is held back. After a restart, the rule must read it again.
    pub(super) fn first_held(&self) -> Option<Seq> {
        self.held.as_ref().map(|held| held.first)
    }
}
