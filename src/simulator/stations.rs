//! Makes up weather stations in the largest states. Their weather moves faster than the real one, so
//! that a demo has showers to show.

use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{
    regions::{Region, Town, largest},
    traffic::usual_temperature,
};
use crate::event::Name;

const STATIONS: usize = 12;

/// The simulated weather stations.
pub struct Stations {
    random: ChaCha8Rng,
    all: Vec<Station>,
}

struct Station {
    region: &'static Region,
    /// How stormy it is there, from 0 to 1.
    storm: f64,
}

/// What one station sends.
pub struct Report {
    pub station: Name,
    pub observation: Value,
}

impl Stations {
    pub fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let all = largest(STATIONS)
            .into_iter()
            .map(|region| Station { region, storm: random.random() })
            .collect();
        Self { random, all }
    }

    /// Moves the weather on, and makes a report for each station. Every third has no gauge.
    pub fn reports(&mut self, now: Timestamp) -> Vec<Report> {
        let mut reports = Vec::new();
        for (number, station) in self.all.iter_mut().enumerate() {
            let mut noise = |reach: f64| self.random.random_range(-reach..reach);
            station.storm = (station.storm + noise(0.12)).clamp(0.0, 1.0);
            let Station { region, storm } = *station;
            let Town { name: town, latitude, longitude } = region.towns[0];
            let wetness = (storm - 0.68 + noise(0.1)).max(0.0);
            let observation = json!({
                "simulated": true,
                "timestamp": now,
                "latitude": latitude,
                "longitude": longitude,
                "temperature": (usual_temperature(region, longitude, now) - 5.0 * storm + noise(1.0)).round(),
                "humidity": (40.0 + 55.0 * storm * storm + noise(4.0)).round(),
                "pressure": ((30.1 - 0.4 * storm * storm) * 100.0).round() / 100.0,
                "visibility": (if wetness > 0.0 { 6.0 - 9.0 * wetness } else { 10.0 }).round(),
                "cloud_cover": (110.0 * storm.powi(3) + noise(10.0)).round().clamp(0.0, 100.0),
                "wind_speed": (4.0 + 22.0 * storm * storm + noise(3.0)).round(),
                "wind_direction": (270.0 - 90.0 * storm + noise(20.0)).round(),
                "gauge_mm": (number % 3 != 2).then(|| (wetness * 80.0).round() / 10.0),
            });
            let name = format!("simulated-{}", town.to_lowercase().replace(' ', "-"));
            reports.push(Report { station: Name::lossy(&name), observation });
        }
        reports
    }
}
