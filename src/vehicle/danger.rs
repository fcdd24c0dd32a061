//! The danger index. It ranks places and times; it is not the probability of anything.

use jiff::Timestamp;
use serde::Serialize;

use super::{ActiveIncidents, Level};
use crate::{
    event::{Enriched, Light, Origin, Position, Score, WeatherGroup},
    hotspot::Hotspots,
};

const INCIDENT_METRES: f64 = 1000.0;
/// What a live incident of each severity adds right beside it.
const INCIDENT_WEIGHTS: [f64; 4] = [0.4, 0.55, 0.7, 0.85];
const HOTSPOT_METRES: f64 = 300.0;
/// Where the levels after the first begin.
const LEVELS: [f64; 3] = [0.2, 0.4, 0.7];

#[derive(Clone, Serialize)]
pub struct Danger {
    #[serde(flatten)]
    position: Position,
    pub danger: f64,
    pub level: Level,
    pub reasons: Vec<String>,
    /// The three parts of the index, each from 0 to 1.
    frequency: f64,
    severity: f64,
    live: f64,
    /// Whether simulated history or incidents count in it.
    simulated: bool,
}

/// `score` is the model's for an accident like `event`, at its place and time and in its weather.
pub fn assess(
    event: &Enriched,
    score: Score,
    hotspots: &Hotspots,
    incidents: &ActiveIncidents,
    at: Timestamp,
) -> Danger {
    let (position, mut reasons) = (event.position, Vec::new());
    let mut near: Vec<_> = incidents
        .around(position, INCIDENT_METRES, [at; 2], event.simulated)
        .map(|(there, incident)| (there.metres_to(position), incident))
        .collect();
    near.retain(|(metres, _)| *metres < INCIDENT_METRES);
    near.sort_by(|one, other| one.0.total_cmp(&other.0));
    let live = 1.0
        - near
            .iter()
            .map(|(metres, incident)| {
                1.0 - INCIDENT_WEIGHTS[incident.severity.index()] * (1.0 - metres / INCIDENT_METRES)
            })
            .product::<f64>();
    reasons.extend(near.first().map(|(metres, _)| match near.len() {
        1 => format!("There is a live incident {metres:.0} m away"),
        count => {
            format!("There are {count} live incidents within 1 km, the nearest {metres:.0} m away")
        }
    }));

    let frequency = hotspots.frequency(position);
    let hotspot = hotspots
        .around(position, HOTSPOT_METRES)
        .filter(|(there, _)| there.metres_to(position) <= HOTSPOT_METRES)
        .map(|(_, rank)| rank)
        .min();
    reasons.push(match (hotspot, frequency) {
        (Some(rank), _) => format!(
            "This is hotspot {} of {}, with {} accidents on record",
            rank + 1,
            hotspots.list.len(),
            hotspots.list[rank].count
        ),
        (None, 0.0) => {
            "No accident is on record here, which may only mean that the records do not cover it"
                .to_owned()
        }
        (None, ..0.25) => "A few accidents are on record here".to_owned(),
        (None, _) => "Accidents are fairly frequent here".to_owned(),
    });

    let severity = score
        .probabilities
        .iter()
        .zip(0..)
        .map(|(chance, step)| chance * f64::from(step) / 3.0)
        .sum::<f64>();
    let light = if event.light == Light::Day { "by day" } else { "in the dark" };
    let weather = match (event.weather_group, event.origin.weather_group) {
        (_, Origin::Unknown) => "in the area's usual weather".to_owned(),
        (WeatherGroup::None, _) => "in fair weather".to_owned(),
        (group, _) => format!("in {}", group.words().to_lowercase()),
    };
    let serious = 100.0 * (score.probabilities[2] + score.probabilities[3]);
    reasons.push(format!("An accident here {light}, {weather}, has a {serious:.0} % chance of a high or severe impact on traffic"));
    if event.outside_training_area {
        reasons.push("The place is outside the area that the model knows".to_owned());
    }

    let standing = (0.1 + 0.9 * frequency) * (0.4 + severity).min(1.0);
    let [danger, frequency, severity, live] =
        [1.0 - (1.0 - standing) * (1.0 - live), frequency, severity, live]
            .map(|part| (part * 1e4).round() / 1e4);
    let simulated =
        hotspots.source.simulated || near.iter().any(|(_, incident)| incident.simulated);
    Danger {
        position,
        danger,
        level: Level::ALL[LEVELS.partition_point(|start| *start <= danger)],
        reasons,
        frequency,
        severity,
        live,
        simulated,
    }
}
