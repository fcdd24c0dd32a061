//! Which stored records a subscriber has yet to get. It holds positions in the log, never records.
//!
//! A connection leases a range, sends its records, and reports each acknowledgement. If the connection
//! ends first, the rest of the range waits again. The members of a shared subscription lease from one
//! backlog, so each record goes to one of them.

use std::collections::BTreeMap;

use crate::event::{RecordKind, Seq};

/// The records of one kind after `after`, up to `last`. Not all of them need match the subscriber.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Range {
    pub kind: RecordKind,
    pub after: Seq,
    pub last: Seq,
}

impl Range {
    pub fn records(self) -> u64 {
        self.last.since(self.after)
    }
}

/// Names a leased range. No number is given out twice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LeaseNumber(u64);

impl LeaseNumber {
    pub fn next(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

#[derive(Default)]
pub struct Backlog {
    /// What has never been leased: one range for each kind. The kinds take turns.
    fresh: Vec<Range>,
    /// What was leased and not acknowledged, the oldest last.
    returned: Vec<Range>,
    leased: BTreeMap<LeaseNumber, Range>,
}

impl Backlog {
    /// Adds records that are newer than all before them. Returns whether nothing of their kind was
    /// waiting for its first lease.
    pub fn add(&mut self, range: Range) -> bool {
        match self.fresh.iter_mut().find(|fresh| fresh.kind == range.kind) {
            Some(fresh) => {
                fresh.last = range.last;
                false
            }
            None => {
                self.fresh.push(range);
                true
            }
        }
    }

    /// How many records wait for a lease.
    pub fn waiting(&self) -> u64 {
        self.fresh.iter().chain(&self.returned).map(|range| range.records()).sum()
    }

    /// How many records are not acknowledged.
    pub fn records(&self) -> u64 {
        self.ranges().map(Range::records).sum()
    }

    /// Leases the next range, of at most `limit` records.
    pub fn lease(&mut self, number: LeaseNumber, limit: u64) -> Option<Range> {
        let is_fresh = self.returned.is_empty();
        if is_fresh && !self.fresh.is_empty() {
            self.fresh.rotate_left(1);
        }
        let ranges = if is_fresh { &mut self.fresh } else { &mut self.returned };
        let whole = ranges.pop()?;
        let end = whole.last.min(Seq(whole.after.0 + limit));
        if end < whole.last {
            ranges.push(Range { after: end, ..whole });
        }
        let leased = Range { last: end, ..whole };
        self.leased.insert(number, leased);
        Some(leased)
    }

    /// Notes that the records of a lease are acknowledged up to `seq`.
    pub fn advance(&mut self, number: LeaseNumber, seq: Seq) {
        let Some(range) = self.leased.get_mut(&number) else { return };
        range.after = seq;
        if range.records() == 0 {
            self.leased.remove(&number);
        }
    }

    /// Makes the rest of a lease wait again.
    pub fn give_back(&mut self, number: LeaseNumber) {
        let Some(mut range) = self.leased.remove(&number) else { return };
        let mut place = self.returned.partition_point(|other| *other > range);
        let joins = |one: &Range, next: &Range| one.kind == next.kind && one.last == next.after;
        if self.returned.get(place).is_some_and(|older| joins(older, &range)) {
            range.after = self.returned.remove(place).after;
        }
        if place > 0 && joins(&range, &self.returned[place - 1]) {
            place -= 1;
            range.last = self.returned.remove(place).last;
        }
        self.returned.insert(place, range);
    }

    /// Forgets the waiting records of the kinds that are no longer wanted.
    pub fn retain(&mut self, is_wanted: impl Fn(RecordKind) -> bool) {
        self.fresh.retain(|range| is_wanted(range.kind));
        self.returned.retain(|range| is_wanted(range.kind));
    }

    /// For each kind with unacknowledged records, the `seq` before the first of them.
    pub fn positions(&self) -> BTreeMap<RecordKind, Seq> {
        let mut positions = BTreeMap::new();
        for Range { kind, after, .. } in self.ranges() {
            let oldest = positions.entry(kind).or_insert(after);
            *oldest = after.min(*oldest);
        }
        positions
    }

    fn ranges(&self) -> impl Iterator<Item = Range> {
        self.fresh.iter().chain(&self.returned).chain(self.leased.values()).copied()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    const KIND: RecordKind = RecordKind::Prediction;

    proptest! {
        /// Each step adds a record, leases, acknowledges a record or gives a lease back.
        #[test]
        fn each_record_is_acknowledged_once_and_none_is_before_the_saved_position(
            steps in prop::collection::vec((0..4u8, 0..6usize), 0..200),
        ) {
            let mut backlog = Backlog::default();
            let mut numbers = LeaseNumber::default();
            let mut leases: Vec<(LeaseNumber, Range)> = Vec::new();
            let mut open = BTreeSet::new();
            let mut last = Seq(0);
            for (step, choice) in steps {
                match step {
                    0 => {
                        backlog.add(Range { kind: KIND, after: last, last: last.next() });
                        last = last.next();
                        open.insert(last);
                    }
                    1 => {
                        let number = numbers.next();
                        leases.extend(backlog.lease(number, choice as u64 + 1).map(|it| (number, it)));
                    }
                    2 if choice < leases.len() => {
                        let (number, range) = &mut leases[choice];
                        range.after = range.after.next();
                        prop_assert!(open.remove(&range.after), "{} was sent twice", range.after);
                        backlog.advance(*number, range.after);
                        leases.retain(|(_, range)| range.records() > 0);
                    }
                    3 if choice < leases.len() => backlog.give_back(leases.remove(choice).0),
                    _ => {}
                }
                prop_assert_eq!(backlog.records(), open.len() as u64);
                let first = backlog.positions().get(&KIND).map(|after| after.next());
                prop_assert_eq!(first, open.first().copied());
            }
        }
    }
}
