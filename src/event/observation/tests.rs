use serde_json::{Value, json};

use super::*;
use crate::event::payload::RawEvent;

const NOW: &str = "2026-03-10T18:30:00Z";

fn try_read(message: &Value) -> Result<Observation, ValidationError> {
    RawEvent::new(message.to_string().into()).observation(NOW.parse().unwrap())
}

/// Reads a message, and checks that it gives just these fields, and notes on just those.
#[track_caller]
fn assert_reads(message: Value, expected: Value, notes: &[&str]) {
    let observation = try_read(&message).unwrap();
    let noted: Vec<_> = observation.notes.iter().map(|note| note.field).collect();
    assert_eq!(noted, notes, "{message}: {:?}", observation.notes);
    let found = json!(observation);
    let names = |fields: &Value| {
        std::collections::BTreeSet::from_iter(fields.as_object().unwrap().keys().cloned())
    };
    assert_eq!(names(&found), names(&expected), "{message}");
    for (name, expected) in expected.as_object().unwrap() {
        match found[name].as_f64().zip(expected.as_f64()) {
            Some((number, expected)) => {
                assert!((number - expected).abs() < 0.011, "{message}: {name} is {number}");
            }
            None => assert_eq!(&found[name], expected, "{message}"),
        }
    }
    // `replay` sends what was read.
    assert_eq!(json!(try_read(&found).unwrap()), found, "{message}");
}

#[test]
fn a_name_gives_the_unit_of_its_own_field() {
    for (name, value, field, expected) in [
        ("temperature_C", 10.0, "temperature", 50.0),
        ("temperature_F", 50.0, "temperature", 50.0),
        ("temp_K", 283.15, "temperature", 50.0),
        ("outTemp_C", 10.0, "temperature", 50.0),
        ("dewptf", 40.0, "dew_point", 40.0),
        ("windchillf", 20.0, "wind_chill", 20.0),
        ("wind_avg_km_h", 80.0, "wind_speed", 49.71),
        ("wind_avg_m_s", 10.0, "wind_speed", 22.37),
        ("wind_avg_mi_h", 10.0, "wind_speed", 10.0),
        ("wind_speed_kph", 80.0, "wind_speed", 49.71),
        ("windSpeed_knot", 10.0, "wind_speed", 11.51),
        ("wind_max_m_s", 20.0, "wind_gust", 44.74),
        ("windGust_mps", 20.0, "wind_gust", 44.74),
        ("wind_dir_deg", 225.0, "wind_direction", 225.0),
        ("barometer_mbar", 1000.0, "pressure", 29.53),
        ("pressure_kPa", 100.0, "pressure", 29.53),
        ("pressure_Pa", 100_000.0, "pressure", 29.53),
        ("pressure_mmHg", 750.06, "pressure", 29.53),
        ("visibility_m", 800.0, "visibility", 0.5),
        ("totalrainin", 100.0, "rain_total_mm", 2540.0),
    ] {
        for units in [None, Some("us"), Some("metric")] {
            assert_reads(json!({name: value, "units": units}), json!({field: expected}), &[]);
        }
    }
}

#[test]
fn one_name_does_not_switch_the_units_of_another() {
    assert_reads(
        json!({"tempf": 25, "wind_speed": 30, "pressure": 29.8, "visibility": 2}),
        json!({"temperature": 25, "wind_speed": 30, "pressure": 29.8, "visibility": 2}),
        &[],
    );
    assert_reads(
        json!({"tempC": 10, "wind_speed": 30, "visibility": 2}),
        json!({"temperature": 50, "wind_speed": 30, "visibility": 2}),
        &["visibility", "wind_speed"],
    );
    assert_reads(
        json!({"windspeedKmph": 80, "temperature": 25}),
        json!({"wind_speed": 49.71, "temperature": 25}),
        &["temperature"],
    );
    assert_reads(
        json!({"temperature": 25, "pressure": 1000}),
        json!({"temperature": 25, "pressure": 29.53}),
        &["pressure"],
    );
}

#[test]
fn world_weather_online_has_pressure_and_visibility_in_metric_units() {
    assert_reads(
        json!({"tempF": 50, "windspeedMiles": 9, "pressure": 1000, "pressureInches": 30, "visibility": 10, "visibilityMiles": 6}),
        json!({"temperature": 50, "wind_speed": 9, "pressure": 29.53, "visibility": 6.21}),
        &[],
    );
    assert_reads(
        json!({"tempC": 10, "pressure": 1000, "visibility": 10, "time": "300"}),
        json!({"temperature": 50, "pressure": 29.53, "visibility": 6.21, "hour": 3}),
        &[],
    );
}

#[test]
fn weewx_is_read_in_its_three_systems() {
    let expected = json!({
        "timestamp": NOW, "temperature": 50, "humidity": 80, "wind_speed": 22.37, "wind_direction": 90,
        "pressure": 29.53, "station_pressure": 28.05, "gauge_mm": 2.54, "raining": true,
    });
    for (code, temperature, wind, barometer, pressure, rain) in [
        ("1", 50.0, 22.37, 29.53, 28.05, 0.1),
        ("16", 10.0, 36.0, 1000.0, 950.0, 0.254),
        ("17.0", 10.0, 10.0, 1000.0, 950.0, 2.54),
    ] {
        let mut message = json!({
            "dateTime": "1773167400.0", "usUnits": code, "outTemp": temperature, "inTemp": 70,
            "outHumidity": 80, "windSpeed": wind, "windDir": 90, "windGustDir": 10,
            "barometer": barometer, "pressure": pressure, "rain": rain,
        });
        assert_reads(message.clone(), expected.clone(), &[]);
        // Most packets fall between two tips of the bucket.
        message["rain"] = 0.into();
        message["rainRate"] = rain.into();
        assert_reads(message, expected.clone(), &[]);
    }
    assert_reads(
        json!({"usUnits": 16, "rainRate_cm_per_hour": 0.5}),
        json!({"gauge_mm": 5, "raining": true}),
        &[],
    );
    assert_eq!(try_read(&json!({"usUnits": 2, "outTemp": 5})).unwrap_err().field, "usUnits");
}

