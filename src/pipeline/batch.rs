//! The message between stages.

use std::time::Instant;

use actix::{Actor, Addr, Context, Handler, Message};

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{OrderedStream, Receipt, Unavailable};
use crate::{
    event::{Name, Observation, Rejection, ValidationError},
    model::DriftSample,
    runtime::Now,
    store::{Checkpoint, Delivery, Entry},
};

/// Events of one source that are acknowledged together.
pub struct Batch<T> {
    pub ack: AckHandle,
    pub items: Vec<T>,
}

impl<T> Message for Batch<T> {
    type Result = ();
}

/// What the last stage needs to acknowledge a batch to its source.
pub struct AckHandle {
    pub received: Now,
    pub started: Instant,
    /// The source's position after these events, which commits with them.
    pub checkpoint: Option<Checkpoint>,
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

/// One event on its way. `T` is what an incident has become at this stage.
pub enum Item<T> {
    /// An incident that is still to be scored.
    Incident {
        id: String,
        device: Name,
        event: T,
        delivery: Delivery,
    },
    /// A station's observation that is still to be scored.
    Observation {
        id: String,
        device: Name,
        observation: Box<Observation>,
        delivery: Delivery,
    },
    Done(Finished),
}

impl<T> Item<T> {
    /// Takes an incident to its next stage, and leaves any other item as it is.
    pub fn map_incident<U>(self, step: impl FnOnce(T) -> U) -> Item<U> {
        match self {
            Self::Incident { id, device, event, delivery } => {
                Item::Incident { id, device, event: step(event), delivery }
            }
            Self::Observation { id, device, observation, delivery } => {
                Item::Observation { id, device, observation, delivery }
            }
            Self::Done(finished) => Item::Done(finished),
        }
    }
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

impl<T: Send + 'static> Batch<T> {
    pub fn map<U>(self, step: impl FnMut(T) -> U) -> Batch<U> {
        Batch { ack: self.ack, items: self.items.into_iter().map(step).collect() }
    }

    /// Sends the batch to the next stage. If that has ended, it tells the batch's source.
    pub fn pass_to<A: Actor<Context = Context<A>> + Handler<Self>>(self, next: &Addr<A>) {
        if let Err(unsent) = next.try_send(self) {
            unsent.into_inner().ack.answer(Err(Unavailable::Stopping));
        }
    }
}

/// Tells an actor to work on all that is waiting. An actor sends it to itself, and reads it once its
/// mailbox is empty: waiting events are then handled together, and no timer delays a lone one.
pub struct Flush;

impl Message for Flush {
    type Result = ();
}
