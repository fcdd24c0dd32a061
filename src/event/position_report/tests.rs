use serde_json::{Value, json};

use super::{
    Acceleration::{Measured, NotReported, Unavailable},
    *,
};

const NOW: &str = "2025-01-15T12:00:00Z";
const UNIX_NOW: i64 = 1_736_942_400;

fn now() -> Timestamp {
    NOW.parse().unwrap()
}

fn try_read(json: &Value) -> Decoded {
    let raw = RawEvent::new(json.to_string().into());
    PositionReport::read(&raw, crate::enrich::instant, now())
}

fn read(json: &Value) -> PositionReport {
    try_read(json).unwrap_or_else(|error| panic!("{error}: {json}"))
}

fn decimal_bsm(speed: f64, heading: f64, acceleration: f64, latitude: f64) -> Value {
    let core = json!({"id": "7", "position": {"latitude": latitude, "longitude": -84},
        "speed": speed, "heading": heading, "accelSet": {"accelLong": acceleration}});
    json!({"metadata": {"recordGeneratedAt": "", "odeReceivedAt": NOW},
        "payload": {"data": {"coreData": core}}})
}

fn integer_core(speed: u32, heading: u32, acceleration: i32, latitude: i32) -> Value {
    json!({"id": "7", "secMark": 1500, "lat": latitude, "long": -840_000_000,
        "speed": speed, "heading": heading, "accelSet": {"long": acceleration, "lat": 2001}})
}

fn integer_bsm(core: Value, events: Value) -> Value {
    let part =
        json!({"partII-Id": 0, "partII-Value": {"VehicleSafetyExtensions": {"events": events}}});
    let bsm = json!({"coreData": core, "partII": [part]});
    json!({"metadata": {"odeReceivedAt": NOW},
        "payload": {"data": {"messageId": 20, "value": {"BasicSafetyMessage": bsm}}}})
}

fn traccar() -> Value {
    json!({"deviceId": 7, "fixTime": "2025-01-15T12:00:00.000+0000", "valid": true,
        "latitude": 40, "longitude": -84, "speed": 19.4384, "course": 90})
}

fn things_stack(payload: Value) -> Value {
    let gateway = json!({"location": {"latitude": 1, "longitude": 1}});
    json!({"end_device_ids": {"device_id": "7"}, "received_at": NOW,
        "uplink_message": {"decoded_payload": payload, "rx_metadata": [gateway],
            "locations": {"user": gateway["location"]}}})
}

fn feature(geometry: Value) -> Value {
    json!({"type": "Feature", "geometry": geometry,
        "properties": {"vehicle": "7", "timestamp": NOW, "speed": 22.369, "heading": 90}})
}

fn with(mut object: Value, changes: Value) -> Value {
    object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    object
}

#[test]
fn every_format_gives_the_same_travel() {
    let tpv = json!({"class": "TPV", "mode": 3, "time": NOW, "lat": 40, "lon": -84, "speed": 10, "track": 90});
    let decoded = json!({"latitude": 40, "longitude": -84, "speed": 36, "heading": 90});
    let point = json!({"type": "Point", "coordinates": [-84, 40, 250]});
    let coords =
        json!({"latitude": 40, "longitude": -84, "speed": 10, "heading": 90, "accuracy": 5});
    let unnamed = [
        json!({"latitude": 40, "longitude": -84, "timestamp": "2025-01-15T07:00", "speed": 22.369, "heading": 90}),
        json!({"lat": "40", "lon": "-84", "timestamp": UNIX_NOW, "units": "metric", "speed": 36, "heading": 90}),
        json!({"lat": 40, "lng": -84, "time": NOW, "speed_kmh": 36, "course": 90, "class": "truck", "type": "Point"}),
        json!({"_type": "location", "lat": 40, "lon": -84, "tst": UNIX_NOW, "vel": 36, "cog": 90, "acc": 50}),
        json!({"class": "POLL", "tpv": [tpv]}),
        with(tpv.clone(), json!({"class": "tpv"})),
        with(tpv.clone(), json!({"class": null})),
        tpv,
        json!({"coords": coords, "timestamp": UNIX_NOW * 1000}),
    ];
    let named = [
        decimal_bsm(10.0, 90.0, -2.0, 40.0),
        integer_bsm(integer_core(500, 7200, -200, 400_000_000), Value::Null),
        json!({"VP": {"veh": 7, "tst": NOW, "lat": 40, "long": -84, "spd": 10, "hdg": 90, "acc": -2}}),
        traccar(),
        json!({"position": traccar(), "device": {"id": 1, "uniqueId": "7", "name": "van"}}),
        json!({"positions": [traccar()]}),
        json!({"device_id": "7", "location": {"timestamp": NOW, "coords": coords}}),
        things_stack(decoded.clone()),
        things_stack(with(decoded.clone(), json!({"timestamp": 0}))),
        things_stack(
            json!({"latitudeDeg": 40, "longitudeDeg": -84, "speedKmph": 36, "headingDeg": 90}),
        ),
        things_stack(
            json!({"gps_1": {"latitude": 40, "longitude": -84}, "speed_mph": 22.369, "course": 90}),
        ),
        json!({"result": things_stack(decoded.clone())}),
        json!({"time": NOW, "deviceInfo": {"deviceName": "7"}, "object": decoded}),
        json!({"time": NOW, "deviceInfo": {"devEui": "7"}, "object": {"gpsLocation": {"1": decoded}}}),
        json!({"publishedAt": NOW, "devEUI": "0a", "deviceName": "7", "objectJSON": decoded.to_string()}),
        json!({"type": "FeatureCollection", "features": [feature(point.clone())]}),
        feature(point),
    ];
    for (vehicle, messages) in [(None, &unnamed[..]), (Some("7"), &named[..])] {
        for json in messages {
            let report = read(json);
            assert_eq!(report.vehicle.as_deref(), vehicle, "{json}");
            assert_eq!(report.position, Position::new(40.0, -84.0).ok(), "{json}");
            assert_eq!(report.at, Some(now()), "{json}");
            assert_eq!(report.heading, Some(90.0), "{json}");
            assert!((report.speed.unwrap() - 10.0).abs() < 1e-3, "{json}");
            assert!(!report.airbag && report.faulty_time.is_none(), "{json}");
        }
    }
}

