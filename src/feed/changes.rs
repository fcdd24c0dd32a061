//! Finds what must be stored so that the node knows what a feed lists now.

use std::{collections::HashMap, sync::Arc};

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::format::Listing;
use crate::{
    event::{FeedItem, ItemKind, ItemRecord, Name, Record},
    pipeline::{Input, InputKind, Sender},
    store::{CORRECTION_METRES, CORRECTION_TIME},
};

/// A feed's clock may be this far ahead of the node's.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

/// The inputs that one poll of a feed gives.
pub struct Changes<'a> {
    pub feed: &'a Name,
    pub node: &'a Name,
    pub now: Timestamp,
    pub inputs: Vec<Input>,
}

impl Changes<'_> {
    /// Whether the node keeps an item: a hazard that is not over, or an accident that is also under way.
    pub fn keeps(&self, item: &FeedItem) -> bool {
        let has_begun = item.starts_at.is_none_or(|start| start <= self.now + CLOCK_SKEW);
        !item.is_over(self.now)
            && (item.kind.is_hazard() || (item.kind == ItemKind::Accident && has_begun))
    }

    /// Compares a listing with the items that are `known`. Unless it `is_whole`, an item that it lacks stays.
    pub fn compare(
        &mut self,
        listing: &Listing,
        is_whole: bool,
        mut known: HashMap<String, Arc<ItemRecord>>,
    ) {
        for item in listing.items.values() {
            match (known.remove(&item.id), self.keeps(item)) {
                (Some(old), true) if old.item == *item => {}
                (old, true) => self.update(item, old.as_deref()),
                (Some(old), false) => self.clear(&old),
                (None, false) => {}
            }
        }
        for old in known.values() {
            let is_unreadable = listing.unreadable.iter().any(|it| it.id == old.item.id);
            if (is_whole && !is_unreadable) || old.item.is_over(self.now) {
                self.clear(old);
            }
        }
    }

    fn update(&mut self, item: &FeedItem, old: Option<&ItemRecord>) {
        if let Some(old) = old.filter(|old| !is_correction(item, &old.item)) {
            self.end_accident(&old.item);
        }
        if item.kind == ItemKind::Accident {
            let incident = json!({
                "id": item.id,
                "timestamp": item.starts_at,
                "latitude": item.position.latitude(),
                "longitude": item.position.longitude(),
                "street": item.signed_street(),
                "city": item.city,
                "heading": item.heading,
                "ongoing": true,
            });
            self.report(InputKind::Incident, &incident);
        }
        self.store(item, old, false);
    }

    fn clear(&mut self, old: &ItemRecord) {
        self.end_accident(&old.item);
        self.store(&old.item, Some(old), true);
    }

    fn end_accident(&mut self, item: &FeedItem) {
        if item.kind == ItemKind::Accident {
            self.report(
                InputKind::Outcome,
                &json!({"id": item.id, "cleared": true, "reported_by": self.feed}),
            );
        }
    }

    fn report(&mut self, kind: InputKind, event: &Value) {
        self.inputs.extend(Input::split(
            kind,
            Sender::Feed(self.feed.clone()),
            event.to_string().into(),
        ));
    }

    /// The item's record comes last, so that after a crash the reports before it are sent again.
    fn store(&mut self, item: &FeedItem, old: Option<&ItemRecord>, cleared: bool) {
        self.inputs.push(Input::of_record(&Record::Item(Box::new(ItemRecord {
            seq: None,
            log: None,
            device: self.feed.clone(),
            node: self.node.clone(),
            node_log: None,
            received_at: self.now,
            revision: old.map_or(1, |old| old.revision.saturating_add(1)),
            cleared,
            item: item.clone(),
        }))));
    }
}

/// Whether the store is sure to take the new accident as a revision of the old one.
fn is_correction(new: &FeedItem, old: &FeedItem) -> bool {
    let apart =
        new.starts_at.zip(old.starts_at).map(|(one, other)| one.duration_since(other).abs());
    new.kind == old.kind
        && apart.is_some_and(|apart| apart <= CORRECTION_TIME)
        && new.position.metres_to(old.position) <= CORRECTION_METRES
}
