//! The third stage: scores all waiting incidents in one call to the model, and estimates the rain
//! of each observation.

use std::sync::Arc;

use actix::{Actor, Addr, AsyncContext, Context, Handler};

use tokio_util::sync::DropGuard;

use super::{
    batch::{Batch, Finished, Flush, Item},
    store_writer::StoreWriter,
};
use crate::{
    event::{Name, Observation, RainEstimate, Record, Rejection, ValidationError},
    model::{PreparedEvent, Scores},
    runtime::{NodeContext, Now},
    store::Entry,
    weather::LiveWeather,
};

/// Past this, more events at once are no faster each, and only keep the disk waiting.
const EVENTS_AT_ONCE: usize = 256;

/// Holds fewer than [`EVENTS_AT_ONCE`] events, and one batch more.
pub struct Scorer {
    node: NodeContext,
    weather: LiveWeather,
    waiting: Vec<Batch<Item<PreparedEvent>>>,
    waiting_events: usize,
    next: Addr<StoreWriter>,
    _alive: DropGuard,
}

impl Scorer {
    pub fn new(
        node: &NodeContext,
        weather: LiveWeather,
        next: Addr<StoreWriter>,
        alive: DropGuard,
    ) -> Self {
        let node = node.clone();
        Self { node, weather, waiting: Vec::new(), waiting_events: 0, next, _alive: alive }
    }

    fn score_waiting(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let _timer = self.node.metrics.stage("score");
        let batches = std::mem::take(&mut self.waiting);
        self.waiting_events = 0;
        let mut scores = score_incidents(&batches).into_iter();
        let finished: Vec<_> =
            batches.into_iter().map(|batch| self.finish(batch, &mut scores)).collect();
        // They are sent together, so that the first batch does not get a sync to itself.
        for batch in finished {
            batch.pass_to(&self.next);
        }
    }

    /// Makes the records of a batch. `scores` has those of its incidents, in order.
    fn finish(
        &self,
        batch: Batch<Item<PreparedEvent>>,
        scores: &mut impl Iterator<Item = Scores>,
    ) -> Batch<Finished> {
        let received = batch.ack.received;
        batch.map(|item| match item {
            Item::Incident { id, device, event, delivery } => {
                let scores = scores.next().expect("there is a score for each incident");
                let drift = event.drift_sample(&scores);
                let mut prediction = Box::new(event.into_prediction(id, device, &scores));
                prediction.node = Some(self.node.name.clone());
                prediction.received_at = Some(received.wall);
                let mut entry = Entry::new(Record::Prediction(prediction));
                entry.delivery = delivery;
                Finished { entry, error: None, drift }
            }
            Item::Observation { id, device, observation, delivery } => {
                let mut finished = self.estimate_rain(id, device, *observation, received);
                finished.entry.delivery = delivery;
                finished
            }
            Item::Done(finished) => finished,
        })
    }

    /// Gives the observation to its station, and makes the record of its rain estimate.
    fn estimate_rain(
        &self,
        id: String,
        device: Name,
        mut observation: Observation,
        received: Now,
    ) -> Finished {
        let node = self.node.name.clone();
        let model = self.weather.rain.as_deref();
        let rain =
            self.weather.state.stations().observe(&device, &mut observation, model, received);
        let Some((rain, model)) = rain.zip(model) else {
            let problem =
                "gives incidents their weather, but cannot be scored: this node needs --rain-model";
            let error = ValidationError::new("payload", problem);
            let payload = serde_json::to_vec(&observation).unwrap_or_default();
            let rejection = Rejection::new(device, node, received.wall, &error, &payload);
            return Finished::rejected(rejection, error);
        };
        let estimate = RainEstimate {
            node: Some(node),
            received_at: Some(received.wall),
            ..RainEstimate::new(id, device, observation, rain, model.id())
        };
        Finished::accepted(Entry::new(Record::Rain(Box::new(estimate))))
    }
}

fn score_incidents(batches: &[Batch<Item<PreparedEvent>>]) -> Vec<Scores> {
    let events: Vec<&PreparedEvent> = batches
        .iter()
        .flat_map(|batch| &batch.items)
        .filter_map(|item| match item {
            Item::Incident { event, .. } => Some(event),
            _ => None,
        })
        .collect();
    let mut all_scores = Vec::with_capacity(events.len());
    // There is more than one run only at the moment when a bundle is swapped.
    for run in events.chunk_by(|one, other| Arc::ptr_eq(&one.pair, &other.pair)) {
        all_scores.extend(run[0].pair.score(run));
    }
    all_scores
}

impl Actor for Scorer {
    type Context = Context<Self>;
}

impl Handler<Batch<Item<PreparedEvent>>> for Scorer {
    type Result = ();

    fn handle(&mut self, batch: Batch<Item<PreparedEvent>>, context: &mut Context<Self>) {
        if self.waiting.is_empty() {
            context.notify(Flush);
        }
        self.waiting_events += batch.items.len();
        self.waiting.push(batch);
        if self.waiting_events >= EVENTS_AT_ONCE {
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
