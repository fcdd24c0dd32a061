//! The second stage: adds local time, light, weather and spatial priors to each incident.

use actix::{Actor, Addr, AsyncContext, Context, Handler, WrapFuture};
use tokio_util::sync::DropGuard;

use super::{
    batch::{Batch, Flush, Item},
    scorer::Scorer,
};
use crate::{
    enrich::enrich, event::Incident, model::Models, runtime::NodeContext, weather::LiveWeather,
};

/// Holds one batch at a time, and never waits for the network.
pub struct Enricher {
    node: NodeContext,
    models: Models,
    weather: LiveWeather,
    next: Addr<Scorer>,
    _alive: DropGuard,
}

impl Enricher {
    pub fn new(
        node: &NodeContext,
        models: Models,
        weather: LiveWeather,
        next: Addr<Scorer>,
        alive: DropGuard,
    ) -> Self {
        Self { node: node.clone(), models, weather, next, _alive: alive }
    }
}

impl Actor for Enricher {
    type Context = Context<Self>;
}

impl Handler<Batch<Item<Incident>>> for Enricher {
    type Result = ();

    fn handle(&mut self, batch: Batch<Item<Incident>>, context: &mut Context<Self>) {
        let _timer = self.node.metrics.stage("enrich");
        let received = batch.ack.received;
        let models = self.models.current();
        let has_observations =
            batch.items.iter().any(|item| matches!(item, Item::Observation { .. }));
        let enriched = batch.map(|item| {
            item.map_incident(|incident| {
                let mut event = enrich(incident, received.wall);
                self.weather.fill(&mut event, received);
                models.prepare(event)
            })
        });
        enriched.pass_to(&self.next);
        if has_observations {
            // A station's weather counts once its rain is scored. The next incident must have it.
            let scored = self.next.send(Flush);
            context.wait(async move { _ = scored.await }.into_actor(self));
        }
    }
}
