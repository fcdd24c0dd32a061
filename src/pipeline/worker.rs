//! The actor that decodes, enriches and scores. An event stays on one core for all three stages.

use std::sync::Arc;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use tokio_util::sync::DropGuard;

use super::{
    Input, Scoring, Unavailable,
    batch::{Batch, Finished},
    decoder, enricher, scorer,
    store_writer::StoreWriter,
    work_queue::{Job, WorkQueue},
};
use crate::{road::CurrentRoads, runtime::NodeContext, weather::LiveWeather};

/// Holds one job at a time, and never waits for the network.
pub struct Worker {
    pub node: NodeContext,
    pub scoring: Scoring,
    pub weather: LiveWeather,
    pub roads: CurrentRoads,
    pub work: Arc<WorkQueue>,
    pub next: Addr<StoreWriter>,
    pub _alive: DropGuard,
}

/// Tells an idle worker that the queue has batches.
pub struct Wake;

impl Worker {
    /// Does jobs until the queue has none.
    fn work(&self, own_address: &Addr<Self>) {
        while let Some(Job { number, batches }) = self.work.take(own_address) {
            let batches = self.process(batches);
            self.work.finish();
            if let Err(unsent) = self.next.try_send(Job { number, batches }) {
                for batch in unsent.into_inner().batches {
                    batch.ack.answer(Err(Unavailable::Stopping));
                }
            }
        }
    }

    fn process(&self, batches: Vec<Batch<Input>>) -> Vec<Batch<Finished>> {
        let Self { node, weather, .. } = self;
        // A bundle that is swapped meanwhile scores the next job.
        let models = self.scoring.models.current();

        let timer = node.metrics.stage("decode");
        let decoded: Vec<_> =
            batches.into_iter().map(|it| decoder::decode(it, &node.name)).collect();
        drop(timer);

        let timer = node.metrics.stage("enrich");
        let network = self.roads.get();
        let enrich =
            |batch| enricher::enrich_batch(batch, &node.name, &models, weather, network.as_deref());
        let prepared: Vec<_> = decoded.into_iter().map(enrich).collect();
        drop(timer);

        let _timer = node.metrics.stage("score");
        scorer::score(prepared, &node.name, &models, self.scoring.learning.as_ref())
    }
}

impl Actor for Worker {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.work(&context.address());
    }
}

impl Message for Wake {
    type Result = ();
}

impl Handler<Wake> for Worker {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        self.work(&context.address());
    }
}
