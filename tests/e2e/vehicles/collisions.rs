use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;

/// Five seconds at 25 m/s, and then a report for each velocity and acceleration.
fn ending(car: &mut Car, steps: &[(f64, Value)]) -> Vec<Value> {
    let cruise = vec![(25.0, json!(0)); 5];
    cruise
        .iter()
        .chain(steps)
        .map(|(velocity, acceleration)| {
            with(car.step(*velocity), json!({"acceleration": acceleration}))
        })
        .collect()
}

fn crash(car: &mut Car) -> Vec<Value> {
    ending(car, &[(6.0, json!(-90)), (0.0, json!(-3)), (0.0, json!(0)), (0.0, json!(0))])
}

#[test]
fn a_crash_is_stored_and_published_once_and_those_behind_are_warned() {
    let mut road = Roadside::new(&[]);
    let published = Subscriber::new(road.service.mqtt, "milepost/out/prediction/#");
    road.send(&crash(&mut Car::at("first", 0.0, 0.0)));
    let prediction = published.next().1;
    assert!(
        prediction["detected"] == true
            && prediction["predicted_severity"].is_u64()
            && !prediction.to_string().contains("first"),
        "{prediction}"
    );
    assert!(
        (number(&prediction["event"]["longitude"]) - number(&place(131.0, 0.0)["longitude"])).abs()
            < 1e-5
    );

    let told = road.send(&Car::at("behind", -400.0, 0.0).drive(25.0, 3));
    assert_eq!(values(&told, "hazard"), [prediction["id"].as_str().unwrap()]);
    assert!(told[0]["advice"].as_str().unwrap().starts_with("Collision ahead"));

    road.send(&crash(&mut Car::at("second", -20.0, 0.0)));
    assert_eq!(road.service.metric("collisions_total{result=\"merged\"}"), 1.0);
    let mut road = road.restart();
    road.send(&[with(Car::at("third", 100.0, 0.0).step(0.0), json!({"airbag": true}))]);
    assert_eq!(road.service.predictions(), [prediction]);
    road.send(&crash(&mut Car::at("elsewhere", 1000.0, 0.0)));
    assert_eq!(road.service.total(), 2);
}

#[test]
fn an_airbag_is_enough_and_counts_once_while_it_stays_out() {
    let (mut road, mut car) = (Roadside::new(&[]), Car::at("car", 0.0, 0.0));
    road.send(&Vec::from_iter(
        car.drive(0.0, 400).into_iter().map(|report| with(report, json!({"airbag": true}))),
    ));
    assert_eq!(road.service.total(), 1);
    let core = json!({"id": "AB12", "position": place(5000.0, 0.0), "speed": 0, "accelSet": {"accelLong": 2001}});
    road.send(&[json!({"payload": {"data": {"coreData": core, "partII": [{"value": {"events": {"eventAirBagDeployment": true}}}]}}})]);
    assert_eq!(road.service.total(), 2);
}

#[test]
fn hard_braking_jolts_jumps_and_codes_for_unavailable_are_no_crash() {
    let mut road = Roadside::new(&[]);
    let standing = |acceleration: Value| vec![(0.0, acceleration); 8];
    let braking = [vec![(15.5, json!(-9.5)), (6.0, json!(-9.5))], standing(json!(-6))].concat();
    let braking_with =
        |code: i32| [vec![(15.5, json!(code)), (6.0, json!(code))], standing(json!(code))].concat();
    let pothole = [
        vec![(25.0, json!(-30))],
        vec![(25.0, json!(0))],
        vec![(15.0, json!(-9)), (6.0, json!(-9))],
        standing(json!(0)),
    ]
    .concat();
    let false_zero =
        [vec![(25.0, Value::Null); 3], vec![(0.0, Value::Null)], vec![(25.0, Value::Null); 8]]
            .concat();
    for (name, steps) in [
        ("braking", braking),
        ("pothole", pothole),
        ("2001", braking_with(2001)),
        ("-2001", braking_with(-2001)),
        ("zero", false_zero),
    ] {
        road.send(&ending(&mut Car::at(name, 0.0, 0.0), &steps));
        assert_eq!(road.service.total(), 0, "{name}");
    }
    let mut car = Car::at("jump", 0.0, 0.0);
    road.send(&car.drive(25.0, 5));
    car.north = 3000.0;
    road.send(&car.drive(0.0, 10));
    assert_eq!((road.service.total(), positions(&road.service, "jump")), (0, 1.0));

    // The code does not hide a fall of the speed that no brake can cause.
    road.send(&ending(&mut Car::at("crash", 0.0, 0.0), &standing(json!(2001))));
    assert_eq!(road.service.total(), 1);
}

