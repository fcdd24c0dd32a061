//! Makes up plausible incidents.

use std::f64::consts::TAU;

use jiff::{Timestamp, tz::Offset};
use rand::{Rng, SeedableRng, distr::weighted::WeightedIndex, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use super::regions::{REGIONS, Region, Town};

const STREETS: [&str; 6] =
    ["Main St", "Park Ave", "Washington Blvd", "Church St", "Mill Rd", "State Route 9"];
/// How far incidents scatter around a town's centre, in degrees.
const SCATTER: f64 = 0.015;

/// The weather that an incident is reported with.
struct Weather {
    condition: &'static str,
    /// In miles.
    visibility: f64,
    is_damp: bool,
}

/// Generates incidents. The same seed gives the same incidents at the same times.
pub struct Traffic {
    random: ChaCha8Rng,
    regions: WeightedIndex<u32>,
}

impl Traffic {
    pub fn new(seed: u64) -> Self {
        let regions = WeightedIndex::new(REGIONS.iter().map(|region| region.thousands_of_people))
            .expect("people live in every state");
        Self { random: ChaCha8Rng::seed_from_u64(seed), regions }
    }

    /// Makes the JSON that a device would send. It has no severity, as nothing really happened.
    pub fn incident(&mut self, now: Timestamp) -> Value {
        let region = &REGIONS[self.random.sample(&self.regions)];
        let Town { name: city, latitude, longitude } =
            region.towns[usize::from(self.random.random_bool(0.35))];
        let on_main_road = self.random.random_bool(0.35);
        let street = if on_main_road {
            region.main_road
        } else {
            STREETS.choose(&mut self.random).expect("there are streets")
        };

        let temperature = (usual_temperature(region, longitude, now) + self.noise(6.0)).round();
        let Weather { condition, visibility, is_damp } = self.weather(region, temperature);
        let humidity =
            if is_damp { 92.0 + self.noise(4.0) } else { region.humidity - 5.0 + self.noise(12.0) };
        json!({
            "simulated": true,
            "timestamp": now,
            "latitude": ((latitude + self.noise(SCATTER)) * 1e5).round() / 1e5,
            "longitude": ((longitude + self.noise(SCATTER)) * 1e5).round() / 1e5,
            "state": region.state,
            "city": city,
            "street": street,
            "temperature": temperature,
            "humidity": humidity.round().clamp(5.0, 100.0),
            "visibility": visibility,
            "wind_speed": (7.5 + self.noise(5.0)).abs().round(),
            "weather_condition": condition,
            "junction": on_main_road && self.random.random_bool(0.2),
            "traffic_signal": !on_main_road && self.random.random_bool(0.25),
            "crossing": !on_main_road && self.random.random_bool(0.17),
        })
    }

    /// Makes an accident of the years before `now`, with a severity that is made up too. Some are in
    /// the very centre of a town, which gives it a hotspot.
    #[cfg(feature = "history")]
    pub fn past_accident(&mut self, now: Timestamp) -> Value {
        const DAYS: i64 = 4 * 365;
        const BY_HOUR: [u32; 24] =
            [2, 1, 1, 1, 2, 3, 5, 8, 8, 5, 4, 4, 5, 5, 6, 8, 8, 8, 6, 4, 3, 3, 2, 2];
        let at = now - jiff::SignedDuration::from_hours(24 * self.random.random_range(2..DAYS));
        let mut accident = self.incident(at);
        let hour =
            self.random.sample(WeightedIndex::new(BY_HOUR).expect("the weights are positive"));
        accident["timestamp"] = Offset::UTC
            .to_datetime(at)
            .date()
            .at(hour as i8, self.random.random_range(0..60), 0, 0)
            .to_string()
            .into();
        let town = REGIONS
            .iter()
            .find(|region| accident["state"] == region.state)
            .map(|region| region.towns[0]);
        if let Some(town) = town
            && accident["city"] == town.name
            && self.random.random_bool(0.05)
        {
            accident["latitude"] = town.latitude.into();
            accident["longitude"] = town.longitude.into();
        }
        let is_street = STREETS.iter().any(|street| accident["street"] == *street);
        let by_severity =
            WeightedIndex::new(if is_street { [2, 86, 10, 2] } else { [1, 62, 33, 4] });
        accident["severity"] =
            (1 + self.random.sample(by_severity.expect("the weights are positive"))).into();
        accident
    }

    /// Draws weather that suits the region and the temperature.
    fn weather(&mut self, region: &Region, temperature: f64) -> Weather {
        if self.random.random_bool(region.wet_share) {
            let (condition, visibility) = match (temperature, self.random.random_bool(0.2)) {
                (..30.0, false) => ("Light Snow", 2.0),
                (..30.0, true) => ("Heavy Snow", 0.25),
                (..34.0, _) => ("Wintry Mix", 3.0),
                (_, false) => ("Light Rain", 6.0),
                (..70.0, true) => ("Heavy Rain", 1.5),
                (_, true) => ("T-Storm", 2.0),
            };
            return Weather { condition, visibility, is_damp: true };
        }
        if region.humidity > 60.0 && temperature < 65.0 && self.random.random_bool(0.03) {
            return Weather { condition: "Fog", visibility: 0.25, is_damp: true };
        }
        let dry = ["Fair", "Fair", "Partly Cloudy", "Mostly Cloudy", "Cloudy"];
        let condition = *dry.choose(&mut self.random).expect("there are conditions");
        Weather { condition, visibility: 10.0, is_damp: false }
    }

    fn noise(&mut self, deviation: f64) -> f64 {
        self.random.sample::<f64, _>(StandardNormal).clamp(-3.0, 3.0) * deviation
    }
}

/// Gives a region's usual temperature in °F: coldest on 20 January, and warmest at 15:00 by the sun.
pub fn usual_temperature(region: &Region, longitude: f64, now: Timestamp) -> f64 {
    let utc = Offset::UTC.to_datetime(now);
    let winter = (TAU * f64::from(utc.day_of_year() - 20) / 365.0).cos();
    let afternoon = (TAU * (f64::from(utc.hour()) + longitude / 15.0 - 15.0) / 24.0).cos();
    (region.january + region.july) / 2.0 - (region.july - region.january) / 2.0 * winter
        + 8.0 * afternoon
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn incidents(seed: u64, time: &str) -> Vec<Value> {
        let mut traffic = Traffic::new(seed);
        (0..10_000).map(|_| traffic.incident(time.parse().unwrap())).collect()
    }

    #[test]
    fn the_seed_decides_the_traffic() {
        assert_eq!(incidents(7, "2026-01-20T12:00Z"), incidents(7, "2026-01-20T12:00Z"));
        assert_ne!(incidents(7, "2026-01-20T12:00Z")[0], incidents(8, "2026-01-20T12:00Z")[0]);
    }

    #[test]
    fn every_state_appears_in_proportion_to_its_people() {
        let all = incidents(1, "2026-01-20T12:00Z");
        assert_eq!(
            all.iter().map(|incident| incident["state"].as_str()).collect::<BTreeSet<_>>().len(),
            51
        );
        let california = all.iter().filter(|incident| incident["state"] == "CA").count();
        assert!(
            (1080..1300).contains(&california),
            "11.9 % of people live there, and {california} incidents"
        );
    }

    #[test]
    fn it_snows_in_a_northern_winter_and_nowhere_warm() {
        let snowy = |time| -> BTreeSet<String> {
            let snow = incidents(1, time)
                .into_iter()
                .filter(|incident| incident["weather_condition"].to_string().contains("Snow"));
            snow.map(|incident| incident["state"].as_str().unwrap().to_owned()).collect()
        };
        let winter = snowy("2026-01-20T12:00Z");
        assert!(
            winter.contains("MN") && !winter.contains("FL") && !winter.contains("HI"),
            "{winter:?}"
        );
        assert_eq!(snowy("2026-07-20T12:00Z"), BTreeSet::new());
    }
}
