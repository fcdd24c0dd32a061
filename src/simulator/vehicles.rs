//! Makes up vehicles. They drive in small convoys, to and fro through the largest towns, and now and
//! then the leader of one crashes.

use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::regions::largest;
use crate::event::{Position, position_report::METRES_PER_SECOND_PER_MPH};

const CONVOYS: usize = 8;
const CONVOY_VEHICLES: usize = 3;
const GAP_METRES: f64 = 500.0;
/// The length of the road, to each side of the town's centre.
const ROAD_METRES: f64 = 4000.0;
/// The first crash comes soon, so that a demo has one to show.
const FIRST_CRASH_SECOND: u64 = 5;
const SECONDS_BETWEEN_CRASHES: u64 = 45;
const SECONDS_AT_CRASH: u32 = 20;

struct Vehicle {
    centre: Position,
    /// The direction of the road, in radians.
    bearing: f64,
    /// In m/s, along the bearing or against it.
    velocity: f64,
    /// How far it is from the centre, along the bearing.
    metres: f64,
    /// The seconds that it has yet to stand after a crash.
    seconds_to_stand: u32,
}

/// The simulated vehicles.
pub struct Vehicles {
    random: ChaCha8Rng,
    all: Vec<Vehicle>,
    second: u64,
}

impl Vehicles {
    pub fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut all = Vec::new();
        for region in largest(CONVOYS) {
            let town = region.towns[0];
            let centre =
                Position::new(town.latitude, town.longitude).expect("a town has a position");
            let bearing = random.random_range(0.0..std::f64::consts::TAU);
            let velocity = random.random_range(15.0..28.0);
            all.extend((0..CONVOY_VEHICLES).map(|place| Vehicle {
                centre,
                bearing,
                velocity,
                metres: -1500.0 - GAP_METRES * place as f64,
                seconds_to_stand: 0,
            }));
        }
        Self { random, all, second: 0 }
    }

    /// Drives on for a second, and gives what a gateway would send.
    pub fn positions(&mut self, now: Timestamp) -> Value {
        self.second += 1;
        let is_due = self.second % SECONDS_BETWEEN_CRASHES == FIRST_CRASH_SECOND;
        let crashing = is_due.then(|| self.random.random_range(0..CONVOYS) * CONVOY_VEHICLES);
        let report = |(number, vehicle): (usize, &mut Vehicle)| {
            vehicle.seconds_to_stand = if crashing == Some(number) {
                SECONDS_AT_CRASH
            } else {
                vehicle.seconds_to_stand.saturating_sub(1)
            };
            let speed = if vehicle.seconds_to_stand > 0 { 0.0 } else { vehicle.velocity };
            vehicle.metres += speed;
            if vehicle.metres * vehicle.velocity.signum() > ROAD_METRES {
                vehicle.velocity = -vehicle.velocity;
            }
            let position = vehicle.centre.moved(
                <[f64; 2]>::from(vehicle.bearing.sin_cos()).map(|part| part * vehicle.metres),
            );
            json!({
                "simulated": true,
                "vehicle": format!("car-{}", number + 1),
                "timestamp": now,
                "latitude": position.latitude(),
                "longitude": position.longitude(),
                "speed": speed.abs() / METRES_PER_SECOND_PER_MPH,
                "heading": (vehicle.bearing.to_degrees() + if vehicle.velocity < 0.0 { 180.0 } else { 0.0 }) % 360.0,
                "acceleration": if crashing == Some(number) { -120 } else { 0 },
            })
        };
        self.all.iter_mut().enumerate().map(report).collect()
    }
}