#[test]
fn only_an_accelerometer_gives_an_acceleration() {
    for (json, expected) in [
        (json!({"lat": 40, "lon": -84, "acceleration": -2}), Measured(-2.0)),
        (decimal_bsm(10.0, 90.0, -2.0, 40.0), Measured(-2.0)),
        (integer_bsm(integer_core(0, 0, -2000, 400_000_000), Value::Null), Measured(-20.0)),
        (json!({"VP": {"lat": 40, "long": -84, "acc": -20}}), NotReported),
        (json!({"_type": "location", "lat": 40, "lon": -84, "acc": 50}), NotReported),
    ] {
        assert_eq!(read(&json).acceleration, expected, "{json}");
    }
}

#[test]
fn codes_for_unavailable_are_no_values() {
    let decimals =
        [2001.0, 20.01, -2001.0].map(|code| decimal_bsm(163.82, 360.0, code, 90.000_000_1));
    let integers = integer_bsm(integer_core(8191, 28_800, 2001, 900_000_001), Value::Null);
    for json in decimals.iter().chain([&integers]) {
        let report = read(json);
        assert_eq!(
            (report.position, report.speed, report.heading, report.acceleration),
            (None, None, None, Unavailable)
        );
    }
    let phone = read(&json!({"_type": "location", "lat": 40, "lon": -84, "vel": -1, "cog": -1}));
    assert_eq!((phone.speed, phone.heading), (None, None));
}

#[test]
fn a_known_format_can_say_that_it_has_no_fix() {
    for json in [
        json!({"latitude": null, "longitude": null}),
        json!({"lat": 0, "lon": 0}),
        json!({"airbag": true}),
        json!({"_type": "waypoint", "lat": 40, "lon": -84}),
        json!({"_type": "location", "lat": 40, "lon": -84, "acc": 1500}),
        json!({"VP": {"lat": null, "long": null}}),
        json!({"class": "TPV", "mode": 1}),
        json!({"class": "GST", "lat": 2.5, "lon": 1.8}),
        with(traccar(), json!({"valid": false})),
        with(traccar(), json!({"outdated": true})),
        things_stack(json!({"latitudeDeg": 40, "longitudeDeg": -84, "fixFailed": true})),
        feature(Value::Null),
    ] {
        assert_eq!(read(&json).position, None, "{json}");
    }
}

