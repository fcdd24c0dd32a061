//! How a source learns what became of its events.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use tokio::sync::oneshot;

use crate::event::{Seq, ValidationError};

const MAX_LISTED_REFUSALS: usize = 100;

/// What became of submitted events. All of it is on the disk.
#[derive(Debug, Default)]
pub struct Receipt {
    pub stored: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// The first few rejections.
    pub refusals: Vec<Refusal>,
    pub last_seq: Option<Seq>,
}

/// One rejected event of a submission.
#[derive(Debug)]
pub struct Refusal {
    /// Its place among the events, from 0.
    pub index: u64,
    pub error: ValidationError,
}

impl Receipt {
    fn events(&self) -> u64 {
        self.stored + self.duplicates + self.rejected
    }

    /// Counts the next event as stored.
    pub(super) fn accept(&mut self, seq: Seq) {
        self.stored += 1;
        self.last_seq = Some(seq);
    }

    /// Counts the next event as rejected.
    pub(super) fn refuse(&mut self, error: ValidationError) {
        if self.refusals.len() < MAX_LISTED_REFUSALS {
            self.refusals.push(Refusal { index: self.events(), error });
        }
        self.rejected += 1;
    }

    /// Adds the receipt of the events that followed.
    fn add(&mut self, next: Self) {
        let before = self.events();
        let room = MAX_LISTED_REFUSALS - self.refusals.len();
        for refusal in next.refusals.into_iter().take(room) {
            self.refusals.push(Refusal { index: before + refusal.index, ..refusal });
        }
        self.stored += next.stored;
        self.duplicates += next.duplicates;
        self.rejected += next.rejected;
        self.last_seq = next.last_seq.or(self.last_seq);
    }
}

/// Why events were not stored. They must not be acknowledged, and sending them again is safe.
#[derive(Debug, Clone)]
pub enum Unavailable {
    Stopping,
    Store(Arc<str>),
}

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Stopping => "the service is stopping",
            Self::Store(cause) => cause,
        })
    }
}

impl std::error::Error for Unavailable {}

/// Submissions that must be stored in order. Once one fails, all later ones do, so that a source's
/// position never moves past an event that was not stored.
#[derive(Clone, Default)]
pub struct OrderedStream(Arc<OnceLock<Unavailable>>);

impl OrderedStream {
    pub(super) fn failure(&self) -> Option<Unavailable> {
        self.0.get().cloned()
    }

    pub(super) fn fail(&self, cause: Unavailable) {
        let _ = self.0.set(cause);
    }
}

/// Events that are under way. Dropping this does not stop them.
pub struct Pending(pub(super) Vec<oneshot::Receiver<Result<Receipt, Unavailable>>>);

impl Pending {
    /// Waits until the events are on the disk.
    pub async fn stored(self) -> Result<Receipt, Unavailable> {
        let mut receipt = Receipt::default();
        for reply in self.0 {
            receipt.add(reply.await.unwrap_or(Err(Unavailable::Stopping))?);
        }
        Ok(receipt)
    }
}
