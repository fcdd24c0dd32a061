//! Makes up vehicles. They drive in small convoys through the middle of the road network. Now and then
//! one crashes, and those behind it stop until the road is clear.

use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::routes::{self, Route};
use crate::{
    event::{Position, position_report::METRES_PER_SECOND_PER_MPH},
    road::Network,
};

const CONVOYS: usize = 8;
const CONVOY_VEHICLES: usize = 3;
/// The time between the vehicles of a convoy.
const HEADWAY_SECONDS: f64 = 12.0;
/// The first crash comes soon, so that a demo has one to show.
const FIRST_CRASH_SECOND: u64 = 5;
const SECONDS_BETWEEN_CRASHES: u64 = 40;
const SECONDS_AT_CRASH: u32 = 50;
/// In m/s².
const BRAKING: f64 = 3.0;
const ACCELERATING: f64 = 2.0;
const IMPACT: f64 = -120.0;
/// A vehicle stops this far behind another.
const GAP_METRES: f64 = 25.0;

struct Vehicle {
    route: usize,
    /// How far it is along its route. At the end, it starts again.
    metres: f64,
    /// In m/s.
    speed: f64,
    /// The seconds that it has yet to stand after a crash.
    seconds_to_stand: u32,
}

/// The simulated vehicles on one network.
pub struct Vehicles {
    pub network_id: u64,
    routes: Vec<Route>,
    all: Vec<Vehicle>,
    second: u64,
    /// Where vehicles have crashed and driven on since this was last emptied.
    pub cleared: Vec<Position>,
}

impl Vehicles {
    pub fn new(seed: u64, network: &Network) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let routes = routes::through_middle(network, CONVOYS);
        let mut all = Vec::new();
        for convoy in 0..CONVOYS {
            let route = &routes[convoy % routes.len()];
            let speed = route.mph * METRES_PER_SECOND_PER_MPH;
            let leader = route.middle_metres + speed * random.random_range(-15.0..15.0);
            all.extend((0..CONVOY_VEHICLES).map(|place| Vehicle {
                route: convoy % routes.len(),
                metres: (leader - speed * HEADWAY_SECONDS * place as f64).rem_euclid(route.metres),
                speed,
                seconds_to_stand: 0,
            }));
        }
        Self { network_id: network.id(), routes, all, second: 0, cleared: Vec::new() }
    }

    /// Drives on for a second, and gives what a gateway would send.
    pub fn positions(&mut self, now: Timestamp) -> Value {
        self.second += 1;
        let is_due = self.second % SECONDS_BETWEEN_CRASHES == FIRST_CRASH_SECOND;
        let crashing = is_due.then(|| self.next_to_crash()).flatten();
        let mut reports = Vec::new();
        for number in 0..self.all.len() {
            let acceleration = self.drive(number, crashing == Some(number));
            let vehicle = &self.all[number];
            let (position, heading) = self.routes[vehicle.route].place(vehicle.metres);
            reports.push(json!({
                "simulated": true,
                "vehicle": format!("car-{}", number + 1),
                "timestamp": now,
                "latitude": position.latitude(),
                "longitude": position.longitude(),
                "speed": vehicle.speed / METRES_PER_SECOND_PER_MPH,
                "heading": heading,
                "acceleration": acceleration,
            }));
        }
        reports.into()
    }

    /// Chooses a moving vehicle near the middle that has another well behind it.
    fn next_to_crash(&self) -> Option<usize> {
        let is_followed = |vehicle: &Vehicle| {
            let behind = vehicle.metres - 2.0 * HEADWAY_SECONDS * vehicle.speed
                ..vehicle.metres - 5.0 * vehicle.speed;
            self.all
                .iter()
                .any(|other| other.route == vehicle.route && behind.contains(&other.metres))
        };
        let movers = self.all.iter().enumerate().filter(|(_, vehicle)| vehicle.speed >= 8.0);
        let from_middle = |vehicle: &Vehicle| {
            (vehicle.metres - self.routes[vehicle.route].middle_metres).abs() as u64
        };
        movers
            .min_by_key(|(_, vehicle)| (!is_followed(vehicle), from_middle(vehicle)))
            .map(|(number, _)| number)
    }

    /// Moves one vehicle on by a second, and returns what its accelerometer shows.
    fn drive(&mut self, number: usize, crashes: bool) -> f64 {
        let own = &self.all[number];
        let route = &self.routes[own.route];
        let ahead =
            self.all.iter().filter(|other| other.route == own.route && other.metres > own.metres);
        // The speed from which it can still slow down to that of each vehicle ahead.
        let safe = ahead.map(|other| {
            let room = other.metres - own.metres - GAP_METRES - own.speed;
            (other.speed.powi(2) + 2.0 * BRAKING * room).max(0.0).sqrt()
        });
        let wanted = safe.fold(route.mph * METRES_PER_SECOND_PER_MPH, f64::min);

        let vehicle = &mut self.all[number];
        if crashes {
            vehicle.seconds_to_stand = SECONDS_AT_CRASH;
            vehicle.speed = 0.0;
            return IMPACT;
        }
        if vehicle.seconds_to_stand > 0 {
            vehicle.seconds_to_stand -= 1;
            if vehicle.seconds_to_stand == 0 {
                self.cleared.push(route.place(vehicle.metres).0);
            }
            return 0.0;
        }
        let change = (wanted - vehicle.speed).clamp(-2.0 * BRAKING, ACCELERATING);
        vehicle.speed += change;
        vehicle.metres = (vehicle.metres + vehicle.speed) % route.metres;
        change
    }
}
