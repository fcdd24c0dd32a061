//! The incidents that are still on the road.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use jiff::{SignedDuration, Timestamp};

use super::{
    grouping::{FURTHEST_METRES, Report},
    placement::CachedPlacement,
};
use crate::{
    event::{
        Name, Outcome, Position, Record, RecordMeta, Scale, Seq, Severity, Site, State,
        StoredRecord,
    },
    road::{Network, Placement},
    runtime::Now,
    spatial::GridIndex,
};

/// Clocks differ a little, so an incident is active from this long before its own time.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(60);

/// An ongoing incident that nobody clears is active for this long after its last report.
pub const ONGOING_LIFE: SignedDuration = SignedDuration::from_hours(24);

/// What a warning needs to know of one report of an incident.
pub struct ActiveIncident {
    /// The `seq` of its prediction.
    pub seq: Seq,
    /// The same for the first report of its accident.
    pub group: Seq,
    pub id: String,
    pub device: Name,
    pub node: Option<Name>,
    /// When it happened, by the date that it was reported with.
    pub happened_at: Timestamp,
    /// When it happened, by the node's steady clock. For an ongoing one, it is a lifetime before its end.
    pub began: Timestamp,
    /// The reported severity, or else the predicted one. Where there is neither, it is the injury.
    pub severity: Severity,
    pub street: Option<String>,
    pub detected: bool,
    pub simulated: bool,
    is_street_reported: bool,
    site: Site,
    ongoing: bool,
    pub details: Details,
    placement: CachedPlacement,
}

/// What only the list for people needs to know of a report.
pub struct Details {
    pub city: Option<String>,
    pub state: Option<State>,
    pub by: Option<Name>,
    pub is_severity_reported: bool,
    pub is_outside_training_area: bool,
    pub injury: Option<Severity>,
    pub fatal_or_severe: Option<f64>,
}

impl ActiveIncident {
    /// Gives the incident's place on a network. `position` is where it is held.
    pub fn placement(&self, network: &Network, position: Position) -> Arc<Placement> {
        let street = self.street.as_deref().filter(|_| self.is_street_reported);
        self.placement.get(network, || Placement::of(network, self.site.location(position, street)))
    }

    /// The reported delay, or else the predicted one if the place is inside the model's area.
    pub fn delay(&self) -> Option<Severity> {
        let is_known = self.details.is_severity_reported || !self.details.is_outside_training_area;
        Some(self.severity).filter(|severity| is_known && severity.scale() == Scale::Delay)
    }

    fn report(&self, position: Position) -> Report<'_> {
        Report {
            device: &self.device,
            node: self.node.as_ref(),
            position,
            happened_at: self.happened_at,
            street: self.street.as_deref(),
            site: self.site,
            ongoing: self.ongoing,
            simulated: self.simulated,
        }
    }
}

/// Incidents are kept in three tables, so that one kind cannot push out another. The name is a
/// metric's label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    Real,
    Simulated,
    /// Those that were over when they arrived. Only a question about their own time finds them.
    Old,
}

/// An active incident that had to make room for another.
#[derive(Debug, PartialEq)]
pub enum Eviction {
    /// Its table was full.
    TableFull(Table),
    /// Its square kilometre was full. Where possible, one goes that has another at the same spot.
    SquareFull(Table),
}

/// The time for which incidents are looked up.
#[derive(Clone, Copy)]
pub enum When {
    /// The present, as a steady time.
    Present(Timestamp),
    /// A date and time, by the dates that the incidents were reported with.
    Date(Timestamp),
    /// A moment of a recorded drive. It meets the incidents of its own date, and those that are
    /// active at the `present` and happened after that date.
    Recorded { date: Timestamp, present: Timestamp },
}

#[derive(Default)]
struct Incidents {
    by_place: GridIndex<ActiveIncident>,
    by_seq: BTreeMap<Seq, Entry>,
    /// The order in which they expire or make room.
    by_age: BTreeSet<(Timestamp, Seq)>,
}

/// What is needed to expire an incident, and to find it in the grid.
struct Entry {
    position: Position,
    group: Seq,
    /// The steady time from which its lifetime in the table counts.
    since: Timestamp,
}

impl Incidents {
    /// Adds an incident. Returns whether another has left its square to make room.
    fn add(&mut self, position: Position, incident: ActiveIncident, since: Timestamp) -> bool {
        self.by_seq.insert(incident.seq, Entry { position, group: incident.group, since });
        self.by_age.insert((since, incident.seq));
        let evicted = self.by_place.add(position, incident);
        evicted.inspect(|evicted| self.remove(evicted.seq)).is_some()
    }