#[test]
fn the_gateways_give_their_outdoor_readings_in_utc() {
    let expected = json!({
        "timestamp": NOW, "temperature": 31, "humidity": 90, "wind_speed": 20, "wind_gust": 33,
        "wind_direction": 180, "pressure": 29.9, "gauge_mm": 5.08, "raining": true,
    });
    for (time, pressure, rain) in [
        (json!("2026-03-10 18:30:00"), "baromrelin", "rainratein"),
        (json!("2026-03-10+18%3A30%3A00"), "baromin", "rainin"),
        (json!(1_773_167_400_000_i64), "baromrelin", "hourlyrainin"),
        (json!("2026-3-10 18:30:00"), "baromrelin", "rrain_piezo"),
    ] {
        let message = json!({
            "dateutc": time, "model": "GW", "tempinf": 70, "humidityin": 30, "tempf": "31", "humidity": "90",
            "windspeedmph": 20, "windgustmph": 33, "winddir": 180, pressure: 29.9, rain: 0.2, "dailyrainin": 3,
        });
        assert_reads(message, expected.clone(), &[]);
    }
    assert_reads(
        json!({"dateutc": "now", "tempf": 31, "dewptf": -9999}),
        json!({"temperature": 31}),
        &["dew_point"],
    );
}

#[test]
fn rtl_433_has_a_running_total_and_the_pressure_at_its_own_height() {
    assert_reads(
        json!({"time": "2026-03-10 14:29:00", "model": "Mast", "id": 9, "rain_mm": 1500.5, "pressure_hPa": 990}),
        json!({"timestamp": "2026-03-10T14:29:00", "id": "9", "rain_total_mm": 1500.5, "station_pressure": 29.23}),
        &["pressure"],
    );
    assert_reads(json!({"model": "Mast", "rain_in": 2}), json!({"rain_total_mm": 50.8}), &[]);
    let tyre = json!({"model": "Car", "type": "TPMS", "pressure_kPa": 230, "temperature_C": 41});
    assert_eq!(try_read(&tyre).unwrap_err().field, "type");
}

#[test]
fn the_pressure_at_a_stations_height_is_never_taken_for_that_at_sea_level() {
    for message in [
        json!({"pressure": 24.4}),
        json!({"baromabsin": 24.4}),
        json!({"baromrelin": 24.4}),
        json!({"station_pressure": 826.3, "units": "metric"}),
    ] {
        assert_reads(message, json!({"station_pressure": 24.4}), &["pressure"]);
    }
    assert_reads(
        json!({"usUnits": 1, "pressure": 29.2}),
        json!({"station_pressure": 29.2}),
        &["pressure"],
    );
    assert_reads(
        json!({"pressure": 29.2, "altimeter": 30.1}),
        json!({"pressure": 30.1, "station_pressure": 29.2}),
        &[],
    );
}

#[test]
fn a_date_is_used_in_whichever_field_it_is() {
    for mut message in [
        json!({"time": NOW}),
        json!({"time": "2026-03-10T14:30:00-0400"}),
        json!({"time": "1773167400"}),
        json!({"date": "2026-03-10T18:30:00.000Z"}),
        json!({"date": "2026-03-10", "time": "18:30:00Z"}),
        json!({"date": "2026-03-10", "time": NOW}),
    ] {
        message["humidity"] = 50.into();
        assert_reads(message, json!({"humidity": 50, "timestamp": NOW}), &[]);
    }
}

#[test]
fn a_time_from_a_clock_that_is_not_set_becomes_the_time_of_arrival() {
    for mut message in [
        json!({"timestamp": 0, "hour": 0}),
        json!({"timestamp": "2006-07-25T18:30:00Z"}),
        json!({"dateTime": 86_400}),
        json!({"time": 1234}),
        json!({"time": "1970-01-01 00:03:12"}),
        json!({"time": "@0.25s"}),
        json!({"dateutc": "2000-01-01 00:01:00"}),
        json!({"date": "2006-07-25", "time": "23:30"}),
        json!({"date": "0000-00-00", "time": "00:00"}),
    ] {
        message["humidity"] = 50.into();
        assert_reads(message, json!({"humidity": 50}), &["timestamp"]);
    }
}

#[test]
fn history_keeps_its_date() {
    for (date, historical) in [("2016-02-08T05:00:00", false), ("2000-01-01T05:00:00", true)] {
        let message = json!({"timestamp": date, "humidity": 50, "historical": historical});
        assert_eq!(json!(try_read(&message).unwrap())["timestamp"], date);
    }
}

#[test]
fn a_reading_that_is_left_out_gets_a_note_or_is_the_reason_for_a_rejection() {
    for (name, value, field) in [
        ("wind_beaufort", json!(9), "payload"),
        ("temp", json!(5), "payload"),
        ("dailyrainin", json!(1), "payload"),
        ("rain", json!(1), "precipitation"),
        ("wind_avg_m_s", json!(400), "wind_speed"),
        ("tempf", json!("warm"), "temperature"),
        ("raining", json!("perhaps"), "raining"),
    ] {
        assert_reads(json!({"humidity": 50, name: value}), json!({"humidity": 50}), &[field]);
        assert_eq!(try_read(&json!({name: value})).unwrap_err().field, field);
    }
}
