use serde_json::json;

use super::{INCIDENT_LIFE, Road, incident, no_accidents, north};
use crate::{
    event::{Scale, Score},
    vehicle::{
        Level::{self, High, Low, Moderate, Severe},
        When,
        danger::{Danger, assess, incident_weight},
    },
};

/// The danger at the start of the road, where no accident is on record.
fn danger_on(road: &Road) -> Danger {
    let here = incident(north(0.0), &road.clock, json!({}));
    let score =
        Score { severity: here.predicted_severity.unwrap(), probabilities: here.probabilities };
    assess(
        &here.event,
        score,
        &crate::hotspot::Hotspots::find(&no_accidents(), 1.0).unwrap(),
        &road.incidents,
        When::Present(road.clock.now().steady),
    )
}

#[test]
fn each_level_of_danger_starts_at_its_threshold() {
    let levels = [0.0, 0.1999, 0.2, 0.3999, 0.4, 0.6999, 0.7, 1.0].map(Level::of_danger);
    assert_eq!(levels, [Low, Low, Moderate, Moderate, High, High, Severe, Severe]);
}

#[test]
fn every_scale_spans_the_same_levels_and_weights() {
    let levels = |scale: Scale| Vec::from_iter(scale.levels().map(Level::of_severity));
    assert_eq!(levels(Scale::Delay), [Low, Moderate, High, Severe]);
    assert_eq!(levels(Scale::Injury), [Low, Moderate, High, High, Severe]);
    let weights = |scale: Scale| Vec::from_iter(scale.levels().map(incident_weight));
    assert_eq!(weights(Scale::Delay), [0.4, 0.55, 0.7, 0.85]);
    assert_eq!(weights(Scale::Injury), [0.4, 0.5125, 0.625, 0.7375, 0.85]);
}

#[test]
fn a_place_with_no_history_and_no_incident_has_a_low_danger_and_says_why() {
    let danger = danger_on(&Road::new());
    assert_eq!(danger.danger, 0.0833);
    assert_eq!(danger.level, Low);
    assert!(danger.reasons[0].starts_with("No accident is on record here"));
    assert!(danger.reasons[1].ends_with("has a 30 % chance of a high or severe impact on traffic"));
}

#[test]
fn an_incident_adds_less_the_further_away_it_is() {
    for (metres, level) in [(0.0, Severe), (500.0, High), (800.0, Moderate), (1100.0, Low)] {
        let mut road = Road::new();
        road.add_incident(north(metres), json!({"severity": 4}));
        assert_eq!(danger_on(&road).level, level, "{metres}");
    }
}

#[test]
fn an_incident_that_has_expired_or_is_simulated_adds_no_danger() {
    let mut road = Road::new();
    road.add_incident(north(0.0), json!({"severity": 4}));
    road.clock.advance(INCIDENT_LIFE);
    road.add_incident(north(0.0), json!({"severity": 4, "simulated": true}));
    assert_eq!(danger_on(&road).level, Low);
}
