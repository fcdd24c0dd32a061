//! Which incidents stay active.

use jiff::SignedDuration;
use serde_json::{Value, json};

use super::{INCIDENT_LIFE, MINUTE, Road, SECOND, incident, north};
use crate::{
    event::RecordMeta,
    testing::start,
    vehicle::{
        ActiveIncidents,
        incidents::{Eviction, Table},
    },
};

const FLOOD: usize = 25_000;

impl Road {
    /// Adds many incidents, 200 m apart on a side road or all at one spot. Gives the evictions.
    fn flood(&mut self, fields: Value, is_spread: bool) -> Vec<Eviction> {
        let prediction = incident(north(0.0), &self.clock, fields);
        let now = self.clock.now();
        let add = |number: usize| {
            let east = if is_spread { 200.0 * (number + 1) as f64 } else { 0.0 };
            let meta =
                RecordMeta { position: Some(north(300.0).moved([east, 0.0])), ..prediction.meta() };
            self.last_seq = self.last_seq.next();
            self.incidents.add(self.last_seq, meta, now.steady, now)
        };
        (0..FLOOD).filter_map(add).collect()
    }

    fn first_hazards(&mut self) -> Vec<String> {
        self.first_warnings().into_iter().map(|warning| warning.hazard).collect()
    }
}

#[test]
fn old_and_simulated_events_never_push_out_a_real_one() {
    for (fields, table) in [
        (json!({"timestamp": "2019-07-29T19:05:00"}), Table::Old),
        (json!({"timestamp": start() - 61 * MINUTE}), Table::Old),
        (json!({"simulated": true}), Table::Simulated),
    ] {
        let mut road = Road::new();
        road.add_incident(north(300.0), json!({"id": "live"}));
        assert_eq!(road.flood(fields.clone(), true).last(), Some(&Eviction::TableFull(table)));
        assert_eq!(road.flood(fields, false).last(), Some(&Eviction::SquareFull(table)));
        assert_eq!(road.first_hazards(), ["live"]);
    }
}

#[test]
fn a_full_table_ends_the_incidents_that_happened_first_and_tells_of_each() {
    let mut road = Road::new();
    road.add_incident(north(300.0), json!({"id": "live"}));
    let evictions = road.flood(json!({"timestamp": start() - 30 * MINUTE}), true);
    assert_eq!(evictions.len(), FLOOD + 1 - ActiveIncidents::CAPACITY);
    assert!(evictions.iter().all(|eviction| *eviction == Eviction::TableFull(Table::Real)));
    assert_eq!(road.first_hazards(), ["live"]);

    // Those that are over make room without a word.
    road.clock.advance(INCIDENT_LIFE);
    assert_eq!(road.flood(json!({}), true).len(), FLOOD - ActiveIncidents::CAPACITY);
}

#[test]
fn no_step_of_the_nodes_clock_ends_an_incident_or_makes_it_last_longer() {
    for hours in [720, -720, 2, -2] {
        let mut road = Road::new();
        road.add_incident(north(300.0), json!({"id": "live"}));
        road.clock.step(SignedDuration::from_hours(hours));
        // Adding one is what removes those that have expired.
        road.add_incident(north(-300.0), json!({}));
        road.clock.advance(INCIDENT_LIFE - 2 * SECOND);
        assert_eq!(road.first_hazards(), ["live"], "{hours}");
        assert!(road.first_hazards().is_empty(), "{hours}");
    }
}

#[test]
fn an_incident_from_a_clock_that_was_not_set_is_live() {
    for timestamp in [json!("1970-01-01T00:03:12"), json!(192), json!("2006-05-18T00:00:00Z")] {
        let mut road = Road::new();
        road.add_incident(north(300.0), json!({"id": "live", "timestamp": timestamp}));
        assert_eq!(road.first_hazards(), ["live"], "{timestamp}");
    }
}