    fn remove(&mut self, seq: Seq) {
        if let Some(entry) = self.by_seq.remove(&seq) {
            self.by_age.remove(&(entry.since, seq));
            self.by_place.remove(entry.position, |incident| incident.seq == seq);
        }
    }

    /// Removes the oldest incidents for as long as `is_over` says so of their times.
    fn expire(&mut self, is_over: impl Fn(Timestamp) -> bool) {
        while let Some(&(since, seq)) = self.by_age.first()
            && is_over(since)
        {
            self.remove(seq);
        }
    }
}

/// Holds each incident until it is cleared or replaced, or its lifetime has passed.
pub struct ActiveIncidents {
    lifetime: SignedDuration,
    /// In the order of [`Table`].
    tables: [Incidents; 3],
}

impl ActiveIncidents {
    /// The most incidents in one table. Beyond this, the oldest ends early.
    pub const CAPACITY: usize = 20_000;

    pub fn new(lifetime: Duration) -> Self {
        let lifetime = lifetime.try_into().unwrap_or(SignedDuration::MAX);
        Self { lifetime, tables: Default::default() }
    }

    /// Applies a record of the log: a prediction adds or replaces an incident, and an outcome ends
    /// it or gives its severity.
    pub fn apply(&mut self, stored: &StoredRecord, now: Now) -> Option<Eviction> {
        let Record::Outcome(outcome) = &stored.record else {
            return self.add(stored.seq, stored.record.meta()?, stored.stored_at, now);
        };
        if outcome.cleared {
            self.clear(outcome.prediction_seq);
        } else {
            self.set_labels(outcome);
        }
        None
    }

    /// Adds a prediction's incident, in place of the revision that it replaces. One that has only
    /// parts of a time happened on no particular day, and is left out.
    pub fn add(
        &mut self,
        seq: Seq,
        prediction: RecordMeta,
        stored_at: Timestamp,
        now: Now,
    ) -> Option<Eviction> {
        let group = prediction
            .replaces
            .and_then(|seq| self.tables.iter().find_map(|it| it.by_seq.get(&seq)))
            .map(|it| it.group);
        if let Some(replaced) = prediction.replaces {
            self.clear(replaced);
        }
        let position = prediction.position.filter(|_| !prediction.cleared)?;
        let received_at = prediction.received_at?;
        let reported_at = prediction.happened_at?;
        // A device's clock that is ahead must not keep an incident active for longer.
        let at_arrival = now.age_at(received_at, reported_at).max(SignedDuration::ZERO);
        let since_stored = now.steady.duration_since(stored_at);
        // Only the wall clock can tell how long an uplink took, or how long the computer was off.
        let needs_wall_clock = prediction.node_log.is_some() || stored_at < now.counted_since;
        let since_arrival =
            if needs_wall_clock { since_stored.max(now.age_of(received_at)) } else { since_stored };
        let age = match prediction.ongoing {
            true => {
                since_arrival - ONGOING_LIFE.saturating_sub(self.lifetime).max(SignedDuration::ZERO)
            }
            false => at_arrival + since_arrival,
        };
        let began = now.steady.checked_sub(age).unwrap_or(Timestamp::MIN);
        let table = if prediction.simulated {
            Table::Simulated
        } else if age < self.lifetime {
            Table::Real
        } else {
            Table::Old
        };
        let report = Report::of(prediction)?;
        let known = self.group_of(&report, table, now.steady);
        let incident = ActiveIncident {
            seq,
            group: known.or(group).unwrap_or(seq),
            device: prediction.device.clone(),
            node: prediction.node.cloned(),
            id: prediction.id?.to_owned(),
            happened_at: reported_at.min(received_at),
            began,
            severity: prediction
                .severity
                .or(prediction.predicted_severity)
                .or(prediction.injury)
                .or(prediction.predicted_injury)?,
            street: prediction.street.map(str::to_owned),
            detected: prediction.detected,
            simulated: prediction.simulated,
            is_street_reported: prediction.is_street_reported,
            site: prediction.site,
            ongoing: prediction.ongoing,
            details: Details {
                city: prediction.city.map(str::to_owned),
                state: prediction.state,
                by: prediction.by.cloned(),
                is_severity_reported: prediction.severity.is_some(),
                is_outside_training_area: prediction.outside_training_area,
                injury: prediction.injury,
                fatal_or_severe: prediction.fatal_or_severe,
            },
            placement: CachedPlacement::default(),
        };
        // An old incident is held for a lifetime from its arrival, for recorded drives.
        let since = if table == Table::Real { began } else { stored_at };
        self.insert(table, position, incident, since, now)
    }

