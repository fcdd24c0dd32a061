//! The first stage: turns bytes into events, or into rejections with a reason.

use actix::{Actor, Addr, Context, Handler};
use jiff::Timestamp;
use tokio_util::sync::DropGuard;

use super::{
    Input, Sender,
    batch::{Batch, Finished, Item},
    enricher::Enricher,
};
use crate::{
    event::{Field, Incident, Name, OutcomeReport, Rejection, ValidationError, new_id},
    runtime::NodeContext,
    store::{Delivery, Entry, UnmatchedOutcome},
};

/// Decodes one kind of input.
pub type Decode = fn(&Input, Arrival) -> Decoded;
type Decoded = Result<Item<Incident>, ValidationError>;

/// Where and when an input has arrived.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    node: &'a Name,
    at: Timestamp,
}

pub fn incident(input: &Input, arrival: Arrival) -> Decoded {
    if let Sender::Node(sender) = &input.sender {
        let entry = Entry::followed(input.raw.json()?, sender.as_ref())?;
        return Ok(Item::Done(Finished::accepted(entry)));
    }
    let mut event = input.raw.decode(arrival.at)?;
    let device = input.sender.device(event.device.take());
    let delivery = Delivery::new(input.is_retained, event.id.as_deref());
    Ok(Item::Incident { id: event.take_id(), device, event, delivery })
}

pub fn observation(input: &Input, arrival: Arrival) -> Decoded {
    let mut observation = input.raw.observation(arrival.at)?;
    let delivery = Delivery::new(input.is_retained, observation.id.as_deref());
    Ok(Item::Observation {
        id: observation.id.take().unwrap_or_else(new_id),
        device: input.sender.device(observation.device.take()),
        observation: Box::new(observation),
        delivery,
    })
}

/// Only the store knows whether the outcome has a prediction, so its rejection goes along.
pub fn outcome(input: &Input, arrival: Arrival) -> Decoded {
    let report = OutcomeReport::read(&input.raw.fields()?)?;
    let problem = "matches no recent incident of this device, nor just one of another";
    let error = ValidationError::of_value("id", &report.id, problem);
    let unmatched = rejection(input, &error, arrival);
    let outcome = UnmatchedOutcome {
        report,
        device: unmatched.device.clone(),
        node: arrival.node.clone(),
        received_at: arrival.at,
    };
    Ok(Item::Done(Finished {
        entry: Entry::outcome(outcome, unmatched),
        error: Some(error),
        drift: None,
    }))
}

fn rejection(input: &Input, error: &ValidationError, arrival: Arrival) -> Rejection {
    let fields = input.raw.fields().unwrap_or_default();
    let device = input.sender.device(fields.get(Field::Device).map(Name::lossy));
    Rejection::new(device, arrival.node.clone(), arrival.at, error, &input.raw.bytes)
        .with_id(fields.get(Field::Id))
}

/// Holds one batch at a time.
pub struct Decoder {
    node: NodeContext,
    next: Addr<Enricher>,
    _alive: DropGuard,
}

impl Decoder {
    pub fn new(node: &NodeContext, next: Addr<Enricher>, alive: DropGuard) -> Self {
        Self { node: node.clone(), next, _alive: alive }
    }
}

impl Actor for Decoder {
    type Context = Context<Self>;
}

impl Handler<Batch<Input>> for Decoder {
    type Result = ();

    fn handle(&mut self, batch: Batch<Input>, _: &mut Context<Self>) {
        let _timer = self.node.metrics.stage("decode");
        let arrival = Arrival { node: &self.node.name, at: batch.ack.received.wall };
        let decoded = batch.map(|input| {
            let decode = input.kind.spec().decode.expect("intake has taken out the other kinds");
            decode(&input, arrival).unwrap_or_else(|error| {
                Item::Done(Finished::rejected(rejection(&input, &error, arrival), error))
            })
        });
        decoded.pass_to(&self.next);
    }
}
