//! The incidents that are still on the road, as the log tells of them.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use crate::{
    event::{Position, RecordMeta, Severity},
    spatial::GridIndex,
};

#[derive(Clone)]
pub struct ActiveIncident {
    pub seq: u64,
    pub id: String,
    /// When it happened.
    pub at: Timestamp,
    pub severity: Severity,
    pub street: Option<String>,
    pub detected: bool,
    pub simulated: bool,
}

pub struct ActiveIncidents {
    life: Duration,
    by_place: GridIndex<ActiveIncident>,
    /// Where each is, and when it arrived.
    by_seq: BTreeMap<u64, (Position, Timestamp)>,
}

impl ActiveIncidents {
    /// Beyond this many, the oldest ends early.
    pub const MOST: usize = 20_000;

    pub fn new(life: Duration) -> Self {
        Self { life, by_place: GridIndex::default(), by_seq: BTreeMap::new() }
    }

    /// A prediction that has only parts of a time is about no day in particular, and is passed over.
    pub fn add(&mut self, seq: u64, prediction: RecordMeta, now: Timestamp) {
        let RecordMeta {
            id: Some(id),
            position: Some(position),
            happened_at: Some(at),
            received_at: Some(received_at),
            detected,
            simulated,
            ..
        } = prediction
        else {
            return;
        };
        let severity = prediction.severity.unwrap_or(prediction.predicted_severity);
        // A clock that is ahead must not keep an incident alive.
        self.by_place.add(
            position,
            ActiveIncident {
                seq,
                id: id.to_owned(),
                at: at.min(received_at),
                severity,
                street: prediction.street.map(str::to_owned),
                detected,
                simulated,
            },
        );
        self.by_seq.insert(seq, (position, received_at));
        while let Some((&oldest, (_, arrived))) = self.by_seq.first_key_value()
            && (self.by_seq.len() > Self::MOST
                || now.duration_since(*arrived).unsigned_abs() > self.life)
        {
            self.clear(oldest);
        }
    }

    pub fn clear(&mut self, seq: u64) {
        if let Some((position, _)) = self.by_seq.remove(&seq) {
            self.by_place.remove(position, |incident| incident.seq == seq);
        }
    }

    /// Those that are live at one of these times. A simulated one is there only for the simulated.
    pub fn around(
        &self,
        position: Position,
        metres: f64,
        times: [Timestamp; 2],
        simulated: bool,
    ) -> impl Iterator<Item = &(Position, ActiveIncident)> {
        // Clocks differ a little.
        let live = -60.0..self.life.as_secs_f64();
        self.by_place.around(position, metres).filter(move |(_, incident)| {
            (simulated || !incident.simulated)
                && times
                    .iter()
                    .any(|time| live.contains(&time.duration_since(incident.at).as_secs_f64()))
        })
    }
}
