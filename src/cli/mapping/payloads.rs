//! Reads payloads as a node would, and finds the fields that make no difference to the result.

use anyhow::Result;
use bytes::Bytes;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Trial, TryArgs, reasons};
use crate::{
    enrich,
    event::{
        OutcomeReport, PositionReport, ValidationError,
        payload::{self, RawEvent},
        position_report::METRES_PER_SECOND_PER_MPH,
    },
    mapping::payload::{Format, form_as_json},
    pipeline::InputKind,
};

/// Each field is tested by reading the whole payload again, so only this many are.
const MAX_FIELDS: usize = 500;

/// An event as JSON in our own format, and its notes.
type Event = (Value, Vec<String>);

pub fn try_all(text: Bytes, args: &TryArgs) -> Result<Vec<Trial>> {
    let format_of = |kind: InputKind| match &args.mapping {
        Some(name) => kind.format_named(name),
        None => Ok(kind.spec().format),
    };
    let is_stated_kind = |(kind, format): &(InputKind, Format)| match format {
        Format::Mapped(mapping) => mapping.kind.as_ref().is_none_or(|word| word == kind.word()),
        _ => true,
    };
    let readers: Vec<_> = match args.kind {
        Some(kind) => vec![(kind, format_of(kind)?)],
        None => InputKind::all()
            .filter_map(|kind| Some((kind, format_of(kind).ok()?)))
            .filter(is_stated_kind)
            .collect(),
    };
    if readers.is_empty() {
        format_of(InputKind::Incident)?;
        anyhow::bail!("the mapping's kind is not {}", InputKind::choices());
    }
    let forms: Option<Vec<Bytes>> =
        text.trim_ascii().split(|byte| *byte == b'\n').map(form_as_json).collect();
    let payloads = forms.unwrap_or_else(|| payload::split(text).map(|raw| raw.bytes).collect());
    let now = Timestamp::now();
    let best = |payload: &Bytes| {
        let trials = readers.iter().map(|(kind, format)| try_one(*kind, format, payload, now));
        trials.min_by_key(|trial| (trial.event.is_none(), trial.not_read.len()))
    };
    Ok(payloads.iter().take(args.limit).filter_map(best).collect())
}

fn try_one(kind: InputKind, format: &Format, payload: &Bytes, now: Timestamp) -> Trial {
    let read_all = |payload: Bytes| -> Result<Vec<Event>, ValidationError> {
        format.clone().split(payload).map(|raw| read(kind, &raw, now)).collect()
    };
    let mut trial = Trial { kind: kind.word(), ..Trial::default() };
    let events = match read_all(payload.clone()) {
        Ok(events) => events,
        Err(error) => return Trial { rejected: Some(error.reason), ..trial },
    };
    let document: Value = serde_json::from_slice(payload).unwrap_or_default();
    let values_of =
        |events: &[Event]| Vec::from_iter(events.iter().map(|(event, _)| event.clone()));
    let mut own = values_of(&events);
    for (path, pointer) in fields_of(&document).into_iter().take(MAX_FIELDS) {
        let mut changed = variations(&document, &pointer).map(|it| read_all(it.to_string().into()));
        if changed.all(|result| result.is_ok_and(|events| values_of(&events) == own)) {
            trial.not_read.push(path);
        }
    }
    trial.notes = events.into_iter().flat_map(|(_, notes)| notes).collect();
    trial.event = Some(if own.len() == 1 { own.remove(0) } else { own.into() });
    trial
}

fn read(kind: InputKind, raw: &RawEvent, now: Timestamp) -> Result<Event, ValidationError> {
    Ok(match kind {
        InputKind::Incident => {
            let incident = raw.decode(now)?;
            (exact(&incident), reasons(&incident.notes))
        }
        InputKind::Weather => {
            let observation = raw.observation(now)?;
            (exact(&observation), reasons(&observation.notes))
        }
        InputKind::Outcome => {
            let OutcomeReport { id, severity, injury, cleared, .. } =
                OutcomeReport::read(&raw.fields()?)?;
            let mut outcome = json!({"id": id, "severity": severity, "cleared": cleared});
            if let Some(injury) = injury {
                outcome["injury"] = json!(injury);
            }
            (outcome, reasons(raw.mapping_notes()))
        }
        InputKind::Position => position(&PositionReport::read(raw, enrich::instant, now)?),
    })
}

/// Makes JSON by way of its text, which keeps 36.9 from becoming 36.900001525878906.
fn exact(event: &impl serde::Serialize) -> Value {
    serde_json::to_string(event).and_then(|text| serde_json::from_str(&text)).unwrap_or_default()
}

fn position(report: &PositionReport) -> Event {
    let mut event = json!({
        "vehicle": report.vehicle,
        "latitude": report.position.map(|position| position.latitude()),
        "longitude": report.position.map(|position| position.longitude()),
        "timestamp": report.at,
        "speed": report.speed.map(|speed| (speed / METRES_PER_SECOND_PER_MPH * 100.0).round() / 100.0),
        "heading": report.heading,
        "acceleration": report.acceleration.measured(),
        "lateral_acceleration": report.lateral_acceleration,
    "airbag": report.airbag.then_some(true),
        "simulated": report.simulated.then_some(true),
    });
    if let Some(fields) = event.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    let no_fix = report.position.is_none().then(|| "it has no fix".to_owned());
    let faulty =
        report.faulty_time.iter().map(|time| format!("the time {time:?} cannot be the real one"));
    (event, no_fix.into_iter().chain(faulty).collect())
}

/// Lists each plain value of a document by its path, and by its JSON pointer.
fn fields_of(document: &Value) -> Vec<(String, String)> {
    let children: Vec<(String, &Value)> = match document {
        Value::Object(members) => {
            members.iter().map(|(name, value)| (name.clone(), value)).collect()
        }
        Value::Array(items) => (0..).map(|index| index.to_string()).zip(items).collect(),
        _ => return vec![Default::default()],
    };
    let below = |(name, value): (String, &Value)| {
        let step = name.replace('~', "~0").replace('/', "~1");
        fields_of(value).into_iter().map(move |(path, pointer)| {
            let path = if pointer.is_empty() { name.clone() } else { format!("{name}.{path}") };
            (path, format!("/{step}{pointer}"))
        })
    };
    children.into_iter().flat_map(below).collect()
}

/// Gives copies of a document in which one value is another.
fn variations(document: &Value, pointer: &str) -> impl Iterator<Item = Value> {
    [Value::Null, json!(0), json!(1), json!("x")].into_iter().filter_map(|other| {
        let mut copy = document.clone();
        *copy.pointer_mut(pointer)? = other;
        Some(copy)
    })
}
