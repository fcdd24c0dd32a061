use serde_json::{Value, json};

use super::{INCIDENT_LIFE, MINUTE, Road, SECOND, SPEED, driving, event, north};
use crate::{
    event::{Name, PositionReport, payload::RawEvent},
    vehicle::{Level, Warning, warning::WarningKind},
};

impl Road {
    /// Drives straight from one place on the road to another, and collects the warnings.
    fn drive(&mut self, from: f64, to: f64) -> Vec<Warning> {
        let heading = Some(if to > from { 0.0 } else { 180.0 });
        let seconds = ((to - from).abs() / SPEED) as u32;
        let mut warnings = Vec::new();
        for second in 0..=seconds {
            let metres = from + (to - from).signum() * SPEED * f64::from(second);
            let update = self.report("car", PositionReport { heading, ..driving(metres) });
            warnings.extend(update.warnings);
        }
        warnings
    }

    fn observe(&mut self, fields: Value) {
        let bytes = event(north(0.0), &self.clock, fields).to_string().into();
        let mut observation = RawEvent::new(bytes).observation(self.clock.now().wall).unwrap();
        let station = Name::lossy("station");
        self.weather.stations().observe(&station, &mut observation, None, self.clock.now());
    }
}

#[test]
fn a_warning_says_what_is_ahead_how_far_and_until_when() {
    let mut road = Road::new();
    road.add_incident(north(400.0), json!({"id": "crash", "street": "Main St"}));
    let warning = road.first_warnings().remove(0);
    assert_eq!(warning.kind, WarningKind::Incident);
    assert_eq!(warning.hazard, "crash");
    assert_eq!(warning.advice, "Accident ahead on Main St. Slow down and be ready to stop.");
    assert_eq!([warning.distance_metres, warning.seconds], [400.0, 20.0]);
    assert_eq!(
        warning.expires_at.duration_since(road.clock.now().wall).as_secs_f64().round(),
        50.0
    );
}

#[test]
fn a_vehicle_is_warned_once_on_an_approach_and_again_on_the_next() {
    let mut road = Road::new();
    road.add_incident(north(1010.0), json!({}));
    let outward = road.drive(0.0, 2000.0);
    assert_eq!(outward.len(), 1);
    assert_eq!(outward[0].distance_metres, 590.0);
    assert_eq!(road.drive(2000.0, 0.0).len(), 1);
}

#[test]
fn a_bend_that_takes_a_hazard_off_the_path_for_a_moment_does_not_repeat_its_warning() {
    let mut road = Road::new();
    road.add_incident(north(500.0), json!({}));
    assert_eq!(road.report("car", driving(0.0)).warnings.len(), 1);
    road.report("car", PositionReport { heading: Some(45.0), ..driving(20.0) });
    assert!(road.report("car", driving(40.0)).warnings.is_empty());
}

#[test]
fn incidents_at_one_spot_give_one_warning() {
    let mut road = Road::new();
    for metres in [300.0, 350.0, 550.0] {
        road.add_incident(north(metres), json!({}));
    }
    let distances: Vec<_> = road.first_warnings().iter().map(|it| it.distance_metres).collect();
    assert_eq!(distances, [300.0, 550.0]);
}

#[test]
fn nothing_behind_beside_or_beyond_the_path_gives_a_warning() {
    let mut road = Road::new();
    for position in [north(-30.0), north(300.0).moved([120.0, 0.0]), north(650.0)] {
        road.add_incident(position, json!({}));
    }
    assert!(road.first_warnings().is_empty());
    road.add_incident(north(300.0).moved([-90.0, 0.0]), json!({}));
    assert_eq!(road.first_warnings().len(), 1);
}

#[test]
fn a_creeping_vehicle_is_not_warned() {
    let mut road = Road::new();
    road.add_incident(north(20.0), json!({}));
    let creeping = PositionReport { speed: Some(1.5), ..driving(0.0) };
    assert!(road.report("car", creeping).warnings.is_empty());
}

#[test]
fn an_incident_expires_even_if_its_device_has_a_clock_that_is_ahead() {
    for ahead in [0, 20] {
        let mut road = Road::new();
        road.add_incident(
            north(300.0),
            json!({"timestamp": road.clock.now().wall + ahead * MINUTE}),
        );
        road.clock.advance(INCIDENT_LIFE - 2 * SECOND);
        assert_eq!(road.first_warnings().len(), 1);
        assert!(road.first_warnings().is_empty());
    }
}

#[test]
fn a_cleared_incident_gives_no_warning() {
    let mut road = Road::new();
    let cleared = road.add_incident(north(200.0), json!({}));
    road.add_incident(north(500.0), json!({"id": "other"}));
    road.incidents.clear(cleared);
    let hazards: Vec<_> = road.first_warnings().into_iter().map(|it| it.hazard).collect();
    assert_eq!(hazards, ["other"]);
}

#[test]
fn a_simulated_incident_warns_only_simulated_vehicles() {
    let mut road = Road::new();
    road.add_incident(north(300.0), json!({"simulated": true}));
    assert!(road.first_warnings().is_empty());
    let update = road.report("simulated", PositionReport { simulated: true, ..driving(0.0) });
    assert!(update.warnings[0].simulated);
}

#[test]
fn an_incident_is_at_least_moderate_and_a_detected_collision_at_least_high() {
    for (fields, level) in [
        (json!({"severity": 1}), Level::Moderate),
        (json!({"severity": 3}), Level::High),
        (json!({"severity": 4}), Level::Severe),
        (json!({"severity": 1, "detected": true}), Level::High),
    ] {
        let mut road = Road::new();
        road.add_incident(north(300.0), fields);
        assert_eq!(road.first_warnings()[0].level, level);
    }
}

#[test]
fn a_crosswind_is_warned_of_once_with_its_side_and_strength() {
    for (mph, from, side, level) in
        [(30, 90, "right", Level::Moderate), (42, 270, "left", Level::High)]
    {
        let mut road = Road::new();
        road.observe(json!({"wind_speed": 10, "wind_gust": mph, "wind_direction": from}));
        let warnings = road.drive(0.0, 200.0);
        assert_eq!(warnings.len(), 1);
        assert_eq!(warnings[0].level, level);
        assert!(
            warnings[0].advice.starts_with(&format!("Crosswind of {mph} mph from the {side}."))
        );
    }
}

#[test]
fn only_the_part_of_the_wind_that_blows_across_the_path_counts() {
    for from in [0, 45, 180] {
        let mut road = Road::new();
        road.observe(json!({"wind_speed": 10, "wind_gust": 30, "wind_direction": from}));
        assert!(road.first_warnings().is_empty(), "{from}");
    }
}

#[test]
fn snow_is_a_level_worse_than_rain_of_the_same_intensity() {
    for (condition, level) in [("Heavy Rain", Level::High), ("Heavy Snow", Level::Severe)] {
        let mut road = Road::new();
        road.observe(json!({"temperature": 33, "weather_condition": condition}));
        let warnings = road.first_warnings();
        assert_eq!(warnings.len(), 1);
        assert_eq!(warnings[0].kind, WarningKind::Weather);
        assert_eq!(warnings[0].level, level);
    }
}