    /// Finds the accident that an active report of a table has in common with this one.
    fn group_of(&self, report: &Report, table: Table, now: Timestamp) -> Option<Seq> {
        // Those of the old table are over, and are not worth the search.
        let near = (table != Table::Old).then(|| {
            self.tables[table as usize].by_place.around(report.position, FURTHEST_METRES)
        })?;
        let active = near.filter(|(_, other)| self.is_active(other, When::Present(now)));
        report
            .accident_among(active.map(|(position, other)| (other.report(*position), other.group)))
    }

    fn insert(
        &mut self,
        table: Table,
        position: Position,
        incident: ActiveIncident,
        since: Timestamp,
        now: Now,
    ) -> Option<Eviction> {
        let lifetime = self.lifetime;
        let incidents = &mut self.tables[table as usize];
        incidents.expire(|since| now.steady.duration_since(since) >= lifetime);
        if incidents.add(position, incident, since) {
            return Some(Eviction::SquareFull(table));
        }
        if incidents.by_seq.len() <= Self::CAPACITY {
            return None;
        }
        let &(_, oldest) = incidents.by_age.first()?;
        incidents.remove(oldest);
        Some(Eviction::TableFull(table))
    }

    /// Ends the incident of the prediction with this `seq`.
    pub fn clear(&mut self, seq: Seq) {
        for incidents in &mut self.tables {
            incidents.remove(seq);
        }
    }

    fn set_labels(&mut self, outcome: &Outcome) {
        let seq = outcome.prediction_seq;
        for Incidents { by_place, by_seq, .. } in &mut self.tables {
            let Some(entry) = by_seq.get(&seq) else { continue };
            if let Some(incident) = by_place.find_mut(entry.position, |found| found.seq == seq) {
                incident.severity = outcome.severity.unwrap_or(incident.severity);
                incident.details.is_severity_reported = outcome.severity.is_some();
                incident.details.injury = outcome.injury;
            }
        }
    }

    /// Lists all that are active at this steady time, real or simulated.
    pub(super) fn present(
        &self,
        now: Timestamp,
    ) -> impl Iterator<Item = &(Position, ActiveIncident)> {
        let held = self.tables[..Table::Old as usize].iter().flat_map(|it| it.by_place.iter());
        held.filter(move |(_, incident)| self.is_active(incident, When::Present(now)))
    }

    /// Lists all incidents that are held within `metres`, and perhaps a few beyond, active or not.
    pub fn held_around(
        &self,
        position: Position,
        metres: f64,
    ) -> impl Iterator<Item = &(Position, ActiveIncident)> {
        self.tables.iter().flat_map(move |incidents| incidents.by_place.around(position, metres))
    }

    /// Lists the active incidents within `metres`, and perhaps a few beyond. Simulated ones are
    /// left out unless `with_simulated` is set.
    pub fn around(
        &self,
        position: Position,
        metres: f64,
        when: When,
        with_simulated: bool,
    ) -> impl Iterator<Item = &(Position, ActiveIncident)> {
        let is_wanted =
            [true, with_simulated, !matches!(when, When::Present(_))].into_iter().zip(&self.tables);
        is_wanted
            .filter(|(is_wanted, incidents)| *is_wanted && !incidents.by_seq.is_empty())
            .flat_map(move |(_, incidents)| incidents.by_place.around(position, metres))
            .filter(move |(_, incident)| self.is_active(incident, when))
    }

    fn is_active(&self, incident: &ActiveIncident, when: When) -> bool {
        let is_active_now = |now: Timestamp| now.duration_since(incident.began) < self.lifetime;
        let age_at = |date: Timestamp| date.duration_since(incident.happened_at);
        let life = if incident.ongoing { self.lifetime.max(ONGOING_LIFE) } else { self.lifetime };
        match when {
            When::Present(now) => is_active_now(now),
            When::Date(date) => (-CLOCK_SKEW..life).contains(&age_at(date)),
            When::Recorded { date, present } => {
                age_at(date) < life && (age_at(date) >= -CLOCK_SKEW || is_active_now(present))
            }
        }
    }
}
