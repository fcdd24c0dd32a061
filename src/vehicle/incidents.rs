//! The incidents that are still on the road.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use crate::{
    event::{Position, RecordMeta, Seq, Severity},
    spatial::GridIndex,
};

/// Clocks differ a little, so an incident is active from this long before its own time.
const CLOCK_SKEW_SECONDS: f64 = 60.0;

/// What a warning needs to know of an incident.
#[derive(Clone)]
pub struct ActiveIncident {
    /// The `seq` of its prediction.
    pub seq: Seq,
    pub id: String,
    pub happened_at: Timestamp,
    /// The reported severity, or else the predicted one.
    pub severity: Severity,
    pub street: Option<String>,
    pub detected: bool,
    pub simulated: bool,
}

/// What is needed to expire an incident, and to find it in the grid.
struct Arrival {
    position: Position,
    received_at: Timestamp,
}

/// Holds each incident until it is cleared or its lifetime has passed.
pub struct ActiveIncidents {
    lifetime: Duration,
    by_place: GridIndex<ActiveIncident>,
    by_seq: BTreeMap<Seq, Arrival>,
}

impl ActiveIncidents {
    /// Beyond this many, the oldest ends early.
    pub const CAPACITY: usize = 20_000;

    pub fn new(lifetime: Duration) -> Self {
        Self { lifetime, by_place: GridIndex::default(), by_seq: BTreeMap::new() }
    }

    /// Adds a prediction's incident. One that has only parts of a time happened on no particular
    /// day, and is left out.
    pub fn add(&mut self, seq: Seq, prediction: RecordMeta, now: Timestamp) {
        let RecordMeta {
            id: Some(id),
            position: Some(position),
            happened_at: Some(happened_at),
            received_at: Some(received_at),
            ..
        } = prediction
        else {
            return;
        };
        let incident = ActiveIncident {
            seq,
            id: id.to_owned(),
            // A device's clock that is ahead must not keep an incident active for longer.
            happened_at: happened_at.min(received_at),
            severity: prediction.severity.unwrap_or(prediction.predicted_severity),
            street: prediction.street.map(str::to_owned),
            detected: prediction.detected,
            simulated: prediction.simulated,
        };
        self.by_place.add(position, incident);
        self.by_seq.insert(seq, Arrival { position, received_at });
        self.remove_oldest(now);
    }

    /// Ends the incident of the prediction with this `seq`.
    pub fn clear(&mut self, seq: Seq) {
        if let Some(arrival) = self.by_seq.remove(&seq) {
            self.by_place.remove(arrival.position, |incident| incident.seq == seq);
        }
    }

    /// Lists the incidents within `metres`, and perhaps a few beyond, that are active at either
    /// of the two times. Simulated ones are left out unless `with_simulated` is set.
    pub fn around(
        &self,
        position: Position,
        metres: f64,
        times: [Timestamp; 2],
        with_simulated: bool,
    ) -> impl Iterator<Item = &(Position, ActiveIncident)> {
        let active_ages = -CLOCK_SKEW_SECONDS..self.lifetime.as_secs_f64();
        self.by_place.around(position, metres).filter(move |(_, incident)| {
            let age_at = |time: &Timestamp| time.duration_since(incident.happened_at).as_secs_f64();
            (with_simulated || !incident.simulated)
                && times.iter().any(|time| active_ages.contains(&age_at(time)))
        })
    }

    /// Removes the incidents that have expired or are over the capacity.
    fn remove_oldest(&mut self, now: Timestamp) {
        while let Some((&seq, oldest)) = self.by_seq.first_key_value() {
            let is_expired = now.duration_since(oldest.received_at).unsigned_abs() > self.lifetime;
            if !is_expired && self.by_seq.len() <= Self::CAPACITY {
                return;
            }
            self.clear(seq);
        }
    }
}
