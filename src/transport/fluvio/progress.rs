//! Where a reader is in one partition.
//!
//! When a fetch ends in the middle of a batch, the Fluvio client (0.50) hands over the part that it
//! got and goes on after the whole batch, with no error. So no offset is taken on trust: a record
//! counts only if it follows the last one, and a gap is closed by opening the stream again. Only the
//! partition's own bounds can show that the missing records are really gone.

/// The first offset that a partition holds, and the one after its last.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub first: u64,
    pub end: u64,
}

/// What to do with a record that the client hands over.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is the next one.
    Take,
    /// It has been taken already.
    Duplicate,
    /// Records before this one are missing: open the stream again.
    Gap,
}

/// Why a reader's offset was moved to the start of the partition.
#[derive(Debug, PartialEq, Eq)]
pub enum Jump {
    /// Retention removed this many records before they were read.
    Expired(u64),
    /// The partition ends before our offset, so it was deleted and made anew.
    Replaced,
}

/// The offset that a reader expects next.
pub struct Progress {
    /// `None` before the first record, when reading starts at whatever is oldest.
    next: Option<u64>,
}

impl Progress {
    /// Starts at a stored offset, or without one at the oldest record.
    pub fn resume(next: Option<u64>) -> Self {
        Self { next }
    }

    /// The offset to open the stream at.
    pub fn next(&self) -> Option<u64> {
        self.next
    }

    /// Judges a record by its offset, and moves past it if it is the next one.
    pub fn admit(&mut self, offset: u64) -> Verdict {
        match self.next {
            Some(next) if offset < next => Verdict::Duplicate,
            Some(next) if offset > next => Verdict::Gap,
            _ => {
                self.next = Some(offset + 1);
                Verdict::Take
            }
        }
    }

    /// Moves to the partition's first offset, if the next one is outside its bounds.
    pub fn reconcile(&mut self, Bounds { first, end }: Bounds) -> Option<Jump> {
        let jump = match self.next? {
            next if next < first => Jump::Expired(first - next),
            next if next > end => Jump::Replaced,
            _ => return None,
        };
        self.next = Some(first);
        Some(jump)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The offsets that the client gives from `from`, when each fetch holds `fetch` records from the
    /// start of a batch and the rest of the batch that it cuts is passed over.
    fn skipping_client(from: u64, end: u64, batch: u64, fetch: u64) -> impl Iterator<Item = u64> {
        let fetches = (from / batch * batch..end).step_by(fetch.next_multiple_of(batch) as usize);
        fetches.flat_map(move |start| start..(start + fetch).min(end))
    }

    proptest! {
        #[test]
        fn every_record_is_taken_once_and_in_order_from_a_client_that_skips(
            end in 1..2000u64, start in 0..50u64, batch in 1..50u64, spare in 0..200u64,
        ) {
            let mut progress = Progress::resume(Some(start.min(end)));
            let mut taken = Vec::new();
            // As the source does, reopen at a gap, and when the stream is quiet short of the end.
            while let Some(from) = progress.next().filter(|&next| next < end) {
                for offset in skipping_client(from, end, batch, batch + spare) {
                    match progress.admit(offset) {
                        Verdict::Take => taken.push(offset),
                        Verdict::Duplicate => {}
                        Verdict::Gap => break,
                    }
                }
                prop_assert!(progress.next() > Some(from));
            }
            prop_assert_eq!(taken, (start.min(end)..end).collect::<Vec<_>>());
        }
    }

    #[test]
    fn only_the_bounds_excuse_a_gap() {
        let mut progress = Progress::resume(Some(10));
        assert_eq!(progress.admit(25), Verdict::Gap);
        assert_eq!(progress.reconcile(Bounds { first: 10, end: 40 }), None);
        assert_eq!(progress.admit(25), Verdict::Gap);
        assert_eq!(progress.reconcile(Bounds { first: 25, end: 40 }), Some(Jump::Expired(15)));
        assert_eq!(progress.admit(25), Verdict::Take);
    }

    #[test]
    fn a_first_start_misses_nothing_and_a_shorter_partition_is_read_from_its_start() {
        let mut progress = Progress::resume(None);
        assert_eq!(progress.reconcile(Bounds { first: 500, end: 900 }), None);
        assert_eq!(progress.admit(500), Verdict::Take);
        assert_eq!(progress.reconcile(Bounds { first: 0, end: 501 }), None);
        assert_eq!(progress.reconcile(Bounds { first: 0, end: 3 }), Some(Jump::Replaced));
        assert_eq!(progress.next(), Some(0));
    }
}
