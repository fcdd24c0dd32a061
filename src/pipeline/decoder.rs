//! The first stage: turns bytes into events, or into rejections with a reason.

use jiff::Timestamp;

use super::{
    Input, Sender,
    batch::{Batch, Decoded, Finished, Unscored},
};
use crate::{
    event::{Field, Name, OutcomeReport, Rejection, ValidationError, new_id},
    store::{Delivery, Entry, UnmatchedOutcome},
};

/// Decodes one kind of input.
pub type Decode = fn(&Input, Arrival) -> Result<Decoded, ValidationError>;

/// Where and when an input has arrived.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    node: &'a Name,
    at: Timestamp,
}

pub fn incident(input: &Input, arrival: Arrival) -> Result<Decoded, ValidationError> {
    if let Sender::Node(sender) = &input.sender {
        let entry = Entry::followed(input.raw.json()?, sender.as_ref())?;
        return Ok(Decoded::Done(Box::new(Finished::accepted(entry))));
    }
    let mut event = input.raw.decode(arrival.at)?;
    let device = input.sender.device(event.device.take());
    let delivery = Delivery::new(input.is_retained, event.id.as_deref());
    Ok(Decoded::Incident(Box::new(Unscored { id: event.take_id(), device, event, delivery })))
}

pub fn observation(input: &Input, arrival: Arrival) -> Result<Decoded, ValidationError> {
    let mut observation = input.raw.observation(arrival.at)?;
    let delivery = Delivery::new(input.is_retained, observation.id.as_deref());
    Ok(Decoded::Observation(Box::new(Unscored {
        id: observation.id.take().unwrap_or_else(new_id),
        device: input.sender.device(observation.device.take()),
        event: observation,
        delivery,
    })))
}

/// Only the store knows whether the outcome has a prediction, so its rejection goes along.
pub fn outcome(input: &Input, arrival: Arrival) -> Result<Decoded, ValidationError> {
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
    Ok(Decoded::Done(Box::new(Finished {
        entry: Entry::outcome(outcome, unmatched),
        error: Some(error),
        drift: None,
    })))
}

fn rejection(input: &Input, error: &ValidationError, arrival: Arrival) -> Rejection {
    let fields = input.raw.fields().unwrap_or_default();
    let device = input.sender.device(fields.get(Field::Device).map(Name::lossy));
    Rejection::new(device, arrival.node.clone(), arrival.at, error, input.raw.as_sent())
        .with_id(fields.get(Field::Id))
}

/// Decodes a batch that has arrived at this node.
pub fn decode(batch: Batch<Input>, node: &Name) -> Batch<Decoded> {
    let arrival = Arrival { node, at: batch.ack.received.wall };
    batch.map(|input| {
        let decode = input.kind.spec().decode.expect("intake has taken out the other kinds");
        decode(&input, arrival).unwrap_or_else(|error| {
            Decoded::Done(Box::new(Finished::rejected(rejection(&input, &error, arrival), error)))
        })
    })
}
