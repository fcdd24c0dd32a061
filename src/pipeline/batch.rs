//! The events that travel through the stages together.

use std::time::Instant;

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{OrderedStream, Receipt, Unavailable};
use crate::{
    event::{Incident, Name, Observation, Rejection, ValidationError},
    model::{DriftSample, PreparedEvent},
    runtime::Now,
    store::{Checkpoint, Delivery, Entry, SessionWrite},
};

/// Events of one source that are acknowledged together.
pub struct Batch<T> {
    pub ack: AckHandle,
    pub items: Vec<T>,
}

/// What the last stage needs to acknowledge a batch to its source.
pub struct AckHandle {
    pub received: Now,
    pub started: Instant,
    /// The source's position after these events, which commits with them.
    pub checkpoint: Option<Checkpoint>,
    /// A change to the source's MQTT session, which does too.
    pub session: Option<SessionWrite>,
    pub ordered: OrderedStream,
    pub reply: oneshot::Sender<Result<Receipt, Unavailable>>,
    pub _permits: OwnedSemaphorePermit,
}

impl AckHandle {
    /// Tells the source what became of the batch, and returns its permits.
    pub fn answer(self, answer: Result<Receipt, Unavailable>) {
        if let Err(cause) = &answer {
            self.ordered.fail(cause.clone());
        }
        // A source that has gone away was not acknowledged, and will send the events again.
        let _ = self.reply.send(answer);
    }
}

/// An incident on its way. `T` is what it has become at this stage.
pub struct Unscored<T> {
    pub id: String,
    pub device: Name,
    pub event: T,
    pub delivery: Delivery,
}

/// One event after decoding.
pub enum Decoded {
    Incident(Box<Unscored<Incident>>),
    Observation(Box<Unscored<Observation>>),
    Done(Box<Finished>),
}

/// One event after enrichment.
pub enum Prepared {
    Incident(Box<Unscored<PreparedEvent>>),
    Done(Box<Finished>),
}

/// An event that is ready for the store.
pub struct Finished {
    pub entry: Entry,
    /// Why, if the entry is stored as a rejection.
    pub error: Option<ValidationError>,
    /// What the event adds to drift, if it turns out to be a new incident.
    pub drift: Option<DriftSample>,
}

impl Finished {
    pub fn accepted(entry: Entry) -> Self {
        Self { entry, error: None, drift: None }
    }

    pub fn rejected(rejection: Rejection, error: ValidationError) -> Self {
        Self { entry: Entry::rejection(rejection), error: Some(error), drift: None }
    }
}

impl<T> Batch<T> {
    pub fn map<U>(self, step: impl FnMut(T) -> U) -> Batch<U> {
        Batch { ack: self.ack, items: self.items.into_iter().map(step).collect() }
    }
}
