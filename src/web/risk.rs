//! Routes about where and when the road is dangerous.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::{
    App, Route,
    body::Body,
    openapi::{Parameter, requests::RouteLine},
    query::{LIMIT, Query},
    reply::{ApiError, Json, JsonResult},
    roads, route_line,
};
use crate::{
    enrich::enrich,
    event::{Field, Fields, Incident, Origin, Position, ValidationError},
    hotspot::{Accidents, HotspotCollection, Hotspots, by_road::RoadHotspotCollection},
    road::name_road,
    vehicle::{
        Level, VehicleSnapshot, When,
        danger::{self, Danger},
    },
};

const DEFAULT_HOTSPOTS: usize = 500;
const MAX_HOTSPOTS: usize = 20_000;
/// How many points are rated at a time, while vehicles' positions wait for the active incidents.
const POINTS_PER_LOCK: usize = 64;

const BY: Parameter =
    Parameter::one_of("by", &["cell", "road"]).about("What is ranked, by default cells");
const POSITION: &[Parameter] =
    &[Parameter::number("latitude").required(), Parameter::number("longitude").required()];
/// The most useful of an incident's fields. The query may give any other too.
const CIRCUMSTANCES: &[Parameter] = &[
    Parameter::text("timestamp").about("By default now"),
    Parameter::one_of("units", &["us", "metric"]),
    Parameter::text("weather_condition"),
    Parameter::number("temperature"),
    Parameter::number("humidity"),
    Parameter::number("visibility"),
    Parameter::number("wind_speed"),
    Parameter::text("street"),
];

pub fn routes() -> Vec<Route> {
    let hotspot_route = Route::get("/api/hotspots", "Where accidents cluster, as GeoJSON");
    #[cfg(feature = "history")]
    let hotspot_route = hotspot_route.query(&super::history::filters());
    vec![
        hotspot_route.query(&[LIMIT, BY]).query(roads::RANKING).to(hotspots),
        Route::get("/api/risk", "The danger index of a place")
            .query(POSITION)
            .query(CIRCUMSTANCES)
            .to(point),
        Route::post("/api/risk", "The danger index along a route")
            .query(CIRCUMSTANCES)
            .takes::<RouteLine>()
            .with_body_to(route),
        Route::get(
            "/api/vehicles",
            "Simulated vehicles and their warnings; real ones with --show-vehicles",
        )
        .to(vehicles),
    ]
}

/// Cells, or with `by=road` stretches and junctions.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum AnyHotspots {
    ByCell(HotspotCollection),
    ByRoad(RoadHotspotCollection),
}

async fn hotspots(app: Arc<App>, query: Query) -> JsonResult<AnyHotspots> {
    let limit = query.limit_up_to(DEFAULT_HOTSPOTS, MAX_HOTSPOTS)?;
    let is_by_road = query.get("by", |text| match text {
        "cell" | "road" => Ok(text == "road"),
        _ => Err("is not cell or road"),
    })?;
    let rank_roads = roads::hotspots(&app, &query, is_by_road == Some(true))?;
    let current = app.tracker.hotspots().clone();
    let percent = current.percent();
    let has_ranking = rank_roads.is_some();
    let rank = move |accidents: &dyn Accidents| {
        let Some(rank_roads) = rank_roads else {
            return Ok(Json::new(&AnyHotspots::ByCell(
                Hotspots::find(accidents, percent)?.geojson(limit),
            )));
        };
        let found = rank_roads(accidents).map_err(|error| {
            error.downcast::<ValidationError>().map_or_else(ApiError::from, ApiError::from)
        })?;
        Ok(Json::new(&AnyHotspots::ByRoad(found.geojson(limit))))
    };
    #[cfg(feature = "history")]
    if super::history::selects(&query)? {
        return super::history::with_accidents(&app, &query, rank).await;
    }
    let work = move || match has_ranking {
        true => rank(&*current.accidents()?),
        false => Ok(Json::new(&AnyHotspots::ByCell(current.up_to_date()?.geojson(limit)))),
    };
    app.slow_requests.run_blocking(work).await
}

