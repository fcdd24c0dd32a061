//! The second stage: adds local time, light, weather, road and spatial priors to each incident, and
//! gives each observation to its station.

use std::sync::Arc;

use super::batch::{Batch, Decoded, Finished, Prepared, Unscored};
use crate::{
    enrich::enrich,
    event::{Name, Observation, RainEstimate, Record, Rejection, ValidationError},
    model::ModelPair,
    road::{Network, name_road},
    runtime::Now,
    store::Entry,
    weather::LiveWeather,
};

/// Enriches the events of a batch in order, so that an incident has the observations before it.
pub fn enrich_batch(
    batch: Batch<Decoded>,
    node: &Name,
    models: &Arc<ModelPair>,
    weather: &LiveWeather,
    network: Option<&Network>,
) -> Batch<Prepared> {
    let received = batch.ack.received;
    batch.map(|item| match item {
        Decoded::Incident(incident) => {
            let Unscored { id, device, event, delivery } = *incident;
            let mut event = enrich(event, received.wall);
            weather.fill(&mut event, received);
            name_road(network, &mut event);
            Prepared::Incident(Box::new(Unscored {
                id,
                device,
                event: models.prepare(event),
                delivery,
            }))
        }
        Decoded::Observation(observation) => {
            let delivery = observation.delivery;
            let mut finished = estimate_rain(*observation, node, weather, received);
            finished.entry.delivery = delivery;
            Prepared::Done(Box::new(finished))
        }
        Decoded::Done(finished) => Prepared::Done(finished),
    })
}

/// Gives an observation to its station, and makes the record of its rain estimate.
fn estimate_rain(
    observation: Unscored<Observation>,
    node: &Name,
    weather: &LiveWeather,
    received: Now,
) -> Finished {
    let Unscored { id, device, event: mut observation, .. } = observation;
    let model = weather.rain.as_deref();
    let rain = weather.state.stations().observe(&device, &mut observation, model, received);
    let Some((rain, model)) = rain.zip(model) else {
        let problem =
            "gives incidents their weather, but cannot be scored: this node needs --rain-model";
        let error = ValidationError::new("payload", problem);
        let payload = serde_json::to_vec(&observation).unwrap_or_default();
        let rejection = Rejection::new(device, node.clone(), received.wall, &error, &payload);
        return Finished::rejected(rejection, error);
    };
    let estimate = RainEstimate {
        node: Some(node.clone()),
        received_at: Some(received.wall),
        ..RainEstimate::new(id, device, observation, rain, model.id())
    };
    Finished::accepted(Entry::new(Record::Rain(Box::new(estimate))))
}
