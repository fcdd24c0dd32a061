//! The first stage: turns bytes into events, or into rejections with a reason.

use jiff::Timestamp;

use super::{
    Input, Sender,
    batch::{Batch, Decoded, Finished, Unscored},
};
use crate::{
    event::{Field, Name, OutcomeReport, RecordKind, Rejection, ValidationError, new_id},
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
    if let Sender::Node(kind, sender) = &input.sender {
        return record(input, *kind, sender.as_ref(), arrival);
    }
    let mut event = input.raw.decode(arrival.at)?;
    let device = input.sender.device(event.device.take());
    let delivery = match input.sender {
        Sender::Feed(_) => Delivery::Listed,
        _ => Delivery::new(input.is_retained, event.id.as_deref()),
    };
    event.by.clone_from(&input.by);
    Ok(Decoded::Incident(Box::new(Unscored { id: event.take_id(), device, event, delivery })))
}

/// Reads a record that a node has made.
fn record(
    input: &Input,
    kind: RecordKind,
    sender: Option<&Name>,
    arrival: Arrival,
) -> Result<Decoded, ValidationError> {
    let json = input.raw.json()?;
    let text = || String::from_utf8_lossy(json);
    let entry = match kind {
        RecordKind::Prediction => Entry::followed(json, sender)?,
        RecordKind::Outcome => {
            return Ok(to_match(UnmatchedOutcome::followed(&text(), sender)?, input, arrival));
        }
        _ => Entry::of_record(kind, &text(), sender)?,
    };
    Ok(Decoded::Done(Box::new(Finished::accepted(entry))))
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

pub fn outcome(input: &Input, arrival: Arrival) -> Result<Decoded, ValidationError> {
    let fields = input.raw.fields()?;
    let outcome = UnmatchedOutcome {
        report: OutcomeReport::read(&fields)?,
        device: input.sender.device(fields.get(Field::Device).map(Name::lossy)),
        node: arrival.node.clone(),
        received_at: arrival.at,
        by: input.by.clone(),
        origin: None,
    };
    Ok(to_match(outcome, input, arrival))
}

/// Only the store knows whether an outcome has a prediction, so its rejection goes along.
fn to_match(outcome: UnmatchedOutcome, input: &Input, arrival: Arrival) -> Decoded {
    let problem = match outcome.report.reported_by {
        Some(_) => "matches no recent incident of the device that it names",
        None => "matches no recent incident of this device, nor just one of another",
    };
    let error = ValidationError::of_value("id", &outcome.report.id, problem);
    let entry = Entry::outcome(outcome, rejection(input, &error, arrival));
    Decoded::Done(Box::new(Finished { entry, error: Some(error), drift: None }))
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