#[test]
fn a_shape_that_is_not_understood_is_rejected_with_a_reason_that_quotes_nothing() {
    let point = json!({"type": "Point", "coordinates": [-84, 40.5]});
    let line = json!({"type": "LineString", "coordinates": [[-84, 40.5], [-84, 41]]});
    let unknown = "has no latitude and longitude";
    for (json, reason) in [
        (json!({}), unknown),
        (json!({"timestamp": NOW, "speed": 30, "airbag": false}), unknown),
        (json!({"latitude": 40.5}), unknown),
        (json!({"vehicle": "7", "gps": {"lat": 40.5, "lon": -84}}), unknown),
        (
            json!({"metadata": {}, "payload": {"data": {"messageId": 19, "value": {"SPAT": {}}}}}),
            unknown,
        ),
        (json!({"lat": 40.5, "lon": -84, "airbag": "deployed"}), "is not true or false"),
        (json!({"lat": 40.5, "lon": -84, "timestamp": "noon"}), "is not a date"),
        (json!({"_type": "encrypted", "data": "c2VjcmV0"}), "encrypted"),
        (json!({"_type": "fix", "lat": 40.5, "lon": -84}), "not a known type"),
        (json!({"_type": "location", "tst": UNIX_NOW}), "is missing"),
        (json!({"_type": "location", "lat": 140.5, "lon": -84}), "from -90 to 90"),
        (json!({"VP": {"latitude": 40.5}}), "is missing"),
        (json!({"class": "TPV", "mode": 3}), "is missing"),
        (json!({"payload": {"data": {"coreData": {"id": "7"}}}}), "is missing"),
        (json!({"coreData": {"lat": 40.5, "long": -84}}), "1e-7 degrees"),
        (json!({"positions": [traccar(), traccar()]}), "must have one item"),
        (things_stack(Value::Null), "no decoded payload"),
        (things_stack(json!({"y": 40.5, "x": -84})), unknown),
        (feature(line), "is not a Point"),
        (with(feature(point), json!({"properties": {"secMark": 1}})), "converted to GeoJSON"),
    ] {
        let error = try_read(&json).expect_err(&json.to_string());
        assert!(error.reason.contains(reason) && !error.reason.contains("40.5"), "{json}: {error}");
    }
}

#[test]
fn the_airbag_is_the_thirteenth_event_of_a_bsm_in_every_encoding() {
    let has_airbag = |events| read(&integer_bsm(integer_core(0, 0, 0, 400_000_000), events)).airbag;
    for (set, all_others) in [
        (json!({"value": "0008", "length": 13}), json!({"value": "FFF4", "length": 14})),
        (json!("810c"), json!("1000")),
        (json!("0000000000001"), json!("11111111111101")),
        (json!({"eventAirBagDeployment": true}), json!({"eventAirBagDeployment": false})),
        (json!(["eventAirBagDeployment"]), json!(["eventHardBraking"])),
    ] {
        assert!(has_airbag(set.clone()), "{set}");
        assert!(!has_airbag(all_others), "{set}");
    }
}

#[test]
fn an_accident_alarm_from_traccar_is_placed_even_without_a_fix() {
    let changes = json!({"valid": false, "attributes": {"alarm": "hardBraking,accident"}});
    let report = read(&with(traccar(), changes));
    assert!(report.airbag && report.position.is_some());
    assert!(!read(&with(traccar(), json!({"attributes": {"alarm": "overspeed"}}))).airbag);
}

#[test]
fn a_time_from_a_clock_that_is_not_set_counts_as_none_and_is_kept_for_the_note() {
    for time in ["0", "192", "1970-01-01T00:03:12", "2000-01-01T00:03:12Z", "1980-01-06T00:00:12Z"]
    {
        for json in [
            json!({"lat": 40, "lon": -84, "timestamp": time}),
            json!({"_type": "location", "lat": 40, "lon": -84, "tst": time}),
            json!({"class": "TPV", "lat": 40, "lon": -84, "time": time}),
            with(traccar(), json!({"fixTime": time})),
        ] {
            let report = read(&json);
            assert_eq!((report.at, report.faulty_time.as_deref()), (None, Some(time)), "{json}");
            assert!(report.uptime.is_some(), "{json}");
            assert_eq!(report.second_of_minute, time.contains(':').then_some(12.0), "{json}");
        }
    }
}

#[test]
fn a_gps_rollover_is_corrected_and_real_history_keeps_its_date() {
    // The second is a local time, from a day on which summer time was in force.
    for time in ["2005-06-01T12:00:00Z", "2005-06-01T07:00:00"] {
        let report = read(&json!({"lat": 40, "lon": -84, "timestamp": time}));
        assert_eq!((report.at, report.faulty_time.as_deref()), (Some(now()), Some(time)));
    }
    let time = "2016-02-08T10:46:00Z";
    let report = read(&json!({"lat": 40, "lon": -84, "timestamp": time}));
    assert_eq!((report.at, report.faulty_time), (time.parse().ok(), None));
}

#[test]
fn an_airbag_is_never_rejected_for_its_timestamp() {
    for time in [json!("noon"), json!("01/02/2025 10:00"), json!(1e30), json!({}), json!(true)] {
        let report = read(&json!({"lat": 40, "lon": -84, "airbag": true, "timestamp": time}));
        assert!(report.airbag && report.at.is_none() && report.faulty_time.is_some(), "{time}");
    }
}
