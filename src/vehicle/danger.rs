//! The danger index. It ranks places and times, and is not the probability of anything.

use serde::Serialize;
use utoipa::ToSchema;

use super::{ActiveIncidents, Level, When, incidents::ActiveIncident};
use crate::{
    event::{Enriched, Light, Origin, Position, Scale, Score, Severity, WeatherGroup},
    hotspot::Hotspots,
};

/// An active incident counts up to this distance, and less the further away it is.
const INCIDENT_METRES: f64 = 1000.0;
/// What an incident of the mildest and of the worst severity adds right beside it, in percent.
const MILDEST_INCIDENT_PERCENT: f64 = 40.0;
const WORST_INCIDENT_PERCENT: f64 = 85.0;
/// A hotspot is named among the reasons up to this distance.
const HOTSPOT_METRES: f64 = 300.0;

/// An index from 0 to 1, not a probability
#[derive(Clone, Serialize, ToSchema)]
pub struct Danger {
    #[serde(flatten)]
    position: Position,
    pub danger: f64,
    pub level: Level,
    pub reasons: Vec<String>,
    /// How often accidents happen here, from 0 to 1.
    frequency: f64,
    /// The severity to expect of an accident here, from 0 to 1.
    severity: f64,
    /// What the active incidents nearby add, from 0 to 1.
    live: f64,
    /// Whether simulated history or incidents count in it.
    simulated: bool,
    /// On a route: how far the point is from the start.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub along_metres: Option<f64>,
}

struct NearbyIncident<'a> {
    incident: &'a ActiveIncident,
    metres: f64,
}

impl NearbyIncident<'_> {
    /// What the incident adds to the index, from 0 to 1.
    fn risk(&self) -> f64 {
        incident_weight(self.incident.severity) * (1.0 - self.metres / INCIDENT_METRES)
    }
}

/// Rates the danger at the place of `event`, at the time `at`. `score` is the model's answer for
/// an accident at that place and time, and in that weather.
pub fn assess(
    event: &Enriched,
    score: Score,
    hotspots: &Hotspots,
    incidents: &ActiveIncidents,
    when: When,
) -> Danger {
    let nearby = nearby_incidents(event, incidents, when);
    let live = 1.0 - nearby.iter().map(|near| 1.0 - near.risk()).product::<f64>();
    let frequency = hotspots.frequency(event.position);
    let severity = expected_severity(score);
    let without_incidents = (0.1 + 0.9 * frequency) * (0.4 + severity).min(1.0);
    let danger = rounded(1.0 - (1.0 - without_incidents) * (1.0 - live));

    let mut reasons = Vec::from_iter(incident_reason(&nearby));
    reasons.push(frequency_reason(event.position, frequency, hotspots));
    reasons.push(severity_reason(event, score));
    if event.outside_training_area {
        reasons.push("The place is outside the area that the model knows".to_owned());
    }
    Danger {
        position: event.position,
        danger,
        level: Level::of_danger(danger),
        reasons,
        frequency: rounded(frequency),
        severity: rounded(severity),
        live: rounded(live),
        simulated: hotspots.source.simulated || nearby.iter().any(|near| near.incident.simulated),
        along_metres: None,
    }
}

/// Lists the active incidents that count for an event's place, the nearest first.
fn nearby_incidents<'a>(
    event: &Enriched,
    incidents: &'a ActiveIncidents,
    when: When,
) -> Vec<NearbyIncident<'a>> {
    let mut nearby: Vec<_> = incidents
        .around(event.position, INCIDENT_METRES, when, event.simulated)
        .map(|(there, incident)| NearbyIncident {
            incident,
            metres: there.metres_to(event.position),
        })
        .filter(|near| near.metres < INCIDENT_METRES)
        .collect();
    nearby.sort_by(|one, other| one.metres.total_cmp(&other.metres));
    // An accident counts once, however many have reported it.
    let mut groups = std::collections::HashSet::new();
    nearby.retain(|near| groups.insert(near.incident.group));
    nearby
}

/// What an incident adds to the index right beside it.
pub(super) fn incident_weight(severity: Severity) -> f64 {
    let span = WORST_INCIDENT_PERCENT - MILDEST_INCIDENT_PERCENT;
    (MILDEST_INCIDENT_PERCENT + span * severity.fraction()) / 100.0
}

/// The mean severity by a score's probabilities, from 0 for the mildest to 1 for the worst.
fn expected_severity(score: Score) -> f64 {
    let worst = (score.severity.scale().classes() - 1) as f64;
    score
        .probabilities
        .iter()
        .enumerate()
        .map(|(index, chance)| chance * index as f64 / worst)
        .sum()
}

fn rounded(value: f64) -> f64 {
    (value * 1e4).round() / 1e4
}

fn incident_reason(nearby: &[NearbyIncident]) -> Option<String> {
    let metres = nearby.first()?.metres;
    Some(match nearby.len() {
        1 => format!("There is a live incident {metres:.0} m away"),
        count => {
            format!("There are {count} live incidents within 1 km, the nearest {metres:.0} m away")
        }
    })
}

fn frequency_reason(position: Position, frequency: f64, hotspots: &Hotspots) -> String {
    let worst_rank = hotspots
        .around(position, HOTSPOT_METRES)
        .filter(|(there, _)| there.metres_to(position) <= HOTSPOT_METRES)
        .map(|(_, rank)| rank)
        .min();
    if let Some(rank) = worst_rank {
        return format!(
            "This is hotspot {} of {}, with {} accidents on record",
            rank + 1,
            hotspots.list.len(),
            hotspots.list[rank].count
        );
    }
    let reason = match frequency {
        0.0 => {
            "No accident is on record here, which may only mean that the records do not cover it"
        }
        ..0.25 => "A few accidents are on record here",
        _ => "Accidents are fairly frequent here",
    };
    reason.to_owned()
}

fn severity_reason(event: &Enriched, score: Score) -> String {
    let light = if event.light == Light::Day { "by day" } else { "in the dark" };
    let weather = match event.weather_group {
        _ if event.origin.weather_group == Origin::Unknown => "the area's usual weather".to_owned(),
        WeatherGroup::None => "fair weather".to_owned(),
        group => group.words().to_lowercase(),
    };
    let serious = score.severity.scale().levels().filter(|level| level.fraction() > 0.5);
    let percent = 100.0 * serious.map(|level| score.probabilities[level.index()]).sum::<f64>();
    let what = match score.severity.scale() {
        Scale::Delay => "a high or severe impact on traffic",
        Scale::Injury => "a severe or fatal injury",
    };
    format!("An accident here {light}, in {weather}, has a {percent:.0} % chance of {what}")
}
