use serde_json::{Value, json};

use super::*;
use crate::event::payload;

/// A Tuesday, 06:48 in Ohio.
fn now() -> Timestamp {
    "2025-11-04T11:48:10Z".parse().unwrap()
}

fn incident(json: Value) -> Incident {
    payload::split(json.to_string().into()).next().unwrap().decode(crate::testing::start()).unwrap()
}

/// Ten cold, severe January rows in Dayton and in Detroit, and ten warm, mild ones in Miami.
fn priors() -> SpatialPriors {
    let towns =
        [(39.76, -84.19, "OH", 28, 3), (42.33, -83.12, "MI", 24, 3), (25.77, -80.2, "FL", 70, 1)];
    let rows: Vec<_> = towns
        .iter()
        .cycle()
        .take(30)
        .map(|(lat, lon, state, degrees, class)| {
            let row =
                json!({"lat": lat, "lon": lon, "state": state, "temperature": degrees, "month": 1});
            (enrich(incident(row), now()), Scale::Delay.level(*class).unwrap())
        })
        .collect();
    SpatialPriors::from_rows(
        Scale::Delay,
        0,
        rows.iter().map(|(event, severity)| (event, *severity)),
    )
}

fn enriched(json: Value) -> Enriched {
    let mut event = enrich(incident(json), now());
    priors().complete(&mut event);
    event
}

#[test]
fn an_instant_becomes_local_time_with_daylight_saving() {
    for (lat, lon, instant, local) in [
        (39.76, -84.19, "2025-01-15T12:00:00Z", "2025-01-15T07:00:00-05:00"),
        (39.76, -84.19, "2025-07-15T12:00:00Z", "2025-07-15T08:00:00-04:00"),
        (33.45, -112.07, "2025-07-15T12:00:00Z", "2025-07-15T05:00:00-07:00"),
        (34.05, -118.24, "2025-07-01T03:00:00+02:00", "2025-06-30T18:00:00-07:00"),
        (39.76, -84.19, "2025-03-09T02:30:00", "2025-03-09T03:30:00-04:00"),
        (39.76, -84.19, "2025-11-02T01:30:00", "2025-11-02T01:30:00-04:00"),
    ] {
        let event = enriched(json!({"lat": lat, "lon": lon, "timestamp": instant}));
        assert_eq!(event.timestamp.as_deref(), Some(local));
        assert_eq!(event.hour, local[11..13].parse::<u8>().unwrap());
    }
}

#[test]
fn parts_stand_in_for_a_timestamp_and_arrival_for_the_parts() {
    let time = |event: Enriched| {
        (event.hour, event.day_of_week, event.month, event.rush_hour, event.origin.time)
    };
    let parts = json!({"lat": 39.76, "lon": -84.19, "hour": 17, "day_of_week": 5, "month": 6});
    assert_eq!(time(enriched(parts)), (17, 5, 6, true, Origin::Event));
    let sunday = json!({"lat": 39.76, "lon": -84.19, "hour": 17, "day_of_week": "sunday"});
    assert_eq!(time(enriched(sunday)), (17, 7, 11, false, Origin::Arrival));
    assert_eq!(
        time(enriched(json!({"lat": 39.76, "lon": -84.19}))),
        (6, 2, 11, false, Origin::Arrival)
    );
}

#[test]
fn light_follows_the_sun_even_where_it_never_sets() {
    for (lat, lon, timestamp, light) in [
        (39.76, -84.19, "2025-11-04T05:20", Light::Night),
        (39.76, -84.19, "2025-11-04T05:50", Light::AstronomicalTwilight),
        (39.76, -84.19, "2025-11-04T06:25", Light::NauticalTwilight),
        (39.76, -84.19, "2025-11-04T06:55", Light::CivilTwilight),
        (39.76, -84.19, "2025-11-04T07:20", Light::Day),
        (71.29, -156.79, "2025-06-21T02:00", Light::Day),
        (71.29, -156.79, "2025-12-21T13:30", Light::CivilTwilight),
        (48.99, -122.7, "2025-06-21T00:30", Light::AstronomicalTwilight),
    ] {
        let event = enriched(json!({"lat": lat, "lon": lon, "timestamp": timestamp}));
        assert_eq!(event.light, light, "{lat} {timestamp}");
    }
}

