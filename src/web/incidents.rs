//! The route for what is active now: accidents with their reports, and the hazards of feeds.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{
    App, Route,
    query::{LIMIT, MAX_PAGE, MIN_SEVERITY, Query, STATE},
    reply::{Json, JsonResult},
};
use crate::{
    event::{ItemKind, ItemRecord, Position, Seq},
    vehicle::{Accident, ReportSummary},
};

pub fn routes() -> Vec<Route> {
    let route = Route::get("/api/incidents", "Active accidents and hazards, the most urgent first");
    vec![route.query(&[LIMIT, STATE, MIN_SEVERITY]).to(incidents)]
}

/// GeoJSON.
#[derive(Serialize, ToSchema)]
struct IncidentCollection {
    #[serde(rename = "type")]
    geojson_type: &'static str,
    /// How many are active, whatever the limit.
    accidents: usize,
    hazards: usize,
    /// The node's time, against which ages are told.
    #[schema(value_type = String)]
    at: Timestamp,
    features: Vec<IncidentFeature>,
}

#[derive(Serialize, ToSchema)]
struct IncidentFeature {
    #[serde(rename = "type")]
    geojson_type: &'static str,
    /// A Point, or for a hazard with lines a LineString or a MultiLineString.
    #[schema(value_type = std::collections::BTreeMap<String, Value>)]
    geometry: Value,
    properties: IncidentProperties,
}

/// An accident, or a hazard, which has no severity and no injury.
#[derive(Serialize, ToSchema)]
struct IncidentProperties {
    /// It stays the same while the incident is active.
    id: String,
    kind: ItemKind,
    #[serde(flatten)]
    position: Position,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    ends_at: Option<Timestamp>,
    /// True if no lane is open.
    closed: bool,
    #[serde(flatten)]
    facts: Accident,
}

async fn incidents(app: Arc<App>, query: Query) -> JsonResult<IncidentCollection> {
    let limit = query.limit_up_to(MAX_PAGE, MAX_PAGE)?;
    let selection = query.selection()?;
    app.items.catch_up().await?;
    let now = app.node.clock.now();
    let active = app.tracker.active_incidents().await;
    let (accidents, listed) =
        active.accidents(now.steady, limit, |it| selection.passes(it.details.state, it.delay()));
    drop(active);
    // A hazard has no state, so only the filter on severity leaves hazards out.
    let mut hazards = app.items.hazards();
    hazards.retain(|_| !selection.has_min_severity());
    hazards.sort_by_key(|it| (!it.item.closed, it.item.kind, std::cmp::Reverse(it.item.starts_at)));

    let real = listed.partition_point(|it| !it.simulated);
    let mut features = Vec::from_iter(listed.into_iter().map(|it| of_accident(&app, it)));
    features.splice(real..real, hazards.iter().take(limit).map(|it| of_hazard(it)));
    features.truncate(limit);
    Ok(Json::new(&IncidentCollection {
        geojson_type: "FeatureCollection",
        accidents,
        hazards: hazards.len(),
        at: now.wall,
        features,
    }))
}

fn point(position: Position) -> Value {
    json!({"type": "Point", "coordinates": [position.longitude(), position.latitude()]})
}

fn of_accident(app: &App, accident: Accident) -> IncidentFeature {
    let listed =
        accident.reports.iter().find_map(|it| app.items.get(it.node.as_ref()?, &it.device, &it.id));
    let item = listed.as_ref().map(|record| &record.item);
    IncidentFeature {
        geojson_type: "Feature",
        geometry: point(accident.position),
        properties: IncidentProperties {
            id: format!("accident-{}", accident.group),
            kind: ItemKind::Accident,
            position: accident.position,
            description: item.and_then(|item| item.description.clone()),
            ends_at: item.and_then(|item| item.ends_at),
            closed: item.is_some_and(|item| item.closed),
            facts: accident,
        },
    }
}

fn of_hazard(record: &ItemRecord) -> IncidentFeature {
    let item = &record.item;
    let lines = Vec::from_iter(item.lines.iter().filter(|line| line.len() > 1));
    let report = ReportSummary {
        seq: record.seq.unwrap_or_default(),
        id: item.id.clone(),
        device: record.device.clone(),
        node: Some(record.node.clone()),
        by: None,
        detected: false,
    };
    IncidentFeature {
        geojson_type: "Feature",
        geometry: match lines[..] {
            [] => point(item.position),
            [line] => json!({"type": "LineString", "coordinates": line}),
            _ => json!({"type": "MultiLineString", "coordinates": lines}),
        },
        properties: IncidentProperties {
            id: format!("{}/{}/{}", record.node, record.device, item.id),
            kind: item.kind,
            position: item.position,
            description: item.description.clone(),
            ends_at: item.ends_at,
            closed: item.closed,
            facts: Accident {
                group: Seq::default(),
                position: item.position,
                started_at: item.starts_at.unwrap_or(record.received_at),
                street: item.signed_street(),
                city: item.city.clone(),
                state: None,
                severity: None,
                severity_reported: false,
                injury: None,
                fatal_or_severe: None,
                simulated: false,
                reports: vec![report],
            },
        },
    }
}