#[test]
fn without_an_accelerometer_a_bsm_shows_a_crash_and_two_false_zeros_from_hsl_show_none() {
    let mut road = Roadside::new(&[]);
    let mut bus = Car::at("bus", 0.0, 0.0);
    let hsl = [(20, 0), (20, 0), (20, 0), (0, -20), (0, 0), (20, 20), (20, 0), (20, 0)].map(|(speed, change)| {
  let fix = bus.step(20.0);
  json!({"VP": {"veh": 1, "tsi": fix["timestamp"], "lat": fix["latitude"], "long": fix["longitude"], "spd": speed, "acc": change}})
 });
    road.send(&hsl);
    assert_eq!((road.service.total(), positions(&road.service, "used")), (0, 8.0));

    // Only `secMark` says when each was sent.
    let bsm = |second: i32| {
        let core = json!({"id": "AB12", "secMark": (57 + second) % 60 * 1000, "lat": 390_000_000 + 1800 * second.min(3),
     "long": -1_170_000_000, "speed": if second < 4 { 1000 } else { 0 }, "accelSet": {"long": 2001}});
        json!({"payload": {"data": {"value": {"BasicSafetyMessage": {"coreData": core}}}}})
    };
    road.send(&Vec::from_iter((0..10).map(bsm)));
    assert_eq!(road.service.total(), 1);
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Sensors {
    /// It reports the strongest deceleration of each second.
    Accelerometer,
    ReceiverOnly,
}

/// A minute on the road, with a noisy receiver that now and then jumps or reports a false 0, and
/// with potholes. It ends in a crash or in a stop that may be as hard as tyres allow.
fn simulated_drive(
    car: &mut Car,
    sensors: Sensors,
    crashes: bool,
    random: &mut ChaCha8Rng,
) -> Vec<Value> {
    let (mut velocity, braking, end): (f64, f64, _) = (
        random.random_range(8.0..35.0),
        random.random_range(2.0..10.0),
        random.random_range(20..35),
    );
    let report = |second| {
        let before = velocity;
        let (after, strongest) = match second {
            _ if second < end => (
                before + random.random_range(-0.5..0.5),
                if random.random_bool(0.01) { -20.0 } else { 0.0 },
            ),
            // An impact takes 50 to 200 ms, and then the vehicle slides to a stop.
            _ if second == end && crashes => {
                let lost = before * random.random_range(0.2..1.0);
                (
                    before - lost - random.random_range(0.0..7.0),
                    -lost / random.random_range(0.05..0.2),
                )
            }
            _ => (before - braking, -braking.min(before)),
        };
        velocity = after.max(0.0);
        let mut report = car.step(velocity);
        let jump = if random.random_bool(0.005) { random.random_range(50.0..2000.0) } else { 0.0 };
        let is_false_zero = random.random_bool(0.005);
        let mut noise = |size: f64| size * random.sample::<f64, _>(StandardNormal);
        report = with(report, place(car.east + noise(3.0), car.north + noise(3.0) + jump));
        report["speed"] = json!(if is_false_zero {
            0.0
        } else {
            (velocity + noise(0.2)).abs() * MPH_PER_METRE_A_SECOND
        });
        report["acceleration"] =
            json!((sensors == Sensors::Accelerometer).then(|| strongest + noise(0.5)));
        with(report, json!({"simulated": true}))
    };
    (0..60).map(report).collect()
}

/// `--nocapture` prints the rates that docs/vehicles.md gives.
#[test]
fn simulated_drives_show_most_crashes_and_few_false_alarms() {
    const DRIVES: usize = 500;
    let (mut road, mut random, mut number) = (Roadside::new(&[]), ChaCha8Rng::seed_from_u64(7), 0);
    for (sensors, crashes, bounds) in [
        (Sensors::Accelerometer, true, 0.85..=1.0),
        (Sensors::Accelerometer, false, 0.0..=0.02),
        (Sensors::ReceiverOnly, true, 0.4..=1.0),
        (Sensors::ReceiverOnly, false, 0.0..=0.01),
    ] {
        let before = road.service.total();
        let drive = |_| {
            number += 1;
            let mut car =
                Car::at(number, f64::from(number % 50) * 4000.0, f64::from(number / 50) * 4000.0);
            simulated_drive(&mut car, sensors, crashes, &mut random)
        };
        road.send(&Vec::from_iter((0..DRIVES).flat_map(drive)));
        let found = road.service.total() - before;
        println!(
            "simulated, {sensors:?}: {found} collisions raised in {DRIVES} drives {} a crash",
            if crashes { "with" } else { "without" }
        );
        assert!(
            bounds.contains(&(found as f64 / DRIVES as f64)),
            "{sensors:?}, {crashes}: {found}"
        );
    }
}