async fn vehicles(app: Arc<App>, _: Query) -> JsonResult<VehicleSnapshot> {
    Ok(Json::new(&app.tracker.snapshot().await))
}

/// Collects the fields of an incident that the query gives, such as a time or the weather.
fn circumstances(query: &Query) -> Fields<'_> {
    let mut fields = Fields::default();
    for (name, text) in &query.0 {
        if let Some(field) = Field::from_name(name) {
            fields.add(field, text.into());
        }
    }
    fields
}

async fn point(app: Arc<App>, query: Query) -> JsonResult<Danger> {
    let fields = circumstances(&query);
    Ok(Json::new(&assess(&app, vec![Position::read(&fields)?], &fields).await?[0]))
}

/// The danger along a route. `danger`, `level` and `reasons` are those of its worst point.
#[derive(Serialize, ToSchema)]
struct RouteDanger {
    danger: f64,
    level: Level,
    reasons: Vec<String>,
    mean_danger: f64,
    length_metres: f64,
    points: Vec<Danger>,
}

async fn route(app: Arc<App>, query: Query, body: Body) -> JsonResult<RouteDanger> {
    let body = body.read(&app).await?;
    let steps = route_line::steps(&body.bytes)?;
    let positions = steps.iter().map(|step| step.position).collect();
    let mut points = assess(&app, positions, &circumstances(&query)).await?;
    for (point, step) in points.iter_mut().zip(&steps) {
        point.along_metres = Some(step.along_metres.round());
    }
    let worst = points.iter().max_by(|one, other| one.danger.total_cmp(&other.danger));
    let worst = worst.expect("a route has a point");
    let mean = points.iter().map(|point| point.danger).sum::<f64>() / points.len() as f64;
    Ok(Json::new(&RouteDanger {
        danger: worst.danger,
        level: worst.level,
        reasons: worst.reasons.clone(),
        mean_danger: (mean * 1e4).round() / 1e4,
        length_metres: steps[steps.len() - 1].along_metres.round(),
        points,
    }))
}

/// Rates the danger at each position, in the circumstances that `fields` give.
async fn assess(
    app: &Arc<App>,
    positions: Vec<Position>,
    fields: &Fields<'_>,
) -> Result<Vec<Danger>, ApiError> {
    let now = app.node.clock.now();
    let incident = Incident::read_at(positions[0], fields, None)?;
    if let Some(note) = incident.notes.first() {
        return Err(note.clone().into());
    }
    app.weather.wait_for(vec![&enrich(incident.clone(), now.wall)], now).await;

    let shared = app.clone();
    let score_all = move || {
        let model = &shared.models.current().main.model;
        let network = shared.tracker.roads().get();
        let score = |position| {
            let mut event = enrich(Incident { position, ..incident.clone() }, now.wall);
            shared.weather.state.fill(&mut event, now);
            name_road(network.as_deref(), &mut event);
            let prepared = model.prepare(event);
            (model.score([&prepared])[0], prepared.event)
        };
        let hotspots = shared.tracker.hotspots().up_to_date()?;
        Ok((hotspots, positions.into_iter().map(score).collect::<Vec<_>>()))
    };
    let (hotspots, scored) = app.slow_requests.run_blocking(score_all).await?;

    let mut dangers = Vec::new();
    for chunk in scored.chunks(POINTS_PER_LOCK) {
        let incidents = app.tracker.active_incidents().await;
        for (score, event) in chunk {
            let date = event.instant.filter(|_| event.origin.time == Origin::Event);
            let when = date.map_or(When::Present(now.steady), When::Date);
            dangers.push(danger::assess(event, *score, &hotspots, &incidents, when));
        }
    }
    Ok(dangers)
}
