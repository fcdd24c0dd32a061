//! What makes two events the same, and what makes one a correction of another.

use jiff::SignedDuration;
use serde::Serialize;
use sha2::{Digest, Sha256};
use twox_hash::XxHash3_128;

use super::hub::Provenance;
use crate::event::{
    Field, Light, Name, Origin, Prediction, RainEstimate, Readings, Record, ReportedTime,
};

/// A report with a known id corrects the earlier one if it is this near to it.
pub const CORRECTION_METRES: f64 = 5000.0;
pub const CORRECTION_TIME: SignedDuration = SignedDuration::from_hours(1);
/// Without a time of its own, a fixed device's next accident reads like its last. So such an event
/// counts as a repeat only for this long.
const UNTIMED_INCIDENT_REPEATS: SignedDuration = SignedDuration::from_hours(24);
/// The same for an observation, which is often the same as the last one when the weather is calm.
const UNTIMED_OBSERVATION_REPEATS: SignedDuration = SignedDuration::from_secs(30);

/// Hashes of who sent an event under which id, and of what it says. Two events are the same if both
/// agree, which is 128 bits.
#[derive(Debug, Clone, Copy)]
pub struct Identity {
    /// Of the device and the id.
    pub key: u64,
    /// Of the device and the content, without the id.
    pub content: u64,
    /// Of the id alone, to search by.
    pub id_tag: u32,
    /// For how long the same event counts as a repeat. `None` is for as long as it is remembered.
    pub repeats_for: Option<SignedDuration>,
}

impl Identity {
    /// `None` for the kinds of record that are never repeats.
    pub fn of(record: &Record) -> Option<Self> {
        if let Some((Provenance { node, log, seq, .. }, meta)) =
            Provenance::of(record).zip(record.meta())
        {
            let id = meta.id.unwrap_or_default();
            return Some(Self::new(meta.device, id, &(node, log, seq), None));
        }
        match record {
            Record::Prediction(prediction) => Some(Self::of_prediction(prediction)),
            Record::Rain(estimate) => Some(Self::of_rain(estimate)),
            _ => None,
        }
    }

    pub fn new(
        device: &Name,
        id: &str,
        content: &impl Serialize,
        repeats_for: Option<SignedDuration>,
    ) -> Self {
        let mut json = Vec::with_capacity(512);
        serde_json::to_writer(&mut json, &(device, content)).expect("it has only string keys");
        Self {
            key: key(device, id),
            content: XxHash3_128::oneshot(&json) as u64,
            id_tag: id_tag(id),
            repeats_for,
        }
    }

    /// The content is what the device reported, without all that the node has filled in. It is read
    /// from the prediction, so the records of every store version have one.
    fn of_prediction(prediction: &Prediction) -> Self {
        let event = &prediction.event;
        let origin = &prediction.origin;
        let is_filled = |field: Field| {
            let mut filled = prediction.weather_sources.iter().flat_map(|source| &source.fields);
            filled.any(|name| name == field.name())
        };
        let mut readings = event.measured();
        for (field, reading) in Readings::FIELDS.into_iter().zip(readings.values_mut()) {
            reading.take_if(|_| is_filled(field));
        }
        let has_time = has_own_time(prediction);
        let time = (
            event.timestamp.as_ref().filter(|_| has_time),
            event.timestamp.is_none().then_some([event.hour, event.day_of_week, event.month]),
            (origin.sunrise_sunset == Origin::Event).then(|| event.light.by(Light::Day)),
        );
        let place = (
            event.position,
            event.state.filter(|_| origin.state == Origin::Event),
            [event.county.as_deref(), event.city.as_deref(), event.reported_street()],
            event.road,
        );
        let weather = (
            readings.values(),
            event.wind_direction.as_ref().filter(|_| !is_filled(Field::WindDirection)),
            event.weather_condition.as_ref().filter(|_| !is_filled(Field::WeatherCondition)),
        );
        let flags = [prediction.simulated, prediction.detected];
        // A note quotes a value that was set aside, such as an uptime. One about a time that was kept
        // depends on the node's clock.
        let notes = prediction.notes.iter();
        let notes: Vec<_> =
            notes.filter(|note| !has_time || note.field != Field::Timestamp.name()).collect();

        let content = (time, place, weather, event.severity, flags, notes);
        let repeats_for = (!has_time).then_some(UNTIMED_INCIDENT_REPEATS);
        // A report without these keeps the hash that saved id windows have for it.
        let circumstances = (event.reported_site(), event.impact, event.involved, event.injury);
        if circumstances == Default::default() {
            return Self::new(&prediction.device, &prediction.id, &content, repeats_for);
        }
        Self::new(&prediction.device, &prediction.id, &(content, circumstances), repeats_for)
    }

    fn of_rain(estimate: &RainEstimate) -> Self {
        let has_time = !matches!(estimate.observation.time, ReportedTime::Parts { .. });
        let content = (&estimate.observation, &estimate.notes);
        let repeats_for = (!has_time).then_some(UNTIMED_OBSERVATION_REPEATS);
        Self::new(&estimate.device, &estimate.id, &content, repeats_for)
    }
}

/// Hashes a device and an id. With SHA-256, no device can choose an id that stands for another's.
pub fn key(device: &Name, id: &str) -> u64 {
    // No UTF-8 text holds the byte between them, so the two cannot run into each other.
    let hash = Sha256::new().chain_update(device.as_str()).chain_update([0xff]).chain_update(id);
    u64::from_le_bytes(*hash.finalize().first_chunk().expect("SHA-256 has 32 bytes"))
}

pub fn id_tag(id: &str) -> u32 {
    XxHash3_128::oneshot(id.as_bytes()) as u32
}

/// Whether the device gave the date and time of the incident.
fn has_own_time(prediction: &Prediction) -> bool {
    prediction.origin.time == Origin::Event && prediction.event.timestamp.is_some()
}

/// Whether two reports give the same time of their own.
pub fn have_same_own_time(one: &Prediction, other: &Prediction) -> bool {
    has_own_time(one) && has_own_time(other) && one.event.timestamp == other.event.timestamp
}

/// Whether two reports are near enough in place and time to be of one accident. `since` is the
/// steady time between their arrivals, which stands in when neither has a time of its own.
pub fn are_near(later: &Prediction, earlier: &Prediction, since: SignedDuration) -> bool {
    let apart = match later.event.instant.zip(earlier.event.instant) {
        Some((one, other)) if has_own_time(later) || has_own_time(earlier) => {
            one.duration_since(other).abs()
        }
        _ => since,
    };
    apart <= CORRECTION_TIME
        && later.event.position.metres_to(earlier.event.position) <= CORRECTION_METRES
}
