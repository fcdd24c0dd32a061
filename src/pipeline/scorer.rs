//! Scores all waiting incidents in one call to the model.

use std::sync::Arc;

use actix::{Actor, Addr, AsyncContext, Context, Handler};
use tokio_util::sync::DropGuard;

use super::{
    Node,
    keeper::Keeper,
    parcel::{Finished, Flush, Item, Parcel},
};
use crate::{
    event::Prediction,
    model::{Model, Prepared},
    store::Entry,
};

/// Past this, a larger batch is no faster per event and only keeps the disk waiting.
const BATCH_EVENTS: usize = 256;

/// Holds less than a batch and one parcel more.
pub struct Scorer {
    node: Node,
    model: Arc<Model>,
    waiting: Vec<Parcel<Item<Prepared>>>,
    waiting_events: usize,
    next: Addr<Keeper>,
    _alive: DropGuard,
}

impl Scorer {
    pub fn new(node: &Node, model: Arc<Model>, next: Addr<Keeper>, alive: DropGuard) -> Self {
        Self {
            node: node.clone(),
            model,
            waiting: Vec::new(),
            waiting_events: 0,
            next,
            _alive: alive,
        }
    }

    fn score_waiting(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let _timer = self.node.metrics.stage("score");
        let events =
            self.waiting.iter().flat_map(|parcel| &parcel.items).filter_map(|item| match item {
                Item::Incident { event, .. } => Some(event),
                Item::Done(_) => None,
            });
        let mut scores = self.model.score(events).into_iter();
        let finish = |parcel: Parcel<Item<Prepared>>| {
            let at = parcel.ticket.received_at;
            parcel.map(|item| match item {
                Item::Incident { id, device, event } => {
                    let score = scores.next().expect("there is a score for each incident");
                    let prediction =
                        Prediction::new(&id, &device, &event.event, score, self.model.id())
                            .received(&self.node.name, at);
                    Finished { entry: Entry::prediction(&prediction), fault: None }
                }
                Item::Done(finished) => finished,
            })
        };
        // Finished first and sent together, so that the first parcel does not get a sync to itself.
        let finished: Vec<_> = self.waiting.drain(..).map(finish).collect();
        finished.into_iter().for_each(|parcel| parcel.pass_to(&self.next));
        self.waiting_events = 0;
    }
}

impl Actor for Scorer {
    type Context = Context<Self>;
}

impl Handler<Parcel<Item<Prepared>>> for Scorer {
    type Result = ();

    fn handle(&mut self, parcel: Parcel<Item<Prepared>>, context: &mut Context<Self>) {
        if self.waiting.is_empty() {
            context.notify(Flush);
        }
        self.waiting_events += parcel.items.len();
        self.waiting.push(parcel);
        if self.waiting_events >= BATCH_EVENTS {
            self.score_waiting();
        }
    }
}

impl Handler<Flush> for Scorer {
    type Result = ();

    fn handle(&mut self, _: Flush, _: &mut Context<Self>) {
        self.score_waiting();
    }
}