#[test]
fn missing_weather_comes_from_the_area_and_says_so() {
    let filled = |json| {
        let event = enriched(json);
        (event.readings.temperature, event.origin.temperature)
    };
    assert_eq!(
        filled(json!({"lat": 25.8, "lon": -80.3, "month": 1})),
        (Some(70.0), Origin::Average)
    );
    let impossible = json!({"lat": 39.7, "lon": -84.1, "month": 1, "temperature": 196});
    assert_eq!(filled(impossible), (Some(28.0), Origin::Average));
    assert_eq!(
        filled(json!({"lat": 39.7, "lon": -84.1, "temperature": 50})),
        (Some(50.0), Origin::Event)
    );
}

#[test]
fn the_state_comes_from_the_nearest_place_but_not_across_a_border() {
    let placed = |lat, lon| {
        let event = enriched(json!({"lat": lat, "lon": lon}));
        (event.state.map(|state| state.to_string()), event.outside_training_area)
    };
    assert_eq!(placed(39.9, -84.0), (Some("OH".into()), false));
    assert_eq!(placed(42.25, -82.9), (None, true), "Windsor is in Canada");
    assert_eq!(placed(48.85, 2.35), (None, true));
}

#[test]
fn priors_move_from_the_overall_shares_toward_those_of_the_place() {
    let places = priors().places;
    let dayton =
        places.surroundings(Position::new(39.76, -84.19).unwrap(), Setting::default()).cells;
    let overall = (20.0 + 5.0 / 4.0) / 35.0;
    assert!((dayton[0].shares[3] - (10.0 + 5.0 * overall) / 15.0).abs() < 1e-6);
    assert!(
        dayton
            .is_sorted_by(|outer, inner| outer.shares[3] < inner.shares[3] && inner.count == 10.0)
    );
    let nowhere = places.surroundings(Position::new(10.0, 10.0).unwrap(), Setting::default()).cells;
    assert!(
        nowhere.iter().all(|prior| prior.count == 0.0 && (prior.shares[3] - overall).abs() < 1e-6)
    );
}

#[test]
fn features_are_finite_and_named_at_the_ends_of_the_map_and_calendar() {
    let priors = priors();
    for (lat, lon) in [(90, 180), (-90, -180), (0, 180), (89, 0)] {
        for timestamp in ["1900-01-01T00:00:00+14:00", "9998-12-31T23:59:59-12:00"] {
            let event = enriched(json!({"lat": lat, "lon": lon, "timestamp": timestamp}));
            let mut row = Vec::new();
            features::row(&event, &priors.places, &mut row);
            assert_eq!(row.len(), features::names(Scale::Delay).len());
            assert!(row.iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn the_label_and_signs_of_the_year_never_reach_the_features() {
    let priors = priors();
    let row = |json| {
        let mut row = Vec::new();
        features::row(&enriched(json), &priors.places, &mut row);
        row
    };
    let old = json!({"lat": 39.76, "lon": -84.19, "timestamp": "2017-03-06T12:00", "severity": 3, "id": "A-1",
        "pressure": 30.1, "wind_speed": 6.9, "temperature": 35.6, "weather_condition": "Overcast"});
    let new = json!({"lat": 39.76, "lon": -84.19, "timestamp": "2022-03-07T12:00", "severity": 2, "id": "A-9",
        "pressure": 24.4, "wind_speed": 7, "temperature": 36, "weather_condition": "Cloudy", "precipitation": 0,
        "wind_chill": 30});
    assert_eq!(row(old), row(new));
}
